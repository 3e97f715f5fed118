// The patch as lists of outputs, chains, segments and supplies.
import { call } from "./api.js";
import { running, save } from "./changes.js";
import { $, PROTOCOLS, button, el, plural, soft } from "./dom.js";
import { openSheet } from "./sheet.js";
import { isShown } from "./views.js";

let form = null;
let asked = null; // the revision whose form was last asked for
const unfolded = new Set();

export async function followEntries() {
  if (!isShown("patch")) asked = form?.revision;
  if (!isShown("patch") || asked === running.revision) return;
  asked = running.revision;
  const reply = await call("GET", "/api/form");
  if (reply.error) return $("entries").replaceChildren(el("p", { className: "bad" }, reply.error));
  const focused = document.activeElement?.ariaLabel;
  form = reply;
  const { outputs, chains, supplies } = form.data;
  $("entries").replaceChildren(
    ...section("Outputs", Object.keys(outputs).map((name, at) => namedRow("outputs", name, at)), "Add output", () => editNamed("outputs")),
    ...section("Chains", chains.map(chainRow), "Add chain", () => editChain(chains.length)),
    ...section("Supplies", Object.keys(supplies).map((name, at) => namedRow("supplies", name, at)), "Add supply", () => editNamed("supplies")),
  );
  if (focused) [...$("entries").querySelectorAll("button")].find((each) => each.ariaLabel === focused)?.focus();
}

function section(title, rows, add, onAdd) {
  return [
    el("div", { className: "heading" }, el("h2", {}, title), button(add, onAdd)),
    rows.length ? el("div", { className: "card list" }, ...rows) : soft("None."),
  ];
}

function row(name, facts, place, position, onEdit) {
  const raise = () => save({ revision: form.revision, changes: [{ place, action: "raise" }] }, `Moved ${name} up.`);
  return el("div", { className: "heading" },
    el("div", {}, el("strong", {}, name), soft(...facts)),
    position > 0 && button("↑", raise, { ariaLabel: `Move ${name} up` }),
    button("Edit", onEdit, { ariaLabel: `Edit ${name}` }));
}

const SINGULAR = { outputs: "output", supplies: "supply" };

function namedRow(kind, name, position) {
  const { backend, device, host, max_amps: amps } = form.data[kind][name] ?? {};
  return row(name, [backend, device, host, amps && `${amps} A`], [kind, name], position, () => editNamed(kind, name));
}

function editNamed(kind, old) {
  const value = structuredClone(form.data[kind][old] ?? {});
  const label = { name: old };
  const place = () => [kind, label.name ?? ""];
  const renaming = () => (label.name === old ? [] : [{ place: [kind, old], value: label.name ?? "", action: "rename" }]);
  openSheet({
    form, place,
    title: old ? `${SINGULAR[kind]} ${old}` : `New ${SINGULAR[kind]}`,
    build: (fields) => {
      const own = kind === "outputs" ? fields.output(value, [kind, "*"]) : fields.object(form.schema.properties[kind].additionalProperties, value, [kind, "*"]);
      fields.alias = (at) => (at[0] === kind && at[1] === place()[1] ? [kind, "*", ...at.slice(2)] : at);
      return [fields.field("name", { type: "string" }, label, [kind, "*"]), own];
    },
    changes: () => (old ? [...renaming(), { place: place(), value }] : [{ place: place(), value, action: "add" }]),
    removal: old && { place: [kind, old], action: "remove" },
  });
}

function reads(run) {
  const [source] = [run.source ?? []].flat();
  const size = run.skip ? `${run.skip} skipped` : run.matrix ? `${run.matrix.width} × ${run.matrix.height}` : run.pixels && plural(Number(run.pixels), "pixel");
  const address = source?.universe == null ? `channel ${source?.channel ?? 1}` : `universe ${source.universe}`;
  return [size, source && `${PROTOCOLS[source.protocol] ?? source.protocol} ${address}`];
}

function chainRow(chain, number) {
  const copies = form.made[number].length;
  const facts = [copies > 1 && `${copies} chains`, chain.output, chain.chip, ...reads(chain)];
  const head = row(chain.name, facts, ["chains", number], number, () => editChain(number));
  const segments = (chain.segments ?? []).map((segment, at) =>
    row(segment.name ?? `${chain.name}, segment ${at + 1}`, reads(segment), ["chains", number, "segments", at], at, () => editSegment(number, at)));
  const add = button("Add segment", () => editSegment(number, segments.length), { className: "small", ariaLabel: `Add segment to ${chain.name}` });
  const ontoggle = ({ target }) => unfolded[target.open ? "add" : "delete"](chain.name);
  const summary = el("summary", { className: "soft" }, plural(segments.length || 1, "segment"));
  return el("div", {}, head, el("details", { className: "segments", open: unfolded.has(chain.name), ontoggle }, summary, ...segments, add));
}

function editChain(number) {
  const old = form.data.chains[number];
  const value = structuredClone(old ?? { name: undefined, output: form.choices.output[0], pixels: undefined, source: {} });
  const place = ["chains", number];
  const leaveOut = ["segments", ...(value.segments ? form.layout_keys : [])];
  openSheet({
    form,
    place: () => place,
    title: old ? `chain ${old.name}` : "New chain",
    build: (fields) => [fields.object(form.schema.properties.chains.items, value, place, { leaveOut, show: ["chip", "pixels"] })],
    changes: () => [{ place, value, action: old ? "set" : "add" }],
    removal: old && { place, action: "remove" },
  });
}

function editSegment(number, at) {
  const chain = form.data.chains[number];
  const old = chain.segments?.[at];
  const value = structuredClone(old ?? { source: {} });
  const place = ["chains", number, "segments", chain.segments ? at : 1];
  // A chain without segments gets its own pixels as the first.
  const keys = chain.segments ? [] : form.layout_keys.filter((key) => key in chain);
  const split = keys.map((key) => ({ place: ["chains", number, key], action: "remove" }));
  if (keys.length) split.push({ place, value: Object.fromEntries(keys.map((key) => [key, chain[key]])), action: "add" });
  openSheet({
    form,
    place: () => place,
    title: old ? `segment ${at + 1} of ${chain.name}` : `New segment of ${chain.name}`,
    build: (fields) => [fields.object(form.schema.$defs.SegmentEntry, value, place, { show: ["pixels"] })],
    changes: () => [...split, { place, value, action: old ? "set" : "add" }],
    removal: old && { place, action: "remove" },
  });
}
