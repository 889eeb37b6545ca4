"""Water levels for a flat channel, on which every subcarrier has one price. They start the smoothed dual."""

import math

import numpy as np

from solvers.arrays import FloatArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.loading.water_filling import TOP_LOG_LEVEL, SlotProblem, growth, total
from solvers.kernel import inner, leaf

BISECTIONS = 14


@leaf
def _nats_at(log_ratio: float) -> float:
    """Solve eˢ(s − 1) + 1 = price / cost for the nats s that a slot carries, given the right side's logarithm."""
    if log_ratio < -3:
        root = math.sqrt(2.0) * math.exp(0.5 * max(log_ratio, -600.0))
        return root / (1 + root / 3)
    nats = max(1.0, log_ratio - math.log(max(1.0, log_ratio - 2)))
    for _ in range(3):
        rest = nats - 1 + math.exp(-nats)
        step = (nats + math.log(rest) - log_ratio) * rest / nats
        nats = max(0.2, nats - step)
        if abs(step) < 0.1 * nats:
            break
    return nats


@leaf
def _typical_log_cost(log_cost: FloatArray, streams: int) -> float:
    """Return the log cost of the subcarriers that a stream may hope to win: the mean of the cheaper ones."""
    limit = TOP_LOG_LEVEL
    for _ in range(1 if streams == 1 else 2 if streams < 5 else 3):
        count = added = 0.0
        for subcarrier in range(len(log_cost)):
            under = 1.0 if log_cost[subcarrier] <= limit else 0.0
            count += under
            added += under * log_cost[subcarrier]
        if count:
            limit = added / count
    return limit


@leaf
def usable_subcarriers(costs: FloatArray) -> int:
    """Return how many subcarriers some stream's beam reaches, and at least 1. A guard band carries none of the load."""
    count = 0
    for subcarrier in range(costs.shape[1]):
        for stream in range(len(costs)):
            if costs[stream, subcarrier] < DEAD_W:
                count += 1
                break
    return max(1, count)


@inner
def guess_water_levels(exact: SlotProblem) -> tuple[SlotProblem, FloatArray, float, float]:
    """Return the problem at a load that is safe for floats, its (streams,) log water levels, a scale and its power.

    The scale is that of the prices: a slot's power, or its price if that is less.
    """
    costs, log_cost, demands, slots = exact
    streams, capacity = len(demands), usable_subcarriers(costs) * slots
    # Beyond these loads the best shares hardly change, and the dual's numbers would leave a float's range.
    problem, load = SlotProblem(costs, log_cost, np.empty(streams), slots), total(demands) / capacity
    for stream in range(streams):
        problem.demand[stream] = max(1e-9, demands[stream] / load * min(150.0, max(1e-4, load)))
    typical, load = np.empty(streams), 0.0
    low, high = TOP_LOG_LEVEL, -TOP_LOG_LEVEL
    for stream in range(streams):
        typical[stream] = _typical_log_cost(problem.log_cost[stream], streams)
        low, high = min(low, typical[stream]), max(high, typical[stream])
        load += problem.demand[stream]
    even, worst = load / capacity, min(TOP_LOG_LEVEL, load / max(1, capacity - streams))
    low, high = low + 2 * math.log(min(1.0, even)) - 1, high + worst + math.log(1 + worst) + 1
    for _ in range(BISECTIONS):
        middle, wanted = 0.5 * (low + high), 0.0
        for stream in range(streams):
            wanted += max(1.0, problem.demand[stream] / _nats_at(middle - typical[stream]))
        low, high = (middle, high) if wanted > capacity + 0.25 else (low, middle)
    log_water_level, price, power = np.empty(streams), math.exp(min(high, TOP_LOG_LEVEL)), 0.0
    for stream in range(streams):
        cost, demand = math.exp(typical[stream]), problem.demand[stream]
        nats = min(demand, _nats_at(high - typical[stream]))
        spent = min(cost * growth(nats), math.exp(TOP_LOG_LEVEL))
        water_level = (price + spent) / demand if nats == demand else cost + spent
        log_water_level[stream] = min(TOP_LOG_LEVEL, math.log(water_level))
        power += spent * demand / nats
    return problem, log_water_level, max(0.05 * power / capacity, min(power / capacity, price)), power
