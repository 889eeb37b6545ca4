"""What the service asks of a store. A cell's content is opaque bytes here: the store gives order and revisions.

A PUT is two calls with the planning between them:

    ticket = store.begin(name)              # fixes this PUT's place in the order
    head = store.commit(ticket, data, users)

A PUT that fails just drops its ticket: nothing is kept for it, so there is nothing to clean up.

A write with an idempotency key leaves a receipt, in its own transaction. That makes it safe to send again, whatever has
happened to the cell since.
"""

import hashlib
import secrets
import time
from dataclasses import dataclass, field
from typing import Literal, Protocol

from service.errors import ApiError

# The layout of tables and keys. A release opens every format up to its own and refuses a newer one untouched.
FORMAT = 1

DEFAULT_MAX_CELLS = 10_000

# How long a call waits for a lock or a reply before it gives up, in seconds.
DEFAULT_TIMEOUT_S = 2.0

# As a write's `if_stamp`: only if there is no such cell.
ABSENT = ""

# Deleted names whose last revision is remembered. Older ones fold into one floor, above which every new cell starts,
# so revisions still never repeat while the store stays bounded.
REMEMBERED_DELETES = 10_000

# How long a receipt is kept: longer than nginx waits for one replica before it sends a request to the next.
RECEIPT_S = 2 * 3600

Verb = Literal["commit", "delete"]


class StoreUnavailable(ApiError):
    """The store is down, locked, slow or out of space. The same store object works again once the cause is gone."""

    def __init__(self, detail: str) -> None:
        """detail: fit to log and to send, so it never holds a password."""
        super().__init__("store-unavailable", detail)


class StoreUnusable(StoreUnavailable):
    """Waiting will not help: the URL is wrong, or the store can lose cells, is another program's or is too new."""


class Superseded(ApiError):
    def __init__(self, name: str) -> None:
        super().__init__("superseded", f"a later write of cell {name!r} finished first, so this one changed nothing")


class TooManyCells(ApiError):
    def __init__(self, limit: int) -> None:
        detail = f"the store holds its limit of {limit} cells: delete one, or raise TILECAST_MAX_CELLS"
        super().__init__("over-limit", faults=[("/cell", detail)])


class Changed(Exception):
    """The cell's stamp is no longer the one that a write counted on, or its key is used. Nothing was written."""


def newer_format(where: str, found: int) -> StoreUnusable:
    """Return the error for a store that a later release wrote."""
    return StoreUnusable(
        f"the store at {where} has format {found}, and this release reads up to format {FORMAT}: "
        "upgrade Tilecast, or point TILECAST_STORE at another store. Nothing in it was changed"
    )


def receipt_id(verb: Verb, name: str, key: str) -> str:
    return hashlib.blake2b(f"{verb} {name} {key}".encode(), digest_size=16).hexdigest()


def floor_after_restore() -> int:
    """Return a revision above all that were given out, even by a store that is lost: the Unix time in milliseconds.

    No cell is written a thousand times a second, so its revisions never catch up with the clock.
    """
    return time.time_ns() // 10**6


@dataclass(frozen=True, slots=True)
class Ticket:
    """A PUT's place in the store's order: of two tickets for one name, the higher number stays."""

    name: str
    number: int
    stamp: str = field(default_factory=lambda: secrets.token_hex(8))


@dataclass(frozen=True, slots=True)
class Head:
    """Which revisions of a cell can be read: `revision`, and `revision - 1` if there is a `previous_stamp`.

    A stamp is random and names one write. Cache by stamp: unlike a revision, it cannot come back with other content
    after a store was wiped or restored from a backup.
    """

    revision: int
    stamp: str
    previous_stamp: str | None

    @property
    def created(self) -> bool:
        """Whether this revision made the cell, as opposed to replacing it."""
        return self.previous_stamp is None


@dataclass(frozen=True, slots=True)
class Record:
    """One revision of a cell."""

    revision: int
    stamp: str
    data: bytes


@dataclass(frozen=True, slots=True)
class Summary:
    """A cell's line in a listing. `users` is the count given to `commit`."""

    name: str
    revision: int
    users: int


class Store(Protocol):
    """Safe to share between threads, and to open from several processes. Any call may raise `StoreUnavailable`.

    Calls block, so make them off the event loop.
    """

    def begin(self, name: str) -> Ticket:
        """Take a PUT's place in the order. Raises `TooManyCells` early, so that no planning is wasted."""

    def commit(
        self, ticket: Ticket, data: bytes, users: int, if_stamp: str | None = None, key: str | None = None
    ) -> Head:
        """Durably store the next revision, and keep the one before. Raises `Superseded` or `TooManyCells`.

        if_stamp: makes this a compare-and-swap, which raises `Changed` unless that is the current revision's stamp.
        key: an idempotency key. One that already has a receipt raises `Changed`.
        """

    def receipt(self, name: str, key: str, verb: Verb = "commit") -> Head | None:
        """Return the revision that the write with this key made or removed, if there was such a write."""

    def head(self, name: str) -> Head | None:
        """Return the cell's readable revisions, or None if there is no such cell."""

    def read(self, name: str, revision: int | None = None) -> Record | None:
        """Return the given revision, by default the current one, or None if it is not kept."""

    def delete(self, name: str, if_stamp: str | None = None, key: str | None = None) -> bool:
        """Durably remove the cell and say whether it existed. Either way, its PUTs under way are superseded.

        if_stamp: as for `commit`. key: sent again with the same one, it changes nothing and gives its first answer.
        """

    def raise_floor(self, revision: int) -> None:
        """Make every cell that is created from now on start above this revision."""

    def page(self, after: str | None, limit: int) -> list[Summary]:
        """Return up to `limit` cells whose names sort after `after`, in the byte order of their names."""

    def ping(self) -> None:
        """Return if the store can be read, and still keeps what is written to it."""

    def close(self) -> None:
        """Release files and connections."""
