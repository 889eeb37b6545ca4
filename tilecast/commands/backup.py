"""`tilecast backup` and `tilecast restore`. A backup is a SQLite store, whichever kind of store it came from."""

import sqlite3
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from service import records
from service.errors import ApiError
from service.settings import BadSetting, Settings, read_settings
from service.stores import open_store
from service.stores.base import Store, Summary, floor_after_restore
from service.stores.sqlite import path_of
from service.stores.sqlite_file import APPLICATION_ID, copy_database
from tilecast.commands.terminal import say
from tilecast.errors import FileError, UsageError
from tilecast.wording import counted, names

# A limit on cells that no store reaches.
_ALL = 10**9


def run(arguments: Namespace) -> None:
    try:
        settings = read_settings()
        url = arguments.store or settings.store
        url = url if "://" in url else f"sqlite:///{url}"
        if arguments.restore:
            _restore(arguments.file.expanduser(), url, settings, arguments.force)
        else:
            _back_up(url, arguments.file.expanduser(), arguments.force)
    except (BadSetting, ApiError) as error:
        raise UsageError(str(error)) from None


def _back_up(url: str, target: Path, force: bool) -> None:
    path = _file_of(url)
    if path and not path.is_file():
        raise FileError(path, "there is no store here: pass --store, or set TILECAST_STORE as the server has it")
    if path and str(target.resolve()) in (str(path), f"{path}-wal", f"{path}-shm"):
        raise FileError(target, "this is the store's own file: give another name")
    if target.is_dir():
        raise FileError(target, f"this is a folder: give a file's name, such as {target / 'backup.db'}")
    if Path(f"{target.resolve()}-wal").exists():
        raise FileError(target, "this is a store in use, with a -wal file beside it: give another name")
    if target.exists() and not force:
        raise FileError(target, "this file exists: give another name, or pass --force to replace it")
    try:
        with tempfile.TemporaryDirectory(prefix=".tilecast-", dir=target.parent) as folder:
            if path is None:
                path = Path(folder, "cells.db")
                with closing(open_store(url, allow_volatile=True)) as source, _opened(path) as draft:
                    for cell, data in _contents(source):
                        draft.commit(draft.begin(cell.name), data, cell.users)
            count = _copy(path, target)
    except OSError as error:
        raise FileError(target, f"no backup was written: {error.strerror}") from None
    say(f"wrote {target}: {counted(count, 'cell')}")


def _restore(backup: Path, url: str, settings: Settings, force: bool) -> None:
    """Cells that the backup lacks, or holds damaged, are left as the store has them."""
    if not backup.is_file():
        raise FileError(backup, "there is no such file: give one that `tilecast backup` wrote")
    if _file_of(url) == backup.resolve():
        raise FileError(backup, "this is the store's own file: give a backup, or another --store")
    with tempfile.TemporaryDirectory(prefix="tilecast-") as folder:
        _copy(backup, Path(folder, "cells.db"))
        with _opened(Path(folder, "cells.db")) as source:
            damaged = [cell.name for cell, data in _contents(source) if not _is_whole(data)]
            whole = {cell.name for cell in source.page(None, _ALL)}.difference(damaged)
            with closing(open_store(url, _ALL, allow_volatile=settings.allow_volatile_store)) as store:
                if not force and (taken := [cell.name for cell in store.page(None, _ALL) if cell.name in whole]):
                    raise UsageError(f"the store already has {names(taken)}: pass --force to replace them")
                store.raise_floor(floor_after_restore())
                for cell, data in _contents(source):
                    if cell.name in whole:
                        store.delete(cell.name)
                        store.commit(store.begin(cell.name), data, cell.users)
    say(f"restored {counted(len(whole), 'cell')} from {backup}, under new revisions")
    if damaged:
        raise FileError(backup, f"these cells are damaged in it, so PUT them again: {names(damaged)}")


def _file_of(url: str) -> Path | None:
    """Return a SQLite store's file, or None for another kind of store."""
    if not url.startswith("sqlite:"):
        return None
    if (path := path_of(url)) is None:
        raise UsageError("a store in memory can be reached only by its own server")
    return path.resolve()


def _opened(path: Path) -> closing[Store]:
    return closing(open_store(f"sqlite:///{path}", _ALL))


def _contents(store: Store) -> Iterator[tuple[Summary, bytes]]:
    return ((cell, record.data) for cell in store.page(None, _ALL) if (record := store.read(cell.name)))


def _is_whole(data: bytes) -> bool:
    try:
        records.unpack(data)
    except records.Damaged:
        return False
    return True


def _copy(store: Path, target: Path) -> int:
    """Copy a SQLite store without changing it, and return its number of cells."""
    store = store.resolve()
    # The last connection that may write folds a log into its file as it closes. One that may not leaves a new log.
    mode = "ro" if Path(f"{store}-wal").exists() else "rw"
    try:
        with closing(sqlite3.connect(f"{store.as_uri()}?mode={mode}", uri=True, isolation_level=None)) as source:
            source.execute("BEGIN")  # The count and the copy see one state.
            if source.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise FileError(store, "this is neither a Tilecast store nor a backup of one")
            (count,) = source.execute("SELECT count(*) FROM cells").fetchone()
            copy_database(source, target)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise FileError(store, f"nothing was copied from it: {error}") from None
    return int(count)
