"""Frame method `fast` on one layer. Its steps:

Gram matrices and every beam's cost (beamforming) → who gets which slots (allocation, or mcs_allocation with a table)
→ the granted beams (beamforming) → their power (water_filling) → the lower bound (bound) → verify
"""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.large_groups import WORK_S, allowed_work
from solvers.frame.beamforming.links import QUICK, THOROUGH, link
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule, Radio
from solvers.frame.single import min_cost_flow
from solvers.frame.single.allocation import Search, cut_is_proven, servable
from solvers.frame.single.assembly import LARGEST_BUDGET_W, SHORT_BY, Assembly, budget, demands
from solvers.frame.single.bound import Proof
from solvers.frame.single.effort import QUICK_GAP, Allowance
from solvers.frame.single.mcs_allocation import McsSearch
from solvers.frame.single.one_call import power_in_one_call, schedule_in_one_call
from solvers.frame.single.verify_bound import verify_bound

# With a target, the search ends after this many turns in a row that each leave over STALL of the gap.
PATIENCE, STALL = 3, 0.97


def _rows(array: FloatArray, served: IntArray | None) -> FloatArray:
    return array if served is None else array[served]


def _allocate(
    problem: FrameProblem, cost: FloatArray, demand: FloatArray, deadline: Deadline, guess: bool = True
) -> Search | McsSearch | None:
    radio = problem.radio
    if not len(cost):
        return None
    if radio.mcs_table:
        return McsSearch(cost, demand, radio.slots, radio.mcs_table, budget(problem), deadline).search(guess)
    return Search(cost, demand, radio.slots, budget(problem), deadline, guess)


def _better(problem: FrameProblem, best: FrameSchedule, new: FrameSchedule) -> FrameSchedule:
    """Prefer more of the rates, then less power. For the same rates, both bounds hold."""
    old_part, new_part = (np.minimum(1, each.delivered_bps / problem.rate_bps) for each in (best, new))
    if np.allclose(old_part, new_part, rtol=1e-12, atol=0):
        chosen = new if new.power_w < best.power_w else best
        return replace(chosen, lower_bound_w=min(chosen.power_w, max(best.lower_bound_w, new.lower_bound_w)))
    ratio = new_part[old_part > 0].min() / old_part[old_part > 0].min()
    same_power = math.isclose(new.power_w, best.power_w, rel_tol=1e-8)
    cheaper = new.gap < best.gap if same_power else new.power_w < best.power_w
    return new if ratio > 1 + SHORT_BY or (ratio >= 1 - 1e-12 and cheaper) else best


def _may_fit_whole(problem: FrameProblem, found: FrameSchedule) -> bool:
    parts = (found.delivered_bps / problem.rate_bps)[found.delivered_bps > 0]
    least, budget_w = float(parts.min(initial=1)), budget(problem) / problem.radio.slots
    return found.limit == "max_power_w" and bool(len(parts)) and not cut_is_proven(least, found.lower_bound_w, budget_w)


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    """Return a verified schedule: after one quick pass, or once its gap is at most `target_gap` or stops falling."""
    deadline = deadline or Deadline()
    if target_gap is None and (ordinary := schedule_in_one_call(problem, deadline)):
        return ordinary
    return schedule_in_steps(problem, target_gap, deadline)


def schedule_in_steps(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Do what `schedule` does, for any frame, looking at the clock between the steps."""
    found, proof = schedule_with_proof(problem, target_gap, deadline)
    return found if target_gap is None or proof is None else verify_bound(problem, found, proof)


def schedule_with_proof(
    problem: FrameProblem, target_gap: float | None, deadline: Deadline
) -> tuple[FrameSchedule, Proof | None]:
    """Return the schedule, and the proof of its bound unless that is 0."""
    links, demand = link(problem.channel, problem.snr_per_w, problem.members), demands(problem)
    cost, cost_bound = links.quick_costs(deadline)
    allowance, started = Allowance(deadline), time.monotonic()
    served = servable(cost, demand, problem.radio.slots)
    allocation = _allocate(problem, _rows(cost, served), _rows(demand, served), allowance)
    if links.core_size is not None and allowance.remaining_s() < WORK_S * allowed_work(links.shape):
        links, allowance.cut_short = replace(links, hurried=True), True
    turns = _Turns(Assembly(problem, links, served, links.beams), allocation, _rows(cost_bound, served), allowance)
    best = turns.finish(QUICK_GAP, 0)
    if allocation and allocation.guessed and _may_fit_whole(problem, best) and not allowance.expired():
        turns.allocation = _allocate(problem, allocation.cost, _rows(demand, served), allowance, guess=False)
        best = _better(problem, best, turns.finish(QUICK_GAP, 0))
    will_shed = problem.radio.overload == "shed" and best.limit == "max_power_w" and not _may_fit_whole(problem, best)
    if target_gap is not None and best.gap > target_gap and not will_shed:
        # However it is hurried, a turn takes about as long as the first did, and the bound's recheck half that.
        allowance.keep_back(1.5 * (time.monotonic() - started))
        best = turns.refine(best, float(target_gap))
    return best, turns.proof_of(best)


@dataclass(slots=True)
class _Turns:
    """Finishes an allocation into a schedule, once for a quick pass and again after each turn of refinement."""

    assembly: Assembly
    allocation: Search | McsSearch | None
    cost_bound: FloatArray
    allowance: Allowance
    proofs: dict[float, Proof] = field(default_factory=dict)

    def finish(self, gap: float, turn: int) -> FrameSchedule:
        allocation = self.allocation

        def prove(demand: FloatArray, power: float) -> float:
            return allocation.prove(self.cost_bound, demand, power, gap, turn) if allocation else 0.0

        found = self.assembly.schedule(allocation, self.cost_bound, prove, self.allowance.timed_out)
        if allocation and found.lower_bound_w:
            self.proofs[found.lower_bound_w] = allocation.proof._replace(streams=self.assembly.served)
        return found

    def refine(self, best: FrameSchedule, target_gap: float) -> FrameSchedule:
        """Solve every beam with more effort, then search and prove in turns until the gap is met or stops falling."""
        assert self.allocation is not None
        links, turn, stalls = self.assembly.links, 0, 0
        estimated = links.core_size is not None
        finer = None if self.allowance.expired() else links.costs(QUICK if estimated else THOROUGH, self.allowance)
        if finer is None or self.allowance.expired():
            return replace(best, timed_out=True)
        cost, cost_bound = (_rows(each, self.assembly.served) for each in finer)
        cost = cost if estimated else np.minimum(self.allocation.cost, cost)
        self.cost_bound = np.maximum(self.cost_bound, cost_bound)
        while best.gap > target_gap and stalls < PATIENCE and not self.allowance.expired():
            turn, gap = turn + 1, best.gap
            self.allocation.refine(cost, turn)
            best = _better(self.assembly.problem, best, self.finish(target_gap, turn))
            stalls = 0 if best.gap < STALL * gap - 1e-6 else stalls + 1
        return replace(best, timed_out=self.allowance.timed_out())

    def proof_of(self, found: FrameSchedule) -> Proof | None:
        # Its bound is one of those proved, or else its power, if that came a rounding under one.
        return (
            self.proofs[min(each for each in self.proofs if each >= found.lower_bound_w)]
            if found.lower_bound_w
            else None
        )


def needed_power(problem: FrameProblem) -> float:
    """Return the power in W that a quick pass needs for the whole rates, whatever the budget, without proving it.

    It is infinite if the slots or the top MCS cannot carry them, or, with no budget or table, over POWER_CEILING_W.
    """
    radio, power = problem.radio, power_in_one_call(problem)
    power_w = (_power_in_steps(problem) if math.isnan(power) else power) / radio.slots
    most_w = math.inf if radio.mcs_table else max(POWER_CEILING_W, min(radio.max_power_w or 0, LARGEST_BUDGET_W))
    return power_w if power_w <= most_w else math.inf


def _power_in_steps(problem: FrameProblem) -> float:
    radio, deadline = problem.radio, Deadline()
    links = link(problem.channel, problem.snr_per_w, problem.members)
    heard = links.members.any(axis=1)
    if links.core_size is not None:  # The costs are estimates, so only the beams as formed tell the power.
        whole = schedule_in_steps(replace(problem, radio=replace(radio, max_power_w=LARGEST_BUDGET_W)), None, deadline)
        return math.inf if whole.short[heard].any() else whole.power_w * radio.slots
    cost, demand = links.quick_costs(deadline)[0][heard], demands(problem)[heard]
    served = servable(cost, demand, radio.slots)
    if not len(cost) or (served is not None and len(served) < len(cost)):
        return math.inf if len(cost) else 0.0
    if radio.mcs_table:
        return McsSearch(cost, demand, radio.slots, radio.mcs_table, math.inf, deadline).whole_power()
    return Search(cost, demand, radio.slots, math.inf, deadline).power


def warm_up() -> None:
    """Compile every kernel, or load it from the cache.

    Call it first if separate processes must give the same schedules: the order of loading can change a sum's rounding.
    """
    parts = np.random.default_rng(0).standard_normal((6, 3, 4))
    members = np.array([[True, True, True], [True, False, False]])
    for dtype in (np.complex64, np.complex128):
        channel: Any = parts.view(np.complex128).astype(dtype)
        for table in (None, "qam64"):
            schedule(FrameProblem(channel, np.ones(3), members, np.array([3.0, 2.0]), Radio(1.0, mcs_table=table)))
    schedule(FrameProblem(channel, np.ones(3), members, np.array([3.0, 2.0]), Radio(1.0)), 0.0)
    for table in (None, "qam64"):
        cut = Radio(1.0, slots=50, max_power_w=0.1, mcs_table=table)
        schedule_in_steps(FrameProblem(channel, np.ones(3), members, np.array([3.0, 2.0]), cut), 0.0, Deadline())
    min_cost_flow.warm_up()
    cut_is_proven(1.0, 1.0, 1.0)
