"""Each of NR's settings is kept, and a frame that they make impossible says why."""

from dataclasses import replace

import numpy as np
import pytest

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


@pytest.mark.parametrize("layers", [1, 4])
@pytest.mark.parametrize(
    ("resource_blocks", "rbg_size", "prg_size"),
    [(1, 16, 4), (5, 4, 2), (7, 4, 4), (17, 8, 4), (51, 4, 2), (275, 16, 4)],
)
def test_a_short_last_group_is_used_like_any_other(resource_blocks, rbg_size, prg_size, layers):
    problem = frame(np.random.default_rng(0), resource_blocks, 3, 4, 1.5, layers=layers, slots=4)
    problem.channel[resource_blocks // rbg_size * rbg_size :] *= 10
    assert served(with_nr(problem, rbg_size=rbg_size, prg_size=prg_size)).blocks.rbgs[:, -1].any()


@pytest.mark.parametrize(
    "rules",
    [
        {"symbols": 4, "dmrs_res": 36},
        {"symbols": 14, "dmrs_res": 0},
        {"frame_ms": 0.5},
        {"blocks_per_slot": 1},
        {"blocks_per_slot": 2},
        {"mcs_sinr_db": tuple(np.linspace(0, 30, 28) + 2 * (np.arange(28) % 3))},
    ],
    ids=["few symbols", "no pilots", "a short frame", "one block", "two blocks", "thresholds out of order"],
)
def test_every_setting_is_kept_on_a_light_load(rules):
    for seed in seeds(3):
        rng = np.random.default_rng(seed)
        served(with_nr(frame(rng, 12, random_members(rng, 4), 4, 1.5, layers=3, slots=8), **rules))


def test_twelve_layers_carry_what_eleven_could_not():
    """Each user asks for 7 of the 7.4 bits in a resource element that the top index has."""
    problem = frame(np.random.default_rng(0), 8, 12, 32, 1.0, layers=12, slots=2)
    problem = with_nr(replace(problem, rate_bps=np.full(12, 7 * 8 * problem.radio.bandwidth_hz)), dmrs_res=24)
    assert set(served(problem).blocks.dmrs_port) == set(range(12))


def test_a_user_in_as_many_streams_as_slots_gets_one_in_each():
    problem = with_nr(
        frame(np.random.default_rng(0), 8, groups([0], [0, 1], [0, 2], [0, 3]), 4, 2.0, layers=2, slots=4)
    )
    assert served(problem).blocks.slot.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("members", "rules", "limit"),
    [(groups([0], [0, 1], [0, 2]), {}, "slots"), (3, {"blocks_per_slot": 1}, "blocks_per_slot")],
    ids=["a user's", "the cell's"],
)
def test_with_a_block_too_few_one_stream_is_left_out_for_want_of_slots(members, rules, limit):
    schedule = solved(with_nr(frame(np.random.default_rng(0), 8, members, 4, 1.0, layers=2, slots=2), **rules))
    assert (np.count_nonzero(schedule.short), schedule.limit) == (1, limit)


@pytest.mark.parametrize(("table", "top", "size_bits"), [("qam64", 28, 6400), ("qam256", 27, 8456)])
def test_the_largest_block_is_sent_and_a_bit_more_is_over_the_top_index(table, top, size_bits):
    problem = with_nr(frame(np.random.default_rng(0), 8, 1, 4, 1.0), table)
    assert served(replace(problem, rate_bps=np.array([100.0 * size_bits]))).blocks.mcs.tolist() == [top]
    over = solved(replace(problem, rate_bps=np.array([100.0 * (size_bits + 1)])))
    assert over.limit == "top_mcs"
    assert over.delivered_bps[0] >= 0.9 * 100 * size_bits


def test_a_broadcast_beside_five_own_streams_is_served_when_a_count_of_groups_shows_that_it_fits():
    """The broadcast takes one slot. Of the 12 groups in the other three, 2 carry a stream at 5.3 bits an element."""
    members, short = groups(*([user] for user in range(5)), range(5)), []
    for seed in seeds(10):
        rng = np.random.default_rng(seed)
        problem = frame(rng, 8, members, 4, 1.0, slots=4)
        problem = replace(problem, rate_bps=rng.uniform(0.4, 0.66, 6) * 8 * problem.radio.bandwidth_hz)
        short += [seed] * bool(solved(with_radio(with_nr(problem), overload="shed")).short.any())
    assert short == []


def test_one_blocked_resource_block_takes_its_whole_group_and_no_other():
    problem = with_nr(frame(np.random.default_rng(0), 10, 2, 4, 3.0, layers=2, slots=2), rbg_size=4)
    assert served(replace(problem, blocked=np.arange(10) == 6)).blocks.rbgs.any(axis=0).tolist() == [True, False, True]


def test_a_budget_is_kept_in_every_slot_by_spreading_a_weak_user_over_them():
    """Its smallest blocks leave it no reason to use all the slots, until the budget does."""
    problem = with_nr(frame(np.random.default_rng(0), 4, 1, 4, 0.1, slots=8))
    peak_w = peak_power_w(problem, served(problem))
    problem = with_radio(problem, max_power_w=0.7 * peak_w)
    assert peak_power_w(problem, served(problem)) <= 0.7 * peak_w
