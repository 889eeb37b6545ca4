import functools
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

import pytest

from service.stores import open_store
from service.stores.base import FORMAT, StoreUnavailable, StoreUnusable
from tests.service.stores.test_contract import put, remember_deletes


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cells.db"


@pytest.fixture
def url(path):
    return f"sqlite:///{path}"


def files_in(folder):
    # The -shm file is an index in shared memory, which every reader writes to.
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}


def test_a_path_may_be_relative_and_hold_any_characters(tmp_path, monkeypatch, opened):
    monkeypatch.chdir(tmp_path)
    put(opened("sqlite:///new folder/é 100%?#.db"), "a")
    assert opened(f"sqlite:///{tmp_path}/new folder/é 100%?#.db").head("a").revision == 1


@pytest.mark.parametrize("url", ["", "cells.db", "sqlite://cells.db", "sqlite:///", "postgres://db/cells"])
def test_a_malformed_url_is_told_the_right_form(url):
    with pytest.raises(StoreUnusable, match="TILECAST_STORE must be sqlite:///"):
        open_store(url)


def test_a_folder_is_refused_by_name(tmp_path):
    with pytest.raises(StoreUnusable, match=f"cannot open the store at {tmp_path}"):
        open_store(f"sqlite:///{tmp_path}")


def test_a_file_that_is_no_database_is_refused_untouched(path, url):
    path.write_bytes(b"my notes\n" * 100)
    with pytest.raises(StoreUnusable, match="not a database"):
        open_store(url)
    assert files_in(path.parent) == {path.name: b"my notes\n" * 100}


def test_another_programs_database_is_refused_untouched(path, url):
    with closing(sqlite3.connect(path)) as other:
        other.execute("CREATE TABLE cells (mine)")
    before = files_in(path.parent)
    with pytest.raises(StoreUnusable, match="another program's"):
        open_store(url)
    assert files_in(path.parent) == before


@pytest.mark.parametrize("ending", ["newer.close()", "os._exit(0)"], ids=["closed", "killed with its log unfolded"])
def test_a_newer_format_is_refused_untouched(path, url, ending):
    with closing(open_store(url)) as store:
        put(store, "a")
    upgrade = f"import os, sqlite3, sys; newer = sqlite3.connect(sys.argv[1]); newer.execute(sys.argv[2]); {ending}"
    subprocess.run([sys.executable, "-c", upgrade, path, f"PRAGMA user_version = {FORMAT + 1}"], check=True)
    before = files_in(path.parent)
    with pytest.raises(StoreUnusable, match=f"has format {FORMAT + 1}"):
        open_store(url)
    assert files_in(path.parent) == before


def test_an_upgrade_by_another_process_stops_this_one_writing(path, store):
    ticket = store.begin("a")
    with closing(sqlite3.connect(path)) as newer:
        newer.execute(f"PRAGMA user_version = {FORMAT + 1}")
    for call in (store.ping, lambda: store.commit(ticket, b"", 1), lambda: store.delete("a")):
        with pytest.raises(StoreUnusable):
            call()


def test_a_held_write_lock_stops_no_reader_and_fails_writers_in_bounded_time(path, url, opened):
    store = opened(url, timeout_s=0.05)
    head = put(store, "a")
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        other.execute("DELETE FROM cells")
        assert store.head("a") == head
        assert store.read("a").data == b"plan"
        with pytest.raises(StoreUnavailable, match="locked"):
            store.begin("a")
    assert put(store, "a").revision == 2


@contextmanager
def disk_full_at(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_fails_the_put_keeps_the_cell_and_heals(store):
    head = put(store, "a")
    ticket = store.begin("a")
    with disk_full_at(2**20):
        with pytest.raises(StoreUnavailable):
            store.commit(ticket, bytes(2**21), 1)
        assert store.head("a") == head
    assert put(store, "a", bytes(2**21)).revision == 2


@pytest.mark.parametrize("puts_before", [0, 1])
def test_a_store_opened_on_a_full_disk_waits_for_room(url, opened, caplog, puts_before):
    for _ in range(puts_before):
        with closing(open_store(url)) as earlier:
            put(earlier, "a")
    with disk_full_at(0):
        store = opened(url)
        with pytest.raises(StoreUnavailable, match="disk may be full"):
            store.ping()
    assert "Waiting for it" in caplog.text
    store.ping()
    assert put(store, "a").revision == puts_before + 1


def test_failed_puts_and_deleted_names_do_not_grow_the_file(path, url, monkeypatch):
    def size_after(names):
        with closing(open_store(url)) as store:
            remember_deletes(monkeypatch, store, 10)
            for name in names:
                store.begin(f"abandoned-{name}")
                put(store, f"{name:064}", bytes(10_000))
                store.delete(f"{name:064}")
        return path.stat().st_size

    assert size_after(range(20)) == size_after(range(20, 200))


def test_old_receipts_are_forgotten(store, monkeypatch):
    store.commit(store.begin("a"), b"", 1, key="old")
    monkeypatch.setattr("service.stores.sqlite.RECEIPT_S", 0)
    store.commit(store.begin("a"), b"", 1, key="new")
    assert [bool(store.receipt("a", key)) for key in ("old", "new")] == [False, True]


@pytest.mark.parametrize(("before", "after"), [(None, 0o600), (0o644, 0o600), (0o640, 0o640)])
def test_no_other_user_can_read_the_store(tmp_path, opened, request, before, after):
    request.addfinalizer(functools.partial(os.umask, os.umask(0o022)))
    path = tmp_path / "data" / "cells.db"
    if before:
        open_store(f"sqlite:///{path}").close()
        path.chmod(before)
    put(opened(f"sqlite:///{path}"), "a")
    assert [file.stat().st_mode & 0o777 for file in (path.parent, *path.parent.iterdir())] == [0o700, *[after] * 3]


def test_many_may_make_the_same_new_file_at_once(url):
    def make(index):
        with closing(open_store(url, timeout_s=60)) as store:
            return put(store, f"cell-{index}").revision

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(make, range(8))) == [1] * 8


def test_a_closed_store_is_unavailable(store):
    store.close()
    for call in (store.head, store.begin):
        with pytest.raises(StoreUnavailable):
            call("a")


@pytest.mark.parametrize("suffixes", [["", "-wal", "-shm"], [""], ["-wal"], ["-shm"]], ids=str)
def test_with_a_file_deleted_nothing_is_taken_and_the_cells_are_saved(path, store, opened, suffixes):
    head, ticket = put(store, "a"), store.begin("b")
    for suffix in suffixes:
        path.with_name(path.name + suffix).unlink()
    for call in (lambda: store.commit(ticket, b"", 1), lambda: store.delete("a"), store.ping):
        with pytest.raises(StoreUnavailable, match=r"deleted or replaced.*saved in"):
            call()
    assert store.head("a") == head
    (saved,) = path.parent.glob("cells.db.rescued-*")
    assert opened(f"sqlite:///{saved}").read("a").data == b"plan"


def test_a_new_store_in_the_place_of_a_deleted_one_does_not_pass_for_it(tmp_path, opened):
    url = f"sqlite:///{tmp_path}/data/cells.db"
    put(store := opened(url), "a")
    shutil.rmtree(tmp_path / "data")
    with pytest.raises(StoreUnavailable, match="can still be read"):
        store.ping()
    put(opened(url), "b")
    with pytest.raises(StoreUnavailable, match="deleted or replaced"):
        store.begin("a")
    assert (store.read("a").data, store.head("b")) == (b"plan", None)


def test_the_log_is_checkpointed_only_while_no_one_else_can_write(path, url, opened, monkeypatch):
    """A checkpoint that overlaps a write can corrupt the file, before SQLite 3.51.3."""
    connect, could_write = sqlite3.connect, []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            could_write.append(False)
            with closing(connect(path, timeout=0)) as rival, suppress(sqlite3.OperationalError):
                rival.execute("BEGIN IMMEDIATE")
                could_write[-1] = True

    def traced(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(try_to_write)
        return connection

    monkeypatch.setattr(sqlite3, "connect", traced)
    store = opened(url)
    for _ in range(3):
        size, checkpoints = path.stat().st_size, len(could_write)
        ticket = store.begin("a")
        assert path.with_name("cells.db-wal").stat().st_size <= 2**22
        assert len(could_write) > checkpoints or path.stat().st_size == size
        size = path.stat().st_size
        store.commit(ticket, bytes(5 * 2**20), 1)
        assert path.stat().st_size == size, "SQLite checkpointed by itself"
    assert could_write == [False, False]
