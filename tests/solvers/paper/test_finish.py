import math

from solvers.deadline import Deadline
from solvers.paper.allocation import BeamDeadline


def test_beams_leave_time_for_the_allocation():
    deadline = BeamDeadline(Deadline(1e6))
    assert deadline.remaining_s() < 0.9 * deadline.whole.remaining_s()


def test_beams_stop_when_the_caller_has_gone():
    deadline = BeamDeadline(Deadline())
    assert deadline.remaining_s() == math.inf
    deadline.whole.cancel()
    assert deadline.expired()
    assert deadline.remaining_s() == 0
