"""The verifier withholds an NR schedule that breaks any one rule, and the answer's totals and bound are true."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.errors import SolverFailure
from solvers.frame.nr.answer import Transmission, schedule_of
from solvers.frame.nr.link import block_tables, headroom_db
from solvers.frame.nr.receiver import block_sinrs
from solvers.frame.nr.verify import verify
from solvers.frame.problem import Blocks, Consumption, FrameProblem, Radio, Usage
from tests.physics import assert_physical
from tests.physics.air import spans
from tests.physics.nr import effective_sinr_db
from tests.physics.test_checker import BOTH, CHANNEL, NEITHER, NR, changed, in_blocks
from tests.solvers.frame.nr.mixed_frames import gaussian, mixed_frame, random_schedule

MODEL = Consumption(sleep_w=10.0, antenna_w=3.0, efficiency=0.5, antenna_sets=((1,),))


def in_two_slots():
    """The blocks are in the first of two slots, on the first of two groups."""
    tampered = changed(changed(in_blocks(), "radio", slots=2), "problem", channel=np.tile(CHANNEL, (2, 1, 1)))
    tampered = changed(changed(tampered, "grants", share=BOTH / 2), "blocks", rbgs=np.array([[True, False]] * 2))
    usage = Usage(0.25, np.array([2, 0]), None)
    return changed(tampered, "schedule", stream_power_w=40.0 * BOTH, power_w=80.0, usage=usage)


def alone(sinr_db, mcs, *, slot=0, slots=1, nr=NR, **radio):
    """One block on the whole band, from the second of two antennas, at these SINRs by RB."""
    rbs, one = len(sinr_db), np.ones(1, int)
    channel = 10 ** (np.array(sinr_db)[:, None, None] / 20) * np.array([0, 1 + 0j])
    radio = Radio(1.0, slot + slots, mcs_table="qam64", nr=nr, **radio)
    problem = FrameProblem(channel, np.ones(1), np.ones((1, 1), bool), np.ones(1), radio)
    rbgs, beams = np.ones((1, -(-rbs // 2)), bool), np.tile([0, 1 + 0j], (1, -(-rbs // 2), 1, 1))
    sent = Transmission(slot * one, slots * one, 0 * one, rbgs, mcs * one, one, 0 * one, 1.0 * one, beams)
    return problem, schedule_of(problem, sent)


@pytest.mark.parametrize("frame", [in_blocks, in_two_slots])
def test_a_schedule_worked_out_by_hand_passes(frame):
    problem, schedule = frame()
    assert_physical(problem, schedule)
    assert verify(problem, schedule) is schedule


@pytest.mark.parametrize(
    ("part", "fields", "rule"),
    [
        ("blocks", {"stream": NEITHER}, "two blocks in a slot"),
        ("blocks", {"stream": np.array([0, 2])}, "out of range"),
        ("blocks", {"slot": np.array([1, 0])}, "out of order"),
        ("blocks", {"slot": np.array([0, 1])}, "cover exactly"),
        ("blocks", {"dmrs_port": NEITHER}, "DMRS port"),
        ("blocks", {"dmrs_port": np.array([0, 2])}, "DMRS port"),
        ("blocks", {"dmrs_port": np.array([1, -1])}, "DMRS port"),
        ("blocks", {"size_bits": np.array([552, 576])}, "size"),
        ("blocks", {"mcs": np.array([13, 12])}, "size"),
        ("blocks", {"mcs": np.array([13, 29])}, "out of range"),
        ("blocks", {"rank": np.array([1, 2])}, "out of range"),
        ("blocks", {"rank": BOTH[:1]}, "differ in length"),
        ("blocks", {"rbgs": np.eye(2, dtype=bool)}, "cover exactly"),
        ("blocks", {"rbgs": np.diag([True, False])}, "size"),
        ("grants", {"subcarrier": BOTH}, "precoding group"),
        ("grants", {"subcarrier": np.array([0, 2])}, "cover exactly"),
        ("grants", {"subcarrier": np.array([0, 4])}, "out of range"),
        ("grants", {"slot": np.array([0, 1])}, "cover exactly"),
        ("grants", {"layer": np.array([0, 1])}, "cover exactly"),
        ("grants", {"share": np.array([0.5, 0.51])}, "whole slots"),
        ("grants", {"tx_power_w": np.array([40, np.nan])}, "out of range"),
        ("grants", {"beamformer": np.diag([1, 1.001 + 0j])}, "unit norm"),
        ("grants", {"beamformer": np.diag([1, np.nan + 0j])}, "unit norm"),
        ("grants", {"beamformer": np.ones((2, 1), complex)}, "differ in length"),
        ("grants", {"rate_bps": np.array([552e3, 553e3])}, "totals"),
        ("problem", {"members": np.tri(2, dtype=bool)}, "two blocks of a slot"),
        ("problem", {"members": np.diag([True, False])}, "reaches no one"),
        ("problem", {"blocked": np.arange(4) == 1}, "blocked"),
        ("problem", {"snr_per_w": np.array([1, 0.2])}, "cannot decode"),
        ("problem", {"csi_error": np.array([0, 0.1])}, "cannot decode"),
        ("problem", {"margin": np.array([2, 1])}, "cannot decode"),
        ("problem", {"rate_bps": np.array([552e3, 553e3])}, "served or as short"),
        ("radio", {"layers": 1}, "DMRS port"),
        ("radio", {"evm": 0.32}, "cannot decode"),
        ("radio", {"max_power_w": 159.99}, "a slot is over"),
        ("radio", {"consumption": MODEL}, "consumed power"),
        ("radio", {"nr": replace(NR, max_rb_power_w=79.99)}, "an RB is over"),
        ("radio", {"nr": replace(NR, max_antenna_power_w=79.99)}, "an antenna is over"),
        ("radio", {"nr": replace(NR, blocks_per_slot=1)}, "too many blocks"),
        ("radio", {"nr": replace(NR, symbols=12)}, "size"),
        ("radio", {"nr": replace(NR, frame_ms=2)}, "totals"),
        ("radio", {"nr": replace(NR, mcs_sinr_db=(9.1,) * 29)}, "cannot decode"),
        ("schedule", {"lower_bound_w": 80.001}, "bound"),
        ("schedule", {"power_w": 80.001}, "the power is not the sum"),
        ("schedule", {"blocks": Blocks.none()}, "cover exactly"),
        ("schedule", {"blocks": None}, "cover exactly"),
        ("schedule", {"unreachable": np.array([True, False])}, "unreachable"),
        ("schedule", {"shed": np.array([True, False])}, "as shed"),
        ("schedule", {"usage": None}, "no usage"),
        ("schedule", {"usage": Usage(0.5, np.array([2, 0]), None)}, "usage"),
        ("schedule", {"usage": Usage(0.25, np.array([2, 2]), None)}, "usage"),
    ],
)
def test_a_broken_rule_is_named(part, fields, rule):
    with pytest.raises(SolverFailure, match=rule):
        verify(*changed(in_two_slots(), part, **fields))


@pytest.mark.parametrize(
    ("frame", "rule"),
    [
        (lambda: changed(alone([30] * 4, 5), "grants", tx_power_w=np.array([1.001, 0.999])), "not flat"),
        (lambda: alone([60], 28), "code rate"),
        (lambda: alone([30] * 4, 5, slot=1, objective="resources"), "earliest"),
    ],
)
def test_flat_power_the_code_rate_and_the_earliest_slots_are_demanded(frame, rule):
    with pytest.raises(SolverFailure, match=rule):
        verify(*frame())


def test_under_shed_an_admitted_user_is_served_in_full_and_a_shed_one_need_not_decode():
    frame = changed(in_blocks(), "radio", overload="shed")
    lacking = changed(changed(frame, "problem", rate_bps=np.array([552e3, 553e3])), "schedule", short=BOTH > [1, 0])
    with pytest.raises(SolverFailure, match="admitted user lacks"):
        verify(*lacking)
    third = {"channel": CHANNEL[:, [0, 1, 0]], "snr_per_w": np.ones(3), "members": np.eye(2, dtype=bool)[:, [0, 1, 1]]}
    frame = changed(changed(frame, "problem", **third), "schedule", unreachable=np.zeros(3, bool))
    verify(*changed(frame, "schedule", shed=np.arange(3) == 2))
    with pytest.raises(SolverFailure, match="cannot decode"):
        verify(*frame)


def test_a_tilt_fails_a_code_block_where_the_same_sinrs_shuffled_pass():
    needed_db = block_tables(alone([0], 0)[0].radio, 273).threshold_db[0, 273, 27]
    tilt_db = needed_db + 0.8 + np.linspace(-3, 3, 273)
    verify(*alone(np.random.default_rng(0).permutation(tilt_db), 27))
    with pytest.raises(SolverFailure, match="cannot decode"):
        verify(*alone(tilt_db, 27))


def test_one_antenna_gains_little_from_a_null_on_one_rb_of_a_precoding_group():
    """The SINRs are 40 and 40 / 17, enough for an ideal receiver. A mean noise of 9 leaves 40 / 6 of the first."""
    channel = np.sqrt([np.eye(2), [[1, 0.4], [0.4, 1]]]) + 0j
    frame = changed(in_blocks(), "problem", channel=channel)
    assert_physical(*frame)
    with pytest.raises(SolverFailure, match="cannot decode"):
        verify(*frame)


@pytest.mark.parametrize("receivers", [2, 4])
@pytest.mark.parametrize("snr_db", [80, 130, 250])
def test_a_very_strong_signal_decodes_at_several_antennas(receivers, snr_db):
    for seed in range(10):
        problem, schedule = alone([0] * 4, 27)
        channel = gaussian(np.random.default_rng(seed), 4, 1, receivers, 2) * 10 ** (snr_db / 20)
        verify(replace(problem, channel=channel), schedule)
        assert headroom_db(problem.radio, 27, 1, block_sinrs(problem.radio, channel, schedule.grants)[0, 0]) > 0


def test_a_repeated_slot_is_checked_again_when_its_index_changes():
    problem, schedule = alone([10] * 4, 5, slots=2)
    size_bits = block_tables(problem.radio, 4).size_bits[0, 4, [5, 25]]
    frame = changed((problem, schedule), "blocks", mcs=np.array([5, 25]), size_bits=size_bits)
    frame = changed(frame, "grants", rate_bps=np.full(2, size_bits.sum() * 500.0))
    with pytest.raises(SolverFailure, match="cannot decode"):
        verify(*changed(frame, "schedule", delivered_bps=size_bits.sum(keepdims=True) * 1e3))


def test_usage_counts_the_smallest_antenna_set_and_the_slots_that_sleep():
    problem, schedule = alone([30] * 4, 5, slot=1, slots=2, consumption=MODEL)
    assert_physical(problem, verify(problem, schedule))
    assert schedule.usage.antennas_on.tolist() == [0, 1, 1]
    assert schedule.usage.consumed_w == pytest.approx(10 + 3 * 2 / 3 + 4 * 2 / 3 / 0.5)


def test_the_bound_of_a_flat_channel_is_shannons():
    problem, schedule = alone([20] * 4, 20)
    problem = replace(problem, rate_bps=np.array([2 * 4 * 144e3]))
    blocks, one = schedule.blocks, np.ones(1, int)
    sent = Transmission(0 * one, one, 0 * one, blocks.rbgs, blocks.mcs, one, 0 * one, 1.0 * one, np.ones((1, 2, 1, 2)))
    assert schedule_of(problem, sent).lower_bound_w == pytest.approx(4 * (2**2 - 1) / 100, rel=1e-5)


def least_headroom_db(problem, schedule):
    """By the tests' own receiver and mutual information, against the link model's thresholds."""
    tables, blocks, least_db = block_tables(problem.radio, len(problem.channel)), schedule.blocks, np.inf
    listens = problem.members & ~schedule.unreachable & ~schedule.shed
    for span in spans(problem, schedule.grants, practical=True):
        for block in np.flatnonzero(np.isin(blocks.slot, span.slots)):
            stream, mcs, rank = blocks.stream[block], blocks.mcs[block], blocks.rank[block]
            sinr = span.sinr[schedule.grants.stream[span.row] == stream][:, listens[stream]]
            place = rank - 1, len(sinr) // rank, mcs
            reached_db = effective_sinr_db(
                sinr, tables.modulation_order[mcs], tables.code_blocks[place], problem.radio.nr.data_res
            )
            least_db = min(least_db, reached_db.min() - tables.threshold_db[place])
    return least_db


def with_margin(problem, more_db):
    return replace(
        problem, margin=problem.margin * 10 ** (more_db / 10), snr_per_w=problem.snr_per_w / 10 ** (more_db / 10)
    )


def test_random_frames_pass_just_over_their_thresholds_and_fail_just_under():
    judged = 0
    for seed in range(80):
        problem = mixed_frame(seed, multicast=True)
        schedule = verify(problem, random_schedule(problem, seed))
        assert_physical(problem, schedule)
        if not schedule.power_w:
            continue
        assert schedule.lower_bound_w < schedule.power_w
        for _ in range(4):
            problem = with_margin(problem, least_headroom_db(problem, schedule))
        if (
            least_headroom_db(problem, schedule) < 0.005
            and least_headroom_db(with_margin(problem, 0.06), schedule) < -0.03
        ):
            judged += 1
            verify(with_margin(problem, -0.02), schedule)
            with pytest.raises(SolverFailure, match="cannot decode"):
                verify(with_margin(problem, 0.06), schedule)
    assert judged > 35


def test_the_receiver_on_a_true_channel_agrees_with_the_tests_own():
    for seed in range(30):
        problem = replace(mixed_frame(seed, multicast=True), csi_error=None)
        schedule = random_schedule(problem, seed)
        amplitude = np.sqrt(problem.snr_per_w * problem.margin).reshape(-1, *[1] * (problem.channel.ndim - 2))
        sinrs, blocks = block_sinrs(problem.radio, problem.channel * amplitude, schedule.grants), schedule.blocks
        assert sorted(sinrs) == sorted(zip(blocks.slot, blocks.stream, strict=True))
        listens = problem.members & ~schedule.unreachable & ~schedule.shed
        over_db = [
            headroom_db(problem.radio, mcs, rank, (sinrs[slot, stream] / problem.margin)[:, listens[stream]]).min()
            for slot, stream, mcs, rank in zip(blocks.slot, blocks.stream, blocks.mcs, blocks.rank, strict=True)
        ]
        assert min(over_db, default=np.inf) == pytest.approx(least_headroom_db(problem, schedule), abs=0.02)
