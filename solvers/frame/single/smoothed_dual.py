"""The assignment in which streams may share a slot, solved through its smoothed dual in the water levels L:

    maximise  Σ_j L_j·demand_j − slots · Σ_n softmax_j φ(L_j, cost_jn)

With a plain maximum, this is the Lagrange dual of OFDMA power minimisation (Wong, Cheng, Letaief and Murch, IEEE JSAC
17(10), 1999). The softmax, τ·ln Σ_j exp(φ_j/τ), makes it smooth (Nesterov, Math. Programming 103(1), 2005), so that
Newton's method can solve it, in stages of falling temperature τ. Values are counted in units of τ. No slot may carry
more than its stream's whole demand, so every stream has to take at least one.

It starts from the water levels of a flat channel, on which every subcarrier has one price.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import FloatArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.water_filling import TOP_LOG_LEVEL, SlotProblem, growth, total
from solvers.kernel import inner, kernel, leaf

BISECTIONS = 14
# Temperatures, as fractions of a slot's power. A colder end costs Newton steps and saves work in the exchanges.
FIRST_TEMPERATURE = 0.4
COOLING = 0.3
STAGES = 4
STEPS_A_STAGE = 20
FAR_OFF = 10
FINISHED = STAGES * STEPS_A_STAGE
# The first guess is far too low, and so too cold to move in, when all streams hope for the same few good subcarriers.
# If slots are still short after PATIENCE steps of the first stage, it starts again, this much hotter.
PATIENCE, REHEATING, MAX_REHEATS = 6, 4.0, 24
ALL_STEPS = FINISHED * (1 + MAX_REHEATS)
# Steps × (stream, subcarrier) pairs between two looks at the clock.
PAIRS_A_CALL = 1_000_000
# A stream that is far from its demand moves its bids by about this many temperatures in a step.
REACH = 4.0
CONJUGATE_STEPS = 12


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


class Dual(NamedTuple):
    """The state of the search, which `newton_steps` carries on."""

    problem: SlotProblem
    log_water_levels: FloatArray  # (streams,)
    scale: float  # of the temperatures, in W
    share: FloatArray  # (streams, subcarriers) each column sums to 1
    prices: FloatArray  # (subcarriers,) W


class Point(NamedTuple):
    share: FloatArray  # (streams, subcarriers) the softmax
    flow: FloatArray  # share × water level × nats
    gradient: FloatArray  # (streams,) in the log water levels
    curvature: FloatArray  # the Hessian is diag(curvature) − slots · flow·flowᵀ, negated
    diagonal: FloatArray
    top: FloatArray  # (subcarriers,) scratch
    mass: FloatArray


@leaf
def _decay(value: float) -> float:
    """Return about exp(value) for value ≤ 0, in arithmetic that vectorises."""
    small = max(value, -32.0) * (1 / 32)
    result = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
    for _ in range(5):
        result *= result
    return result


@leaf
def _value(problem: SlotProblem, log_water_levels: FloatArray, temperature: float, point: Point) -> float:
    """Return the dual's value, leaving the softmax's terms in `share` and their sums' inverses in `mass`."""
    top, mass, value, coldness = point.top, point.mass, 0.0, 1 / temperature
    for subcarrier in range(len(top)):
        top[subcarrier] = mass[subcarrier] = 0.0
    for stream in range(len(log_water_levels)):
        log_water_level, demand = log_water_levels[stream], problem.demand[stream]
        water_level, most = math.exp(log_water_level), growth(demand)
        cost, log_cost, share = problem.cost[stream], problem.log_cost[stream], point.share[stream]
        value += water_level * coldness * demand
        for subcarrier in range(len(top)):
            nats = min(demand, max(0.0, log_water_level - log_cost[subcarrier]))
            power = max(0.0, min(water_level - cost[subcarrier], cost[subcarrier] * most))
            share[subcarrier] = (water_level * nats - power) * coldness
            top[subcarrier] = max(top[subcarrier], share[subcarrier])
    for stream in range(len(log_water_levels)):
        share = point.share[stream]
        for subcarrier in range(len(top)):
            share[subcarrier] = _decay(share[subcarrier] - top[subcarrier])
            mass[subcarrier] += share[subcarrier]
    product = 1.0
    for subcarrier in range(len(top)):  # A mass is from 1 to the number of streams, so many can share one logarithm.
        product *= mass[subcarrier]
        if product > 1e200:
            value, product = value - problem.slots * math.log(product), 1.0
    for subcarrier in range(len(top)):
        value -= problem.slots * top[subcarrier]
        mass[subcarrier] = 1 / mass[subcarrier]
    return value - problem.slots * math.log(product)


@leaf
def _differentiate(
    problem: SlotProblem, log_water_levels: FloatArray, temperature: float, point: Point
) -> tuple[float, float]:
    """Finish the point that `_value` began. Return the slots by which streams miss their demands: gross and net."""
    missed, short, mass = 0.0, 0.0, point.mass
    for stream in range(len(log_water_levels)):
        log_water_level, demand = log_water_levels[stream], problem.demand[stream]
        water_level = math.exp(log_water_level) / temperature
        log_cost, share, flow = problem.log_cost[stream], point.share[stream], point.flow[stream]
        sent = squares = elastic = own = 0.0
        for subcarrier in range(len(mass)):
            part, depth = share[subcarrier] * mass[subcarrier], log_water_level - log_cost[subcarrier]
            bid = water_level * min(demand, max(0.0, depth))
            share[subcarrier], flow[subcarrier] = part, part * bid
            sent += part * bid
            squares += part * bid * bid
            own += part * bid * part * bid
            elastic += part if (depth > 0) & (depth < demand) else 0.0
        gradient = water_level * demand - problem.slots * sent
        typical = squares / sent if sent > 0 else water_level * min(demand, 1.0)
        damping = abs(gradient) * (1 + typical / REACH) + 1e-6 * water_level * demand * (1 + typical)
        point.gradient[stream] = gradient
        point.curvature[stream] = problem.slots * (water_level * elastic + squares) + damping
        point.diagonal[stream] = problem.slots * (water_level * elastic + max(0.0, squares - own)) + damping
        missed += abs(gradient) / typical
        short += gradient / typical
    return missed, short


@leaf
def _newton_step(point: Point, slots: int, step: FloatArray, scratch: FloatArray) -> None:
    """Solve for the step by preconditioned conjugate gradients."""
    residual, direction, image, across = scratch[0], scratch[1], scratch[2], point.top
    streams, size = len(step), 0.0
    for stream in range(streams):
        step[stream], residual[stream] = 0.0, point.gradient[stream]
        direction[stream] = residual[stream] / point.diagonal[stream]
        size += residual[stream] * direction[stream]
    enough = 1e-3 * size
    for _ in range(min(streams, CONJUGATE_STEPS)):
        for subcarrier in range(len(across)):
            across[subcarrier] = 0.0
        for stream in range(streams):
            flow, weight = point.flow[stream], direction[stream]
            for subcarrier in range(len(across)):
                across[subcarrier] += flow[subcarrier] * weight
        bend = 0.0
        for stream in range(streams):
            flow, overlap = point.flow[stream], 0.0
            for subcarrier in range(len(across)):
                overlap += flow[subcarrier] * across[subcarrier]
            image[stream] = point.curvature[stream] * direction[stream] - slots * overlap
            bend += image[stream] * direction[stream]
        if not bend > 0:
            return
        length, before, size = size / bend, size, 0.0
        for stream in range(streams):
            step[stream] += length * direction[stream]
            residual[stream] -= length * image[stream]
            size += residual[stream] ** 2 / point.diagonal[stream]
        if size <= enough:
            return
        for stream in range(streams):
            direction[stream] = residual[stream] / point.diagonal[stream] + size / before * direction[stream]


@kernel
def start_dual(problem: SlotProblem) -> Dual:
    safe, log_water_levels, scale, _ = guess_water_levels(problem)
    return Dual(safe, log_water_levels, scale, np.empty(problem.cost.shape), np.empty(problem.cost.shape[1]))


@kernel
def newton_steps(dual: Dual, progress: int, steps: int) -> int:
    """Take up to `steps` Newton steps from `progress`, and return it. It goes from 0 to FINISHED, within ALL_STEPS.

    It counts STEPS_A_STAGE a finished stage, and minus FINISHED for each reheating.
    """
    problem, log_water_levels, scale, share, prices = dual
    slots, (streams, subcarriers) = problem.slots, share.shape
    rows, mass = np.empty((8, streams)), np.empty(subcarriers)
    point, step, trial = Point(share, np.empty(share.shape), rows[3], rows[4], rows[5], prices, mass), rows[6], rows[7]
    tolerance, temperature, value, stage = 0.1 * streams + 0.002 * subcarriers * slots, 0.0, 0.0, -1
    while progress < FINISHED:
        reheats = -(progress // FINISHED)
        if stage != progress % FINISHED // STEPS_A_STAGE:
            stage = progress % FINISHED // STEPS_A_STAGE
            temperature = scale * FIRST_TEMPERATURE * COOLING**stage * REHEATING**reheats
            value = _value(problem, log_water_levels, temperature, point)
        missed, short = _differentiate(problem, log_water_levels, temperature, point)
        if not steps:
            break
        progress += 1
        too_cold = stage == 0 and progress % STEPS_A_STAGE > PATIENCE and missed > tolerance and short > 0.5 * missed
        if too_cold and reheats < MAX_REHEATS:
            progress, stage = -(reheats + 1) * FINISHED, -1
            continue
        if missed <= tolerance or progress % STEPS_A_STAGE == 0:
            # Cooling only sharpens the errors of a stage that is still far off.
            cools = missed <= FAR_OFF * tolerance and stage + 1 < STAGES
            progress = (stage + 1) * STEPS_A_STAGE - reheats * FINISHED if cools else FINISHED
            continue
        _newton_step(point, slots, step, rows)
        for length in (1.0, 0.3, 0.06, 0.0):
            for stream in range(streams):
                change = length * step[stream] if abs(step[stream]) < 1e30 else 0.0
                trial[stream] = min(TOP_LOG_LEVEL, log_water_levels[stream] + math.log1p(min(3.0, max(-0.75, change))))
            reached = _value(problem, trial, temperature, point)
            if reached >= value:
                break
        for stream in range(streams):
            log_water_levels[stream] = trial[stream]
        value, steps = reached, steps - 1
    for subcarrier in range(subcarriers):
        prices[subcarrier] *= temperature
    return progress


def solved_dual(problem: SlotProblem, deadline: Deadline) -> Dual:
    """Return the dual at its optimum, or where it was at the deadline."""
    dual, progress = start_dual(problem), 0
    while True:
        progress = newton_steps(dual, progress, max(1, PAIRS_A_CALL // problem.cost.size))
        if progress >= FINISHED or deadline.expired():
            return dual
