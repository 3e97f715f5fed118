import { $, el, plural } from "./dom.js";
import { PixelGrid } from "./pixels.js";
import { TestPanel } from "./tests.js";
import { startTrace } from "./trace.js";

let cards = [];
const visible = new Set();
const watcher = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) visible[isIntersecting ? "add" : "delete"](target.number);
});

class ChainCard {
  constructor(chain, number, onChange) {
    this.chain = chain;
    this.pixels = chain.parts.reduce((sum, part) => sum + part.pixels, 0);
    this.grids = chain.parts.map((part) => new PixelGrid(chain, part, (pixel) => startTrace(this, pixel)));
    this.tests = new TestPanel(chain, onChange);
    this.facts = el("div", { className: "soft" });
    this.signal = el("span", { className: "pill warn", hidden: true }, "no signal");
    const toggle = el("button", { ariaExpanded: "false", ariaLabel: `Test ${chain.name}` }, "Test");
    toggle.onclick = () => (toggle.ariaExpanded = String(!this.tests.element.toggleAttribute("hidden")));
    const heading = el("div", { className: "heading" }, el("div", {}, el("h3", {}, chain.name), this.facts), this.signal, toggle);
    const canvases = this.grids.map((grid) => grid.canvas);
    this.element = el("article", { className: "card chain", number }, heading, this.tests.element, this.tests.banner, ...canvases);
  }

  update({ pixels, chip, output, amps, power_scale: scale, signal, test }) {
    const limited = scale < 0.995 ? `, limited to ${Math.round(scale * 100)}\u00a0%` : "";
    this.facts.textContent = `${plural(pixels, "pixel")} · ${chip} · ${output} · ${amps.toFixed(1)}\u00a0A${limited}`;
    this.signal.hidden = signal;
    this.tests.update(test);
    this.element.classList.toggle("testing", Boolean(test));
  }

  select(pixel) {
    for (const grid of this.grids) {
      grid.selected = pixel;
      grid.draw();
    }
  }
}

let fittedWidth = 0;
function fit() {
  fittedWidth = $("chains").clientWidth;
  if (fittedWidth) for (const card of cards) for (const grid of card.grids) grid.fit(fittedWidth - 26);
}
addEventListener("resize", () => $("chains").clientWidth !== fittedWidth && fit());

export function buildChains(layout, onChange) {
  watcher.disconnect();
  visible.clear();
  cards = layout.chains.map((chain, number) => new ChainCard(chain, number, onChange));
  $("chains").replaceChildren(...cards.map((card) => card.element));
  for (const card of cards) watcher.observe(card.element);
  fit();
}

export function updateChains(chains) {
  for (const [number, chain] of chains.entries()) cards[number]?.update(chain);
}

// Asks for a picture only after drawing the last, and only of the chains on screen.
export function streamPixels() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/preview`);
  const ask = () => requestAnimationFrame(() => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify([...visible])));
  socket.binaryType = "arraybuffer";
  socket.onopen = ask;
  socket.onclose = () => setTimeout(() => requestAnimationFrame(streamPixels), 1000);
  socket.onmessage = ({ data }) => {
    const view = new DataView(data);
    for (let at = 0; at < data.byteLength; ) {
      const [card, size] = [cards[view.getUint32(at, true)], view.getUint32(at + 4, true)];
      const levels = new Uint8Array(data, at + 8, size);
      if (card && size === card.pixels * 3) for (const grid of card.grids) grid.draw(levels);
      at += 8 + size;
    }
    ask();
  };
}
