"""Frame method `fast` for an NR cell: search on each set of antennas that may be the cheapest, and keep the best."""

import dataclasses
import math
import time
from typing import Any, NamedTuple

import numpy as np

from solvers.arrays import FloatArray
from solvers.deadline import Deadline
from solvers.frame.nr import resume, verify
from solvers.frame.nr.admission import Admission
from solvers.frame.nr.answer import Transmission, schedule_of
from solvers.frame.nr.cell import Cell
from solvers.frame.nr.draft import Draft, Outcome, Target
from solvers.frame.nr.search import Search
from solvers.frame.nr.state import Tuning
from solvers.frame.problem import FrameProblem, FrameSchedule, Nr, Radio

QUICK = Tuning()
HURRIED = Tuning(patterns=4, solo_rounds=2)
THOROUGH = Tuning(
    first_sweeps=10,
    later_sweeps=3,
    solo_rounds=10,
    max_rounds=40,
    round_gain=0.001,
    min_passes=4,
    max_passes=6,
    pass_gain=0.0,
)
ROUGH = Tuning(first_sweeps=4, max_rounds=5)
# A search is hurried from the start if it has less than this many times what reading its problem took.
HURRY = 15
# The admission's estimate of a frame's share is taken to be at most this far too high.
OPTIMISM = 0.6
# A planner need know of no more headroom than this.
AMPLE = 1.5


class Found(NamedTuple):
    outcome: Outcome
    search: Search
    antenna_set: int


class Appraisal(NamedTuple):
    """What a frame would cost, for a planner.

    cost: the objective, not rounded to slots. fraction: of all rates that fits. Over 1, it is the headroom.
    stream_cost: (streams,) each one's part of the cost. user_price: (users,) the part that each one causes.
    """

    cost: float
    fraction: float
    stream_cost: FloatArray
    user_price: FloatArray


def schedule(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return a valid schedule, not yet verified. Any `target_gap` asks for a longer search: no bound here is tight."""
    started = time.monotonic()
    cell = Cell(problem)
    is_hurried = deadline.remaining_s() < HURRY * (time.monotonic() - started)
    found = _resumed(cell, deadline)
    if found is None or (found.outcome.limit and found.search.was_everyone and not found.search.is_hurried):
        found = _better(found, _from_nothing(cell, HURRIED if is_hurried else QUICK, deadline, is_hurried))
    if found and target_gap is not None and not found.search.is_hurried:
        found = _better(found, _from_nothing(cell, THOROUGH, deadline, False))
    if found is None:
        everyone = np.asarray(cell.members.any(axis=0))
        answer = schedule_of(problem, _nothing(cell), None if problem.radio.overload == "share" else everyone)
    else:
        answer = schedule_of(problem, found.outcome.sent, found.outcome.shed)
    shed = answer.shed if answer.shed is not None and answer.shed.any() else None
    limit = None
    weakest = None
    if shed is not None or answer.short[cell.streams].any():
        admission = Admission(cell, cell.antenna_sets[-1])
        limit = (found and found.outcome.limit) or admission.limit_alone()
        lacking = cell.members[answer.short[cell.streams]].any(axis=0) | (shed is not None and shed)
        weakest = int(np.argmin(np.where(lacking, admission.snr, np.inf)))
    return dataclasses.replace(
        answer,
        timed_out=bool(found and found.search.is_hurried) or (target_gap is not None and deadline.expired()),
        limit=limit,
        weakest_user=weakest,
        shed=shed,
        resume=found and resume.save(found.search.draft, found.antenna_set),
    )


def _better(one: Found | None, other: Found | None) -> Found | None:
    return min(filter(None, (one, other)), key=lambda found: found.outcome.rank, default=None)


def _from_nothing(cell: Cell, tuning: Tuning, deadline: Deadline, is_hurried: bool) -> Found | None:
    """Try the sets of antennas from the smallest, until one cannot be cheaper than a schedule that serves everyone."""
    best = None
    for number, antennas in enumerate(cell.antenna_sets):
        admission = Admission(cell, antennas)
        is_subset = len(antennas) < cell.antennas
        if not admission.everyone.part.any() or (is_subset and OPTIMISM * admission.everyone.room > 1):
            continue
        to_beat = best.outcome.cost if best and not best.outcome.limit else math.inf
        if admission.awake_cost(OPTIMISM) > to_beat:
            break
        search = Search(Draft(admission, tuning, tuning.patterns), deadline, is_hurried)
        search.lay_out()
        draft = search.draft
        if draft.cost(draft.target.extent, draft.power) > to_beat:
            break
        if not is_subset or draft.target.admitted.is_everyone:
            best = _better(best, Found(search.run(), search, number))
            if search.is_hurried and best and not best.outcome.limit:
                break
    return best


def _resumed(cell: Cell, deadline: Deadline) -> Found | None:
    """Go on from the last frame's layout, on its antennas."""
    resumed = resume.read(cell, len(cell.antenna_sets)) if cell.problem.resume else None
    if resumed is None:
        return None
    number = int(resumed.head["antenna_set"])
    admission = Admission(cell, cell.antenna_sets[number])
    admitted = admission.admit(float(resumed.head["room"]))
    if not admitted.part.any():
        return None
    search = Search(Draft(admission, QUICK, int(resumed.head["patterns"])), deadline, False)
    extent = search.rounded(int(resumed.head["extent"])) if admitted.is_everyone else search.draft.whole
    resume.restore(search.draft, resumed, Target(extent, admitted))
    search.adjust()
    return Found(search.run(), search, number)


def _nothing(cell: Cell) -> Transmission:
    nobody = np.zeros(0, np.int64)
    rbgs = np.zeros((0, len(cell.rbg_rbs)), np.bool_)
    beams = np.zeros((0, -(-cell.rbs // cell.nr.prg_size), 1, cell.antennas), np.complex64)
    return Transmission(nobody, nobody, nobody, rbgs, nobody, nobody, nobody, np.zeros(0), beams)


def appraise(problem: FrameProblem, deadline: Deadline) -> Appraisal:
    """Return the cost of serving everyone, from a first layout and a few rounds of its beams."""
    radio = dataclasses.replace(problem.radio, overload="share")
    cell = Cell(dataclasses.replace(problem, radio=radio))
    best = Appraisal(math.inf, 0.0, np.zeros(len(problem.members)), np.zeros(problem.members.shape[1]))
    if not len(cell.need):
        asleep_w = radio.consumption.sleep_w if radio.consumption and radio.objective == "consumed" else 0.0
        return best._replace(cost=asleep_w, fraction=math.inf)
    for antennas in cell.antenna_sets:
        admission = Admission(cell, antennas)
        if best.fraction > AMPLE and admission.awake_cost(OPTIMISM) > best.cost:
            break
        if admission.everyone.part.any() and (
            len(antennas) == cell.antennas or OPTIMISM * admission.everyone.room <= 1
        ):
            own = _appraisal(Search(Draft(admission, ROUGH, ROUGH.patterns), deadline, False))
            fraction = max(best.fraction, own.fraction)
            is_better = (-min(own.fraction, 1.0), own.cost) < (-min(best.fraction, 1.0), best.cost)
            best = (own if is_better else best)._replace(fraction=fraction)
            if fraction > AMPLE and not is_better:
                break
    return best


def _appraisal(search: Search) -> Appraisal:
    search.lay_out()
    search.form_beams()
    draft = search.draft
    cell = draft.cell
    opened, admitted = draft.target
    capacity = draft.capacity()
    extent = opened / capacity
    if draft.radio.objective == "consumed":
        extent = max(extent, (extent + opened) / 2)
    cost = draft.cost(extent, draft.power / min(capacity, 1.0))
    streams = draft.layout.streams
    worth = streams["weight"] * streams["demand"]
    stream_cost = np.zeros(len(cell.problem.members))
    stream_cost[cell.streams] = cost * worth / worth.sum()
    user_price = np.zeros(cell.members.shape[1])
    for stream, size in enumerate(streams["size"].tolist()):
        weight = draft.beams.solo_memory[stream, -1, :size].sum(axis=1)
        user_price[draft.layout.members[stream, :size]] += stream_cost[cell.streams[stream]] * weight / weight.sum()
    return Appraisal(cost, capacity * draft.whole / opened * bool(admitted.part.all()), stream_cost, user_price)


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    parts = np.random.default_rng(0).standard_normal((16, 3, 4))
    nr = Nr(frame_ms=10, symbols=13, dmrs_res=12, rbg_size=2, prg_size=2, blocks_per_slot=2, groups_per_user=1)
    radio = Radio(1.0, mcs_table="qam64", layers=2, nr=nr)
    for dtype in (np.complex64, np.complex128):
        channel: Any = parts.view(np.complex128).astype(dtype)
        problem = FrameProblem(channel, np.ones(3), np.eye(3, dtype=np.bool_), np.full(3, 3e4), radio)
        schedule(problem, None, Deadline())
        appraise(problem, Deadline())
    verify.warm_up()
