"""The policy, on a simulated clock."""

import heapq
import itertools
from collections import defaultdict

import pytest

from service.work import thread_pool
from service.work.thread_pool import FairQueue

RETRY_S = 0.1


def simulate(queue, callers, seconds=30):
    """callers: (cell, seconds a frame takes), each in a loop. Return each cell's waits, and its refusals' times."""
    waits, refusals, order = defaultdict(list), defaultdict(list), itertools.count()
    events = [(0.0, next(order), caller, None) for caller in callers]
    while (event := heapq.heappop(events))[0] < seconds:
        now, _, caller, ended = event
        if ended is not None:
            queue.finish(ended, now)
            heapq.heappush(events, (now + 1e-4, next(order), caller, None))
        else:
            item = caller, now, next(order)
            if refused := queue.add(caller[0], item) if queue.has_room(caller[0], now) else item:
                refusals[refused[0][0]].append(now)
                heapq.heappush(events, (now + RETRY_S, next(order), refused[0], None))
        for item in queue.start(now):
            (cell, cost_s), asked_at, _ = item
            waits[cell].append(now - asked_at)
            heapq.heappush(events, (now + cost_s, next(order), item[0], item))
    return waits, refusals


@pytest.mark.parametrize("heavy", [["h"] * 2, ["h"] * 50, ["h1", "h2", "h3", "h4", "h5"]], ids=["2", "50", "5 cells"])
def test_a_light_cell_never_waits_for_heavy_ones(heavy):
    callers = [(cell, 1.5) for cell in heavy] + [("light", 0.02)]
    waits, refusals = simulate(FairQueue(2, 32, 2.0, spare=True), callers)
    assert (max(waits["light"]), refusals["light"]) == (0, [])
    assert min(len(waits[cell]) for cell in heavy) >= 10


def test_cells_get_equal_time_however_many_callers_they_have_and_whatever_a_frame_costs():
    waits, _ = simulate(FairQueue(1, 32), [("many", 0.2)] * 20 + [("few", 0.01)] * 2)
    assert 0.2 * len(waits["many"]) == pytest.approx(0.01 * len(waits["few"]), rel=0.1)


def test_a_frame_that_would_wait_too_long_has_no_room():
    queue = FairQueue(1, 32, 2.0)
    for item, started_at in enumerate((0.0, 3.0)):
        queue.add("heavy", item)
        assert list(queue.start(started_at)) == [item]
        if item == 0:
            queue.finish(item, 3.0)
    assert [queue.has_room("heavy", now) for now in (3.1, 4.5)] == [False, True]


def test_a_full_queue_drops_from_the_cell_that_fills_it():
    queue = FairQueue(1, 3)
    for item in range(4):
        queue.add("greedy", item)
        list(queue.start(0))
    assert (queue.has_room("greedy", 0), queue.has_room("other", 0)) == (False, True)
    assert (queue.add("other", 9), len(queue), queue.has_room("other", 0)) == (3, 4, False)


def test_only_so_many_idle_cells_are_remembered(monkeypatch):
    monkeypatch.setattr(thread_pool, "_MAX_IDLE_FLOWS", 10)
    queue = FairQueue(1, 3)
    for item in range(2):
        queue.add("busy", item)
        list(queue.start(0))
    assert all(queue.has_room(f"cell-{number}", 0) for number in range(100))
    queue.finish(0, 1)
    assert (list(queue.start(1)), len(queue._flows)) == ([1], 12)
