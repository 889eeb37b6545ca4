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
from solvers.frame.single.assignment.shortlist import (
    STRIDE,
    Shortlist,
    best_of,
    change_by_swapping,
    change_by_taking,
    shortlist,
)
from solvers.frame.single.loading.water_filling import HUGE, TOP_LOG_LEVEL, Assignment, SlotProblem, growth, worth
from solvers.kernel import inlined, inner, leaf
from solvers.simd.f64x4 import either, gather, lane, unsigned
from solvers.simd.f64x4_math import rough_expm1
from solvers.simd.vectors import if_less, lesser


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
