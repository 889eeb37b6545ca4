"""Someone who types a page's blocks, in order, with a server running.

The pages' server address stands for that server. Every Python block and curl command is run, so each must call that
address and no other. A command that installs, serves or takes minutes is not: its flags, target or module must exist.
"""

import contextlib
import os
import re
import runpy
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

from tests.docs.blocks import ROOT, SHELLS, commands_of
from tilecast.cli import main
from tilecast.commands.parser import build_parser

PAGES_SERVER = re.compile(r"(127\.0\.0\.1|localhost):8000\b")
ADDRESS = re.compile(r"\w+://([^/\s\"')]+)")
ASSIGNMENTS = re.compile(r"""(export )?(\w+=("[^"]*"|'[^']*'|\$\(.*?\)|\S*)\s*)*""")
QUICK_COMMANDS = ("demo", "schedule", "replay")
PLAIN_TOOLS = ("cat", "echo", "curl")
# Tests of their own cover these: tests/deploy, and tests/tilecast/test_install.py.
SETTING_UP = ("git", "cd", "pip", "docker", "docker-compose", "source", ".", "dask", "sqlite3")


class Reader:
    def __init__(self, server):
        self._address = f"127.0.0.1:{server.port}"
        self._variables = []
        self._names = {"__name__": "__main__"}
        self.ran = 0

    def follow(self, block, next_block):
        if block.language == "python":
            text = PAGES_SERVER.sub(self._address, block.text)
            assert self._stays_here(text), f"{block.place}: call http://127.0.0.1:8000"
            assert not re.search(r"Client\((?!\"http)", text), f"{block.place}: give the client its URL"
            exec(compile(text, block.place, "exec"), self._names)
            self.ran += 1
        elif block.language in SHELLS:
            shown = block.text + (next_block.text if next_block and next_block.language not in SHELLS else "")
            for command in commands_of(block):
                self._type(PAGES_SERVER.sub(self._address, command), block.place, shown)

    def _stays_here(self, text):
        return set(ADDRESS.findall(text)) <= {self._address}

    def _type(self, command, place, shown):
        rest = command[ASSIGNMENTS.match(command).end() :]
        if not rest or rest.startswith("#"):
            self._variables.append(command)
            return
        words = shlex.split(rest.replace("\\\n", " ").partition("<<")[0], comments=True)
        program, arguments = Path(words[0]).name or ".", [word for word in words[1:] if word != "&"]
        is_here = self._stays_here("\n".join([*self._variables, command]))
        if program == "tilecast":
            self._tilecast(arguments, is_here, place)
        elif program in ("python", "python3"):
            self._python(arguments, is_here, place)
        elif program == "make":
            targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
            assert {word for word in arguments if "=" not in word} <= set(targets), place
        elif program in PLAIN_TOOLS:
            named = program != "curl" or self._address in "".join([*self._variables, command])
            assert is_here, f"{place}: call only http://127.0.0.1:8000"
            assert named, f"{place}: call http://127.0.0.1:8000"
            self._shell(command, place, shown)
        else:
            assert program in (*SETTING_UP, "pytest"), f"{place}: say in reader.py how to check `{program}`"

    def _tilecast(self, arguments, is_here, place):
        end = next((index for index, word in enumerate(arguments) if word in (">", "|")), len(arguments))
        if "--help" in arguments or "--version" in arguments:
            return
        url = getattr(build_parser().parse_args(arguments[:end]), "url", None)
        if arguments[0] in QUICK_COMMANDS and is_here and url in (None, f"http://{self._address}"):
            output = arguments[end + 1] if ">" in arguments else os.devnull
            with open(output, "w", encoding="utf-8") as file, contextlib.redirect_stdout(file):
                assert main(arguments[:end]) == 0, place
            self.ran += 1

    def _python(self, arguments, is_here, place):
        if arguments[0] == "-m":
            assert find_spec(arguments[1]), place
        elif arguments[0].startswith("examples/") and is_here:
            with mock.patch.object(sys, "argv", arguments):
                runpy.run_path(arguments[0], run_name="__main__")
            self.ran += 1
        else:
            assert (ROOT / arguments[0]).exists(), place

    def _shell(self, command, place, shown):
        """Run it in Bash. An HTTP error fails, unless the page shows that error."""
        strict = "set -euo pipefail; curl() { command curl --noproxy '*' --fail-with-body \"$@\"; }"
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-c", "\n".join([strict, *self._variables, command])],
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )
        problem = re.search(r"/problems/[\w-]+", done.stdout)
        assert done.returncode == 0 or (problem and problem[0] in shown), f"{place}: {done.stdout}{done.stderr}"
        self.ran += 1
