// What the player plays now and next, and its controls.
import { call } from "./api.js";
import { notice } from "./changes.js";
import { $ } from "./dom.js";

const REASONS = { request: "by request", multisync: "following MultiSync", schedule: "by the schedule", playlist: "the playlist", idle: "the idle file" };

export const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

// By the bridge's own clock, whatever this phone's zone is.
function dayAndTime(time) {
  const day = new Date(`${time.slice(0, 10)}T12:00Z`).toLocaleDateString(undefined, { timeZone: "UTC", weekday: "short", day: "numeric", month: "short" });
  return `${day} ${time.slice(11, 16)}`;
}

function nowPlaying({ reason, file, colour, seconds, length, stopped, paused }) {
  if (colour) return `One colour, ${REASONS[reason]}`;
  if (file) return [file, length !== null && `${clock(seconds)} of ${clock(length)}`, REASONS[reason], paused && "paused"].filter(Boolean).join(" · ");
  return stopped ? "Stopped, also after a restart" : "Nothing is playing";
}

export function showPlaying({ player, sources, clock: { now, zone } }) {
  const { next, reason } = player;
  $("playing").textContent = nowPlaying(player);
  $("coming").textContent = `${next ? `Next: ${next.play ?? "dark"}, on ${dayAndTime(next.at)}. ` : ""}The bridge's clock says ${dayAndTime(now)} (${zone}).`;
  $("outranked").hidden = !(reason && !player.over_senders && sources.some(({ winning }) => winning));
  $("play-stop").disabled = !reason;
  $("play-resume").hidden = !player.stopped && reason !== "request";
  $("play-moves").hidden = !player.file || reason === "multisync";
  $("play-pause").textContent = player.paused ? "Continue" : "Pause";
  $("play-pause").value = player.paused ? "continue" : "pause";
  $("volume-field").hidden = player.volume === null;
  if (document.activeElement !== $("volume")) $("volume").value = Math.round(player.volume * 100);
}

async function ask(...request) {
  const { error } = await call(...request);
  if (error) notice(error, { bad: true });
  dispatchEvent(new Event("stale"));
}

for (const control of $("play-moves").children) control.onclick = () => ask("POST", "/api/player", { action: control.value });
$("volume").onchange = ({ target }) => ask("POST", "/api/player", { volume: target.value / 100 });
$("play-stop").onclick = () => ask("DELETE", "/api/play");
$("play-resume").onclick = () => ask("POST", "/api/play", {});
