"""A replay's frames as a summary."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, median
from typing import Any

from tilecast.replay.run import FrameRecord
from tilecast.trace import TIME_TOLERANCE_S

# TR 38.835: a viewer is satisfied when over this share of its packets come within their delay budget.
SATISFYING_SHARE = 0.99
VIEW_PARTS = ("view_wanted", "view_lower", "view_background", "view_missing")


def summarise(records: Sequence[FrameRecord]) -> dict[str, Any]:
    """Return the figures of the frames that are scored, but for the times taken, which differ from run to run."""
    scored = [record for record in records if record.scored]

    def total(name: str) -> Any:
        return sum(getattr(record, name) for record in scored)

    def typical(name: str, average: Callable[[list[float]], float] = fmean) -> float | None:
        values = [value for record in scored if (value := getattr(record, name)) is not None]
        return average(values) if values else None

    def seconds(users_of: Callable[[FrameRecord], Iterable[str]]) -> int:
        start_s = records[0].time_s - TIME_TOLERANCE_S
        return len({(user, math.floor(record.time_s - start_s)) for record in scored for user in users_of(record)})

    views = total("users")
    due = Counter(user for record in scored for user in record.levels)
    late = Counter(user for record in scored for user in record.late_users)
    incomplete = sum(len({*r.users_losing_blocks, *r.unserved}) for r in scored)
    viewer_seconds = seconds(lambda record: record.levels)
    return {
        "frames": len(records),
        "scored_frames": len(scored),
        "plans": records[-1].plan + 1,
        **{f"mean_{name}": typical(name) for name in ("power_w", "lower_bound_w", "transcoding_power_w")},
        **{f"mean_{name}": typical(name) for name in ("consumed_w", "occupancy", "streams")},
        "peak_power_w": typical("power_w", max),
        "median_gap": typical("gap", median),
        "worst_gap": typical("gap", max),
        "mean_quality": typical("mean_quality"),
        "tiles_viewed": total("tiles_viewed"),
        "tiles_missed": total("tiles_missed"),
        "missed_tile_fraction": _share(total("tiles_missed"), total("tiles_viewed")),
        "incomplete_view_fraction": _share(sum(len(record.users_missing_tiles) for record in scored), views),
        **{f"{part}_fraction": _share(sum(getattr(r, part) * r.users for r in scored), views) for part in VIEW_PARTS},
        "degraded_frames": sum(record.status == "degraded" for record in scored),
        "late_frames": sum(record.status == "late" for record in scored),
        "timed_out_frames": total("timed_out"),
        "blocks": total("blocks"),
        "blocks_lost": total("blocks_lost"),
        "block_error_rate": _share(total("blocks_lost"), total("blocks")),
        "resent_fraction": _share(total("resent_bps"), total("planned_bps")),
        "whole_at_once_fraction": 1 - _share(incomplete, due.total()),
        "whole_frame_fraction": 1 - _share(late.total(), due.total()),
        "viewer_seconds": viewer_seconds,
        "whole_second_fraction": 1 - _share(seconds(lambda record: record.late_users), viewer_seconds),
        "satisfied_fraction": _share(sum(due[u] - late[u] > SATISFYING_SHARE * due[u] for u in due), len(due)),
        "shed_frames": sum(bool(record.unserved) for record in scored),
        "mean_margin_db": typical("mean_margin_db"),
        "worst_csi_error_db": typical("worst_csi_error_db", median),
    }


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
