"""Frame method `fast` with layers or a CSI error: search, let fewer layers compete, and prove a bound."""

import dataclasses
import math
from typing import Any

import numpy as np

from solvers.arrays import BoolArray, FloatArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.problem import FrameProblem, FrameSchedule, Grants, Limit, Radio
from solvers.frame.single.assembly import SHORT_BY, overflow
from solvers.frame.spatial.bound import dirty_paper_bound
from solvers.frame.spatial.frame import TARGET_STARTS, LayeredFrame
from solvers.frame.spatial.links import Links
from solvers.frame.spatial.search import ROUGH, THOROUGH

# The search ends after this part of the time, since making its result exact and verifying it take the rest.
SEARCH_PART = 0.6
KEPT_BYTES = 16 * 2**20


def tally(links: Links, grants: Grants, limit: Limit) -> FrameSchedule:
    """Return the schedule of these grants, with no bound yet. `limit` is named only if it left a stream short."""
    problem, streams = links.problem, len(links.problem.rate_bps)
    delivered_bps = np.bincount(grants.stream, grants.rate_bps, streams).astype(np.float64)
    power_w = np.bincount(grants.stream, grants.share * grants.tx_power_w, streams).astype(np.float64)
    short = delivered_bps < problem.rate_bps * (1 - SHORT_BY)
    blamed, weakest = None, None
    if short.any() and (problem.members[short] & ~links.unreachable).any():
        blamed, weakest = limit if short[links.streams].any() else "slots", _weakest(links, short[links.streams])
    totals = delivered_bps, power_w, np.full(streams, -1), short, links.unreachable, float(power_w.sum())
    return FrameSchedule(grants, *totals, 0.0, limit=blamed, weakest_user=weakest)


def met_demand(links: Links, schedule: FrameSchedule) -> FloatArray:
    """Return (the links' streams,) the demands that a schedule meets, for which its bound must hold."""
    part = schedule.delivered_bps[links.streams] / links.problem.rate_bps[links.streams]
    return np.asarray(links.demand * np.where(part > 1 - 1e-12, 1.0, part))


def _weakest(links: Links, short: BoolArray) -> int | None:
    """Return the user of the short streams who has least SINR to gain from power, or most CSI error."""
    users = np.flatnonzero(links.members[short].any(axis=0))
    if not len(users):
        return None
    gain = (np.abs(links.channel[:, users]) ** 2).sum(axis=2).mean(axis=0) / links.margin[users]
    budget = links.problem.radio.max_power_w
    noise = 1 / links.in_units(budget) * len(links.channel) if budget else 1e-6
    return int(links.users[users[np.argmax((noise + links.leak[users]) / gain)]])


def schedule(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return a schedule after one quick search, or with a target after a thorough one and a tighter bound."""
    pace = deadline.part(SEARCH_PART)
    frame = LayeredFrame(problem, pace)
    if not len(frame.links.streams):
        return tally(frame.links, Grants.none(problem.channel), "slots")
    frame.first_search()
    hurried = pace.expired()
    best = _answer(frame)
    if hurried and not best.power_w:
        return dataclasses.replace(schedule(problem, None, Deadline()), timed_out=True)
    if frame.overloaded:
        target_gap = None
    if target_gap is not None and best.gap > target_gap and not deadline.expired():
        best = _tightened(frame.links, best, target_gap, deadline)
    if target_gap is not None and best.gap > target_gap and not deadline.expired():
        before = frame.best
        frame.search(THOROUGH, range(frame.starts() + TARGET_STARTS))
        hurried = pace.expired()
        if frame.best is not before:
            proven_w = 0.0 if best.short.any() else best.lower_bound_w
            best = _answer(frame)
            best = dataclasses.replace(best, lower_bound_w=max(proven_w, best.lower_bound_w))
    return dataclasses.replace(best, timed_out=hurried or deadline.expired())


def _answer(frame: LayeredFrame) -> FrameSchedule:
    links = frame.links
    grants = None if frame.one_layer_wins() else frame.grants()
    # Rounding the beams can undo nulls that are very deep.
    if grants is None or frame.one_layer_wins():
        assert frame.one_layer is not None
        answer = frame.one_layer
    else:
        answer = tally(links, grants, frame.limit())
    if frame.hopeless(answer):
        raise overflow(frame.problem)
    bound_w = links.in_watts(frame.ideal.bound(met_demand(links, answer))) if answer.power_w else 0.0
    # A rounded beam may be a hair over unit norm, and so beat the bound by that much. More is left to `verify`.
    hair = answer.power_w < bound_w <= answer.power_w * (1 + 1e-6)
    return dataclasses.replace(answer, lower_bound_w=answer.power_w if hair else bound_w)


def _tightened(links: Links, best: FrameSchedule, target_gap: float, deadline: Deadline) -> FrameSchedule:
    enough = links.in_units(best.power_w / (1 + target_gap))
    bound_w = links.in_watts(dirty_paper_bound(links, met_demand(links, best), enough, deadline))
    return dataclasses.replace(best, lower_bound_w=max(best.lower_bound_w, bound_w))


def estimate(problem: FrameProblem, deadline: Deadline) -> tuple[float, float]:
    """Return the fraction of the rates that fits and its power in W, roughly and without beams, for a planner."""
    frame = LayeredFrame(problem, deadline, with_beams=False)
    links = frame.links
    if len(links.streams) < np.count_nonzero((problem.members & ~links.unreachable).any(axis=1)):
        return 0.0, math.inf
    if not len(links.streams):
        return 1.0, 0.0
    try:
        frame.search(ROUGH, range(1))
    except Impossible:
        return 0.0, math.inf
    if frame.one_layer_wins() and (one := frame.one_layer):
        least = float((one.delivered_bps / problem.rate_bps)[links.streams].min())
        return least if one.short[links.streams].any() else 1.0, one.power_w
    if frame.best is None or frame.best.served < len(links.streams):
        return 0.0, math.inf
    return frame.best.fraction, links.in_watts(frame.best.power)


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    # Once glibc has freed a block of this size, it keeps smaller ones for reuse, and does not give them back.
    # A wide frame would otherwise spend a third of its time on fresh pages.
    np.empty(KEPT_BYTES, np.uint8)
    parts = np.random.default_rng(0).standard_normal((6, 3, 4))
    members = np.array([[True, True, False], [True, False, False], [False, False, True]])
    for dtype in (np.complex64, np.complex128):
        channel: Any = parts.view(np.complex128).astype(dtype)
        problem = FrameProblem(channel, np.ones(3), members, np.full(3, 3.0), Radio(1.0, layers=2))
        schedule(dataclasses.replace(problem, csi_error=np.full(3, 1e-3)), None, Deadline())
