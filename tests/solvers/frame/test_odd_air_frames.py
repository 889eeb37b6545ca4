"""Degenerate frames with layers, with and without NR."""

import math
from dataclasses import asdict, replace

import numpy as np
import pytest

from solvers.frame import fast
from tests.physics import assert_physical
from tests.solvers.deadlines import Countdown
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


@pytest.fixture(params=["ideal code", "nr"])
def make(request):
    def made(seed, subcarriers=8, members=4, antennas=4, load=2.0, **radio):
        problem = frame(np.random.default_rng(seed), subcarriers, members, antennas, load, **{**USUAL, **radio})
        return with_nr(problem) if request.param == "nr" else problem

    return made


USUAL = {"layers": 4, "slots": 4}
MIXED = groups([0, 1, 2], [0], [1], [3], [2, 3])


def scaled(problem, factor):
    return replace(problem, channel=(problem.channel * factor).astype(problem.channel.dtype))


@pytest.mark.parametrize(("users", "antennas"), [(4, 1), (6, 2), (12, 3)])
def test_more_users_than_antennas_are_served(make, users, antennas):
    for seed in seeds(3):
        served(make(seed, members=users, antennas=antennas, layers=12))


def test_more_streams_than_resources_are_served_in_layers(make):
    for seed in seeds(3):
        served(make(seed, subcarriers=1, members=4, antennas=6, load=4, slots=1))


@pytest.mark.parametrize("apart", [0, 1e-7, 1e-3])
@pytest.mark.parametrize("members", [4, MIXED], ids=["unicast", "mixed"])
def test_collinear_users_are_served(make, members, apart):
    for seed in seeds(2):
        problem = make(seed, members=members)
        channel = problem.channel[:, :1] * np.array([1, 0.5j, -2, 1])[:, None] + apart * problem.channel
        served(replace(problem, channel=channel.astype(problem.channel.dtype)))


@pytest.mark.parametrize("members", [4, MIXED], ids=["unicast", "mixed"])
def test_users_40_db_apart_are_served(make, members):
    for seed in seeds(3):
        problem = make(seed, members=members, spread_db=0)
        served(scaled(problem, np.array([1, 0.01, 1, 0.01])[:, None]))
        served(replace(problem, snr_per_w=problem.snr_per_w * [1e-4, 1, 1, 1]))


def test_a_user_without_a_channel_leaves_the_others_served(make):
    schedule = solved(scaled(make(0, members=MIXED), np.array([1, 0, 1, 1])[:, None]))
    assert schedule.unreachable.tolist() == [False, True, False, False]
    assert schedule.short.tolist() == [False, False, True, False, False]
    assert schedule.limit is None


def test_nothing_is_sent_on_a_channel_of_zeros(make):
    schedule = solved(scaled(make(0), 0))
    assert (schedule.power_w, schedule.unreachable.all(), schedule.short.all()) == (0, True, True)


def test_a_frame_without_streams_is_empty(make):
    problem = make(0)
    assert served(replace(problem, members=problem.members[:0], rate_bps=problem.rate_bps[:0])).power_w == 0


def test_users_who_each_hear_only_their_own_part_of_the_band_are_served(make):
    for seed in seeds(3):
        served(scaled(make(seed), (np.arange(8)[:, None] // 2 == np.arange(4))[..., None]))


def test_a_dead_antenna_and_a_dead_subcarrier_are_borne(make):
    for seed in seeds(3):
        served(scaled(make(seed, members=MIXED), np.outer(np.arange(8) != 3, [1, 1, 0, 1])[:, None]))


@pytest.mark.parametrize("members", [4, MIXED], ids=["unicast", "mixed"])
def test_a_flat_channel_is_served(make, members):
    for seed in seeds(2):
        problem = make(seed, members=members)
        served(replace(problem, channel=np.repeat(problem.channel[:1], 8, axis=0)))
        served(replace(problem, channel=np.ones_like(problem.channel)))


@pytest.mark.parametrize("subcarriers", [1, 2, 3, 275])
def test_the_narrowest_and_the_widest_bands_are_served(make, subcarriers):
    served(make(0, subcarriers, MIXED))


@pytest.mark.parametrize("load", [1e-9, 1e-3, 12])
def test_the_lightest_and_heavy_loads_are_served(make, load):
    for seed in seeds(2):
        served(make(seed, antennas=8, load=load, max_power_w=1.0))


@pytest.mark.parametrize("factor", [2.0**-40, 2.0**30])
def test_the_scale_of_the_channel_only_scales_the_power(make, factor):
    problem = make(0, members=MIXED)
    assert served(scaled(problem, factor)).power_w * factor**2 == pytest.approx(served(problem).power_w, rel=0.02)


def test_beams_come_back_in_the_channels_precision_at_the_same_power(make):
    problem, power_w = make(0, members=MIXED), []
    for dtype in (np.complex64, np.complex128):
        schedule = served(replace(problem, channel=problem.channel.astype(np.complex64).astype(dtype)))
        assert schedule.grants.beamformer.dtype == dtype
        power_w.append(schedule.power_w)
    assert power_w[0] == pytest.approx(power_w[1], rel=0.01)


def test_blocked_subcarriers_are_left_free(make):
    for seed in seeds(3):
        served(replace(make(seed, members=MIXED, load=1), blocked=np.isin(np.arange(8), [seed % 8, 5])))


def test_nothing_is_sent_when_every_subcarrier_is_blocked(make):
    schedule = solved(replace(make(0), blocked=np.ones(8, bool)))
    assert (schedule.power_w, schedule.short.all(), schedule.limit) == (0, True, "slots")


def test_a_budget_over_the_need_is_met(make):
    for seed in seeds(8):
        problem = make(seed, members=random_members(np.random.default_rng(seed), 4))
        # With NR the budget holds in each slot, and another layout's whole indices may need a little more in one.
        room = 1.25 if problem.radio.nr else 1.05
        served(with_radio(problem, max_power_w=room * peak_power_w(problem, served(problem))))


@pytest.mark.parametrize("part", [0.5, 0.1])
def test_a_budget_under_the_need_cuts_every_stream_and_is_named(make, part):
    for seed in seeds(3):
        problem = make(seed, members=MIXED, load=5)
        schedule = solved(with_radio(problem, max_power_w=part * served(problem).power_w))
        assert schedule.limit == "max_power_w"
        # Rate is concave in power. NR's lowest indices and its limit in each slot take some of that back.
        assert part * (0.7 if problem.radio.nr else 1) <= (schedule.delivered_bps / problem.rate_bps).min() < 1


def test_a_budget_that_buys_next_to_nothing_is_named(make):
    schedule = solved(make(0, max_power_w=1e-25))
    assert (schedule.short.all(), schedule.limit) == (True, "max_power_w")


@pytest.mark.parametrize("target_gap", [None, 0.0])
def test_wherever_time_runs_out_the_answer_is_valid_and_says_so(make, target_gap):
    problem, whole = make(0, members=MIXED), Countdown(10**9)
    assert not fast.schedule(problem, target_gap, whole).timed_out
    for looks in np.unique(np.geomspace(1, 10**9 - whole.looks, 10).astype(int)):
        schedule = fast.schedule(problem, target_gap, Countdown(looks - 1))
        assert_physical(problem, schedule)
        assert schedule.timed_out
        assert schedule.power_w


def test_the_same_request_gives_the_same_schedule_and_is_left_as_it_was(make):
    problem = make(0, members=MIXED)
    before = asdict(problem)
    first = served(problem)
    served(make(1, members=6))
    np.testing.assert_equal(asdict(served(problem)), asdict(first))
    np.testing.assert_equal(asdict(problem), before)


def test_a_read_only_channel_in_another_memory_order_gives_the_same_power(make):
    problem = make(0, members=MIXED)
    channel = np.asfortranarray(problem.channel)
    channel.flags.writeable = False
    assert math.isclose(served(replace(problem, channel=channel)).power_w, served(problem).power_w, rel_tol=1e-6)
