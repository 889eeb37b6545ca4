"""NR's rules for transport blocks, from 3GPP TS 38.212 and 38.214, and what a frame takes of its cell."""

import functools
import math
from fractions import Fraction

import numpy as np

from tests.physics.air import TOLERANCE, close, layers, widths
from tests.physics.tables import TABLES

# What two ways of working out the mutual information may differ by.
SLACK_DB = 0.02
LEVELS_DB = np.arange(-40, 50.1, 0.25)
# Table 5.1.3.2-1.
# fmt: off
SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184, 192, 208, 224, 240,
    256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528, 552, 576, 608, 640, 672, 704, 736, 768,
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672,
    1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104,
    3240, 3368, 3496, 3624, 3752, 3824,
)
# fmt: on


def transport_block_bits(data_res, resource_blocks, order, rate_x1024):
    """Section 5.1.3.2, step by step, in exact arithmetic. Each layer counts the resource blocks again."""
    code_rate = Fraction(rate_x1024).limit_denominator(10) / 1024
    n_info = min(156, int(data_res)) * int(resource_blocks) * order * code_rate
    if n_info <= 3824:
        n = max(3, math.floor(math.log2(n_info)) - 6)
        quantised = max(24, 2**n * math.floor(n_info / 2**n))
        return min(size for size in SMALL_SIZES if size >= quantised)
    n = math.floor(math.log2(n_info - 24)) - 5
    quantised = max(3840, 2**n * math.floor((n_info - 24) / 2**n + Fraction(1, 2)))
    code_blocks = 1
    if code_rate <= Fraction(1, 4):
        code_blocks = math.ceil(Fraction(quantised + 24, 3816))
    elif quantised > 8424:
        code_blocks = math.ceil(Fraction(quantised + 24, 8424))
    return 8 * code_blocks * math.ceil(Fraction(quantised + 24, 8 * code_blocks)) - 24


def code_block_count(size_bits, rate_x1024):
    """TS 38.212, 7.2.2 and 5.2.2."""
    rate = rate_x1024 / 1024
    longest = 3840 if size_bits <= 292 or (size_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 8448
    with_crc = size_bits + (24 if size_bits > 3824 else 16)
    return 1 if with_crc <= longest else math.ceil(with_crc / (longest - 24))


@functools.cache
def bitwise_information(order):
    """Σ I(bit; y) over the bits of Gray-coded QAM at LEVELS_DB, by a sum over the noise of one axis."""
    count = 2 ** (order // 2)
    points = np.arange(1 - count, count, 2) / math.sqrt((count**2 - 1) / 3)
    labels = np.array([list(f"{index ^ index >> 1:0{order // 2}b}") for index in range(count)]).T
    noise = np.linspace(-7, 7, 43)
    weights = np.exp(-(noise**2) / 2) / np.exp(-(noise**2) / 2).sum()
    apart = 10 ** (LEVELS_DB / 20)[:, None, None] * (points[:, None] - points)
    likelihood = np.exp(-np.minimum((apart[:, None] + noise[:, None, None]) ** 2 / 2, 100))
    total = likelihood.sum(axis=3)
    doubt = sum(np.log2(total / (likelihood * (bit[:, None] == bit)).sum(axis=3)) for bit in labels)
    return order - 2 * doubt.mean(axis=2) @ weights + 1e-10 * LEVELS_DB


def effective_sinr_db(sinr, order, code_blocks, data_res):
    """Return (users,) the worst code block's SINR by MIESM. sinr: (RBs and layers in order of frequency, users).

    It lays the block's elements out along the band, symbol after symbol, and cuts them into equal runs.
    """
    curve = bitwise_information(order)
    bits = np.interp(10 * np.log10(np.maximum(sinr, 1e-30)), LEVELS_DB, curve)
    so_far = np.cumsum(np.vstack([0 * bits[:1], *[bits] * math.ceil(data_res / 12)]), axis=0)
    cuts = np.linspace(0, len(bits) * data_res / 12, code_blocks + 1)
    worst = [np.diff(np.interp(cuts, np.arange(len(own)), own)).min() / cuts[1] for own in so_far.T]
    return np.interp(worst, curve, LEVELS_DB)


def assert_blocks(problem, schedule, on_air, listeners):
    nr, grants, blocks = problem.radio.nr, schedule.grants, schedule.blocks
    resource_blocks = len(problem.channel)
    whole = np.minimum(nr.prg_size, resource_blocks - grants.subcarrier)
    assert ((grants.subcarrier % nr.prg_size == 0) & (widths(grants) == whole)).all(), "a row is not a precoding group"
    assert (schedule.mcs == -1).all(), "a stream has an MCS of its own"
    assert (np.diff(blocks.slot) >= 0).all(), "the blocks are not sorted by slot"
    assert set(blocks.slot) == {slot for span in on_air if len(span.row) for slot in span.slots}, "the blocks' slots"
    holds = np.repeat(blocks.rbgs, nr.rbg_size, axis=1)[:, :resource_blocks]
    for span in on_air:
        checked = set()
        for slot in span.slots:
            own = np.flatnonzero(blocks.slot == slot)
            _assert_slot(problem, schedule, span, own, holds[own])
            for block in own:
                _assert_block(problem, schedule, span, block, holds[block], listeners, checked)
    bits = np.bincount(blocks.stream, blocks.size_bits, len(problem.members))
    assert close(bits / (nr.frame_ms / 1000), schedule.delivered_bps), "`delivered_bps` is not the blocks' bits"
    _assert_usage(problem, schedule, on_air)


def _assert_slot(problem, schedule, span, own, holds):
    radio, grants, blocks = problem.radio, schedule.grants, schedule.blocks
    streams, ports, ranks = blocks.stream[own], blocks.dmrs_port[own], blocks.rank[own]
    assert len(own) <= radio.nr.blocks_per_slot, "more blocks in a slot than `blocks_per_slot`"
    assert np.array_equal(np.sort(streams), np.unique(grants.stream[span.row])), "not one block for each stream sent"
    listening = problem.members[streams] & ~schedule.unreachable
    if schedule.shed is not None:
        listening &= ~schedule.shed
    assert listening.sum(axis=0).max(initial=0) <= 1, "a user is in two blocks of one slot"
    assert ((ranks >= 1) & (ranks <= radio.nr.max_rank)).all(), "a block's rank"
    assert ((ports >= 0) & (ports + ranks <= radio.layers) & (ports % ranks == 0)).all(), "no such DMRS port"
    for port in range(radio.layers):
        on_port = holds[(ports <= port) & (port < ports + ranks)]
        assert on_port.sum(axis=0).max() <= 1, "two blocks share a DMRS port on a resource block"


def _assert_block(problem, schedule, span, block, holds, listeners, checked):
    nr, table, blocks, grants = problem.radio.nr, TABLES[problem.radio.mcs_table], schedule.blocks, schedule.grants
    stream, index, rank = blocks.stream[block], blocks.mcs[block], blocks.rank[block]
    signals = grants.stream[span.row] == stream
    rows, data_res = span.row[signals], 12 * nr.symbols - nr.dmrs_res
    whole = np.array_equal(span.subcarrier[signals], np.flatnonzero(holds).repeat(rank))
    assert whole, "a block's rows are not its whole groups"
    assert (layers(grants)[rows].reshape(-1, rank) == np.arange(rank)).all(), "a block's rows are not its layers"
    assert close(grants.tx_power_w[rows], grants.tx_power_w[rows[0]]), "a block's power is not flat"
    assert 0 <= index < len(table), "no such MCS"
    mcs = table[index]
    size_bits = transport_block_bits(data_res, len(rows), mcs.order, mcs.rate_x1024)
    assert blocks.size_bits[block] == size_bits, "a block's size is not the standard's"
    if (stream, index) in checked:
        return
    checked.add((stream, index))
    parts = code_block_count(size_bits, mcs.rate_x1024)
    efficiency = (size_bits + (24 if size_bits > 3824 else 16) + 24 * parts * (parts > 1)) / (len(rows) * data_res)
    assert efficiency <= 0.95 * mcs.order, "a block's code rate is over 0.95"
    needed_db = max(
        mcs.sinr_db if nr.mcs_sinr_db is None else nr.mcs_sinr_db[index], 10 * math.log10(2**efficiency - 1)
    )
    reached_db = effective_sinr_db(span.sinr[signals][:, listeners[stream]], mcs.order, parts, data_res)
    assert (reached_db >= needed_db - SLACK_DB).all(), "a user cannot decode a block"


def _assert_usage(problem, schedule, on_air):
    """Each slot keeps the power limits, and `usage` is true."""
    radio, grants, usage, antennas = problem.radio, schedule.grants, schedule.usage, problem.channel.shape[-1]
    model = radio.consumption
    sets = [(), range(antennas), *(model.antenna_sets if model else ())]
    antennas_on, used = np.zeros(radio.slots, int), 0
    for span in on_air:
        power_w = grants.tx_power_w[span.row]
        on_antennas_w = power_w @ abs(grants.beamformer[span.row].astype(complex)) ** 2
        for name, limit_w, peak_w in (
            ("max_power_w", radio.max_power_w, power_w.sum()),
            ("max_rb_power_w", radio.nr.max_rb_power_w, np.bincount(span.subcarrier, power_w).max(initial=0)),
            ("max_antenna_power_w", radio.nr.max_antenna_power_w, on_antennas_w.max()),
        ):
            assert peak_w <= (limit_w or math.inf) * (1 + TOLERANCE), f"a slot is over `{name}`"
        antennas_on[span.slots] = min(len(own) for own in sets if set(np.flatnonzero(on_antennas_w)) <= set(own))
        used += len(span.slots) * len(set(span.subcarrier))
    assert close(usage.occupancy, used / radio.slots / len(problem.channel)), "`occupancy`"
    assert np.array_equal(usage.antennas_on, antennas_on), "`antennas_on`"
    if model is None:
        assert usage.consumed_w is None, "`consumed_w` without a model"
    else:
        consumed_w = model.sleep_w + model.antenna_w * antennas_on.mean() + schedule.power_w / model.efficiency
        assert close(usage.consumed_w, consumed_w), "`consumed_w`"
    is_packed = antennas_on[: np.count_nonzero(antennas_on)].all()
    assert is_packed or radio.objective != "resources", "the slots are not the earliest"
