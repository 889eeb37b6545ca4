"""The channels on which plans are judged.

The expectation over channels becomes a mean over samples, and every plan is judged on the same ones: a sample average
approximation with common random numbers (Kleywegt, Shapiro and Homem-de-Mello, 2002).
"""

import dataclasses
import functools
import math

import numpy as np

from solvers.arrays import ComplexArray, FloatArray
from solvers.frame.problem import FrameProblem
from solvers.plan.problem import PlanProblem
from solvers.plan.streams.layout import Layout
from solvers.plan.surrogate.set_costs import SetCosts, fit_set_costs

# A frame's cost averages over its subcarriers, so by default there are enough draws to see so many in all, from the
# fewest to the most. Frames with layers take longer, and NR's longer still.
_DEFAULT_DRAWS = {"one_layer": (1024, 4, 64), "layers": (96, 2, 16), "nr": (96, 2, 4)}
# One sample holds at most this many coefficients (32 MiB), and samples are kept for reuse up to four times as many.
_SAMPLE_COEFFICIENTS = 2**22
_KEPT_COEFFICIENTS = 2**24
# A sample with layers keeps at most so many subcarriers, and any sample that is made after the time limit so few.
_MAX_LAYERED_SUBCARRIERS = 96
_MIN_SUBCARRIERS = 16
# A one-layer frame's time follows subcarriers × (Σ users² over the streams + a constant for each stream's allocation,
# which is larger with an MCS table). Large groups are costed roughly, which caps the sum at a few times the cell's
# users². One sample may take this much work, of about so many seconds a unit.
_SAMPLE_WORK = 2**25
_WORK_S = 2e-8
_ALLOCATION_WORK = 40
_MCS_ALLOCATION_WORK = 160
_WHOLE_CELL_BEAMS = 5
# The model of set costs sees about this many subcarriers, from all over the samples, and at most so many coefficients.
_MODEL_SUBCARRIERS = 1024
_MODEL_COEFFICIENTS = 2**18


class Samples:
    """The supplied frames, or seeded Rayleigh draws, the same for every plan that is compared.

    A cell too large to schedule whole in bounded time and memory is thinned: every d-th subcarrier stands for d, with
    d times the bandwidth, noise and slots. That keeps the load and the size of a slot, and loses a little diversity.
    An NR cell is never thinned, since its blocks are made of real resource blocks.
    """

    def __init__(self, problem: PlanProblem) -> None:
        users = problem.users
        self._problem = problem
        self._kept: dict[int, ComplexArray] = {}
        self._includes_gain = problem.csi is not None and problem.csi_includes_gain
        self.snr_per_w = problem.snr_per_w(self._includes_gain)
        self._margin = 10 ** ((problem.snr_gap_db + np.array([user.snr_margin_db for user in users])) / 10)
        error = np.array([0.0 if user.csi_error_db is None else 10 ** (user.csi_error_db / 10) for user in users])
        self._error = error if error.any() else None
        self._priority = np.array([user.priority for user in users], np.float64)

        family = "nr" if problem.radio.nr else "layers" if problem.spatial else "one_layer"
        self._triangular = family == "one_layer" and problem.csi is None
        antennas = min(problem.antennas, len(users)) if self._triangular else problem.antennas
        most = {"one_layer": _SAMPLE_COEFFICIENTS // max(1, len(users) * antennas), "layers": _MAX_LAYERED_SUBCARRIERS}
        self._subcarriers = max(1, min(problem.subcarriers, most.get(family, problem.subcarriers)))
        enough, fewest, draws = _DEFAULT_DRAWS[family]
        draws = min(draws, max(fewest, math.ceil(enough / problem.subcarriers)))
        self.count = len(problem.csi) if problem.csi is not None else problem.samples or draws

    @functools.cached_property
    def set_costs(self) -> SetCosts:
        """The cheap model of beam costs on these samples."""
        rows = max(_MIN_SUBCARRIERS, min(_MODEL_SUBCARRIERS, _MODEL_COEFFICIENTS // self.channel(0)[0].size))
        frames = min(self.count, math.ceil(rows / self._subcarriers), _MODEL_SUBCARRIERS // _MIN_SUBCARRIERS)
        # Draws are all alike, but a cell's own frames may drift.
        stride = 1 if self._problem.csi is None else self.count // frames
        channels = [thin(self.channel(stride * frame), rows) for frame in range(frames)]
        return fit_set_costs(np.stack(channels), self.snr_per_w)

    @functools.cached_property
    def loss(self) -> FloatArray:
        """(users,) the power that each needs for a given SNR, relative to the weakest, and 0 without a channel."""
        strength = self.snr_per_w
        if self._problem.csi is not None:
            power = np.abs(thin(self.channel(0), _MAX_LAYERED_SUBCARRIERS).astype(np.complex128)) ** 2
            strength = strength * power.sum(axis=(0, *range(2, power.ndim)))
        weakest = strength[strength > 0].min(initial=math.inf)
        return np.asarray(np.divide(weakest, strength, out=np.zeros(len(strength)), where=strength > 0))

    def frame(self, layout: Layout, sample: int, hurried: bool = False) -> FrameProblem:
        """Return the frame that sends a layout over one sample, leaving out the streams of rate 0."""
        problem = self._problem
        radio = self._problem.radio
        channel = thin(self.channel(sample), self._subcarriers_for(layout, hurried))
        stands_for = problem.subcarriers / len(channel)
        slots = -(-radio.slots * problem.subcarriers // len(channel))
        return FrameProblem(
            channel,
            self.snr_per_w / stands_for,
            *layout.on_air(),
            dataclasses.replace(radio, bandwidth_hz=radio.bandwidth_hz * stands_for, slots=slots),
            margin=self._margin,
            csi_error=self._error,
            blocked=problem.blocked,
            priority=self._priority,
        )

    def uninterrupted_s(self, layout: Layout) -> float:
        """Return about how long a sample of this layout takes, if no deadline can cut it short, and else 0."""
        return 0.0 if self._problem.spatial else _WORK_S * self._work(layout) * self._subcarriers_for(layout, False)

    def channel(self, sample: int) -> ComplexArray:
        """Return (subcarriers, users, [receive antennas,] antennas or fewer), to be read with `snr_per_w`."""
        if (channel := self._kept.get(sample)) is None:
            channel = self._drawn(sample) if self._problem.csi is None else self._supplied(self._problem.csi, sample)
            if (len(self._kept) + 1) * channel.size <= _KEPT_COEFFICIENTS:
                self._kept[sample] = channel
        return channel

    def _supplied(self, csi: ComplexArray, sample: int) -> ComplexArray:
        channel = thin(csi[sample], self._subcarriers)
        known = self._problem.csi_known
        if known is None or known.all():
            return channel
        by_user = (-1, *[1] * (channel.ndim - 2))
        amplitude = np.sqrt([user.gain if self._includes_gain else 1.0 for user in self._problem.users])
        drawn = self._drawn(sample) * amplitude.reshape(by_user)
        return np.where(known.reshape(by_user), channel, drawn.astype(channel.dtype))

    def _drawn(self, sample: int) -> ComplexArray:
        problem = self._problem
        random = np.random.default_rng([self._problem.seed, sample])
        if self._triangular:
            return draw_rayleigh(random, self._subcarriers, len(problem.users), problem.antennas)
        # Neighbouring resource blocks are nearly alike in a real cell, or NR would not give them one beam.
        alike = problem.radio.nr.prg_size if problem.radio.nr else 1
        receivers = [problem.receive_antennas] * (problem.receive_antennas > 1)
        shape = -(-self._subcarriers // alike), len(problem.users), *receivers, 2 * problem.antennas
        parts = random.standard_normal(shape, dtype=np.float32) * np.float32(math.sqrt(0.5))
        return np.repeat(parts.view(np.complex64), alike, axis=0)[: self._subcarriers]

    def _work(self, layout: Layout) -> int:
        """Return the work of scheduling a layout on one subcarrier."""
        streams, users = layout.members.shape
        beams = min(int((layout.members.sum(axis=1) ** 2).sum()), _WHOLE_CELL_BEAMS * users**2)
        return max(1, beams + streams * (_MCS_ALLOCATION_WORK if self._problem.radio.mcs_table else _ALLOCATION_WORK))

    def _subcarriers_for(self, layout: Layout, hurried: bool) -> int:
        if self._problem.radio.nr:
            return self._subcarriers
        return min(self._subcarriers, max(_MIN_SUBCARRIERS, 0 if hurried else _SAMPLE_WORK // self._work(layout)))


def thin(channel: ComplexArray, most: int) -> ComplexArray:
    """Return at most `most` of the subcarriers, evenly spaced, in one block of memory."""
    if len(channel) <= most:
        return np.ascontiguousarray(channel)
    return channel[np.arange(most) * len(channel) // most]


def draw_rayleigh(random: np.random.Generator, subcarriers: int, users: int, antennas: int) -> ComplexArray:
    """Return (subcarriers, users, min(users, antennas)) with the Gram matrices of CN(0, 1) channels on `antennas`.

    Power depends on a channel only through its Gram matrices, so this draws their triangular factors (Bartlett's
    decomposition): CN(0, 1) below the diagonal, and √Gamma(antennas − k) at (k, k).
    """
    rank = min(users, antennas)
    channel = np.zeros((subcarriers, users, rank), dtype=np.complex64)
    for user in range(1, users):
        parts = random.standard_normal((subcarriers, 2 * min(user, rank)), dtype=np.float32)
        channel[:, user, :user] = (parts * np.float32(math.sqrt(0.5))).view(np.complex64)
    diagonal = np.arange(rank)
    channel[:, diagonal, diagonal] = np.sqrt(random.standard_gamma(antennas - diagonal, (subcarriers, rank)))
    return channel
