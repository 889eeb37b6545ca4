"""The rounds that improve real beams.

Each round measures a pattern and moves its beams to the weighted MMSE precoder (Q. Shi, M. Razaviyayn, Z.-Q. Luo and
C. He, IEEE Trans. Signal Processing, 2011), at unit norm, since a block's power is flat. A group's beam takes a step of
power iteration instead, which is far quicker among its own listeners, and is steered round the others in the same way.
"""

import math

from solvers.frame.nr.listening import LOADING, TINY, Beams, Heard, fit_table, list_sent, measure
from solvers.frame.nr.power import allocate, dualise, radiated
from solvers.frame.nr.state import FIRST_ANTENNA_LIMIT, Band, Layout, Link, Tuning
from solvers.kernel import kernel
from solvers.pinned import inlined, leaf
from solvers.simd.c64x16 import (
    Lanes,
    add,
    add_multiple,
    add_product,
    cholesky,
    clear,
    copy,
    dot,
    get,
    largest,
    put,
    real,
    scaled,
    solve,
    total,
    two_dots,
)
from solvers.simd.f32x16 import WIDTH, F32x16, repeat, root
from solvers.simd.vectors import greater, if_less, lesser

# An antenna keeps this part of the dearest one's price.
MIN_ANTENNA_PRICE = 0.02


@leaf
def normalise(beam: Lanes, size: int) -> F32x16:
    """Scale a beam to unit norm, and return 1 in the lanes where it has any."""
    square = dot(beam, beam, size)[0]
    is_sound = if_less(TINY, square, if_less(square, 1e37, 1.0, 0.0), 0.0)
    scale = 1.0 / root(square)
    for place in range(size):
        value = scaled(get(beam, place), scale)
        put((if_less(0.0, is_sound, value[0], 0.0), if_less(0.0, is_sound, value[1], 0.0)), beam, place)
    return is_sound


@leaf
def _add_covariance(covariance: Lanes, table: Lanes, size: int, rows: int) -> None:
    """Add the outer products of a table's first columns to a lower triangle."""
    for row in range(size if rows else 0):
        for column in range(0, row + 1, 2):
            last = min(column + 1, row)
            first, second = two_dots(table[column], table[last], table[row], rows)
            second = add(second, get(covariance, row, last))
            put(add(first, get(covariance, row, column)), covariance, row, column)
            put(second, covariance, row, last)


@leaf
def _pull(band: Band, layout: Layout, heard: Heard, pattern: int, seat: int, vector: int, is_wmmse: bool) -> F32x16:
    """Find where a block's listeners pull its beams. Return what a unit of power costs them in CSI error."""
    block = layout.blocks[pattern, seat]
    receivers = band.receivers
    error_price = repeat(0.0)
    for layer in range(block.rank):
        clear(heard.pull[seat, layer], band.antennas)
    for user in layout.members[block.stream, : layout.streams[block.stream].size]:
        scale = 1.0 / root(get(heard.noise, user, vector))
        for rb in range(len(band.present)):
            for layer in range(block.rank):
                sinr = get(heard.sinr, user, layer, rb, vector)
                weight = get(heard.weight, user, layer, rb, vector) / sinr * scale
                error_price += weight * scale * get(heard.noise_gain, user, layer, rb, vector) * band.users[user].error
                for antenna in range(receivers):
                    factor = get(heard.receiver, user, vector, layer, rb, antenna)
                    factor = scaled(factor, weight * (1.0 + sinr) if is_wmmse else weight)
                    if block.rank == 2 and not is_wmmse:
                        other = heard.receiver[user, vector, 1 - layer, rb]
                        harm = get(heard.weight, user, 1 - layer, rb, vector) * scale
                        harm /= 0.0 - get(heard.sinr, user, 1 - layer, rb, vector)
                        factor = add_product(factor, scaled(get(other, antenna), harm), get(other, receivers))
                    channel = band.channel[user, vector, rb * receivers + antenna]
                    add_multiple(heard.pull[seat, layer], factor, channel, band.antennas)
    return error_price


@leaf
def _expose(
    band: Band,
    layout: Layout,
    heard: Heard,
    tuning: Tuning,
    pattern: int,
    seat: int,
    vector: int,
    value: float,
    into: Lanes,
    rows: int,
) -> int:
    """Add a block's listeners to a covariance, through their receivers and at their prices of interference.

    They are gathered in a table, which already has so many rows. Return how many then wait there.
    """
    block = layout.blocks[pattern, seat]
    listeners = layout.streams[block.stream].size
    is_sent = get(heard.on, seat, vector) * (tuning.shield * (listeners > 1) / (listeners * block.rbs * block.rank))
    for user in layout.members[block.stream, :listeners]:
        price = value / get(heard.noise, user, vector)
        for rb in range(len(band.present)):
            for layer in range(block.rank):
                weight = get(heard.weight, user, layer, rb, vector) / get(heard.sinr, user, layer, rb, vector)
                # A group's listeners stay shielded by how little they can bear, or the next round would swamp them.
                bearable = block.sinr * band.users[user].margin / get(heard.sinr, user, layer, rb, vector)
                shield = lesser(bearable, 1.0) * is_sent * get(band.present, rb, vector)
                amplitude = root(price * greater(weight, shield / get(heard.sinr, user, layer, rb, vector)))
                for antenna in range(band.receivers):
                    factor = scaled(get(heard.receiver, user, vector, layer, rb, antenna), amplitude)
                    channel = band.channel[user, vector, rb * band.receivers + antenna]
                    for place in range(band.antennas):
                        before = get(heard.rows, place, rows) if antenna else real(0.0)
                        put(add_product(before, factor, get(channel, place)), heard.rows, place, rows)
                rows += 1
                if rows == heard.rows.shape[1] // WIDTH:
                    _add_covariance(into, heard.rows, band.antennas, rows)
                    rows = 0
    return rows


@leaf
def _covariances(
    band: Band, layout: Layout, heard: Heard, tuning: Tuning, pattern: int, vector: int, worth: float
) -> F32x16:
    """Find all listeners' covariance, and for each group that of all the others. Return the first one's trace."""
    blocks = layout.blocks[pattern]
    sent = heard.sent[: list_sent(heard, vector)]
    size = band.antennas
    everyone = heard.covariance[0]
    for row in range(size):
        clear(everyone[row], row + 1)
    rows = 0
    for seat in sent:
        if layout.streams[blocks[seat].stream].size == 1:
            rows = _expose(
                band, layout, heard, tuning, pattern, seat, vector, blocks[seat].value / worth, everyone, rows
            )
    _add_covariance(everyone, heard.rows, size, rows)
    for seat in sent:
        if layout.streams[blocks[seat].stream].size > 1:
            own = heard.covariance[1 + seat]
            for row in range(size):
                clear(own[row], row + 1)
            rows = _expose(band, layout, heard, tuning, pattern, seat, vector, blocks[seat].value / worth, own, 0)
            _add_covariance(own, heard.rows, size, rows)
            for row in range(size):
                add_multiple(everyone[row], real(1.0), own[row], row + 1)
    trace = repeat(0.0)
    for row in range(size):
        trace += get(everyone, row, row)[0]
        for seat in sent:
            for column in range(row + 1 if layout.streams[blocks[seat].stream].size > 1 else 0):
                others = add(get(everyone, row, column), scaled(get(heard.covariance, 1 + seat, row, column), -1.0))
                put(others, heard.covariance, 1 + seat, row, column)
    return trace


@leaf
def steer(
    band: Band, layout: Layout, beams: Beams, heard: Heard, tuning: Tuning, pattern: int, unit: float, step: float
) -> None:
    """Move a measured pattern's beams towards those that gain most at the blocks' values.

    A group's go a `step` of the way. With a step of 0 they keep their aim, and are only bent round the other listeners.
    """
    blocks = layout.blocks[pattern]
    size = band.antennas
    worth = TINY
    power = TINY
    for block in blocks:
        worth += block.value * (block.rank > 0)
        power += block.power * block.rbs * block.rank
    on_antennas = 0.0
    for limit in range(FIRST_ANTENNA_LIMIT, FIRST_ANTENNA_LIMIT + size):
        on_antennas += layout.limit_share[pattern, limit]
    limit_price = layout.patterns[pattern].limit_price / power
    scale = len(band.present) * unit / worth
    even = (layout.frame[0].power_price + limit_price * max(0.0, 1 - on_antennas)) * scale
    uneven = limit_price * on_antennas * scale

    for vector in range(band.channel.shape[1]):
        sent = heard.sent[: list_sent(heard, vector)]
        layers = repeat(0.0)
        for seat in sent:
            layers += get(heard.on, seat, vector)
        is_shared = largest(layers) > 1
        diagonal = repeat(min(max(even, 1e-12), 1e12))
        for seat in sent:
            is_wmmse = is_shared and layout.streams[blocks[seat].stream].size == 1
            diagonal += _pull(band, layout, heard, pattern, seat, vector, is_wmmse) * (blocks[seat].value / worth)
        if is_shared:
            diagonal += _covariances(band, layout, heard, tuning, pattern, vector, worth) * (LOADING / 4)
        is_factored = False
        for seat in sent:
            is_group = layout.streams[blocks[seat].stream].size > 1
            is_damped = is_group or (blocks[seat].rank > 1 and not is_shared)
            factor = heard.covariance[(1 + seat) * is_group]
            if is_shared and (is_group or not is_factored):
                for row in range(size):
                    own = get(factor, row, row)[0] + diagonal + uneven * beams.antenna_price[pattern, row]
                    put((own, repeat(0.0)), factor, row, row)
                cholesky(factor, size, diagonal)
                is_factored |= not is_group
            for layer in range(blocks[seat].rank):
                pull = heard.pull[seat, layer]
                beam = beams.own[pattern, seat, vector, layer]
                if is_damped and not step:
                    copy(pull, 1.0, beam, size)
                normalise(pull, size)
                for row in range(size):
                    own = diagonal / (
                        repeat(1.0) if is_shared else diagonal + uneven * beams.antenna_price[pattern, row]
                    )
                    put(scaled(get(pull, row), own), pull, row)
                if is_shared:
                    solve(factor, size, pull)
                moves = normalise(pull, size) * get(heard.on, seat, vector) * (step if step and is_damped else 1.0)
                copy(beam, 1.0 - moves, beam, size)
                add_multiple(beam, (moves, repeat(0.0)), pull, size)
                normalise(beam, size)


@leaf
def _price_antennas(band: Band, layout: Layout, beams: Beams, pattern: int, step: float) -> None:
    """Raise the prices of the busiest antennas, and keep their mean at 1."""
    price = beams.antenna_price[pattern]
    dearest = TINY
    for antenna in range(band.antennas):
        load = TINY
        for seat in range(layout.blocks.shape[1]):
            block = layout.blocks[pattern, seat]
            load += block.power * layout.load[pattern, seat, FIRST_ANTENNA_LIMIT + antenna] if block.rank else 0.0
        price[antenna] *= max(load, 1e-6) ** step
        dearest = max(dearest, price[antenna])
    mean = 0.0
    for antenna in range(band.antennas):
        price[antenna] = max(price[antenna] / dearest, MIN_ANTENNA_PRICE)
        mean += price[antenna] / band.antennas
    for antenna in range(band.antennas):
        price[antenna] /= mean


@leaf
def copy_beams(target: Lanes, source: Lanes, rank: int, antennas: int) -> None:
    """Both are (vectors, layer, antenna)."""
    for vector in range(len(target)):
        for layer in range(rank):
            copy(target[vector, layer], 1.0, source[vector, layer], antennas)


@leaf
def copy_memory(target: Lanes, source: Lanes) -> None:
    for vector in range(len(target) // WIDTH):
        put(get(source, vector), target, vector)


@leaf
def copy_pattern(layout: Layout, target: int, source: int) -> None:
    """Copy a pattern's blocks and their model, but neither its slots nor its beams."""
    layout.patterns[target].limit_price = layout.patterns[source].limit_price
    copy_memory(layout.limit_share[target], layout.limit_share[source])
    for seat in range(layout.blocks.shape[1]):
        layout.blocks[target, seat] = layout.blocks[source, seat]
        put(get(layout.held, source, seat, 0), layout.held, target, seat, 0)
        if layout.blocks[source, seat].rank:
            copy_memory(layout.load[target, seat], layout.load[source, seat])
            for other in range(layout.blocks.shape[1]):
                layout.coupling[target, seat, other] = layout.coupling[source, seat, other]


@leaf
def are_alike(layout: Layout, one: int, other: int) -> bool:
    """Return whether two patterns have the same blocks in the same seats."""
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[one, seat]
        if block.rank != layout.blocks[other, seat].rank:
            return False
        if block.rank:
            difference = get(layout.held, one, seat, 0) - get(layout.held, other, seat, 0)
            if block.stream != layout.blocks[other, seat].stream or total(difference * difference):
                return False
    return True


@inlined
def _follow(band: Band, layout: Layout, beams: Beams, pattern: int, leader: int) -> None:
    copy_pattern(layout, pattern, leader)
    layout.patterns[pattern].is_new = 0
    copy_memory(beams.antenna_price[pattern], beams.antenna_price[leader])
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        if block.rank:
            copy_beams(beams.own[pattern, seat], beams.own[leader, seat], block.rank, band.antennas)
            for user in layout.members[block.stream, : layout.streams[block.stream].size]:
                copy_memory(beams.memory[pattern, user], beams.memory[leader, user])
        else:
            block.beams_of = 0


@leaf
def _start(band: Band, layout: Layout, beams: Beams, pattern: int) -> bool:
    """Give each new block its stream's solo beams. Return whether the pattern has several blocks."""
    blocks = 0
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        blocks += block.rank > 0
        # The weighted MMSE step is slow to forget the nulls that a single viewer's beam had for others.
        is_stale = layout.patterns[pattern].is_new and layout.streams[block.stream].size == 1
        if block.rank and (is_stale or block.beams_of != 2 * block.stream + block.rank):
            block.beams_of = 2 * block.stream + block.rank
            copy_beams(beams.own[pattern, seat], beams.solo[block.stream, block.rank - 1], block.rank, band.antennas)
            for place in range(layout.streams[block.stream].size):
                memory = beams.solo_memory[block.stream, block.rank - 1, place]
                copy_memory(beams.memory[pattern, layout.members[block.stream, place]], memory)
    return blocks > 1


@leaf
def _round(
    band: Band, link: Link, layout: Layout, beams: Beams, heard: Heard, pattern: int, tuning: Tuning, nulled: bool
) -> float:
    """Measure and steer one pattern. Return what it turned out to be worth beyond what its model foresaw."""
    blocks = layout.blocks[pattern]
    gain = 0.0
    for block in blocks:
        if block.rank:
            fit_table(link, block)
            gain -= block.value * math.log(block.sinr)
    unit = measure(band, link, layout, beams, heard, pattern, tuning, nulled)
    for block in blocks:
        if block.rank:
            fit_table(link, block)
            gain += block.value * math.log(block.sinr)
    if band.max_antenna_power < math.inf:
        _price_antennas(band, layout, beams, pattern, tuning.antenna_step)
    steer(band, layout, beams, heard, tuning, pattern, unit, 0.0 if nulled else tuning.beam_step)
    return gain


@kernel
def refine(
    band: Band, link: Link, layout: Layout, beams: Beams, heard: Heard, tuning: Tuning, is_first: bool
) -> tuple[float, float, float]:
    """Give every pattern a round, and then new powers. Return the last round's gain, the demands' worth and the power.

    is_first: the powers are still those of the sketch's uplink.
    """
    gain = 0.0
    for pattern in range(len(layout.patterns)):
        own = layout.patterns[pattern]
        if not own.slots:
            continue
        leader = 0
        while not (layout.patterns[leader].slots and are_alike(layout, leader, pattern)):
            leader += 1
        if leader < pattern:
            _follow(band, layout, beams, pattern, leader)
            own.gain = layout.patterns[leader].gain
        else:
            if is_first:
                dualise(layout, pattern)
            if _start(band, layout, beams, pattern) and own.is_new:
                _round(band, link, layout, beams, heard, pattern, tuning, True)
            own.gain = _round(band, link, layout, beams, heard, pattern, tuning, False)
            own.is_new = 0
        gain += own.slots * own.gain
    allocate(layout, tuning.power_steps, tuning.beam_stiffness)
    worth = 0.0
    for stream in layout.streams:
        worth += stream.weight * stream.demand
    return gain, worth, radiated(layout)
