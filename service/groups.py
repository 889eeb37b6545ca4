"""Multicast groups' numbers, which outlast a revision so that few headsets need RRC signalling."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import count

from schemas.base import Wire

# The old groups that a stream may inherit from. Under the grouping `paper`, it can share users with thousands.
_CANDIDATES = 8


def with_groups(plan: Wire, last_streams: Sequence[Wire] = (), last_users: Sequence[str] = ()) -> Wire:
    """Return the plan with each stream's `group`, and `regrouped`, given the streams and users of the one before."""
    before = _groups_by_user(last_streams)
    numbers = _inherited(plan["streams"], last_streams, before)
    # Frames may still use the revision before, so none of its numbers passes to strangers.
    taken = {stream["group"] for stream in last_streams}
    fresh = (number for number in count(1) if number not in taken)
    streams = [
        {**stream, "group": (numbers.get(index) or next(fresh)) if len(stream["users"]) > 1 else None}
        for index, stream in enumerate(plan["streams"])
    ]
    after = _groups_by_user(streams)
    stayed = set(last_users)
    regrouped = [name for user in plan["users"] if (name := user["id"]) in stayed and before[name] != after[name]]
    return {**plan, "streams": streams, "regrouped": regrouped}


def _groups_by_user(streams: Sequence[Wire]) -> defaultdict[str, set[int]]:
    groups = defaultdict[str, set[int]](set)
    for stream in streams:
        for name in stream["users"] if stream["group"] else ():
            groups[name].add(stream["group"])
    return groups


def _inherited(streams: list[Wire], last_streams: Sequence[Wire], before: dict[str, set[int]]) -> dict[int, int]:
    """Return {stream: its old group}, matched greedily: the same users first, then most of the group, then any."""
    size = {stream["group"]: len(stream["users"]) for stream in last_streams}
    pairs = []
    for index, stream in enumerate(streams):
        if len(users := stream["users"]) < 2:
            continue
        shared = Counter[int]()
        for name in users:
            shared.update(before[name])
        ranked = [
            (not both == size[group] == len(users), 2 * both <= size[group], -both, len(users), size[group], group)
            for group, both in shared.items()
        ]
        pairs += [(*rank, index) for rank in sorted(ranked)[:_CANDIDATES]]
    numbers: dict[int, int] = {}
    for *_, group, index in sorted(pairs):
        if index not in numbers and group in size:
            del size[group]
            numbers[index] = group
    return numbers
