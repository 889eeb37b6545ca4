"""Slow and plain answers to check the frame solver against. Nothing here calls it."""

import itertools
import math

import numpy as np
from scipy import optimize

from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import FrameProblem, Radio


def rayleigh(rng, *shape, dtype=np.complex128):
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)).astype(dtype)


def random_problem(rng, subcarriers, streams, load, users=3, antennas=3, largest=2, spread_db=10, **radio):
    """`load` is in bit/s/Hz. Streams have at most `largest` users."""
    members = np.zeros((streams, users), bool)
    for row in members:
        row[rng.choice(users, rng.integers(1, min(users, largest) + 1), replace=False)] = True
    parts = rng.uniform(0.1, 1, streams)
    channel = rayleigh(rng, subcarriers, users, antennas, dtype=rng.choice([np.complex64, np.complex128]))
    snr_per_w = 1e9 * 10 ** (-rng.uniform(0, spread_db, users) / 10)
    return FrameProblem(
        channel, snr_per_w, members, parts / parts.sum() * load * subcarriers * 1e4, Radio(1e4, **radio)
    )


def exact_costs(problem):
    """Return (streams, subcarriers) least costs, in closed form, for streams of one or two users."""
    scaled = problem.channel.astype(complex) * np.sqrt(problem.snr_per_w)[:, None]
    rows = []
    for users in map(np.flatnonzero, problem.members):
        assert len(users) <= 2
        one, other = scaled[:, users[0]], scaled[:, users[-1]]
        a, b, c = (abs((left.conj() * right).sum(axis=1)) for left, right in ((one, one), (other, other), (one, other)))
        with np.errstate(all="ignore"):
            rows.append(
                np.where(c >= np.minimum(a, b) * (1 - 1e-12), 1 / np.minimum(a, b), (a + b - 2 * c) / (a * b - c * c))
            )
    return np.array(rows)


def water_power(costs, nats):
    """Return the least power with which slots of these costs carry `nats` in all."""
    costs = sorted(cost for cost in costs if cost < math.inf)
    for used in range(len(costs), 0, -1):
        log_water_level = (nats + sum(map(math.log, costs[:used]))) / used
        if log_water_level >= math.log(costs[used - 1]):
            return sum(cost * math.expm1(log_water_level - math.log(cost)) for cost in costs[:used])
    return math.inf


def brute_force(problem, rate_bps=None):
    """Return the least power over all ways to deal the slots out, by dynamic programming over what is left of them."""
    slots, costs = problem.radio.slots, exact_costs(problem)
    nats = (problem.rate_bps if rate_bps is None else rate_bps) * math.log(2) / problem.radio.bandwidth_hz * slots
    takes = list(itertools.product(range(slots + 1), repeat=costs.shape[1]))
    least = dict.fromkeys(takes, 0.0)
    for cost, demand in zip(costs, nats, strict=True):
        own = {take: water_power(np.repeat(cost, take), demand) for take in takes}
        least = {
            left: min(
                own[take] + least[tuple(have - taken for have, taken in zip(left, take, strict=True))]
                for take in itertools.product(*(range(have + 1) for have in left))
            )
            for left in takes
        }
    return least[takes[-1]] / slots


def mcs_optimum(problem, rate_bps=None):
    """Return the least power under the MCS table by HiGHS: infinite if the rates cannot be carried."""
    radio, costs = problem.radio, exact_costs(problem)
    streams, subcarriers = costs.shape
    options = {}
    for stream, rate in enumerate(problem.rate_bps if rate_bps is None else rate_bps):
        for efficiency in sorted(MCS_TABLES[radio.mcs_table], reverse=True):
            count = math.ceil(rate * radio.slots / radio.bandwidth_hz / efficiency - 1e-7)
            if count <= radio.slots * subcarriers:
                options[stream, count] = 2**efficiency - 1
    if not options:
        return math.inf
    # For each option, its slots on each subcarrier and then whether it is chosen.
    price, rules = np.zeros((len(options), subcarriers + 1)), []
    blank = np.zeros_like(price)
    chosen, used = np.array([blank] * streams), np.array([blank] * subcarriers)
    for option, ((stream, count), factor) in enumerate(options.items()):
        price[option, :-1], chosen[stream, option, -1] = factor * costs[stream], 1
        used[range(subcarriers), option, range(subcarriers)] = 1
        filled = blank.copy()
        filled[option] = [1] * subcarriers + [-count]
        rules.append(optimize.LinearConstraint(filled.ravel(), 0, 0))
    rules.append(optimize.LinearConstraint(chosen.reshape(streams, -1), 1, 1))
    rules.append(optimize.LinearConstraint(used.reshape(subcarriers, -1), 0, radio.slots))
    whole, unit = blank.copy(), np.median(costs)
    whole[:, -1] = 1
    found = optimize.milp(
        price.ravel() / unit, constraints=rules, integrality=whole.ravel(), options={"mip_rel_gap": 1e-7}
    )
    return found.fun * unit / radio.slots if found.success else math.inf


def relaxed_cost(channels):
    """Return the semidefinite relaxation's cost for (users, antennas) scaled channels, by CVXPY."""
    import cvxpy as cp

    beam = cp.Variable((channels.shape[1],) * 2, hermitian=True)
    rules = [beam >> 0] + [cp.real(own.conj() @ beam @ own) >= 1 for own in channels]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(beam))), rules).solve(solver="SCS", eps=1e-8)
