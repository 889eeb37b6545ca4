"""The `sqlite:///FILE` store: one file, for the processes of one machine."""

import sqlite3
import time
from pathlib import Path
from types import UnionType
from typing import Any

from service.stores.base import (
    ABSENT,
    RECEIPT_S,
    REMEMBERED_DELETES,
    Changed,
    Head,
    Record,
    StoreUnavailable,
    StoreUnusable,
    Summary,
    Superseded,
    Ticket,
    TooManyCells,
    Verb,
    receipt_id,
)
from service.stores.sqlite_file import Database

_LARGEST_INTEGER = 2**63 - 1

# The name's last ticket, revision and stamp: from the live cell, else from its DELETE, else the floors.
_LAST_WRITE = """
    SELECT ticket, revision, stamp, 0 AS choice FROM cells WHERE name = ?1
    UNION ALL SELECT deleted.ticket, max(revision, revision_floor), NULL, 1 FROM deleted, counters WHERE name = ?1
    UNION ALL SELECT ticket_floor, revision_floor, NULL, 2 FROM counters
    ORDER BY choice LIMIT 1"""

_READ = """
    SELECT revision, stamp, data FROM revisions
    WHERE name = ?1 AND revision = coalesce(?2, (SELECT revision FROM cells WHERE name = ?1))"""

# A DELETE's receipt has the stamp of what it removed, or an empty one.
_RECEIPT = "SELECT revision, stamp, previous_stamp FROM receipts WHERE id = ?"


def path_of(url: str) -> Path | None:
    """Return the file that a `sqlite:` URL names, as written but for a leading `~`, or None for a store in memory."""
    file = url.removeprefix("sqlite:///")
    if file in (url, ""):
        raise StoreUnusable("TILECAST_STORE must be sqlite:///relative/file or sqlite:////absolute/file")
    return None if file == ":memory:" else Path(file).expanduser().absolute()


class SqliteStore:
    """See `Store` for what each method promises."""

    def __init__(self, path: Path | None, max_cells: int, timeout_s: float) -> None:
        self._database = Database(path, timeout_s)
        self._max_cells = max_cells

    def begin(self, name: str) -> Ticket:
        # A power cut that loses a ticket also ends the PUT that held it, so the disk is not waited for.
        with self._database.transaction(durable=False) as connection:
            if connection.execute("SELECT 1 FROM cells WHERE name = ?", (name,)).fetchone() is None:
                self._check_room(connection)
            return Ticket(name, _next_ticket(connection))

    def commit(
        self, ticket: Ticket, data: bytes, users: int, if_stamp: str | None = None, key: str | None = None
    ) -> Head:
        name = ticket.name
        receipt = None if key is None else receipt_id("commit", name, key)
        with self._database.transaction() as connection:
            if connection.execute(_RECEIPT, (receipt,)).fetchone():
                raise Changed
            last_ticket, last_revision, last_stamp = _last_write(connection, name)
            _compare(last_stamp, if_stamp)
            if ticket.number <= last_ticket:
                raise Superseded(name)
            if last_stamp is None:
                self._check_room(connection)
                connection.execute("DELETE FROM deleted WHERE name = ?", (name,))
            head = Head(last_revision + 1, ticket.stamp, last_stamp)
            connection.execute("DELETE FROM revisions WHERE name = ? AND revision < ?", (name, last_revision))
            connection.execute("INSERT INTO revisions VALUES (?, ?, ?, ?)", (name, head.revision, head.stamp, data))
            connection.execute(
                "REPLACE INTO cells VALUES (?, ?, ?, ?, ?, ?)",
                (name, ticket.number, head.revision, users, head.stamp, last_stamp),
            )
            _keep_receipt(connection, receipt, head)
            return head

    def receipt(self, name: str, key: str, verb: Verb = "commit") -> Head | None:
        return _head(self._database.query(_RECEIPT, receipt_id(verb, name, key)))

    def head(self, name: str) -> Head | None:
        return _head(self._database.query("SELECT revision, stamp, previous_stamp FROM cells WHERE name = ?", name))

    def read(self, name: str, revision: int | None = None) -> Record | None:
        if revision is not None and abs(revision) > _LARGEST_INTEGER:
            return None
        rows = self._database.query(_READ, name, revision)
        return Record(*_typed(rows[0], int, str, bytes)) if rows else None

    def delete(self, name: str, if_stamp: str | None = None, key: str | None = None) -> bool:
        receipt = None if key is None else receipt_id("delete", name, key)
        with self._database.transaction() as connection:
            if removed := _head(connection.execute(_RECEIPT, (receipt,)).fetchall()):
                return bool(removed.stamp)
            _, last_revision, last_stamp = _last_write(connection, name)
            _compare(last_stamp, if_stamp)
            connection.execute("DELETE FROM cells WHERE name = ?", (name,))
            connection.execute("DELETE FROM revisions WHERE name = ?", (name,))
            connection.execute("REPLACE INTO deleted VALUES (?, ?, ?)", (_next_ticket(connection), name, last_revision))
            _forget_oldest_delete(connection)
            _keep_receipt(connection, receipt, Head(last_revision, last_stamp or ABSENT, None))
            return last_stamp is not None

    def raise_floor(self, revision: int) -> None:
        with self._database.transaction() as connection:
            connection.execute("UPDATE counters SET revision_floor = max(revision_floor, ?)", (revision,))

    def page(self, after: str | None, limit: int) -> list[Summary]:
        rows = self._database.query(
            "SELECT name, revision, users FROM cells WHERE name > ? ORDER BY name LIMIT ?", after or "", limit
        )
        return [Summary(*_typed(row, str, int, int)) for row in rows]

    def ping(self) -> None:
        self._database.check_files()
        self._database.check_format(self._database.query("PRAGMA user_version")[0][0])

    def close(self) -> None:
        self._database.close()

    def _check_room(self, connection: sqlite3.Connection) -> None:
        if connection.execute("SELECT count(*) FROM cells").fetchone()[0] >= self._max_cells:
            raise TooManyCells(self._max_cells)


def _typed(row: tuple[Any, ...], *kinds: type | UnionType) -> tuple[Any, ...]:
    """SQLite keeps each value's type beside it, and has no checksums: one changed byte turns a number into text."""
    if not all(map(isinstance, row, kinds)):
        raise StoreUnavailable("the SQLite store is damaged: restore it from a backup, or start a new one")
    return row


def _head(rows: list[Any]) -> Head | None:
    return Head(*_typed(rows[0], int, str, str | None)) if rows else None


def _keep_receipt(connection: sqlite3.Connection, receipt: str | None, head: Head) -> None:
    now = time.time()
    connection.execute("DELETE FROM receipts WHERE written_at < ?", (now - RECEIPT_S,))
    if receipt is not None:
        row = (receipt, now, head.revision, head.stamp, head.previous_stamp)
        connection.execute("INSERT INTO receipts VALUES (?, ?, ?, ?, ?)", row)


def _last_write(connection: sqlite3.Connection, name: str) -> tuple[int, int, str | None]:
    row = connection.execute(_LAST_WRITE, (name,)).fetchone() or (None,)
    return _typed(row[:3], int, int, str | None)


def _compare(stamp: str | None, if_stamp: str | None) -> None:
    if if_stamp not in (None, stamp or ABSENT):
        raise Changed


def _next_ticket(connection: sqlite3.Connection) -> int:
    connection.execute("UPDATE counters SET ticket = ticket + 1")
    return int(_typed(connection.execute("SELECT ticket FROM counters").fetchone() or (None,), int)[0])


def _forget_oldest_delete(connection: sqlite3.Connection) -> None:
    if connection.execute("SELECT count(*) FROM deleted").fetchone()[0] > REMEMBERED_DELETES:
        ticket, revision = connection.execute("SELECT ticket, revision FROM deleted ORDER BY ticket LIMIT 1").fetchone()
        connection.execute("DELETE FROM deleted WHERE ticket = ?", (ticket,))
        connection.execute(
            "UPDATE counters SET ticket_floor = ?, revision_floor = max(revision_floor, ?)", (ticket, revision)
        )
