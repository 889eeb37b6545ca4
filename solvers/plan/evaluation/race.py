"""The best of a few layouts, for as few frames as will tell them apart.

This is racing (Maron and Moore, 1993): all run on the same samples, and one that clearly trails is dropped early.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from solvers.plan.evaluation.judge import Judge, Score
from solvers.plan.streams.layout import Layout

# A challenger is dropped once it trails the leader by this many standard errors. Its own error is taken to be as
# large as the spread of the leader's cost over the samples, and never under the fraction below.
_STANDARD_ERRORS = 2.5
_MIN_SPREAD = 0.01


def race(judge: Judge, layouts: Sequence[Layout], score: Callable[[Layout, int | None], Score]) -> int:
    """Return the place of the best layout. The first runs on all samples, and the others while they keep up.

    score: the judge's, by estimates or by real frames, on so many of the first samples.
    """

    def keeps_up(challenger: Layout, leader: Layout, seen: int) -> bool:
        # A leader that lacks room on all the samples must not knock out a dearer layout that has it.
        lead = score(leader, seen)._replace(shortfall=max(score(leader, seen).shortfall, score(leader, None).shortfall))
        return judge.has_time() and not trails(score(challenger, seen), lead, error(judge, leader, seen))

    best = 0
    checkpoints = [2**step for step in range((judge.samples.count - 1).bit_length())]
    for place, challenger in enumerate(layouts[1:], 1):
        lead = score(layouts[best], None)
        runs = judge.has_time() and all(keeps_up(challenger, layouts[best], seen) for seen in checkpoints)
        if runs and score(challenger, None) < lead and not judge.late:
            best = place
    return best


def error(judge: Judge, leader: Layout, seen: int) -> float:
    """Return the fraction by which a score on the first samples may trail the leader's, and still win on them all."""
    costs = [each.cost for each in judge.estimates(leader) if 0 < each.cost < math.inf]
    spread = max(float(np.log(costs or [1]).std()), _MIN_SPREAD)
    return _STANDARD_ERRORS * spread * math.sqrt(1 / seen - 1 / judge.samples.count)


def trails(score: Score, lead: Score, slack: float) -> bool:
    """Return whether a score is behind by more than this fraction. Where users go unserved, one more may be chance."""
    if score.unserved or lead.unserved:
        return score.unserved > lead.unserved + 1
    if score.shortfall > (1 + slack) * lead.shortfall:
        return True
    return lead.fits and score.cost > (1 + slack) * lead.cost
