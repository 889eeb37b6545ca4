"""Power control on the layout's model of its SINRs, for the sketch and for real beams alike.

Each stream has a price for its data, and each pattern one for its limits. A block takes the power at which its data's
worth pays for that power, for the interference that it causes and for the limits that it loads (interference pricing:
J. Huang, R. Berry and M. Honig, IEEE JSAC, 2006). The prices follow the demands by the method of multipliers. Every
step ends within the limits, so there are always powers that may be sent, whether or not they carry the demands.
"""

import math

from solvers.frame.nr.state import ENTRY_LOSS, SLOT_LIMIT, Band, Layout, Record
from solvers.kernel import kernel
from solvers.pinned import inlined, leaf
from solvers.simd.c64x16 import get, largest, put, total
from solvers.simd.f32x16 import WIDTH, F32x16, repeat
from solvers.simd.vectors import greater, if_less

# No block is lowered past this SINR over its gap, so that its beams and its model stay defined.
MIN_SINR = 0.01
# Power that is to be used up is priced at this part of what its data is worth.
MIN_POWER_PRICE = 1e-4
# A limit keeps this share of its pattern's price, so that it can bind again.
MIN_LIMIT_SHARE = 1e-4
# No price moves by more nepers than this in one step, or lies more than this many from its stream's weight.
MAX_STEP = 0.5
MAX_SWING = 2.5


@inlined
def interference(layout: Layout, pattern: int, seat: int) -> float:
    """Return the power that the block needs for an SINR of 1."""
    blocks = layout.blocks[pattern]
    heard: float = blocks[seat].noise
    for other in range(len(blocks)):
        if blocks[other].rank:
            heard += layout.coupling[pattern, seat, other] * blocks[other].power
    return heard


@inlined
def carried(block: Record) -> float:
    """Return the amount that a block carries in one slot."""
    return float(block.rbs * block.rank * (math.log1p(min(block.sinr, block.top) / block.gap) - ENTRY_LOSS))


@leaf
def set_loads(band: Band, layout: Layout, pattern: int, seat: int) -> None:
    """Say what the block's power takes of the RBs' and the slot's limits, and nothing of the antennas'."""
    block = layout.blocks[pattern, seat]
    load = layout.load[pattern, seat]
    put(get(layout.held, pattern, seat, 0) * (block.rank / band.max_rb_power), load, 0)
    for vector in range(1, len(load) // WIDTH):
        put(repeat(0.0), load, vector)
    load[SLOT_LIMIT] = block.rank * block.rbs / layout.patterns[pattern].budget


@inlined
def used(layout: Layout, pattern: int, vector: int) -> F32x16:
    """Return the parts of one vector of limits that the pattern's powers take."""
    blocks = layout.blocks[pattern]
    taken = repeat(0.0)
    for seat in range(len(blocks)):
        if blocks[seat].rank:
            taken += get(layout.load, pattern, seat, vector) * blocks[seat].power
    return taken


@leaf
def keep_limits(layout: Layout, pattern: int) -> None:
    """Scale each block down by the fullest limit that it loads, and move the limits' price to the fullest."""
    blocks = layout.blocks[pattern]
    vectors = layout.load.shape[2] // WIDTH
    by_subband = used(layout, pattern, 0)
    common = 1.0
    shares = 0.0
    for vector in range(vectors):
        taken = used(layout, pattern, vector)
        common = max(common, largest(taken) if vector else 0.0)
        share = get(layout.limit_share, pattern, vector) * greater(taken, 1e-20)
        put(share, layout.limit_share, pattern, vector)
        shares += total(share)
    for vector in range(vectors):
        share = greater(get(layout.limit_share, pattern, vector) / shares, MIN_LIMIT_SHARE)
        put(share, layout.limit_share, pattern, vector)
    for seat in range(len(blocks)):
        if blocks[seat].rank:
            own = largest(if_less(0.0, get(layout.held, pattern, seat, 0), by_subband, 0.0))
            blocks[seat].power /= max(common, own)
    for seat in range(len(blocks)):
        if blocks[seat].rank:
            blocks[seat].sinr = blocks[seat].power / interference(layout, pattern, seat)


@inlined
def _water_fill(layout: Layout, block: Record, charge: float) -> float:
    """Return the block's power at this charge, under its present interference."""
    unit = block.power / block.sinr
    power = layout.streams[block.stream].price * block.rbs * block.rank / charge - block.gap * unit
    return float(max(min(MIN_SINR * block.gap * unit, block.power), min(power, block.top * unit)))


@leaf
def control_power(layout: Layout, pattern: int) -> float:
    """Take one step of a pattern's powers. Return its gain in worth for each neper by which the power's price falls."""
    blocks = layout.blocks[pattern]
    power_price = layout.frame[0].power_price
    for seat in range(len(blocks)):
        block = blocks[seat]
        if block.rank:
            block.charge = power_price * block.rbs * block.rank
            for other in range(len(blocks)):
                if blocks[other].rank:
                    victim = blocks[other]
                    block.charge += victim.value * layout.coupling[pattern, other, seat] * victim.sinr / victim.power
            block.load = 0.0
            for vector in range(layout.load.shape[2] // WIDTH):
                load = get(layout.load, pattern, seat, vector)
                block.load += total(load * get(layout.limit_share, pattern, vector))
    price = _limit_price(layout, pattern)
    layout.patterns[pattern].limit_price = price

    earned = 0.0
    spent = 0.0
    free = 0.0
    for block in blocks:
        if block.rank:
            unit = block.power / block.sinr
            block.charge += price * block.load
            power = _water_fill(layout, block, block.charge)
            block.value = power * block.charge
            block.sinr = power / unit
            block.power = power
            earned += block.value * block.noise / unit
            spent += power_price * block.rbs * block.rank * power
            if block.sinr < 0.999 * block.top:
                free += layout.streams[block.stream].price * block.rbs * block.rank * block.noise / unit
    # Where interference outweighs noise, the powers' common scale is slow to settle, so it gets a step of its own.
    if price == 0 and free > 0:
        scale = min(2.0, max(0.5, math.sqrt(earned / spent)))
        for block in blocks:
            block.power *= scale
    keep_limits(layout, pattern)
    return free if price == 0 else 0.0


@inlined
def _limit_price(layout: Layout, pattern: int) -> float:
    """Return the price at which the blocks' loads add up to 1, by Newton's method from below, or 0 if they are less."""
    price = 0.0
    for _ in range(12):
        load = 0.0
        slope = 0.0
        offset = 0.0
        for block in layout.blocks[pattern]:
            if block.rank:
                charge = block.charge + price * block.load
                load += block.load * _water_fill(layout, block, charge)
                level = layout.streams[block.stream].price * block.rbs * block.rank / charge
                floor = block.gap * block.power / block.sinr
                if level > floor:
                    slope += block.load**2 * level / charge
                    offset += block.load * floor
        if load < 1.002 or not slope:
            break
        price += (load + offset) * (load - 1) / ((1 + offset) * slope)
    return price


@leaf
def tally(layout: Layout) -> None:
    """Add up what each stream has, and the fraction of the demands that those with anything carry."""
    for stream in layout.streams:
        stream.amount = 0.0
        stream.entries = 0.0
    for pattern in range(len(layout.patterns)):
        slots = layout.patterns[pattern].slots
        for block in layout.blocks[pattern]:
            if block.rank:
                layout.streams[block.stream].amount += slots * carried(block)
                layout.streams[block.stream].entries += slots * block.rbs * block.rank
    had = 0.0
    asked = 0.0
    streams = 0
    starved = 0
    for stream in layout.streams:
        streams += stream.size > 0
        starved += stream.size > 0 and not stream.entries
        if stream.entries:
            had += stream.weight * stream.amount
            asked += stream.weight * stream.demand
    layout.frame[0].fraction = max(had / asked, 1e-3) if asked > 0 else 1.0
    layout.frame[0].starved = starved / streams


@leaf
def radiated(layout: Layout) -> float:
    """Return the sum of the powers on all entries."""
    power = 0.0
    for pattern in range(len(layout.patterns)):
        for block in layout.blocks[pattern]:
            power += layout.patterns[pattern].slots * block.rbs * block.rank * block.power
    return power


@leaf
def allocate(layout: Layout, steps: int, stiffness: float) -> None:
    """Find powers and prices at which all streams get the same fraction of their demands: 1 at most, to save power."""
    frame = layout.frame[0]
    for _ in range(steps):
        sensitivity = 0.0
        for pattern in range(len(layout.patterns)):
            if layout.patterns[pattern].slots:
                sensitivity += layout.patterns[pattern].slots * control_power(layout, pattern)
        tally(layout)
        worth = 0.0
        for stream in layout.streams:
            worth += stream.weight * stream.demand * (stream.entries > 0)
        for stream in layout.streams:
            if stream.size:
                aim = frame.fraction * stream.demand
                swing = math.log(stream.price / stream.weight)
                step = (stiffness * (1 - stream.amount / aim) - swing) / (1 + 1.5 * stiffness * stream.entries / aim)
                swing += min(MAX_STEP, max(-MAX_STEP, step))
                stream.price = stream.weight * math.exp(min(MAX_SWING, max(-MAX_SWING, swing)))
        step = (frame.fraction - 1) * worth / max(1.5 * sensitivity, 1e-30)
        price = frame.power_price * math.exp(min(MAX_STEP, max(-MAX_STEP, step))) if frame.saves_power else 0.0
        least = MIN_POWER_PRICE * (worth / radiated(layout) if worth else 1 / layout.patterns[0].budget)
        frame.power_price = max(price, least)
        frame.is_full = price < 30 * least


@kernel
def allocate_power(layout: Layout, steps: int, stiffness: float) -> None:
    allocate(layout, steps, stiffness)


@leaf
def dualise(layout: Layout, pattern: int) -> None:
    """Turn the powers of the downlink into those of its dual uplink, or back. Their sum stays."""
    before = 0.0
    after = 0.0
    for block in layout.blocks[pattern]:
        if block.rank:
            before += block.power * block.rbs * block.rank
            block.power = block.value * block.noise * block.sinr / block.power / (block.rbs * block.rank)
            after += block.power * block.rbs * block.rank
    for block in layout.blocks[pattern]:
        if block.rank:
            block.power *= before / after
