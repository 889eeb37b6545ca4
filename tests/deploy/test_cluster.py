"""The cluster profile without containers: real nginx, two real replicas and a real store."""

import http.client
import json
import signal
import socket
from contextlib import closing

import httpx
import pytest

from tests.deploy import nginx
from tests.deploy.failover_drill import fail_over
from tests.deploy.programs import RedisServer, Relay, wait_until
from tests.deploy.workload import (
    MSGPACK,
    assert_told_to_retry,
    connect,
    packed_frame,
    post_frame,
    scenario,
    served_schedule,
)
from tests.server import serving

FRAMES_PER_STAGE = 40


@pytest.fixture(scope="module")
def store_url(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.fixture(scope="module")
def replicas(store_url):
    with serving({"TILECAST_STORE": store_url}) as one, serving({"TILECAST_STORE": store_url}) as other:
        yield one, other


def test_any_replica_serves_any_cell_and_sees_each_change_as_soon_as_it_is_answered(replicas):
    with connect(replicas[0].url) as writer, connect(replicas[1].url) as reader:
        for revision in range(1, 7):
            cell = scenario(users=revision)
            plan = writer.put("/v1/cells/shared", json=cell).json()
            schedule = served_schedule(post_frame(reader, "shared", packed_frame(cell)))
            assert plan["revision"] == schedule["revision"] == revision
            assert [s["users"] for s in schedule["streams"]] == [s["users"] for s in plan["streams"]]
            if revision % 3 == 0:
                assert writer.delete("/v1/cells/shared").status_code == 204
                assert post_frame(reader, "shared", packed_frame(cell)).status_code == 404
            writer, reader = reader, writer


def test_nginx_finds_a_replica_by_its_name_and_gives_it_the_request_id(replicas):
    if nginx.version() < nginx.FIRST_WITH_RESOLVE:
        pytest.skip("this nginx is too old for `resolve`")
    with nginx.proxying_by_name(replicas[0].port) as url, connect(url) as client:
        wait_until(lambda: client.get("/health/ready").is_success, "nginx has looked the replica up")
        answer = client.get("/v1/cells/absent", headers={"X-Request-ID": "through-nginx"})
    assert (answer.status_code, answer.headers["X-Request-ID"]) == (404, "through-nginx")
    wait_until(lambda: "through-nginx" in replicas[0].log(), "the replica logs the request")


@pytest.fixture
def dead_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_nginx_gives_its_own_errors_in_the_services_form(dead_port):
    with nginx.proxying([dead_port]) as url, connect(url) as client:
        assert_told_to_retry(post_frame(client, "a", packed_frame(scenario())))
        with closing(http.client.HTTPConnection(url.removeprefix("http://"))) as oversized:
            oversized.request("PUT", "/v1/cells/a", headers={"Content-Length": str(2**27 + 1)})
            answer = oversized.getresponse()
            assert (answer.status, answer.getheader("Content-Type")) == (413, "application/problem+json")
            assert json.loads(answer.read())["status"] == 413


@pytest.mark.parametrize("conditional", [True, False])
def test_a_delete_that_nginx_sends_again_succeeds_and_spares_a_put_that_came_between(replicas, conditional):
    def put():
        return direct.put("/v1/cells/resent", json=scenario()).raise_for_status().headers["ETag"]

    tags = []
    with (
        Relay(replicas[0].port) as relay,
        nginx.proxying([relay.port] * 2) as url,
        connect(url) as client,
        connect(replicas[1].url) as direct,
    ):
        relay.lose_answer(to=b"DELETE", meanwhile=lambda: tags.append(put()))
        headers = {"If-Match": put()}
        assert client.delete("/v1/cells/resent", headers=headers if conditional else {}).status_code == 204
        assert [client.get("/v1/cells/resent").headers.get("ETag")] == tags
        assert client.delete("/v1/cells/never-made", headers=headers).status_code == 404


def test_a_frozen_replica_costs_a_caller_who_gives_up_one_frame(replicas):
    body, lost = packed_frame(scenario()), 0
    with nginx.proxying([replica.port for replica in replicas]) as url, connect(url) as client:
        client.put("/v1/cells/frozen", json=scenario()).raise_for_status()
        replicas[0].process.send_signal(signal.SIGSTOP)
        try:
            for _ in range(10):
                try:
                    served_schedule(client.post("/v1/cells/frozen/frames", content=body, headers=MSGPACK, timeout=2))
                except httpx.ReadTimeout:
                    lost += 1
        finally:
            replicas[0].process.send_signal(signal.SIGCONT)
    assert lost == 1


# Last, because it ends the replicas that the others share.
def test_killing_restarting_and_draining_replicas_in_mid_run_fails_no_frame(replicas, store_url):
    with nginx.proxying([replica.port for replica in replicas]) as url:
        assert fail_over(url, replicas, store_url, FRAMES_PER_STAGE) >= 4 * FRAMES_PER_STAGE
