// The page's copy of a scenario, its made-up channel, and the edits that can be made to the two.

import { clamp, shiftTiles, tileSetCentre, tileSetPath, viewPath, wrapYaw } from "../common/geometry.js";
import { Channel } from "./channel.js";
import { TRANSCODE_W, demoRadio } from "./demo.js";
import { layersOf } from "./outcomes.js";

const WANDER_YAW_DEG = 45;
const WANDER_PITCH_DEG = 14;
// Radians a second of the slowest head. Each further head is a little quicker, so that they meet and part.
const WANDER_RATE = 0.25;
const GOLDEN_ANGLE = 2.39996;
// These take seconds, refuse large audiences and know no layers, so a copy is planned with `fast` in their place.
const SLOW_SELECTIONS = ["exhaustive", "dc"];
// A cell may allow its own plans minutes. A page that someone waits at may not.
const LONGEST_PLAN_MS = 10_000;
// TS 38.211: the DMRS ports of one symbol, and of two, and the resource elements of an RB that a symbol takes.
const DMRS = { portsInOne: 4, ports: 12, elements: 12 };

export const mostLayers = ({ antennas, nr }) => Math.min(antennas, nr ? DMRS.ports : Infinity);

/** The radio with these choices from the menus, and with what NR then demands. */
function radioWith(base, { layers, headset, budget }) {
  const radio = structuredClone(base);
  if (budget !== undefined) radio.max_power_w = budget || undefined;
  if (layers) radio.layers = Math.min(layers, mostLayers(radio));
  if (!radio.nr) return radio;
  if (headset) radio.receive_antennas = headset;
  radio.nr.max_rank = Math.min(headset ?? radio.nr.max_rank ?? 1, layersOf(radio), 2);
  const [had, has] = [base, radio].map((each) => Math.min(Math.ceil(layersOf(each) / DMRS.portsInOne), 2));
  if (has !== had) radio.nr.dmrs_res = has * DMRS.elements;
  return radio;
}

/** A viewer's direction. Turning it rewrites that user in the copy. */
class Head {
  #video;
  #home = null;
  #pitchRange = [-90, 90];

  constructor(user, video) {
    this.user = user;
    this.#video = video;
    if (user.viewport) {
      this.turnTo(user.viewport.yaw_deg ?? 0, user.viewport.pitch_deg ?? 0);
      return;
    }
    // A list of tiles keeps its shape: it moves by whole tiles, and stops at the top and the bottom.
    const centre = tileSetCentre(user.tiles, video);
    const rows = user.tiles.map((tile) => Math.floor(tile / video.columns));
    const rowDeg = 180 / video.rows;
    this.#home = { ...centre, tiles: user.tiles };
    this.#pitchRange = [
      centre.pitch - (video.rows - 1 - Math.max(0, ...rows)) * rowDeg,
      centre.pitch + Math.min(video.rows - 1, ...rows) * rowDeg,
    ];
    Object.assign(this, centre);
  }

  get looksAtNothing() {
    return this.#home?.tiles.length === 0;
  }

  turnTo(yaw, pitch) {
    this.yaw = wrapYaw(yaw);
    this.pitch = clamp(pitch, ...this.#pitchRange);
    if (this.#home) {
      const right = Math.round(((this.yaw - this.#home.yaw) / 360) * this.#video.columns);
      const down = Math.round(((this.#home.pitch - this.pitch) / 180) * this.#video.rows);
      this.user.tiles = shiftTiles(this.#home.tiles, right, down, this.#video);
    } else {
      Object.assign(this.user.viewport, { yaw_deg: this.yaw, pitch_deg: this.pitch });
    }
  }

  /** Turn by a number of tiles' widths and heights. */
  step(right, up) {
    this.turnTo(this.yaw + (right * 360) / this.#video.columns, this.pitch + (up * 180) / this.#video.rows);
  }

  /** Sway as the `index`-th head does between two times, in seconds, about wherever it was put. */
  wander(index, from, to) {
    const rate = WANDER_RATE * (1 + (index % 7) / 7);
    const sway = (speed) => Math.sin(speed * to + index * GOLDEN_ANGLE) - Math.sin(speed * from + index * GOLDEN_ANGLE);
    this.turnTo(this.yaw + WANDER_YAW_DEG * sway(rate), this.pitch + WANDER_PITCH_DEG * sway(1.7 * rate));
  }

  outline() {
    return this.#home ? tileSetPath(this.user.tiles, this.#video) : viewPath(this.user.viewport);
  }
}

/** It sends "edit" whenever it changes, with `byPlay` if no one asked for that change. */
export class Copy extends EventTarget {
  changed = false;
  /** The head being dragged, which Play leaves alone. */
  held = null;
  #source;
  #original;
  #choices = {};

  constructor(source) {
    super();
    const { scenario, plan, correlation = 0 } = (this.#source = source);
    this.#original = new Map(scenario.users.map((user) => [user.id, user]));
    this.scenario = structuredClone(scenario);
    this.heads = this.scenario.users.map((user) => new Head(user, scenario.video));
    this.correlation = correlation;
    // A cell's path loss may be in its samples, and not in its users' `gain`.
    this.gains = plan?.planned_gains ?? scenario.users.map((user) => user.gain ?? 1);
    this.channel = new Channel(scenario, this.gains, correlation);
    const selection = (this.scenario.selection ??= {});
    if (SLOW_SELECTIONS.includes(selection.method)) selection.method = "fast";
    if (selection.time_limit_ms > LONGEST_PLAN_MS) selection.time_limit_ms = LONGEST_PLAN_MS;
  }

  /** The scenario as it is now. It brings the page's samples where the service's draws or the cell's own would not fit. */
  snapshot() {
    const scenario = structuredClone(this.scenario);
    const misfit = scenario.selection.csi && scenario.radio.receive_antennas !== this.#source.scenario.radio.receive_antennas;
    if (this.correlation > 0 || misfit) Object.assign(scenario.selection, this.channel.samples());
    return scenario;
  }

  /** Take a choice from one of the radio's menus. */
  choose(menu, value) {
    const choices = Object.assign(this.#choices, { [menu]: value });
    const { scenario, plan } = this.#source;
    const radio = radioWith(plan ? scenario.radio : demoRadio(choices), choices);
    const objective = radio.nr && radio.max_power_w ? (choices.objective ?? scenario.objective) : "radiated";
    Object.assign(this.scenario, { radio, objective });
    this.correlation = choices.correlation ?? this.correlation;
    if (["air", "antennas", "headset", "correlation"].includes(menu)) {
      this.channel = new Channel(this.scenario, this.gains, this.correlation);
    }
    this.edited();
  }

  setLevel(user, level) {
    const { quality, min_quality: lowest } = this.#original.get(user.id);
    user.quality = level;
    user.min_quality = (lowest ?? quality) < quality ? Math.min(lowest, level) : level;
    this.edited();
  }

  setTranscoding(user, able) {
    const others = [this.#original.get(user.id), ...this.#original.values()];
    user.transcode_w = able
      ? (others.find((other) => typeof other.transcode_w === "number")?.transcode_w ?? TRANSCODE_W)
      : undefined;
    this.edited();
  }

  edited(byPlay = false) {
    this.changed = true;
    this.dispatchEvent(Object.assign(new Event("edit"), { byPlay }));
  }
}
