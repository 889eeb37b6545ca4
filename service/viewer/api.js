// The service's routes. None of those used here changes anything on the server.
// Addresses are relative, so the page also works under a proxy's path prefix.

import { sentence } from "./common/text.js";
import { askForKey, currentKey, showWaiting } from "./panels/notices.js";

const BUSY_RETRIES = 1;
const WARM_UP_POLL_MS = 1000;
const CELLS_PER_PAGE = 2000;
// A plan may rightly take many seconds, so a server counts as stalled only when its health check is silent too.
const PROBE_EVERY_MS = 2000;
const PROBE_PATIENCE_MS = 5000;
// Behind a proxy, a healthy replica may answer the probes while another sits on the request.
const LONGEST_WAIT_MS = 60_000;

export const COMPILING = "The server is compiling its solvers, as it does on its first start…";

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** `problem` is the service's own account of the error. Without one, it came from the network or from a proxy. */
export class ApiError extends Error {
  constructor(message, problem = {}) {
    super(message);
    this.problem = problem;
  }

  /** Whether the same request may well succeed later. A cell that is not there may be about to be stored. */
  get passing() {
    return !this.problem.status || this.problem.status >= 500 || this.noCell;
  }

  /** The service answers 404 to an unknown route too, which is what a proxy with a wrong prefix would ask for. */
  get noCell() {
    return this.problem.status === 404 && this.problem.detail.startsWith("there is no cell");
  }
}

let compiling = false;

/** Whether the server was still compiling solvers when it was last probed. Those for layers and NR come after it is ready. */
export const isCompiling = () => compiling;

async function isAlive() {
  try {
    const response = await fetch("health/live", { cache: "no-store", signal: AbortSignal.timeout(PROBE_PATIENCE_MS) });
    compiling = response.ok && (await response.json()).compiling?.length > 0;
    return true;
  } catch {
    compiling = false;
    return false;
  }
}

/** Abort `request` if the server stalls. It ends when the request is aborted, as each is once it has been read. */
async function guard(request) {
  const startMs = performance.now();
  let deadlineMs = startMs + LONGEST_WAIT_MS;
  while (performance.now() < deadlineMs) {
    await pause(PROBE_EVERY_MS);
    if (request.signal.aborted) return;
    if (!(await isAlive())) break;
    if (compiling) deadlineMs = performance.now() + LONGEST_WAIT_MS;
  }
  request.abort(new ApiError(`The server has not answered for ${Math.round((performance.now() - startMs) / 1000)} seconds.`));
}

/** One exchange, as {status, headers, body}. `body` is null unless the answer is JSON. */
async function send(path, key, { body, headers = {}, signal }) {
  signal?.throwIfAborted();
  const request = new AbortController();
  signal?.addEventListener("abort", () => request.abort(), { signal: request.signal });
  guard(request);
  try {
    const response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: {
        ...headers,
        ...(key && { Authorization: `Bearer ${key}` }),
        ...(body && { "Content-Type": "application/json" }),
      },
      body: body && JSON.stringify(body),
      cache: "no-store",
      signal: request.signal,
    });
    const text = await response.text();
    const isJson = text && response.headers.get("Content-Type")?.includes("json");
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : null };
  } catch {
    const { reason } = request.signal;
    throw reason instanceof ApiError ? reason : new ApiError("The server did not answer. Is it still running?");
  } finally {
    request.abort();
  }
}

async function call(path, options = {}, retries = BUSY_RETRIES) {
  const key = await currentKey();
  const answer = await send(path, key, options);
  const { status, headers, body } = answer;
  if ((status === 200 && body) || status === 304) return answer;
  if (!body?.type?.startsWith?.("/problems/")) {
    throw new ApiError(`A proxy, or another server than Tilecast, answered with status ${status}.`);
  }
  if (status === 401) {
    // Of the calls that fail together, only the first asks. The others wait here for its new key.
    if (key === (await currentKey())) askForKey(key ? "The server did not accept that key." : "");
    return call(path, options, retries);
  }
  if (status === 503 && retries > 0) {
    await pause(1000 * (Number(headers.get("Retry-After")) || 1));
    return call(path, options, retries - 1);
  }
  throw new ApiError(sentence(body.detail), body);
}

const ask = async (...request) => (await call(...request)).body;

/** Wait until calls can succeed: the solvers are compiled, and there is a key if one is needed. */
export async function connect() {
  let health = await ask("health/live");
  if (health.api_key_required && !(await currentKey())) askForKey("");
  try {
    while (health.ready === false) {
      showWaiting(COMPILING);
      await pause(WARM_UP_POLL_MS);
      health = await ask("health/live");
    }
  } finally {
    showWaiting("");
  }
}

/** Every stored cell, in order of name. */
export async function listCells() {
  const cells = [];
  let after = "";
  do {
    const page = await ask(`v1/cells?limit=${CELLS_PER_PAGE}&after=${encodeURIComponent(after)}`, {}, 0);
    cells.push(...page.cells);
    after = page.next;
  } while (after);
  return cells;
}

const cellPath = (name) => `v1/cells/${encodeURIComponent(name)}`;

/** A cell's {scenario, plan, etag}, or null if it still has the `etag` given. */
export async function getCell(name, etag = null) {
  const { status, headers, body } = await call(cellPath(name), { headers: etag ? { "If-None-Match": etag } : {} }, 0);
  // A proxy that compresses answers makes their tags weak.
  const latest = headers.get("ETag")?.replace("W/", "");
  return status === 304 || latest === etag ? null : { ...body, etag: latest };
}

export const scheduleCell = (name, frame, signal) => ask(`${cellPath(name)}/frames`, { body: frame, signal });
export const planAndSchedule = (scenario, frame, signal) => ask("v1/schedule", { body: { scenario, frame }, signal });

/** The link model's tables for an NR radio. */
export function getLinkTables({ subcarriers, layers, receive_antennas, mcs_table, nr, evm }, signal) {
  const radio = { antennas: 1, noise_w: 1, subcarriers, layers, receive_antennas, mcs_table, nr, evm };
  return ask(`viewer/nr-link.json?radio=${encodeURIComponent(JSON.stringify(radio))}`, { signal });
}
