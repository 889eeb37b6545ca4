"""The link model: what a transport block carries, and the SINRs at which a real receiver decodes it.

A code block decodes like one on a flat channel with the same mean bit-wise mutual information (MIESM; K. Brueninghaus
et al., "Link performance models for system level simulations of broadband radio access systems", PIMRC 2005). On a flat
channel its errors fall off as a Gaussian tail in dB, whose middle and width depend on its rate, its length and the
noise of the channel estimate. `benchmarks/link_level.py` fits the constants of `link.json` to an LDPC decoder.
"""

import functools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.nr.block_size import (
    CODE_RATE_X1024,
    MODULATION_ORDER,
    bits_with_crcs,
    code_blocks,
    has_second_graph,
    size_table,
)
from solvers.frame.problem import Nr, Radio

GRID_DB = np.linspace(-30, 50, 321)
MAX_CODE_RATE = 0.95
# A threshold is this many widths over the middle of its error curve, where 0.8% fail, and then the fit's error more.
WIDTHS = 2.4
FIT_ERROR_DB = 0.05
CALIBRATION: Mapping[str, float] = json.loads(Path(__file__).with_suffix(".json").read_text())
# The fewest DMRS elements that any configuration gives a resource block.
_MIN_PILOTS = 4
# No shorter block of 16QAM or more was measured, so none is credited with a smaller gap.
_SHORTEST_QAM_BITS = 200
# Where 1% of blocks of 2,000 bits fail, simulated with Sionna's NR LDPC code on an AWGN channel.
TABLE_SINR_DB = {
    "qam64": (
        -5.82, -4.59, -3.75, -2.47, -1.42, -0.29, 0.68, 1.63, 2.58, 3.47, 3.82, 4.51, 5.41, 6.36, 7.34, 8.3, 8.98,
        9.47, 10.1, 11.05, 12.05, 12.97, 13.99, 14.89, 15.9, 16.86, 17.91, 18.81, 19.85,
    ),
    "qam256": (
        -5.82, -3.75, -1.42, 0.68, 2.58, 4.51, 5.41, 6.36, 7.34, 8.3, 8.98, 10.1, 11.05, 12.05, 12.97, 13.99, 14.89,
        15.9, 16.86, 17.91, 18.95, 19.46, 20.46, 21.57, 22.55, 23.58, 24.46, 25.5,
    ),
}  # fmt: skip


class BlockTables(NamedTuple):
    """All but `modulation_order`, which is (indices,), are (rank − 1, RBs, indices). Not to be changed.

    threshold_db: the effective SINR that every code block needs. It is infinite for a block that may not be sent.
    """

    modulation_order: IntArray
    size_bits: IntArray
    code_blocks: IntArray
    threshold_db: FloatArray


class CodeBlocks(NamedTuple):
    """What decides how code blocks decode. The arrays broadcast, and `order` runs along their last axis."""

    order: IntArray
    bits: FloatArray
    symbols: FloatArray
    second_graph: BoolArray
    entries: IntArray  # the RBs times the layers of the transport block
    pilots: FloatArray | float  # for the estimate of an RB's channel: infinite at an ideal receiver


class Waterfall(NamedTuple):
    """A code block fails with probability Q((its effective SINR in dB − middle_db) / width_db)."""

    middle_db: FloatArray
    width_db: FloatArray


@functools.cache
def information(order: int) -> FloatArray:
    """Return the bits that a symbol of Gray-coded QAM carries to a bit-wise decoder, at each SINR of GRID_DB.

    It rises strictly, even where it has all but reached `order`, so that it can be inverted.
    """
    levels = np.arange(2 ** (order // 2))
    points = (2 * levels + 1 - len(levels)) / math.sqrt((len(levels) ** 2 - 1) / 3)
    ones = (levels ^ levels >> 1)[:, None] >> np.arange(order // 2) & 1
    noise, weights = np.polynomial.hermite_e.hermegauss(32)
    # The two axes are alike, and so are the two halves of each.
    sent = levels[: len(levels) // 2]
    lost = np.zeros(len(GRID_DB))
    for level in sent:
        distance = 10 ** (GRID_DB / 20)[:, None, None] * (points[level] - points) + noise[:, None]
        likelihood = np.exp(-np.minimum(distance**2 / 2, 200))
        wrong = likelihood @ (ones != ones[level]) / (likelihood @ (ones == ones[level]))
        lost += np.log1p(wrong).sum(axis=2) @ weights
    return np.asarray(order - 2 * lost / (len(sent) * weights.sum() * math.log(2)) + 1e-10 * (GRID_DB - GRID_DB[-1]))


def block_tables(radio: Radio, rbs: int) -> BlockTables:
    """Return the tables of an NR radio's blocks of one and two layers, on up to so many RBs."""
    assert radio.nr is not None
    assert radio.mcs_table is not None
    return _tables(radio.mcs_table, radio.nr, rbs)[0]


@functools.lru_cache(64)
def _tables(mcs_table: str, nr: Nr, rbs: int) -> tuple[BlockTables, Waterfall]:
    order = np.array(MODULATION_ORDER[mcs_table])
    entries = np.outer([1, 2], np.arange(rbs + 1))
    size_bits = size_table(mcs_table, nr.data_res, 2 * rbs)[entries]
    rate_x1024 = np.array(CODE_RATE_X1024[mcs_table])
    parts = code_blocks(size_bits, rate_x1024)
    entries = np.maximum(entries, 1)[:, :, None]
    elements = entries * nr.data_res
    bits = bits_with_crcs(size_bits, parts)
    pilots = max(nr.dmrs_res, _MIN_PILOTS) if nr.mcs_sinr_db is None else math.inf
    second_graph = has_second_graph(size_bits, rate_x1024)
    middle_db, width_db = waterfall(CodeBlocks(order, bits / parts, elements / parts, second_graph, entries, pilots))
    table_db = np.array(nr.mcs_sinr_db or TABLE_SINR_DB[mcs_table])
    middle_db += table_db - TABLE_SINR_DB[mcs_table]
    # The more code blocks there are, the surer each must be. A Gaussian tail would need 1.8, and LDPC's is heavier.
    threshold_db = middle_db + np.sqrt(WIDTHS**2 + 2.5 * np.log(parts)) * width_db + FIT_ERROR_DB
    shannon_db = 10 * np.log10(np.expm1(bits / elements * math.log(2)))
    threshold_db = np.maximum(threshold_db, np.maximum(table_db, shannon_db)).clip(min=GRID_DB[1])
    threshold_db[(size_bits == 0) | (bits > MAX_CODE_RATE * order * elements) | (threshold_db >= GRID_DB[-1])] = np.inf
    return BlockTables(order, size_bits, parts, threshold_db), Waterfall(middle_db, width_db)


def waterfall(code: CodeBlocks, fit: Mapping[str, float] = CALIBRATION) -> Waterfall:
    """Return the error curves of these code blocks."""
    rate = np.minimum(code.bits / (code.symbols * code.order), MAX_CODE_RATE)
    # The gap to the modulation's capacity grows with each doubling of the bits in a symbol, at low rates, at the very
    # highest, under the mother code's, where bits are only repeated, and around a half on the first graph.
    short_db = fit["short"] / np.sqrt(np.maximum(code.bits, _SHORTEST_QAM_BITS))
    by_doubling_db = fit["modulation"] + fit["second_graph"] * code.second_graph * rate - short_db
    doublings = np.log2(code.order / 2)
    gap_db = fit["gap"] - fit["low_rate"] * np.log(rate) + doublings * by_doubling_db
    gap_db += fit["high_rate"] * (rate / MAX_CODE_RATE) ** 32 / np.sqrt(code.bits)
    gap_db += fit["repetition"] * np.sqrt(np.maximum(0, 1 - rate * np.where(code.second_graph, 5, 3)))
    gap_db += fit["half_rate"] * (1 - code.second_graph) * np.exp(-(((rate - 0.5) / 0.12) ** 2))
    ideal_db = _capacity_db(code.order, rate * code.order) + gap_db
    noise = 10 ** (-ideal_db / 10)
    estimate_db = 10 * np.log10(1 + (fit["estimate"] + fit["weak_estimate"] * noise) / code.pilots)
    estimate_db += fit["noise_estimate"] / code.pilots**2
    # Few symbols leave the noise unaveraged, and few RBs the errors of their estimates.
    by_symbol = fit["dispersion"] + fit["weak_dispersion"] * noise
    by_rb = fit["estimate_dispersion"] * estimate_db**2 + fit["dense_dispersion"] * doublings / code.pilots**2
    rbs = np.minimum(code.entries, np.maximum(code.symbols / 12, 1))
    return Waterfall(ideal_db + estimate_db, np.sqrt(by_symbol / code.symbols + by_rb / rbs ** fit["averaging"]))


def _capacity_db(order: IntArray, bits: FloatArray) -> FloatArray:
    """Return the SINR at which each index's modulation carries so many bits in a symbol."""
    sinr_db = np.empty(bits.shape)
    for each in np.unique(order).tolist():
        sinr_db[..., order == each] = np.interp(bits[..., order == each], information(each), GRID_DB)
    return sinr_db


def effective_db(nr: Nr, order: int, parts: int, sinr: FloatArray) -> FloatArray:
    """Return (code blocks, users) the effective SINRs of a block that is cut into so many code blocks.

    sinr: (the block's RBs and layers in order of frequency, users), linear. NR maps a block frequency first, so each
    code block takes the next run of entries, and starts again at the first when a symbol is full.
    """
    curve = information(order)
    bits = np.interp(10 * np.log10(np.maximum(sinr, 1e-30)), GRID_DB, curve)
    before = np.cumsum(bits, axis=0) - bits
    run = nr.data_res / 12 * len(sinr) / parts
    symbol, place = np.divmod(run * np.arange(parts + 1), len(sinr))
    entry = place.astype(np.int64)
    edges = symbol[:, None] * bits.sum(axis=0) + before[entry] + (place - entry)[:, None] * bits[entry]
    return np.asarray(np.interp(np.diff(edges, axis=0) / run, curve, GRID_DB))


def headroom_db(radio: Radio, mcs: int, rank: int, sinr: FloatArray) -> FloatArray:
    """Return (users,) by how much a block's worst code block is over its threshold. `sinr` is as in `effective_db`."""
    tables, _, block, reached_db = _reception(radio, mcs, rank, sinr)
    return np.asarray(reached_db.min(axis=0) - tables.threshold_db[block])


def error_rate(radio: Radio, mcs: int, rank: int, sinr: FloatArray) -> FloatArray:
    """Return (users,) the probability that a practical receiver loses the block. `sinr` is as in `effective_db`."""
    _, curve, block, reached_db = _reception(radio, mcs, rank, sinr)
    widths = np.clip((reached_db - curve.middle_db[block]) / curve.width_db[block], -8, 8)
    # Page's approximation of the Gaussian tail, which NumPy lacks.
    decoded = 1 / (1 + np.exp(-1.5976 * widths * (1 + 0.044715 * widths**2)))
    return np.asarray(1 - decoded.prod(axis=0))


def _reception(
    radio: Radio, mcs: int, rank: int, sinr: FloatArray
) -> tuple[BlockTables, Waterfall, tuple[int, int, int], FloatArray]:
    nr = radio.nr
    assert nr is not None
    assert radio.mcs_table is not None
    block = rank - 1, len(sinr) // rank, mcs
    tables, curve = _tables(radio.mcs_table, nr, max(275, block[1]))
    return tables, curve, block, effective_db(nr, int(tables.modulation_order[mcs]), tables.code_blocks[block], sinr)
