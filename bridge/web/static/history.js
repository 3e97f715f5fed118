import { call } from "./api.js";
import { $, el } from "./dom.js";
import { isShown } from "./views.js";

const SECONDS = 300;
const HEIGHT = 40;
// What each plot shows, and which of its values is the one to look into.
const PLOTS = [
  ["fps", "Frames/s arriving", "least", (a, b) => a < b],
  ["lost", "Packets lost", "most", (a, b) => a > b],
  ["amps", "Amps", "most", (a, b) => a > b],
];

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const ago = (seconds) => (seconds < 90 ? `${Math.round(seconds)} s ago` : `${(seconds / 60).toFixed(1)} min ago`);

function plot(samples, [key, title, extreme, isWorse]) {
  const [now, top] = [samples.at(-1)[key], Math.max(...samples.map((sample) => sample[key]), 1) * 1.1];
  const worst = samples.reduceRight((found, sample) => (isWorse(sample[key], found[key]) ? sample : found));
  const before = samples.findLast((sample) => sample[key] !== now);
  const words = `now ${now}${worst[key] === now ? (before ? `; was ${before[key]}, ${ago(before.ago)}` : "") : `; ${extreme} ${worst[key]}, ${ago(worst.ago)}`}`;
  const points = samples.map((sample) => `${SECONDS - sample.ago},${HEIGHT - 1 - (sample[key] / top) * HEIGHT}`).join(" ");
  const frame = { viewBox: `0 0 ${SECONDS} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": `${title}: ${words}` };
  return el("figure", {}, el("figcaption", {}, title, " ", el("small", {}, words)), svg("svg", frame, svg("polyline", { points })));
}

export async function followHistory() {
  const { samples } = isShown("history") ? await call("GET", "/api/history") : {};
  if (samples?.length) $("history").replaceChildren(...PLOTS.map((each) => plot(samples, each)));
}
