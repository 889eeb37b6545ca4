"""Forced exchanges that lift the local search out of an optimum. Each writes a chain, and returns its length or 0."""

import math

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.loading.water_filling import HUGE, Assignment, SlotProblem, growth
from solvers.kernel import leaf

ORDERED_PERTURBATIONS = 3


@leaf
def draw_below(random_state: IntArray, sides: int) -> int:
    """Step a Lehmer generator, so that the same request takes the same path."""
    random_state[0] = random_state[0] * 48271 % 2147483647
    return int(random_state[0] % sides)


@leaf
def _change_of_count(problem: SlotProblem, assignment: Assignment, stream: int, step: int) -> float:
    """Return how a stream's power would change with `step` more slots, all as good as its own are on average."""
    active, demand = assignment.active[stream], problem.demand[stream]
    if min(active, active + step) < 1:
        return HUGE
    cost = math.exp(assignment.log_water_level[stream] - min(700.0, demand / active))
    return float(cost * ((active + step) * growth(demand / (active + step)) - active * growth(demand / active)))


@leaf
def _keenest(
    problem: SlotProblem, assignment: Assignment, step: int, other: int, of_all: bool, random_state: IntArray
) -> int:
    """Return the stream, of all or of a random few but not `other`, whose count is cheapest to step, or -1."""
    streams, keenest, least = len(assignment.size), -1, HUGE
    for place in range(streams if of_all else 1 + streams // 3):
        stream = place if of_all else draw_below(random_state, streams)
        change = _change_of_count(problem, assignment, stream, step)
        if change < least and stream != other:
            keenest, least = stream, change
    return keenest


@leaf
def draw_transfer(
    problem: SlotProblem,
    assignment: Assignment,
    party: CountArray,
    subcarrier: CountArray,
    attempt: int,
    random_state: IntArray,
) -> int:
    """Move a slot from a stream that would hardly miss it to one that nearly wants it.

    Attempt 1 takes the keenest of each, 2 the second taker, 3 the second giver, and later ones draw lots.
    """
    of_all, least = attempt <= ORDERED_PERTURBATIONS, HUGE
    giver = _keenest(problem, assignment, -1, -1, of_all, random_state)
    if attempt == 3:
        giver = _keenest(problem, assignment, -1, giver, of_all, random_state)
    taker = _keenest(problem, assignment, 1, giver, of_all, random_state)
    if attempt == 2:
        taker = _keenest(problem, assignment, 1, taker, of_all, random_state)
    if giver < 0 or taker < 0 or giver == taker:
        return 0
    party[0], party[1] = taker, giver
    for held in assignment.held[giver, : assignment.size[giver]]:
        if problem.log_cost[taker, held] - problem.log_cost[giver, held] < least:
            subcarrier[0], least = held, problem.log_cost[taker, held] - problem.log_cost[giver, held]
    return 1


@leaf
def transfer_price(problem: SlotProblem, assignment: Assignment, party: CountArray) -> float:
    """Return about what the transfer just drawn would add to the power on a flat channel."""
    return _change_of_count(problem, assignment, party[0], 1) + _change_of_count(problem, assignment, party[1], -1)


@leaf
def draw_exchange(
    problem: SlotProblem,
    assignment: Assignment,
    worth: FloatArray,
    prices: FloatArray,
    party: CountArray,
    subcarrier: CountArray,
    random_state: IntArray,
) -> int:
    """Have a stream take a subcarrier that nearly suits it, in exchange for one of its own."""
    streams, subcarriers = problem.cost.shape
    taker, taken, least = draw_below(random_state, streams), -1, HUGE
    for _ in range(1 + subcarriers // 4):
        tried = draw_below(random_state, subcarriers)
        net = prices[tried] - worth[taker, tried]
        if net < least and assignment.slots[taker, tried] < problem.slots and problem.cost[taker, tried] < DEAD_W:
            taken, least = tried, net
    first = draw_below(random_state, streams)
    for offset in range(streams if taken >= 0 else 0):
        giver = (first + offset) % streams
        if giver != taker and assignment.slots[giver, taken]:
            party[0], party[1], party[2] = taker, giver, taker
            subcarrier[0], subcarrier[1] = (
                taken,
                assignment.held[taker, draw_below(random_state, assignment.size[taker])],
            )
            return 2
    return 0
