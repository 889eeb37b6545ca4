"""Water-filling: the least power with which a stream meets its demand on the slots that it holds.

A slot of cost q carries s nats for the power q·(eˢ − 1). The cheapest split of a demand gives every slot in use the
same water level L = power + q, so that s = max(0, ln(L/q)) (Cover and Thomas, Elements of Information Theory, 9.4).
Demands and powers here are summed over a subcarrier's slots: divide a power by their number for W.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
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
# A frame that is cut stops this far under the budget, so that no order of summing passes it.
BUDGET_MARGIN = 1e-9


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


class Rows(NamedTuple):
    """Sorted by subcarrier. `stream` counts the rows of the allocation's own matrix."""

    stream: IntArray
    subcarrier: IntArray
    slots: CountArray


class _ByStream(NamedTuple):
    cost: FloatArray  # (rows,)
    log_cost: FloatArray
    slots: CountArray
    order: CountArray  # the rows, stream by stream
    ends: CountArray  # stream j's are order[ends[j] : ends[j + 1]]


@kernel
def row_columns(given: CountArray, cost: FloatArray) -> Rows:
    """List the slots of `given` that their stream's beam reaches. Both are (streams, subcarriers)."""
    streams, subcarriers = given.shape
    place = np.zeros(subcarriers + 1, np.int64)
    for stream in range(streams):
        for subcarrier in range(subcarriers):
            place[subcarrier + 1] += (given[stream, subcarrier] > 0) & (cost[stream, subcarrier] < DEAD_W)
    for subcarrier in range(subcarriers):
        place[subcarrier + 1] += place[subcarrier]
    owner, where, slots = np.empty(place[-1], np.int64), np.empty(place[-1], np.int64), np.empty(place[-1], np.int32)
    for stream in range(streams):
        for subcarrier in range(subcarriers):
            if given[stream, subcarrier] > 0 and cost[stream, subcarrier] < DEAD_W:
                row = place[subcarrier]
                owner[row], where[row], slots[row] = stream, subcarrier, given[stream, subcarrier]
                place[subcarrier] += 1
    return Rows(owner, where, slots)


@leaf
def _pour(rows: _ByStream, demand: FloatArray, fraction: float, nats: FloatArray) -> tuple[float, float]:
    """Water-fill a fraction of every demand. Return the power, and its derivative in the fraction's logarithm."""
    cost, log_cost, slots, by_stream, ends = rows
    power = slope = 0.0
    for stream in range(len(demand)):
        own = by_stream[ends[stream] : ends[stream + 1]]
        base, depth, active = water_depth(log_cost, slots, own, fraction * demand[stream])
        for row in own if active else own[:0]:
            nats[row] = nats_carried(log_cost[row], base, depth)
            power += slots[row] * cost[row] * math.expm1(nats[row])
        slope += math.exp(base + depth) * fraction * demand[stream] if active else 0.0
    return power, slope


@kernel
def water_fill(
    stream: IntArray, slots: CountArray, cost: FloatArray, demand: FloatArray, budget: float
) -> tuple[FloatArray, float, float]:
    """Return each row's nats a slot, the largest common fraction of the demands within the budget, and its power."""
    ends, by_stream = np.zeros(len(demand) + 2, np.int32), np.empty(len(stream), np.int32)
    log_cost, nats = np.empty(len(stream)), np.zeros(len(stream))
    for row in range(len(stream)):
        log_cost[row] = math.log(cost[row])
        ends[stream[row] + 2] += 1
    for place in range(len(demand)):
        ends[place + 2] += ends[place + 1]
    for row in range(len(stream)):
        by_stream[ends[stream[row] + 1]] = row
        ends[stream[row] + 1] += 1
    fraction, aim = 1.0, budget * (1 - BUDGET_MARGIN)
    for step in range(400):
        power, slope = _pour(_ByStream(cost, log_cost, slots, by_stream, ends), demand, fraction, nats)
        if power <= budget and (fraction == 1 or power >= aim * (1 - BUDGET_MARGIN) or step >= 300 or not power):
            break
        # Newton's method on the power's logarithm, which is concave in the fraction and convex in its logarithm, so
        # neither step overshoots. The last resort is a cut in proportion, which the power's convexity makes safe.
        change = (math.log(aim) - math.log(power)) * (power / slope if step < 300 else 1.0)
        if power > math.exp(TOP_LOG_LEVEL - 1):
            change = min(change, -1.0)
        fraction = min(1.0, fraction * (1 + change if change > 0 else math.exp(change)))
    return nats, fraction, power


@kernel
def raise_cost_bounds(cost_bound: FloatArray, rows: Rows, row_bound: FloatArray) -> None:
    """Take into (streams, subcarriers) `cost_bound` the tighter bounds that the rows' own beams came with."""
    for row in range(len(row_bound)):
        at = rows.stream[row], rows.subcarrier[row]
        cost_bound[at] = max(cost_bound[at], row_bound[row])
