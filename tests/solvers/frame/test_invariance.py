"""What must not change the power, and what must change it only as physics says."""

from dataclasses import fields, replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.complete import complete
from solvers.frame.problem import Grants, Proposal
from solvers.frame.single import one_call
from solvers.frame.single import schedule as single
from solvers.frame.single.one_call import power_in_one_call, schedule_in_one_call
from tests.solvers.frame.oracles import random_problem, rayleigh


@pytest.fixture(params=range(6))
def problem(request):
    rng = np.random.default_rng(request.param)
    return random_problem(rng, 48, 8, [1, 4, 10][request.param % 3], users=6, antennas=4, largest=4)


def with_radio(problem, **fields):
    return replace(problem, radio=replace(problem.radio, **fields))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_power_scales_with_the_noise(problem, scale):
    scaled = fast.schedule(replace(problem, snr_per_w=problem.snr_per_w / scale))
    assert scaled.power_w / scale == pytest.approx(fast.schedule(problem).power_w, rel=1e-3, abs=0)


def test_the_order_of_users_streams_and_subcarriers_hardly_matters(problem):
    rng = np.random.default_rng(0)
    subcarriers, users, streams = rng.permutation(48), rng.permutation(6), rng.permutation(8)
    shuffled = replace(
        problem,
        channel=problem.channel[subcarriers][:, users],
        snr_per_w=problem.snr_per_w[users],
        members=problem.members[streams][:, users],
        rate_bps=problem.rate_bps[streams],
    )
    assert fast.schedule(shuffled).power_w == pytest.approx(fast.schedule(problem).power_w, rel=5e-3, abs=0)


def test_the_same_request_gives_the_same_schedule_however_it_lies_in_memory(problem):
    bytes_off = np.frombuffer(b"-" + problem.channel.tobytes(), problem.channel.dtype, offset=1)
    first = fast.schedule(problem, 0.002)
    for channel in (problem.channel, np.asfortranarray(problem.channel), bytes_off.reshape(problem.channel.shape)):
        again = fast.schedule(replace(problem, channel=channel), 0.002)
        assert (again.power_w, again.lower_bound_w) == (first.power_w, first.lower_bound_w)
        assert np.array_equal(again.grants.beamformer, first.grants.beamformer)
    assert problem.channel.flags.writeable


def test_read_only_arrays_need_no_new_compile(problem):
    power_w, compiled = fast.schedule(problem).power_w, len(one_call._run.signatures)
    for array in (problem.channel, problem.snr_per_w, problem.members, problem.rate_bps):
        array.flags.writeable = False
    assert fast.schedule(problem).power_w == power_w
    assert len(one_call._run.signatures) == compiled


def test_more_slots_never_cost_more(problem):
    powers = [fast.schedule(with_radio(problem, slots=slots)).power_w for slots in (1, 2, 4, 20, 300_000)]
    assert (powers <= 1.005 * np.minimum.accumulate(powers)).all()


def test_half_the_power_is_used_in_full_and_cuts_every_stream_alike(problem):
    budget_w = fast.schedule(problem).power_w / 2
    schedule = fast.schedule(with_radio(problem, max_power_w=budget_w))
    part = schedule.delivered_bps / problem.rate_bps
    assert 0.9999 * budget_w <= schedule.power_w <= budget_w
    assert part == pytest.approx(part[0], rel=1e-9)
    assert 0.5 < part[0] < 1


def test_a_target_never_makes_the_schedule_or_its_bound_worse(problem):
    quick, long = fast.schedule(problem), fast.schedule(problem, 0.001)
    assert quick.lower_bound_w <= long.lower_bound_w <= long.power_w <= quick.power_w
    assert long.gap <= 0.01
    assert fast.needed_power(problem) == pytest.approx(quick.power_w, rel=5e-3, abs=0)


def test_another_method_keeps_its_beams_and_slots_and_gets_a_bound_for_any_beams(problem):
    beams = rayleigh(np.random.default_rng(0), 8, 48, 4)
    schedule = complete(problem, Proposal(beams, np.tile(np.eye(8, dtype=int), 6)))
    grants, best = schedule.grants, fast.schedule(problem)
    kept = beams[grants.stream, grants.subcarrier]
    assert np.array_equal(grants.stream, grants.subcarrier % 8)
    assert np.allclose(grants.beamformer, kept / np.linalg.norm(kept, axis=1, keepdims=True), atol=1e-6)
    assert best.power_w / 1.03 <= schedule.lower_bound_w <= best.power_w < schedule.power_w


def test_a_large_frame_with_rates_far_apart_gets_a_close_bound():
    rng = np.random.default_rng(0)
    problem = random_problem(rng, 1200, 500, 4, users=40, antennas=2, spread_db=40, slots=200)
    rate_bps = 10 ** rng.uniform(0, 4.5, 500)
    schedule = fast.schedule(replace(problem, rate_bps=rate_bps / rate_bps.sum() * problem.rate_bps.sum()))
    assert schedule.gap < 0.014


@pytest.mark.parametrize("radio", [{}, {"slots": 20}, {"max_power_w": 1.0}, {"bandwidth_hz": 1e7}])
def test_one_call_gives_what_the_steps_give(problem, radio):
    problem = with_radio(problem, **radio)
    one, steps = schedule_in_one_call(problem, Deadline()), single.schedule_in_steps(problem, None, Deadline())
    for column in fields(Grants):
        assert np.array_equal(getattr(one.grants, column.name), getattr(steps.grants, column.name)), column.name
    assert (one.power_w, one.lower_bound_w) == pytest.approx((steps.power_w, steps.lower_bound_w), rel=1e-9, abs=0)


def test_the_power_needed_is_the_same_in_one_call_and_in_steps(problem, monkeypatch):
    assert power_in_one_call(problem) == fast.needed_power(problem)
    in_one_call = fast.needed_power(with_radio(problem, slots=3, max_power_w=1e-30))
    monkeypatch.setattr(one_call, "LONGEST_S", 0.0)
    assert np.isnan(power_in_one_call(problem))
    assert fast.needed_power(with_radio(problem, slots=3)) == pytest.approx(in_one_call, rel=1e-9, abs=0)
