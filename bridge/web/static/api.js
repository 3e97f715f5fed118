import { $ } from "./dom.js";

function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return false;
  localStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname);
  return true;
}

takeToken();
addEventListener("hashchange", () => takeToken() && location.reload());

function askForToken() {
  const dialog = $("unlock");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      if (dialog.returnValue) localStorage.setItem("token", $("token").value.trim());
      resolve(Boolean(dialog.returnValue));
    };
  });
}

export const authorization = () => `Bearer ${(localStorage.getItem("token") ?? "").replace(/[^!-~]/g, "")}`;

// Resolves to the reply's JSON, which has `error` if the request failed.
export async function call(method, path, body) {
  try {
    const response = await fetch(path, {
      method,
      headers: { "Content-Type": "application/json", Authorization: authorization() },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(method === "GET" ? 4000 : 30000),
    });
    if (response.status === 401 && (await askForToken())) return await call(method, path, body);
    return await response.json().catch(() => ({ error: response.statusText }));
  } catch {
    return { error: "the bridge does not answer" };
  }
}
