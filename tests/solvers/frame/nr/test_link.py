"""The link model against the contract's table, Shannon's limit, a decoder's measurements and the tests' own MIESM."""

import json
from dataclasses import replace

import numpy as np
import pytest

from solvers.frame.nr.block_size import CODE_RATE_X1024, MODULATION_ORDER
from solvers.frame.nr.link import TABLE_SINR_DB, block_tables, error_rate, headroom_db
from solvers.frame.problem import Nr, Radio
from tests.physics.nr import code_block_count, effective_sinr_db, transport_block_bits
from tests.physics.tables import TABLES
from tests.shared import shared_path


def radio(table="qam256", **nr):
    return Radio(1.0, mcs_table=table, nr=replace(Nr(10, 13, 12, 2, 2, 1, 1), **nr))


@pytest.mark.parametrize("name", TABLES)
def test_the_table_is_the_one_that_was_measured(name):
    measured = json.loads(shared_path("data/nr_link.json").read_text())[name]
    assert list(TABLE_SINR_DB[name]) == measured["sinr_db"]


@pytest.mark.parametrize(("name", "symbols"), [("qam64", 13), ("qam256", 13), ("qam256", 2)])
def test_no_block_beats_the_table_or_shannon_and_none_has_a_code_rate_over_95_percent(name, symbols):
    assert list(zip(MODULATION_ORDER[name], CODE_RATE_X1024[name], TABLE_SINR_DB[name], strict=True)) == TABLES[name]
    tables, data_res = block_tables(radio(name, symbols=symbols), 275), 12 * symbols - 12
    assert (tables.threshold_db[:, 0] == np.inf).all()
    for rank, rbs in [(1, 1), (1, 2), (2, 1), (2, 5), (1, 51), (2, 275)]:
        for index, mcs in enumerate(TABLES[name]):
            size_bits, parts, threshold_db = (table[rank - 1, rbs, index] for table in tables[1:])
            assert size_bits == transport_block_bits(data_res, rank * rbs, mcs.order, mcs.rate_x1024)
            assert parts == code_block_count(size_bits, mcs.rate_x1024)
            bits = (size_bits + (24 if size_bits > 3824 else 16) + 24 * parts * (parts > 1)) / (rank * rbs * data_res)
            assert (threshold_db == np.inf) == (bits > 0.95 * mcs.order)
            assert threshold_db >= max(mcs.sinr_db, 10 * np.log10(2**bits - 1))


@pytest.mark.parametrize(
    ("mcs", "rbs", "dmrs_res", "half_db", "rare_db"),
    [(0, 1, 12, -3.84, -0.72), (0, 74, 12, -4.64, -4.15), (11, 7, 24, 9.73, 10.28), (27, 1, 12, 25.54, 27.03)],
)
def test_the_errors_are_those_of_an_ldpc_decoder(mcs, rbs, dmrs_res, half_db, rare_db):
    """Where half of the blocks and 1% of them failed in `benchmarks.link_level`."""
    cell = radio(dmrs_res=dmrs_res)
    sinr = np.tile(10 ** (np.array([half_db, rare_db]) / 10), (rbs, 1))
    half, rare = error_rate(cell, mcs, 1, sinr)
    assert 0.3 < half < 0.7
    assert 0.004 < rare < 0.03
    assert -0.4 < headroom_db(cell, mcs, 1, sinr)[1] < 0.05


def test_a_scenarios_own_thresholds_replace_the_table_and_the_estimates_cost_but_not_a_small_blocks():
    own_db = tuple(np.add(TABLE_SINR_DB["qam256"], 3))
    over_db = block_tables(radio(mcs_sinr_db=own_db), 100).threshold_db[0, :, 0] - own_db[0]
    assert over_db[100] == pytest.approx(0, abs=0.15)
    assert over_db[1] > 2
    assert block_tables(radio(), 100).threshold_db[0, 100, 0] > TABLE_SINR_DB["qam256"][0] + 1


def test_the_headroom_is_that_of_the_worst_code_block():
    random, tables = np.random.default_rng(0), block_tables(radio(), 273)
    for rank, rbs, mcs in random.integers((1, 1, 0), (3, 274, 28), (60, 3)):
        place = rank - 1, rbs, mcs
        sinr = 10 ** ((tables.threshold_db[place] + random.normal(0, 0.5, (rank * rbs, 2)).cumsum(axis=0)) / 10)
        reached_db = effective_sinr_db(
            sinr.clip(1e-2, 1e3), tables.modulation_order[mcs], tables.code_blocks[place], 144
        )
        over_db = headroom_db(radio(), mcs, rank, sinr.clip(1e-2, 1e3))
        assert over_db.clip(max=5) == pytest.approx((reached_db - tables.threshold_db[place]).clip(max=5), abs=0.02)


def test_a_dead_rb_costs_its_share_of_the_information_however_strong_the_rest_is():
    sinr = np.full((8, 1), 1e6)
    sinr[0] = 0
    assert headroom_db(radio(), 27, 1, sinr) < 0 < headroom_db(radio(), 20, 1, sinr)
