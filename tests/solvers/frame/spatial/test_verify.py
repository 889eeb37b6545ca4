"""The verifier withholds a layered schedule that breaks any one rule."""

import math

import numpy as np
import pytest

from solvers.errors import SolverFailure
from solvers.frame.verify import verify
from tests.physics.test_checker import changed, layered
from tests.solvers.frame.air_frames import frame, groups, served, with_radio

OFF = 1 + 3e-6


def test_a_schedule_worked_out_by_hand_passes():
    problem, schedule = layered()
    assert verify(problem, schedule) is schedule


@pytest.mark.parametrize(
    ("part", "fields", "rule"),
    [
        ("problem", {"snr_per_w": np.array([1, 1 - 2e-5])}, "cannot decode"),
        ("problem", {"csi_error": np.array([0, 1e-5])}, "cannot decode"),
        ("problem", {"margin": np.array([1.001, 1])}, "cannot decode"),
        ("problem", {"members": np.tri(2, dtype=bool)}, "two layers"),
        ("problem", {"members": np.diag([True, False])}, "reaches no one"),
        ("problem", {"rate_bps": np.array([3.0, 1.0])}, "served or as short"),
        ("radio", {"layers": 1}, "too many layers"),
        ("radio", {"max_power_w": 20 / OFF}, "over the budget"),
        ("grants", {"beamformer": np.array([[1, 0], [1e-4, 1 + 0j]])}, "cannot decode"),
        ("grants", {"beamformer": np.diag([1 + 0j, OFF])}, "unit norm"),
        ("grants", {"beamformer": np.diag([1 + 0j, math.nan])}, "unit norm"),
        ("grants", {"subcarrier": np.array([1, 0])}, "out of order"),
        ("grants", {"subcarrier": np.array([0, 2])}, "out of range"),
        ("grants", {"subcarrier": np.array([-1, 0])}, "out of range"),
        ("grants", {"stream": np.array([0, 2])}, "out of range"),
        ("grants", {"stream": np.array([0, 0])}, "two layers"),
        ("grants", {"slot": np.array([0, 1])}, "out of range"),
        ("grants", {"slot": np.array([0, -1])}, "out of range"),
        ("grants", {"share": np.array([1, 0.9])}, "whole number of slots"),
        ("grants", {"tx_power_w": np.array([10, -10.0])}, "out of range"),
        ("grants", {"tx_power_w": np.array([10, math.nan])}, "out of range"),
        ("grants", {"rate_bps": np.array([1, math.nan])}, "out of range"),
        ("schedule", {"delivered_bps": np.full(2, math.log2(6) * OFF)}, "totals"),
        ("schedule", {"stream_power_w": np.array([10, 10 * OFF])}, "totals"),
        ("schedule", {"short": np.array([False, True])}, "served or as short"),
        ("schedule", {"unreachable": np.array([False, True])}, "unreachable"),
        ("schedule", {"power_w": 20 / OFF}, "sum of the grants"),
        ("schedule", {"lower_bound_w": 20 * OFF}, "bound"),
        ("schedule", {"lower_bound_w": 0.0}, "bound"),
        ("schedule", {"lower_bound_w": math.nan}, "bound"),
    ],
)
def test_a_broken_rule_is_named(part, fields, rule):
    with pytest.raises(SolverFailure, match=rule):
        verify(*changed(layered(), part, **fields))


def test_a_row_is_checked_in_each_of_its_slots():
    """The second stream is on in the last of three slots only, and there it drowns the first."""
    problem, schedule = layered()
    share, rate_bps = np.array([1, 1 / 3]), np.array([math.log2(11), 0.1])
    tampered = changed((with_radio(problem, slots=3), schedule), "problem", rate_bps=rate_bps)
    tampered = changed(tampered, "grants", share=share, slot=np.array([0, 2]), rate_bps=rate_bps)
    totals = {"delivered_bps": rate_bps, "stream_power_w": 10 * share, "power_w": 10 * share.sum()}
    tampered = changed(tampered, "schedule", **totals)
    verify(*changed(tampered, "grants", subcarrier=np.arange(2)))
    with pytest.raises(SolverFailure, match="cannot decode"):
        verify(*tampered)


@pytest.mark.parametrize("seed", range(4))
def test_a_least_power_schedule_fails_once_the_noise_rises(seed):
    problem = frame(np.random.default_rng(seed), 6, groups([0, 1, 2], [0], [3], [4]), 4, 4.0, layers=3, slots=4)
    schedule = verify(problem, served(problem))
    for user in (3, 4):
        with pytest.raises(SolverFailure, match="cannot decode"):
            verify(*changed((problem, schedule), "problem", snr_per_w=problem.snr_per_w / (1 + 0.01 * np.eye(5)[user])))
