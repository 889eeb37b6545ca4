"""`tilecast demo`: a made-up venue on an NR carrier, served by Tilecast and by its rivals."""

import csv
import io
import os
import tempfile
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any

import numpy as np
import yaml

from tilecast import Plan, Schedule
from tilecast._client.wire import ComplexArray
from tilecast.capacity import NR_RIVALS, SCHEMES, Costs
from tilecast.commands.engine import TIME_LIMIT_MS, ScratchCell, session_for
from tilecast.commands.inputs import venue_for, with_own_samples, with_selection
from tilecast.commands.outputs import check_picture, plan_json, print_json, replacing, schedule_json
from tilecast.commands.terminal import print_blocks, print_streams, print_table, print_users, progress, say
from tilecast.errors import FileError
from tilecast.files import Channels
from tilecast.replay.seats import Seats
from tilecast.synthetic import STEP_M, synthetic_trace
from tilecast.trace import Trace

FRAMES = 6
SECONDS = 10.0
PICTURE = "tilecast-demo.png"


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    schedules: list[Schedule]

    @property
    def served(self) -> float:
        return len(self.plan.users) - fmean(len(schedule.unserved) for schedule in self.schedules)

    def summary(self) -> dict[str, Any]:
        return {
            "streams": len(self.plan.streams),
            "mean_served": self.served,
            **Costs.of(self.schedules)._asdict(),
            "transcoding_power_w": self.plan.transcoding_power_w,
            "median_gap": median(schedule.gap for schedule in self.schedules),
            "degraded_frames": sum(schedule.status != "ok" for schedule in self.schedules),
        }


def run(arguments: Namespace) -> None:
    picture = arguments.plot or Path("." if os.access(".", os.W_OK) else tempfile.gettempdir(), PICTURE)
    check_picture(picture)
    template, channel = venue_for(arguments, arguments.users)
    trace = synthetic_trace(arguments.users, SECONDS, arguments.seed)
    scenario = Seats(template, trace.users).scenario(trace.at(0))
    frames = np.stack([channel.at(STEP_M * number) for number in range(FRAMES)])
    if arguments.save:
        _save(arguments.save, scenario, frames, trace)

    sampled = with_own_samples(scenario, Channels(frames, "hermitian", includes_gain=False))
    outcomes = {}
    with session_for(arguments) as session, progress(NR_RIVALS, len(NR_RIVALS), "Schemes") as names:
        for name in names:
            with ScratchCell(session, SCHEMES[name]) as cell:
                plan = cell.plan(with_selection(sampled, time_limit_ms=TIME_LIMIT_MS))
                schedules = [cell.schedule(csi, frame=n, time_limit_ms=TIME_LIMIT_MS) for n, csi in enumerate(frames)]
            outcomes[name] = Outcome(plan, schedules)
    ours = outcomes["merged"]

    from tilecast.plots.cell import draw_cell

    rivals = {SCHEMES[name].label: outcome.schedules for name, outcome in outcomes.items()}
    draw_cell(picture, scenario, ours.plan, ours.schedules, rivals)
    if arguments.json:
        answers = {"plan": plan_json(ours.plan), "schedules": list(map(schedule_json, ours.schedules))}
        comparison = {name: outcome.summary() for name, outcome in outcomes.items()}
        print_json({"scenario": scenario, **answers, "comparison": comparison, "plot": str(picture)})
        return
    print_users(scenario, ours.plan)
    print_streams(ours.plan, ours.schedules)
    print_blocks(ours.schedules[0])
    _print_comparison(outcomes, scenario["objective"])
    if (arguments.energy_model or "").startswith("tr38864"):
        say("This energy model has relative units, so compare the consumed watts only with each other.")
    say(f"The picture is in {picture}.")
    if arguments.save:
        say(f"The scenario, its channels and the viewers' trace are in {arguments.save}.")


def _print_comparison(outcomes: dict[str, Outcome], objective: str) -> None:
    rows = []
    for name, outcome in outcomes.items():
        served = f"{outcome.served:.3g} of {len(outcome.plan.users)}"
        costs = Costs.of(outcome.schedules).shown()
        rows.append((SCHEMES[name].label, len(outcome.plan.streams), served, *costs.values()))
    title = f"The same viewers and channels under each scheme, for the objective `{objective}`"
    print_table(title, ("", ">streams", ">served", *(f">{name}" for name in costs)), rows)
    if reason := next((schedule.reason for schedule in outcomes["merged"].schedules if schedule.reason), None):
        say(f"The cell is too small for this audience. {reason}")


def _save(folder: Path, scenario: dict[str, Any], frames: ComplexArray, trace: Trace) -> None:
    """Write the files that `schedule` and `replay` read, unless that would replace one that someone has changed."""
    channels = io.BytesIO()
    np.save(channels, frames)
    heads = io.StringIO()
    writer = csv.writer(heads, lineterminator="\n")
    writer.writerow(("user", "time_s", "yaw_deg", "pitch_deg"))
    for user, track in trace.tracks.items():
        writer.writerows((user, *row) for row in np.column_stack([track.time_s, track.angles_deg[:, :2]]).tolist())
    contents = {
        folder / "cell.yaml": yaml.safe_dump(scenario, sort_keys=False, default_flow_style=None, width=120).encode(),
        folder / "channels.npy": channels.getvalue(),
        folder / "heads.csv": heads.getvalue().encode(),
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise FileError(path, "it exists and holds something else; delete it, or --save to another folder")
    if folder.exists() and not folder.is_dir():
        raise FileError(folder, "it is a file; name a folder with --save")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        with replacing(path) as file:
            file.write(content)
