"""The NR search against closed forms, a brute force, and the costs that it has reached on realistic cells."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.frame.nr.link import block_tables
from tests.solvers.frame.air_frames import frame, seeds, served, with_nr
from tests.solvers.frame.nr.oracles import least_power_w
from tests.solvers.frame.nr.venues import COST, venue

# Resource blocks, slots and users. An odd count of resource blocks has a short last group.
SHAPES = [(6, 1, 1), (5, 2, 1), (6, 1, 2), (4, 2, 2), (4, 2, 3), (8, 1, 3)]


def test_one_block_on_a_flat_channel_takes_the_lowest_index_that_holds_its_bits():
    """Two resource blocks of 144 elements hold 552 bits at index 13 of qam64, and 504 at 12."""
    problem = with_nr(frame(np.random.default_rng(0), 2, 1, 1, 1.0), "qam64")
    problem = replace(problem, channel=np.ones((2, 1, 1), complex), snr_per_w=np.ones(1), rate_bps=np.array([55200.0]))
    schedule = served(problem)
    assert (schedule.blocks.mcs.tolist(), schedule.blocks.size_bits.tolist()) == ([13], [552])
    threshold_db = block_tables(problem.radio, 2).threshold_db[0, 2, 13]
    assert schedule.power_w == pytest.approx(2 * 10 ** (threshold_db / 10), rel=0.01)


def test_tiny_frames_are_near_the_brute_force_and_never_under_it_or_their_bound():
    ratios = []
    for seed in seeds(3 * len(SHAPES)):
        rng = np.random.default_rng(seed)
        resource_blocks, slots, users = SHAPES[seed % len(SHAPES)]
        problem = frame(rng, resource_blocks, users, rng.integers(2, 5), rng.uniform(0.3, 3), slots=slots)
        problem = with_nr(problem, ["qam64", "qam256"][seed % 2], ripple=0)
        optimum, schedule = least_power_w(problem), served(problem)
        assert schedule.lower_bound_w <= optimum, seed
        ratios.append(schedule.power_w / optimum)
    print("quantiles", np.quantile(ratios, [0, 0.5, 0.9, 1]), "within 3%", np.mean(np.array(ratios) <= 1.03))
    assert min(ratios) > 0.985, "the brute force, whose powers rise by 1.1%, misses schedules"
    assert np.median(ratios) < 1.08
    assert np.quantile(ratios, 0.9) < 1.45


@pytest.mark.parametrize(
    ("site", "groups", "objective", "cost"),
    [
        ("hall", 2, "resources", 0.302),
        ("hall", 2, "consumed", 8.11),
        ("hall", 12, "radiated", 1.38e-06),
        ("street", 2, "consumed", 19.2),
        ("street", 4, "radiated", 0.0164),
        ("street", 12, "resources", 0.396),
        ("street", 12, "radiated", 0.00529),
    ],
)
def test_a_venue_costs_no_more_than_3_percent_over_what_it_has(site, groups, objective, cost):
    costs = [COST[objective](served(venue(site, groups, objective, seed)[0])) for seed in range(4)]
    assert np.exp(np.log(costs).mean()) == pytest.approx(cost, rel=0.03)
