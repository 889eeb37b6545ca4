// The streams' paints, their list and their colour key. Pointing at a stream or a viewer in one panel picks it out in all.
// Panels take part by marking their elements with data-stream or data-viewer, an index into the plan.

import { byId, html, resize, svg } from "../common/dom.js";
import { clamp, tileSetPath, total } from "../common/geometry.js";
import { bitRate, count, dotted, names, span, watts } from "../common/text.js";
import { isShort, servedUsers, tilesRate } from "../model/outcomes.js";

const COLOURS = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00"];
const MOST_REMEMBERED = 64;
const TEXTURE_SIZE = 6;
const TEXTURES = [
  () => svg("path", { d: "M-1 1l2-2M0 6l6-6M5 7l2-2", stroke: "#131a24", "stroke-opacity": 0.55, "stroke-width": 1.2 }),
  () => svg("circle", { cx: 3, cy: 3, r: 1.3, fill: "#fff", "fill-opacity": 0.85 }),
  () => svg("path", { d: "M3 0v6", stroke: "#131a24", "stroke-opacity": 0.55, "stroke-width": 1.5 }),
];
const MOVES = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1, Home: -Infinity, End: Infinity };
// The key beside the panorama has the fastest streams, and leaves the rest to the list.
const MOST_IN_KEY = 16;

/** Okabe and Ito's colour-blind-safe colours, then the same colours with textures. */
const PAINTS = [...COLOURS];
for (const texture of TEXTURES) {
  for (const fill of COLOURS) {
    const id = `texture-${PAINTS.length}`;
    const size = { width: TEXTURE_SIZE, height: TEXTURE_SIZE };
    const pattern = svg("pattern", { id, ...size, patternUnits: "userSpaceOnUse" }, svg("rect", { ...size, fill }), texture());
    byId("textures").append(pattern);
    PAINTS.push(`url(#${id})`);
  }
}

/** Names that last from one plan to the next, as stream numbers do not: a stream's users, and which of theirs it is. */
function streamKeys(plan) {
  const seen = new Map();
  return plan.streams.map(({ users }) => {
    const key = JSON.stringify(users);
    seen.set(key, (seen.get(key) ?? 0) + 1);
    return key + seen.get(key);
  });
}

const fastestFirst = ({ streams }) => [...streams.keys()].sort((a, b) => streams[b].rate_bps - streams[a].rate_bps);

export class Palette {
  /** Each stream's place in PAINTS, the most recently seen last. Those that have gone are remembered for a while. */
  #places = new Map();

  /** A stream keeps its paint, and has it again if it comes back. New ones take the plainest free paint, largest first. */
  paints(plan) {
    const keys = streamKeys(plan);
    const room = Math.max(keys.length, COLOURS.length);
    const places = new Map();
    const taken = new Set();
    for (const [key, place] of [...this.#places].reverse()) {
      if (!keys.includes(key) || place >= room || taken.has(place)) continue;
      places.set(key, place);
      taken.add(place);
    }
    let free = 0;
    for (const key of fastestFirst(plan)
      .map((stream) => keys[stream])
      .filter((key) => !places.has(key))) {
      while (taken.has(free)) free++;
      places.set(key, free++);
    }
    const gone = [...this.#places].filter(([key]) => !places.has(key)).slice(-MOST_REMEMBERED);
    this.#places = new Map([...gone, ...places]);
    return keys.map((key) => PAINTS[places.get(key) % PAINTS.length]);
  }
}

let view = null;
let keys = [];
let pointed = null;
/** The {key, users} of the stream that was picked. */
let pin = null;

/** The streams in the light, or null when all are. */
function litStreams({ streams, viewer }) {
  if (viewer === undefined) return streams?.length ? new Set(streams) : null;
  const { id } = view.plan.users[viewer];
  return new Set([...keys.keys()].filter((stream) => view.plan.streams[stream].users.includes(id)));
}

/** The picked stream or, in a plan that lacks it, the one whose users are most like its own. So the light never goes out. */
function pinnedStream() {
  if (!pin) return -1;
  if (keys.includes(pin.key)) return keys.indexOf(pin.key);
  const likeness = view.plan.streams.map(({ users }) => {
    const shared = users.filter((id) => pin.users.includes(id)).length;
    return shared / (users.length + pin.users.length - shared);
  });
  return likeness.indexOf(Math.max(...likeness));
}

export function shine() {
  if (!view) return;
  const pinned = pinnedStream();
  // Streams are numbered anew in each plan, so one that is merely under the pointer gives way to the picked one in Play.
  const yields = pin && pointed?.streams && byId("main").classList.contains("playing");
  const target = (!yields && pointed) || { streams: pinned < 0 ? [] : [pinned] };
  const streams = litStreams(target);
  const listeners = new Set([...(streams ?? [])].flatMap((stream) => view.plan.streams[stream]?.users ?? []));
  for (const node of document.querySelectorAll("[data-stream]")) {
    const stream = Number(node.dataset.stream);
    node.classList.toggle("dim", streams !== null && !streams.has(stream));
    if (node.matches("button")) node.setAttribute("aria-pressed", stream === pinned);
  }
  for (const node of document.querySelectorAll("[data-viewer]")) {
    const viewer = Number(node.dataset.viewer);
    const lit = target.viewer === undefined ? listeners.has(view.plan.users[viewer].id) : viewer === target.viewer;
    node.classList.toggle("lit", lit);
    if (node.matches("g")) node.classList.toggle("dim", streams !== null && !lit);
  }
  const tiles = view.plan.users[target.viewer]?.tiles ?? [];
  byId("tile-set").setAttribute("d", tileSetPath(tiles, view.scenario.video));
}

/** Light `{streams}` or `{viewer}` for as long as it is pointed at. Null ends that. */
export function pointAt(target) {
  pointed = target;
  shine();
}

/** Make hovering over `node`, or reaching it by keyboard, point at `target`. */
export function pointsAt(node, target) {
  node.addEventListener("pointerenter", () => pointAt(target));
  node.addEventListener("focusin", (event) => event.target.matches(":focus-visible") && pointAt(target));
  for (const type of ["pointerleave", "focusout"]) node.addEventListener(type, () => pointed === target && pointAt(null));
  return node;
}

/** Keep a stream lit through later plans, or let it go. */
function togglePin(stream) {
  if (!view) return;
  pin = pinnedStream() === stream ? null : { key: keys[stream], users: view.plan.streams[stream].users };
  shine();
}

export function clearSpotlight() {
  view = null;
  pointed = null;
  pin = null;
}

document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  pin = null;
  pointAt(null);
});

const list = byId("streams");

const audience = (users, plan) => (users.length > 3 && users.length === plan.users.length ? "all" : names(users));

const swatch = () => svg("svg", { "aria-hidden": true }, svg("rect", { width: "100%", height: "100%" }));

/** The keyboard reaches the same streams in the list, so the key has no stops of its own. */
function buildChip(stream) {
  const chip = html("button", { type: "button", class: "chip", tabindex: -1, "data-stream": stream }, swatch(), html("span"));
  chip.addEventListener("click", () => togglePin(stream));
  return pointsAt(chip, { streams: [stream] });
}

function drawChip(chip, stream, { plan, schedule, paints }, inKey) {
  const { users, background } = plan.streams[stream];
  chip.hidden = !inKey;
  chip.classList.toggle("short", Boolean(schedule) && isShort(schedule.streams[stream]));
  chip.querySelector("rect").setAttribute("fill", paints[stream]);
  chip.lastElementChild.textContent = audience(users, plan) + (background ? " (bg)" : "");
  chip.title = `Stream ${stream}, to ${users.join(", ")}${background ? ", with the background" : ""}`;
}

function buildEntry(stream) {
  const entry = html(
    "button",
    { type: "button", class: "stream", tabindex: stream === 0 ? 0 : -1, "data-stream": stream },
    swatch(),
    html("span", { class: "name" }),
    html("span", { class: "hint" }),
  );
  entry.addEventListener("click", () => togglePin(stream));
  // The list is one stop for Tab, however long it is. Arrow keys move within it.
  entry.addEventListener("keydown", (event) => {
    if (!(event.key in MOVES) || event.altKey || event.metaKey) return;
    event.preventDefault();
    list.children[clamp(stream + MOVES[event.key], 0, list.children.length - 1)].focus();
  });
  return pointsAt(entry, { streams: [stream] });
}

/** A stream's MCS index, or under NR the range of its blocks'. */
function indices(stream, schedule) {
  const blocks = (schedule.blocks ?? []).filter((block) => block.stream === stream);
  const all = [schedule.streams[stream].mcs, ...blocks.map(({ mcs }) => mcs)].filter((mcs) => typeof mcs === "number");
  return all.length > 0 && `MCS ${span(all)}`;
}

function drawEntry(entry, stream, { plan, schedule, paints }) {
  const { users, background, rate_bps: rate } = plan.streams[stream];
  const sent = schedule?.streams[stream];
  const short = Boolean(sent) && isShort(sent);
  const facts = [
    short ? `${Math.floor((100 * sent.delivered_bps) / rate)}% of ${bitRate(rate)}` : bitRate(rate),
    sent && watts(sent.power_w),
    sent && indices(stream, schedule),
    background && (plan.messages.some((message) => message.stream === stream) ? "with background" : "background only"),
  ];
  entry.querySelector("rect").setAttribute("fill", paints[stream]);
  entry.querySelector(".name").textContent = `${stream} → ${audience(users, plan)}`;
  entry.querySelector(".hint").textContent = dotted(facts);
  entry.title = `Stream ${stream}, to ${users.join(", ")}`;
  entry.classList.toggle("short", short);
}

function summary({ scenario: { video }, plan, schedule }) {
  if (plan.streams.length === 0) return "There are none: nobody is looking at any tile.";
  const served = servedUsers({ plan, schedule });
  const sentBps = total((schedule ?? plan).streams.map((stream) => Math.min(stream.rate_bps, stream.delivered_bps ?? Infinity)));
  const playedBps = total(served.map((user) => tilesRate(video, user.quality, user.tiles) + (video.background_bps ?? 0)));
  const whom = served.length > 0 ? `for ${count(served.length, "viewer")} playing ${bitRate(playedBps)}` : "and no viewer plays";
  return `${count(plan.streams.length, "stream")} carrying ${bitRate(sentBps)}, ${whom}.`;
}

export function drawStreams(next) {
  view = next;
  keys = streamKeys(view.plan);
  const hadFocus = list.contains(document.activeElement);
  const key = byId("colour-key");
  const inKey = fastestFirst(view.plan).slice(0, MOST_IN_KEY);
  // In Play the key only grows, or each plan with more or fewer streams would move the page.
  key.style.minHeight = byId("main").classList.contains("playing") ? `${key.offsetHeight}px` : "";
  key.dataset.more = keys.length > MOST_IN_KEY ? `and ${keys.length - MOST_IN_KEY} more, under Streams` : "";
  resize(list, keys.length, buildEntry).forEach((entry, stream) => drawEntry(entry, stream, view));
  resize(key, keys.length, buildChip).forEach((chip, stream) => drawChip(chip, stream, view, inKey.includes(stream)));
  if (hadFocus && !list.contains(document.activeElement)) list.lastElementChild?.focus();
  byId("streams-summary").textContent = summary(view);
  shine();
}
