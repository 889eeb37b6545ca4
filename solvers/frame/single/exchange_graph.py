"""The exchange graph of an assignment, and its shortest-path labels.

To move a slot to another stream, its holder must do without it or take a different one, whose holder faces the same
choice. A subcarrier's label is the cost in power of the cheapest such chain of exchanges, and Bellman-Ford passes over
the streams find it. A stream that gains more from a slot than its label, or a cycle among the paths, is a chain that
saves power: this is cyclic-transfer search (Thompson and Psaraftis, Operations Research 41(5), 1993). With none left,
the labels are prices at which no stream wants to change any one slot, and the bound starts from them. Labels need not
be exact, since every chain is checked.
"""

from typing import NamedTuple

import numpy as np

from solvers.arrays import CountArray, FloatArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.single.water_filling import HUGE, TOP_LOG_LEVEL, Assignment, SlotProblem, growth, worth
from solvers.kernel import inlined, inner, leaf
from solvers.simd.f64x4 import F64x4, counting, either, f64x4, gather, lane, read, spread, unsigned
from solvers.simd.f64x4_math import first_tag, least, least_everywhere, least_four, rough_expm1, tagged, tags_of
from solvers.simd.vectors import if_less, lesser

# Rows are read this many subcarriers at a time, so they are padded to a multiple of it.
STRIDE = 16


class Shortlist(NamedTuple):
    """Best first. An empty place has a label of HUGE."""

    tags: F64x4  # the subcarriers, as tags
    subcarrier: F64x4  # and as numbers
    label: F64x4
    net: F64x4  # the label less the slot's worth
    cost: F64x4
    log_cost: F64x4


@inlined
def _keys(label: FloatArray, giver: CountArray, worth: FloatArray, stream: int, start: int) -> F64x4:
    apart = read(giver, start) - stream
    return tagged(if_less(0.0, apart * apart, read(label, start) - read(worth, start), HUGE), counting(start))


@inlined
def shortlist(
    label: FloatArray, giver: CountArray, worth: FloatArray, cost: FloatArray, log_cost: FloatArray, stream: int
) -> Shortlist:
    """List the subcarriers of other givers with the least label net of their worth to the stream.

    Of subcarriers a multiple of STRIDE apart only the best is listed: that seldom matters, and saves a sort.
    """
    a = b = c = d = tagged(spread(HUGE), counting(0))
    for start in range(0, len(label), STRIDE):
        a = lesser(_keys(label, giver, worth, stream, start), a)
        b = lesser(_keys(label, giver, worth, stream, start + 4), b)
        c = lesser(_keys(label, giver, worth, stream, start + 8), c)
        d = lesser(_keys(label, giver, worth, stream, start + 12), d)
    a, b, c, d = least_four(a, b, c, d)
    keys, last = f64x4(lane(a, 0), lane(b, 1), lane(c, 2), lane(d, 3)), len(cost) - 1
    at = min(last, first_tag(a)), min(last, first_tag(b)), min(last, first_tag(c)), min(last, first_tag(d))
    labelled = if_less(keys, 0.5 * HUGE, gather(label, at), HUGE)
    numbers = f64x4(at[0], at[1], at[2], at[3])
    return Shortlist(
        tags_of(keys), numbers, labelled, labelled - gather(worth, at), gather(cost, at), gather(log_cost, at)
    )


@inlined
def change_by_taking(listed: Shortlist, water_level: float, log_water_level: float, active: int) -> F64x4:
    """Return the change in power if a stream with `active` slots under water took one more, at its label."""
    fall = rough_expm1((listed.log_cost - log_water_level) * (1 / (active + 1)))
    return if_less(
        listed.log_cost,
        log_water_level,
        listed.label + (active + 1) * water_level * fall + (water_level - listed.cost),
        HUGE,
    )


@inlined
def change_by_swapping(
    listed: Shortlist, water_level: float, log_water_level: float, active: int, cost: float, log_cost: float
) -> F64x4:
    """Return the change in power if it took one in place of a slot of this cost."""
    rise = (listed.log_cost - log_cost) * (1 / active)
    change = listed.label + active * water_level * rough_expm1(lesser(rise, TOP_LOG_LEVEL)) + (cost - listed.cost)
    return if_less(listed.log_cost, log_water_level + rise, change, HUGE)


@inlined
def best_of(listed: Shortlist, change: F64x4) -> tuple[int, float]:
    """Return the listed subcarrier with the least change, and that change."""
    change = lesser(change, HUGE)
    return first_tag(least_everywhere(tagged(change, listed.tags))), least(change)


class ExchangeGraph(NamedTuple):
    """The first three are padded to a multiple of STRIDE subcarriers."""

    worth: FloatArray  # (streams, subcarriers) a slot's worth to first order; -HUGE bars the stream from taking it
    label: FloatArray  # (subcarriers,)
    giver: CountArray  # who frees the slot
    source: CountArray  # the subcarrier that the giver takes instead, or -1
    wish: CountArray  # (streams,) the subcarrier that the stream gains most by taking, or -1
    hopeful: CountArray  # (subcarriers,) scratch


@inner
def new_graph(problem: SlotProblem) -> ExchangeGraph:
    streams, subcarriers = problem.cost.shape
    padded = (subcarriers + STRIDE - 1) // STRIDE * STRIDE
    giver, source = np.zeros(padded, np.int32), np.empty(subcarriers, np.int32)
    wish, hopeful = np.empty(streams, np.int32), np.empty(subcarriers, np.int32)
    return ExchangeGraph(np.zeros((streams, padded)), np.full(padded, HUGE), giver, source, wish, hopeful)


@leaf
def refresh_worth(problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, stream: int) -> None:
    """Refresh a stream's row of `worth`. With one slot in use, minus its power there is exact, so that is taken."""
    row, cost, log_cost = graph.worth[stream], problem.cost[stream], problem.log_cost[stream]
    if assignment.active[stream] <= 1:
        factor = growth(problem.demand[stream])
        for subcarrier in range(len(cost)):
            row[subcarrier] = -min(HUGE, cost[subcarrier] * factor)
    else:
        water_level, log_water_level = assignment.water_level[stream], assignment.log_water_level[stream]
        for subcarrier in range(len(cost)):
            row[subcarrier] = worth(water_level, log_water_level, cost[subcarrier], log_cost[subcarrier])


@leaf
def reset_labels(problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, ceiling: float) -> None:
    """Start each label at the least that a holder loses by doing without."""
    label, giver = graph.label, graph.giver
    for subcarrier in range(len(graph.source)):
        label[subcarrier], graph.source[subcarrier] = ceiling, -1
    for stream in range(len(assignment.size)):
        water_level, log_water_level, others = (
            assignment.water_level[stream],
            assignment.log_water_level[stream],
            assignment.active[stream] - 1,
        )
        held, last = assignment.held[stream], assignment.size[stream] - 1
        for first in range(0, last + 1, 4):
            at = held[first], held[min(last, first + 1)], held[min(last, first + 2)], held[min(last, first + 3)]
            nats = log_water_level - gather(problem.log_cost[stream], at)
            rise = rough_expm1(lesser(nats * (1 / max(1, others)), TOP_LOG_LEVEL))
            loss = if_less(
                0, others, others * water_level * rise + (gather(problem.cost[stream], at) - water_level), ceiling
            )
            loss = if_less(nats, 0.0, 0.0, loss)
            for place in range(4):
                subcarrier, own = unsigned(at[place]), lane(loss, place)
                giver[subcarrier] = either(own <= label[subcarrier], stream, giver[subcarrier])
                label[subcarrier] = min(own, label[subcarrier])


@inlined
def _listed(problem: SlotProblem, graph: ExchangeGraph, stream: int) -> Shortlist:
    return shortlist(
        graph.label, graph.giver, graph.worth[stream], problem.cost[stream], problem.log_cost[stream], stream
    )


@leaf
def set_prices(problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, prices: FloatArray) -> None:
    """Set prices halfway between the labels, at which some stream would sell, and where some stream would buy."""
    margin = HUGE
    for subcarrier in range(len(prices)):
        if problem.cost[graph.giver[subcarrier], subcarrier] < DEAD_W:
            margin = min(margin, graph.label[subcarrier])
    for stream in range(len(assignment.size)):
        water_level, log_water_level, active = (
            assignment.water_level[stream],
            assignment.log_water_level[stream],
            assignment.active[stream],
        )
        listed = _listed(problem, graph, stream)
        margin = min(margin, best_of(listed, change_by_taking(listed, water_level, log_water_level, active))[1])
    for subcarrier in range(len(prices)):
        prices[subcarrier] = max(0.0, graph.label[subcarrier] - 0.5 * max(0.0, margin))


@leaf
def relax_labels(
    problem: SlotProblem, assignment: Assignment, graph: ExchangeGraph, least_gain: float
) -> tuple[bool, float]:
    """Make one pass, noting each stream's wish. Return whether any label fell, and the most that a wish would save."""
    keenest = 0.0
    fell, label, giver, source, hopeful = False, graph.label, graph.giver, graph.source, graph.hopeful
    for stream in range(len(assignment.size)):
        water_level, log_water_level, active = (
            assignment.water_level[stream],
            assignment.log_water_level[stream],
            assignment.active[stream],
        )
        listed = _listed(problem, graph, stream)
        wish, change = best_of(listed, change_by_taking(listed, water_level, log_water_level, active))
        graph.wish[stream] = either(change < -least_gain, wish, -1)
        keenest = max(keenest, -change)

        # The first-order change is never above the true one, so only the slots that pass on it are priced.
        row, cost, log_cost = graph.worth[stream], problem.cost[stream], problem.log_cost[stream]
        held, count, best_net = assignment.held[stream], 0, lane(listed.net, 0) + least_gain
        for place in range(assignment.size[stream]):
            given = unsigned(held[place])
            hopeful[unsigned(count)] = given
            count += (best_net + row[given] < label[given]) & (log_cost[given] <= log_water_level)
        for place in range(count):
            given = unsigned(hopeful[place])
            if active > 1:
                changes = change_by_swapping(listed, water_level, log_water_level, active, cost[given], log_cost[given])
            else:
                changes = listed.net + row[given]
            apart = listed.subcarrier - given
            taken, change = best_of(
                listed, if_less(0.0, apart * apart, if_less(listed.label, HUGE, changes, HUGE), HUGE)
            )
            falls = change < min(label[given] - least_gain, 0.5 * HUGE)
            label[given] = either(falls, change, label[given])
            giver[given], source[given] = either(falls, stream, giver[given]), either(falls, taken, source[given])
            fell |= falls
    return fell, keenest
