"""The channels on which plans are judged, and the power that streams need on them.

The expectation over channels becomes a mean over samples, and every plan is judged on the same ones: a sample average
approximation with common random numbers (Kleywegt, Shapiro and Homem-de-Mello, 2002).
"""

import dataclasses
import functools
import math
import time

import numpy as np
from scipy.special import stdtrit

from solvers.arrays import ComplexArray
from solvers.deadline import Deadline
from solvers.frame.problem import FrameProblem
from solvers.frame.single.schedule import needed_power
from solvers.plan.problem import PlanProblem
from solvers.plan.streams.layout import Layout
from solvers.plan.surrogate.set_costs import SetCosts, fit_set_costs

# A plan fits when at most one sample in this many is over the budget or the top MCS.
_SAMPLES_PER_MISS = 20
# By default there are enough draws to see this many subcarriers in all, within the range below. A frame's power
# averages over its subcarriers, so a wide cell needs few draws.
_DEFAULT_SUBCARRIERS = 1024
_DEFAULT_DRAWS = (4, 64)
# If n draws all fit a budget, a new frame fits it n times in n + 1 or more. This is the fewest that makes that 95%.
_DEFAULT_DRAWS_WITH_BUDGET = 19
# One sample holds at most this many coefficients (32 MiB), and draws are kept for reuse up to four times as many.
_SAMPLE_COEFFICIENTS = 2**22
_KEPT_COEFFICIENTS = 2**24
# A frame's time follows subcarriers × (Σ users² over the streams + a constant for each stream's allocation, which is
# larger with an MCS table). Large groups are costed roughly, which caps the sum at a few times the cell's users².
# One sample may take this much work: under a second.
_SAMPLE_WORK = 2**25
_ALLOCATION_WORK, _MCS_ALLOCATION_WORK = 40, 160
_WHOLE_CELL_BEAMS = 5
_MIN_SUBCARRIERS = 16
# The seconds for a unit of that work, until a sample of at least so many units has been timed.
_WORK_S = 2e-8
_TIMED_WORK = 2**19
# A cell with more users than this, or more users × subcarriers, is large: it cannot afford many plans or samples.
_SMALL_USERS = 12
_SMALL_USER_SUBCARRIERS = 2048
# The model of set costs sees about this many subcarriers, from all over the samples, and at most so many coefficients.
_MODEL_SUBCARRIERS = 1024
_MODEL_COEFFICIENTS = 2**18


class Samples:
    """The supplied frames, or seeded Rayleigh draws, the same for every plan that is compared.

    A cell too large to schedule whole in bounded time and memory is thinned: every d-th subcarrier stands for d, with
    d times the bandwidth, noise and slots. That keeps the load and the size of a slot, and loses a little diversity.
    """

    def __init__(self, problem: PlanProblem) -> None:
        self._problem = problem
        self.snr_per_w = problem.snr_per_w(problem.csi is not None and problem.csi_includes_gain)
        self._kept: dict[int, ComplexArray] = {}
        self._needs: dict[bytes, list[float]] = {}
        users = len(problem.users)
        antennas = problem.antennas if problem.csi is not None else min(problem.antennas, users)
        self.subcarriers = min(problem.subcarriers, max(1, _SAMPLE_COEFFICIENTS // max(1, users * antennas)))
        self.count = len(problem.csi) if problem.csi is not None else problem.samples or _default_draws(problem)
        by_default = problem.csi is None and not problem.samples
        self._extrapolates = by_default and self.count < _DEFAULT_DRAWS_WITH_BUDGET
        self._extrapolates &= problem.radio.max_power_w is not None
        self._work_s, self._hurried_s, self._works = _WORK_S, math.inf, dict[bytes, int]()

    @functools.cached_property
    def set_costs(self) -> SetCosts:
        """The cheap model of beam costs on these samples."""
        rows = max(_MIN_SUBCARRIERS, min(_MODEL_SUBCARRIERS, _MODEL_COEFFICIENTS // self.channel(0)[0].size))
        frames = min(self.count, _DEFAULT_DRAWS[1], math.ceil(rows / self.subcarriers))
        # Draws are all alike, but a cell's own frames may drift.
        stride = 1 if self._problem.csi is None else self.count // frames
        channels = [thin(self.channel(stride * frame), rows) for frame in range(frames)]
        return fit_set_costs(np.stack(channels), self.snr_per_w)

    def frame(self, layout: Layout, sample: int) -> FrameProblem:
        """Return the frame that sends these streams over one sample, leaving out those of rate 0."""
        channel = thin(self.channel(sample), self._subcarriers_for(layout))
        radio, stands_for = self._problem.radio, self._problem.subcarriers / len(channel)
        slots = -(-radio.slots * self._problem.subcarriers // len(channel))
        radio = dataclasses.replace(radio, bandwidth_hz=radio.bandwidth_hz * stands_for, slots=slots)
        return FrameProblem(channel, self.snr_per_w / stands_for, *layout.on_air(), radio)

    def known_needs_w(self, layout: Layout) -> list[float]:
        """Return the powers that these streams need on the first samples, as far as they have been worked out."""
        return self._needs.setdefault(np.packbits(layout.members).tobytes() + layout.rate_bps.tobytes(), [])

    def need_w(self, layout: Layout, sample: int) -> float:
        """Return frame method `fast`'s power for all the rates on one sample, ignoring the budget; inf if none does."""
        needs = self.known_needs_w(layout)
        while len(needs) <= sample:
            needs.append(self._timed_need_w(layout, len(needs)) if layout.rate_bps.any() else 0.0)
        return needs[sample]

    def peak_w(self, layout: Layout) -> float:
        """Return the power that 95% of frames stay within, by the samples so far. The first is worked out if need be.

        A large cell's few default draws cannot show that, so they give the upper end of a normal prediction interval.
        """
        self.need_w(layout, 0)
        needs = np.sort(self.known_needs_w(layout))
        peak_w = float(needs[-1 - misses_allowed(len(needs))])
        if self._extrapolates and len(needs) == self.count and 0 < peak_w < math.inf:
            deviations = stdtrit(self.count - 1, 1 - 1 / _SAMPLES_PER_MISS) * math.sqrt(1 + 1 / self.count)
            return peak_w * max(1.0, float((needs / peak_w).mean() + deviations * (needs / peak_w).std(ddof=1)))
        return peak_w

    def fits_so_far(self, layout: Layout) -> bool:
        """Return whether the streams fit the limits, by the samples worked out so far."""
        return self.peak_w(layout) <= self._problem.budget_w

    def has_time_for(self, layout: Layout, deadline: Deadline) -> bool:
        """Return whether one more sample of these streams should end before the deadline."""
        return not (self.hurried or deadline.expired()) and self.sample_s(layout) < deadline.remaining_s()

    def sample_s(self, layout: Layout) -> float:
        """Return about how many seconds one more sample of these streams would take."""
        return self._work_s * self._work(layout) * self._subcarriers_for(layout)

    def hurry(self, sample_s: float = 0.0) -> None:
        """Thin each sample from now on, until it takes about this many seconds. Plans are not comparable after this."""
        self._hurried_s = min(self._hurried_s, sample_s)

    @property
    def hurried(self) -> bool:
        return self._hurried_s < math.inf

    def _work(self, layout: Layout) -> int:
        """Return the work of scheduling these streams on one subcarrier."""
        if (key := layout.members.tobytes()) not in self._works:
            streams, users = layout.members.shape
            beams = min(int((layout.members.sum(axis=1) ** 2).sum()), _WHOLE_CELL_BEAMS * users**2)
            allocation = _MCS_ALLOCATION_WORK if self._problem.radio.mcs_table else _ALLOCATION_WORK
            self._works[key] = max(1, beams + streams * allocation)
        return self._works[key]

    def _subcarriers_for(self, layout: Layout) -> int:
        affordable = min(_SAMPLE_WORK, self._hurried_s / self._work_s) // self._work(layout)
        return min(self.subcarriers, max(_MIN_SUBCARRIERS, int(affordable)))

    def _timed_need_w(self, layout: Layout, sample: int) -> float:
        started, frame = time.monotonic(), self.frame(layout, sample)
        need_w = needed_power(frame)
        # A small frame's time is mostly overhead, and says little about a large one's.
        if (work := self._work(layout) * len(frame.channel)) > _TIMED_WORK:
            self._work_s = max(time.monotonic() - started, 1e-6) / work
        return need_w

    def channel(self, sample: int) -> ComplexArray:
        """Return (subcarriers, users, antennas or fewer), to be read with `snr_per_w`."""
        if self._problem.csi is not None:
            return thin(self._problem.csi[sample], self.subcarriers)
        if sample in self._kept:
            return self._kept[sample]
        random = np.random.default_rng([self._problem.seed, sample])
        channel = draw_rayleigh(random, self.subcarriers, len(self._problem.users), self._problem.antennas)
        if (len(self._kept) + 1) * channel.size <= _KEPT_COEFFICIENTS:
            self._kept[sample] = channel
        return channel


def is_large(problem: PlanProblem) -> bool:
    """Return whether the cell is too large to plan and score every set of levels that it might play."""
    return len(problem.users) > _SMALL_USERS or len(problem.users) * problem.subcarriers > _SMALL_USER_SUBCARRIERS


def misses_allowed(samples: int) -> int:
    """Return how many of so many samples may pass the limits, in a plan that fits."""
    return samples // _SAMPLES_PER_MISS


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


def _default_draws(problem: PlanProblem) -> int:
    fewest, most = _DEFAULT_DRAWS
    if problem.radio.max_power_w is not None and not is_large(problem):
        fewest = _DEFAULT_DRAWS_WITH_BUDGET
    return min(most, max(fewest, math.ceil(_DEFAULT_SUBCARRIERS / problem.subcarriers)))
