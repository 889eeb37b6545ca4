"""Algorithm 1: each beam by semidefinite relaxation and rank reduction (steps 1 to 13), then the dual allocation.

Departures from the print:
- Rank reduction ends when rank² ≤ users, where its equations have no solution left. That is rank one for up to three
  users. For more, which the paper leaves out, the beam is the best of Gaussian draws with the relaxation's covariance.
- A stream with one user takes its channel's direction, which is the relaxation's solution, without a solver.
"""

import functools
import threading
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space

from solvers.arrays import ComplexArray, FloatArray
from solvers.deadline import Deadline
from solvers.errors import SolverFailure
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.paper.allocation import BeamDeadline, finish
from solvers.paper.convex import solve
from solvers.paper.groups import cheapest, first_beam, groups, no_beams, refuse_over, topped_up

SCS_TOLERANCE = 1e-6
SCS_MOST_ITERATIONS = 5_000
# An eigenvalue under this share of the largest is the solver's noise.
RANK_TOLERANCE = 1e-5
GAUSSIAN_DRAWS = 1_000
# The memory that CVXPY needs to compile a relaxation grows with the fourth power of its side.
LARGEST_SIDE = 64


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    deadline = BeamDeadline(deadline)
    return finish(problem, sdr_beams(problem, deadline), deadline)


def sdr_beams(problem: FrameProblem, deadline: Deadline) -> ComplexArray:
    """Return (streams, subcarriers, antennas). Where SCS fails or time runs out, a random feasible beam stands in."""
    side = min(problem.channel.shape[2], int(problem.members.sum(axis=1).max(initial=0)))
    refuse_over(side, LARGEST_SIDE, "the smaller of the antennas and a stream's users")
    beams, outcomes = no_beams(problem), set()
    for group in groups(problem):
        beam = first_beam(group)
        for row, (direction, need) in enumerate(zip(group.direction, group.need, strict=True)):
            if direction.shape[1] == 1 or deadline.expired():
                break
            covariance = relax(direction, need, deadline)
            outcomes.add(covariance is not None)
            if covariance is not None:
                candidates = topped_up(direction, need, _candidates(reduce_rank(covariance, direction)))
                beam[row] = cheapest(direction, need, np.vstack([candidates, beam[row]]))
        group.place(beam, beams)
    if outcomes == {False} and not deadline.expired():
        raise SolverFailure("SCS solved none of this frame's relaxations: use method fast or sca")
    return beams


def relax(direction: ComplexArray, need: FloatArray, deadline: Deadline) -> ComplexArray | None:
    """Step 2: return V ⪰ 0 of least trace with u_kᴴ V u_k ≥ need_k, or None. direction: (users, span)."""
    program = _relaxation(*direction.shape, threading.get_ident())
    outer = (direction[:, :, None] * direction[:, None, :].conj()).reshape(len(need), -1)
    for name, value in (("real", outer.real), ("imag", outer.imag), ("need", need)):
        program.param_dict[name].value = value
    options = {"eps_abs": SCS_TOLERANCE, "eps_rel": SCS_TOLERANCE, "max_iters": SCS_MOST_ITERATIONS}
    return np.asarray(program.var_dict["V"].value) if solve(program, "SCS", deadline, **options) else None


@functools.lru_cache(maxsize=32)
def _relaxation(users: int, span: int, thread: int) -> Any:
    """Return the relaxation with its data as parameters, so that it compiles once for each size and thread."""
    covariance = cp.Variable((span, span), hermitian=True, name="V")
    real, imag = (cp.Parameter((users, span * span), name=name) for name in ("real", "imag"))
    heard = real @ cp.vec(cp.real(covariance), order="C") + imag @ cp.vec(cp.imag(covariance), order="C")
    constraints = [covariance >> 0, heard >= cp.Parameter(users, name="need")]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(covariance))), constraints)


def reduce_rank(covariance: ComplexArray, direction: ComplexArray) -> ComplexArray:
    """Steps 3 to 10: return U (span, rank), with rank² ≤ users, such that each user hears UUᴴ as it heard V.

    If V was optimal, UUᴴ has the same trace, by complementary slackness.
    """
    factor = _factor(covariance)
    while (rank := factor.shape[1]) ** 2 > len(direction):
        # Every Hermitian Δ is (X + Xᵀ) + i(X − Xᵀ) for one real X, in which tr(Uᴴ u uᴴ U Δ) = 0 is linear.
        heard = direction @ factor.conj()
        outer = heard[:, :, None] * heard[:, None, :].conj()
        free = null_space((outer.real + outer.imag).reshape(len(direction), -1))[:, 0].reshape(rank, rank)
        delta = free + free.T + 1j * (free - free.T)
        eigenvalues, eigenvectors = np.linalg.eigh(delta)
        # The signed eigenvalue of largest size, so that I − Δ/δ stays semidefinite and loses a rank.
        largest = np.abs(eigenvalues).argmax()
        factor = np.delete(factor @ eigenvectors * np.sqrt(1 - eigenvalues / eigenvalues[largest]), largest, axis=1)
    return factor


def _factor(covariance: ComplexArray) -> ComplexArray:
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    kept = eigenvalues > RANK_TOLERANCE * np.abs(eigenvalues).max()
    kept[-1] = True
    return np.asarray(eigenvectors[:, kept] * np.sqrt(np.abs(eigenvalues[kept])))


def _candidates(factor: ComplexArray) -> ComplexArray:
    """Step 12: return (count, span), the factor itself at rank one, and else its columns and Gaussian mixes of them."""
    if factor.shape[1] == 1:
        return factor.T
    mixes = np.random.default_rng(0).standard_normal((GAUSSIAN_DRAWS, 2 * factor.shape[1])).view(np.complex128)
    return np.vstack([factor.T, mixes @ factor.T / np.sqrt(2)])
