"""What is stuck holds up nothing else. The application runs in this process, so that a test can hold a thread."""

import asyncio
import threading
from contextlib import closing

import httpx
import pytest

from service.cells import Cells
from service.errors import refusal
from service.http.app import create_app
from service.http.operations import Operations
from service.metrics import Metrics
from service.settings import Settings
from service.stores import open_store
from tests.service.requests import frame, problem_of, scenario

# Only a failing test waits this long.
PATIENCE_S = 20


@pytest.fixture
def store(tmp_path):
    with closing(open_store(f"sqlite:///{tmp_path}/cells.db")) as opened:
        yield opened


def client_of(store, **settings):
    operations = Operations(Settings(frame_threads=2, **settings), Cells(store), None, None, Metrics())
    operations.warm = True
    return httpx.AsyncClient(transport=httpx.ASGITransport(create_app(operations)), base_url="http://localhost")


def answer_beside_stuck_calls(store, method, threads, send_stuck, send_other):
    """Block the store's `method` for the cell `stuck`, in `threads` threads, and return the other request's answer."""
    entered, released, call = threading.Semaphore(0), threading.Event(), getattr(store, method)

    def blocking(name):
        if name != "stuck":
            return call(name)
        entered.release()
        released.wait()
        raise refusal("/cell", "released")

    async def run():
        async with client_of(store) as client:
            stuck = [asyncio.ensure_future(send_stuck(client)) for _ in range(threads + 2)]
            try:
                for _ in range(threads):
                    assert await asyncio.to_thread(entered.acquire, timeout=PATIENCE_S)
                return await asyncio.wait_for(send_other(client), PATIENCE_S)
            finally:
                released.set()
                await asyncio.gather(*stuck)

    setattr(store, method, blocking)
    return asyncio.run(run())


def test_a_cell_that_holds_every_frame_thread_does_not_hold_up_another(store):
    def post(cell):
        return lambda client: client.post(f"/v1/cells/{cell}/frames", json=frame(scenario()))

    problem_of(answer_beside_stuck_calls(store, "head", 2, post("stuck"), post("other")), 404)


@pytest.mark.parametrize(("path", "status"), [("/v1/cells", 200), ("/v1/cells/other", 404)])
def test_a_get_does_not_wait_behind_puts_on_a_locked_store(store, path, status):
    def put(client):
        return client.put("/v1/cells/stuck", json=scenario())

    assert answer_beside_stuck_calls(store, "begin", 4, put, lambda client: client.get(path)).status_code == status


def test_large_frames_that_fill_the_memory_for_bodies_leave_room_for_a_small_one(store):
    async def run():
        arrived, released = asyncio.Event(), asyncio.Event()

        async def large_body():
            yield bytes(2**21)
            arrived.set()
            await released.wait()

        async with client_of(store, max_body_bytes=2**21, max_body_values=1) as client:
            large = asyncio.ensure_future(client.post("/v1/cells/heavy/frames", content=large_body()))
            await arrived.wait()
            bodies = bytes(2**21), bytes(100)
            statuses = [(await client.post("/v1/cells/a/frames", content=body)).status_code for body in bodies]
            released.set()
            await large
        assert statuses == [503, 400]  # The small one was read, and is no JSON.

    asyncio.run(run())


def test_a_server_whose_files_are_deleted_is_not_ready_and_takes_no_put(store, tmp_path):
    async def run():
        async with client_of(store) as client:
            assert (await client.get("/health/ready")).status_code == 200
            for file in list(tmp_path.iterdir()):
                file.unlink()
            assert "deleted" in problem_of(await client.get("/health/ready"), 503)["detail"]
            assert "deleted" in problem_of(await client.put("/v1/cells/a", json=scenario()), 503)["detail"]

    asyncio.run(run())
