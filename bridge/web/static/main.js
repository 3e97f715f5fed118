import { call } from "./api.js";
import { buildChains, streamPixels, updateChains } from "./chains.js";
import { $, PROTOCOLS, el, plural } from "./dom.js";
import { showLine } from "./editor.js";
import { stopTrace } from "./trace.js";
import { followUpload } from "./upload.js";

let shown = { reloads: -1, uptime: 0, findings: "", layout: "" };

const pill = (words, tone) => el("span", { className: `pill ${tone}` }, words);
const soft = (...facts) => el("div", { className: "soft" }, facts.filter(Boolean).join(" · "));
const row = (title, badge, ...rest) => el("div", {}, el("div", { className: "heading" }, el("strong", {}, title), badge), ...rest);

function finding({ message, fix, line }) {
  const words = el("div", {}, el("p", {}, message), fix && el("p", { className: "fix" }, fix));
  return el("div", { className: "card finding heading" }, words, line && el("button", { onclick: () => showLine(line) }, `Line ${line}`));
}

function source(s) {
  return row(
    s.name || s.address,
    s.winning ? pill("live", "good") : pill("standing by", "soft"),
    soft(`${PROTOCOLS[s.protocol]} ${s.sends}`, s.name && s.address),
    soft(`${s.fps.toFixed(0)} frames/s`, s.priority !== null && `priority ${s.priority}`, `${s.lost} lost`, s.synced && "synced"),
  );
}

function output(o) {
  return row(
    o.name,
    pill(o.state, { up: "good", down: "bad" }[o.state] ?? "warn"),
    soft(o.backend, `${o.fps.toFixed(0)} of ${o.max_fps.toFixed(0)} frames/s (${o.limit})`),
    soft(`${o.skipped} skipped`, `${o.amps.toFixed(1)} A`),
    el("meter", { max: o.max_fps, value: o.fps, ariaLabel: "frame rate against its limit" }),
  );
}

function supply({ name, amps, max_amps: most }) {
  return row(`supply ${name}`, null, soft(`${amps.toFixed(1)} of ${most} A`), el("meter", { max: most, value: amps }));
}

function health(words, tone) {
  Object.assign($("health"), { textContent: words, className: `pill ${tone}` });
  document.body.classList.toggle("offline", tone === "bad");
}

async function followLayout({ patch, uptime }) {
  if (patch.reloads.applied === shown.reloads && uptime >= shown.uptime) return;
  const layout = await call("GET", "/api/layout");
  if (layout.error) return;
  shown.reloads = patch.reloads.applied;
  if (JSON.stringify(layout) === shown.layout) return;
  shown.layout = JSON.stringify(layout);
  stopTrace();
  buildChains(layout, refresh);
}

async function refresh() {
  const status = await call("GET", "/api/status");
  if (status.error) return health("no connection", "bad");
  await followLayout(status);
  shown.uptime = status.uptime;
  document.title = $("name").textContent = status.name;
  $("file").textContent = status.patch.file.split("/").pop();
  if (status.findings.length) health(plural(status.findings.length, "finding"), "warn");
  else if (status.chains.some((chain) => chain.test)) health("test pattern", "warn");
  else if (status.sources.length) health("all well", "good");
  else health("no signal", "soft");
  // Left alone while unchanged, so that a tap on its button is not lost.
  if (JSON.stringify(status.findings) !== shown.findings) $("findings").replaceChildren(...status.findings.filter(({ kind }) => kind !== "upload_waiting").map(finding));
  shown.findings = JSON.stringify(status.findings);
  $("sources").replaceChildren(...(status.sources.length ? status.sources.map(source) : [soft("Nothing is sending.")]));
  $("outputs").replaceChildren(...status.outputs.map(output), ...status.supplies.map(supply));
  updateChains(status.chains);
  await followUpload(status.findings);
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, 1000);
}

poll();
streamPixels();
