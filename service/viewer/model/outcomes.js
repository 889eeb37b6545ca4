// What an outcome, {scenario, plan, schedule, reception}, costs and gives its viewers, and where its grants lie.

import { total } from "../common/geometry.js";
import { count, percent, watts } from "../common/text.js";

// The API promises rates to this relative error.
const RATE_TOLERANCE = 1e-6;
// TS 38.214 table 5.1.2.2.1-1, configuration 1: the most resource blocks for which each size of group is used.
const RBG_SIZES = [
  [36, 2],
  [72, 4],
  [144, 8],
  [Infinity, 16],
];

/** For each objective, the schedule's field that it minimises, and the words for that. */
export const COSTS = {
  consumed: { field: "consumed_w", title: "Power at the wall", format: watts, suffix: "at the wall" },
  resources: { field: "occupancy", title: "Share of the carrier", format: percent, suffix: "of the carrier" },
  radiated: { field: "power_w", title: "Radiated power", format: watts, suffix: "radiated" },
};

export const costOf = (scenario) => COSTS[scenario.objective ?? "radiated"];

/** A video's rates are either one for each level or a table [level][tile]. */
export const hasTable = (video) => Array.isArray(video.tile_rates_bps[0]);

export function tileRate(video, level, tile) {
  const rates = video.tile_rates_bps[level - 1];
  return hasTable(video) ? rates[tile] : rates;
}

export const tilesRate = (video, level, tiles) => total(tiles.map((tile) => tileRate(video, level, tile)));

export const isShort = (stream) => stream.delivered_bps < stream.rate_bps * (1 - RATE_TOLERANCE);

/** Those of `users` whom the blocks of the frame must reach. */
export const listening = (users, schedule) =>
  users.filter((id) => !schedule.shed.includes(id) && !schedule.unreachable.includes(id));

/** Those of a message's users who get all of it in this frame. Without a frame, it is as the plan has it. */
export function recipients({ stream, users }, { schedule }) {
  if (!schedule) return users;
  return isShort(schedule.streams[stream]) ? [] : listening(users, schedule);
}

export const servedUsers = ({ plan, schedule }) => plan.users.filter(({ id }) => !schedule?.unserved.includes(id));

function loweredUsers(outcome) {
  const wanted = new Map(outcome.scenario.users.map((user) => [user.id, user.quality]));
  return servedUsers(outcome).filter((user) => user.quality < wanted.get(user.id));
}

/** In a word, why a viewer cannot count on all its bits in this frame. Empty if it can. */
export function lack(id, { scenario, schedule, reception }) {
  const list = ["unreachable", "shed", "unserved"].find((name) => schedule?.[name].includes(id));
  if (list || !reception?.failed.includes(id)) return list ?? "";
  return scenario.radio.nr ? "at risk" : "loses bits";
}

/** A sentence for each way in which the viewers get less than they want. */
export function troubles(outcome) {
  const { scenario, plan, schedule, reception } = outcome;
  const some = (users, sentenceOf) => users?.length > 0 && sentenceOf(`${users.length} of ${count(plan.users.length, "viewer")}`);
  return [
    some(schedule?.unserved, (who) => `Overloaded: ${who} not served.`),
    some(loweredUsers(outcome), (who) => `Quality is lowered for ${who}.`),
    some(reception?.failed, (who) => (scenario.radio.nr ? `Old CSI puts ${who} at risk.` : `Old CSI loses bits for ${who}.`)),
  ].filter(Boolean);
}

/** Costs compare only where each buys the same thing: every viewer's wanted level, in full. */
export const servesAll = (outcome) => outcome?.schedule?.status === "ok" && loweredUsers(outcome).length === 0;

/** What a cost buys where it falls short: how many viewers are served, and at what level. */
export function shortfall(outcome) {
  if (servesAll(outcome)) return "";
  const levels = servedUsers(outcome).map((user) => user.quality);
  if (levels.length === 0) return "No viewer is served";
  return `${levels.length} of ${outcome.plan.users.length} served, at mean level ${(total(levels) / levels.length).toFixed(1)}`;
}

export const slotsOf = (radio) => radio.slots ?? 1;
export const layersOf = (radio) => radio.layers ?? 1;

/** The subcarriers that are granted together. */
export const groupSize = ({ nr, subcarriers }) => (nr ? (nr.rbg_size ?? RBG_SIZES.find(([most]) => subcarriers <= most)[1]) : 1);

/** Which of a schedule's grants are on each resource, a resource being one subcarrier in one slot. */
export class Resources {
  #rows = new Map();
  #blocks = new Map();
  #slots;

  /** Without a schedule every resource is idle. */
  constructor(radio, schedule) {
    this.#slots = slotsOf(radio);
    const grants = schedule?.grants;
    grants?.subcarrier.forEach((first, row) => {
      const end = grants.slot[row] + Math.round(grants.share[row] * this.#slots);
      for (let subcarrier = first; subcarrier < first + grants.width[row]; subcarrier++) {
        for (let slot = grants.slot[row]; slot < end; slot++) {
          const key = subcarrier * this.#slots + slot;
          if (!this.#rows.has(key)) this.#rows.set(key, []);
          this.#rows.get(key).push(row);
        }
      }
    });
    for (const rows of this.#rows.values())
      rows.sort((a, b) => grants.stream[a] - grants.stream[b] || grants.layer[a] - grants.layer[b]);
    for (const block of schedule?.blocks ?? []) this.#blocks.set(block.stream * this.#slots + block.slot, block);
  }

  /** The rows of `grants` that share a resource, in order of stream and layer. */
  rowsAt(subcarrier, slot) {
    return this.#rows.get(subcarrier * this.#slots + slot) ?? [];
  }

  /** A stream's NR transport block in a slot, if it has one. */
  blockOf(stream, slot) {
    return this.#blocks.get(stream * this.#slots + slot);
  }

  /** Every resource in use, as {subcarrier, slot, rows}. */
  *[Symbol.iterator]() {
    for (const [key, rows] of this.#rows) yield { subcarrier: Math.floor(key / this.#slots), slot: key % this.#slots, rows };
  }
}
