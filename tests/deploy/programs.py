"""The outside programs that tests run: found on PATH or in .tools/, and started on free loopback ports."""

import contextlib
import os
import select
import shutil
import socket
import socketserver
import subprocess
import threading
import time
from pathlib import Path

import pytest
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.server import ROOT, free_port

# Only a failing test waits this long.
PATIENCE_S = 120


def find_program(*names):
    """Return the first of these programs that is installed. Without one the test skips, except under .ci/run."""
    folders = os.pathsep.join([os.environ.get("PATH", ""), str(ROOT / ".tools" / "bin"), "/usr/sbin"])
    for name in names:
        if path := shutil.which(name, path=folders):
            return path
    complain = pytest.fail if os.environ.get("REQUIRE_PROGRAMS") else pytest.skip
    return complain(f"{' or '.join(names)} is not installed (.ci/run installs it)")


def wait_until(condition, what):
    give_up = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < give_up, f"gave up waiting until {what}"
        time.sleep(0.02)
    return result


class RedisServer:
    """Valkey or Redis with the cluster's own configuration. It can be killed, and started again on the same data."""

    def __init__(self, folder, *options, password=None):
        self.program = find_program("valkey-server", "redis-server")
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.options = [*options, *(["--requirepass", password] if password else [])]
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis("127.0.0.1", self.port, password=password, retry=Retry(NoBackoff(), 0))

    def start(self):
        here = ["--bind", "127.0.0.1", "--port", str(self.port), "--dir", self.folder, "--logfile", "server.log"]
        self.process = subprocess.Popen([self.program, ROOT / "docker" / "valkey.conf", *here, *self.options])
        wait_until(self._answers, "the store is up")

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.client.connection_pool.disconnect()

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Relay(socketserver.ThreadingTCPServer):
    """A loopback address that leads to another. It can move, as in a failover, and it can lose an answer."""

    daemon_threads = True

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.port = self.server_address[1]
        self.target_port = target_port
        self._losses = []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def lose_answer(self, to, meanwhile=lambda: None):
        """Deliver the next request that holds the bytes `to`, call `meanwhile` once it is answered, and hang up."""
        self._losses.append((to, meanwhile))

    def finish_request(self, caller, _):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.target_port)) as target:
            loss = None
            while data := (sender := select.select([caller, target], [], [])[0][0]).recv(2**16):
                if sender is caller and self._losses and self._losses[0][0] in data:
                    loss = self._losses.pop(0)
                if sender is target and loss:
                    return loss[1]()
                (target if sender is caller else caller).sendall(data)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
