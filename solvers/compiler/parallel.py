"""Compile a warm-up's kernels side by side.

The warm-up runs in the calling thread and compiles its kernels in the order of their calls. At the first one that is
not cached, helper processes start on the other cores and work through the warm-up's list from its far end. They meet in
the cache, where each kernel is compiled by whoever claims it first.

Numba learns a kernel's types only when it is called, so the lists under lists/ give each kernel with its types. A line
that is out of date costs a first start some time, and changes no result. `make kernel-lists` writes them.
"""

import contextlib
import gc
import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from solvers.compiler.cache import NotCompiled, Observer, files_of, is_on_disk, observed
from solvers.pinned import PinnedType

_FOLDER = Path(__file__).with_name("lists")
# Each helper takes about 400 MB, and more than these find nothing to do.
MAX_HELPERS = 3
_RETRY_S = 0.2
_ROOT = Path(__file__).resolve().parents[2]


class Signature(NamedTuple):
    dispatcher: Any
    arguments: tuple[Any, ...]


def _lines(name: str) -> list[list[Any]]:
    path = _FOLDER / f"{name}.jsonl"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def read_list(name: str) -> list[Signature]:
    """Return the signatures of a list, less those of kernels that no longer exist."""
    signatures = []
    for function, *arguments in _lines(name):
        with contextlib.suppress(ImportError, AttributeError, AssertionError):
            dispatcher = _named(function)
            if dispatcher.py_func.__code__.co_argcount == len(arguments):
                signatures.append(Signature(dispatcher, tuple(map(_type_of, arguments))))
    return signatures


def write_list(name: str, signatures: Iterable[Signature]) -> None:
    """Replace a list. A kernel that takes a vector register or the like is left out, and compiled with its caller."""
    lines = []
    for dispatcher, arguments in signatures:
        with contextlib.suppress(TypeError):
            lines.append(json.dumps([_name_of(dispatcher.py_func), *map(_text_of, arguments)]) + "\n")
    _FOLDER.mkdir(exist_ok=True)
    (_FOLDER / f"{name}.jsonl").write_text("".join(lines))


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__name__}"


def _named(name: str) -> Any:
    module, attribute = name.split(":")
    return getattr(import_module(module), attribute)


def _text_of(kind: Any) -> Any:
    """Return "int64", "float64 2 C" for an array, a literal's value, or a tuple's class and members as a list."""
    if isinstance(kind, types.IntegerLiteral | types.BooleanLiteral):
        return kind.literal_value
    if isinstance(kind, types.Number | types.Boolean | types.NoneType):
        return "boolean" if kind == types.boolean else str(kind)
    if isinstance(kind, types.Record):
        return _name_of_record(kind)
    if type(kind) is types.Array:
        return f"{_text_of(kind.dtype)} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, PinnedType):
        return {"pinned": _text_of(kind.members)}
    if isinstance(kind, types.BaseTuple):
        return [_name_of(getattr(kind, "instance_class", tuple)), *map(_text_of, kind)]
    raise TypeError(kind)


def _name_of_record(kind: Any) -> str:
    """A record is named after a module's constant that holds its dtype."""
    for module in sorted(name for name in sys.modules if name.startswith("solvers.")):
        for name, value in vars(sys.modules[module]).items():
            if isinstance(value, np.dtype) and value.names and numba.from_dtype(value) == kind:
                return f"{module}:{name}"
    raise TypeError(kind)


def _type_of(text: Any) -> Any:
    if isinstance(text, int):
        return types.literal(text)
    if isinstance(text, dict):
        return PinnedType(_type_of(text["pinned"]))
    if isinstance(text, list):
        return types.BaseTuple.from_types([_type_of(member) for member in text[1:]], _named(text[0]))
    name, *array = text.split()
    scalar = numba.from_dtype(_named(name)) if ":" in name else getattr(types, name)
    return types.Array(scalar, int(array[0]), array[1], readonly="readonly" in array) if array else scalar


@contextlib.contextmanager
def side_by_side(list_name: str) -> Iterator[None]:
    """Let the other cores help with whatever this thread has to compile meanwhile."""
    with contextlib.ExitStack() as stack, observed(_StartsHelpers(list_name, stack)):
        yield


@contextlib.contextmanager
def from_cache_only() -> Iterator[None]:
    """Raise NotCompiled where this thread would have to compile."""
    with observed(_NeverCompiles()):
        yield


def progress(list_name: str) -> tuple[int, int]:
    """Return how many kernels of a list are in the cache, and how many it has.

    It imports nothing: a thread that imports kernels beside the one that is warming them up can deadlock with it.
    """
    listed, compiled = Counter(line[0] for line in _lines(list_name)), 0
    for name, count in listed.items():
        module, function = name.split(":")
        with contextlib.suppress(OSError):
            compiled += min(count, files_of(module, function, _ROOT.joinpath(*module.split(".")).with_suffix(".py")))
    return compiled, listed.total()


@contextlib.contextmanager
def process_calling(module: str, function: str, argument: str) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a function in a process of its own, which ends with this block or with this process."""
    code = (
        "import sys; sys.path.insert(0, sys.argv[1]); from solvers.compiler.parallel import end_with_parent; "
        f"end_with_parent(); from {module} import {function}; {function}(sys.argv[2])"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", code, str(_ROOT), argument],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        # Out of reach of a terminal's Ctrl-C, at which it would print a traceback of its own.
        process_group=None if sys.platform == "win32" else 0,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def end_with_parent() -> None:
    def watch() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def help_with(list_name: str) -> None:
    """Compile a list from its far end, passing over whatever another process is at."""
    waiting = read_list(list_name)[::-1]
    with _rare_collections(), observed(_NeverWaits()):
        while waiting := [signature for signature in waiting if not _attempt(signature)]:
            time.sleep(_RETRY_S)


def _attempt(signature: Signature) -> bool:
    """Return False if it is worth trying again."""
    try:
        # If the line is out of date it may not compile. A true fault shows in the warm-up itself.
        with contextlib.suppress(Exception):
            if not is_on_disk(*signature):
                signature.dispatcher.compile(signature.arguments)
    except NotCompiled:
        return False
    return True


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and Python would look through them all again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _StartsHelpers(Observer):
    def __init__(self, list_name: str, stack: contextlib.ExitStack) -> None:
        self._list_name, self._stack, self._started = list_name, stack, False

    def before(self) -> None:
        if self._started:
            return
        self._started = True
        self._stack.enter_context(_rare_collections())
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        for _ in range(min(cores - 1, MAX_HELPERS)):
            with contextlib.suppress(OSError):
                self._stack.enter_context(process_calling(__name__, "help_with", self._list_name))


class _NeverWaits(Observer):
    waits = False


class _NeverCompiles(Observer):
    def before(self) -> None:
        raise NotCompiled
