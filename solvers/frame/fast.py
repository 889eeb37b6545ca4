"""The default frame method: it picks the solver for one layer, for layers or for NR."""

import dataclasses
import math

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.admission import admit, self_contained, verify
from solvers.frame.nr import schedule as nr
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.frame.single import schedule as single
from solvers.frame.single.schedule import needed_power, warm_up
from solvers.frame.spatial import schedule as spatial

__all__ = ["needed_power", "schedule", "warm_up"]


@self_contained
def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    """Return a verified schedule: after one quick search, or a longer one if there is a `target_gap`.

    At the deadline it is the best so far, or else the first, late. Raises Impossible over POWER_CEILING_W.
    """
    if problem.radio.nr:
        return verify(problem, nr.schedule(problem, target_gap, deadline or Deadline()))
    return admit(_solve, problem, target_gap, deadline or Deadline())


def _solve(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    try:
        if problem.spatial:
            return verify(problem, spatial.schedule(problem, target_gap, deadline))
        return single.schedule(problem, target_gap, deadline)  # Its usual frame is verified within its one kernel.
    except Impossible:
        if math.isinf(deadline.remaining_s()):
            raise
    # A search that may have been hurried does not show that the load is too high.
    return dataclasses.replace(_solve(problem, None, Deadline()), timed_out=True)
