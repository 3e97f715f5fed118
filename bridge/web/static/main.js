import { call } from "./api.js";
import { buildChains, streamPixels, updateChains } from "./chains.js";
import { running } from "./changes.js";
import { $, plural } from "./dom.js";
import { followFile } from "./editor.js";
import { followEntries } from "./entries.js";
import { followFiles } from "./files.js";
import { showFindings } from "./findings.js";
import { followHistory } from "./history.js";
import { showMaster } from "./master.js";
import { followSetup } from "./setup.js";
import { showSignal } from "./signal.js";
import { stopTrace } from "./trace.js";
import { followUpload } from "./upload.js";

const shown = { revision: "", layout: "" };

function health(words, tone) {
  if ($("health").textContent !== words) Object.assign($("health"), { textContent: words, className: `pill ${tone}` });
  document.body.classList.toggle("offline", tone === "bad");
}

async function followLayout({ revision }) {
  if (revision === shown.revision) return;
  const layout = await call("GET", "/api/layout");
  if (layout.error) return;
  shown.revision = revision;
  followFile();
  if (JSON.stringify(layout) === shown.layout) return;
  shown.layout = JSON.stringify(layout);
  stopTrace();
  buildChains(layout, refresh);
}

async function refresh() {
  const status = await call("GET", "/api/status");
  if (status.error) return health("no connection", "bad");
  running.revision = status.patch.revision;
  document.title = $("name").textContent = status.name;
  [$("setup").hidden, $("running").hidden] = [!status.setting_up, status.setting_up];
  if (status.setting_up) {
    health("set-up", "soft");
    followSetup(status);
    return;
  }
  await followLayout(status.patch);
  $("file").textContent = status.patch.file.split("/").pop();
  const causes = showFindings(status.findings);
  if (causes) health(plural(causes, "finding"), "warn");
  else if (status.master.blackout) health("dark", "soft");
  else if (status.chains.some((chain) => chain.test)) health("test pattern", "warn");
  else if (status.player?.recording) health("recording", "warn");
  else if (status.sources.length) health("all well", "good");
  else if (status.player?.file || status.player?.colour) health("playing", "good");
  else health("no signal", "soft");
  showMaster(status.master, Boolean(status.player?.stopped));
  showSignal(status);
  updateChains(status.chains);
  followEntries();
  await Promise.all([followUpload(status.findings), followHistory(), followFiles(status)]);
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, 1000);
}

addEventListener("stale", refresh);
poll();
streamPixels();
