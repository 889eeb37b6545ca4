"""Who is sent where: a local search on the sketch, one DMRS port of one pattern at a time.

A move empties a port, prices every stream on every subband beside the pattern's other blocks, and deals the subbands
out again. It is kept if it raises the objective: the streams' worth, less the power at its price. A stream's worth is
concave round its demand, with its price as the slope there, and falls steeply where even the top MCS would not do.
"""

import math
from typing import NamedTuple

from solvers.arrays import FloatArray, IntArray
from solvers.frame.nr.beams import are_alike, copy_pattern
from solvers.frame.nr.power import allocate, carried, control_power, radiated, tally
from solvers.frame.nr.sketch import MAX_SNR, Sketch, evaluate, kept, project
from solvers.frame.nr.state import ENTRY_LOSS, SLOT_LIMIT, Band, Layout, Link, Record, Records, Tuning, records
from solvers.kernel import kernel
from solvers.pinned import inlined, leaf
from solvers.simd.c64x16 import Lanes, abs2, get, largest, log, put, total
from solvers.simd.f32x16 import WIDTH, F32x16, repeat
from solvers.simd.vectors import greater, if_less, lesser

# An entry that a stream lacks at the top MCS weighs this many times what an RB of all layers is worth.
ROOM_PRICE = 3.0
# A new block starts from at least this SINR over its gap, near the lowest MCS index's.
FIRST_SINR = 0.25
ANY = -1

BID = records("is_open", "power sinr snr amount entries")
RULES = records("is_settled", "stiffness top subband block_cost")


class Offers(NamedTuple):
    """What each stream would do on one port, by subband.

    rate, cost: (streams, WIDTH) its amount, and its harm and power at their prices.
    bids: (streams,) its power and SINR, what it has been dealt, and whether it may still bid.
    owner: (2, WIDTH) each subband's stream or −1, now and before a bid. standing: what it is worth to that stream.
    open_rbs, power_price, error_price: each subband's RBs, and what power and CSI error cost there. gain: scratch.
    rules: one record for the sweep. It `is_settled` unless it is the first, and `subband` is the RBs of one.
    """

    rate: Lanes
    cost: Lanes
    bids: Records
    owner: IntArray
    standing: Lanes
    open_rbs: Lanes
    power_price: Lanes
    error_price: Lanes
    gain: Lanes
    rules: Records


@inlined
def _worth(layout: Layout, offers: Offers, stream: Record, amount: float, entries: float) -> float:
    """Return a stream's worth with so much more than it has."""
    rules = offers.rules[0]
    fraction = layout.frame[0].fraction
    reach = fraction * stream.demand / rules.stiffness
    lacks = min(fraction, 1.0) * stream.demand / rules.top - stream.entries - entries
    # It is cheaper to lack none than to lack a little, by a subband.
    lacks += rules.subband * (lacks > 0)
    behind = rules.stiffness - (stream.amount + amount) / reach
    return float(-stream.weight * reach * math.exp(behind) - ROOM_PRICE * max(lacks, 0.0))


@inlined
def _block_cost(layout: Layout, offers: Offers, pattern: int, stream: int) -> float:
    own = layout.streams[stream]
    return float(own.weight * min(offers.rules[0].block_cost * layout.patterns[pattern].slots, 0.02 * own.demand))


@inlined
def _count(layout: Layout, pattern: int, sign: int) -> float:
    """Add a pattern's blocks to their streams' totals, or take them out. Return their power."""
    slots = layout.patterns[pattern].slots
    power = 0.0
    for block in layout.blocks[pattern]:
        if block.rank:
            layout.streams[block.stream].amount += sign * slots * carried(block)
            layout.streams[block.stream].entries += sign * slots * block.rbs * block.rank
            power += slots * block.rbs * block.rank * block.power
    return power


@leaf
def _objective(layout: Layout, offers: Offers, pattern: int) -> float:
    """Return the objective, but for the other patterns' power. The streams' totals must leave this pattern out."""
    value: float = -layout.frame[0].power_price * _count(layout, pattern, 1)
    for stream in layout.streams:
        if stream.size:
            value += _worth(layout, offers, stream, 0.0, 0.0)
    for block in layout.blocks[pattern]:
        if block.rank:
            value -= _block_cost(layout, offers, pattern, block.stream)
    _count(layout, pattern, -1)
    return value


@leaf
def _offer(
    band: Band, layout: Layout, sketch: Sketch, offers: Offers, pattern: int, rows: int, stream: int, rank: int
) -> None:
    """Choose a stream's power beside the pattern's blocks, and price it on each subband."""
    blocks = layout.blocks[pattern]
    own = layout.patterns[pattern]
    bid = offers.bids[stream]
    rbs = get(offers.open_rbs, 0)
    open_rbs = total(rbs)
    noise = get(sketch.noise, 0)
    gap = sketch.gap[pattern, stream, rank - 1]
    error = sketch.error[stream, rank - 1]
    left = repeat(1.0)
    for seat in range(len(blocks)):
        if blocks[seat].rank:
            part = kept(sketch, stream, blocks[seat].stream, blocks[seat].rank, sketch.snr[seat])[0]
            left *= 1.0 - get(layout.held, pattern, seat, 0) * (1 - part)
    power_price = get(offers.power_price, 0)
    cost = repeat(0.0)
    rate = repeat(0.0)
    for layer in range(rank):
        gain = get(sketch.gain, stream, rank - 1, layer, 0) / noise
        room = project(sketch, rows, stream * layout.max_rank + layer)
        if not layer:
            mean = max(total(gain * room * left * rbs) / open_rbs / gap, 1e-30)
            level = (
                layout.streams[stream].price
                * open_rbs
                / total(power_price + get(offers.error_price, 0) * min(error, 1e20))
            )
            own_error = rank * error * total(rbs / noise) / open_rbs
            power = 2 * level / (1 + math.sqrt(1 + 4 * own_error * level)) - 1 / mean
            power = min(power, math.expm1(offers.rules[0].top + ENTRY_LOSS) / mean, own.budget / (rank * open_rbs))
            lowest = min(FIRST_SINR / mean, own.budget / (rank * largest(rbs)))
            bid.power = min(max(power, lowest), band.max_rb_power / rank)
            bid.sinr = bid.power * mean * gap
            bid.snr = min(total(gain * rbs) / open_rbs * bid.power, MAX_SNR)
        drowned = noise / (noise + min(rank * bid.power * error, 1e20))
        snr = lesser(gain * bid.power, MAX_SNR)
        rate += rbs * (lesser(log(1.0 + snr * room * left * drowned / gap) - ENTRY_LOSS, offers.rules[0].top))
        taken = snr / (1.0 + snr * room)
        for row in range(rows):
            block = blocks[sketch.rows[row, 0]]
            part = repeat(1.0) if layer else drowned * kept(sketch, block.stream, stream, rank, bid.snr)[0]
            after = 1.0 / (get(sketch.inverse, row, row)[0] + abs2(get(sketch.leak, 0, row)) * taken) - 1.0
            scale = get(sketch.kept, row) / block.gap
            lost = log((1.0 + get(sketch.sinr, row, 0) * scale) / (1.0 + greater(after, 0.0) * part * scale))
            price = block.value * (1 + block.gap / block.sinr) / (block.rbs * block.rank)
            cost += lost * rbs * get(layout.held, pattern, sketch.rows[row, 0], 0) * price
    put(rate * own.slots, offers.rate, stream, 0)
    put((cost + power_price * (rank * bid.power)) * own.slots, offers.cost, stream, 0)


@inlined
def _slope(layout: Layout, offers: Offers, stream: int, pattern: int, rank: int) -> F32x16:
    """Return what each subband is worth to a stream at the margin, net of its cost."""
    own = layout.streams[stream]
    bid = offers.bids[stream]
    rules = offers.rules[0]
    fraction = layout.frame[0].fraction
    behind = rules.stiffness * (1 - (own.amount + bid.amount) / (fraction * own.demand))
    lacks = min(fraction, 1.0) * own.demand / rules.top > own.entries + bid.entries
    room = get(offers.open_rbs, 0) * (lacks * ROOM_PRICE * rank * layout.patterns[pattern].slots)
    rate = get(offers.rate, stream, 0)
    return rate * (own.weight * math.exp(behind)) + if_less(0.0, rate, room, 0.0) - get(offers.cost, stream, 0)


@leaf
def _promise(layout: Layout, offers: Offers, stream: int, pattern: int, rank: int) -> float:
    """Return about the most that a stream could gain by taking subbands from their owners."""
    own = layout.streams[stream]
    rbs = get(offers.open_rbs, 0)
    wanted = if_less(get(offers.standing, 0), _slope(layout, offers, stream, pattern, rank), rbs / (rbs + 1e-9), 0.0)
    count = total(wanted)
    amount = total(wanted * get(offers.rate, stream, 0))
    cost = total(wanted * (get(offers.cost, stream, 0) + get(offers.standing, 0)))
    entries = total(wanted * rbs) * rank * layout.patterns[pattern].slots
    now = _worth(layout, offers, own, 0.0, 0.0)
    best = -math.inf
    part = 1.0
    while part * count > 0.4:
        taken = max(part, 1 / count)
        gain = _worth(layout, offers, own, taken * amount, taken * entries) - now - taken * cost
        if gain < best:
            break
        best = gain
        part /= 2.5
    return best


@inlined
def _hand(layout: Layout, offers: Offers, stream: int, subband: int, entries: float, sign: int) -> float:
    """Give a stream a subband, or take it back. Return the objective's change."""
    bid = offers.bids[stream]
    before = _worth(layout, offers, layout.streams[stream], bid.amount, bid.entries)
    bid.amount += sign * offers.rate[stream, subband]
    bid.entries += sign * entries
    after = _worth(layout, offers, layout.streams[stream], bid.amount, bid.entries)
    return float(after - before - sign * offers.cost[stream, subband])


@leaf
def _move(layout: Layout, offers: Offers, subband: int, stream: int, entries: float) -> float:
    """Make a stream, or no one, a subband's owner. Return the objective's change."""
    owner = offers.owner[0, subband]
    offers.owner[0, subband] = stream
    change = _hand(layout, offers, owner, subband, entries, -1) if owner >= 0 else 0.0
    return change + (_hand(layout, offers, stream, subband, entries, 1) if stream >= 0 else 0.0)


@leaf
def _bid(layout: Layout, offers: Offers, stream: int, pattern: int, rank: int) -> bool:
    """Let a stream take subbands, best first, while that gains. Return whether that paid for a block."""
    own = layout.patterns[pattern]
    rbs = offers.open_rbs
    gain = offers.gain
    put((_slope(layout, offers, stream, pattern, rank) - get(offers.standing, 0)) / (get(rbs, 0) + 1e-9), gain, 0)
    for subband in range(WIDTH):
        offers.owner[1, subband] = offers.owner[0, subband]
    gained = 0.0
    power = 0.0
    for _ in range(own.subbands):
        subband = 0
        for other in range(own.subbands):
            subband = other if gain[other] > gain[subband] else subband
        if gain[subband] <= 0:
            break
        gain[subband] = 0.0
        entries = rbs[subband] * rank * own.slots
        more = rbs[subband] * rank * offers.bids[stream].power
        if power + more > 1.001 * own.budget:
            continue
        change = _move(layout, offers, subband, stream, entries)
        if change > 0:
            gained += change
            power += more
        else:
            _move(layout, offers, subband, offers.owner[1, subband], entries)
    if gained > _block_cost(layout, offers, pattern, stream):
        return True
    for subband in range(own.subbands):
        if offers.owner[0, subband] == stream:
            _move(layout, offers, subband, offers.owner[1, subband], rbs[subband] * rank * own.slots)
    return False


@leaf
def _prepare(band: Band, layout: Layout, sketch: Sketch, offers: Offers, pattern: int) -> int:
    """Set each subband's standing worth, its open RBs, and its prices of power and error. Return the free seats."""
    own = layout.patterns[pattern]
    for subband in range(WIDTH):
        offers.owner[0, subband] = -1
        offers.standing[subband] = 0.0
        offers.open_rbs[subband] = band.subband_rbs[subband] * (subband < own.subbands)
    rbs = get(offers.open_rbs, 0)
    on_slot = own.limit_price * layout.limit_share[pattern, SLOT_LIMIT] / own.budget
    on_rbs = get(layout.limit_share, pattern, 0) * (own.limit_price / band.max_rb_power)
    put(rbs * (layout.frame[0].power_price + on_slot) + if_less(0.0, rbs, on_rbs, 0.0), offers.power_price, 0)
    values = repeat(0.0)
    free = 0
    for seat in range(layout.blocks.shape[1]):
        block = layout.blocks[pattern, seat]
        free += not block.rank
        if block.rank:
            values += get(layout.held, pattern, seat, 0) * (block.value / block.rbs)
    put(values * rbs / get(sketch.noise, 0), offers.error_price, 0)
    return free


@leaf
def _deal(
    band: Band,
    link: Link,
    layout: Layout,
    sketch: Sketch,
    offers: Offers,
    pattern: int,
    port: int,
    rank: int,
    quota: int,
    only: int,
) -> None:
    """Fill an empty port with up to `quota` blocks of this rank, and more for streams that have too little room."""
    blocks = layout.blocks[pattern]
    rows = evaluate(band, link, layout, sketch, pattern)
    free = _prepare(band, layout, sketch, offers, pattern)
    _count(layout, pattern, 1)
    for stream in range(len(layout.streams)):
        bid = offers.bids[stream]
        bid.amount = 0.0
        bid.entries = 0.0
        bid.is_open = free > 0 and layout.streams[stream].size > 0 and only in (ANY, stream)
        for block in blocks:
            bid.is_open &= not (block.rank and sketch.shares_users[block.stream, stream])
        if bid.is_open:
            _offer(band, layout, sketch, offers, pattern, rows, stream, rank)
    refused = 0
    while free and refused < 2:
        best = -1
        most = 0.0
        for stream in range(len(layout.streams)):
            own = layout.streams[stream]
            is_cramped = own.entries * offers.rules[0].top < min(layout.frame[0].fraction, 1.0) * own.demand
            if offers.bids[stream].is_open and (quota > 0 or (is_cramped and offers.rules[0].is_settled)):
                promise = _promise(layout, offers, stream, pattern, rank)
                offers.bids[stream].is_open = promise > 0
                if promise > most:
                    best = stream
                    most = promise
        if best < 0:
            break
        offers.bids[best].is_open = False
        if not _bid(layout, offers, best, pattern, rank):
            refused += 1
            continue
        quota -= 1
        free -= 1
        for stream in range(len(layout.streams)):
            offers.bids[stream].is_open &= not sketch.shares_users[best, stream]
            if offers.bids[stream].entries > 0.5:
                put(_slope(layout, offers, stream, pattern, rank), offers.gain, 0)
                for subband in range(WIDTH):
                    if offers.owner[0, subband] == stream:
                        offers.standing[subband] = max(offers.gain[subband], 0.0)
    _count(layout, pattern, -1)
    for stream in range(len(layout.streams)):
        if offers.bids[stream].entries > 0.5:
            _seat(band, layout, sketch, offers, pattern, port, rank, stream)


@leaf
def _seat(
    band: Band, layout: Layout, sketch: Sketch, offers: Offers, pattern: int, port: int, rank: int, stream: int
) -> None:
    """Make a block of what a stream was dealt, in the seat that it had before if that is free."""
    blocks = layout.blocks[pattern]
    seat = -1
    for other in range(len(blocks)):
        was_own = blocks[other].stream == stream
        if not blocks[other].rank and (seat < 0 or was_own):
            seat = other
            if was_own:
                break
    block = blocks[seat]
    bid = offers.bids[stream]
    for subband in range(WIDTH):
        layout.held[pattern, seat, subband] = offers.owner[0, subband] == stream
    block.stream = stream
    block.rank = rank
    block.port = port
    block.rbs = round(total(get(layout.held, pattern, seat, 0) * get(band.subband_rbs, 0)))
    block.power = bid.power
    gap = sketch.gap[pattern, stream, rank - 1]
    block.value = layout.streams[stream].price * block.rbs * rank * bid.sinr / (bid.sinr + gap)


@leaf
def _settle(band: Band, link: Link, layout: Layout, sketch: Sketch, pattern: int) -> None:
    """Fit a pattern's powers to its new blocks."""
    evaluate(band, link, layout, sketch, pattern)
    for _ in range(2):
        control_power(layout, pattern)
    evaluate(band, link, layout, sketch, pattern)


@leaf
def _redeal(
    band: Band, link: Link, layout: Layout, sketch: Sketch, offers: Offers, pattern: int, first_port: int, only: int
) -> None:
    """Try each rank on the ports that one block can take, from the first."""
    blocks = layout.blocks[pattern]
    ports = min(layout.max_rank, layout.ports - first_port)
    spare = len(layout.patterns) - 1
    best = _objective(layout, offers, pattern)
    copy_pattern(layout, spare, pattern)
    for rank in range(1, ports + 1):
        had = 0
        for block in blocks:
            if block.rank and first_port <= block.port < first_port + ports:
                had += block.rank
                block.rank = 0
        quota = (had + ports - 1) // ports + 1
        for port in range(first_port, first_port + ports, rank):
            _deal(band, link, layout, sketch, offers, pattern, port, rank, quota, only if port == first_port else ANY)
        value = -math.inf
        if not are_alike(layout, pattern, spare):
            _settle(band, link, layout, sketch, pattern)
            value = _objective(layout, offers, pattern)
        if value > best:
            best = value
            layout.patterns[pattern].is_new = 1
            copy_pattern(layout, spare, pattern)
        else:
            copy_pattern(layout, pattern, spare)


@leaf
def _improve(band: Band, link: Link, layout: Layout, sketch: Sketch, offers: Offers, pattern: int, only: int) -> None:
    """Redeal each port that is in use, and then empty ones until one stays empty. The first is for `only`."""
    is_full = False
    for port in range(0, layout.ports, layout.max_rank):
        if _is_used(layout, pattern, port) or not is_full:
            _redeal(band, link, layout, sketch, offers, pattern, port, ANY if port else only)
            is_full |= not _is_used(layout, pattern, port)


@inlined
def _is_used(layout: Layout, pattern: int, first_port: int) -> bool:
    is_used = False
    for block in layout.blocks[pattern]:
        is_used |= block.rank > 0 and first_port <= block.port < first_port + layout.max_rank
    return is_used


@leaf
def _rebuild(band: Band, link: Link, layout: Layout, sketch: Sketch, offers: Offers, pattern: int) -> None:
    """Try the pattern anew round the stream that lacks most, which no change of one port may make room for."""
    neediest = -1
    least = 0.97 * layout.frame[0].fraction
    _count(layout, pattern, 1)
    for stream in range(len(layout.streams)):
        own = layout.streams[stream]
        is_absent = own.size > 0
        for block in layout.blocks[pattern]:
            is_absent &= not (block.rank and block.stream == stream)
        if is_absent and own.amount < least * own.demand:
            neediest = stream
            least = own.amount / own.demand
    _count(layout, pattern, -1)
    if neediest < 0:
        return
    spare = len(layout.patterns) - 2
    before = _objective(layout, offers, pattern)
    was_new = layout.patterns[pattern].is_new
    copy_pattern(layout, spare, pattern)
    for block in layout.blocks[pattern]:
        block.rank = 0
    _improve(band, link, layout, sketch, offers, pattern, neediest)
    if _objective(layout, offers, pattern) <= before:
        copy_pattern(layout, pattern, spare)
        layout.patterns[pattern].is_new = was_new


@leaf
def _first_prices(band: Band, link: Link, layout: Layout, sketch: Sketch, crowd: FloatArray, area: float) -> None:
    """Price the streams as if they shared all entries freely, `crowd` to an RB, and credit them with their shares."""
    rbs = get(band.subband_rbs, 0)
    peak = min(band.max_rb_power, layout.patterns[0].budget / total(rbs))
    high = math.log(peak * 1e3)
    low = high - 60 if layout.frame[0].saves_power else high
    for _ in range(12):
        middle = (low + high) / 2
        taken = 0.0
        for stream in range(len(layout.streams)):
            own = layout.streams[stream]
            if own.size:
                gain = max(
                    0.6 * total(get(sketch.gain, stream, 0, 0, 0) * rbs) / total(rbs) / sketch.gap[0, stream, 0], 1e-30
                )
                rent = math.exp(middle) / crowd[stream]
                sinr = math.sqrt(2 * rent * gain) + rent * gain / math.log(math.e + rent * gain)
                power = min(max(sinr, FIRST_SINR) / gain, peak / crowd[stream], math.expm1(link.top) / gain)
                rate = math.log1p(power * gain / (1 + power * crowd[stream] * sketch.error[stream, 0])) + 1e-9
                own.weight = own.price = (rent + power) / rate
                own.entries = own.demand / rate
                own.amount = own.demand
                taken += own.entries / crowd[stream]
        low, high = (middle, high) if taken > area else (low, middle)
    layout.frame[0].power_price = 1.0
    layout.frame[0].fraction = 1.0


@leaf
def _rescale(layout: Layout, area: float) -> None:
    """Scale all prices so that the demands are worth 1 on each RB of each slot, which keeps them within float32."""
    worth = 0.0
    for stream in layout.streams:
        worth += stream.weight * stream.demand / area
    layout.frame[0].power_price /= worth
    for stream in layout.streams:
        stream.price /= worth
        stream.weight /= worth
    for pattern in range(len(layout.patterns)):
        layout.patterns[pattern].limit_price /= worth
        for block in layout.blocks[pattern]:
            block.value /= worth


@kernel
def sweep(
    band: Band,
    link: Link,
    layout: Layout,
    sketch: Sketch,
    offers: Offers,
    tuning: Tuning,
    crowd: FloatArray,
    stiffness: float,
) -> float:
    """Improve each pattern, then the powers and prices, and return the power. With a `crowd`, start from nothing."""
    area = 0.0
    slots = 0
    for pattern in range(len(layout.patterns)):
        own = layout.patterns[pattern]
        slots += own.slots
        for subband in range(own.subbands):
            area += own.slots * band.subband_rbs[subband]
        for seat in range(layout.blocks.shape[1]):
            block = layout.blocks[pattern, seat]
            for subband in range(own.subbands * (own.slots > 0), WIDTH if block.rank else 0):
                block.rbs -= round(layout.held[pattern, seat, subband] * band.subband_rbs[subband])
                own.is_new |= layout.held[pattern, seat, subband] > 0
                layout.held[pattern, seat, subband] = 0.0
            block.rank *= block.rbs > 0 and layout.streams[block.stream].size > 0 and not len(crowd)
            # A user who has just been admitted may be in two of them.
            for other in layout.blocks[pattern, :seat]:
                block.rank *= not (other.rank and sketch.shares_users[other.stream, block.stream])
        evaluate(band, link, layout, sketch, pattern)
    if len(crowd):
        _first_prices(band, link, layout, sketch, crowd, area)
    else:
        tally(layout)
        allocate(layout, tuning.power_steps // 3, stiffness)
    _rescale(layout, area)
    rules = offers.rules[0]
    rules.stiffness = stiffness
    rules.top = link.top
    rules.subband = band.subband_rbs[0]
    rules.block_cost = tuning.block_cost
    rules.is_settled = not len(crowd)
    for pattern in range(len(layout.patterns)):
        own = layout.patterns[pattern]
        if not own.slots:
            continue
        _count(layout, pattern, -1)
        for stream in layout.streams[: len(crowd)]:
            stream.amount -= stream.demand * own.slots / slots
        _improve(band, link, layout, sketch, offers, pattern, ANY)
        if rules.is_settled:
            _rebuild(band, link, layout, sketch, offers, pattern)
        _count(layout, pattern, 1)
    allocate(layout, tuning.power_steps, stiffness)
    step = tuning.full_step if layout.frame[0].is_full else 1.0
    for stream in layout.streams:
        if stream.size:
            stream.weight *= (stream.price / stream.weight) ** step
    return radiated(layout)
