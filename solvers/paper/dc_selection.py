"""Algorithm 3, step 1: choose levels by DC programming on Problem 12, a surrogate that needs no channel draws.

In the surrogate, user k has the one cost q_k = noise / (M · gain_k) on every subcarrier, a message costs what its
weakest user does, and messages share the band in any fractions. x is relaxed to [0, 1], and the concave penalty
ρ · Σ x(1 − x) is replaced at each step by its tangent. The surrogate is no bound, so the planner scores the answer on
draws. Step 2 is frame method `dc`.

Departures from the print:
- Problem 12 drops Problem 11's factor 1/M. It is kept here.
- A message's rate is the sum of its own tiles' rates, and a background is one more message, which every user takes.
- x exists only for levels that the user can play. As printed, a mix of lower and higher levels satisfies the mean.
- ρ starts near 0 and triples, from the plain relaxation and from both whole starts (`none` and `highest`). Every
  iterate is rounded, and the rounding with the least surrogate is the answer. So it is whole even if Clarabel fails.
"""

import math
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.paper.convex import solve_with_clarabel
from solvers.paper.groups import refuse_over
from solvers.paper.water import flat_split
from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.problem import Selection
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.choices import open_levels
from solvers.plan.streams.limits import stream_limit

# ρ, as a share of the better start's objective.
PENALTIES = 1e-4 * 3.0 ** np.arange(12)
# x counts as whole within this.
WHOLE = 1e-3
# Transcoding that costs more than this many whole objectives is never chosen, so its price is capped to keep the scale.
DEAREST = 1e3
# Compiling once takes memory in proportion to the square of the number of x. Beyond this many, each step is compiled.
MAX_PARAMETERS = 3_000
MAX_UNKNOWNS = 100_000


def select(scorer: Scorer, deadline: Deadline) -> Selection:
    found = [select_none(scorer, deadline).levels, select_highest(scorer, deadline).levels]
    if np.array_equal(found[0], found[1]):
        return Selection(found[0])
    if free := [levels for levels in found if log_surrogate_w(scorer, levels) == -np.inf]:
        return Selection(free[0])  # All its tiles are empty.
    found += list(_roundings(scorer, found, deadline))

    def merit(levels: IntArray) -> tuple[bool, float]:
        too_many = len(_messages(scorer, levels)[0]) > stream_limit(scorer.problem)
        return too_many and scorer.problem.grouping != "merged", log_surrogate_w(scorer, levels)

    return Selection(min(found, key=merit), timed_out=deadline.expired())


def log_surrogate_w(scorer: Scorer, levels: IntArray) -> float:
    """Return ln of Problem 11's objective for a whole selection."""
    log_cost, demand = (np.append(*pair) for pair in zip(_messages(scorer, levels), _background(scorer), strict=True))
    sent = demand > 0
    log_power_w = flat_split(log_cost[sent], demand[sent], scorer.problem.subcarriers)[1] if sent.any() else -np.inf
    with np.errstate(divide="ignore"):
        return float(np.logaddexp(log_power_w, np.log(scorer.problem.weight * scorer.transcoding_w(Selection(levels)))))


def _log_cost(scorer: Scorer) -> FloatArray:
    return np.asarray(-np.log(scorer.problem.snr_per_w()) - np.log(scorer.problem.antennas))


def _demand(scorer: Scorer, audience: IntArray, level: IntArray) -> FloatArray:
    rate_bps = scorer.message_bps[audience, level]
    return np.asarray(rate_bps * np.log(2) / scorer.problem.radio.bandwidth_hz)


def _background(scorer: Scorer) -> tuple[float, float]:
    """Return the ln cost and the demand of one more message, which every user takes."""
    problem = scorer.problem
    return float(_log_cost(scorer).max()), problem.background_bps * math.log(2) / problem.radio.bandwidth_hz


def _messages(scorer: Scorer, levels: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each message's ln cost and demand."""
    audience, user = np.nonzero(levels)
    weakest = np.full((len(levels), levels.max() + 1), -np.inf)
    np.maximum.at(weakest, (audience, levels[audience, user]), _log_cost(scorer)[user])
    sent = np.nonzero(np.isfinite(weakest))
    return weakest[sent], _demand(scorer, sent[0], sent[1])


def _roundings(scorer: Scorer, starts: list[IntArray], deadline: Deadline) -> Iterator[IntArray]:
    """Yield the rounded iterates of the DC algorithm from each start."""
    is_open = open_levels(scorer)
    audience, user, level = np.nonzero(is_open)
    refuse_over(len(level), MAX_UNKNOWNS, "the number of (audience, user, level) choices", "/selection/method")
    program = _penalised_problem(scorer, audience, user, level, min(starts, key=lambda s: log_surrogate_w(scorer, s)))
    # At x = 1/2 the penalty's tangent is flat, which makes the first step the plain relaxation.
    for x in (np.full(len(level), 0.5), *(1.0 * (start[audience, user] == level) for start in starts)):
        for penalty in PENALTIES:
            program.param_dict["slope"].value = penalty * (1 - 2 * x)
            if not solve_with_clarabel(program, deadline, ignore_dpp=len(x) > MAX_PARAMETERS):
                break
            x = program.var_dict["x"].value
            spread = np.full(is_open.shape, -np.inf)
            spread[is_open] = x
            yield spread.argmax(axis=2)
            if np.abs(x - np.round(x)).max() < WHOLE:
                break


def _penalised_problem(
    scorer: Scorer, audience: IntArray, user: IntArray, level: IntArray, start: IntArray
) -> "cp.Problem":
    """Return Problem 12 with one x for each (audience, user, level) given, and the penalty's slope as a parameter.

    Powers are in units of the objective at `start`, and bandwidth in units of the whole band.
    """
    subcarriers, log_unit_w = scorer.problem.subcarriers, log_surrogate_w(scorer, start)
    message = np.unique(audience * (level.max() + 1) + level, return_inverse=True)[1]
    choice = np.unique(audience * (user.max() + 1) + user, return_inverse=True)[1]
    x = cp.Variable(len(level), nonneg=True, name="x")
    log_cost, demand = _log_cost(scorer)[user], cp.multiply(_demand(scorer, audience, level) / subcarriers, x)
    if scorer.problem.background_bps:
        background_log_cost, background_demand = _background(scorer)
        message, log_cost = np.append(message, message.max() + 1), np.append(log_cost, background_log_cost)
        demand = cp.hstack([demand, np.array([background_demand / subcarriers])])
    band, power = cp.Variable(message.max() + 1, nonneg=True), cp.Variable(message.max() + 1, nonneg=True)

    # band · exp(demand · x / band) ≤ band + power / q, with both sides divided by eˢ = 1 + unit / (subcarriers · q).
    log_snr = log_unit_w - np.log(subcarriers) - log_cost
    s = np.logaddexp(0, log_snr)
    exponent = demand - cp.multiply(s, band[message])
    ceiling = cp.multiply(np.exp(-s), band[message]) + cp.multiply(np.exp(log_snr - s), power[message])
    one_level = sparse.csr_array((np.ones(len(level)), (choice, np.arange(len(level))))) @ x == 1

    steps = scorer.audiences.size[audience] * (level - scorer.quality[user])
    with np.errstate(divide="ignore"):
        log_price = np.log(scorer.problem.weight * steps * scorer.transcode_w[user]) - log_unit_w
    price = np.exp(np.minimum(log_price, np.log(DEAREST)))
    objective = cp.sum(power) + price @ x + cp.Parameter(len(level), name="slope") @ x
    return cp.Problem(
        cp.Minimize(objective), [cp.ExpCone(exponent, band[message], ceiling), one_level, cp.sum(band) <= 1]
    )
