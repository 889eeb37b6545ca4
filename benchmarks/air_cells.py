"""Cells with layers, and with NR's rules, for the benchmarks: made-up ones, or those of case files."""

import dataclasses
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cells import NR_LADDER_BPS, PAPER_LADDER_BPS
from service.checks import read_scenario
from service.planning import problem_of
from service.settings import Settings
from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.admission import serve
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.plan.planner import make_plan
from solvers.plan.problem import Plan, PlanProblem
from solvers.plan.selection.fast import select_fast
from tilecast.synthetic import MultipathChannel, rayleigh_frames

FRAMES = 4
# Where channels are not independent Rayleigh draws, a plan is made on this many frames that are not scored.
PLAN_SAMPLES = 2
# Some of the benchmarks go past a server's default limits.
_NO_LIMITS = Settings(max_users=1024, max_antennas=1024)

# A 20 MHz carrier at 30 kHz: a resource block's data symbols a second, and its noise at a 7 dB noise figure.
CARRIER = {"subcarriers": 51, "subcarrier_bandwidth_hz": 288_960, "noise_w": 7.2e-15, "slots": 16}
NR = {**CARRIER, "nr": {}, "mcs_table": "qam256"}
PAPER = {"subcarriers": 64, "subcarrier_bandwidth_hz": 39_000, "noise_w": 1e-19}
WIDE = {"subcarriers": 273, "subcarrier_bandwidth_hz": 360_000, "noise_w": 7e-15}


class Cell(NamedTuple):
    """`channels` is (frames, subcarriers, users, antennas)."""

    name: str
    problem: PlanProblem
    channels: np.ndarray

    def changed(self, grouping: str = "merged", **radio: Any) -> "Cell":
        changes = {"grouping": grouping, "radio": dataclasses.replace(self.problem.radio, **radio)}
        return self._replace(problem=dataclasses.replace(self.problem, **changes))

    def plan(self) -> Plan:
        return make_plan(self.problem, select_fast)

    def frames(self, plan: Plan | None = None) -> list[FrameProblem]:
        plan, snr_per_w = plan or self.plan(), self.problem.snr_per_w()
        return [FrameProblem(h, snr_per_w, plan.members, plan.rate_bps, self.problem.radio) for h in self.channels]


def schedule(frame: FrameProblem) -> FrameSchedule:
    """Schedule a frame as the service does by default."""
    return serve(fast.schedule, frame, None, Deadline())


def served(schedule: FrameSchedule | None) -> bool:
    return schedule is not None and not schedule.short.any() and (schedule.shed is None or not schedule.shed.any())


def made_up(
    name: str,
    viewers: int,
    radio: dict[str, Any],
    levels: Sequence[int] = (2, 3),
    *,
    correlation: float | None = None,
    spread_db: float = 15,
    ladder_bps: np.ndarray = NR_LADDER_BPS,
    seed: int = 0,
) -> Cell:
    """Return viewers who look about one point, cannot transcode, and have path losses within `spread_db` of each other.

    correlation: that between any two users' channels, which then fade with 100 ns of delay spread. None: every
    coefficient is an independent Rayleigh draw.
    """
    users = []
    for k, level in zip(range(viewers), itertools.cycle(levels)):
        random = np.random.default_rng([seed, k])
        view = {"yaw_deg": random.normal(0, 40), "pitch_deg": random.normal(0, 12), "margin_deg": 5}
        gain = 1e-10 * 10 ** (spread_db * random.uniform(-0.5, 0.5) / 10)
        users.append({"id": f"u{k}", "quality": level, "viewport": view, "gain": gain})
    video = {"columns": 30, "rows": 15, "tile_rates_bps": ladder_bps.tolist()}
    scenario = {"radio": radio, "video": video, "users": users}
    shape = (radio["subcarriers"], viewers, radio["antennas"])
    if correlation is None:
        return _cell(name, scenario, np.stack(list(itertools.islice(rayleigh_frames(*shape, seed), FRAMES))))
    frames = [_correlated(shape, correlation, 100 * seed + frame) for frame in range(FRAMES + PLAN_SAMPLES)]
    return _cell(name, scenario, np.stack(frames), own_samples=True)


def _correlated(shape: tuple[int, int, int], correlation: float, seed: int) -> np.ndarray:
    """Each user's channel is part its own and part one that all have in common."""
    subcarriers, users, antennas = shape
    paths = {"spacing_hz": 360e3, "delay_spread_s": 100e-9, "carrier_hz": 3.5e9, "seed": seed}
    h = MultipathChannel((subcarriers, 1 + users, antennas), **paths).at(0)
    return (correlation**0.5 * h[:, :1] + (1 - correlation) ** 0.5 * h[:, 1:]).astype(np.complex64)


def _cell(name: str, scenario: dict[str, Any], channels: np.ndarray, own_samples: bool = False) -> Cell:
    problem = problem_of(read_scenario(scenario, _NO_LIMITS))
    if not own_samples:
        return Cell(name, problem, channels)
    return Cell(name, dataclasses.replace(problem, csi=channels[-PLAN_SAMPLES:]), channels[:-PLAN_SAMPLES][:FRAMES])


def paper_cell() -> Cell:
    radio = PAPER | {"antennas": 4, "layers": 4}
    return made_up("paper-5", 5, radio, (2, 2, 3, 3, 4), spread_db=0, ladder_bps=PAPER_LADDER_BPS)


def read_case(path: Path) -> Cell:
    """A case file holds a `scenario`, and a `csi` that names a seed of Rayleigh draws or a file of channels."""
    case = json.loads(path.read_text())
    scenario, source = case["scenario"], case["csi"]
    if "seed" in source:
        shape = (scenario["radio"]["subcarriers"], len(scenario["users"]), scenario["radio"]["antennas"])
        return _cell(path.stem, scenario, np.stack(list(itertools.islice(rayleigh_frames(*shape), FRAMES))))
    channels = np.load(path.resolve().parents[2] / "data" / Path(source.get("file") or source["sionna"]).name)
    if "sionna" in source:  # Sionna's are for y = hᵀw, and hold the path loss.
        channels = channels.conj() / np.sqrt([[user["gain"]] for user in scenario["users"]])
    return _cell(path.stem, scenario, channels[: source.get("frames")].astype(np.complex64), own_samples=True)
