"""Water-filling each stream over its layers, and what one more or one less resource is worth to a stream.

A layer of cost q carries ln(L / q) nats in each slot at its stream's level L, or none if L ≤ q.
"""

import math
from typing import Any

from numpy.typing import NDArray

from solvers.frame.spatial.state import DEAD, Cell, State
from solvers.kernel import kernel, leaf

# The worth of a resource without which a stream cannot carry its rate.
VITAL = 1e250
MAX_EXPONENT = 250.0
# Smaller demands are water-filled as this, which keeps them above the rounding of a level.
MIN_DEMAND = 1e-7
# The most by which powers follow a level in one round, as a logarithm.
MAX_RISE = 5.0
MAX_POURS = 40


@leaf
def _pour(state: State) -> None:
    for level in state.levels:
        level.held = level.active = level.carried = 0.0
        level.lowest = math.inf
    for resource in range(len(state.resources) - 1):
        slots = state.resources[resource].slots
        for layer in state.layers[resource, : state.resources[resource].layers]:
            level = state.levels[layer.stream]
            layer.nats = max(level.log_level - layer.log_cost, 0.0) if layer.cost < DEAD else 0.0
            level.held += slots * (layer.cost < DEAD)
            level.active += slots * (layer.nats > 0)
            level.carried += slots * layer.nats
            level.lowest = min(level.lowest, layer.log_cost)


@kernel
def water_fill(cell: Cell, state: State, fraction: float) -> None:
    """Set each stream's demand to this fraction of the cell's, its level, and its layers' `nats`.

    What a stream carries is convex and piecewise linear in its level's logarithm, so Newton's method ends exactly.
    """
    for stream in range(len(cell.demand)):
        state.levels[stream].demand = max(MIN_DEMAND, fraction * cell.demand[stream])
    for _ in range(MAX_POURS):
        _pour(state)
        settled = True
        for level in state.levels:
            missing = level.demand - level.carried
            if level.held and abs(missing) > 1e-6 * level.demand:
                settled = False
                if level.active:
                    level.log_level += missing / level.active
                else:
                    level.log_level = level.lowest + level.demand / level.held
        if settled:
            return


@leaf
def note_rise(levels: NDArray[Any], slots: float) -> None:
    """Set each level's `rise`: its change since the last call, in full for a stream that has about so many slots.

    A stream with few resources cannot move its rate elsewhere, so its powers must follow its level without delay.
    """
    for level in levels:
        change = min(max(level.log_level - level.followed, -MAX_RISE), MAX_RISE)
        level.rise, level.followed = math.exp(change * slots / max(level.active, slots)), level.log_level


@leaf
def best_nats(level: Any, slots: float, nats: float, log_cost: float) -> float:
    """Return what a stream would carry in each slot of a resource at this cost, where it now carries `nats`."""
    elsewhere = level.active - slots * (nats > 0)
    owed = slots * nats if level.active else level.demand
    best = (elsewhere * (level.log_level - log_cost) + owed) / (elsewhere + slots)
    return float(max(best, 0.0))


@leaf
def saving(level: Any, slots: float, nats: float) -> float:
    """Return the power that a stream saves on `slots` of its slots if they carry so many nats less in all."""
    if slots <= 0:
        return 0.0 if nats >= 0 else -VITAL
    return float(-slots * math.exp(min(level.log_level, MAX_EXPONENT)) * math.expm1(min(-nats / slots, MAX_EXPONENT)))


@leaf
def worth(level: Any, slots: float, nats: float, log_cost: float) -> float:
    """Return the power that a stream saves by having a resource at this cost, against not having it."""
    if log_cost >= math.log(DEAD):
        return 0.0
    elsewhere = level.active - slots * (nats > 0)
    if elsewhere <= 0:
        return VITAL
    carried = best_nats(level, slots, nats, log_cost)
    if not carried:
        return 0.0
    without = saving(level, elsewhere, -slots * nats) if nats else 0.0
    power = slots * math.exp(log_cost) * math.expm1(min(carried, MAX_EXPONENT))
    return max(0.0, saving(level, elsewhere, slots * (carried - nats)) - without - power)


@leaf
def move_levels(state: State, resource: int) -> None:
    """Bring the levels up to date, to first order, for the spare resource's taking this one's place."""
    spare, slots = len(state.resources) - 1, state.resources[resource].slots
    for source in (resource, spare):
        for layer in state.layers[source, : state.resources[source].layers]:
            state.levels[layer.stream].carried = 0.0
    for source, sign in ((resource, -1.0), (spare, 1.0)):
        for layer in state.layers[source, : state.resources[source].layers]:
            level = state.levels[layer.stream]
            level.held += sign * slots * (layer.cost < DEAD)
            level.active += sign * slots * (layer.nats > 0)
            level.carried += sign * slots * layer.nats
    for source in (spare, resource):
        for layer in state.layers[source, : state.resources[source].layers]:
            level = state.levels[layer.stream]
            if source == spare and layer.nats > 0 and layer.nats * slots == level.carried and level.active == slots:
                level.log_level = layer.log_cost + level.demand / slots
            elif level.active > 0:
                level.log_level -= level.carried / level.active
            level.carried = 0.0
