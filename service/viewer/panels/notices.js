// What the page says of itself: what the picture is of, waiting, trouble, and the question for an API key.

import { byId, setText } from "../common/dom.js";
import { schemeName } from "../model/session.js";

// Trouble that may pass is tried again unasked: soon at first, and then less often, to spare a server that is struggling.
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 16_000;
const MADE_UP = "Made-up channels. Nothing done here is stored.";
const STORAGE_NAME = "tilecast-api-key";

let retryTimer = null;
let retryMs = FIRST_RETRY_MS;

export function showWaiting(text) {
  setText(byId("waiting"), text);
  byId("waiting").hidden = !text;
}

export function showProblem(text, retry, mayPass) {
  setText(byId("problem-text"), text);
  byId("retry").onclick = retry;
  byId("problem").hidden = false;
  clearTimeout(retryTimer);
  if (mayPass) retryTimer = setTimeout(retry, retryMs);
  retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS);
}

export function clearProblem() {
  byId("problem").hidden = true;
  clearTimeout(retryTimer);
  retryMs = FIRST_RETRY_MS;
}

/** What is shown, and a note on it. Only the plan that the service stored is ever called its revision. */
function describe({ plan: stored }, session, view) {
  if (!stored) return ["Demo.", MADE_UP];
  const revision = `${stored.cell}, revision ${stored.revision}`;
  if (!session.live)
    return [
      `Stored plan of ${revision}.`,
      "Its channels are too large to make up in a browser, so it cannot be scheduled or edited here.",
    ];
  if (session.copy.changed) return [`Edited copy of ${revision}.`, MADE_UP];
  if (view.plan.revision === stored.revision) return [`Stored plan of ${revision}.`, MADE_UP];
  return [
    `Not the stored plan: “${schemeName(view.scheme, session.copy.scenario.radio)}”, planned afresh for ${stored.cell}.`,
    MADE_UP,
  ];
}

export function drawOrigin(source, session, view) {
  const [name, note] = describe(source, session, view);
  setText(byId("origin-name"), name);
  setText(byId("origin-note"), note);
  byId("origin").classList.toggle("copy", Boolean(source.plan) && !name.startsWith("Stored"));
  byId("origin").hidden = false;
  document.title = source.plan ? `${source.plan.cell} · Tilecast` : "Tilecast";
}

export function hideOrigin() {
  byId("origin").hidden = true;
  document.title = "Tilecast";
}

/** Say what has become of a stored `plan`: the `latest` if that is another, or an `error`. With neither, say nothing. */
export function showNews({ plan, latest, error } = {}) {
  const trouble = error && (error.noCell ? "This cell has been deleted." : `This revision may be out of date. ${error.message}`);
  const how = latest?.revision > plan?.revision ? "is now" : "has been replaced, and is";
  setText(byId("news-text"), trouble || (latest ? `The cell ${how} at revision ${latest.revision}.` : ""));
  byId("news").hidden = !error && !latest;
  byId("load-latest").hidden = !latest;
}

/** Use the tab's storage where the browser allows it. Without it the key lasts until a reload. */
function withStorage(action) {
  try {
    return action(sessionStorage);
  } catch {
    return null;
  }
}

let key = withStorage((storage) => storage.getItem(STORAGE_NAME));
let question = null;

/** The key, if there is one. While the form is open, this waits for it. */
export async function currentKey() {
  await question;
  return key;
}

function keep(value) {
  key = value;
  withStorage((storage) => (value ? storage.setItem(STORAGE_NAME, value) : storage.removeItem(STORAGE_NAME)));
  byId("forget-key").hidden = !value;
}

export function askForKey(complaint) {
  if (question) return;
  keep(null);
  byId("key-error").textContent = complaint;
  // An open dialog would keep the form from taking the keyboard.
  document.querySelector("dialog[open]")?.close();
  byId("key-form").hidden = false;
  byId("key").focus();
  question = new Promise((resolve) => {
    byId("key-form").onsubmit = (event) => {
      event.preventDefault();
      keep(byId("key").value.trim());
      byId("key").value = "";
      byId("key-form").hidden = true;
      question = null;
      resolve();
      // The server has answered since any trouble that the form has been hiding.
      const failed = !byId("problem").hidden;
      clearProblem();
      showNews();
      if (failed) byId("retry").onclick();
    };
  });
}

byId("forget-key").hidden = !key;
byId("forget-key").addEventListener("click", () => {
  keep(null);
  location.reload();
});
