"""A stream's choices under an MCS table: a count of slots, and the lowest index that meets its demand on them."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.single.cheapest import pick_cheapest
from solvers.frame.single.water_filling import HUGE
from solvers.kernel import kernel, leaf

# A demand that passes a whole number of slots by less than this fraction is met by them.
SLACK = 1e-9


class Pricing(NamedTuple):
    """One stream's view of the subcarriers, when each slot has a price. Arrays are (subcarriers,)."""

    cost: FloatArray
    prices: FloatArray
    slots: int
    order: CountArray  # a permutation, which is left with the cheapest in front
    net: FloatArray  # scratch


@leaf
def slots_needed(demand: float, efficiency: float) -> int:
    return max(1, math.ceil(min(1e15, demand / efficiency * (1 - SLACK))))


@leaf
def spare_slots(demand: FloatArray, efficiency: FloatArray, capacity: int) -> int:
    """Return the slots that are left when every stream takes the top index."""
    for wanted in demand:
        capacity -= slots_needed(wanted, efficiency[-1]) if wanted > 0 else 0
    return capacity


@kernel
def list_options(demand: FloatArray, efficiency: FloatArray, capacity: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return (streams, options) counts, rising, their places in the ascending `efficiency`, and each row's length.

    Left out is an option that takes more slots than another and no less power on a flat channel, or too many to fit.
    """
    count, place = (
        np.zeros((len(demand), len(efficiency)), np.int64),
        np.zeros((len(demand), len(efficiency)), np.int64),
    )
    size, spare = np.zeros(len(demand), np.int64), spare_slots(demand, efficiency, capacity)
    for stream in range(len(demand)):
        most, least_power = slots_needed(demand[stream], efficiency[-1]) + spare, HUGE
        for entry in range(len(efficiency) - 1, -1, -1):
            needed = slots_needed(demand[stream], efficiency[entry])
            if needed <= most and needed * math.expm1(efficiency[entry]) < least_power:
                least_power = needed * math.expm1(efficiency[entry])
                size[stream] += size[stream] == 0 or count[stream, size[stream] - 1] != needed
                count[stream, size[stream] - 1], place[stream, size[stream] - 1] = needed, entry
    return count, place, size


@leaf
def _spend(pricing: Pricing, factor: float, count: int) -> tuple[float, int, int]:
    """Return the sum of factor · cost + price over the `count` slots where it is least, and `pick_cheapest`'s pair."""
    cost, prices, slots, order, net = pricing
    for subcarrier in range(len(net)):
        net[subcarrier] = factor * cost[subcarrier] + prices[subcarrier]
    size, partial = pick_cheapest(net, order, count, slots)
    spend = partial * net[order[0]]
    for place in range(1, size):
        spend += slots * net[order[place]]
    return spend, size, partial


@kernel
def price_options(
    cost: FloatArray, prices: FloatArray, factor: FloatArray, count: IntArray, size: IntArray, slots: int
) -> FloatArray:
    """Return (streams, options): the least that each option spends on power and on slots at these prices."""
    spend, order, net = np.full(count.shape, HUGE), np.empty(len(prices), np.int32), np.empty(len(prices))
    for subcarrier in range(len(prices)):
        order[subcarrier] = subcarrier
    for stream in range(len(count)):
        pricing = Pricing(cost[stream], prices, slots, order, net)
        for option in range(size[stream]):
            spend[stream, option] = _spend(pricing, factor[stream, option], count[stream, option])[0]
    return spend


@leaf
def solve_mcs_subproblem(
    pricing: Pricing, demand: float, efficiency: FloatArray, counts: tuple[int, int], bought: FloatArray
) -> float:
    """Return the least that a stream spends with any index that fits, and add the slots that it takes to `bought`.

    efficiency: nats a slot, ascending. counts: the slots that it is likely to take, and what `spare_slots` gives.

    The indices are tried outward from the likely one, and the last one priced rules out most of those beyond it.
    """
    (cost, prices, slots, order, net), (likely, spare) = pricing, counts
    least_cost = least_price = best = HUGE
    for subcarrier in range(len(prices)):
        least_cost, least_price = min(least_cost, cost[subcarrier]), min(least_price, prices[subcarrier])
    best_factor, best_count, most, middle = 0.0, 1, slots_needed(demand, efficiency[-1]) + spare, 0
    while middle + 1 < len(efficiency) and slots_needed(demand, efficiency[middle]) > min(likely, most):
        middle += 1
    for step in (1, -1):
        known_factor, known_net = 0.0, least_price
        for entry in range(middle if step > 0 else middle - 1, len(efficiency) if step > 0 else -1, step):
            count, factor = slots_needed(demand, efficiency[entry]), math.expm1(efficiency[entry])
            if count > most or (entry and slots_needed(demand, efficiency[entry - 1]) == count):
                continue
            if factor >= known_factor:  # A slot is no cheaper than the cheapest was, plus the least that it can rise.
                least_net = known_net + (factor - known_factor) * least_cost
            else:  # More slots than before: their mean is concave in the factor, down to the least price at 0.
                least_net = least_price + (known_net - least_price) * (factor / known_factor)
            if count * least_net < best:
                spend, size, _ = _spend(pricing, factor, count)
                known_factor, known_net = factor, spend / count
                for place in range(size if step > 0 else 0):
                    known_net = min(known_net, net[order[place]])
                if spend < best:
                    best, best_factor, best_count = spend, factor, count
    _, size, partial = _spend(pricing, best_factor, best_count)
    for place in range(size):
        bought[order[place]] += slots if place else partial
    return best
