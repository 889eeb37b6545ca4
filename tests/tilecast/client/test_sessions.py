"""Client, AsyncClient and Local behave alike. The clients call a real server."""

import asyncio
import inspect
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tilecast
from schemas.plan import Plan
from schemas.schedule import Schedule
from tests.physics import assert_decodable
from tests.tilecast.cells import API_KEY, channels, scenario
from tilecast._client.local import ChildEngine
from tilecast._client.session import Session
from tilecast.commands.outputs import schedule_json


class Awaited:
    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        return lambda *arguments, **options: self._runner.run(getattr(self._client, name)(*arguments, **options))


@pytest.fixture(scope="module", params=["Local", "Local in a child", "Client", "AsyncClient"])
def engine(request):
    with asyncio.Runner() as runner:
        if request.param.startswith("Local"):
            session = tilecast.Local() if request.param == "Local" else Session(ChildEngine())
        else:
            session = getattr(tilecast, request.param)(request.getfixturevalue("keyed_server").url, api_key=API_KEY)
        session = Awaited(session, runner) if request.param == "AsyncClient" else session
        yield session
        session.close()


@pytest.fixture(scope="module")
def reference():
    with tilecast.Local() as local:
        return local.schedule_once(scenario(), channels())[1]


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_an_array_goes_in_and_arrays_that_hold_on_it_come_out(engine, reference, dtype):
    h = channels().astype(dtype)
    plan = engine.put_cell("arrays", scenario())
    schedule = engine.schedule("arrays", h, frame=7)
    grants = schedule.grants
    assert (schedule.status, schedule.frame, schedule.revision) == ("ok", 7, plan.revision)
    assert (grants.beamformer.dtype, grants.beamformer.shape) == (dtype, (len(grants.stream), 4))
    assert grants.share @ grants.tx_power_w == pytest.approx(schedule.power_w, rel=1e-6, abs=0)
    assert schedule.power_w == pytest.approx(reference.power_w, rel=1e-3, abs=0)
    assert_decodable(scenario(), h, schedule_json(schedule))


@pytest.mark.parametrize(
    ("arranged", "options"),
    [
        (np.asfortranarray, {}),
        (lambda h: h.astype(">c16"), {}),
        (lambda h: np.repeat(h, 2, axis=2)[..., ::2], {}),
        (np.ndarray.tolist, {}),
        (np.conj, {"convention": "linear"}),
        (lambda h: h.transpose(1, 2, 0), {"axes": ("user", "antenna", "subcarrier")}),
        (lambda h: h[:, ::-1], {"users": np.array(["c", "b", "a"])}),
    ],
    ids=["Fortran order", "big endian", "strided", "lists", "linear", "axes", "users"],
)
def test_the_same_channel_in_another_form_gives_the_same_beams(engine, reference, arranged, options):
    engine.put_cell("forms", scenario())
    schedule = engine.schedule("forms", arranged(channels()), **options)
    assert np.array_equal(schedule.grants.beamformer, reference.grants.beamformer)


def test_megabytes_of_16_bit_integers_give_the_beams_of_the_values_that_they_stand_for(engine):
    engine.put_cell("integers", scenario())
    steps = np.random.default_rng(0).integers(-(2**15), 2**15, (12, 3000, 4, 2), "<i2")
    users = [*range(2997), "a", "b", "c"]
    tensor = {"shape": steps.shape[:-1], "dtype": "cint16", "scale": 2**-14, "data": steps.tobytes()}
    values = (steps @ [1, 1j] / 2**14).astype(np.complex64)
    compact, plain = (engine.schedule("integers", csi, users=users).grants.beamformer for csi in (tensor, values))
    assert (compact.dtype, np.array_equal(compact, plain)) == (np.complex64, True)


def test_to_dict_is_the_apis_json_and_every_field_of_it_is_an_attribute(engine):
    plan, schedule = engine.schedule_once(scenario(), channels())
    for answer, model in ((plan, Plan), (schedule, Schedule)):
        assert set(answer.to_dict()) == set(model.model_fields)
        assert all(hasattr(answer, field) for field in model.model_fields)
        model.model_validate_json(json.dumps(answer.to_dict()))


def test_a_scenario_may_hold_numpy_values_and_comes_back_ready_to_put(engine):
    cell = scenario(antennas=np.int64(4)) | {"selection": {"csi": channels(2)}}
    cell["users"][0] = {"id": 7, "quality": np.int32(1), "tiles": np.arange(3), "gain": np.float32(0.5)}
    first = engine.put_cell("numpy", cell)
    again = engine.put_cell("numpy", engine.get_cell("numpy").scenario)
    assert (first.users[0].id, first.users[0].tiles) == ("7", [0, 1, 2])
    assert (again.expected_power_w, again.revision > first.revision) == (first.expected_power_w, True)


def test_cells_are_listed_across_pages_until_they_are_deleted(engine, monkeypatch):
    for module in ("session", "remote"):
        monkeypatch.setattr(f"tilecast._client.{module}.PAGE", 2)
    names = [f"page-{number}" for number in range(5)]
    for name in names:
        engine.put_cell(name, scenario(ids=()))
    engine.delete_cell(names.pop(1))
    assert [cell.cell for cell in engine.list_cells() if cell.cell.startswith("page-")] == names


def test_a_cell_without_users_gets_empty_arrays(engine):
    _, schedule = engine.schedule_once(scenario(ids=()), channels(users=0))
    assert (schedule.power_w, schedule.grants.beamformer.shape, schedule.grants.stream.dtype) == (0, (0, 4), np.int64)


@pytest.mark.parametrize(
    ("call", "status", "words"),
    [
        (lambda e: e.put_cell("bad", scenario(noise_w=-1)), 422, "/radio/noise_w"),
        (lambda e: e.put_cell("bad", scenario(noise_w=object())), 422, "cannot carry"),
        (lambda e: e.put_cell("bad", "cell.yaml"), 422, "read_scenario"),
        (lambda e: e.put_cell("../health", scenario()), 422, "a cell's name"),
        (lambda e: e.patch_cell("absent"), 404, "absent"),
        (lambda e: e.patch_cell("errors", users={"z": None}), 422, "/users/z"),
        (lambda e: e.patch_cell("errors", users=[{"id": "a"}]), 422, "dict by id"),
        (lambda e: e.schedule("absent", channels()), 404, "absent"),
        (lambda e: e.schedule("errors", channels() * np.nan), 422, "/csi"),
        (lambda e: e.schedule("errors", channels(users=2)), 422, "/csi"),
        (lambda e: e.schedule("errors", [[1, 2], [3]]), 422, "ragged"),
        (lambda e: e.schedule("errors", "h.npy"), 422, "array of numbers"),
        (lambda e: e.schedule("errors", channels(), metod="mrt"), 422, "`method`"),
        (lambda e: e.schedule("errors", channels(), revision=10**9), 409, "revision"),
    ],
)
def test_a_refusal_carries_its_status_and_detail(engine, call, status, words):
    engine.put_cell("errors", scenario())
    with pytest.raises(tilecast.TilecastError, match=words) as refusal:
        call(engine)
    assert refusal.value.status == status
    assert words in refusal.value.detail


def test_rows_stay_with_their_users_when_another_client_reorders_the_cell(keyed_server):
    cell, h = scenario(), channels()
    with (
        tilecast.Client(keyed_server.url, api_key=API_KEY) as planner,
        tilecast.Client(keyed_server.url, api_key=API_KEY) as radio,
    ):
        planner.put_cell("shared", cell)
        radio.schedule("shared", h)
        later = planner.put_cell("shared", {**cell, "users": cell["users"][::-1]})
        schedule = radio.schedule("shared", h)
    assert schedule.revision == later.revision
    assert_decodable(cell, h, schedule_json(schedule))


def test_rows_whose_order_is_in_doubt_need_their_users(keyed_server):
    cell, h = scenario(), channels()
    with (
        tilecast.Client(keyed_server.url, api_key=API_KEY) as first,
        tilecast.Client(keyed_server.url, api_key=API_KEY) as second,
    ):
        for look in (first.get_cell, first.patch_cell):
            first.put_cell("doubt", cell)
            second.put_cell("doubt", {**cell, "users": cell["users"][::-1]})
            look("doubt")
            with pytest.raises(tilecast.TilecastError, match=r"/users: .* name the CSI's rows"):
                first.schedule("doubt", h)
            assert_decodable(cell, h, schedule_json(first.schedule("doubt", h, users=["a", "b", "c"])))
        second.patch_cell("doubt", users={"a": None})
        first.get_cell("doubt")
        assert first.schedule("doubt", h[:, :2]).status == "ok"


def test_a_patch_takes_arrays_and_its_users_are_the_next_frames_rows(engine):
    engine.put_cell("patched", scenario())
    users = {"a": None, 7: {"quality": np.int64(1), "tiles": np.arange(3)}}
    plan = engine.patch_cell("patched", users=users, selection={"csi": channels(2)})
    assert [user.id for user in plan.users] == ["b", "c", "7"]
    assert_decodable(
        engine.get_cell("patched").scenario, channels(), schedule_json(engine.schedule("patched", channels()))
    )


def test_threads_may_share_an_engine(engine, reference):
    engine.put_cell("threads", scenario())
    if isinstance(engine, Awaited):

        async def together():
            return await asyncio.gather(*(engine._client.schedule("threads", channels(), frame=n) for n in range(8)))

        schedules = engine._runner.run(together())
    else:
        with ThreadPoolExecutor(4) as pool:
            schedules = list(pool.map(lambda n: engine.schedule("threads", channels(), frame=n), range(8)))
    assert [(s.frame, s.power_w) for s in schedules] == [(n, reference.power_w) for n in range(8)]


def test_a_wrong_key_is_a_401_that_does_not_repeat_it(keyed_server):
    with tilecast.Client(keyed_server.url, api_key="wrong-key") as client, pytest.raises(tilecast.TilecastError) as no:
        client.list_cells()
    assert no.value.status == 401
    assert "wrong-key" not in repr(no.value)


def test_the_async_client_has_the_clients_signatures():
    for name in ["__init__", *(name for name in dir(tilecast.Client) if not name.startswith("_"))]:
        assert inspect.signature(getattr(tilecast.AsyncClient, name)) == inspect.signature(
            getattr(tilecast.Client, name)
        )


def test_a_closed_local_says_so():
    with tilecast.Local() as local:
        pass
    with pytest.raises(RuntimeError, match="closed"):
        local.list_cells()


def test_an_id_cannot_steer_a_terminal_through_a_warning_or_an_error(engine):
    cell = scenario()
    cell["users"][0] |= {"id": "\x1b[2J", "csi_error_db": 3}
    with pytest.warns(tilecast.TilecastWarning, match=r"viewer \\x1b\[2J"):
        engine.put_cell("escapes", cell)
    with pytest.raises(tilecast.TilecastError, match=r"^/users/\\x1b\[H: ") as caught:
        engine.patch_cell("escapes", users={"\x1b[H": None})
    assert caught.value.errors[0]["pointer"] == "/users/\x1b[H"
    engine.delete_cell("escapes")
