"""A toy package, in which `top` calls `low`, which takes a constant from `constants`."""

import importlib
import sys
import uuid

import numba
import numpy as np
import pytest
from numba import types

from solvers.compiler import cache, parallel, sources
from solvers.compiler.cache import NotCompiled, is_on_disk
from solvers.pinned import pinned

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "unrelated.py": "",
    "low.py": """
from solvers.kernel import leaf
from .constants import (
    FACTOR,
)

@leaf
def scaled(number):
    return FACTOR * number
""",
    "top.py": """
from solvers.kernel import kernel
from PACKAGE import low

@kernel
def answer(number):
    return low.scaled(number) + 1
""",
}


class Toy:
    def __init__(self, root):
        self.name = f"toy{uuid.uuid4().hex}"
        self.folder = root / self.name
        self.folder.mkdir()
        for name, text in FILES.items():
            (self.folder / name).write_text(text.replace("PACKAGE", self.name))

    def start(self):
        """Import it as a new process would."""
        for module in [module for module in sys.modules if module.startswith(self.name)]:
            del sys.modules[module]
        for remembered in (sources.digest, sources._text, sources._imported_files):
            remembered.cache_clear()
        cache.folders.cache_clear()
        cache.writable_folder.cache_clear()
        return importlib.import_module(f"{self.name}.top")

    def run(self):
        """Return its answer to 10, and the functions that had to be compiled."""
        top = self.start()
        return top.answer(10), {each.__name__ for each in (top.answer, top.low.scaled) if each.stats.cache_misses}

    def append(self, name, line):
        with (self.folder / name).open("a") as file:
            file.write(f"{line}\n")


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    yield Toy(tmp_path)
    cache.folders.cache_clear()
    cache.writable_folder.cache_clear()


def test_a_kernel_is_stale_exactly_when_a_file_that_it_imports_has_changed(toy):
    assert toy.run() == (21, {"answer", "scaled"})
    toy.append("unrelated.py", "OTHER = 1")
    assert toy.run() == (21, set())
    toy.append("top.py", "OTHER = 1")
    assert toy.run() == (21, {"answer"})
    toy.append("constants.py", "FACTOR = 3")
    assert toy.run() == (31, {"answer", "scaled"})


def test_a_stale_cache_on_a_read_only_disk_is_made_up_for_once(toy, tmp_path, monkeypatch):
    toy.run()
    writable = cache._writable
    # Permissions would not stop root.
    monkeypatch.setattr(cache, "_writable", lambda folder: folder != tmp_path / "cache" and writable(folder))
    before = sorted((tmp_path / "cache").iterdir())
    toy.append("top.py", "OTHER = 1")
    assert toy.run() == (21, {"answer"})
    assert toy.run() == (21, set())
    assert sorted((tmp_path / "cache").iterdir()) == before


def test_a_damaged_file_is_compiled_anew(toy, tmp_path):
    toy.run()
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert toy.run() == (21, {"answer", "scaled"})
    assert toy.run() == (21, set())


@pytest.mark.parametrize("place", [0.1, 0.3, 0.5])
def test_a_file_with_a_page_of_zeros_is_compiled_anew(toy, tmp_path, place):
    toy.run()
    for path in (tmp_path / "cache").iterdir():
        contents = bytearray(path.read_bytes())
        start = contents.index(b"\x7fELF" if sys.platform == "linux" else b"") + int(place * 2000)
        contents[start : start + 4096] = bytes(len(contents[start : start + 4096]))
        path.write_bytes(contents)
    with pytest.raises(NotCompiled), parallel.from_cache_only():
        toy.run()
    assert toy.run() == (21, {"answer", "scaled"})
    assert toy.run() == (21, set())


def test_loading_from_the_cache_only_refuses_to_compile(toy):
    with pytest.raises(NotCompiled), parallel.from_cache_only():
        toy.run()
    toy.run()
    with parallel.from_cache_only():
        assert toy.run() == (21, set())


def test_a_helper_compiles_a_list_and_passes_over_lines_that_are_out_of_date(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_FOLDER", tmp_path)
    answer = toy.start().answer
    parallel.write_list("toy", [(answer, (types.int64,)), (answer, (types.none,)), (answer, (types.int64,) * 2)])
    with (tmp_path / "toy.jsonl").open("a") as file:
        file.write(f'["{toy.name}.gone:answer", "int64"]\n')
    monkeypatch.setattr(parallel, "_ROOT", tmp_path)
    assert parallel.progress("toy") == (0, 4)
    parallel.help_with("toy")
    assert parallel.progress("toy") == (1, 4)
    assert is_on_disk(answer, (types.int64,))
    assert toy.run() == (21, set())


def test_a_list_gives_back_the_types_that_were_written(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(parallel, "_FOLDER", tmp_path)
    read_only = np.frombuffer(bytes(16), np.complex64).reshape(1, 2)
    values = (True, None, np.ones(4)[::2], read_only, (1.0, 2.0), parallel.Signature(1, np.ones(2, bool)))
    values += (pinned(parallel.Signature(1, np.ones(2))),)
    written = [(toy.start().answer, (kind,)) for kind in (*map(numba.typeof, values), types.literal(3))]
    parallel.write_list("toy", written)
    assert [arguments for _, arguments in parallel.read_list("toy")] == [arguments for _, arguments in written]
