"""Automatic repeat request: the bytes that some viewer still lacks go out again, until their deadline."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

from tilecast._client.results import Block, Stream

BITS_PER_BYTE = 8
# Old bytes may add this share of all that a stream's users take. Their own stream may be far smaller than that.
MAX_RAISE = 1.0
# They always get this much, about one block, so that one viewer at the edge costs the others no retransmission.
MIN_RAISE = 0.1


class Segment(NamedTuple):
    """`size` bytes from byte `start` of what `stream` had to send in `frame`, under that frame's plan, for `users`."""

    frame: int
    stream: int
    start: int
    size: int
    users: frozenset[str]


class Backlog:
    """The queue of every stream. A copy is decoded by itself: there is no soft combining.

    frame_s: the frame's length. retries: in how many frames after its own a byte is still of use.
    """

    def __init__(self, frame_s: float, retries: int) -> None:
        self._frame_s = frame_s
        self._retries = retries
        self._rates_bps: list[float] = []
        # For each stream, this frame's bytes and then the oldest. Those in `_waiting` join a queue in the next frame.
        self._queues: list[list[Segment]] = []
        self._waiting: list[Segment] = []
        self._frame = 0
        self._raise = 0.0
        self._max_raise = MAX_RAISE
        self._careful_until = 0

    def begin(self, frame: int, streams: Sequence[Stream], viewers: Collection[str]) -> list[Segment]:
        """Queue a frame's bytes, forget whoever is no longer a viewer, and return the bytes whose time is up."""
        lacking: dict[tuple[int, int, int, int], frozenset[str]] = {}
        for segment in chain(self._waiting, *self._queues):
            if segment.size and segment.frame < frame and (users := segment.users.intersection(viewers)):
                lacking[segment[:4]] = users.union(lacking.get(segment[:4], ()))
        old = [Segment(*where, lacking[where]) for where in sorted(lacking)]
        audiences = [frozenset(stream.users).intersection(viewers) for stream in streams]
        self._frame = frame
        self._rates_bps = [stream.rate_bps for stream in streams]
        sizes = [math.ceil(round(rate * self._frame_s / BITS_PER_BYTE, 6)) for rate in self._rates_bps]
        self._queues = [[Segment(frame, stream, 0, size, audiences[stream])] for stream, size in enumerate(sizes)]
        self._waiting = []
        smallest_first = sorted(range(len(streams)), key=lambda stream: len(audiences[stream]))
        for segment in old:
            if segment.frame + self._retries >= frame:
                # It takes the smallest stream that reaches all who lack it. A new plan may have parted them.
                whole = [stream for stream in smallest_first if segment.users <= audiences[stream]]
                left = segment.users
                for stream in whole[:1] or smallest_first:
                    if users := left & audiences[stream]:
                        self._queues[stream].append(segment._replace(users=users))
                        left -= users
                self._waiting.append(segment._replace(users=left))
        return [segment for segment in old if segment.frame + self._retries < frame]

    def rates_bps(self, away: Collection[str]) -> list[float]:
        """Return what each stream should carry in this frame. Old bytes that only users who are `away` lack wait.

        The cost of a frame grows faster than its rates, so old bytes are spread over half the frames that they have
        left. The other half is for a second loss.
        """
        if self._frame > self._careful_until:
            self._max_raise = MAX_RAISE
        taken = Counter[str]()
        for new, *_ in self._queues:
            taken.update(dict.fromkeys(new.users, new.size))
        self._raise = 0
        rates_bps = []
        for rate_bps, (new, *old) in zip(self._rates_bps, self._queues, strict=True):
            due = [segment for segment in old if segment.users.difference(away)]
            size = sum(math.ceil(each.size / ((each.frame + self._retries - self._frame) // 2 + 1)) for each in due)
            whole = max([1, *(taken[user] for user in new.users)])
            size = min(size, round(self._max_raise * whole))
            self._raise = max(self._raise, size / whole)
            rates_bps.append(BITS_PER_BYTE * (new.size + size) / self._frame_s if size else rate_bps)
        return rates_bps

    def back_off(self) -> None:
        """Halve the room for old bytes, after they may have cost someone a frame: that loss would breed the next."""
        if self._raise:
            self._max_raise = max(self._raise / 2, MIN_RAISE)
            self._careful_until = self._frame + self._retries

    def fill(self, block: Block, listeners: frozenset[str]) -> list[Segment]:
        """Take a block's payload from its stream's queue."""
        room = block.size_bits // BITS_PER_BYTE
        queue = self._queues[block.stream]
        payload = []
        for place, segment in enumerate(queue):
            if (size := min(segment.size, room)) and segment.users & listeners:
                room -= size
                payload.append(segment._replace(size=size, users=segment.users & listeners))
                self._waiting.append(segment._replace(size=size, users=segment.users - listeners))
                queue[place] = segment._replace(start=segment.start + size, size=segment.size - size)
        return payload

    def lose(self, payload: Iterable[Segment], user: str) -> None:
        self._waiting += [segment._replace(users=frozenset([user])) for segment in payload if user in segment.users]
