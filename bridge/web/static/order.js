import { el } from "./dom.js";

const COLOURS = { R: "red", G: "green", B: "blue", W: "white", C: "cool white" };

// The colour seen for a byte tells what that place on the wire really drives. `onAnswer` gets the order, or null.
export function orderFinder({ order, probes }, onAnswer) {
  const colours = [..."RGBWC"].filter((colour) => order.includes(colour));
  const names = order.includes("C") ? { ...COLOURS, W: "warm white" } : COLOURS;
  const choices = [...probes].map((sent) => {
    const options = colours.map((c) => el("option", { value: c, selected: c === sent }, names[c]));
    return el("select", { onchange: conclude }, ...options);
  });
  function conclude() {
    const seen = choices.map((choice) => choice.value);
    const unseen = colours.find((colour) => !seen.includes(colour));
    const found = [...order].map((sent) => (sent === "X" ? sent : (seen[probes.indexOf(sent)] ?? unseen))).join("");
    onAnswer(new Set(seen).size < seen.length ? null : found);
  }
  const label = (choice, i) => el("label", { className: "field" }, el("span", {}, i ? `Then ${i + 1} are` : "The first is"), choice);
  return el("div", { className: "order" }, ...choices.map(label));
}
