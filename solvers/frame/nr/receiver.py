"""A headset's linear MMSE receiver: the SINRs at which a schedule's blocks arrive over a given channel."""

import itertools

import numpy as np

from solvers.arrays import ComplexArray, FloatArray
from solvers.frame.problem import Grants, Radio

# A headset of one antenna measures its noise and interference over a precoding group, so it cannot make use of a null
# on one RB alone. An RB counts as having at least this share of its group's mean.
MIN_NOISE_SHARE = 2 / 3


def sinr_of_layers(channel: ComplexArray, leak: FloatArray, weights: ComplexArray, prg_size: int) -> FloatArray:
    """Return (RBs, users, layers) the SINRs in one slot.

    channel: (RBs, users, receive antennas, antennas), hermitian, times √(gain / noise).
    leak: (users,) what a watt on an RB adds to the noise. weights: (RBs, layers, antennas) beams times √power.
    """
    rbs, users, receivers, antennas = channel.shape
    layers = weights.shape[1]
    noise = 1 + (np.abs(weights) ** 2).sum(axis=(1, 2))[:, None] * leak
    # This is the conjugate of what is heard, which has the same SINRs.
    heard = (channel.reshape(rbs, -1, antennas) @ weights.conj().swapaxes(1, 2)).reshape(rbs, users, receivers, layers)
    heard /= np.sqrt(noise)[:, :, None, None]
    if receivers == 1:
        power = np.abs(heard[:, :, 0]) ** 2
        disturbance = 1 + power @ (1 - np.eye(layers))
        prg = np.arange(rbs) // prg_size
        mean = np.add.reduceat(disturbance, np.arange(0, rbs, prg_size)) / np.bincount(prg)[:, None, None]
        return np.asarray(power / np.maximum(disturbance, MIN_NOISE_SHARE * mean[prg]))
    # Beside a very strong signal the noise would be lost in rounding, and the covariance singular.
    floor = 1 + 1e-14 * (np.abs(heard) ** 2).sum(axis=(2, 3), keepdims=True)
    covariance = heard @ heard.conj().swapaxes(2, 3) + floor * np.eye(receivers)
    share = np.clip((heard.conj() * np.linalg.solve(covariance, heard)).real.sum(axis=2), 0, 1 - 1e-12)
    return np.asarray(share / (1 - share))


def mean_gain(channel: ComplexArray) -> FloatArray:
    """Return (users,) the mean |h|² of (RBs, users, receive antennas, antennas), over the antennas that a user has."""
    power = (np.abs(channel) ** 2).mean(axis=(0, 3))
    return np.asarray(power.sum(axis=1) / np.maximum(np.count_nonzero(power, axis=1), 1))


def block_sinrs(radio: Radio, channel: ComplexArray, grants: Grants) -> dict[tuple[int, int], FloatArray]:
    """Return the SINRs of each (slot, stream) that has a block, as `link.headroom_db` takes them, for all users.

    channel: (RBs, users, [receive antennas,] antennas), hermitian, times √(gain / noise). The radio's EVM counts as
    noise, and Γ is not taken off. Slots that send the same grants share their arrays.
    """
    assert radio.nr is not None
    assert grants.slot is not None
    assert grants.width is not None
    channel = np.ascontiguousarray(channel if channel.ndim == 4 else channel[:, :, None], np.complex128)
    distortion = radio.evm**2 * mean_gain(channel)
    ends = grants.slot + np.rint(grants.share * radio.slots).astype(np.int64)
    edges = np.union1d(grants.slot, ends).tolist()
    sinrs = {}
    for start, end in itertools.pairwise(edges):
        rows = np.flatnonzero((grants.slot <= start) & (start < ends))
        if not len(rows):
            continue
        row = rows.repeat(grants.width[rows])
        rb = grants.subcarrier[row] + np.arange(len(row)) - np.searchsorted(row, row)
        order = np.argsort(rb, kind="stable")
        row = row[order]
        rb = rb[order]
        seat = np.arange(len(rb)) - np.searchsorted(rb, rb)
        weights = np.zeros((len(channel), seat.max() + 1, channel.shape[3]), np.complex128)
        weights[rb, seat] = grants.beamformer[row] * np.sqrt(grants.tx_power_w[row, None])
        sinr = sinr_of_layers(channel, distortion, weights, radio.nr.prg_size)[rb, :, seat]
        for stream in np.unique(grants.stream[rows]).tolist():
            own = sinr[grants.stream[row] == stream]
            sinrs.update({(slot, stream): own for slot in range(start, end)})
    return sinrs
