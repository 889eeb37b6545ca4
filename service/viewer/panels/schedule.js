// The chart of a frame's schedule, with a cursor that reads out what is sent on a resource.

import { box, byId, setAttributes, svg, whenLeft } from "../common/dom.js";
import { clamp, total } from "../common/geometry.js";
import { bitRate, count, joined, names, percent, watts } from "../common/text.js";
import { Resources, groupSize, layersOf, listening, slotsOf } from "../model/outcomes.js";
import { pointAt } from "./streams.js";

const MARGIN = { left: 52, right: 2, top: 8, bottom: 18 };
// Pixels. Narrower subcarriers are drawn without a gap, and weaker grants still show.
const ROOM_FOR_A_GAP = 5;
const LEAST_HEIGHT = 2;
// Pixels: the gap between slots where they are wide enough, and the room that a block's MCS needs, upright or on its side.
const SLOT_GAP = 8;
const LABEL = { long: 14, short: 7 };
/** Each key's move, as [across, up]. Up is by groups of subcarriers, and across by slots where the chart has them. */
const MOVES = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowDown: [0, -1],
  ArrowUp: [0, 1],
  PageDown: [0, -10],
  PageUp: [0, 10],
  Home: [-Infinity, 0],
  End: [Infinity, 0],
};

const picture = byId("grants");

let view = null;
let resources = null;
let area = null;
let chart = null;
/** {subcarrier, slot}, where the subcarrier is the first of its group, and a null slot stands for all. */
let cursor = null;

function plotArea() {
  const outer = picture.getBoundingClientRect();
  const top = MARGIN.top + (view.schedule?.consumed_w ? MARGIN.bottom : 0);
  const width = Math.max(outer.width - MARGIN.left - MARGIN.right, 1);
  const height = Math.max(outer.height - top - MARGIN.bottom, 1);
  return { width, height, left: MARGIN.left, top, floor: top + height };
}

/** The least of 1, 2, 5, 10, 20… that is at least `value`. */
function roundUp(value, steps = [1, 2, 5, 10]) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * (steps.find((step) => step * decade >= value) ?? 10);
}

/** Round indices below `count`, whose places are at least `pixels` apart when each index takes `pitch`. */
function ticks(count, pitch, pixels) {
  const every = Math.max(1, roundUp(pixels / pitch));
  return Array.from({ length: Math.ceil(count / every) }, (_, tick) => tick * every);
}

const leftMark = (y, text) => svg("text", { x: area.left - 6, y: y + 4, "text-anchor": "end" }, text);

/** Marks under the plot for `count` equal columns. The first says what they are. */
function bottomMarks(count, noun) {
  const pitch = area.width / count;
  const marks = ticks(count, pitch, 40)
    .map((index) => ({ index, x: area.left + (index + 0.5) * pitch }))
    .filter(({ x }) => x < area.left + area.width - 6)
    .map(({ index, x }) => svg("text", { x, y: area.floor + 14, "text-anchor": "middle" }, String(index)));
  return [leftMark(area.floor + 10, noun), ...marks];
}

/** A column for each subcarrier, in which its streams are stacked by power. It suits one slot, or one layer. */
class Bars {
  #pitch;
  #floors;
  #topW;

  constructor() {
    const { radio } = view.scenario;
    const powersW = view.schedule?.grants.tx_power_w ?? [];
    this.#pitch = area.width / radio.subcarriers;
    // For each row, the power of those stacked under it.
    this.#floors = powersW.map(() => 0);
    let peakW = 0;
    for (const { rows } of resources) {
      const stackW = rows.reduce((belowW, row) => (this.#floors[row] = belowW) + powersW[row], 0);
      peakW = Math.max(peakW, stackW);
    }
    this.#topW = peakW && roundUp(peakW, [1, 1.5, 2, 3, 4, 6, 8, 10]);
    this.hint =
      layersOf(radio) > 1
        ? "Streams in one stack share that subcarrier, each on a beam of its own. Height is power."
        : "Each subcarrier is granted to one stream at a time, with one beam for all its viewers. Height is power.";
  }

  axes() {
    const levels = (this.#topW ? [0, 0.5, 1] : [0]).flatMap((part) => {
      const y = area.floor - part * area.height;
      const line = svg("line", { x1: area.left, x2: area.left + area.width, y1: y, y2: y });
      return part ? [line, leftMark(y, watts(part * this.#topW))] : [line];
    });
    return [...levels, ...bottomMarks(view.scenario.radio.subcarriers, "Subcar.")];
  }

  shapes() {
    const { scenario, plan, schedule, paints } = view;
    const width = this.#pitch - (this.#pitch >= ROOM_FOR_A_GAP ? Math.min(2, this.#pitch / 6) : 0);
    const pixels = (powerW) => (powerW / this.#topW) * area.height || 0;
    const paths = plan.streams.map(() => "");
    schedule?.grants.subcarrier.forEach((subcarrier, row) => {
      const { stream, slot, share, tx_power_w: powersW } = schedule.grants;
      const height = Math.max(pixels(powersW[row]), LEAST_HEIGHT);
      const x = area.left + subcarrier * this.#pitch + (slot[row] / slotsOf(scenario.radio)) * width;
      paths[stream[row]] += box(x, area.floor - pixels(this.#floors[row]) - height, share[row] * width, height);
    });
    return paths.map((d, stream) => svg("path", { d, fill: paints[stream], "data-stream": stream }));
  }

  /** The {subcarrier, slot} at a point. A column is read as a whole, so its slot is null. */
  locate(x) {
    return { subcarrier: Math.floor((x - area.left) / this.#pitch), slot: null };
  }

  frame({ subcarrier }) {
    return { x: area.left + subcarrier * this.#pitch, y: area.top, width: Math.max(this.#pitch, 1), height: area.height };
  }
}

/** Slots across and subcarriers up. Streams that share a resource stand side by side, under NR in the order of their ports. */
class Grid {
  #group;
  #slotWidth;
  #rowHeight;
  #runs;
  #lanes;
  #labels;

  constructor() {
    const { radio } = view.scenario;
    this.#group = groupSize(radio);
    this.#slotWidth = area.width / slotsOf(radio);
    this.#rowHeight = area.height / radio.subcarriers;
    this.#runs = runsOf(view);
    this.#lanes = Array(slotsOf(radio)).fill(1);
    for (const { slot, lane, lanes } of this.#runs) this.#lanes[slot] = Math.max(this.#lanes[slot], lane + lanes);
    // A block may lie in several runs, of which the longest has its label.
    const longest = new Map(this.#runs.toSorted((a, b) => a.length - b.length).map((run) => [run.block, run]));
    this.#labels = [...longest.values()].filter((run) => run.block).map((run) => this.#label(run));
    const facts = [
      this.#labels.includes(null)
        ? "Transport blocks. Point at one to read its MCS."
        : "Transport blocks, labelled with their MCS.",
      layersOf(radio) > 1 && "Those side by side in a slot share its resource blocks, on ports of their own.",
      view.schedule?.consumed_w && "On top are the antennas that are on.",
      view.reception && "A crossed block is below its threshold at one of its viewers.",
    ];
    this.hint = radio.nr ? joined(facts) : "Streams side by side in a slot share that subcarrier, each on a beam of its own.";
  }

  axes() {
    const { radio } = view.scenario;
    const slots = Array.from({ length: slotsOf(radio) }, (_, slot) => {
      const { x, width } = this.#slotSpan(slot);
      return box(x, area.top, width, area.height);
    });
    const rows = ticks(radio.subcarriers, this.#rowHeight, 30).map((subcarrier) =>
      leftMark(area.floor - (subcarrier + 0.5) * this.#rowHeight, `${radio.nr ? "RB" : "SC"} ${subcarrier}`),
    );
    return [svg("path", { class: "idle", d: slots.join("") }), ...rows, ...bottomMarks(slotsOf(radio), "Slot"), ...this.#sleep()];
  }

  /** With an energy model, the antennas that are on in each slot, and a shade on the slots in which the radio sleeps. */
  #sleep() {
    if (!view.schedule?.consumed_w) return [];
    const marks = view.schedule.antennas_on.flatMap((antennas, slot) => {
      const { x, width } = this.#slotSpan(slot);
      const shade = antennas ? [] : [svg("path", { class: "asleep", d: box(x, area.top, width, area.height) })];
      if (width < LABEL.long) return shade;
      const mark = svg("text", { x: x + width / 2, y: area.top - 6, class: "antennas" }, String(antennas));
      const transform = `translate(${x + width / 2} ${area.top + area.height / 2}) rotate(-90)`;
      return antennas ? mark : [...shade, mark, svg("text", { transform, class: "asleep" }, "asleep")];
    });
    return [leftMark(area.top - 10, "Ant. on"), ...marks];
  }

  shapes() {
    const { plan, paints, reception } = view;
    const lost = new Set(reception?.lost.map(({ block }) => block).filter(Boolean));
    const paths = plan.streams.map(() => "");
    const crosses = plan.streams.map(() => "");
    for (const run of this.#runs) {
      const { x, y, width, height } = this.#box(run);
      paths[run.stream] += box(x, y, width, height);
      if (lost.has(run.block)) crosses[run.stream] += `M${x} ${y}l${width} ${height}m0 ${-height}l${-width} ${height}`;
    }
    return [
      ...paths.map((d, stream) => svg("path", { d, fill: paints[stream], "data-stream": stream })),
      ...crosses.flatMap((d, stream) => (d ? svg("path", { d, class: "lost", "data-stream": stream }) : [])),
      ...this.#labels.filter(Boolean),
    ];
  }

  locate(x, y) {
    return {
      subcarrier: Math.floor((area.floor - y) / this.#rowHeight),
      slot: Math.floor((x - area.left) / this.#slotWidth),
    };
  }

  frame({ subcarrier, slot }) {
    const end = Math.min(subcarrier + this.#group, view.scenario.radio.subcarriers);
    return {
      ...this.#slotSpan(slot),
      y: area.floor - end * this.#rowHeight,
      height: Math.max((end - subcarrier) * this.#rowHeight, 1),
    };
  }

  #slotSpan(slot) {
    return { x: area.left + slot * this.#slotWidth, width: this.#slotWidth - Math.min(SLOT_GAP, this.#slotWidth / 8) };
  }

  #box({ slot, lane, lanes, first, length }) {
    const { x, width } = this.#slotSpan(slot);
    const pitch = width / this.#lanes[slot];
    const y = area.floor - (first + length) * this.#rowHeight;
    return { x: x + lane * pitch, y, width: lanes * pitch, height: length * this.#rowHeight };
  }

  #label(run) {
    const { x, y, width, height } = this.#box(run);
    if (Math.max(width, height) < LABEL.long || Math.min(width, height) < LABEL.short) return null;
    const transform = `translate(${x + width / 2} ${y + height / 2}) rotate(${width < LABEL.long ? -90 : 0})`;
    return svg("text", { transform, "data-stream": run.stream }, String(run.block.mcs));
  }
}

/** Neighbouring subcarriers that one stream holds in one slot, as {stream, block, slot, lane, lanes, first, length}. */
function runsOf({ scenario: { radio }, schedule }) {
  const runs = [];
  for (let slot = 0; slot < slotsOf(radio); slot++) {
    const latest = [];
    for (let subcarrier = 0; subcarrier < radio.subcarriers; subcarrier++) {
      firstLayers(subcarrier, slot).forEach((row, place) => {
        const stream = schedule.grants.stream[row];
        const block = resources.blockOf(stream, slot);
        const lane = block?.dmrs_port ?? place;
        const run = latest[lane];
        if (run?.stream === stream && run.first + run.length === subcarrier) run.length += 1;
        else runs.push((latest[lane] = { stream, block, slot, lane, lanes: block?.rank ?? 1, first: subcarrier, length: 1 }));
      });
    }
  }
  return runs;
}

/** One row of `grants` for each stream on a resource. */
const firstLayers = (subcarrier, slot) =>
  resources.rowsAt(subcarrier, slot).filter((row) => view.schedule.grants.layer[row] === 0);

const needsGrid = (radio) => Boolean(radio.nr) || (layersOf(radio) > 1 && slotsOf(radio) > 1);

function within({ subcarrier, slot }) {
  const { radio } = view.scenario;
  const inside = clamp(subcarrier, 0, radio.subcarriers - 1);
  return {
    subcarrier: inside - (inside % groupSize(radio)),
    slot: needsGrid(radio) ? clamp(slot ?? 0, 0, slotsOf(radio) - 1) : null,
  };
}

function rowsAt({ subcarrier, slot }) {
  const slots = slot === null ? Array(slotsOf(view.scenario.radio)).keys() : [slot];
  return [...new Set([...slots].flatMap((each) => firstLayers(subcarrier, each)))];
}

function describeRow(row, slot) {
  const { stream: streams, share, tx_power_w: power, rate_bps: rate } = view.schedule.grants;
  const stream = streams[row];
  const sent = `stream ${stream} to ${names(listening(view.plan.streams[stream].users, view.schedule))}`;
  const block = slot !== null && resources.blockOf(stream, slot);
  if (!block) {
    const time = share[row] < 1 ? ` for ${Math.round(100 * share[row])}% of the frame` : "";
    return `${sent} at ${watts(power[row])}${time}, carrying ${bitRate(rate[row])}`;
  }
  const losers = (view.reception?.lost ?? []).filter((codeword) => codeword.block === block).map(({ id }) => id);
  const facts = [
    `port ${block.dmrs_port}`,
    block.rank > 1 && `${block.rank} layers`,
    `MCS ${block.mcs}`,
    count(block.size_bits, "bit"),
    losers.length > 0 && `below its threshold at ${names(losers)}`,
  ];
  return `${sent} (${joined(facts, ", ")})`;
}

function describe(place) {
  const { radio } = view.scenario;
  const { subcarrier, slot } = place;
  const last = Math.min(subcarrier + groupSize(radio), radio.subcarriers) - 1;
  const band = radio.nr ? `RB ${subcarrier}${last > subcarrier ? `–${last}` : ""}` : `Subcarrier ${subcarrier}`;
  const rows = rowsAt(place).map((row) => describeRow(row, slot));
  return `${band}${slot === null ? "" : `, slot ${slot}`}: ${rows.join("; ") || "idle"}.`;
}

function summary() {
  if (!view.schedule) return "No frame has been scheduled.";
  const { radio } = view.scenario;
  const { frame, solve_ms: frameMs, blocks } = view.schedule;
  const layers = [...resources].map(({ rows }) => rows.length);
  const most = layers.reduce((a, b) => Math.max(a, b), 0);
  const facts = [
    radio.nr && count(blocks.length, "transport block"),
    `${percent(layers.length / radio.subcarriers / slotsOf(radio))} of the resources in use`,
    most > 1 && `by ${(total(layers) / layers.length).toFixed(1)} layers on average and at most ${most}`,
  ];
  const took = (ms) => `${Number(ms.toPrecision(2)).toLocaleString("en")}\u00a0ms`;
  return `Frame ${frame}: ${joined(facts, ", ")}. The server took ${took(frameMs)} to schedule it, and ${took(view.plan.solve_ms)} to plan the streams.`;
}

function drawCursor() {
  const { radio } = view.scenario;
  const place = cursor ?? within({ subcarrier: 0, slot: 0 });
  setAttributes(byId("cursor"), cursor ? chart.frame(cursor) : { width: 0, height: 0 });
  setAttributes(picture, {
    "aria-valuemax": radio.subcarriers * (needsGrid(radio) ? slotsOf(radio) : 1) - 1,
    "aria-valuenow": place.subcarrier + (place.slot ?? 0) * radio.subcarriers,
    "aria-valuetext": describe(place),
  });
  byId("grant-readout").textContent = cursor ? describe(cursor) : summary();
}

function moveCursor(place) {
  if (!view) return;
  cursor = place && within(place);
  drawCursor();
  pointAt(cursor && { streams: rowsAt(cursor).map((row) => view.schedule.grants.stream[row]) });
}

export function drawSchedule(next) {
  view = next;
  const { radio } = view.scenario;
  picture.classList.toggle("grid", needsGrid(radio));
  resources = new Resources(radio, view.schedule);
  area = plotArea();
  chart = needsGrid(radio) ? new Grid() : new Bars();
  cursor &&= within(cursor);
  byId("grants-hint").textContent = chart.hint;
  byId("axes").replaceChildren(...chart.axes());
  byId("bars").replaceChildren(...chart.shapes());
  drawCursor();
}

const showReadout = () => byId("grant-readout").scrollIntoView({ block: "nearest" });

for (const type of ["pointermove", "click"]) {
  picture.addEventListener(type, (event) => {
    const { left, top } = picture.getBoundingClientRect();
    moveCursor(chart?.locate(event.clientX - left, event.clientY - top));
  });
}
whenLeft(picture, () => cursor && moveCursor(null));
picture.addEventListener("blur", () => moveCursor(null));
picture.addEventListener("keydown", (event) => {
  const move = chart && MOVES[event.key];
  if (!move || event.altKey || event.metaKey) return;
  event.preventDefault();
  // The first press of an arrow finds the first resource.
  const [across, up] = cursor || !event.key.startsWith("Arrow") ? move : [0, 0];
  const { subcarrier, slot } = cursor ?? within({ subcarrier: 0, slot: 0 });
  const step = up * groupSize(view.scenario.radio);
  moveCursor({ subcarrier: subcarrier + (slot === null ? across + step : step), slot: slot + across });
  showReadout();
});
picture.addEventListener("keyup", (event) => event.key === "Tab" && showReadout());
