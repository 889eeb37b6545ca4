"""The candidates for one set of levels, and the race among them.

In the paper's model they are the selection method's. With layers, NR or a CSI error they come from a local search over
recipes, from unicast to broadcast, in which the frame search's prices say whom to split off and which tiles to share.
Every candidate is estimated on the first sample, and the best few are raced on real frames.
"""

import math
import statistics
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.arrays import FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible, OutOfTime
from solvers.frame.problem import Radio
from solvers.plan.evaluation.judge import RETRANSMISSIONS, Judge, Score
from solvers.plan.evaluation.race import error, race, trails
from solvers.plan.evaluation.scorer import Scorer, SelectionMethod
from solvers.plan.grouping.hierarchy import Hierarchy, groups_of, outliers
from solvers.plan.grouping.recipes import Recipe, groups_at, lay_out, previous_recipe, unicast
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.fast import select_fast
from solvers.plan.selection.regrouping import united
from solvers.plan.streams.layout import Layout
from solvers.plan.streams.limits import refusal, stream_limit

# A start is improved on if it is within this fraction of the best. NR's radiated power varies far more.
PROMISING = (0.25, 1.0)
# A search ends after the work of so many estimates of its best candidate. An estimate's work is its streams and these.
EFFORT = 20
FIXED_WORK = 4
# A descent goes on from a step that has saved this fraction.
PROGRESS = 0.005
# The factors by which a step changes the count of groups, and `Recipe.own_below`, whose first value follows.
COUNT_STEP = 1.6
OWN_STEP = 1.8
OWN_BELOW = 1.5
OWN_LADDER = OWN_BELOW * OWN_STEP ** np.arange(-2, 4)
# A bit costs about this power of its user's path loss: in resources or consumed watts, and in radiated watts.
PRICE_EXPONENTS = (0.1, 0.5)
# A cell is steady while its cost is within this fraction of the last plan's, in the same two cases.
STEADY = (0.08, 0.2)
# Unicast is tried even in a steady cell if its layers would carry this many times less than the best plan's.
UNICAST_HOPE = 2.0
# Without NR, overlapping streams are first united to so many.
OVERLAPPING_STREAMS = 48
# A frame's time follows the sum of its streams' users squared. Overlapping streams past this are not tried.
MAX_WORK = 200_000
# Beside the baselines, so many of the best are raced, if their estimates are within this fraction of the least.
FINALISTS = 2
ESTIMATE_ERROR = 0.05
# The one-layer plan of a cell with layers is made on this many samples, in this part of the time that is left.
ONE_LAYER_SAMPLES = 2
ONE_LAYER_TIME = 0.5

REFUSED = Score(math.inf, math.inf, math.inf, math.inf)


class Entry(NamedTuple):
    """A candidate with its estimate on the first sample.

    recipe: makes it, or one like it, at other levels. baseline: the plan must never lose to it, so it is always raced.
    """

    score: Score
    layout: Layout
    recipe: Recipe
    baseline: bool = False


class Grouper:
    """The candidates of one cell, at any levels.

    transcodings: the values of `Recipe.transcodes` that the selection method allows.
    price: (users,) about what a bit costs in each one's own stream.
    searches: the count so far. timed_out: one has been cut short.
    """

    def __init__(self, judge: Judge, select: SelectionMethod) -> None:
        problem = judge.problem
        self.judge = judge
        self.select = select
        self.transcodings = [False]
        if problem.grouping in ("merged", "paper") and select is not select_none and judge.content.can_transcode.any():
            self.transcodings = [True] if select is select_highest else [False, True]
        self.price = judge.samples.loss ** PRICE_EXPONENTS[problem.radio.objective == "radiated"]
        self.searches = 0
        self.timed_out = False

    def lay_out(self, recipe: Recipe, quality: IntArray) -> Layout | None:
        """Return the recipe's layout, or None if it breaks a rule."""
        layout = lay_out(recipe, self.judge.content, quality, self.price)
        return None if refusal(self.judge.problem, layout.members, layout.rate_bps) else layout

    def plain(self, quality: IntArray) -> list[Recipe]:
        """Return the recipes that need no search, and that gain most where levels become equal."""
        problem = self.judge.problem
        if problem.grouping == "merged" and not problem.spatial:
            everyone = np.ones((1, len(quality)), np.bool_)
            return [Recipe(everyone, quality, each, max_streams=stream_limit(problem)) for each in self.transcodings]
        return [Recipe(None, quality, each) for each in self.transcodings]

    def previous(self, quality: IntArray) -> list[Recipe]:
        """Return the last plan's recipe, if it has one to go on from."""
        problem = self.judge.problem
        recipe = previous_recipe(problem, quality) if problem.spatial and problem.grouping == "merged" else None
        if recipe is None or recipe.groups is None:
            return []
        recipes = [replace(recipe, transcodes=each) for each in self.transcodings]
        alone = np.isin(np.arange(len(quality)), [users[0] for users in problem.previous or () if len(users) == 1])
        if not recipe.groups[:, alone].any():
            return recipes

        def misfit(recipe: Recipe) -> int:
            """Count those who would gain or lose a stream of their own, at the last plan's levels."""
            played = np.where(recipe.quality > 0, np.minimum(recipe.quality, quality), quality)
            members = lay_out(recipe, self.judge.content, played, self.price).members
            return int(np.count_nonzero(members[members.sum(axis=1) == 1].any(axis=0) != alone))

        return [min((replace(each, own_below=own) for own in OWN_LADDER), key=misfit) for each in recipes]

    def entries(self, quality: IntArray, deadline: Deadline, starts: list[Recipe]) -> list[Entry]:
        """Return the candidates, best first: at least one, however short the time. Raise Impossible without any.

        If one of the recipes `starts` fits, costs what it did, and holds against a few others, the search ends there.
        """
        search = _Search(self, quality, deadline)
        self.searches += 1
        try:
            search.run(starts)
        except OutOfTime:
            self.timed_out = True
        if not search.entries:
            raise Impossible("/grouping", search.refusal)
        return sorted(search.entries.values(), key=lambda entry: entry.score)

    def winner(self, entries: list[Entry], score: Callable[[Layout, int | None], Score]) -> Entry:
        """Race the first of `entries`, which are sorted, and the baselines, by one of the judge's scores."""
        judge = self.judge
        best = entries[0]
        most = 1 if best.layout.kept and best.score.fits else FINALISTS
        finalists = [entry for place, entry in enumerate(entries) if place < most or entry.baseline]
        # An estimate tells how far a layout is from fitting, but not whom it would then serve.
        if len(finalists) > 1 and judge.estimated(best.layout).fits:
            slack = ESTIMATE_ERROR * judge.problem.spatial + error(judge, best.layout, 1)
            finalists[1:] = [entry for entry in finalists[1:] if not trails(entry.score, best.score, slack)]
        return finalists[race(judge, [entry.layout for entry in finalists], score)]


class _Search:
    """One search, at one set of levels. Its steps raise OutOfTime when there is no more time."""

    def __init__(self, grouper: Grouper, quality: IntArray, deadline: Deadline) -> None:
        self._grouper = grouper
        self._judge = grouper.judge
        self._problem = grouper.judge.problem
        self._quality = quality
        self._deadline = deadline
        self._hierarchy = {each: Hierarchy(self._judge, quality, each) for each in grouper.transcodings}
        self._alone = unicast(quality)
        self.entries: dict[tuple[bytes, float, bool], Entry] = {}
        self.refusal = ""
        self._work = 0

    def run(self, starts: list[Recipe]) -> None:
        problem = self._problem
        grouper = self._grouper
        if problem.grouping == "broadcast" or (problem.spatial and problem.grouping != "merged"):
            for recipe in grouper.plain(self._quality):
                self._try(recipe, baseline=True)
        elif not problem.spatial:
            self._in_one_layer()
        elif not (starts and self._resume(starts)):
            for transcodes in grouper.transcodings:
                self._sweep(transcodes)
            self._leave_some_out()
        if self.entries and problem.spatial and not problem.radio.nr and problem.grouping in ("merged", "paper"):
            self._one_layer_plan()

    def _in_one_layer(self) -> None:
        """Enter the method's selection, and the same levels with streams united or the background split."""
        problem = self._problem
        content = self._judge.content
        layouts = self._selected(self._judge, self._deadline)
        best = layouts[race(self._judge, layouts, self._judge.estimated)]
        splits = problem.background_bps and problem.grouping != "unicast" and len(self._quality) > 1
        recipe = self._grouper.plain(self._quality)[-bool(best.transcoding_w)]
        recipe = replace(recipe, max_streams=max(1, len(best.members)))
        for layout in [best, *(content.split_backgrounds(best) if splits else ())]:
            self._enter(layout, recipe, baseline=True)
        if problem.grouping == "merged" and self._grouper.select is select_fast and len(self._quality) > 1:
            self._try(self._alone, baseline=True)
            self._try(Recipe(None, self._quality), baseline=True)

    def _selected(self, judge: Judge, deadline: Deadline) -> list[Layout]:
        """Return the layout of the method's selection, after the same with its streams united if that may pay."""
        scorer = Scorer(judge, self._quality, deadline)
        try:
            selection = (self._grouper.select if judge.content.tiled else select_none)(scorer, deadline)
        except OutOfTime:
            none = select_none(scorer, deadline)
            selection = scorer.best or (none if scorer.has_room(none) else select_highest(scorer, deadline))
            selection = replace(selection, timed_out=True)
        self._grouper.timed_out |= selection.timed_out
        # A method that gives `hosts` has chosen the streams itself.
        fewer = united(scorer, selection) if selection.hosts is None else []
        return [scorer.layout(each) for each in (*fewer, selection)]

    def _one_layer_plan(self) -> None:
        """Enter the plan that the cell would get in the paper's model, which a frame with layers can always send."""
        self._check_the_time()
        problem = self._problem
        deadline = self._deadline.part(ONE_LAYER_TIME)
        plain = replace(
            problem,
            users=tuple(replace(user, csi_error_db=None) for user in problem.users),
            radio=Radio(problem.radio.bandwidth_hz, problem.radio.slots),
            samples=ONE_LAYER_SAMPLES,
            csi=None if problem.csi is None else problem.csi[:ONE_LAYER_SAMPLES],
        )
        judge = Judge(plain, deadline)
        best = self._best()
        try:
            layout = self._selected(judge, deadline)[0]
        except Impossible:  # The method has refused a cell of this size.
            return
        # Layers divide the cost, so a one-layer plan with far more streams than the best would gain nothing by them.
        if best.score.fits and judge.estimated(layout).cost > best.score.cost and problem.grouping == "merged":
            layout = self._judge.content.united(layout, max(2 * OVERLAPPING_STREAMS, len(best.layout.members)))
        self._enter(layout, best.recipe, baseline=True)

    def _resume(self, starts: list[Recipe]) -> bool:
        """Try these recipes, and a few others. Return whether one of them will do in place of a search."""
        best = min((self._try(each) for each in starts), key=_score)
        if not (best.score.fits and (self._grouper.searches > 1 or self._costs_as_before(best.layout))):
            self._try(self._descend(best, self._sharing_steps).recipe, baseline=True)
            return False
        self._try(Recipe(None, self._quality), baseline=True)
        radio = self._problem.radio
        rank = radio.nr.max_rank if radio.nr else 1
        if UNICAST_HOPE * self._own_bps().sum() / radio.layers < best.layout.rate_bps.sum() / rank:
            self._try(self._alone, baseline=True)
        # While little changes, a plan tries one step. The tiles draw which, so that each comes up before long.
        fresh = replace(best.recipe, kept=False)
        steps = [*self._sharing_steps(best), replace(fresh, groups=None), self._alone]
        steps.append(next(self._split_off(best._replace(recipe=fresh))))
        turn = zlib.crc32(best.layout.key) % (len(steps) + 1)
        found = self._try(steps[turn] if turn < len(steps) else self._cut(fresh, self._count(fresh)))
        best = min(best, found, key=_score) if found.recipe.groups is best.recipe.groups else best
        return self._try(best.recipe, baseline=True).score <= self._best().score

    def _costs_as_before(self, layout: Layout) -> bool:
        """A change in the channels that calls for other groups nearly always shows in the cost of the present ones."""
        before = self._problem.previous_cost
        if not before:
            return False
        slack = 1 + STEADY[self._problem.radio.objective == "radiated"]
        return before / slack <= statistics.fmean(self._judge.costs(layout)) <= before * slack

    def _sweep(self, transcodes: bool) -> None:
        """Search from several starts. Each value of `transcodes` has its own search, so neither hides the other."""
        nr = self._problem.radio.nr
        users = len(self._quality)
        levels = 1 if transcodes else len(np.unique(self._quality))
        broadcast = Recipe(None, self._quality, transcodes)
        self._work = 0
        self._try(broadcast, baseline=not transcodes)
        self._try(self._alone, baseline=True)
        if users < 2:
            return
        middle = self._cut(broadcast, round(math.sqrt(users * levels)))
        starts = [self._try(replace(self._alone, transcodes=transcodes))]
        for recipe in (self._cut(broadcast, 1) if transcodes else broadcast, middle):
            starts.append(min(self._try(recipe), self._try(replace(recipe, own_below=OWN_BELOW)), key=_score))
        if nr is None or nr.groups_per_user > 1:
            most = nr.groups_per_user + levels if nr else OVERLAPPING_STREAMS
            starts.append(self._try(replace(self._cut(broadcast, 1), max_streams=most)))
        if not any(each.score.fits for each in starts):
            starts.append(self._try(self._cut(broadcast, 1)))
        promising = PROMISING[bool(nr) and self._problem.radio.objective == "radiated"]
        found = list[Entry]()
        for start in sorted(starts, key=_score):
            if not found or not trails(start.score, min(found, key=_score).score, promising):
                found.append(self._descend(start, self._steps))
        for entry in sorted(self.entries.values(), key=_score)[:FINALISTS]:
            self._enter(entry.layout, entry.recipe, baseline=True)

    def _leave_some_out(self) -> None:
        """Shedding a user does not lower its stream's rate. So if nothing fits, try a broadcast without a few."""
        broadcast = self._try(Recipe(None, self._quality))
        radio = self._problem.radio
        if radio.nr and radio.overload != "share" and not self._best(broadcast).score.fits:
            for spare in (1 + RETRANSMISSIONS, 1) if broadcast.score is not REFUSED else ():
                part = spare / self._judge.estimate(broadcast.layout).load
                label = np.where(outliers(self._judge.content, self._quality, part), 0, self._quality)
                self._try(Recipe(groups_of(label), self._quality), baseline=True)

    def _descend(self, entry: Entry, steps: Callable[[Entry], Iterator[Recipe]]) -> Entry:
        """Take the first step that lowers the score, again and again."""
        untried = steps(entry)
        while self._work < EFFORT * _work(self._best(entry).layout) and (recipe := next(untried, None)):
            if (found := self._try(recipe)).score < entry.score:
                untried = steps(found) if trails(entry.score, found.score, PROGRESS) else untried
                entry = found
        return entry

    def _steps(self, entry: Entry) -> Iterator[Recipe]:
        recipe = entry.recipe
        count = self._count(entry.recipe)
        if recipe.max_streams is not None:
            streams = len(entry.layout.members)
            for most in (2 * recipe.max_streams, max(1, streams // 2)):
                yield replace(recipe, max_streams=most)
            return
        yield from self._sharing_steps(entry)
        yield from self._split_off(entry)
        yield self._cut(recipe, math.ceil(count * COUNT_STEP))
        yield self._cut(recipe, math.floor(count / COUNT_STEP))
        yield self._cut(recipe, count, by_channel=False)
        if self._problem.background_bps:
            yield replace(recipe, common_background=not recipe.common_background)

    def _sharing_steps(self, entry: Entry) -> Iterator[Recipe]:
        """Send more, or fewer, of a group's tiles in its users' own streams. The groups stay as they are."""
        own_below = entry.recipe.own_below
        for value in (own_below * OWN_STEP, own_below / OWN_STEP) if own_below else (OWN_BELOW, OWN_LADDER[0]):
            yield replace(entry.recipe, own_below=value)

    def _split_off(self, entry: Entry) -> Iterator[Recipe]:
        """Take out of their groups the users who cost those most, against what their own streams would cost."""
        if entry.score is REFUSED:
            return
        content = self._judge.content
        price = self._grouper.price
        groups = groups_at(entry.recipe, content, self._quality)
        caused = self._judge.estimate(entry.layout).user_price
        burden = price if caused is None else caused / np.maximum(price * self._own_bps(), 1e-100)
        order = np.argsort(-burden, kind="stable")
        order = order[np.any(groups, axis=0)[order]]
        for count in sorted({math.ceil(len(order) / 8), min(1, len(order))}, reverse=True):
            rest = groups & ~np.isin(np.arange(len(price)), order[:count])
            yield replace(entry.recipe, groups=rest[rest.sum(axis=1) > 1], quality=self._quality)

    def _own_bps(self) -> FloatArray:
        """Return (users,) the rate of each one's stream under unicast."""
        content = self._judge.content
        return np.asarray(np.take_along_axis(content.rate_bps, content.levels(self._quality), axis=1).sum(axis=0))

    def _cut(self, like: Recipe, count: int, by_channel: bool = True) -> Recipe:
        users = len(self._quality)
        groups = np.ones((1, users), np.bool_) if count <= 1 else self._alone.groups
        if 1 < count < users:
            groups = self._hierarchy[like.transcodes].groups(count, by_channel)
        return replace(like, groups=groups, quality=self._quality, kept=False)

    def _count(self, recipe: Recipe) -> int:
        """Return the number of groups and of users in none."""
        groups = groups_at(recipe, self._judge.content, self._quality)
        return len(groups) + int(np.count_nonzero(~groups.any(axis=0)))

    def _try(self, recipe: Recipe, baseline: bool = False) -> Entry:
        self._check_the_time()
        layout = lay_out(recipe, self._judge.content, self._quality, self._grouper.price)
        if recipe.max_streams is not None and (layout.members.sum(axis=1) ** 2).sum() > MAX_WORK:
            return Entry(REFUSED, layout, recipe)
        return self._enter(layout, recipe, baseline)

    def _enter(self, layout: Layout, recipe: Recipe, baseline: bool) -> Entry:
        if rule := refusal(self._problem, layout.members, layout.rate_bps):
            self.refusal = self.refusal or rule
            return Entry(REFUSED, layout, recipe)
        if (key := (layout.key, layout.transcoding_w, layout.kept)) not in self.entries:
            self._check_the_time()
            score = self._judge.estimated(layout, 1)
            if self._judge.late:  # A hurried estimate cannot be compared with the others.
                self._check_the_time()
            self.entries[key] = Entry(score, layout, recipe)
            self._work += _work(layout)
        known = self.entries[key]
        self.entries[key] = known._replace(baseline=baseline or known.baseline)
        return Entry(known.score, layout, recipe)

    def _best(self, *more: Entry) -> Entry:
        return min([*self.entries.values(), *more], key=_score)

    def _check_the_time(self) -> None:
        """With layers or NR, the first two candidates are tried in any case: either may be hopeless."""
        enough = len(self.entries) > self._problem.spatial
        if enough and (self._deadline.expired() or not self._judge.has_time()):
            raise OutOfTime("the time limit passed while plans were being tried")


def _work(layout: Layout) -> int:
    return FIXED_WORK + len(layout.members)


def _score(entry: Entry) -> Score:
    return entry.score
