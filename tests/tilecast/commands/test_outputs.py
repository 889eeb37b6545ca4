"""No command loses a file, lets text steer a terminal or a spreadsheet, or ends in a traceback."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.tilecast.cells import channels, scenario

TRACE = "user,time_s,yaw_deg,pitch_deg\n" + "".join(
    f"{user},{t / 10},{9 * user},0\n" for user in range(5) for t in range(20)
)
RED = "\x1b[31m"


@pytest.fixture(autouse=True)
def files(tilecast):
    Path("cell.json").write_text(json.dumps(scenario()))
    np.save("h.npy", channels(2))
    Path("traces").mkdir()
    for name in ("heads.csv", "users.csv", "traces/all.csv"):
        Path(name).write_text(TRACE)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "replay heads.csv --seconds 0.1 --csv heads.csv",
        "replay traces --seconds 0.1 --csv traces/all.csv",
        "replay traces --seconds 0.1 --csv traces/frames.csv",
        "replay heads.csv --seconds 0.1 --csv h.npy",
        "replay heads.csv --seconds 0.1 --csv users.csv",
        "replay heads.csv --seconds 0.1 --cs h.npy",
        "schedule cell.json h.npy --plot h.npy",
        "figures --quick --draws 2 --workers 1 --out .",
        "demo --users 1 --save heads.csv",
    ],
)
def test_an_output_never_takes_the_place_of_a_file_of_another_kind(tilecast, line):
    before = contents()
    assert (tilecast(line).status, contents()) == (2, before)


def test_a_picture_that_fails_keeps_the_old_one_and_leaves_nothing_behind(tilecast, monkeypatch):
    def fill_the_disk(_, file, **__):
        (file.open("wb") if isinstance(file, Path) else file).write(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path("frame.png").write_text("old")
    before = contents()
    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    run = tilecast("schedule cell.json h.npy --plot frame.png")
    assert (run.status, contents(), run.err) == (1, before, "tilecast: frame.png: No space left on device\n")


def test_a_new_picture_keeps_the_old_ones_mode_and_the_link_to_it(tilecast):
    Path("real.png").touch(0o600)
    Path("link.png").symlink_to("real.png")
    assert tilecast("schedule cell.json h.npy --plot link.png").status == 0
    assert (Path("link.png").is_symlink(), Path("real.png").stat().st_mode & 0o777) == (True, 0o600)
    assert Path("real.png").read_bytes().startswith(b"\x89PNG")


def test_a_table_holds_text_as_text():
    from tilecast.commands.outputs import write_table

    write_table(Path("out.csv"), ["who", "gain"], [["=1+1", -1.5], [["a", f"@b{RED}"], True]])
    assert Path("out.csv").read_text() == "who,gain\n'=1+1,-1.5\na '@b\\x1b[31m,1\n"


@pytest.mark.parametrize(
    "arguments", [[f"{RED}.json", "h.npy"], ["field.json", "h.npy"], ["cell.json", "h.npy", f"--{RED}"]]
)
def test_a_file_field_or_flag_name_is_spelled_out_in_an_error(tilecast, arguments):
    Path("field.json").write_text(json.dumps({**scenario(), RED: 1}))
    run = tilecast("schedule", *arguments)
    assert (run.status, RED in run.err, r"\x1b[31m" in run.err) == (2, False, True), run.err


def test_running_out_of_memory_is_one_message(tilecast, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: np.empty(2**58, np.uint8))
    run = tilecast("schedule cell.json h.npy --plot frame.png")
    assert (run.status, run.err.count("\n"), "not enough memory" in run.err) == (1, 1, True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_memory_cap_too_low_for_the_libraries_is_one_message():
    line = ["sh", "-c", 'ulimit -v 60000; exec "$0" -m tilecast schedule cell.json h.npy', sys.executable]
    run = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stderr.count("\n"), "not enough memory" in run.stderr) == (1, 1, True), run.stderr
