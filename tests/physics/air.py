"""What is on the air in each slot, and what each user hears of it."""

import itertools
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-6


def close(left, right, tolerance=TOLERANCE):
    return np.allclose(left, right, rtol=tolerance, atol=0)


class Span(NamedTuple):
    """Slots in which the same rows are on. `row` and `subcarrier` are (signals,), and `sinr` is (signals, users)."""

    slots: range
    row: np.ndarray
    subcarrier: np.ndarray
    sinr: np.ndarray


def widths(grants):
    return np.ones(len(grants.stream), int) if grants.width is None else grants.width


def layers(grants):
    return np.zeros(len(grants.stream), int) if grants.layer is None else grants.layer


def by_receive_antenna(problem):
    return problem.channel if problem.channel.ndim == 4 else problem.channel[:, :, None]


def slot_ranges(grants, slots):
    """Return each row's first slot, and the one after its last."""
    count = np.rint(grants.share * slots).astype(int)
    first = grants.slot
    if first is None:
        before = np.cumsum(count) - count
        first = before - before[np.searchsorted(grants.subcarrier, grants.subcarrier)]
    return first, first + count


def spans(problem, grants, practical=False):
    """Yield the frame's spans. A signal is a row on one of its subcarriers. The SINR is after Γ and the margins.

    practical: a receiver of one antenna counts on at least ⅔ of its precoding group's mean noise and interference.
    """
    users, width = problem.channel.shape[1], widths(grants)
    if not len(width):
        return
    margin = np.ones(users) if problem.margin is None else problem.margin
    channel = by_receive_antenna(problem).astype(complex) * np.sqrt(problem.snr_per_w * margin)[:, None, None]
    error = problem.radio.evm**2 + (np.zeros(users) if problem.csi_error is None else problem.csi_error)
    leak_per_w = np.zeros(users)
    if error.any():
        owned = np.maximum(channel.any(axis=(0, 3)).sum(axis=1), 1)
        leak_per_w = error * np.mean(abs(channel) ** 2, axis=(0, 3)).sum(axis=1) / owned

    row = np.repeat(np.arange(len(width)), width)
    subcarrier = np.concatenate([n + np.arange(count) for n, count in zip(grants.subcarrier, width, strict=True)])
    order = np.lexsort((layers(grants)[row], subcarrier))
    row, subcarrier = row[order], subcarrier[order]
    power_w = grants.tx_power_w[row, None]
    heard = np.einsum("skrm,sm->skr", channel[subcarrier].conj(), grants.beamformer[row] * np.sqrt(power_w))

    first, end = slot_ranges(grants, problem.radio.slots)
    for start, stop in itertools.pairwise(np.union1d(first, end)):
        on = np.flatnonzero((first[row] <= start) & (start < end[row]))
        where, sent_w = subcarrier[on], power_w[on]
        noise = 1 + leak_per_w * (sent_w + _from_the_others(where, sent_w))
        sinr = _after_mmse(where, heard[on] / np.sqrt(noise)[..., None])
        if practical and channel.shape[2] == 1:
            power = abs(heard[on, :, 0]) ** 2
            same = row[on, None] == row[on]
            sinr = np.minimum(
                sinr, 1.5 * power * same.sum(axis=1)[:, None] / (same @ (noise + _from_the_others(where, power)))
            )
        yield Span(range(start, stop), row[on], where, sinr / margin)


def _after_mmse(subcarrier, heard):
    """A signal y among others with the covariance C has the SINR yᴴ(I + C)⁻¹y. heard: (signals, users, antennas)."""
    others = _from_the_others(subcarrier, heard[..., :, None] * heard[..., None, :].conj())
    if heard.shape[2] == 1:
        return abs(heard[..., 0]) ** 2 / (1 + others[..., 0, 0].real)
    combiner = np.linalg.solve(np.eye(heard.shape[2]) + others, heard[..., None])[..., 0]
    return (heard.conj() * combiner).sum(axis=2).real


def _from_the_others(subcarrier, values):
    """Sum over the other signals on each one's subcarrier. Taking its own from a total would lose the small ones."""
    total = np.zeros_like(values)
    for distance in range(1, np.bincount(subcarrier).max(initial=0)):
        lower = np.flatnonzero(subcarrier[:-distance] == subcarrier[distance:])
        total[lower] += values[lower + distance]
        total[lower + distance] += values[lower]
    return total
