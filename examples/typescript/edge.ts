// An edge scheduler's loop, on types generated from the server's own document. With `tilecast serve` running:
//
//   npm install
//   npx openapi-typescript http://127.0.0.1:8000/openapi.json --output tilecast.ts
//   npm run build && npm start -- http://127.0.0.1:8000
//
// A server with API keys needs one of them in the variable TILECAST_KEY.

import { randomUUID } from "node:crypto";
import createClient from "openapi-fetch";
import type { components, paths } from "./tilecast.js";

type Api = components["schemas"];

const RBS = 24;
const ANTENNAS = 4;
const SLOTS = 14;

const key = process.env.TILECAST_KEY;
const client = createClient<paths>({
  baseUrl: process.argv[2] ?? "http://127.0.0.1:8000",
  headers: key ? { Authorization: `Bearer ${key}` } : {},
});
const path = { cell: "typescript" };

/** A new key for each write. Send the same one again if its answer is lost. */
const write = () => ({ path, header: { "Idempotency-Key": randomUUID() } });

async function answer<T>(call: Promise<{ data?: T; error?: Api["Problem"]; response: Response }>): Promise<T> {
  const { data, error, response } = await call;
  if (!response.ok) throw new Error(`${response.status}: ${error?.detail}`);
  return data as T;
}

/** Stands in for the sounding: (RB, user, antenna) Rayleigh fading, without the path loss, flat across the carrier. */
function sound(users: number): Api["PackedTensor"] {
  const normal = () => Math.sqrt(-Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
  const oneRb = Array.from({ length: 2 * users * ANTENNAS }, normal);
  const values = Float32Array.from(Array(RBS).fill(oneRb).flat());
  return { shape: [RBS, users, ANTENNAS], dtype: "complex64", data: Buffer.from(values.buffer).toString("base64") };
}

/** For each slot, what the PHY needs of each block: its address, its DCI's fields, and weights by RB and port. */
function pdschsBySlot({ blocks, grants, streams }: Api["Schedule"]) {
  // Beams come back in the form of the CSI: here, pairs of float32.
  const bytes = Buffer.from((grants.beamformer as Api["PackedTensor"]).data, "base64");
  const beams = new Float32Array(Uint8Array.from(bytes).buffer);
  const pdsch = (block: Api["Block"]) => {
    const { group, users } = streams[block.stream];
    return {
      rnti: group === null ? `C-RNTI of ${users[0]}` : `G-RNTI ${group}`,
      rbgs: block.rbgs,
      mcs: block.mcs,
      sizeBits: block.size_bits,
      precoders: block.rows.map((row) => ({
        firstRb: grants.subcarrier[row],
        rbs: grants.width[row],
        port: block.dmrs_port + grants.layer[row],
        weights: beams
          .subarray(2 * ANTENNAS * row, 2 * ANTENNAS * (row + 1))
          .map((part) => part * Math.sqrt(grants.tx_power_w[row])),
      })),
    };
  };
  return Array.from({ length: SLOTS }, (_, slot) => blocks.filter((block) => block.slot === slot).map(pdsch));
}

const viewer = (yaw_deg: number) => ({ quality: 2, gain: 1e-10, viewport: { yaw_deg, pitch_deg: 0 } });

const scenario: Api["Scenario"] = {
  radio: {
    antennas: ANTENNAS,
    subcarriers: RBS,
    slots: SLOTS,
    layers: 2,
    noise_w: 7e-15,
    max_power_w: 1,
    mcs_table: "qam256",
    convention: "linear",
    nr: {},
  },
  video: { columns: 8, rows: 4, tile_rates_bps: [100e3, 250e3] },
  users: [
    { id: "ann", ...viewer(0) },
    { id: "bo", ...viewer(20) },
  ],
};
const changes: Record<number, Api["CellPatch"]> = {
  2: { users: { ann: { viewport: { yaw_deg: 60 } } } },
  4: { users: { bo: null, cy: viewer(70) } },
};

let plan = await answer(client.PUT("/v1/cells/{cell}", { params: write(), body: scenario }));
let resume: string | null = null;

for (let frame = 0; frame < 6; frame++) {
  // The slow timescale. A real loop goes on sending frames while this is under way.
  if (frame in changes) {
    plan = await answer(client.PATCH("/v1/cells/{cell}", { params: write(), body: changes[frame] }));
    console.log(`revision ${plan.revision}: signal new groups to [${plan.regrouped}]`);
  }

  // The fast timescale.
  const users = plan.users.map((user) => user.id);
  const body: Api["Frame"] = { frame, revision: plan.revision, users, csi: sound(users.length), resume };
  const schedule = await answer(client.POST("/v1/cells/{cell}/frames", { params: { path }, body }));
  resume = schedule.resume;

  const pdschs = pdschsBySlot(schedule).flat();
  const precoders = pdschs.flatMap((pdsch) => pdsch.precoders);
  const sentW = precoders.reduce((sum, { rbs, weights }) => sum + rbs * Math.hypot(...weights) ** 2, 0) / SLOTS;
  const milliwatts = (watts: number) => `${(1e3 * watts).toPrecision(5)} mW`;
  console.log(
    `frame ${frame}: ${schedule.status}, ${milliwatts(schedule.power_w)} scheduled, ` +
      `${milliwatts(sentW)} in ${pdschs.length} PDSCHs to ${[...new Set(pdschs.map(({ rnti }) => rnti))].join(", ")}`,
  );
}

await answer(client.DELETE("/v1/cells/{cell}", { params: write() }));
