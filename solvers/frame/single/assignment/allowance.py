"""The time that a frame's searches may take. Kernels cannot look at the clock, so they are told how far to go."""

from solvers.deadline import Deadline

# The part of a time limit that is kept for the beams, the bound and the verifier.
RESERVE = 0.08


class Allowance(Deadline):
    """Ends a little before the frame's deadline, and knows whether it has held a step back."""

    __slots__ = ("cut_short",)

    def __init__(self, whole: Deadline) -> None:
        super().__init__(1e3 * (1 - RESERVE) * whole.remaining_s())
        self._whole, self.cut_short = whole, False

    def timed_out(self) -> bool:
        return self.cut_short or self.expired()

    def keep_back(self, seconds: float) -> None:
        self._end -= seconds


def affordable(deadline: Deadline, steps: int, step_s: float) -> int:
    """Return how many of these steps there is time for, and at least 1."""
    remaining_s = deadline.remaining_s()
    return steps if steps * step_s <= remaining_s else max(1, int(remaining_s / step_s))


def note_cut(deadline: Deadline) -> None:
    """Record that a step did less for lack of time, so that the schedule says that it timed out."""
    if isinstance(deadline, Allowance):
        deadline.cut_short = True


def bound_steps(deadline: Deadline, steps: int, step_s: float) -> int:
    allowed = affordable(deadline, steps, step_s)
    if allowed < steps:
        note_cut(deadline)
    return allowed
