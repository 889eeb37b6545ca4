import contextlib
import gc
import os
import signal
import weakref
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from service.errors import ApiError, CallerGone
from service.work import processes as module
from service.work.job import Caller
from service.work.processes import Processes
from tests.deploy.programs import wait_until
from tests.service.work.jobs import Act

# The real worker, but for the kernels, which take seconds to load and which these jobs do not use.
COLD = "from service import warm; warm.warm_up = lambda: None; from service.work.processes import work"


@pytest.fixture
def processes(monkeypatch):
    monkeypatch.setattr(module, "_START", module._START.replace("from service.work.processes import work", COLD))
    monkeypatch.setattr(module, "_KILLABLE_GRACE_S", 0.1)
    with contextlib.closing(Processes(2**30)) as started:
        yield started


def pid(processes, act="answer"):
    return processes.run(Act(act), Caller())["pid"]


def abandon(processes, act, mark):
    caller = Caller()
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(processes.run, Act(act, mark=mark), caller)
        wait_until(mark.exists, "the job has begun")
        caller.leave()
        with pytest.raises(CallerGone):
            running.result()


def test_a_worker_outlasts_refusals_faults_and_printing(processes):
    first = pid(processes, "print")
    with pytest.raises(ApiError) as caught:
        pid(processes, "refuse")
    assert caught.value.problem["errors"] == [{"pointer": "/a", "detail": "no"}]
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        pid(processes, "fail")
    assert pid(processes) == first != os.getpid()


def test_a_refused_job_is_freed_without_a_garbage_collection(processes):
    job = Act("refuse")
    watched = weakref.ref(job)
    gc.disable()
    try:
        with contextlib.suppress(ApiError):
            processes.run(job, Caller())
        del job
        assert watched() is None
    finally:
        gc.enable()


@pytest.mark.skipif(not psutil.LINUX, reason="memory is bounded on Linux only")
def test_a_job_that_needs_too_much_memory_is_refused(processes):
    with pytest.raises(ApiError, match="large"):
        pid(processes, "take memory")


def test_a_job_that_ignores_its_time_limit_is_killed_and_its_fallback_answers(processes):
    first = pid(processes)
    with pytest.raises(ApiError) as caught:
        processes.run(Act("hang", time_limit_ms=1), Caller())
    assert caught.value.status == 504
    assert not psutil.pid_exists(first)
    assert processes.run(Act("hang", time_limit_ms=1, instead=Act()), Caller())["pid"] != first


def test_a_job_that_always_answers_is_waited_for(processes):
    assert processes.run(Act("be late", time_limit_ms=1, always_answers=True), Caller())["pid"]


def test_a_worker_that_dies_in_a_job_gives_a_503_and_one_that_dies_idle_costs_no_job(processes):
    with pytest.raises(ApiError) as caught:
        pid(processes, "die")
    assert caught.value.status == 503
    second = pid(processes)
    os.kill(second, signal.SIGKILL)
    assert pid(processes) != second


def test_a_job_whose_caller_has_gone_is_stopped_and_killed_only_if_it_must_be(processes, tmp_path, monkeypatch):
    first = pid(processes)
    with monkeypatch.context() as patient:
        patient.setattr(module, "_ABANDONED_GRACE_S", 60)
        abandon(processes, "watch the clock", tmp_path / "one")
    assert pid(processes) == first
    abandon(processes, "hang", tmp_path / "two")
    assert not psutil.pid_exists(first)


def test_closing_ends_the_workers(processes):
    first = pid(processes)
    processes.close()
    assert not psutil.pid_exists(first)
    with pytest.raises(ApiError, match="stopping"):
        pid(processes)


def test_a_worker_that_cannot_start_gives_a_503_and_no_hang(processes, monkeypatch):
    monkeypatch.setattr(module, "_START", "raise SystemExit(1)")
    with pytest.raises(ApiError, match="as it started"):
        pid(processes)
