"""A radio and its rates, in the units of the estimate."""

import math

import numpy as np
from scipy.special import ndtri

from solvers.arrays import FloatArray
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.plan.problem import PlanProblem
from solvers.plan.surrogate.estimate import Band

# The estimate cuts the band into the radio's slots, but no finer than this, or than a few shares for each stream.
_MAX_SHARES = 2048
_SHARES_PER_STREAM = 4
# A stream that could pick any subcarriers would gain 1. It competes for them with the others.
_DIVERSITY = 0.9
# Without an MCS table, a share's load is capped only to keep the estimate finite. 1e30 W comes long before.
_MAX_NATS = 300.0


def band_of(problem: PlanProblem, streams: int) -> Band:
    """Return the radio, cut into enough shares for so many streams."""
    radio = problem.radio
    shares = min(problem.subcarriers * radio.slots, max(_MAX_SHARES, _SHARES_PER_STREAM * streams))
    nats = (0, _MAX_NATS) if radio.mcs_table is None else MCS_TABLES[radio.mcs_table][[0, -1]] * math.log(2)
    return Band(_diversity(shares, problem.subcarriers), float(nats[0]), float(nats[1]))


def shares_per_subcarrier(problem: PlanProblem, band: Band) -> float:
    return (len(band.diversity) - 1) / problem.subcarriers


def share_demands(problem: PlanProblem, band: Band, rate_bps: FloatArray) -> FloatArray:
    """Return the nats that each rate would put on a single share."""
    nats_per_bps = math.log(2) / problem.radio.bandwidth_hz * shares_per_subcarrier(problem, band)
    return np.minimum(rate_bps * nats_per_bps, 1e30)


def _diversity(shares: int, subcarriers: int) -> FloatArray:
    """Return (shares + 1,) how many standard deviations below their mean the log costs of a stream's shares lie.

    That is the mean of the best fraction f of a normal law, pdf(quantile(f)) / f. No share beats the best subcarrier.
    """
    fraction = np.maximum(np.arange(shares + 1) / shares, 1 / (2 * subcarriers))
    return np.asarray(_DIVERSITY * np.exp(-(ndtri(fraction) ** 2) / 2) / math.sqrt(2 * math.pi) / fraction)
