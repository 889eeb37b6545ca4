"""The default frame method: it picks the solver for one layer, for layers or for NR."""

from solvers.deadline import Deadline
from solvers.frame.nr import schedule as nr
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.frame.single import schedule as single
from solvers.frame.single.schedule import needed_power, warm_up
from solvers.frame.spatial import schedule as spatial

__all__ = ["needed_power", "schedule", "warm_up"]


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    """Return a verified schedule: after one quick search, or a longer one if there is a `target_gap`."""
    solver = nr if problem.radio.nr else spatial if problem.spatial else single
    return solver.schedule(problem, target_gap, deadline or Deadline())
