"""A sketch of the frame on which layouts can be compared quickly: its dual uplink, on one precoding group a subband.

Each layer of a stream is one uplink user, along the beam that the stream has when it is sent alone. By uplink-downlink
duality (M. Schubert and H. Boche, IEEE Trans. Vehicular Technology, 2004), one inverse then gives the SINRs that the
best beams would reach, for any set of streams and without forming a beam. That is exact for single viewers on a flat
channel. What a group's listeners, or the RBs of a precoding group, span beside that beam is the stream's *spread*:
others pay for avoiding it, pair by pair. Each block's gap takes up what real beams then show the sketch to have missed.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.nr.beams import copy_beams, copy_memory, normalise, steer
from solvers.frame.nr.listening import TINY, Beams, Heard, fit_table, measure
from solvers.frame.nr.power import dualise, set_loads
from solvers.frame.nr.state import ENTRY_LOSS, FIRST_ANTENNA_LIMIT, Band, Layout, Link, Tuning
from solvers.kernel import kernel
from solvers.pinned import inlined, leaf
from solvers.simd.c64x16 import (
    Lanes,
    abs2,
    add,
    add_multiple,
    clear,
    conj,
    copy,
    dot,
    get,
    largest,
    log,
    put,
    real,
    scaled,
    total,
)
from solvers.simd.f32x16 import WIDTH, F32x16, repeat, root
from solvers.simd.vectors import greater, if_less, lesser

# An entry counts for up to this many nats over the top MCS: about what its modulation holds.
SATURATION = 0.5
# float32 resolves no higher SNR in the inverse.
MAX_SNR = 1e5
# A dead RB counts as this SINR in its subband's geometric mean: no power on the others makes up for it.
DEAD_SINR = 1e-3
# Steps of subspace iteration towards a stream's first beams.
FIRST_STEPS = 3
# The last frame's beams no longer fit if a round raises their SINR by this factor.
SETTLED = 1.12


class Sketch(NamedTuple):
    """The streams as uplink users, and one pattern's uplink as `factorise` leaves it.

    gram: (streams × layers, the same) of their unit beams. gap: (patterns, streams, rank − 1).
    gain: (streams, rank − 1, layer, WIDTH) the SNR of a unit of power. error: (streams, rank − 1) the noise it adds.
    spread: (streams,) its power in each of its dimensions, over the beam's. overlap: (streams, streams) the part of the
        first one's beam that lies in the second one's spread. shares_users: (streams, streams).
    rows: (rows, 2) each layer's seat and its row of `gram`. amplitude, sinr: (rows, WIDTH) before and after the
        receiver. kept: the part of that which the spreads leave. snr: (seats,) each block's mean.
    leak: (2, rows) is for `project`.
    """

    gram: Lanes
    gain: Lanes
    error: FloatArray
    gap: FloatArray
    spread: FloatArray
    overlap: FloatArray
    shares_users: BoolArray
    rows: IntArray
    amplitude: Lanes
    sinr: Lanes
    kept: Lanes
    snr: FloatArray
    inverse: Lanes
    noise: Lanes
    leak: Lanes


@leaf
def _first_beams(band: Band, layout: Layout, heard: Heard, stream: int, vector: int, beams: Lanes) -> None:
    """Set (layer, antenna) to the leading eigenvectors of the listeners' covariance."""
    size = band.antennas
    members = layout.members[stream, : layout.streams[stream].size]
    pull = heard.pull[0, 0]
    for layer in range(layout.max_rank):
        beam = beams[layer]
        clear(beam, size)
        # Each row joins in phase with those before, so that none cancels.
        for user in members:
            for channel in band.channel[user, vector, layer :: layout.max_rank]:
                along = dot(channel, beam, size)
                along = (along[0] + 1e-15, along[1])
                add_multiple(beam, scaled(along, 1.0 / root(abs2(along) + TINY)), channel, size)
        for step in range(1 + (FIRST_STEPS if band.receivers * len(members) > 1 else 0)):
            if step:
                clear(pull, size)
                for user in members:
                    for channel in band.channel[user, vector]:
                        add_multiple(pull, dot(channel, beam, size), channel, size)
                copy(beam, 1.0, pull, size)
            normalise(beam, size)
            if layer:
                add_multiple(beam, scaled(dot(beams[0], beam, size), -1.0), beams[0], size)
        is_dark = 1.0 - normalise(beam, size)
        put(add(get(beam, layer % size), (is_dark, repeat(0.0))), beam, layer % size)


@leaf
def _sample_gains(band: Band, layout: Layout, heard: Heard, sketch: Sketch, pattern: int) -> None:
    """Reduce what a solo block's listeners hear to one gain for each subband and layer, and one error."""
    block = layout.blocks[pattern, 0]
    members = layout.members[block.stream, : layout.streams[block.stream].size]
    gain = sketch.gain[block.stream, block.rank - 1]
    sums = sketch.sinr[0]
    thermal = 0.0
    for layer in range(block.rank):
        put(repeat(TINY), gain, layer, 0)
    for user in members:
        weight = 0.0
        for layer in range(block.rank):
            for rb in range(len(band.present)):
                for vector in range(band.channel.shape[1]):
                    weight += total(get(heard.weight, user, layer, rb, vector))
        weight = 0.5 * weight + 0.5 / len(members)
        noise = band.users[user].noise
        thermal += weight * noise / (noise + band.users[user].error * block.power * block.rank)
        for layer in range(block.rank):
            for vector in range(band.channel.shape[1]):
                logs = repeat(0.0)
                for rb in range(len(band.present)):
                    sinr = get(heard.sinr, user, layer, rb, vector) / band.users[user].margin
                    logs += log(sinr + DEAD_SINR) * get(band.present, rb, vector)
                put(logs, heard.information, 0, 0, vector)
            put(repeat(0.0), sums, 0)
            for group in range(len(band.subband_of)):
                if band.subband_of[group] < WIDTH:
                    sums[band.subband_of[group]] += heard.information[0, 0, group]
            for subband in range(layout.patterns[pattern].subbands):
                gain[layer, subband] += weight * math.exp(-sums[subband] / band.subband_rbs[subband])
    # A margin lowers the SINR after the receiver, as a gap does.
    margin = 0.0
    for user in members:
        margin += band.users[user].margin / len(members)
    rate = 0.0
    for layer in range(block.rank):
        sinr = if_less(0.0, get(band.subband_rbs, 0), 1.0 / get(gain, layer, 0), 0.0)
        rate += total(log(1.0 + sinr) * get(band.subband_rbs, 0)) / (block.rbs * block.rank)
        put(sinr * min(1e20, margin / (thermal * block.power)), gain, layer, 0)
    sketch.error[block.stream, block.rank - 1] = (1 - min(thermal, 1.0)) / (thermal * block.power * block.rank)
    shortfall = min(2.0, max(0.5, math.expm1(rate) / block.sinr))
    for other in range(len(sketch.gap)):
        sketch.gap[other, block.stream, block.rank - 1] = block.gap * margin * shortfall


@leaf
def _solo(
    band: Band,
    link: Link,
    layout: Layout,
    beams: Beams,
    heard: Heard,
    sketch: Sketch,
    tuning: Tuning,
    stream: int,
    aim: float,
    known_rank: int,
) -> bool:
    """Find a stream's beams and gains with the band to itself, in the spare pattern, near the SINR `aim`.

    known_rank: of its beams and weights from the last frame, or 0. Return False if they no longer fit.
    """
    pattern = len(layout.patterns) - 1
    for block in layout.blocks[pattern]:
        block.rank = 0
    block = layout.blocks[pattern, 0]
    members = layout.members[stream, : layout.streams[stream].size]
    put(if_less(0.0, get(band.subband_rbs, 0), 1.0, 0.0), layout.held, pattern, 0, 0)
    layout.patterns[pattern].limit_price = 0.0
    block.stream = stream
    block.rbs = round(total(get(band.subband_rbs, 0)))
    block.value = 1.0
    power = TINY
    useful = TINY
    for user in members:
        own = band.users[user]
        power = max(power, aim * own.noise * own.margin / max(1.5, band.antennas / len(members)))
        useful = max(useful, 30 * own.noise / own.error)
    peak = min(band.max_rb_power, layout.patterns[0].budget / block.rbs, useful)
    for vector in range(0 if known_rank == layout.max_rank else band.channel.shape[1]):
        _first_beams(band, layout, heard, stream, vector, beams.solo[stream, layout.max_rank - 1, vector])
    for rank in range(layout.max_rank, 0, -1):
        block.rank = rank
        block.power = min(power, peak / rank)
        block.sinr = aim
        first = rank if rank == known_rank else layout.max_rank
        copy_beams(beams.own[pattern, 0], beams.solo[stream, first - 1], rank, band.antennas)
        for place in range(len(members)):
            for vector in range(band.channel.shape[1]):
                known = get(beams.solo_memory, stream, rank - 1, place, vector) if rank == known_rank else repeat(1.0)
                put(known, beams.memory, pattern, members[place], vector)
        rounds = tuning.solo_rounds // (1 + layout.max_rank - rank) if len(members) > 1 else 0
        rounds = int(rank == known_rank or rank > 1) if known_rank else rounds
        for turn in range(rounds + 1):
            foreseen = block.sinr
            fit_table(link, block)
            block.mcs = max(block.mcs, 0)
            unit = measure(band, link, layout, beams, heard, pattern, tuning, False)
            if turn and rank == known_rank and block.sinr > SETTLED * foreseen:
                return False
            if turn == rounds:
                fit_table(link, block)
                _sample_gains(band, layout, heard, sketch, pattern)
            if len(members) > 1:
                steer(band, layout, beams, heard, tuning, pattern, unit, tuning.beam_step)
                change = min(min(4.0, aim / block.sinr), peak / rank / block.power)
                block.power *= change
                block.sinr *= change ** (block.noise * block.sinr * change / block.power)
        copy_beams(beams.solo[stream, rank - 1], beams.own[pattern, 0], rank, band.antennas)
        for place in range(len(members)):
            copy_memory(beams.solo_memory[stream, rank - 1, place], beams.memory[pattern, members[place]])
    block.rank = 0
    return True


@leaf
def _spread(band: Band, layout: Layout, beams: Beams, heard: Heard, sketch: Sketch, stream: int) -> None:
    """Measure what a stream's listeners span beside its beam, on the first RB of one vector of precoding groups."""
    size = band.antennas
    vector = (band.channel.shape[1] - 1) // 2
    members = layout.members[stream, : layout.streams[stream].size]
    beam = beams.solo[stream, 0, vector, 0]
    rest = heard.pull[0, 0]
    trace = TINY
    for other in range(len(layout.streams)):
        sketch.overlap[other, stream] = 0.0
    for user in members:
        clear(rest, size)
        gain = repeat(1e-20)
        for channel in band.channel[user, vector, : band.receivers]:
            through = dot(channel, beam, size)
            gain += abs2(through)
            add_multiple(rest, through, channel, size)
        add_multiple(rest, (0.0 - gain, repeat(0.0)), beam, size)
        weight = 1.0 / (gain * (total(gain) * len(members)))
        trace += total(dot(rest, rest, size)[0] * weight)
        for other in range(len(layout.streams)):
            if layout.streams[other].size:
                through = dot(rest, beams.solo[other, 0, vector, 0], size)
                sketch.overlap[other, stream] += total(abs2(through) * weight)
    sketch.spread[stream] = trace / max(1, min(len(members), size) - 1)
    for other in range(len(layout.streams)):
        sketch.overlap[other, stream] /= sketch.spread[stream]


@kernel
def draw(
    band: Band,
    link: Link,
    layout: Layout,
    beams: Beams,
    heard: Heard,
    sketch: Sketch,
    tuning: Tuning,
    aim: FloatArray,
    known_rank: IntArray,
) -> None:
    """Draw the sketch. Streams with an `aim` for their SINR are measured anew, and the others stay as they are."""
    streams = len(layout.streams)
    ranks = layout.max_rank
    for stream in range(streams):
        rank = known_rank[stream]
        while aim[stream] > 0 and not _solo(
            band, link, layout, beams, heard, sketch, tuning, stream, aim[stream], rank
        ):
            rank = 0
    for stream in range(streams):
        if layout.streams[stream].size:
            _spread(band, layout, beams, heard, sketch, stream)
    middle = np.zeros(WIDTH, np.int64)
    count = np.zeros(WIDTH + 1, np.int64)
    for group in range(len(band.subband_of)):
        subband = band.subband_of[group]
        if subband < WIDTH and 2 * count[subband] * len(band.present) < band.subband_rbs[subband]:
            middle[subband] = group
        count[subband] += 1
    rows = np.zeros((streams * ranks, band.antennas * WIDTH), np.complex64)
    for row in range(len(rows)):
        if not layout.streams[row // ranks].size:
            continue
        target = rows[row].view(np.float32)
        for subband in range(WIDTH):
            source = beams.solo[row // ranks, ranks - 1, middle[subband] // WIDTH, row % ranks].view(np.float32)
            for part in range(2 * band.antennas):
                target[part * WIDTH + subband] = source[part * WIDTH + middle[subband] % WIDTH]
        for other in range(row + 1):
            # A stream's own layers are already apart, after the receivers that its gains were measured with.
            inner = dot(rows[other], rows[row], band.antennas) if other // ranks < row // ranks else real(0.0)
            put(inner, sketch.gram, row, other)
            put(conj(inner), sketch.gram, other, row)


@inlined
def kept(sketch: Sketch, stream: int, spreader: int, rank: int, snr: float) -> tuple[float, float]:
    """Return the part of a stream's SINR that another's spread leaves it, and its loss for each neper of that SNR."""
    overlap = sketch.overlap[stream, spreader] * rank
    level = snr * sketch.spread[spreader] * max(1.0, overlap)
    lost = min(1.0, overlap) * level / (1 + level)
    return 1 - lost + 1e-9, lost / (1 + level) / (1 - lost + 1e-9)


@inlined
def project(sketch: Sketch, rows: int, source: int) -> F32x16:
    """Return the part of a unit beam that the receiver keeps beside the rows, and set what it leaks into each."""
    across = sketch.leak[1]
    for row in range(rows):
        put(scaled(get(sketch.gram, source, sketch.rows[row, 1]), get(sketch.amplitude, row)), across, row)
    for row in range(rows):
        put(dot(sketch.inverse[row], across, rows), sketch.leak, 0, row)
    return greater(1.0 - dot(across, sketch.leak[0], rows)[0], 1e-6)


@leaf
def factorise(layout: Layout, sketch: Sketch, pattern: int) -> int:
    """Work out a pattern's uplink, and return its count of rows. The inverse grows by a row at a time, conjugated."""
    blocks = layout.blocks[pattern]
    noise = repeat(1.0)
    for seat in range(len(blocks)):
        block = blocks[seat]
        if block.rank:
            added = block.power * block.rank * sketch.error[block.stream, block.rank - 1]
            noise += get(layout.held, pattern, seat, 0) * min(added, 1e20)
    put(noise, sketch.noise, 0)
    rows = 0
    for seat in range(len(blocks)):
        block = blocks[seat]
        held = get(layout.held, pattern, seat, 0)
        sketch.snr[seat] = 0.0
        for layer in range(block.rank):
            snr = get(sketch.gain, block.stream, block.rank - 1, layer, 0) / noise * held
            snr = lesser(snr * block.power, MAX_SNR)
            sketch.snr[seat] += total(snr) / (total(held) * block.rank)
            source = block.stream * layout.max_rank + layer
            corner = 1.0 / (1.0 + snr * project(sketch, rows, source))
            amplitude = root(snr)
            leak = sketch.leak[0]
            for row in range(rows):
                edge = scaled(get(leak, row), 0.0 - amplitude * corner)
                factor = scaled(conj(get(leak, row)), snr * corner)
                add_multiple(sketch.inverse[row], factor, leak, rows)
                put(conj(edge), sketch.inverse, row, rows)
                put(edge, sketch.inverse, rows, row)
            put((corner, repeat(0.0)), sketch.inverse, rows, rows)
            put(amplitude, sketch.amplitude, rows)
            sketch.rows[rows, 0] = seat
            sketch.rows[rows, 1] = source
            rows += 1
    for row in range(rows):
        seat = sketch.rows[row, 0]
        left = repeat(1.0)
        for other in range(len(blocks)):
            if blocks[other].rank and other != seat:
                part = kept(sketch, blocks[seat].stream, blocks[other].stream, blocks[other].rank, sketch.snr[other])[0]
                left *= 1.0 - get(layout.held, pattern, other, 0) * (1 - part)
        put(greater(left, 1e-9), sketch.kept, row)
        put(greater(1.0 / get(sketch.inverse, row, row)[0] - 1.0, 1e-7), sketch.sinr, row, 0)
    return rows


@leaf
def evaluate(band: Band, link: Link, layout: Layout, sketch: Sketch, pattern: int) -> int:
    """Fit the layout's model to a pattern's uplink, as `measure` does to its real beams. Return its count of rows."""
    blocks = layout.blocks[pattern]
    rows = factorise(layout, sketch, pattern)
    noise = get(sketch.noise, 0)
    row = 0
    for seat in range(len(blocks)):
        block = blocks[seat]
        if not block.rank:
            continue
        share = layout.coupling[pattern, seat]
        for other in range(len(blocks)):
            share[other] = 0.0
        block.gap = sketch.gap[pattern, block.stream, block.rank - 1]
        block.top = block.gap * math.expm1(link.top + ENTRY_LOSS)
        rbs = get(layout.held, pattern, seat, 0) * get(band.subband_rbs, 0)
        rate = 0.0
        least = math.inf
        weights = repeat(0.0)
        quiet = repeat(0.0)
        for _ in range(block.rank):
            sinr = get(sketch.sinr, row, 0) * get(sketch.kept, row) / block.gap
            rate += total(rbs * lesser(log(1.0 + sinr), link.top + SATURATION))
            least = min(least, -largest(if_less(0.0, rbs, 0.0 - sinr, -1e30)))
            weight = rbs * sinr / (1.0 + sinr)
            weights += weight
            own = get(sketch.inverse, row, row)[0]
            scale = 1.0 / (own * own * get(sketch.sinr, row, 0))
            left = repeat(1.0)
            for other in range(rows):
                if other != row:
                    part = lesser(abs2(get(sketch.inverse, row, other)) * scale, 1.0)
                    share[sketch.rows[other, 0]] += total(weight * part)
                    left -= part
            quiet += weight * greater(left, 1e-3) / noise
            row += 1
        block.sinr = block.gap * max(math.expm1(rate / (block.rbs * block.rank)), least, 1e-9)
        thermal = total(quiet) + TINY
        shares = thermal
        spread = 0.0
        for other in range(len(blocks)):
            if blocks[other].rank:
                held = get(layout.held, pattern, other, 0)
                rank = blocks[other].rank
                share[other] += (
                    total(quiet * held) * blocks[other].power * rank * sketch.error[blocks[other].stream, rank - 1]
                )
                if other != seat:
                    part = (
                        total(weights * held)
                        * kept(sketch, block.stream, blocks[other].stream, rank, sketch.snr[other])[1]
                    )
                    share[other] += part
                    spread += part
                shares += share[other]
        thermal *= max(0.02, 1 - spread / shares)
        scale = block.power / block.sinr / shares
        block.noise = thermal * scale
        # The shares must add up to 1 for the model to have this SINR.
        scale *= (shares - thermal) / max(shares - total(quiet), TINY)
        for other in range(len(blocks)):
            share[other] *= scale / blocks[other].power if blocks[other].rank else 0.0
        set_loads(band, layout, pattern, seat)
    return rows


@kernel
def calibrate(band: Band, link: Link, layout: Layout, sketch: Sketch, budget: float) -> None:
    """Go back from real beams to the sketch, with the gaps and budgets at which it agrees with them."""
    streams = len(layout.streams)
    rates = np.empty(layout.blocks.shape[1])
    logs = np.zeros((streams, 2))
    weights = np.zeros((streams, 2))
    is_measured = np.zeros(sketch.gap.shape, np.bool_)
    for pattern in range(len(layout.patterns)):
        blocks = layout.blocks[pattern]
        power = 0.0
        for seat in range(len(blocks)):
            if blocks[seat].rank:
                power += blocks[seat].power * blocks[seat].rank * blocks[seat].rbs
                rates[seat] = blocks[seat].sinr / blocks[seat].gap
        if not (layout.patterns[pattern].slots and power):
            continue
        busiest = TINY
        for limit in range(FIRST_ANTENNA_LIMIT, FIRST_ANTENNA_LIMIT + band.antennas):
            load = 0.0
            for seat in range(len(blocks)):
                load += blocks[seat].power * layout.load[pattern, seat, limit] if blocks[seat].rank else 0.0
            busiest = max(busiest, load)
        layout.patterns[pattern].budget = min(budget, power / busiest)
        dualise(layout, pattern)
        evaluate(band, link, layout, sketch, pattern)
        for seat in range(len(blocks)):
            block = blocks[seat]
            if block.rank:
                ratio = min(4.0, max(0.25, block.sinr / block.gap / rates[seat]))
                sketch.gap[pattern, block.stream, block.rank - 1] *= ratio
                is_measured[pattern, block.stream, block.rank - 1] = True
                logs[block.stream, block.rank - 1] += block.rbs * math.log(ratio)
                weights[block.stream, block.rank - 1] += block.rbs
        evaluate(band, link, layout, sketch, pattern)
    # A block that was not there is taken to differ from the sketch as its stream's others do.
    for stream in range(streams):
        for rank in range(layout.max_rank):
            own = rank if weights[stream, rank] else 1 - rank
            ratio = math.exp(logs[stream, own] / max(weights[stream, own], 1.0))
            for pattern in range(len(layout.patterns)):
                if not is_measured[pattern, stream, rank]:
                    sketch.gap[pattern, stream, rank] *= ratio
