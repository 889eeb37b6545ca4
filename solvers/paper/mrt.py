"""Baselines 1 and 2: maximum ratio transmission, then Algorithm 1's allocation. Baseline 1 is this on a unicast plan.

The paper does not spell out the multicast beam. Here it is the principal eigenvector of Σ_k gain_k · h_k · h_kᴴ, which
has the largest sum of SNRs. It can miss a weak user, and that subcarrier is then of no use to the stream.
"""

import numpy as np

from solvers.arrays import ComplexArray
from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.paper.allocation import BeamDeadline, finish
from solvers.paper.groups import no_beams, polar_channel, user_sets


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    deadline = BeamDeadline(deadline)
    return finish(problem, mrt_beams(problem, deadline.whole), deadline)


def mrt_beams(problem: FrameProblem, deadline: Deadline) -> ComplexArray:
    """Return (streams, subcarriers, antennas), with one batched eigendecomposition for each set of users."""
    beams = no_beams(problem)
    direction, log_strength = polar_channel(problem)
    for streams, users in user_sets(problem):
        if len(users) == 1:
            beams[streams] = direction[:, users[0]]
            continue
        if deadline.expired():
            raise OutOfTime("mrt had not found its beams yet: raise time_limit_ms, or use method fast")
        strongest = np.nan_to_num(log_strength[:, users].max(axis=1, keepdims=True), neginf=0)
        beams[streams] = _principal(direction[:, users] * np.exp((log_strength[:, users] - strongest) / 2)[..., None])
    return beams


def _principal(channel: ComplexArray) -> ComplexArray:
    """Return (subcarriers, antennas) from (subcarriers, users, antennas), through the smaller Gram matrix."""
    columns = channel.transpose(0, 2, 1)
    if channel.shape[1] >= channel.shape[2]:
        return np.asarray(np.linalg.eigh(columns @ channel.conj()).eigenvectors[..., -1])
    return np.asarray((columns @ np.linalg.eigh(channel.conj() @ columns).eigenvectors[..., -1:])[..., 0])
