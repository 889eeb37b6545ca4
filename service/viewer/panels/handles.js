// Viewers on the panorama: an outline and a handle each, moved by pointer, by keyboard or by Play.
// A handle that would cover another stands aside, on a leader line. Where the picture has no room for them all,
// they wait in a rack below it, and the one that is picked comes onto the picture.

import { byId, html, setAttributes, svg } from "../common/dom.js";
import { WIDTH, clamp, toPicture } from "../common/geometry.js";
import { nameOf } from "../common/text.js";
import { lack } from "../model/outcomes.js";
import { pointsAt } from "./streams.js";

// Pixels between the places that are tried. Finer steps sit closer, and take longer.
const STEP = 4;
// With more viewers than this, outlines are drawn thin.
const CROWD = 10;
// The part of the picture that handles may take before they go to the rack.
const MOST_COVER = 0.3;
const TURNS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const LEVEL_STEPS = { "+": 1, "=": 1, "-": -1 };
// A hidden tab gets no animation frames, and so sends no requests. On its return heads move on by at most this.
const LONGEST_STEP_S = 0.1;
// Heads wait once they have moved for this long without an answer, so that they never leave their tiles behind.
const LONGEST_LEAD_MS = 1200;

const overlap = (a, b) => Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

/** Offsets in rings of growing radius. Each ring starts at `angle`, so that a box stays on the side where it was. */
function* offsets(angle, reach) {
  yield [0, 0];
  for (let radius = STEP; radius < reach; radius += STEP) {
    const places = Math.ceil((Math.PI * radius) / STEP);
    for (let place = 0; place < places; place++) {
      const turn = angle + ((place % 2 ? 1 : -1) * Math.ceil(place / 2) * 2 * Math.PI) / places;
      yield [radius * Math.cos(turn), radius * Math.sin(turn)];
    }
  }
}

/**
 * The nearest free centre within `area` for each box {x, y, width, height, angle}. Earlier boxes have the first choice.
 * One for which no room is left stays where it is.
 */
function spread(boxes, area) {
  const placed = [];
  for (const box of boxes) {
    const moved = ([right, down]) => ({
      ...box,
      x: clamp(box.x + right, box.width / 2, area.width - box.width / 2),
      y: clamp(box.y + down, box.height / 2, area.height - box.height / 2),
    });
    let free = null;
    for (const offset of offsets(box.angle, area.width)) {
      const place = moved(offset);
      if (placed.some((other) => overlap(place, other))) continue;
      free = place;
      break;
    }
    placed.push(free ?? moved([0, 0]));
  }
  return placed;
}

const stage = byId("stage");

let copy = null;
/** For each viewer: {head, handle, outline, width, height, offset}. `offset` is from its direction to its handle, in pixels. */
let markers = [];
let area = null;
let racked = false;
let picked = null;

const onPicture = (marker) => !marker.head.looksAtNothing && (!racked || marker === picked);
const describe = ({ user, yaw, pitch }) =>
  `Viewer ${user.id}, level ${user.quality}, yaw ${Math.round(yaw)}°, pitch ${Math.round(pitch)}°`;

function makeDraggable(marker) {
  const { handle, head } = marker;
  let grip = null;
  handle.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || handle.disabled || !onPicture(marker)) return;
    handle.setPointerCapture(event.pointerId);
    grip = { x: event.clientX, y: event.clientY, yaw: head.yaw, pitch: head.pitch };
    copy.held = head;
  });
  handle.addEventListener("pointermove", (event) => {
    if (!grip) return;
    head.turnTo(
      grip.yaw + ((event.clientX - grip.x) / area.width) * 360,
      grip.pitch - ((event.clientY - grip.y) / area.height) * 180,
    );
    copy.edited();
  });
  handle.addEventListener("lostpointercapture", () => {
    grip = copy.held = null;
    placeHandles();
  });
}

function makeSteerable({ handle, head }) {
  const readOut = () => {
    byId("tile-readout").textContent = `${describe(head)}. ${byId("handle-help").textContent}`;
    byId("legend").scrollIntoView({ block: "nearest" });
  };
  handle.addEventListener("focus", () => handle.matches(":focus-visible") && readOut());
  handle.addEventListener("blur", () => (byId("tile-readout").textContent = ""));
  handle.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in TURNS) {
      head.step(...TURNS[event.key]);
      copy.edited();
    } else if (event.key in LEVEL_STEPS) {
      const levels = copy.scenario.video.tile_rates_bps.length;
      copy.setLevel(head.user, clamp(head.user.quality + LEVEL_STEPS[event.key], 1, levels));
    } else {
      return;
    }
    event.preventDefault();
    readOut();
  });
}

function makePickable(marker) {
  const pick = () => {
    picked = marker;
    placeHandles();
  };
  marker.handle.addEventListener("click", pick);
  marker.handle.addEventListener("focus", () => marker.handle.matches(":focus-visible") && pick());
}

function buildMarker(head, viewer, movable) {
  const attributes = {
    type: "button",
    class: "handle",
    title: head.user.id,
    "aria-describedby": "handle-help",
    "data-viewer": viewer,
  };
  const handle = pointsAt(html("button", attributes, html("span", {}, nameOf(head.user.id))), { viewer });
  handle.disabled = !movable;
  const parts = [...["halo", "line", "leader"].map((name) => svg("path", { class: name })), svg("path", { class: "dot" })];
  const marker = { head, handle, outline: svg("g", { "data-viewer": viewer }, ...parts), offset: [0, 0] };
  makeDraggable(marker);
  makePickable(marker);
  makeSteerable(marker);
  return marker;
}

export function buildHandles(next, movable) {
  copy = next;
  picked = null;
  area = null;
  markers = copy.heads.map((head, viewer) => buildMarker(head, viewer, movable));
  // A seat keeps a handle's place in the rack while it is away.
  const seat = ({ head, handle }) => Object.assign(html("span", { class: "seat" }, handle), { hidden: head.looksAtNothing });
  byId("handles").replaceChildren(...markers.map(seat));
  byId("outlines").replaceChildren(...markers.map(({ outline }) => outline));
  stage.classList.toggle("crowded", markers.length > CROWD);
}

/** Read the sizes of the picture and the handles, which change only with the screen. False while the page is hidden. */
function measure() {
  const { width, height } = byId("panorama").getBoundingClientRect();
  if (width === 0) return false;
  area = { width, height };
  for (const marker of markers)
    Object.assign(marker, { width: marker.handle.offsetWidth + 1, height: marker.handle.offsetHeight + 1 });
  for (const marker of markers) marker.handle.parentNode.style.width = `${marker.width}px`;
  racked = markers.reduce((sum, marker) => sum + marker.width * marker.height, 0) > MOST_COVER * width * height;
  stage.classList.toggle("racked", racked);
  return true;
}

export function placeHandles() {
  if (!area && !measure()) return;
  const scale = area.width / WIDTH;
  // The handle being dragged goes first and keeps its offset, so that it stays under the pointer.
  const held = (marker) => marker.head === copy.held;
  const shown = markers.filter(onPicture).sort((a, b) => held(b) - held(a));
  const homes = shown.map(({ head }) => toPicture(head).map((length) => length * scale));
  const boxes = shown.map((marker, index) => {
    const [right, down] = marker.offset;
    const [x, y] = homes[index];
    return {
      x: x + held(marker) * right,
      y: y + held(marker) * down,
      width: marker.width,
      height: marker.height,
      angle: Math.atan2(down, right),
    };
  });
  spread(boxes, area).forEach(({ x, y }, index) => {
    if (!held(shown[index])) shown[index].offset = [x - homes[index][0], y - homes[index][1]];
    shown[index].place = [x / scale, y / scale];
    Object.assign(shown[index].handle.style, { left: `${x}px`, top: `${y}px` });
  });
  markers.forEach(drawMarker);
}

function drawMarker(marker) {
  const { head, handle, outline } = marker;
  const [halo, line, leader, dot] = outline.children;
  const home = toPicture(head);
  const edge = head.outline();
  handle.classList.toggle("placed", onPicture(marker));
  outline.classList.toggle("picked", marker === picked);
  handle.setAttribute("aria-label", describe(head));
  for (const path of [halo, line]) path.setAttribute("d", edge);
  setAttributes(leader, { d: onPicture(marker) ? `M${home}L${marker.place}` : "" });
  setAttributes(dot, { d: head.looksAtNothing ? "" : `M${home}h0` });
}

/** Where handles cover the picture, in its own units. */
export const handlePlaces = () => markers.filter((marker) => onPicture(marker) && marker.place).map(({ place }) => place);

/** Mark the viewers who do not get their bits. */
export function markHandles(view) {
  placeHandles();
  for (const { head, handle } of markers) {
    const note = lack(head.user.id, view);
    handle.dataset.lack = note;
    handle.title = note ? `${head.user.id}: ${note}` : head.user.id;
  }
}

new ResizeObserver(() => copy && measure() && placeHandles()).observe(byId("panorama"));

let request = null;
let clockS = 0;

/** In Play heads sway at the screen's pace, and the session schedules frames as fast as it keeps up. */
export function setPlaying(session, playing) {
  session.playing = playing;
  byId("play").textContent = playing ? "Pause" : "Play";
  byId("main").classList.toggle("playing", playing);
  cancelAnimationFrame(request);
  const startMs = performance.now();
  let lastMs = null;
  const step = (nowMs) => {
    const stepS = Math.min((nowMs - (lastMs ?? nowMs)) / 1000, LONGEST_STEP_S);
    const waits = lastMs !== null && nowMs - Math.max(startMs, session.answeredMs) > LONGEST_LEAD_MS;
    lastMs = nowMs;
    request = requestAnimationFrame(step);
    if (waits && session.busy) return;
    copy.heads.forEach((head, index) => head !== copy.held && head.wander(index, clockS, clockS + stepS));
    clockS += stepS;
    copy.edited(true);
  };
  if (playing) request = requestAnimationFrame(step);
}
