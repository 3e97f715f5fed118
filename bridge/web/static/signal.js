import { showChannels } from "./channels.js";
import { $, PROTOCOLS, button, el, pill, redraw, soft } from "./dom.js";

const row = (title, badge, ...rest) => el("div", {}, el("div", { className: "heading" }, el("strong", {}, title), badge), ...rest);

function source({ protocol, name, address, sends, first, winning }) {
  const badge = winning === undefined ? pill("not patched", "warn") : winning ? pill("live", "good") : pill("standing by", "soft");
  const what = `${PROTOCOLS[protocol]} ${sends}`;
  const look = button("Channels", () => showChannels(protocol, first), { className: "small", ariaLabel: `Channels of ${what}` });
  return row(name || address, badge, el("div", { className: "heading" }, el("div", {}, soft(what, name && address), el("div", { className: "soft rates" })), look));
}

function rate({ of, planned_hz: planned, measured_hz: measured }) {
  const [scale, unit] = of === "clock" ? [1e6, "MHz"] : [1, "Hz"];
  return `${of} ${(measured / scale).toFixed(2)} ${unit}, planned ${(planned / scale).toFixed(2)}`;
}

function output(o) {
  return row(
    o.name,
    pill(o.state, { up: "good", down: "bad" }[o.state] ?? "warn"),
    soft(o.backend, `${o.fps.toFixed(0)} of ${o.max_fps.toFixed(0)} frames/s (${o.limit})`),
    o.rate?.measured_hz && soft(rate(o.rate)),
    soft(`${o.skipped} skipped`, `${o.amps.toFixed(1)} A`),
    el("meter", { max: o.max_fps, value: o.fps, ariaLabel: "frame rate against its limit" }),
  );
}

function supply({ name, amps, max_amps: most }) {
  return row(`supply ${name}`, null, soft(`${amps.toFixed(1)} of ${most} A`), el("meter", { max: most, value: amps, ariaLabel: "current against its limit" }));
}

export function showSignal({ sources, unpatched, outputs, supplies }) {
  const steady = sources.map(({ protocol, name, address, sends, first, winning }) => ({ protocol, name, address, sends, first, winning }));
  redraw($("sources"), [...steady, ...unpatched], (all) => (all.length ? all.map(source) : [soft("Nothing is sending.")]));
  const rates = $("sources").querySelectorAll(".rates");
  for (const [number, s] of sources.entries()) {
    const facts = [`${s.fps.toFixed(0)} frames/s`, s.priority !== null && `priority ${s.priority}`, `${s.lost} lost`, s.synced && "synced"];
    rates[number].textContent = facts.filter(Boolean).join(" · ");
  }
  $("outputs").replaceChildren(...outputs.map(output), ...supplies.map(supply));
}
