import { call } from "./api.js";
import { $, PROTOCOLS, css, el } from "./dom.js";

const SCALERS = { D: "dimmer", T: "temperature" };
let traced = null;

export function startTrace(card, pixel) {
  stopTrace();
  traced = { card, pixel: Math.min(Math.max(pixel, 0), card.pixels - 1) };
  card.select(traced.pixel);
  follow(traced);
}

export function stopTrace() {
  traced?.card.select(-1);
  traced = null;
  $("trace").hidden = true;
}

async function follow(which) {
  const query = new URLSearchParams({ chain: which.card.chain.name, pixel: which.pixel + 1 });
  const trace = await call("GET", `/api/trace?${query}`);
  if (traced !== which) return;
  if (!trace.error) show(trace);
  setTimeout(() => traced === which && follow(which), 300);
}

// A fourth number after three colours is the brightness field of an APA102.
function named(trace, levels, note = "") {
  return levels.map((level, i) => `${trace.colours[i] ?? "gain"} ${level}`).join(" · ") + note;
}

function sent(trace) {
  const swatch = el("span", { className: "swatch" });
  swatch.style.background = css(trace.rgb);
  const note = trace.smoothing.length ? `, before ${trace.smoothing.join(" and ")}` : "";
  return el("span", {}, swatch, `${trace.wire.join(", ")} as ${trace.order}${note}`);
}

function address(channels) {
  const universes = new Map();
  const isPlain = channels.every((c) => "RGBW".includes(c.colour) && c.fine === undefined);
  for (const { universe, channel, colour, fine } of channels) {
    universes.set(universe, [...(universes.get(universe) ?? []), isPlain ? channel : `${channel} (${colour}${fine ? " fine" : ""})`]);
  }
  const words = [...universes].map(([universe, numbers]) => `${universe === null ? "" : `universe ${universe}, `}channels ${numbers.join(", ")}`);
  return `${PROTOCOLS[channels[0].protocol]} ${words.join("; ")}`;
}

function show(trace) {
  const senders = new Set(trace.channels.filter((c) => c.sender).map(({ sender }) => [sender.name, sender.address].filter(Boolean).join(" at ")));
  const limited = String(trace.limited) !== String(trace.corrected);
  const dimmers = trace.channels.filter((c) => SCALERS[c.colour] && !c.fine).map((c) => `${SCALERS[c.colour]} at ${c.level}`).join(", ");
  const steps = [
    trace.channels.length && ["Sender", [...senders].join(" and ") || "nobody is sending this"],
    trace.channels.length && ["Reads", address(trace.channels)],
    trace.channels[0]?.file_channel && ["In the file", `channels ${trace.channels.map((c) => c.file_channel).join(", ")}`],
    ["Raw", named(trace, trace.raw, trace.override ? ` (${trace.override})` : "")],
    dimmers && ["Pixel", dimmers],
    trace.smoothing.length && ["Exact", named(trace, trace.exact)],
    ["Corrected", named(trace, trace.corrected, (trace.dimmer === null ? "" : ` (dimmer at ${trace.dimmer})`) + (trace.master < 1 ? ` (master at ${Math.round(trace.master * 100)} %)` : "") + ((trace.player_brightness ?? 1) < 1 ? ` (schedule at ${Math.round(trace.player_brightness * 100)} %)` : ""))],
    ["Limited", limited ? named(trace, trace.limited) : "no change"],
    ["Output", `${trace.output} (${trace.output_state}), pixel ${trace.pixel}`],
    ["Sent", sent(trace)],
    ["Patch", `line ${trace.line}${trace.segment ? `, segment ${trace.segment}` : ""}`],
  ];
  $("trace-title").textContent = `${trace.chain}, pixel ${trace.pixel}`;
  $("trace-steps").replaceChildren(...steps.filter(Boolean).flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));
  if ($("trace").hidden) {
    $("trace").hidden = false;
    $("trace-title").focus({ preventScroll: true });
  }
}

function step(by) {
  startTrace(traced.card, traced.pixel + by);
  $("trace").hidden = false;
}

$("trace-close").onclick = stopTrace;
$("trace").onkeydown = ({ key }) => key === "Escape" && stopTrace();
$("trace-back").onclick = () => step(-1);
$("trace-on").onclick = () => step(1);
