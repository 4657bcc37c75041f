// Refreshes the parts of a page that are marked data-live. Every page also works without this.
"use strict";

// Fresher pages, against load on the market.
const REFRESH_MILLISECONDS = 3000;

const address = document.body.dataset.address;
const liveSwitch = document.querySelector("#live input");
const offline = document.getElementById("offline");
// Each part as the server last sent it, to tell whether it has changed.
const sent = new Map();
let isPointerDown = false;

async function refresh() {
  if (liveSwitch.checked && !document.hidden) {
    const problem = await update().catch(() => "The console has stopped, or cannot be reached.");
    offline.hidden = !problem;
    const text = problem ? `This page is not up to date. ${problem}` : "";
    if (offline.textContent !== text) offline.textContent = text;
  }
  setTimeout(refresh, REFRESH_MILLISECONDS);
}

// Returns what went wrong, if anything did.
async function update() {
  const response = await fetch(address);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (!response.ok) return page.querySelector("#failure").textContent;
  for (const [id, html] of sent) {
    const fresh = page.getElementById(id);
    if (fresh && fresh.innerHTML !== html) replace(document.getElementById(id), fresh);
  }
}

// Leaves a part alone if a click, a selection, a confirmation or the keyboard's place would be lost.
function replace(part, fresh) {
  const selection = getSelection();
  const isSelected = !selection.isCollapsed && selection.containsNode(part, true);
  if (isPointerDown || isSelected || part.querySelector("details[open]")) return;
  const hasFocus = part.contains(document.activeElement);
  const successor = hasFocus && counterpart(document.activeElement, part, fresh);
  if (hasFocus && !successor) return;
  sent.set(part.id, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  if (successor) successor.focus({ preventScroll: true });
}

function counterpart(element, part, fresh) {
  const key = (other) => other.id || other.getAttribute("href");
  const alike = (root) => [...root.querySelectorAll("a, [id]")].filter((other) => key(other) === key(element));
  return alike(fresh)[alike(part).indexOf(element)];
}

function submitOnce(event) {
  const form = event.target;
  if (form.hasAttribute("aria-busy")) event.preventDefault();
  else if (form.method === "post") form.setAttribute("aria-busy", "true");
}

function acceptDrops(input) {
  input.addEventListener("change", () => input.files.length && input.form.requestSubmit());
  addEventListener("dragover", (event) => {
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  addEventListener("drop", (event) => {
    event.preventDefault();
    document.body.classList.remove("dragging");
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change"));
  });
}

// The token is spent, and a notice is shown once, so neither belongs in the history.
history.replaceState(null, "", address);
addEventListener("submit", submitOnce);
addEventListener("pageshow", () => {
  for (const form of document.forms) form.removeAttribute("aria-busy");
});
for (const name of ["pointerdown", "pointerup", "pointercancel", "contextmenu"]) {
  addEventListener(name, () => (isPointerDown = name === "pointerdown"));
}
document.querySelectorAll(".drop input").forEach(acceptDrops);
for (const part of document.querySelectorAll("[data-live]")) sent.set(part.id, part.innerHTML);
if (sent.size) {
  liveSwitch.parentElement.hidden = false;
  setTimeout(refresh, REFRESH_MILLISECONDS);
}
