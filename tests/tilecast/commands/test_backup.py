import shutil
import sqlite3
from contextlib import closing

import pytest

from schemas.scenario import Scenario
from service import records
from service.stores import open_store
from tests.deploy.programs import RedisServer
from tests.deploy.workload import marked_scenario
from tilecast.cli import main


def content(mark):
    return records.pack(Scenario.model_validate(marked_scenario(mark)), {"streams": [], "users": [], "regrouped": []})


def put(store, name, mark):
    return store.commit(store.begin(name), content(mark), 1).revision


@pytest.fixture
def store(tmp_path, monkeypatch):
    """A store in use, whose cell is still only in its write-ahead log."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TILECAST_STORE", "sqlite:///cells.db")
    with closing(open_store("sqlite:///cells.db")) as opened:
        for mark in ("first", "second"):
            put(opened, "a", mark)
        yield opened


def test_a_backup_of_a_store_in_use_is_one_private_file_that_opens_whole_under_new_revisions(store, tmp_path, capsys):
    with closing(sqlite3.connect("cells.db", isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        writer.execute("DELETE FROM cells")
        assert main(["backup", "copy.db"]) == 0
    assert "wrote copy.db: 1 cell" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir() if not path.name.startswith("cells.db")] == ["copy.db"]
    assert (tmp_path / "copy.db").stat().st_mode & 0o777 == 0o600
    given = max(put(store, name, "after the backup") for name in "aab")
    with closing(open_store("sqlite:///copy.db")) as copy:
        record = copy.read("a")
        assert record.data == content("second")
        assert min(record.revision, put(copy, "b", "new")) > given
    with closing(open_store("sqlite:///copy.db")) as copy:
        assert put(copy, "a", "third") == record.revision + 1


@pytest.mark.parametrize("source", ["sqlite", "redis"])
@pytest.mark.parametrize("target", ["sqlite", "redis"])
def test_either_store_is_restored_into_either_and_no_revision_repeats(tmp_path, source, target):
    backup = str(tmp_path / "backup.db")
    with RedisServer(tmp_path / "redis") as redis:
        urls = {"sqlite": f"sqlite:///{tmp_path}/data/cells.db", "redis": redis.url}
        with closing(open_store(urls[source])) as store:
            put(store, "a", "ann")
            put(store, "b", "bo")
            assert main(["backup", backup, "--store", urls[source]]) == 0
            given = max(put(store, name, "after the backup") for name in "aac")
        for _ in range(2):
            redis.client.flushall()
            shutil.rmtree(tmp_path / "data", ignore_errors=True)
            assert main(["restore", backup, "--store", urls[target]]) == 0
            redis.kill()
            redis.start()
            with closing(open_store(urls[target])) as store:
                cells = store.page(None, 9)
                assert {cell.name: store.read(cell.name).data for cell in cells} == {
                    "a": content("ann"),
                    "b": content("bo"),
                }
                revisions = [*(cell.revision for cell in cells), put(store, "a", "new"), put(store, "c", "new")]
            assert min(revisions) > given
            given = max(revisions)


def test_a_restore_replaces_cells_only_with_force_and_leaves_the_others(store, tmp_path, capsys):
    assert main(["backup", "copy.db"]) == 0
    saved = (tmp_path / "copy.db").read_bytes()
    put(store, "a", "newer")
    put(store, "b", "newer")
    assert main(["restore", "copy.db"]) == 2
    assert "already has a: pass --force" in capsys.readouterr().err
    assert store.read("a").data == content("newer")
    assert main(["restore", "copy.db", "--force"]) == 0
    assert [store.read(name).data for name in "ab"] == [content("second"), content("newer")]
    assert (tmp_path / "copy.db").read_bytes() == saved


def test_a_cell_that_is_damaged_in_the_backup_is_named_and_replaces_nothing(store, capsys):
    store.commit(store.begin("b"), content("bo").replace(b"bo", b"cy"), 1)
    assert main(["backup", "copy.db"]) == 0
    put(store, "b", "good")
    store.delete("a")
    assert main(["restore", "copy.db", "--force"]) == 2
    assert "PUT them again: b" in capsys.readouterr().err
    assert [store.read(name).data for name in "ab"] == [content("second"), content("good")]


def test_a_volatile_store_can_be_backed_up_and_one_that_is_down_leaves_no_file(tmp_path, capsys):
    with RedisServer(tmp_path / "redis", "--appendonly", "no") as redis:
        assert main(["backup", str(tmp_path / "up.db"), "--store", redis.url]) == 0
        assert main(["restore", str(tmp_path / "up.db"), "--store", redis.url]) == 2
        assert "CONFIG SET appendonly yes" in capsys.readouterr().err
    assert main(["backup", str(tmp_path / "down.db"), "--store", redis.url]) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["redis", "up.db"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("backup notes", "pass --force"),
        ("backup cells.db --force", "the store's own file"),
        ("backup .", "is a folder"),
        ("backup absent/copy.db", "No such file"),
        ("backup copy.db --store sqlite:///absent.db", "no store here"),
        ("backup copy.db --store notes", "not a database"),
        ("backup copy.db --store sqlite:///:memory:", "in memory"),
        ("restore absent.db", "no such file"),
        ("restore notes --store new.db", "not a database"),
        ("restore cells.db --force", "the store's own file"),
    ],
)
def test_a_refusal_says_why_and_changes_no_file(store, tmp_path, capsys, arguments, words):
    (tmp_path / "notes").write_text("my notes\n" * 100)
    before = {path: path.stat().st_size for path in tmp_path.iterdir()}
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err
    assert {path: path.stat().st_size for path in tmp_path.iterdir()} == before


def test_a_damaged_store_does_not_replace_a_good_backup(store, tmp_path):
    assert main(["backup", "copy.db"]) == main(["backup", "copy.db", "--force"]) == 0
    good = (tmp_path / "copy.db").read_bytes()
    (tmp_path / "damaged.db").write_bytes(good[: 3 * 4096] + b"\xff" * 4096 + good[4 * 4096 :])
    assert main(["backup", "copy.db", "--force", "--store", "damaged.db"]) == 2
    assert (tmp_path / "copy.db").read_bytes() == good
