"""Compile the kernels, or load them from their cache, outside any request's time limit.

They come in families, so that a request waits only for those that it uses. `python -m service.warm` compiles them all.
"""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Literal

from solvers.frame.problem import Radio

Family = Literal["one_layer", "layers", "nr"]

# The modules whose `warm_up` calls every kernel of a family. Each family may use those before it.
FAMILIES: Mapping[Family, tuple[str, ...]] = {
    "one_layer": ("solvers.frame.fast", "solvers.plan.planner"),
    "layers": ("solvers.frame.spatial.schedule",),
    "nr": ("solvers.frame.nr.schedule",),
}
_PURPOSE = {"one_layer": "one layer", "layers": "layers and CSI error", "nr": "NR"}
# Loading from the cache takes less than this, so only compiling is reported.
_REPORT_EVERY_S = 10.0
# Compiling for later requests gives way to the requests at hand.
_BACKGROUND_NICENESS = 10

_log = logging.getLogger("service.warm")
_warm: set[Family] = set()
_warming = threading.Lock()


def family_of(radio: Radio, csi_errs: bool) -> Family:
    """Return the last family that a cell needs."""
    return "nr" if radio.nr is not None else "layers" if radio.layers > 1 or csi_errs else "one_layer"


def warm_up_frames() -> None:
    from solvers.frame import fast

    fast.warm_up()


def warm_up(last: Family = "one_layer") -> None:
    """Warm the kernels of both timescales, up to the family `last`."""
    from solvers.compiler.parallel import side_by_side

    for family in FAMILIES:
        if family not in _warm:
            with _warming, side_by_side(family), reporting_progress(family):
                call_kernels(family)
        if family == last:
            return


def warm_up_for_a_job(family: Family) -> None:
    """Warm what a job needs beyond one layer, which every process warms at its start."""
    if family != "one_layer" and family not in _warm:
        warm_up(family)


def warm_up_beside_requests(family: Family) -> None:
    """Warm one family, leaving any compiling to another process: here it would hold the GIL against the frames."""
    from solvers.compiler.cache import NotCompiled
    from solvers.compiler.parallel import from_cache_only, process_calling

    try:
        with from_cache_only():
            call_kernels(family)
    except NotCompiled:
        compiling = process_calling("service.warm", "compile_in_background", family)
        with reporting_progress(family), contextlib.suppress(OSError), compiling as process:
            process.wait()
        call_kernels(family)


def compile_in_background(family: Family) -> None:
    if sys.platform != "win32":
        os.nice(_BACKGROUND_NICENESS)
    warm_up(family)


def call_kernels(family: Family) -> None:
    for module in FAMILIES[family]:
        import_module(module).warm_up()
    _warm.add(family)


@contextlib.contextmanager
def reporting_progress(family: Family) -> Iterator[None]:
    """Log how far the compiling has come, in whichever processes do it."""
    from solvers.compiler.parallel import progress

    done = threading.Event()

    def report() -> None:
        while not done.wait(_REPORT_EVERY_S):
            compiled, listed = progress(family)
            if compiled < listed and not done.is_set():
                _log.info("compiling the solvers for %s, once: %d of %d kernels", _PURPOSE[family], compiled, listed)

    threading.Thread(target=report, name="progress", daemon=True).start()
    try:
        yield
    finally:
        done.set()


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    warm_up([*FAMILIES][-1])
