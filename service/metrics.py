"""Prometheus metrics. Every label takes its values from a fixed list: no cell, user or path is ever one."""

import functools

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from schemas.base import Wire
from service.work.thread_pool import ThreadPool

# From a tenth of a millisecond to two minutes.
_SECONDS = (*(float(f"{step}e{power}") for power in range(-4, 2) for step in (1, 2.5, 5)), 120.0)
_GAPS = (0.0001, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0)
_SHARES = tuple(tenths / 10 for tenths in range(11))
_WATTS = (*(float(f"{step}e{power}") for power in range(1, 4) for step in (1, 1.5, 2, 3, 5, 7)), 1e4)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="tilecast", registry=registry)

        def histogram(name: str, meaning: str, *labels: str, buckets: tuple[float, ...] = _SECONDS) -> Histogram:
            return Histogram(name, meaning, labels, namespace="tilecast", registry=registry, buckets=buckets)

        # Looking a series up by its labels takes longer than updating it, so each is kept.
        kept = functools.cache
        self._requests = kept(counter("requests", "Answers, by operation and status.", "operation", "status").labels)
        self._request_s = kept(histogram("request_seconds", "From the request to its answer.", "operation").labels)
        self._queue_s = kept(histogram("queue_seconds", "Wait for a thread or a worker.", "step", "method").labels)
        self._solve_s = kept(histogram("solve_seconds", "The answer's solve_ms.", "step", "method").labels)
        self._gap = kept(histogram("gap", "Schedules' proven gap.", "method", buckets=_GAPS).labels)
        self._of_schedules = {
            "occupancy": histogram("occupancy", "NR schedules' share of the carrier.", "method", buckets=_SHARES),
            "consumed_w": histogram("consumed_watts", "NR schedules' consumed power.", "method", buckets=_WATTS),
        }
        self._degraded = {
            "frame": counter("degraded_frames", "Schedules with status degraded.", "method"),
            "plan": counter("degraded_plans", "Plans with status degraded.", "method"),
        }
        self._timed_out = counter("timed_out", "Answers that a time limit cut short.", "step", "method")
        self._refusals = kept(counter("refusals", "Errors, by the last part of their type.", "reason").labels)
        self.workers_lost = counter("workers_lost", "Worker processes that died or were killed.")
        self._depth = Gauge("tilecast_queue_depth", "Requests waiting or running.", ["queue"], registry=registry)

        # A series that appears only with its first event hides that event from rate().
        for degraded in self._degraded.values():
            degraded.labels("fast")
        for reason in ("busy", "store-unavailable", "internal"):
            self._refusals(reason)

    def watch(self, lane: ThreadPool) -> None:
        """Report a thread pool's depth."""
        self._depth.labels(lane.name).set_function(lambda: lane.depth)

    def answered(self, operation: str, status: int, seconds: float) -> None:
        self._requests(operation, status).inc()
        self._request_s(operation).observe(seconds)

    def refused(self, kind: str) -> None:
        self._refusals(kind).inc()

    def solved(self, step: str, answer: Wire, waited_s: float) -> None:
        """Count a schedule (step `frame`) or a plan (step `plan`)."""
        method = answer["method"]
        self._queue_s(step, method).observe(waited_s)
        self._solve_s(step, method).observe(answer["solve_ms"] / 1e3)
        if step == "frame":
            self._gap(method).observe(max(answer["gap"], 0.0))
            for field, histogram in self._of_schedules.items():
                if (value := answer.get(field)) is not None:
                    histogram.labels(method).observe(value)
        if answer["status"] != "ok":
            self._degraded[step].labels(method).inc()
        if answer["timed_out"]:
            self._timed_out.labels(step, method).inc()

    def text(self) -> bytes:
        return generate_latest(self._registry)
