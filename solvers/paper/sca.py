"""Each beam by successive convex approximation, then Algorithm 1's allocation. A common rival, not in the paper.

Holding the phase θ_k at which user k hears the present beam turns Problem 3 into a quadratic program,

    min ‖v‖²  such that  Re(exp(−iθ_k) · u_kᴴv) ≥ √need_k,

whose solution is feasible and no dearer. Many subcarriers go to OSQP as one block-diagonal program, which is set up
once and then only updated.
"""

import numpy as np
import osqp
from scipy import sparse

from solvers.arrays import ComplexArray, FloatArray
from solvers.deadline import Deadline
from solvers.errors import SolverFailure
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.paper.allocation import BeamDeadline, finish
from solvers.paper.groups import cheapest, cost, first_beam, groups, no_beams, response, topped_up

# Random starts for three or more users, since the approximation ends in a local optimum.
STARTS = 3
MAX_STEPS = 60
# Steps end once no beam's cost falls by this share.
MIN_GAIN = 1e-4
# Entries of the constraint matrix in one program: small enough to look at the deadline often.
ENTRIES = 20_000
# A fixed interval for adapting ρ, since one that goes by the clock would make answers differ from run to run.
OSQP_SETTINGS = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 500, "adaptive_rho_interval": 25, "verbose": False}


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    deadline = BeamDeadline(deadline)
    return finish(problem, sca_beams(problem, deadline), deadline)


def sca_beams(problem: FrameProblem, deadline: Deadline) -> ComplexArray:
    """Return (streams, subcarriers, antennas)."""
    beams = no_beams(problem)
    for group in groups(problem):
        subcarriers, users, span = group.direction.shape
        starts = 1 if users < 3 or deadline.expired() else STARTS
        found = np.array([first_beam(group, seed) for seed in range(starts)])
        rows = max(1, ENTRIES // (2 * users * span))
        for beam in found if span > 1 else ():
            for part in (slice(first, first + rows) for first in range(0, subcarriers, rows)):
                beam[part] = descend(group.direction[part], group.need[part], beam[part], deadline)
        group.place(cheapest(group.direction, group.need, found), beams)
    return beams


def descend(direction: ComplexArray, need: FloatArray, beam: ComplexArray, deadline: Deadline) -> ComplexArray:
    """Improve `beam` (subcarriers, span). A step is priced exactly and kept only where it gains, whatever OSQP says."""
    solver, price = None, cost(direction, need, beam)
    for _ in range(MAX_STEPS):
        if deadline.expired():
            break
        turned = direction * np.exp(1j * np.angle(response(direction, beam)))[..., None]
        # Re(aᴴv) is the dot product of a and v as real vectors. OSQP takes each block's entries by column.
        entries = np.ascontiguousarray(turned).view(np.float64).transpose(0, 2, 1).ravel()
        try:
            if solver is None:
                solver = _program(entries, need, 2 * beam.shape[1])
            else:
                solver.update(Ax=entries)
            solution = solver.solve(raise_error=False).x
        except osqp.OSQPException as error:
            raise SolverFailure("OSQP could not take this frame's programs: use method fast or sdr") from error
        step = topped_up(direction, need, np.array(solution, np.float64).view(np.complex128).reshape(beam.shape))
        new_price = cost(direction, need, step)
        beam = np.where((new_price < price)[:, None], step, beam)
        if not (new_price < price * (1 - MIN_GAIN)).any():
            break
        price = np.minimum(price, new_price)
    return beam


def _program(entries: FloatArray, need: FloatArray, width: int) -> "osqp.OSQP":
    subcarriers, users = need.shape
    rows = np.arange(need.size).reshape(subcarriers, 1, users).repeat(width, axis=1).ravel()
    unknowns = subcarriers * width
    matrix = sparse.csc_matrix((entries, rows, users * np.arange(unknowns + 1)), shape=(need.size, unknowns))
    solver = osqp.OSQP()
    lower, upper = np.sqrt(need).ravel(), np.full(need.size, np.inf)
    solver.setup(sparse.identity(unknowns, format="csc"), np.zeros(unknowns), matrix, lower, upper, **OSQP_SETTINGS)
    return solver
