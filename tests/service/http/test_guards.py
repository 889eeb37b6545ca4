"""A server with keys, small limits and no room in its queues."""

import contextlib
import http.client
import json
import re
import socket

import httpx
import psutil
import pytest

from tests.deploy.programs import PATIENCE_S, wait_until
from tests.server import serving
from tests.service.requests import frame, problem_of, scenario

KEY = {"Authorization": "Bearer second-key"}
SETTINGS = {
    "TILECAST_API_KEYS": "first-key,second-key",
    "TILECAST_MAX_BODY_BYTES": 100_000,
    "TILECAST_MAX_BODY_VALUES": 20_000,
    "TILECAST_MAX_SAMPLES": 10**9,
    "TILECAST_PLAN_WORKERS": 1,
    "TILECAST_PLAN_QUEUE": 1,
    "TILECAST_DRAIN_S": 5,
    "TILECAST_LOG_LEVEL": "DEBUG",
}
CELL = scenario()


def long_plan(time_limit_ms=600_000):
    return scenario(selection={"samples": 10**9, "time_limit_ms": time_limit_ms})


@pytest.fixture(scope="module")
def server():
    with serving(SETTINGS) as running:
        yield running


@pytest.fixture
def client(server):
    with server.client(headers=KEY) as connected:
        yield connected


@contextlib.contextmanager
def planning(server, client, name, cell, depth=1):
    """Send a PUT, wait until the queue holds it, and yield its connection. Leaving the block hangs up."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=PATIENCE_S)) as connection:
        connection.request("PUT", f"/v1/cells/{name}", json.dumps(cell), KEY)
        wait_for_plans(client, depth)
        yield connection


def wait_for_plans(client, depth):
    line = f'tilecast_queue_depth{{queue="plans"}} {depth}.0'
    wait_until(lambda: line in client.get("/metrics").text, f"{depth} plans are under way")


@pytest.mark.parametrize("given", ["", "Bearer", "Bearer first", "Bearer first-key,second-key", "Basic first-key"])
@pytest.mark.parametrize(
    ("method", "path"), [("GET", "/v1/cells"), ("POST", "/v1/cells/a/frames"), ("GET", "/%761/cells")]
)
def test_v1_needs_a_key(client, given, method, path):
    answer = client.request(method, path, headers={"Authorization": given})
    problem_of(answer, 401)
    assert answer.headers["WWW-Authenticate"] == "Bearer"


def test_any_key_opens_v1_the_rest_needs_none_and_no_key_is_logged(server):
    with server.client() as client:
        assert client.get("/v1/cells", headers={"Authorization": "bearer first-key"}).status_code == 200
        assert all(client.get(path).is_success for path in ("/", "/docs", "/metrics", "/health/ready"))
        assert client.get("/openapi.json").json()["paths"]["/v1/cells"]["get"]["security"]
        client.get("/v1/cells?key=second-key", headers={"Authorization": "Bearer wrong-key"})
        assert client.get("/health/live", headers={"X-Request-ID": "last"}).json()["api_key_required"]
    wait_until(lambda: '"last"' in server.log(), "the requests are logged")
    assert not re.search("first-key|second-key|wrong-key", server.log())


def test_with_a_key_any_host_and_origin_are_answered(client):
    assert client.get("/v1/cells", headers={"Host": "edge.example", "Origin": "https://ops.example"}).status_code == 200


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 100001\r\n\r\n",
        b"Transfer-Encoding: chunked\r\n\r\n" + (b"1000\r\n" + bytes(4096) + b"\r\n") * 25,
    ],
    ids=["declared", "in chunks"],
)
def test_a_body_over_the_limit_is_refused_before_it_ends(server, rest):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE_S) as connection:
        connection.sendall(b"PUT /v1/cells/a HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer first-key\r\n" + rest)
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_body_in_chunks_within_the_limit_is_read(client):
    body = json.dumps(CELL).encode().ljust(100_000)
    assert client.put("/v1/cells/chunks", content=iter([body[:10], body[10:]])).status_code == 201


def test_headers_without_end_are_refused(server):
    with socket.create_connection(("127.0.0.1", server.port), PATIENCE_S) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nX: ".ljust(2**16 + 1, b"a"))
        assert connection.recv(100).startswith(b"HTTP/1.1 400")


def test_while_plans_fill_their_queue_frames_go_on_and_plans_stop_when_their_callers_leave(server, client):
    client.put("/v1/cells/busy", json=CELL)
    with planning(server, client, "busy", long_plan()):
        with planning(server, client, "busy", long_plan(), depth=2):
            refused = client.put("/v1/cells/busy", json=CELL)
            assert problem_of(refused, 503)["type"] == "/problems/busy"
            assert int(refused.headers["Retry-After"]) >= 1
            assert client.post("/v1/cells/busy/frames", json=frame(CELL)).json()["revision"] == 1
            assert client.get("/health/ready").status_code == 200
        wait_for_plans(client, 1)
    wait_for_plans(client, 0)
    assert client.put("/v1/cells/busy", json=CELL).json()["revision"] == 2


def test_large_requests_share_one_bound_on_memory_and_give_it_back(server, client):
    users = [{"id": "u0", "quality": 1, "tiles": [0] * 5000}, {"id": "u1", "quality": 1, "tiles": [1] * 9000}]
    with planning(server, client, "large", {**long_plan(), "users": users}):
        assert "in memory" in problem_of(client.put("/v1/cells/large", json={**CELL, "users": users}), 503)["detail"]
    wait_for_plans(client, 0)
    assert client.put("/v1/cells/large", json={**CELL, "users": users}).status_code == 201


def test_a_search_that_is_too_large_is_refused_without_starting_a_slow_worker(server, client):
    users = [{"id": k, "quality": 1 + k % 3, "tiles": list(range(k, k + 8)), "transcode_w": 0} for k in range(10)]
    answer = client.put("/v1/cells/a", json={**scenario(selection={"method": "exhaustive"}), "users": users})
    assert "selections" in problem_of(answer, 422)["detail"]
    assert len(psutil.Process(server.process.pid).children()) == 1


def test_a_put_that_a_delete_overtakes_answers_409(server, client):
    client.put("/v1/cells/overtaken", json=CELL)
    with planning(server, client, "other", long_plan()) as ahead, planning(server, client, "overtaken", CELL, 2) as put:
        assert client.delete("/v1/cells/overtaken").status_code == 204
        ahead.close()
        answer = put.getresponse()
        assert (answer.status, json.load(answer)["type"]) == (409, "/problems/superseded")
    assert client.get("/v1/cells/overtaken").status_code == 404


def test_sigterm_finishes_what_it_can_refuses_the_rest_and_ends_its_workers():
    with serving(SETTINGS) as server, server.client(headers=KEY) as client:
        workers = psutil.Process(server.process.pid).children()
        with (
            planning(server, client, "brief", long_plan(1500)) as brief,
            planning(server, client, "endless", long_plan(), depth=2) as endless,
        ):
            server.process.terminate()
            assert brief.getresponse().status == 201
            with pytest.raises(httpx.TransportError):
                client.get("/health/ready")
            cut_off = endless.getresponse()
            assert (cut_off.status, json.load(cut_off)["type"]) == (503, "/problems/stopping")
        assert server.process.wait(PATIENCE_S) == 0
        assert [worker.is_running() for worker in workers] == [False]


@pytest.mark.parametrize(
    ("given", "words"),
    [("", "no API key was sent"), ("Bearer other", "is wrong"), ("Bearer Bearer first-key", "give the key alone")],
)
def test_a_wrong_key_does_not_read_as_a_missing_one(client, given, words):
    assert words in problem_of(client.get("/v1/cells", headers={"Authorization": given}), 401)["detail"]
