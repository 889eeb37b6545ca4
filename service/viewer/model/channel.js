// Made-up CSI: Rayleigh fading, and how it ages by Clarke's model of a headset that moves among scatterers.
// A channel is a Float32Array in which real and imaginary parts alternate, as in the API's packed tensors.

const BYTES_PER_CALL = 0x8000;
// How much of a coefficient carries over to the next frame of Play. Near 1, grants drift rather than flicker.
const MEMORY = 0.95;
// 8 bytes each, and a third more in base64: a request of 43 MiB, which a page can still build in a moment.
const MOST_COEFFICIENTS = 2 ** 22;
// Frames on which a plan for correlated viewers is judged. More give a steadier plan, and a slower one.
const PLAN_SAMPLES = 2;
const DEFAULT_PRG_SIZE = 2;
// Seeds, so that the page opens on the same frame every time, and a plan never sees the frame that it is tried on.
const SEEDS = { frames: 0x2545f491, samples: 0x1b873593, drift: 0x6c078965 };
export const CARRIER_HZ = 3.5e9;
export const SPEED_MPS = 1;
const LIGHT_MPS = 299_792_458;

function pack(parts, shape) {
  const bytes = new Uint8Array(parts.buffer);
  let text = "";
  for (let start = 0; start < bytes.length; start += BYTES_PER_CALL) {
    text += String.fromCharCode.apply(null, bytes.subarray(start, start + BYTES_PER_CALL));
  }
  return { shape, dtype: "complex64", data: btoa(text) };
}

export const unpack = ({ data }) => new Float32Array(Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0)).buffer);

/** A xorshift generator of CN(0, 1) values, each as [real, imaginary]. */
function normalSource(seed) {
  let state = seed;
  const uniform = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  return () => {
    const radius = Math.sqrt(-Math.log(uniform()));
    const phase = 2 * Math.PI * uniform();
    return [radius * Math.cos(phase), radius * Math.sin(phase)];
  };
}

/** ρ·old + √(1 − ρ²)·fresh, which has unit power if both have. */
function blend(old, fresh, rho) {
  const weight = Math.sqrt(1 - rho ** 2);
  return old.map((part, index) => rho * part + weight * fresh[index]);
}

const shapeOf = ({ radio, users }) => [radio.subcarriers, users.length, radio.receive_antennas ?? 1, radio.antennas];

export const canDraw = (scenario) => shapeOf(scenario).reduce((product, length) => product * length) <= MOST_COEFFICIENTS;

export class Channel {
  #shape;
  #coherent;
  #gains;
  #correlation;
  #normal = normalSource(SEEDS.frames);
  #frame = null;
  #samples = null;

  /** `gains` are the viewers' mean powers, and `correlation` is the part of its power that each has in common with all. */
  constructor(scenario, gains, correlation) {
    const { nr } = scenario.radio;
    this.#shape = shapeOf(scenario);
    // As in the service's own samples, the resource blocks of a precoding group fade alike.
    this.#coherent = nr ? (nr.prg_size ?? DEFAULT_PRG_SIZE) : 1;
    this.#gains = gains;
    this.#correlation = correlation;
  }

  /** The present frame: its `request` as the API takes it, and `aged(ms)`, the channel as it is so much later. */
  frame() {
    return (this.#frame ??= this.#frameOf(this.#draw(this.#normal, this.#correlation), 0));
  }

  advance() {
    const { parts, request } = this.frame();
    this.#frame = this.#frameOf(blend(parts, this.#draw(this.#normal, this.#correlation), MEMORY), request.frame + 1);
  }

  /** Other frames of the same kind, as the fields of `selection`. */
  samples() {
    if (this.#samples) return this.#samples;
    const normal = normalSource(SEEDS.samples);
    const frames = Array.from({ length: PLAN_SAMPLES }, () => this.#draw(normal, this.#correlation));
    const parts = new Float32Array(PLAN_SAMPLES * frames[0].length);
    frames.forEach((frame, index) => parts.set(frame, index * frame.length));
    return (this.#samples = { ...this.#fields(parts, PLAN_SAMPLES), samples: undefined, users: undefined });
  }

  #fields(parts, ...frames) {
    const shape = this.#shape[2] > 1 ? this.#shape : this.#shape.toSpliced(2, 1);
    return { csi: pack(parts, [...frames, ...shape]), convention: "hermitian", includes_gain: true };
  }

  #frameOf(parts, number) {
    // Each head moves by itself, so the change is independent between viewers however alike their channels are.
    const aged = (ms) => blend(parts, this.#draw(normalSource(SEEDS.drift + 7919 * number), 0), correlationAfter(ms));
    return { parts, aged, request: { ...this.#fields(parts), frame: number } };
  }

  #draw(normal, correlation) {
    const [subcarriers, users, receivers, antennas] = this.#shape;
    const paths = receivers * antennas;
    const stride = 2 * users * paths;
    const parts = new Float32Array(subcarriers * stride);
    for (let subcarrier = 0; subcarrier < subcarriers; subcarrier++) {
      const start = subcarrier * stride;
      if (subcarrier % this.#coherent) {
        parts.copyWithin(start, start - stride, start);
        continue;
      }
      for (let path = 0; path < paths; path++) {
        const common = normal();
        this.#gains.forEach((gain, user) => {
          const [real, imaginary] = blend(common, normal(), Math.sqrt(correlation));
          parts.set([Math.sqrt(gain) * real, Math.sqrt(gain) * imaginary], start + 2 * (user * paths + path));
        });
      }
    }
    return parts;
  }
}

/** The Bessel function J₀ by its power series, which is ample for arguments below its first zero. */
function besselJ0(x) {
  let sum = 1;
  let term = 1;
  for (let order = 1; order < 12; order++) sum += term *= -((x / 2 / order) ** 2);
  return sum;
}

/** The correlation ρ between a channel and itself this much later. */
const correlationAfter = (ageMs) => besselJ0((2 * Math.PI * SPEED_MPS * CARRIER_HZ * ageMs) / LIGHT_MPS / 1000);

/** The mean of |h − h_later|² over that of |h|², which is the API's `csi_error_db`. */
export const errorDb = (ageMs) => 10 * Math.log10(2 * (1 - correlationAfter(ageMs)));

/** The scenario with the error of this age declared for every user, and a margin on top of each user's own. */
export function protect(scenario, { age, margin }) {
  const users = scenario.users.map((user) => ({
    ...user,
    snr_margin_db: (user.snr_margin_db ?? 0) + margin,
    csi_error_db: takesLayers(scenario) ? Math.max(Number(errorDb(age).toFixed(1)), user.csi_error_db ?? -Infinity) : undefined,
  }));
  return { ...scenario, users };
}

/** Whether the API takes layers and a CSI error for this radio. */
export const takesLayers = ({ radio }) => !radio.mcs_table || Boolean(radio.nr);
