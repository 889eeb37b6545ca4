"""An NR frame's time and cost: from nothing, resumed, under a time limit, and by the rival.

    python -m benchmarks.nr_frames [--frames 20] [--limit-ms 10] [--plot docs/images/nr-frames.png]

The frames take the path of a request, less HTTP. They are 10 ms apart on `tilecast.synthetic.VenueChannel`. Times are
medians of `solve_ms`, and the floor is NumPy's time for the Gram matrices of all receive antennas.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np

import tilecast
from benchmarks.cells import floor_s
from tilecast.capacity import SAMPLE_FRAMES, Audience
from tilecast.plots.style import SCHEME_COLOURS, picture
from tilecast.synthetic import SITES, synthetic_trace, venue_cell, venue_radio

COST = {"resources": "occupancy", "consumed": "consumed_w", "radiated": "power_w"}
# Site, viewers, bandwidth in MHz, antennas, receive antennas and objective.
CELLS = (
    ("hall", 48, 100, 32, 2, "resources"),
    ("hall", 48, 100, 32, 2, "consumed"),
    ("street", 24, 100, 32, 2, "resources"),
    ("street", 24, 100, 32, 2, "consumed"),
    ("street", 8, 20, 32, 2, "resources"),
)
WAYS = ("From nothing", "Resumed", "Resumed, with the limit", "Proportional fair")
FRAME_S = 0.01


class Run(NamedTuple):
    solve_ms: list[float]
    cost: float
    served: float


def send(engine: tilecast.Local, frames: np.ndarray, cost: str, resumes: bool, **fields: Any) -> Run:
    schedules = [engine.schedule("cell", frames[0], **fields | {"time_limit_ms": 60_000})]
    for csi in frames[1:]:
        resume = {"resume": schedules[-1].resume} if resumes else {}
        schedules.append(engine.schedule("cell", csi, **{"time_limit_ms": 60_000} | fields | resume))
    scored = schedules[1:]
    served = fmean(not each.unserved for each in scored)
    return Run([each.solve_ms for each in scored], fmean(getattr(each, cost) for each in scored), served)


def measure(engine: tilecast.Local, options: argparse.Namespace) -> Iterator[tuple[str, dict[str, Run]]]:
    for site, viewers, mhz, antennas, receivers, objective in CELLS:
        terms = {"antennas": antennas, "receive_antennas": receivers, "energy_model": "tr38864-cat1"}
        template, venue = venue_cell(site, venue_radio(site, bandwidth_mhz=mhz, **terms), viewers, seed=1)
        template |= {"objective": objective, "selection": {"time_limit_ms": 60_000}}
        steps = range(SAMPLE_FRAMES + options.frames + 1)
        channels = np.stack([venue.at(SITES[site].speed_mps * FRAME_S * step) for step in steps])
        audience = Audience(template, synthetic_trace(viewers, seed=1), channels, {}, 1, options.frames + 1)
        ((scenario, frames),) = audience.moments(viewers)
        frames = np.stack(list(frames))
        plan = engine.put_cell("cell", scenario)
        runs = {
            WAYS[0]: send(engine, frames, COST[objective], False),
            WAYS[1]: send(engine, frames, COST[objective], True),
            WAYS[2]: send(engine, frames, COST[objective], True, time_limit_ms=options.limit_ms),
        }
        engine.put_cell("cell", scenario | {"grouping": "unicast"})
        runs[WAYS[3]] = send(engine, frames, COST[objective], False, method="proportional_fair")
        name = f"{site.title()}, {mhz} MHz, {viewers} viewers, {objective}"
        floor_ms = 1e3 * floor_s(frames[0].reshape(len(frames[0]), -1, antennas))
        cells = [
            f"{median(run.solve_ms):.0f} ms, {median(run.solve_ms) / floor_ms:.1f} floors" for run in runs.values()
        ]
        costs = [f"{run.cost / runs[WAYS[0]].cost:.2f}×" + "*" * (run.served < 1) for run in runs.values()]
        late = f"{max(runs[WAYS[2]].solve_ms) / options.limit_ms:.1f}×"
        print(
            "|",
            name,
            "|",
            len(plan.streams),
            "|",
            " | ".join(map(", ".join, zip(cells, costs, strict=True))),
            "|",
            late,
            "|",
        )
        yield name, runs


def draw(results: dict[str, dict[str, Run]], path: Path) -> None:
    with picture(path, (10, 2.9)) as figure:
        for axes, (name, runs) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
            for (way, run), colour, marker in zip(runs.items(), SCHEME_COLOURS, "osD^", strict=False):
                axes.plot(median(run.solve_ms), run.cost / runs[WAYS[0]].cost, marker, color=colour, label=way)
            axes.set_title(name.replace("MHz, ", "MHz\n"), fontsize=8)
            axes.set(xlabel="Median time, ms", xlim=(0, 1.15 * axes.get_xlim()[1]), ylim=(0, 1.15 * axes.get_ylim()[1]))
        figure.supylabel("Cost over Tilecast's from nothing", fontsize=9)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(WAYS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=20)
    parser.add_argument("--limit-ms", type=float, default=10)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    print("| Cell | Streams |", " | ".join(WAYS), "| Slowest over the limit |")
    with tilecast.Local() as engine:
        results = dict(measure(engine, options))
    print("Each entry is the median time, and the mean cost over that from nothing. *: some frame left a viewer out.")
    if options.plot:
        draw(results, options.plot)


if __name__ == "__main__":
    main()
