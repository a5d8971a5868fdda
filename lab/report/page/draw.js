const colours = ['#0b6bcb', '#d1495b', '#e09f1f', '#2a9d8f', '#7b5ea7', '#8d6748', '#d96fb0', '#6c757d', '#86a31b', '#22b5d4'];
for (const canvas of document.querySelectorAll('canvas')) {
  const chart = JSON.parse(canvas.dataset.chart);
  const axis = (a) => ({type: a.log ? 'logarithmic' : 'linear', reverse: a.reverse, title: {display: true, text: a.title}, ticks: {maxTicksLimit: 9}});
  new Chart(canvas, {
    type: 'scatter',
    data: {datasets: chart.series.map((series, i) => ({
      label: series.name,
      data: series.points.map(([x, y]) => ({x, y})),
      showLine: true,
      pointRadius: series.points.length < 20 ? 3 : 0,
      pointHitRadius: 5,
      borderWidth: i === 0 ? 2.5 : 1.2,
      borderDash: i < colours.length ? [] : [5, 3],
      borderColor: colours[i % colours.length],
      backgroundColor: colours[i % colours.length],
    }))},
    options: {animation: false, maintainAspectRatio: false, scales: {x: axis(chart.x), y: axis(chart.y)}, plugins: {legend: {labels: {boxWidth: 14}}}},
  });
  canvas.dataset.drawn = 'yes';
}
