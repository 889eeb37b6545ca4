"""Algorithm 1, steps 14 to 25: Problem 2 by subgradient steps on its dual, given every stream's beams.

The multiplier λ is kept as the water level L = Bλ / ln 2. Each subcarrier goes to the stream to which it is worth
most (𝒲), and a level rises while its stream is short of its rate. There are two departures from the print:

- Steps are taken in ln L and relative to each stream's demand, since levels span many orders of magnitude.
- Claim 1 assumes that no two streams tie for a subcarrier. At the dual's optimum some nearly always do, and the last
  iterate then starves a stream. So the iterates' assignments are averaged, rounded to whole slots, and repaired.
  A plain deal is repaired beside them and the cheaper is kept, so that a time limit never leaves only a wild iterate.

The repair is the default method's local search, so the methods differ in their beams and in where that search starts.
In it, log_cost and slots are (streams, subcarriers), and demand is (streams,) in nats on one slot.
"""

import dataclasses
import math

import numpy as np
from scipy.optimize import brentq

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible, OutOfTime
from solvers.frame.beamforming.costs import costs_of
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.complete import complete
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule, Proposal
from solvers.frame.single.effort import MAX_PASSES, passes_a_call
from solvers.frame.single.local_search import SearchEffort, improve
from solvers.frame.single.rounding import feed_starved
from solvers.frame.single.water_filling import SlotProblem
from solvers.paper.water import flat_split, log_powers, water_levels, worth

# A descent ends when ten passes save less than this fraction of the power.
MIN_SAVING = 1e-4
# At a high load, a better count of slots may pay only once several streams have changed places. So a frame of at most
# MAX_SLOTS ends with forced exchanges.
MAX_SLOTS, PERTURBATIONS = 300, 60
# Step t is FIRST_STEP / (1 + t / STEP_DECAY), which meets the paper's conditions. More steps leave less to repair.
STEPS = 120
FIRST_STEP = 0.3
STEP_DECAY = 4
# Demands in nats are kept within these, far from any real load, so that the search stays in floating-point range.
MIN_DEMAND, MAX_DEMAND = 1e-12, 1e7
# The share of a time limit that beams may take. The rest is kept for the allocation, without which they are of no use.
BEAM_TIME = 0.8


def repair(
    log_cost: FloatArray, demand: FloatArray, slots: IntArray, deadline: Deadline, perturbations: int = 0
) -> IntArray:
    """Return slots that need no more power, with one for every stream that can have one."""
    log_cost = np.minimum(log_cost, math.log(DEAD_W))
    cost = np.where(log_cost < math.log(DEAD_W), np.exp(log_cost), DEAD_W)
    given, per_subcarrier = slots.astype(np.int32, order="C"), int(slots.sum(axis=0).max())
    fed = feed_starved(cost, given, per_subcarrier, np.argsort(-demand, kind="stable")) > 0
    problem, own = SlotProblem(cost[fed], log_cost[fed], demand[fed], per_subcarrier), given[fed]
    effort = SearchEffort(passes_a_call(cost.size, perturbations), MIN_SAVING, perturbations, math.inf)
    for _ in range(math.ceil(MAX_PASSES / effort.passes) if fed.any() else 0):
        if deadline.expired() or improve(problem, own, np.zeros(cost.shape[1]), effort, 0)[1]:
            break
    given[fed] = own
    return np.where(cost < DEAD_W, given, 0).astype(np.int64)


def total_log_power(log_cost: FloatArray, demand: FloatArray, slots: IntArray) -> tuple[int, float]:
    """Return what to minimise: the number of starved streams, and then ln of the others' power."""
    fed = slots.any(axis=1)
    log_cost, slots = log_cost[fed], slots[fed]
    powers = log_powers(log_cost, slots, water_levels(log_cost, slots, demand[fed]))
    return int((~fed).sum()), float(np.logaddexp.reduce(powers))


def propose(
    problem: FrameProblem,
    beams: ComplexArray,
    deadline: Deadline,
    shares: FloatArray | None = None,
) -> Proposal:
    """Allocate the frame for these complex128 beams, which are rescaled in place.

    If a method has its own relaxed `shares`, their rounding competes.
    """
    for parts in beams.view(np.float64):
        peak = np.abs(parts).max(axis=1, keepdims=True)
        parts /= np.where(peak > 0, peak, 1)
    with np.errstate(divide="ignore"):
        log_cost = np.log(np.maximum(costs_of(problem, beams), np.finfo(float).tiny))
    slots = np.zeros(log_cost.shape, np.int64)
    served = np.isfinite(log_cost).any(axis=1)
    if served.any():
        log_cost, per_subcarrier = log_cost[served], problem.radio.slots
        demand = affordable_demand(problem, problem.rate_bps[served], log_cost)
        relaxed = [dual_shares(log_cost, demand, deadline), *([] if shares is None else [shares[served]])]
        starts = [_rounded(log_cost, each, per_subcarrier) for each in relaxed]
        starts.append(_dealt(log_cost, demand, per_subcarrier))
        demand = demand * per_subcarrier
        whole = [repair(log_cost, demand, start, deadline) for start in starts]
        best = min(whole, key=lambda each: total_log_power(log_cost, demand, each))
        slots[served] = repair(log_cost, demand, best, deadline, PERTURBATIONS) if best.sum() <= MAX_SLOTS else best
    return Proposal(beams, slots, timed_out=deadline.expired())


def typical_log_cost(log_cost: FloatArray) -> FloatArray:
    """Return (streams,): the lower quartile of the finite costs, as streams mostly win their better subcarriers."""
    quartile = np.isfinite(log_cost).sum(axis=1) // 4
    return np.asarray(np.sort(log_cost, axis=1)[np.arange(len(log_cost)), quartile])


def affordable_demand(problem: FrameProblem, rate_bps: FloatArray, log_cost: FloatArray) -> FloatArray:
    """Return the demands, cut by about the factor that the radio's limits will force, so as to allocate for that."""
    radio, subcarriers, typical = problem.radio, log_cost.shape[1], typical_log_cost(log_cost)
    log_demand = np.log(rate_bps) + np.log(np.log(2)) - np.log(radio.bandwidth_hz)
    most = MAX_DEMAND if radio.mcs_table is None else subcarriers * np.log(2) * MCS_TABLES[radio.mcs_table][-1]
    log_demand -= max(0, np.logaddexp.reduce(log_demand) - np.log(most))

    def cut(log_factor: float) -> FloatArray:
        return np.asarray(np.maximum(np.exp(log_demand + log_factor), MIN_DEMAND))

    def over_budget(log_factor: float) -> float:
        return flat_split(typical, cut(log_factor), subcarriers)[1] - float(np.log(budget_w))

    budget_w, deepest = radio.max_power_w or POWER_CEILING_W**2, np.log(MIN_DEMAND / MAX_DEMAND)
    if over_budget(0) <= 0:
        return cut(0)
    return cut(brentq(over_budget, deepest, 0, xtol=1e-3) if over_budget(deepest) < 0 else deepest)


def dual_shares(log_cost: FloatArray, demand: FloatArray, deadline: Deadline) -> FloatArray:
    """Return (streams, subcarriers): how often each stream won each subcarrier in the later steps."""
    streams, subcarriers = log_cost.shape
    columns, best_cost = np.arange(subcarriers), log_cost.min(axis=1)
    log_level = _first_levels(log_cost, demand)
    shares = np.zeros(log_cost.shape)
    for step in range(STEPS):
        winner = worth(log_level, log_cost, log_level.max()).argmax(axis=0)
        size = FIRST_STEP / (1 + step / STEP_DECAY)
        late = deadline.expired()
        if late or step >= STEPS // 3:
            shares[winner, columns] += size
        if late:
            break
        sent = np.bincount(winner, np.maximum(0, log_level[winner] - log_cost[winner, columns]), streams)
        top_nats = np.maximum(log_level - best_cost, demand / subcarriers)
        shortfall = np.maximum((demand - sent) / np.maximum(demand, top_nats), -1 / FIRST_STEP)
        log_level = log_level + size * np.minimum(1, top_nats) * shortfall
    return np.asarray(shares / shares.sum(axis=0))


def _first_levels(log_cost: FloatArray, demand: FloatArray) -> FloatArray:
    """Return λ⁽⁰⁾: the levels on a flat band, or lower ones where a stream's few best subcarriers are enough."""
    typical = typical_log_cost(log_cost)
    nats, _ = flat_split(typical, demand, log_cost.shape[1])
    fair_share = np.isfinite(log_cost) * np.minimum(1, 4 * demand / nats / log_cost.shape[1])[:, None]
    return np.asarray(np.minimum(typical + nats, water_levels(log_cost, fair_share, demand)))


def _rounded(log_cost: FloatArray, shares: FloatArray, slots: int) -> IntArray:
    """Round each subcarrier's shares to whole slots by largest remainder, among the streams that can use it."""
    usable = np.isfinite(log_cost)
    shares = np.where(usable, np.maximum(shares, 1e-12), 0)
    exact = slots * shares / np.maximum(shares.sum(axis=0), 1e-12)
    whole = exact.astype(np.int64)
    rank = np.argsort(np.argsort(np.where(usable, whole - exact, np.inf), axis=0, kind="stable"), axis=0)
    return np.asarray(whole + (usable & (rank < slots - whole.sum(axis=0))))


def _dealt(log_cost: FloatArray, demand: FloatArray, slots: int) -> IntArray:
    """Let each stream, the smallest first, take its cheapest free slots, as many as it would have on a flat band."""
    streams, subcarriers = log_cost.shape
    nats, _ = flat_split(typical_log_cost(log_cost), demand, subcarriers)
    beyond_one = np.maximum(slots * demand / nats - 1, 1e-9)
    exact = 1 + beyond_one / beyond_one.sum() * max(0, subcarriers * slots - streams)
    count = exact.astype(np.int64)
    count[np.argsort(count / exact, kind="stable")[: max(0, subcarriers * slots - count.sum())]] += 1
    dealt, free = np.zeros(log_cost.shape, np.int64), np.full(subcarriers, slots)
    for stream in np.argsort(count, kind="stable"):
        order = np.argsort(log_cost[stream], kind="stable")[: np.isfinite(log_cost[stream]).sum()]
        dealt[stream, order] = np.diff(np.minimum(np.cumsum(free[order]), count[stream]), prepend=0)
        free -= dealt[stream]
    return dealt


class BeamDeadline(Deadline):
    """The time for finding beams. It ends before the frame's `whole` deadline, and at once if that is cancelled."""

    __slots__ = ("whole",)

    def __init__(self, whole: Deadline | None) -> None:
        self._whole = self.whole = whole or Deadline()
        self._end = self.whole.part(BEAM_TIME)._end


def finish(
    problem: FrameProblem, beams: ComplexArray, deadline: BeamDeadline, shares: FloatArray | None = None
) -> FrameSchedule:
    """Allocate, water-fill, bound and verify. Rates come from the beams as they are, whatever a solver said of them."""
    cut_short = deadline.expired()
    proposal = propose(problem, beams, deadline.whole, shares)
    proposal = dataclasses.replace(proposal, timed_out=cut_short or proposal.timed_out)
    try:
        return complete(problem, proposal)
    except Impossible as error:
        if proposal.timed_out:  # An unfinished search does not show that the load is too high.
            raise OutOfTime("no usable schedule was found in time: raise time_limit_ms, or use method fast") from error
        raise
