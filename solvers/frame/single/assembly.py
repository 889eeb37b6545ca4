"""From an allocation to a verified schedule: the steps that every frame method ends with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.errors import Impossible, OutOfTime, SolverFailure
from solvers.frame.beamforming.links import Links
from solvers.frame.columns import GrantColumns
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule, Grants, Limit
from solvers.frame.single.assignment.allocation import Allocation
from solvers.frame.single.loading.rows import Rows, list_rows, raise_cost_bounds
from solvers.frame.tally import tally, weakest_user, within
from solvers.frame.verify import unpack, verify

# A larger budget is read as this, which keeps water levels under their ceiling.
LARGEST_BUDGET_W = 1e150

# Takes streams and subcarriers; gives unit beams, their costs, and lower bounds on any beam's cost.
BeamSource = Callable[[IntArray, IntArray], tuple[ComplexArray, FloatArray, FloatArray]]
# Takes the demands that are met and the power that meets them; gives a bound on it.
Prover = Callable[[FloatArray, float], float]


def demands(problem: FrameProblem) -> FloatArray:
    """Return (streams,) nats to send, summed over slots."""
    scale = math.log(2) * problem.radio.slots / problem.radio.bandwidth_hz
    return np.multiply(problem.rate_bps, scale, dtype=np.float64)


def budget(problem: FrameProblem) -> float:
    """Return the power budget summed over slots, a hair under so that the division by slots stays within it."""
    radio = problem.radio
    return min(radio.max_power_w, LARGEST_BUDGET_W) * radio.slots * (1 - 1e-12) if radio.max_power_w else math.inf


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
            if timed_out() and self._could_fit(cost_bound):
                raise OutOfTime("the time limit passed before the slots were placed")
            raise self._overflow()
        bound_w = 0.0
        if allocation and sent.power_w:
            demand = sent.met_demand if self.served is None else sent.met_demand[self.served]
            bound_w = within(prove(demand, sent.power_w * radio.slots) / radio.slots, sent.power_w)
        limit, weakest = self._blame(allocation, sent.short) if sent.lacking else (None, None)
        totals = (
            sent.delivered_bps,
            sent.stream_power_w,
            mcs,
            sent.short,
            self.links.unreachable,
            sent.power_w,
            bound_w,
        )
        return verify(
            self.problem, FrameSchedule(grants_of(sent.grants, self.problem), *totals, timed_out(), limit, weakest)
        )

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
            rows = list_rows(allocation.given, allocation.cost)
            stream = rows.stream if self.served is None else self.served[rows.stream]
            beams, cost, row_bound = self.beam_source(stream, rows.subcarrier)
            raise_cost_bounds(cost_bound, rows, row_bound)
            if loaded := allocation.load(rows, cost):
                if loaded[1] is not None:
                    mcs[slice(None) if self.served is None else self.served] = loaded[1]
                return rows._replace(stream=stream), beams, cost, loaded[0], mcs
        raise SolverFailure("no allocation stayed within the budget once its beams were formed: try another method")

    def _could_fit(self, cost_bound: FloatArray) -> bool:
        """Return whether the load would stay under the ceiling if every slot were as cheap as the cheapest."""
        demand = demands(self.problem) if self.served is None else demands(self.problem)[self.served]
        nats = demand.sum() / cost_bound.shape[1] / self.problem.radio.slots
        return bool(math.log(cost_bound.min()) + nats < math.log(POWER_CEILING_W))

    def _overflow(self) -> Impossible:
        load = float(np.sum(self.problem.rate_bps)) / self.problem.radio.bandwidth_hz / len(self.problem.channel)
        return Impossible(
            "/radio",
            f"the load of {load:.4g} bit/s/Hz needs over {POWER_CEILING_W:g} W on this channel: add subcarriers, "
            "bandwidth or slots, lower the rates, check the scale of the CSI, or set max_power_w to have it cut",
        )

    def _blame(self, allocation: Allocation | None, short: BoolArray) -> tuple[Limit | None, int | None]:
        """Return the limit that cut streams, and their user on the fewest subcarriers, then the faintest."""
        cut = allocation and (short if self.served is None else short[self.served]).any()
        limit = (allocation.limit if allocation and cut else None) or "slots"
        user = weakest_user(
            self.links.members, self.links.need, len(self.problem.channel), short, limit != "max_power_w"
        )
        return (limit, user) if user >= 0 else (None, None)
