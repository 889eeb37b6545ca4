// What the frame costs and whom it fails, beside the other schemes, and with and without protection from old CSI.

import { byId, html } from "../common/dom.js";
import {
  count,
  decibels,
  dotted,
  gapPercent,
  joined,
  names,
  percent,
  quantity,
  roundedDown,
  sentence,
  times,
  watts,
} from "../common/text.js";
import { CARRIER_HZ, SPEED_MPS, errorDb, takesLayers } from "../model/channel.js";
import { COSTS, costOf, layersOf, servedUsers, servesAll, shortfall, slotsOf, troubles } from "../model/outcomes.js";
import { SCHEMES, schemeName, schemesOf } from "../model/session.js";

const LEAST_BAR_PERCENT = 0.8;
const NOTES = {
  nr: "Proportional fair is the unicast scheduler that base stations run, at full power. Broadcast sends one stream for each level.",
  layered: "Unicast is plain multi-user MIMO. Multicast on one layer shares tiles, but not resources. Tilecast may do both.",
  oneLayer: "All of these send one stream on a resource. With more layers, even unicast may need far less.",
  unequal: "At the radio’s limits they deliver different quality, so compare the levels, not the costs.",
};
// Past this gap the bound is more likely loose than the schedule poor, and "within" would say little.
const WIDE_GAP = 0.1;
const FRESH = "Real CSI is always old. Choose an age to send the schedule on the channel as it has become.";

/** A row in a list of outcomes to compare and choose from: a cost, a bar for it, and what it delivers. */
function buildChoice(list, name, choose) {
  const radio = html("input", { type: "radio", name: list.id, value: name });
  radio.addEventListener("change", () => choose(name));
  return html(
    "label",
    { class: "choice", id: `choice-${name}` },
    radio,
    html("span", { class: "name" }),
    html("span", { class: "value" }),
    html("span", { class: "track" }, html("span", { class: "bar" })),
    html("span", { class: "shortfall" }),
    html("span", { class: "hint" }, "…"),
  );
}

/** Each of the schedule's costs in words, that of the objective first, and then its sleeping slots. */
function costsOf({ scenario, schedule }) {
  const costs = [...new Set([costOf(scenario), ...Object.values(COSTS)])].filter(({ field }) => schedule[field] !== null);
  const asleep = schedule.consumed_w !== null && schedule.antennas_on.filter((antennas) => antennas === 0).length;
  return [
    ...costs.map(({ field, format, suffix }) => `${format(schedule[field])} ${suffix}`),
    asleep > 0 && `${asleep} of ${count(slotsOf(scenario.radio), "slot")} asleep`,
  ];
}

/** The cause of a refusal. What the service adds after a colon is advice on its fields. */
const causeOf = ({ problem }) => sentence((problem.errors?.[0].detail ?? problem.detail).split(": ")[0].replaceAll("`", ""));

/** Until its outcome comes, a row keeps its last figures, faded, and drops its ratio. */
function drawChoice(name, title, chosen, outcome, base, details) {
  const row = byId(`choice-${name}`);
  const write = (part, ...contents) => row.querySelector(part).replaceChildren(...contents);
  const { refusal, scenario, schedule } = outcome ?? {};
  write(".name", title);
  row.querySelector("input").checked = chosen;
  row.classList.toggle("stale", !refusal && !schedule);
  if (!refusal && !schedule) return row.querySelector(".ratio")?.replaceChildren();
  const { field, format } = costOf(scenario);
  const ratio = outcome !== base && servesAll(outcome) && servesAll(base) && schedule[field] / base.schedule[field];
  row.dataset.cost = schedule?.[field] ?? 0;
  write(
    ".value",
    html("span", { class: "ratio" }, Number.isFinite(ratio) ? times(ratio) : ""),
    refusal ? "–" : format(schedule[field]),
  );
  write(".shortfall", refusal ? "" : shortfall(outcome));
  write(".hint", refusal ? causeOf(refusal) : dotted(details(outcome)));
}

/** Rows that await an answer count too, so that the scale does not jump with every edit. */
function drawBars(list) {
  const rows = [...list.children].filter((row) => !row.hidden);
  const costs = rows.map((row) => Number(row.dataset.cost ?? 0));
  rows.forEach((row, index) => {
    const width = costs[index] && Math.max((100 * costs[index]) / Math.max(...costs), LEAST_BAR_PERCENT);
    row.querySelector(".bar").style.width = `${width}%`;
  });
}

export function buildCosts(session) {
  const fill = (list, all, choose) => list.replaceChildren(...all.map((name) => buildChoice(list, name, choose)));
  fill(byId("schemes"), Object.keys(SCHEMES), (scheme) => session.choose(scheme));
  fill(byId("protection"), ["plain", "protected"], (name) => session.setAgeing({ protected: name === "protected" }));
}

/** The verdict on a frame, and a sentence more. A bound holds for this plan's streams only, on the layers that it was given. */
function verdict(view) {
  const { scenario, plan, schedule } = view;
  const { field, format, suffix } = costOf(scenario);
  const trouble = troubles(view).join(" ");
  if (!schedule) return [trouble, `No frame is scheduled. The plan expects ${format(plan[`expected_${field}`])} ${suffix}.`];
  if (schedule.power_w === 0) return [trouble, "Nothing is sent."];
  if (trouble) return [trouble, schedule.shed.length > 0 ? `Shed: ${names(schedule.shed)}.` : ""];
  const { gap } = schedule;
  const bound = watts(roundedDown(schedule.lower_bound_w));
  if (field !== "power_w") return ["Every viewer is served.", ""];
  if (scenario.radio.nr)
    return ["Every viewer is served.", `Even an ideal code would need at least ${bound} for this plan’s streams.`];
  const rivals = layersOf(scenario.radio) > 1 ? "No linear precoder" : "With one stream on a resource, no schedule";
  const claim = gap < WIDE_GAP ? `Proven within ${gapPercent(gap)} of the least for this plan.` : "Every viewer is served.";
  return [claim, `${rivals} sends this plan’s streams for less than ${bound}.`];
}

/** What a screen reader is told of an answer. */
export const spoken = (view) => joined([`${count(view.plan.streams.length, "stream")}, ${costsOf(view)[0]}.`, ...troubles(view)]);

function warnings({ scenario, plan, schedule, scheme }, session) {
  const lines = [
    scheme !== session.scheme &&
      session.outcomes[session.scheme]?.refusal &&
      `“${schemeName(session.scheme, scenario.radio)}” has no schedule here, so the pictures show another scheme.`,
    // The plan's reason is about other channels than this frame's, and may blame another viewer.
    schedule?.reason ?? (plan.reason && `The plan: ${sentence(plan.reason)}`),
    (plan.timed_out || schedule?.timed_out) && "The search stopped at its time limit, with its best answer so far.",
    ...new Set([...(plan.warnings ?? []), ...(schedule?.warnings ?? [])]),
  ];
  return lines.filter(Boolean).map((line) => html("p", {}, line));
}

function schemeDetails(outcome) {
  const { plan } = outcome;
  const shared = plan.streams.filter(({ users }) => users.length > 1).length;
  return [
    `${count(plan.streams.length, "stream")}${shared ? `, ${shared} multicast` : ""}`,
    ...costsOf(outcome).slice(1, 3),
    plan.transcoding_power_w > 0 && outcome.schedule.status === "ok" && `+${watts(plan.transcoding_power_w)} to transcode`,
  ];
}

/** The names are those of the answers on show, which may be a step behind the copy. */
function drawSchemes({ outcomes, copy, scheme: chosen }, { radio }) {
  const offered = schemesOf({ radio, grouping: copy.scenario.grouping });
  for (const scheme of Object.keys(SCHEMES)) {
    byId(`choice-${scheme}`).hidden = !offered.includes(scheme);
    drawChoice(scheme, schemeName(scheme, radio), scheme === chosen, outcomes[scheme], outcomes.merged, schemeDetails);
  }
  drawBars(byId("schemes"));
  const unequal = Object.values(outcomes).some((outcome) => outcome.schedule && !servesAll(outcome));
  byId("schemes-note").textContent = NOTES[unequal ? "unequal" : radio.nr ? "nr" : layersOf(radio) > 1 ? "layered" : "oneLayer"];
}

function receptionDetails(outcome) {
  const { scenario, reception } = outcome;
  const { sent, lost, failed } = reception;
  return [
    `${servedUsers(outcome).length - failed.length} of ${count(scenario.users.length, "viewer")} get the whole frame`,
    scenario.radio.nr && sent > 0 && `${percent(lost.length / sent)} of blocks below their threshold`,
  ];
}

function drawProtection({ ageing, protection, copy: { scenario } }) {
  byId("protection").hidden = ageing.age === 0;
  const error = `At ${SPEED_MPS} m/s and ${quantity(CARRIER_HZ, "Hz")}, CSI of this age has an error of`;
  const remedy = takesLayers(scenario)
    ? "Protection declares that error to the scheduler, and adds the margin."
    : "With an MCS table and no NR, protection is the margin alone.";
  byId("ageing-note").textContent = ageing.age === 0 ? FRESH : `${error} ${decibels(errorDb(ageing.age))}. ${remedy}`;
  // A stored cell may declare errors and margins of its own.
  const guarded = scenario.users.some((user) => typeof user.csi_error_db === "number" || user.snr_margin_db);
  const titles = { plain: guarded ? "With the cell’s own margins" : "Unprotected", protected: "Protected" };
  for (const [name, title] of Object.entries(titles)) {
    const outcome = protection[name]?.reception || protection[name]?.refusal ? protection[name] : null;
    drawChoice(name, title, ageing.protected === (name === "protected"), outcome, protection.plain, receptionDetails);
  }
  drawBars(byId("protection"));
}

export function drawCosts(view, session) {
  const { scenario, schedule } = view;
  const { title, field, format } = costOf(scenario);
  const [claim, more] = verdict(view);
  byId("power-title").textContent = title;
  byId("power").textContent = schedule ? format(schedule[field]) : "–";
  byId("other-costs").textContent = schedule ? dotted(costsOf(view).slice(1)) : "";
  byId("proof").replaceChildren(html("strong", {}, claim), claim && more ? ` ${more}` : more);
  byId("power-card").classList.toggle("short", troubles(view).length > 0);
  byId("degraded").replaceChildren(...warnings(view, session));
  byId("degraded").hidden = byId("degraded").children.length === 0;
  drawSchemes(session, session.outcomes.merged?.scenario ?? scenario);
  drawProtection(session);
}
