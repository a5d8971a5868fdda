const colours = ['#0b6bcb', '#d1495b', '#e09f1f', '#2a9d8f', '#7b5ea7', '#8d6748', '#d96fb0', '#6c757d', '#86a31b', '#22b5d4'];

// The share of requests that took longer, as a percentile: 0.01 is p99.
const percentile = (share) => 'p' + Number((100 - 100 * share).toPrecision(10));
const plain = (value) => value.toLocaleString('en', {maximumSignificantDigits: 3});

function axis(given, values) {
  const scale = {type: given.log ? 'logarithmic' : 'linear', title: {display: true, text: given.title}, ticks: {maxTicksLimit: 9}};
  if (!given.log) return scale;
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(Math.ceil(Math.log10(Math.max(...values))), low + 1);
  const powers = Array.from({length: high - low + 1}, (_, i) => Number(`1e${low + i}`));
  const ticks = given.percentiles ? [...powers.filter((share) => share < 1), 0.5] : powers;
  return {
    ...scale,
    reverse: given.percentiles,
    min: ticks[0],
    max: ticks[ticks.length - 1],
    afterBuildTicks: (built) => { built.ticks = ticks.map((value) => ({value})); },
    ticks: {callback: given.percentiles ? percentile : plain},
  };
}

// Writes the name of each series beside its point, further off where another name is in the way.
const names = {
  id: 'names',
  afterDatasetsDraw(chart) {
    const {ctx, chartArea} = chart;
    const line = 14;
    const taken = [];
    ctx.font = '12px system-ui, sans-serif';
    ctx.textBaseline = 'middle';
    chart.data.datasets.forEach((series, i) => {
      const point = chart.getDatasetMeta(i).data[0];
      const width = ctx.measureText(series.label).width;
      const x = point.x + 9 + width > chartArea.right ? point.x - 9 - width : point.x + 9;
      const step = point.y > (chartArea.top + chartArea.bottom) / 2 ? -line : line;
      let y = Math.min(point.y, chartArea.bottom - line / 2);
      while (taken.some((box) => Math.abs(box.y - y) < line - 1 && x < box.x + box.width + 4 && box.x < x + width + 4)) y += step;
      taken.push({x, y, width});
      ctx.fillStyle = series.borderColor;
      ctx.fillText(series.label, x, y);
    });
  },
};

for (const canvas of document.querySelectorAll('canvas')) {
  const chart = JSON.parse(canvas.dataset.chart);
  const points = chart.series.flatMap((series) => series.points);
  new Chart(canvas, {
    type: 'scatter',
    data: {datasets: chart.series.map((series, i) => ({
      label: series.name,
      data: series.points.map(([x, y]) => ({x, y})),
      showLine: !chart.named,
      pointRadius: chart.named ? 5 : series.points.length < 20 ? 3 : 0,
      clip: false,
      pointHitRadius: 5,
      borderWidth: i === 0 ? 2.5 : 1.2,
      borderDash: i < colours.length ? [] : [5, 3],
      borderColor: colours[i % colours.length],
      backgroundColor: colours[i % colours.length],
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
  canvas.dataset.drawn = 'yes';
}
