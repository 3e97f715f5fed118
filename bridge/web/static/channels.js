import { call } from "./api.js";
import { $, PROTOCOLS, el, redraw, soft } from "./dom.js";

const [SIZE, COLUMNS] = [512, 8];
const MARKS = ["", "ᵇ", "ᶜ", "ᵈ", "ᵉ", "ᶠ", "ᵍ", "ʰ"]; // beside the colour, for a second sender on
let viewed = null;

export function showChannels(protocol, first) {
  viewed = { protocol };
  $("channels-title").textContent = `${PROTOCOLS[protocol]} channels`;
  $("channels-unit").textContent = protocol === "ddp" ? "Page of 512, from 0" : "Universe";
  $("channels-universe").value = protocol === "ddp" ? Math.floor(first / SIZE) : first;
  const row = () => el("tr", {}, el("th", { scope: "row" }), ...Array.from({ length: COLUMNS }, () => el("td")));
  $("channels-table").replaceChildren(...Array.from({ length: SIZE / COLUMNS }, row));
  $("channels").showModal();
  follow(viewed);
}

async function follow(which) {
  const query = new URLSearchParams({ protocol: which.protocol, universe: $("channels-universe").value });
  const reply = document.hidden ? { error: "hidden" } : await call("GET", `/api/channels?${query}`);
  if (viewed !== which) return;
  if (!reply.error) draw(reply);
  setTimeout(() => viewed === which && follow(which), 250);
}

function draw({ first, levels, owners, senders, readers }) {
  redraw($("channels-owners"), [senders, readers], () => [
    ...senders.map((name, number) => el("div", { className: `owner-${number % 4}` }, `${MARKS[number] ?? ""}${name}`)),
    !senders.length && soft("Nothing is arriving here."),
    soft(readers.length ? `Read by ${readers.map((r) => `${r.chain} (${r.first}-${r.last})`).join(", ")}` : "No chain reads this."),
  ]);
  for (const [row, { cells: [head, ...cells] }] of [...$("channels-table").rows].entries()) {
    head.textContent = first + row * COLUMNS;
    for (const [column, cell] of cells.entries()) {
      const [level, owner] = [levels[row * COLUMNS + column], owners[row * COLUMNS + column]];
      cell.textContent = level === null ? "·" : `${level}${MARKS[owner] ?? ""}`;
      cell.className = level ? `owner-${owner % 4}` : "soft";
    }
  }
}

$("channels-close").onclick = () => $("channels").close();
$("channels").onclose = () => (viewed = null);
