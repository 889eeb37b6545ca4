"""The README's headline: what a hall and a street cost on a 100 MHz carrier, and how many viewers they carry.

    python -m benchmarks.headline [--plot docs/images/headline.png] [--sionna PYTHON]

Tilecast meets a proportional-fair MU-MIMO scheduler, and a broadcast of each level that has Tilecast's own beams and
ranks. Channels are those of `tilecast.synthetic.VenueChannel`, or with --sionna those of Sionna's TR 38.901 models.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, product
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

import tilecast
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.capacity import NR_RIVALS, SAMPLE_FRAMES, SCHEMES, Audience, Costs, find_capacity, run_trial
from tilecast.commands.engine import TIME_LIMIT_MS, ScratchCell
from tilecast.plots.style import INK, SCHEME_COLOURS, picture
from tilecast.synthetic import SITES, STEP_M, synthetic_trace, venue_cell, venue_radio

CARRIER = {"bandwidth_mhz": 100, "antennas": 32, "receive_antennas": 2}
LEVELS = {"one level": (3,), "three levels": (2, 3, 4)}
# Each cost's heading, the viewers, objective and energy model with which it is measured, and how it is written.
COSTS = (
    ("Share of the carrier, 12 viewers", 12, "resources", None, "{:.0%}"),
    ("Share of the carrier, 48 viewers", 48, "resources", None, "{:.0%}"),
    ("TR 38.864 energy, 48 viewers", 48, "consumed", "tr38864-cat1", "{:.0f}"),
    ("Watts at the wall, 48 viewers", 48, "consumed", "measured-32", "{:.0f}"),
)
CARRIED = "Viewers carried"
# Capacities are found to within this many viewers.
STEP = 4
# The service's default limit on a cell.
MAX_VIEWERS = 128
FORMS = {heading: form for heading, *_, form in COSTS} | {CARRIED: "{:.0f}"}


@dataclass(frozen=True)
class Result:
    """One figure of one drop. unserved: viewers a frame, beside a cost. at_least: the viewers ran out."""

    value: float
    unserved: float = 0
    at_least: bool = False


# By venue, heading and scheme: a result for each drop.
Results = dict[str, dict[str, dict[str, list[Result]]]]


def audience_of(site: str, levels: tuple[int, ...], seed: int, options: argparse.Namespace) -> Audience:
    template, venue = venue_cell(site, venue_radio(site, **CARRIER), MAX_VIEWERS, levels, seed)
    template |= {"objective": "resources", "selection": {"time_limit_ms": TIME_LIMIT_MS}}
    count = SAMPLE_FRAMES + options.frames
    if options.sionna:
        frames = sionna_frames(options.sionna, site, MAX_VIEWERS, count, seed)
        gains = np.mean(abs(frames) ** 2, axis=(0, 1, 3, 4))
        frames = frames.conj() / np.sqrt(gains)[:, None, None]
        template["users"] = [user | {"gain": float(g)} for user, g in zip(template["users"], gains, strict=True)]
    else:
        frames = np.stack([venue.at(STEP_M * number) for number in range(count)])
    trace = synthetic_trace(MAX_VIEWERS, seed=seed)
    return Audience(template, trace, frames, FrameOptions(time_limit_ms=TIME_LIMIT_MS), 1, options.frames)


def sionna_frames(python: str, site: str, users: int, count: int, seed: int) -> ComplexArray:
    flags = {"users": users, "snapshots": count, "seed": seed, "resource-blocks": 273, "receive-antennas": 2}
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("sionna_cell.py")
        subprocess.run([python, script, site, folder, *(f"--{flag}={n}" for flag, n in flags.items())], check=True)
        frames: ComplexArray = np.load(Path(folder, "channels.npy"))
    return frames


def measure(cell: ScratchCell, site: str, audience: Audience) -> Iterator[tuple[str, Result]]:
    filling = 0.0
    for heading, viewers, objective, model, _ in COSTS:
        radio = venue_radio(site, **CARRIER, energy_model=model)
        priced = replace(audience, template=audience.template | {"radio": radio, "objective": objective})
        ((scenario, frames),) = priced.moments(viewers)
        cell.plan(scenario)
        schedules = [cell.schedule(csi, **audience.options) for csi in frames]
        unserved = fmean(len(schedule.unserved) for schedule in schedules)
        cost = Costs.of(schedules).under(objective) or 0
        filling = viewers / cost if objective == "resources" else filling
        yield heading, Result(cost, unserved)
    # The first guess is the audience that would fill the carrier at the last share for each viewer.
    most = len(audience.trace.users) // STEP
    found = find_capacity(lambda steps: run_trial(cell, audience, STEP * steps, 1), most, round(filling / STEP))
    yield CARRIED, Result(STEP * found.viewers, at_least=found.at_least)


def run(options: argparse.Namespace) -> Results:
    results: Results = {}
    with tilecast.Local() as engine:
        for site, (mix, levels), seed in product(SITES, LEVELS.items(), range(1, options.drops + 1)):
            audience = audience_of(site, levels, seed, options)
            venue = results.setdefault(f"{site.title()}, {mix}", {heading: {} for heading in FORMS})
            for name in NR_RIVALS:
                with ScratchCell(engine, SCHEMES[name]) as cell:
                    found = dict(measure(cell, site, audience))
                for heading, result in found.items():
                    venue[heading].setdefault(name, []).append(result)
                figures = ", ".join(written([result], FORMS[heading]) for heading, result in found.items())
                print(f"{time.process_time():4.0f} s  {site}, {mix}, drop {seed}, {name}: {figures}", file=sys.stderr)
    return results


def written(drops: list[Result], form: str) -> str:
    """Write the mean over the drops. A * says that some viewers went unserved."""
    at_least = "≥ " * any(drop.at_least for drop in drops)
    return at_least + form.format(fmean(drop.value for drop in drops)) + "*" * any(drop.unserved for drop in drops)


def print_table(results: Results) -> None:
    print("| Venue | Scheduler |", " | ".join(FORMS), "|")
    print("|---" * (2 + len(FORMS)) + "|")
    for (venue, figures), name in product(results.items(), NR_RIVALS):
        cells = [written(figures[heading][name], form) for heading, form in FORMS.items()]
        print(f"| {venue * (name == NR_RIVALS[0])} | {SCHEMES[name].label} |", " | ".join(cells), "|")


def draw(path: Path, results: Results, caption: str) -> None:
    with picture(path, (11, 5.2)) as figure:
        panels = figure.subplots(1, len(FORMS), sharey=True)
        for axes, (heading, form) in zip(panels, FORMS.items(), strict=True):
            for (row, figures), (place, name) in product(enumerate(results.values()), enumerate(NR_RIVALS)):
                drops = figures[heading][name]
                values = [drop.value for drop in drops]
                y = row + 0.27 * (place - 1)
                axes.barh(y, fmean(values), height=0.24, color=SCHEME_COLOURS[place], label=SCHEMES[name].label)
                axes.plot(values, [y] * len(values), "|", color=INK, markersize=5)
                style: dict[str, Any] = {"va": "center", "weight": "normal" if place else "bold"}
                axes.annotate(written(drops, form), (max(values), y), (5, 0), textcoords="offset points", **style)
            # Shares have one scale, so that the two audiences can be compared.
            widest = 0.6 if "%" in form else 0
            axes.set(
                title=heading.replace(", ", ",\n") + "\n" * (heading == CARRIED),
                xticks=[],
                xlim=(0, 1.22 * max(axes.dataLim.x1, widest)),
            )
            axes.spines["bottom"].set_visible(False)
            axes.tick_params(length=0)
        panels[0].set_yticks(range(len(results)), [venue.replace(", ", ",\n") for venue in results], weight="bold")
        panels[0].invert_yaxis()
        figure.legend(handles=panels[0].containers[: len(NR_RIVALS)], loc="outside upper center", ncols=len(NR_RIVALS))
        figure.supxlabel(caption, size=8)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--drops", type=int, default=3, help="of the viewers' places and head movements")
    parser.add_argument("--frames", type=int, default=3, help="that each plan must serve, none of which it has seen")
    parser.add_argument("--sionna", metavar="PYTHON", help="an interpreter that has Sionna 2")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args(arguments)
    results = run(options)
    caption = (
        f"100 MHz, 32 antennas, 2 at each headset. "
        f"Means of {options.drops} drops of {'Sionna' if options.sionna else 'synthetic'} channels; a tick is one drop."
        "\nTR 38.864's units are relative; the watts are from a fit to a commercial radio. "
        f"≥ All {MAX_VIEWERS} viewers were served, in a drop or more."
    )
    if any(
        drop.unserved for figures in results.values() for each in figures.values() for drop in chain(*each.values())
    ):
        caption += "  * Some went unserved."
    print_table(results)
    print(f"\n{caption}")
    if options.plot:
        draw(options.plot, results, caption)


if __name__ == "__main__":
    main()
