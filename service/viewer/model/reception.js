// What the viewers decode when a schedule, made on old CSI, is sent on the channel as it has become.
// It mirrors solvers/frame/nr/receiver.py and link.py, and the service supplies the latter's tables as `link`.

import { clamp, fromDb, total } from "../common/geometry.js";
import { unpack } from "./channel.js";
import { Resources, listening, slotsOf } from "./outcomes.js";

// What single precision may cost a codeword that just reaches its rate or its threshold.
const RATE_SLACK = 1e-5;
const SLACK_DB = 0.01;

/** aᴴb over `length` complex numbers, which start at these places in their arrays. */
function inner(a, b, length, fromA = 0, fromB = 0) {
  const sum = [0, 0];
  for (let i = 2 * fromA, j = 2 * fromB; i < 2 * (fromA + length); i += 2, j += 2) {
    sum[0] += a[i] * b[j] + a[i + 1] * b[j + 1];
    sum[1] += a[i] * b[j + 1] - a[i + 1] * b[j];
  }
  return sum;
}

/** The SINR of the first layer after a linear MMSE receiver. Each is a vector over the headset's antennas, in unit noise. */
function sinrAfterMmse([own, interferer, ...others]) {
  const length = own.length / 2;
  if (!interferer) return inner(own, own, length)[0];
  // Whiten against one interferer u: x becomes (I + uuᴴ)^(−1/2)·x.
  const root = Math.sqrt(1 + inner(interferer, interferer, length)[0]);
  const whiten = (layer) => {
    const [real, imaginary] = inner(interferer, layer, length).map((part) => part / root / (root + 1));
    return layer.map(
      (part, at) => part - real * interferer[at] - imaginary * (at % 2 ? interferer[at - 1] : -interferer[at + 1]),
    );
  };
  return sinrAfterMmse([own, ...others].map(whiten));
}

/**
 * Each codeword as each of its viewers receives it: {stream, block, id, sinrs}, with the SINRs over Γ in order of frequency.
 * Under NR a codeword is a transport block. Otherwise it is all that a stream sends in the frame.
 */
function codewords({ radio, users }, schedule, channel, evm) {
  const { antennas, subcarriers } = radio;
  const { grants } = schedule;
  const beams = unpack(grants.beamformer);
  const receivers = [...Array(radio.receive_antennas ?? 1).keys()];
  const resources = new Resources(radio, schedule);
  const listeners = schedule.streams.map((stream) => new Set(listening(stream.users, schedule)));
  return users.flatMap(({ id }, viewer) => {
    const paths = receivers.length * antennas;
    const start = (subcarrier) => (subcarrier * users.length + viewer) * paths;
    const energies = Array.from({ length: subcarriers }, (_, n) => inner(channel, channel, paths, start(n), start(n))[0]);
    const distortion = (evm ** 2 * total(energies)) / subcarriers / paths;
    const received = new Map();
    for (const { subcarrier, slot, rows } of resources) {
      const noiseW = radio.noise_w + distortion * total(rows.map((row) => grants.tx_power_w[row]));
      const heard = (row) =>
        receivers
          .flatMap((receiver) => inner(channel, beams, antennas, start(subcarrier) + receiver * antennas, row * antennas))
          .map((part) => part * Math.sqrt(grants.tx_power_w[row] / noiseW));
      for (const row of rows.filter((each) => listeners[grants.stream[each]].has(id))) {
        const stream = grants.stream[row];
        const block = resources.blockOf(stream, slot);
        if (!received.has(block ?? stream)) received.set(block ?? stream, { stream, block, id, sinrs: [] });
        const sinr = sinrAfterMmse([row, ...rows.filter((other) => other !== row)].map(heard));
        received.get(block ?? stream).sinrs.push(sinr / fromDb(radio.snr_gap_db ?? 0));
      }
    }
    return [...received.values()];
  });
}

/** A table's value at a place that may lie between its entries. */
function interpolate(table, place) {
  const below = clamp(Math.floor(place), 0, table.length - 2);
  return table[below] + clamp(place - below, 0, 1) * (table[below + 1] - table[below]);
}

/** Whether every code block's mean mutual information reaches that at the threshold of the block's index and size (MIESM). */
function reachesThreshold({ rank, mcs }, sinrs, link) {
  const [firstDb, secondDb] = link.grid_db;
  const bitsAt = (db) => interpolate(link.information[link.modulation_order[mcs]], (db - firstDb) / (secondDb - firstDb));
  const [parts, thresholdDb] = [link.code_blocks, link.threshold_db].map((table) => table[rank - 1][sinrs.length / rank][mcs]);
  // NR maps frequency first, so a code block takes the next run of entries, and starts again when a symbol is full.
  const sums = [0];
  for (const sinr of sinrs) sums.push(sums.at(-1) + bitsAt(10 * Math.log10(sinr)));
  const upTo = (place) => Math.floor(place / sinrs.length) * sums.at(-1) + interpolate(sums, place % sinrs.length);
  const run = ((link.data_res / 12) * sinrs.length) / parts;
  const means = Array.from({ length: parts }, (_, part) => (upTo((part + 1) * run) - upTo(part * run)) / run);
  return Math.min(...means) >= bitsAt(thresholdDb - SLACK_DB);
}

/** `lost` are the codewords that a viewer cannot count on, out of `sent`, and `failed` the served viewers who have one. */
export function receive({ scenario, schedule }, channel, link) {
  const { radio } = scenario;
  const sent = codewords(scenario, schedule, channel, link?.evm ?? 0);
  const lost = sent.filter(({ stream, block, sinrs }) => {
    if (block) return !reachesThreshold(block, sinrs, link);
    const capacityBps = (total(sinrs.map((sinr) => Math.log2(1 + sinr))) * radio.subcarrier_bandwidth_hz) / slotsOf(radio);
    return capacityBps < schedule.streams[stream].delivered_bps * (1 - RATE_SLACK);
  });
  const failed = [...new Set(lost.map(({ id }) => id))].filter((id) => !schedule.unserved.includes(id));
  return { sent: sent.length, lost, failed };
}
