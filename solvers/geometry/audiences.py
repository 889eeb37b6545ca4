"""The partition of the watched tiles by who watches them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import BoolArray, IntArray


@dataclass(frozen=True, slots=True)
class Audiences:
    """The paper's sets S and their tiles P_S, ordered by first tile.

    members: (audiences, users), distinct and not empty.
    tiles: for each audience, the tiles that exactly its members watch, ascending.
    size: (audiences,) the number of those tiles.
    """

    members: BoolArray
    tiles: tuple[IntArray, ...]
    size: IntArray


def find_audiences(tiles_by_user: Sequence[IntArray]) -> Audiences:
    """Group tiles by their watchers. A user's tiles may be in any order, repeated or empty."""
    watched = np.unique(np.concatenate([np.empty(0, np.int64), *tiles_by_user]))
    watchers = np.zeros((len(watched), len(tiles_by_user)), dtype=np.bool_)
    for user, tiles in enumerate(tiles_by_user):
        watchers[np.searchsorted(watched, tiles), user] = True
    members, audience = distinct_sets(watchers)
    size = np.bincount(audience, minlength=len(members))
    by_audience = np.split(watched[np.argsort(audience, kind="stable")], np.cumsum(size))[:-1]
    return Audiences(members, tuple(by_audience), size)


def distinct_sets(sets: BoolArray) -> tuple[BoolArray, IntArray]:
    """Return the distinct rows of `sets` in order of first appearance, and each row's place among them."""
    places: dict[bytes, int] = {}
    width = (sets.shape[1] + 7) // 8
    packed = np.packbits(sets, axis=1).tobytes()
    rows = (packed[row * width : (row + 1) * width] for row in range(len(sets)))
    place = np.fromiter((places.setdefault(row, len(places)) for row in rows), np.int64, len(sets))
    distinct = np.empty((len(places), sets.shape[1]), dtype=np.bool_)
    distinct[place] = sets
    return distinct, place
