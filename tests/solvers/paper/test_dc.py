from itertools import islice

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import SolverFailure
from solvers.paper import dc, dc_step, sdr
from tests.physics import assert_served
from tests.solvers.paper.frames import frame, ordinary_frame, rayleigh


@pytest.mark.parametrize("load", [0.5, 4, 16])
@pytest.mark.parametrize("seed", range(3))
def test_the_objective_never_rises(seed, load):
    problem = ordinary_frame(seed, load=load, snr_per_w=[1e9, 3e9, 2e8, 1e10])
    log_power_w = [point.log_power_w for point in islice(dc.iterates(problem, Deadline()), 15)]
    assert len(log_power_w) == 15
    assert np.diff(log_power_w).max() < 1e-5  # Clarabel's tolerance.
    assert log_power_w[-1] < log_power_w[0] - 0.05


def test_the_objective_ends_at_the_closed_form_of_a_flat_channel():
    problem = frame(np.ones((4, 2, 2)), [[0], [0, 1]], load=6, weights=[1, 2])
    *_, last = islice(dc.iterates(problem, Deadline()), 5)
    assert np.exp(last.log_power_w) == pytest.approx(4 * 1e-9 / 2 * (2**6 - 1), rel=1e-3)
    assert last.shares.sum(axis=1) == pytest.approx([4 / 3, 8 / 3], rel=1e-2)


def test_it_ends_close_to_the_split_method():
    problem = frame(rayleigh(0, 16, 4, 4), [[0], [1, 2], [0, 1, 3], [0, 1, 2, 3]], load=6)
    assert dc.schedule(problem).power_w == pytest.approx(sdr.schedule(problem).power_w, rel=0.03)


def test_a_frame_too_large_for_one_program_is_solved_on_each_streams_best_subcarriers(monkeypatch):
    monkeypatch.setattr(dc, "MAX_UNITS", 200)
    *_, last = islice(dc.iterates(ordinary_frame(), Deadline()), 2)
    assert np.count_nonzero(last.shares, axis=1).tolist() == [3, 3, 3]
    assert_served(ordinary_frame(), dc.schedule(ordinary_frame()))


def test_a_first_step_that_fails_is_reported_with_a_way_out(monkeypatch):
    monkeypatch.setattr(dc_step, "CLARABEL_ATTEMPTS", [{"max_iter": 1}])
    with pytest.raises(SolverFailure, match="use method fast"):
        dc.schedule(ordinary_frame())


def test_a_later_step_that_fails_leaves_the_schedule_of_the_step_before(monkeypatch):
    solve = dc_step.ConvexStep.solve

    def solve_and_break_the_solver(self, deadline):
        solved = solve(self, deadline)
        monkeypatch.setattr(dc_step, "CLARABEL_ATTEMPTS", [{"max_iter": 1}])
        return solved

    monkeypatch.setattr(dc_step.ConvexStep, "solve", solve_and_break_the_solver)
    assert_served(ordinary_frame(), dc.schedule(ordinary_frame()))
