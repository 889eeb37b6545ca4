"""The objective that every selection method minimises, and the signature of such a method."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from solvers.arrays import IntArray
from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.plan.evaluation.judge import Judge, Score
from solvers.plan.problem import Selection
from solvers.plan.streams.layout import Layout
from solvers.plan.streams.limits import refusal

# Enough for the finalists of a search.
_KEPT_LAYOUTS = 12


class Scorer:
    """Judges selections for one cell whose users play the levels `quality`, always on the same samples.

    quality: (users,) r_k. Use this and not the users' own, which the planner may have lowered.
    can_transcode, transcode_w: (users,); the power is 0 for those who cannot.
    message_bps: (audiences, levels + 1) the rate of each audience's tiles at each level.
    best: the selection of lowest `rank` so far.

    `power_w`, `score`, `fits` and `rank` raise OutOfTime once the deadline has passed. A method may let that pass: the
    planner then takes `best`, or `none`.
    """

    def __init__(self, judge: Judge, quality: IntArray, deadline: Deadline) -> None:
        self.judge = judge
        self.problem = judge.problem
        self.samples = judge.samples
        self.audiences = judge.content.audiences
        self.message_bps = judge.content.rate_bps[: judge.content.tiled]
        self.quality = quality
        self.can_transcode = judge.content.can_transcode
        self.transcode_w = judge.content.transcode_w
        self.best: Selection | None = None
        self._best_rank = (True, math.inf)
        self._deadline = deadline
        self._layouts: dict[tuple[int, int], tuple[Selection, Layout]] = {}

    def layout(self, selection: Selection) -> Layout:
        """Return the messages and streams."""
        if (key := (id(selection.levels), id(selection.hosts))) not in self._layouts:
            if len(self._layouts) == _KEPT_LAYOUTS:
                del self._layouts[next(iter(self._layouts))]
            # The selection is kept too, so that no other arrays can take the ids of its own.
            self._layouts[key] = selection, self.judge.content.selected(self.quality, selection)
        return self._layouts[key][1]

    def has_room(self, selection: Selection) -> bool:
        """Return whether the grouping has room for the selection's streams."""
        layout = self.layout(selection)
        return not refusal(self.problem, layout.members, layout.rate_bps)

    def transcoding_w(self, selection: Selection) -> float:
        """Return Σ tiles × (level taken − level played) × transcode_w, unweighted."""
        steps = np.maximum(selection.levels - self.quality, 0)
        return float(self.audiences.size @ steps @ self.transcode_w)

    def power_w(self, selection: Selection) -> float:
        """Return the mean power needed over the samples, whatever the budget; inf if it cannot be sent."""
        layout = self.layout(selection)
        return self._judged(selection, dataclasses.replace(layout, transcoding_w=0.0)).cost

    def fits(self, selection: Selection) -> bool:
        """Return whether it keeps the budget and the top MCS, with room for the channel's swings."""
        return not self.rank(selection)[0]

    def score(self, selection: Selection) -> float:
        """Return power + α × transcoding power, in W."""
        return self.rank(selection)[1]

    def rank(self, selection: Selection) -> tuple[bool, float]:
        """Return (does not fit, power + α × transcoding power): the lowest is the selection to choose."""
        score = self._judged(selection, self.layout(selection))
        if (rank := (not score.fits, score.cost)) < self._best_rank:
            self.best = selection
            self._best_rank = rank
        return rank

    def _judged(self, selection: Selection, layout: Layout) -> Score:
        if not self.has_room(selection):
            return Score(0, math.inf, math.inf, 0)
        score = None if self._deadline.expired() else self.judge.estimated(layout)
        if score is None or self.judge.late:
            raise OutOfTime("the time limit passed while plans were being scored")
        return score


SelectionMethod = Callable[[Scorer, Deadline], Selection]
