"""Iterated local search on whole slots (Lourenço, Martin and Stützle, Handbook of Metaheuristics, 2003).

A descent carries out the chains of exchanges that the exchange graph points to, each checked by exact water-filling.
A perturbation then forces an exchange, and the descent from there is kept if it ends lower.
The functions that draw a forced exchange write its chain, and return its length or 0.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.exchange_graph import (
    ExchangeGraph,
    new_graph,
    refresh_worth,
    relax_labels,
    reset_labels,
    set_prices,
)
from solvers.frame.single.water_filling import HUGE, Assignment, SlotProblem, growth, new_assignment, settle, total
from solvers.kernel import inner, kernel, leaf

ORDERED_PERTURBATIONS = 3
# A chain must save this fraction of the power, and of a subcarrier's mean power, whichever is less.
MIN_GAIN = 2e-5
MIN_GAIN_A_SUBCARRIER = 1e-3
LONGEST_CHAIN = 256
WINDOW = 10
# A search has not stalled while a stream hopes to save this fraction of the power with one more slot.
STARVED = 0.02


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


class SearchEffort(NamedTuple):
    passes: int  # over the exchange graph, for all descents together
    stall: float  # a descent ends when WINDOW passes save less than this fraction of the power
    perturbations: int
    max_rise: float  # a perturbation that would add over this fraction of the power is skipped


class Chain(NamedTuple):
    """Stream `party[i]` takes a slot of `subcarrier[i]` from `party[i + 1]`."""

    party: CountArray
    subcarrier: CountArray
    seen: CountArray  # (subcarriers,) scratch for finding cycles


class _State(NamedTuple):
    problem: SlotProblem
    assignment: Assignment
    graph: ExchangeGraph
    chain: Chain


@inner
def _new_chain(subcarriers: int) -> Chain:
    return Chain(
        np.empty(LONGEST_CHAIN + 1, np.int32), np.empty(LONGEST_CHAIN, np.int32), np.empty(subcarriers, np.int32)
    )


@leaf
def _follow(graph: ExchangeGraph, chain: Chain, taker: int, first: int) -> int:
    """Write the chain that frees a slot of `first` for `taker`. Return its length, or 0 if it has no end."""
    chain.party[0], subcarrier = taker, first
    for link in range(LONGEST_CHAIN):
        chain.subcarrier[link], chain.party[link + 1] = subcarrier, graph.giver[subcarrier]
        subcarrier = graph.source[subcarrier]
        if subcarrier < 0 or subcarrier == first:
            return link + 1
    return 0


@leaf
def _is_first_mention(chain: Chain, place: int) -> bool:
    earlier = 0
    while chain.party[earlier] != chain.party[place]:
        earlier += 1
    return earlier == place


@leaf
def _shift(problem: SlotProblem, assignment: Assignment, chain: Chain, length: int, amount: int) -> float:
    """Move `amount` slots along the chain, and return the power that this saves."""
    for link in range(length):
        assignment.slots[chain.party[link], chain.subcarrier[link]] += amount
        assignment.slots[chain.party[link + 1], chain.subcarrier[link]] -= amount
    before = after = 0.0
    for place in range(length + 1):
        if _is_first_mention(chain, place):
            before += assignment.power[chain.party[place]]
            settle(problem, assignment, chain.party[place])
            after += assignment.power[chain.party[place]]
    return before - after


@leaf
def _apply_chain(
    problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, chain: Chain, length: int, least_gain: float
) -> bool:
    """Carry the chain out as often as that saves power, and return whether it did at all."""
    applied = False
    while length:
        stock = problem.slots
        for link in range(length):
            stock = min(stock, assignment.slots[chain.party[link + 1], chain.subcarrier[link]])
        if stock <= 0:
            break
        if not _shift(problem, assignment, chain, length, 1) > least_gain:
            _shift(problem, assignment, chain, length, -1)
            break
        applied = True
    for place in range(length + 1 if applied else 0):
        refresh_worth(problem, assignment, graph, chain.party[place])
    return applied


@leaf
def _bar(graph: ExchangeGraph, chain: Chain, length: int) -> None:
    """Bar one link of a chain that was priced too well, which happens when a stream takes part twice."""
    link = 0
    for place in range(1, length):
        if not _is_first_mention(chain, place):
            link = place
    graph.worth[chain.party[link], chain.subcarrier[link]] = -HUGE


@leaf
def _try_chains(
    problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, chain: Chain, least_gain: float, taking: bool
) -> bool:
    """Try every cycle and, if `taking`, every wish. Return whether that put the labels out of date."""
    applied = barred = False
    subcarriers = len(chain.seen)
    for subcarrier in range(subcarriers):
        chain.seen[subcarrier] = -1
    for start in range(subcarriers + len(graph.wish) * taking):
        if start < subcarriers:
            last = first = start
            while first >= 0 and chain.seen[first] < 0:
                chain.seen[first], last, first = start, first, graph.source[first]
            if first < 0 or chain.seen[first] != start or last == first:
                continue
            taker = graph.giver[last]
        else:
            taker, first = start - subcarriers, graph.wish[start - subcarriers]
            if first < 0:
                continue
        length = _follow(graph, chain, taker, first)
        if _apply_chain(problem, assignment, graph, chain, length, least_gain):
            applied = True
        elif not applied and (length or start < subcarriers):
            _bar(graph, chain, length)
            barred = True
    return applied or barred


@leaf
def _descend(state: _State, passes: int, taking: bool, stall: float, known: float) -> int:
    """Exchange until no chain saves power, or the descent stalls. Return the passes left.

    Unless `taking`, the streams keep their counts until no exchange is left. A descent that comes back to the `known`
    power ends there, as most do after a perturbation.
    """
    problem, assignment, graph, chain = state
    fraction = min(MIN_GAIN, MIN_GAIN_A_SUBCARRIER / len(chain.seen))
    checked, earlier, keenest = passes, total(assignment.power), 0.0
    while True:
        power = total(assignment.power)
        if abs(power - known) <= 1e-13 * power:
            return passes
        if checked - passes >= WINDOW:
            if earlier - power < stall * power and keenest < STARVED * power:
                return passes
            checked, earlier = passes, power
        reset_labels(problem, assignment, graph, 4 * power)
        stale = False
        while not stale:
            fell, keenest = relax_labels(problem, assignment, graph, fraction * power)
            passes, taking = passes - 1, taking or not fell
            stale = _try_chains(problem, assignment, graph, chain, 0.5 * fraction * power, taking)
            if passes <= 0 or not (fell or stale):
                return passes


@leaf
def _perturb(state: _State, prices: FloatArray, attempt: int, max_rise: float, random_state: IntArray) -> bool:
    """Force an exchange, unless it is a transfer whose price is over the fraction `max_rise` of the power."""
    problem, assignment, graph, chain = state
    length = 0
    if attempt <= ORDERED_PERTURBATIONS or draw_below(random_state, 3):
        length = draw_transfer(problem, assignment, chain.party, chain.subcarrier, attempt, random_state)
    if length and transfer_price(problem, assignment, chain.party) > max_rise * total(assignment.power):
        return False
    length = length or draw_exchange(
        problem, assignment, graph.worth, prices, chain.party, chain.subcarrier, random_state
    )
    if length:
        taker, giver, taken = chain.party[0], chain.party[1], chain.subcarrier[0]
        _shift(problem, assignment, chain, length, 1)
        refresh_worth(problem, assignment, graph, taker)
        refresh_worth(problem, assignment, graph, giver)
        if length == 2 and not assignment.slots[giver, taken]:
            graph.worth[giver, taken] = -HUGE
    return True


@leaf
def _copy_changed(source: CountArray, target: CountArray, stream: int) -> bool:
    changed = False
    for subcarrier in range(source.shape[1]):
        changed |= source[stream, subcarrier] != target[stream, subcarrier]
        target[stream, subcarrier] = source[stream, subcarrier]
    return changed


@kernel
def improve(
    problem: SlotProblem, given: CountArray, prices: FloatArray, effort: SearchEffort, seed: int
) -> tuple[float, bool]:
    """Improve (streams, subcarriers) `given`, in which every stream has a slot, and set the (subcarriers,) `prices`.

    Returns its power, and whether the first descent ended before the passes ran out.
    """
    demand, (passes, stall, perturbations, max_rise) = problem.demand, effort
    assignment, graph, chain = new_assignment(problem, given.copy()), new_graph(problem), _new_chain(len(prices))
    for stream in range(len(demand)):
        refresh_worth(problem, assignment, graph, stream)
    state = _State(problem, assignment, graph, chain)
    best, random_state = np.inf, np.full(1, 987654321 + 1234567 * seed)
    for attempt in range(perturbations + 1):
        if attempt and not _perturb(state, prices, attempt, max_rise, random_state):
            continue
        passes = _descend(state, passes, not attempt, stall, best)
        better = total(assignment.power) < best * (1 - 1e-9) or not attempt
        if better:
            best = total(assignment.power)
            set_prices(problem, assignment, graph, prices)
        for stream in range(len(demand)):
            if better:
                _copy_changed(assignment.slots, given, stream)
            elif _copy_changed(given, assignment.slots, stream):
                settle(problem, assignment, stream)
                refresh_worth(problem, assignment, graph, stream)
        if passes <= 0:
            return best, attempt > 0
    return best, True
