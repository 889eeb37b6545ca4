"""Searches on the estimate, for one cell at one set of played levels. They never schedule a frame."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.problem import Selection
from solvers.plan.selection.annealing import Shortlist, anneal
from solvers.plan.selection.choices import bargain_levels, played_levels
from solvers.plan.selection.draft import NOWHERE, Draft
from solvers.plan.selection.moves import Touched
from solvers.plan.streams.layout import BACKGROUND_LEVEL
from solvers.plan.streams.limits import stream_limit
from solvers.plan.surrogate.band import band_of, share_demands, shares_per_subcarrier
from solvers.plan.surrogate.estimate import STREAM, Cell

# Each stage's temperature, as a fraction of the objective per message. A cell that has steps for one run only starts
# cooler, since it would not find its way back.
_COOLING = (0.3, 0.15, 0.07, 0.03, 0.0)
_LONE_RUN_HEAT = 0.3
# A search takes this many steps × √(the number of choices), where a choice is one user in one audience. They are
# split into runs of at least so many steps for each choice: a small cell at a high load has many local minima.
_STEPS_PER_ROOT_CHOICE = 1000
_MAX_STEPS = 60_000
_STEPS_PER_CHOICE = (30, 40)
_MAX_RUNS = 6
# The plans kept from a search of several runs.
_PLACES = 5
_SPARE_STREAMS = 8


@dataclass(frozen=True, slots=True)
class Candidate:
    """A selection with its estimated transmit power, and its transcoding power, unweighted."""

    selection: Selection
    power_w: float
    transcoding_w: float

    def objective_w(self, weight: float) -> float:
        return self.power_w + weight * self.transcoding_w


class Search:
    """Estimates and improves selections. The same calls give the same answers."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._cell = _cell(scorer)

    def estimate(self, selection: Selection) -> Candidate:
        """Return the selection as a candidate. Raise Impossible if the grouping has no room for it."""
        power_w = self.power_w(*self._scorer.layout(selection).on_air())
        return Candidate(selection, power_w, self._scorer.transcoding_w(selection))

    def power_w(self, members: BoolArray, rate_bps: FloatArray) -> float:
        """Return the estimated transmit power of any streams: members (streams, users), at positive rates."""
        if not len(members):
            return 0.0
        # Each stream stands as an audience with one message.
        demand, hosts = np.zeros((len(members), 2)), np.full((len(members), 2), NOWHERE)
        demand[:, 1] = share_demands(self._scorer.problem, self._cell.band, rate_bps)
        hosts[:, 1] = np.arange(len(members))
        cell = self._cell._replace(demand=demand, played=demand > 0, tiles=np.zeros(len(members), dtype=np.int64))
        levels = np.ascontiguousarray(members, dtype=np.int64)
        return _stage(cell, levels, hosts, _shortlist(cell, 0), 0, 0.0, 0)[0] * cell.unit_w

    def improve(self, starts: list[Selection], weight: float, deadline: Deadline) -> list[Candidate]:
        """Anneal on power + weight × transcoding power, from the starts in turn, and return the best plans met."""
        with np.errstate(over="ignore"):
            step_cost = np.minimum(weight * self._scorer.transcode_w / self._cell.unit_w, 1e200)
        cell = self._cell._replace(step_cost=step_cost)
        runs, steps = self._effort(starts[0])
        # Copying a large plan at each gain would take longer than the search, so a lone run just gives its last.
        shortlist = _shortlist(cell, _PLACES if runs > 1 else 0)
        heat = (1 if runs > 1 else _LONE_RUN_HEAT) / np.count_nonzero(cell.played)
        seeds = itertools.count()
        for start in itertools.islice(itertools.cycle(starts), runs):
            levels, hosts = self._draft_of(start)
            for cooling in _COOLING:
                power, hosts = _stage(cell, levels, hosts, shortlist, steps, heat * cooling, next(seeds))
                if deadline.expired():
                    break
            if deadline.expired():
                break
        if runs == 1:
            return [self._candidate(levels, hosts, power)]
        return [
            self._candidate(shortlist.levels[place], shortlist.hosts[place], shortlist.power[place])
            for place in np.flatnonzero(np.isfinite(shortlist.objective))
        ]

    def _candidate(self, levels: IntArray, hosts: IntArray, power: float) -> Candidate:
        selection = Selection(levels[: len(self._scorer.audiences.size)], hosts)
        return Candidate(selection, float(power) * self._cell.unit_w, self._scorer.transcoding_w(selection))

    def _effort(self, start: Selection) -> tuple[int, int]:
        """Return the runs, and the steps in each stage. A step's time grows with the cell, so the largest get fewer."""
        members, streams = self._scorer.audiences.members, len(self._scorer.layout(start).members)
        choices = int(members.sum())
        slowness = max(1.0, (streams * members.shape[1] + 8 * len(members)) / 50_000)
        fewest, most = (choices * each for each in _STEPS_PER_CHOICE)
        steps = min(_STEPS_PER_ROOT_CHOICE * math.sqrt(choices), _MAX_STEPS / slowness, _MAX_RUNS * most)
        runs = int(min(max(steps // fewest, 1), _MAX_RUNS))
        return runs, math.ceil(steps / runs / len(_COOLING))

    def _draft_of(self, selection: Selection) -> tuple[IntArray, IntArray]:
        """Return new `levels` and `hosts` of a Draft."""
        content = self._scorer.judge.content
        levels = np.full(content.watches.shape, BACKGROUND_LEVEL)
        levels[: content.tiled] = selection.levels
        hosts = content.selection(self._scorer.layout(selection)).hosts
        assert hosts is not None
        return levels, hosts


def _stage(
    cell: Cell, levels: IntArray, hosts: IntArray, shortlist: Shortlist, work: int, temperature: float, seed: int
) -> tuple[float, IntArray]:
    """Anneal at one temperature, changing `levels` in place. Return the last plan's power and hosts."""
    # Streams are renumbered without gaps, since a step's time follows the highest number.
    used = np.zeros(hosts.max() + 2, dtype=np.int64)
    used[hosts] = 1
    number = np.cumsum(used) - 1
    streams, number[NOWHERE] = int(number[NOWHERE]), NOWHERE
    room = streams + streams // 4 + _SPARE_STREAMS if cell.unites else int(cell.played.sum()) + 2
    draft, accepted = (_empty_draft(own, number[hosts], room) for own in (levels, levels.copy()))
    touched = Touched(np.zeros(len(levels), dtype=np.bool_), np.zeros(room, dtype=np.bool_))
    random = np.array([(seed + 1) * 0x9E3779B97F4A7C15 % 2**64], dtype=np.uint64)
    return anneal(cell, draft, accepted, touched, shortlist, random, work, temperature), draft.hosts


def _shortlist(cell: Cell, places: int) -> Shortlist:
    """Return a shortlist with so many empty places."""
    power, objective = np.full((2, places), np.inf)
    levels = np.empty((places, len(cell.tiles), len(cell.quality)), dtype=np.int64)
    return Shortlist(power, objective, levels, np.empty((places, *cell.demand.shape), dtype=np.int64))


def _empty_draft(levels: IntArray, hosts: IntArray, streams: int) -> Draft:
    takes = np.zeros((levels.shape[1], streams), dtype=np.int32)
    return Draft(levels, hosts, takes, np.zeros(streams, dtype=STREAM), np.zeros(streams))


def _cell(scorer: Scorer) -> Cell:
    """Return the estimate's cell. The background is a last audience: every user, and one level that none can leave."""
    problem, costs = scorer.problem, scorer.samples.set_costs
    offered, rate_bps, tiles = played_levels(scorer) | bargain_levels(scorer), scorer.message_bps, scorer.audiences.size
    if problem.background_bps:
        only_level = np.arange(offered.shape[1]) == BACKGROUND_LEVEL
        offered, rate_bps = np.vstack([offered, only_level]), np.vstack([rate_bps, problem.background_bps * only_level])
        tiles = np.append(tiles, 0)
    max_streams = min(stream_limit(problem), int(offered.sum()))
    band = band_of(problem, max_streams + len(problem.users) * bool(problem.background_bps))
    top_level = max(scorer.quality.max(), np.nonzero(offered)[1].max())
    return Cell(
        band=band,
        costs=costs,
        demand=share_demands(problem, band, rate_bps),
        played=offered,
        tiles=tiles,
        step_cost=np.zeros(len(problem.users)),
        quality=scorer.quality,
        ceiling=np.where(scorer.can_transcode, top_level, scorer.quality),
        unites=problem.grouping == "merged",
        most_streams=max_streams,
        unit_w=costs.unit_w / shares_per_subcarrier(problem, band),
    )
