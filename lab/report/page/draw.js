const palette = ['#0b6bcb', '#d1495b', '#e09f1f', '#2a9d8f', '#7b5ea7', '#8d6748', '#e377c2', '#7f8c99', '#86a31b', '#22b5d4', '#f26419', '#1b6b2f', '#8c1c4b'];
const isBare = (series) => series.name.startsWith('without lull');

// Beyond the palette, each hue is a golden angle from the last, so none comes twice.
function colourOf(series, i) {
  if (series.name === 'without lull') return '#000000';
  return palette[i] ?? `hsl(${(i * 137.508 % 360).toFixed(1)}, 70%, ${30 + i % 3 * 12}%)`;
}

// The share of requests that took longer, as a percentile: 0.01 is p99.
const percentile = (share) => 'p' + Number((100 - 100 * share).toPrecision(10));
const plain = (value) => value.toLocaleString('en', {maximumSignificantDigits: 3});

// Powers of ten around the values, or where those are close together, their doubles and halves too.
function logTicks(values, fine) {
  const least = values.reduce((a, b) => Math.min(a, b));
  const most = values.reduce((a, b) => Math.max(a, b));
  const steps = fine && most < 100 * least ? [1, 2, 5] : [1];
  const ticks = [];
  for (let power = Math.floor(Math.log10(least)) - 1; power <= Math.log10(most) + 2; ++power)
    ticks.push(...steps.map((step) => Number(`${step}e${power}`)));
  const first = ticks.findIndex((tick) => tick > least) - 1;
  return ticks.slice(first, Math.max(ticks.findIndex((tick) => tick >= most), first + 1) + 1);
}

function axis(given, values) {
  const scale = {type: given.log ? 'logarithmic' : 'linear', title: {display: true, text: given.title}, ticks: {maxTicksLimit: 9}};
  if (!given.log) return scale;
  const around = logTicks(values, !given.percentiles);
  const ticks = given.percentiles ? [...around.filter((share) => share < 1), 0.5] : around;
  return {
    ...scale,
    reverse: given.percentiles,
    min: ticks[0],
    max: ticks[ticks.length - 1],
    afterBuildTicks: (built) => { built.ticks = ticks.map((value) => ({value})); },
    ticks: {callback: given.percentiles ? percentile : plain},
  };
}

// Points that cover each other make one spot, with one label. The disk without lull keeps its own.
function spotsOf(chart) {
  const spots = [];
  chart.data.datasets.forEach((series, i) => {
    const {x, y} = chart.getDatasetMeta(i).data[0];
    const near = spots.find((spot) => !series.bare && Math.hypot(spot.x - x, spot.y - y) < 9);
    if (near) near.names.push(series.label);
    else spots.push({x, y, names: [series.label], colour: series.borderColor});
  });
  return spots;
}

const labelOf = ({names}) => names.length < 3 ? names.join(', ') : `${names[0]} and ${names.length - 1} more`;

// A label stands level with its spot if there is room. Otherwise a line ties it to the spot, since
// its own height would be read as a result.
const names = {
  id: 'names',
  afterDatasetsDraw(chart) {
    const {ctx, chartArea, canvas} = chart;
    const line = 14;
    const spots = spotsOf(chart);
    const taken = spots.map(({x, y}) => ({x: x - 4, y, width: 8}));
    const isFree = ({x, y, width}) =>
      x > chartArea.left && x + width < chart.width && y > line / 2 && y <= chartArea.bottom &&
      !taken.some((box) => Math.abs(box.y - y) < line - 2 && x < box.x + box.width + 3 && box.x < x + width + 3);
    ctx.save();
    ctx.font = '12px system-ui, sans-serif';
    ctx.textBaseline = 'middle';
    for (const spot of spots) {
      const width = ctx.measureText(labelOf(spot)).width;
      const places = [0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6].flatMap((rows) => {
        const gap = rows === 0 ? 9 : 22;
        return [spot.x + gap, spot.x - gap - width].map((x) => ({x, y: spot.y + rows * line, width}));
      });
      const place = places.find(isFree) ?? places[0];
      taken.push(place);
      ctx.fillStyle = ctx.strokeStyle = spot.colour;
      ctx.fillText(labelOf(spot), place.x, place.y);
      if (place.y === spot.y) continue;
      ctx.beginPath();
      ctx.moveTo(spot.x, spot.y);
      ctx.lineTo(place.x > spot.x ? place.x - 2 : place.x + width + 2, place.y);
      ctx.stroke();
    }
    ctx.restore();
    canvas.parentNode.nextElementSibling.textContent = spots
      .filter((spot) => spot.names.length > 2)
      .map((spot) => `At the same point as ${spot.names[0]}: ${spot.names.slice(1).join(', ')}.`).join(' ');
  },
};

for (const canvas of document.querySelectorAll('canvas')) {
  const chart = JSON.parse(canvas.dataset.chart);
  const points = chart.series.flatMap((series) => series.points);
  const colours = chart.series.map(colourOf);
  if (chart.named) canvas.parentNode.insertAdjacentHTML('afterend', '<p class=shared></p>');
  new Chart(canvas, {
    type: 'scatter',
    data: {datasets: chart.series.map((series, i) => ({
      label: series.name,
      bare: isBare(series),
      data: series.points.map(([x, y]) => ({x, y})),
      showLine: !chart.named,
      pointStyle: isBare(series) ? 'rect' : 'circle',
      pointRadius: chart.named ? 5 : series.points.length < 20 ? 3 : 0,
      clip: false,
      pointHitRadius: 5,
      borderWidth: i === 0 ? 2.5 : 1.2,
      borderDash: isBare(series) ? [5, 3] : [],
      borderColor: colours[i],
      backgroundColor: colours[i],
    }))},
    options: {
      animation: false,
      maintainAspectRatio: false,
      layout: {padding: {right: 24}},
      scales: {x: axis(chart.x, points.map(([x]) => x)), y: axis(chart.y, points.map(([, y]) => y))},
      plugins: {legend: {display: !chart.named, labels: {boxWidth: 14}}},
    },
    plugins: chart.named ? [names] : [],
  });
  canvas.dataset.colours = colours.join(';');
  canvas.dataset.drawn = 'yes';
}
