"""Conditions hold at the moment of the write, between replicas, on each kind of store."""

from contextlib import closing

import pytest

from schemas.patch import CellPatch
from schemas.scenario import Scenario
from service.cells import Cells
from service.conditions import ANY, UNCONDITIONAL, Conditions
from service.settings import Settings
from service.stores import open_store
from service.stores.base import StoreUnavailable
from tests.deploy.programs import RedisServer
from tests.service.requests import plan_of, refusal, scenario

CELL = Scenario.model_validate(scenario())
PLAN = plan_of(scenario())
SETTINGS = Settings()


@pytest.fixture(params=["sqlite", "redis"])
def url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/cells.db"
    else:
        with RedisServer(tmp_path) as server:
            yield server.url


@pytest.fixture
def store(url):
    with closing(open_store(url, timeout_s=60)) as opened:
        yield opened


@pytest.fixture
def other(url):
    with closing(Cells(open_store(url, timeout_s=60))) as cells:
        yield cells


def put(cells, conditions=UNCONDITIONAL):
    return cells.commit(cells.begin_put("a", CELL, conditions), PLAN)


def begin_patch(cells, conditions=UNCONDITIONAL, **users):
    return cells.begin_patch("a", CellPatch.model_validate({"users": users}), SETTINGS, conditions)


def just_before(monkeypatch, store, method, rival):
    """Let `rival` act once between a write's check and the write itself."""
    write, rivals = getattr(store, method), [rival]

    def late(*arguments):
        while rivals:
            rivals.pop()()
        return write(*arguments)

    monkeypatch.setattr(store, method, late)


@pytest.mark.parametrize("rival_is_earlier", [True, False])
def test_one_put_on_two_replicas_at_once_makes_one_revision(store, other, monkeypatch, rival_is_earlier):
    cells, keyed = Cells(store), Conditions("key")
    writes = [each.begin_put("a", CELL, keyed) for each in (cells, other)]
    ours, theirs = writes[::-1] if rival_is_earlier else writes
    just_before(monkeypatch, store, "commit", lambda: other.commit(theirs, PLAN))
    assert cells.commit(ours, PLAN).plan["revision"] == store.head("a").revision == 1


def test_a_keyed_put_still_follows_an_earlier_put_that_slips_in(store, other, monkeypatch):
    earlier = other.begin_put("a", CELL)
    just_before(monkeypatch, store, "commit", lambda: other.commit(earlier, PLAN))
    assert put(Cells(store), Conditions("key")).plan["revision"] == 2


@pytest.mark.parametrize("method", ["commit", "delete"])
def test_if_match_fails_when_another_write_slips_in(store, other, monkeypatch, method):
    cells, seen = Cells(store), Conditions(if_match=frozenset({put(other).version}))
    earlier = other.begin_put("a", CELL)
    just_before(monkeypatch, store, method, lambda: other.commit(earlier, PLAN))
    problem = refusal(put, cells, seen) if method == "commit" else refusal(cells.delete, "a", seen)
    assert (problem["status"], store.head("a").revision) == (412, 2)


def test_of_two_who_make_a_cell_only_if_it_is_new_one_does(store, other, monkeypatch):
    new = Conditions(if_none_match=frozenset({ANY}))
    earlier = other.begin_put("a", CELL, new)
    just_before(monkeypatch, store, "commit", lambda: other.commit(earlier, PLAN))
    assert refusal(put, Cells(store), new)["status"] == 412


def test_a_put_that_was_stored_but_answered_503_is_found_by_its_key(store, other, monkeypatch):
    def lose_the_answer(*arguments, commit=store.commit):
        commit(*arguments)
        raise StoreUnavailable("timed out")

    monkeypatch.setattr(store, "commit", lose_the_answer)
    problem = refusal(put, Cells(store), Conditions("key"))
    assert (problem["status"], "may have been stored" in problem["detail"]) == (503, True)
    assert other.begin_put("a", CELL, Conditions("key")).plan["revision"] == 1


@pytest.mark.parametrize("first", [0, 1])
def test_of_two_patches_that_overlap_the_second_to_finish_changes_nothing(store, other, first):
    put(other)
    writes = [begin_patch(other, u0={"gain": 2}), begin_patch(other, u1={"gain": 2})]
    other.commit(writes[first], PLAN)
    assert refusal(Cells(store).commit, writes[1 - first], PLAN)["type"] == "/problems/superseded"
    assert [user["gain"] == 2 for user in other.read("a")[0]["scenario"]["users"]] == [first == 0, first == 1, False]


def test_a_patch_does_not_bring_a_deleted_cell_back(store, other):
    put(other)
    write = begin_patch(other, u0={"gain": 2})
    other.delete("a")
    assert (refusal(other.commit, write, PLAN)["status"], store.head("a")) == (409, None)


def test_a_delete_sent_again_spares_the_put_that_came_between(store, other):
    keyed = Conditions("key", if_match=frozenset({put(other).version}))
    other.delete("a", keyed)
    put(other)
    Cells(store).delete("a", keyed)
    assert store.head("a").revision == 2


def test_groups_follow_the_revision_before_even_if_it_came_during_the_planning(other):
    put(other)
    earlier, later = other.begin_put("a", CELL), other.begin_put("a", CELL)
    assert other.commit(earlier, plan_of(scenario(), ["u0", "u1"])).plan["regrouped"] == ["u0", "u1"]
    assert other.commit(later, plan_of(scenario(), ["u0", "u1", "u2"])).plan["regrouped"] == ["u2"]
