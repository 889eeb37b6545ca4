"""Power and time of every frame method on the same frames, as ratios to `fast` on merged streams.

python -m benchmarks.methods [CASE.json] [--frames 8] [--plot FILE.png]
"""

import argparse
import dataclasses
import functools
import itertools
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.cells import cells, frames_of
from benchmarks.rivals import mrt
from solvers.frame import fast
from solvers.frame.problem import FrameProblem
from solvers.methods import FRAME_METHODS, frame_method
from solvers.plan.problem import PlanProblem

TARGET_GAP = 0.005
SLOTS = (1, 2, 20)
GROUPINGS = {"merged": "Merged streams", "paper": "The paper's grouping"}
COLOURS = ("#000000", "#0072B2", "#009E73", "#56B4E9", "#E69F00", "#CC79A7", "#777777", "#D55E00")

Results = dict[tuple[str, str], tuple[float, float]]


def power_by(method: str, target_gap: float | None, frame: FrameProblem) -> float:
    return frame_method(method)(frame, target_gap, None).power_w


def measure(power_w: Callable[[FrameProblem], float], frames: list[FrameProblem]) -> tuple[float, float]:
    """Return the mean power and the median time. A first call pays for imports and CVXPY's compilation."""
    power_w(frames[0])
    powers, times = [], []
    for frame in frames:
        start = time.perf_counter()
        powers.append(power_w(frame))
        times.append(time.perf_counter() - start)
    return statistics.fmean(powers), statistics.median(times)


def by_slots(problem: PlanProblem, count: int) -> None:
    """Print what merging saves as the frame gets more slots, since a small message then holds less of it."""
    print(f"\n{'slots':>6}{'paper grouping / merged':>26}")
    for slots in SLOTS:
        radio = dataclasses.replace(problem.radio, slots=slots)
        merged_w, paper_w = (
            sum(fast.schedule(frame).power_w for frame in frames_of(problem, count, grouping=grouping, radio=radio))
            for grouping in GROUPINGS
        )
        print(f"{slots:6}{paper_w / merged_w:26.3f}")


def draw(name: str, results: Results, path: Path) -> None:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True)
    for axes, (grouping, title) in zip(panels, GROUPINGS.items(), strict=True):
        own = {method: point for (kind, method), point in results.items() if kind == grouping}
        marks = zip(itertools.cycle(COLOURS), itertools.cycle("o^vsD<P*X"))
        for (method, (power, took)), (colour, marker) in zip(own.items(), marks, strict=False):
            axes.scatter(took, power, 70, colour, marker=marker, label=method)
        axes.set(title=title, xscale="log", xlabel="time a frame, relative to the default")
        axes.margins(0.1)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("mean power, relative to the default")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    figure.suptitle(f"Frame methods on {name}: lower left is better. The two power scales differ.")
    figure.savefig(path, dpi=120)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", nargs="?", type=Path)
    parser.add_argument("--frames", type=int, default=8)
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args(arguments)
    name, problem = cells([options.case] if options.case else [])[0]
    methods = {
        method: functools.partial(power_by, method, None) for method, row in FRAME_METHODS.items() if not row.nr_only
    }
    methods |= {
        f"fast to {TARGET_GAP:.1%}": functools.partial(power_by, "fast", TARGET_GAP),
        "NumPy mrt": mrt.power_w,
    }
    fast.warm_up()
    results: Results = {}
    print(f"{name:22}{'power':>10}{'time':>10}{'ms':>10}")
    with threadpool_limits(1):
        for grouping in GROUPINGS:
            frames = frames_of(problem, options.frames, grouping=grouping)
            for method, power_w in methods.items():
                power, took = measure(power_w, frames)
                if not results:
                    base_w, base_s = power, took
                results[grouping, method] = power / base_w, took / base_s
                print(
                    f"{grouping:8}{method:14}{power / base_w:10.3f}{took / base_s:10.1f}{took * 1e3:10.2f}", flush=True
                )
        by_slots(problem, options.frames)
    if options.plot:
        draw(name, results, options.plot)


if __name__ == "__main__":
    main()
