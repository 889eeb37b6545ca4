"""Frame method `fast` against the floor, by stage, with more slots and on two threads: ratios within one run.

    python -m benchmarks.frames [CASE.json ...]

The floor is NumPy's time for the frame's Gram matrices alone, which any solver has to form.
"""

import argparse
import dataclasses
import re
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cells import cells, floor_s, frames_of, seconds
from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.beamforming import beams, links
from solvers.frame.problem import FrameProblem
from solvers.frame.single import allocation, assembly, smoothed_dual
from solvers.frame.single import schedule as single
from solvers.kernel import kernel

FRAMES = 16
RUN_S = 0.5
# Each stage's name, and the functions that make it up, where their callers look them up.
STAGES = {
    "gram": [(links, "gram_matrices")],
    "costs": [(links, "cost_streams"), (allocation, "logarithms")],
    "dual": [(allocation, "solved_dual"), (allocation, "first_assignment")],
    "search": [(allocation, "improve")],
    "beams": [(links, "solve_grants"), (links, "form_beams"), (allocation, "water_fill")],
    "bound": [(allocation, "maximise_dual")],
    "verify": [(assembly, "verify")],
}


def against_floor(name: str, frames: list[FrameProblem]) -> None:
    def variant_s(frame: FrameProblem, **radio: object) -> float:
        return seconds(fast.schedule, dataclasses.replace(frame, radio=dataclasses.replace(frame.radio, **radio)))

    rows = [
        (
            floor_s(frame.channel),
            variant_s(frame),
            variant_s(frame, slots=20),
            variant_s(frame, slots=20, mcs_table="qam256"),
        )
        for frame in frames * 3
    ]
    floor, own, slots, table = np.median(rows, axis=0)
    gap = statistics.median(fast.schedule(frame).gap for frame in frames)
    print(
        f"{name:10}{len(frames[0].members):8}{own * 1e3:9.2f}{own / floor:8.1f}{gap:8.2%}"
        f"{slots / own:10.2f}{table / own:10.2f}{thread_gain(frames):11.2f}"
    )


def thread_gain(frames: list[FrameProblem]) -> float:
    """Return the frames a second of two threads, each with a cell of its own, over those of one."""

    def rate(own: list[FrameProblem]) -> float:
        start, done = time.perf_counter(), 0
        while time.perf_counter() - start < RUN_S:
            fast.schedule(own[done % len(own)])
            done += 1
        return done / (time.perf_counter() - start)

    other = [dataclasses.replace(frame, channel=frame.channel.copy()) for frame in frames]
    with ThreadPoolExecutor(2) as pool:
        return statistics.median(sum(pool.map(rate, [frames, other])) / rate(frames) for _ in range(9))


def by_stage(name: str, frames: list[FrameProblem]) -> None:
    """Print each stage's part of the time. Stages can be timed only on the path that returns to Python between them."""
    spent: Counter[str] = Counter()

    def timed(stage: str, function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start = time.perf_counter()
            result = function(*arguments)
            spent[stage] += time.perf_counter() - start
            return result

        return call

    with ExitStack() as patches:
        for stage, places in STAGES.items():
            for module, function in places:
                patches.enter_context(mock.patch.object(module, function, timed(stage, getattr(module, function))))
        whole = sum(seconds(single.schedule_in_steps, frame, None, Deadline()) for frame in frames * 3)
    parts = [spent[stage] / whole for stage in STAGES]
    print(f"{name:10}" + "".join(f"{part:10.0%}" for part in [*parts, 1 - sum(parts)]))


def vector_instructions() -> None:
    """Count packed and scalar arithmetic in the x86 code of the hot kernels. Cached code has no text, so recompile."""
    for cached in (
        links.gram_matrices,
        beams.cost_streams,
        smoothed_dual.newton_steps,
        allocation.improve,
        allocation.maximise_dual,
    ):
        fresh = kernel(cached.py_func)
        fresh._cache.disable()
        fresh.compile(cached.signatures[0])
        kinds = Counter(
            re.findall(
                r"\bv?(?:fn?m(?:add|sub)\d+|add|sub|mul|div|sqrt|min|max)([ps])[sd]\b", *fresh.inspect_asm().values()
            )
        )
        print(f"{cached.__name__:14}{kinds['p']:6} packed{kinds['s']:6} scalar")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", type=Path)
    parser.add_argument("--instructions", action="store_true", help="also count the kernels' vector instructions")
    options = parser.parse_args(arguments)
    fast.warm_up()
    with threadpool_limits(1):
        frames = {name: frames_of(problem, FRAMES) for name, problem in cells(options.cases)}
        print(
            f"{'cell':10}{'streams':>8}{'ms':>9}{'/floor':>8}{'gap':>8}{'20 slots':>10}{'and MCS':>10}{'2 threads':>11}"
        )
        for name, own in frames.items():
            against_floor(name, own)
        print(f"\n{'cell':10}" + "".join(f"{stage:>10}" for stage in [*STAGES, "Python"]))
        for name, own in frames.items():
            by_stage(name, own)
    if options.instructions:
        print()
        vector_instructions()


if __name__ == "__main__":
    main()
