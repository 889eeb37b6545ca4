"""The fractions of the demands that an MCS table can carry. Rates are discrete, so these come in steps."""

import math

from solvers.arrays import FloatArray
from solvers.frame.single.assignment.flat_channel import usable_subcarriers
from solvers.frame.single.loading.mcs_options import SLACK, slots_needed
from solvers.frame.single.loading.water_filling import HUGE
from solvers.kernel import kernel, leaf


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
