"""The NR search: always valid, steady, right for each objective, and quicker from the last frame."""

import base64
from dataclasses import replace

import numpy as np
import pytest

import tilecast
from solvers.deadline import Deadline
from solvers.frame import fast
from solvers.frame.nr import resume
from solvers.frame.nr.cell import Cell
from solvers.frame.nr.draft import Draft
from solvers.frame.nr.schedule import appraise
from tests.physics import assert_physical
from tests.solvers.frame.air_frames import seeds, served, solved, with_margins, with_radio
from tests.solvers.frame.nr.mixed_frames import mixed_frame
from tests.solvers.frame.nr.venues import COST, USERS, venue
from tilecast.capacity import SAMPLE_FRAMES, Audience
from tilecast.synthetic import SITES, synthetic_trace, venue_cell, venue_radio


def test_any_mix_of_fields_gets_a_valid_schedule_from_nothing_resumed_and_with_no_time():
    for seed in seeds(150):
        problem = mixed_frame(seed, multicast=bool(seed % 2))
        solved(replace(problem, resume=solved(problem).resume))
        assert_physical(problem, fast.schedule(problem, None, Deadline(0)))


@pytest.mark.parametrize("objective", COST)
@pytest.mark.parametrize("rate_bps", [4e6, 40e6], ids=["light", "overloaded"])
def test_with_no_time_at_all_half_the_bits_are_sent(objective, rate_bps):
    problem = venue("street", USERS, objective, 1, rate_bps)[0]
    hurried = fast.schedule(problem, None, Deadline(0))
    assert hurried.timed_out
    assert hurried.delivered_bps.sum() >= 0.5 * solved(problem).delivered_bps.sum()


def test_each_objective_is_best_at_its_own_cost():
    schedules = {objective: served(venue("hall", 2, objective, 0)[0]) for objective in COST}
    for objective, cost in COST.items():
        assert min(schedules, key=lambda name: cost(schedules[name])) == objective
    assert set(schedules["consumed"].usage.antennas_on) == {0, 4}
    assert (np.diff(schedules["resources"].usage.antennas_on) <= 0).all()


def test_a_second_layer_saves_a_broadcast_a_quarter_of_its_slots():
    problem = venue("hall", 2, "resources", 0)[0]
    two, one = served(problem), served(with_radio(problem, nr=replace(problem.radio.nr, max_rank=1)))
    assert (two.blocks.rank == 2).all()
    assert two.usage.occupancy < 0.75 * one.usage.occupancy


def test_no_viewer_is_shed_to_save_antennas():
    problem = venue("hall", 1, "consumed", 0, 1e6)[0]
    channel = problem.channel.copy()
    channel[:, 0, :, [0, 1, 2, 3, 8, 9, 10, 11]] = 0
    assert served(replace(problem, channel=channel)).usage.antennas_on.max() == 16


@pytest.mark.parametrize("objective", COST)
def test_the_numbers_of_users_and_streams_change_nothing(objective):
    problem = venue("street", 4, objective, 2)[0]
    users, streams = np.random.default_rng(0).permutation(USERS), [2, 0, 3, 1]
    relabelled = replace(
        problem,
        channel=problem.channel[:, users],
        snr_per_w=problem.snr_per_w[users],
        members=problem.members[streams][:, users],
    )
    assert COST[objective](served(relabelled)) == pytest.approx(COST[objective](served(problem)), rel=1e-3)


@pytest.mark.parametrize("margin", [1e-20, 1e20])
def test_any_margin_gets_a_valid_schedule(margin):
    schedule = solved(with_margins(venue("hall", USERS, "radiated", 0)[0], np.r_[margin, np.ones(USERS - 1)]))
    assert not schedule.short[1:].any()


def test_a_target_gap_never_costs_more():
    problem = venue("street", USERS, "radiated", 0)[0]
    assert served(problem, 0.0).power_w <= served(problem).power_w


@pytest.mark.parametrize("objective", COST)
def test_an_appraisal_foresees_the_cost(objective):
    problem = venue("hall", 2, objective, 1)[0]
    cost = appraise(problem, Deadline()).cost - 55 * (objective == "consumed")
    assert cost == pytest.approx(COST[objective](served(problem)), rel=0.2)


@pytest.mark.parametrize(("groups", "objective"), [(2, "resources"), (2, "consumed"), (USERS, "radiated")])
def test_resumed_frames_cost_about_what_fresh_ones_do_and_are_repeatable(groups, objective):
    problem, channels = venue("street", groups, objective, 0)
    schedule, ratios = served(problem), []
    for channel in channels:
        assert len(schedule.resume) <= 64_000
        problem = replace(problem, channel=channel, resume=schedule.resume)
        assert resume.read(Cell(problem)) is not None
        schedule = served(problem)
        assert served(problem).resume == schedule.resume
        ratios.append(COST[objective](schedule) / COST[objective](served(replace(problem, resume=None))))
    assert np.mean(ratios) < 1.03


def test_resumed_frames_stay_near_the_first_ones_share_of_the_carrier():
    problem, channels = venue("street", USERS, "resources", 0, 3e6)
    problem = replace(problem, rate_bps=problem.rate_bps * np.r_[0.1, np.ones(USERS - 1)])
    schedule = fresh = served(problem)
    for channel in 2 * channels:
        schedule = served(replace(problem, channel=channel, resume=schedule.resume))
        assert schedule.usage.occupancy < 1.09 * fresh.usage.occupancy


def test_resumed_frames_settle_where_the_fraction_moves_faster_than_the_extent(monkeypatch):
    radio = venue_radio("street", bandwidth_mhz=100, antennas=32, receive_antennas=2, energy_model="tr38864-cat1")
    template, channel = venue_cell("street", radio, 24, seed=1)
    template |= {"objective": "resources", "selection": {"time_limit_ms": 60_000}}
    channels = np.stack([channel.at(SITES["street"].speed_mps * step / 100) for step in range(SAMPLE_FRAMES + 13)])
    ((scenario, frames),) = Audience(template, synthetic_trace(24, seed=1), channels, {}, 1, 13).moments(24)
    loads, load = [], Draft.load
    with tilecast.Local() as engine:
        engine.put_cell("cell", scenario)
        first, *later = frames
        schedule = engine.schedule("cell", first)
        monkeypatch.setattr(Draft, "load", lambda *arguments: loads.append(1) or load(*arguments))
        for csi in later:
            schedule = engine.schedule("cell", csi, resume=schedule.resume)
            assert not schedule.unserved
    assert len(later) <= len(loads) <= 2 * len(later)


def test_after_a_heavy_frame_the_radio_goes_back_to_few_antennas():
    light = venue("hall", USERS, "consumed", 0, 1e6)[0]
    heavy = solved(replace(light, rate_bps=20 * light.rate_bps))
    assert heavy.usage.antennas_on.max() > served(replace(light, resume=heavy.resume)).usage.antennas_on.max()


def test_a_damaged_resume_is_ignored_and_a_forged_one_still_serves_everyone():
    problem = venue("street", 4, "resources", 0)[0]
    fresh, random = served(problem), np.random.default_rng(0)
    raw = base64.b64decode(fresh.resume)
    for text in (
        "",
        "é",
        "AAAA",
        fresh.resume[:-8],
        fresh.resume[4:],
        served(venue("street", 2, "resources", 0)[0]).resume,
    ):
        assert served(replace(problem, resume=text)).resume == fresh.resume
    for _ in seeds(40):
        body = np.frombuffer(raw, np.uint8)[4:].copy()
        places = random.integers(0, random.choice([16, 80, 400, len(body)]), random.integers(1, 6))
        body[places] = random.integers(0, 256, len(places))
        forged = resume._checksum(Cell(problem), body.tobytes()) + body.tobytes()
        served(replace(problem, resume=base64.b64encode(forged).decode()))
