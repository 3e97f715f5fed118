// The player: its files, and recording.
import { authorization, call } from "./api.js";
import { notice, save } from "./changes.js";
import { $, button, el, pill, redraw, soft } from "./dom.js";
import { clock, showPlaying } from "./playing.js";
import { isShown } from "./views.js";

const RELIST = 5000; // ms
let [listing, listedAt, wasRecording, sending] = [{ files: [], songs: [], largest: 0 }, 0, false, null];

const route = (name) => `/api/files/${encodeURIComponent(name)}`;
const megabytes = (bytes) => (bytes < 1e5 ? `${Math.ceil(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`);
const listed = () => [...listing.files, ...listing.songs.map((song) => ({ ...song, isSong: true }))];
const plain = (name) => name.normalize().toLowerCase(); // a Mac stores an accent apart
const mayReplace = (name) => confirm(`${name} exists already. Replace it?`);

function changed(reply) {
  if (reply.error) notice(reply.error, { bad: true });
  listedAt = 0;
  dispatchEvent(new Event("stale"));
}

const ask = async (...request) => changed(await call(...request));

// A song has no `seconds`, and is played only with its sequence.
function row({ name, size, seconds = null, fault, isSong }, playing, recording) {
  if (name === recording) return el("div", { className: "heading" }, el("strong", {}, name), pill("recording", "warn"));
  const action = (words, onclick, more) => button(words, onclick, { className: "small", ariaLabel: `${words} ${name}`, ...more });
  const play = (loop) => () => ask("POST", "/api/play", { files: [name], loop });
  const remove = () => confirm(`Delete ${name}?`) && ask("DELETE", route(name));
  return el("div", {},
    el("div", { className: "heading" }, el("strong", {}, el("a", { href: route(name), download: name }, name)), name === playing && pill("playing", "good")),
    soft(isSong && "song", seconds !== null && clock(seconds), megabytes(size)),
    fault && el("p", { className: "bad" }, `It ${fault}.`),
    el("div", { className: "buttons" }, seconds !== null && action("Play", play(false)), seconds !== null && action("Loop", play(true)), action("Delete", remove)));
}

export async function followFiles(status) {
  const { player } = status;
  [$("player").hidden, $("player-off").hidden] = [!player, Boolean(player)];
  if (!player || !isShown("files")) return;
  const { recording } = player;
  showPlaying(status);
  $("record").textContent = recording ? "Stop recording" : "Record";
  $("record-name").disabled = Boolean(recording);
  $("recording").textContent = recording ? `Recording ${recording.file} · ${clock(recording.seconds)}` : "";
  if (Date.now() - listedAt > RELIST || wasRecording !== Boolean(recording)) {
    [listedAt, wasRecording] = [Date.now(), Boolean(recording)];
    const reply = await call("GET", "/api/files");
    if (!reply.error) listing = reply;
  }
  $("file-limit").textContent = `FSEQ files and songs, up to ${listing.largest / 2 ** 30} GiB`;
  redraw($("file-list"), [listed(), player.file, recording?.file], ([files, ...busy]) => (files.length ? files.map((file) => row(file, ...busy)) : [soft("No files yet.")]));
}

// Only XMLHttpRequest tells how far an upload is.
function send(file, overwrite) {
  return new Promise((resolve) => {
    sending = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    sending.upload.onprogress = ({ loaded, total }) => ($("file-progress").value = loaded / total);
    sending.onabort = () => resolve({ error: "the upload was cancelled", endsAll: true });
    sending.onloadend = ({ target }) => resolve(target.response ?? { error: `the bridge broke off the upload of ${file.name}; it may have no room` });
    sending.open("PUT", `${route(file.name)}?overwrite=${overwrite}`);
    sending.setRequestHeader("Authorization", authorization());
    sending.send(file);
  });
}

async function upload(file) {
  if (file.size > listing.largest) return { error: `${file.name} is over the limit of ${listing.largest / 2 ** 30} GiB` };
  const exists = listed().some(({ name }) => plain(name) === plain(file.name));
  if (exists && !mayReplace(file.name)) return {};
  const admitted = await call("GET", "/api/patch"); // asks for the token now, not after the whole file
  return admitted.error ? { ...admitted, endsAll: true } : send(file, exists);
}

$("file-upload").onchange = async ({ target }) => {
  const [stored, errors] = [[], []];
  for (const file of [...target.files]) {
    $("file-progress").value = 0;
    $("file-sending").hidden = false;
    const reply = await upload(file);
    if (reply.file) stored.push(reply.file);
    if (reply.error) errors.push(reply.error);
    changed({});
    if (reply.endsAll) break;
  }
  // One notice, or a later success would hide a failure.
  const words = [stored.length && `Uploaded ${stored.join(", ")}.`, ...errors.map((error) => `${error}.`)].filter(Boolean);
  if (words.length) notice(words.join(" "), { bad: errors.length > 0 });
  [$("file-sending").hidden, target.value] = [true, ""];
};

$("record-form").onsubmit = async (event) => {
  event.preventDefault();
  if (wasRecording) return ask("DELETE", "/api/record");
  const file = $("record-name").value.trim() || new Date().toLocaleString("sv").replaceAll(":", ".");
  const reply = await call("POST", "/api/record", { file });
  if (!reply.exists) return changed(reply);
  if (mayReplace(file)) ask("POST", "/api/record", { file, overwrite: true });
};

$("file-cancel").onclick = () => sending?.abort();
$("player-on").onclick = () => save({ changes: [{ place: ["player"], value: "true" }] }, "The player is on.");
