"""What the service adds to a frame, how it holds up beside slow work, and how soon it starts: ratios within one run.

    python -m benchmarks.latency [--frames 3000] [--small CASE.json] [--large CASE.json]

It starts its own server on loopback. A case file holds a `scenario`. Without them, the cells have synthetic viewers:
5 users on the paper's radio, and 30 on a 100 MHz carrier.
"""

import argparse
import itertools
import json
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cells import floor_s
from tests.server import Server, serving
from tilecast.synthetic import rayleigh_frames

Scenario = dict[str, Any]
Call = Callable[[], bytes]

MSGPACK = {"Content-Type": "application/msgpack", "Accept": "application/msgpack"}
CHANNELS = 16
STARTS = 3
# Frames and health checks take turns in runs of this many, so that both meet the same machine.
RUN = 100
PAUSE_S, PAUSED_ROUNDS = 0.05, 4


def synthetic(users: int, radio: dict[str, float], rates_bps: list[float], loss_db: tuple[float, float]) -> Scenario:
    random = np.random.default_rng(0)
    viewers = [
        {
            "id": f"u{k}",
            "quality": 1 + (k + 1) % 5,
            "viewport": {"yaw_deg": random.normal(0, 40), "pitch_deg": random.normal(0, 12)},
            "gain": 10 ** (-random.uniform(*loss_db) / 10),
            "transcode_w": 1e-6,
        }
        for k in range(users)
    ]
    return {"radio": radio, "video": {"columns": 30, "rows": 15, "tile_rates_bps": rates_bps}, "users": viewers}


def small_cell() -> Scenario:
    radio = {"antennas": 4, "subcarriers": 64, "subcarrier_bandwidth_hz": 39e3, "noise_w": 1e-9}
    return synthetic(5, radio, [20e3, 48e3, 72e3, 96e3, 120e3], (0, 0))


def large_cell() -> Scenario:
    radio = {"antennas": 64, "subcarriers": 273, "subcarrier_bandwidth_hz": 360e3, "noise_w": 7e-15}
    return synthetic(30, radio, [40e3, 80e3, 140e3, 220e3, 330e3], (90, 110))


def frame_bodies(scenario: Scenario, **options: object) -> list[bytes]:
    radio, ids = scenario["radio"], [user["id"] for user in scenario["users"]]
    channels = itertools.islice(rayleigh_frames(radio["subcarriers"], len(ids), radio["antennas"]), CHANNELS)
    tensors = ({"shape": h.shape, "dtype": "complex64", "data": h.tobytes()} for h in channels)
    return [msgpack.packb({"csi": tensor, "users": ids, **options}) for tensor in tensors]


class BareClient:
    """One kept connection, with next to no work of its own: what a scheduler written in C would see."""

    def __init__(self, server: Server) -> None:
        self._socket = socket.create_connection(("127.0.0.1", server.port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def caller(self, method: str, path: str, bodies: list[bytes]) -> Call:
        headers = "".join(f"{name}: {value}\r\n" for name, value in MSGPACK.items())
        head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: %d\r\n\r\n".encode()
        requests = itertools.cycle([head % len(body) + body for body in bodies])
        return lambda: self._call(next(requests))

    def close(self) -> None:
        self._socket.close()

    def _call(self, request: bytes) -> bytes:
        self._socket.sendall(request)
        head, _, body = self._socket.recv(2**16).partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 20"), head + body
        length = int(head.partition(b"content-length: ")[2].partition(b"\r\n")[0])
        return body + self._socket.recv(length - len(body), socket.MSG_WAITALL) if len(body) < length else body


class HttpxClient:
    def __init__(self, server: Server) -> None:
        self._client = server.client(headers=MSGPACK)

    def caller(self, method: str, path: str, bodies: list[bytes]) -> Call:
        turns = itertools.cycle(bodies)
        return lambda: self._client.request(method, path, content=next(turns)).raise_for_status().content

    def close(self) -> None:
        self._client.close()


def timed_ms(call: Call, count: int) -> tuple[list[float], list[bytes]]:
    times, answers = [], []
    for _ in range(count):
        started = time.perf_counter()
        answers.append(call())
        times.append(1e3 * (time.perf_counter() - started))
    return times, answers


def round_trips(server: Server, cell: str, bodies: list[bytes], count: int) -> None:
    for name, kind in (("bare socket", BareClient), ("httpx", HttpxClient)):
        with closing(kind(server)) as client:
            frame = client.caller("POST", f"/v1/cells/{cell}/frames", bodies)
            live = client.caller("GET", "/health/live", [b""])
            timed_ms(frame, CHANNELS)
            trips, solves, lives = [], [], []
            for _ in range(max(1, count // RUN)):
                times, answers = timed_ms(frame, RUN)
                trips += times
                solves += [msgpack.unpackb(answer)["solve_ms"] for answer in answers]
                lives += timed_ms(live, RUN)[0]
        p50, p99 = np.percentile(trips, [50, 99])
        added = np.median(np.subtract(trips, solves)) / np.median(lives)
        print(
            f"{cell:6}{name:13}{p50:8.3f}{p99:8.3f}{np.median(solves):10.3f}{np.median(lives):9.3f}"
            f"{p99 / p50:9.2f}{added:22.2f}"
        )


def after_pauses(server: Server, cell: str, bodies: list[bytes]) -> None:
    """Print `solve_ms` in floors when frames come PAUSE_S apart, and so meet cold caches. The floor is timed warm."""
    with closing(BareClient(server)) as client:
        frame, rows = client.caller("POST", f"/v1/cells/{cell}/frames", bodies), []
        for body in bodies * PAUSED_ROUNDS:
            time.sleep(PAUSE_S)
            solve_ms, tensor = msgpack.unpackb(frame())["solve_ms"], msgpack.unpackb(body)["csi"]
            floor_ms = 1e3 * floor_s(np.frombuffer(tensor["data"], np.complex64).reshape(tensor["shape"]))
            rows.append((solve_ms, solve_ms / floor_ms))
    solve_ms, floors = np.median(rows, axis=0)
    print(f"{cell:6}{solve_ms:10.3f}{floors:8.1f}")


@contextmanager
def repeating(call: Call) -> Iterator[None]:
    """Keep the server at some work until the block ends."""
    call()
    stop = threading.Event()

    def repeat() -> None:
        while not stop.is_set():
            call()

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
    done.result()


def beside_slow_work(server: Server, small: Scenario, large: Scenario, count: int) -> None:
    with closing(BareClient(server)) as client, closing(BareClient(server)) as other:
        frame = client.caller("POST", "/v1/cells/small/frames", frame_bodies(small))
        live = client.caller("GET", "/health/live", [b""])
        loads = {
            "planning the large cell": other.caller("PUT", "/v1/cells/large", [msgpack.packb(large)]),
            "frame method dc": other.caller("POST", "/v1/cells/small/frames", frame_bodies(small, method="dc")),
        }
        for name, load in loads.items():
            idle = statistics.median(timed_ms(frame, count)[0])
            with repeating(load):
                busy, lives = timed_ms(frame, count)[0], timed_ms(live, count)[0]
            p50, p99 = np.percentile(busy, [50, 99])
            print(f"{name:25}{p50 / idle:10.2f}{p99 / idle:10.2f}{max(lives):18.1f}")


def start_up() -> None:
    imports, starts = [], []
    for _ in range(STARTS):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", "import numba, fastapi, scipy.optimize"], check=True)
        imports.append(time.perf_counter() - started)
        started = time.perf_counter()
        with serving():
            starts.append(time.perf_counter() - started)
    ready_s, import_s = statistics.median(starts), statistics.median(imports)
    print(f"ready in {ready_s:.2f} s: {ready_s / import_s:.2f} × importing numba, fastapi and scipy.optimize")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=3000, help="frames of the small cell for each figure")
    parser.add_argument("--small", type=Path, help="the cell whose frames are timed")
    parser.add_argument("--large", type=Path, help="the cell that is planned meanwhile")
    arguments = parser.parse_args(argv)
    small = json.loads(arguments.small.read_text())["scenario"] if arguments.small else small_cell()
    large = json.loads(arguments.large.read_text())["scenario"] if arguments.large else large_cell()

    with serving() as server, server.client() as client:
        print("Frames over HTTP, in MessagePack on a kept connection (ms)")
        print(f"{'cell':6}{'client':13}{'p50':>8}{'p99':>8}{'solve_ms':>10}{'live':>9}  p99/p50  (trip − solve)/live")
        for cell, scenario, count in (("small", small, arguments.frames), ("large", large, arguments.frames // 30)):
            client.put(f"/v1/cells/{cell}", json=scenario).raise_for_status()
            round_trips(server, cell, frame_bodies(scenario), count)
        print(f"\nFrames {1e3 * PAUSE_S:g} ms apart\n{'cell':6}{'solve_ms':>10}{'/floor':>8}")
        with threadpool_limits(1):
            for cell, scenario in (("small", small), ("large", large)):
                after_pauses(server, cell, frame_bodies(scenario))
        print(f"\n{'Small frames beside':25}{'p50/idle':>10}{'p99/idle':>10}{'slowest live, ms':>18}")
        beside_slow_work(server, small, large, arguments.frames)
    print()
    start_up()


if __name__ == "__main__":
    main()
