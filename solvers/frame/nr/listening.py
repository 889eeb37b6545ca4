"""What every listener hears of a pattern's real beams on every RB.

`_listen` finds each listener's MMSE receiver and SINRs. `_weigh` turns those into each block's effective SINR, and into
the weight that each SINR has in it: in a group, the weakest listeners and their worst code blocks count most.
`_fit_model` sums that up in the few numbers that power control works on.
"""

import math
from typing import NamedTuple

from solvers.arrays import FloatArray, IntArray
from solvers.frame.nr.power import set_loads
from solvers.frame.nr.receiver import MIN_NOISE_SHARE
from solvers.frame.nr.state import ENTRY_LOSS, FIRST_ANTENNA_LIMIT, Band, Layout, Link, Record, Tuning
from solvers.pinned import inlined, leaf
from solvers.simd.c64x16 import (
    Lanes,
    abs2,
    add_product,
    cholesky,
    conj,
    dot,
    get,
    interpolate,
    largest,
    log,
    put,
    real,
    scaled,
    solve,
    total,
    two_dots,
)
from solvers.simd.f32x16 import WIDTH, F32x16, repeat, root
from solvers.simd.vectors import greater, if_less, lesser

TINY = 1e-30
# Diagonal loading, relative to the trace. It covers what float32 loses in a factorisation, on the safe side.
LOADING = 1e-6
# With this focus, little but the listeners and code blocks that bind has any weight.
SHARP = 30.0


class Beams(NamedTuple):
    """Each pattern's beams, and each stream's when it is sent alone.

    own: (patterns, seats, vectors, layer, antenna). memory: (patterns, users, groups) the listeners' lasting weights.
    antenna_price: (patterns, antennas) relative. solo: (streams, rank − 1, vectors, layer, antenna).
    solo_memory: (streams, rank − 1, the stream's listeners, groups).
    """

    own: Lanes
    memory: Lanes
    antenna_price: Lanes
    solo: Lanes
    solo_memory: Lanes


class Heard(NamedTuple):
    """What one pattern's listeners hear. A user is in one block of it at most, so its axes begin with the user.

    on: (seats, groups) 1 where a block is sent. noise: (users, groups) with the CSI error's part.
    sinr, noise_gain, weight: (users, layer, RB of the group, groups). noise_gain is the receiver's squared norm.
    receiver: (users, vectors, layer, RB of the group, receive antenna), and then what it lets through of the block's
        other layer. leak: (users, vectors, layer, RB of the group, seats) the power that it lets through of each block.
    usable: (users, RB of the group, groups) with one receive antenna, the part of the SINR that counts.
    worst: (users, groups) the information of the worst code block that a group is part of.
    The others are for intermediate results.
    """

    on: Lanes
    noise: Lanes
    sinr: Lanes
    usable: Lanes
    noise_gain: Lanes
    weight: Lanes
    receiver: Lanes
    leak: Lanes
    worst: Lanes
    information: Lanes
    running: FloatArray
    groups: IntArray
    sent: IntArray
    response: Lanes
    covariance: Lanes
    pull: Lanes
    rows: Lanes
    exposure: Lanes


@leaf
def _mark(band: Band, layout: Layout, heard: Heard, pattern: int) -> float:
    """Mark where each block is sent. Return the largest power, which is the unit of this pattern's float32 numbers."""
    unit = TINY
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        is_sent = block.rank > 0 and block.mcs >= 0
        unit = max(unit, is_sent * block.power)
        for group in range(len(band.subband_of)):
            subband = band.subband_of[group]
            heard.on[seat, group] = layout.held[pattern, seat, subband] if is_sent and subband < WIDTH else 0.0
    return unit


@inlined
def list_sent(heard: Heard, vector: int) -> int:
    """List the seats that are sent on some of these precoding groups, and return how many they are."""
    count = 0
    for seat in range(len(heard.on)):
        if largest(get(heard.on, seat, vector)) > 0:
            heard.sent[count] = seat
            count += 1
    return count


@inlined
def _noise(band: Band, user: int, unit: float) -> float:
    return float(min(1e15, max(1e-15, band.users[user].noise / unit)))


@leaf
def _listen(band: Band, layout: Layout, beams: Beams, heard: Heard, pattern: int, unit: float, nulled: bool) -> None:
    """Find the receivers and the SINRs. With `nulled`, each listener hears its own block alone, as it nearly will."""
    blocks = layout.blocks[pattern]
    for vector in range(band.channel.shape[1]):
        sent = heard.sent[: list_sent(heard, vector)]
        power = repeat(0.0)
        for seat in sent:
            power += get(heard.on, seat, vector) * (blocks[seat].rank * blocks[seat].power / unit)
        for place in range(len(sent)):
            stream = blocks[sent[place]].stream
            audible = sent[place : place + 1] if nulled else sent
            for user in layout.members[stream, : layout.streams[stream].size]:
                noise = _noise(band, user, unit) + power * band.users[user].error
                put(noise, heard.noise, user, vector)
                channel = band.channel[user, vector]
                scale = 1.0 / root(noise)
                for seat in audible:
                    amplitude = get(heard.on, seat, vector) * scale * math.sqrt(blocks[seat].power / unit)
                    for layer in range(blocks[seat].rank):
                        beam = beams.own[pattern, seat, vector, layer]
                        for row in range(0, len(channel), 2):
                            first, second = two_dots(channel[row], channel[row + 1], beam, band.antennas)
                            put(scaled(first, amplitude), heard.response, seat, layer, row)
                            put(scaled(second, amplitude), heard.response, seat, layer, row + 1)
                for layer in range(blocks[sent[place]].rank):
                    for rb in range(len(band.present)):
                        _receive(band, blocks, heard, audible, sent[place], user, vector, layer, rb)
                if band.receivers == 1:
                    _discount_narrow_nulls(band, heard, user, vector)


@inlined
def _discount_narrow_nulls(band: Band, heard: Heard, user: int, vector: int) -> None:
    """Turn each RB's noise and interference into `usable`: one antenna measures them over a whole precoding group."""
    summed = repeat(0.0)
    rbs = repeat(TINY)
    for rb in range(len(band.present)):
        summed += get(band.present, rb, vector) * get(heard.usable, user, rb, vector)
        rbs += get(band.present, rb, vector)
    for rb in range(len(band.present)):
        own = get(heard.usable, user, rb, vector)
        put(own / greater(own, summed / rbs * MIN_NOISE_SHARE), heard.usable, user, rb, vector)


@inlined
def _receive(
    band: Band, blocks: Record, heard: Heard, audible: IntArray, own: int, user: int, vector: int, layer: int, rb: int
) -> None:
    """Find the MMSE receiver of one layer on one RB of each group, its SINR, and what it lets through."""
    size = band.receivers
    first = rb * size
    covariance = heard.covariance[0]
    receiver = heard.receiver[user, vector, layer, rb]
    trace = repeat(0.0)
    for row in range(size):
        put(get(heard.response, own, layer, first + row), receiver, row)
        for column in range(row + 1):
            sum_ = real(0.0)
            for seat in audible:
                for other in range(blocks[seat].rank):
                    if seat != own or other != layer:
                        one = get(heard.response, seat, other, first + row)
                        sum_ = add_product(sum_, one, conj(get(heard.response, seat, other, first + column)))
            put(sum_, covariance, row, column)
        trace += get(covariance, row, row)[0]
    if size == 1:
        put(1.0 + trace, heard.usable, user, rb, vector)
        put(scaled(get(receiver, 0), 1.0 / (1.0 + trace)), receiver, 0)
    else:
        for row in range(size):
            put((get(covariance, row, row)[0] + 1.0 + trace * LOADING, repeat(0.0)), covariance, row, row)
        cholesky(covariance, size, repeat(1.0))
        solve(covariance, size, receiver)
    for seat in range(len(blocks)):
        put(repeat(0.0), heard.leak, user, vector, layer, rb, seat)
    for seat in audible:
        leak = repeat(0.0)
        for other in range(blocks[seat].rank):
            through = dot(receiver, heard.response[seat, other, first * WIDTH :], size)
            if seat == own and other == layer:
                put(greater(through[0], 1e-12), heard.sinr, user, layer, rb, vector)
                continue
            leak += abs2(through)
            if seat == own:
                put(through, receiver, size)
        put(leak, heard.leak, user, vector, layer, rb, seat)
    put(dot(receiver, receiver, size)[0], heard.noise_gain, user, layer, rb, vector)


@leaf
def _worst_code_block(band: Band, link: Link, block: Record, heard: Heard, seat: int, user: int) -> tuple[float, float]:
    """Return the mean information of a listener's worst code block, and the logarithm of its least SINR."""
    curve = link.information[link.modulation[block.mcs]]
    start = link.grid_start + math.log(band.users[user].margin)
    least = math.inf
    groups = 0
    for vector in range(band.channel.shape[1]):
        on = get(heard.on, seat, vector)
        if largest(on) == 0:
            continue
        for layer in range(block.rank):
            for rb in range(len(band.present)):
                counts = on * get(band.present, rb, vector)
                sinr = get(heard.sinr, user, layer, rb, vector)
                if band.receivers == 1:
                    sinr *= get(heard.usable, user, rb, vector)
                position = (log(sinr) - start) / link.grid_step
                least = min(least, -largest(if_less(0.0, counts, 0.0 - position, -1e30)))
                information, slope = interpolate(curve, lesser(greater(position, 0.0), len(curve) - 1.001))
                put(information, heard.information, layer, rb, vector)
                put((slope + 1e-5) * counts, heard.weight, user, layer, rb, vector)
    entries = 0
    running = 0.0
    for group in range(heard.on.shape[1]):
        heard.worst[user, group] = 1e3
        if heard.on[seat, group]:
            heard.groups[groups] = group
            groups += 1
            for rb in range(len(band.present)):
                for layer in range(block.rank if band.present[rb, group] else 0):
                    heard.running[entries] = running
                    running += heard.information[layer, rb, group]
                    entries += 1
    heard.running[entries] = running

    parts = link.code_blocks[block.rank - 1, block.rbs, block.mcs]
    run = link.symbols * entries / parts
    in_group = len(band.present) * block.rank
    worst = math.inf
    before = 0.0
    for part in range(parts):
        laps = int(run * (part + 1) / entries)
        place = max(0.0, run * (part + 1) - laps * entries)
        entry = min(int(place), entries - 1)
        after = (
            laps * running + heard.running[entry] + (place - entry) * (heard.running[entry + 1] - heard.running[entry])
        )
        mean = (after - before) / run
        worst = min(worst, mean)
        before = after
        last = min(int(place / in_group + 0.5), groups) - 1
        for back in range(min(int(run / in_group + 0.5), groups) if run < entries else 0):
            group = heard.groups[last - back + groups * (back > last)]
            heard.worst[user, group] = min(heard.worst[user, group], mean)
    for group in heard.groups[: groups if run >= entries else 0]:
        heard.worst[user, group] = worst
    return worst, link.grid_start + least * link.grid_step


@leaf
def effective(band: Band, link: Link, layout: Layout, heard: Heard, pattern: int, seat: int) -> tuple[float, float]:
    """Set a block's effective SINR at its MCS index. Return its information there, and that for each neper more."""
    block = layout.blocks[pattern, seat]
    worst = math.inf
    least = math.inf
    for user in layout.members[block.stream, : layout.streams[block.stream].size]:
        information, log_sinr = _worst_code_block(band, link, block, heard, seat, user)
        worst = min(worst, information)
        least = min(least, log_sinr)
    curve = link.information[link.modulation[block.mcs]]
    low = 0
    high = len(curve) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if curve[middle] < worst - 1e-5 else (low, middle)
    slope = curve[high] - curve[low] + 1e-7
    log_sinr = link.grid_start + link.grid_step * (low + min(1.0, max(0.0, (worst - curve[low]) / slope)))
    # The curve says nothing below its grid or once it is flat, but no block is worse than its worst entry.
    block.sinr = math.exp(max(least, log_sinr) if low else max(min(least, log_sinr), link.grid_start - 5))
    return worst, (slope + 1e-5) / link.grid_step


@leaf
def fit_table(link: Link, block: Record) -> None:
    """Give a block the largest MCS index that its SINR allows, or its smallest, and the gap of the table there."""
    amount = link.amount[block.rank - 1, block.rbs]
    threshold = link.log_threshold[block.rank - 1, block.rbs]
    log_sinr = math.log(block.sinr)
    below = above = top = -1
    for mcs in range(len(amount)):
        if threshold[mcs] < math.inf:
            if top < 0 or amount[mcs] > amount[top]:
                top = mcs
            if threshold[mcs] <= log_sinr and (below < 0 or amount[mcs] > amount[below]):
                below = mcs
            if threshold[mcs] > log_sinr and (above < 0 or threshold[mcs] < threshold[above]):
                above = mcs
    block.mcs = below if below >= 0 else above
    if block.mcs < 0:
        return
    at = threshold[block.mcs]
    carries = amount[block.mcs]
    if below >= 0 and above >= 0:
        carries += max(0.0, amount[above] - carries) * (log_sinr - at) / (threshold[above] - at)
        at = log_sinr
    block.gap = math.exp(at) / math.expm1(carries / (block.rbs * block.rank) + ENTRY_LOSS)
    block.top = math.exp(threshold[top])


@leaf
def _weigh(
    band: Band, link: Link, layout: Layout, beams: Beams, heard: Heard, pattern: int, seat: int, tuning: Tuning
) -> None:
    """Set a block's effective SINR, and its entries' weights in it, which add up to 1."""
    block = layout.blocks[pattern, seat]
    worst, slope = effective(band, link, layout, heard, pattern, seat)
    members = layout.members[block.stream, : layout.streams[block.stream].size]
    vectors = band.channel.shape[1]
    weights = TINY
    attention = TINY
    most = TINY
    for user in members:
        for vector in range(vectors):
            on = get(heard.on, seat, vector)
            if largest(on) == 0:
                continue
            slack = lesser(greater(get(heard.worst, user, vector) - worst, 0.0) / slope, 2.0)
            memory = get(beams.memory, pattern, user, vector)
            share = memory * _decay(slack * tuning.focus)
            memory *= _decay(slack * tuning.memory)
            put(memory, beams.memory, pattern, user, vector)
            most = max(most, largest(memory * on))
            for layer in range(block.rank):
                for rb in range(len(band.present)):
                    weight = get(heard.weight, user, layer, rb, vector) * share
                    put(weight, heard.weight, user, layer, rb, vector)
                    weights += total(weight)
                    attention += total(share * on * get(band.present, rb, vector))
    for user in members:
        for vector in range(vectors):
            is_on = largest(get(heard.on, seat, vector)) > 0
            memory = lesser(greater(get(beams.memory, pattern, user, vector) / most, tuning.min_memory), 1.0)
            put(memory, beams.memory, pattern, user, vector)
            for layer in range(block.rank):
                for rb in range(len(band.present)):
                    weight = get(heard.weight, user, layer, rb, vector) / weights if is_on else repeat(0.0)
                    put(weight, heard.weight, user, layer, rb, vector)
    block.elasticity = min(1.25, max(0.4, weights / attention / link.grid_step / slope))


@inlined
def _decay(exponent: F32x16) -> F32x16:
    """Return about e^(−exponent)."""
    base = 1.0 + exponent * 0.25
    square = base * base
    return 1.0 / (square * square)


@leaf
def _fit_model(band: Band, layout: Layout, beams: Beams, heard: Heard, pattern: int, seat: int, unit: float) -> None:
    """Set a block's noise, couplings and loads, so that the model has its effective SINR and that SINR's slopes."""
    blocks = layout.blocks[pattern]
    block = blocks[seat]
    share = heard.running
    for other in range(len(blocks)):
        share[other] = 0.0
    set_loads(band, layout, pattern, seat)
    noise = TINY
    for vector in range(band.channel.shape[1]):
        on = get(heard.on, seat, vector)
        if largest(on) == 0:
            continue
        thermal = repeat(0.0)
        error = repeat(0.0)
        for other in range(len(blocks)):
            put(repeat(0.0), heard.exposure, other)
        for user in layout.members[block.stream, : layout.streams[block.stream].size]:
            own = repeat(0.0)
            for layer in range(block.rank):
                for rb in range(len(band.present)):
                    weight = get(heard.weight, user, layer, rb, vector) / get(heard.sinr, user, layer, rb, vector)
                    own += weight * get(heard.noise_gain, user, layer, rb, vector)
                    for other in range(len(blocks)):
                        leak = weight * get(heard.leak, user, vector, layer, rb, other)
                        put(get(heard.exposure, other) + leak, heard.exposure, other)
            own /= get(heard.noise, user, vector)
            thermal += own * _noise(band, user, unit)
            error += own * band.users[user].error
        noise += total(thermal)
        for other in range(len(blocks)):
            if blocks[other].rank:
                power = get(heard.on, other, vector) * (blocks[other].rank * blocks[other].power / unit)
                share[other] += total(get(heard.exposure, other) + error * power)
        rbs = repeat(0.0)
        for rb in range(len(band.present)):
            rbs += on * get(band.present, rb, vector)
        for antenna in range(band.antennas if band.max_antenna_power < math.inf else 0):
            power = repeat(0.0)
            for layer in range(block.rank):
                power += abs2(get(beams.own, pattern, seat, vector, layer, antenna))
            layout.load[pattern, seat, FIRST_ANTENNA_LIMIT + antenna] += total(power * rbs) / band.max_antenna_power
    # Where nothing is heard the shares add up to less than 1, and the rest counts as noise.
    shares = 0.0
    for other in range(len(blocks)):
        shares += share[other]
    noise = max(noise, 0.999 - shares)
    scale = block.power / block.sinr / (noise + shares)
    block.noise = noise * scale
    for other in range(len(blocks)):
        if blocks[other].rank and blocks[other].mcs >= 0:
            layout.coupling[pattern, seat, other] = share[other] * scale / blocks[other].power


@leaf
def measure(
    band: Band, link: Link, layout: Layout, beams: Beams, heard: Heard, pattern: int, tuning: Tuning, nulled: bool
) -> float:
    """Find each sent block's effective SINR at its MCS index, and fit the model there. Return the unit of power."""
    unit = _mark(band, layout, heard, pattern)
    _listen(band, layout, beams, heard, pattern, unit, nulled)
    for seat in range(layout.blocks.shape[1]):
        if layout.blocks[pattern, seat].rank and layout.blocks[pattern, seat].mcs >= 0:
            _weigh(band, link, layout, beams, heard, pattern, seat, tuning)
            _fit_model(band, layout, beams, heard, pattern, seat, unit)
    return unit
