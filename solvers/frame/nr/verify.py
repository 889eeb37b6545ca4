"""The last check on an NR schedule: every rule of the API, from the numbers as they will be sent.

It calls no search and shares no code with one, but for the link model's tables.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.nr import answer
from solvers.frame.nr.bound import Gains, gains_of
from solvers.frame.nr.link import GRID_DB, BlockTables, block_tables, information
from solvers.frame.nr.verify_decoding import TABLE_SINR, Air, Codes, Rows, all_decode
from solvers.frame.problem import Blocks, FrameProblem, FrameSchedule, Grants, Radio
from solvers.frame.verify import TOLERANCE, require
from solvers.kernel import kernel, leaf

# What single precision and the tables' steps may cost a block that just reaches its threshold.
SLACK_DB = 0.01
_RULES = (
    "a block is out of order or out of range",
    "a stream has two blocks in a slot",
    "a slot has too many blocks",
    "a user is in two blocks of a slot",
    "a block reaches no one",
    "a DMRS port is out of range or used twice",
    "a blocked group is used",
    "a block's size is not the standard's",
    "a block's code rate is over 0.95",
    "a grant is out of order or out of range",
    "a grant is not one precoding group for whole slots",
    "a slot's grants do not cover exactly its blocks",
    "a block's power is not flat",
    "a beamformer is not of unit norm",
    "a slot is over the budget",
    "an RB is over its power limit",
    "an antenna is over its power limit",
    "a stream's totals are not the sums of its grants and blocks",
    "a stream is wrongly marked as served or as short",
)


class _Cell(NamedTuple):
    rbs: int
    slots: int
    layers: int
    max_rank: int
    rbg_size: int
    prg_size: int
    blocks_per_slot: int
    frames_per_s: float
    max_power_w: float
    max_rb_power_w: float
    max_antenna_power_w: float


def verify(problem: FrameProblem, schedule: FrameSchedule) -> FrameSchedule:
    """Return the schedule if it keeps every rule of the API, and raise SolverFailure if not."""
    radio = problem.radio
    blocks = schedule.blocks or Blocks.none()
    gains = gains_of(problem)
    cell = _cell(radio, len(problem.channel))
    listens = _listens(problem, schedule, gains)
    tables = block_tables(radio, cell.rbs)
    columns, rbgs = _block_columns(blocks, cell)
    rows, rates = _rows(schedule.grants, cell, problem.channel.shape[-1])
    blocked = np.zeros(cell.rbs, np.bool_) if problem.blocked is None else np.array(problem.blocked, np.bool_)

    broken, at, entries, code_blocks, threshold_db = _check_blocks(cell, tables, columns, rbgs, listens, blocked)
    require(broken < 0, _RULES[broken])
    broken, is_new, is_on, used = _check_grants(cell, rows, columns, rbgs, at, entries)
    require(broken < 0, _RULES[broken])
    totals = schedule.delivered_bps, schedule.stream_power_w, schedule.short, problem.rate_bps
    require(all(np.shape(each) == (len(listens),) for each in totals), _RULES[17])
    broken = _check_totals(cell, rows, rates, columns, np.array(totals, np.float64))
    require(broken < 0, _RULES[broken])

    power_w = schedule.power_w
    bound_w = schedule.lower_bound_w
    require(_agree(power_w, schedule.stream_power_w.sum()), "the power is not the sum of the grants")
    require(0 < bound_w <= power_w < math.inf or bound_w == power_w == 0, "the bound is not between zero and the power")
    _check_usage(radio, schedule, is_on, used / (cell.rbs * cell.slots))

    slot, stream, mcs = columns[:3]
    codes = Codes(
        stream,
        entries * is_new[slot],
        code_blocks,
        tables.modulation_order[mcs] // 2 - 1,
        10 ** ((threshold_db - SLACK_DB) / 10),
        _information(),
        radio.nr.data_res / 12 if radio.nr else 0.0,
        at,
        is_new,
    )
    require(all_decode(_air(problem, gains, listens), rows, codes, cell.layers), "a user cannot decode its block")
    return schedule


def warm_up() -> None:
    """Compile the kernels of the answer and of its check, or load them from the cache."""
    verify(*answer.warm_up())


def _agree(one: float, other: float) -> bool:
    return abs(one - other) <= TOLERANCE * abs(other)


@functools.lru_cache(64)
def _cell(radio: Radio, rbs: int) -> _Cell:
    nr = radio.nr
    assert nr is not None
    limits = (float(limit or math.inf) for limit in (radio.max_power_w, nr.max_rb_power_w, nr.max_antenna_power_w))
    sizes = rbs, radio.slots, radio.layers, nr.max_rank, nr.rbg_size, nr.prg_size, nr.blocks_per_slot
    return _Cell(*sizes, 1000 / nr.frame_ms, *limits)


@functools.cache
def _information() -> FloatArray:
    sinr_db = 10 * np.log10(TABLE_SINR.astype(np.float64))
    return np.array([np.interp(sinr_db, GRID_DB, information(order)) for order in (2, 4, 6, 8)])


def _listens(problem: FrameProblem, schedule: FrameSchedule, gains: Gains) -> BoolArray:
    """Return (streams, users) whom each stream must reach, once it is checked who is excused."""
    present = gains.by_antenna.sum(axis=1) > 0
    require(np.array_equal(~present, schedule.unreachable), "a user is wrongly marked as unreachable")
    if schedule.shed is not None and schedule.shed.any():
        may_shed = problem.radio.overload != "share" and schedule.shed.shape == present.shape
        require(may_shed and present[schedule.shed].all(), "a user is wrongly marked as shed")
        present = present & ~schedule.shed
    listens = np.logical_and(problem.members, present, order="C")
    if problem.radio.overload == "shed" and np.shape(schedule.short) == (len(listens),) and schedule.short.any():
        lacking = listens[schedule.short].any(axis=0)
        whole = listens[problem.rate_bps > 0].any(axis=0) & ~lacking
        require(not (lacking.any() and whole.any()), "an admitted user lacks bits")
    return np.asarray(listens)


def _block_columns(blocks: Blocks, cell: _Cell) -> tuple[IntArray, BoolArray]:
    columns = blocks.slot, blocks.stream, blocks.mcs, blocks.size_bits, blocks.dmrs_port, blocks.rank
    shape = len(blocks.slot), -(-cell.rbs // cell.rbg_size)
    is_whole = all(each.shape == shape[:1] for each in columns) and (blocks.rbgs.shape == shape or not shape[0])
    require(is_whole, "the blocks' columns differ in length")
    return np.array(columns, np.int64), np.array(blocks.rbgs, np.bool_, order="C")


def _rows(grants: Grants, cell: _Cell, antennas: int) -> tuple[Rows, FloatArray]:
    """Return the grants, and their shares and rates."""
    count = len(grants.stream)
    width = np.ones(count) if grants.width is None else grants.width
    layer = np.zeros(count) if grants.layer is None else grants.layer
    columns = (
        grants.subcarrier,
        width,
        grants.stream,
        layer,
        grants.first_slots(cell.slots),
        grants.share * cell.slots + 0.5,
    )
    reals = grants.tx_power_w, grants.share, grants.rate_bps
    is_whole = all(each.shape == (count,) for each in (*columns, *reals)) and grants.beamformer.shape == (
        count,
        antennas,
    )
    require(is_whole, "the grants' columns differ in length")
    whole = np.empty((6, count), np.int64)
    for place, column in enumerate(columns):
        whole[place] = column
    whole[5] += whole[4]
    numbers = np.array(reals, np.float64)
    beams = np.require(grants.beamformer, np.complex64, ("C", "A", "W")).view(np.float32)
    return Rows(whole[0], whole[1], whole[2], whole[3], whole[4], whole[5], numbers[0], beams), numbers[1:]


def _air(problem: FrameProblem, gains: Gains, listens: BoolArray) -> Air:
    rbs, users, _, parts = gains.channel.shape
    margin = np.ones(users) if problem.margin is None else np.array(problem.margin, np.float64)
    error = problem.radio.evm**2 + (0.0 if problem.csi_error is None else problem.csi_error)
    owned = np.maximum((gains.by_antenna > 0).sum(axis=1), 1)
    leak = gains.by_antenna.sum(axis=1) / owned * (error / (rbs * parts / 2))
    return Air(gains.channel, 1 / (gains.snr_per_w * margin), leak, margin, listens)


def _check_usage(radio: Radio, schedule: FrameSchedule, is_on: BoolArray, occupancy: float) -> None:
    usage = schedule.usage
    require(usage is not None, "it states no usage")
    assert usage is not None
    model = radio.consumption
    antennas_on = is_on.any(axis=1) * is_on.shape[1]
    for own in model.antenna_sets if model else ():
        is_enough = is_on[:, own].sum(axis=1) == is_on.sum(axis=1)
        antennas_on[is_enough] = np.minimum(antennas_on[is_enough], len(own))
    awake = antennas_on.tolist()
    require(_agree(usage.occupancy, occupancy) and usage.antennas_on.tolist() == awake, "its usage is not its grants'")
    is_stated = usage.consumed_w is None
    if model:
        consumed_w = model.sleep_w + model.antenna_w * sum(awake) / len(awake) + schedule.power_w / model.efficiency
        is_stated = _agree(usage.consumed_w or 0.0, consumed_w)
    require(is_stated, "its consumed power is not its grants'")
    require(
        radio.objective != "resources" or all(awake[: len(awake) - awake.count(0)]), "its slots are not the earliest"
    )


@kernel
def _check_blocks(
    cell: _Cell, tables: BlockTables, columns: IntArray, rbgs: BoolArray, listens: BoolArray, blocked: BoolArray
) -> tuple[int, IntArray, IntArray, IntArray, FloatArray]:
    """Return the broken rule or -1, (slots, streams) the block there, and their entries, code blocks, thresholds."""
    count = columns.shape[1]
    at = np.full((cell.slots, len(listens)), -1)
    entries = np.zeros(count, np.int64)
    code_blocks = np.zeros(count, np.int64)
    threshold_db = np.zeros(count)
    busy_until = np.zeros(listens.shape[1], np.int64)
    ports = np.zeros((cell.slots, rbgs.shape[1]), np.int64)
    broken = -1
    first = 0
    for block in range(count):
        slot, stream, mcs, size_bits, port, rank = columns[:, block]
        in_range = 0 <= stream < len(listens) and 0 <= mcs < len(tables.modulation_order) and 1 <= rank <= cell.max_rank
        if not (in_range and max(0, columns[0, first]) <= slot < cell.slots):
            broken = 0
            break
        first = first if slot == columns[0, first] else block
        broken, rbs = _hold(cell, rbgs[block], port, rank, blocked, ports[slot])
        seating = _seat(listens[stream], slot, busy_until)
        entries[block] = rbs * rank
        code_blocks[block] = tables.code_blocks[rank - 1, rbs, mcs]
        threshold_db[block] = tables.threshold_db[rank - 1, rbs, mcs]
        if at[slot, stream] >= 0:
            broken = 1
        elif block - first >= cell.blocks_per_slot:
            broken = 2
        elif seating >= 0:
            broken = seating
        elif broken < 0 and (rbs == 0 or size_bits != tables.size_bits[rank - 1, rbs, mcs]):
            broken = 7
        elif broken < 0 and threshold_db[block] == math.inf:
            broken = 8
        if broken >= 0:
            break
        at[slot, stream] = block
    return broken, at, entries, code_blocks, threshold_db


@leaf
def _seat(listens: BoolArray, slot: int, busy_until: IntArray) -> int:
    broken = 4
    for user in range(len(listens)):
        if listens[user]:
            if busy_until[user] > slot:
                return 3
            busy_until[user] = slot + 1
            broken = -1
    return broken


@leaf
def _hold(cell: _Cell, rbgs: BoolArray, port: int, rank: int, blocked: BoolArray, ports: IntArray) -> tuple[int, int]:
    """Take a block's ports on its groups, as bits of `ports`. Return the broken rule or -1, and its count of RBs."""
    if not (0 <= port <= cell.layers - rank and port % rank == 0):
        return 5, 0
    own = ((1 << rank) - 1) << port
    rbs = 0
    for group in range(len(rbgs)):
        if rbgs[group]:
            if ports[group] & own:
                return 5, 0
            ports[group] |= own
            for rb in range(group * cell.rbg_size, min(cell.rbs, (group + 1) * cell.rbg_size)):
                if blocked[rb]:
                    return 6, 0
                rbs += 1
    return -1, rbs


@kernel
def _check_grants(
    cell: _Cell, rows: Rows, columns: IntArray, rbgs: BoolArray, at: IntArray, entries: IntArray
) -> tuple[int, BoolArray, BoolArray, int]:
    """Return the broken rule or -1, the slots that differ from the one before, their antennas, and the RBs in use."""
    is_new = np.zeros(cell.slots + 1, np.bool_)
    is_on = np.zeros((cell.slots, rows.beams.shape[1] // 2), np.bool_)
    rb_w = np.zeros((cell.slots, -(-cell.rbs // cell.prg_size)))
    broken = _cover(cell, rows, columns[5], rbgs, at, entries.copy(), is_new, np.zeros((len(entries), 3)), rb_w)
    for block in range(len(entries) if broken < 0 else 0):
        slot = columns[0, block]
        is_new[slot] = is_new[slot] or columns[2, block] != columns[2, at[slot - 1, columns[1, block]]]
    part_w = np.zeros((cell.slots, rows.beams.shape[1]))
    if broken < 0:
        broken = _feed(rows, is_new, part_w)

    used = layout = 0
    for slot in range(cell.slots if broken < 0 else 0):
        layout = slot if is_new[slot] else layout
        slot_w = 0.0
        for prg in range(rb_w.shape[1]):
            width = min(cell.prg_size, cell.rbs - prg * cell.prg_size)
            used += width * (rb_w[slot, prg] > 0)
            slot_w += width * rb_w[slot, prg]
            broken = 15 if rb_w[slot, prg] > cell.max_rb_power_w * (1 + TOLERANCE) else broken
        for antenna in range(is_on.shape[1]):
            antenna_w = part_w[layout, 2 * antenna] + part_w[layout, 2 * antenna + 1]
            is_on[slot, antenna] = antenna_w > 0
            broken = 16 if antenna_w > cell.max_antenna_power_w * (1 + TOLERANCE) else broken
        broken = 14 if slot_w > cell.max_power_w * (1 + TOLERANCE) else broken
    return broken, is_new, is_on, used


@leaf
def _cover(
    cell: _Cell,
    rows: Rows,
    rank: IntArray,
    rbgs: BoolArray,
    at: IntArray,
    missing: IntArray,
    is_new: BoolArray,
    seen: FloatArray,
    rb_w: FloatArray,
) -> int:
    """Check that the grants cover each block's entries once, at one power. Fill `is_new` and `rb_w`.

    seen: (blocks, 3) zeros, for the RB that each layer has come to, and the block's power.
    """
    for row in range(len(rows.stream)):
        rb = rows.subcarrier[row]
        power_w = rows.power_w[row]
        in_range = 0 <= rows.stream[row] < at.shape[1] and 0 <= rows.start[row] < rows.end[row] <= cell.slots
        if not (in_range and max(0, rows.subcarrier[max(0, row - 1)]) <= rb < cell.rbs and 0 < power_w < math.inf):
            return 9
        prg = np.uint32(rb) // np.uint32(cell.prg_size)
        group = np.uint32(rb) // np.uint32(cell.rbg_size)
        if rb != prg * cell.prg_size or rows.width[row] != min(cell.prg_size, cell.rbs - rb):
            return 10
        is_new[rows.start[row]] = is_new[rows.end[row]] = True
        for slot in range(rows.start[row], rows.end[row]):
            block = at[slot, rows.stream[row]]
            layer = rows.layer[row]
            if not (block >= 0 and rbgs[block, group] and 0 <= layer < rank[block] and seen[block, layer] <= rb):
                return 11
            seen[block, layer] = rb + 1
            seen[block, 2] = seen[block, 2] or power_w
            if abs(power_w - seen[block, 2]) > TOLERANCE * seen[block, 2]:
                return 12
            missing[block] -= rows.width[row]
            rb_w[slot, prg] += power_w
    for block in range(len(missing)):
        if missing[block]:
            return 11
    return -1


@leaf
def _feed(rows: Rows, is_new: BoolArray, part_w: FloatArray) -> int:
    """Check the beams' norms, and add up the power of each real and imaginary weight in the slots that are new."""
    for row in range(len(rows.stream)):
        power_w = rows.power_w[row] * rows.width[row]
        for slot in range(rows.start[row], rows.end[row]):
            if is_new[slot]:
                norm = 0.0
                for part in range(rows.beams.shape[1]):
                    square = np.float64(rows.beams[row, part]) ** 2
                    part_w[slot, part] += power_w * square
                    norm += square
                if not abs(norm - 1) <= 2 * TOLERANCE:
                    return 13
    return -1


@kernel
def _check_totals(cell: _Cell, rows: Rows, rates: FloatArray, columns: IntArray, totals: FloatArray) -> int:
    """rates: the grants' shares and rates. totals: the streams' delivered rates, powers, shortness and wanted rates."""
    sums = np.zeros((3, totals.shape[1]))
    for row, stream in enumerate(rows.stream):
        slots = rows.end[row] - rows.start[row]
        if not abs(rates[0, row] * cell.slots - slots) <= TOLERANCE * slots:
            return 10
        if not rates[1, row] >= 0:
            return 9
        sums[0, stream] += rates[1, row]
        sums[1, stream] += rates[0, row] * rows.width[row] * rows.power_w[row]
    for block in range(columns.shape[1]):
        sums[2, columns[1, block]] += columns[3, block] * cell.frames_per_s
    for stream in range(totals.shape[1]):
        for kind in range(3):
            if not abs(totals[kind % 2, stream] - sums[kind, stream]) <= TOLERANCE * sums[kind, stream]:
                return 17
        if totals[2, stream] != (totals[0, stream] < totals[3, stream] * (1 - 2 * TOLERANCE)):
            return 18
    return -1
