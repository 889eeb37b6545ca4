"""The frame without interference or CSI error: what it would need, and what that proves."""

import functools
import math

import numpy as np

from solvers.arrays import FloatArray
from solvers.frame.spatial.bound import separate_bound, shared_bound
from solvers.frame.spatial.links import Links
from solvers.frame.spatial.search import even_resources, packed
from solvers.frame.spatial.state import State
from solvers.frame.spatial.water_levels import MAX_EXPONENT, water_fill
from solvers.kernel import kernel

HALVINGS, NEWTON_STEPS, MAX_NATS = 18, 2, 200.0
# With a CSI error and no budget, a frame may send this many times what it would need without it.
IMPLIED_BUDGET = 1e4
# The water levels of the packed frame are tried at these factors: the prices that cover its slots are not the least.
# No other is tried once the bound is this close to the packed frame's power.
LEVEL_FACTORS, CLOSE = (1.0, 0.85, 0.7), 0.97
# Streams with no user in common gain little in the bound from the count of layers, until they pass it by this factor.
ROOMY = 1.5
# A hopeful guess at a stream's cost is that which one in so many of its subcarriers beat.
BEST_PART = 8


@kernel
def fluid_power(cost: FloatArray, demand: FloatArray, resources: float, layers: int) -> float:
    """Return the least Σ x·cost·(e^(demand / x) − 1) for shares x ≤ `resources` that sum to `layers` times that.

    At the optimum one more resource saves every stream the same, cost·(eʳ·(r − 1) + 1) at its rate r.
    """
    low, high = math.inf, -math.inf
    for own in cost:
        low, high = min(low, math.log(own) - 40), max(high, math.log(own) + MAX_NATS + 6)
    power = math.inf
    for _ in range(HALVINGS):
        saving, used, total = math.exp(min((low + high) / 2, 700.0)), 0.0, 0.0
        for stream in range(len(cost)):
            aim = min(saving / cost[stream], 1e100)
            rate = math.log1p(math.sqrt(2 * aim) + aim / (1 + math.log1p(aim)))
            for _ in range(NEWTON_STEPS if aim > 1e-4 else 0):
                rate -= (rate - 1 + (1 - aim) * math.exp(-rate)) / rate
            rate = max(min(rate, MAX_NATS), demand[stream] / resources)
            used += demand[stream] / rate
            total += demand[stream] / rate * cost[stream] * math.expm1(min(rate, MAX_NATS))
        if used > layers * resources * (1 + 1e-9):
            low = (low + high) / 2
        else:
            high, power = (low + high) / 2, total
    return power


class Ideal:
    def __init__(self, links: Links, layers: int) -> None:
        self._links, self._cell, radio = links, links.cell, links.problem.radio
        self.layers = min(layers, len(links.streams))
        turns = max(links.depth, len(links.streams) / self.layers)
        self.resources = even_resources(len(links.channel), radio.slots, turns)
        self._roomy = links.depth == 1 and len(links.streams) <= ROOMY * self.layers

    @functools.cached_property
    def packing(self) -> State:
        """Not to be changed."""
        return packed(self._cell, *self.resources, self.layers)

    @functools.cached_property
    def power(self) -> float:
        """What the full rates would need."""
        if self._links.depth == 1 and len(self._links.streams) <= self.layers:
            return separate_bound(self._links.cost, self._links.demand, self._links.problem.radio.slots)
        resources, layers = self.packing.resources[:-1], self.packing.layers[:-1]
        on = np.arange(layers.shape[1]) < resources["layers"][:, None]
        sent = layers["cost"] * np.expm1(np.minimum(layers["nats"], MAX_EXPONENT)) * on
        return float(resources["slots"] @ sent.sum(axis=1))

    @functools.cached_property
    def _rough_power(self) -> float:
        """The same, or a little less where that is much quicker to work out."""
        links = self._links
        return separate_bound(links.cost, links.demand, links.problem.radio.slots) if self._roomy else self.power

    def at_best(self, layers: int, fraction: float = 1.0) -> float:
        """Return a hopeful guess at the power with fewer layers: as if each stream had only its best subcarriers."""
        links = self._links
        resources = float(len(links.channel) * links.problem.radio.slots)
        return self._luck * fluid_power(self._best_costs, fraction * links.demand, resources, layers)

    @functools.cached_property
    def _luck(self) -> float:
        """At a light load a stream uses fewer subcarriers still, and better ones."""
        links, resources = self._links, float(len(self._links.channel) * self._links.problem.radio.slots)
        return min(1, self._rough_power / fluid_power(self._best_costs, links.demand, resources, self.layers))

    @functools.cached_property
    def _best_costs(self) -> FloatArray:
        cost = self._links.cost
        rank = cost.shape[1] // BEST_PART
        return np.ascontiguousarray(np.partition(cost, rank, axis=1)[:, rank])

    def bound(self, demand: FloatArray) -> float:
        """Return a power that no linear precoder can meet these demands with less than."""
        links, slots = self._links, self._links.problem.radio.slots
        best = separate_bound(links.floor, demand, slots)
        if self._roomy:
            return best
        cell, state = self._cell._replace(demand=demand), self.packing
        if not np.array_equal(demand, links.demand):
            state = state._replace(layers=state.layers.copy(), levels=state.levels.copy())
            water_fill(cell, state, 1.0)
        level = np.exp(np.minimum(state.levels["log_level"], MAX_EXPONENT)) * (demand > 0) * (state.levels["held"] > 0)
        by_size = np.argsort(np.diff(cell.start), kind="stable")
        for factor in LEVEL_FACTORS:
            bound = shared_bound(cell, links.floor, factor * level, by_size, slots, self.layers)
            if best < bound < math.inf and bound > CLOSE * self.power * demand.sum() / links.demand.sum():
                return bound
            if not best < bound < math.inf and factor < 1:
                break
            best = bound if best < bound < math.inf else best
        return best
