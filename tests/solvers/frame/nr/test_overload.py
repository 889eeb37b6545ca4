"""NR frames in which not everything fits: who is served, what is sent to the others, and which limit is named."""

from dataclasses import replace

import numpy as np
import pytest

from tests.solvers.frame.air_frames import frame, groups, random_members, seeds, served, solved, with_nr, with_radio
from tests.solvers.frame.nr.venues import RBS, USERS, venue


def least_part(problem):
    return (solved(problem).delivered_bps / problem.rate_bps).min()


def collinear(load, max_power_w):
    problem = with_nr(frame(np.random.default_rng(1), 16, 4, 4, load, layers=4, slots=4, max_power_w=max_power_w))
    return replace(problem, channel=np.repeat(problem.channel[:, :1], 4, axis=1))


@pytest.mark.parametrize(("load", "max_power_w"), [(10, None), (10, 1.0), (6, 1e-7)])
def test_users_whom_no_beam_can_part_are_cut_about_as_in_one_layer(load, max_power_w):
    problem = collinear(load, max_power_w)
    assert 0.8 * least_part(with_radio(problem, layers=1)) <= least_part(problem) < 1


@pytest.mark.parametrize(
    ("radio", "rules", "error", "limit"),
    [
        ({"max_power_w": 1e3}, {}, 0, "top_mcs"),
        ({"max_power_w": 1e3}, {}, 0.3, "interference"),
        ({"max_power_w": 1e-7}, {}, 0, "max_power_w"),
        ({"max_power_w": 1e3}, {"max_rb_power_w": 1e-8}, 0, "max_rb_power_w"),
        ({"max_power_w": 1e3}, {"max_antenna_power_w": 3e-8}, 0, "max_antenna_power_w"),
    ],
)
def test_the_limit_that_binds_is_named(radio, rules, error, limit):
    problem = with_nr(frame(np.random.default_rng(0), 16, 4, 4, 10, slots=4, overload="shed", **radio), **rules)
    assert solved(replace(problem, csi_error=np.full(4, error))).limit == limit


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_frame_that_fits_beside_its_dead_resource_blocks_is_served(seed):
    rng = np.random.default_rng(seed)
    problem = with_nr(frame(rng, 50, random_members(rng, 6), 2, 3, slots=16, max_power_w=1.0))
    dead = rng.random(50) < 0.2
    problem = replace(problem, channel=problem.channel * ~dead[:, None, None])
    served(replace(problem, blocked=dead))
    served(problem)


def test_a_few_blocked_resource_blocks_under_a_broadcast_shed_no_one():
    served(replace(venue("street", 1, "radiated", 0)[0], blocked=np.arange(RBS) % 13 == 0))


def test_a_weak_viewer_gets_the_whole_budget_on_a_few_resource_blocks():
    """Spread over the band, the budget would give it −12 dB, where no index decodes."""
    problem = with_nr(frame(np.random.default_rng(0), 64, 1, 1, 0.01, max_power_w=4.0, overload="shed"))
    assert served(replace(problem, channel=np.ones((64, 1, 1), complex), snr_per_w=np.ones(1))).blocks.rbgs.sum() <= 4


def test_the_highest_priorities_are_served_first_and_most_of_the_frame_is_still_used():
    problem = with_radio(venue("hall", USERS, "resources", 0, rate_bps=40e6)[0], overload="shed")
    for order in (np.arange(USERS), -np.arange(USERS)):
        schedule = solved(replace(problem, priority=1.0 * order))
        assert 3 <= np.count_nonzero(~schedule.shed) < USERS
        assert not schedule.shed[np.argsort(-order)[:3]].any()
        assert schedule.usage.occupancy > 0.8


def test_under_fill_what_is_left_goes_to_those_who_did_not_fit():
    problem = with_nr(frame(np.random.default_rng(0), 16, 3, 4, 1.0, slots=4, max_power_w=1.0))
    problem = replace(problem, rate_bps=np.full(3, 3 * 16 * problem.radio.bandwidth_hz))
    shed, filled = (solved(with_radio(problem, overload=overload)) for overload in ("shed", "fill"))
    assert np.count_nonzero(~shed.short) == np.count_nonzero(~filled.short) == 2
    assert shed.delivered_bps.min() == 0
    assert filled.delivered_bps.min() > 0.25 * problem.rate_bps[0]


def test_a_frame_that_can_admit_no_one_still_sends_most_of_what_it_could():
    problem = with_nr(
        frame(np.random.default_rng(0), 16, 2, 8, 1.0, slots=4, layers=2, max_power_w=1.0, overload="shed")
    )
    problem = replace(problem, rate_bps=np.full(2, 9 * 16 * problem.radio.bandwidth_hz))
    assert least_part(problem) > 0.6


def test_a_user_who_is_admitted_late_is_never_in_two_blocks_of_a_slot():
    members = groups([0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0], [0, 3])
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        solved(with_nr(frame(rng, 16, members, 8, 12, 30, layers=4, slots=4, max_power_w=1e-5, overload="shed")))


def test_many_small_streams_take_turns_on_a_narrow_carrier():
    problem = frame(np.random.default_rng(0), 8, 40, 2, 0.2, slots=80, overload="shed")
    served(with_nr(problem, rbg_size=4, blocks_per_slot=16))
