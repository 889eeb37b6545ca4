"""Selection method `fast`: anneal on an estimate, then race a few finalists on the real objective.

`none` and `highest` are always among the finalists, as they are and with their streams united. With `merged`, the
search also chooses which messages share a stream, so it gains even where nobody can transcode.
"""

import dataclasses
import math

import numpy as np

from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.plan.evaluation.race import race
from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.problem import Selection
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.choices import bargain_levels, every_selection, open_levels
from solvers.plan.selection.regrouping import united
from solvers.plan.selection.search import Candidate, Search

# A cell with at most this many selections, as any of three users, has them all estimated beside the search.
_FEW_SELECTIONS = 48
# Those whose estimate is within this factor of the least are finalists. It is about the estimate's worst error.
_NEAR = 1.25
# When the best plan is over the budget, transcoding is made cheaper by these factors in turn, until one fits.
_DISCOUNTS = (0.5, 0.2, 0.05, 0.01)


def select_fast(scorer: Scorer, deadline: Deadline) -> Selection:
    """Return the selection of least power + α × transcoding power that the search finds, among those that fit."""
    none = select_none(scorer, deadline)
    highest = select_highest(scorer, deadline)
    baselines = [none] if np.array_equal(none.levels, highest.levels) else [none, highest]
    has_levels_to_choose = len(baselines) > 1 or bool(bargain_levels(scorer).any())
    has_streams_to_choose = scorer.problem.grouping == "merged" and len(scorer.audiences.size) > 1
    if not has_levels_to_choose and not has_streams_to_choose:
        return none
    if deadline.expired():
        raise OutOfTime("the time limit passed before the search")
    search = Search(scorer)
    judge = scorer.judge

    def estimated(selections: list[Selection]) -> list[Candidate]:
        return [search.estimate(selection) for selection in selections if scorer.has_room(selection)]

    if not (starts := estimated(baselines)):
        return highest
    plain = starts + estimated([each for start in starts for each in united(scorer, start.selection)])
    listed = estimated(_few_selections(scorer))

    def winner(weight: float, *others: Selection) -> Selection:
        """Search with this price on transcoding, and race what is found, and `others`, at the true one."""
        found = search.improve(_in_order(starts, weight), weight, deadline)
        least_w = min((each.objective_w(weight) for each in listed), default=0.0)
        near = [each for each in listed if each.objective_w(weight) < _NEAR * least_w]
        # The search does not count the streams of empty tiles.
        finalists = [*filter(scorer.has_room, _in_order(found + near + plain, weight)), *others]
        if deadline.expired():
            return dataclasses.replace((*others, *finalists)[0], timed_out=True)
        return finalists[race(judge, [scorer.layout(each) for each in finalists], judge.estimated)]

    def fits(selection: Selection) -> bool:
        return judge.estimated(scorer.layout(selection)).fits

    weight = scorer.problem.weight if has_levels_to_choose and scorer.transcode_w.any() else 0.0
    best = winner(weight)
    if not (weight and scorer.problem.limited) or best.timed_out:
        return best
    # Where the cheapest plan found does not fit, any transcoding is better than a lower level, and the least is best.
    if not fits(best):
        best = winner(0.0, best)
        for discount in _DISCOUNTS if fits(best) else ():
            if (cheaper := winner(discount * weight, best)) is not best:
                return cheaper
    return best


def _few_selections(scorer: Scorer) -> list[Selection]:
    """Return every selection, or none if there are many."""
    if scorer.audiences.members.size > _FEW_SELECTIONS**2:
        return []
    is_open = open_levels(scorer)
    count = math.prod(is_open.sum(axis=2)[scorer.audiences.members].tolist())
    return list(every_selection(is_open)) if count <= _FEW_SELECTIONS else []


def _in_order(candidates: list[Candidate], weight: float) -> list[Selection]:
    return [candidate.selection for candidate in sorted(candidates, key=lambda each: each.objective_w(weight))]
