// Draws a packed figure only once it comes near the screen, so that a report on hundreds of members opens at once.
async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const nearScreen = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (!isIntersecting) continue;
      nearScreen.unobserve(target);
      unpack(target.dataset.packed).then(({ data, layout }) =>
        Plotly.newPlot(target, data, layout, { responsive: true, displayModeBar: false }),
      );
    }
  },
  { rootMargin: "200px" },
);
for (const plot of document.querySelectorAll("[data-packed]")) nearScreen.observe(plot);

// A link to a member opens its timeline.
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) document.querySelector(`details${link.hash}`)?.setAttribute("open", "");
});
