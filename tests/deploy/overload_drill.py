"""Frames sent on a fixed clock, at a multiple of what the server can serve, with every answer checked."""

import asyncio
import statistics
import time
from dataclasses import dataclass

import httpx
import uvloop

from tests.deploy.programs import PATIENCE_S
from tests.deploy.workload import assert_told_to_retry, connect, packed_frame, scenario, served_schedule

# A small body that is long to solve, so that a sender on the server's own machine can outrun it tenfold.
CROWDED_CELL = scenario(users=30, subcarriers=51, antennas=4)

IDLE_FRAMES = 21
# Enough to keep every frame thread busy while the capacity is measured.
SATURATING_CALLERS = 16
# Past this many open calls the sender waits, and the factor that it reports falls.
MAX_CALLERS = 900
MAX_REQUESTS = 100_000


@dataclass(frozen=True)
class Overload:
    idle_s: float
    factor: float  # The rate offered over the rate that the server can serve.
    served_s: list
    refused_s: list


class _Caller(asyncio.Protocol):
    """A bare connection: a full client would spend more time on a request than the server needs to refuse it."""

    def __init__(self, idle):
        self.idle, self.received, self.answer = idle, b"", None

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.received += data
        head, ended, content = self.received.partition(b"\r\n\r\n")
        if ended and len(content) == int(head.lower().partition(b"content-length:")[2].partition(b"\r")[0]):
            self.received = b""
            self.answer.set_result((head, content))
            if b"connection: close" not in head.lower():
                self.idle.append(self)

    def connection_lost(self, error):
        if self.answer is not None and not self.answer.done():
            self.answer.set_exception(error or ConnectionError("the server closed a connection with no answer"))


class _Sender:
    def __init__(self, port, body):
        self.port, self.idle, self.turns = port, [], asyncio.Semaphore(MAX_CALLERS)
        head = (
            "POST /v1/cells/load/frames HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/msgpack\r\n"
            f"Accept: application/msgpack\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        self.request = head.encode() + body

    async def call(self):
        """Return the seconds that a frame took, connecting included, and the answer's head and content."""
        began, loop = time.perf_counter(), asyncio.get_running_loop()
        if self.idle:
            caller = self.idle.pop()
        else:
            _, caller = await loop.create_connection(lambda: _Caller(self.idle), "127.0.0.1", self.port)
        caller.answer = loop.create_future()
        caller.transport.write(self.request)
        head, content = await caller.answer
        return time.perf_counter() - began, head, content

    async def capacity_per_s(self, seconds):
        began, served = time.perf_counter(), []

        async def keep_calling():
            while time.perf_counter() < began + seconds:
                served.append((await self.call())[1].split()[1] == b"200")

        await asyncio.gather(*(keep_calling() for _ in range(SATURATING_CALLERS)))
        return sum(served) / (time.perf_counter() - began)

    async def overload(self, factor, seconds):
        idle_s = statistics.median([(await self.call())[0] for _ in range(IDLE_FRAMES)])
        capacity_per_s = await self.capacity_per_s(seconds / 5)
        rate_per_s, began, calls = factor * capacity_per_s, time.perf_counter(), []
        while len(calls) < MAX_REQUESTS and (now_s := time.perf_counter() - began) < seconds:
            if len(calls) > now_s * rate_per_s:
                await asyncio.sleep(0.001)
            else:
                await self.turns.acquire()
                calls.append(asyncio.create_task(self.call()))
                calls[-1].add_done_callback(lambda _: self.turns.release())
        offered_per_s = len(calls) / (time.perf_counter() - began)
        answers = await asyncio.gather(*calls)
        for caller in self.idle:
            caller.transport.close()
        return Overload(idle_s, offered_per_s / capacity_per_s, [], []), answers


def overload(server, cell, factor, seconds):
    """Measure how many of this cell's frames the server can serve, then send `factor` times as many."""
    with connect(server.url) as client:
        assert client.put("/v1/cells/load", json=cell).is_success
    sending = _Sender(server.port, packed_frame(cell)).overload(factor, seconds)
    result, answers = uvloop.run(asyncio.wait_for(sending, seconds + PATIENCE_S))
    for took_s, head, content in answers:
        status, *lines = head.decode().split("\r\n")
        answer = httpx.Response(
            int(status.split()[1]), headers=[line.split(": ", 1) for line in lines], content=content
        )
        check, times = (
            (served_schedule, result.served_s) if answer.is_success else (assert_told_to_retry, result.refused_s)
        )
        check(answer)
        times.append(took_s)
    return result
