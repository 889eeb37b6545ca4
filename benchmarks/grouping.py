"""How good and how steady the default plan of an NR cell is, on seeded halls and streets, from light to overloaded.

    python -m benchmarks.grouping [--cells 36] [--bandwidth-mhz 20] [--turns 4]
    python -m benchmarks.grouping --venues

Each cell is planned on two frames and scheduled on others, after its viewers have walked on. The rivals are unicast,
one broadcast for each level, the plan for one layer, and the plan without transcoding. With --venues, the time of a
100 MHz cell's plan is given in frames of that plan.
"""

import argparse
import dataclasses
import itertools
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from service.checks import read_scenario
from service.planning import problem_of
from service.settings import Settings
from service.warm import warm_up
from solvers.frame import fast
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.geometry.viewport import Viewport, tiles_in_view
from solvers.plan.planner import make_plan
from solvers.plan.problem import Plan, PlanProblem
from solvers.plan.selection.baselines import select_none
from solvers.plan.selection.fast import select_fast
from tilecast.synthetic import STEP_M, TRANSCODE_W, synthetic_trace, venue_cell, venue_radio

OBJECTIVES = ("resources", "consumed", "radiated")
SAMPLES = 2
TURN_DEG = 12


class Outcome(NamedTuple):
    """Means over frames. The cost includes the transcoding, as the objective counts it."""

    unserved: float
    cost: float


@dataclasses.dataclass(frozen=True)
class Cell:
    """later: frames that the plan has not seen. gaze_deg: (users, 2) each viewer's yaw and pitch."""

    problem: PlanProblem
    later: np.ndarray
    gaze_deg: np.ndarray

    def changed(self, **fields: object) -> "Cell":
        return dataclasses.replace(self, problem=dataclasses.replace(self.problem, **fields))

    def among(self, users: Sequence[int]) -> "Cell":
        own = self.changed(users=tuple(self.problem.users[k] for k in users), csi=self.problem.csi[:, :, users])
        return Cell(own.problem, self.later[:, :, users], self.gaze_deg[users])

    def turned(self, users: Sequence[int], plan: Plan) -> "Cell":
        """Return the cell that goes on from a plan, after these viewers have turned."""
        gaze_deg = self.gaze_deg.copy()
        turned = list(self.problem.users)
        for k in users:
            gaze_deg[k, 0] += TURN_DEG
            turned[k] = dataclasses.replace(turned[k], tiles=tiles_in_view(Viewport(*gaze_deg[k]), 30, 15))
        previous = tuple(tuple(np.flatnonzero(row).tolist()) for row in plan.members)
        costs = {"resources": plan.expected_occupancy, "consumed": plan.expected_consumed_w}
        cost = costs.get(self.problem.radio.objective, plan.expected_power_w)
        own = self.changed(users=tuple(turned), previous=previous, previous_quality=plan.quality, previous_cost=cost)
        return Cell(own.problem, self.later, gaze_deg)

    def plan(self) -> Plan:
        return make_plan(self.problem, select_fast)

    def send(self, plan: Plan, channel: np.ndarray) -> FrameSchedule:
        problem = self.problem
        error = np.array([10 ** (user.csi_error_db / 10) for user in problem.users])
        streams = plan.members, plan.rate_bps, problem.radio
        return fast.schedule(FrameProblem(channel, problem.snr_per_w(), *streams, csi_error=error))

    def outcome(self, plan: Plan, channels: np.ndarray) -> Outcome:
        objective = self.problem.radio.objective
        sent = [self.send(plan, channel) for channel in channels]
        transcoding_w = self.problem.weight * plan.transcoding_power_w
        costs = {
            "resources": [each.usage.occupancy for each in sent],
            "consumed": [(each.usage.consumed_w or 0) + transcoding_w for each in sent],
            "radiated": [each.power_w + transcoding_w for each in sent],
        }
        return Outcome(statistics.fmean(unserved(plan, each) for each in sent), statistics.fmean(costs[objective]))


def unserved(plan: Plan, sent: FrameSchedule) -> int:
    return int((plan.members[sent.short].any(axis=0) | (False if sent.shed is None else sent.shed)).sum())


def groups(plan: Plan) -> set[bytes]:
    return {row.tobytes() for row in plan.members if row.sum() > 1}


def venue(
    site: str,
    viewers: int,
    objective: str,
    levels: Sequence[int],
    seed: int = 0,
    *,
    frames: int = 3,
    headset: dict[str, float] | None = None,
    **carrier: int,
) -> Cell:
    """Return a cell of `tilecast.synthetic`, by default on 100 MHz. headset: more fields for each viewer."""
    terms = {"bandwidth_mhz": 100, "antennas": 32, "receive_antennas": 2} | carrier
    radio = venue_radio(site, energy_model="tr38864-cat1", **terms)
    scenario, channel = venue_cell(site, radio, viewers, levels, seed)
    gaze_deg = np.array([track.angles_deg[0, :2] for track in synthetic_trace(viewers, 0.1, seed).tracks.values()])
    for k, (user, (yaw, pitch)) in enumerate(zip(scenario["users"], gaze_deg.tolist(), strict=True)):
        user |= {"id": f"u{k}", "viewport": {"yaw_deg": yaw, "pitch_deg": pitch}} | (headset or {})
    problem = problem_of(read_scenario(scenario | {"objective": objective}, Settings()))
    csi = np.stack([channel.at(STEP_M * step) for step in range(SAMPLES + frames)])
    return Cell(dataclasses.replace(problem, csi=csi[:SAMPLES]), csi[SAMPLES:], gaze_deg)


def seeded(seed: int, bandwidth_mhz: int, **more: object) -> Cell:
    random = np.random.default_rng(seed)
    levels = [(2,), (1, 2), (2, 3), (1, 2, 3)][random.integers(4)]
    headset = {"transcode_w": TRANSCODE_W} if random.random() < 0.25 else {}
    carrier = {"antennas": int(random.choice([8, 16, 32])), "receive_antennas": int(random.integers(1, 3))}
    cell = ("hall", "street")[seed % 2], int(random.integers(4, 25)), OBJECTIVES[seed % 3], levels, seed
    return venue(*cell, bandwidth_mhz=bandwidth_mhz, **carrier | {"headset": headset} | more)


def measure(cell: Cell, turns: int) -> dict[str, list[float]]:
    """Return one cell's figures. Costs are compared only where both plans serve everyone."""
    problem = cell.problem
    plan = cell.plan()
    users = len(cell.problem.users)
    rivals = [cell.changed(grouping=grouping).plan() for grouping in ("unicast", "broadcast")]
    one_layer = dataclasses.replace(problem.radio, layers=1, nr=dataclasses.replace(problem.radio.nr, max_rank=1))
    rivals += [cell.changed(radio=one_layer).plan()]
    rivals += [make_plan(problem, select_none)] if problem.users[0].transcode_w else []

    def ratio(own: Outcome, other: Outcome) -> list[float]:
        return [] if own.unserved or other.unserved else [own.cost / other.cost]

    on_samples = [cell.outcome(each, problem.csi).unserved for each in (plan, *rivals)]
    own = cell.outcome(plan, cell.later)
    fewer = cell.among(range(1, users))
    figures = {"serves fewer": [float(on_samples[0] > min(on_samples))], "regrouped": []}
    figures["against rivals"] = ratio(own, min(cell.outcome(each, cell.later) for each in rivals))
    figures[problem.radio.objective] = figures["against rivals"] * (len({u.quality for u in problem.users}) > 1)
    figures["one fewer"] = ratio(fewer.outcome(fewer.plan(), fewer.later), own)
    for k in range(turns):
        cell = cell.turned([k % users], plan)
        last = plan
        plan = cell.plan()
        figures["regrouped"].append(float(groups(plan) != groups(last)))
    fresh = cell.changed(previous=None, previous_quality=None).plan()
    figures["resumed"] = ratio(cell.outcome(plan, cell.later), cell.outcome(fresh, cell.later))
    return figures


def sheds(seed: int, bandwidth_mhz: int) -> list[float]:
    """Return whether each later frame sheds, for a plan that is `ok` after lowering viewers who want the top level."""
    cell = seeded(seed, bandwidth_mhz, frames=10, headset={"quality": 5, "min_quality": 1})
    plan = cell.plan()
    lowered = plan.reason and not plan.degraded
    return [float(unserved(plan, cell.send(plan, channel)) > 0) for channel in cell.later] if lowered else []


def sweep(cells: int, bandwidth_mhz: int, turns: int) -> None:
    found = defaultdict[str, list[float]](list)
    for seed in range(cells):
        for name, values in measure(seeded(seed, bandwidth_mhz), turns).items():
            found[name] += values
        found["sheds"] += sheds(seed, bandwidth_mhz)

    def count(name: str, test: Callable[[float], object] = bool) -> str:
        return f"{sum(bool(test(value)) for value in found[name])} of {len(found[name])}"

    print(f"Cells in which a rival serves more viewers on the samples: {count('serves fewer')}")
    print(f"Cost over 1.03 × the best rival's: {count('against rivals', lambda ratio: ratio > 1.03)}")
    print(f"Cost under 0.9 × the best rival's: {count('against rivals', lambda ratio: ratio < 0.9)}")
    for name in filter(found.get, OBJECTIVES):
        print(f"  {name}, several levels: {statistics.geometric_mean(found[name]):.2f} × in {len(found[name])} cells")
    print(f"One viewer fewer costs over 5% more: {count('one fewer', lambda ratio: ratio > 1.05)}")
    print(f"After {turns} turns, a plan costs over 10% more than a fresh one: {count('resumed', lambda r: r > 1.1)}")
    print(f"Single turns that regroup anyone: {count('regrouped')}")
    print(f"Later frames that shed, of plans that are ok at lowered levels: {count('sheds')}")


def timed(work: Callable[..., object], *arguments: object) -> float:
    least_s = math.inf
    for _ in range(2):
        start = time.process_time()
        work(*arguments)
        least_s = min(least_s, time.process_time() - start)
    return least_s


def venues() -> None:
    print(f"{'':36}{'streams':>8}{'frame ms':>10}{'plan, frames':>14}{'a fifth turn':>14}")
    for (site, viewers), objective, lowers in itertools.product((("hall", 48), ("street", 24)), OBJECTIVES[:2], (0, 1)):
        cell = venue(site, viewers, objective, (3, 4), headset={"min_quality": 1})
        cell = cell.changed(tile_rates_bps=cell.problem.tile_rates_bps * (6 if lowers else 1))
        plan = cell.plan()
        frame_s = statistics.median(timed(cell.send, plan, channel) for channel in cell.later)
        fresh_s = timed(cell.plan)
        resumed_s = timed(cell.turned(range(0, len(plan.quality), 5), plan).plan)
        name = f"{site}, {len(plan.quality)}, {objective}{', lowered' * bool(plan.reason)}"
        print(
            f"{name:36}{len(plan.members):8}{1e3 * frame_s:10.0f}{fresh_s / frame_s:14.1f}{resumed_s / frame_s:14.1f}"
        )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=36)
    parser.add_argument("--bandwidth-mhz", type=int, default=20)
    parser.add_argument("--turns", type=int, default=4, help="single turns in each cell (%(default)s)")
    parser.add_argument("--venues", action="store_true", help="time the plans of 100 MHz cells instead")
    options = parser.parse_args(arguments)
    warm_up("nr")
    with threadpool_limits(1):
        if options.venues:
            venues()
        else:
            sweep(options.cells, options.bandwidth_mhz, options.turns)


if __name__ == "__main__":
    main()
