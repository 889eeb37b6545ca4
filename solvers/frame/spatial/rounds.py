"""The main loop: beams at the present prices, water-filling, new prices, and layers that are not wanted dropped.

The price of interference at a user is what one more unit of it would cost its own stream: SINR · margin · multiplier.
"""

import math
from typing import Any

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.frame.spatial.beams import new_table, update_beams
from solvers.frame.spatial.state import Cell, State, adopt_trial, try_streams
from solvers.frame.spatial.water_levels import MAX_EXPONENT, move_levels, note_rise, water_fill, worth
from solvers.kernel import kernel, leaf

# The part of the way to water-filling's power that a layer goes in a round. It grows while the way is the same and
# shrinks when it turns, since layers that hurt each other would otherwise all back off and all return in turn.
FIRST_STEP, MIN_STEP, MAX_STEP, GROWTH, DECAY = 0.6, 0.5, 0.9, 1.2, 0.7
# The same for a price in a group, where only the binding users have one, and who binds changes from round to round.
# It shrinks as the layer ages, so that the price becomes a mean over its last rounds and cannot cycle.
GROUP_STEP, MIN_GROUP_STEP, GROUP_ROUNDS = 0.3, 0.05, 3.0
# A layer that water-filling leaves dry for this many rounds is dropped.
IDLE_ROUNDS = 3
# The fraction of the demands goes this part of the way to the ceiling in a round, within limits on its logarithm.
CUT_STEP, MAX_RISE, MAX_FALL = 0.6, 0.3, 3.0


@leaf
def hear(cell: Cell, state: State, resource: int, noise: FloatArray) -> float:
    """Write each receiver's noise and interference at the layers' present SINRs, and return the power of one slot."""
    count, power = state.resources[resource].receivers, 0.0
    for place in range(count):
        noise[place] = 1.0
    for number in range(state.resources[resource].layers):
        layer, heard = state.layers[resource, number], state.heard[resource, number]
        first, end, sinr = layer.first, layer.end, layer.sinr
        power += sinr * layer.power
        for place in range(count):
            noise[place] += 0.0 if first <= place < end else sinr * heard[place]
    for place in range(count):
        noise[place] += cell.leak[state.user[resource, place]] * power
    return power


@leaf
def _follow(layer: Any, rise: float) -> None:
    """Move a layer's priced power toward what water-filling asks for. A new layer goes all the way."""
    before = rise * layer.priced / layer.cost if layer.age > 1 else 0.0
    pull = math.expm1(min(layer.nats, MAX_EXPONENT)) - before
    if layer.age <= 2:
        layer.step = FIRST_STEP if layer.age == 2 else 1.0
    else:
        layer.step = min(MAX_STEP, max(MIN_STEP, layer.step * (GROWTH if pull * layer.pull > 0 else DECAY)))
    layer.sinr, layer.pull = before + layer.step * pull, pull
    layer.priced, layer.idle = layer.sinr * layer.cost, 0 if layer.nats else layer.idle + 1


@leaf
def respond(cell: Cell, state: State, resource: int, noise: FloatArray) -> float:
    """Move the SINRs toward the layers' `nats`, and the prices and interference after them. Return one slot's power."""
    present, priced = state.layers[resource, : state.resources[resource].layers], True
    for number in range(len(present)):
        _follow(present[number], state.levels[present[number].stream].rise)
        priced &= present[number].age > 1
    power = hear(cell, state, resource, noise)
    for layer in present:
        step = (
            min(GROUP_STEP, max(MIN_GROUP_STEP, GROUP_ROUNDS / layer.age))
            if layer.age > 1 and layer.end - layer.first > 1
            else 1.0
        )
        for place in range(layer.first, layer.end):
            receiver, margin = state.receivers[resource, place], cell.margin[state.user[resource, place]]
            receiver.price += step * (layer.sinr * receiver.multiplier * margin - receiver.price)
            # Beams that were formed before a layer had prices do not avoid its users: what they make is soon gone.
            if priced:
                receiver.noise = noise[place]
    return power


@leaf
def _prune(cell: Cell, state: State, resource: int, most: int, kept: IntArray, worths: FloatArray) -> None:
    """Drop the idle layers, and then those of least worth until at most `most` are left."""
    count, slots, size = state.resources[resource].layers, state.resources[resource].slots, 0
    for layer in state.layers[resource, :count]:
        level = state.levels[layer.stream]
        if layer.idle < IDLE_ROUNDS:
            kept[size] = layer.stream
            worths[size] = worth(level, slots, layer.nats, layer.log_cost) if count > most else 0.0
            # Of those that are dry, the one that is furthest above its water goes first.
            worths[size] -= 0.0 if layer.nats else layer.log_cost - level.log_level
            size += 1
    while size > most:
        weakest = 0
        for place in range(size):
            weakest = place if worths[place] < worths[weakest] else weakest
        size -= 1
        kept[weakest], worths[weakest] = kept[size], worths[size]
    if size < count:
        try_streams(cell, state, resource, kept[:size])
        move_levels(state, resource)
        adopt_trial(state, resource)


@kernel
def run_rounds(
    cell: Cell, state: State, most: IntArray, order: IntArray, ceiling: float, fraction: float, seed: int
) -> tuple[float, float, float]:
    """Run one round for each entry of `most`, the layers that a resource may keep after it.

    While the power is over `ceiling`, only a fraction of every demand is asked for. Return that fraction, the power
    at it, and how far the last round was from rest: the change of power that water-filling asked for, relative.
    """
    table, scratch = new_table(state.user.shape[1]), np.empty(state.user.shape[1] + state.layers.shape[1])
    kept, no_mix = np.empty(state.layers.shape[1], np.int64), np.empty((0, 0), np.complex128)
    power = unrest = 0.0
    for limit in most:
        for resource in range(len(order)):
            update_beams(cell, state, resource, table, scratch, seed, no_mix)
        water_fill(cell, state, fraction)
        note_rise(state.levels, state.resources[0].slots)
        power = unrest = priced = slope = 0.0
        for resource in order:
            slots = state.resources[resource].slots
            power += slots * respond(cell, state, resource, scratch)
            for layer in state.layers[resource, : state.resources[resource].layers]:
                unrest += slots * abs(layer.pull) * layer.cost
                priced += slots * layer.priced
            _prune(cell, state, resource, limit, kept, scratch)
        unrest /= priced + 1e-300
        for level in state.levels:
            level.rise = 1.0
            slope += level.demand * math.exp(min(level.log_level, MAX_EXPONENT)) if level.held else 0.0
        if power > 0 and (power > ceiling or fraction < 1):
            change = math.log(ceiling / power) * min(1.0, priced / slope)
            fraction = min(1.0, fraction * math.exp(min(MAX_RISE, max(CUT_STEP * change, -MAX_FALL))))
    return fraction, power, unrest


@kernel
def final_beams(cell: Cell, state: State, fraction: float, mix: ComplexArray) -> None:
    """Form the beams once more and water-fill. `mix` is (resources, layers or 0, users), as `update_beams` fills it."""
    table, scratch = new_table(state.user.shape[1]), np.empty(state.user.shape[1])
    for resource in range(len(mix)):
        update_beams(cell, state, resource, table, scratch, 0, mix[resource])
    water_fill(cell, state, fraction)
    for resource in range(len(mix)):
        for layer in state.layers[resource, : state.resources[resource].layers]:
            wanted = math.expm1(min(layer.nats, MAX_EXPONENT))
            layer.sinr = (layer.priced / layer.cost + wanted) / 2 if wanted else 0.0
