import dataclasses

import pytest

from tilecast.commands import figures as run
from tilecast.figures import SCHEMES, SWEEPS


@pytest.fixture
def short_sweep(monkeypatch):
    """Leave only the sweep over users, and of it only the cheapest points."""
    monkeypatch.setattr(run, "SWEEPS", [dataclasses.replace(SWEEPS[0], values=(1, 2))])


@pytest.fixture
def solved(monkeypatch):
    """Put made-up outcomes in the solvers' place, and give the list of trials that were run."""
    trials = []

    def run_trial(trial):
        trials.append(trial)
        power_w = 1e-6 * 3 ** len(trial.views) / trial.antennas * (1 + trial.draw)
        return {
            scheme.name: {"transmit_w": power_w * (12 - place), "transcoding_w": 0.0, "frame_cpu_ms": 12.0 - place}
            for place, scheme in enumerate(SCHEMES)
        }

    monkeypatch.setattr("tilecast.commands.figures.run_trial", run_trial)
    return trials
