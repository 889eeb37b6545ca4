"""Frame method `fast` for an NR cell: lay out the blocks, work out what they send, cut the rates if need be, verify."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from solvers.arrays import BoolArray
from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.frame.nr.old_answer import blocks_and_grants
from solvers.frame.nr.frame import QUICK, ROUGH, THOROUGH, NrFrame
from solvers.frame.nr.grid import blocked_groups
from solvers.frame.nr.old_verify import verify
from solvers.frame.problem import Blocks, FrameProblem, FrameSchedule, Grants, Nr, Radio
from solvers.frame.spatial.answer import met_demand, tally
from solvers.frame.spatial.links import Links
from solvers.frame.spatial.pace import Pace


def _links(problem: FrameProblem, deadline: Deadline) -> Links:
    """The bound is for an ideal code on the data resource elements of the groups that are free."""
    radio = problem.radio
    assert radio.nr is not None
    blocked = None if problem.blocked is None else blocked_groups(problem.blocked, radio.nr, len(problem.channel))
    radio = dataclasses.replace(radio, bandwidth_hz=radio.nr.data_res * radio.slots * 1000 / radio.nr.frame_ms)
    return Links(dataclasses.replace(problem, radio=radio, blocked=blocked), deadline)


def schedule(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return a verified schedule. With a target, a thorough search follows. Under `shed`, it is all or nothing."""
    links = _links(problem, deadline)
    frame, sent, limit, pace = None, None, None, Pace(problem, deadline)
    while len(links.streams):
        frame = NrFrame(links, QUICK, pace)
        sent = frame.send(frame.grid.bits, cuts=problem.radio.overload == "share")
        if target_gap is not None and not pace.hurried():
            with contextlib.suppress(OutOfTime):
                finer = NrFrame(links, THOROUGH, pace).send(frame.grid.bits, exhaustive=True)
                sent = min(filter(None, (sent, finer)), key=lambda each: each.power, default=None)
        if sent:
            break
        sent = frame.cut() if problem.radio.overload == "share" else None
        limit = limit or frame.limit
        if sent or problem.radio.overload == "shed" or pace.hurried():
            break
        links = links.without(_dearest(links))
    hurried = pace.hurried()
    if sent is None and hurried:
        raise OutOfTime("the time limit passed before there was a schedule")
    if frame is None or sent is None:
        answer = tally(links, Grants.none(problem.channel), limit or "slots", Blocks.none())
    else:
        blocks, grants = blocks_and_grants(frame.grid, sent)
        answer = tally(links, grants, limit or "slots", blocks)
        bound_w = min(answer.power_w, links.in_watts(frame.ideal.bound(met_demand(links, answer))))
        answer = dataclasses.replace(answer, lower_bound_w=bound_w, timed_out=hurried)
    return verify(problem, dataclasses.replace(answer, limit=answer.limit and (limit or answer.limit)))


def _dearest(links: Links) -> BoolArray:
    """Return (streams,) those to give up when not even a block for each fits: the dearest, a few if there are many."""
    order = np.argsort(-links.cost.min(axis=1), kind="stable")
    return np.isin(np.arange(len(order)), order[: 1 + len(order) // 8])


def estimate(problem: FrameProblem, deadline: Deadline) -> tuple[float, float]:
    """Return the fraction of the rates that fits and its power in W, roughly and without beams, for a planner."""
    links = _links(problem, deadline)
    if len(links.streams) < np.count_nonzero((problem.members & ~links.unreachable).any(axis=1)):
        return 0.0, math.inf
    if not len(links.streams):
        return 1.0, 0.0
    frame = NrFrame(links, ROUGH, deadline, with_beams=False)
    sent = frame.send(frame.grid.bits)
    return (1.0, links.in_watts(sent.power)) if sent else (frame.fraction, links.in_watts(frame.ideal.rough_power))


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    parts = np.random.default_rng(0).standard_normal((16, 3, 4))
    nr = Nr(frame_ms=10, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=16, groups_per_user=8)
    radio = Radio(1.0, mcs_table="qam64", layers=2, nr=nr)
    for dtype in (np.complex64, np.complex128):
        channel: Any = parts.view(np.complex128).astype(dtype)
        schedule(FrameProblem(channel, np.ones(3), np.eye(3, dtype=np.bool_), np.full(3, 3e4), radio), None, Deadline())
