"""A frame over its budget, and one that is short of time."""

from dataclasses import fields, replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.problem import Grants
from solvers.frame.single import allocation
from solvers.frame.single import schedule as single
from solvers.frame.single.one_call import schedule_in_one_call
from tests.physics import assert_physical, assert_served
from tests.solvers.frame.oracles import random_problem


def frame(seed, load, **radio):
    return random_problem(np.random.default_rng(seed), 64, 12, load, users=8, antennas=8, largest=3, **radio)


def with_budget(problem, budget_w):
    return replace(problem, radio=replace(problem.radio, max_power_w=budget_w))


@pytest.mark.parametrize("part", [0.01, 0.5, 0.95])
@pytest.mark.parametrize("load", [2, 12])
def test_a_frame_over_its_budget_is_searched_once_and_in_one_call_alike(load, part, monkeypatch):
    problem, searches, solve = frame(0, load), [], allocation.solved_dual
    cut = with_budget(problem, part * fast.schedule(problem).power_w)
    monkeypatch.setattr(allocation, "solved_dual", lambda *given: searches.append(1) or solve(*given))
    steps, one = single.schedule_in_steps(cut, None, Deadline()), schedule_in_one_call(cut, Deadline())
    assert_physical(cut, one)
    assert len(searches) == 1
    assert (one.limit, one.weakest_user) == ("max_power_w", steps.weakest_user)
    assert all(
        np.array_equal(getattr(one.grants, each.name), getattr(steps.grants, each.name)) for each in fields(Grants)
    )
    # The rates that it was cut to, asked for without a budget, need as much.
    assert fast.schedule(replace(problem, rate_bps=one.delivered_bps)).power_w >= 0.99 * one.power_w


@pytest.mark.parametrize("radio", [{}, {"slots": 20}, {"slots": 20, "mcs_table": "qam256"}, {"mcs_table": "qam64"}])
def test_a_budget_just_over_the_power_needed_cuts_nothing(radio):
    for seed in range(12):
        problem = frame(seed, [0.05, 1, 4][seed % 3], **radio)
        problem.channel[: seed % 4] *= 30
        tight = with_budget(problem, 1.00001 * fast.needed_power(problem))
        assert_served(tight, fast.schedule(tight))


def test_a_bound_that_had_fewer_steps_for_lack_of_time_says_so(monkeypatch):
    monkeypatch.setattr(allocation, "PROOF_STEP_S", 1e3)
    assert single.schedule_in_steps(frame(0, 8), None, Deadline(1e6)).timed_out
    assert not single.schedule_in_steps(frame(0, 8), None, Deadline()).timed_out
