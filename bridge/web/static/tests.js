import { call } from "./api.js";
import { el } from "./dom.js";

const PATTERNS = {
  solid: ["Solid", "Every pixel in one colour."],
  chase: ["Chase", "A dot runs away from the first pixel."],
  count: ["Count", "First green, last red, every 10th blue, every 50th yellow."],
  identify: ["Identify", "This chain blinks."],
  order: ["Colour order", "The boxes show how many of each colour you should see. What do you see?"],
};
const COLOURS = { R: "red", G: "green", B: "blue", W: "white", C: "cool white" };
const SECONDS = 60;

// The colour seen for a byte tells what that place on the wire really drives.
function orderFinder({ order, probes }) {
  const colours = [..."RGBWC"].filter((colour) => order.includes(colour));
  const names = order.includes("C") ? { ...COLOURS, W: "warm white" } : COLOURS;
  const answer = el("p", { className: "answer warn" });
  const choices = [...probes].map((sent) => {
    const options = colours.map((c) => el("option", { value: c, selected: c === sent }, names[c]));
    return el("select", { onchange: conclude }, ...options);
  });
  function conclude() {
    const seen = choices.map((choice) => choice.value);
    const unseen = colours.find((colour) => !seen.includes(colour));
    const found = [...order].map((sent) => (sent === "X" ? sent : (seen[probes.indexOf(sent)] ?? unseen))).join("");
    if (new Set(seen).size < seen.length) answer.textContent = "Choose a different colour in each box.";
    else answer.textContent = found === order ? `The order ${order} is right.` : `Set order: ${found} on this chain.`;
  }
  const labels = choices.map((choice, i) => el("label", {}, `${i + 1} ×`, choice));
  return el("div", { hidden: true }, el("div", { className: "buttons" }, ...labels), answer);
}

export class TestPanel {
  constructor(chain, onChange) {
    this.hint = el("p", { className: "soft" });
    const send = async (pattern) => {
      const reply = await call("POST", "/api/test", { chain: chain.name, pattern, colour: colour.value, seconds: SECONDS });
      this.hint.textContent = reply.error ?? PATTERNS[pattern]?.[1] ?? "";
      onChange();
    };
    const colour = el("input", { type: "color", value: "#808080", ariaLabel: "Test colour" });
    colour.onchange = () => send(this.running ?? "solid");
    this.buttons = Object.entries(PATTERNS).map(([value, [title]]) => el("button", { value, onclick: () => send(value) }, title));
    this.finder = orderFinder(chain);
    this.element = el("div", { hidden: true }, el("div", { className: "buttons" }, ...this.buttons, colour), this.hint, this.finder);
    this.countdown = el("span");
    this.banner = el("div", { className: "banner heading", hidden: true }, this.countdown, el("button", { onclick: () => send(null) }, "Stop"));
  }

  update(test) {
    if (this.running && !test) this.hint.textContent = "";
    this.running = test?.pattern;
    for (const button of this.buttons) button.ariaPressed = String(button.value === this.running);
    if (test) this.finder.hidden = this.running !== "order";
    this.banner.hidden = !test;
    if (test) this.countdown.textContent = `Test pattern overrides the input for ${Math.ceil(test.seconds_left)} s`;
  }
}
