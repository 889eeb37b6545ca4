"""An allocation as rows, one for each (subcarrier, stream) with slots, and the water-filling of their final costs."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.loading.water_filling import TOP_LOG_LEVEL, nats_carried, water_depth
from solvers.kernel import kernel, leaf

# A frame that is cut stops this far under the budget, so that no order of summing passes it.
BUDGET_MARGIN = 1e-9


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


def list_rows(given: CountArray, cost: FloatArray) -> Rows:
    """List the slots of `given` that their stream's beam reaches."""
    return row_columns(given, cost)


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
