"""`tilecast demo`: a made-up audience, served by Tilecast and by its rivals."""

import csv
import io
import os
import tempfile
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
import yaml

from tilecast import Plan, Schedule, TilecastError
from tilecast._client.wire import ComplexArray
from tilecast.commands.engine import Scheme, ScratchCell, rival_schemes, scratch_cell
from tilecast.commands.flags import DEMO_LAYERS
from tilecast.commands.inputs import demo_cell_in_nr, multipath_frames, with_own_samples, with_radio
from tilecast.commands.outputs import check_picture, plan_json, print_json, schedule_json
from tilecast.commands.terminal import print_blocks, print_streams, print_table, print_users, progress
from tilecast.errors import FileError
from tilecast.files import Channels
from tilecast.replay.seats import Seats
from tilecast.synthetic import rayleigh_frames, synthetic_cell, synthetic_trace
from tilecast.trace import Trace
from tilecast.wording import percent, quantity

FRAMES = 10
CROWD = 20
MANY_LAYERS = 8
SECONDS = 10.0
PICTURE = "tilecast-demo.png"
PAPER = Scheme("paper", "paper", 1)


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    schedules: list[Schedule]

    @property
    def power_w(self) -> float:
        return fmean(schedule.power_w for schedule in self.schedules)

    @property
    def total_w(self) -> float:
        return self.power_w + self.plan.transcoding_power_w

    @property
    def in_full(self) -> bool:
        return all(schedule.status == "ok" for schedule in self.schedules)

    def summary(self) -> dict[str, Any]:
        return {
            "streams": len(self.plan.streams),
            "mean_power_w": self.power_w,
            "transcoding_power_w": self.plan.transcoding_power_w,
            "median_gap": median(schedule.gap for schedule in self.schedules),
            "degraded_frames": sum(schedule.status != "ok" for schedule in self.schedules),
        }


def run(arguments: Namespace) -> None:
    picture = arguments.plot or Path("." if os.access(".", os.W_OK) else tempfile.gettempdir(), PICTURE)
    check_picture(picture)
    trace = synthetic_trace(arguments.users, SECONDS, arguments.seed)
    plain = Seats(synthetic_cell(), trace.users).scenario(trace.at(0))
    layers = arguments.layers or DEMO_LAYERS
    scenario = with_radio(demo_cell_in_nr(plain) if arguments.nr else plain, layers=layers)
    frames = _frames(scenario["radio"], arguments.users, arguments.seed)
    if arguments.save:
        save_sample(arguments.save, plain, frames, trace, {_variant(arguments): scenario})

    schemes = [*rival_schemes(layers), PAPER]
    with scratch_cell(arguments) as cell, progress(schemes, len(schemes), "Schemes") as each:
        outcomes = {scheme: _serve(cell, scheme, scenario, frames) for scheme in each}
    ours = outcomes[schemes[0]]
    assert ours is not None

    from tilecast.plots.cell import draw_cell

    powers = {scheme.label: each.total_w if each and each.in_full else None for scheme, each in outcomes.items()}
    draw_cell(picture, scenario, ours.plan, ours.schedules, powers)
    if arguments.json:
        answers = {"plan": plan_json(ours.plan), "schedules": list(map(schedule_json, ours.schedules))}
        comparison = {scheme.key: outcome and outcome.summary() for scheme, outcome in outcomes.items()}
        print_json({"scenario": scenario, **answers, "comparison": comparison, "plot": str(picture)})
        return
    print_users(scenario, ours.plan)
    print_streams(ours.plan, ours.schedules)
    print_blocks(ours.schedules[0])
    _print_comparison(outcomes, ours)
    _print_notes(arguments, layers, picture)


def _variant(arguments: Namespace) -> str:
    return "cell-nr.yaml" if arguments.nr else "cell-layers.yaml"


def _frames(radio: dict[str, Any], users: int, seed: int) -> ComplexArray:
    if "nr" in radio:
        return np.stack(list(map(multipath_frames(radio, users, seed), range(FRAMES))))
    return np.stack(list(islice(rayleigh_frames(radio["subcarriers"], users, radio["antennas"], seed), FRAMES)))


def _serve(cell: ScratchCell, scheme: Scheme, scenario: dict[str, Any], frames: ComplexArray) -> Outcome | None:
    """Return None where a rival grouping cannot carry this audience at all."""
    try:
        plan = cell.plan(with_own_samples(scheme(scenario), Channels(frames, "hermitian", includes_gain=False)))
        return Outcome(plan, [cell.schedule(csi, frame=number) for number, csi in enumerate(frames)])
    except TilecastError as error:
        if error.status == 422 and scheme.grouping != "merged":
            return None
        raise


def _print_comparison(outcomes: dict[Scheme, Outcome | None], ours: Outcome) -> None:
    rows: list[tuple[object, ...]] = []
    for scheme, outcome in outcomes.items():
        if outcome is None or not outcome.in_full:
            rows.append((scheme.label, len(outcome.plan.streams) if outcome else "-", "does not fit"))
            continue
        powers = (quantity(power_w, "W") for power_w in (outcome.power_w, outcome.plan.transcoding_power_w))
        ratio = outcome.total_w / ours.total_w if ours.in_full else None
        times = "-" if ratio is None else f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.3g}x"
        frame_ms = median(schedule.solve_ms for schedule in outcome.schedules)
        gap = percent(outcome.summary()["median_gap"])
        rows.append((scheme.label, len(outcome.plan.streams), *powers, times, gap, f"{frame_ms:.1f} ms"))
    columns = ("", ">streams", ">sent", ">transcoding", ">ratio", ">gap", ">a frame")
    print_table("The same viewers, channels and solver, under each scheme", columns, rows)
    if reason := next((schedule.reason for schedule in ours.schedules if schedule.reason), None):
        print(f"The cell is too small for this audience. {reason}")


def _print_notes(arguments: Namespace, layers: int, picture: Path) -> None:
    print("The gap is proven: no schedule of a row's streams, with as many layers, is better by more.")
    if layers > 1 or arguments.nr:
        print("The proof is loose with layers or NR, so a wide gap need not mean wasted power.")
    if not arguments.nr and arguments.users >= CROWD:
        print("A frame here is one slot, which is hard on the paper's grouping and its many small streams.")
    print(f"The picture is in {picture}.")
    if arguments.users < CROWD:
        print(f"Multicast gains more as the audience grows: try --users {CROWD}.")
    elif layers < MANY_LAYERS:
        print(f"Unicast gains more from further layers: try --layers {MANY_LAYERS}.")
    if arguments.save:
        print(
            f"The scenario ({_variant(arguments)}, and cell.yaml with one layer), its channels and the viewers' trace "
            f"are in {arguments.save}."
        )


def save_sample(
    folder: Path,
    scenario: dict[str, Any],
    frames: ComplexArray,
    trace: Trace,
    variants: Mapping[str, dict[str, Any]] | None = None,
) -> None:
    """Write cell.yaml, channels.npy and heads.csv, unless that would replace a file that someone has changed.

    variants: more scenarios for the same channels, by file name.
    """
    channels = io.BytesIO()
    np.save(channels, frames)
    contents = {
        **{folder / name: _yaml(cell) for name, cell in {"cell.yaml": scenario, **(variants or {})}.items()},
        folder / "channels.npy": channels.getvalue(),
        folder / "heads.csv": _trace_text(trace).encode(),
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise FileError(path, "it exists and holds something else; delete it, or --save to another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)


def _yaml(scenario: dict[str, Any]) -> bytes:
    return yaml.safe_dump(scenario, sort_keys=False, default_flow_style=None, width=120).encode()


def _trace_text(trace: Trace) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("user", "time_s", "yaw_deg", "pitch_deg"))
    for user, track in trace.tracks.items():
        writer.writerows((user, *row) for row in np.column_stack([track.time_s, track.angles_deg[:, :2]]).tolist())
    return text.getvalue()
