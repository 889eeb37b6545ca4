"""A frame's channel in the units of the layered search: noise is 1, and a typical user's cost is about 1."""

import functools
import math

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.links import QUICK, link
from solvers.frame.problem import FrameProblem
from solvers.frame.spatial.state import DEAD, Cell

# Gram matrices are formed from so many coefficients at a time, whose conjugates then stay in the processor's cache.
CACHED_NUMBERS = 8192


class Links:
    """The streams that some beam can reach, and their users.

    streams, users: their numbers in the problem. members: (streams, users), of those.
    channel: (subcarriers, users, antennas) complex128. A power of 1 is `unit_w` watts.
    margin, leak: as in `Cell`. demand: (streams,) nats, summed over slots.
    cost, floor: (streams, subcarriers) the cost of a beam without interference, and a lower bound on any beam's.
    unreachable: (the problem's users,) has no channel at all.
    """

    def __init__(self, problem: FrameProblem, deadline: Deadline) -> None:
        self.problem, radio = problem, problem.radio
        alone = link(problem.channel, problem.snr_per_w, problem.members)
        cost_w, floor_w = alone.costs(QUICK, deadline) if alone.core_size is None else alone.quick_costs(deadline)
        self.unreachable: BoolArray = alone.unreachable
        least_w = cost_w.min(axis=1)
        self.streams: IntArray = np.flatnonzero(least_w < DEAD)
        self.unit_w = math.exp(np.log(least_w[self.streams]).sum() / max(1, len(self.streams)))
        self.cost: FloatArray = np.minimum(cost_w[self.streams], DEAD * self.unit_w * 2) / self.unit_w
        self.floor: FloatArray = np.minimum(floor_w[self.streams], DEAD * self.unit_w * 2) / self.unit_w
        members = problem.members[self.streams] & ~self.unreachable
        self.users: IntArray = np.flatnonzero(members.any(axis=0))
        self.members: BoolArray = members[:, self.users]
        self.margin: FloatArray = np.ones(len(self.users)) if problem.margin is None else problem.margin[self.users]
        amplitude = np.sqrt(problem.snr_per_w[self.users] * self.margin * self.unit_w)
        rows = problem.channel if len(self.users) == members.shape[1] else problem.channel[:, self.users]
        self.channel: ComplexArray = np.array(rows, np.complex128, order="C")
        parts = self.channel.view(np.float64)
        parts *= amplitude[:, None]
        self.leak: FloatArray = np.zeros(len(self.users))
        if problem.csi_error is not None:
            mean_gain = np.einsum("nkm,nkm->k", parts, parts) / (rows.shape[0] * rows.shape[2])
            self.leak = problem.csi_error[self.users] * mean_gain
        self.demand: FloatArray = problem.rate_bps[self.streams] * (math.log(2) * radio.slots / radio.bandwidth_hz)

    @functools.cached_property
    def conflict(self) -> BoolArray:
        """(streams, streams) which have a user in common."""
        members = self.members.astype(np.float32)
        return np.asarray(members @ members.T > 0)

    @functools.cached_property
    def depth(self) -> int:
        """The most streams that one user is in."""
        return int(self.members.sum(axis=0).max())

    @functools.cached_property
    def cell(self) -> Cell:
        """The kernels' view. It has no Gram matrices, so it serves only the steps that leave interference out."""
        stream, user = np.nonzero(self.members)
        return Cell(
            np.empty((0, 0, 0), np.complex128),
            self.margin,
            self.leak,
            user.copy(),
            np.searchsorted(stream, np.arange(len(self.members) + 1)),
            self.conflict,
            np.log(self.cost.T, order="C"),
            self.demand,
        )

    def in_units(self, power_w: float) -> float:
        """Return a mean power in W as the search counts it: in its units, and summed over slots."""
        return min(power_w * self.problem.radio.slots / self.unit_w, DEAD)

    def in_watts(self, power: float) -> float:
        return power * self.unit_w / self.problem.radio.slots


def gram_of(channel: ComplexArray) -> ComplexArray:
    """Return (subcarriers, users, users) g_kᴴg_l."""
    gram = np.empty((len(channel), channel.shape[1], channel.shape[1]), np.complex128)
    step = max(1, CACHED_NUMBERS // max(1, channel[0].size))
    for first in range(0, len(channel), step):
        part = channel[first : first + step]
        np.matmul(part.conj(), part.swapaxes(1, 2), out=gram[first : first + step])
    return gram
