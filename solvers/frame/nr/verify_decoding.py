"""The verifier's check that every code block decodes at each of its users, after a linear MMSE receiver.

What the users hear is worked out in single precision, for eight grants at a time, and the rest in double precision.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray, SingleArray
from solvers.frame.nr.receiver import MIN_NOISE_SHARE
from solvers.kernel import inlined, kernel, leaf
from solvers.simd.f32x16 import WIDTH, load, repeat, store

# Mutual information is looked up by the leading bits of a float32 SINR, in 64 steps to an octave from 2⁻¹⁰ to 2¹⁷.
_STEP_BITS = 17
_FIRST_STEP = (127 - 10) << 6
TABLE_SINR = ((_FIRST_STEP + np.arange(27 * 64 + 2, dtype=np.int32)) << _STEP_BITS).view(np.float32)
_GRANTS_AT_ONCE = WIDTH // 2
# Single precision hides whatever is this far under all that a user hears, so that much counts as noise.
_ROUNDING = 1e-14


class Air(NamedTuple):
    channel: SingleArray  # (RBs, users, receive antennas, 2 · antennas)
    noise: FloatArray  # (users,) in watts times the channel's units
    leak: FloatArray  # (users,) what a watt on an RB adds to the noise, through the CSI error and the EVM
    margin: FloatArray  # (users,)
    listens: BoolArray  # (streams, users)


class Rows(NamedTuple):
    """A schedule's grants. Each is on from slot `start` to `end` − 1."""

    subcarrier: IntArray
    width: IntArray
    stream: IntArray
    layer: IntArray
    start: IntArray
    end: IntArray
    power_w: FloatArray
    beams: SingleArray


class Codes(NamedTuple):
    """Columns over a schedule's blocks, and what they share."""

    stream: IntArray
    entries: IntArray  # RBs times layers, or 0 if its slot repeats the one before
    code_blocks: IntArray
    curve: IntArray  # its modulation's row of `information`
    threshold: FloatArray  # linear
    information: FloatArray  # (modulations, steps) at TABLE_SINR
    symbols: float  # data elements of an RB, over 12
    at: IntArray  # (slots, streams) the block there
    is_new: BoolArray  # (slots,) differs from the one before


@inlined
def _information(table: FloatArray, curve: int, sinr: float) -> float:
    bits = np.float32(min(sinr, 2.0**17) if sinr > 2.0**-10 else 2.0**-10).view(np.int32)
    step = np.uint32((bits >> _STEP_BITS) - _FIRST_STEP)
    low: float = table[curve, step]
    return float(low + (table[curve, step + 1] - low) * (bits & (2**_STEP_BITS - 1)) * 2.0**-_STEP_BITS)


@leaf
def _hear(
    channel: SingleArray, wanted: IntArray, weights: SingleArray, heard: SingleArray, chunk: int, chunks: int
) -> None:
    """Write hᴴw of the channel's rows `wanted`, a multiple of four, for eight beams: real and imaginary in turn.

    weights: for each antenna, the lanes that the real part of h multiplies, and then those for its imaginary part.
    """
    for place in range(0, len(wanted), 4):
        first = channel[wanted[place]]
        second = channel[wanted[place + 1]]
        third = channel[wanted[place + 2]]
        fourth = channel[wanted[place + 3]]
        real_1 = real_2 = real_3 = real_4 = imag_1 = imag_2 = imag_3 = imag_4 = repeat(0.0)
        for antenna in range(channel.shape[1] // 2):
            for_real = load(weights, 2 * antenna)
            for_imag = load(weights, 2 * antenna + 1)
            real_1 += first[2 * antenna] * for_real
            imag_1 += first[2 * antenna + 1] * for_imag
            real_2 += second[2 * antenna] * for_real
            imag_2 += second[2 * antenna + 1] * for_imag
            real_3 += third[2 * antenna] * for_real
            imag_3 += third[2 * antenna + 1] * for_imag
            real_4 += fourth[2 * antenna] * for_real
            imag_4 += fourth[2 * antenna + 1] * for_imag
        store(heard, wanted[place] * chunks + chunk, real_1 + imag_1)
        store(heard, wanted[place + 1] * chunks + chunk, real_2 + imag_2)
        store(heard, wanted[place + 2] * chunks + chunk, real_3 + imag_3)
        store(heard, wanted[place + 3] * chunks + chunk, real_4 + imag_4)


@inlined
def _amplitude(heard: SingleArray, receiver: int, row: int) -> complex:
    place = np.uint32(receiver)
    return complex(np.float64(heard[place, np.uint32(2 * row)]), np.float64(heard[place, np.uint32(2 * row + 1)]))


@inlined
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def _sinrs_of_two(
    heard: SingleArray,
    first: int,
    receivers: int,
    on: IntArray,
    power_w: FloatArray,
    noise: float,
    own: tuple[int, int],
) -> tuple[float, float]:
    """Return the SINRs of the rows `own` at one receive antenna or two: p·yᴴC⁻¹y, with the others' covariance C."""
    last = first + receivers - 1
    scale = 1 / noise
    upper = lower = 0.0
    cross = 0j
    for row in on:
        snr = power_w[row] * scale * (row != own[0] and row != own[1])
        one = _amplitude(heard, first, row)
        other = _amplitude(heard, last, row)
        upper += snr * _square(one)
        lower += snr * _square(other)
        cross += one * other.conjugate() * snr
    second = _amplitude(heard, first, own[1]), _amplitude(heard, last, own[1])
    own_first = _amplitude(heard, first, own[0]), _amplitude(heard, last, own[0])
    snr = power_w[own[0]] * scale
    if own[0] == own[1]:
        return snr * _against(own_first, (upper, lower, cross), second, 0.0, receivers), 0.0
    second_snr = power_w[own[1]] * scale
    return (
        snr * _against(own_first, (upper, lower, cross), second, second_snr, receivers),
        second_snr * _against(second, (upper, lower, cross), own_first, snr, receivers),
    )


@inlined
def _against(
    wanted: tuple[complex, complex],
    others: tuple[float, float, complex],
    beside: tuple[complex, complex],
    snr: float,
    receivers: int,
) -> float:
    """Return yᴴC⁻¹y, where C holds the noise, the other blocks, and the block's other layer at this SNR."""
    upper = others[0] + snr * _square(beside[0])
    lower = others[1] + snr * _square(beside[1])
    floor = 1 + _ROUNDING * (upper + lower)
    if receivers == 1:
        return _square(wanted[0]) / (floor + upper)
    cross = others[2] + beside[0] * beside[1].conjugate() * snr
    upper += floor
    lower += floor
    mixed = (wanted[0].conjugate() * cross * wanted[1]).real
    return (lower * _square(wanted[0]) + upper * _square(wanted[1]) - 2 * mixed) / (upper * lower - _square(cross))


@inlined
def _sinr_on_mean(
    air: Air,
    heard: SingleArray,
    user: int,
    rb: int,
    width: int,
    on: IntArray,
    power_w: FloatArray,
    noise: float,
    own: int,
) -> float:
    """Return the most SINR that one antenna makes use of, which measures its interference over the precoding group."""
    interference = 0.0
    for each in range(width):
        for row in on:
            interference += (row != own) * power_w[row] * _square(_amplitude(heard, each * len(air.noise) + user, row))
    signal = power_w[own] * _square(_amplitude(heard, rb * len(air.noise) + user, own))
    return float(signal / (MIN_NOISE_SHARE * (noise + interference / width)))


@leaf
def _sinrs_of_more(
    heard: SingleArray,
    first: int,
    work: np.ndarray,
    on: IntArray,
    power_w: FloatArray,
    noise: float,
    own: tuple[int, int],
) -> tuple[float, float]:
    """The same at more antennas, as q / (1 − q) with q = p·yᴴC⁻¹y for the covariance C of all that is on.

    It is found by elimination on `work`, which holds C beside the two rows' y.
    """
    receivers = len(work)
    trace = 0.0
    for one in range(receivers):
        for other in range(one, receivers):
            total = 0j
            for row in on:
                pair = _amplitude(heard, first + one, row) * _amplitude(heard, first + other, row).conjugate()
                total += pair * power_w[row]
            work[one, other] = total * (1 / noise)
        trace += work[one, one].real
        for layer in range(2):
            work[one, receivers + layer] = _amplitude(heard, first + one, own[layer])
    signal = also = 0.0
    for one in range(receivers):
        inverse = 1 / (work[one, one].real + 1 + _ROUNDING * trace)
        signal += _square(work[one, receivers]) * inverse
        also += _square(work[one, receivers + 1]) * inverse
        for other in range(one + 1, receivers):
            factor = work[one, other].conjugate() * inverse
            for column in range(other, receivers + 2):
                work[other, column] -= factor * work[one, column]
    signal *= power_w[own[0]] / noise
    also *= power_w[own[1]] / noise
    return signal / max(1 - signal, 1e-16), also / max(1 - also, 1e-16)


@leaf
def _decodes(codes: Codes, block: int, summed: FloatArray, listeners: int) -> bool:
    """summed: (entries + 1) × listeners, the information of the entries before each one, less what they need."""
    entries = codes.entries[block]
    run = codes.symbols * entries / codes.code_blocks[block]
    for listener in range(listeners):
        before = 0.0
        for part in range(1, codes.code_blocks[block] + 1):
            symbol = math.floor(run * part / entries)
            place = max(0.0, run * part - symbol * entries)
            entry = min(int(place), entries - 1)
            low = summed[entry * listeners + listener]
            high = summed[(entry + 1) * listeners + listener]
            edge = symbol * summed[entries * listeners + listener] + low + (place - entry) * (high - low)
            if not edge >= before:
                return False
            before = edge
    return True


@kernel
def all_decode(air: Air, rows: Rows, codes: Codes, layers: int) -> bool:
    """Return whether every block decodes. The grants must be known to cover exactly the blocks."""
    _, users, receivers, parts = air.channel.shape
    slots, streams = codes.at.shape
    listener = np.empty((streams, users), np.int64)
    listeners = np.zeros(streams, np.int64)
    for stream in range(streams):
        for user in range(users):
            listener[stream, listeners[stream]] = user
            listeners[stream] += air.listens[stream, user]
    origin = np.zeros(len(codes.stream) + 1, np.int64)
    for block, stream in enumerate(codes.stream):
        origin[block + 1] = origin[block] + (codes.entries[block] + 1) * listeners[stream]
    summed = np.zeros(origin[-1])
    cursor = origin.copy()

    most = widest = begin = 0
    for row in range(len(rows.stream)):
        begin = begin if rows.subcarrier[row] == rows.subcarrier[begin] else row
        most = max(most, row + 1 - begin)
        widest = max(widest, rows.width[row])
    chunks = -(-most // _GRANTS_AT_ONCE)
    heard = np.empty((widest * users * receivers, chunks * WIDTH), np.float32)
    heard_lanes = heard.reshape(-1, WIDTH)
    weights = np.zeros((parts, WIDTH), np.float32)
    wanted = np.empty(len(heard) + 3, np.int64)
    heard_on = np.zeros((chunks, users), np.int64)
    on = np.empty((slots, layers), np.int64)
    count = np.zeros(slots, np.int64)
    work = np.empty((receivers, receivers + 2), np.complex128)
    channel = air.channel.reshape(-1, parts)

    end = 0
    while end < len(rows.stream):
        begin = end
        first_rb = rows.subcarrier[begin]
        width = rows.width[begin]
        while end < len(rows.stream) and rows.subcarrier[end] == first_rb:
            for slot in range(rows.start[end], rows.end[end]):
                if codes.is_new[slot]:
                    on[slot, count[slot]] = end - begin
                    count[slot] += 1
            end += 1

        # A user must hear the grants of the slots in which it has a block here.
        for slot in range(slots):
            for place in range(count[slot]):
                stream = rows.stream[begin + on[slot, place]]
                for chunk in range(on[slot, 0] // _GRANTS_AT_ONCE, on[slot, count[slot] - 1] // _GRANTS_AT_ONCE + 1):
                    for index in range(listeners[stream]):
                        heard_on[chunk, listener[stream, index]] = end
        for chunk in range(-(-(end - begin) // _GRANTS_AT_ONCE)):
            first_row = begin + chunk * _GRANTS_AT_ONCE
            _spread_beams(rows.beams[first_row : min(end, first_row + _GRANTS_AT_ONCE)], weights)
            taken = _list_receivers(heard_on[chunk], end, width, receivers, wanted)
            _hear(channel[first_rb * users * receivers :], wanted[:taken], weights, heard_lanes, chunk, chunks)

        for slot in range(slots):
            here = on[slot, : count[slot]]
            count[slot] = 0
            for row in here:
                stream = rows.stream[begin + row]
                if rows.layer[begin + row] == 0:
                    block = codes.at[slot, stream]
                    own_users = listener[stream, : listeners[stream]]
                    mine = summed[cursor[block] :]
                    cursor[block] += _receive(air, rows, codes, block, begin, row, here, own_users, heard, work, mine)

    for block, stream in enumerate(codes.stream):
        if codes.entries[block] and not _decodes(codes, block, summed[origin[block] :], listeners[stream]):
            return False
    return True


@leaf
def _spread_beams(beams: SingleArray, weights: SingleArray) -> None:
    for row in range(len(beams)):
        for antenna in range(len(weights) // 2):
            real = beams[row, 2 * antenna]
            imag = beams[row, 2 * antenna + 1]
            weights[2 * antenna, 2 * row] = real
            weights[2 * antenna, 2 * row + 1] = imag
            weights[2 * antenna + 1, 2 * row] = imag
            weights[2 * antenna + 1, 2 * row + 1] = -real


@leaf
def _list_receivers(heard_on: IntArray, mark: int, width: int, receivers: int, wanted: IntArray) -> int:
    """List the (RB, user, receive antenna) of the users that have the mark, padded to a multiple of four."""
    taken = 0
    for rb in range(width):
        for user in range(len(heard_on)):
            for receiver in range(receivers if heard_on[user] == mark else 0):
                wanted[taken] = (rb * len(heard_on) + user) * receivers + receiver
                taken += 1
    while taken % 4:
        wanted[taken] = wanted[0]
        taken += 1
    return taken


@inlined
def _receive(
    air: Air,
    rows: Rows,
    codes: Codes,
    block: int,
    begin: int,
    row: int,
    on: IntArray,
    users: IntArray,
    heard: SingleArray,
    work: np.ndarray,
    summed: FloatArray,
) -> int:
    """Add a block's entries on one precoding group to `summed`, and return by how much that moves it on."""
    power_w = rows.power_w[begin:]
    total_w = 0.0
    second = row
    for other in on:
        total_w += power_w[other]
        second = other if other != row and rows.stream[begin + other] == rows.stream[begin + row] else second
    rank = 1 + (second != row)
    curve = codes.curve[block]
    needed = _information(codes.information, curve, codes.threshold[block])
    receivers = len(work)
    step = len(users)
    for rb in range(rows.width[begin]):
        for index in range(step):
            user = users[index]
            first = (rb * len(air.noise) + user) * receivers
            noise = air.noise[user] + air.leak[user] * total_w
            if receivers <= 2:
                sinrs = _sinrs_of_two(heard, first, receivers, on, power_w, noise, (row, second))
            else:
                sinrs = _sinrs_of_more(heard, first, work, on, power_w, noise, (row, second))
            if receivers == 1 and len(on) > 1:
                sinrs = (
                    min(sinrs[0], _sinr_on_mean(air, heard, user, rb, rows.width[begin], on, power_w, noise, row)),
                    sinrs[1],
                )
            place = rb * rank * step + index
            total = summed[np.uint32(place)] + (
                _information(codes.information, curve, sinrs[0] / air.margin[user]) - needed
            )
            summed[np.uint32(place + step)] = total
            if rank == 2:
                total += _information(codes.information, curve, sinrs[1] / air.margin[user]) - needed
                summed[np.uint32(place + 2 * step)] = total
    return int(rows.width[begin] * rank * step)
