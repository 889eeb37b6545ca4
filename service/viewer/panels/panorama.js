// The panorama's tiles, each in the paint of the streams that carry it, with labels that say whom they reach.

import { box, byId, svg, whenLeft } from "../common/dom.js";
import { HEIGHT, WIDTH, clamp, tileBox, tileSetCentre, toPicture } from "../common/geometry.js";
import { bitRate, joined, nameOf, names } from "../common/text.js";
import { hasTable, recipients, tileRate } from "../model/outcomes.js";
import { handlePlaces } from "./handles.js";

// In the picture's units. A character's width is an estimate, to which the text is then fitted.
const LABEL_HEIGHT = 15;
const CHARACTER_WIDTH = 6.2;
const PADDING = 4;
const HANDLE_RADIUS = 15;
const STEPS = 8;
// The opacity of the shade on the cheapest tiles. With more, one stream's colour would pass for another's.
const DARKEST = 0.42;
// With more columns or rows than this, full-strength grid lines would hide the tiles.
const FINE_GRID = 60;

let view = null;
let messagesByTile = new Map();
/** The place that is pointed at, in parts of the picture's width and height. */
let pointer = null;

/** Whether a label of this width, centred on (x, y), lies wholly on these tiles. */
function liesOn(tiles, [x, y], width, { columns, rows }) {
  const span = (middle, length, size, count) =>
    [-1, 1].map((side) => Math.floor(((middle + (side * length) / 2) / size) * count));
  const [left, right] = span(x, width, WIDTH, columns);
  const [top, bottom] = span(y, LABEL_HEIGHT, HEIGHT, rows);
  if (left < 0 || right >= columns) return false;
  for (let row = top; row <= bottom; row++) {
    for (let column = left; column <= right; column++) if (!tiles.has(row * columns + column)) return false;
  }
  return true;
}

/** The free place nearest to the patch's middle, if it has one. */
function findPlace(tiles, width, handles, video) {
  const middle = toPicture(tileSetCentre([...tiles], video));
  const distance = ([x, y]) => Math.hypot(x - middle[0], y - middle[1]);
  const clearOf =
    ([x, y]) =>
    ([handleX, handleY]) =>
      Math.abs(x - handleX) > width / 2 + HANDLE_RADIUS || Math.abs(y - handleY) > LABEL_HEIGHT / 2 + HANDLE_RADIUS;
  return [...tiles]
    .map((tile) => tileBox(tile, video))
    .flatMap((tile) => [0, 0.5].map((across) => [tile.x + across * tile.width, tile.y + tile.height / 2]))
    .sort((a, b) => distance(a) - distance(b))
    .find((place) => handles.every(clearOf(place)) && liesOn(tiles, place, width, video));
}

/** A label for each stream that has room for one. `patches` are the sets of tiles that each stream alone carries. */
function streamLabels(patches) {
  const handles = handlePlaces();
  return view.plan.streams.flatMap(({ users }, index) => {
    const text = `to ${recipients({ stream: index, users }, view).map(nameOf).join("+")}`;
    const textLength = text.length * CHARACTER_WIDTH;
    const width = textLength + 2 * PADDING;
    const place = findPlace(patches[index], width, handles, view.scenario.video);
    if (!place) return [];
    return svg(
      "g",
      { transform: `translate(${place})`, "data-stream": index },
      svg("rect", { x: -width / 2, y: -LABEL_HEIGHT / 2, width, height: LABEL_HEIGHT, rx: 3 }),
      svg("text", { textLength, lengthAdjust: "spacingAndGlyphs" }, text),
    );
  });
}

/**
 * The `paths` that shade the tiles being sent, and the `range` of their rates, which is null if they have no table.
 * The scale is logarithmic, and a tile that is sent more than once is shaded for its highest level.
 */
function rateShades(video) {
  if (!hasTable(video) || messagesByTile.size === 0) return { paths: [], range: null };
  const rates = new Map([...messagesByTile].map(([tile, [highest]]) => [tile, tileRate(video, highest.level, tile)]));
  const most = Math.max(...rates.values());
  const least = Math.min(most, ...[...rates.values()].filter(Boolean));
  const outlines = Array(STEPS + 1).fill("");
  for (const [tile, rate] of rates) {
    const step = rate ? Math.round((STEPS * Math.log(most / rate)) / Math.log(most / least)) || 0 : STEPS;
    const { x, y, width, height } = tileBox(tile, video);
    outlines[step] += box(x, y, width, height);
  }
  const paths = outlines.map((d, step) => svg("path", { d, "fill-opacity": (DARKEST * step) / STEPS }));
  return { paths, range: [Math.min(...rates.values()), most] };
}

function gridPath({ columns, rows }) {
  let path = "";
  for (let column = 1; column < columns; column++) path += `M${(column * WIDTH) / columns} 0V${HEIGHT}`;
  for (let row = 1; row < rows; row++) path += `M0 ${(row * HEIGHT) / rows}H${WIDTH}`;
  return path;
}

function indexMessages(plan) {
  const byTile = new Map();
  for (const message of [...plan.messages].sort((a, b) => b.level - a.level || a.stream - b.stream)) {
    for (const tile of message.tiles) {
      if (!byTile.has(tile)) byTile.set(tile, []);
      byTile.get(tile).push(message);
    }
  }
  return byTile;
}

const arrives = (message) => recipients(message, view).length > 0;

/** The background lies under all tiles, in its stream's paint. If several streams carry it, they divide the picture's width. */
function backdrop({ plan, paints }) {
  const carriers = [...plan.streams.keys()].filter(
    (stream) => plan.streams[stream].background && arrives({ ...plan.streams[stream], stream }),
  );
  const width = WIDTH / carriers.length;
  return carriers.map((stream, place) =>
    svg("path", { d: box(place * width, 0, width, HEIGHT), fill: paints[stream], "data-stream": stream }),
  );
}

function legend(range, missed) {
  const everyone = view.schedule?.unserved.length > 0 ? "" : ", which everyone gets";
  const facts = [
    "Each colour is one stream, and a tile in bands is sent more than once.",
    missed && "Grey tiles are wanted, but do not arrive.",
    byId("backdrop").children.length > 0 ? `The faint wash is the background (bg)${everyone}.` : "A dark tile is not sent.",
    range && `Brighter tiles cost more: ${range.map(bitRate).join(" to ")}.`,
    "An outline is what a viewer sees.",
  ];
  return joined(facts);
}

export function drawPanorama(next) {
  view = next;
  const { scenario, plan, paints } = view;
  const { video } = scenario;
  messagesByTile = indexMessages(plan);
  const arriving = new Set(plan.messages.filter(arrives));
  const paths = plan.streams.map(() => "");
  const patches = plan.streams.map(() => new Set());
  let missed = "";
  for (const [tile, messages] of messagesByTile) {
    if (messages.length === 1 && arriving.has(messages[0])) patches[messages[0].stream].add(tile);
    const { x, y, width, height } = tileBox(tile, video);
    const band = height / messages.length;
    messages.forEach((message, place) => {
      if (arriving.has(message)) paths[message.stream] += box(x, y + place * band, width, band);
      else missed += box(x, y + place * band, width, band);
    });
  }
  const shades = rateShades(video);
  byId("tiles").replaceChildren(...paths.map((d, stream) => svg("path", { d, fill: paints[stream], "data-stream": stream })));
  byId("missed").setAttribute("d", missed);
  byId("backdrop").replaceChildren(...backdrop(view));
  byId("shades").replaceChildren(...shades.paths);
  byId("legend-text").textContent = legend(arriving.size > 0 && shades.range, missed);
  byId("labels").replaceChildren(...streamLabels(patches));
  byId("grid").setAttribute("d", gridPath(video));
  byId("stage").classList.toggle("fine", Math.max(video.columns, video.rows) > FINE_GRID);
  if (pointer) describeTile();
}

function describeTile() {
  const { video } = view.scenario;
  const [column, row] = [video.columns, video.rows].map((size, axis) => clamp(Math.floor(pointer[axis] * size), 0, size - 1));
  const tile = row * video.columns + column;
  const copies = (messagesByTile.get(tile) ?? []).map((message) => {
    const { level, users, stream } = message;
    const reached = recipients(message, view);
    const others = users.filter((id) => !reached.includes(id));
    const sent = `is sent at level ${level} (${bitRate(tileRate(video, level, tile))}) to ${names(reached)} in stream ${stream}`;
    return joined([reached.length > 0 && sent, others.length > 0 && `does not reach ${names(others)}`], ", but ");
  });
  byId("tile-readout").textContent = copies.length ? `Tile ${tile} ${copies.join("; ")}.` : `Nobody looks at tile ${tile}.`;
}

for (const type of ["pointermove", "click"]) {
  byId("panorama").addEventListener(type, ({ clientX, clientY }) => {
    const { left, top, width, height } = byId("panorama").getBoundingClientRect();
    pointer = [(clientX - left) / width, (clientY - top) / height];
    describeTile();
  });
}
whenLeft(byId("panorama"), () => {
  pointer = null;
  byId("tile-readout").textContent = "";
});
