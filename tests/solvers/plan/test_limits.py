"""Cells with layers or NR under a budget, a CSI error or a time limit."""

import dataclasses
import math

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.plan.evaluation.samples import Samples
from tests.solvers.plan import cells
from tests.solvers.plan.air import changed, frames, layered, nr, planned, served, unserved, with_channels

KINDS = pytest.mark.parametrize("kind", [layered, nr])
SIZES = pytest.mark.parametrize("count", [4, 14])


def lowerable(kind, count):
    """Return a cell that wants level 3, with a little more power than level 2 needs."""
    users = changed(cells.viewers(count, 1, spread_db=0, min_quality=1), quality=3)
    problem = kind([dataclasses.replace(user, priority=k % 2) for k, user in enumerate(users)])
    return cells.with_radio(
        problem,
        max_power_w=(2.5 if kind is nr else 1.5) * planned(cells.fixed_at(problem, [2] * count)).expected_power_w,
    )


@KINDS
@SIZES
def test_levels_are_lowered_until_new_frames_fit_and_no_further(kind, count):
    problem = lowerable(kind, count)
    plan = planned(problem)
    assert not plan.degraded
    assert "lowered" in plan.reason
    assert 1 < plan.quality.mean() < 3
    assert plan.quality[1::2].max() == plan.quality.max()
    fresh = with_channels(problem, 10, seed=5).csi if problem.radio.nr else cells.rayleigh(problem, 10, 5)
    assert sum(map(served, frames(problem, plan, fresh))) >= 8


@KINDS
@SIZES
def test_lowered_levels_fit_all_of_a_cells_own_samples(kind, count):
    problem = with_channels(lowerable(kind, count), 3)
    problem.csi[2] *= 0.9
    plan = planned(problem)
    assert plan.quality.max() > 1
    assert all(map(served, frames(problem, plan)))


@KINDS
def test_an_ample_budget_lowers_nobody(kind):
    plan = planned(cells.with_radio(lowerable(kind, 4), max_power_w=1.0))
    assert (plan.quality.tolist(), plan.reason) == ([3] * 4, None)


@KINDS
def test_of_two_viewers_alike_the_higher_priority_never_plays_lower(kind):
    users = [cells.user(k, 5, range(15 * k, 15 * k + 15), min_quality=1, priority=k) for k in range(2)]
    for seed in range(4):
        low, high = planned(kind(users, max_power_w=1.5e-9 * 1.3**seed, seed=seed)).quality
        assert low <= high
        assert low < 5


@KINDS
def test_a_csi_error_lowers_levels_that_no_power_could_send(kind):
    users = [cells.user(k, 5, range(18 * k, 18 * k + 18), min_quality=1) for k in range(4)]
    assert planned(with_channels(kind(users))).quality.min() == 5
    problem = with_channels(kind(changed(users, csi_error_db=0.0 if kind is nr else 6.0)))
    plan = planned(problem)
    assert not plan.degraded
    assert plan.quality.min() < 5
    assert all(map(served, frames(problem, plan)))


@KINDS
@SIZES
def test_when_nothing_fits_the_plan_admits_as_many_as_unicast_or_more(kind, count):
    problem = with_channels(kind(changed(cells.viewers(count, 2, spread_db=20), quality=2)), 1, correlation=0.7)
    need_w = planned(problem).expected_power_w
    for part in (0.3, 0.02):
        tight = cells.with_radio(problem, max_power_w=part * need_w, overload="shed")
        plan, unicast = planned(tight), planned(dataclasses.replace(tight, grouping="unicast"))
        assert plan.degraded
        assert plan.reason.startswith("Even at the lowest levels")
        (own,), (rival,) = frames(tight, plan), frames(tight, unicast)
        assert unserved(plan, own) <= unserved(unicast, rival)
        assert plan.expected_power_w == pytest.approx(own.power_w, rel=0.3)


class Ticks(Deadline):
    """Passes when it has been asked so many times."""

    def __init__(self, ticks):
        super().__init__()
        self.left = ticks

    def expired(self):
        self.left -= 1
        return self.left < 0

    def remaining_s(self):
        return math.inf if self.left > 0 else 0.0


@KINDS
def test_a_deadline_at_any_point_gives_a_valid_plan_that_says_so(kind):
    problem, whole = lowerable(kind, 6), Ticks(10**9)
    assert not planned(problem, deadline=whole).timed_out
    for part in (0, 0.1, 0.4, 0.8):
        plan = planned(problem, deadline=Ticks(int(part * (10**9 - whole.left))))
        assert plan.timed_out
        assert plan.expected_power_w > 0
        assert plan.reason is None or plan.reason.startswith("Time ran out")


@KINDS
def test_with_no_time_only_a_broadcast_and_unicast_are_tried(kind, monkeypatch):
    tried, frame = [], Samples.frame
    monkeypatch.setattr(Samples, "frame", lambda *arguments, **more: tried.append(1) or frame(*arguments, **more))
    plan = planned(kind(changed(cells.viewers(6, 0), quality=1)), deadline=Deadline(0))
    assert plan.timed_out
    assert not plan.degraded
    assert np.isfinite(plan.expected_power_w)
    assert len(tried) <= 3
