"""The layered method and its bound against exact answers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.solvers.frame.air_frames import frame, groups, seeds, served, solved, with_margins, with_radio
from tests.solvers.frame.closed_forms import multicast_pair_power, unicast_pair_power
from tests.solvers.frame.spatial.oracles import brute_force, sdr_power, socp_power

# How closely the conic solver finds an optimum.
PRECISION = 1e-5


def unicast_problem(seed):
    """Up to eight users on one resource. Some have more users than antennas, margins, or CSI errors."""
    rng = np.random.default_rng(seed)
    antennas = rng.choice([2, 3, 4, 8])
    users = rng.integers(2, min(8, antennas + 1) + 1)
    load = users * rng.choice([0.1, 0.6, 2, 5] if users <= antennas else [0.1, 0.6])
    problem = frame(rng, 1, users, antennas, load, spread_db=rng.choice([0, 10, 40]), layers=int(users))
    if seed % 3 == 1:
        problem = with_margins(problem, 10 ** rng.uniform(-0.1, 0.3, users))
    return replace(problem, csi_error=10 ** rng.uniform(-4, -2, users)) if seed % 4 == 3 else problem


def multicast_problem(seed):
    """Two or three groups of up to three users on one resource."""
    rng = np.random.default_rng(seed)
    sizes = [rng.integers(2, 4), *rng.integers(1, 4, rng.integers(1, 3))]
    members = np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)
    load = len(sizes) * rng.choice([0.3, 1, 2])
    return frame(rng, 1, members, rng.choice([3, 4, 6]), load, layers=len(sizes))


def tiny_problem(seed):
    rng = np.random.default_rng(seed)
    subcarriers, slots = [(2, 1), (3, 1), (1, 2), (2, 2), (1, 3)][seed % 5]
    members = [2, 3, groups([0], [1], [0, 1])][seed % 3]
    return frame(rng, subcarriers, members, rng.integers(2, 5), rng.choice([0.5, 2, 6]), layers=2, slots=slots)


def test_the_oracles_agree_with_each_other():
    for seed in range(3):
        problem = frame(np.random.default_rng(seed), 1, 2, 3, 4.0, layers=2)
        channel = problem.channel[0].astype(complex) * np.sqrt(problem.snr_per_w)[:, None]
        sinr = 2 ** (problem.rate_bps / problem.radio.bandwidth_hz) - 1
        unicast = pytest.approx(unicast_pair_power(*channel, *sinr), rel=PRECISION)
        assert (socp_power(problem), sdr_power(problem)[0]) == (unicast, unicast)
        one = replace(
            with_margins(problem, sinr), members=groups([0, 1]), rate_bps=np.array([problem.radio.bandwidth_hz])
        )
        assert sdr_power(one)[0] == pytest.approx(float(multicast_pair_power(*channel, *sinr)), rel=PRECISION)


def test_unicast_on_one_resource_is_within_a_thousandth_of_the_second_order_cone_program():
    ratios = {}
    for seed in seeds(30):
        problem = unicast_problem(seed)
        optimum = socp_power(problem)
        for target_gap in (None, 0.0):
            schedule = solved(problem, target_gap)
            if optimum == math.inf:
                assert schedule.limit == "interference", seed
            # Past this factor, the budget that stands in for a missing one cuts the rates.
            elif optimum < 1e4 * (2 ** (problem.rate_bps / problem.radio.bandwidth_hz) - 1) @ alone_w(problem):
                assert not schedule.short.any(), seed
                assert schedule.lower_bound_w <= optimum * (1 + PRECISION), seed
                ratios[seed, target_gap] = schedule.power_w / optimum
    print(f"{len(ratios) // 2} feasible, power over the optimum {min(ratios.values())} to {max(ratios.values())}")
    assert len(ratios) > len(seeds(30))
    assert {trial: ratio for trial, ratio in ratios.items() if not 1 - PRECISION <= ratio <= 1.001} == {}


def alone_w(problem):
    return 1 / (problem.snr_per_w * (abs(problem.channel[0]) ** 2).sum(axis=1))


def test_small_multicast_is_nearly_always_within_2_percent_of_a_relaxation_of_rank_one():
    ratios = {}
    for seed in seeds(30):
        problem = multicast_problem(seed)
        optimum, rank_one = sdr_power(problem)
        quick, thorough = solved(problem), solved(problem, 0.0)
        for schedule in (quick, thorough):
            assert schedule.short.any() or schedule.power_w >= optimum * (1 - PRECISION), seed
            assert not rank_one or schedule.lower_bound_w <= optimum * (1 + PRECISION), seed
        if rank_one:
            ratios[seed] = math.inf if quick.short.any() else quick.power_w / optimum
    misses = {seed: ratio for seed, ratio in ratios.items() if ratio > 1.02}
    print(f"{len(ratios)} of rank one, over 2%: {misses}")
    assert len(ratios) > len(seeds(30)) / 2
    assert len(misses) <= 0.05 * len(ratios), misses


def test_the_bound_is_never_above_a_brute_force_over_resources_and_the_power_is_near_it():
    ratios, tightest = {}, 0
    for seed in seeds(30):
        problem = tiny_problem(seed)
        optimum, quick, thorough = brute_force(problem), served(problem), served(problem, 0.0)
        for schedule in (quick, thorough):
            assert schedule.lower_bound_w <= optimum * (1 + 1e-9), seed
            assert schedule.power_w >= 0.97 * optimum, seed
        assert thorough.gap <= quick.gap + 1e-6, seed
        ratios[seed], tightest = quick.power_w / optimum, max(tightest, thorough.lower_bound_w / optimum)
    misses = {seed: ratio for seed, ratio in ratios.items() if ratio > 1.02}
    print(f"bound over the brute force at most {tightest}, power over 2%: {misses}")
    assert len(misses) <= 0.1 * len(ratios), misses


def test_the_bound_of_a_cut_frame_is_for_the_rates_that_it_delivers():
    for seed in seeds(10):
        problem = tiny_problem(seed)
        problem = with_radio(problem, max_power_w=0.3 * served(problem).power_w)
        schedule = solved(problem, [None, 0.0][seed % 2])
        assert schedule.limit == "max_power_w", seed
        assert schedule.lower_bound_w <= brute_force(replace(problem, rate_bps=schedule.delivered_bps)) * (1 + 1e-9), (
            seed
        )


def test_orthogonal_users_cost_what_each_would_alone_and_the_bound_proves_it():
    problem = frame(np.random.default_rng(0), 4, 3, 3, 6.0, layers=3, slots=2)
    schedule = served(replace(problem, channel=np.tile(np.eye(3, dtype=complex), (4, 1, 1))))
    alone = 4 * (2 ** (problem.rate_bps / problem.radio.bandwidth_hz / 4) - 1) / problem.snr_per_w
    assert schedule.stream_power_w == pytest.approx(alone, rel=1e-5)
    assert schedule.gap < 1e-4


@pytest.mark.parametrize("error_db", [0, 30, 100])
def test_the_bound_holds_for_a_frame_that_is_cut_to_next_to_nothing(error_db):
    for seed in seeds(40):
        rng = np.random.default_rng(seed)
        problem = frame(rng, 3, 3, 2, 2.0, layers=2, max_power_w=10 ** rng.uniform(-12, 0))
        faint = replace(problem, channel=problem.channel * 1e-15, csi_error=np.full(3, 10 ** (error_db / 10)))
        schedule = solved(faint)
        assert 0 < schedule.lower_bound_w <= schedule.power_w, seed
