"""From a method's transport blocks to the schedule that the API states: grants, totals, usage and the bound."""

import functools
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SingleArray
from solvers.frame.nr.bound import gains_of, lower_bound_w, weakest_listeners
from solvers.frame.nr.link import block_tables
from solvers.frame.problem import Blocks, Consumption, FrameProblem, FrameSchedule, Grants, Nr, Radio, Usage
from solvers.kernel import kernel

# A stream that lacks less than this fraction of its rate is served: the API's tolerance.
SHORT_BY = 1e-6


class Transmission(NamedTuple):
    """Columns over a frame's blocks, in any order. Each is sent in `slots` slots in a row, from `slot` on.

    rbgs: (blocks, resource block groups) those that it holds. tx_power_w: on each of its RBs and layers.
    beams: (blocks, precoding groups, layers, antennas) read only where it holds the group, and up to its rank.
    """

    slot: IntArray
    slots: IntArray
    stream: IntArray
    rbgs: BoolArray
    mcs: IntArray
    rank: IntArray
    dmrs_port: IntArray
    tx_power_w: FloatArray
    beams: ComplexArray


def schedule_of(problem: FrameProblem, sent: Transmission, shed: BoolArray | None = None) -> FrameSchedule:
    """Return the schedule of these blocks, unverified. If it leaves a stream short, its `limit` is `slots`."""
    radio = problem.radio
    nr = radio.nr
    assert nr is not None
    streams = len(problem.members)
    slot, slots, stream, mcs, rank, port = np.array(
        (sent.slot, sent.slots, sent.stream, sent.mcs, sent.rank, sent.dmrs_port), np.int64
    )
    rbgs = np.array(sent.rbgs, np.bool_, order="C")
    beams = np.require(sent.beams, np.complex64, ("C", "A", "W")).view(np.float32)
    band = len(problem.channel), nr.rbg_size, nr.prg_size, radio.slots
    block_slot, block, block_rbs = _repeats(band, slot, slots, rbgs)
    (owner, subcarrier, width, layer), weights, is_on, used = _rows(band, slot, slots, rank, rbgs, beams, block)

    size_bits = block_tables(radio, len(problem.channel)).size_bits[rank - 1, block_rbs, mcs]
    block_bps = size_bits * slots * (1000 / nr.frame_ms)
    entries = block_rbs * rank
    share = slots / radio.slots
    tx_power_w = np.asarray(sent.tx_power_w, np.float64)
    grants = Grants(
        subcarrier,
        stream[owner],
        share[owner],
        tx_power_w[owner],
        (block_bps / entries)[owner] * width,
        weights.view(np.complex64).astype(problem.channel.dtype, copy=False),
        slot[owner],
        width,
        layer,
    )
    delivered_bps = np.bincount(stream, block_bps, streams).astype(np.float64, copy=False)
    stream_power_w = np.bincount(stream, share * entries * tx_power_w, streams).astype(np.float64, copy=False)
    power_w = float(stream_power_w.sum())
    short = delivered_bps < problem.rate_bps * (1 - SHORT_BY)

    gains = gains_of(problem)
    reachable = gains.by_antenna.sum(axis=1) > 0
    listens = np.logical_and(problem.members, reachable if shed is None else reachable & ~shed, order="C")
    bound_w = lower_bound_w(problem, gains, listens, np.minimum(delivered_bps, problem.rate_bps))
    weakest = -1
    if short.any():
        weakest = int(weakest_listeners(gains, (problem.members[short].any(axis=0) & reachable)[None])[0])
    return FrameSchedule(
        grants,
        delivered_bps,
        stream_power_w,
        np.full(streams, -1),
        short,
        ~reachable,
        power_w,
        min(power_w, max(bound_w, 1e-30 * power_w)),
        limit="slots" if weakest >= 0 else None,
        weakest_user=weakest if weakest >= 0 else None,
        shed=shed,
        blocks=Blocks(block_slot, stream[block], rbgs[block], mcs[block], size_bits[block], port[block], rank[block]),
        usage=usage_of(radio, is_on, used / (radio.slots * len(problem.channel)), power_w),
    )


def usage_of(radio: Radio, is_on: BoolArray, occupancy: float, power_w: float) -> Usage:
    """is_on: (slots, antennas) has a weight that is not 0."""
    model = radio.consumption
    sizes, outside = _antenna_sets(model, is_on.shape[1])
    antennas_on = sizes[(is_on @ outside).argmin(axis=1)]
    if model is None:
        return Usage(occupancy, antennas_on, None)
    awake_w = model.antenna_w * float(antennas_on.sum()) / radio.slots
    return Usage(occupancy, antennas_on, model.sleep_w + awake_w + power_w / model.efficiency)


@functools.lru_cache(64)
def _antenna_sets(model: Consumption | None, antennas: int) -> tuple[IntArray, BoolArray]:
    """Return the sizes of the sets from the empty one to the whole array, and (antennas, sets) what each leaves out."""
    sets = sorted([(), *(model.antenna_sets if model else ()), tuple(range(antennas))], key=len)
    outside = [[antenna not in own for own in sets] for antenna in range(antennas)]
    return np.array([len(own) for own in sets]), np.array(outside)


@kernel
def _repeats(
    band: tuple[int, int, int, int], slot: IntArray, slots: IntArray, rbgs: BoolArray
) -> tuple[IntArray, IntArray, IntArray]:
    """Return the slot and the block of each time that a block is sent, by slot, and each block's count of RBs."""
    rbs, rbg_size, _, frame_slots = band
    block_rbs = np.zeros(len(slot), np.int64)
    for block in range(len(slot)):
        for group in range(rbgs.shape[1]):
            block_rbs[block] += rbgs[block, group] * min(rbg_size, rbs - group * rbg_size)
    times = np.empty((2, max(0, slots.sum())), np.int64)
    count = 0
    for now in range(frame_slots):
        for block in range(len(slot)):
            if slot[block] <= now < slot[block] + slots[block]:
                times[0, count] = now
                times[1, count] = block
                count += 1
    return times[0, :count], times[1, :count], block_rbs


@kernel
def _rows(
    band: tuple[int, int, int, int],
    slot: IntArray,
    slots: IntArray,
    rank: IntArray,
    rbgs: BoolArray,
    beams: SingleArray,
    by_slot: IntArray,
) -> tuple[IntArray, SingleArray, BoolArray, int]:
    """Return the grants' (block, first RB, width, layer) and unit beams, each slot's antennas, and the RBs in use."""
    rbs, rbg_size, prg_size, frame_slots = band
    prgs = -(-rbs // prg_size)
    parts = beams.shape[3]
    order = np.empty(len(slot), np.int64)
    is_listed = np.zeros(len(slot), np.bool_)
    blocks = 0
    count = 0
    for block in by_slot:
        if not is_listed[block]:
            is_listed[block] = True
            order[blocks] = block
            blocks += 1
            for prg in range(prgs):
                count += rank[block] * rbgs[block, prg * prg_size // rbg_size]

    columns = np.empty((4, count), np.int64)
    weights = np.empty((count, parts), np.float32)
    reach = np.zeros((len(slot), parts), np.float32)
    last_used = np.zeros(frame_slots, np.int64)
    used = 0
    row = 0
    for prg in range(prgs):
        group = prg * prg_size // rbg_size
        width = min(prg_size, rbs - prg * prg_size)
        for block in order[:blocks]:
            if not rbgs[block, group]:
                continue
            for now in range(max(0, slot[block]), min(frame_slots, slot[block] + slots[block])):
                used += width * (last_used[now] <= prg)
                last_used[now] = prg + 1
            for layer in range(rank[block]):
                columns[0, row] = block
                columns[1, row] = prg * prg_size
                columns[2, row] = width
                columns[3, row] = layer
                square = 0.0
                for part in range(parts):
                    square += np.float64(beams[block, prg, layer, part]) ** 2
                scale = 1 / np.sqrt(square)
                for part in range(parts):
                    weights[row, part] = beams[block, prg, layer, part] * scale
                    reach[block, part] += abs(weights[row, part])
                row += 1

    is_on = np.zeros((frame_slots, parts // 2), np.bool_)
    for block in range(len(slot)):
        for now in range(max(0, slot[block]), min(frame_slots, slot[block] + slots[block])):
            for part in range(parts):
                is_on[now, part // 2] |= reach[block, part] != 0
    return columns, weights, is_on, used


def warm_up() -> tuple[FrameProblem, FrameSchedule]:
    """Compile the kernels, or load them from the cache. Return the frame that it took, for the verifier's."""
    nr = Nr(frame_ms=10, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=1, groups_per_user=1)
    one = np.ones(1, np.int64)
    everyone = np.ones((1, 1), np.bool_)
    radio = Radio(1.0, mcs_table="qam64", nr=nr)
    problem = FrameProblem(np.ones((2, 1, 1), np.complex64), np.ones(1), everyone, np.ones(1), radio)
    sent = Transmission(
        0 * one, one, 0 * one, everyone, one, one, 0 * one, np.full(1, 100.0), np.ones((1, 1, 1, 1), complex)
    )
    return problem, schedule_of(problem, sent)
