"""Layouts judged by the frames that they lead to: quickly by a solver's estimate, and in the end by real schedules."""

import dataclasses
import math
import sys
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from solvers.arrays import FloatArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame import fast
from solvers.frame.nr import schedule as nr
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, Limit
from solvers.frame.spatial import schedule as spatial
from solvers.plan.evaluation.samples import Samples
from solvers.plan.problem import PlanProblem
from solvers.plan.streams.layout import Content, Layout

# A plan fits when at most one sample in this many passes the limits, and so much of a prediction interval for later
# frames lies within them. That is more than 95%, since the spread of a few samples is itself uncertain.
SAMPLES_PER_MISS = 20
CONFIDENCE = 0.98
# The standard deviation of ln load that is assumed beforehand, and how many samples that assumption counts for. The
# load is a power, or with NR a rate, which swings less.
POWER_SWING = 0.06
RATE_SWING = 0.03
SWING_SAMPLES = 3
# An NR plan keeps room for this part of its rates to be sent again.
RETRANSMISSIONS = 0.05
# Each stream slows every frame, and with NR takes a DCI, so it must save this part of the cost.
LAYERED_STREAM_COST = 4e-4
NR_STREAM_COST = 5e-4
# An estimate with layers may pass the budget by this factor, so that layouts over it are still told apart by power.
OVERDRAFT = 1e3

_CHANCE_USERS = 0.75
_COST_FIELDS = {"radiated": "power_w", "consumed": "consumed_w", "resources": "occupancy"}

Result = TypeVar("Result")


class Estimate(NamedTuple):
    """One sample of a layout at its full rates.

    cost: in the objective's unit. load: over 1 if the rates do not fit the limits.
    user_price: (users,) the part of the cost that each causes, with NR.
    """

    cost: float
    load: float
    user_price: FloatArray | None = None


class Sent(NamedTuple):
    """What frame method `fast` makes of one sample. The power is inf if it refuses the frame as impossible."""

    power_w: float
    unserved: int = 0
    limit: Limit | None = None
    occupancy: float | None = None
    consumed_w: float | None = None


class Score(NamedTuple):
    """What every step of the planner lowers, field by field.

    unserved: the mean count of users who lack part of their rates. Estimates leave it 0.
    shortfall: the load with its room for swings, or 1 if that fits.
    cost: the objective's mean, with the streams' own cost and the transcoding.
    """

    unserved: float
    shortfall: float
    cost: float
    transcoding_w: float

    @property
    def fits(self) -> bool:
        return not self.unserved and self.shortfall <= 1


class Judge:
    """Scores the layouts of one cell on the same samples, and remembers each frame.

    late: the deadline has passed. A layout then gets no more than one sample, thinned, so scores cannot be compared.
    """

    def __init__(self, problem: PlanProblem, deadline: Deadline) -> None:
        self.content = Content(problem)
        self.problem = problem
        self.deadline = deadline
        self.samples = Samples(problem)
        self.late = False
        self._estimates: dict[bytes, dict[int, Estimate]] = {}
        self._sent: dict[bytes, dict[int, Sent]] = {}

    def has_time(self) -> bool:
        """Return whether more work may be started. Ask only when there is more to do."""
        self.late = self.late or self.deadline.expired()
        return not self.late

    def estimate(self, layout: Layout, sample: int = 0) -> Estimate:
        known = self._estimates.setdefault(layout.key, {})
        if sample not in known:
            known[sample] = self._in_time(self._estimated, layout, sample)
        return known[sample]

    def estimates(self, layout: Layout, count: int | None = None) -> list[Estimate]:
        """Return the estimates on all samples or the first `count`: as many as there is time for, and at least one."""
        known = self._estimates.setdefault(layout.key, {})
        found = list[Estimate]()
        for sample in range(count or self.samples.count):
            if sample not in known and sample and not self.has_time():
                break
            found.append(known.get(sample) or self.estimate(layout, sample))
        return found

    def sent(self, layout: Layout, count: int | None = None) -> list[Sent]:
        """Return the real frames, on the samples that `estimates` has."""
        known = self._sent.setdefault(layout.key, {})
        found = list[Sent]()
        exact = not self.problem.spatial
        for sample, estimate in enumerate(self.estimates(layout, count)):
            if exact and estimate.load <= 1:
                known[sample] = Sent(estimate.cost)
            elif sample not in known:
                if sample and not self.has_time():
                    break
                known[sample] = self._in_time(_scheduled, layout, sample)
            found.append(known[sample])
        return found

    def estimated(self, layout: Layout, count: int | None = None) -> Score:
        """Return the score by the estimates."""
        estimates = self.estimates(layout, count)
        costs = [each.cost for each in estimates]
        finite = [cost for cost in costs if cost < math.inf]
        may_miss = misses_allowed(len(costs)) * self.problem.limited
        return self._score(layout, 0, estimates, finite if len(costs) - len(finite) <= may_miss else costs)

    def real(self, layout: Layout, count: int | None = None) -> Score:
        """Return the score by the real frames."""
        sent = self.sent(layout, count)
        unserved = [each.unserved for each in sent]
        mean = sum(unserved) / len(sent) if np.count_nonzero(unserved) > misses_allowed(len(sent)) else 0
        return self._score(layout, mean, self.estimates(layout, count), self.costs(layout, count))

    def costs(self, layout: Layout, count: int | None = None) -> list[float]:
        """Return the objective of each real frame."""
        return [getattr(each, _COST_FIELDS[self.problem.radio.objective]) or 0.0 for each in self.sent(layout, count)]

    def peak(self, estimates: list[Estimate]) -> float:
        """Return the load that later frames should stay within: the upper end of a log-normal prediction interval."""
        loads = sorted(each.load for each in estimates)[: len(estimates) - misses_allowed(len(estimates))]
        if not 0 < loads[-1] < math.inf:
            return loads[-1]
        logs = np.log([load for load in loads if load > 0])
        swing = RATE_SWING if self.problem.radio.nr else POWER_SWING
        variance = (SWING_SAMPLES * swing**2 + len(logs) * logs.var()) / (SWING_SAMPLES + len(logs) - 1)
        # A score on the first few samples foretells the one on them all, so its interval is as wide as that one's.
        count = len(logs) if self.late else self.samples.count
        deviations = stdtrit(SWING_SAMPLES + count - 1, CONFIDENCE) * math.sqrt(1 + 1 / count)
        log_peak = logs.mean() + deviations * math.sqrt(variance)
        return max(loads[-1], math.exp(min(log_peak, math.log(sys.float_info.max / 2))))

    def _score(self, layout: Layout, unserved: float, estimates: list[Estimate], costs: list[float]) -> Score:
        problem = self.problem
        radio = self.problem.radio
        cost = math.fsum(costs) / len(costs)
        if problem.spatial:
            fixed = radio.consumption.sleep_w if radio.consumption and radio.objective == "consumed" else 0.0
            each = NR_STREAM_COST if radio.nr else LAYERED_STREAM_COST
            cost = fixed + (cost - fixed) * (1 + each * int(np.count_nonzero(layout.rate_bps)))
        if radio.objective != "resources":
            cost += problem.weight * layout.transcoding_w
        shortfall = max(1.0, self.peak(estimates))
        if layout.kept:
            # Whom an overloaded frame serves is partly chance, so others must serve about one more on every sample.
            unserved = max(unserved - _CHANCE_USERS, min(unserved, math.ulp(0)))
            cost *= 1 - problem.regroup_gain
            shortfall = max(shortfall * (1 - problem.regroup_gain), min(shortfall, math.nextafter(1, 2)))
        return Score(unserved, shortfall, cost, layout.transcoding_w)

    def _in_time(self, work: Callable[[FrameProblem, Deadline], Result], layout: Layout, sample: int) -> Result:
        """A frame that the deadline cuts short proves nothing, so a hurried one takes its place."""
        self.late = self.late or self.samples.uninterrupted_s(layout) > self.deadline.remaining_s()
        if self.has_time():
            found = work(self.samples.frame(layout, sample), self.deadline)
            if self.has_time():
                return found
        return work(self.samples.frame(layout, sample, hurried=True), Deadline())

    def _estimated(self, frame: FrameProblem, deadline: Deadline) -> Estimate:
        budget_w = self.problem.budget_w
        if not len(frame.members):
            return Estimate(0.0, 0.0)
        if not self.problem.spatial:
            return Estimate(need_w := fast.needed_power(frame), need_w / budget_w)
        if frame.radio.nr:
            found = nr.appraise(frame, deadline)
            load = (1 + RETRANSMISSIONS) / found.fraction if found.fraction else math.inf
            return Estimate(found.cost, load, found.user_price)
        most_w = frame.radio.max_power_w and max(budget_w, min(OVERDRAFT * budget_w, POWER_CEILING_W))
        frame = dataclasses.replace(frame, radio=dataclasses.replace(frame.radio, max_power_w=most_w))
        fraction, power_w = spatial.estimate(frame, deadline)
        if fraction < 1:
            return Estimate(math.inf, OVERDRAFT / fraction if fraction else math.inf)
        return Estimate(power_w, power_w / budget_w)


def misses_allowed(samples: int) -> int:
    """Return how many of so many samples may pass the limits, in a plan that fits."""
    return samples // SAMPLES_PER_MISS


def _scheduled(frame: FrameProblem, deadline: Deadline) -> Sent:
    try:
        found = fast.schedule(frame, None, deadline)
    except Impossible as error:
        if error.pointer != "/radio":
            raise
        return Sent(math.inf, frame.members.shape[1])
    unserved = frame.members[found.short].any(axis=0)
    if found.shed is not None:
        unserved |= found.shed
    usage = (found.usage.occupancy, found.usage.consumed_w) if found.usage else (None, None)
    return Sent(found.power_w, int(np.count_nonzero(unserved & ~found.unreachable)), found.limit, *usage)
