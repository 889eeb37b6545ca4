import csv

import pytest
from matplotlib.image import imread

from tests.server import ROOT
from tilecast.cli import main
from tilecast.commands import figures as run
from tilecast.figures import SCHEMES, cell


def figures(out, *flags):
    return main(["figures", "--workers", "1", "--out", str(out), *map(str, flags)])


def write_trace(path, viewers):
    rows = [f"{k},{step / 10},{70 * k - 200},{k}" for k in range(viewers) for step in range(20)]
    path.write_text("\n".join(["user,time_s,yaw_deg,pitch_deg", *rows]))
    return path


@pytest.fixture
def undrawn(monkeypatch):
    for name in ("draw_sweep", "draw_overview", "draw_views"):
        monkeypatch.setattr(run, name, lambda *_: None)


def test_every_figure_is_written_as_a_picture_and_a_table(tmp_path, solved, capsys):
    assert figures(tmp_path / "new" / "folder", "--quick") == 0
    out, said = tmp_path / "new" / "folder", capsys.readouterr()
    for name in ("users", "antennas", "concentration", "similarity", "views", "overview"):
        assert imread(out / f"{name}.png").std() > 0.05
        assert f"{name}.png" in said.out
    for name, values in {"users": 5, "antennas": 3, "concentration": 3, "similarity": 3}.items():
        rows = list(csv.DictReader((out / f"{name}.csv").read_text().splitlines()))
        assert len(rows) == values * len(SCHEMES)
        assert all(float(row["power_low_w"]) < float(row["power_w"]) < float(row["power_high_w"]) for row in rows)
    assert f"{len(solved)} of {len(solved)}" in said.err


@pytest.mark.usefixtures("short_sweep", "undrawn")
class TestResuming:
    def test_an_interrupted_run_does_only_the_rest_and_ends_the_same(self, tmp_path, solved, monkeypatch, capsys):
        run_trial = run.run_trial

        def interrupt_the_fourth(trial):
            if len(solved) == 3:
                raise KeyboardInterrupt
            return run_trial(trial)

        with monkeypatch.context() as patch:
            patch.setattr(run, "run_trial", interrupt_the_fourth)
            assert figures(tmp_path / "cut", "--draws", 4) == 130
        assert "3 of 8 trials are kept" in capsys.readouterr().err

        assert figures(tmp_path / "cut", "--draws", 4) == 0
        assert len(solved) == len(set(solved)) == 8
        figures(tmp_path / "whole", "--draws", 4)
        assert (tmp_path / "cut/users.csv").read_text() == (tmp_path / "whole/users.csv").read_text()

    def test_a_line_cut_off_by_a_crash_is_run_again_once(self, tmp_path, solved):
        figures(tmp_path, "--draws", 2)
        (path := tmp_path / "trials.jsonl").write_bytes(path.read_bytes()[:-40])
        figures(tmp_path, "--draws", 2)
        figures(tmp_path, "--draws", 2)
        assert len(solved) == 4 + 1

    def test_more_draws_reuse_the_earlier_ones(self, tmp_path, solved):
        figures(tmp_path, "--draws", 2)
        figures(tmp_path, "--draws", 3)
        assert len(solved) == 6

    def test_another_trace_seed_or_code_reuses_nothing(self, tmp_path, solved, monkeypatch):
        figures(tmp_path, "--draws", 2)
        figures(tmp_path, "--draws", 2, "--seed", 1)
        figures(tmp_path, "--draws", 2, "--trace", write_trace(tmp_path / "heads.csv", 6))
        monkeypatch.setattr(run, "code_digest", lambda: "edited")
        figures(tmp_path, "--draws", 2)
        assert len(solved) == 4 * 4


@pytest.mark.usefixtures("short_sweep", "undrawn")
def test_views_come_from_the_trace(tmp_path, solved):
    assert figures(tmp_path, "--draws", 2, "--trace", write_trace(tmp_path / "heads.csv", 5)) == 0
    assert {view for trial in solved for view in trial.views} <= {(70 * k - 200, k) for k in range(5)}
    assert len((tmp_path / "views.csv").read_text().splitlines()) == 1 + 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--trace", "four.csv"], "need 5 viewers, but it has 4"),
        (["--trace", "heads.csv", "--time-s", 50], "another --time-s, below 2"),
        (["--trace", "absent.csv"], "absent.csv"),
        (["--angles", "radians"], "pass one with --trace"),
        (["--out", "heads.csv"], "name a folder"),
        (["--trace", "users.csv"], "already uses this file"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, solved, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    for name, viewers in (("four.csv", 4), ("heads.csv", 5), ("users.csv", 5)):
        write_trace(tmp_path / name, viewers)
    assert figures(".", *flags) == 2
    assert message in capsys.readouterr().err
    assert not solved


@pytest.mark.usefixtures("short_sweep", "undrawn")
def test_slots_and_rates_reach_the_cell_and_the_examples_trace_has_viewers_enough(tmp_path, solved):
    rates = ["--tile-rates-bps", 1e3, 2e3, 3e3, 4e3, 5e3]
    assert figures(tmp_path, "--draws", 2, "--slots", 20, *rates, "--trace", ROOT / "examples/heads.csv") == 0
    trial = solved[0]
    problem = cell(trial.views, trial.levels, trial.antennas, trial.setting, "paper")
    assert (problem.radio.slots, problem.tile_rates_bps.tolist()) == (20, rates[1:])
