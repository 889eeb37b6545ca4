"""Which streams share a resource: a local search among the sets with no conflict in them.

The first packing leaves interference out. After that, a cheap estimate of the costs proposes an exchange. It is
tried on a copy of the resource for a few rounds, and kept only if the rates that it really gives are worth more than
its power, at the streams' water levels.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.frame.spatial.beams import energy, new_table, update_beams
from solvers.frame.spatial.rounds import hear, respond
from solvers.frame.spatial.state import DEAD, Cell, State, adopt_trial, layer_of, try_streams
from solvers.frame.spatial.water_levels import VITAL, best_nats, move_levels, saving, water_fill, worth
from solvers.kernel import inlined, inner, kernel, leaf
from solvers.simd.f64x4 import unsigned

# How many newcomers are weighed for one exchange.
NEWCOMERS = 3
# Fewer rounds turn good exchanges away before they have settled.
TRIAL_ROUNDS = 8
# A trial ends at once if the newcomer's first beam takes this part of what the estimate promised.
MAX_DISAPPOINTMENT = 0.8
# It also ends once a round changes its gain by under SETTLED of it, or if it would still lose were each round that is
# left to gain HOPE times what the last one did.
SETTLED, HOPE = 0.5, 1.5


class Offer(NamedTuple):
    """Scratch for one resource's exchange. Each array is (streams,).

    log_cost, worth, nats: what the resource costs each stream, is worth to it, and now carries for it.
    held: it is on the resource. promise: of a newcomer, its worth over that of the streams that it would displace.
    ranked, trial, chosen: the streams in the order in which they join a set, that set, and the best set.
    """

    log_cost: FloatArray
    worth: FloatArray
    nats: FloatArray
    promise: FloatArray
    held: BoolArray
    ranked: IntArray
    trial: IntArray
    chosen: IntArray


class Trial(NamedTuple):
    """Scratch for trying an exchange. before, after: (streams,) the nats that each carries without it and with it."""

    table: FloatArray
    scratch: FloatArray
    no_mix: ComplexArray
    before: FloatArray
    after: FloatArray


@inner
def new_offer(streams: int) -> Offer:
    floats, held, sets = np.zeros((4, streams)), np.zeros(streams, np.bool_), np.zeros((3, streams + 1), np.int64)
    return Offer(floats[0], floats[1], floats[2], floats[3], held, sets[0], sets[1], sets[2])


@leaf
def appraise(state: State, resource: int, offer: Offer) -> None:
    """Work out the resource's worth to every stream: at the offer's costs, or at its own if it is there already."""
    for stream in range(len(offer.held)):
        offer.held[stream], offer.nats[stream] = False, 0.0
    for layer in state.layers[resource, : state.resources[resource].layers]:
        offer.held[layer.stream], offer.nats[layer.stream] = True, layer.nats
        offer.log_cost[layer.stream] = layer.log_cost
    slots = state.resources[resource].slots
    for stream in range(len(offer.held)):
        offer.worth[stream] = worth(state.levels[stream], slots, offer.nats[stream], offer.log_cost[stream])


@leaf
def _rank(offer: Offer) -> int:
    """List the streams that the resource is worth anything to: those on it, then others, each by falling worth."""
    count = 0
    for held in (True, False):
        first = count
        for stream in range(len(offer.held)):
            if offer.held[stream] == held and offer.worth[stream] > 0:
                place, count = count, count + 1
                while place > first and offer.worth[unsigned(offer.ranked[place - 1])] < offer.worth[stream]:
                    offer.ranked[place], place = offer.ranked[place - 1], place - 1
                offer.ranked[place] = stream
    return count


@inlined
def _build(conflict: BoolArray, offer: Offer, newcomer: int, ranked: int, most: int) -> int:
    """Make `trial` of the newcomer, and then of the ranked streams that fit. Return its size."""
    size, offer.trial[0] = 1, newcomer
    for stream in offer.ranked[:ranked]:
        shut, row = size >= most, conflict[unsigned(stream)]
        for place in range(size):
            shut |= row[unsigned(offer.trial[unsigned(place)])]
        offer.trial[unsigned(size)] = stream
        size += not shut
    return size


@leaf
def _gain(state: State, resource: int, offer: Offer, size: int) -> float:
    """Return the worth of `trial` less that of the present set. Vital worths are counted apart, as they dwarf it."""
    gain = vital = 0.0
    for stream in offer.trial[:size]:
        if not offer.held[stream]:
            vital += offer.worth[stream] >= VITAL
            gain += offer.worth[stream] if offer.worth[stream] < VITAL else 0.0
    for layer in state.layers[resource, : state.resources[resource].layers]:
        stays = False
        for stream in offer.trial[:size]:
            stays |= stream == layer.stream
        if not stays:
            vital -= offer.worth[layer.stream] >= VITAL
            gain -= offer.worth[layer.stream] if offer.worth[layer.stream] < VITAL else 0.0
    return vital * VITAL + gain


@leaf
def best_exchange(
    cell: Cell, state: State, resource: int, offer: Offer, most: int, tried: BoolArray
) -> tuple[int, float]:
    """Put the best set of at most `most` streams around an untried newcomer in `chosen`, the newcomer first.

    Return its size, which is 0 if none is worth more than the present set, and how much more.
    """
    present = state.layers[resource, : state.resources[resource].layers]
    least = VITAL if len(present) >= most else 0.0
    for layer in present:
        least = min(least, offer.worth[layer.stream])
    for stream in range(len(offer.held)):
        offer.promise[stream] = 0.0
    for layer in present:
        displaced, conflict = offer.worth[layer.stream], cell.conflict[layer.stream]
        for stream in range(len(conflict)):
            offer.promise[stream] += displaced * conflict[stream]
    for stream in range(len(offer.held)):
        fresh = not (offer.held[stream] | tried[stream])
        offer.promise[stream] = fresh * offer.worth[stream] / (max(offer.promise[stream], least) + 1e-30)
    best_size, best_gain, ranked = 0, 0.0, _rank(offer)
    for _ in range(NEWCOMERS):
        newcomer = 0
        for stream in range(len(offer.held)):
            newcomer = stream if offer.promise[stream] > offer.promise[newcomer] else newcomer
        if not offer.promise[newcomer]:
            break
        offer.promise[newcomer] = 0.0
        size = _build(cell.conflict, offer, newcomer, ranked, most)
        gain = _gain(state, resource, offer, size)
        if gain > best_gain:
            best_size, best_gain = size, gain
            for place in range(size):
                offer.chosen[place] = offer.trial[place]
    return best_size, best_gain


@leaf
def aim_trial(state: State, offer: Offer) -> None:
    """Set the spare resource's `nats` to what each stream would carry there at its present cost."""
    spare = len(state.resources) - 1
    for layer in state.layers[spare, : state.resources[spare].layers]:
        level, nats = state.levels[layer.stream], offer.nats[layer.stream]
        best = best_nats(level, state.resources[spare].slots, nats, layer.log_cost)
        layer.nats = best if layer.power or not layer.age else 0.0


@kernel
def seat(cell: Cell, state: State, seats: BoolArray) -> None:
    """Put streams on the resources: `seats` is (resources, streams), with no conflict in any row."""
    streams = np.empty(seats.shape[1], np.int64)
    for resource in range(len(seats)):
        size = 0
        for stream in range(len(streams)):
            streams[size] = stream
            size += seats[resource, stream]
        try_streams(cell, state, resource, streams[:size])
        adopt_trial(state, resource)
    water_fill(cell, state, 1.0)


@kernel
def pack(cell: Cell, state: State, order: IntArray, most: int, passes: int) -> None:
    """Choose every resource's streams, at most `most`, by their costs without interference, in this order."""
    offer, tried = new_offer(len(cell.demand)), np.zeros(len(cell.demand), np.bool_)
    for _ in range(passes):
        changed = False
        for resource in order:
            for stream in range(len(tried)):
                offer.log_cost[stream] = cell.log_alone[state.resources[resource].subcarrier, stream]
            appraise(state, resource, offer)
            size = best_exchange(cell, state, resource, offer, most, tried)[0]
            if size:
                try_streams(cell, state, resource, offer.chosen[:size])
                aim_trial(state, offer)
                move_levels(state, resource)
                adopt_trial(state, resource)
                changed = True
        water_fill(cell, state, 1.0)
        if not changed:
            return


@leaf
def _estimate_costs(cell: Cell, state: State, resource: int, offer: Offer, shade: FloatArray) -> None:
    """Estimate each stream's cost from its users' correlation with the priced receivers that it would not displace.

    shade: (layers, users) scratch. The model's one constant is fitted to the streams that are there.
    """
    subcarrier, present = (
        state.resources[resource].subcarrier,
        state.layers[resource, : state.resources[resource].layers],
    )
    gram, users = cell.gram[subcarrier], len(cell.margin)
    for number in range(len(present)):
        for user in range(users):
            shade[number, user] = 0.0
        for place in range(present[number].first, present[number].end):
            own, price = state.user[resource, place], state.receivers[resource, place].price
            depth = price / (1 + price * gram[own, own].real)
            for user in range(users):
                shade[number, user] += depth * energy(gram[own, user])
    for user in range(users):
        inverse = 1 / (gram[user, user].real + 1 / DEAD)
        for number in range(len(present)):
            shade[number, user] *= inverse
    for stream in range(len(offer.held)):
        total = 0.0
        for number in range(len(present)):
            if not cell.conflict[stream, present[number].stream]:
                for member in range(cell.start[stream], cell.start[stream + 1]):
                    total += shade[number, cell.users[member]]
        offer.log_cost[stream] = total / (cell.start[stream + 1] - cell.start[stream])
    measured, modelled = 0.15, 0.1
    for layer in present:
        if layer.nats:
            measured += layer.log_cost - cell.log_alone[subcarrier, layer.stream]
            modelled += offer.log_cost[layer.stream]
    factor = min(max(measured / modelled, 1.0), 4.0)
    for stream in range(len(offer.held)):
        offer.log_cost[stream] = cell.log_alone[subcarrier, stream] + factor * offer.log_cost[stream]


@leaf
def _carry(cell: Cell, state: State, resource: int, noise: FloatArray, nats: FloatArray) -> float:
    """Write what each of the resource's streams really carries there to `nats`, and return the resource's power."""
    slots, power = state.resources[resource].slots, hear(cell, state, resource, noise)
    for number in range(state.resources[resource].layers):
        layer, weakest = state.layers[resource, number], math.inf
        for place in range(layer.first, layer.end):
            needed = noise[place] * cell.margin[state.user[resource, place]]
            weakest = min(weakest, state.heard[resource, number, place] / needed)
        nats[layer.stream] = slots * math.log1p(layer.sinr * weakest)
    return float(slots * power)


@leaf
def _trial_gain(state: State, resource: int, offer: Offer, trial: Trial) -> float:
    """Return what the streams save elsewhere if they carry `trial.after` on this resource, and not `trial.before`."""
    spare, slots, gain, vital = len(state.resources) - 1, state.resources[resource].slots, 0.0, 0
    for source in (spare, resource):
        for layer in state.layers[source, : state.resources[source].layers]:
            stream, level = layer.stream, state.levels[layer.stream]
            if source == resource and layer_of(state, spare, stream) >= 0:
                continue
            stays, stood = source == spare and layer.nats > 0, offer.nats[stream] > 0
            more = trial.after[stream] * (source == spare) - trial.before[stream] * offer.held[stream]
            if offer.worth[stream] >= VITAL and stays != stood:
                vital += 1 if stays else -1
            elif more and level.active:
                gain += saving(level, level.active + slots * (int(stays) - int(stood)), more)
    return vital * VITAL + gain


@leaf
def _try_exchange(cell: Cell, state: State, resource: int, offer: Offer, trial: Trial, promised: float) -> float:
    """Run rounds on the spare resource until it beats this one, or is too far behind to. Return the power saved."""
    spare, slots = len(state.resources) - 1, state.resources[resource].slots
    newcomer, gain = state.layers[spare, 0], -math.inf
    update_beams(cell, state, spare, trial.table, trial.scratch, 0, trial.no_mix)
    lost = offer.worth[newcomer.stream] - worth(state.levels[newcomer.stream], slots, 0.0, newcomer.log_cost)
    if lost > MAX_DISAPPOINTMENT * promised:
        return gain
    update_beams(cell, state, resource, trial.table, trial.scratch, 0, trial.no_mix)
    power = _carry(cell, state, resource, trial.scratch, trial.before)
    for rounds_left in range(TRIAL_ROUNDS - 1, -1, -1):
        aim_trial(state, offer)
        respond(cell, state, spare, trial.scratch)
        update_beams(cell, state, spare, trial.table, trial.scratch, 0, trial.no_mix)
        earlier, gain = gain, power - _carry(cell, state, spare, trial.scratch, trial.after)
        gain += _trial_gain(state, resource, offer, trial)
        rise = abs(gain - earlier)
        if rise < SETTLED * gain < SETTLED * VITAL or gain + HOPE * rounds_left * rise < 0:
            break
    return gain


@kernel
def exchange_streams(
    cell: Cell, state: State, order: IntArray, most: int, tried: BoolArray, least_gain: float
) -> float:
    """Try one exchange on each resource, if it promises `least_gain`. Return the power saved.

    tried: (resources, streams) newcomers that were turned away before.
    """
    streams, receivers = len(cell.demand), state.user.shape[1]
    no_mix = np.empty((0, 0), np.complex128)
    trial = Trial(new_table(receivers), np.empty(receivers), no_mix, np.zeros(streams), np.zeros(streams))
    offer, shade, saved = new_offer(streams), np.empty((state.layers.shape[1], len(cell.margin))), 0.0
    for resource in order:
        _estimate_costs(cell, state, resource, offer, shade)
        appraise(state, resource, offer)
        room = min(most, state.resources[resource].layers + 1)
        size, promised = best_exchange(cell, state, resource, offer, room, tried[resource])
        if not size or promised < least_gain:
            continue
        try_streams(cell, state, resource, offer.chosen[:size])
        gain = _try_exchange(cell, state, resource, offer, trial, promised)
        if gain > 0:
            move_levels(state, resource)
            adopt_trial(state, resource)
            saved += gain
        else:
            tried[resource, offer.chosen[0]] = True
    return saved
