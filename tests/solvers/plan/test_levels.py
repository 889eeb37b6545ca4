import dataclasses

import numpy as np
import pytest

from solvers.plan.levels import best_levels
from solvers.plan.planner import make_plan
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.fast import select_fast
from tests.solvers.plan.air import changed
from tests.solvers.plan.cells import cell, check, fixed_at, needs_w, rayleigh, user, viewers, with_radio


def settle(users, fits, held=None):
    cost = np.outer(1 + np.arange(len(users)), np.arange(6.0))
    return best_levels(users, cost, fits, held).tolist()


def asking(*priorities, quality=5):
    return [user(index, quality, [index], min_quality=1, priority=rank) for index, rank in enumerate(priorities)]


def test_the_lowest_priority_is_lowered_first_and_no_further_than_needed():
    assert settle(asking(1, 0, 2), lambda quality: quality.sum() <= 13) == [5, 3, 5]
    assert settle(asking(1, 0, 2), lambda quality: quality.sum() <= 9) == [3, 1, 5]


def test_equal_priorities_are_lowered_evenly():
    assert settle(asking(*[0] * 10), lambda quality: quality.sum() <= 33) == [4, 4, 4, 3, 3, 3, 3, 3, 3, 3]


def test_whoever_fits_is_raised_again_highest_priority_first():
    assert settle(asking(0, 1, 2), lambda quality: quality @ [1, 1, 10] <= 47) == [2, 5, 4]


def test_users_who_fit_only_together_are_raised_together():
    assert settle(asking(0, 1), lambda quality: len(set(quality.tolist())) * quality.max() <= 4) == [4, 4]


def assert_no_one_can_be_raised(problem, plan, select):
    assert not make_plan(fixed_at(problem, plan.quality), select).degraded
    for index, each in enumerate(problem.users):
        if plan.quality[index] < each.quality:
            raised = plan.quality + (np.arange(len(plan.quality)) == index)
            tighter = with_radio(problem, max_power_w=problem.budget_w / 1.15)
            assert make_plan(fixed_at(tighter, raised), select).degraded


@pytest.mark.parametrize("select", [select_none, select_fast])
@pytest.mark.parametrize("tiles", [range(10), range(5, 15), range(10, 20)], ids=["same", "overlapping", "apart"])
def test_of_two_users_alike_the_higher_priority_never_plays_lower_and_no_one_could_be_raised(tiles, select):
    alike = {"min_quality": 1, "transcode_w": 1e-8}
    for step, fraction in enumerate(np.geomspace(0.04, 0.95, 10)):
        high = step % 2
        users = [user("a", 5, range(10), priority=1 - high, **alike), user("b", 5, tiles, priority=high, **alike)]
        problem = cell([*users, user("c", 3, range(30, 34), **alike)], subcarriers=8, samples=4, seed=step)
        problem = with_radio(problem, max_power_w=fraction * make_plan(problem, select).expected_power_w)
        plan = make_plan(problem, select)
        check(problem, plan)
        assert plan.quality[high] >= plan.quality[1 - high]
        if not plan.degraded:
            assert_no_one_can_be_raised(problem, plan, select)


@pytest.mark.parametrize("select", [select_none, select_highest, select_fast])
@pytest.mark.parametrize("grouping", ["merged", "paper", "unicast"])
def test_under_a_tight_budget_no_one_could_be_raised(grouping, select):
    for seed in range(2):
        users = viewers(4, seed, transcode_w=1e-7, min_quality=1)
        users = [dataclasses.replace(each, priority=index % 3) for index, each in enumerate(users)]
        problem = cell(users, subcarriers=24, grouping=grouping, samples=3)
        problem = with_radio(problem, max_power_w=0.5 * make_plan(problem, select).expected_power_w)
        plan = make_plan(problem, select)
        check(problem, plan)
        assert not plan.degraded
        assert_no_one_can_be_raised(problem, plan, select)


@pytest.mark.parametrize("select", [select_none, select_fast])
def test_a_plan_that_does_not_fit_at_min_quality_is_degraded_and_names_the_limit_and_the_weakest_user(select):
    users = [user("near", 4, range(9), min_quality=2), user("far", 4, range(5, 14), gain=1e-3, min_quality=3)]
    plan = make_plan(cell(users, max_power_w=1e-9, samples=2), select)
    assert (plan.quality.tolist(), plan.degraded) == ([2, 3], True)
    assert "power budget" in plan.reason
    assert plan.reason.endswith("viewer far.")
    assert plan.expected_power_w == pytest.approx(1e-9, rel=0.01)


@pytest.mark.parametrize("select", [select_none, select_fast])
def test_the_top_mcs_lowers_quality_without_a_budget(select):
    # 4 subcarriers carry 4 × 100 kHz × 5.55 = 2.2 Mb/s with qam64, and 3.0 Mb/s with qam256.
    users = [user("a", 5, range(30), min_quality=1)]
    plans = [make_plan(cell(users, 4, mcs_table=table, samples=2), select) for table in ("qam64", "qam256")]
    assert [(plan.quality.tolist(), plan.degraded) for plan in plans] == [([3], False), ([4], False)]
    assert "top MCS of qam64" in plans[0].reason
    overloaded = make_plan(cell([user("a", 5, range(30))], 4, mcs_table="qam64", samples=2), select)
    assert overloaded.degraded
    assert 0 < overloaded.expected_power_w < 1


def test_min_quality_means_nothing_without_a_limit_or_without_tiles():
    users = [user("a", 5, range(60), min_quality=1), user("idle", 4, [], min_quality=1)]
    assert make_plan(cell(users, samples=1), select_none).quality.tolist() == [5, 4]
    assert make_plan(cell(users, samples=1, max_power_w=1e-20), select_none).quality.tolist() == [1, 4]


def test_fast_transcodes_at_any_price_before_it_lowers_anyone():
    users = [user(name, 4 + name, range(60), min_quality=1, transcode_w=1.0) for name in range(2)]
    problem = cell(users, samples=4)
    assert make_plan(problem, select_fast).transcoding_power_w == 0
    plan = make_plan(
        with_radio(problem, max_power_w=2 * make_plan(problem, select_highest).expected_power_w), select_fast
    )
    assert (plan.quality.tolist(), plan.transcoding_power_w) == ([4, 5], 60)


def test_any_finite_power_fits_an_mcs_table_without_a_budget():
    plan = make_plan(
        cell([user("a", 2, range(5), gain=1e-50, min_quality=1)], mcs_table="qam64", samples=1), select_none
    )
    assert (plan.quality.tolist(), plan.degraded) == ([2], False)
    assert plan.expected_power_w > 1e30


def test_a_long_way_down_stops_at_the_highest_level_that_all_can_share():
    users = [user(index, 3 + index % 3, [0], min_quality=1) for index in range(30)]
    assert settle(users, lambda quality: sum(set(quality.tolist())) <= 4) == [3] * 30


def test_a_long_way_down_is_not_given_up_because_its_end_does_not_fit():
    users = [user(index, 5, [0], min_quality=1 + index % 2) for index in range(10)]
    assert settle(users, lambda quality: sum(set(quality.tolist())) <= 2) == [2] * 10


def test_levels_that_are_held_take_few_probes_to_confirm():
    probes = []
    held = np.array([4] * 3 + [3] * 27)
    assert settle(asking(*[0] * 30), lambda quality: probes.append(1) or quality.sum() <= 93, held) == held.tolist()
    assert len(probes) <= 4


@pytest.mark.parametrize("frames", [1, 2, 8])
def test_a_plan_that_is_ok_on_a_few_supplied_frames_fits_95_percent_of_later_ones(frames):
    fitting = []
    for seed in range(8):
        problem = cell(changed(viewers(6, seed, min_quality=1), quality=5), subcarriers=48, antennas=8, slots=4)
        problem = dataclasses.replace(problem, csi=rayleigh(problem, frames, seed))
        problem = with_radio(problem, max_power_w=0.3 * make_plan(problem, select_none).expected_power_w)
        plan = make_plan(problem, select_none)
        assert not plan.degraded
        assert plan.expected_power_w > 0.5 * problem.budget_w
        fitting += list(needs_w(problem, plan, rayleigh(problem, 25, 100 + seed)) <= problem.budget_w)
    assert np.mean(fitting) >= 0.95


def test_a_plan_that_fits_its_samples_with_no_room_to_spare_is_degraded_and_says_so():
    problem = cell(viewers(3, 0), samples=2, subcarriers=256)
    plan = make_plan(
        with_radio(problem, max_power_w=1.08 * make_plan(problem, select_none).expected_power_w), select_none
    )
    assert plan.degraded
    assert "with room for the channel's swings" in plan.reason
