"""Water-filling: the least power with which a stream meets its demand on the slots that it holds.

A slot of cost q carries s nats for the power q·(eˢ − 1). The cheapest split of a demand gives every slot in use the
same water level L = power + q, so that s = max(0, ln(L/q)) (Cover and Thomas, Elements of Information Theory, 9.4).
Demands and powers here are summed over a subcarrier's slots: divide a power by their number for W.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.kernel import inner, kernel, leaf, strict
from solvers.simd.f64x4 import lane, read, spread, write
from solvers.simd.f64x4_math import logarithm

# Levels stop here, far above any power that is accepted and below DEAD_W, so that no load overflows.
TOP_LOG_LEVEL = 400.0
# Stands for infinity where sums and differences must stay numbers.
HUGE = 1e250
# Under this many nats a slot, the water level less a cost keeps too few of the power's digits.
SHALLOW = 0.1


class SlotProblem(NamedTuple):
    """What is left of a frame once its beams are costed: to share the slots out at the least power."""

    cost: FloatArray  # (streams, subcarriers) W for unit SNR; DEAD_W where no beam reaches
    log_cost: FloatArray
    demand: FloatArray  # (streams,) nats, positive
    slots: int  # on each subcarrier


class Assignment(NamedTuple):
    """Who holds which slots, and each stream's water-filling on its own."""

    slots: CountArray  # (streams, subcarriers)
    held: CountArray  # each row starts with the subcarriers on which the stream has slots
    size: CountArray  # (streams,) how many those are
    active: CountArray  # (streams,) slots under water
    water_level: FloatArray  # (streams,) W
    log_water_level: FloatArray
    power: FloatArray


@kernel
def logarithms(cost: FloatArray) -> FloatArray:
    """Return the logarithms of (streams, subcarriers) costs, which are positive and finite."""
    log_cost, costs = np.empty(cost.shape), cost.ravel()
    logs, whole = log_cost.ravel(), cost.size // 4 * 4
    for start in range(0, whole, 4):
        write(logs, start, logarithm(read(costs, start)))
    for place in range(whole, cost.size):
        logs[place] = lane(logarithm(spread(costs[place])), 0)
    return log_cost


@leaf
def growth(nats: float) -> float:
    """Return the power, in costs, with which one slot carries `nats`."""
    # The C library's exp is much the quicker, and the subtraction loses no digit here.
    return math.exp(min(nats, TOP_LOG_LEVEL)) - 1 if nats > 1 else math.expm1(nats)


@leaf
def worth(water_level: float, log_water_level: float, cost: float, log_cost: float) -> float:
    """Return φ = L·ln(L/q) − L + q, or 0 if L ≤ q: the most that a slot earns, net of its power, at L for a nat."""
    return water_level * (log_water_level - log_cost) - water_level + cost if log_water_level > log_cost else 0.0


@strict
def nats_carried(log_cost: float, base: float, depth: float) -> float:
    return max(0.0, depth - (log_cost - base))


@strict
def water_depth(log_cost: FloatArray, slots: CountArray, held: CountArray, demand: float) -> tuple[float, float, int]:
    """Return the least ln q among the held subcarriers, the depth ln(L/q) of the water there, and the slots in use.

    The depth is kept apart so that a tiny demand is not lost in rounding.
    """
    base = HUGE
    for subcarrier in held:
        base = min(base, log_cost[subcarrier])
    depth, active = math.log(0.5 * DEAD_W) - base, 0
    for _ in range(len(held)):
        count, total = 0, demand
        for subcarrier in held:
            if log_cost[subcarrier] - base < depth:
                count += slots[subcarrier]
                total += slots[subcarrier] * (log_cost[subcarrier] - base)
        if count == active or count == 0:
            break
        depth, active = min(depth, total / count), count
    return base, min(depth, TOP_LOG_LEVEL - base), active


@leaf
def settle(problem: SlotProblem, assignment: Assignment, stream: int) -> None:
    """Work out a stream's list, water level and power from its slots."""
    slots, held, size = assignment.slots[stream], assignment.held[stream], 0
    for subcarrier in range(len(slots)):
        held[size] = subcarrier
        size += slots[subcarrier] > 0
    base, depth, active = water_depth(problem.log_cost[stream], slots, held[:size], problem.demand[stream])
    power, water_level = 0.0 if active else HUGE, math.exp(base + depth)
    for subcarrier in held[:size]:
        cost = problem.cost[stream, subcarrier]
        if depth > SHALLOW:
            power += slots[subcarrier] * max(0.0, water_level - cost)
        else:
            power += (
                slots[subcarrier] * cost * math.expm1(nats_carried(problem.log_cost[stream, subcarrier], base, depth))
            )
    assignment.size[stream], assignment.active[stream], assignment.power[stream] = size, active, power
    assignment.water_level[stream], assignment.log_water_level[stream] = water_level, base + depth


@inner
def new_assignment(problem: SlotProblem, slots: CountArray) -> Assignment:
    streams = len(slots)
    held, size, active = np.empty(slots.shape, np.int32), np.empty(streams, np.int32), np.empty(streams, np.int32)
    assignment = Assignment(slots, held, size, active, np.empty(streams), np.empty(streams), np.empty(streams))
    for stream in range(streams):
        settle(problem, assignment, stream)
    return assignment


@leaf
def total(values: FloatArray) -> float:
    result = 0.0
    for value in values:
        result += value
    return result
