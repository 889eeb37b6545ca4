"""Which users are likely to fit a frame that does not fit whole, so that shedding takes few schedules.

At even power, a stream needs a part of the band in proportion to its rate over log(1 + SINR). The sum of those parts is
a set of users' load. A schedule that was tried shows how much load the frame holds.
"""

import math

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.beamforming.links import MAX_SNR_PER_W, link
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule
from solvers.frame.single.water_filling import water_fill

# A multicast beam costs about this norm of its users' own costs.
GROUP_NORM = 1.4
# The load that users would add to a set that fits counts this much, so that a doubtful one is tried and not shed.
OPTIMISM = 0.8


def costs_alone(problem: FrameProblem) -> FloatArray:
    """Return (users, subcarriers) the W for an SNR of 1 with a beam matched to one user, or DEAD_W."""
    no_streams = np.zeros((0, len(problem.snr_per_w)), np.bool_)
    return link(problem.channel, problem.snr_per_w, no_streams).need[:, : len(problem.channel)] ** 2


def _power_alone(problem: FrameProblem, cost: FloatArray) -> FloatArray:
    """Return (users,) the least W at which each would get all its streams, with the cell to itself."""
    demand = problem.rate_bps @ problem.members * (math.log(2) / problem.radio.bandwidth_hz)
    user = np.arange(len(cost)).repeat(cost.shape[1])
    nats = water_fill(user, np.ones(cost.size, np.int32), cost.ravel(), demand, math.inf)[0]
    power_w = (cost * np.expm1(nats.reshape(cost.shape))).sum(axis=1)
    return np.where(power_w > 0, power_w, math.inf)


class Forecast:
    """queue: the waiting users who could be served alone, by falling priority and then by rising power."""

    def __init__(self, problem: FrameProblem, waiting: BoolArray) -> None:
        radio, users = problem.radio, len(waiting)
        cost = costs_alone(problem) if problem.blocked is None else costs_alone(problem)[:, ~problem.blocked]
        self._problem = problem
        self._subcarriers = cost.shape[1]
        self._members = (problem.members & waiting).astype(np.float64)
        self._budget_w = radio.max_power_w or POWER_CEILING_W
        self._misfits = waiting[None].astype(np.float64)
        self._noise_w = cost.shape[1] ** 2 / (1 / cost).sum(axis=1).clip(min=1 / DEAD_W)
        error = np.zeros(users) if problem.csi_error is None else problem.csi_error / problem.channel.shape[-1]
        self._error = error * (1.0 if problem.margin is None else problem.margin)
        top_bps = MCS_TABLES[radio.mcs_table].max() * radio.bandwidth_hz if radio.mcs_table else math.inf
        self._fewest_slots = np.maximum(problem.rate_bps > 0, np.ceil(problem.rate_bps * radio.slots / top_bps - 1e-6))
        alone_w = _power_alone(problem, cost)
        queue = np.lexsort((alone_w, np.zeros(users) if problem.priority is None else -problem.priority))
        self.queue: IntArray = queue[(waiting & (alone_w <= self._budget_w))[queue]]

    def refuse(self, users: BoolArray) -> None:
        """Note that these users do not fit together."""
        self._misfits = np.vstack([self._misfits, users * self._members.any(axis=0)])

    def fitting(self, admitted: BoolArray, queue: IntArray, users: BoolArray, tried: FrameSchedule) -> IntArray:
        """Return those of the queue who should fit in turn beside the admitted, going by a schedule for `users`."""
        layers = max(1.0, tried.grants.share.sum() / max(1, self._subcarriers))
        budget_w = tried.power_w if tried.limit == "interference" else self._budget_w
        costs = self._costs(budget_w / layers, layers)
        most = self._load(users[:, None], self._costs(tried.power_w / layers, layers), tried.delivered_bps)[0]
        own = self._load(users[:, None], costs, self._problem.rate_bps)[0]
        most = max(most, own + (most - own) / OPTIMISM)
        capacity = self._subcarriers * self._problem.radio.slots * self._problem.radio.layers

        def fit(sets: BoolArray) -> BoolArray:
            room = self._fewest_slots @ (self._members @ sets > 0) <= capacity
            return np.asarray(
                room & (self._misfits @ ~sets).all(axis=0) & (self._load(sets, costs, self._problem.rate_bps) <= most)
            )

        taken, chosen = admitted.copy(), queue[:0]
        while len(queue):
            each = np.arange(len(taken))[:, None] == queue
            fits = fit(taken[:, None] | np.hstack([each.cumsum(axis=1) > 0, each])).reshape(2, -1)
            count = np.count_nonzero(np.logical_and.accumulate(fits[0]))
            taken[queue[:count]] = True
            chosen = np.concatenate([chosen, queue[:count]])
            queue = queue[count + 1 :][fits[1, count + 1 :]]
        return chosen

    def _costs(self, power_w: float, layers: float) -> FloatArray:
        """Return (users,) the inverse of each one's SINR in a layer of this power, to the power GROUP_NORM."""
        inverse = self._noise_w / max(power_w, 1 / MAX_SNR_PER_W) + layers * self._error
        return np.asarray(inverse.clip(1e-100, 1e100) ** GROUP_NORM)

    def _load(self, sets: BoolArray, costs: FloatArray, rate_bps: FloatArray) -> FloatArray:
        """Return (sets,) from (users, sets). A stream with none of a set's users has an infinite SINR."""
        with np.errstate(divide="ignore"):
            return np.asarray(rate_bps @ (1 / np.log1p((self._members * costs @ sets) ** (-1 / GROUP_NORM))))
