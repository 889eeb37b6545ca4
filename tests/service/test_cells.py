import contextlib

import pytest

from schemas.scenario import Scenario
from service import compiled_plan
from service.cells import Cells
from service.errors import ApiError
from service.stores import open_store
from tests.service.requests import channel, frame, nested, packed, refusal, scenario


def test_a_frame_may_use_the_current_revision_or_the_one_before(local):
    for users in (1, 2, 3):
        local.put_cell("a", scenario(users))
    for revision in (2, 3):
        schedule = local.schedule("a", {"csi": nested(channel(scenario(revision))), "revision": revision})
        assert (
            schedule["revision"]
            == len({user for stream in schedule["streams"] for user in stream["users"]})
            == revision
        )
    assert local.schedule("a", frame(scenario()))["revision"] == 3
    for revision in (0, 1, 4):
        problem = refusal(local.schedule, "a", frame(scenario(), revision=revision))
        assert (problem["status"], problem["type"]) == (409, "/problems/stale-revision")
        assert "use 3 or 2" in problem["detail"]


def test_a_deleted_cells_revisions_never_come_back(local):
    local.put_cell("a", scenario())
    local.delete_cell("a")
    for call, *arguments in ((local.get_cell,), (local.delete_cell,), (local.schedule, frame(scenario()))):
        assert refusal(call, "a", *arguments)["status"] == 404
    assert local.put_cell("a", scenario())["revision"] == 2
    assert refusal(local.schedule, "a", frame(scenario(), revision=1))["status"] == 409


@pytest.mark.parametrize("form", [nested, packed])
def test_a_stored_scenario_is_as_it_was_sent_and_plans_the_same_again(local, form):
    cell = scenario(selection={"csi": form(channel(scenario())[None])})
    cell["users"][0] = {"id": "x", "quality": 1, "viewport": {"yaw_deg": 400, "pitch_deg": 80}}
    plan = local.put_cell("a", cell)
    assert local.get_cell("a") == {"scenario": cell, "plan": plan}
    assert local.put_cell("a", local.get_cell("a")["scenario"])["messages"] == plan["messages"]


@pytest.fixture
def replicas(tmp_path):
    url = f"sqlite:///{tmp_path}/cells.db"
    with contextlib.closing(Cells(open_store(url))) as one, contextlib.closing(Cells(open_store(url, 2))) as other:
        yield one, other


def begin(cells, users, name="a"):
    return cells.begin_put(name, Scenario.model_validate(scenario(users)))


def put(cells, local, users, begun=None, name="a"):
    return cells.commit(begun or begin(cells, users, name), local.put_cell("planned", scenario(users)))


def test_a_replica_sees_each_put_of_another_at_once(local, replicas):
    one, other = replicas
    for users in (1, 2, 3):
        put(one, local, users)
        theirs, ours = other.compiled_plan("a", None), one.compiled_plan("a", None)
        assert (theirs.revision, theirs.shape, theirs.streams) == (users, ours.shape, ours.streams)
        assert theirs.snr_per_w.tolist() == ours.snr_per_w.tolist()
    assert other.compiled_plan("a", 2).shape.users == ["u0", "u1"]


def test_of_two_overlapping_puts_the_later_stays(local, replicas):
    one, other = replicas
    earlier = begin(one, 1)
    put(other, local, 2)
    assert refusal(put, one, local, 1, earlier)["type"] == "/problems/superseded"
    assert len(one.read("a")[0]["plan"]["users"]) == 2


def test_a_cell_too_many_is_refused_with_the_setting(local, replicas):
    put(replicas[1], local, 1, name="a")
    put(replicas[1], local, 1, name="b")
    problem = refusal(begin, replicas[1], 1, "c")
    assert problem["status"] == 422
    assert "TILECAST_MAX_CELLS" in problem["detail"]


def test_a_plan_that_the_cache_dropped_is_read_again(local, replicas, monkeypatch):
    monkeypatch.setattr(compiled_plan, "_CACHE_BYTES", 1)
    cells = replicas[0]
    put(cells, local, 1, name="a")
    first = cells.compiled_plan("a", None)
    assert cells.compiled_plan("a", None) is first
    put(cells, local, 2, name="b")
    again = cells.compiled_plan("a", None)
    assert again is not first
    assert again.shape == first.shape


def test_a_damaged_cell_is_named_and_can_be_put_again(local):
    store = open_store("sqlite:///:memory:")
    store.commit(store.begin("a"), b"\xc1", 0)
    with contextlib.closing(Cells(store)) as cells:
        with pytest.raises(ApiError, match="damaged"):
            cells.compiled_plan("a", None)
        put(cells, local, 1)
        assert cells.compiled_plan("a", None).revision == 2
