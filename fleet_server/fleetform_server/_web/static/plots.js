// Draws each element that carries a figure, unless it already shows that figure.
function drawPlots() {
  for (const plot of document.querySelectorAll("[data-figure]")) {
    if (plot.drawn === plot.dataset.figure) continue;
    plot.drawn = plot.dataset.figure;
    const { data, layout } = JSON.parse(plot.drawn);
    Plotly.react(plot, data, layout, { responsive: true, displayModeBar: false });
  }
}
document.addEventListener("refreshed", drawPlots);
drawPlots();
