"""The levels to play when the wanted ones do not fit: from the lowest, users are raised by priority while they fit.

A lower level is not always cheaper. Users share tiles only at the same level, so along the way up the cost rises and
falls like a saw, and is least where a whole class of users has reached one level. Those steps are searched first, and
then the steps within the next class. Levels that are returned have been tried, and not inferred from their neighbours.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.plan.problem import User

# So many steps, evenly spread, are tried from the top before a bisection, which assumes that lower ones are cheaper.
_SCANNED = 4
# After a class has been raised as far as it fits, what is left goes to the later ones. So many classes are split.
_SPLIT_CLASSES = 3


class _Raise(NamedTuple):
    """One user goes up to a level. Raises are taken in this order, and `rank` and `level` make a class.

    rank: lower for a higher priority. is_new: the user does not play this level yet.
    """

    rank: float
    level: int
    is_new: bool
    cost: float
    user: int


def wanted_levels(users: Sequence[User]) -> IntArray:
    """Return (users,) the level that each asks for."""
    return np.array([user.quality for user in users], dtype=np.int64)


def lowest_levels(users: Sequence[User]) -> IntArray:
    """Return (users,) how far each may be lowered. Nothing is gained by lowering one who has no tiles."""
    return np.array([(user.min_quality if len(user.tiles) else None) or user.quality for user in users], np.int64)


def preference(users: Sequence[User], quality: IntArray) -> list[int]:
    """Return a key by which better levels sort later: the sum of each priority's levels, highest priority first."""
    rank = np.unique([-user.priority for user in users], return_inverse=True)[1]
    return [int(total) for total in np.bincount(rank, quality)]


def best_levels(
    users: Sequence[User], cost: FloatArray, fits: Callable[[IntArray], bool], held: IntArray | None = None
) -> IntArray:
    """Return the best levels that are found to fit, or else the lowest.

    cost: (users, levels + 1) roughly what each would need alone. The cheapest of a class are raised first.
    held: levels that are known to fit. Those just above them are tried first, and those below them not at all.
    """
    quality = lowest_levels(users)
    known = quality if held is None else held
    raises = sorted(
        _Raise(-user.priority, level, level > known[k], cost[k, level], k)
        for k, user in enumerate(users)
        for level in range(quality[k] + 1, user.quality + 1)
    )

    def after(count: int) -> IntArray:
        return quality + np.bincount([each.user for each in raises[:count]], minlength=len(users))

    @functools.cache
    def fit(levels: tuple[int, ...]) -> bool:
        return fits(np.array(levels))

    def highest(counts: Sequence[int], near: bool) -> int:
        """Return the last of these numbers of raises that fits, or else the first."""
        steps = list(counts)
        free = sum(bool((after(count) <= known).all()) for count in steps[1:])
        return steps[free + _last_fitting(lambda step: fit(tuple(after(steps[free + step]))), len(steps) - free, near)]

    for _ in range(_SPLIT_CLASSES):
        sizes = (len(list(alike)) for _, alike in itertools.groupby(raises, key=lambda each: each[:2]))
        ends = list(itertools.accumulate(sizes, initial=0))
        whole = highest(ends, near=held is not None)
        if whole == len(raises):
            quality = after(whole)
            break
        end = ends[ends.index(whole) + 1]
        taken = highest(range(whole, end), near=True)
        # Who was refused stays below that level, and so does anyone just like it, whom the draws may happen to favour.
        level = raises[taken].level
        refused = {(each.cost, users[each.user].csi_error_db) for each in raises[taken:end]}
        quality = after(taken)
        later = raises[end:]
        raises = [
            each
            for each in later
            if each.level < level or (cost[each.user, level], users[each.user].csi_error_db) not in refused
        ]
    # Where a high priority cannot rise alone, it may with all the others, since they then share one stream again.
    wanted = wanted_levels(users)
    if len({user.priority for user in users}) > 1:
        for level in range(wanted.max(), quality.min(), -1):
            together = np.maximum(quality, np.minimum(wanted, level))
            if (together > quality).any() and ((together <= known).all() or fit(tuple(together))):
                return together
    return quality


def _last_fitting(fits: Callable[[int], bool], steps: int, near: bool) -> int:
    """Return the last step that is found to fit, or else 0. near: if step 1 does not fit, no other is tried."""
    if steps < 2 or (near and not fits(1)):
        return 0
    low = int(near)
    high = steps
    for step in () if near else np.unique(np.linspace(1, steps - 1, _SCANNED).round())[::-1].astype(int).tolist():
        if fits(step):
            low = step
            break
        high = step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
