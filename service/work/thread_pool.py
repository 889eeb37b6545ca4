"""A bounded queue with its threads: the only way in which work leaves the event loop.

Waiting work is served by start-time fair queueing (Goyal, Vin and Cheng, 1996): each cell is a flow, and is charged
the time that its work takes. A full queue drops from its longest flow. Running work cannot be interrupted, so a flow
that has nothing running may also take a spare thread, and the operating system then shares the cores.
"""

import asyncio
import contextlib
import functools
import math
import queue
import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from service.errors import ApiError, CallerGone
from service.work.job import Caller

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work is let in only if its expected wait is this share of the longest, so that a late refusal stays rare.
_EXPECTED_SHARE = 0.5
# Work that takes longer than this is heavy. Heavy flows get only the first half of the spare threads.
_LIGHT_S = 0.25
# What a new flow's work is taken to cost, and the weight of each measurement in the running mean.
_FIRST_COST_S = 0.001
_NEWEST_WEIGHT = 0.5
# Idle flows whose cost is remembered. Callers choose the names, so their number needs a bound.
_MAX_IDLE_FLOWS = 4096


@dataclass(slots=True, eq=False)
class Flow(Generic[Item]):
    """One cell's work. finish_tag: the virtual time up to which it has been served."""

    name: str
    waiting: deque[Item] = field(default_factory=deque)
    running: int = 0
    cost_s: float | None = None
    finish_tag: float = 0.0


class FairQueue(Generic[Item]):
    """Who runs next. This is the policy alone: it has no threads, no lock and no clock.

    threads: items that run at once. With `spare`, up to twice as many more do, one for each flow that has none.
    waiting: items that may wait. longest_wait_s: an item that is expected to wait longer has no room.
    """

    def __init__(self, threads: int, waiting: int, longest_wait_s: float = math.inf, spare: bool = False) -> None:
        self._threads = threads
        self._room = waiting
        self._longest_wait_s = longest_wait_s
        self._spare = spare
        self._flows: OrderedDict[str, Flow[Item]] = OrderedDict()
        self._backlogged: list[Flow[Item]] = []
        self._running: dict[Item, tuple[Flow[Item], float]] = {}
        self._waiting = 0
        self._virtual_time = 0.0

    @property
    def running(self) -> int:
        return len(self._running)

    def __len__(self) -> int:
        return self._waiting + len(self._running)

    def has_room(self, name: str, now: float) -> bool:
        flow = self._flow(name)
        if self._may_start(flow):
            return True
        if self._expected_wait_s(flow, now) > self._longest_wait_s:
            return False
        return self._waiting < self._room or any(len(each.waiting) > len(flow.waiting) + 1 for each in self._backlogged)

    def add(self, name: str, item: Item) -> Item | None:
        """Put in an item for which there is room. Return the item of another flow that had to make way, if any."""
        flow, dropped = self._flow(name), None
        if self._waiting >= self._room and not self._may_start(flow):
            longest = max(self._backlogged, key=lambda each: len(each.waiting))
            self.remove(longest.name, dropped := longest.waiting[-1])
        if not flow.waiting:
            self._backlogged.append(flow)
        flow.waiting.append(item)
        self._waiting += 1
        return dropped

    def remove(self, name: str, item: Item) -> bool:
        """Take an item out, and say whether it was still waiting."""
        if (flow := self._flows.get(name)) is None or item not in flow.waiting:
            return False
        flow.waiting.remove(item)
        self._waiting -= 1
        if not flow.waiting:
            self._backlogged.remove(flow)
        return True

    def start(self, now: float) -> Iterator[Item]:
        """Yield the items that may run now. Call it after each `add` and each `finish`."""
        while ready := [flow for flow in self._backlogged if self._may_start(flow)]:
            flow = min(ready, key=self._start_tag)
            item = flow.waiting[0]
            self.remove(flow.name, item)
            self._virtual_time = self._start_tag(flow)
            flow.finish_tag = self._virtual_time + (flow.cost_s or _FIRST_COST_S)
            flow.running += 1
            self._running[item] = flow, now
            yield item

    def finish(self, item: Item, now: float) -> None:
        flow, started_at = self._running.pop(item)
        flow.running -= 1
        took_s = now - started_at
        flow.cost_s = took_s if flow.cost_s is None else flow.cost_s + _NEWEST_WEIGHT * (took_s - flow.cost_s)

    def _start_tag(self, flow: Flow[Item]) -> float:
        return max(flow.finish_tag, self._virtual_time)

    def _may_start(self, flow: Flow[Item]) -> bool:
        if flow.running or not self._spare:
            return len(self._running) < self._threads
        return len(self._running) < self._threads * (3 if (flow.cost_s or 0.0) <= _LIGHT_S else 2)

    def _expected_wait_s(self, flow: Flow[Item], now: float) -> float:
        """Until any item ends, and then the flow's own backlog, on the threads that it has now."""
        first_end = min(started_at + (each.cost_s or 0.0) for each, started_at in self._running.values())
        return max(first_end - now, 0.0) + len(flow.waiting) * (flow.cost_s or 0.0) / max(flow.running, 1)

    def _flow(self, name: str) -> Flow[Item]:
        if (flow := self._flows.get(name)) is not None:
            self._flows.move_to_end(name)
            return flow
        if len(self._flows) >= _MAX_IDLE_FLOWS + len(self):
            del self._flows[next(each.name for each in self._flows.values() if not (each.running or each.waiting))]
        flow = self._flows[name] = Flow(name)
        return flow


@dataclass(slots=True, eq=False)
class _Task:
    """The function is let go as it starts, since it holds the request's tensors."""

    function: Callable[[], Any] | None
    cell: str
    future: asyncio.Future[Any]
    queued_at: float
    timer: asyncio.TimerHandle | None = None


class ThreadPool:
    """Runs functions on `threads` threads, with up to `waiting` more in line. Call it from the event loop only.

    longest_wait_s: a function is refused at once if its wait is expected to come near this, and else when it does.
    spare: whether a cell that has nothing running may take a further thread. See `FairQueue`.

    A ThreadPoolExecutor has no bound, adds a second future to each hand-over, and holds up the program's exit.
    """

    def __init__(
        self, name: str, threads: int, waiting: int, longest_wait_s: float = math.inf, spare: bool = False
    ) -> None:
        self.name = name
        self._longest_wait_s = longest_wait_s
        self._queue: FairQueue[_Task] = FairQueue(threads, waiting, _EXPECTED_SHARE * longest_wait_s, spare)
        self._lock = threading.Lock()
        self._starting: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._threads = 0

    @property
    def depth(self) -> int:
        """The functions that wait or run."""
        return len(self._queue)

    def check_room(self, cell: str = "") -> None:
        with self._lock:
            if not self._queue.has_room(cell, time.perf_counter()):
                raise self._busy()

    def submit(
        self, function: Callable[[], Result], caller: Caller | None = None, cell: str = ""
    ) -> asyncio.Future[tuple[Result, float]]:
        """Return the future of (the function's result, the seconds that it waited), or raise if there is no room.

        caller: if it leaves while the function waits, the place in line is free again at once.
        cell: whose share of the threads the function uses.
        """
        loop, now = asyncio.get_running_loop(), time.perf_counter()
        task = _Task(function, cell, loop.create_future(), now)
        with self._lock:
            if not self._queue.has_room(cell, now):
                raise self._busy()
            dropped = self._queue.add(cell, task)
            waits = task not in self._start_what_may(now)
        if dropped is not None:
            _settle(dropped, self._busy())
        if waits and caller is not None:
            caller.on_leave = functools.partial(self._withdraw, task, CallerGone)
        if waits and self._longest_wait_s < math.inf:
            task.timer = loop.call_later(self._longest_wait_s, self._withdraw, task, self._busy)
        return task.future

    async def run(self, function: Callable[[], Result]) -> Result:
        return (await self.submit(function))[0]

    def _start_what_may(self, now: float) -> list[_Task]:
        """Call it with the lock held."""
        tasks = list(self._queue.start(now))
        for task in tasks:
            self._starting.put(task)
        while self._threads < self._queue.running:
            threading.Thread(target=self._work, name=f"{self.name}-{self._threads}", daemon=True).start()
            self._threads += 1
        return tasks

    def _withdraw(self, task: _Task, error: Callable[[], Exception]) -> None:
        with self._lock:
            was_waiting = self._queue.remove(task.cell, task)
        if was_waiting:
            _settle(task, error())

    def _work(self) -> None:
        while True:
            self._perform(self._starting.get())

    def _perform(self, task: _Task) -> None:
        function, task.function = task.function, None
        assert function is not None
        waited_s = time.perf_counter() - task.queued_at
        outcome: object
        try:
            outcome = self._busy() if waited_s > self._longest_wait_s else (function(), waited_s)
        except ApiError as error:
            # A traceback would keep the request's tensors alive until the next full garbage collection.
            outcome = ApiError(*error.args)
        except CallerGone:
            outcome = CallerGone()
        except Exception as error:
            outcome = error
        with self._lock:
            self._queue.finish(task, now := time.perf_counter())
            self._start_what_may(now)
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            task.future.get_loop().call_soon_threadsafe(_settle, task, outcome)

    def _busy(self) -> ApiError:
        return ApiError("busy", f"the `{self.name}` queue is full, or its wait is too long: try again")


def _settle(task: _Task, outcome: object) -> None:
    task.function = None
    if task.timer is not None:
        task.timer.cancel()
        task.timer = None
    if task.future.cancelled():
        return
    if isinstance(outcome, Exception):
        task.future.set_exception(outcome)
    else:
        task.future.set_result(outcome)
