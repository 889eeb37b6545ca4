"""Algorithm 2: beams, shares and rates together, by DC programming on the relaxed Problem 4.

Each step solves Problem 5, in which |gᴴW|² is replaced by its tangent at the last W:

    min Σ ‖W‖²  such that  μ·(exp(c/μ) − 1) ≤ 2·Re(conj(gᴴW₀)·gᴴW) − |gᴴW₀|²,  Σ_n c ≥ demand,  Σ_streams μ ≤ 1.

Departures from the print:
- The tangent has the gain in both terms, and its constraints run over the message's users.
- A W that starts at zero stays there, so the start is dense: random beams, with every stream on every subcarrier.
- On a very large frame, each stream enters the program only with its cheapest subcarriers, as far as memory goes.
- Steps 6 to 15 seek whole subcarriers through multipliers γ and λ. For a fixed beam the best λ is known (Σλ is the
  beam's cost), and what is left is Algorithm 1's step in γ. So that allocation is used, with its rounding and repair.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from solvers.arrays import ComplexArray, FloatArray
from solvers.deadline import Deadline
from solvers.errors import SolverFailure
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.paper.allocation import BeamDeadline, affordable_demand, finish, typical_log_cost
from solvers.paper.dc_step import Block, ConvexStep
from solvers.paper.groups import (
    MAX_ENTRIES,
    cheapest,
    cost,
    first_beam,
    groups,
    no_beams,
    refuse_over,
    topped_up,
    user_sets,
)

# Steps end once the objective falls by less than this share.
MIN_GAIN = 1e-3
MAX_STEPS = 60
# A pair whose first beam costs this many times its stream's typical one is left out: it would wreck the scaling.
HOPELESS = 1e4
# The cones lose their precision outside this range of nats a subcarrier, so beams are sought at the nearest load in it.
LOAD_RANGE = (0.05, 40.0)
# Clarabel's memory, about 0.5 kB a unit: a (stream, subcarrier) pair takes users × span units, and some for its cone.
MAX_UNITS = 1_000_000
CONE_UNITS = 12


@dataclass(frozen=True, slots=True)
class Iterate:
    """A point of Problem 4: ln of its objective in W, the cheapest beams so far, and μ (streams, subcarriers).

    The next step overwrites both arrays.
    """

    log_power_w: float
    beams: ComplexArray
    shares: FloatArray


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    deadline = BeamDeadline(deadline)
    steps = iterates(problem, deadline)
    point = next(steps)
    for after in islice(steps, MAX_STEPS):
        gain, point = point.log_power_w - after.log_power_w, after
        if gain < MIN_GAIN:
            break
    return finish(problem, point.beams, deadline, point.shares)


def iterates(problem: FrameProblem, deadline: Deadline) -> Iterator[Iterate]:
    """Steps 1 to 5: yield the start and then each solution of Problem 5, until Clarabel fails or time runs out."""
    beams = no_beams(problem)
    shares, log_cost = np.zeros(beams.shape[:2]), np.full(beams.shape[:2], np.inf)
    blocks, most_rows = [], _most_subcarriers(problem)
    for group in groups(problem):
        beam = first_beam(group)
        group.place(beam, beams)
        log_first = np.log(cost(group.direction, group.need, beam)) + group.log_unit_w
        log_cost[np.ix_(group.streams, group.subcarriers)] = log_first
        hopeful = np.count_nonzero(log_first < typical_log_cost(log_first[None]) + np.log(HOPELESS))
        if len(rows := np.sort(np.argsort(log_first, kind="stable")[: min(hopeful, most_rows)])):
            blocks += [Block(group, stream, beam, rows) for stream in group.streams]
    if not blocks:
        yield Iterate(-np.inf, beams, shares)
        return
    streams = [block.stream for block in blocks]
    demand = affordable_demand(problem, problem.rate_bps[streams], log_cost[streams])
    load = demand.sum() / len(problem.channel)
    program = ConvexStep(blocks, demand * np.clip(load, *LOAD_RANGE) / load, log_cost[streams])
    for solved in count():
        shares[np.array(streams)[program.block], program.subcarrier] = program.shares
        for block, step in zip(blocks, program.beams(), strict=True):
            # Where a stream is losing a subcarrier, W fades into the solver's noise: keep the best direction seen.
            group, direction, need = block.group, block.group.direction[block.rows], block.group.need[block.rows]
            length = np.maximum(np.linalg.norm(step, axis=1, keepdims=True), np.finfo(float).tiny)
            found = np.array([block.beam[block.rows], topped_up(direction, need, step / length)])
            block.beam[block.rows] = cheapest(direction, need, found)
            group.place(block.beam, beams)
        yield Iterate(program.log_power_w(), beams, shares)
        if not program.solve(deadline):
            if solved == 0 and not deadline.expired():
                raise SolverFailure(
                    "Clarabel could not take the first step of dc on this frame: use method fast or sca"
                )
            return


def _most_subcarriers(problem: FrameProblem) -> int:
    """Return how many subcarriers a stream may have in the program. Raise Impossible if not even one fits."""
    subcarriers, _, antennas = problem.channel.shape
    units = bases = 0
    for streams, users in user_sets(problem):
        span = min(len(users), antennas)
        units += len(streams) * (len(users) * span + CONE_UNITS)
        bases += subcarriers * span * (antennas + len(users))
    refuse_over(bases, 2 * MAX_ENTRIES, "the number of channel coefficients over all its streams")
    refuse_over(units, MAX_UNITS, "the size of its program on one subcarrier")
    return MAX_UNITS // max(1, units)
