"""Where the search under an MCS table starts: the smoothed dual's answer, read as if each stream had one rate."""

import math

import numpy as np

from solvers.arrays import FloatArray
from solvers.frame.single.assignment.smoothed_dual import Dual
from solvers.frame.single.loading.water_filling import growth
from solvers.kernel import kernel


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
