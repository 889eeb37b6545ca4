"""From shares to whole slots, with at least one for every stream that can have one."""

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.water_filling import HUGE, SlotProblem
from solvers.kernel import inner, kernel, leaf

# A stream is not considered for a subcarrier on which it has under this part of a slot, and of its own largest share.
MIN_SHARE = 0.004
# Each grant needs a beam of its own, so a frame of this many slots is rounded in parts of several slots. It has at
# least MIN_PARTS of them, and PARTS_A_STREAM for each stream.
PARTS_FROM_SLOTS, MIN_PARTS, PARTS_A_STREAM = 16_384, 4_096, 8


@inner
def round_shares(share: FloatArray, slots: int) -> CountArray:
    """Hand out every slot. What a stream gains or loses by rounding on one subcarrier is carried to the next."""
    streams, subcarriers = share.shape
    given, owed, bidders = np.zeros(share.shape, np.int32), np.zeros(streams), np.empty(streams, np.int64)
    least = np.empty(streams)
    for stream in range(streams):
        largest = 0.0
        for subcarrier in range(subcarriers):
            largest = max(largest, share[stream, subcarrier])
        least[stream] = MIN_SHARE * min(largest, 1 / slots)
    for subcarrier in range(subcarriers):
        left, count, favourite = slots, 0, 0
        for stream in range(streams):
            part = share[stream, subcarrier]
            if part > share[favourite, subcarrier]:
                favourite = stream
            if part > least[stream]:
                given[stream, subcarrier] = min(left, int(min(part, 1.0) * slots))
                left -= given[stream, subcarrier]
                owed[stream] += part * slots - given[stream, subcarrier]
                bidders[count] = stream
                count += 1
        given[favourite, subcarrier] += max(0, left - streams)  # Only numbers that went astray leave so many.
        for _ in range(min(left, streams)):
            winner, claim = favourite, -HUGE
            for stream in bidders[:count]:
                own = owed[stream] + share[stream, subcarrier] * slots - given[stream, subcarrier]
                if own > claim:
                    winner, claim = stream, own
            given[winner, subcarrier] += 1
            owed[winner] -= 1
    return given


@leaf
def _spare_holder(cost: FloatArray, given: CountArray, live: IntArray, subcarrier: int) -> int:
    """Return a stream that can give up a slot of this subcarrier and still be served, or -1."""
    for stream in range(len(given)):
        if given[stream, subcarrier] and (live[stream] > 1 or cost[stream, subcarrier] >= DEAD_W):
            return stream
    return -1


@kernel
def feed_starved(cost: FloatArray, given: CountArray, slots: int, order: IntArray) -> IntArray:
    """Give a slot that its beam reaches to as many streams as can have one, by augmenting paths, in this order.

    Returns how many such slots each stream then has.
    """
    streams, subcarriers = cost.shape
    live, free = np.zeros(streams, np.int64), np.full(subcarriers, slots)
    for stream in range(streams):
        for subcarrier in range(subcarriers):
            live[stream] += given[stream, subcarrier] * (cost[stream, subcarrier] < DEAD_W)
            free[subcarrier] -= given[stream, subcarrier]
    queue, yields = np.empty(streams, np.int64), np.full(streams, -1)
    wanted_by = np.full(subcarriers, -1)
    for starved in order:
        if live[starved]:
            continue
        queue[0], head, tail, found = starved, 0, 1, -1
        while head < tail and found < 0:
            taker, least = queue[head], DEAD_W
            head += 1
            for subcarrier in range(subcarriers):
                if cost[taker, subcarrier] < least and wanted_by[subcarrier] < 0:  # noqa: SIM102
                    if free[subcarrier] > 0 or _spare_holder(cost, given, live, subcarrier) >= 0:
                        found, least = subcarrier, cost[taker, subcarrier]
            for subcarrier in range(subcarriers if found < 0 else 0):
                if cost[taker, subcarrier] < DEAD_W and wanted_by[subcarrier] < 0:
                    wanted_by[subcarrier] = taker
                    for holder in range(streams):
                        if given[holder, subcarrier] and yields[holder] < 0:
                            queue[tail], yields[holder] = holder, subcarrier
                            tail += 1
        if found < 0:  # The marks stay: what this search met can help no later one either.
            continue
        if free[found] > 0:
            free[found] -= 1
        else:
            holder = _spare_holder(cost, given, live, found)
            given[holder, found] -= 1
            live[holder] -= cost[holder, found] < DEAD_W
        given[taker, found] += 1
        while taker != starved:
            found = yields[taker]
            given[taker, found] -= 1
            taker = wanted_by[found]
            given[taker, found] += 1
        live[starved] = 1
        for stream in range(streams):
            yields[stream] = -1
        for subcarrier in range(subcarriers):
            wanted_by[subcarrier] = -1
    return live


@inner
def _round_in_parts(share: FloatArray, slots: int, parts: int) -> CountArray:
    """Round to `parts` of each subcarrier. Then each stream that lacks slots takes them where its share is largest."""
    (streams, subcarriers), given = share.shape, round_shares(share, parts)
    exact, lack = round_shares(share, slots), np.zeros(streams, np.int64)
    holder, where, offers = np.empty(parts * subcarriers, np.int64), np.empty(parts * subcarriers, np.int64), 0
    for subcarrier in range(subcarriers):
        odd = slots % parts
        for stream in range(streams):
            if given[stream, subcarrier]:
                given[stream, subcarrier], odd = given[stream, subcarrier] * (slots // parts) + odd, 0
                holder[offers], where[offers], offers = stream, subcarrier, offers + 1
            lack[stream] += exact[stream, subcarrier] - given[stream, subcarrier]
    for taker in range(streams):
        while lack[taker] > 0:
            best, largest = 0, -1.0
            for offer in range(offers):
                spare = lack[holder[offer]] < 0 and given[holder[offer], where[offer]] > 0
                if spare and not share[taker, where[offer]] <= largest:
                    best, largest = offer, share[taker, where[offer]]
            amount = min(lack[taker], -lack[holder[best]], given[holder[best], where[best]])
            given[holder[best], where[best]] -= amount
            given[taker, where[best]] += amount
            lack[holder[best]] += amount
            lack[taker] -= amount
    return given


@kernel
def first_assignment(problem: SlotProblem, share: FloatArray) -> CountArray:
    """Return (streams, subcarriers) whole slots near these shares, where all streams can be served together."""
    streams, subcarriers = share.shape
    parts = -(-max(MIN_PARTS, PARTS_A_STREAM * streams) // subcarriers)
    in_parts = 2 * parts <= problem.slots and problem.slots * subcarriers >= PARTS_FROM_SLOTS
    given = _round_in_parts(share, problem.slots, parts) if in_parts else round_shares(share, problem.slots)
    order = np.empty(streams, np.int64)
    for stream in range(len(order)):
        order[stream] = stream
    feed_starved(problem.cost, given, problem.slots, order)
    return given
