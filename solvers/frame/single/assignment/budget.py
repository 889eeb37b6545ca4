"""The common fraction of the demands that a frame over its budget is allocated for.

The best slots change little with the load, so a rough fraction will do, and water-filling then finds the exact one.
"""

import math

import numpy as np

from solvers.arrays import CountArray
from solvers.frame.single.assignment.flat_channel import guess_water_levels
from solvers.frame.single.loading.rows import row_columns, water_fill
from solvers.frame.single.loading.water_filling import SlotProblem, total
from solvers.kernel import kernel

# An allocation is kept if the fraction that fits is this close to the one that it was made for.
NEAR = 0.1
# A deep cut leaves a low load, at which the best slots change less still.
DEEP_CUT, NEAR_IN_A_DEEP_CUT = 0.3, 0.3
# From this fraction on, the whole demands are tried too, so that a budget cuts no frame that fits without one.
NEARLY_WHOLE = 0.97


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
