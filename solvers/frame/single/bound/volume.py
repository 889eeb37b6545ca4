"""The Lagrangian lower bound on a frame's power, raised by the volume algorithm.

For any prices π_n ≥ 0 on the subcarriers' slots, no schedule needs less than

    Σ_streams (the least that the stream spends on power and on slots at those prices) − slots · Σ_n π_n.

The volume algorithm (Barahona and Anbil, Math. Programming 87(3), 2000) steps from the best prices so far, along a
running mean of the subgradients. A subgradient is the excess demand: the slots wanted less those that there are.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.bound.subproblem import (
    ROUNDING,
    Ranges,
    Subproblem,
    centre_on,
    new_minimiser,
    solve_subproblem,
)
from solvers.frame.single.loading.mcs_options import Pricing, solve_mcs_subproblem, spare_slots
from solvers.frame.single.loading.water_filling import HUGE, SlotProblem, growth, new_assignment, total
from solvers.kernel import kernel, leaf

# The first step goes this part of the way to the known power; the newest excess gets at most this weight in the mean.
FIRST_STRIDE = 0.3
MAX_BLEND = 0.1
# The subproblems together may lose a tenth of the gap that is asked for, or this fraction of the power.
MIN_TOLERANCE = 2e-5


class BoundEffort(NamedTuple):
    gap: float  # stop once the known power is within this fraction of the bound
    easing: float  # how much `gap` widens with each step
    steps: int


@leaf
def _product(one: FloatArray, other: FloatArray) -> float:
    """Return the inner product in which a shift common to all prices counts for as much as one price does."""
    product = 0.0
    for subcarrier in range(len(one)):
        product += one[subcarrier] * other[subcarrier]
    return product + total(one) * total(other)


@leaf
def _blend(direction: FloatArray, excess: FloatArray, first: bool) -> float:
    """Mix the excess into the direction so as to shorten it. Return their inner product from before."""
    own, agree = _product(direction, direction), _product(direction, excess)
    across = own - 2 * agree + _product(excess, excess)
    weight = min(MAX_BLEND, max(0.1 * MAX_BLEND, (own - agree) / across)) if across > 0 else MAX_BLEND
    for subcarrier in range(len(excess)):
        direction[subcarrier] += (1.0 if first else weight) * (excess[subcarrier] - direction[subcarrier])
    return agree


@leaf
def _alone(problem: SlotProblem) -> float:
    """Return a crude bound that is never zero: each stream has all the slots, each at its least cost."""
    bound, capacity = 0.0, problem.slots * problem.cost.shape[1]
    for stream in range(len(problem.demand)):
        least = HUGE
        for cost in problem.cost[stream]:
            least = min(least, cost)
        bound += capacity * least * growth(problem.demand[stream] / capacity)
    return bound * (1 - 1e-12)


@kernel
def maximise_dual(
    problem: SlotProblem,
    efficiency: FloatArray,
    given: CountArray,
    starts: tuple[FloatArray, FloatArray],
    power: float,
    effort: BoundEffort,
) -> tuple[float, FloatArray]:
    """Return a proven bound on the power, and the (streams, 4) `Ranges.multipliers` that prove it.

    problem: its costs are lower bounds on any beam's. efficiency: an MCS table's nats a slot, ascending, or empty.
    given, power: slots near the optimum and their power, which only guide the search.
    starts: two guesses at the (subcarriers,) prices. The first is overwritten with those that prove the bound.
    """
    (cost_bound, _, demand, slots), (prices, other_prices), (gap, easing, steps) = problem, starts, effort
    streams, subcarriers = cost_bound.shape
    assignment, minimiser = new_assignment(problem, given), new_minimiser(subcarriers)
    order, ranges = assignment.held, Ranges(assignment.active, np.empty((streams, 3)), np.zeros((streams, 4)))
    multipliers, held = np.zeros((streams, 4)), np.zeros(streams, np.int64)
    supply = np.zeros(subcarriers)  # Slots that no stream can use are not for sale.
    for stream in range(streams):
        centre_on(ranges, stream, max(1, ranges.centre[stream]), assignment.log_water_level[stream], demand[stream])
        back = assignment.size[stream]
        for subcarrier in range(subcarriers):
            if cost_bound[stream, subcarrier] < DEAD_W:
                supply[subcarrier] = slots
            held[stream] += given[stream, subcarrier]
            if not given[stream, subcarrier]:
                order[stream, back] = subcarrier
                back += 1
    spare = spare_slots(demand, efficiency, slots * subcarriers) if len(efficiency) else 0
    trial, excess, direction = prices.copy(), np.empty(subcarriers), np.zeros(subcarriers)
    best, misses, stride, tolerance = -HUGE, 0, FIRST_STRIDE, max(MIN_TOLERANCE, gap / 10) * power / streams
    for step in range(steps + 1):
        value = 0.0
        for subcarrier in range(subcarriers):
            excess[subcarrier] = -supply[subcarrier]
            value -= supply[subcarrier] * trial[subcarrier] * (1 + ROUNDING * subcarriers)
        for stream in range(streams):
            own, wanted = order[stream], demand[stream]
            if not wanted > 0:
                continue
            if len(efficiency):
                pricing = Pricing(cost_bound[stream], trial, slots, own, minimiser.net)
                value += solve_mcs_subproblem(pricing, wanted, efficiency, (held[stream], spare), excess)
            else:
                value += solve_subproblem(Subproblem(problem, stream, trial, own, tolerance), ranges, minimiser, excess)
        agree = _blend(direction, excess, step < 2 and value > best) if step != 1 or value > best else 0.0
        if value > best:
            best, misses = value, 0
            stride = min(2.0, stride * 1.2) if agree > 0 else stride
            for subcarrier in range(subcarriers):
                prices[subcarrier] = trial[subcarrier]
            for stream in range(streams):
                for part in range(4):
                    multipliers[stream, part] = ranges.multipliers[stream, part]
        else:
            misses += 1
            stride *= 0.66 if misses % 4 == 0 else 1.0
        for subcarrier in range(subcarriers):
            excess[subcarrier] = direction[subcarrier] if prices[subcarrier] > 0 else max(0.0, direction[subcarrier])
        length, shift = _product(excess, excess), total(excess)
        if best * (1 + gap + easing * step) >= power * (1 + 1e-12) or (step and not length > 1e-12):
            break
        for subcarrier in range(subcarriers):
            # At a low load most subcarriers are free and unwanted, and any price on them is a loss.
            common = shift if prices[subcarrier] > 0 or excess[subcarrier] > 0 else 0.0
            moved = prices[subcarrier] + stride * (power - best) / length * (excess[subcarrier] + common)
            trial[subcarrier] = min(4 * power, max(0.0, moved if step else other_prices[subcarrier]))
    return max(best, _alone(problem)), multipliers
