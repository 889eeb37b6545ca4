"""The Lagrangian lower bound on a frame's power, raised by the volume algorithm.

For any prices π_n ≥ 0 on the subcarriers' slots, no schedule needs less than

    Σ_streams (the least that the stream spends on power and on slots at those prices) − slots · Σ_n π_n.

The volume algorithm (Barahona and Anbil, Math. Programming 87(3), 2000) steps from the best prices so far, along a
running mean of the subgradients. A subgradient is the excess demand: the slots wanted less those that there are.

One stream's least spending is its Lagrangian subproblem.
For any water level L, which is the multiplier of its demand, a stream that takes between a and b slots spends at least
L·demand plus the least sum of that many terms price − φ(L, cost). The counts are split in three ranges, which is what
makes them whole: one count near the best, all fewer and all more. Each range gets its own best L, though the outer ones
only have to reach the middle one's bound. No slot may carry more than the whole demand, and one slot is priced exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.cheapest import pick_cheapest
from solvers.frame.single.mcs_options import Pricing, solve_mcs_subproblem, spare_slots
from solvers.frame.single.water_filling import HUGE, TOP_LOG_LEVEL, SlotProblem, growth, new_assignment, total
from solvers.kernel import inlined, inner, kernel, leaf
from solvers.simd.f64x4 import either, unsigned

EXACT, FEWER, MORE = range(3)
LEVEL_STEPS, CENTRINGS = 12, 3
# Where the count is free to follow L, a step to the slots' own water level overshoots. The first goes only this far.
FIRST_REACH = 0.03
# Allowance for rounding, relative to the sizes of the terms that are summed.
ROUNDING = 2e-13
# The first step goes this part of the way to the known power; the newest excess gets at most this weight in the mean.
FIRST_STRIDE = 0.3
MAX_BLEND = 0.1
# The subproblems together may lose a tenth of the gap that is asked for, or this fraction of the power.
MIN_TOLERANCE = 2e-5


class Proof(NamedTuple):
    """Any prices ≥ 0 and any multipliers prove some bound."""

    cost_bound: FloatArray  # (streams, subcarriers) W, at most any beam's cost
    prices: FloatArray  # (subcarriers,) W for one slot
    # (streams, 4) log water levels for exactly m slots, for fewer and for more, and then m. Not used with an MCS table.
    multipliers: FloatArray
    streams: IntArray | None = None  # the frame's streams that the rows stand for; None for all


class Minimiser(NamedTuple):
    """The slots that a range takes, as a mix of those on either side of its best L: rows 2·range and the next."""

    subcarrier: CountArray  # (6, subcarriers)
    size: CountArray  # (6,)
    partial: CountArray  # slots taken of each row's first subcarrier
    weight: FloatArray
    net: FloatArray  # (subcarriers,) scratch


class Ranges(NamedTuple):
    """Where each stream's search starts. Any values give a valid bound, and each search leaves better ones."""

    centre: CountArray  # (streams,) the count of the middle range
    log_water_levels: FloatArray  # (streams, 3)
    multipliers: FloatArray  # (streams, 4) the three logarithms and the centre that proved the last bound


class Subproblem(NamedTuple):
    problem: SlotProblem
    stream: int
    prices: FloatArray  # (subcarriers,) of one slot
    order: CountArray  # a permutation of the subcarriers, with this stream's cheapest in front
    tolerance: float  # how far under its best the bound may stay


@inner
def new_minimiser(subcarriers: int) -> Minimiser:
    rows, counts = np.empty((6, subcarriers), np.int32), np.zeros((2, 6), np.int32)
    return Minimiser(rows, counts[0], counts[1], np.zeros(6), np.empty(subcarriers))


@inlined
def _spend_at(
    own: Subproblem, net: FloatArray, water_level: float, log_water_level: float, most: float, counts: tuple[int, int]
) -> tuple[float, float, int, int, int]:
    """Return the bound at one water level, its slope, the slots that would carry more, and `pick_cheapest`'s pair.

    most: the power, in costs, with which one slot carries the whole demand. counts: the range's fewest and most slots.
    """
    (problem, stream, prices, order, _), (few, many) = own, counts
    cost, log_cost = problem.cost[stream], problem.log_cost[stream]
    demand, gainful, delicate = problem.demand[stream], 0, 0
    for subcarrier in range(len(net)):
        depth, power = (
            log_water_level - log_cost[subcarrier],
            max(0.0, min(water_level - cost[subcarrier], cost[subcarrier] * most)),
        )
        net[subcarrier] = prices[subcarrier] + power - water_level * min(demand, max(0.0, depth))
        # A slot that no beam reaches must not make up the count.
        net[subcarrier] = net[subcarrier] if cost[subcarrier] < DEAD_W else DEAD_W
        gainful += net[subcarrier] < 0
        delicate += (depth > -1e-12) & (depth < demand + 1e-12)
    size, partial = pick_cheapest(net, order, min(many, max(few, gainful * problem.slots)), problem.slots)
    slope, spend, active = demand, water_level * demand, 0
    for place in range(size):
        subcarrier, count = unsigned(order[place]), problem.slots if place else partial
        depth = log_water_level - log_cost[subcarrier]
        spend += count * net[subcarrier]
        slope -= count * min(demand, max(0.0, depth))
        active += count * ((depth > 0) & (depth < demand))
    # Rounding moves φ in proportion to the nats that a slot carries, and to L where the cost is taken from it.
    error = (
        ROUNDING * (1 + abs(log_water_level)) * water_level * (2 * demand - slope + min(many, delicate * problem.slots))
    )
    return spend - error, slope, active, size, partial


@leaf
def _spend_on_range(
    own: Subproblem, minimiser: Minimiser, row: int, log_water_level: float, counts: tuple[int, int], enough: float
) -> tuple[float, float]:
    """Search L until the bound is near its top or reaches `enough`. Return the bound and ln L."""
    (problem, stream, _, order, tolerance), (few, many) = own, counts
    best, best_log_level, stride, reach = -HUGE, log_water_level, 0.1, FIRST_REACH
    water_level, most = math.exp(log_water_level), growth(problem.demand[stream])
    low = low_spend = low_slope = high = high_spend = high_slope = 0.0
    for _ in range(LEVEL_STEPS):
        spend, slope, active, size, partial = _spend_at(own, minimiser.net, water_level, log_water_level, most, counts)
        if spend > best:
            best, best_log_level = spend, log_water_level
        side = row if slope >= 0 else row + 1
        minimiser.size[side], minimiser.partial[side] = size, partial
        for place in range(size):
            minimiser.subcarrier[side, place] = order[place]
        if slope >= 0:
            low, low_spend, low_slope = water_level, spend, slope + 1e-300
        else:
            high, high_spend, high_slope = water_level, spend, slope
        minimiser.weight[row] = -high_slope / (low_slope - high_slope) if low and high else 1.0 if low else 0.0
        minimiser.weight[row + 1] = 1 - minimiser.weight[row]
        # The water level of the slots just bought is the top, unless other slots become cheaper on the way there.
        stride = stride if active else 3 * stride
        rise = max(-30.0, min(30.0, slope / active if active else math.copysign(stride, slope)))
        gain = water_level * (active * (math.expm1(rise) - rise) + rise * slope)
        if best >= enough or (gain < tolerance and active) or slope == 0:
            minimiser.weight[side], minimiser.weight[2 * row + 1 - side] = 1.0, 0.0
            break
        if few < (size - 1) * problem.slots + partial < many or few == size == 1 < many:
            rise, reach = max(-reach, min(reach, rise)), 3 * reach
        log_water_level = min(TOP_LOG_LEVEL, log_water_level + rise)
        water_level = math.exp(log_water_level)
        if low and high:
            corner = low + (high_spend - low_spend - high_slope * (high - low)) / (low_slope - high_slope)
            if low_spend + low_slope * (corner - low) - best < tolerance or not low < corner < high:
                break
            if not 1.000001 * low < water_level < 0.999999 * high:
                water_level, log_water_level = corner, math.log(corner)
    return best, best_log_level


@leaf
def _spend_on_one(problem: SlotProblem, stream: int, prices: FloatArray, minimiser: Minimiser, row: int) -> float:
    factor, cost, best, cheapest = growth(problem.demand[stream]), problem.cost[stream], HUGE, 0
    for subcarrier in range(len(prices)):
        spend = cost[subcarrier] * factor + prices[subcarrier]
        cheapest, best = either(spend < best, subcarrier, cheapest), min(best, spend)
    minimiser.subcarrier[row, 0], minimiser.size[row], minimiser.partial[row] = cheapest, 1, 1
    minimiser.weight[row], minimiser.weight[row + 1] = 1.0, 0.0
    return best


@leaf
def centre_on(ranges: Ranges, stream: int, count: int, log_water_level: float, demand: float) -> None:
    """Start a stream's ranges around this count and its water level, with those that a flat channel gives them."""
    centre, log_water_levels, _ = ranges
    centre[stream], log_water_levels[stream, EXACT] = count, min(TOP_LOG_LEVEL, log_water_level)
    log_water_levels[stream, FEWER] = min(TOP_LOG_LEVEL, log_water_level + demand / count / max(1, count - 1))
    log_water_levels[stream, MORE] = max(-TOP_LOG_LEVEL, log_water_levels[stream, EXACT] - demand / count / (count + 1))


@leaf
def solve_subproblem(own: Subproblem, ranges: Ranges, minimiser: Minimiser, bought: FloatArray) -> float:
    """Return a lower bound on the stream's spending, and add the slots that reach it to (subcarriers,) `bought`."""
    (problem, stream, prices, _, _), (centre, log_water_levels, multipliers) = own, ranges
    capacity, demand, best, winner = len(prices) * problem.slots, problem.demand[stream], -HUGE, 0
    for _ in range(CENTRINGS):
        middle, least, count = centre[stream], HUGE, 0.0
        for part in range(3):
            few = middle + 1 if part == MORE else middle if part == EXACT else 1
            many = middle - 1 if part == FEWER else middle if part == EXACT else capacity
            if few > many:
                continue
            if many == 1:
                spend = _spend_on_one(problem, stream, prices, minimiser, 2 * part)
            else:
                spend, log_water_levels[stream, part] = _spend_on_range(
                    own, minimiser, 2 * part, log_water_levels[stream, part], (few, many), least
                )
            if spend < least or part == EXACT:
                least, winner = spend, part
        if least > best:
            best, multipliers[stream, 3] = least, middle
            for part in range(3):
                multipliers[stream, part] = log_water_levels[stream, part]
        for row in range(2 * winner, 2 * winner + 2):
            count += minimiser.weight[row] * ((minimiser.size[row] - 1) * problem.slots + minimiser.partial[row])
        if not (abs(count - middle) > 1 + 1e-6 and count >= 1):
            break
        centre_on(ranges, stream, min(capacity, int(count + 0.5)), log_water_levels[stream, winner], demand)
    for row in range(2 * winner, 2 * winner + 2):
        for place in range(minimiser.size[row] if minimiser.weight[row] > 0 else 0):
            bought[minimiser.subcarrier[row, place]] += minimiser.weight[row] * (
                problem.slots if place else minimiser.partial[row]
            )
    return best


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
