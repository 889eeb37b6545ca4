"""A real server on the stores of earlier releases, and on one of a later release."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import msgpack
import pytest

from service.stores.base import FORMAT
from tests.deploy.programs import PATIENCE_S, ROOT
from tests.deploy.release_store import RELEASES, THIS_RELEASE, restore_redis, restore_sqlite
from tests.deploy.workload import connect, frame, post_frame, served_schedule
from tests.server import serving

# Today a PUT of this cell's scenario is refused: a head of it turns with no horizon, and its users are in many groups.
OUTDATED = "nr:old-defaults"


def schedule_of(client, cell):
    plan = cell["plan"]
    body = frame(cell["scenario"]) | {"revision": plan["revision"], "convention": "hermitian"}
    return served_schedule(post_frame(client, plan["cell"], msgpack.packb(body)))


def holds(new, old):
    """Later releases may add fields, at any depth."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_this_release_has_its_stores_kept():
    assert THIS_RELEASE.is_dir(), "run: python -m tests.deploy.release_store"


@pytest.mark.parametrize("kind", ["sqlite", "redis"])
@pytest.mark.parametrize("release", sorted(RELEASES.glob("*")), ids=lambda path: path.name)
def test_a_releases_store_still_serves_its_plans_and_goes_on_counting(release, kind, tmp_path, request):
    if kind == "sqlite":
        url = restore_sqlite(release, tmp_path)
    else:
        url = restore_redis(release, request.getfixturevalue("redis_server"))
    answers = json.loads((release / "answers.json").read_text())[kind]
    current = {cell["plan"]["cell"]: cell for cell in answers["kept"]}
    with serving({"TILECAST_STORE": url}) as server, connect(server.url) as client:
        assert [cell["cell"] for cell in client.get("/v1/cells").json()["cells"]] == sorted(current)
        for cell in answers["kept"]:
            sent = [[stream["users"], stream["rate_bps"]] for stream in schedule_of(client, cell)["streams"]]
            assert sent == [[stream["users"], stream["rate_bps"]] for stream in cell["plan"]["streams"]]
        for name, cell in current.items():
            answer = client.get(f"/v1/cells/{name}")
            assert holds(answer.json(), cell)
            headers = {"If-Match": answer.headers["ETag"], "Idempotency-Key": "k"}
            for _ in range(2):
                put = client.put(f"/v1/cells/{name}", json=answer.json()["scenario"], headers=headers)
                if name == OUTDATED:
                    assert put.status_code == 422
                else:
                    assert put.json()["revision"] == cell["plan"]["revision"] + 1
            schedule_of(client, cell)
        for name, revision in answers["deleted"].items():
            assert client.put(f"/v1/cells/{name}", json=current["empty"]["scenario"]).json()["revision"] > revision


def test_the_server_refuses_a_newer_store_in_one_line_and_leaves_it_untouched(tmp_path):
    url, path = restore_sqlite(RELEASES / "0.1.0", tmp_path), tmp_path / "cells.db"
    with closing(sqlite3.connect(path)) as newer:
        newer.execute(f"PRAGMA user_version = {FORMAT + 1}")
    before = path.read_bytes()
    command = [sys.executable, "-m", "tilecast", "serve", "--port", "0"]
    env = os.environ | {"TILECAST_STORE": url}
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=PATIENCE_S)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"has format {FORMAT + 1}" in line
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
