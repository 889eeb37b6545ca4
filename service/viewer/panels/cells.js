// The menu of cells. It is read when it opens and then holds still, and nothing is opened until it is chosen.

import { listCells } from "../api.js";
import { byId, html } from "../common/dom.js";
import { count } from "../common/text.js";

const SHOWN_AT_ONCE = 200;
const DEMOS = [
  { name: "Demo", hash: "#", note: "5G NR" },
  { name: "Demo of an ideal code", hash: "#air=ideal", note: "the paper’s model" },
];
const MOVES = { ArrowUp: -1, ArrowDown: 1 };

const [dialog, filter, list] = ["cells", "cell-filter", "cell-list"].map(byId);

/** One of {cells}, {error}, or {} while the answer is awaited. */
let listing = {};
let mostShown = SHOWN_AT_ONCE;

export const address = () => new URLSearchParams(location.hash.slice(1));
export const chosenCell = () => address().get("cell") ?? "";
export const cellHash = (name) => `#cell=${encodeURIComponent(name)}`;
const matches = ({ name }) => name.toLowerCase().includes(filter.value.trim().toLowerCase());

/** Open an address, and read it again even if it is the present one. */
export function go(hash) {
  dialog.close();
  if (hash !== (location.hash || "#")) history.pushState(null, "", hash);
  window.dispatchEvent(new Event("hashchange"));
}

function link({ name, hash, note, current }) {
  return html(
    "a",
    { href: hash, "aria-current": Boolean(current) },
    html("span", {}, name),
    html("span", { class: "hint" }, note),
  );
}

function summary(matching) {
  if (listing.error)
    return `The cells could not be listed. ${listing.error.message} Type a whole name and press Enter to open it.`;
  if (!listing.cells) return "Listing the cells…";
  if (listing.cells.length === 0) return "No cell is stored yet. A PUT to /v1/cells/NAME makes one.";
  const stored = count(listing.cells.length, "stored cell");
  const shown = Math.min(matching, mostShown);
  return shown === listing.cells.length ? `${stored}.` : `${shown.toLocaleString("en")} of ${stored} shown.`;
}

function draw() {
  const entry = ({ cell, revision, users }) => ({
    name: cell,
    hash: cellHash(cell),
    note: `${count(users, "viewer")} · revision ${revision}`,
    current: cell === chosenCell(),
  });
  const cells = (listing.cells ?? []).map(entry).filter(matches);
  const focused = [...list.children].indexOf(document.activeElement);
  list.replaceChildren(...[...DEMOS.filter(matches), ...cells.slice(0, mostShown)].map(link));
  list.children[focused]?.focus();
  byId("cell-count").textContent = summary(cells.length);
  byId("cell-count").classList.toggle("warning", Boolean(listing.error));
  byId("more-cells").hidden = cells.length <= mostShown;
  byId("relist-cells").hidden = !listing.error;
}

async function read() {
  const awaited = (listing = {});
  draw();
  const answer = await listCells().then(
    (cells) => ({ cells }),
    (error) => ({ error }),
  );
  if (listing !== awaited) return;
  listing = answer;
  draw();
}

byId("open-cells").addEventListener("click", () => {
  filter.value = "";
  mostShown = SHOWN_AT_ONCE;
  dialog.showModal();
  read();
});
byId("close-cells").addEventListener("click", () => dialog.close());
byId("relist-cells").addEventListener("click", read);
byId("more-cells").addEventListener("click", () => {
  const next = list.children.length;
  mostShown += SHOWN_AT_ONCE;
  draw();
  list.children[next].focus();
});
filter.addEventListener("input", draw);
list.addEventListener("click", (event) => {
  const chosen = event.target.closest("a");
  if (!chosen || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(chosen.getAttribute("href"));
});

// Enter opens the cell of that very name, or else the first that is shown. A name that is not listed is tried as it is.
byId("cell-search").addEventListener("submit", (event) => {
  event.preventDefault();
  const name = filter.value.trim();
  if (!name) return;
  const partial = listing.cells?.every(({ cell }) => cell !== name);
  go((partial && list.firstElementChild?.getAttribute("href")) || cellHash(name));
});

dialog.addEventListener("keydown", (event) => {
  if (!(event.key in MOVES)) return;
  event.preventDefault();
  const stops = [filter, ...list.children];
  stops[stops.indexOf(document.activeElement) + MOVES[event.key]]?.focus();
});
