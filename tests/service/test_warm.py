"""A real server whose kernels for layers and NR are held back until the test lets them go."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

from tests.physics import assert_decodable
from tests.server import ROOT, START_TIMEOUT_S, Server, free_port
from tests.service.requests import channel, frame, scenario

HELD_BACK = """
import os, sys, time
from service import server

def when_let_go(family, warm_up=server.warm_up_beside_requests):
    while not os.path.exists(sys.argv[2]):
        time.sleep(0.02)
    warm_up(family)

server.warm_up_beside_requests = when_let_go
server.serve(port=int(sys.argv[1]))
"""
TIME_LIMIT_MS = 1000


def test_only_a_request_for_layers_waits_for_their_kernels_and_not_within_its_time_limit(tmp_path):
    port, let_go, log_path = free_port(), tmp_path / "go", tmp_path / "log"
    command, env = [sys.executable, "-c", HELD_BACK, str(port), let_go], {"TILECAST_STORE": "sqlite:///:memory:"}

    def ask(cell):
        with server.client() as client:
            body = {"scenario": cell, "frame": frame(cell, time_limit_ms=TIME_LIMIT_MS)}
            return client.post("/v1/schedule", json=body).raise_for_status().json()["schedule"]

    with (
        log_path.open("w") as log,
        ThreadPoolExecutor(1) as pool,
        subprocess.Popen(command, cwd=ROOT, env=os.environ | env, stderr=log) as process,
    ):
        try:
            server = Server(port, process, log_path)
            server.wait_for("/health/ready")
            layered = pool.submit(ask, scenario(layers=2))
            assert ask(scenario())["status"] == "ok"
            assert not wait([layered], timeout=1.2 * TIME_LIMIT_MS / 1000).done
            let_go.touch()
            schedule = layered.result(START_TIMEOUT_S)
        finally:
            process.terminate()
    assert (schedule["status"], schedule["timed_out"]) == ("ok", False)
    assert_decodable(scenario(layers=2), channel(scenario()), schedule)


WATCHING_IMPORTS = """
import logging, sys, threading
from service import warm

def watch(event, arguments):
    if event == "import" and threading.current_thread() is not threading.main_thread():
        print("imports", arguments[0])

reported = threading.Event()
warm._REPORT_EVERY_S, warm._log.info = 0.001, lambda *words: reported.set()
sys.addaudithook(watch)
with warm.reporting_progress("one_layer"):
    print("reported", reported.wait(120))
"""


def test_the_thread_that_reports_progress_imports_nothing_and_so_cannot_deadlock(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", WATCHING_IMPORTS], cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.stdout == "reported True\n", done.stderr
