import dataclasses
import functools

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame import fast
from solvers.methods import selection_method
from solvers.plan.evaluation import samples
from solvers.plan.planner import make_plan
from solvers.plan.selection.baselines import select_none
from solvers.plan.selection.fast import select_fast
from tests.solvers.deadlines import Countdown
from tests.solvers.plan.cells import check, crowd, fixed_at, needs_w, outline, rayleigh, with_radio


@functools.cache
def over_budget(count, **fields):
    """Return a crowd whose budget is 1.35 times what level 3 needs."""
    problem = crowd(count, **fields)
    level_3 = dataclasses.replace(fixed_at(problem, [3] * count), samples=1)
    return with_radio(problem, max_power_w=1.35 * make_plan(level_3, select_none).expected_power_w)


def test_a_large_cell_over_its_budget_keeps_the_level_that_the_budget_buys_in_few_frames(monkeypatch):
    problem, frames, needed_power = over_budget(32), [], fast.needed_power
    monkeypatch.setattr(fast, "needed_power", lambda frame: frames.append(1) or needed_power(frame))
    plan = make_plan(problem, select_fast)
    check(problem, plan)
    assert plan.quality.mean() >= 3
    assert (plan.degraded, plan.timed_out) == (False, False)
    assert "power budget" in plan.reason
    assert len(frames) <= 50


@pytest.mark.parametrize("count", [10, 32])
def test_a_plan_that_had_no_time_is_a_good_one_and_says_that_time_ran_out(count):
    problem = over_budget(32) if count == 32 else over_budget(count, subcarriers=51)
    plan = make_plan(problem, select_fast, Deadline(0))
    check(problem, plan)
    assert plan.quality.mean() >= 2.5
    assert (plan.degraded, plan.timed_out) == (False, True)
    assert plan.reason.startswith("Time ran out")


def test_a_large_plan_stopped_at_any_point_fits_and_says_so():
    problem = over_budget(13, subcarriers=32, antennas=8, transcode_w=1e-9)
    complete = make_plan(problem, select_fast)
    for looks in (0, 10, 20, 40, 160, 640):
        plan = make_plan(problem, select_fast, Countdown(looks))
        check(problem, plan)
        assert plan.timed_out or outline(plan) == outline(complete)
        assert plan.quality.mean() >= 2.5
        assert not plan.degraded


def test_few_draws_leave_enough_headroom_for_fresh_frames():
    problem = over_budget(16, antennas=8)
    plan = make_plan(problem, select_none)
    assert samples.Samples(problem).count == 4
    assert np.mean(needs_w(problem, plan, rayleigh(problem, 40, seed=5)) <= problem.budget_w) >= 0.95


@pytest.mark.parametrize("select", [select_none, select_fast])
def test_nobody_is_lowered_when_the_wanted_levels_fit_with_room(select):
    problem = dataclasses.replace(crowd(14, subcarriers=51, antennas=8), samples=1)
    plan = make_plan(with_radio(problem, max_power_w=1.4 * make_plan(problem, select).expected_power_w), select)
    assert (plan.quality.tolist(), plan.reason) == ([each.quality for each in problem.users], None)


def test_a_method_that_refuses_a_large_cell_does_so_under_a_budget_too():
    with pytest.raises(Impossible, match="exhaustive would score"):
        make_plan(
            with_radio(crowd(13, subcarriers=16, transcode_w=1e-9), max_power_w=1e3), selection_method("exhaustive")
        )
