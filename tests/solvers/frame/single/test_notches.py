"""A resource block that is useless must cost about its share of the band, and no more."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.frame import fast
from tests.physics import assert_served
from tests.solvers.frame.oracles import random_problem


@pytest.mark.parametrize("amplitude", [0, 1e-4, 1e-2, 0.1])
@pytest.mark.parametrize(("streams", "slots", "notches"), [(82, 20, 1), (82, 20, 4), (40, 4, 1), (8, 1, 1)])
def test_notched_resource_blocks_cost_what_a_band_without_them_does(streams, slots, notches, amplitude):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        problem = random_problem(
            rng, 51, streams, 3.4, users=16, antennas=32, largest=4, spread_db=30, slots=slots, mcs_table="qam256"
        )
        without = fast.schedule(replace(problem, channel=problem.channel[notches:].copy()))
        problem.channel[:notches] *= amplitude
        schedule = fast.schedule(problem)
        assert_served(problem, schedule)
        assert schedule.power_w <= 1.02 * without.power_w
        assert schedule.gap <= without.gap + 0.05


def test_a_dead_resource_block_is_not_counted_as_room_at_the_top_index():
    problem = random_problem(np.random.default_rng(0), 20, 6, 9, slots=20, mcs_table="qam256")
    without = fast.schedule(replace(problem, channel=problem.channel[1:].copy()))
    problem.channel[0] = 0
    schedule = fast.schedule(problem)
    assert schedule.limit == "top_mcs"
    assert np.array_equal(schedule.delivered_bps > 0, without.delivered_bps > 0)
    assert min(schedule.delivered_bps / problem.rate_bps) == pytest.approx(
        min(without.delivered_bps / problem.rate_bps)
    )
