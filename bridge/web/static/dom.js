export const $ = (id) => document.getElementById(id);

// Strings become text nodes. Nothing on this page is ever parsed as HTML.
export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

export const PROTOCOLS = { artnet: "Art-Net", sacn: "sACN", ddp: "DDP" };

export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function css([red, green, blue]) {
  return `rgb(${red} ${green} ${blue})`;
}

export const pill = (words, tone) => el("span", { className: `pill ${tone}` }, words);
export const soft = (...facts) => el("div", { className: "soft" }, facts.filter(Boolean).join(" · "));
export const button = (words, onclick, more = {}) => el("button", { type: "button", onclick, ...more }, words);

// Rebuilds only when the data has changed, so that focus and a tap that is under way are not lost.
export function redraw(element, data, build) {
  const key = JSON.stringify(data);
  if (element.drawn !== key) element.replaceChildren(...build(data).filter(Boolean));
  element.drawn = key;
}

const COMMAND = /^(pixelbridge|ls|pip|ip|ulimit) |^dmesg|\bsudo(edit)? /;

// The bridge's messages put keys and commands between backticks.
export function prose(words) {
  return words.split("`").flatMap((part, number) => {
    if (number % 2 === 0) return [part];
    const code = el("code", {}, part);
    if (!COMMAND.test(part)) return [code];
    return [code, button("Copy", ({ target }) => copy(code, target), { className: "small", ariaLabel: `Copy ${part}` })];
  });
}

// A page on plain HTTP has no navigator.clipboard.
function copy(code, pressed) {
  getSelection().selectAllChildren(code);
  if (document.execCommand("copy")) pressed.textContent = "Copied";
}
