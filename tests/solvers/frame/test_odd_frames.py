"""Degenerate, extreme and overloaded frames."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csgraph, csr_array

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame import fast
from solvers.frame.complete import complete
from solvers.frame.problem import Proposal
from tests.physics import assert_physical
from tests.solvers.frame.oracles import random_problem, rayleigh

SEEDS = 1200


def odd_problem(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    problem = random_problem(
        rng,
        subcarriers=pick(1, 2, 5, 17, 40),
        streams=pick(1, 2, 3, 6, 20),
        load=pick(1e-12, 1e-4, 0.3, 2, 2, 8, 40, 1e3, 1e12),
        users=pick(1, 2, 4, 10),
        antennas=pick(1, 2, 4, 16),
        largest=10,
        spread_db=pick(0, 20, 80, 300),
        slots=pick(1, 1, 2, 7, 160),
        max_power_w=pick(None, None, None, 1e-200, 1e-12, 1e-7, 1.0, 1e300),
        mcs_table=pick(None, None, "qam64", "qam256"),
    )
    channel = problem.channel
    match pick("plain", "identical", "collinear", "holes", "dark", "flat", "whole numbers", "fades"):
        case "identical":
            channel[:] = channel[:, :1]
        case "collinear":
            channel[:] = channel[:, :1] * rayleigh(rng, *channel.shape[:2], 1) + pick(0, 1e-7, 1e-4) * channel
        case "holes":
            channel[rng.random(channel.shape[:2]) < pick(0.1, 0.6)] = 0
        case "dark":
            channel[:, rng.random(channel.shape[1]) < 0.5] = 0
        case "flat":
            channel[:] = channel[:1]
        case "whole numbers":
            channel[:] = np.round(channel.real * 1.5)
        case "fades":
            channel *= 10 ** rng.uniform(-12, 0, (*channel.shape[:2], 1))
    return replace(problem, rate_bps=problem.rate_bps * 10 ** rng.uniform(pick(0, 0, -9), 0, len(problem.rate_bps)))


def most_served(problem):
    present = problem.channel.any(axis=2)
    members = problem.members & present.any(axis=0)
    reaches = (members[:, None] <= present).all(axis=2) & members.any(axis=1)[:, None]
    slots = np.repeat(reaches, min(problem.radio.slots, len(members)), axis=1)
    return (csgraph.maximum_bipartite_matching(csr_array(slots), "column") >= 0).sum()


def check_odd_problem(seed):
    problem = odd_problem(seed)
    radio, rng = problem.radio, np.random.default_rng(seed)
    try:
        if seed % 5:
            schedule = fast.schedule(problem, 0.02 if seed % 5 == 1 else None)
        else:
            shape = (len(problem.members), len(problem.channel))
            slots = rng.multinomial(radio.slots, [1 / shape[0]] * shape[0], shape[1]).T
            schedule = complete(problem, Proposal(rayleigh(rng, *shape, problem.channel.shape[2]), slots))
    except Impossible as error:
        if "bit/s/Hz" not in error.detail or radio.max_power_w or radio.mcs_table:
            raise
        return
    assert_physical(problem, schedule)
    part = (schedule.delivered_bps / problem.rate_bps)[schedule.delivered_bps > 0]
    if len(part) or not (radio.mcs_table and radio.max_power_w):
        assert len(part) == most_served(problem)
    if len(part) and not radio.mcs_table:
        assert part == pytest.approx(part[0], rel=1e-6, abs=0)
        assert part[0] == pytest.approx(1) or schedule.power_w >= 0.999 * min(1e150, radio.max_power_w)


@pytest.mark.parametrize("first", range(0, SEEDS, 300))
def test_any_odd_frame_gets_a_valid_schedule_that_serves_as_many_streams_as_can_be(first):
    for seed in range(first, first + 300):
        check_odd_problem(seed)


@pytest.mark.parametrize(("users", "streams"), [(0, 0), (3, 0)])
def test_nothing_to_send_costs_nothing(users, streams):
    problem = random_problem(np.random.default_rng(0), 4, streams, 1, users=users)
    schedule = fast.schedule(problem, 0.01)
    assert (schedule.power_w, schedule.lower_bound_w, schedule.gap, fast.needed_power(problem)) == (0, 0, 0, 0)
    assert schedule.grants.beamformer.shape == (0, 3)


def test_a_user_without_a_channel_leaves_the_others_served():
    problem = random_problem(np.random.default_rng(0), 6, 3, 2)
    problem.members[:] = [[1, 1, 0], [0, 1, 0], [0, 0, 1]]
    problem.channel[:, 1] = 0
    schedule = fast.schedule(problem)
    assert (schedule.unreachable.tolist(), schedule.short.tolist()) == ([False, True, False], [False, True, False])
    assert schedule.limit is None


def test_an_overflow_gives_the_load():
    problem = random_problem(np.random.default_rng(0), 6, 3, 250)
    with pytest.raises(Impossible, match="250 bit/s/Hz"):
        fast.schedule(problem)
    assert fast.needed_power(problem) == math.inf


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_a_channel_in_absurd_units_is_refused(scale):
    problem = random_problem(np.random.default_rng(0), 6, 3, 2)
    with pytest.raises(Impossible, match="scale of the CSI"):
        fast.schedule(replace(problem, channel=problem.channel.astype(complex) * scale))


def test_a_cut_frame_names_its_limit_and_its_weakest_user():
    problem = random_problem(np.random.default_rng(0), 16, 4, 2, max_power_w=1e-9)
    problem.members[0, 2], problem.snr_per_w[2] = True, 1e5
    schedule = fast.schedule(problem)
    assert (schedule.limit, schedule.weakest_user) == ("max_power_w", 2)


@pytest.mark.parametrize("radio", [{}, {"max_power_w": 1e-8}, {"mcs_table": "qam64", "max_power_w": 1e-7}])
def test_past_its_deadline_a_small_frame_still_gets_a_valid_schedule(radio):
    problem = random_problem(np.random.default_rng(0), 32, 8, 4, **radio)
    schedule = fast.schedule(problem, 0.0, Deadline(0))
    assert_physical(problem, schedule)
    assert schedule.timed_out
    in_time = fast.schedule(problem)
    assert (schedule.delivered_bps / problem.rate_bps).min() >= 0.85 * (in_time.delivered_bps / problem.rate_bps).min()


@pytest.mark.parametrize("radio", [{}, {"slots": 4, "mcs_table": "qam64"}])
def test_past_its_deadline_a_large_frame_gets_a_valid_schedule_late(radio):
    problem = random_problem(np.random.default_rng(0), 256, 200, 2, users=40, largest=12, **radio)
    schedule = fast.schedule(problem, None, Deadline(0))
    assert_physical(problem, schedule)
    assert (schedule.timed_out, schedule.short.any()) == (True, False)
    assert schedule.power_w < 2 * fast.schedule(problem).power_w


@pytest.mark.parametrize("variation", [0, 0.01])
def test_hundreds_of_streams_on_a_flat_channel_get_a_close_bound(variation):
    problem = random_problem(np.random.default_rng(2), 1024, 250, 7, users=20, antennas=4)
    problem.channel[:] = problem.channel[:1] + variation * problem.channel
    assert fast.schedule(problem).gap < 0.05


def test_guard_bands_without_a_channel_do_not_loosen_the_bound():
    problem = random_problem(np.random.default_rng(0), 16, 8, 4, users=5)
    problem.channel[:4] = 0
    assert fast.schedule(problem, 0.01).gap <= 0.01


def test_a_target_is_met_when_most_subcarriers_are_idle_and_all_streams_want_the_same_few():
    gaps = [
        fast.schedule(random_problem(np.random.default_rng(seed), 106, 35, 0.01, 8, 1, slots=2), 0.005).gap
        for seed in range(40)
    ]
    assert np.quantile(gaps, 0.9) <= 0.01
    assert max(gaps) <= 0.05


@pytest.mark.parametrize("load", [1, 3, 6])
@pytest.mark.parametrize(("users", "period", "weak"), [(8, 15, 0.1), (5, 15, 0.1), (8, 2, 0.0)])
def test_a_quick_pass_is_close_when_the_same_few_subcarriers_are_good_for_many_users(users, period, weak, load):
    for seed in range(10):
        problem = random_problem(np.random.default_rng(seed), 100, 30, load, users=8, antennas=4, slots=20)
        problem.channel[np.arange(100) % period > 0, :users] *= weak
        assert fast.schedule(problem).gap < 0.1, seed
