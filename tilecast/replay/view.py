"""What a headset shows of the tiles that a plan sends it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.geometry.viewport import Viewport, tiles_in_view
from tilecast import Plan
from tilecast.trace import Pose

# Rays along each side of a view. A tile's share is then right to about one part in this many of the view's side.
RAYS = 64

FloatArray = NDArray[np.float64]


class Sight(NamedTuple):
    """The tiles that a headset shows, and the share of its view's solid angle that each fills."""

    tiles: NDArray[np.int64]
    shares: FloatArray


@dataclass
class Seen:
    """A sum over views. Each view adds 1, in shares of its solid angle, to the four kinds."""

    wanted: float = 0.0
    lower: float = 0.0
    background: float = 0.0
    missing: float = 0.0


class Offer:
    """What one plan sends each of its users."""

    def __init__(self, scenario: Mapping[str, Any], plan: Plan) -> None:
        self.plan = plan
        video = scenario["video"]
        self._grid = (int(video["columns"]), int(video["rows"]))
        self._has_background = bool(video.get("background_bps"))
        self._sent = {user.id: np.isin(np.arange(self._grid[0] * self._grid[1]), user.tiles) for user in plan.users}
        wanted = {user["id"]: user["quality"] for user in scenario["users"]}
        self._lowered = {user.id for user in plan.users if user.quality < wanted[user.id]}

    def look(self, user: str, view: Viewport, seen: Seen, has_arrived: bool) -> tuple[int, int]:
        """Add a user's view to `seen`. Return how many tiles it shows, and of how many the user has no copy at all."""
        tiles, shares = sight(view, *self._grid)
        if user not in self._sent or not has_arrived:
            seen.missing += 1
            return len(tiles), len(tiles)
        is_sent = self._sent[user][tiles]
        outside = min(float(shares[~is_sent].sum()), 1.0)
        if user in self._lowered:
            seen.lower += 1 - outside
        else:
            seen.wanted += 1 - outside
        if self._has_background:
            seen.background += outside
            return len(tiles), 0
        seen.missing += outside
        return len(tiles), int((~is_sent).sum())


def shown(viewport: Mapping[str, Any], pose: Pose) -> Viewport:
    """Return what a headset really shows: no margin, and on the sphere whichever projection chose its tiles."""
    sides = {side: viewport[side] for side in ("width_deg", "height_deg") if side in viewport}
    is_pinhole = max(sides.values(), default=0) < 180
    aim = (pose.yaw_deg, pose.pitch_deg, pose.roll_deg)
    return Viewport(*aim, margin_deg=0, projection="sphere" if is_pinhole else "flat", **sides)


# Frames are often closer together than a trace's samples, so each view comes several times in a row.
@lru_cache(maxsize=256)
def sight(view: Viewport, columns: int, rows: int) -> Sight:
    longitude, latitude, solid_angle = (_pinhole_rays if view.projection == "sphere" else _rectangle_rays)(view)
    column = np.floor((longitude / (2 * np.pi) + 0.5) * columns).astype(np.int64) % columns
    row = np.clip(np.floor((0.5 - latitude / np.pi) * rows).astype(np.int64), 0, rows - 1)
    by_tile = np.bincount((row * columns + column).ravel(), solid_angle.ravel(), columns * rows)
    tiles = tiles_in_view(view, columns, rows)
    return Sight(tiles, by_tile[tiles] / by_tile.sum())


def _midpoints(low: float, high: float) -> FloatArray:
    return low + (high - low) * (np.arange(RAYS, dtype=np.float64) + 0.5) / RAYS


def _pinhole_rays(view: Viewport) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return each ray's longitude and latitude in radians, and its solid angle up to a common factor."""
    across, down = (np.tan(np.radians(_midpoints(-side / 2, side / 2))) for side in (view.width_deg, view.height_deg))
    right, up = np.meshgrid(across, down)
    solid_angle = (1 + right**2) * (1 + up**2) / (1 + right**2 + up**2) ** 1.5
    yaw, pitch, roll = np.radians([view.yaw_deg % 360, view.pitch_deg, view.roll_deg % 360])
    right, up = np.cos(roll) * right + np.sin(roll) * up, np.cos(roll) * up - np.sin(roll) * right
    ahead, zenith = np.cos(pitch) - np.sin(pitch) * up, np.sin(pitch) + np.cos(pitch) * up
    return yaw + np.arctan2(right, ahead), np.arctan2(zenith, np.hypot(ahead, right)), solid_angle


def _rectangle_rays(view: Viewport) -> tuple[FloatArray, FloatArray, FloatArray]:
    half_width, half_height = min(view.width_deg, 360) / 2, view.height_deg / 2
    across = view.yaw_deg % 360 + _midpoints(-half_width, half_width)
    down = _midpoints(max(view.pitch_deg - half_height, -90), min(view.pitch_deg + half_height, 90))
    longitude, latitude = np.meshgrid(np.radians(across), np.radians(down))
    return longitude, latitude, np.cos(latitude)
