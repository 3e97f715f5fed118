import { call } from "./api.js";
import { $, el } from "./dom.js";
import { showView } from "./views.js";

const text = $("text");
let saved = null; // the file as last loaded or saved: text and revision
let loading = null;

const edited = () => saved !== null && text.value !== saved.text;

function number() {
  $("numbers").textContent = text.value.split("\n").map((_, i) => i + 1).concat("", "").join("\n");
  $("numbers").scrollTop = text.scrollTop;
}

function report(reply, success) {
  Object.assign($("verdict"), { textContent: reply.error ?? success, className: reply.error ? "bad" : "good" });
  const entry = ({ line, warning, text: words }) => el("button", { className: warning ? "warn" : "bad", onclick: () => showLine(line) }, words.replaceAll("`", ""));
  $("problems").replaceChildren(...(reply.problems ?? []).map(entry));
}

function load() {
  loading ??= call("GET", "/api/patch").then((reply) => {
    loading = null;
    report(reply, "");
    if (reply.error) return;
    saved = reply;
    text.value = reply.text;
    number();
  });
  return loading;
}

// The forms and the findings change the file too.
export async function followFile() {
  if (saved === null || edited()) return;
  const reply = await call("GET", "/api/patch");
  if (reply.error || edited() || reply.revision === saved.revision) return;
  saved = reply;
  text.value = reply.text;
  number();
}

export async function showLine(line) {
  showView("patch");
  $("editor").open = true;
  if (saved === null) await load();
  const lines = text.value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, before) => sum + before.length + 1, 0);
  text.focus();
  text.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  text.scrollTo(0, (line - 4) * parseFloat(getComputedStyle(text).lineHeight));
  text.scrollIntoView({ block: "center" });
}

text.oninput = number;
text.onscroll = () => ($("numbers").scrollTop = text.scrollTop);
$("editor").ontoggle = () => $("editor").open && saved === null && load();
$("revert").onclick = () => (!edited() || confirm("Throw your edits away?")) && load();
$("check").onclick = async () => report(await call("POST", "/api/check", { text: text.value }), "No errors.");
$("save").onclick = async () => {
  const sent = text.value;
  const reply = await call("PUT", "/api/patch", { text: sent, revision: saved?.revision });
  if (!reply.error) saved = { text: sent, revision: reply.revision };
  report(reply, "Saved and running. The previous file is kept as .bak.");
};
addEventListener("beforeunload", (event) => edited() && event.preventDefault());
