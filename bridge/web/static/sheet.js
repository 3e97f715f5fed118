// The form of one output, chain, segment or supply, with what it would lead to.
import { call } from "./api.js";
import { save } from "./changes.js";
import { $, el, plural, prose, soft } from "./dom.js";
import { Fields } from "./fields.js";

const PAUSE = 350; // ms after the last key
const MOST_NAMED = 4;

const named = (chains) => chains.slice(0, MOST_NAMED).map(({ name }) => name).join(", ") + (chains.length > MOST_NAMED ? ` and ${chains.length - MOST_NAMED} more` : "");

const owner = (form, [section, entry]) => (section === "chains" ? `chain ${form.data.chains[entry]?.name ?? "being added"}` : (entry ?? section));

function outcome({ chains, unlinks }, place) {
  const own = place[0] === "chains" ? chains.filter(({ entry }) => entry === place[1]) : chains;
  const others = chains.filter((chain) => !own.includes(chain));
  const [first] = own;
  const held = first?.max_amps && first.max_amps < first.amps ? `, held to ${first.max_amps} A` : "";
  return [
    first && soft(place[0] !== "chains" && first.name, plural(first.pixels, "pixel"), `up to ${first.max_fps} frames/s`, `${first.amps} A at full white${held}`),
    own.length > 1 && el("p", { className: "warn" }, `This changes ${own.length} chains: ${named(own)}.`),
    others.length > 0 && el("p", { className: "warn" }, `Through an anchor, it also changes ${named(others)}.`),
    unlinks && el("p", { className: "warn" }, "What comes from an anchor will be written out, and will no longer follow it."),
  ];
}

// `changes()` gives what the fields now mean. Without `removal` the entry is new.
export function openSheet({ form, title, place, build, changes, removal }) {
  const edit = () => ({ revision: form.revision, changes: changes() });
  let [timer, asked] = [0, 0];
  const show = (reply) => {
    const astray = fields.showProblems(reply.problems ?? []);
    const said = new Set(reply.problems?.filter((problem) => !astray.includes(problem)).map(({ words }) => words));
    const news = astray.filter(({ words }) => !said.has(words) && said.add(words));
    const errors = news.slice(0, 3).map((problem) => el("p", { className: problem.warning ? "warn" : "bad" }, ...prose(`${owner(form, problem.place)}: ${problem.words}`)));
    const verdict = reply.error && !news.length && el("p", { className: "bad" }, ...prose(reply.problems ? "Mend the marked field first." : reply.error));
    $("sheet-outcome").replaceChildren(...[...(reply.error ? [verdict] : outcome(reply, place())), ...errors].filter(Boolean));
  };
  const preview = async () => {
    const turn = ++asked;
    const reply = await call("POST", "/api/edit", edit());
    if (turn === asked && $("sheet").open) show(reply);
  };
  const fields = new Fields(form, () => {
    clearTimeout(timer);
    timer = setTimeout(preview, PAUSE);
  });
  const finish = async (made, done) => {
    clearTimeout(timer);
    asked++;
    const reply = await save(made, done);
    if (!reply.error) return $("sheet").close();
    $("notice").hidden = true;
    show(reply);
  };
  $("sheet-title").textContent = title;
  $("sheet-fields").replaceChildren(...build(fields));
  $("sheet-outcome").replaceChildren();
  $("sheet-form").onsubmit = (event) => {
    event.preventDefault();
    finish(edit());
  };
  $("sheet-remove").hidden = !removal;
  $("sheet-remove").onclick = () => finish({ revision: form.revision, changes: [removal] }, `Removed: ${title}.`);
  $("sheet").onclose = () => clearTimeout(timer);
  $("sheet").showModal();
  $("sheet").scrollTop = 0;
  if (removal) preview();
}

$("sheet-cancel").onclick = () => $("sheet").close();
