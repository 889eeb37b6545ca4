"""Halls and streets under each objective: the default plan against its rivals, and against its own record."""

import dataclasses

import numpy as np
import pytest

from solvers.plan.selection.baselines import select_none
from tests.solvers.plan import cells
from tests.solvers.plan.air import changed, cost, frames, planned, unserved, venue, venue_frames

RECORD = {
    ("hall", "resources"): 0.2479,
    ("hall", "consumed"): 61.44,
    ("hall", "radiated"): 2.922e-07,
    ("street", "resources"): 0.3445,
    ("street", "consumed"): 69.11,
    ("street", "radiated"): 0.005468,
}


@pytest.mark.parametrize(("site", "objective"), RECORD)
def test_the_default_plan_keeps_its_record_and_loses_to_neither_unicast_nor_broadcast(site, objective):
    problem = venue(site, 12, objective)
    plan = planned(problem)
    assert not plan.degraded
    assert cost(problem, plan) <= 1.03 * RECORD[site, objective]
    for grouping in ("unicast", "broadcast"):
        rival = planned(dataclasses.replace(problem, grouping=grouping))
        assert rival.degraded or cost(problem, plan) <= 1.03 * cost(problem, rival)


def test_the_expected_share_and_watts_are_those_of_the_frames_on_the_samples():
    problem = venue("hall", 8, "consumed")
    plan = planned(problem)
    usage = [frame.usage for frame in frames(problem, plan)]
    assert plan.expected_occupancy == pytest.approx(np.mean([each.occupancy for each in usage]), rel=0.1)
    assert plan.expected_consumed_w == pytest.approx(np.mean([each.consumed_w for each in usage]), rel=0.03)


@pytest.mark.parametrize("site", ["hall", "street"])
def test_an_overloaded_cell_serves_as_many_as_unicast_or_a_broadcast(site):
    problem = venue(site, 16, "resources", levels=(3, 4, 5))
    plans = [planned(dataclasses.replace(problem, grouping=each)) for each in ("merged", "unicast", "broadcast")]
    own, *rivals = (sum(unserved(plan, frame) for frame in frames(problem, plan)) for plan in plans)
    assert plans[0].degraded
    assert own <= min(rivals)


@pytest.mark.parametrize("site", ["hall", "street"])
def test_a_plan_that_is_ok_at_lowered_levels_serves_later_frames_even_with_retransmissions(site):
    problem = venue(site, 12, "resources", levels=(5,), min_quality=1)
    problem = dataclasses.replace(problem, tile_rates_bps=2 * problem.tile_rates_bps)
    plan = planned(problem)
    assert not plan.degraded
    assert 1 < plan.quality.mean() < 5
    resending = dataclasses.replace(plan, rate_bps=1.02 * plan.rate_bps)
    later = frames(problem, resending, venue_frames(site, 12, range(2, 12)))
    assert not any(unserved(plan, frame) for frame in later)


def alike_but_for_the_level(objective, transcode_w):
    problem = venue("hall", 6, objective, levels=(3, 4))
    return dataclasses.replace(
        problem, users=tuple(changed(problem.users, tiles=np.arange(100), transcode_w=transcode_w))
    )


def test_under_consumed_a_watt_of_transcoding_counts_as_many_watts_as_its_weight():
    problem = alike_but_for_the_level("consumed", 1e-4)
    plan, without = planned(problem), planned(problem, select_none)
    assert 0 < plan.transcoding_power_w < without.expected_consumed_w - plan.expected_consumed_w
    assert planned(dataclasses.replace(problem, weight=1e4)).transcoding_power_w == 0


def test_under_resources_no_price_deters_transcoding():
    problem = alike_but_for_the_level("resources", 1e3)
    plan = planned(problem)
    assert plan.transcoding_power_w > 0
    assert plan.expected_occupancy < planned(problem, select_none).expected_occupancy


def test_a_plan_counts_on_the_resource_blocks_that_are_free():
    problem = venue("hall", 8, "resources", levels=(5,), min_quality=1)
    blocked = dataclasses.replace(problem, blocked=np.arange(problem.subcarriers) >= 16)
    plan = planned(blocked)
    assert plan.quality.sum() < planned(problem).quality.sum()
    assert not any(unserved(plan, frame) for frame in frames(blocked, plan))


def test_a_second_receive_antenna_saves_resources_on_rayleigh_draws():
    two = dataclasses.replace(venue("hall", 4, "resources"), csi=None)
    one = dataclasses.replace(two, receive_antennas=1)
    one = cells.with_radio(one, nr=dataclasses.replace(one.radio.nr, max_rank=1))
    assert planned(two).expected_occupancy < 0.9 * planned(one).expected_occupancy
