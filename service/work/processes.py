"""A set of worker processes: a job that overruns is killed, and a worker that ends is replaced.

Messages are pickles on a worker's standard input and output. It sends READY once it is warm. To each job it sends
STARTED, then the answer or an exception. None from the parent tells the job under way to stop.
"""

import contextlib
import copy
import gc
import logging
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, cast

from schemas.base import Wire
from service.errors import ApiError, CallerGone
from service.work.job import Caller, Job

_log = logging.getLogger(__name__)

# Not multiprocessing, which would run the program's main module again, and import from the working folder (see -P).
_START = "import sys; sys.path.insert(0, sys.argv[1]); from service.work.processes import work; work(int(sys.argv[2]))"
_ROOT = Path(__file__).resolve().parents[2]
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

READY = "ready"
STARTED = "started"

# Frames come first for the processor, but plans still move when frames fill it.
_NICENESS = 5
_POLL_S = 0.02
# For a job to arrive and import its method.
_LOAD_S = 60.0
# Past its time limit a job may finish the answer that it has. Our own solvers watch the clock, so they get longer.
_GRACE_S = 15.0
_KILLABLE_GRACE_S = 2.0
# A job whose caller has gone gets this long to stop by itself, which spares starting a new worker.
_ABANDONED_GRACE_S = 0.5


class _Overdue(Exception):
    """The job ran past its time limit, and its process was killed."""


class _Lost(Exception):
    """The process ended by itself. started: it had begun the job."""

    def __init__(self, started: bool) -> None:
        self.started = started


class _Child:
    """Starts the process. A thread of its own calls `on_ready` when it is warm, and `on_exit` with its exit status."""

    def __init__(
        self, memory_bytes: int, on_ready: Callable[["_Child"], None], on_exit: Callable[["_Child", int], None]
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-c", _START, str(_ROOT), str(memory_bytes)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD},
            # Out of reach of a terminal's Ctrl-C, which native solvers would catch.
            process_group=None if sys.platform == "win32" else 0,
        )
        self.came_up = False
        self._ended = threading.Event()
        self._messages: queue.SimpleQueue[object] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(on_ready, on_exit), name="worker-listener", daemon=True).start()

    def run(self, job: Job, caller: Caller) -> object:
        """Return the worker's last message for this job. If this raises, the process has ended."""
        try:
            self._send(job)
            return self._wait(job, caller)
        except BaseException:  # Whatever it is doing, its next message would pass for another job's answer.
            self.kill()
            raise

    def kill(self) -> None:
        self._process.kill()
        self._ended.wait()

    def _wait(self, job: Job, caller: Caller) -> object:
        started, kill_at, abandoned_at = False, time.monotonic() + _LOAD_S, None
        while (now := time.monotonic()) < kill_at:
            if caller.gone and abandoned_at is None:
                self._send(None)
                abandoned_at = now
            if started and abandoned_at is not None and now > abandoned_at + _ABANDONED_GRACE_S:
                raise CallerGone
            try:
                message = self._messages.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if message is None:
                break
            if message != STARTED:
                return message
            grace_s = math.inf if job.always_answers else _KILLABLE_GRACE_S if job.killable else _GRACE_S
            started, kill_at = True, time.monotonic() + job.time_limit_ms / 1e3 + grace_s
            if abandoned_at is not None:
                abandoned_at = time.monotonic()
        raise _Overdue if started and now >= kill_at else _Lost(started)

    def _send(self, message: Job | None) -> None:
        # If it has died, the listener says so.
        with contextlib.suppress(OSError, ValueError):
            _write(cast(BinaryIO, self._process.stdin), message)

    def _listen(self, on_ready: Callable[["_Child"], None], on_exit: Callable[["_Child", int], None]) -> None:
        answers = cast(BinaryIO, self._process.stdout)
        try:
            with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
                pickle.load(answers)
                self.came_up = True
                on_ready(self)
                while True:
                    self._messages.put(pickle.load(answers))
        finally:
            self._process.kill()
            with contextlib.suppress(OSError), self._process:
                pass
            on_exit(self, self._process.wait())
            self._messages.put(None)
            self._ended.set()


class Processes:
    """Keeps as many workers as there have been jobs at once, so the threads that call `run` bound their number."""

    def __init__(self, memory_bytes: int, on_loss: Callable[[], None] = lambda: None) -> None:
        self._memory_bytes = memory_bytes
        self._on_loss = on_loss
        self._changed = threading.Condition()
        self._all: set[_Child] = set()
        self._idle: list[_Child] = []
        self._jobs = 0
        self._failed_starts = 0
        self._closed = False

    def start_one(self) -> None:
        """Start a worker ahead of need."""
        with self._changed:
            self._start()

    def wait_for_one(self) -> None:
        """Return when a worker is warm. Raise ApiError if one cannot be started."""
        with self._changed:
            self._wait_for_idle(Caller())

    def run(self, job: Job, caller: Caller) -> Wire:
        try:
            outcome = self._outcome(job, caller)
        except _Overdue:
            if (fallback := job.fallback()) is None:
                raise job.out_of_time() from None
            return self.run(fallback, caller)
        except _Lost:
            raise ApiError("worker-lost", "the worker process ended before it had an answer: try again") from None
        caller.check()
        if isinstance(outcome, Exception):
            # Raising `outcome` itself would tie this frame, and the job's tensors, into a reference cycle.
            raise copy.copy(outcome)
        return cast(Wire, outcome)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            children = list(self._all)
        for child in children:
            child.kill()

    def _outcome(self, job: Job, caller: Caller) -> object:
        try:
            return self._attempt(job, caller)
        except _Lost as lost:
            if lost.started:
                raise
        # The worker was dead before the job reached it.
        return self._attempt(job, caller)

    def _attempt(self, job: Job, caller: Caller) -> object:
        child = None
        try:
            with self._changed:
                self._jobs += 1
                self._wait_for_idle(caller)
                child = self._idle.pop()
            return child.run(job, caller)
        finally:
            with self._changed:
                self._jobs -= 1
                if child is not None:
                    self._rest(child)

    def _wait_for_idle(self, caller: Caller) -> None:
        """A busy worker is often free again long before a new one is warm, so wait for whichever comes first."""
        failed_starts = self._failed_starts
        while True:
            caller.check()
            if self._closed:
                raise ApiError("stopping", "the service is stopping")
            if self._idle:
                return
            if self._failed_starts != failed_starts:
                raise ApiError("worker-lost", "a worker process ended as it started: the server's log says why")
            if len(self._all) < max(self._jobs, 1):
                self._start()
            self._changed.wait(_POLL_S)

    def _start(self) -> None:
        try:
            self._all.add(_Child(self._memory_bytes, self._rest, self._replace))
        except OSError as error:
            raise ApiError("worker-lost", f"a worker process could not be started: {error}") from None

    def _rest(self, child: _Child) -> None:
        with self._changed:
            if child in self._all:
                self._idle.append(child)
                self._changed.notify()

    def _replace(self, child: _Child, exit_status: int) -> None:
        with self._changed:
            self._all.discard(child)
            self._idle = [other for other in self._idle if other is not child]
            if self._closed:
                return
            # One that never came up waits for a job to ask again, or a broken install would start them for ever.
            if child.came_up:
                with contextlib.suppress(ApiError):
                    self._start()
            else:
                self._failed_starts += 1
        self._on_loss()
        _log.warning("a worker process ended, with status %d", exit_status)


def _write(pipe: BinaryIO, message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def work(memory_bytes: int) -> None:
    """Be a worker: this is its process's main function."""
    # A supervisor may signal every process of the service. The parent drains, and then ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Native solvers print their complaints, which belong neither among the answers nor in the log.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # On Windows, loading a native library such as NumPy's can hang while a thread waits on standard input. Jobs load
    # more of them later, so the pipe moves to a descriptor of its own.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    import numpy  # noqa: F401

    from service import warm

    jobs: queue.SimpleQueue[tuple[Job, Caller]] = queue.SimpleQueue()
    threading.Thread(target=_take_jobs, args=(requests, jobs), daemon=True).start()
    warm.warm_up()
    gc.freeze()
    _restrain(memory_bytes)
    with contextlib.suppress(BrokenPipeError):
        _write(answers, READY)
        while True:
            _write(answers, _perform(*jobs.get(), answers))
    os._exit(0)


def _take_jobs(requests: BinaryIO, jobs: "queue.SimpleQueue[tuple[Job, Caller]]") -> None:
    """Pass jobs on, and end the process as soon as the parent has gone, even in the middle of one."""
    caller = Caller()
    try:
        with requests:
            while True:
                if (job := pickle.load(requests)) is None:
                    caller.leave()
                else:
                    caller = Caller()
                    jobs.put((job, caller))
                del job
    finally:
        os._exit(0)


def _perform(job: Job, caller: Caller, answers: BinaryIO) -> object:
    try:
        job.load()
        _write(answers, STARTED)
        return caller.run(job)
    except (ApiError, CallerGone) as error:
        return error
    except MemoryError:
        return job.out_of_memory()
    except Exception:
        return RuntimeError(f"a worker failed:\n{traceback.format_exc()}")


def _restrain(memory_bytes: int) -> None:
    if sys.platform != "win32":
        os.nice(_NICENESS)
    if sys.platform == "linux":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        soft = memory_bytes if hard == resource.RLIM_INFINITY else min(memory_bytes, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))
