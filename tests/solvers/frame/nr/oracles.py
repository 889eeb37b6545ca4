"""A brute force for tiny NR frames of one layer. Of the solvers it takes only the link model's tables."""

import functools
import itertools
import math

import numpy as np

from solvers.frame.nr.link import block_tables, headroom_db


def least_power_w(problem):
    """Return the least power over every way to deal the groups of all slots to single users, and every index.

    The channel must be flat within a group, where the matched beam is then the best.
    """
    radio, nr = problem.radio, problem.radio.nr
    group = np.arange(len(problem.channel)) // nr.rbg_size
    gain = (abs(problem.channel.astype(complex)) ** 2).sum(axis=2) * problem.snr_per_w
    sizes = block_tables(radio, len(group)).size_bits[0]

    @functools.cache
    def options(user, held):
        """Return the bits and the power of a block on these groups at each index, after those of no block."""
        snr = gain[np.isin(group, held), user]
        if not len(snr):
            return np.zeros(1), np.zeros(1)
        steps = np.geomspace(1e-2, 1e5, 1500) / snr.max()
        decodes = [headroom_db(radio, mcs, 1, np.outer(snr, steps)) >= 0 for mcs in range(sizes.shape[1])]
        power = [len(snr) * steps[each.argmax()] if each.any() else math.inf for each in decodes]
        return np.r_[0, sizes[len(snr)]], np.r_[0, power]

    @functools.cache
    def cheapest(user, holds):
        bits, power = (sum(np.ix_(*column)) for column in zip(*(options(user, held) for held in holds), strict=True))
        return power[bits >= problem.rate_bps[user] * nr.frame_ms / 1000].min(initial=math.inf)

    users = range(len(problem.members))
    deals = list(itertools.product([-1, *users], repeat=group.max() + 1))
    return (
        min(
            sum(cheapest(user, tuple(tuple(np.flatnonzero(np.equal(deal, user))) for deal in frame)) for user in users)
            for frame in itertools.combinations_with_replacement(deals, radio.slots)
        )
        / radio.slots
    )
