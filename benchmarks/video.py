"""How much of the view a plan misses, for each GOP's length and lead, and what a margin and prediction cost in power.

    python -m benchmarks.video TRACE.csv ... [--users 8] [--seconds 30] [--gop-s 0.3 0.5 1]

Each point is a replay of the demo's cell, without transcoding. The table has the means over the traces.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tilecast import Local
from tilecast.files import read_trace
from tilecast.replay.report import summarise
from tilecast.replay.run import replay
from tilecast.replay.settings import LEAD_S, Settings
from tilecast.synthetic import synthetic_cell
from tilecast.trace import Trace


class Point(NamedTuple):
    power_w: float
    missing: float


def measure(trace: Trace, **settings: Any) -> Point:
    """Every point meets the same channels, so that powers differ by the tiles alone."""
    cell = {**synthetic_cell(), "selection": {"method": "none", "samples": 1}}
    with Local() as engine:
        summary = summarise(list(replay(engine, cell, trace, Settings(**settings))))
    return Point(summary["mean_power_w"], summary["view_missing_fraction"])


def at_equal_power(fixed: list[Point], point: Point) -> float:
    """Return the share that a fixed margin misses at this point's power, or NaN beyond the margins measured."""
    power_w, missing = np.log(np.maximum(sorted(fixed), 1e-300)).T
    return float(np.exp(np.interp(np.log(point.power_w), power_w, missing, left=np.nan, right=np.nan)))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("traces", nargs="+", type=Path)
    parser.add_argument("--users", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--gop-s", type=float, nargs="+", default=[0.3, 0.5, 1])
    parser.add_argument("--margin-deg", type=float, default=15)
    options = parser.parse_args(argv)
    traces = [read_trace(path).first(options.users) for path in options.traces]

    def mean(**settings: Any) -> Point:
        return Point(*np.mean([measure(trace, seconds=options.seconds, **settings) for trace in traces], axis=0))

    print("GOP, s  lead, s   missing   predicted   at power ×   a wider margin, at that power")
    for gop_s in options.gop_s:
        for lead_s in sorted({0, min(LEAD_S, gop_s), gop_s}):
            fixed = [mean(gop_s=gop_s, lead_s=lead_s, margin_deg=options.margin_deg + more) for more in (0, 10)]
            point = mean(gop_s=gop_s, lead_s=lead_s, margin_deg=options.margin_deg, predict=True)
            print(
                f"{gop_s:6g}{lead_s:9g}{fixed[0].missing:10.2%}{point.missing:12.2%}"
                f"{point.power_w / fixed[0].power_w:13.2f}{at_equal_power(fixed, point):12.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
