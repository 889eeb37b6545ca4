"""`tilecast backup`."""

import sqlite3
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from service.settings import BadSetting, read_settings
from service.stores.base import StoreUnusable
from service.stores.sqlite import path_of
from service.stores.sqlite_file import APPLICATION_ID, copy_database
from tilecast.errors import FileError, UsageError


def run(arguments: Namespace) -> None:
    store, target = _store_file(arguments.store), arguments.file.expanduser()
    _check_target(target, store, arguments.force)
    # The last connection that may write folds a log into its file as it closes. One that may not leaves a new log.
    mode = "ro" if Path(f"{store}-wal").exists() else "rw"
    try:
        with closing(sqlite3.connect(f"{store.as_uri()}?mode={mode}", uri=True, isolation_level=None)) as source:
            source.execute("BEGIN")  # The count and the copy see one state.
            if source.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise FileError(store, "this is not a Tilecast store: check --store or TILECAST_STORE")
            (cells,) = source.execute("SELECT count(*) FROM cells").fetchone()
            copy_database(source, target)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise FileError(store, f"no backup was written: {error}") from None
    except OSError as error:
        raise FileError(target, f"no backup was written: {error.strerror}") from None
    print(f"wrote {target}: {cells:,} {'cell' if cells == 1 else 'cells'} from {store}")


def _store_file(given: str | None) -> Path:
    try:
        url = given or read_settings().store
        if url.startswith(("redis://", "rediss://")):
            raise UsageError("this command copies a SQLite store. For Valkey or Redis, run `valkey-cli --rdb FILE`")
        path = path_of(url) if "://" in url else Path(url).expanduser()
    except (BadSetting, StoreUnusable) as error:
        raise UsageError(str(error)) from None
    if path is None:
        raise UsageError("a store in memory has no file to copy")
    if not path.is_file():
        raise FileError(path, "there is no store here: pass --store, or set TILECAST_STORE as the server has it")
    return path.resolve()


def _check_target(target: Path, store: Path, force: bool) -> None:
    if str(target.resolve()) in (str(store), f"{store}-wal", f"{store}-shm"):
        raise FileError(target, "this is the store's own file: give another name")
    if target.is_dir():
        raise FileError(target, f"this is a folder: give a file's name, such as {target / 'backup.db'}")
    if Path(f"{target.resolve()}-wal").exists():
        raise FileError(target, "this is a store in use, with a -wal file beside it: give another name")
    if target.exists() and not force:
        raise FileError(target, "this file exists: give another name, or pass --force to replace it")
