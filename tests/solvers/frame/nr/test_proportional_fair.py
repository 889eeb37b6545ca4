"""The rival, and the builder that it shares with a user's own method."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.nr.builder import Block, FrameBuilder
from solvers.frame.nr.link import block_tables
from solvers.frame.nr.proportional_fair import schedule
from solvers.frame.nr.verify import verify
from solvers.frame.problem import FrameProblem, Nr, Radio
from tests.physics import assert_physical, assert_served
from tests.solvers.frame.nr.mixed_frames import mixed_frame

NR = Nr(10, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=8, groups_per_user=1)
# What 24 RBs carry on one layer at the last index, in one slot of a frame.
SLOT_BPS = 25608 * 100


def apart(rates_bps, snr_per_w=1e5, **radio):
    """Each user hears an antenna of its own. The budget is a watt on each RB."""
    users = len(rates_bps)
    radio = Radio(1.0, **{"slots": 8, "max_power_w": 24.0, "mcs_table": "qam256", "layers": users, "nr": NR} | radio)
    channel = np.tile(np.eye(users, dtype=np.complex64), (24, 1, 1))
    return FrameProblem(
        channel, np.full(users, snr_per_w), np.eye(users, dtype=bool), np.array(rates_bps, float), radio
    )


def test_any_mix_of_fields_gets_a_schedule_that_keeps_the_rules():
    sent = 0
    for seed in range(100):
        problem = mixed_frame(seed, multicast=False)
        answer = verify(problem, schedule(problem))
        assert_physical(problem, answer)
        sent += answer.power_w > 0
    assert sent > 60


def test_users_apart_share_slots_at_the_full_density_and_the_radio_then_sleeps():
    problem = apart([1.9 * SLOT_BPS] * 4)
    answer = schedule(problem)
    assert_served(problem, answer)
    assert answer.usage.antennas_on.tolist() == [4, 4, 0, 0, 0, 0, 0, 0]
    assert answer.grants.tx_power_w == pytest.approx(0.25, rel=1e-5)


def test_short_queues_share_one_port_along_the_band():
    problem = apart([0.2 * SLOT_BPS] * 4, layers=1)
    answer = schedule(problem)
    assert_served(problem, answer)
    assert answer.blocks.slot.tolist() == [0] * 4


def test_users_with_one_channel_take_turns():
    problem = apart([0.9 * SLOT_BPS] * 2)
    problem = replace(problem, channel=np.ones_like(problem.channel))
    answer = schedule(problem)
    assert_served(problem, answer)
    assert answer.usage.occupancy == 2 / 8


def test_a_headset_with_two_antennas_gets_two_layers():
    problem = apart([1.9 * SLOT_BPS], layers=2, nr=replace(NR, max_rank=2))
    problem = replace(problem, channel=np.tile(np.eye(2, dtype=complex), (24, 1, 1, 1)))
    answer = schedule(problem)
    assert_served(problem, answer)
    assert answer.blocks.rank.tolist() == [2]


@pytest.mark.parametrize(("overload", "shed", "leftover"), [("shed", [0, 1, 0], False), ("fill", [0, 0, 0], True)])
def test_the_user_of_least_priority_gives_way(overload, shed, leftover):
    problem = replace(apart([3 * SLOT_BPS] * 3, layers=1, overload=overload), priority=np.array([2.0, 1, 3]))
    answer = schedule(problem)
    assert_physical(problem, answer)
    assert (answer.short.tolist(), answer.shed.tolist(), answer.delivered_bps[1] > 0) == ([0, 1, 0], shed, leftover)


def test_it_stops_at_its_deadline():
    problem = apart([SLOT_BPS])
    assert verify(problem, schedule(problem, None, Deadline(0))).timed_out


@pytest.mark.parametrize(
    ("fields", "advice"), [({"members": np.ones((2, 2), bool)}, "unicast"), ({"radio": Radio(1.0)}, "radio.nr")]
)
def test_multicast_and_a_cell_without_nr_are_refused(fields, advice):
    with pytest.raises(Impossible, match=advice) as refusal:
        schedule(replace(apart([1.0, 1.0]), **fields))
    assert refusal.value.pointer == "/method"


@pytest.mark.parametrize(("over_db", "rate_bps", "mcs"), [(0.01, 1e9, 12), (-0.01, 1e9, 11), (0.01, 1.0, 0)])
def test_a_block_gets_the_highest_index_that_decodes_or_the_lowest_that_empties_its_queue(over_db, rate_bps, mcs):
    tables = block_tables(apart([1.0]).radio, 24)
    frame = FrameBuilder(apart([rate_bps], 10 ** ((tables.threshold_db[0, 24, 12] + over_db) / 10)))
    assert frame.send([Block(0, np.ones((12, 1, 1)))]).tolist() == [tables.size_bits[0, 24, mcs]]
    assert frame.schedule().blocks.mcs.tolist() == [mcs]


def test_beams_of_the_wrong_shape_are_refused_with_the_right_one():
    with pytest.raises(ValueError, match="12 precoding groups"):
        FrameBuilder(apart([1.0])).send([Block(0, np.ones((24, 1)))])
