"""A scheduler in one file outside the repository. It is registered as a process starts, so this runs in another."""

import csv
import json
import os
import subprocess
import sys

from tests.server import ROOT

METHOD = """
from solvers.frame.nr.builder import Block, FrameBuilder

def schedule(problem, target_gap, deadline):
    frame = FrameBuilder(problem)
    while frame.is_open:
        stream = frame.backlog_bits.argmax()
        channels = frame.channel[:: frame.nr.prg_size, frame.listens[stream], :1]
        frame.send([Block(stream, beams=channels.sum(axis=1))])
    return frame.schedule()
"""
PROGRAM = "import json, sys, tilecast.cli; sys.exit(max(map(tilecast.cli.main, json.loads(sys.argv[1]))))"


def test_it_runs_in_schedule_and_capacity_and_draws_its_curve_in_figures(tmp_path):
    (tmp_path / "mine.py").write_text(METHOD)
    files = [str(ROOT / "examples" / name) for name in ("cell.yaml", "channels.npy")]
    rates = " ".join(f"{level}e3" for level in range(1, 6))
    commands = [
        ["schedule", *files, *["--nr", "--method", "mine", "--frames", "1", "--json"]],
        [
            "capacity",
            "--bandwidth-mhz",
            "20",
            "--antennas",
            "4",
            "--quality",
            "1",
            "--users",
            "2",
            "--plans",
            "1",
            "--schemes",
            "mine",
            "--json",
        ],
        f"figures --nr --method mine --only similarity --draws 2 --workers 1 --tile-rates-bps {rates}".split(),
    ]
    environment = {**os.environ, "TILECAST_METHODS": "mine=mine.py:schedule"}
    line = [sys.executable, "-c", PROGRAM, json.dumps(commands)]
    run = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    scheduled, capacity = map(json.loads, run.stdout.splitlines()[:2])
    assert [(each["method"], each["status"]) for each in scheduled["schedules"]] == [("mine", "ok")]
    assert capacity["mine"]["viewers"] == 2
    rows = csv.DictReader((tmp_path / "figures/similarity.csv").read_text().splitlines())
    assert [row["similarity"] for row in rows if row["method"] == "mine"] == ["1", "2", "3"]
