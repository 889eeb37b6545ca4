"""A SQLite file's format, and the connections to it: one writer, and readers that never wait for it."""

import errno
import logging
import os
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from service.stores.base import FORMAT, StoreUnavailable, StoreUnusable, floor_after_restore, newer_format

_log = logging.getLogger(__name__)

APPLICATION_ID = int.from_bytes(b"TCST")

# A write-ahead log that has outgrown this is checkpointed before the next write, which cuts it back to this size.
_LOG_LIMIT_BYTES = 4 * 2**20

# Between tries to turn a new file to WAL, the one step for which SQLite does not wait by itself.
_RETRY_S = 0.01

# Faults that pass. SQLite reports a full disk as an I/O error when it meets it outside the database's own pages.
_PASSING_CODES = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)

# SQLite's complaint about a damaged file may quote the damage, which Python then fails to decode.
_SQLITE_ERRORS = (sqlite3.Error, UnicodeDecodeError)

# `cells` holds no content, so that the look-up made for every frame touches only a few small pages.
_TABLES = (
    "CREATE TABLE counters (ticket INTEGER NOT NULL, ticket_floor INTEGER NOT NULL, revision_floor INTEGER NOT NULL)",
    "INSERT INTO counters VALUES (0, 0, 0)",
    """CREATE TABLE cells (
        name TEXT PRIMARY KEY, ticket INTEGER NOT NULL, revision INTEGER NOT NULL, users INTEGER NOT NULL,
        stamp TEXT NOT NULL, previous_stamp TEXT
    ) WITHOUT ROWID""",
    """CREATE TABLE revisions (
        name TEXT NOT NULL, revision INTEGER NOT NULL, stamp TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (name, revision)
    )""",
    "CREATE TABLE deleted (ticket INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, revision INTEGER NOT NULL)",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)

# Stores of releases 0.1 and 0.2 lack these, and those releases ignore them.
_RECEIPTS = """
    CREATE TABLE IF NOT EXISTS receipts (
        id TEXT PRIMARY KEY, written_at REAL NOT NULL, revision INTEGER NOT NULL, stamp TEXT NOT NULL,
        previous_stamp TEXT
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS receipts_by_age ON receipts (written_at)"""

_RENUMBER = (
    "DELETE FROM revisions WHERE (name, revision) NOT IN (SELECT name, revision FROM cells)",
    "UPDATE revisions SET revision = max(revision, {floor})",
    "UPDATE cells SET revision = max(revision, {floor}), previous_stamp = NULL",
    "UPDATE counters SET revision_floor = max(revision_floor, {floor})",
)

_IDENTITY = """SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)
               FROM pragma_application_id, pragma_user_version"""


class Database:
    """Opens the file, or a database in memory if `path` is None, and turns SQLite's errors into the store's.

    A file that cannot be opened for now, as on a full disk, is tried again at each call.
    """

    def __init__(self, path: Path | None, timeout_s: float) -> None:
        self._path = path
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._idle_readers: list[sqlite3.Connection] = []
        self._closed = False
        self._writer: sqlite3.Connection | None = None
        self._open_files: dict[Path, tuple[int, int]] = {}
        self._rescue: str | None = None
        try:
            self._open()
        except StoreUnusable:
            raise
        except StoreUnavailable as error:
            _log.warning("%s. Waiting for it", error)

    def query(self, statement: str, *values: str | int | None) -> list[Any]:
        """Return the rows of one statement, read from the last committed state."""
        try:
            if (reader := self._take_reader()) is None:
                with self._held_writer() as writer:
                    return writer.execute(statement, values).fetchall()
            rows = reader.execute(statement, values).fetchall()
        except _SQLITE_ERRORS as error:  # This reader is dropped, and the next call opens a new one.
            raise StoreUnavailable(f"the SQLite store cannot be read: {error}") from error
        self._idle_readers.append(reader)
        return rows

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """Hold the write lock, and commit on leaving, or roll back on an error. `durable` waits for the disk."""
        self.check_files()
        try:
            with self._held_writer() as writer:
                self._checkpoint_long_log(writer)
                writer.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                with writer:
                    writer.execute("BEGIN IMMEDIATE")
                    self.check_format(writer.execute("PRAGMA user_version").fetchone()[0])
                    yield writer
        except _SQLITE_ERRORS as error:
            raise StoreUnavailable(f"the SQLite store cannot be written: {error}") from error
        self.check_files()

    def check_files(self) -> None:
        """Refuse to go on with a file that was deleted or replaced. SQLite would write to it, for no one to read."""
        if (lost := self._lost_file()) is None:
            return
        with self._held_writer() as writer:
            if self._rescue is None:
                self._rescue = self._save_what_is_open(writer)
                _log.error("%s was deleted or replaced, so no PUT can be kept. %s", lost, self._rescue)
        raise StoreUnavailable(f"the store's file {lost} was deleted or replaced under the server. {self._rescue}")

    def check_format(self, found: int) -> None:
        """Refuse a newer format, which another process may have brought in since we opened the file."""
        if found > FORMAT:
            raise newer_format(str(self._path), found)

    def close(self) -> None:
        """Close the writer last, so that it folds the log into the file."""
        self._closed = True
        while self._idle_readers:
            self._idle_readers.pop().close()
        with self._lock:
            if self._writer is not None:
                self._writer.close()

    @contextmanager
    def _held_writer(self) -> Iterator[sqlite3.Connection]:
        if not self._lock.acquire(timeout=self._timeout_s):
            raise StoreUnavailable(f"the SQLite store was busy for {self._timeout_s:g} s")
        try:
            yield self._writer or self._open()
        finally:
            self._lock.release()

    def _checkpoint_long_log(self, writer: sqlite3.Connection) -> None:
        """Fold the log into the file while holding SQLite's write lock, so that no process can write meanwhile.

        SQLite's automatic checkpoints run without that lock. Before 3.51.3, one that overlaps another connection's
        write can lose committed pages: the "WAL-reset bug" of https://sqlite.org/wal.html#walresetbug.
        """
        try:
            if self._path is None or _beside(self._path, "-wal").stat().st_size <= _LOG_LIMIT_BYTES:
                return
        except OSError:
            return
        with writer:
            writer.execute("BEGIN IMMEDIATE")
            # A connection cannot checkpoint inside its own transaction. On a full disk, the log waits for the next try.
            with suppress(sqlite3.Error), closing(self._connect("rw")) as checkpointer:
                checkpointer.execute("PRAGMA checkpoint_fullfsync = ON")
                checkpointer.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _lost_file(self) -> Path | None:
        return next((file for file, identity in self._open_files.items() if _identity(file) != identity), None)

    def _save_what_is_open(self, writer: sqlite3.Connection) -> str:
        """The cells of a deleted file can be read for as long as it is open. Copy them, and say what to do next."""
        copy = Path(f"{self._path}.rescued-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")
        try:
            copy_database(writer, copy)
        except (OSError, *_SQLITE_ERRORS):
            return "Its cells can still be read with GET: save them, and restart the server"
        return f"Its cells were saved in {copy}: restart the server with that file as its store"

    def _open(self) -> sqlite3.Connection:
        path = self._path
        try:
            if path is not None:
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
                # A connection that may write would fold a leftover log into a file that we then refuse.
                mode = "ro" if _beside(path, "-wal").exists() and path.exists() else "rwc"
                with closing(self._connect(mode)) as probe:
                    self._is_new(probe)
                _make_private(path)
            with ExitStack() as on_failure:
                writer = on_failure.enter_context(closing(self._connect("rw")))
                self._prepare(writer)
                on_failure.pop_all()
        except (OSError, *_SQLITE_ERRORS) as error:
            if _passes(error):
                raise StoreUnavailable(f"cannot open the store at {path}: {error} (its disk may be full)") from error
            raise StoreUnusable(
                f"cannot open the store at {path}: {error}. TILECAST_STORE must name a Tilecast store or a new file, "
                "in a folder that this user can write to"
            ) from error
        if path is not None:
            self._open_files = {file: identity for file in _files(path) if (identity := _identity(file))}
        self._writer = writer
        return writer

    def _take_reader(self) -> sqlite3.Connection | None:
        """Return None if a new connection would not see the writer's database."""
        try:
            return self._idle_readers.pop()
        except IndexError:
            return None if self._path is None or self._writer is None or self._lost_file() else self._connect("rw")

    def _connect(self, mode: str) -> sqlite3.Connection:
        if self._closed:
            raise StoreUnavailable("the SQLite store is closed")
        target = ":memory:" if self._path is None else f"{self._path.as_uri()}?mode={mode}"
        return sqlite3.connect(target, timeout=self._timeout_s, isolation_level=None, check_same_thread=False, uri=True)

    def _is_new(self, connection: sqlite3.Connection) -> bool:
        application, version, tables = connection.execute(_IDENTITY).fetchone()
        if application == version == tables == 0:
            return True
        if application != APPLICATION_ID:
            raise StoreUnusable(f"{self._path} is another program's database: point TILECAST_STORE at a new file")
        self.check_format(version)
        return False

    def _prepare(self, writer: sqlite3.Connection) -> None:
        # Only a backup has tables and no write-ahead log. Revisions after its own may have been given out since.
        if not self._is_new(writer) and writer.execute("PRAGMA journal_mode").fetchone()[0] != "wal":
            with writer:
                writer.execute("BEGIN IMMEDIATE")
                floor = floor_after_restore()
                for statement in _RENUMBER:
                    writer.execute(statement.format(floor=floor))
        give_up = time.monotonic() + self._timeout_s
        while True:
            try:
                writer.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                    raise
                time.sleep(_RETRY_S)
        writer.execute(f"PRAGMA journal_size_limit = {_LOG_LIMIT_BYTES}")
        writer.execute("PRAGMA wal_autocheckpoint = 0")
        writer.execute("PRAGMA fullfsync = ON")  # A plain fsync does not reach the disk on macOS.
        if self._is_new(writer):
            with writer:
                writer.execute("BEGIN IMMEDIATE")
                if self._is_new(writer):  # Another process may have been quicker.
                    for statement in _TABLES:
                        writer.execute(statement)
        writer.executescript(_RECEIPTS)


def copy_database(source: sqlite3.Connection, target: Path) -> None:
    """Write the source's last committed state to one file. `target` appears only once it is whole and checked."""
    with tempfile.TemporaryDirectory(prefix=".tilecast-", dir=target.parent) as folder:
        draft = Path(folder, target.name)
        with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
            source.backup(copy)
            # With no write-ahead log, the copy can be read from a read-only place, and leaves no files beside it.
            copy.execute("PRAGMA journal_mode = DELETE")
            if (verdict := copy.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(f"the database is damaged ({' '.join(verdict.split())})")
        _make_private(draft)
        os.replace(draft, target)


def _make_private(path: Path) -> None:
    """Cells hold viewers' poses. A file that is closed to others is left alone: its group's rights are deliberate."""
    for file in _files(path):
        with suppress(FileNotFoundError, PermissionError):
            if file.stat().st_mode & 0o007:
                file.chmod(0o600)


def _files(path: Path) -> list[Path]:
    return [_beside(path, suffix) for suffix in ("", "-wal", "-shm")]


def _beside(path: Path, suffix: str) -> Path:
    """SQLite follows symbolic links, and keeps its other files beside the real one."""
    return Path(os.path.realpath(path) + suffix)


def _identity(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _passes(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    # The low byte is the kind of an extended code.
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in _PASSING_CODES
