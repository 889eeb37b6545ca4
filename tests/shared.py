"""The measured data, cases and checker that may lie beside the repository. Tests that need them skip without them."""

import functools
import importlib.util
import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
CASES = ("fig1", "paper-3", "paper-5", "argos", "intel", "nr-16", "nr-30")


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def load_case(name):
    return json.loads(shared_path(f"cases/{name}.json").read_text())


@functools.cache
def _tool(name):
    spec = importlib.util.spec_from_file_location(name, shared_path(f"tools/{name}.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


# The contract's checkers, as modules with check_plan, check_schedule, channels and run_case: for one layer, for layers
# and CSI error, and for NR cells.
checker = functools.partial(_tool, "conform")
air_checker = functools.partial(_tool, "air")
cell_checker = functools.partial(_tool, "cell")
