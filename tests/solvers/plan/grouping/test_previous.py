"""A plan that goes on from the cell's last."""

import dataclasses

import numpy as np
import pytest

from solvers.plan.evaluation.samples import Samples
from tests.solvers.plan import cells
from tests.solvers.plan.air import changed, groups, layered, nr, planned, starting_from, turned, venue, with_channels

KINDS = pytest.mark.parametrize("kind", [layered, nr])


@pytest.fixture
def frames_made(monkeypatch):
    made, frame = [], Samples.frame
    monkeypatch.setattr(Samples, "frame", lambda *arguments, **more: made.append(1) or frame(*arguments, **more))
    return made


@pytest.mark.parametrize("site", ["hall", "street"])
def test_single_turns_seldom_regroup_take_few_frames_and_stay_near_a_fresh_plan(site, frames_made):
    problem = venue(site, 10, "resources")
    plan, regrouped, work = planned(problem), 0, []
    for user in range(10):
        problem, last = turned(problem, user), plan
        frames_made.clear()
        plan = planned(starting_from(last, problem))
        regrouped += groups(plan) != groups(last)
        work.append(len(frames_made))
    assert regrouped <= 1
    assert np.median(work) <= 12
    assert plan.expected_occupancy <= 1.1 * planned(problem).expected_occupancy


@KINDS
@pytest.mark.parametrize(("before", "after"), [(0.0, 0.9), (0.9, 0.0)])
def test_a_plan_follows_a_jump_in_the_channels_correlation(kind, before, after):
    problem = kind(changed(cells.viewers(8, 0), quality=2), antennas=8)
    last = planned(with_channels(problem, correlation=before))
    problem = with_channels(turned(problem, 0), correlation=after)
    assert planned(starting_from(last, problem)).expected_power_w <= 1.1 * planned(problem).expected_power_w


def pairs_that_could_be_one():
    problem = with_channels(nr([cells.user(k, 2, range(20)) for k in range(4)]), correlation=0.99)
    return dataclasses.replace(problem, previous=((0, 1), (2, 3)))


def test_groups_change_only_to_save_the_regroup_gain():
    problem = pairs_that_could_be_one()
    assert groups(planned(problem)) == {(0, 1, 2, 3)}
    assert groups(planned(dataclasses.replace(problem, regroup_gain=0.99))) == {(0, 1), (2, 3)}


def test_a_newcomer_joins_the_group_that_has_its_tiles_and_moves_nobody():
    users = [cells.user(k, 2, range(30 * (k % 2), 30 * (k % 2) + 20)) for k in range(5)]
    problem = with_channels(nr(users, layers=1), correlation=0.9)
    problem = dataclasses.replace(problem, previous=((0, 2), (1, 3)), previous_quality=np.array([2, 2, 2, 2, 0]))
    assert groups(planned(problem)) == {(0, 2, 4), (1, 3)}


def test_overlapping_groups_last_too_unless_the_radio_no_longer_allows_them():
    users = [cells.user(k, 2, range(10 * k, 10 * k + 20)) for k in range(3)]
    last = {"previous": ((0,), (0, 1), (1, 2), (2,)), "regroup_gain": 0.99}
    assert groups(planned(with_channels(nr(users, groups_per_user=2, **last)))) == {(0, 1), (1, 2)}
    assert not planned(with_channels(nr(users, groups_per_user=1, **last))).degraded


@KINDS
@pytest.mark.parametrize("previous", [((0, 1, 2, 3),), ((0, 1), (2,)), ((0, 1), (1, 2), (2, 3)), ((3,),)])
def test_a_poor_last_plan_is_left_behind(kind, previous):
    users = [cells.user(k, 3, range(15 * k, 15 * k + 15)) for k in range(4)]
    assert not groups(planned(with_channels(kind(users, antennas=8, previous=previous))))


def test_lowered_levels_stay_after_a_turn_and_rise_when_there_is_room(frames_made):
    problem = venue("street", 12, "resources", levels=(5,), min_quality=1)
    last = planned(problem)
    assert last.quality.min() < 5
    work = []
    for user in range(12):
        frames_made.clear()
        plan = planned(starting_from(last, turned(problem, user)))
        work.append(len(frames_made))
        assert np.abs(plan.quality - last.quality).sum() <= 1
    assert np.median(work) <= 14
    lighter = dataclasses.replace(problem, tile_rates_bps=problem.tile_rates_bps / 10)
    assert planned(starting_from(last, lighter)).quality.min() == 5


def test_after_many_join_a_plan_is_near_a_fresh_one():
    many = venue("street", 16, "resources")
    few = dataclasses.replace(many, users=many.users[:5], csi=many.csi[:, :, :5])
    problem = starting_from(planned(few), many)
    problem = dataclasses.replace(problem, previous_quality=np.pad(problem.previous_quality, (0, 11)))
    assert planned(problem).expected_occupancy <= 1.1 * planned(many).expected_occupancy
