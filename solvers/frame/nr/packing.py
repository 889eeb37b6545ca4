"""Channels into the lanes of vectors, and beams out of them. All arrays here hold real and imaginary parts in turn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, FloatArray, IntArray, SingleArray
from solvers.kernel import kernel
from solvers.simd.f32x16 import WIDTH


@kernel
def energies(channel: NDArray[Any], is_free: BoolArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Return each user's mean |h|² on the antennas that it has, its best free RB's over that, and if it has any."""
    rbs, users, receivers, parts = channel.shape
    energy = np.zeros((users, receivers))
    peak = np.zeros(users)
    has = np.zeros((users, receivers), np.bool_)
    for rb in range(rbs):
        for user in range(users):
            on_rb = 0.0
            for receiver in range(receivers):
                own = 0.0
                for part in range(parts):
                    own += np.float64(channel[rb, user, receiver, part]) ** 2
                energy[user, receiver] += own
                on_rb += own
                for part in range(0 if has[user, receiver] else parts):
                    has[user, receiver] |= channel[rb, user, receiver, part] != 0
            peak[user] = max(peak[user], on_rb * is_free[rb])
    mean = np.zeros(users)
    reachable = np.zeros(users, np.bool_)
    for user in range(users):
        count = 0
        for receiver in range(receivers):
            mean[user] += energy[user, receiver]
            count += has[user, receiver]
        reachable[user] = count > 0
        mean[user] /= max(count, 1) * rbs * parts / 2
        peak[user] = peak[user] / mean[user] if mean[user] else 0.0
    return mean, peak, reachable


@kernel
def pack_channel(
    channel: NDArray[Any], gain: FloatArray, antennas: IntArray, prg_size: int, packed: SingleArray
) -> None:
    """Fill `Band.channel` for the users with a gain, scaled to a mean power of 1."""
    rbs, users, receivers, _ = channel.shape
    for vector in range(packed.shape[1]):
        for user in range(users):
            if not gain[user]:
                continue
            scale = 1 / np.sqrt(gain[user])
            for place in range(prg_size * receivers):
                target = packed[user, vector, place]
                for lane in range(WIDTH):
                    rb = (vector * WIDTH + lane) * prg_size + place // receivers
                    source = channel[min(rb, rbs - 1), user, place % receivers]
                    factor = scale * (rb < rbs)
                    for number in range(len(antennas)):
                        at = np.uint64(2 * antennas[number])
                        to = np.uint64(2 * number * WIDTH + lane)
                        target[to] = source[at] * factor
                        target[to + np.uint64(WIDTH)] = source[at + np.uint64(1)] * factor


@kernel
def unpack_beams(
    packed: SingleArray, pattern: IntArray, seat: IntArray, rank: IntArray, antennas: IntArray, beams: SingleArray
) -> None:
    """Fill (blocks, precoding groups, layers, the whole array's antennas) from `Beams.own`."""
    for block in range(len(pattern)):
        for group in range(beams.shape[1]):
            for layer in range(rank[block]):
                source = packed[pattern[block], seat[block], group // WIDTH, layer]
                target = beams[block, group, layer]
                for number in range(len(antennas)):
                    to = np.uint64(2 * antennas[number])
                    at = np.uint64(2 * number * WIDTH + group % WIDTH)
                    target[to] = source[at]
                    target[to + np.uint64(1)] = source[at + np.uint64(WIDTH)]
