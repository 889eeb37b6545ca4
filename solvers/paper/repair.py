"""Mending a rounded allocation. The paper has no such step, but its methods need one: see allocation.py.

It is the default method's: starved streams get a slot, and the local search then passes slots on while that saves
power. So the methods differ in their beams and in where the search starts.

Throughout, log_cost and slots are (streams, subcarriers), and demand is (streams,) in nats on one slot.
"""

import math

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.assignment.effort import MAX_PASSES, passes_a_call
from solvers.frame.single.assignment.local_search import SearchEffort, improve
from solvers.frame.single.assignment.rounding import feed_starved
from solvers.frame.single.loading.water_filling import SlotProblem
from solvers.paper.water import log_powers, water_levels

# A descent ends when ten passes save less than this fraction of the power.
MIN_SAVING = 1e-4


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
