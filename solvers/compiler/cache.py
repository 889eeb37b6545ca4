"""A cache of compiled kernels that several processes can fill at once.

Each file is named after all that went into it: the sources, the argument types, the processor and the compiler. So it
needs no index, unlike Numba's own, in which two processes can give one file name to different machine code. A file
starts with a hash of its contents, since damaged machine code would crash the process that loads it.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import bytecode, caching, compiler, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock

from solvers.compiler import linking, sources

# Another install may share the folder, so a kernel's other versions are removed only when they are this old.
_KEEP_S = 24 * 3600
# Of a file's contents.
_LAYOUT = 3
_HASH_BYTES = 32
_TOOLS = (_LAYOUT, sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)

# Numba tells functions of one name apart by a counter. Code from several processes is linked together here, so each
# process counts from a number of its own.
bytecode.FunctionIdentity._unique_ids = itertools.count(uuid.uuid4().int % 10**12)


class NotCompiled(BaseException):
    """A kernel is not in the cache, and the observer will not wait. Numba would take an Exception for a type error."""


class Observer:
    """Is told of each kernel that is not in the cache. `waits`: for another process that is compiling it."""

    waits = True

    def before(self) -> None:
        """Called before a kernel is compiled. It may raise NotCompiled."""

    def after(self, dispatcher: Any, arguments: tuple[Any, ...], seconds: float) -> None:
        """Called once it is there. `seconds` of processor time went into it and its callees."""


_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


@contextlib.contextmanager
def observed(observer: Observer) -> Iterator[None]:
    """Tell `observer` of the kernels that this thread compiles."""
    token = _observer.set(observer)
    try:
        yield
    finally:
        _observer.reset(token)


def keep_on_disk(dispatcher: Any) -> None:
    """Make a Numba function load its machine code from the cache, or compile it while other processes wait for it."""
    if numba.config.DISABLE_JIT or not os.path.isfile(dispatcher.py_func.__code__.co_filename):
        return
    dispatcher._cache = cache = _Cache(dispatcher.py_func, bool(dispatcher.targetoptions.get("forceinline")))
    compile_or_load = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments in dispatcher.overloads or is_on_disk(dispatcher, arguments):
            return compile_or_load(signature)
        observer, started = _observer.get() or Observer(), time.process_time()
        observer.before()
        with global_compiler_lock, cache.claim(arguments, dispatcher.targetctx, observer.waits):
            compiled = compile_or_load(signature)
        observer.after(dispatcher, arguments, time.process_time() - started)
        return compiled

    dispatcher.compile = compile_once


def is_on_disk(dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
    cache = dispatcher._cache
    return cache.read(cache.name(arguments, dispatcher.targetctx.codegen())) is not None


def files_of(module: str, function: str, source: Path) -> int:
    """Return how many signatures of a function are in the cache, without importing its module."""
    prefix = f"{module}.{function}-{sources.digest(source, module)[:16]}-"
    return len({path.name for folder in folders(source.parent) for path in folder.glob(f"{prefix}*.nbc")})


class _Cache(caching.NullCache):  # type: ignore[misc]
    """The files of one function."""

    def __init__(self, function: Callable[..., Any], always_inlined: bool) -> None:
        self._function, self._always_inlined = function, always_inlined
        source = Path(function.__code__.co_filename).resolve()
        self._folder = source.parent
        self._prefix = f"{function.__module__}.{function.__name__}-"
        # Hashed at import, since the file may be edited before the function is first called.
        self._version = sources.digest(source, function.__module__)[:16]
        self._claimed: set[str] = set()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (contents := self.read(self.name(signature, context.codegen()))) is None:
            return None
        payload, callees = pickle.loads(contents)
        linking.load(context.codegen(), callees)
        result = compiler.CompileResult._rebuild(context, *payload)
        linking.offer(result, _machine_code(payload), callees, self._always_inlined)
        return result

    def save_overload(self, signature: Any, result: Any) -> None:
        payload, callees = result._reduce(), linking.callees_of(result.library)
        linking.offer(result, _machine_code(payload), callees, self._always_inlined)
        folder = writable_folder(self._folder)
        if folder is None or result.library.has_dynamic_globals:
            return
        part = folder / f"{uuid.uuid4().hex}.part"
        try:
            contents = serialize.dumps((payload, callees))
            part.write_bytes(hashlib.sha256(contents).digest() + contents)
            part.replace(folder / self.name(signature, result.codegen))
            for path in folder.glob(f"{self._prefix}*"):
                if self._version not in path.name and path.stat().st_mtime < time.time() - _KEEP_S:
                    path.unlink()
        except OSError:  # A full disk only costs the next start its time.
            with contextlib.suppress(OSError):
                part.unlink()

    @contextlib.contextmanager
    def claim(self, signature: Any, context: Any, waits: bool) -> Iterator[None]:
        """Wait for any other process that is compiling this, and keep the others waiting meanwhile.

        A caller is claimed before its callees, so no two processes can wait for each other.
        """
        name = self.name(signature, context.codegen())
        if name in self._claimed or (folder := writable_folder(self._folder)) is None:
            yield
            return
        self._claimed.add(name)
        try:
            with _locked(folder / f"{name}.lock", waits):
                yield
        finally:
            self._claimed.discard(name)

    def read(self, name: str) -> bytes | None:
        """Return the contents of the first file of this name that is whole. A damaged one is written anew."""
        for folder in folders(self._folder):
            with contextlib.suppress(OSError):
                data = (folder / name).read_bytes()
                if hashlib.sha256(contents := data[_HASH_BYTES:]).digest() == data[:_HASH_BYTES]:
                    caching._cache_log("[cache] data loaded from %r", str(folder / name))
                    return contents
        return None

    def name(self, signature: Any, codegen: Any) -> str:
        arguments = [str(each) for each in sigutils.normalize_signature(signature)[0]]
        closure = [repr(cell.cell_contents) for cell in self._function.__closure__ or ()]
        line, checks = self._function.__code__.co_firstlineno, numba.config.BOUNDSCHECK
        key = repr((line, arguments, closure, codegen.magic_tuple(), checks, _TOOLS))
        return f"{self._prefix}{self._version}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"


def _machine_code(payload: Any) -> bytes:
    _name, _kind, (code, _bitcode) = payload[0]
    return bytes(code)


@contextlib.contextmanager
def _locked(path: Path, waits: bool) -> Iterator[None]:
    """The system frees the lock if its holder dies. Where there are no locks, both processes compile."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stack.enter_context(path.open("wb")), fcntl.LOCK_EX | (0 if waits else fcntl.LOCK_NB))
                stack.callback(_remove, path)
            except BlockingIOError:
                raise NotCompiled from None
            except OSError:
                pass
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@functools.cache
def folders(source_folder: Path) -> tuple[Path, ...]:
    """Return the folders in which to look for the kernels of a source folder. New ones go to the first writable one.

    So a cache on a read-only disk is used as far as it is fresh, and the rest is compiled once, not at every start.
    """
    chosen = numba.config.CACHE_DIR
    first = Path(chosen) if chosen else source_folder / "__pycache__"
    if _writable(first):
        return (first,)
    per_user = platformdirs.user_cache_path("tilecast") / "kernels"
    return (first, per_user) if _writable(per_user) else (first, per_user, *_private_temporary_folder())


@functools.cache
def writable_folder(source_folder: Path) -> Path | None:
    return next(filter(_writable, folders(source_folder)), None)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> tuple[Path, ...]:
    """Loading a kernel runs its code, so a folder that another user could have filled is not used."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            folder = Path(tempfile.gettempdir()) / f"tilecast-kernels-{os.getuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and not status.st_mode & 0o077:
                return (folder,)
    return ()
