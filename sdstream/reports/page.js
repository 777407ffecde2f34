// Draw each chart in the page's colours, and again when the colour scheme changes.
function drawCharts() {
  const style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(name).trim();
  const axis = { gridcolor: colour("--line"), zeroline: false, automargin: true, ticklabelstandoff: 4 };
  const theme = {
    colorway: colours,
    font: { family: style.fontFamily, size: 12, color: colour("--faint") },
    hoverlabel: { bgcolor: colour("--card"), font: { color: colour("--text") } },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    margin: { l: 8, r: 8, t: 12, b: 8 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    xaxis: axis,
    yaxis: axis,
  };
  for (const chart of document.querySelectorAll(".chart")) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    layout.template = { layout: theme };
    Plotly.react(chart, data, layout, { displayModeBar: false, responsive: true });
  }
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
drawCharts();
