// Directions, views and tile sets on the equirectangular picture, which is drawn WIDTH × HEIGHT units large.

export const WIDTH = 720;
export const HEIGHT = 360;

const RADIANS = Math.PI / 180;
const POINTS_PER_EDGE = 40;
const DEFAULT_VIEW_DEG = 100;
const CORNERS = [
  [-1, 1],
  [1, 1],
  [1, -1],
  [-1, -1],
  [-1, 1],
];

export const total = (values) => values.reduce((sum, value) => sum + value, 0);
export const fromDb = (decibels) => 10 ** (decibels / 10);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const modulo = (value, period) => ((value % period) + period) % period;
export const wrapYaw = (yaw) => modulo(yaw + 180, 360) - 180;

export const toPicture = ({ yaw, pitch }) => [((yaw + 180) / 360) * WIDTH, ((90 - pitch) / 180) * HEIGHT];

/** The direction of the ray through (right, up) on a pinhole camera's plane at distance 1. */
function rayDirection(right, up, viewport) {
  const roll = (viewport.roll_deg ?? 0) * RADIANS;
  const pitch = viewport.pitch_deg * RADIANS;
  const x = right * Math.cos(roll) + up * Math.sin(roll);
  const rolledUp = up * Math.cos(roll) - right * Math.sin(roll);
  const y = rolledUp * Math.cos(pitch) + Math.sin(pitch);
  const z = Math.cos(pitch) - rolledUp * Math.sin(pitch);
  return { yaw: viewport.yaw_deg + Math.atan2(x, z) / RADIANS, pitch: Math.atan2(y, Math.hypot(x, z)) / RADIANS };
}

/** Directions along the edge of what the wearer sees, without the margin. Yaw runs on past the seam. */
export function viewEdge(viewport) {
  const halfWidth = (viewport.width_deg ?? DEFAULT_VIEW_DEG) / 2;
  const halfHeight = (viewport.height_deg ?? DEFAULT_VIEW_DEG) / 2;
  let yaw = wrapYaw(viewport.yaw_deg);
  if (viewport.projection === "flat") {
    return CORNERS.map(([right, up]) => ({
      yaw: yaw + right * halfWidth,
      pitch: clamp(viewport.pitch_deg + up * halfHeight, -90, 90),
    }));
  }
  const edge = [];
  for (let point = 0; point <= 4 * POINTS_PER_EDGE; point++) {
    const side = Math.min(Math.floor(point / POINTS_PER_EDGE), 3);
    const along = point / POINTS_PER_EDGE - side;
    const [right, up] = CORNERS[side].map((from, axis) => from + along * (CORNERS[side + 1][axis] - from));
    const ray = rayDirection(right * Math.tan(halfWidth * RADIANS), up * Math.tan(halfHeight * RADIANS), viewport);
    yaw += wrapYaw(ray.yaw - yaw);
    edge.push({ yaw, pitch: ray.pitch });
  }
  return edge;
}

/** A view's edge as an SVG path, repeated a turn to each side so that it crosses the seam. */
export function viewPath(viewport) {
  const points = viewEdge(viewport).map(toPicture);
  const copy = (shift) => `M${points.map(([x, y]) => `${(x + shift).toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
  return [-WIDTH, 0, WIDTH].map(copy).join("");
}

export function tileBox(tile, { columns, rows }) {
  const width = WIDTH / columns;
  const height = HEIGHT / rows;
  return { x: (tile % columns) * width, y: Math.floor(tile / columns) * height, width, height };
}

const shiftColumn = (tile, by, columns) => tile - (tile % columns) + modulo((tile % columns) + by, columns);

/** The border of a set of tiles, as an SVG path. */
export function tileSetPath(tiles, video) {
  const inside = new Set(tiles);
  let path = "";
  for (const tile of inside) {
    const { x, y, width, height } = tileBox(tile, video);
    if (!inside.has(tile - video.columns)) path += `M${x} ${y}h${width}`;
    if (!inside.has(tile + video.columns)) path += `M${x} ${y + height}h${width}`;
    if (!inside.has(shiftColumn(tile, -1, video.columns))) path += `M${x} ${y}v${height}`;
    if (!inside.has(shiftColumn(tile, 1, video.columns))) path += `M${x + width} ${y}v${height}`;
  }
  return path;
}

/** The middle of a set of tiles. Yaw is a circular mean, for sets that cross the seam. */
export function tileSetCentre(tiles, { columns, rows }) {
  let east = 0;
  let ahead = 0;
  let pitch = 0;
  for (const tile of tiles) {
    const yaw = (((tile % columns) + 0.5) / columns) * 360 - 180;
    east += Math.sin(yaw * RADIANS);
    ahead += Math.cos(yaw * RADIANS);
    pitch += (90 - ((Math.floor(tile / columns) + 0.5) / rows) * 180) / tiles.length;
  }
  return { yaw: Math.atan2(east, ahead) / RADIANS, pitch };
}

export const shiftTiles = (tiles, right, down, { columns }) =>
  tiles.map((tile) => shiftColumn(tile, right, columns) + down * columns);
