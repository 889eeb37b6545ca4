"""The decorators that compile kernels with Numba, without the GIL and cached on disk."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused so that loops vectorise, but infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


@functools.cache
def _folder_digest(folder: Path) -> str:
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _FolderStamp:
    """Ties a cache entry to the text of its whole sub-package.

    Numba looks at the time of one file only, so it would keep a kernel whose callee or constant in another file has
    changed, and drop the ones in a copied image. It also refuses a filled cache that it cannot write to.
    """

    _py_file: str

    def get_source_stamp(self) -> str:
        root = Path(__file__).parent
        path = Path(self._py_file)
        return _folder_digest(root / path.relative_to(root).parts[0] if path.is_relative_to(root) else path.parent)

    def ensure_cache_path(self) -> None:
        locator = cast(Any, super())
        folder = Path(locator.get_cache_path())
        if os.access(folder, os.W_OK) or not any(folder.glob("*.nbi")):
            locator.ensure_cache_path()


class _CacheImpl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = tuple(
        type(base.__name__, (_FolderStamp, base), {})
        for base in (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator)
    )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheImpl

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:  # A full or read-only disk only costs the next start its time.
            return


def _compile(function: Function, fastmath: set[str] | bool = _FAST_MATH, **options: Any) -> Any:
    return numba.njit(nogil=True, fastmath=fastmath, error_model="numpy", **options)(function)


def _unwrapped(function: Function, **options: Any) -> Function:
    return cast(Function, _compile(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    dispatcher = _compile(function)
    try:
        dispatcher._cache = _Cache(function)
    except RuntimeError:  # No folder to keep it in: compile at each start.
        return cast(Function, dispatcher)
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call. It gets no Python wrapper, which halves its compile time."""
    return _unwrapped(function)


def leaf(function: Function) -> Function:
    """Like `inner`, for a function that makes no array and returns none: it runs without reference counting."""
    return _unwrapped(function, _nrt=False)


def strict(function: Function) -> Function:
    """Like `leaf`, for arithmetic whose order matters: the compiler keeps it as written."""
    return _unwrapped(function, _nrt=False, fastmath=False)


def inlined(function: Function) -> Function:
    """Like `leaf`, for a step of an inner loop: it always becomes part of its caller."""
    return _unwrapped(function, _nrt=False, forceinline=True)
