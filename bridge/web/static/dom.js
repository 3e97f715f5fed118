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
