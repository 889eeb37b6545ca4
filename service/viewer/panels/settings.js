// The menus of the radio, and the table of each viewer's wanted, sent and played level.

import { byId, html, setOptions, setText } from "../common/dom.js";
import { count, joined, nameOf, quantity, span, watts } from "../common/text.js";
import { canDraw, takesLayers } from "../model/channel.js";
import { mostLayers } from "../model/copy.js";
import { COSTS, lack, layersOf, recipients, slotsOf } from "../model/outcomes.js";
import { pointsAt } from "./streams.js";

// Budgets are offered in steps of 1, 2 and 5, over these powers of ten about the cell's own, or what its plan needs.
const BUDGET_DECADES = [1, 0, -1, -2, -3, -4];

/** Fill a menu with these numbers and the present one, in order. */
function offer(id, values, present, name = String) {
  const all = [...new Set([...values, present])].sort((a, b) => a - b);
  setOptions(
    byId(id),
    all.map((value) => [value, name(value)]),
    present,
  );
}

function facts({ radio, video }) {
  const band = radio.nr
    ? `NR on ${count(radio.subcarriers, "resource block")}`
    : `${count(radio.subcarriers, "subcarrier")} of ${quantity(radio.subcarrier_bandwidth_hz, "Hz")}`;
  const all = [
    band,
    count(radio.antennas, "antenna"),
    count(layersOf(radio), "layer"),
    radio.nr?.max_rank > 1 && "up to 2 in a block",
    `${count(slotsOf(radio), "slot")} a frame`,
    radio.mcs_table && `MCS table ${radio.mcs_table}`,
    radio.snr_gap_db > 0 && `an SNR gap of ${radio.snr_gap_db}\u00a0dB`,
    `${video.columns}\u00a0×\u00a0${video.rows} tiles`,
  ];
  return `${joined(all, ", ")}.`;
}

/** Offer only what the service takes with the other settings, and what a page can make up channels for. */
export function showSettings(source, { copy, ageing }) {
  const { scenario } = copy;
  const { radio, objective = "radiated" } = scenario;
  const ownW = source.scenario.radio.max_power_w ?? 0;
  const decade = Math.floor(Math.log10(ownW || source.plan.expected_power_w || 1));
  const budgets = BUDGET_DECADES.flatMap((shift) => [1, 2, 5].map((step) => Number(`${step}e${decade + shift}`)));
  const objectives = Object.entries(COSTS).filter(
    ([name]) => name === "radiated" || (radio.max_power_w && (name === "resources" || radio.consumption)),
  );
  const headsets = [1, 2, 4].filter((receive_antennas) => canDraw({ ...scenario, radio: { ...radio, receive_antennas } }));
  const layers = [1, 2, 4, 8, 12, 16].filter((each) => each <= mostLayers(radio) && takesLayers(scenario));
  setOptions(byId("air"), Object.entries({ nr: "5G NR", ideal: "Ideal code" }), radio.nr ? "nr" : "ideal");
  setOptions(
    byId("objective"),
    objectives.map(([name, { title }]) => [name, title]),
    objective,
  );
  offer("antennas", [2, 4, 8, 16, 32], radio.antennas);
  offer("headset", headsets, radio.receive_antennas ?? 1);
  offer("layers", layers, layersOf(radio));
  offer("correlation", [0, 0.5, 0.8, 0.95], copy.correlation);
  const limits = [0, ownW, ...budgets].filter((budget) => budget > 0 || objective === "radiated");
  offer("budget", limits, radio.max_power_w ?? 0, (budget) => (budget ? watts(budget) : "None"));
  offer("age", [0, 0.5, 1, 2, 3, 5, 10], ageing.age, (age) => (age ? `${age} ms` : "Fresh"));
  offer("margin", [0, 0.5, 1, 2, 3, 6], ageing.margin, (margin) => `${margin} dB`);
  for (const id of ["objective", "headset"]) byId(id).disabled = !radio.nr;
  for (const id of ["air", "antennas"]) byId(id).disabled = Boolean(source.plan);
  byId("margin").disabled = ageing.age === 0;
  setText(byId("radio-facts"), `${facts(scenario)} Fading is Rayleigh.`);
  byId("viewers")
    .querySelectorAll("select")
    .forEach((menu, viewer) => {
      // Setting a menu's value closes it in some browsers, even when nothing changes.
      const level = String(scenario.users[viewer].quality);
      if (menu.value !== level) menu.value = level;
    });
}

function buildRow(user, viewer, copy, editable) {
  const options = copy.scenario.video.tile_rates_bps.map((_, index) => html("option", {}, String(index + 1)));
  const wanted = html("select", { "aria-label": `Level wanted by ${user.id}` }, ...options);
  wanted.addEventListener("change", () => copy.setLevel(user, Number(wanted.value)));
  const transcodes = html("input", { type: "checkbox", "aria-label": `${user.id} can transcode` });
  transcodes.checked = typeof user.transcode_w === "number";
  transcodes.addEventListener("change", () => copy.setTranscoding(user, transcodes.checked));
  wanted.disabled = transcodes.disabled = !editable;
  const row = html(
    "tr",
    { "data-viewer": viewer },
    html("th", { scope: "row", title: user.id }, nameOf(user.id)),
    html("td", {}, wanted),
    html("td"),
    html("td"),
    html("td", {}, transcodes),
  );
  return pointsAt(row, { viewer });
}

export function buildLevels(copy, editable) {
  byId("viewers").replaceChildren(...copy.scenario.users.map((user, viewer) => buildRow(user, viewer, copy, editable)));
}

export function drawLevels(view) {
  const { scenario, plan } = view;
  const levels = new Map(plan.users.map(({ id }) => [id, []]));
  for (const message of plan.messages) for (const id of recipients(message, view)) levels.get(id).push(message.level);
  plan.users.forEach(({ id, quality }, viewer) => {
    const [, , sent, played] = byId("viewers").children[viewer].children;
    sent.textContent = span(levels.get(id)) || "–";
    sent.classList.toggle(
      "raised",
      levels.get(id).some((level) => level > quality),
    );
    const note = lack(id, view) || (quality < scenario.users[viewer].quality ? "lowered" : "");
    played.replaceChildren(view.schedule?.unserved.includes(id) ? "–" : String(quality), note && html("small", {}, note));
    played.classList.toggle("short", Boolean(note));
  });
}
