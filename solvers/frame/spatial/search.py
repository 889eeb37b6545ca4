"""The layered search's starts, and its descent from one: rounds until the prices rest, and exchanges between them."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.arrays import ComplexArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.spatial.exchange import exchange_streams, pack, seat
from solvers.frame.spatial.power_control import control_power
from solvers.frame.spatial.rounds import final_beams, run_rounds
from solvers.frame.spatial.state import Cell, State, copy_of, new_state

# A subcarrier's slots are split until each stream can have about this many resources, and there are MIN_RESOURCES.
RESOURCES_A_STREAM, MIN_RESOURCES = 4, 8
# All streams start on every resource while they are at most this many times the layers: water-filling then finds
# those that go well together, which no estimate does as well.
MAX_OVERBOOKING = 4
# Passes of the packing. With few resources it takes more, and with many the water levels settle sooner.
PASSES, MIN_PASSES, FEW, MANY = 4, 2, 64, 192
GOLDEN_RATIO = 0.6180339887498949
# Rounds in which a start with too many streams on a resource is thinned, and rounds after each pass of exchanges.
THINNING_ROUNDS, ROUNDS_A_PASS = 18, 3
# A descent is given up if so many more passes like its last would not bring it down to the best so far.
HOPEFUL_PASSES = 4
# An exchange is tried if it promises this many times a resource's share of `Effort.gain`.
PROMISE = 8.0
# Power that exceeds the rounds' own estimate by this factor shows that they had not come to rest.
UNSETTLED = 1.01


@functools.lru_cache(64)
def scattered(count: int, seed: int = 0) -> IntArray:
    """Return an order of the resources that jumps about the band, so that no stream is left with its end."""
    return np.argsort((np.arange(count) * GOLDEN_RATIO * (1 + seed * GOLDEN_RATIO) + seed * GOLDEN_RATIO**2) % 1)


@functools.lru_cache(64)
def even_resources(subcarriers: int, slots: int, turns: float) -> tuple[IntArray, IntArray]:
    """Return each resource's subcarrier and its count of slots, for streams that must take so many turns.

    They are not to be changed.
    """
    parts = min(slots, -(-max(int(RESOURCES_A_STREAM * turns), MIN_RESOURCES) // subcarriers))
    sizes = np.array([(part + 1) * slots // parts - part * slots // parts for part in range(parts)])
    return np.arange(subcarriers * parts) // parts, np.tile(sizes, subcarriers)


def can_overbook(cell: Cell, resources: int, layers: int) -> bool:
    """Return whether all the streams may start on every resource."""
    streams = len(cell.demand)
    fits = streams <= layers or (streams <= MAX_OVERBOOKING * layers and 2 * streams <= resources * layers)
    return fits and np.count_nonzero(cell.conflict) == streams


def everywhere(cell: Cell, subcarrier: IntArray, slots: IntArray) -> State:
    """Return the state in which every stream is on every resource."""
    state = new_state(cell, subcarrier, slots, len(cell.demand))
    seat(cell, state, np.ones((len(subcarrier), len(cell.demand)), np.bool_))
    return state


def packed(cell: Cell, subcarrier: IntArray, slots: IntArray, layers: int, seed: int = 0) -> State:
    """Return the state that would be best without interference, as far as a local search finds it."""
    state = new_state(cell, subcarrier, slots, layers)
    passes = PASSES + layers if len(subcarrier) < FEW else PASSES if len(subcarrier) < MANY else MIN_PASSES
    pack(cell, state, scattered(len(subcarrier), seed), layers, passes)
    return state


def one_each(cell: Cell, subcarrier: IntArray, slots: IntArray, stream: IntArray, layers: int) -> State:
    """Return the state with one stream on each resource, or none where `stream` is −1, and room for `layers`."""
    state = new_state(cell, subcarrier, slots, layers)
    seat(cell, state, stream[:, None] == np.arange(len(cell.demand)))
    return state


class Effort(NamedTuple):
    """passes: the most passes of exchanges. They end once one saves less than `gain` of the power.
    rest: rounds end once water-filling asks to move less than this fraction of the power.
    """

    passes: int
    gain: float
    rest: float


GLANCE = Effort(passes=0, gain=1.0, rest=1.0)
ROUGH = Effort(passes=3, gain=0.02, rest=0.06)
QUICK = Effort(passes=10, gain=0.003, rest=0.02)
THOROUGH = Effort(passes=30, gain=1e-4, rest=1e-4)


@dataclass(frozen=True, slots=True)
class Outcome:
    """A state whose layers' `sinr` and `nats` hold exactly.

    served: how many streams carry anything. fraction: the least part of its demand that one of them carries, up to 1.
    mix: (resources, layers, users) each beam as a combination of the users' channels. It has no layers unless wanted.
    """

    state: State
    mix: ComplexArray
    served: int
    fraction: float
    power: float

    @property
    def rank(self) -> tuple[int, float, float]:
        """Lower is better."""
        return -self.served, -self.fraction, self.power

    @property
    def layers_used(self) -> tuple[float, int]:
        """The mean and the most, over the resources that carry anything."""
        layers, counts = self.state.layers[:-1], self.state.resources["layers"][:-1, None]
        used = ((layers["nats"] > 0) & (np.arange(layers.shape[1]) < counts)).sum(axis=1)
        return used.sum() / max(1, np.count_nonzero(used)), int(used.max())


class Search:
    """Improves `state` in place. `fraction` of the demands fits the budget, at about `power`."""

    def __init__(self, cell: Cell, state: State, layers: int, budget: float, deadline: Deadline, seed: int = 0) -> None:
        self.cell, self.state, self._layers, self._budget, self._deadline = cell, state, layers, budget, deadline
        self._order, self._seed = scattered(len(state.resources) - 1, seed), seed
        self.fraction, self.power, self._unrest = 1.0, math.inf, math.inf

    def begin(self) -> None:
        """Give the layers their first prices, and thin them to as many as a resource may have."""
        booked = self.state.layers.shape[1]
        self._run([booked, booked])
        for number in range(THINNING_ROUNDS - 3, -1, -1):
            if self._deadline.expired() or (booked == self._layers and self._unrest < 0.1):
                break
            self._run([self._layers + (booked - self._layers) * max(0, number - 1) // (THINNING_ROUNDS - 3)])
        if booked > self._layers and self._deadline.expired():
            self._run([self._layers])

    def improve(self, effort: Effort, enough: float, rival: float) -> bool:
        """Exchange streams until that saves little, or the power is low `enough`. Give up if it cannot beat `rival`."""
        tried = np.zeros((len(self._order), len(self.cell.demand)), np.bool_)
        for _ in range(effort.passes and effort.passes + self._layers // 2):
            if self._deadline.expired() or (self.power < enough and self.fraction == 1):
                break
            least_gain = PROMISE * effort.gain * self.power / len(self._order)
            saved = exchange_streams(self.cell, self.state, self._order, self._layers, tried, least_gain)
            before = self.power
            self._run([self._layers] * (ROUNDS_A_PASS if saved else 1))
            if self.power - HOPEFUL_PASSES * max(saved, abs(before - self.power)) > rival:
                return False
            if max(saved, abs(before - self.power) / 3) < effort.gain * self.power:
                break
        return True

    def settle(self, effort: Effort, most: int) -> None:
        for _ in range(most):
            if self._unrest < effort.rest or self._deadline.expired():
                return
            self._run([self._layers])

    def finish(self, effort: Effort, with_beams: bool) -> Outcome:
        """Bring the rounds to rest and make the powers exact. If they were not at rest, go on and keep the best."""
        self.settle(effort, 2 * effort.passes)
        best = self._exact(with_beams)
        for _ in range(effort.passes // 3):
            close = best.power <= UNSETTLED * self.power and best.fraction * UNSETTLED >= self.fraction
            if self._deadline.expired() or (close and (best.fraction == 1 or self.fraction < 1)):
                break
            self._run([self._layers] * 4)
            best = min(best, self._exact(with_beams), key=lambda outcome: outcome.rank)
        return best

    def _run(self, most: list[int]) -> None:
        before = self.fraction
        self.fraction, self.power, self._unrest = run_rounds(
            self.cell, self.state, np.array(most), self._order, self._budget, self.fraction, self._seed
        )
        self._unrest += 10 * abs(self.fraction / before - 1) if before else 0.0

    def _exact(self, with_beams: bool) -> Outcome:
        state = copy_of(self.state)
        shape = len(self._order), state.layers.shape[1] * with_beams, len(self.cell.margin)
        mix = np.zeros(shape, np.complex128)
        final_beams(self.cell, state, self.fraction, mix)
        return exact_outcome(self.cell, state, mix, self._budget, self.fraction)


def exact_outcome(cell: Cell, state: State, mix: ComplexArray, budget: float, fraction: float) -> Outcome:
    """Scale the powers of a state whose beams are fixed. Where the arithmetic broke down, nothing is served."""
    served, fraction, power = control_power(cell, state, budget, fraction)
    if not (0 < power <= budget and fraction > 0):
        return Outcome(state, mix, 0, 0.0, math.inf)
    return Outcome(state, mix, served, min(1.0, fraction), power)
