"""What each user's channel could carry at best, and the lower bound on an NR frame's radiated power that follows.

A stream needs at least the power with which an ideal code would reach any one of its users, with no interference and
every free RB of every slot to itself. No receiver gets more from a layer than the gain F = ‖H‖² of all its antennas,
and the second eigenvalue of HHᴴ is at most F / 2. So water-filling over those gains bounds a stream's power, and the
streams' bounds add up.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray, SingleArray
from solvers.frame.problem import FrameProblem
from solvers.kernel import kernel, leaf

# Keeps the bound under the truth for a channel that was rounded to single precision.
_ROUNDING = 1e-6


class Gains(NamedTuple):
    """A frame's channel in single precision, with a user's scale moved into `snr_per_w` where that needs it."""

    channel: SingleArray  # (RBs, users, receive antennas, 2 · antennas) real and imaginary parts in turn
    snr_per_w: FloatArray  # (users,)
    by_rb: FloatArray  # (users, RBs) ‖H‖²
    by_antenna: FloatArray  # (users, receive antennas) |h|², summed over the RBs and the sender's antennas


def gains_of(problem: FrameProblem) -> Gains:
    channel = problem.channel if problem.channel.ndim == 4 else problem.channel[:, :, None]
    snr_per_w = np.array(problem.snr_per_w, np.float64)
    if channel.dtype != np.complex64:
        peak = np.abs(channel).max(axis=(0, 2, 3))
        peak[peak == 0] = 1
        channel = (channel / peak[:, None, None]).astype(np.complex64)
        snr_per_w = snr_per_w * peak * peak
    parts = np.require(channel, requirements=("C", "A")).view(np.float32)
    parts.flags.writeable = False
    return Gains(parts, snr_per_w, *_sum_squares(parts))


@kernel
def _sum_squares(channel: SingleArray) -> tuple[FloatArray, FloatArray]:
    rbs, users, receivers, parts = channel.shape
    by_rb = np.zeros((users, rbs))
    by_antenna = np.zeros((users, receivers))
    for rb in range(rbs):
        for user in range(users):
            for receiver in range(receivers):
                total = 0.0
                for part in range(parts):
                    total += np.float64(channel[rb, user, receiver, part]) ** 2
                by_rb[user, rb] += total
                by_antenna[user, receiver] += total
    return by_rb, by_antenna


def lower_bound_w(problem: FrameProblem, gains: Gains, listens: BoolArray, rate_bps: FloatArray) -> float:
    """Return the bound for these rates. listens: (streams, users) whom each stream must reach."""
    nr = problem.radio.nr
    assert nr is not None
    by_rb = gains.by_rb
    if problem.blocked is not None:
        group = np.arange(by_rb.shape[1]) // nr.rbg_size
        by_rb = by_rb * (np.bincount(group, problem.blocked) == 0)[group]
    nats = rate_bps * (nr.frame_ms / 1000 * math.log(2) / (nr.data_res * problem.radio.slots))
    # A margin under 1 scales an SINR after the receiver, where the eigenvalues no longer limit it.
    second = 0.5 if problem.margin is None or problem.margin.min(initial=1) >= 1 else 1.0
    layers = np.array([1.0, second][: min(nr.max_rank, gains.channel.shape[2])])
    return _streams_alone(by_rb, gains.snr_per_w, layers, weakest_listeners(gains, listens), nats) * (1 - _ROUNDING)


def weakest_listeners(gains: Gains, listens: BoolArray) -> IntArray:
    """Return (streams,) each one's user of least mean SNR, or -1."""
    return _weakest(gains.by_antenna, gains.snr_per_w, listens)


@kernel
def _weakest(by_antenna: FloatArray, snr_per_w: FloatArray, listens: BoolArray) -> IntArray:
    weakest = np.empty(len(listens), np.int64)
    for stream in range(len(listens)):
        weakest[stream] = -1
        least = math.inf
        for user in range(len(snr_per_w)):
            snr = 0.0
            for receiver in range(by_antenna.shape[1]):
                snr += by_antenna[user, receiver] * snr_per_w[user]
            if listens[stream, user] and snr <= least:
                weakest[stream] = user
                least = snr
    return weakest


@kernel
def _streams_alone(
    by_rb: FloatArray, snr_per_w: FloatArray, layers: FloatArray, users: IntArray, nats: FloatArray
) -> float:
    floor = np.empty((len(layers), by_rb.shape[1]))
    total_w = 0.0
    for stream, user in enumerate(users):
        best = 0.0
        for rb in range(by_rb.shape[1] if user >= 0 and nats[stream] > 0 else 0):
            best = max(best, by_rb[user, rb])
        if best > 0:
            for rb in range(by_rb.shape[1]):
                floor[0, rb] = math.log(best / by_rb[user, rb])
            for layer in range(1, len(layers)):
                weaker = math.log(layers[layer])
                for rb in range(by_rb.shape[1]):
                    floor[layer, rb] = floor[0, rb] - weaker
            total_w += _water(floor.ravel(), nats[stream]) / (best * snr_per_w[user])
    return total_w


@leaf
def _water(floor: FloatArray, nats: float) -> float:
    """Return the least power that carries `nats` over channels of gain e^(−floor), of which the best is 1."""
    depth = nats
    wet = len(floor) + 1
    while True:  # The water only falls, and each step leaves some channels dry.
        count = 0
        under = 0.0
        for place in range(len(floor)):
            count += floor[place] <= depth
            under += floor[place] if floor[place] <= depth else 0.0
        if count >= wet:
            break
        wet = count
        depth = (nats + under) / count
    lacking = 0.0
    for place in range(len(floor)):
        if floor[place] < depth:
            lacking -= math.expm1(floor[place] - depth)
    return math.exp(min(depth, 600.0)) * lacking
