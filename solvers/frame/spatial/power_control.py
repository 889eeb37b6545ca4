"""The last steps: form the beams as they are sent, and scale each stream's powers so that its rate is met exactly.

A stream's rate rises with its own factor and falls with the others', so Newton's method on their logarithms has an
M-matrix for its Jacobian, and needs no pivoting. Over the budget, all the demands are cut by one fraction.
"""

import math

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.frame.spatial.rounds import hear
from solvers.frame.spatial.state import Cell, State
from solvers.kernel import kernel, leaf

STEPS = 60
# Rates are aimed this far over their demands, and the power this far under the budget, so that the steps can end.
SLACK = 1e-7
# The most by which one step raises the logarithm of a power.
MAX_STEP = 2.0


@leaf
def combine(channel: FloatArray, mix: ComplexArray, beam: FloatArray) -> None:
    """Write Σ mix_k·g_k. Vectors have real and imaginary parts in turn."""
    for part in range(len(beam)):
        beam[part] = 0.0
    for user in range(len(mix)):
        if mix[user] != 0:
            real, imag, row = mix[user].real, mix[user].imag, channel[user]
            for antenna in range(len(beam) // 2):
                beam[2 * antenna] += real * row[2 * antenna] - imag * row[2 * antenna + 1]
                beam[2 * antenna + 1] += real * row[2 * antenna + 1] + imag * row[2 * antenna]


@leaf
def round_to_unit(beam: FloatArray, single: bool) -> bool:
    """Scale a beam to unit norm and round it, to float32 if `single`. Return False, with zeros, if it has no norm."""
    norm = 0.0
    for part in range(len(beam)):
        norm += beam[part] ** 2
    scale = 1 / math.sqrt(norm) if 1e-290 < norm < math.inf else 0.0
    for part in range(len(beam)):
        unit = beam[part] * scale if scale else 0.0
        beam[part] = np.float32(unit) if single else unit
    return scale > 0


@leaf
def gain_of(channel: FloatArray, beam: FloatArray) -> float:
    """Return |gᴴw|²."""
    real = imag = 0.0
    for antenna in range(len(beam) // 2):
        real += channel[2 * antenna] * beam[2 * antenna] + channel[2 * antenna + 1] * beam[2 * antenna + 1]
        imag += channel[2 * antenna] * beam[2 * antenna + 1] - channel[2 * antenna + 1] * beam[2 * antenna]
    return real * real + imag * imag


@kernel
def form_precoders(channel: FloatArray, state: State, mix: ComplexArray, single: bool) -> tuple[FloatArray, IntArray]:
    """Form the beam of every layer that is on, and set `heard` to what its receivers really hear of it.

    channel: (subcarriers, users, 2 · antennas). Return the beams (rows, 2 · antennas), and (rows, 3): each one's
    resource, layer and first slot. A subcarrier's resources take its slots in turn.
    """
    rows = 0
    for resource in range(len(mix)):
        for layer in state.layers[resource, : state.resources[resource].layers]:
            rows += layer.sinr > 0
    beams, places, row, slot = np.empty((rows, channel.shape[2])), np.empty((rows, 3), np.int64), 0, 0.0
    for resource in range(len(mix)):
        own, before = state.resources[resource], state.resources[max(0, resource - 1)]
        slot = slot + before.slots if resource and before.subcarrier == own.subcarrier else 0.0
        for number in range(own.layers):
            layer = state.layers[resource, number]
            if layer.sinr > 0:
                combine(channel[own.subcarrier], mix[resource, number], beams[row])
                round_to_unit(beams[row], single)
                for place in range(own.receivers):
                    gain = gain_of(channel[own.subcarrier, state.user[resource, place]], beams[row])
                    state.heard[resource, number, place] = layer.power * gain
                places[row, 0], places[row, 1], places[row, 2] = resource, number, slot
                row += 1
    return beams, places


@leaf
def solve_in_place(matrix: FloatArray, sides: FloatArray) -> None:
    """Replace each row b of `sides` by the x for which matrix·x = b, for a diagonally dominant matrix."""
    size = len(matrix)
    for pivot in range(size):
        upper = matrix[pivot, pivot + 1 :]
        for row in range(pivot + 1, size):
            if matrix[row, pivot]:
                factor, lower = matrix[row, pivot] / matrix[pivot, pivot], matrix[row, pivot + 1 :]
                for column in range(len(upper)):
                    lower[column] -= factor * upper[column]
                for side in sides:
                    side[row] -= factor * side[pivot]
    for side in sides:
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                side[row] -= matrix[row, column] * side[column]
            side[row] /= matrix[row, row]


@leaf
def _linearise(cell: Cell, state: State, noise: FloatArray, totals: FloatArray, jacobian: FloatArray) -> None:
    """Set each layer's `nats` to what it really carries. totals: (2, streams) gets each stream's nats and power."""
    for resource in range(len(state.resources) - 1):
        slots, present = state.resources[resource].slots, state.layers[resource, : state.resources[resource].layers]
        heard, users = state.heard[resource], state.user[resource]
        hear(cell, state, resource, noise)
        for number in range(len(present)):
            layer, weakest, sinr = present[number], present[number].first, math.inf
            for place in range(layer.first, layer.end):
                own = layer.sinr * heard[number, place] / (noise[place] * cell.margin[users[place]])
                weakest, sinr = (place, own) if own < sinr else (weakest, sinr)
            layer.nats, slope, row = math.log1p(sinr), slots * sinr / (1 + sinr), jacobian[layer.stream]
            totals[0, layer.stream] += slots * layer.nats
            totals[1, layer.stream] += slots * layer.sinr * layer.power
            row[layer.stream] += slope
            slope, leak = slope / noise[weakest], cell.leak[users[weakest]]
            for source in range(len(present)):
                other = present[source]
                spill = leak * other.power + (heard[source, weakest] if source != number else 0.0)
                row[other.stream] -= slope * other.sinr * spill


@kernel
def control_power(cell: Cell, state: State, budget: float, fraction: float) -> tuple[int, float, float]:
    """Scale the layers' `sinr` and set their `nats`, starting from this fraction of the demands.

    Return how many streams carry anything, the least fraction that one of them carries, and the power.
    """
    streams = len(cell.demand)
    noise, sides, aim = np.empty(state.user.shape[1]), np.empty((2, streams)), budget * (1 - SLACK)
    served, reached, power = 0, 0.0, 0.0
    for step in range(STEPS + 2):
        totals, jacobian = np.zeros((2, streams)), np.zeros((streams, streams))
        _linearise(cell, state, noise, totals, jacobian)
        served, reached, most, power = 0, math.inf, 0.0, 0.0
        for stream in range(streams):
            nats, power = totals[0, stream], power + totals[1, stream]
            part = nats / cell.demand[stream] if nats > 0 else fraction
            if nats > 0:
                served, reached, most = served + 1, min(reached, part), max(most, part)
            sides[0, stream], sides[1, stream] = nats * math.log(fraction * (1 + SLACK) / part), nats
            jacobian[stream, stream] = jacobian[stream, stream] * (1 + 1e-13) if nats > 0 else 1.0
        level = most <= reached * (1 + 4 * SLACK)
        done = level and (1 <= reached <= 1 + 4 * SLACK or (reached < 1 and power >= aim * (1 - 4 * SLACK)))
        if not 0 < power < math.inf or (power <= budget and (done or step >= STEPS)):
            break
        solve_in_place(jacobian, sides)
        change = slope = 0.0
        for stream in range(streams):
            change += totals[1, stream] / power * sides[0, stream]
            slope += totals[1, stream] / power * sides[1, stream]
        # The cut is that which, to first order, brings the power to the budget, or raises it by one step at most.
        cut = min(-math.log(fraction), (min(math.log(aim / power), MAX_STEP) - change) / slope)
        fraction, highest = min(1.0, fraction * math.exp(cut)), 0.0
        for stream in range(streams):
            sides[0, stream] += cut * sides[1, stream]
            highest = max(highest, sides[0, stream])
        for stream in range(streams):
            scaled = math.exp(sides[0, stream] * min(1.0, 2 * MAX_STEP / highest) if highest else sides[0, stream])
            sides[0, stream] = scaled if step < STEPS else aim / power
        for resource in range(len(state.resources) - 1):
            for layer in state.layers[resource, : state.resources[resource].layers]:
                layer.sinr *= sides[0, layer.stream]
    return served, reached, power
