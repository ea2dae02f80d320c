// Keeps the page fresh by fetching it again, and sends actions to the API.
const REFRESH_MS = 2000;
const dialog = document.querySelector("dialog");
const form = dialog.querySelector("form");
const confirmButton = form.querySelector(".primary");
const shown = new Map();
let latestRequest = 0;
let chosen = null;

// The demo's link carries its token in the fragment, which never leaves the browser.
const linkedToken = new URLSearchParams(location.hash.slice(1)).get("token");
if (linkedToken) {
  sessionStorage.token = linkedToken;
  history.replaceState(null, "", location.pathname + location.search);
}

function replacePart(part, fresh) {
  if (shown.get(part.id) === fresh.innerHTML) return;
  shown.set(part.id, fresh.innerHTML);
  for (const plot of part.querySelectorAll("[data-figure]")) {
    const twin = fresh.querySelector(`#${plot.id}`);
    if (twin) {
      plot.dataset.figure = twin.dataset.figure; // the old element stays, and so does its zoom
      twin.replaceWith(plot);
    } else {
      Plotly.purge(plot);
    }
  }
  for (const { id } of part.querySelectorAll("details[open]")) fresh.querySelector(`#${id}`)?.setAttribute("open", "");
  const focused = [...part.querySelectorAll("a, button")].indexOf(document.activeElement);
  part.replaceChildren(...fresh.childNodes);
  part.querySelectorAll("a, button")[focused]?.focus({ preventScroll: true });
}

async function refresh() {
  const request = ++latestRequest;
  const response = await fetch(location.href, { signal: AbortSignal.timeout(20000) }).catch(() => null);
  const text = response?.ok ? await response.text().catch(() => null) : null;
  if (request !== latestRequest) return;
  document.getElementById("stale").hidden = text !== null;
  const page = new DOMParser().parseFromString(text ?? "", "text/html");
  const scrolled = scrollY;
  for (const part of document.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (fresh) replacePart(part, document.adoptNode(fresh));
  }
  document.dispatchEvent(new Event("refreshed"));
  scrollTo(scrollX, scrolled);
}

async function keepRefreshing() {
  if (!document.hidden && !document.querySelector("main :active")) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}
if (document.querySelectorAll("[data-live]").length > 1) setTimeout(keepRefreshing, REFRESH_MS);

document.querySelector("input[type=search]")?.addEventListener("input", (event) => {
  history.replaceState(null, "", `?${new URLSearchParams({ q: event.target.value })}`);
  refresh();
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  if (button?.value === "close") dialog.close();
  if (!button?.dataset.action) return;
  chosen = { ...button.dataset };
  form.reset();
  form.elements.token.value = sessionStorage.token ?? "";
  form.querySelector("h2").textContent = button.textContent;
  form.querySelector(".explanation").textContent = chosen.explanation;
  form.querySelector("output").textContent = "";
  confirmButton.disabled = false;
  dialog.showModal();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const output = form.querySelector("output");
  const token = form.elements.token.value.trim();
  const body = JSON.stringify({ note: form.elements.note.value, version: chosen.version });
  confirmButton.disabled = true;
  output.textContent = "Working…";
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const response = await fetch(`/api/v1/${chosen.action}`, { method: "POST", headers, body });
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.error);
    sessionStorage.token = token;
    output.textContent = `✓ Done: ${answer.outcome}.`;
    refresh();
  } catch (error) {
    output.textContent = `◆ Failed: ${error.message}`;
    confirmButton.disabled = false;
  }
});
