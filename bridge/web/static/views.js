import { $ } from "./dom.js";

const buttons = [...document.querySelectorAll("nav button")];

export const isShown = (id) => $(id).offsetParent !== null;

export function showView(name) {
  for (const button of buttons) {
    button.ariaPressed = String(button.dataset.view === name);
    $(button.dataset.view).classList.toggle("away", button.dataset.view !== name);
  }
  dispatchEvent(new Event("resize"));
  dispatchEvent(new Event("stale"));
}

for (const button of buttons) button.onclick = () => showView(button.dataset.view);
