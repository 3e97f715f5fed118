import { call } from "./api.js";
import { $, prose } from "./dom.js";

export const running = { revision: "" }; // of the patch, as of the last status
let timer = 0;

export function notice(words, { bad = false, undo = false } = {}) {
  $("notice-words").replaceChildren(...prose(words));
  $("notice-words").className = bad ? "bad" : "";
  $("undo").hidden = !undo;
  $("notice").hidden = false;
  clearTimeout(timer);
  timer = setTimeout(() => ($("notice").hidden = true), 20000);
}

export const reason = ({ error, problems }) => problems?.find((problem) => !problem.warning)?.words ?? error;

// `edit` has `changes` or a `mend`, and the `revision` that it was made on.
export async function save(edit, done = "Saved and running.") {
  const reply = await call("POST", "/api/edit", { revision: running.revision, ...edit, save: true });
  if (reply.error) notice(`Not saved: ${reason(reply)}`, { bad: true });
  else notice(done, { undo: reply.lines.length > 0 });
  // The button that was pressed is about to go, and would take the keyboard's place with it.
  if (!reply.error && (edit.mend || edit.changes.at(-1).action === "remove")) setTimeout(() => $("undo").focus());
  if (reply.revision) running.revision = reply.revision;
  dispatchEvent(new Event("stale"));
  return reply;
}

async function undo() {
  const reply = await call("POST", "/api/undo", running);
  if (reply.revision) running.revision = reply.revision;
  notice(reply.error ? `Not undone: ${reason(reply)}` : "The patch is as it was before.", { bad: Boolean(reply.error) });
  dispatchEvent(new Event("stale"));
}

$("undo").onclick = $("undo-last").onclick = undo;
$("notice-close").onclick = () => ($("notice").hidden = true);
