"""Frame method `fast` for an NR cell: search on each set of antennas that may be the cheapest, and keep the best."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import FloatArray
from solvers.deadline import Deadline
from solvers.frame.nr import verify
from solvers.frame.nr.admission import Admission
from solvers.frame.nr.answer import Transmission, schedule_of
from solvers.frame.nr.cell import Cell
from solvers.frame.nr.search import Outcome, Search
from solvers.frame.nr.state import Tuning
from solvers.frame.problem import FrameProblem, FrameSchedule, Limit, Nr, Radio

QUICK = Tuning()
THOROUGH = Tuning(
    first_sweeps=10, later_sweeps=3, solo_rounds=10, max_rounds=40, round_gain=0.001, max_passes=8, pass_gain=-math.inf
)
ROUGH = Tuning(first_sweeps=4, max_rounds=5)
# A planner need know of no more headroom than this.
AMPLE = 1.5


class Appraisal(NamedTuple):
    """What a frame would cost, for a planner.

    cost: the objective, not rounded to slots. fraction: of all rates that fits. Over 1, it is the headroom.
    stream_cost: (streams,) each one's part of the cost. user_price: (users,) the part that each one causes.
    """

    cost: float
    fraction: float
    stream_cost: FloatArray
    user_price: FloatArray


def _searches(cell: Cell, tuning: Tuning, deadline: Deadline) -> Iterator[Search]:
    """Yield a laid-out search for each set of antennas, smallest first. A subset must have a hope of serving everyone."""
    radio = cell.problem.radio
    whole = tuple(range(cell.antennas))
    subsets = radio.consumption.antenna_sets if radio.consumption and radio.objective == "consumed" else ()
    for antennas in sorted({*subsets, whole}, key=lambda each: (len(each), each)) if cell.subbands else ():
        admission = Admission(cell, len(antennas))
        admitted = admission.admit(math.inf)
        if admitted.part.any() and (len(antennas) == len(whole) or admitted.room < 1.5):
            search = Search(cell, admission, np.array(antennas, np.int64), tuning)
            search.lay_out(deadline)
            if len(antennas) == len(whole) or search.admitted.is_everyone:
                yield search


def _best(cell: Cell, tuning: Tuning, deadline: Deadline) -> tuple[Outcome | None, bool]:
    """Return the best outcome, and whether time ran out. The sets are tried until one's sketch costs more than that."""
    best = None
    is_cut_short = False
    for search in _searches(cell, tuning, deadline):
        if best and not best.limit and search.cost(search.extent, search.power) > best.cost:
            break
        outcome = search.run(deadline)
        best = outcome if best is None or outcome.rank < best.rank else best
        is_cut_short |= search.is_cut_short
        if is_cut_short and not best.limit:
            break
    return best, is_cut_short


def schedule(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return a valid schedule, not yet verified. With any target, a longer search follows, since no bound here is tight."""
    cell = Cell(problem)
    best, timed_out = _best(cell, QUICK, deadline) if len(cell.need) else (None, False)
    if best and target_gap is not None and not timed_out:
        finer, timed_out = _best(cell, THOROUGH, deadline)
        best = finer if finer and finer.rank < best.rank else best
    if best is None:
        nobody = np.zeros(0, np.int64)
        rbgs = np.zeros((0, -(-cell.rbs // cell.nr.rbg_size)), np.bool_)
        beams = np.zeros((0, -(-cell.rbs // cell.nr.prg_size), 1, cell.antennas), np.complex64)
        nothing = Transmission(nobody, nobody, nobody, rbgs, nobody, nobody, nobody, np.zeros(0), beams)
        best = Outcome((), nothing, cell.members.any(axis=0) & (problem.radio.overload != "share"), 0.0, None)
    found = schedule_of(problem, best.sent, best.shed if best.shed.any() else None)
    is_degraded = best.shed.any() or found.short[cell.streams].any()
    limit = (best.limit or _limit_alone(cell, best)) if is_degraded else None
    return dataclasses.replace(found, timed_out=timed_out, limit=limit)


def _limit_alone(cell: Cell, outcome: Outcome) -> Limit:
    """Return what keeps out a user who could not be served even with the cell to itself."""
    if not cell.subbands:
        return "slots"
    admission = Admission(cell, cell.antennas)
    user = int(np.argmax((admission.need > 0) & ~admission.hopeful))
    if admission.need[user] > cell.area * cell.max_rank * cell.link.top:
        return "top_mcs"
    if cell.error[user] * admission.entry_w > cell.noise_w[user] or not cell.problem.radio.max_power_w:
        return "interference"
    if cell.max_rb_w * cell.rbs < 0.999 * admission.slot_w:
        return "max_rb_power_w"
    return "max_antenna_power_w" if admission.slot_w < 0.999 * cell.max_slot_w else "max_power_w"


def appraise(problem: FrameProblem, deadline: Deadline) -> Appraisal:
    """Return the cost of serving everyone, from a first layout and a few rounds of its beams."""
    radio = dataclasses.replace(problem.radio, overload="share")
    cell = Cell(dataclasses.replace(problem, radio=radio))
    stream_cost = np.zeros(len(problem.members))
    user_price = np.zeros(problem.members.shape[1])
    best = Appraisal(math.inf, 0.0, stream_cost, user_price)
    if not len(cell.need):
        return best._replace(
            cost=radio.consumption.sleep_w if radio.consumption and radio.objective == "consumed" else 0.0,
            fraction=math.inf,
        )
    for search in _searches(cell, ROUGH, deadline):
        search.form_beams(deadline)
        capacity = max(1e-3, search.capacity() * (1 - search.frame["starved"]))
        fraction = capacity * search.whole / search.extent * bool(search.admitted.part.all())
        extent = search.extent / capacity
        if radio.objective == "consumed":
            extent = max(extent, (extent + search.extent) / 2)
        cost = search.cost(extent, search.power / min(capacity, 1.0))
        if (-min(fraction, 1.0), cost) >= (-min(best.fraction, 1.0), best.cost):
            best = best._replace(fraction=max(best.fraction, fraction))
            if best.fraction > AMPLE:
                break
            continue
        streams = search.layout.streams
        worth = streams["weight"] * streams["demand"]
        stream_cost[cell.streams] = cost * worth / worth.sum()
        user_price[:] = 0
        for stream, size in enumerate(streams["size"].tolist()):
            weight = search.beams.solo_memory[stream, -1, :size].sum(axis=1)
            user_price[search.layout.members[stream, :size]] += (
                stream_cost[cell.streams[stream]] * weight / weight.sum()
            )
        best = Appraisal(cost, max(best.fraction, fraction), stream_cost, user_price)
    return best


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    parts = np.random.default_rng(0).standard_normal((16, 3, 4))
    nr = Nr(frame_ms=10, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=2, groups_per_user=1)
    radio = Radio(1.0, mcs_table="qam64", layers=2, nr=nr)
    for dtype in (np.complex64, np.complex128):
        channel: Any = parts.view(np.complex128).astype(dtype)
        problem = FrameProblem(channel, np.ones(3), np.eye(3, dtype=np.bool_), np.full(3, 3e4), radio)
        schedule(problem, None, Deadline())
    verify.warm_up()
