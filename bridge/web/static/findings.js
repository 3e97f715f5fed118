import { save } from "./changes.js";
import { $, button, el, plural, prose, redraw } from "./dom.js";
import { showLine } from "./editor.js";

// Where data arrives at the wrong address, that is also why the right one gets none.
const MISADDRESSED = ["off_by_one", "unpatched_protocol", "unpatched_universe", "ddp_offset", "ddp_ids", "universe_size"];
const SYMPTOMS = ["never_arrives", "short_data"];
const MOST_UNFOLDED = 2;
const opened = new Set();

function byCause(findings) {
  const cause = findings.find(({ kind, mend }) => mend && MISADDRESSED.includes(kind));
  const groups = new Map();
  for (const finding of findings.filter(({ kind }) => kind !== "upload_waiting")) {
    const kind = cause && SYMPTOMS.includes(finding.kind) ? cause.kind : finding.kind;
    const group = groups.get(kind) ?? groups.set(kind, []).get(kind);
    group[finding === cause ? "unshift" : "push"](finding);
  }
  return [...groups.values()].sort((a, b) => Boolean(b[0].mend) - Boolean(a[0].mend));
}

function fold(key, summary, ...content) {
  const ontoggle = ({ target }) => opened[target.open ? "add" : "delete"](key);
  return el("details", { open: opened.has(key), ontoggle }, el("summary", {}, ...summary), ...content);
}

const advice = ({ fix, line }) => [
  fix && el("p", { className: "fix" }, ...prose(fix)),
  line && button(`Line ${line}`, () => showLine(line)),
];

function card([first, ...others]) {
  const more = others.map((other) => el("div", { className: "also" }, el("p", {}, ...prose(other.message)), ...advice(other)));
  const summary = [el("span", {}, el("strong", {}, `${first.kind.replaceAll("_", " ").replace("ddp", "DDP")}:`), " ", first.message.replaceAll("`", "")), others.length && el("small", {}, `and ${others.length} more`)];
  const mend = first.mend && el("div", { className: "heading mend" },
    el("p", {}, `In the patch, ${first.mend}.`),
    button("Mend", () => save({ mend: first.mend }, `Mended: ${first.mend}.`), { className: "primary" }));
  return el("div", { className: "card finding" }, fold(first.kind, summary, ...advice(first), ...more), mend);
}

// Returns the number of causes.
export function showFindings(findings) {
  const groups = byCause(findings);
  redraw($("findings"), groups, () => {
    const cards = groups.map(card);
    const rest = cards.splice(cards.length > MOST_UNFOLDED + 1 ? MOST_UNFOLDED : cards.length);
    const folded = rest.length && fold("rest", [plural(rest.length, "more finding")], ...rest);
    return [...cards, folded && el("div", { className: "rest" }, folded)];
  });
  return groups.length + findings.some(({ kind }) => kind === "upload_waiting");
}
