"""Turns a published method's beams and slots into a verified schedule with a bound, under every radio limit."""

import math

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.costs import costs_of
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.beamforming.links import link
from solvers.frame.problem import FrameProblem, FrameSchedule, Proposal
from solvers.frame.single.allocation import Allocation, Search, WaterFilled
from solvers.frame.single.assembly import Assembly, budget, demands
from solvers.frame.single.effort import QUICK_GAP
from solvers.frame.single.mcs_allocation import McsSearch
from solvers.frame.single.rounding import feed_starved


def _unit_beams(beams: ComplexArray, like: ComplexArray) -> ComplexArray:
    with np.errstate(all="ignore"):
        scaled = beams / np.abs(beams).max(axis=2, keepdims=True)
        unit = scaled / np.linalg.norm(scaled, axis=2, keepdims=True)
    return np.where(np.isfinite(unit).all(axis=2, keepdims=True), unit, 0).astype(like.dtype)


def complete(problem: FrameProblem, proposal: Proposal) -> FrameSchedule:
    """Keep the method's beams and slots, give a slot to streams that have none, water-fill, and cut to the budget.

    The published methods know no MCS table. With one, they keep their beams and share `fast`'s choice of indices and
    slots. The bound is always `fast`'s: it holds for any beams.
    """
    radio, deadline = problem.radio, Deadline()
    links, beams = (
        link(problem.channel, problem.snr_per_w, problem.members),
        _unit_beams(proposal.beams, problem.channel),
    )
    cost = np.minimum(costs_of(problem, beams), DEAD_W)
    given = np.where(cost < DEAD_W, proposal.slots, 0).astype(np.int32, order="C")
    served = np.flatnonzero(feed_starved(cost, given, radio.slots, np.argsort(cost.min(axis=1), kind="stable")))
    best_cost, cost_bound = (array[served] for array in links.quick_costs(deadline))
    demand = demands(problem)[served]

    def beam_source(stream: IntArray, subcarrier: IntArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
        return beams[stream, subcarrier], cost[stream, subcarrier], np.zeros(len(stream))

    def prove(demand: FloatArray, power: float) -> float:
        prover: Search | McsSearch
        if radio.mcs_table:
            prover = McsSearch(best_cost, demand, radio.slots, radio.mcs_table, math.inf, deadline).search()
        else:
            prover = Search(best_cost, demand, radio.slots, math.inf, deadline)
        return prover.prove(cost_bound, demand, prover.power, QUICK_GAP, 1)

    allocation: Allocation | None = None
    if len(served) and radio.mcs_table:
        allocation = McsSearch(cost[served], demand, radio.slots, radio.mcs_table, budget(problem), deadline).search()
    elif len(served):
        allocation = WaterFilled(cost[served], given[served], demand, budget(problem))
    return Assembly(problem, links, served, beam_source).schedule(
        allocation, cost_bound, prove, lambda: proposal.timed_out
    )
