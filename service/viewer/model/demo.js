// The scenario that the page opens on: eight headsets in an NR cell. Its video and gains are made up, but plausible.

import { fromDb, total } from "../common/geometry.js";

// What a headset spends to lower one tile by one level.
export const TRANSCODE_W = 2e-5;
// Between any two viewers' channels. They sit in one room, and so share many of their paths.
const CORRELATION = 0.5;

const COLUMNS = 24;
const ROWS = 12;
const MEAN_TILE_RATES_BPS = [50e3, 100e3, 170e3, 260e3, 380e3];
// Where the picture has detail and motion: yaw and pitch in degrees, and how far it spreads.
const ACTION = [
  [-120, 0, 35],
  [0, 5, 40],
  [125, -5, 30],
];

const viewer = (id, quality, yaw_deg, pitch_deg, pathLossDb) => ({
  id,
  quality,
  min_quality: 1,
  viewport: { yaw_deg, pitch_deg, width_deg: 80, height_deg: 75, margin_deg: 5 },
  gain: fromDb(-pathLossDb),
  transcode_w: TRANSCODE_W,
});

/** Each tile's size over the mean. As in a real encoding, the sky is cheap and the action is dear. */
function tileWeights() {
  const weights = Array.from({ length: COLUMNS * ROWS }, (_, tile) => {
    const yaw = (((tile % COLUMNS) + 0.5) * 360) / COLUMNS - 180;
    const pitch = 90 - ((Math.floor(tile / COLUMNS) + 0.5) * 180) / ROWS;
    const action = ACTION.reduce((sum, [x, y, reach]) => sum + Math.exp(-((Math.hypot(yaw - x, pitch - y) / reach) ** 2)), 0);
    return (pitch > 30 ? 0.15 : 0.3) + 0.5 * Math.cos((pitch * Math.PI) / 180) ** 2 + 1.5 * action;
  });
  const mean = total(weights) / weights.length;
  return weights.map((weight) => weight / mean);
}

/** With NR, what `tilecast.carrier` makes of 20 MHz at 30 kHz, 5 ms of DDDDDDDSUU and the energy model "tr38864-cat1". */
export function demoRadio({ air = "nr", antennas = 8 }) {
  const radio = { antennas, layers: Math.min(antennas, 4), subcarriers: 51, noise_w: 7.2241e-15, max_power_w: 10 };
  // A code 3 dB from capacity. One "subcarrier" is a resource block: 12 × 30 kHz, less the cyclic prefix and 14% overhead.
  if (air === "ideal") return { ...radio, subcarrier_bandwidth_hz: 288960, snr_gap_db: 3 };
  // A quarter and a half of the array, each with both polarisations.
  const sets = [antennas / 8, antennas / 4]
    .filter(Number.isInteger)
    .map((width) => [...Array(antennas).keys()].filter((antenna) => antenna % (antennas / 2) < width));
  return {
    ...radio,
    slots: 7,
    receive_antennas: 2,
    mcs_table: "qam256",
    convention: "hermitian",
    nr: { frame_ms: 5, symbols: 13, dmrs_res: 12, rbg_size: 4, prg_size: 4, blocks_per_slot: 4, max_rank: 2 },
    consumption: { sleep_w: 55, antenna_w: 90 / antennas, efficiency: radio.max_power_w / 135, antenna_sets: sets },
  };
}

/** The demo as a source, like a stored cell but with no plan. */
export function demoSource() {
  const weights = tileWeights();
  const scenario = {
    radio: demoRadio({}),
    objective: "consumed",
    video: {
      columns: COLUMNS,
      rows: ROWS,
      tile_rates_bps: MEAN_TILE_RATES_BPS.map((rate) => weights.map((weight) => 100 * Math.round((rate * weight) / 100))),
      background_bps: 1e6,
    },
    users: [
      viewer("A", 4, -132, 10, 107),
      viewer("B", 4, -112, -8, 109),
      viewer("C", 4, -18, 2, 106),
      viewer("D", 4, 2, 14, 108),
      viewer("E", 3, 10, -10, 108),
      viewer("F", 4, 112, -6, 107),
      viewer("G", 4, 126, 8, 109),
      viewer("H", 3, 130, -10, 107),
    ],
  };
  return { scenario, correlation: CORRELATION };
}
