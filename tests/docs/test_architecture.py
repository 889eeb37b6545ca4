"""The architecture page describes this tree, promises what the manual uses, and its methods work."""

import ast
import json
import os
import re
import subprocess
import sys
from importlib import import_module

from solvers.deadline import Deadline
from solvers.frame.admission import serve
from tests.docs.blocks import PAGES, ROOT, blocks_of
from tests.physics import assert_served
from tests.service.requests import channel, scenario
from tests.solvers.paper.frames import ordinary_frame

PAGE = ROOT / "docs/architecture.md"
TEXT = PAGE.read_text(encoding="utf-8")
PACKAGES = ("tilecast", "service", "schemas", "solvers")
ONE_FRAME = """
import json, sys, numpy, tilecast
cell, csi = json.load(sys.stdin)
with tilecast.Local() as engine:
    engine.put_cell("a", cell)
    print(engine.schedule("a", numpy.array(csi), method="longest_queue").status)
"""


def names_in(table):
    return set(re.findall(r"`([\w.]+)`", table))


def public_modules():
    return names_in(TEXT.partition("## What is public")[2].partition("\n## ")[0])


def imported_modules(program):
    for node in ast.walk(ast.parse(program)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGES):
            found = (getattr(import_module(node.module), alias.name, sys) for alias in node.names)
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (
                name if type(each) is type(sys) else node.module for name, each in zip(names, found, strict=True)
            )


def test_every_module_that_the_manual_or_an_example_imports_is_public():
    programs = [block.text for page in PAGES for block in blocks_of(page) if block.language == "python"]
    programs += [path.read_text(encoding="utf-8") for path in ROOT.glob("examples/**/*.py")]
    used = {module for program in programs for module in imported_modules(program) if module.startswith(PACKAGES)}
    assert "tilecast.files" in used
    assert used <= public_modules()


def test_the_modules_files_and_folders_that_it_names_exist():
    for module in public_modules():
        import_module(module)
    named = re.findall(r"`((?:solvers|service|schemas)/[\w/.]+)`", TEXT)
    assert [path for path in named if not (ROOT / path).exists()] == []
    first_column = "".join(re.findall(r"^\|[^|]*", TEXT.partition("| Folder of `solvers`")[2], re.MULTILINE))
    assert names_in(first_column) == {path.parent.name for path in ROOT.glob("solvers/*/__init__.py")}


def test_its_nr_method_is_registered_as_it_says(tmp_path):
    program, setting, _ = (block.text for block in blocks_of(PAGE))
    (tmp_path / "longest_queue.py").write_text(program)
    cell = scenario(nr={}, mcs_table="qam256", slots=16, max_power_w=1.0)
    done = subprocess.run(
        ["bash", "-c", f'{setting}exec "$0" -c "$1"', sys.executable, ONE_FRAME],
        input=json.dumps([cell, abs(channel(cell)).tolist()]),
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "ok\n", done.stderr


def test_its_one_layer_method_serves_a_frame():
    names, problem = {}, ordinary_frame(slots=2)
    exec(blocks_of(PAGE)[-1].text, names)
    assert_served(problem, serve(names["schedule"], problem, None, Deadline()))
