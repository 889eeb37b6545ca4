"""MCS indices chosen jointly with the slots, for fixed demands.

Each choice that is tried is placed exactly, and its prices put a lower bound on every other choice (a cut: Benders,
Numerische Mathematik 4, 1962). The next choice is the one with the lowest bound: a neighbour of the best so far, or a
knapsack's answer on one cut. When none of those can win, the other choices' neighbours are looked at.

A choice gives each stream one option, and their counts must fit the frame. A cut is a table whose entries, one a
stream, add up to a lower bound on that choice's power.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.single.mcs_options import list_options, price_options
from solvers.frame.single.min_cost_flow import min_cost_flow
from solvers.frame.single.water_filling import HUGE
from solvers.kernel import kernel, leaf

MAX_STATES = 2048
# A neighbour moves one or two streams by at most this many options.
NEIGHBOURHOOD = 2
# A choice is tried only if its bound is this far under the best power.
MIN_GAIN = 2e-4
# The first choice leaves out subcarriers that are priced under this fraction of the mean: few streams can use them.
POOR = 0.2
# The other choices' neighbours are looked at only if the best is this far over what the prices leave possible.
FAR = 0.005


@leaf
def _choose_at(table: FloatArray, count: IntArray, size: IntArray, rent: float, choice: IntArray) -> int:
    used = 0
    for stream in range(len(size)):
        best = 0
        for option in range(1, size[stream]):
            if table[stream, option] - table[stream, best] < rent * (count[stream, best] - count[stream, option]):
                best = option
        choice[stream] = best
        used += count[stream, best]
    return used


@kernel
def subcarriers_wanted(
    table: FloatArray, count: IntArray, size: IntArray, falling_prices: FloatArray, slots: int
) -> int:
    """Return how many of the dearest subcarriers are in use once all prices have dropped to where slots are just taken.

    A subcarrier is in use if, with its own price down to 0, the streams want more slots than the dearer ones have.
    """
    choice, low, high = np.empty(len(size), np.int64), 1, len(falling_prices)
    while low < high:
        middle = (low + high + 1) // 2
        wanted = _choose_at(table, count, size, -falling_prices[middle - 1], choice) > (middle - 1) * slots
        low, high = (middle, high) if wanted else (low, middle - 1)
    return low


@kernel
def knapsack(table: FloatArray, count: IntArray, size: IntArray, capacity: int) -> tuple[IntArray, float]:
    """Return the choice with about the least sum in the table, and the rent on a slot at which the streams just fit.

    Dynamic programming over the slots used looks only at what could beat the choice that the rent alone makes.
    """
    streams = len(size)
    choice, low, rent = np.zeros(streams, np.int64), 1e-200, 1e220
    if _choose_at(table, count, size, 0.0, choice) <= capacity:
        return choice, 0.0
    for _ in range(28):
        middle = np.sqrt(low) * np.sqrt(rent)
        low, rent = (low, middle) if _choose_at(table, count, size, middle, choice) <= capacity else (middle, rent)
    least = rent * (capacity - _choose_at(table, count, size, rent, choice))
    spare = capacity
    for stream in range(streams):
        spare -= count[stream, 0]
    width = spare // MAX_STATES + 1
    states = spare // width + 1
    loss, used = np.full((2, states), HUGE), np.zeros((2, states), np.int64)
    taken, parent = np.empty((streams, states), np.int8), np.empty((streams, states), np.int16)
    loss[0, 0], first, end = 0.0, 0, 1  # Only the states from `first` to `end` are in use.
    for stream in range(streams):
        now, then, base = stream % 2, 1 - stream % 2, choice[stream]
        next_first, next_end = states, 0
        for option in range(size[stream]):
            extra = table[stream, option] - table[stream, base] + rent * (count[stream, option] - count[stream, base])
            for state in range(first, end if extra <= least else 0):
                slots = used[now, state] + count[stream, option] - count[stream, 0]
                if loss[now, state] + extra <= least and slots <= spare:
                    target = slots // width if width > 1 else slots
                    next_first, next_end = min(next_first, target), max(next_end, target + 1)
                    if loss[now, state] + extra < loss[then, target]:
                        loss[then, target], used[then, target] = loss[now, state] + extra, slots
                        taken[stream, target], parent[stream, target] = option, state
        for state in range(first, end):
            loss[now, state] = HUGE
        first, end = next_first, next_end
    last = -1
    for state in range(first, end):
        if loss[streams % 2, state] + rent * (spare - used[streams % 2, state]) < least:
            last, least = state, loss[streams % 2, state] + rent * (spare - used[streams % 2, state])
    for stream in range(streams - 1 if last >= 0 else -1, -1, -1):
        choice[stream], last = taken[stream, last], int(parent[stream, last])
    return choice, rent


@kernel
def best_neighbour(
    tables: FloatArray, count: IntArray, size: IntArray, capacity: int, choice: IntArray, limit: float
) -> tuple[IntArray, float]:
    """Return the neighbour of `choice` whose top bound over (streams, options, cuts) is least, if under `limit`."""
    streams, cuts, spare = len(size), tables.shape[2], capacity
    base, moves = np.zeros(cuts), np.empty((2 * NEIGHBOURHOOD * streams + 1, 3), np.int64)
    change = np.zeros((len(moves), cuts))
    moves[0, 0], moves[0, 1], moves[0, 2], total = -1, 0, 0, 1  # The first move is to stay.
    for stream in range(streams):
        own = choice[stream]
        spare -= count[stream, own]
        for cut in range(cuts):
            base[cut] += tables[stream, own, cut]
        for option in range(max(0, own - NEIGHBOURHOOD), min(size[stream], own + NEIGHBOURHOOD + 1)):
            if option != own:
                moves[total, 0], moves[total, 1] = stream, option
                moves[total, 2] = count[stream, option] - count[stream, own]
                for cut in range(cuts):
                    change[total, cut] = tables[stream, option, cut] - tables[stream, own, cut]
                total += 1
    best_one = best_other = 0
    for one in range(1, total):
        for other in range(one):
            if moves[one, 2] + moves[other, 2] <= spare and moves[one, 0] != moves[other, 0]:
                bound, cut = -HUGE, cuts
                while cut and bound < limit:
                    cut -= 1
                    bound = max(bound, base[cut] + change[one, cut] + change[other, cut])
                if bound < limit:
                    limit, best_one, best_other = bound, one, other
    neighbour = choice.copy()
    for move in (best_one, best_other):
        if move:
            neighbour[moves[move, 0]] = moves[move, 1]
    return neighbour, limit


@dataclass(frozen=True, slots=True)
class Placement:
    """`entry` is each stream's place in the ascending efficiencies. `prices` suit the bound and a next search."""

    power: float
    given: CountArray
    entry: IntArray
    prices: FloatArray


class _Cut(NamedTuple):
    table: FloatArray  # (streams, options): a choice's entries add up to a lower bound on its power
    prices: FloatArray


class _Packing(NamedTuple):
    choice: IntArray
    prices: FloatArray  # those that prove `hope`
    hope: float  # the least power that the cut leaves possible


class _Options:
    """Each stream's options, and the choice among them that a set of prices points to."""

    def __init__(self, cost: FloatArray, demand: FloatArray, efficiency: FloatArray, slots: int) -> None:
        self.cost, self.slots, self.capacity = cost, slots, slots * cost.shape[1]
        self.count, self.entry, self.size = list_options(demand, efficiency, self.capacity)
        self.factor = np.expm1(efficiency)[self.entry]
        self.fewest = -(-int(self.count[:, 0].sum()) // slots)  # subcarriers, at the top index

    def cut_at(self, prices: FloatArray) -> _Cut:
        spend = price_options(self.cost, prices, self.factor, self.count, self.size, self.slots)
        return _Cut(spend - self.slots * prices.sum() / len(spend), prices)

    def pack(self, cut: _Cut, usable: int) -> list[_Packing]:
        """Fill as many of the dearest subcarriers as the streams want; and first at most `usable`, if they fit there.

        A choice that filled the whole band would be forced onto a notched subcarrier, at any power.
        """
        falling = -np.sort(-cut.prices)
        wanted = subcarriers_wanted(cut.table, self.count, self.size, falling, self.slots)
        filled = {max(self.fewest, min(usable, wanted)), max(self.fewest, wanted)}
        return [self._fill(cut, used, falling[used - 1]) for used in sorted(filled)]

    def _fill(self, cut: _Cut, used: int, margin: float) -> _Packing:
        choice, rent = knapsack(cut.table - margin * self.count, self.count, self.size, self.slots * used)
        if used < len(cut.prices):
            return _Packing(choice, cut.prices, float(cut.table.min(axis=1).sum()))
        return _Packing(choice, cut.prices + (rent - margin), float(cut.table[np.arange(len(choice)), choice].sum()))


def place_streams(
    cost: FloatArray,
    demand: FloatArray,
    efficiency: FloatArray,
    slots: int,
    prices: FloatArray,
    tries: int,
    deadline: Deadline,
    enough: float = 0.0,
    budget: float = math.inf,
) -> Placement | None:
    """Return the cheapest placement found in about `tries` tries, or None if the top index cannot carry the demands.

    prices: (subcarriers,) a first guess.
    enough: stop once the power is within this fraction of the least that the prices leave possible.
    budget: stop once that least is over it.
    """
    options, streams = _Options(cost, demand, efficiency, slots), np.arange(len(demand))
    count, size = options.count, options.size
    if not size.all():
        return None
    if size.max() == 1:  # There is nothing to choose, so the flow's prices are the best.
        power, given, found = min_cost_flow(
            cost, options.factor[:, 0].copy(), count[:, 0].copy(), slots, prices, deadline
        )
        return Placement(power, given, options.entry[:, 0], found) if power < np.inf else None
    usable = int(np.count_nonzero(prices > POOR * prices.mean())) or len(prices)
    cuts: list[_Cut] = []
    from_best: list[_Packing] = []
    tried: list[tuple[float, IntArray]] = []
    mean_cut = options.cut_at(prices)
    choice, guide, hope = options.pack(mean_cut, usable)[0]
    least, best_choice, best_given, start = np.inf, choice, None, guide
    for attempt in range(1, tries + 2):
        power, given, found = min_cost_flow(
            cost, options.factor[streams, choice], count[streams, choice], slots, start, deadline
        )
        if power < least:
            least, best_choice, best_given, start = power, choice, given, found
        if best_given is None:  # Subcarriers that beams miss are in the way: the fewest slots fit if anything does.
            if not choice.any():
                return None
            choice = np.zeros_like(choice)
            continue
        if attempt >= tries or least <= hope * (1 + enough) or hope > budget or deadline.expired():
            break
        cuts.append(options.cut_at(found))
        tried = sorted([*tried, (power, choice)], key=lambda each: each[0])
        if power < 2 * least and cuts[-1].table.min(axis=1).sum() > -least:
            weight = max(0.25, 1 / (attempt + 1))
            mean_cut = _Cut(*((1 - weight) * old + weight * new for old, new in zip(mean_cut, cuts[-1], strict=True)))
        tables, limit = np.stack([cut.table for cut in cuts], axis=2), least * (1 - MIN_GAIN)
        choice, bound = best_neighbour(tables, count, size, options.capacity, best_choice, limit)
        newest = options.pack(cuts[-1], usable)
        from_best = [] if given is best_given else from_best
        for packed, proving, own_hope in (*from_best, *newest, *options.pack(mean_cut, usable)):
            if own_hope >= hope:
                guide, hope = proving, own_hope
            if (packed_bound := tables[streams, packed].sum(axis=0).max()) < bound:
                choice, bound = packed, packed_bound
        from_best = from_best or newest
        while bound >= limit and tried and least > hope * (1 + FAR):
            choice, bound = best_neighbour(tables, count, size, options.capacity, tried[0][1], limit)
            tried = tried if bound < limit else tried[1:]
        if bound >= limit:
            break
    assert best_given is not None
    return Placement(least, best_given, options.entry[streams, best_choice], guide)
