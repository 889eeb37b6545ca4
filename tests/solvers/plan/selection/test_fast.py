import dataclasses
import itertools

import numpy as np
import pytest

from solvers.frame.problem import Radio
from solvers.plan.planner import make_plan
from solvers.plan.problem import PlanProblem, Selection
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.fast import select_fast
from tests.shared import CASES, load_case
from tests.solvers.plan.cells import cell, check, objective_w, rayleigh, user, viewers


def shared_cell(name):
    scenario = load_case(name)["scenario"]
    radio = scenario["radio"]
    users = tuple(user(each.pop("id"), **each) for each in scenario["users"])
    ladder_bps = np.array(scenario["video"]["tile_rates_bps"], dtype=float)
    sizes = radio["antennas"], radio["subcarriers"]
    return PlanProblem(users, ladder_bps, *sizes, radio["noise_w"], Radio(radio["subcarrier_bandwidth_hz"]))


def on_fresh_draws(problem, frames):
    """Return the objectives of `fast`, `none` and `highest`."""
    channels = rayleigh(problem, frames, seed=77)
    plans = [make_plan(problem, select) for select in (select_fast, select_none, select_highest)]
    check(problem, plans[0])
    return [objective_w(problem, plan, channels) for plan in plans]


def select_by_enumeration(scorer, deadline):
    members, quality = scorer.audiences.members, scorer.quality
    options = [
        [level for level in set(quality[row].tolist()) if level >= quality[index]] if row[index] else [0]
        for row in members
        for index in range(len(quality))
    ]
    return min((Selection(np.reshape(each, members.shape)) for each in itertools.product(*options)), key=scorer.score)


@pytest.mark.parametrize("name", CASES)
def test_fast_is_no_worse_than_either_baseline_on_the_shared_cases(name):
    fast, none, highest = on_fresh_draws(shared_cell(name), frames=2 if name.startswith("nr") else 64)
    assert fast <= 1.01 * min(none, highest)
    assert name != "paper-5" or fast <= 0.6 * highest


@pytest.mark.parametrize("grouping", ["merged", "paper"])
@pytest.mark.parametrize("seed", range(6))
def test_fast_is_no_worse_than_either_baseline_on_fresh_draws(seed, grouping):
    users = viewers(2 + seed % 3 * 2, seed, transcode_w=10.0 ** -(6 + seed % 4))
    problem = cell(users, 64, bandwidth_hz=(2e4, 1e5)[seed % 2], grouping=grouping)
    fast, none, highest = on_fresh_draws(problem, frames=48)
    assert fast <= 1.01 * min(none, highest)


@pytest.mark.parametrize("grouping", ["merged", "paper"])
def test_fast_is_within_a_percent_of_every_selection_of_three_users(grouping):
    paid = 0
    for seed in range(8):
        problem = cell(viewers(3, seed, transcode_w=5e-9), 24, bandwidth_hz=5e4, grouping=grouping, samples=4)
        best = make_plan(problem, select_by_enumeration)
        assert objective_w(problem, make_plan(problem, select_fast)) <= 1.01 * objective_w(problem, best)
        paid += best.transcoding_power_w > 0
    assert paid >= 4


def test_a_dearer_transcoding_is_used_less():
    problem = cell(viewers(4, 0, transcode_w=2e-9), samples=4)
    used_w = [make_plan(dataclasses.replace(problem, weight=a), select_fast).transcoding_power_w for a in (0, 1, 1e30)]
    assert used_w[0] >= used_w[1] > used_w[2] == 0


def test_fast_finds_room_where_only_transcoding_leaves_enough_subcarriers():
    users = [user(level, level, range(5), transcode_w=1.0) for level in (1, 2, 3)]
    problem = cell(users, subcarriers=2, grouping="paper", samples=2)
    plan = make_plan(problem, select_fast)
    check(problem, plan)
    assert plan.transcoding_power_w == 5


def test_supplied_channels_that_make_two_users_alike_make_them_share():
    users = [user(name, 4 + name, range(5), transcode_w=0.0) for name in range(2)]
    problem = cell(users, bandwidth_hz=1e6, antennas=2)
    alike, apart = np.ones((1, 16, 2, 2), complex), np.broadcast_to(np.eye(2, dtype=complex), (1, 16, 2, 2))
    assert len(make_plan(dataclasses.replace(problem, csi=alike), select_fast).messages) == 1
    assert len(make_plan(dataclasses.replace(problem, csi=apart), select_fast).messages) == 2
