import os
import subprocess
import sys
from pathlib import Path

import pytest

from solvers.errors import Impossible
from solvers.methods import FRAME_METHODS, SELECTION_METHODS, frame_method, selection_method

ROOT = Path(__file__).parents[2]


def test_every_name_has_a_function_of_its_own():
    functions = {*map(frame_method, FRAME_METHODS), *map(selection_method, SELECTION_METHODS)}
    assert len(functions) == len(FRAME_METHODS) + len(SELECTION_METHODS)


@pytest.mark.parametrize(("find", "pointer"), [(frame_method, "/method"), (selection_method, "/selection/method")])
def test_an_unknown_name_is_refused_with_the_known_ones(find, pointer):
    with pytest.raises(Impossible, match="use one of fast, ") as refusal:
        find("best")
    assert refusal.value.pointer == pointer


def test_only_killable_methods_load_a_convex_solver():
    script = """
import sys
from solvers import methods
for table, find in (methods.FRAME_METHODS, methods.frame_method), (methods.SELECTION_METHODS, methods.selection_method):
    [find(name) for name, method in table.items() if not method.killable]
print(sorted({"cvxpy", "osqp", "clarabel", "scs"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def in_a_process(setting, script, folder):
    environment = os.environ | {"TILECAST_METHODS": setting, "PYTHONPATH": os.pathsep.join([str(ROOT), str(folder)])}
    return subprocess.run([sys.executable, "-c", script], env=environment, cwd=folder, text=True, capture_output=True)


def test_a_registered_method_has_a_name_on_the_wire_and_its_faults_are_its_own(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(problem, gap, deadline):\n    1 / 0\ndef idle(*_): pass\n")
    script = """
from schemas.methods import FrameMethod
from solvers.errors import SolverFailure
from solvers.methods import frame_method
for name in FrameMethod.__args__[-3:]:
    try:
        frame_method(name)(None, None, None)
    except SolverFailure as failure:
        print(failure)
"""
    lines = in_a_process("a=mine.py:broken, b=mine:idle,c=absent:run", script, tmp_path).stdout.splitlines()
    assert lines[0] == "the method `a` raised ZeroDivisionError: division by zero (mine.py, line 2)"
    assert lines[1] == "the method `b` returned NoneType, and not a FrameSchedule"
    assert "No module named 'absent'" in lines[2]


@pytest.mark.parametrize(
    ("setting", "advice"),
    [("mine.py", "as name=package.module:function"), ("fast=a:b", "another name"), ("a=absent.py:b", "no file")],
)
def test_a_bad_registration_stops_the_program_with_one_line(setting, advice, tmp_path):
    (line,) = in_a_process(setting, "import solvers.methods", tmp_path).stderr.splitlines()
    assert line.startswith("TILECAST_METHODS: ")
    assert advice in line
