// The guided set-up. Each answer runs at once as a draft, so that the pixels themselves can be asked.
import { call } from "./api.js";
import { notice, reason } from "./changes.js";
import { $, PROTOCOLS, button, el, prose, redraw, soft } from "./dom.js";
import { Fields } from "./fields.js";
import { orderFinder } from "./order.js";

const answers = { output: {}, chip: "ws2812b", order: null, pixels: 50, source: null, max_amps: "2", xlights: false };
// A phone may drop the tab while its owner goes to start the sender.
const kept = JSON.parse(sessionStorage.getItem("setup")) ?? { step: 0 };
Object.assign(answers, kept.answers);
const keep = () => sessionStorage.setItem("setup", JSON.stringify({ step, answers }));
let [form, fields, step, started, arriving, queue] = [null, null, 0, false, [], Promise.resolve()];

const say = (words) => $("setup-verdict").replaceChildren(...prose(words ?? ""));
const text = (words) => el("p", {}, ...prose(words));
const choice = (name, title, detail, onchange, checked) =>
  el("label", { className: "card choice" }, el("input", { type: "radio", name, onchange, checked }), el("span", {}, title, detail && soft(detail)));

// One at a time, so that the last answer is the one that runs.
function run(pattern, finish = false) {
  keep();
  const sent = structuredClone({ ...answers, source: answers.source ?? undefined, max_amps: answers.max_amps ?? null });
  queue = queue.then(async () => {
    const reply = await call("POST", "/api/setup", { answers: sent, finish });
    const astray = fields.showProblems(reply.problems ?? []);
    say(reply.error && (astray.length || !reply.problems) ? reason(reply) : astray[0]?.words);
    if (!reply.error) await call("POST", "/api/test", { chain: "strip", pattern, seconds: finish ? 15 : 600 });
    return !reply.error;
  });
  return queue;
}

function chooseOutput() {
  const [list, details] = [el("div", {}, soft("Looking…")), el("div")];
  const pick = (settings) => () => {
    answers.output = { ...settings };
    details.replaceChildren(fields.output(answers.output, ["outputs", "main"]));
  };
  const look = async () => {
    const { outputs = [], error } = await call("POST", "/api/survey", {});
    const all = [...outputs, { title: "A controller by its address", settings: { backend: "ddp" } }, { title: "No pixels yet", settings: { backend: "virtual" } }];
    list.replaceChildren(...all.map(({ title, settings }) => choice("output", title, settings.device, pick(settings))), button("Look again", look, { className: "small" }));
    say(error);
  };
  look();
  if (answers.output.backend) pick(answers.output)();
  return [list, details];
}

function chooseChip() {
  const node = { type: "string", description: "It is printed on the reel or the packet. Most 5 V strips are ws2812b, and most 12 V bulbs ws2811." };
  return [fields.field("chip", node, answers, ["chains", 0, "chip"])];
}

async function findOrder() {
  answers.order = null;
  await run("order");
  const { chains: [chain] = [] } = await call("GET", "/api/layout");
  const found = (order) => {
    say(order ? "" : "Choose a different colour in each box.");
    answers.order = order === chain.order ? null : order;
  };
  return [text("The pixels are lit dimly, in groups of one, two and three. From the end where the data comes in, what do you see?"), chain && orderFinder(chain, found)];
}

function findLength() {
  let [fits, tooMany] = [0, Infinity];
  const count = el("input", { type: "number", min: 1, id: "setup-pixels", value: answers.pixels });
  const show = (pixels) => {
    answers.pixels = count.value = Math.max(1, Math.floor(pixels) || 1);
    found.textContent = tooMany - fits === 1 && fits ? `Found: ${fits} pixels.` : "";
    run("count");
  };
  const guess = () => show(tooMany === Infinity ? fits * 2 : (fits + tooMany) / 2);
  const answer = (seen) => () => {
    if (seen) fits = answers.pixels;
    else tooMany = answers.pixels;
    if (fits >= tooMany) [fits, tooMany] = seen ? [fits, Infinity] : [0, tooMany];
    guess();
  };
  const found = el("p", { className: "good", role: "status" });
  count.onchange = () => {
    [fits, tooMany] = [0, Infinity];
    show(Number(count.value));
  };
  run("count");
  return [
    text("The first pixel is green, and every tenth blue. When the number is right, the very last pixel is red: then go on."),
    el("div", { className: "field" }, el("label", { htmlFor: count.id }, "Pixels"), count, fields.note(["chains", 0], count)),
    el("div", { className: "buttons" }, button("Dark pixels follow the red one", answer(true)), button("I see no red one", answer(false))),
    found,
  ];
}

function chooseSource() {
  const details = el("div");
  const pick = (source) => () => {
    answers.source = { ...source };
    answers.xlights = false;
    details.replaceChildren(fields.object(form.schema.$defs.Source, answers.source, ["chains", 0, "source"], { show: ["universe", "channel"] }));
  };
  const byUpload = () => {
    Object.assign(answers, { source: { protocol: "ddp" }, xlights: true });
    details.replaceChildren();
  };
  const list = el("div", { id: "setup-arriving" });
  list.build = (runs) => runs.length
    ? runs.map(({ protocol, sends, address, first }) => {
      const source = protocol === "ddp" ? { protocol, channel: first + 1 } : { protocol, universe: first };
      return choice("source", `${PROTOCOLS[protocol]} ${sends}`, `from ${address}`, pick(source), JSON.stringify(source) === JSON.stringify(answers.source));
    })
    : [soft("Nothing is arriving yet. Start the sender's output, aimed at this machine, and it will show here.")];
  redraw(list, arriving, list.build);
  run("count");
  return [list, choice("source", "xLights will upload it", "by Discover and Upload", byUpload), choice("source", "Type it in", null, pick({ protocol: "sacn", universe: 1 })), details];
}

function choosePower() {
  const node = { type: "number", description: "The pixels are dimmed to stay under this. Take 80\u00a0% of the supply's rating, or 0.5 on USB power. It is an estimate, and no substitute for a fuse." };
  const name = { type: "string", default: "pixelbridge", description: "What consoles and phones call this bridge." };
  return [fields.field("max_amps", node, answers, ["chains", 0, "max_amps"]), fields.field("name", name, answers, ["name"])];
}

const STEPS = [
  ["Where are the pixels plugged in?", chooseOutput, () => !answers.output.backend && "Choose one."],
  ["Which chip do they have?", chooseChip],
  ["Which colours do you see?", findOrder, () => $("setup-verdict").textContent.startsWith("Choose a") && "Choose a different colour in each box."],
  ["How many pixels are there?", findLength],
  ["What should they show?", chooseSource, () => !answers.source && "Choose one."],
  ["How much current may they draw?", choosePower],
];

async function go(to) {
  const [title, build] = STEPS[(step = to)];
  keep();
  fields = new Fields(form, () => fields.showProblems([]));
  say("");
  const content = await build();
  $("setup-progress").textContent = `Set-up, step ${step + 1} of ${STEPS.length}`;
  $("setup-title").textContent = title;
  $("setup-body").replaceChildren(...content.filter(Boolean));
  $("setup-back").hidden = step === 0;
  $("setup-next").textContent = step === STEPS.length - 1 ? "Finish" : "Next";
  $("setup-title").focus();
}

async function next() {
  const lacking = STEPS[step][2]?.();
  if (lacking) return say(lacking);
  if (step < STEPS.length - 1) return (await run(step > 1 ? "count" : null)) && go(step + 1);
  const isArriving = arriving.some(({ protocol }) => protocol === answers.source.protocol);
  if (await run(isArriving ? null : "rainbow", true)) {
    sessionStorage.removeItem("setup");
    notice("The patch is saved and running. Change it under Patch.");
  }
  dispatchEvent(new Event("stale"));
}

export async function followSetup({ unpatched, outputs }) {
  arriving = unpatched;
  if ($("setup-arriving")) redraw($("setup-arriving"), arriving, $("setup-arriving").build);
  redraw($("setup-output"), step > 0 ? outputs[0].error : null, (error) => (error ? prose(`The output is down: ${error}`) : []));
  if (started) return;
  started = true;
  form = await call("GET", "/api/form");
  $("setup-next").hidden = Boolean(form.error);
  if (!form.error) return go(kept.step);
  $("setup-title").textContent = "Set-up cannot start";
  say(`${form.error}. Open the link that the bridge printed, or load the page again.`);
}

$("setup-form").onsubmit = async (event) => {
  event.preventDefault();
  if ($("setup-next").ariaBusy === "true" || !fields) return;
  $("setup-next").ariaBusy = "true";
  await next();
  $("setup-next").ariaBusy = "false";
};
$("setup-back").onclick = () => go(step - 1);
