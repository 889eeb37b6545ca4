import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import pytest
from distributed import Client

from tests.server import ROOT
from tilecast.cli import main
from tilecast.commands import figures as workers
from tilecast.errors import UsageError
from tilecast.figures import Trial, run_trial

TRIALS = [Trial(((0.0, 0.0),), (2,), 4, 0, draw) for draw in range(2)]


def powers(outcomes):
    return {name: outcome["transmit_w"] for name, outcome in outcomes.items()}


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A real scheduler and two workers, each a process of its own on loopback."""
    card = tmp_path_factory.mktemp("dask") / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    environment = {**os.environ, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with contextlib.ExitStack() as stack:

        def start(*command):
            process = subprocess.Popen([sys.executable, "-m", "dask", *command, *common], cwd=ROOT, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        process = start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        while not (card.exists() and card.read_text().rstrip().endswith("}")):
            assert process.poll() is None
            time.sleep(0.1)
        with Client(json.loads(card.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            yield client


@pytest.mark.usefixtures("short_sweep")
def test_a_cluster_shares_the_trials_and_gives_what_one_process_does(tmp_path, scheduler):
    flags = ["figures", "--draws", "2", "--out", str(tmp_path)]
    assert main([*flags, "--scheduler", scheduler.scheduler.address]) == 0

    executed = scheduler.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert all(executed.values())
    entries = [json.loads(line) for line in (tmp_path / "trials.jsonl").read_text().splitlines()]
    assert len(entries) == 4
    entry = max(entries, key=lambda each: len(each["views"]))
    trial = Trial(tuple(map(tuple, entry["views"])), tuple(entry["levels"]), entry["antennas"], 0, entry["draw"])
    assert powers(entry["outcomes"]) == pytest.approx(powers(run_trial(trial)), rel=1e-6, abs=0)
    assert (tmp_path / "users.png").exists()


def test_workers_with_other_code_are_refused(scheduler, monkeypatch):
    monkeypatch.setattr(workers, "code_digest", lambda: "edited")
    with pytest.raises(UsageError, match="install the same on all"):
        list(workers.run_trials(TRIALS, None, scheduler.scheduler.address))


def test_without_a_scheduler_trials_run_on_local_workers(solved):
    results = dict(workers.run_trials(TRIALS[:1], 2, None))
    assert not solved
    assert powers(results[TRIALS[0]]) == pytest.approx(powers(run_trial(TRIALS[0])), rel=1e-6, abs=0)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(UsageError, match=address):
            list(workers.run_trials(TRIALS, None, address))


def test_without_dask_trials_run_here_and_flags_that_need_it_say_so(monkeypatch, solved):
    monkeypatch.setattr(workers, "find_spec", lambda name: None)
    with pytest.warns(UserWarning, match="one core"):
        list(workers.run_trials(TRIALS, None, None))
    assert solved == TRIALS
    with pytest.raises(UsageError, match="--workers needs Dask"):
        list(workers.run_trials(TRIALS, 2, None))
