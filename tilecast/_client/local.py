"""The engine without a server: in this process, or in a child behind a pair of pipes."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from typing import Any

from tilecast._client.errors import TilecastError
from tilecast._client.session import Session
from tilecast._client.wire import Wire
from tilecast._packages import ROOT, engine_is_shadowed

START = "import sys; sys.path.insert(0, sys.argv[1]); from tilecast._client.local import answer_calls; answer_calls()"


class Local(Session):
    """`Client`'s methods, checks and errors with no server. Cells live in memory, until `close`.

    The engine's packages have common names. In a program with a `schemas`, `service` or `solvers` of its own, the
    engine runs in a child process, so that neither sees the other's.
    """

    def __init__(self) -> None:
        super().__init__(ChildEngine() if engine_is_shadowed() else InProcessEngine())


class InProcessEngine:
    def __init__(self) -> None:
        from service.errors import ApiError
        from service.local import LocalService
        from service.settings import BadSetting

        try:
            self._service: LocalService | None = LocalService()
        except BadSetting as error:
            raise TilecastError({"detail": str(error)}) from None
        self._refusal = ApiError

    def call(self, operation: str, *arguments: Any) -> Wire:
        if self._service is None:
            raise RuntimeError("this Local is closed")
        try:
            return getattr(self._service, operation)(*arguments) or {}
        except self._refusal as error:
            raise TilecastError(error.problem) from None

    def close(self) -> None:
        if self._service is not None:
            self._service.close()
        self._service = None


class ChildEngine:
    def __init__(self) -> None:
        # -P keeps the working folder, with the modules that shadow ours, off the child's path.
        command = [sys.executable, "-P", "-c", START, str(ROOT)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._turn = threading.Lock()
        self._stop = weakref.finalize(self, _stop, self._process)
        self._calls = 0

    def call(self, operation: str, *arguments: Any) -> Wire:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        with self._turn:
            if not self._stop.alive:
                raise RuntimeError("this Local is closed")
            self._calls += 1
            try:
                pickle.dump((self._calls, operation, arguments), requests)
                requests.flush()
                # A call that Ctrl-C abandoned is still answered, and its answer must not pass for this one's.
                while (reply := pickle.load(answers))[0] != self._calls:
                    pass
            except (EOFError, OSError, pickle.UnpicklingError) as error:
                raise TilecastError({"detail": "the engine's process has ended; make a new Local()"}) from error
        if isinstance(reply[1], TilecastError):
            raise reply[1]
        return dict(reply[1])

    def close(self) -> None:
        self._stop()


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with contextlib.suppress(OSError), process:
        pass


def answer_calls() -> None:
    """Run in the child: answer each call from standard input on standard output, until the parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a solver prints goes to standard error, not among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    engine = InProcessEngine()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            number, operation, arguments = pickle.load(sys.stdin.buffer)
            try:
                pickle.dump((number, engine.call(operation, *arguments)), answers)
            except TilecastError as error:
                pickle.dump((number, error), answers)
            answers.flush()
