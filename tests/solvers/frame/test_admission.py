"""Who is shed from a frame that does not fit, and what a frame's own rates do."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import OutOfTime, SolverFailure
from solvers.frame import fast
from solvers.frame.admission import serve, verify
from tests.physics import assert_physical
from tests.solvers.frame.air_frames import (
    frame,
    groups,
    peak_power_w,
    random_members,
    seeds,
    served,
    solved,
    with_nr,
    with_radio,
)

RADIOS = {
    "one layer": {},
    "a table": {"mcs_table": "qam256"},
    "layers": {"layers": 3},
    "nr": {},
    "nr with layers": {"layers": 3},
}


@pytest.fixture(params=RADIOS)
def make(request):
    def made(rng, members, load=2.0, spread_db=6):
        problem = frame(rng, 8, members, 4, load, spread_db, slots=4, overload="shed", **RADIOS[request.param])
        return with_nr(problem) if request.param.startswith("nr") else problem

    return made


without_nr = pytest.mark.parametrize("make", ["one layer", "a table", "layers"], indirect=True)


def with_budget(problem, factor):
    """Return the frame with a budget of this factor times its need."""
    return with_radio(problem, max_power_w=factor * peak_power_w(problem, served(problem)))


def faded(problem, user, db=40):
    channel = problem.channel.copy()
    channel[:, user] *= 10 ** (-db / 20)
    return replace(problem, channel=channel)


def shed(schedule):
    return [] if schedule.shed is None else np.flatnonzero(schedule.shed).tolist()


def fits(problem, users):
    """Return whether the method alone, with no admission, serves these users in full."""
    members = problem.members & np.isin(np.arange(problem.members.shape[1]), users)
    sent = members.any(axis=1)
    part = replace(problem, members=members[sent], rate_bps=problem.rate_bps[sent])
    return not fast.schedule(with_radio(part, overload="share")).short.any()


def test_a_viewer_faded_by_40_db_under_a_budget_that_was_ample_is_alone_shed(make):
    limits = {}
    for seed in seeds(6):
        rng = np.random.default_rng(seed)
        users = rng.integers(2, 7)
        problem, user = with_budget(make(rng, random_members(rng, users)), 3), rng.integers(users)
        schedule = solved(faded(problem, user))
        assert shed(schedule) == [user], seed
        limits[seed] = schedule.limit
    assert {seed: limit for seed, limit in limits.items() if limit != "max_power_w"} == {}


def test_a_faded_viewer_of_the_highest_priority_who_cannot_be_served_takes_no_one_with_it(make):
    problem = with_budget(make(np.random.default_rng(0), groups([0, 1, 2, 3], [0], [2])), 3)
    assert shed(solved(replace(faded(problem, 2), priority=np.array([0.0, 0, 5, 0])))) == [2]


def test_no_viewer_is_shed_while_one_of_lower_priority_is_served_in_its_place(make):
    """A viewer is rightly shed only if it does not fit beside the served ones of its own priority and above."""
    contested = 0
    for seed in seeds(5):
        rng = np.random.default_rng(seed)
        problem = with_budget(make(rng, random_members(rng, 5)), rng.uniform(0.2, 0.7))
        priority = rng.integers(0, 4, 5).astype(float)
        schedule = solved(replace(problem, priority=priority))
        for user in shed(schedule):
            if (~schedule.shed & (priority < priority[user])).any():
                assert not fits(problem, [user, *np.flatnonzero(~schedule.shed & (priority >= priority[user]))]), seed
        contested += 0 < len(shed(schedule)) < 5
    assert contested >= len(seeds(5)) / 3


def test_of_two_viewers_who_fit_only_apart_the_priority_decides_and_else_the_cost(make):
    problem = make(np.random.default_rng(0), 2, load=4, spread_db=0)
    twins = replace(problem, channel=problem.channel[:, [0, 0]], rate_bps=np.full(2, problem.rate_bps.mean()))
    problem = with_budget(faded(twins, 0, db=1), 0.6)
    for priority, loser in ((None, 0), ([1.0, 1.0], 0), ([1.0, 0.0], 1), ([-2.0, -1.0], 0)):
        assert shed(solved(replace(problem, priority=priority and np.array(priority)))) == [loser]


def test_a_viewer_behind_one_who_does_not_fit_is_still_admitted(make):
    problem = with_budget(make(np.random.default_rng(0), 6), 3)
    problem = replace(faded(faded(problem, 1), 4), priority=np.arange(6.0))
    assert shed(solved(problem)) == [1, 4]


def test_a_stream_keeps_its_whole_rate_for_those_who_stay_and_costs_only_what_they_need(make):
    problem = with_budget(make(np.random.default_rng(0), groups([0, 1, 2])), 3)
    schedule, rest = solved(faded(problem, 1)), served(replace(problem, members=groups([0, 2])))
    assert (shed(schedule), schedule.short.any()) == ([1], False)
    assert schedule.power_w == pytest.approx(rest.power_w, rel=0.01)
    assert schedule.lower_bound_w <= rest.power_w


def test_an_unreachable_viewer_is_not_listed_as_shed(make):
    problem = with_budget(make(np.random.default_rng(0), 4), 3)
    schedule = solved(faded(faded(problem, 0, db=np.inf), 3))
    assert (shed(schedule), schedule.unreachable.tolist()) == ([3], [True, False, False, False])


def test_a_faded_viewer_who_is_owed_nothing_is_not_shed(make):
    problem = with_budget(make(np.random.default_rng(0), 4), 3)
    assert shed(solved(replace(faded(faded(problem, 0), 3), rate_bps=problem.rate_bps * [0, 1, 1, 1]))) == [3]


@without_nr
def test_a_frame_that_could_admit_no_one_is_sent_as_under_share(make):
    problem = make(np.random.default_rng(0), 3)
    for hopeless in (with_budget(problem, 0.01), replace(problem, blocked=np.ones(8, bool))):
        schedule = serve(fast.schedule, hopeless, None, Deadline())
        assert_physical(with_radio(hopeless, overload="share"), schedule)
        assert (shed(schedule), schedule.short.all()) == ([], True)
        assert schedule.power_w == solved(with_radio(hopeless, overload="share")).power_w


@without_nr
def test_shedding_takes_few_schedules_and_admits_whom_trying_each_in_turn_would(make):
    counts, differences = [], []
    for seed in seeds(8):
        rng = np.random.default_rng(seed)
        problem = with_budget(make(rng, random_members(rng, 10), load=3), rng.uniform(0.1, 0.8))
        problem, calls, admitted = replace(problem, priority=rng.permutation(10).astype(float)), [], []
        schedule = serve(lambda *call, calls=calls: calls.append(1) or fast.schedule(*call), problem, None, Deadline())
        assert_physical(problem, schedule)
        for user in np.argsort(-problem.priority):
            admitted += [user] * fits(problem, [user, *admitted])
        counts.append(len(calls))
        differences.append(set(admitted) != set(range(10)) - set(shed(schedule)))
    assert np.median(counts) <= 3.5
    assert np.mean(differences) <= 0.15


def test_a_viewer_who_hears_only_blocked_subcarriers_is_alone_shed(make):
    problem = make(np.random.default_rng(0), groups([0, 1, 2], [1], [2]), load=1)
    problem.channel[2:, 1] = 0
    assert shed(solved(replace(problem, blocked=np.arange(8) < 2))) == [1]


def test_under_share_a_fade_cuts_the_rates_and_sheds_no_one(make):
    problem = with_radio(with_budget(make(np.random.default_rng(0), 3), 3), overload="share")
    schedule = solved(faded(problem, 1, db=20))
    assert (shed(schedule), schedule.short.any(), schedule.weakest_user) == ([], True, 1)


def test_a_target_gap_sheds_the_same_viewer_at_no_more_power(make):
    problem = faded(with_budget(make(np.random.default_rng(0), 4), 3), 2)
    quick, finer = solved(problem), solved(problem, 0.0)
    assert shed(quick) == shed(finer) == [2]
    assert finer.power_w <= quick.power_w * (1 + 1e-6)


@without_nr
@pytest.mark.parametrize("schedules", [1, 2, 3])
@pytest.mark.parametrize("gives_up", [False, True])
def test_when_time_runs_out_the_answer_is_the_best_so_far(make, schedules, gives_up):
    problem = replace(with_budget(make(np.random.default_rng(0), 8, load=4), 0.6), priority=-np.arange(8.0))
    deadline, calls = Deadline(), []

    def method(part, target_gap, _):
        if gives_up and deadline.expired():
            raise OutOfTime
        calls.append(part)
        if len(calls) == schedules:
            deadline.cancel()
        return fast.schedule(part, target_gap)

    schedule = serve(method, problem, None, deadline)
    assert_physical(problem if shed(schedule) else with_radio(problem, overload="share"), schedule)
    assert schedule.timed_out == deadline.expired()
    assert 0 not in shed(schedule)
    assert shed(schedule) or gives_up


@pytest.mark.parametrize("blocked", [None, np.arange(8) < 2])
def test_any_methods_schedule_is_verified(make, blocked):
    def too_weak(part, target_gap, deadline):
        schedule = fast.schedule(part, target_gap, deadline)
        schedule.grants.beamformer[:] = schedule.grants.beamformer.conj()
        return schedule

    def ragged(part, target_gap, deadline):
        schedule = fast.schedule(part, target_gap, deadline)
        return replace(schedule, grants=replace(schedule.grants, share=schedule.grants.share[1:]))

    problem = replace(make(np.random.default_rng(0), 3), blocked=blocked)
    for method in (too_weak, ragged, lambda *_: None):
        with pytest.raises(SolverFailure, match="withheld"):
            serve(method, problem, None, Deadline())


def test_a_schedule_on_a_blocked_subcarrier_is_withheld(make):
    problem = make(np.random.default_rng(0), 3)
    schedule = served(problem)
    blocked = replace(problem, blocked=np.arange(8) == schedule.grants.subcarrier[0])
    with pytest.raises(SolverFailure, match="blocked"):
        verify(blocked, schedule)


def test_a_method_that_returns_no_transport_blocks_for_an_nr_frame_fails():
    problem = frame(np.random.default_rng(0), 8, 3, 4, 1.0, slots=4, mcs_table="qam256")
    with pytest.raises(SolverFailure, match="no transport blocks"):
        serve(lambda *_: fast.schedule(problem), with_nr(problem), None, Deadline())


def test_a_rate_of_0_frees_a_streams_resources_for_the_others(make):
    for seed in seeds(3):
        problem = make(np.random.default_rng(seed), groups([0, 1], [1], [2], [3]))
        schedule = served(replace(problem, rate_bps=problem.rate_bps * [1, 0, 1, 1]))
        without = served(replace(problem, members=problem.members[[0, 2, 3]], rate_bps=problem.rate_bps[[0, 2, 3]]))
        assert set(schedule.grants.stream) == {0, 2, 3}
        assert schedule.power_w == pytest.approx(without.power_w)
        assert schedule.power_w < served(problem).power_w, seed


def test_a_doubled_rate_is_delivered(make):
    for seed in seeds(3):
        problem = make(np.random.default_rng(seed), groups([0, 1], [1], [2], [3]))
        stream = seed % 4
        schedule = served(replace(problem, rate_bps=problem.rate_bps * (1 + (np.arange(4) == stream))))
        assert schedule.delivered_bps[stream] >= 2 * problem.rate_bps[stream] * (1 - 1e-6)


def test_nothing_is_sent_when_every_rate_is_0(make):
    problem = make(np.random.default_rng(0), 3)
    schedule = served(replace(problem, rate_bps=np.zeros(3)))
    assert (schedule.power_w, len(schedule.grants.stream), schedule.limit) == (0, 0, None)
