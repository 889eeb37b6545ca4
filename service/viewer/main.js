// Opens the demo or a stored cell, and joins its session to the panels.

import { COMPILING, connect, getCell, isCompiling, pause } from "./api.js";
import { byId, setText } from "./common/dom.js";
import { nameViewers } from "./common/text.js";
import { Copy } from "./model/copy.js";
import { demoSource } from "./model/demo.js";
import { Session } from "./model/session.js";
import { address, cellHash, chosenCell, go } from "./panels/cells.js";
import { buildCosts, drawCosts, spoken } from "./panels/costs.js";
import { buildHandles, markHandles, placeHandles, setPlaying } from "./panels/handles.js";
import { clearProblem, drawOrigin, hideOrigin, showNews, showProblem, showWaiting } from "./panels/notices.js";
import { drawPanorama } from "./panels/panorama.js";
import { drawSchedule } from "./panels/schedule.js";
import { buildLevels, drawLevels, showSettings } from "./panels/settings.js";
import { Palette, clearSpotlight, drawStreams, shine } from "./panels/streams.js";

// An unchanged cell answers 304 without a body, so asking this often costs the server little.
const WATCH_EVERY_MS = 2000;

const main = byId("main");
const menus = [...document.querySelectorAll(".settings select")];

let session = null;
let shownCell = null;
/** What the panels show: one scheme's outcome, with the `scheme` and a paint for each stream. */
let view = null;
/** Aborted when another source is opened. */
let opening = new AbortController();

/** Draw the chosen scheme's answer or, if it has none, another's. */
function draw(source, palette) {
  const { outcomes } = session;
  const scheme = [session.scheme, ...Object.keys(outcomes)].find((name) => outcomes[name]?.plan);
  if (!scheme) return;
  view = { ...outcomes[scheme], scheme, paints: palette.paints(outcomes[scheme].plan) };
  main.hidden = false;
  drawOrigin(source, session, view);
  markHandles(view);
  drawPanorama(view);
  drawCosts(view, session);
  drawLevels(view);
  drawSchedule(view);
  drawStreams(view);
  // In Play, only the answer to an edit is spoken.
  const speaks = !session.playing || !byId("announcement").textContent;
  if (view.schedule && speaks && !session.outdated) setText(byId("announcement"), spoken(view));
}

function showStatus() {
  const { busy, late, error, outdated } = session;
  const consequence = outdated && view ? " The faded figures are out of date." : "";
  main.setAttribute("aria-busy", busy);
  main.classList.toggle("outdated", outdated || !view);
  const cause = isCompiling() ? COMPILING : "Waiting for the server…";
  const waiting = late ? cause + consequence : busy && main.hidden && "Planning…";
  showWaiting((!error && waiting) || "");
  if (outdated || !view) setText(byId("announcement"), "");
  if (!error) clearProblem();
  if (busy || !error) return;
  setPlaying(session, false);
  showProblem(error.message + consequence, () => session.refresh(), error.passing);
}

/** Until `signal` is aborted, keep saying what has become of a stored cell. Its tag tells, since a number may come again. */
async function watchCell(source, signal) {
  let latest = source;
  for (await pause(WATCH_EVERY_MS); !signal.aborted; await pause(WATCH_EVERY_MS)) {
    if (document.hidden) continue;
    const news = { plan: source.plan };
    try {
      latest = (await getCell(source.plan.cell, latest.etag)) ?? latest;
      news.latest = latest.etag !== source.etag && latest.plan;
    } catch (error) {
      news.error = error;
    }
    if (!signal.aborted) showNews(news);
  }
}

/** Make the menus work. The address keeps their choices, so that a reload or a link brings them back. */
function connectMenus(showCopy) {
  const choose = ({ id }, text) => {
    const value = Number.isNaN(Number(text)) ? text : Number(text);
    if (id in session.ageing) session.setAgeing({ [id]: value });
    else session.copy.choose(id, value);
    showCopy();
  };
  for (const menu of menus) {
    menu.onchange = () => {
      const choices = address();
      choices.set(menu.id, menu.value);
      history.replaceState(null, "", `#${choices}`);
      choose(menu, menu.value);
    };
  }
  // Twice over, since one choice may be what puts another on offer.
  for (const menu of session.live ? [...menus, ...menus] : []) {
    const text = address().get(menu.id);
    if (!menu.disabled && text !== menu.value && [...menu.options].some(({ value }) => value === text)) choose(menu, text);
  }
}

function show(source) {
  const copy = new Copy(source);
  const palette = new Palette();
  session = new Session(copy, source);
  view = null;
  // A reset keeps the page where it is. Another source's panels would not match what is drawn until it answers.
  if (shownCell !== chosenCell()) {
    main.hidden = true;
    hideOrigin();
  }
  shownCell = chosenCell();
  main.classList.toggle("still", !session.live);
  byId("play").disabled = false;
  showNews();
  clearSpotlight();
  nameViewers(copy.scenario.users.map(({ id }) => id));
  buildCosts(session);
  buildHandles(copy, session.live);
  buildLevels(copy, session.live);
  const showCopy = () => {
    placeHandles();
    showSettings(source, session);
    if (view) drawOrigin(source, session, view);
  };
  copy.addEventListener("edit", showCopy);
  session.addEventListener("answer", () => draw(source, palette));
  session.addEventListener("status", showStatus);
  showCopy();
  draw(source, palette);
  session.refresh();
  connectMenus(showCopy);
  if (source.plan) watchCell(source, opening.signal);
}

async function open() {
  opening.abort();
  const cell = chosenCell();
  const { signal } = (opening = new AbortController());
  if (session) setPlaying(session, false);
  session?.close();
  // Until the new source is read, what is on the screen belongs to the last one.
  main.setAttribute("aria-busy", true);
  main.classList.add("outdated");
  byId("play").disabled = true;
  try {
    await connect();
    const source = cell ? await getCell(cell) : demoSource();
    if (!signal.aborted) show(source);
  } catch (error) {
    if (signal.aborted) return;
    main.hidden = true;
    hideOrigin();
    showWaiting("");
    const text = error.noCell ? `No cell named “${cell}” is stored. Choose another from the menu.` : error.message;
    showProblem(text, open, error.passing);
  }
}

byId("play").addEventListener("click", () => {
  setPlaying(session, !session.playing);
  // So that the last frame is spoken.
  if (!session.playing) session.refresh();
});
for (const id of ["reset", "load-latest"]) byId(id).addEventListener("click", () => go(shownCell ? cellHash(shownCell) : "#"));
window.addEventListener("hashchange", () => {
  clearProblem();
  open();
});
new ResizeObserver(() => {
  if (!view) return;
  drawSchedule(view);
  shine();
}).observe(byId("grants"));
open();
