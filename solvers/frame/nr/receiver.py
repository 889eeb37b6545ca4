"""A headset's linear MMSE receiver: the SINRs at which a schedule's blocks arrive over a given channel."""

import itertools

import numpy as np

from solvers.arrays import ComplexArray, FloatArray
from solvers.frame.problem import Grants, Radio


def sinr_after_mmse(heard: ComplexArray) -> FloatArray:
    """Return (..., layers) the SINRs, from (..., receive antennas, layers) amplitudes over that of the noise."""
    if heard.shape[-2] == 1:
        power = np.abs(heard[..., 0, :]) ** 2
        return np.asarray(power / (1 + power @ (1 - np.eye(power.shape[-1]))))
    covariance = heard @ heard.conj().swapaxes(-1, -2) + np.eye(heard.shape[-2])
    share = np.clip((heard.conj() * (np.linalg.inv(covariance) @ heard)).real.sum(axis=-2), 0, 1 - 1e-12)
    return np.asarray(share / (1 - share))


def sinr_of_layers(channel: ComplexArray, leak: FloatArray, weights: ComplexArray) -> FloatArray:
    """Return (RBs, users, layers) the SINRs in one slot.

    channel: (RBs, users, receive antennas, antennas), hermitian, times √(gain / noise).
    leak: (users,) what a watt on an RB adds to the noise. weights: (RBs, layers, antennas) beams times √power.
    """
    rbs, _, _, antennas = channel.shape
    noise = 1 + (np.abs(weights) ** 2).sum(axis=(1, 2))[:, None] * leak
    # This is the conjugate of what is heard, which has the same SINRs.
    heard = channel.reshape(rbs, -1, antennas) @ weights.conj().swapaxes(1, 2)
    return sinr_after_mmse(heard.reshape(*channel.shape[:3], weights.shape[1]) / np.sqrt(noise)[:, :, None, None])


def mean_gain(channel: ComplexArray) -> FloatArray:
    """Return (users,) the mean |h|² of (RBs, users, receive antennas, antennas), over the antennas that a user has."""
    power = (np.abs(channel) ** 2).mean(axis=(0, 3))
    return np.asarray(power.sum(axis=1) / np.maximum(np.count_nonzero(power, axis=1), 1))


def block_sinrs(radio: Radio, channel: ComplexArray, grants: Grants) -> dict[tuple[int, int], FloatArray]:
    """Return the SINRs of each (slot, stream) that has a block, as `link.headroom_db` takes them, for all users.

    channel: (RBs, users, [receive antennas,] antennas), hermitian, times √(gain / noise). The radio's EVM counts as
    noise, and Γ is not taken off. Slots that send the same grants share their arrays.
    """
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
        sinr = sinr_of_layers(channel, distortion, weights)[rb, :, seat]
        for stream in np.unique(grants.stream[rows]).tolist():
            own = sinr[grants.stream[row] == stream]
            sinrs.update({(slot, stream): own for slot in range(start, end)})
    return sinrs
