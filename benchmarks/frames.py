"""The time of frame method `fast` without NR: as it is, overloaded and hurried, and how it grows with a cell's size.

    python -m benchmarks.frames [CASE.json ...] [--only cells|growth]

Times are processor times on one thread. The floor is NumPy's time for the frame's Gram matrices alone, which any solver
has to form. Without case files the cells are made up.
"""

import argparse
import dataclasses
import statistics
import time
import tracemalloc
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.air_cells import CARRIER, WIDE, Cell, made_up, paper_cell, read_case
from benchmarks.cells import NR_LADDER_BPS
from service.warm import warm_up
from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.problem import FrameProblem

REPEATS = 5
LIMIT_MS = 30
KINDS = {"one layer": {"layers": 1}, "qam256": {"layers": 1, "mcs_table": "qam256"}, "4 layers": {"layers": 4}}
BASE = {"subcarriers": 27, "slots": 8, "viewers": 6, "antennas": 8}


def made_up_cells() -> list[Cell]:
    wide = made_up("wide-16", 16, WIDE | {"antennas": 32, "layers": 16}, range(1, 6), spread_db=20)
    return [
        paper_cell().changed(layers=1),
        wide.changed(layers=1),
        wide.changed(layers=1, slots=20, mcs_table="qam256"),
        made_up("wide-30", 30, WIDE | {"antennas": 64}, range(1, 6), spread_db=20),
        paper_cell(),
        wide,
        made_up("hall-12", 12, CARRIER | {"antennas": 16, "layers": 4}, correlation=0.8, spread_db=5),
    ]


def least_s(work: Callable[..., object], *arguments: object) -> float:
    def once() -> float:
        start = time.thread_time()
        work(*arguments)
        return time.thread_time() - start

    return min(once() for _ in range(REPEATS))


def figures(frame: FrameProblem) -> list[float]:
    """Return the columns of `by_cell` for one frame."""
    found, own_s, channel = fast.schedule(frame), least_s(fast.schedule, frame), frame.channel.astype(complex)
    floor_s = least_s(lambda: channel.conj() @ channel.transpose(0, 2, 1))
    radios = (
        dataclasses.replace(frame.radio, max_power_w=found.power_w / 2, overload=way) for way in ("share", "shed")
    )
    cut_s, shed_s = (least_s(fast.schedule, dataclasses.replace(frame, radio=radio)) for radio in radios)
    with mock.patch("time.monotonic", time.thread_time):
        hurried_s = least_s(lambda: fast.schedule(frame, 0.0, Deadline(LIMIT_MS)))
    return [1e3 * own_s, own_s / floor_s, 100 * found.gap, cut_s / own_s, shed_s / own_s, 1e3 * hurried_s / LIMIT_MS]


def by_cell(cells: Sequence[Cell]) -> None:
    print("`share` and `shed`: the time at half the power that the frame needs, over its usual time.")
    print(f"`limit`: the part of a {LIMIT_MS} ms limit that a search for a gap of 0 takes.")
    columns = ("layers", "table", "streams", "ms", "floors", "gap %", "share", "shed", "limit")
    print(f"{'cell':12}" + "".join(f"{column:>9}" for column in columns))
    for cell in cells:
        frames, radio = cell.frames(), cell.problem.radio
        medians = "".join(f"{value:9.2f}" for value in np.median([figures(frame) for frame in frames], axis=0))
        print(
            f"{cell.name:12}{radio.layers:9}{radio.mcs_table or '':>9}{len(frames[0].members):9}{medians}", flush=True
        )


def costs(kind: dict[str, Any], subcarriers: int, slots: int, viewers: int, antennas: int) -> tuple[float, int]:
    """Return a frame's time and the most bytes that it allocates at once. The load is the same at any size."""
    radio = CARRIER | kind | {"subcarriers": subcarriers, "slots": slots, "antennas": antennas}
    frames = made_up("", viewers, radio, ladder_bps=NR_LADDER_BPS * subcarriers / viewers / 12).frames()
    tracemalloc.start()
    fast.schedule(frames[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return statistics.median(least_s(fast.schedule, frame) for frame in frames), peak


def growth() -> None:
    print("\nTen times one of " + ", ".join(f"{size} {axis}" for axis, size in BASE.items()))
    print(f"{'':26}{'time':>8}{'memory':>8}{'MB':>8}")
    for name, kind in KINDS.items():
        base_s, base_bytes = costs(kind, **BASE)
        for axis, size in BASE.items():
            own_s, peak = costs(kind, **BASE | {axis: 10 * size})
            print(f"{name:12}{axis:14}{own_s / base_s:8.1f}{peak / base_bytes:8.1f}{peak / 1e6:8.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--only", choices=("cells", "growth"))
    options = parser.parse_args()
    warm_up("layers")
    with threadpool_limits(1):
        if options.only != "growth":
            by_cell([read_case(path) for path in options.cases] or made_up_cells())
        if options.only != "cells":
            growth()


if __name__ == "__main__":
    main()
