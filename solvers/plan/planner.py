"""The slow timescale, in one pipeline for every cell: candidates → race → fit the levels → report."""

import dataclasses
import math

import numpy as np

from solvers.arrays import IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.problem import Radio
from solvers.plan.evaluation.judge import Judge
from solvers.plan.evaluation.scorer import SelectionMethod
from solvers.plan.grouping.recipes import Recipe, unicast
from solvers.plan.grouping.search import Entry, Grouper
from solvers.plan.levels import best_levels, lowest_levels, preference, wanted_levels
from solvers.plan.problem import Plan, PlanProblem, User
from solvers.plan.report import report
from solvers.plan.selection.fast import select_fast
from solvers.plan.streams.layout import Layout

# The part of the time limit after which only hurried samples are made, and the part of what is left that one search
# may take while levels may still fall.
_UNHURRIED_TIME = 0.85
_SEARCH_TIME = 0.4
# Levels are sought at most so many times.
_ROUNDS = 6
# A probe must leave this factor to spare. It grows by as much again whenever the levels found do not hold.
_CAUTION = 1.02
# A raise from levels that hold must leave this too, and more after the last plan, so that levels do not go up and down.
_RAISE_ROOM = (1.04, 1.08)
# A search may lower the load of the plain recipes by at most this factor: a power, or with NR a rate.
_REACH = 4.0
_NR_REACH = 1.25
# Levels are still probed, on hurried samples, for so long after the time for a search has passed.
_GRACE_MS = 300


def make_plan(problem: PlanProblem, select: SelectionMethod, deadline: Deadline | None = None) -> Plan:
    """Return the plan. Raise Impossible if it has too many streams for its grouping, or needs over 1e30 W.

    The same problem gives the same plan, in whatever order its users come, unless the deadline cuts it short.
    """
    order = _canonical_order(problem)
    judge = Judge(_prepared(problem, order), (deadline or Deadline()).part(_UNHURRIED_TIME))
    grouper = Grouper(judge, select)
    wanted = wanted_levels(judge.problem.users)
    if problem.limited and (lowest_levels(judge.problem.users) < wanted).any():
        chosen, refused = _Fitting(grouper).best()
    else:
        entries = grouper.entries(wanted, judge.deadline, grouper.previous(wanted))
        chosen = refused = grouper.winner(entries, judge.real).layout
    return report(judge, chosen, refused, order, grouper.timed_out)


def warm_up() -> None:
    """Compile or load the planner's kernels."""
    users = tuple(User(str(level), level, np.arange(level + 1), transcode_w=1e-3) for level in (1, 2))
    make_plan(PlanProblem(users, np.array([1.0, 2.0]), 2, 4, 1.0, Radio(1.0), samples=1), select_fast)


class _Fitting:
    """The best levels that fit, by a fixed-point iteration.

    Levels are probed with a few recipes on one sample. Those found get a search of their own and all the samples,
    which corrects the probes by their error there, and gives them a better recipe. Then the levels are sought again.
    """

    def __init__(self, grouper: Grouper) -> None:
        self._grouper = grouper
        self._judge = grouper.judge
        self._users = grouper.judge.problem.users
        self._wanted = wanted_levels(self._users)
        self._lowest = lowest_levels(self._users)
        self._reach = _NR_REACH if grouper.judge.problem.radio.nr else _REACH
        self._previous = grouper.previous(self._wanted)
        self._recipes = self._previous + grouper.plain(self._wanted)
        if grouper.judge.problem.spatial and grouper.judge.problem.grouping == "merged" and not self._previous:
            self._recipes.append(unicast(self._wanted))
        self._grace = Deadline(1e3 * grouper.judge.deadline.remaining_s() + _GRACE_MS)
        self._sample = 0
        self._correction = 1.0
        self._caution = _CAUTION
        self._failed: set[bytes] = set()
        self._probed: dict[bytes, tuple[Layout, Recipe]] = {}

    def best(self) -> tuple[Layout, Layout]:
        """Return the plan, and one at the levels wanted, to say why anyone was lowered."""
        judge = self._judge
        grouper = self._grouper
        users = self._users
        load = self._probe(self._wanted, 1.0)
        played = judge.problem.previous_quality
        quality = self._wanted
        if load > 1 and self._previous and played is not None:
            quality = np.clip(played, self._lowest, self._wanted)
            self._failed |= {self._wanted.tobytes()} if load > self._reach else set()
        elif load > self._reach:
            quality = self._levels(None)

        best = None
        entries = list[Entry]()
        for rounds_left in reversed(range(_ROUNDS + 1)):
            candidates = self._entries(quality, resumes=best is not None)
            found = self._holding(candidates) if candidates else None
            entries = candidates or entries
            if found is None:
                self._caution *= _CAUTION if rounds_left < _ROUNDS else 1
                self._failed.add(quality.tobytes())
            best = found or best
            at_the_end = np.array_equal(quality, self._wanted if found else self._lowest)
            if at_the_end or (best and (judge.late or not rounds_left)):
                break
            held = best.layout.quality if best else None
            quality = self._levels(held) if best or rounds_left > 1 else self._lowest
            if held is not None and preference(users, quality) <= preference(users, held):
                break
        best = best or grouper.winner(entries or grouper.entries(self._wanted, judge.deadline, []), judge.real)
        return best.layout, self._probed.get(self._wanted.tobytes(), (best.layout,))[0]

    def _entries(self, quality: IntArray, resumes: bool) -> list[Entry]:
        """Return the candidates at these levels, which may need more streams than the grouping has room for."""
        judge = self._judge
        known = self._probed.get(quality.tobytes())
        probed = [Entry(judge.estimated(known[0], 1), *known)] if known else []
        if probed and judge.late:
            return probed
        starts = self._previous + [each.recipe for each in probed if resumes and not each.recipe.kept]
        try:
            entries = self._grouper.entries(quality, judge.deadline.part(_SEARCH_TIME), starts)
        except Impossible as error:
            if error.pointer != "/grouping":
                raise
            return []
        # In the paper's model the levels taken are the method's, so a probe's stand only if those do not fit.
        if judge.problem.spatial or not entries[0].score.fits:
            entries = sorted(entries + probed, key=lambda entry: entry.score)
        return entries

    def _holding(self, entries: list[Entry]) -> Entry | None:
        """Return the winner if it fits, and from now on probe with its recipe, scaled to its load on all samples."""
        judge = self._judge
        grouper = self._grouper
        leader = entries[0]
        self._recipes = [leader.recipe, *grouper.plain(self._wanted)]
        if leader.score.shortfall > self._reach:
            return None
        leader = grouper.winner(entries, judge.estimated)
        if holds := judge.estimated(leader.layout).fits:
            leader = grouper.winner(entries, judge.real)
            holds = judge.real(leader.layout).fits
        self._recipes[0] = leader.recipe
        estimates = judge.estimates(leader.layout)
        self._sample = 0 if judge.late else int(np.argmax([each.load for each in estimates]))
        layout = leader.layout if judge.problem.spatial else grouper.lay_out(leader.recipe, leader.layout.quality)
        load = judge.peak([judge.estimate(layout, self._sample)]) if layout else math.inf
        if 0 < load < math.inf and (peak := judge.peak(estimates)) < math.inf:
            self._correction = min(max(peak / load, 1 / self._reach), self._reach)
        return leader if holds else None

    def _levels(self, held: IntArray | None) -> IntArray:
        """Return the best levels that pass a probe. held: levels that are known to fit."""
        judge = self._judge
        most = 1 / self._caution / (1 if held is None else _RAISE_ROOM[bool(self._previous)])

        def fits(quality: IntArray) -> bool:
            if quality.tobytes() in self._failed or self._grace.expired():
                return False
            return self._probe(quality, most) <= most

        rate_bps = np.maximum.accumulate(judge.content.watches.T @ judge.content.rate_bps, axis=1)
        return best_levels(self._users, judge.samples.loss[:, None] * rate_bps, fits, held)

    def _probe(self, quality: IntArray, enough: float) -> float:
        """Return the least load that the recipes seem to have at these levels, or the first that is low enough."""
        judge = self._judge
        least = math.inf
        for recipe in self._recipes:
            if least > enough and (layout := self._grouper.lay_out(recipe, quality)):
                sample, correction = (0, 1.0) if judge.late else (self._sample, self._correction)
                if (load := correction * judge.peak([judge.estimate(layout, sample)])) <= least:
                    least = load
                    self._probed[quality.tobytes()] = (layout, recipe)
        return least


def _canonical_order(problem: PlanProblem) -> IntArray:
    """Return the users in an order that depends only on what they are, so that ties and draws fall the same way."""

    def traits(place: int) -> tuple[object, ...]:
        user = problem.users[place]
        channel = b"" if problem.csi is None else problem.csi[0, 0, place].tobytes()
        radio = -user.gain, user.snr_margin_db, user.csi_error_db or 0, channel
        headset = user.transcode_w is None, user.transcode_w or 0, -user.priority, user.min_quality or 0
        return *radio, np.unique(user.tiles).tolist(), *headset, user.quality, user.id

    return np.array(sorted(range(len(problem.users)), key=traits), np.int64)


def _prepared(problem: PlanProblem, order: IntArray) -> PlanProblem:
    """Return the problem with its users in this order, and without NR only its free subcarriers."""
    place = np.argsort(order).tolist()
    problem = dataclasses.replace(
        problem,
        users=tuple(problem.users[user] for user in order),
        csi=None if problem.csi is None else problem.csi.take(order, axis=2),
        csi_known=None if problem.csi_known is None else problem.csi_known[order],
        previous=problem.previous and tuple(tuple(place[user] for user in own) for own in problem.previous),
        previous_quality=None if problem.previous_quality is None else problem.previous_quality[order],
    )
    if problem.blocked is None or problem.radio.nr:
        return problem
    if not (free := ~problem.blocked).any():
        raise Impossible("/radio/blocked", "every subcarrier is blocked: leave at least one for the video")
    csi = None if problem.csi is None else problem.csi[:, free]
    return dataclasses.replace(problem, subcarriers=int(free.sum()), csi=csi, blocked=None)
