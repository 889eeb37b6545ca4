"""Which options to try next. A choice gives each stream one option, and their counts must fit the frame.

Prices on the subcarriers give a table whose entries, one a stream, add up to a lower bound on that choice's power.
"""

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.frame.single.loading.water_filling import HUGE
from solvers.kernel import kernel, leaf

MAX_STATES = 2048
# A neighbour moves one or two streams by at most this many options.
NEIGHBOURHOOD = 2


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
