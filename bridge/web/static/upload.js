import { call } from "./api.js";
import { $, el } from "./dom.js";

let shown = null;

// Left alone while it is the same upload, so that a tap on a button is not lost.
export async function followUpload(findings) {
  const kinds = findings.map((finding) => finding.kind);
  const upload = kinds.includes("upload_waiting") ? await call("GET", "/api/upload") : {};
  $("upload").hidden = !upload.revision;
  if (!upload.revision || upload.revision === shown) return;
  shown = upload.revision;
  $("upload-from").textContent = `from ${upload.sender}`;
  $("upload-verdict").textContent = "";
  const item = (line) => el("li", { className: line.startsWith(" ") ? "soft detail" : "" }, line.trim());
  $("upload-changes").replaceChildren(...upload.changes.map(item));
}

async function decide(method) {
  const reply = await call(method, "/api/upload", { revision: shown });
  $("upload-verdict").textContent = reply.error ?? "";
  $("upload").hidden = !reply.error;
}

$("upload-apply").onclick = () => decide("POST");
$("upload-discard").onclick = () => decide("DELETE");
