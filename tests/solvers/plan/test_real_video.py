import dataclasses

import numpy as np
import pytest

from solvers.errors import Impossible
from solvers.methods import SELECTION_METHODS, selection_method
from solvers.plan.planner import make_plan
from solvers.plan.selection.baselines import select_none
from solvers.plan.selection.fast import select_fast
from tests.solvers.plan.cells import LADDER_BPS, cell, check, objective_w, outline, user, viewers, with_table
from tests.solvers.plan.test_planner import random_cell

GROUPINGS = ["merged", "paper", "unicast"]


def carriers(plan):
    return plan.members[plan.background].astype(int).tolist()


@pytest.mark.parametrize("method", SELECTION_METHODS)
def test_random_cells_with_tables_and_backgrounds_get_a_whole_plan(method):
    planned, quick = 0, SELECTION_METHODS[method].quick
    for seed in range(90 if quick else 24):
        problem = with_table(random_cell(seed), seed, tiles=12, empty=(0, 0.3, 0.8)[seed % 3])
        problem = dataclasses.replace(problem, background_bps=(0, 1e3, 3e5, 3e5)[seed % 4])
        if not quick:
            problem = dataclasses.replace(problem, users=problem.users[:3], samples=1, csi=None)
        try:
            plan = make_plan(problem, selection_method(method))
        except Impossible as error:
            if not {"/grouping": problem.grouping != "merged", "/radio": not problem.limited}[error.pointer]:
                raise
        else:
            check(problem, plan)
            planned += 1
    assert planned > (60 if quick else 15)


@pytest.mark.parametrize("method", SELECTION_METHODS)
def test_a_table_of_equal_tiles_gives_the_plan_of_the_list(method):
    listed = dataclasses.replace(cell(viewers(3, 1, transcode_w=5e-9), samples=2), tile_rates_bps=LADDER_BPS / 3.3)
    tabled = dataclasses.replace(listed, tile_rates_bps=np.repeat(listed.tile_rates_bps[:, None], 72, axis=1))
    select = selection_method(method)
    assert outline(make_plan(tabled, select)) == outline(make_plan(listed, select))


@pytest.mark.parametrize("grouping", ["merged", "paper"])
def test_with_a_table_fast_is_within_a_percent_of_exhaustive(grouping):
    ratios = []
    for seed in range(20):
        problem = cell(viewers(3, seed, transcode_w=5e-9), 24, bandwidth_hz=5e4, grouping=grouping, samples=4)
        problem = dataclasses.replace(with_table(problem, seed, empty=0.05), background_bps=1e5 * (seed % 2))
        fast, best = (make_plan(problem, selection_method(name)) for name in ("fast", "exhaustive"))
        ratios.append(objective_w(problem, fast) / objective_w(problem, best))
    assert np.mean(np.array(ratios) <= 1.01) >= 0.95


@pytest.mark.parametrize("grouping", ["merged", "paper"])
def test_fast_takes_a_higher_level_that_has_fewer_bits(grouping):
    problem = cell([user("a", 1, [0], transcode_w=1e-15)], grouping=grouping, samples=2)
    plan = make_plan(dataclasses.replace(problem, tile_rates_bps=np.array([[9e5, 1e5], [1e5, 2e6]])), select_fast)
    assert [(message.level, message.rate_bps) for message in plan.messages] == [(2, 1e5)]


@pytest.mark.parametrize("select", [select_none, select_fast])
def test_empty_tiles_cost_nothing_however_weak_their_viewer(select):
    users = [user("near", 1, [0]), user("far", 1, [1], gain=1e-9)]
    problem = dataclasses.replace(cell(users, subcarriers=1, samples=2), tile_rates_bps=np.array([[1e5, 0.0]]))
    plan = make_plan(problem, select)
    check(problem, plan)
    assert (plan.members.tolist(), plan.rate_bps.tolist()) == ([[True, False], [False, True]], [1e5, 0])
    assert plan.expected_power_w < 1e-8


@pytest.mark.parametrize("method", SELECTION_METHODS)
@pytest.mark.parametrize("grouping", GROUPINGS)
def test_the_background_goes_once_to_all_even_to_those_without_tiles(grouping, method):
    users = [user("a", 1, [0, 1], transcode_w=1e-9), user("b", 2, [1, 2]), user("idle", 1, [])]
    problem = cell(users, grouping=grouping, background_bps=4e6, slots=4, samples=2)
    plan = make_plan(problem, selection_method(method))
    check(problem, plan)
    assert carriers(plan) == (np.eye(3).tolist() if grouping == "unicast" else [[1, 1, 1]])


@pytest.mark.parametrize("grouping", GROUPINGS)
def test_a_cell_that_watches_nothing_still_gets_the_background(grouping):
    plan = make_plan(cell([user("idle", 1, [])], grouping=grouping, background_bps=1e5, samples=1), select_fast)
    assert (plan.messages, plan.rate_bps.tolist(), carriers(plan)) == ((), [1e5], [[1]])
    assert plan.expected_power_w > 0
    assert not len(make_plan(cell([], grouping=grouping, background_bps=1e5), select_fast).members)


@pytest.mark.parametrize("select", [select_none, select_fast])
@pytest.mark.parametrize("grouping", ["merged", "paper"])
@pytest.mark.parametrize("leak", [0, 1e-3])
def test_the_background_is_split_between_users_who_are_strong_on_different_subcarriers(leak, grouping, select):
    csi = np.full((1, 8, 2, 1), leak, dtype=complex)
    csi[0, :4, 0] = csi[0, 4:, 1] = 1
    problem = cell(
        [user("a", 1, [0]), user("b", 1, [1])], 8, antennas=1, grouping=grouping, background_bps=1e5, csi=csi
    )
    plan = make_plan(problem, select)
    check(problem, plan)
    assert carriers(plan) == [[1, 0], [0, 1]]
    assert plan.expected_power_w == pytest.approx(8e-9 * (2**0.3 - 1), rel=1e-3)


def test_without_a_slot_of_its_own_the_background_rides_with_the_messages():
    problem = cell([user("a", 1, [0]), user("b", 1, [1])], 2, grouping="paper", background_bps=1e4, samples=1)
    assert carriers(make_plan(problem, select_fast)) == [[1, 0], [0, 1]]
