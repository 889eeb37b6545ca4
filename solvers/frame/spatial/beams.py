"""One resource's beams at the present prices of interference.

A stream's beam minimises wᴴRw such that |g_kᴴw|² ≥ margin_k·noise_k at each of its users, where R holds the other
streams' prices. That is the optimal structure of Dong and Wang, "Multi-Group Multicast Beamforming: Optimal Structure
and Efficient Algorithms", IEEE TSP 2020. The least value is the stream's cost, and the beam is for an SINR of 1.

With channels g_v and prices μ_v ≥ 0, let R = c·I + Σ μ_v·g_v·g_vᴴ. A beam w then costs wᴴRw: its power, and what its
interference costs the others. The best beam is w = R⁻¹·Σ a_v·g_v, so all that matters of the channel is
T_uv = g_uᴴR⁻¹g_v, and each price changes T by a rank-one term (Sherman and Morrison). For one user a stream, the
prices are the powers of the dual uplink: Schubert and Boche, IEEE TVT 2004.

A table is flat, (rows, 2, stride): row v holds the amplitudes that every receiver hears of a_v = 1, real and imaginary.
The row after the last receiver's holds what they hear of the beam being formed.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.frame.spatial.state import DEAD, Cell, State
from solvers.kernel import inlined, inner, leaf
from solvers.simd.f64x8 import WIDTH, load, store

# How much of its old phase a weight keeps in a sweep. A new beam starts loose, to find good phases, and stiffens,
# since sweeps cycle without any when users outnumber antennas.
FIRST_INERTIA, INERTIA = 0.3, 1.5
# Sweeps over a group's users in each round, and how many times as many a new beam gets.
SWEEPS, NEW_BEAM_ROUNDS = 3, 3
GOLDEN_ANGLE = 2.399963229728653


@inlined
def stride_for(receivers: int) -> int:
    return (receivers + WIDTH - 1) // WIDTH * WIDTH


@inner
def new_table(receivers: int) -> FloatArray:
    """Return room for the table of this many receivers or fewer, starting on a cache line."""
    flat = np.zeros(2 * (receivers + 1) * stride_for(receivers) + WIDTH)
    return flat[(WIDTH - np.int64(flat.ctypes.data) // 8 % WIDTH) % WIDTH :]


@inlined
def entry(table: FloatArray, stride: int, row: int, receiver: int) -> complex:
    place = np.uint64(2 * row * stride + receiver)
    return complex(table[place], table[place + np.uint64(stride)])


@inlined
def energy(amplitude: complex) -> float:
    return amplitude.real * amplitude.real + amplitude.imag * amplitude.imag


@inlined
def clear_row(table: FloatArray, stride: int, row: int) -> None:
    for place in range(2 * row * stride, 2 * (row + 1) * stride):
        table[np.uint64(place)] = 0.0


@inlined
def add_row(table: FloatArray, stride: int, target: int, source: int, factor: complex) -> None:
    """Add `factor` times one row to another."""
    for start in range(0, stride, WIDTH):
        to, origin = 2 * target * stride + start, 2 * source * stride + start
        real, imag = load(table, origin), load(table, origin + stride)
        store(table, to, load(table, to) + real * factor.real - imag * factor.imag)
        store(table, to + stride, load(table, to + stride) + imag * factor.real + real * factor.imag)


@leaf
def fill_table(table: FloatArray, gram: ComplexArray, receivers: IntArray, scale: float) -> None:
    """Write `scale` times the Gram matrix of these receivers: T before any price."""
    stride = stride_for(len(receivers))
    for row in range(len(receivers)):
        source, start = gram[np.uint64(receivers[row])], 2 * row * stride
        if stride > len(receivers):
            clear_row(table, stride, row)
        for column in range(len(receivers)):
            value = source[np.uint64(receivers[column])]
            table[np.uint64(start + column)] = scale * value.real
            table[np.uint64(start + stride + column)] = -scale * value.imag


@leaf
def add_price(table: FloatArray, stride: int, first: int, end: int, receiver: int, price: float) -> None:
    """Bring the rows first … end − 1 up to date with a price at one of them. A negative price takes it back."""
    shrink = 1 / max(1 + price * entry(table, stride, receiver, receiver).real, 1e-15)
    for row in range(first, end):
        if row != receiver:
            heard = entry(table, stride, row, receiver)
            add_row(table, stride, row, receiver, complex(-price * shrink * heard.real, -price * shrink * heard.imag))
    for start in range(2 * receiver * stride, 2 * (receiver + 1) * stride, WIDTH):
        store(table, start, load(table, start) * shrink)


@leaf
def _weigh_pair(table: FloatArray, stride: int, first: int, receivers: NDArray[Any], need: FloatArray) -> None:
    """Set the weights of two users, in closed form."""
    one, other = first, first + 1
    gain, other_gain = entry(table, stride, one, one).real, entry(table, stride, other, other).real
    if need[one] ** 2 * other_gain < need[other] ** 2 * gain:
        one, other, gain, other_gain = other, one, other_gain, gain
    cross = entry(table, stride, one, other)
    overlap = math.sqrt(energy(cross))
    missing = max(0.0, need[other] - overlap * need[one] / gain)
    extra = missing / max(other_gain - overlap * overlap / gain, 1e-12 * other_gain)
    receivers[one].weight = (need[one] - extra * overlap) / gain
    receivers[other].weight = cross * (extra / overlap) if overlap > 0 else complex(extra)


@leaf
def _sweep(table: FloatArray, beam: int, layer: Any, receivers: NDArray[Any], need: FloatArray, inertia: float) -> None:
    """Give each user in turn the least weight that, with what it hears of the others' weights, meets its need."""
    stride = stride_for(beam)
    for place in range(layer.first, layer.end):
        weight, gain = receivers[place].weight, entry(table, stride, place, place).real
        rest = entry(table, stride, beam, place) - gain * weight
        if weight == 0 and energy(rest) >= need[place] ** 2:
            continue
        toward = rest + inertia * gain * weight + 1e-9 * need[place]
        phase = toward * (1 / math.sqrt(energy(toward)))
        better = phase * (max(0.0, need[place] - (phase.conjugate() * rest).real) / gain)
        add_row(table, stride, beam, place, better - weight)
        receivers[place].weight = better


@leaf
def _form(table: FloatArray, beam: int, layer: Any, receivers: NDArray[Any], need: FloatArray, seed: int) -> None:
    """Set a layer's weights, and leave what every receiver hears of its beam in the table's row `beam`."""
    stride, size, new = stride_for(beam), layer.end - layer.first, layer.age == 0
    if size == 1:
        receivers[layer.first].weight = need[layer.first] / entry(table, stride, layer.first, layer.first).real
    elif size == 2:
        _weigh_pair(table, stride, layer.first, receivers, need)
    elif new and seed:
        for place in range(layer.first, layer.end):
            angle, length = (
                GOLDEN_ANGLE * seed * (place + 1) ** 2,
                need[place] / entry(table, stride, place, place).real,
            )
            receivers[place].weight = complex(length * math.cos(angle), length * math.sin(angle))
    clear_row(table, stride, beam)
    for place in range(layer.first, layer.end):
        if receivers[place].weight != 0:
            add_row(table, stride, beam, place, receivers[place].weight)
    sweeps = 0 if size <= 2 else (SWEEPS + size // 4) * (NEW_BEAM_ROUNDS if new else 1)
    for sweep in range(sweeps):
        inertia = FIRST_INERTIA + (INERTIA - FIRST_INERTIA) * (sweep / sweeps if new else 1.0)
        _sweep(table, beam, layer, receivers, need, inertia)


@leaf
def _measure(table: FloatArray, layer: Any, receivers: NDArray[Any], need: FloatArray, heard: FloatArray) -> float:
    """Scale the beam to its weakest user, and set the cost, the multipliers and `heard`. Return wᴴw times R's c."""
    beam, stride = len(need), stride_for(len(need))
    priced, weakest, total = 0.0, math.inf, 0.0
    for place in range(layer.first, layer.end):
        amplitude, weight = entry(table, stride, beam, place), receivers[place].weight
        priced += (weight.conjugate() * amplitude).real
        weakest = min(weakest, energy(amplitude) / need[place] ** 2)
        receivers[place].multiplier = math.sqrt(energy(weight)) / need[place]
        total += receivers[place].multiplier * need[place] ** 2
    reaches = 0 < priced < DEAD * weakest
    scale, layer.cost = (1 / weakest, priced / weakest) if reaches else (0.0, DEAD)
    for place in range(layer.first, layer.end):
        receivers[place].multiplier = receivers[place].multiplier * layer.cost / total if reaches else 0.0
    interference = 0.0
    for place in range(beam):
        heard[place] = scale * energy(entry(table, stride, beam, place)) if reaches else 0.0
        interference += 0.0 if layer.first <= place < layer.end else receivers[place].price * heard[place]
    return max(layer.cost - interference, 1e-9 * layer.cost) if reaches else 0.0


@leaf
def update_beams(
    cell: Cell, state: State, resource: int, table: FloatArray, need: FloatArray, seed: int, mix: ComplexArray
) -> None:
    """Form every layer's beam. `table` and `need` are scratch, and `seed`, unless 0, scatters new beams' phases.

    mix: (layers, users) gets each beam as a combination of the users' channels, to a factor. It may have no rows.
    """
    count, layers = state.resources[resource].receivers, state.resources[resource].layers
    receivers, users, stride = state.receivers[resource], state.user[resource, :count], stride_for(count)
    ridge = 1.0
    for place in range(count):
        ridge += receivers[place].price * cell.leak[users[place]]
        need[place] = math.sqrt(cell.margin[users[place]] * receivers[place].noise)
    fill_table(table, cell.gram[state.resources[resource].subcarrier], users, 1 / ridge)
    for place in range(count if layers > 1 else 0):
        if receivers[place].price > 0:
            add_price(table, stride, 0, count, place, receivers[place].price)
    for number in range(layers):
        layer, reachable = state.layers[resource, number], True
        for place in range(layer.first, layer.end):
            if layers > 1 and receivers[place].price > 0:
                add_price(table, stride, layer.first, layer.end, place, -receivers[place].price)
        for place in range(layer.first, layer.end):
            reachable &= entry(table, stride, place, place).real * DEAD > need[place] ** 2
        if reachable:
            _form(table, count, layer, receivers, need, seed)
        else:
            clear_row(table, stride, count)
        layer.power = _measure(table, layer, receivers, need[:count], state.heard[resource, number]) / ridge
        layer.log_cost, layer.age = np.log(layer.cost), layer.age + 1
        for place in range(count if len(mix) else 0):
            own, nulling = receivers[place].weight, -receivers[place].price * entry(table, stride, count, place)
            mix[number, users[place]] = own if layer.first <= place < layer.end else nulling
