"""Problem 3 in a form that numerical solvers can take, for each set of users that some stream has.

With g_k = √snr_per_w_k · h_k, Problem 3 is min ‖v‖² such that |g_kᴴv|² ≥ 1. Raw costs lie near 1e-9 and users may be
80 dB apart, so each g_k is split into a unit direction u_k and a need, scaled to be 1 for the weakest user:

    min ‖v‖²  such that  |u_kᴴv|² ≥ need_k.

The best v lies in the span of the users' channels, so it is sought there, in min(users, antennas) dimensions.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.errors import Impossible
from solvers.frame.beamforming.costs import reachable_members
from solvers.frame.problem import FrameProblem

# Random directions tried for a first beam. One would almost surely reach every user; more make it a cheaper one.
FIRST_BEAM_DRAWS = 32
# A need below this is lost in a first-order solver's tolerance.
FAINT_NEED = 1e-3
# Complex numbers in one array: 256 MiB. Thirty viewers' 953 messages on 273 subcarriers and 64 antennas just fit.
MAX_ENTRIES = 2**24
_COMMON = {"max_threads": 1, "tol_gap_rel": 1e-6, "tol_gap_abs": 1e-6, "tol_feas": 1e-6, "min_switch_step_length": 1e-3}
# Clarabel's defaults stall on many exponential cones. These are tried in turn: a quick setting, and a careful one.
CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {**_COMMON, "max_step_fraction": 0.9, "iterative_refinement_enable": False},
    {**_COMMON, "max_step_fraction": 0.7},
)


@dataclass(frozen=True, slots=True)
class Group:
    """The users of some streams, on the subcarriers where none of them has a zero channel.

    basis: (subcarriers, antennas, span) orthonormal columns.
    direction: (subcarriers, users, span) u_k in that basis.
    need: (subcarriers, users) in [0, 1].
    log_unit_w: (subcarriers,) logarithm of the cost in W for which ‖v‖² = 1 stands.
    """

    streams: IntArray
    subcarriers: IntArray
    basis: ComplexArray
    direction: ComplexArray
    need: FloatArray
    log_unit_w: FloatArray

    def place(self, beam: ComplexArray, beams: ComplexArray) -> None:
        """Write `beam` (subcarriers, span) into the frame's `beams` (streams, subcarriers, antennas)."""
        beams[np.ix_(self.streams, self.subcarriers)] = (self.basis @ beam[..., None])[..., 0]


def no_beams(problem: FrameProblem) -> ComplexArray:
    """Return zeros (streams, subcarriers, antennas). Raise Impossible if the frame is too large for that."""
    subcarriers, _, antennas = problem.channel.shape
    refuse_over(len(problem.rate_bps) * subcarriers * antennas, MAX_ENTRIES, "streams × subcarriers × antennas")
    refuse_over(problem.channel.size, MAX_ENTRIES // 2, "subcarriers × users × antennas")
    return np.zeros((len(problem.rate_bps), subcarriers, antennas), np.complex128)


def user_sets(problem: FrameProblem) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield (streams, users) for each distinct set of reachable users: a beam depends on nothing else."""
    members = reachable_members(problem)
    alike: dict[bytes, list[int]] = {}
    for stream in np.flatnonzero(members.any(axis=1)):
        alike.setdefault(members[stream].tobytes(), []).append(int(stream))
    for streams in alike.values():
        yield np.array(streams), np.flatnonzero(members[streams[0]])


def polar_channel(problem: FrameProblem) -> tuple[ComplexArray, FloatArray]:
    """Return u (subcarriers, users, antennas) and ln ‖g‖² (subcarriers, users): 0 and −inf for a zero channel."""
    parts = np.ascontiguousarray(problem.channel, np.complex128).view(np.float64)
    peak = np.abs(parts).max(axis=2, keepdims=True)  # Divided out first, so that the squares cannot overflow.
    parts = parts / np.where(peak > 0, peak, 1)
    norm = np.linalg.norm(parts, axis=2, keepdims=True)
    with np.errstate(divide="ignore"):
        log_strength = 2 * (np.log(peak) + np.log(norm))[..., 0] + np.log(problem.snr_per_w)
    return (parts / np.maximum(norm, 1)).view(np.complex128), log_strength


def groups(problem: FrameProblem) -> Iterator[Group]:
    direction, log_strength = polar_channel(problem)
    for streams, users in user_sets(problem):
        subcarriers = np.flatnonzero(np.isfinite(log_strength[:, users]).all(axis=1))
        if len(subcarriers):
            links = np.ix_(subcarriers, users)
            basis, triangle = np.linalg.qr(direction[links].transpose(0, 2, 1))
            weakest = log_strength[links].min(axis=1)
            need = np.exp(weakest[:, None] - log_strength[links])
            yield Group(streams, subcarriers, basis, triangle.transpose(0, 2, 1), need, -weakest)


def response(direction: ComplexArray, beam: ComplexArray) -> ComplexArray:
    """Return u_kᴴv: (..., users) from (..., users, span) and (..., span)."""
    return np.asarray((direction.conj() @ beam[..., None])[..., 0])


def cost(direction: ComplexArray, need: FloatArray, beam: ComplexArray) -> FloatArray:
    """Return ‖v‖² once v is scaled to just meet every need, or inf where it misses a user."""
    with np.errstate(all="ignore"):
        scaled = (np.abs(beam) ** 2).sum(axis=-1) * (need / np.abs(response(direction, beam)) ** 2).max(axis=-1)
    return np.where(scaled > 0, scaled, np.inf)


def cheapest(direction: ComplexArray, need: FloatArray, candidates: ComplexArray) -> ComplexArray:
    """Return (..., span): the best of `candidates` (count, ..., span), the first of them in a tie."""
    best = cost(direction, need, candidates).argmin(axis=0)
    return np.asarray(np.take_along_axis(candidates, np.asarray(best)[None, ..., None], axis=0)[0])


def topped_up(direction: ComplexArray, need: FloatArray, beam: ComplexArray, up_to: float = FAINT_NEED) -> ComplexArray:
    """Return `beam` plus, along each channel in turn, what a user whose need is at most `up_to` still lacks."""
    for user in range(need.shape[-1]):
        got = (direction[..., user, :].conj() * beam).sum(axis=-1)
        lacking = np.maximum(0, np.sqrt(need[..., user]) - np.abs(got)) * (need[..., user] <= up_to)
        beam = beam + (lacking * np.exp(1j * np.angle(got)))[..., None] * direction[..., user, :]
    return beam


def first_beam(group: Group, seed: int = 0) -> ComplexArray:
    """Return (subcarriers, span): a random feasible beam, the best of a few sums of the channels at random phases."""
    if group.need.shape[1] == 1:
        return group.direction[:, 0]
    draws = min(FIRST_BEAM_DRAWS, max(1, MAX_ENTRIES // 4 // group.need.size))
    phase = np.exp(2j * np.pi * np.random.default_rng(seed).random((draws, 1, group.need.shape[1])))
    sums = ((np.sqrt(group.need) * phase)[..., None, :] @ group.direction)[..., 0, :]
    return cheapest(group.direction, group.need, sums)


def refuse_over(size: int, most: int, what: str, pointer: str = "/method") -> None:
    """These methods hold every stream's beam on every subcarrier, so they refuse what would not fit in memory."""
    if size > most:
        raise Impossible(pointer, f"for this method, {what} may be at most {most:,}, but is {size:,}: use method fast")
