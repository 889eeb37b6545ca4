"""Every frame method and selection method, by its name in the API.

The API, the command line and the service take a method's name and traits from its row. Its module is imported at its
first use, so reading these tables loads neither NumPy nor a solver.

The environment variable TILECAST_METHODS adds frame methods, as `name=package.module:function` or
`name=path/file.py:function` with commas between them. It is read when a process starts, and workers inherit it.
"""

import functools
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, cast

from solvers.deadline import Deadline
from solvers.errors import Impossible, OutOfTime, SolverFailure

if TYPE_CHECKING:
    from solvers.frame.problem import FrameProblem, FrameSchedule
    from solvers.plan.evaluation.scorer import SelectionMethod

# (problem, target_gap, deadline). Only `fast` has a use for the target.
FrameMethod = Callable[["FrameProblem", float | None, Deadline | None], "FrameSchedule"]


@dataclass(frozen=True, slots=True)
class Method:
    """Where a method lives, and how it must be run.

    killable: it calls a native solver that cannot be interrupted, so a service runs it in a process that it can kill.
    quick: it is meant for a live cell. It gets the short time limit, and does not queue behind the slow methods.
    spatial: it takes a problem with several layers, NR's rules or a CSI error. Other methods are refused those.
    nr_only: it takes no problem without NR's rules.
    refuses_at_once: given no time, it still refuses a problem that is too large for it, so that is tried first.
    """

    module: str
    function: str
    _: KW_ONLY
    killable: bool = False
    quick: bool = False
    spatial: bool = False
    nr_only: bool = False
    refuses_at_once: bool = False


_BUILT_IN = {
    "fast": Method("solvers.frame.fast", "schedule", quick=True, spatial=True),
    "proportional_fair": Method("solvers.frame.nr.proportional_fair", "schedule", spatial=True, nr_only=True),
    "sdr": Method("solvers.paper.sdr", "schedule", killable=True),
    "asymptotic": Method("solvers.paper.asymptotic", "schedule"),
    "dc": Method("solvers.paper.dc", "schedule", killable=True),
    "mrt": Method("solvers.paper.mrt", "schedule"),
    "sca": Method("solvers.paper.sca", "schedule", killable=True),
}


def _registered(setting: str) -> dict[str, Method]:
    """Return the methods that TILECAST_METHODS lists. One that is ill-formed stops the program as it starts."""
    methods: dict[str, Method] = {}
    for item in filter(None, map(str.strip, setting.split(","))):
        name, _, target = map(str.strip, item.partition("="))
        module, _, function = target.rpartition(":")
        if not (name.isidentifier() and module and function.isidentifier()):
            sys.exit(f"TILECAST_METHODS: write {item!r} as name=package.module:function or name=path/file.py:function")
        if name in _BUILT_IN or name in methods:
            sys.exit(f"TILECAST_METHODS: there already is a method {name!r}: choose another name")
        if module.endswith(".py") and not os.path.isfile(module := os.path.abspath(os.path.expanduser(module))):
            sys.exit(f"TILECAST_METHODS: there is no file {module!r}")
        methods[name] = Method(module, function, spatial=True)
    return methods


_REGISTERED = _registered(os.environ.get("TILECAST_METHODS", ""))
FRAME_METHODS: Mapping[str, Method] = _BUILT_IN | _REGISTERED

SELECTION_METHODS: Mapping[str, Method] = {
    "fast": Method("solvers.plan.selection.fast", "select_fast", quick=True, spatial=True),
    "none": Method("solvers.plan.selection.baselines", "select_none", quick=True, spatial=True),
    "highest": Method("solvers.plan.selection.baselines", "select_highest", quick=True, spatial=True),
    "exhaustive": Method("solvers.paper.exhaustive", "select", refuses_at_once=True),
    "dc": Method("solvers.paper.dc_selection", "select", killable=True),
}


def frame_method(name: str) -> FrameMethod:
    if name in _REGISTERED:
        return functools.partial(_run_registered, name)
    return cast(FrameMethod, _load(FRAME_METHODS, name, "/method"))


def selection_method(name: str) -> "SelectionMethod":
    return cast("SelectionMethod", _load(SELECTION_METHODS, name, "/selection/method"))


def _run_registered(
    name: str, problem: "FrameProblem", target_gap: float | None = None, deadline: Deadline | None = None
) -> "FrameSchedule":
    """Run a method that is not ours, whose faults are its own failure and not the service's."""
    from solvers.frame.problem import FrameSchedule

    try:
        schedule = cast(FrameMethod, _load(FRAME_METHODS, name, "/method"))(problem, target_gap, deadline or Deadline())
    except (Impossible, OutOfTime, SolverFailure, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        where = f"{Path(place.filename).name}, line {place.lineno}"
        raise SolverFailure(f"the method `{name}` raised {type(error).__name__}: {error} ({where})") from error
    if not isinstance(schedule, FrameSchedule):
        raise SolverFailure(f"the method `{name}` returned {type(schedule).__name__}, and not a FrameSchedule")
    return schedule


def _load(table: Mapping[str, Method], name: str, pointer: str) -> object:
    if name not in table:
        raise Impossible(pointer, f"there is no method {name!r}: use one of {', '.join(table)}")
    module = table[name].module
    return getattr(
        _import_file(module) if module.endswith(".py") else importlib.import_module(module), table[name].function
    )


@functools.cache
def _import_file(path: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"tilecast_method_{Path(path).stem}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
