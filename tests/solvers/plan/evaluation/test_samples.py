import dataclasses

import numpy as np
import pytest

from solvers.plan.evaluation import samples
from solvers.plan.evaluation.samples import Samples, draw_rayleigh
from solvers.plan.planner import make_plan
from solvers.plan.selection.baselines import select_none
from tests.solvers.plan.cells import cell, needs_w, rayleigh, user, viewers


@pytest.mark.parametrize(("users", "antennas"), [(3, 8), (5, 2), (2, 1)])
def test_draws_have_the_gram_matrices_of_rayleigh_channels(users, antennas):
    channel = draw_rayleigh(np.random.default_rng(0), 40_000, users, antennas)
    gram = channel @ channel.conj().transpose(0, 2, 1)
    np.testing.assert_allclose(gram.mean(axis=0), antennas * np.eye(users), atol=0.05)
    np.testing.assert_allclose(gram.var(axis=0), antennas, rtol=0.06)


def test_one_user_on_one_subcarrier_needs_the_closed_form():
    # E[1 / ‖h‖²] = 1 / (antennas − 1).
    problem = cell([user("a", 1, range(10), gain=0.5, snr_margin_db=7)], 1, antennas=8, snr_gap_db=3, samples=1000)
    assert make_plan(problem, select_none).expected_power_w == pytest.approx(1e-9 * 10 / 0.5 * (2**2 - 1) / 7, rel=0.04)


def test_supplied_channels_replace_the_draws_with_or_without_the_gain():
    problem = cell(viewers(4, 0), bandwidth_hz=4e5)
    channels = rayleigh(problem, 5, seed=1)
    plan = make_plan(dataclasses.replace(problem, csi=channels), select_none)
    assert plan.expected_power_w == pytest.approx(needs_w(problem, plan, channels).mean(), rel=1e-9)
    faded = channels * np.sqrt([each.gain for each in problem.users])[:, None]
    again = make_plan(dataclasses.replace(problem, csi=faded, csi_includes_gain=True), select_none)
    assert again.expected_power_w == pytest.approx(plan.expected_power_w, rel=0.01)


def test_the_seed_chooses_the_draws():
    problem = cell(viewers(3, 0), bandwidth_hz=4e5, samples=2)
    powers = [
        make_plan(dataclasses.replace(problem, seed=seed), select_none).expected_power_w for seed in (1, 1, 2**64 - 1)
    ]
    assert powers[0] == powers[1] != powers[2]


def test_wide_cells_get_fewer_draws():
    users = viewers(2, 0)
    assert [Samples(cell(users, subcarriers)).count for subcarriers in (1, 64, 273, 4096)] == [64, 16, 4, 4]


def test_a_thinned_cell_needs_about_the_power_of_the_whole(monkeypatch):
    problem = cell(viewers(3, 0), subcarriers=512, bandwidth_hz=1e4, samples=8)
    whole_w = make_plan(problem, select_none).expected_power_w
    monkeypatch.setattr(samples, "_SAMPLE_COEFFICIENTS", 9 * 100)
    assert Samples(problem).channel(0).shape == (100, 3, 3)
    assert make_plan(problem, select_none).expected_power_w == pytest.approx(whole_w, rel=0.06)


@pytest.mark.parametrize("includes_gain", [False, True])
def test_a_user_without_a_row_gets_draws_at_its_own_gain(includes_gain):
    problem = cell([user("known", 1, [0]), user("new", 1, [1], gain=1e-3)], subcarriers=256)
    csi = np.ones((1, 256, 2, 4), np.complex64)
    fields = {"csi": csi, "csi_known": np.array([True, False]), "csi_includes_gain": includes_gain}
    found = Samples(dataclasses.replace(problem, **fields))
    assert np.array_equal(found.channel(0)[:, 0], csi[0, :, 0])
    assert np.mean(abs(found.channel(0)[:, 1]) ** 2) * found.snr_per_w[1] == pytest.approx(1e6, rel=0.1)
