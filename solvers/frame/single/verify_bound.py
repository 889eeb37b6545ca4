"""Works a schedule's lower bound out again from its proof, in plain NumPy. It shares no code with the solver.

By weak duality, any prices π ≥ 0 give the bound Σ_j S_j(π) − slots · Σ_n π_n, where S_j is at most what stream j must
spend on power and on slots. A multiplier that is wrong can only lower the result, so a bound that passes is true,
given the bounds on the beams' costs. Their eigenvalues would take far longer than the frame, so the tests check those.
"""

import math

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.errors import SolverFailure
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.frame.single.bound import Proof

# A cost from here on stands for a subcarrier that no beam reaches.
UNREACHED_W = 1e199
# Allowances for rounding: relative to the bound, and to the terms that were summed for it.
TOLERANCE, TERM_TOLERANCE = 1e-7, 1e-11
# Under an MCS table, the bound covers schedules that lack this fraction of their rates.
RATE_TOLERANCE = 2e-6
# Streams are taken in groups of about this many (stream, subcarrier) pairs, to keep the memory small.
PAIRS_AT_ONCE = 100_000


def verify_bound(problem: FrameProblem, schedule: FrameSchedule, proof: Proof) -> FrameSchedule:
    """Return the schedule if the proof proves its `lower_bound_w`, and raise SolverFailure if not."""
    if not schedule.lower_bound_w <= proven_bound_w(problem, schedule, proof) * (1 + TOLERANCE):
        raise SolverFailure(
            "the schedule was withheld because its bound is not proven: leave out target_gap, and report this"
        )
    return schedule


def proven_bound_w(problem: FrameProblem, schedule: FrameSchedule, proof: Proof) -> float:
    """Return the least power that the proof leaves possible for the rates that the schedule delivers."""
    radio, prices = problem.radio, np.maximum(proof.prices, 0)
    rate_bps = np.minimum(problem.rate_bps, schedule.delivered_bps)
    demand = (
        rate_bps[slice(None) if proof.streams is None else proof.streams]
        * math.log(2)
        * radio.slots
        / radio.bandwidth_hz
    )
    sent, capacity = np.flatnonzero(demand > 0), radio.slots * len(prices)
    spend = alone = 0.0
    with np.errstate(all="ignore"):
        if radio.mcs_table:
            efficiency = np.sort(MCS_TABLES[radio.mcs_table]) * math.log(2)
            count = np.maximum(1, np.ceil(demand[:, None] * (1 - RATE_TOLERANCE) / efficiency * (1 - 1e-9)))
            # An index is ruled out if it leaves the others fewer slots than they need at the top index.
            count[count > count[:, -1:] + capacity - count[sent, -1].sum()] = capacity + 1
        step = max(1, PAIRS_AT_ONCE // len(prices))
        for start in range(0, len(sent), step):
            rows = sent[start : start + step]
            cost = np.where(proof.cost_bound[rows] < UNREACHED_W, proof.cost_bound[rows], np.inf)
            if radio.mcs_table:
                terms = np.expm1(efficiency)[:, None] * cost[:, None] + prices
                spend += _least_of_options(terms, count[rows], radio.slots).sum()
            else:
                spend += _least_spending(cost, demand[rows], prices, proof.multipliers[rows], radio.slots).sum()
            alone += capacity * cost.min(axis=1) @ np.expm1(demand[rows] / capacity)
    rent = radio.slots * prices @ (proof.cost_bound.min(axis=0) < UNREACHED_W)
    # No stream does better than to have every slot to itself, each as cheap as its cheapest.
    return float(max(spend - rent * (1 - TERM_TOLERANCE), alone) / radio.slots)


def _sum_of_least(terms: FloatArray, count: FloatArray | IntArray, slots: int) -> FloatArray:
    """Return the sums of the `count` least terms of the last axis, each counted up to `slots` times."""
    least = np.sort(terms)[..., : int(count.max(initial=0)) // slots + 1]
    taken = np.minimum(slots, count[..., None] - slots * np.arange(least.shape[-1]))
    sums = np.where(taken > 0, taken * least, 0).sum(axis=-1)
    return np.where(count <= slots * terms.shape[-1], sums, np.inf)


def _least_of_options(terms: FloatArray, count: FloatArray, slots: int) -> FloatArray:
    """Return each stream's least sum over its options. Those that their least term rules out are not sorted."""
    sums, streams = np.where(count <= slots * terms.shape[2], count * terms.min(axis=2), np.inf), np.arange(len(count))
    likely = sums.argmin(axis=1)
    open_ = sums <= _sum_of_least(terms[streams, likely], count[streams, likely], slots)[:, None]
    sums[open_] = _sum_of_least(terms[open_], count[open_], slots)
    return np.asarray(sums.min(axis=1))


def _least_spending(
    cost: FloatArray, demand: FloatArray, prices: FloatArray, multipliers: FloatArray, slots: int
) -> FloatArray:
    """Return (streams,) the least, over three ranges that cover every count of slots, of

    L·demand + the sum over the slots taken of min over 0 ≤ s ≤ demand of price + cost·(eˢ − 1) − L·s.
    """
    log_water_level, middle = multipliers[:, :3, None], np.maximum(1, np.rint(multipliers[:, 3:]))
    few = middle * [1, 0, 1] + [0, 1, 1]
    many = middle * [1, 1, 0] + [0, -1, slots * len(prices)]
    water_level = np.exp(log_water_level)
    nats = np.clip(log_water_level - np.log(cost)[:, None], 0, demand[:, None, None])
    terms = prices + cost[:, None] * np.expm1(nats) - water_level * nats
    terms[np.isnan(terms)] = np.inf
    count = np.minimum(many, np.maximum(few, slots * (terms < 0).sum(axis=2)))
    spend = water_level[..., 0] * demand[:, None] * (1 + TERM_TOLERANCE) + _sum_of_least(terms, count, slots)
    on_one_slot = (cost * np.expm1(demand)[:, None] + prices).min(axis=1, keepdims=True)
    return np.asarray(np.where(few > many, np.inf, np.where(many == 1, on_one_slot, spend)).min(axis=1))
