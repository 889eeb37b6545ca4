"""Users united two groups at a time, from one group each to one for all: agglomerative clustering."""

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.plan.evaluation.judge import Judge
from solvers.plan.streams.layout import Content

# Channels are compared on about this many subcarriers.
_SUBCARRIERS = 16


class Hierarchy:
    """The groups of one cell at one set of levels, worked out when first asked for."""

    def __init__(self, judge: Judge, quality: IntArray, transcodes: bool) -> None:
        self._judge = judge
        self._quality = quality
        self._transcodes = transcodes
        self._cuts: dict[bool, IntArray] = {}

    def groups(self, count: int, by_channel: bool) -> BoolArray:
        """Return (groups, users) when the users fall into so many sets, by the tiles that they share, or by channel."""
        judge = self._judge
        if by_channel not in self._cuts:
            likeness = (judge.samples.loss, correlations(judge.samples.channel(0))) if by_channel else None
            self._cuts[by_channel] = unite_in_turn(*wants(judge.content, self._quality, self._transcodes), likeness)
        return groups_of(self._cuts[by_channel][min(max(count, 1), len(self._quality)) - 1])


def groups_of(label: IntArray) -> BoolArray:
    """Return (groups, users): each set of two or more users with the same label."""
    labels, size = np.unique(label, return_counts=True)
    return np.asarray(labels[size > 1, None] == label)


def wants(content: Content, quality: IntArray, transcodes: bool) -> tuple[FloatArray, FloatArray]:
    """Return (users, items) who wants which, and (items,) their rates. A group's rate is that of all its users' items.

    An item is an audience's tiles at a level. For users who transcode, it is one level's rate over the level below.
    """
    played = content.levels(quality).T[:, :, None]
    level = np.arange(1, content.rate_bps.shape[1])
    able = (content.can_transcode & transcodes)[:, None, None]
    wanted = np.concatenate([(played == level) & ~able, (played >= level) & able], axis=2).reshape(len(quality), -1)
    steps = np.diff(np.maximum.accumulate(content.rate_bps * (np.arange(len(level) + 1) > 0), axis=1), axis=1)
    rate_bps = np.hstack([content.rate_bps[:, 1:], steps]).ravel()
    used = wanted.any(axis=0)
    return wanted[:, used].astype(np.float64), rate_bps[used]


def outliers(content: Content, quality: IntArray, part: float) -> BoolArray:
    """Return (users,) few, of low priority, without whom a broadcast of each level has only this part of its rate."""
    wanted, rate_bps = wants(content, quality, transcodes=False)
    priority = np.array([user.priority for user in content.problem.users])
    left_out = np.zeros(len(quality), np.bool_)
    takers = wanted.sum(axis=0)
    while rate_bps @ (takers > 0) > part * rate_bps.sum():
        # Tiles that two or three want count a little too, or the first of them to go would save nothing.
        saved_bps = wanted @ (rate_bps / np.maximum(takers, 1) ** 2)
        user = np.lexsort((-saved_bps, priority, left_out))[0]
        left_out[user] = True
        takers = takers - wanted[user]
    return left_out


def correlations(channel: ComplexArray) -> FloatArray:
    """Return (users, users) the mean correlation of their channels: the RV coefficient's root, for several antennas."""
    rows = channel[:: max(1, len(channel) // _SUBCARRIERS)].astype(np.complex128)
    subcarriers, users = rows.shape[:2]
    rows = rows.reshape(subcarriers, -1, rows.shape[-1]) / (np.abs(rows).max() or 1)
    receivers = rows.shape[1] // users
    gram = np.abs(rows.conj() @ rows.swapaxes(1, 2)) ** 2
    overlap = np.sqrt(gram.reshape(subcarriers, users, receivers, users, receivers).sum(axis=(2, 4)))
    own = np.sqrt(overlap.diagonal(axis1=1, axis2=2))
    scale = own[:, :, None] * own[:, None]
    return np.asarray(np.divide(overlap, scale, out=np.zeros_like(scale), where=scale > 0).mean(axis=0))


def unite_in_turn(wanted: FloatArray, rate_bps: FloatArray, likeness: tuple[FloatArray, FloatArray] | None) -> IntArray:
    """Return (users, users): row n − 1 labels the users when they fall into n sets.

    likeness: (users,) the cost of each alone, and their `correlations`.

    Without `likeness`, the two groups that share the largest part of their rate go first. With it, those do that add
    least power for each bit that they save, where a beam for both costs what it would for two users.
    """
    users = len(wanted)
    wanted = wanted.copy()
    cost, correlation = (np.ones(users), np.zeros((users, users))) if likeness is None else map(np.copy, likeness)
    shared = (wanted * rate_bps) @ wanted.T
    group = np.arange(users)
    size = np.ones(users)
    closed = np.eye(users, dtype=np.bool_)
    cuts = np.tile(group, (users, 1))
    for count in range(users - 1, 0, -1):
        own = shared.diagonal()
        union = own + own[:, None] - shared + 1e-300
        weak = np.sqrt(np.maximum.outer(cost, cost))
        strong = np.sqrt(np.minimum.outer(cost, cost))
        joint = weak**2 + np.maximum(0, strong - correlation * weak) ** 2 / np.maximum(1 - correlation**2, 1e-6)
        added = joint * union - cost * own - (cost * own)[:, None]
        score = -shared / union if likeness is None else added / (shared + 1e-3 * union)
        keep, drop = sorted(divmod(int(np.where(closed, np.inf, score).argmin()), users))
        wanted[keep] = np.maximum(wanted[keep], wanted[drop])
        cost[keep] = joint[keep, drop]
        shared[keep] = shared[:, keep] = wanted @ (wanted[keep] * rate_bps)
        mean = (size[keep] * correlation[keep] + size[drop] * correlation[drop]) / (size[keep] + size[drop])
        correlation[keep] = correlation[:, keep] = mean
        closed[drop] = closed[:, drop] = True
        size[keep] = size[keep] + size[drop]
        group[group == drop] = keep
        cuts[count - 1] = group
    return cuts
