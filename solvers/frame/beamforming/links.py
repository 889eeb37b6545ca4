"""A frame's channel as the beam kernels take it, and the two things asked of it: costs, then the granted beams."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SingleArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.beamforming import large_groups
from solvers.frame.beamforming.beams import Costs, Effort, cost_streams, form_beams, solve_grants
from solvers.frame.beamforming.gram import Gram, gram_matrices
from solvers.frame.verify import real_parts
from solvers.simd.f32x16 import WIDTH

# Every (stream, subcarrier) is costed at QUICK. Granted beams get THOROUGH, and so do all when a gap is asked for.
QUICK = Effort(relax_sweeps=12, attempts=1, beam_sweeps=3, trials=4)
THOROUGH = Effort(relax_sweeps=50, attempts=6, beam_sweeps=12, trials=7)
# Small groups converge in a few sweeps, so a frame of many (stream, subcarrier) pairs and no large group gets LIGHT.
LIGHT = Effort(relax_sweeps=4, attempts=1, beam_sweeps=-1, trials=3)
LIGHT_FROM_PAIRS, LIGHT_UP_TO_USERS = 20_000, 10
# The range of a user's best SNR per watt that the kernels' arithmetic is safe for.
MIN_SNR_PER_W, MAX_SNR_PER_W = 1e-100, 1e100
# Between two looks at the clock, in the units of `large_groups.work`: a few milliseconds.
CHUNK_WORK = 1_000_000
NO_MULTIPLIERS = np.empty((0, 0, 0), np.float32)


def quick_effort(members: BoolArray, subcarriers: int) -> Effort:
    light = len(members) * subcarriers >= LIGHT_FROM_PAIRS and members.sum(axis=1).max() <= LIGHT_UP_TO_USERS
    return LIGHT if light else QUICK


@dataclass(frozen=True, slots=True)
class Links:
    """`need`, `correlation` and `pair` are as in `Gram`. `members` leaves out the `unreachable` users.

    core_size: see `large_groups`. None if the groups are small enough to cost whole.
    hurried: large groups' granted beams get the least effort.
    """

    channel: NDArray[Any]
    snr_per_w: FloatArray
    members: BoolArray
    unreachable: BoolArray
    need: FloatArray
    correlation: SingleArray
    pair: IntArray
    core_size: int | None = None
    hurried: bool = False

    @property
    def gram(self) -> Gram:
        return Gram(self.need, self.correlation, self.pair, self.channel.shape[2] // 2)

    @property
    def shape(self) -> tuple[int, int, int]:
        subcarriers, users, parts = self.channel.shape
        return subcarriers, users, parts // 2

    def quick_costs(self, deadline: Deadline) -> tuple[FloatArray, FloatArray]:
        """Return what `costs` does for a quick pass. With a `core_size` the costs are estimates, the bounds proven."""
        if self.core_size is None:
            return self.costs(quick_effort(self.members, len(self.channel)), deadline)
        return self._estimates(self.members, self.core_size, deadline)

    def _estimates(self, members: BoolArray, size: int, deadline: Deadline) -> tuple[FloatArray, FloatArray]:
        """Return these streams' costs and bounds as they follow from so many of each one's weakest users."""
        alone = self.need[:, : len(self.channel)] ** 2
        core = large_groups.cores(members, alone, size)
        distinct, row = np.unique(core, axis=0, return_inverse=True)
        bound = replace(self, members=np.ascontiguousarray(distinct)).costs(large_groups.CORE, deadline)[1]
        return large_groups.extend(members, core, alone, bound[row.ravel()])

    def costs(self, effort: Effort, deadline: Deadline) -> tuple[FloatArray, FloatArray]:
        """Return (streams, subcarriers) costs of the beams found, and proven lower bounds on any beam's, in W.

        The streams that are left at the deadline get estimates from two users, who have a closed form.
        """
        subcarriers, streams = len(self.channel), len(self.members)
        cost, bound = np.empty((streams, subcarriers)), np.empty((streams, subcarriers))
        ends = [streams]
        if cost.size * self.members.shape[1] ** 2 > 10 * CHUNK_WORK:
            work = (large_groups.work(self.members.sum(axis=1), effort) + WIDTH) * -(-subcarriers // WIDTH)
            ends = [*(np.flatnonzero(np.diff(np.cumsum(work) // CHUNK_WORK)) + 1), streams]
        for start, end in zip([0, *ends], ends, strict=False):
            if start and deadline.expired():
                cost[start:], bound[start:] = self._estimates(self.members[start:], 2, Deadline())
                break
            part = slice(start, end)
            cost_streams(self.gram, self.members[part], effort, Costs(cost[part], bound[part], NO_MULTIPLIERS))
        return cost, bound

    def beams(self, stream: IntArray, subcarrier: IntArray) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """Return these rows' unit beams in the channel's dtype, their costs as rounded, and bounds on any beam's."""
        efforts, step = (quick_effort(self.members, len(self.channel)), THOROUGH), 1
        if self.core_size is not None:
            effort = large_groups.HURRIED if self.hurried else large_groups.granted_effort(self.members, self.shape)
            efforts, step = (effort, effort._replace(attempts=0)), large_groups.SIZE_STEP
        mix = solve_grants(self.gram, self.members, stream, subcarrier, efforts, step)
        beams = np.empty((len(stream), self.channel.shape[2]), self.channel.dtype)
        cost = form_beams(self.channel, self.snr_per_w, self.gram, subcarrier, mix, beams)
        return beams.view(np.complex64 if beams.itemsize == 4 else np.complex128), cost, mix.bound


def link(channel: ComplexArray, snr_per_w: FloatArray, members: BoolArray) -> Links:
    """Take the arrays of a FrameProblem."""
    parts, snr_per_w, members = real_parts(channel), np.array(snr_per_w, np.float64), np.array(members, bool, order="C")
    gram, peak = gram_matrices(parts, snr_per_w, members)
    unreachable, peaks = peak == 0, peak.tolist()
    if peaks and not MIN_SNR_PER_W <= min(peaks) <= max(peaks) <= MAX_SNR_PER_W:
        members &= ~unreachable
        for user in np.flatnonzero(members.any(axis=0)):
            if not MIN_SNR_PER_W <= peak[user] <= MAX_SNR_PER_W:
                side = f"over {MAX_SNR_PER_W:g}" if peak[user] > 1 else f"under {MIN_SNR_PER_W:g}"
                raise Impossible(
                    "/csi",
                    f"one watt would give user {user} (counting from 0) an SNR of {side}: "
                    "check the scale of the CSI, noise_w, gain and includes_gain",
                )
    core_size = large_groups.core_size(members, channel.shape, quick_effort(members, len(channel)))
    return Links(parts, snr_per_w, members, unreachable, gram.need, gram.correlation, gram.pair, core_size)
