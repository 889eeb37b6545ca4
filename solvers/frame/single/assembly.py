"""From an allocation to a verified schedule: the steps that every one-layer method ends with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.errors import Impossible, SolverFailure
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.beamforming.links import Links
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule, Grants, Limit
from solvers.frame.single.allocation import Allocation
from solvers.frame.single.water_filling import Rows, raise_cost_bounds, row_columns
from solvers.frame.verify import FrameArrays, GrantColumns, unpack, verify
from solvers.kernel import kernel, strict

# A stream that lacks less than this fraction of its rate is served: the API's tolerance.
SHORT_BY = 1e-6
# A power too small for a float's full precision is not sent.
MIN_POWER_W = 1e-305
# A larger budget is read as this, which keeps water levels under their ceiling.
LARGEST_BUDGET_W = 1e150
# Takes streams and subcarriers; gives unit beams, their costs, and lower bounds on any beam's cost.
BeamSource = Callable[[IntArray, IntArray], tuple[ComplexArray, FloatArray, FloatArray]]
# Takes the demands that are met and the power that meets them; gives a bound on it.
Prover = Callable[[FloatArray, float], float]


class Tally(NamedTuple):
    grants: GrantColumns
    delivered_bps: FloatArray  # (streams,)
    stream_power_w: FloatArray
    short: BoolArray
    power_w: float
    lacking: int  # how many streams are short
    met_demand: FloatArray  # (streams,) nats, summed over slots: what the bound has to hold for


@strict
def demand_of(frame: FrameArrays, rate_bps: float) -> float:
    """Return the nats, summed over slots, that carry this rate."""
    return rate_bps * (math.log(2) * frame.slots / frame.bandwidth_hz)


@kernel
def tally(frame: FrameArrays, rows: Rows, nats: FloatArray, cost: FloatArray, beams: NDArray[Any]) -> Tally:
    """Give each row the power cost · (e^nats − 1), and add up. Rows without power are dropped, in place."""
    (stream, subcarrier, slots), wanted_bps, hz = rows, frame.wanted_bps, frame.bandwidth_hz
    share, tx_power_w, rate_bps = np.empty(len(stream)), np.empty(len(stream)), np.empty(len(stream))
    delivered_bps, stream_power_w = np.zeros(len(wanted_bps)), np.zeros(len(wanted_bps))
    power_w, sent = 0.0, 0
    for row in range(len(stream)):
        share[sent], tx_power_w[sent] = slots[row] / frame.slots, cost[row] * math.expm1(nats[row])
        if tx_power_w[sent] <= MIN_POWER_W:
            continue
        rate_bps[sent] = share[sent] * hz * nats[row] / math.log(2)
        delivered_bps[stream[row]] += rate_bps[sent]
        stream_power_w[stream[row]] += share[sent] * tx_power_w[sent]
        power_w += share[sent] * tx_power_w[sent]
        stream[sent], subcarrier[sent] = stream[row], subcarrier[row]
        for part in range(beams.shape[1] if sent < row else 0):
            beams[sent, part] = beams[row, part]
        sent += 1
    short, met_demand, lacking = np.empty(len(wanted_bps), np.bool_), np.empty(len(wanted_bps)), 0
    for owner in range(len(wanted_bps)):
        short[owner] = delivered_bps[owner] < wanted_bps[owner] * (1 - SHORT_BY)
        met_demand[owner] = demand_of(frame, min(wanted_bps[owner], delivered_bps[owner]))
        lacking += short[owner]
    grants = GrantColumns(
        subcarrier[:sent], stream[:sent], share[:sent], tx_power_w[:sent], rate_bps[:sent], beams[:sent]
    )
    return Tally(grants, delivered_bps, stream_power_w, short, power_w, lacking, met_demand)


@kernel
def within(bound_w: float, power_w: float) -> float:
    """A rounded beam may be a hair over unit norm, and so beat the bound by that much. More is left to `verify`."""
    return power_w if power_w < bound_w <= power_w * (1 + 1e-6) else bound_w


@kernel
def weakest_user(members: BoolArray, need: FloatArray, subcarriers: int, short: BoolArray, by_misses: bool) -> int:
    """Return the short streams' user that is heard on the fewest subcarriers if `by_misses`, then the faintest; or -1.

    members: less the unreachable users. need: as in `Gram`.
    """
    weakest, most_missed, least = -1, -1, math.inf
    for user in range(members.shape[1]):
        cut, missed, strength = False, 0, 0.0
        for stream in range(len(members)):
            cut |= short[stream] & members[stream, user]
        for subcarrier in range(subcarriers):
            cost = need[user, subcarrier] ** 2
            missed += by_misses & (cost > 0.1 * DEAD_W)
            strength += 1 / cost
        if cut and (missed > most_missed or (missed == most_missed and strength < least)):
            weakest, most_missed, least = user, missed, strength
    return weakest


def demands(problem: FrameProblem) -> FloatArray:
    """Return (streams,) nats to send, summed over slots."""
    scale = math.log(2) * problem.radio.slots / problem.radio.bandwidth_hz
    return np.multiply(problem.rate_bps, scale, dtype=np.float64)


def budget(problem: FrameProblem) -> float:
    """Return the power budget summed over slots, a hair under so that the division by slots stays within it."""
    radio = problem.radio
    return min(radio.max_power_w, LARGEST_BUDGET_W) * radio.slots * (1 - 1e-12) if radio.max_power_w else math.inf


def overflow(problem: FrameProblem) -> Impossible:
    load = float(np.sum(problem.rate_bps)) / problem.radio.bandwidth_hz / len(problem.channel)
    return Impossible(
        "/radio",
        f"the load of {load:.4g} bit/s/Hz needs over {POWER_CEILING_W:g} W on this channel: add subcarriers, "
        "bandwidth or slots, lower the rates, check the scale of the CSI, or set max_power_w to have it cut",
    )


def grants_of(columns: GrantColumns, problem: FrameProblem) -> Grants:
    subcarrier, stream, share, tx_power_w, rate_bps, beams = columns
    return Grants(subcarrier, stream, share, tx_power_w, rate_bps, beams.view(problem.channel.dtype))


@dataclass(frozen=True, slots=True)
class Assembly:
    """`served` lists the streams that the allocation and `cost_bound` have rows for, or is None for all."""

    problem: FrameProblem
    links: Links
    served: IntArray | None
    beam_source: BeamSource

    def schedule(
        self, allocation: Allocation | None, cost_bound: FloatArray, prove: Prover, timed_out: Callable[[], bool]
    ) -> FrameSchedule:
        """Form the beams, load them, prove the bound and verify. Without an allocation nothing is sent."""
        radio = self.problem.radio
        rows, beams, cost, nats, mcs = self._load(allocation, cost_bound)
        sent = tally(unpack(self.problem), rows, nats, cost, np.ascontiguousarray(beams).view(self.links.channel.dtype))
        if sent.power_w > POWER_CEILING_W and not (radio.max_power_w or radio.mcs_table):
            raise overflow(self.problem)
        bound_w = 0.0
        if allocation and sent.power_w:
            demand = sent.met_demand if self.served is None else sent.met_demand[self.served]
            bound_w = within(prove(demand, sent.power_w * radio.slots) / radio.slots, sent.power_w)
        limit, weakest = self._blame(allocation, sent.short) if sent.lacking else (None, None)
        totals = sent.delivered_bps, sent.stream_power_w, mcs, sent.short, self.links.unreachable, sent.power_w
        found = FrameSchedule(grants_of(sent.grants, self.problem), *totals, bound_w, timed_out(), limit, weakest)
        return verify(self.problem, found)

    def _load(
        self, allocation: Allocation | None, cost_bound: FloatArray
    ) -> tuple[Rows, ComplexArray, FloatArray, FloatArray, IntArray]:
        """Return the rows, with each one's beam, cost and nats a slot, and each stream's MCS index."""
        mcs = np.full(len(self.problem.rate_bps), -1)
        if allocation is None:
            nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
            beams = np.zeros((0, self.problem.channel.shape[2]), self.problem.channel.dtype)
            return Rows(nobody, nobody, np.zeros(0, np.int32)), beams, nothing, nothing, mcs
        for _ in range(12):
            rows = row_columns(allocation.given, allocation.cost)
            stream = rows.stream if self.served is None else self.served[rows.stream]
            beams, cost, row_bound = self.beam_source(stream, rows.subcarrier)
            raise_cost_bounds(cost_bound, rows, row_bound)
            if loaded := allocation.load(rows, cost):
                if loaded[1] is not None:
                    mcs[slice(None) if self.served is None else self.served] = loaded[1]
                return rows._replace(stream=stream), beams, cost, loaded[0], mcs
        raise SolverFailure("no allocation stayed within the budget once its beams were formed: try another method")

    def _blame(self, allocation: Allocation | None, short: BoolArray) -> tuple[Limit | None, int | None]:
        """Return the limit that cut streams, and their user on the fewest subcarriers, then the faintest."""
        cut = allocation and (short if self.served is None else short[self.served]).any()
        limit = (allocation.limit if allocation and cut else None) or "slots"
        user = weakest_user(
            self.links.members, self.links.need, len(self.problem.channel), short, limit != "max_power_w"
        )
        return (limit, user) if user >= 0 else (None, None)
