import { call } from "./api.js";
import { save } from "./changes.js";
import { button, el } from "./dom.js";
import { orderFinder } from "./order.js";

const PATTERNS = {
  solid: ["Solid", "Every pixel in one colour."],
  chase: ["Chase", "A dot runs away from the first pixel."],
  count: ["Count", "First green, last red, every 10th blue, every 50th yellow."],
  identify: ["Identify", "This chain blinks."],
  order: ["Colour order", "Groups of one, two and three pixels are lit. What do you see?"],
};
const SECONDS = 60;

function orderMender(chain) {
  const answer = el("p", { className: "answer warn", role: "status" });
  const mend = button("Mend", null, { className: "primary", hidden: true });
  const finder = orderFinder(chain, (found) => {
    const isRight = found === chain.order;
    answer.textContent = !found ? "Choose a different colour in each box." : isRight ? `The order ${found} is right.` : `Set order: ${found} on this chain.`;
    if (found && !isRight && chain.copies > 1) answer.textContent += ` That changes its ${chain.copies - 1} other copies too.`;
    mend.hidden = !found || isRight;
    mend.onclick = () => save({ changes: chain.order_at.map((place) => ({ place, value: found })) }, `The order is now ${found}.`);
  });
  return el("div", { hidden: true }, finder, el("div", { className: "heading" }, answer, mend));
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
    this.finder = orderMender(chain);
    this.element = el("div", { hidden: true }, el("div", { className: "buttons" }, ...this.buttons, colour), this.hint, this.finder);
    this.countdown = el("span");
    this.banner = el("div", { className: "banner heading", hidden: true }, this.countdown, el("button", { onclick: () => send(null) }, "Stop"));
  }

  update(test) {
    if (this.running && !test) this.hint.textContent = "";
    this.running = test?.pattern;
    for (const each of this.buttons) each.ariaPressed = String(each.value === this.running);
    if (test) this.finder.hidden = this.running !== "order";
    this.banner.hidden = !test;
    if (test) this.countdown.textContent = `Test pattern overrides the input for ${Math.ceil(test.seconds_left)} s`;
  }
}
