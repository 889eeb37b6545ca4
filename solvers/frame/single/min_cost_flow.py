"""The cheapest slots for fixed counts and MCS indices: a min-cost flow.

A slot is charged factor × cost, up to a ceiling that keeps the sums precise. One more stream, which pays nothing, takes
the idle slots. Each stream has a bid, and a subcarrier's slots are held only by those whose bid less charge is highest:
that is its price. Slots then move from streams with too many to those with too few by successive shortest paths, with
the bids as node potentials (Ahuja, Magnanti and Orlin, Network Flows, 9.7). The graph's nodes are the streams alone,
and an edge is the cheapest slot that one could pass to another, so a search takes no longer on a wider band.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.cheapest import pick_cheapest
from solvers.frame.single.water_filling import HUGE
from solvers.kernel import kernel, leaf
from solvers.simd.f64x4 import f64x4, lane, read, spread, write
from solvers.simd.vectors import greater, if_less, lesser

# Edges scanned between two looks at the clock.
CALL_WORK = 10_000_000
CEILING_STEP = 1e6


class Flow(NamedTuple):
    """Streams include the idle one. In `charge` and `bid` they are padded to a multiple of four."""

    charge: FloatArray  # (subcarriers, streams)
    bid: FloatArray
    given: CountArray  # (streams, subcarriers)
    lack: IntArray  # (streams,) negative for a surplus
    held: CountArray  # each row starts with the subcarriers on which the stream has slots
    size: IntArray  # (streams,) how many those are
    edges: FloatArray  # a cache of rows: by how little the charge can rise when a giver passes each stream a slot
    cached: IntArray  # the giver of each row of `edges`, or -1
    tie: float  # distances closer than this are equal


class ShortestPaths(NamedTuple):
    """Each is (streams,), padded."""

    distance: FloatArray  # from the stream with a surplus
    giver: FloatArray  # the stream before this one on its path
    offset: FloatArray  # added to the distance when the next stream is picked
    sole: FloatArray  # the only subcarrier of a stream that lacks none, or else a negative number of its own
    through: IntArray  # the subcarrier that the stream gets from its giver


@kernel
def _open(
    cost: FloatArray, factor: FloatArray, count: IntArray, slots: int, ceiling: float, prices: FloatArray
) -> Flow:
    """Bid what each stream's last slot costs at these prices, and give each subcarrier to the best bid."""
    streams, subcarriers, padded = len(count) + 1, len(prices), (len(count) + 4) // 4 * 4
    charge, bid, lack = np.zeros((subcarriers, padded)), np.full(padded, -HUGE), np.empty(streams, np.int64)
    order, net, idle = np.empty(subcarriers, np.int32), np.empty(subcarriers), slots * subcarriers
    for subcarrier in range(subcarriers):
        order[subcarrier] = subcarrier
    for stream in range(streams):
        lack[stream] = count[stream] if stream < len(count) else idle
        idle -= lack[stream]
        for subcarrier in range(subcarriers):
            if stream < len(count):
                charge[subcarrier, stream] = min(ceiling, factor[stream] * cost[stream, subcarrier])
            net[subcarrier] = charge[subcarrier, stream] + min(ceiling, prices[subcarrier])
        if lack[stream]:
            pick_cheapest(net, order, lack[stream], slots)
            bid[stream] = net[order[0]]
    given, held = np.zeros((streams, subcarriers), np.int32), np.empty((streams, subcarriers), np.int32)
    size, rows = np.zeros(streams, np.int64), min(streams, 4 * subcarriers)
    for subcarrier in range(subcarriers):
        winner, price = 0, -HUGE
        for stream in range(streams):
            offer = bid[stream] - charge[subcarrier, stream]
            if offer > price or (offer == price and lack[stream] > lack[winner]):
                winner, price = stream, offer
        given[winner, subcarrier], held[winner, size[winner]] = slots, subcarrier
        lack[winner] -= slots
        size[winner] += 1
    tie = 1e-13 * ceiling / CEILING_STEP / (slots * subcarriers)
    return Flow(charge, bid, given, lack, held, size, np.empty((rows, padded)), np.full(rows, -1), tie)


@leaf
def _lower_edges(edges: FloatArray, charge: FloatArray, giver: int) -> None:
    for start in range(0, len(edges), 4):
        write(edges, start, lesser(read(charge, start) - charge[giver], read(edges, start)))


@leaf
def _edges_from(flow: Flow, giver: int) -> int:
    """Return the row of `edges` that holds this giver's."""
    row = giver if giver < len(flow.cached) else giver % len(flow.cached)
    if flow.cached[row] != giver:
        flow.cached[row] = giver
        for taker in range(len(flow.bid)):
            flow.edges[row, taker] = HUGE
        for subcarrier in flow.held[giver, : flow.size[giver]]:
            _lower_edges(flow.edges[row], flow.charge[subcarrier], giver)
    return row


@leaf
def _cheapest_to_pass(flow: Flow, giver: int, taker: int) -> tuple[int, float]:
    best, least = -1, HUGE
    for subcarrier in flow.held[giver, : flow.size[giver]]:
        rise = flow.charge[subcarrier, taker] - flow.charge[subcarrier, giver]
        if rise < least:
            best, least = subcarrier, rise
    return best, least


@leaf
def _move(flow: Flow, subcarrier: int, giver: int, taker: int, amount: int) -> None:
    """Pass slots on, and keep both streams' lists and edges true."""
    charge, rows = flow.charge[subcarrier], len(flow.cached)
    if not flow.given[taker, subcarrier]:
        flow.held[taker, flow.size[taker]] = subcarrier
        flow.size[taker] += 1
        if flow.cached[taker % rows] == taker:
            _lower_edges(flow.edges[taker % rows], charge, taker)
    flow.given[taker, subcarrier] += amount
    flow.given[giver, subcarrier] -= amount
    if flow.given[giver, subcarrier]:
        return
    flow.size[giver] -= 1
    held, edges = flow.held[giver], flow.edges[giver % rows]
    for place in range(flow.size[giver]):
        if held[place] == subcarrier:
            held[place] = held[flow.size[giver]]
    if flow.size[giver] < 8:  # Then a whole new row is quicker than mending it.
        flow.cached[giver % rows] = -1
    for other in range(len(flow.lack) if flow.cached[giver % rows] == giver else 0):
        if other != giver and edges[other] >= charge[other] - charge[giver]:
            edges[other] = _cheapest_to_pass(flow, giver, other)[1]


@leaf
def _find_lack(flow: Flow, paths: ShortestPaths, start: int) -> tuple[int, int]:
    """Run Dijkstra's search to the nearest stream that lacks slots, and rebid. Return it and the streams scanned."""
    (distance, giver, offset, sole, _), bid = paths, flow.bid
    for stream in range(len(bid)):
        distance[stream], offset[stream], sole[stream] = HUGE, HUGE, -1 - stream
    for stream in range(len(flow.lack)):
        offset[stream] = -flow.tie if flow.lack[stream] > 0 else 0.0
        if flow.size[stream] == 1 and flow.lack[stream] <= 0:
            sole[stream] = flow.held[stream, 0]
    nearest, distance[start], scanned = start, 0.0, 0
    while flow.lack[nearest] <= 0:
        edges, own, own_bid = flow.edges[_edges_from(flow, nearest)], distance[nearest], bid[nearest]
        own_sole, least, at, places = sole[nearest], spread(np.inf), spread(0.0), f64x4(0.0, 1.0, 2.0, 3.0)
        for first in range(0, len(bid), 4):
            length, known = own + greater(read(edges, first) + (own_bid - read(bid, first)), 0.0), read(distance, first)
            write(giver, first, if_less(length, known, float(nearest), read(giver, first)))
            write(distance, first, lesser(length, known))
            # This stream is done, and so is any other that holds just the same one subcarrier: it has the same edges.
            apart = read(sole, first) - own_sole
            write(offset, first, if_less(0.0, apart * apart, read(offset, first), HUGE))
            key = lesser(length, known) + read(offset, first)
            at, least, places = if_less(key, least, places, at), lesser(key, least), places + 4.0
        best = 0
        for place in range(1, 4):
            best = place if lane(least, place) < lane(least, best) else best
        nearest, scanned = int(lane(at, best)), scanned + 1
    for stream in range(len(flow.lack)):
        bid[stream] -= max(0.0, distance[nearest] - distance[stream])
    return nearest, scanned


@kernel
def _balance(flow: Flow) -> bool:
    """Move slots to the streams that lack them, for a bounded while. Return whether none lacks any."""
    rows, lack, work = np.zeros((4, len(flow.bid))), flow.lack, 0
    paths = ShortestPaths(rows[0], rows[1], rows[2], rows[3], np.empty(len(flow.bid), np.int64))
    for start in range(len(lack)):
        while lack[start] < 0:
            if work > CALL_WORK:
                return False
            end, scanned = _find_lack(flow, paths, start)
            work += (scanned + 8) * len(lack)
            amount, taker = min(lack[end], -lack[start]), end
            while taker != start:
                giver = int(paths.giver[taker])
                paths.through[taker] = _cheapest_to_pass(flow, giver, taker)[0]
                amount, taker = min(amount, flow.given[giver, paths.through[taker]]), giver
                work += 8 * flow.size[giver]
            lack[start] += amount
            lack[end] -= amount
            while end != start:
                _move(flow, paths.through[end], int(paths.giver[end]), end, amount)
                end = int(paths.giver[end])
    return True


@kernel
def _balance_greedily(flow: Flow) -> None:
    """Let each stream that still lacks slots take what raises the charges least of the surpluses, with no chains."""
    pairs = 0
    for stream in range(len(flow.lack)):
        pairs += flow.size[stream]
    holder, where, offers = np.empty(pairs, np.int64), np.empty(pairs, np.int64), 0
    for stream in range(len(flow.lack)):
        for subcarrier in flow.held[stream, : flow.size[stream] if flow.lack[stream] < 0 else 0]:
            holder[offers], where[offers], offers = stream, subcarrier, offers + 1
    for taker in range(len(flow.lack)):
        while flow.lack[taker] > 0:
            best, least = 0, HUGE
            for offer in range(offers):
                rise = flow.charge[where[offer], taker] - flow.charge[where[offer], holder[offer]]
                if rise < least and flow.lack[holder[offer]] < 0 and flow.given[holder[offer], where[offer]]:
                    best, least = offer, rise
            amount = min(flow.lack[taker], -flow.lack[holder[best]], flow.given[holder[best], where[best]])
            _move(flow, where[best], holder[best], taker, amount)
            flow.lack[taker] -= amount
            flow.lack[holder[best]] += amount


@kernel
def _close(flow: Flow) -> tuple[float, float, FloatArray]:
    """Return the sum of the charges, the largest one, and the prices less the least of them."""
    power, dearest, prices, least = 0.0, 0.0, np.empty(len(flow.charge)), HUGE
    for stream in range(len(flow.lack)):
        for subcarrier in flow.held[stream, : flow.size[stream]]:
            charge = flow.charge[subcarrier, stream]
            power, dearest = power + flow.given[stream, subcarrier] * charge, max(dearest, charge)
            prices[subcarrier] = flow.bid[stream] - charge
            least = min(least, prices[subcarrier])
    for subcarrier in range(len(prices)):
        prices[subcarrier] -= least
    return power, dearest, prices


def min_cost_flow(
    cost: FloatArray, factor: FloatArray, count: IntArray, slots: int, prices: FloatArray, deadline: Deadline
) -> tuple[float, CountArray, FloatArray]:
    """Return the least power, infinite if the counts cannot be placed, its slots, and prices whose least is 0.

    cost: (streams, subcarriers). factor, count: (streams,). prices: a guess, which only saves time.
    At the deadline, the slots that are still to be placed are placed greedily, unless that needs a dead one.
    """
    ceiling = CEILING_STEP * float(factor * count @ cost.min(axis=1))
    while True:
        flow = _open(cost, factor, count, slots, ceiling, prices)
        while not (exact := _balance(flow)) and not deadline.expired():
            pass
        if not exact:
            _balance_greedily(flow)
        power, dearest, final = _close(flow)
        if dearest < ceiling:
            return power, flow.given[:-1], final
        if not exact:
            deadline = Deadline()
        elif ceiling > float(factor * count @ cost.max(axis=1, where=cost < DEAD_W, initial=0)):
            return np.inf, flow.given[:-1], final
        else:
            ceiling *= CEILING_STEP


def warm_up() -> None:
    """Compile the kernel that only a missed deadline calls."""
    _balance_greedily(_open(np.ones((1, 1)), np.ones(1), np.ones(1, np.int64), 1, 1.0, np.zeros(1)))
