"""MCS indices chosen jointly with the slots, for fixed demands.

Each choice that is tried is placed exactly, and its prices put a lower bound on every other choice (a cut: Benders,
Numerische Mathematik 4, 1962). The next choice is the one with the lowest bound: a neighbour of the best so far, or a
knapsack's answer on one cut. When none of those can win, the other choices' neighbours are looked at.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.frame.single.loading.mcs_options import list_options, price_options
from solvers.frame.single.mcs.choice import best_neighbour, knapsack, subcarriers_wanted
from solvers.frame.single.mcs.min_cost_flow import min_cost_flow

# A choice is tried only if its bound is this far under the best power.
MIN_GAIN = 2e-4
# The first choice leaves out subcarriers that are priced under this fraction of the mean: few streams can use them.
POOR = 0.2
# The other choices' neighbours are looked at only if the best is this far over what the prices leave possible.
FAR = 0.005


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
        try:
            power, given, found = min_cost_flow(
                cost, options.factor[streams, choice], count[streams, choice], slots, start, deadline
            )
        except OutOfTime:
            if best_given is None:
                raise
            break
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
