"""Whole MCS indices for real beams, and the least powers at which every block decodes.

On the layout's model, a pattern's powers for given SINRs solve a linear system, and changing one block's index changes
its inverse by rank one. So each index is tried at its exact cost, with the power that it forces on the other blocks.
The powers are then measured on the real channel and corrected. A block that still falls short takes a lower index.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.frame.nr.beams import are_alike, copy_pattern
from solvers.frame.nr.listening import Beams, Heard, effective, fit_table, measure
from solvers.frame.nr.power import interference
from solvers.frame.nr.state import Band, Layout, Link, Record, Tuning
from solvers.kernel import kernel
from solvers.pinned import inlined, leaf, pinned
from solvers.simd.c64x16 import get, largest
from solvers.simd.f32x16 import WIDTH, repeat

# A block aims this many nepers over its threshold, and is accepted from MIN_HEADROOM to MAX_SPARE over its aim.
AIM = 0.008
MIN_HEADROOM = 0.001
MAX_SPARE = 0.02
# The part of a limit that may be used: float32 must not carry a power over it.
FULL = 1 - 1e-5
OFF = -1
# Another modulation is measured if it begins within this many indices.
NEAR = 4


class System(NamedTuple):
    """inverse: (patterns, seats, seats) of I − diag(SINR)·coupling. measured: (patterns, seats) the last log-SINRs.

    price: (patterns, seats) of a unit of each block's power. checked: its power when it was last measured.
    aim: how far over its threshold it aims. ceiling: its highest index that may still decode.
    threshold: (patterns, seats, indices) for its measured log-SINR.
    seat_of: (streams, patterns) or −1. step, wanted: (seats,) scratch.
    """

    inverse: FloatArray
    measured: FloatArray
    price: FloatArray
    seat_of: IntArray
    step: FloatArray
    wanted: IntArray
    checked: FloatArray
    aim: FloatArray
    threshold: FloatArray
    ceiling: IntArray

    @classmethod
    def of(cls, layout: Layout, link: Link, margin: float) -> "System":
        patterns, seats = layout.blocks.shape
        measured, price, checked, aim = np.zeros((4, patterns, seats))
        seat_of = np.full((len(layout.streams), patterns), -1)
        inverse = np.empty((patterns, seats, seats))
        threshold = np.full((patterns, seats, len(link.modulation)), np.inf)
        ceiling = np.full((patterns, seats), len(link.modulation))
        scratch = np.empty(seats), np.empty(seats, np.int64)
        return pinned(cls(inverse, measured, price, seat_of, *scratch, checked, aim + AIM + margin, threshold, ceiling))


@inlined
def _amount(link: Link, block: Record, mcs: int) -> float:
    return float(link.amount[block.rank - 1, block.rbs, mcs]) if mcs >= 0 else 0.0


@leaf
def _try(link: Link, layout: Layout, system: System, pattern: int, seat: int, mcs: int, is_done: bool) -> float:
    """Return what it costs to give a block this index, or infinity if no powers within the limits allow it."""
    blocks = layout.blocks[pattern]
    block = blocks[seat]
    inverse = system.inverse[pattern]
    coupling = layout.coupling[pattern, seat]
    sinr = 0.0
    if mcs >= 0:
        lacks = (
            link.log_threshold[block.rank - 1, block.rbs, mcs]
            + system.aim[pattern, seat]
            - system.measured[pattern, seat]
        )
        if lacks > 50 or mcs > system.ceiling[pattern, seat]:
            return math.inf
        stretch = min(0.5, max(-0.5, lacks / block.elasticity - lacks))
        sinr = math.exp(system.measured[pattern, seat] + lacks + stretch)
    echo = 0.0
    for other in range(len(blocks)):
        echo += coupling[other] * inverse[other, seat] if blocks[other].rank else 0.0
    left = 1 - (sinr - block.sinr) * echo
    if not left > 1e-6:
        return math.inf
    factor = (sinr - block.sinr) / left
    more = factor * interference(layout, pattern, seat)
    cost = 0.0
    for other in range(len(blocks)):
        system.step[other] = more * inverse[other, seat] if blocks[other].rank else 0.0
        cost += system.step[other] * system.price[pattern, other]
    for vector in range(layout.load.shape[2] // WIDTH if more > 0 else 0):
        taken = repeat(0.0)
        for other in range(len(blocks)):
            if blocks[other].rank:
                taken += get(layout.load, pattern, other, vector) * (blocks[other].power + system.step[other])
        if not largest(taken) <= FULL:
            return math.inf
    if is_done:
        for other in range(len(blocks)):
            blocks[other].power = max(0.0, blocks[other].power + system.step[other])
            system.step[other] = inverse[other, seat] * factor
        for column in range(len(blocks)):
            echo = 0.0
            for other in range(len(blocks)):
                echo += coupling[other] * inverse[other, column] if blocks[other].rank else 0.0
            for other in range(len(blocks)):
                inverse[other, column] += system.step[other] * echo
        gained = _amount(link, block, mcs) - _amount(link, block, block.mcs)
        layout.streams[block.stream].amount += layout.patterns[pattern].slots * gained
        block.mcs = mcs
        block.sinr = sinr
        block.power *= mcs >= 0
    return float(cost * layout.patterns[pattern].slots)


@inlined
def _neighbour(link: Link, layout: Layout, system: System, pattern: int, seat: int, sign: int) -> int:
    """Return the next index that carries more, or that carries and needs less. With none, the block's own, or OFF."""
    block = layout.blocks[pattern, seat]
    threshold = system.threshold[pattern, seat]
    most = math.inf if sign > 0 else threshold[block.mcs]
    mcs: int = block.mcs + sign
    while 0 <= mcs < len(threshold):
        if threshold[mcs] < most and sign * (_amount(link, block, mcs) - _amount(link, block, block.mcs)) > 0:
            return mcs
        mcs += sign
    return OFF if sign < 0 else int(block.mcs)


@leaf
def _set_thresholds(band: Band, link: Link, layout: Layout, heard: Heard, system: System, pattern: int) -> None:
    """Say what each index needs of a measured block's effective SINR, which depends on the modulation that reads it."""
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        if not block.rank:
            continue
        table = link.log_threshold[block.rank - 1, block.rbs]
        own = block.mcs
        sinr = block.sinr
        for sign in (-1, 1):
            shift = 0.0
            mcs = own + (sign > 0)
            while 0 <= mcs < len(table):
                is_first = mcs != own and own >= 0 and link.modulation[mcs] != link.modulation[mcs - sign]
                if is_first and abs(mcs - own) <= NEAR:
                    block.mcs = mcs
                    effective(band, link, layout, heard, pattern, seat)
                    shift = min(1.0, max(-1.0, math.log(sinr / block.sinr)))
                system.threshold[pattern, seat, mcs] = table[mcs] + shift
                mcs += sign
        block.mcs = own
        block.sinr = sinr


@leaf
def _restart(link: Link, layout: Layout, system: System, pattern: int) -> None:
    """Solve a measured pattern for its blocks' indices. If they do not fit, start from those that its SINRs allow."""
    blocks = layout.blocks[pattern]
    for seat in range(len(blocks)):
        system.wanted[seat] = blocks[seat].mcs if blocks[seat].rank else OFF
        if system.wanted[seat] >= 0:
            system.measured[pattern, seat] = math.log(blocks[seat].sinr)
            # The SINR was measured at this index, so here the threshold is the table's own.
            table = link.log_threshold[blocks[seat].rank - 1, blocks[seat].rbs, blocks[seat].mcs]
            shift = table - system.threshold[pattern, seat, blocks[seat].mcs]
            for mcs in range(system.threshold.shape[2]):
                system.threshold[pattern, seat, mcs] += shift
    for is_careful in (False, True):
        for seat in range(len(blocks)):
            block = blocks[seat]
            for other in range(len(blocks)):
                system.inverse[pattern, seat, other] = seat == other
            if block.rank:
                layout.streams[block.stream].amount -= layout.patterns[pattern].slots * _amount(link, block, block.mcs)
            block.mcs = OFF
            block.power = 0.0
            block.sinr = 0.0
        fits = True
        for seat in range(len(blocks)):
            block = blocks[seat]
            mcs = system.wanted[seat]
            while mcs >= 0:
                is_reached = system.threshold[pattern, seat, mcs] <= system.measured[pattern, seat]
                if (is_reached or not is_careful) and _try(link, layout, system, pattern, seat, mcs, True) < math.inf:
                    break
                fits = False
                mcs = mcs - 1 if is_careful else OFF
        if fits:
            return


@leaf
def _raise(link: Link, layout: Layout, system: System, stream: int, barred: int) -> tuple[int, float]:
    """Return the pattern in which a stream gains most cheaply by one index, and what that costs."""
    own = layout.streams[stream]
    best = -1
    least = math.inf
    paid = math.inf
    for pattern in range(len(layout.patterns)):
        seat = system.seat_of[stream, pattern]
        if seat < 0 or pattern == barred:
            continue
        block = layout.blocks[pattern, seat]
        mcs = _neighbour(link, layout, system, pattern, seat, 1)
        if mcs != block.mcs:
            cost = _try(link, layout, system, pattern, seat, mcs, False)
            gained = layout.patterns[pattern].slots * (_amount(link, block, mcs) - _amount(link, block, block.mcs))
            if cost / min(gained, own.need - own.amount) < least:
                best = pattern
                least = cost / min(gained, own.need - own.amount)
                paid = cost
    return best, paid


@inlined
def _step(link: Link, layout: Layout, system: System, stream: int, pattern: int, sign: int) -> float:
    seat = system.seat_of[stream, pattern]
    return _try(link, layout, system, pattern, seat, _neighbour(link, layout, system, pattern, seat, sign), True)


@leaf
def _trim(link: Link, layout: Layout, system: System, stream: int) -> None:
    """Lower a served stream's indices while it stays served, and trade one's for another's where that saves."""
    own = layout.streams[stream]
    trades = 2
    while own.amount >= own.need:
        best = -1
        most = 0.0
        is_free = False
        for pattern in range(len(layout.patterns)):
            seat = system.seat_of[stream, pattern]
            if seat < 0 or layout.blocks[pattern, seat].mcs < 0:
                continue
            block = layout.blocks[pattern, seat]
            mcs = _neighbour(link, layout, system, pattern, seat, -1)
            lost = layout.patterns[pattern].slots * (_amount(link, block, block.mcs) - _amount(link, block, mcs))
            saving = -_try(link, layout, system, pattern, seat, mcs, False) / lost
            fits = own.amount - lost >= own.need
            if (fits, saving) > (is_free, most):
                best = pattern
                most = saving
                is_free = fits
        if best < 0 or not (is_free or trades):
            return
        seat = system.seat_of[stream, best]
        before = layout.blocks[best, seat].mcs
        saved = -_step(link, layout, system, stream, best, -1)
        if saved == -math.inf:
            return
        if is_free:
            continue
        trades -= 1
        other, cost = _raise(link, layout, system, stream, best)
        if cost < saved:
            was = layout.blocks[other, system.seat_of[stream, other]].mcs
            _step(link, layout, system, stream, other, 1)
            if own.amount >= own.need:
                continue
            _try(link, layout, system, other, system.seat_of[stream, other], was, True)
        _try(link, layout, system, best, seat, before, True)
        return


@leaf
def _serve(link: Link, layout: Layout, system: System, optional: int) -> None:
    """Raise indices, always for the stream that has least of its need, until none that is short can gain."""
    # The weights are not needed any more, and mark the streams that may still gain.
    for stream in layout.streams:
        stream.weight = stream.size > 0 and stream.optional == optional
    while True:
        neediest = -1
        least = 1.0
        for stream in range(len(layout.streams)):
            own = layout.streams[stream]
            if own.weight and own.amount < least * own.need:
                neediest = stream
                least = own.amount / own.need
        if neediest < 0:
            return
        pattern = _raise(link, layout, system, neediest, -1)[0]
        if pattern < 0:
            layout.streams[neediest].weight = 0
        else:
            _step(link, layout, system, neediest, pattern, 1)


@leaf
def _drop(link: Link, layout: Layout, system: System, stream: int) -> None:
    for pattern in range(len(layout.patterns)):
        if system.seat_of[stream, pattern] >= 0:
            _try(link, layout, system, pattern, system.seat_of[stream, pattern], OFF, True)


@leaf
def _choose(link: Link, layout: Layout, system: System, is_first: bool) -> None:
    """Serve every stream if the model allows. An optional stream gives way to any other that is short."""
    for turn in range(3):
        is_short = False
        for stream in range(len(layout.streams)):
            own = layout.streams[stream]
            if own.size and (is_first or turn):
                _trim(link, layout, system, stream)
            is_short |= own.size > 0 and not own.optional and own.amount < own.need
        if not is_short:
            break
        for stream in range(len(layout.streams) if turn == 2 else 0):
            if layout.streams[stream].optional:
                _drop(link, layout, system, stream)
        _serve(link, layout, system, 0)
    _serve(link, layout, system, 1)


@leaf
def _check(
    band: Band,
    link: Link,
    layout: Layout,
    beams: Beams,
    heard: Heard,
    system: System,
    pattern: int,
    tuning: Tuning,
    learning: float,
) -> int:
    """Measure a pattern. Return −1 if a block falls short, 1 if one has power to spare, and else 0."""
    last = len(layout.patterns) - 2
    is_repeat = are_alike(layout, last, pattern)
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        before = layout.blocks[last, seat]
        is_repeat &= not block.rank or (
            block.mcs == before.mcs and abs(block.power - before.power) <= 1e-7 * block.power
        )
    if is_repeat:
        copy_pattern(layout, pattern, last)
    else:
        measure(band, link, layout, beams, heard, pattern, tuning, False)
        copy_pattern(layout, last, pattern)
    verdict = 0
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        if block.rank and block.mcs >= 0:
            headroom = math.log(block.sinr) - link.log_threshold[block.rank - 1, block.rbs, block.mcs]
            verdict = verdict or int(headroom > system.aim[pattern, seat] + MAX_SPARE)
            # Another listener or code block may bind at the next powers, so a block that keeps missing aims higher.
            if not headroom >= MIN_HEADROOM:
                verdict = -1
                system.aim[pattern, seat] += learning * min(AIM - headroom, 0.1)
                # One that stays far short has dead entries, which no power makes up for.
                if learning > 0.5 and headroom < -0.1:
                    system.ceiling[pattern, seat] = block.mcs - 1
    return verdict


@leaf
def _fall_back(band: Band, link: Link, layout: Layout, heard: Heard, system: System, pattern: int) -> None:
    """Lower each index of the pattern that was last measured until its block decodes at those SINRs."""
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        while block.rank and block.mcs >= 0:
            if math.log(block.sinr) >= link.log_threshold[block.rank - 1, block.rbs, block.mcs] + MIN_HEADROOM:
                break
            lower = _neighbour(link, layout, system, pattern, seat, -1)
            lost = _amount(link, block, block.mcs) - _amount(link, block, lower)
            layout.streams[block.stream].amount -= layout.patterns[pattern].slots * lost
            block.mcs = lower
            if lower >= 0:
                effective(band, link, layout, heard, pattern, seat)


@kernel
def load(band: Band, link: Link, layout: Layout, beams: Beams, heard: Heard, system: System, tuning: Tuning) -> None:
    """Give each block an index at which it decodes, or none, and its power. The streams' amounts are then exact."""
    patterns, seats = layout.blocks.shape
    checked = system.checked
    corrections = tuning.corrections
    for stream in layout.streams:
        stream.amount = 0.0
    for pattern in range(patterns):
        for block in layout.blocks[pattern]:
            block.rank *= layout.patterns[pattern].slots > 0
    for pattern in range(patterns - 2):
        own = layout.patterns[pattern]
        for seat in range(seats):
            block = layout.blocks[pattern, seat]
            if block.rank:
                fit_table(link, block)
                system.seat_of[block.stream, pattern] = seat
                system.price[pattern, seat] = (
                    layout.frame[0].power_price * block.rbs * block.rank + own.limit_price * block.load
                )
                layout.streams[block.stream].amount += own.slots * _amount(link, block, block.mcs)
        if own.slots:
            _check(band, link, layout, beams, heard, system, pattern, tuning, 0.0)
            _set_thresholds(band, link, layout, heard, system, pattern)
            _restart(link, layout, system, pattern)
    for turn in range(corrections):
        _choose(link, layout, system, turn == 0)
        is_settled = True
        for pattern in range(patterns - 2):
            blocks = layout.blocks[pattern]
            has_changed = False
            for seat in range(seats):
                power = blocks[seat].power * (blocks[seat].rank > 0)
                has_changed |= abs(power - checked[pattern, seat]) > 1e-9 * power
                checked[pattern, seat] = power
            if not has_changed:
                continue
            copy_pattern(layout, patterns - 1, pattern)
            verdict = _check(band, link, layout, beams, heard, system, pattern, tuning, 0.4 * turn)
            if turn == corrections - 1:
                _fall_back(band, link, layout, heard, system, pattern)
            elif verdict < 0 or (verdict > 0 and turn < min(2, corrections - 2)):
                _restart(link, layout, system, pattern)
                checked[pattern, 0] = -1.0
                is_settled = False
            else:
                copy_pattern(layout, pattern, patterns - 1)
        if is_settled:
            return
