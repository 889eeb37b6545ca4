"""Theorem 2: the beam Σ_k h_k / √gain_k, optimal as the array grows, then Algorithm 1's allocation.

The print takes for granted that this beam reaches every user. It need not: for h₁ = (1, 0) and h₂ = (−1, 1) it misses
the first. Such a subcarrier has an infinite cost for the stream, and a stream with no other is reported as unserved.
"""

import numpy as np

from solvers.arrays import ComplexArray
from solvers.deadline import Deadline
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.paper.allocation import BeamDeadline, finish
from solvers.paper.groups import no_beams, user_sets


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    deadline = BeamDeadline(deadline)
    return finish(problem, asymptotic_beams(problem), deadline)


def asymptotic_beams(problem: FrameProblem) -> ComplexArray:
    """Return (streams, subcarriers, antennas). A user's margin counts as a loss of gain.

    h_k is the fading alone, so a channel that already holds its gain is weighted by 1 / gain_k.
    """
    log_weight = -np.log(problem.snr_per_w) / 2
    if problem.channel_gain is not None:
        log_weight -= np.log(problem.channel_gain)
    beams = no_beams(problem)
    for streams, users in user_sets(problem):
        weight = np.exp(log_weight[users] - log_weight[users].max()) / len(users)
        beams[streams] = weight @ problem.channel[:, users]
    return beams
