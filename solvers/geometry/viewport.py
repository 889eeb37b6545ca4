"""The tiles of an equirectangular picture that a viewport shows.

Longitude rises to the right from the picture's centre and latitude upwards. The direction at (lon, lat) is
(cos lat · cos lon, cos lat · sin lon, sin lat), and tile = row × columns + column from the top left.

Where a turning head is likely to look: a damped-trend forecast (Gardner and McKenzie, 1985), in continuous time.

A head that turns at ω now soon stops. Its speed is taken to be ω · e^(−t/τ), so that after t seconds it has turned by

    ω · τ · (1 − e^(−t/τ))

in yaw and in pitch alike. Holding the speed instead overshoots, and on measured traces is worse than no prediction.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray

# τ. A longer one follows long turns further, and overshoots the many short ones.
VELOCITY_DECAY_S = 0.3
# A path's poses are at most this far apart. Between two of them, a view's corner can sweep over half as much unseen.
_STEP_DEG = 2.0
# Views shrink by this factor, so that rounding never adds the tile beyond an edge that lies exactly on a grid line.
_SHRINK = 1 - 1e-9
# The poses of a path are worked on this many at a time, which bounds the memory on a fine grid.
_POSES_AT_ONCE = 16


def head_path(pose_deg: tuple[float, float], rate_dps: tuple[float, float], horizon_s: float) -> FloatArray:
    """Return (poses, 2) yaw and pitch in degrees, from `pose_deg` to the pose expected after `horizon_s`.

    Pitch stops at the poles. Yaw starts within ±180°, is not wrapped after that, and goes round at most once.
    """
    start = np.array([[math.remainder(pose_deg[0], 360), pose_deg[1]]])
    coasting_s = -VELOCITY_DECAY_S * math.expm1(-horizon_s / VELOCITY_DECAY_S)
    turn_deg = [min(max(rate * coasting_s, -360), 360) for rate in rate_dps]
    steps = math.ceil(math.hypot(*turn_deg) / _STEP_DEG)
    if not steps:
        return start
    path: FloatArray = start + np.linspace(0, 1, steps + 1)[:, None] * turn_deg
    path[1:, 1] = np.clip(path[1:, 1], -90, 90)
    return path


@dataclass(frozen=True, slots=True)
class Viewport:
    """A headset's view. Roll is clockwise as the wearer sees it, and the margin is added on each of the four sides.

    yaw_rate_dps, pitch_rate_dps: how fast the head is turning now. horizon_s: how long the view has to last.
    """

    yaw_deg: float
    pitch_deg: float
    roll_deg: float = 0.0
    width_deg: float = 100.0
    height_deg: float = 100.0
    margin_deg: float = 15.0
    projection: Literal["sphere", "flat"] = "sphere"
    yaw_rate_dps: float = 0.0
    pitch_rate_dps: float = 0.0
    horizon_s: float = 0.0

    def path(self) -> FloatArray:
        """Return (poses, 2) yaw and pitch in degrees, from the present pose to the one expected at the horizon."""
        return head_path((self.yaw_deg, self.pitch_deg), (self.yaw_rate_dps, self.pitch_rate_dps), self.horizon_s)


def tiles_in_view(viewport: Viewport, columns: int, rows: int) -> IntArray:
    """Return the tiles, ascending, that share some area with the view anywhere on its path. There is at least one.

    `sphere` is the pinhole view, whose sides must each be under 180°. `flat` is the paper's rectangle on the picture.
    """
    half_size_deg = np.array([viewport.width_deg, viewport.height_deg]) / 2 + viewport.margin_deg
    path, seen = viewport.path(), np.zeros((rows, columns), dtype=np.bool_)
    if viewport.projection == "flat":
        for pose in path:
            seen |= _rectangle(pose, half_size_deg * _SHRINK, columns, rows)
    elif half_size_deg.max() < 90:
        for first in range(0, len(path), _POSES_AT_ONCE):
            axes = _head_axes(path[first : first + _POSES_AT_ONCE], viewport.roll_deg)
            seen |= _pinhole(axes, np.radians(half_size_deg) * _SHRINK, columns, rows)
    else:
        raise ValueError("a view on the sphere must be under 180° wide and high, with its margins")
    return np.flatnonzero(seen)


def _rectangle(pose_deg: FloatArray, half_size_deg: FloatArray, columns: int, rows: int) -> BoolArray:
    """Return (rows, columns): the rectangle wraps in yaw and is clipped in pitch."""
    across, down = pose_deg[0] + 180, 90 - pose_deg[1]
    half_width_deg, half_height_deg = np.minimum(half_size_deg, (360, 180))
    left, right = (math.floor((across + side * half_width_deg) * columns / 360) for side in (-1, 1))
    top, bottom = (math.floor((down + side * half_height_deg) * rows / 180) for side in (-1, 1))
    seen = np.zeros((rows, columns), dtype=np.bool_)
    seen[min(max(top, 0), rows - 1) : bottom + 1, np.arange(left, right + 1) % columns] = True
    return seen


def _pinhole(axes: FloatArray, half_size: FloatArray, columns: int, rows: int) -> BoolArray:
    """Return (rows, columns): seen from any of the poses `axes` (3, poses, 3), with half angles (2,) in radians.

    The view is bounded by four arcs of great circles. A tile is connected, so if it shares area with the view, then
    either an arc runs through it or it lies wholly inside. Neither test treats the seam or the poles specially.
    """
    forward, right, up = axes
    outward, along = np.array([right, -right, up, -up]), np.array([up, up, right, right])
    half_angle = half_size.repeat(2)[:, None, None]
    middle = np.cos(half_angle) * forward + np.sin(half_angle) * outward
    inward = np.sin(half_angle) * forward - np.cos(half_angle) * outward
    half_length = np.arctan(np.tan(half_angle[::-1]) * np.cos(half_angle)).repeat(len(forward))[:, None]

    seen = _centres_inside(inward, columns, rows)
    x, y, z = _points_between_grid_lines(middle.reshape(-1, 3), along.reshape(-1, 3), half_length, columns, rows)
    column = np.floor((np.arctan2(y, x) / (2 * np.pi) + 0.5) * columns).astype(np.int64) % columns
    row = np.floor(np.arctan2(np.hypot(x, y), z) / np.pi * rows).astype(np.int64)
    seen[np.minimum(row, rows - 1), column] = True
    return seen


def _head_axes(poses_deg: FloatArray, roll_deg: float) -> FloatArray:
    """Return (3, poses, 3) the unit vectors to the wearer's front, right and top, for (poses, 2) yaw and pitch."""
    (yaw, pitch), roll = np.radians(poses_deg.T), math.radians(math.remainder(roll_deg, 360))
    level = np.zeros_like(yaw)
    ahead, right = np.array([np.cos(yaw), np.sin(yaw), level]), np.array([-np.sin(yaw), np.cos(yaw), level])
    zenith = np.array([[0.0], [0.0], [1.0]])
    forward = np.cos(pitch) * ahead + np.sin(pitch) * zenith
    up = np.cos(pitch) * zenith - np.sin(pitch) * ahead
    rolled = [forward, math.cos(roll) * right - math.sin(roll) * up, math.cos(roll) * up + math.sin(roll) * right]
    return np.array(rolled).transpose(0, 2, 1)


def _centres_inside(inward: FloatArray, columns: int, rows: int) -> BoolArray:
    """Return (rows, columns): at some pose, the tile's centre is inside the planes with normals (4, poses, 3)."""
    longitude = ((np.arange(columns) + 0.5) / columns - 0.5) * 2 * np.pi
    latitude = (0.5 - (np.arange(rows)[:, None] + 0.5) / rows) * np.pi
    x, y, z = inward.T[..., None, None]
    depth = np.cos(latitude) * (x * np.cos(longitude) + y * np.sin(longitude)) + z * np.sin(latitude)
    return np.asarray((depth > 0).all(axis=1).any(axis=0))


def _points_between_grid_lines(
    middle: FloatArray, along: FloatArray, half_length: FloatArray, columns: int, rows: int
) -> FloatArray:
    """Cut the arcs cos θ · middle + sin θ · along, |θ| ≤ half_length, at each grid line; return a point of each piece.

    middle, along: (arcs, 3), orthonormal. half_length: (arcs, 1), under π/2. Returns (3, arcs, pieces).
    A cut too many is harmless, so a line that an arc misses gives the cut nearest to it.
    """
    longitude = (np.arange(columns) / columns - 0.5) * 2 * np.pi
    normals = np.array([-np.sin(longitude), np.cos(longitude), np.zeros(columns)])
    at_meridians = np.arctan2(-middle @ normals, along @ normals)

    # An arc's height is peak · cos(θ − summit).
    peak, summit = np.hypot(middle[:, 2:], along[:, 2:]), np.arctan2(along[:, 2:], middle[:, 2:])
    height = np.cos(np.arange(1, rows) / rows * np.pi)
    spread = np.arccos(np.clip(height / np.maximum(peak, np.finfo(float).tiny), -1, 1))

    cuts = np.hstack([at_meridians, summit - spread, summit + spread, -half_length, half_length])
    cuts = np.sort(np.clip((cuts + np.pi / 2) % np.pi - np.pi / 2, -half_length, half_length))
    angle = (cuts[:, 1:] + cuts[:, :-1]) / 2
    return np.asarray(np.cos(angle) * middle.T[:, :, None] + np.sin(angle) * along.T[:, :, None])
