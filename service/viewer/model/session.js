// The answers that keep up with one copy of a scenario: for each scheme, and with and without protection from old CSI.

import { ApiError, getCell, getLinkTables, pause, planAndSchedule, scheduleCell } from "../api.js";
import { canDraw, protect } from "./channel.js";
import { layersOf } from "./outcomes.js";
import { receive } from "./reception.js";

// Enough for every scheme with and without protection.
const MOST_KEPT = 12;
// Play takes at least this long a frame, so that it can be followed and leaves the server to its real callers.
const PLAY_FRAME_MS = 250;
// After this long without an answer, the page says so.
const LATE_MS = 3000;

/** The ways of serving one audience that the page compares, with the layers and frame method of those that have their own. */
export const SCHEMES = {
  merged: { name: "Tilecast", grouping: "merged" },
  rival: { name: "Proportional fair", grouping: "unicast", method: "proportional_fair" },
  unicast: { name: "Unicast", grouping: "unicast" },
  broadcast: { name: "Broadcast", grouping: "broadcast" },
  single: { name: "Multicast", grouping: "merged", layers: 1 },
  paper: { name: "The paper’s grouping", grouping: "paper" },
};

/** The schemes worth comparing on this cell. Its own grouping is always among them. */
export function schemesOf({ radio, grouping = "merged" }) {
  const others = radio.nr ? ["rival", "broadcast"] : ["unicast", layersOf(radio) > 1 ? "single" : "paper"];
  return [...new Set(["merged", ...others, grouping])];
}

export function schemeName(scheme, radio) {
  const { name, layers = layersOf(radio) } = SCHEMES[scheme];
  return radio.nr ? name : `${name}, ${layers > 1 ? `${layers} layers` : "one layer"}`;
}

/** What to ask the service: {scenario, method}. */
function questionOf(scenario, scheme) {
  const { grouping, layers = scenario.radio.layers, method } = SCHEMES[scheme];
  return { scenario: { ...scenario, grouping, radio: { ...scenario.radio, layers } }, method };
}

/** Samples are large, and change only with the channel, as the frame then does too. */
const keyOf = (question) => JSON.stringify(question, (name, value) => (name === "csi" ? Boolean(value) : value));
const streamsOf = ({ streams }) => JSON.stringify(streams.map(({ users, rate_bps }) => [users, rate_bps]));

/** A scenario that cannot be served, or not within the time limit, is a result. Any other error is a failure. */
const isRefusal = (error) => [422, 504].includes(error.problem?.status);

/** Events: "answer" when the outcomes change, and "status" when `busy`, `late`, `outdated` or `error` does. */
export class Session extends EventTarget {
  /** By scheme, for one scenario and one frame: {scenario, plan, schedule, reception} or {refusal}, an ApiError. */
  outcomes = {};
  /** With old CSI, the chosen scheme's outcomes as {plain, protected}. */
  protection = {};
  /** The CSI's age in ms, the protection's margin in dB, and whether the protected schedule is the one shown. */
  ageing = { age: 0, margin: 1, protected: false };
  playing = false;
  busy = false;
  late = false;
  error = null;
  /** When the outcomes last changed, by `performance.now()`. */
  answeredMs = 0;
  #ending = new AbortController();
  /** The latest answers on one frame, so that going back to a setting asks nothing again. */
  #kept = { frame: null, answers: new Map() };
  /** The stored cell and the key of its question, for as long as the service may still have its plan. */
  #stored = null;
  #link = {};
  /** Changes are counted: all so far, those up to the last that someone made, and those that the outcomes take in. */
  #changes = 0;
  #edits = 0;
  #answered = 0;

  /** `source` is what the copy was made from. */
  constructor(copy, source) {
    super();
    this.copy = copy;
    this.scheme = copy.scenario.grouping ?? "merged";
    /** False for a cell whose channels are too large for a page. Only its stored plan is then shown. */
    this.live = canDraw(copy.scenario);
    if (source.plan) {
      this.outcomes = { [this.scheme]: source };
      this.#stored = { ...source, key: keyOf(questionOf(copy.snapshot(), this.scheme)) };
    }
    copy.addEventListener("edit", ({ byPlay }) => {
      this.#stored = null;
      if (!schemesOf(copy.scenario).includes(this.scheme)) this.scheme = "merged";
      this.refresh(!byPlay);
    });
  }

  /** Whether an edit has overtaken the outcomes. Play's own steps do so only once the next answer is late or has failed. */
  get outdated() {
    return this.#answered < (this.late || this.error ? this.#changes : this.#edits);
  }

  choose(scheme) {
    this.scheme = scheme;
    this.refresh(true);
  }

  setAgeing(fields) {
    this.ageing = { ...this.ageing, ...fields };
    this.refresh(true);
  }

  close() {
    this.playing = false;
    this.#ending.abort();
  }

  /** Bring the answers up to date. One request is under way at a time, and only the latest state is asked about. */
  async refresh(isEdit = false) {
    this.#changes += 1;
    if (isEdit) this.#edits = this.#changes;
    if (this.busy || !this.live) return this.#setStatus({});
    this.#setStatus({ busy: true });
    try {
      // Edits that are made together are asked about together.
      await null;
      for (let asked = 0; asked < this.#changes;) {
        asked = this.#changes;
        if (this.playing) this.copy.channel.advance();
        await Promise.all([this.#askAll(asked), this.playing && pause(PLAY_FRAME_MS)]);
      }
      this.#setStatus({ busy: false, error: null });
    } catch (error) {
      this.#kept.frame = null;
      this.#setStatus({ busy: false, error });
      if (!(error instanceof ApiError) && !this.#ending.signal.aborted) throw error;
    }
  }

  async #askAll(asked) {
    const { scheme: chosen, ageing, copy } = this;
    const plain = copy.snapshot();
    const frame = copy.channel.frame();
    const scenarios = { plain, protected: ageing.age > 0 && protect(plain, ageing) };
    const [shown, other] = scenarios.protected && ageing.protected ? ["protected", "plain"] : ["plain", "protected"];
    const outcomes = {};
    const protection = {};
    const publish = () => this.#publish(outcomes, { ...protection, [shown]: outcomes[chosen] }, asked);
    // If this scheme is refused, then the scenario itself is at fault.
    const safest = copy.changed ? "merged" : (plain.grouping ?? "merged");
    const schemes = [...new Set([chosen, safest, ...schemesOf(plain)])];
    // Each is where an outcome goes, under what name, and its question. The chosen scheme's other protection follows it.
    const steps = schemes.map((scheme) => [outcomes, scheme, questionOf(scenarios[shown], scheme)]);
    if (scenarios.protected) steps.splice(1, 0, [protection, other, questionOf(scenarios[other], chosen)]);
    if (frame !== this.#kept.frame) this.#kept = { frame, answers: new Map() };

    for (const [results, name, question] of steps) {
      // An edit shows at once, and may cut the comparison short. Otherwise in Play, a frame's answers show together.
      if (Object.values(outcomes).some(({ plan }) => plan) && !this.#kept.answers.has(keyOf(question))) {
        if (!this.playing || this.#answered < this.#edits) publish();
        if (asked < (this.playing ? this.#edits : this.#changes)) return;
      }
      const outcome = { scenario: question.scenario, ...(await this.#answer(question, frame)) };
      if (outcome.refusal && name === safest) throw outcome.refusal;
      if (outcome.schedule && ageing.age > 0 && (name === chosen || results === protection)) {
        outcome.reception = receive(outcome, frame.aged(ageing.age), await this.#linkTables(plain.radio));
      }
      results[name] = outcome;
    }
    publish();
  }

  async #answer(question, frame) {
    const key = keyOf(question);
    const { answers } = this.#kept;
    if (!answers.has(key)) answers.set(key, await this.#await(this.#ask(question, frame.request, key === this.#stored?.key)));
    if (answers.size > MOST_KEPT) answers.delete(answers.keys().next().value);
    return answers.get(key);
  }

  async #ask({ scenario, method }, request, isStored) {
    try {
      const stored = isStored && (await this.#askStored(this.#stored, request));
      return stored || (await planAndSchedule(scenario, { ...request, method }, this.#ending.signal));
    } catch (error) {
      if (!isRefusal(error)) throw error;
      return { refusal: error };
    }
  }

  /** The stored plan and its schedule, or null if the plan is gone. In another store, its number may be another plan's. */
  async #askStored({ plan, etag }, request) {
    try {
      const schedule = await scheduleCell(plan.cell, { ...request, revision: plan.revision }, this.#ending.signal);
      const now = await getCell(plan.cell, etag);
      if (!now || (now.plan.revision > plan.revision && streamsOf(schedule) === streamsOf(plan))) return { plan, schedule };
    } catch (error) {
      if (error.passing && !error.noCell) throw error;
    }
    return (this.#stored = null);
  }

  async #linkTables(radio) {
    const key = JSON.stringify(radio);
    if (radio.nr && this.#link.key !== key)
      this.#link = { key, tables: await this.#await(getLinkTables(radio, this.#ending.signal)) };
    return radio.nr && this.#link.tables;
  }

  /** Wait for a request, and keep `late` and `error` true to how it goes. */
  async #await(request) {
    const timer = setTimeout(() => this.#setStatus({ late: true }), LATE_MS);
    try {
      const answer = await request;
      this.error = null;
      return answer;
    } finally {
      clearTimeout(timer);
      this.late = false;
    }
  }

  #publish(outcomes, protection, asked) {
    Object.assign(this, { outcomes: { ...outcomes }, protection, answeredMs: performance.now() });
    this.#answered = asked;
    this.#emit("answer");
    this.#emit("status");
  }

  #setStatus(fields) {
    Object.assign(this, fields);
    this.#emit("status");
  }

  #emit(type) {
    if (!this.#ending.signal.aborted) this.dispatchEvent(new Event(type));
  }
}
