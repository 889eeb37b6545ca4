"""A real server under crashes, a full disk and a stopped store. `benchmarks/soak.py` runs the long form."""

import psutil
import pytest

from tests.deploy.race_drill import ANSWERS_PER_STAGE, race
from tests.deploy.workload import assert_told_to_retry, packed_frame, post_frame, scenario, served_schedule
from tests.server import serving


def test_racing_writes_resends_and_kill_9_lose_nothing_and_apply_nothing_twice_in_sqlite(tmp_path):
    assert len(race(f"sqlite:///{tmp_path}/cells.db", 1).applied) >= 3 * ANSWERS_PER_STAGE


def test_the_same_holds_behind_nginx_when_the_redis_server_is_killed_too(redis_server):
    assert len(race(redis_server.url, 1, redis_server).applied) >= 3 * ANSWERS_PER_STAGE


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux can limit another process's files")
def test_a_full_disk_refuses_puts_while_frames_go_on_and_service_resumes_unaided():
    cell = scenario()
    with serving() as server, server.client() as client:
        assert client.put("/v1/cells/a", json=cell).status_code == 201
        process = psutil.Process(server.process.pid)
        limits = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (0, limits[1]))  # No file takes another byte, not even the log.
        assert_told_to_retry(client.put("/v1/cells/a", json=scenario(yaw_deg=90)))
        assert_told_to_retry(client.delete("/v1/cells/a"))
        assert served_schedule(post_frame(client, "a", packed_frame(cell)))["revision"] == 1
        process.rlimit(psutil.RLIMIT_FSIZE, limits)
        assert client.put("/v1/cells/a", json=cell).json()["revision"] == 2


def test_a_stopped_store_gives_503_and_service_resumes_unaided(redis_server):
    cell = scenario()
    url = redis_server.url.replace("//", "//tilecast:hunter2@")
    user = ["--user", "tilecast", "on", ">hunter2", "~tilecast:*", "+@all"]
    redis_server.kill()
    redis_server.options += user
    with serving({"TILECAST_STORE": url}, wait=False) as server, server.client() as client:
        assert client.get("/health/ready").status_code == 503
        redis_server.start()
        server.wait_for("/health/ready")
        assert client.put("/v1/cells/a", json=cell).status_code == 201
        redis_server.kill()
        for answer in (
            post_frame(client, "a", packed_frame(cell)),
            client.put("/v1/cells/a", json=cell),
            client.get("/v1/cells/a"),
            client.get("/v1/cells"),
            client.delete("/v1/cells/a"),
        ):
            assert_told_to_retry(answer)
            assert "hunter2" not in answer.text
        assert (client.get("/health/live").status_code, client.get("/health/ready").status_code) == (200, 503)
        redis_server.start()
        assert served_schedule(post_frame(client, "a", packed_frame(cell)))["revision"] == 1
        assert client.get("/health/ready").status_code == 200
        assert "hunter2" not in server.log() + client.get("/metrics").text
