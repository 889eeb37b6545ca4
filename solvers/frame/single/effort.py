"""How hard the allocation and its bound are worked on, by the size of the frame and by the time that is left.

Kernels cannot look at the clock, so they are told how far to go.
"""

import functools
import math
from typing import NamedTuple

from solvers.deadline import Deadline
from solvers.frame.single.bound import BoundEffort
from solvers.frame.single.local_search import SearchEffort

# Work is counted in (stream, subcarrier) pairs visited, about a nanosecond each, never in time: the same request must
# give the same schedule. A kernel does at most CALL_WORK between two looks at the clock.
CALL_WORK = 100_000_000
MAX_PASSES = 3000
# Only a time limit that is nearly spent reads these: about the seconds for one pair in a pass, and in a bound's step.
PASS_S, PROOF_STEP_S, MCS_PROOF_STEP_S = 1.5e-9, 1.5e-8, 3e-8
# A quick pass has this work // size perturbations, and steps of the bound: only small frames need any.
# Frames with under COARSE_GRAINED slots a stream have the deepest local optima, and get more.
PERTURBATION_WORK, COARSE_PERTURBATION_WORK, MAX_PERTURBATIONS, COARSE_GRAINED = 1_000, 9_000, 12, 5
PROOF_WORK, MAX_PROOF_STEPS = 2_000, 8
# The more slots a stream has, the nearer the smoothed dual is to the answer, and the sooner the local search stops.
STALL_A_SLOT, MAX_STALL = 6e-6, 5e-4
# With more slots a stream than this, the smoothed dual's prices are the better start for the bound.
FINE_GRAINED = 25
# Finer frames skip a perturbation that would add over this fraction of the power on a flat channel: few pay.
MAX_RISE = 0.055
# A quick pass stops raising its bound at this gap, which widens by EASING with each step that it has cost.
QUICK_GAP, EASING = 0.005, 0.01
# The part of a time limit that is kept for the beams, the bound and the verifier.
RESERVE = 0.08


class QuickPass(NamedTuple):
    search: SearchEffort
    bound: BoundEffort
    dual_prices_first: bool  # the bound starts from the smoothed dual's prices, and tries the local search's second


@functools.lru_cache(256)
def quick_pass(streams: int, subcarriers: int, slots: int) -> QuickPass:
    size, slots_each = streams * subcarriers, slots * subcarriers / streams
    coarse = slots_each < COARSE_GRAINED
    perturbations = min(MAX_PERTURBATIONS, (COARSE_PERTURBATION_WORK if coarse else PERTURBATION_WORK) // size)
    search = SearchEffort(
        passes=passes_a_call(size, perturbations),
        stall=min(MAX_STALL, STALL_A_SLOT * slots_each),
        perturbations=perturbations,
        max_rise=math.inf if coarse else MAX_RISE,
    )
    bound = BoundEffort(gap=QUICK_GAP, easing=EASING / 4 if coarse else EASING, steps=proof_steps(size, 0))
    return QuickPass(search, bound, dual_prices_first=slots_each > FINE_GRAINED)


def passes_a_call(size: int, perturbations: int) -> int:
    return min(max(8, CALL_WORK // size), MAX_PASSES + 40 * perturbations)


def proof_steps(size: int, turn: int) -> int:
    """Return how many steps the bound may take for this many (stream, subcarrier) pairs. Turn 0 is the quick pass."""
    if turn == 0:
        return max(1, min(MAX_PROOF_STEPS, PROOF_WORK // size))
    return max(2, min(100 * turn, CALL_WORK // (30 * size)))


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
