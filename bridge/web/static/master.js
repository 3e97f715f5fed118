import { call } from "./api.js";
import { notice } from "./changes.js";
import { $ } from "./dom.js";

let [wanted, sending] = [null, false];

let isStopped = false;

export function showMaster({ brightness, blackout }, playerIsStopped = isStopped) {
  isStopped = playerIsStopped;
  const percent = Math.round(brightness * 100);
  if (!sending) $("master").value = percent;
  $("master-level").textContent = `${percent} %`;
  $("blackout").ariaPressed = String(blackout);
  $("master-state").hidden = !blackout && percent === 100 && !isStopped;
  $("master-state").className = `pill ${blackout ? "bad" : "warn"}`;
  const words = blackout ? "BLACKOUT" : [isStopped && "show stopped", percent < 100 && `master ${percent} %`].filter(Boolean).join(", ");
  if ($("master-state").textContent !== words) $("master-state").textContent = words;
}

// One request at a time, and then the newest.
async function set(change) {
  wanted = { ...wanted, ...change };
  if (sending) return;
  for (sending = true; wanted; ) {
    const next = wanted;
    wanted = null;
    const reply = await call("POST", "/api/master", next);
    if (reply.error) notice(reply.error, { bad: true });
    else showMaster(reply);
  }
  sending = false;
}

$("master").oninput = () => set({ brightness: $("master").value / 100 });
$("blackout").onclick = () => set({ blackout: $("blackout").ariaPressed !== "true" });
