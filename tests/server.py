"""A real `tilecast serve` on a free loopback port, for tests and benchmarks."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parents[1]
# Long enough for a first compile of the kernels on a busy machine.
START_TIMEOUT_S = 900


@dataclass
class Server:
    port: int
    process: subprocess.Popen
    log_path: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def log(self):
        return self.log_path.read_text()

    def client(self, **options):
        return httpx.Client(base_url=self.url, **{"timeout": START_TIMEOUT_S, "trust_env": False, **options})

    def wait_for(self, path):
        end = time.monotonic() + START_TIMEOUT_S
        with self.client(timeout=10) as client:
            while self.process.poll() is None and time.monotonic() < end:
                with contextlib.suppress(httpx.TransportError):
                    if client.get(path).status_code == 200:
                        return
                time.sleep(0.05)
        raise RuntimeError(f"the server never answered {path}:\n{self.log()}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def never_listening(monkeypatch):
    """Let `serve` make its checks, but neither listen nor run. Return a list of the addresses that it asks for."""
    addresses = []
    monkeypatch.setattr(socket, "create_server", lambda address, **_: addresses.append(address[0]) or socket.socket())
    monkeypatch.setattr("service.server._run", lambda *_: None)
    return addresses


@contextlib.contextmanager
def serving(env=None, port=None, wait=True):
    """Run a server until the block ends. It has a store of its own unless `env` names one.

    With `wait` the server is ready on entry, and without it only live.
    """
    with tempfile.TemporaryDirectory(prefix="tilecast-") as folder:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("TILECAST_")}
        settings = {"TILECAST_STORE": f"sqlite:///{folder}/cells.db", **(env or {})}
        port, log_path = port or free_port(), Path(folder, "server.log")
        command = [sys.executable, "-c", "import sys; from tilecast.cli import main; sys.exit(main())"]
        with log_path.open("w") as log:
            process = subprocess.Popen(
                [*command, "serve", "--host", "127.0.0.1", "--port", str(port)],
                cwd=ROOT,
                env={**inherited, **{name: str(value) for name, value in settings.items()}},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        try:
            server = Server(port, process, log_path)
            server.wait_for("/health/ready" if wait else "/health/live")
            yield server
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
