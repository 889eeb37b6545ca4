"""Who gets which slots under an MCS table. In overload: the largest least fraction, then the least power for it.

Rates are discrete, so the fractions of the demands that a table can carry come in steps.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import Limit
from solvers.frame.single.allocation import NEARLY_WHOLE, Search, guess_fraction
from solvers.frame.single.bound import BoundEffort, Proof, maximise_dual
from solvers.frame.single.effort import MCS_PROOF_STEP_S, bound_steps, proof_steps
from solvers.frame.single.mcs_options import SLACK, slots_needed
from solvers.frame.single.mcs_search import Placement, place_streams
from solvers.frame.single.smoothed_dual import Dual, solved_dual, usable_subcarriers
from solvers.frame.single.water_filling import HUGE, Rows, SlotProblem, growth, logarithms
from solvers.kernel import kernel, leaf

# Tries in a quick pass: many for a small frame, in which one choice matters, and few for a large one.
TRY_WORK = 60_000
MIN_TRIES, MAX_TRIES = 8, 40
# With this many slots in a frame, one more or less matters little. A quick pass then stops within ENOUGH of the least
# power that its prices leave possible, and when the rest of the budget would raise the rates by under SPARE_RATE.
MANY_SLOTS, ENOUGH, SPARE_RATE = 250, 0.005, 0.005
# With this many for each stream too, the smoothed dual's prices are a good start without the local search.
MANY_SLOTS_A_STREAM = 8
# First prices are kept for fractions of the demands this close to their own.
NEAR = 0.1
# Steps toward the fraction that spends the budget, before bisection takes over.
NEWTON_STEPS = 4
# The search for the least fraction ends when it is known this closely, or, past the deadline, that closely.
FRACTION_TOLERANCE, HURRIED_TOLERANCE = 1e-3, 0.05


@kernel
def first_prices(dual: Dual) -> FloatArray:
    """Return (subcarriers,) prices in W.

    Water-filling can put a little on a poor subcarrier, but under a table a slot carries the stream's one rate s or
    nothing. So a subcarrier is priced at 0, as of no use, unless L·s − cost·(eˢ − 1) is positive for some stream.
    """
    problem, log_water_levels, _, share, _ = dual
    prices, gain = dual.prices.copy(), np.zeros(share.shape[1])
    for stream in range(len(share)):
        cost, log_cost, held = problem.cost[stream], problem.log_cost[stream], 0.0
        for subcarrier in range(len(gain)):
            held += share[stream, subcarrier] if log_cost[subcarrier] < log_water_levels[stream] else 0.0
        nats = problem.demand[stream] / max(1.0, held * problem.slots)
        earned, factor = math.exp(log_water_levels[stream]) * nats, growth(nats)
        for subcarrier in range(len(gain)):
            gain[subcarrier] = max(gain[subcarrier], earned - factor * cost[subcarrier])
    for subcarrier in range(len(gain)):
        prices[subcarrier] = prices[subcarrier] if gain[subcarrier] > 0 else 0.0
    return prices


@leaf
def _fits(demand: FloatArray, efficiency: float, fraction: float, capacity: int) -> bool:
    for wanted in demand:
        capacity -= slots_needed(fraction * wanted, efficiency)
        if capacity < 0:
            return False
    return True


@kernel
def top_fraction(cost: FloatArray, demand: FloatArray, efficiency: float, slots: int) -> float:
    """Return the largest fraction, up to 1, of every demand that the band carries at this many nats a slot."""
    capacity = slots * usable_subcarriers(cost)
    if _fits(demand, efficiency, 1.0, capacity):
        return 1.0
    low, all_slots = HUGE, 0.0
    for wanted in demand:
        low, all_slots = min(low, efficiency / wanted), all_slots + wanted / efficiency
    high, reached = min(1.0, 2 * capacity / all_slots), HUGE
    for _ in range(50):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if _fits(demand, efficiency, middle, capacity) else (low, middle)
    for wanted in demand:
        reached = min(reached, max(1, math.ceil(low * wanted / efficiency * (1 - 2 * SLACK))) * efficiency / wanted)
    return reached


@kernel
def next_step(demand: FloatArray, efficiency: FloatArray, fraction: float) -> float:
    """Return the least fraction above this one that some stream can be sent exactly."""
    least = math.inf
    for wanted in demand:
        for nats in efficiency:
            least = min(least, (fraction * (1 + 4 * SLACK) * wanted / nats // 1 + 1) * nats / wanted)
    return least


@dataclass(slots=True)
class _Bracket:
    """The best placement that fits, and the least fraction that is known not to, with its power."""

    best: Placement | None
    high: float
    high_power: float


@functools.cache
def _ascending(table: str) -> tuple[IntArray, FloatArray]:
    """Return the table's indices by rising efficiency, and their nats a slot."""
    index = np.argsort(MCS_TABLES[table])
    return index, MCS_TABLES[table][index] * math.log(2)


class McsSearch:
    """An Allocation with the methods of `Search`, once `search` has been called."""

    proof: Proof

    def __init__(
        self, cost: FloatArray, demand: FloatArray, slots: int, table: str, budget: float, deadline: Deadline
    ) -> None:
        self.cost, self._demand, self._slots, self._budget, self._deadline = cost, demand, slots, budget, deadline
        self._index, self._efficiency = _ascending(table)
        self._log_cost, self._quick, self._caution = logarithms(cost), True, 1e-5
        self._first: tuple[float, FloatArray] | None = None
        self._tries = min(MAX_TRIES, max(MIN_TRIES, TRY_WORK // cost.size))
        self.limit: Limit | None = None
        self._best: Placement | None = None
        self.given = np.zeros(cost.shape, np.int32)

    @property
    def power(self) -> float:
        return self._best.power if self._best else 0.0

    def whole_power(self) -> float:
        """Return the power that the whole demands need: infinite if the top index cannot carry them."""
        placement = self._place(1.0) if self._top_fraction() == 1 else None
        return placement.power if placement else math.inf

    def _problem(self, fraction: float) -> SlotProblem:
        return SlotProblem(self.cost, self._log_cost, fraction * self._demand, self._slots)

    def _place(self, fraction: float, prices: FloatArray | None = None) -> Placement | None:
        problem = self._problem(fraction)
        if prices is None and self._fine_grained:
            if self._first is None or abs(self._first[0] - fraction) > NEAR * fraction:
                self._first = fraction, first_prices(solved_dual(problem, self._deadline))
            prices = self._first[1]
        elif prices is None:
            prices = Search(self.cost, problem.demand, self._slots, math.inf, self._deadline).prices
        effort = self._tries, self._deadline, ENOUGH * self._large, self._budget
        return place_streams(self.cost, problem.demand, self._efficiency, self._slots, prices, *effort)

    @property
    def _large(self) -> bool:
        return self._quick and self._slots * self.cost.shape[1] >= MANY_SLOTS

    @property
    def _fine_grained(self) -> bool:
        return self._quick and self._slots * self.cost.shape[1] >= max(MANY_SLOTS, MANY_SLOTS_A_STREAM * len(self.cost))

    def _reached(self, placement: Placement | None) -> float:
        if placement is None:
            return 0.0
        return min(1.0, float((placement.given.sum(axis=1) * self._efficiency[placement.entry] / self._demand).min()))

    def _top_fraction(self) -> float:
        return top_fraction(self.cost, self._demand, self._efficiency[-1], self._slots)

    def search(self, guess: bool = True) -> "McsSearch":
        """Place the largest fraction of the demands that the top index and the budget allow."""
        top = self._top_fraction()
        bracket = _Bracket(None, math.nextafter(top, 2), math.inf)
        self.limit, fraction = "top_mcs", top * guess_fraction(self._problem(top), self._budget if guess else math.inf)
        self.guessed = fraction < top
        for _ in range(NEWTON_STEPS):
            placement = self._try(fraction, bracket)
            fits = placement is not None and placement is bracket.best
            if fits and fraction == top:
                break
            if placement is not None:
                fraction = min(top, fraction * math.exp(min(self._room(placement) - SPARE_RATE / 2, 30.0)))
            if fraction >= NEARLY_WHOLE * top and bracket.high > top:
                fraction = top
            elif fits and self._spends_budget(bracket.best):
                self.limit = "max_power_w"
                break
            elif not self._reached(bracket.best) < fraction < bracket.high:
                self._bisect(bracket, top)
                break
        else:
            self._bisect(bracket, top)
        self._best = bracket.best
        self.given = self._best.given if self._best else np.zeros_like(self.given)
        return self

    def _room(self, placement: Placement) -> float:
        """Return about the logarithm of the factor on the rates that would just spend the budget."""
        # At s nats a slot, the power rises as the rate to the power s / (1 − e⁻ˢ).
        nats = float(self._efficiency[placement.entry] @ self._demand / self._demand.sum())
        return (math.log(self._budget) - math.log(placement.power)) * -math.expm1(-nats) / nats

    def _spends_budget(self, placement: Placement | None) -> bool:
        spare = HURRIED_TOLERANCE if self._deadline.expired() else SPARE_RATE
        return self._large and placement is not None and self._room(placement) <= spare

    def _try(self, fraction: float, bracket: _Bracket, prices: FloatArray | None = None) -> Placement | None:
        """Place this fraction, and narrow the bracket by the result."""
        placement = self._place(fraction, prices)
        if placement and placement.power <= self._budget:
            bracket.best = placement
        else:
            bracket.high, bracket.high_power = fraction, placement.power if placement else math.inf
            self.limit = "max_power_w" if placement else "top_mcs"
        return placement

    def _bisect(self, bracket: _Bracket, top: float) -> None:
        """Narrow the bracket to the largest fraction that fits. Its `best` stays None if only 0 does."""
        if bracket.high > top and self._try(top, bracket) is bracket.best is not None:
            return
        if bracket.best is None:
            least = min(top, bracket.high, next_step(self._demand, self._efficiency, 0.0))
            self._try(least, bracket, np.zeros(self.cost.shape[1]))
        for turn in range(60):
            if (best := bracket.best) is None:
                self.limit = "max_power_w"
                return
            low, high = self._reached(best), bracket.high
            step = next_step(self._demand, self._efficiency, low)
            tolerance = HURRIED_TOLERANCE if self._deadline.expired() else FRACTION_TOLERANCE
            if step >= high * (1 - SLACK) or high <= low * (1 + tolerance) or (self._spends_budget(best)):
                return
            part = 0.5
            if turn % 3 < 2 and bracket.high_power < math.inf:
                part = math.log(self._budget / best.power) / math.log(bracket.high_power / best.power)
            self._try(max(step, low + (high - low) * min(0.9, max(0.1, part))), bracket)

    def refine(self, cost: FloatArray, turn: int) -> None:
        best, self.cost, self._tries = self._best, cost, min(4 * MAX_TRIES, 2 * self._tries)
        self._log_cost, self._quick, self._first = logarithms(cost), False, None
        if best and self._reached(best) >= 1 - 4 * SLACK:
            placement = self._place(1.0, best.prices)
            if placement and placement.power < best.power:
                self._best, self.given = placement, placement.given
        else:
            self.search()

    def load(self, rows: Rows, row_cost: FloatArray) -> tuple[FloatArray, IntArray] | None:
        if self._best is None:
            return np.zeros(0), np.full(len(self._demand), -1)
        nats = self._efficiency[self._best.entry[rows.stream]]
        if rows.slots * np.expm1(nats) @ row_cost > min(self._budget, 1e180):
            # The beams as formed cost more than was thought, and each stream's other beams are likely to as well.
            thought = self.cost[rows.stream, rows.subcarrier]
            rise = np.bincount(rows.stream, rows.slots * np.log(row_cost / thought)) / np.bincount(
                rows.stream, rows.slots
            )
            np.minimum(self.cost * np.exp(rise.clip(0, 1))[:, None], DEAD_W, out=self.cost)
            self.cost[rows.stream, rows.subcarrier] = row_cost
            self._log_cost, self._caution = logarithms(self.cost), 3 * self._caution
            self._budget *= 1 - min(0.1, self._caution)
            self.search()
            return None
        return nats, self._index[self._best.entry]

    def prove(self, cost_bound: FloatArray, demand: FloatArray, power: float, gap: float, turn: int) -> float:
        assert self._best is not None
        steps = bound_steps(
            self._deadline, max(3, proof_steps(cost_bound.size, turn)), MCS_PROOF_STEP_S * cost_bound.size
        )
        # The bound also holds for a schedule that lacks a little of each rate, as the API allows.
        problem = SlotProblem(cost_bound, logarithms(cost_bound), demand * (1 - 2e-6), self._slots)
        starts, effort = (self._best.prices, self._best.prices * 0.9), BoundEffort(gap, 0.0, steps)
        bound, multipliers = maximise_dual(problem, self._efficiency, self.given, starts, power, effort)
        self.proof = Proof(cost_bound, starts[0].copy(), multipliers)
        return bound
