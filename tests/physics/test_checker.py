"""The checker passes schedules that were worked out by hand, and refuses each with one rule broken."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import Blocks, FrameProblem, FrameSchedule, Grants, Nr, Radio, Usage
from tests.physics import assert_physical
from tests.physics.air import spans
from tests.physics.nr import LEVELS_DB, bitwise_information, transport_block_bits
from tests.physics.tables import TABLES
from tests.shared import shared_path

# Each of two users hears its own antenna with gain 1, and the other's with gain 0.1.
CHANNEL = np.tile(np.sqrt([[1, 0.1], [0.1, 1]]) + 0j, (2, 1, 1))
NR = Nr(frame_ms=1, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=2, groups_per_user=1)
BOTH, NEITHER = np.ones(2, int), np.zeros(2, int)


def pair(rate_bps, power_w, radio, blocks=None):
    """Both streams on the first resource, each from its own user's antenna."""
    rates, width = rate_bps * np.ones(2), 2 if radio.nr else 1
    grants = Grants(NEITHER, np.arange(2), 1.0 * BOTH, power_w * BOTH, rates, np.eye(2) + 0j, NEITHER, width * BOTH)
    totals = (width * power_w * BOTH, -BOTH, NEITHER > 0, NEITHER > 0, 2 * width * power_w, power_w)
    problem = FrameProblem(CHANNEL, np.ones(2), np.eye(2, dtype=bool), rates, radio)
    return problem, FrameSchedule(
        grants, rates, *totals, blocks=blocks, usage=blocks and Usage(1.0, np.array([2]), None)
    )


def layered():
    """The SINR is 10 / (1 + 1)."""
    return pair(math.log2(6), 10.0, Radio(1.0, layers=2))


def in_blocks():
    """The SINR of 40 / (1 + 4) is 9.03 dB, and index 13 needs 6.36. Its 288 resource elements hold 551.25 bits."""
    blocks = Blocks(NEITHER, np.arange(2), np.ones((2, 1), bool), 13 * BOTH, 552 * BOTH, np.arange(2), BOTH)
    return pair(552e3, 40.0, Radio(1.0, mcs_table="qam64", layers=2, nr=NR), blocks)


def changed(frame, part, **fields):
    problem, schedule = frame
    if part in ("grants", "blocks"):
        return problem, replace(schedule, **{part: replace(getattr(schedule, part), **fields)})
    if part == "radio":
        return replace(problem, radio=replace(problem.radio, **fields)), schedule
    return (replace(problem, **fields), schedule) if part == "problem" else (problem, replace(schedule, **fields))


@pytest.mark.parametrize("frame", [layered, in_blocks])
def test_a_schedule_worked_out_by_hand_passes(frame):
    assert_physical(*frame())


@pytest.mark.parametrize(
    ("frame", "part", "fields", "rule"),
    [
        (layered, "grants", {"tx_power_w": np.array([10, 10.001])}, "cannot decode a row"),
        (layered, "problem", {"csi_error": np.array([0, 1e-5])}, "cannot decode a row"),
        (layered, "problem", {"margin": np.array([1.001, 1])}, "cannot decode a row"),
        (layered, "problem", {"blocked": np.array([True, False])}, "blocked"),
        (layered, "problem", {"members": np.tri(2, dtype=bool)}, "two streams"),
        (layered, "problem", {"rate_bps": np.array([3.0, 1.0])}, "`short`"),
        (layered, "radio", {"layers": 1}, "than layers"),
        (layered, "radio", {"max_power_w": 19.9}, "max_power_w"),
        (layered, "grants", {"beamformer": 1.001 * np.eye(2)}, "unit norm"),
        (layered, "grants", {"slot": np.arange(2)}, "outside the frame"),
        (layered, "schedule", {"shed": np.array([True, False])}, "under `share`"),
        (layered, "schedule", {"power_w": 19.999}, "sum of the rows"),
        (layered, "schedule", {"lower_bound_w": 20.001}, "above the power"),
        (in_blocks, "grants", {"tx_power_w": np.array([40, 83.0])}, "cannot decode a block"),
        (in_blocks, "grants", {"width": BOTH}, "precoding group"),
        (in_blocks, "blocks", {"size_bits": 576 * BOTH}, "size"),
        (in_blocks, "blocks", {"dmrs_port": NEITHER}, "share a DMRS port"),
        (in_blocks, "blocks", {"stream": NEITHER}, "one block for each stream"),
        (in_blocks, "radio", {"nr": replace(NR, blocks_per_slot=1)}, "blocks_per_slot"),
        (in_blocks, "radio", {"nr": replace(NR, mcs_sinr_db=(9.1,) * 29)}, "cannot decode a block"),
        (in_blocks, "radio", {"max_power_w": 159.9}, "a slot is over"),
        (in_blocks, "radio", {"nr": replace(NR, max_rb_power_w=79.9)}, "max_rb_power_w"),
        (in_blocks, "radio", {"nr": replace(NR, max_antenna_power_w=79.9)}, "max_antenna_power_w"),
        (in_blocks, "radio", {"evm": 0.32}, "cannot decode a block"),
        (in_blocks, "blocks", {"rank": 2 * BOTH}, "rank"),
        (in_blocks, "schedule", {"usage": Usage(0.5, np.array([2]), None)}, "occupancy"),
        (in_blocks, "schedule", {"usage": Usage(1.0, np.array([1]), None)}, "antennas_on"),
    ],
)
def test_a_broken_rule_is_named(frame, part, fields, rule):
    with pytest.raises(AssertionError, match=rule):
        assert_physical(*changed(frame(), part, **fields))


def test_a_second_receive_antenna_takes_the_interference_out():
    """Alone, the first antenna has 10 / (1 + 1). The second hears only the other stream: 10 / (1 + 1 / 11)."""
    channel = np.stack([CHANNEL, np.broadcast_to(1 - np.eye(2), CHANNEL.shape)], axis=2)
    problem, schedule = changed(layered(), "problem", channel=channel)
    assert next(spans(problem, schedule.grants)).sinr.diagonal() == pytest.approx([110 / 12] * 2)


@pytest.mark.parametrize(("order", "sinr_db", "bits"), [(2, 0.187, 1.0), (4, 5.28, 2.0)])
def test_the_mutual_information_is_the_known_capacity_of_a_modulation(order, sinr_db, bits):
    assert np.interp(sinr_db, LEVELS_DB, bitwise_information(order)) == pytest.approx(bits, abs=0.01)


@pytest.mark.parametrize("name", TABLES)
def test_the_solvers_mcs_tables_are_the_standards(name):
    assert MCS_TABLES[name] == pytest.approx([mcs.efficiency for mcs in TABLES[name]], rel=0, abs=0.51e-4)
    assert MCS_TABLES[name][[0, -1]].tolist() == [0.2344, {"qam64": 5.5547, "qam256": 7.4063}[name]]


def test_block_sizes_are_those_of_other_implementations():
    rows = list(csv.reader(shared_path("data/tbs_vectors.csv").read_text().splitlines()[1:]))
    assert rows
    for symbols, other_res, resource_blocks, order, rate_x1024, size_bits in rows:
        data_res = 12 * int(symbols) - int(other_res)
        assert transport_block_bits(data_res, resource_blocks, int(order), float(rate_x1024)) == int(size_bits)
