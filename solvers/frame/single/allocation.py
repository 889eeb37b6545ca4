"""Who gets which slots, when rates are continuous: the search, the cut to a budget, and the proof.

A frame over its budget is allocated for a common fraction of the demands. The best slots change little with the load,
so a rough fraction will do, and water-filling then finds the exact one.
"""

import math
from typing import Protocol

import numpy as np

from solvers.arrays import CountArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.problem import Limit
from solvers.frame.single.bound import BoundEffort, Proof, maximise_dual
from solvers.frame.single.effort import (
    CALL_WORK,
    MAX_PASSES,
    PASS_S,
    PROOF_STEP_S,
    affordable,
    bound_steps,
    note_cut,
    passes_a_call,
    proof_steps,
    quick_pass,
)
from solvers.frame.single.local_search import SearchEffort, improve
from solvers.frame.single.rounding import feed_starved, first_assignment
from solvers.frame.single.smoothed_dual import guess_water_levels, solved_dual
from solvers.frame.single.water_filling import Rows, SlotProblem, logarithms, row_columns, total, water_fill
from solvers.kernel import kernel

# An allocation is kept if the fraction that fits is this close to the one that it was made for.
NEAR = 0.1
# A deep cut leaves a low load, at which the best slots change less still.
DEEP_CUT, NEAR_IN_A_DEEP_CUT = 0.3, 0.3
# From this fraction on, the whole demands are tried too, so that a budget cuts no frame that fits without one.
NEARLY_WHOLE = 0.97
NO_TABLE = np.empty(0)


@kernel
def at_fraction(problem: SlotProblem, fraction: float) -> SlotProblem:
    demand = np.empty(len(problem.demand))
    for stream in range(len(demand)):
        demand[stream] = problem.demand[stream] * fraction
    return SlotProblem(problem.cost, problem.log_cost, demand, problem.slots)


@kernel
def guess_fraction(problem: SlotProblem, budget: float) -> float:
    """Return about the fraction that fits the budget on a flat channel, or 1 if that is near 1 or out of range."""
    fraction = 1.0
    for _ in range(8 if budget < math.inf else 0):
        safe, log_water_levels, _, power = guess_water_levels(at_fraction(problem, fraction))
        slope = 0.0
        for stream in range(len(safe.demand)):
            slope += math.exp(log_water_levels[stream]) * safe.demand[stream]
        # Newton's method on the logarithms of the power and the fraction.
        change = (math.log(budget) - math.log(power)) * (power / slope)
        fraction = total(safe.demand) / total(problem.demand) * math.exp(change)
        if not 1e-12 < fraction < 1 - NEAR:
            return 1.0
        if abs(change) < NEAR:
            break
    return fraction


@kernel
def fitting_fraction(problem: SlotProblem, given: CountArray, budget: float) -> float:
    """Return the largest fraction of the demands, up to 1, that these slots carry within the budget."""
    stream, subcarrier, slots = row_columns(given, problem.cost)
    cost = np.empty(len(stream))
    for row in range(len(stream)):
        cost[row] = problem.cost[stream[row], subcarrier[row]]
    return water_fill(stream, slots, cost, problem.demand, budget)[1]


@kernel
def is_near(tried: float, fitting: float) -> bool:
    near = NEAR_IN_A_DEEP_CUT if tried < DEEP_CUT else NEAR
    return abs(fitting - tried) <= near * tried and (tried == 1 or fitting < NEARLY_WHOLE)


@kernel
def cut_is_proven(fraction: float, bound: float, budget: float) -> bool:
    """Return whether a bound for this fraction of the demands shows that the whole do not fit. Power is convex."""
    return bound > fraction * budget


class Allocation(Protocol):
    """Slots for streams that can all be served. Powers and budgets are summed over slots, as in `water_filling`."""

    given: CountArray
    cost: FloatArray
    limit: Limit | None

    def load(self, rows: Rows, row_cost: FloatArray) -> tuple[FloatArray, IntArray | None] | None:
        """Return each row's nats a slot and each stream's MCS index; or None after choosing other rows."""


def servable(cost: FloatArray, demand: FloatArray, slots: int) -> IntArray | None:
    """Return as many streams as can each have a slot that their beam reaches, cheapest first; None for all."""
    if not len(cost) or (len(cost) <= cost.shape[1] * slots and cost.max() < DEAD_W):
        return None
    order = np.argsort(np.log(cost.min(axis=1)) + demand + np.log(-np.expm1(-demand)), kind="stable")
    return np.flatnonzero(feed_starved(cost, np.zeros(cost.shape, np.int32), slots, order))


class WaterFilled:
    """An Allocation with continuous rates: its slots stay as they are, and are water-filled within the budget."""

    def __init__(self, cost: FloatArray, given: CountArray, demand: FloatArray, budget: float) -> None:
        self.cost, self.given, self._demand, self._budget = cost, given, demand, budget
        self.limit: Limit | None = None

    def load(self, rows: Rows, row_cost: FloatArray) -> tuple[FloatArray, None]:
        nats, fraction, _ = water_fill(rows.stream, rows.slots, row_cost, self._demand, self._budget)
        self.limit = "max_power_w" if fraction < 1 else None
        return nats, None


class Search(WaterFilled):
    """Smoothed dual, rounding and local search. Over the budget, they run at about the fraction that fits.

    guess: start from a guess at that fraction, and not from the whole demands. `guessed` says whether it did.
    """

    power: float
    _fraction: float  # of the demands, which the slots are allocated for
    _dual_prices: FloatArray
    proof: Proof  # of the last bound

    def __init__(
        self, cost: FloatArray, demand: FloatArray, slots: int, budget: float, deadline: Deadline, guess: bool = True
    ) -> None:
        super().__init__(cost, np.zeros((0, 0), np.int32), demand, budget)
        self._whole, self._deadline = SlotProblem(cost, logarithms(cost), demand, slots), deadline
        self._quick = quick_pass(*cost.shape, slots)
        self._start(guess_fraction(self._whole, budget) if guess else 1.0)
        self.guessed = self._fraction < 1
        if self.power > budget or self._fraction < 1:
            self._fit_budget()

    def _fit_budget(self) -> None:
        fitting = self._fitting_fraction()
        for _ in range(4):
            if is_near(self._fraction, fitting) or (self._deadline.expired() and self._fraction < 1) or not fitting:
                break
            earlier, earlier_fitting = self.given, fitting
            self._start(fitting if fitting < NEARLY_WHOLE else 1.0)
            if (fitting := self._fitting_fraction()) < earlier_fitting:
                self.given, fitting = earlier, earlier_fitting
        if 0 < fitting < 1:
            self._fraction, power = fitting, self.power
            self._improve(0, 0)
            self._dual_prices = self._dual_prices * (self.power / power)

    def _problem(self) -> SlotProblem:
        return self._whole if self._fraction == 1 else at_fraction(self._whole, self._fraction)

    def _start(self, fraction: float) -> None:
        self._fraction, self.prices = fraction, np.zeros(self.cost.shape[1])
        dual = solved_dual(self._problem(), self._deadline)
        self.given, self._dual_prices = first_assignment(self._problem(), dual.share), dual.prices
        del dual
        self._improve(self._quick.search.perturbations, 0)

    def _improve(self, perturbations: int, turn: int) -> None:
        problem, quick, passes = self._problem(), self._quick.search, passes_a_call(self.cost.size, perturbations)
        stall, max_rise = (0.0, math.inf) if turn else (quick.stall, quick.max_rise)
        for _ in range(math.ceil(MAX_PASSES / passes)):
            allowed = affordable(self._deadline, passes, PASS_S * self.cost.size)
            effort = SearchEffort(allowed, stall, perturbations, max_rise)
            self.power, settled = improve(problem, self.given, self.prices, effort, turn)
            if allowed < passes and (perturbations or not settled):
                note_cut(self._deadline)
            if settled or allowed < passes:
                break

    def _fitting_fraction(self) -> float:
        return fitting_fraction(self._whole, self.given, self._budget)

    def refine(self, cost: FloatArray, turn: int) -> None:
        """Search on, with these costs, for longer at each turn."""
        if cost is not self.cost:
            self.cost, self._whole = cost, self._whole._replace(cost=cost, log_cost=logarithms(cost))
        self._fraction = self._fitting_fraction() or self._fraction
        self._improve(min(40 * turn, CALL_WORK // (100 * cost.size)), turn)

    def prove(self, cost_bound: FloatArray, demand: FloatArray, power: float, gap: float, turn: int) -> float:
        """Return a lower bound on the power for these demands. Stop when `power` is within `gap` of it."""
        steps = bound_steps(self._deadline, proof_steps(cost_bound.size, turn), PROOF_STEP_S * cost_bound.size)
        starts = (self.prices, self._dual_prices)
        if self._quick.dual_prices_first and not turn:
            starts = starts[::-1]
        problem = SlotProblem(cost_bound, logarithms(cost_bound), demand, self._whole.slots)
        effort = BoundEffort(gap, 0.0 if turn else self._quick.bound.easing, steps)
        bound, multipliers = maximise_dual(problem, NO_TABLE, self.given, starts, power, effort)
        self._dual_prices = starts[0].copy()
        self.proof = Proof(cost_bound, starts[0].copy(), multipliers)
        return bound
