// Every page works without this. It keeps the history live, copies secrets, and spares the server a second click.
"use strict";

const LIVE_PAUSE_MILLISECONDS = 2000;

/** @param {HTMLElement} region */
async function follow(region) {
  let shown = "";
  for (;;) {
    await new Promise((wake) => setTimeout(wake, LIVE_PAUSE_MILLISECONDS));
    if (document.hidden || region.querySelector(":focus-visible")) continue;
    const answer = await fetch(region.dataset.live ?? "", { redirect: "manual" }).catch(() => null);
    if (answer?.type === "opaqueredirect") location.reload();
    const fresh = answer?.ok ? await answer.text().catch(() => shown) : shown;
    // The server has escaped all of it, as it has the rest of the page.
    if (fresh !== shown) region.innerHTML = shown = fresh;
  }
}

for (const region of document.querySelectorAll("div")) {
  if (region.dataset.live) follow(region);
}

for (const button of document.querySelectorAll("button")) {
  const source = button.dataset.copy && document.getElementById(button.dataset.copy);
  if (!source || !navigator.clipboard) continue;
  button.hidden = false;
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(source.textContent ?? "");
    button.textContent = "Copied";
  });
}

for (const form of document.querySelectorAll("form")) {
  if (form.method !== "post") continue;
  form.addEventListener("submit", (event) => {
    if (form.ariaBusy === "true") event.preventDefault();
    form.ariaBusy = "true";
    setTimeout(() => (form.ariaBusy = "false"), 5000);
  });
}
