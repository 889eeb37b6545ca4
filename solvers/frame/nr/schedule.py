"""Frame method `fast` for an NR cell: search on each set of antennas that may be the cheapest, and keep the best."""

import dataclasses
import math
import time
from collections.abc import Iterator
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
# Under `shed` a stream that falls short is lost whole, so a finer layout is worth its time.
HURRIED_SHEDDING = HURRIED._replace(patterns=8)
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
# The antennas are chosen anew once the load has changed by more than this factor.
SAME_LOAD = 0.75
# A planner need know of no more headroom than this.
AMPLE = 1.5


class Found(NamedTuple):
    """load: the admission's estimate of the frame for which this set of antennas was chosen."""

    outcome: Outcome
    search: Search
    antenna_set: int
    load: float


class Appraisal(NamedTuple):
    """What a frame would cost, for a planner.

    cost: the objective, not rounded to slots. fraction: of all rates that fits. Over 1, it is the headroom.
    user_price: (users,) the part of the cost that each one causes, but for a sleeping radio's.
    """

    cost: float
    fraction: float
    user_price: FloatArray


def schedule(problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return a valid schedule, not yet verified. Any `target_gap` asks for a longer search: no bound here is tight."""
    started = time.monotonic()
    cell = Cell(problem)
    is_hurried = deadline.remaining_s() < HURRY * (time.monotonic() - started)
    whole = Admission(cell, cell.antenna_sets[-1])
    tried, is_final = _resumed(whole, deadline)
    if not is_final:
        hurried = HURRIED_SHEDDING if problem.radio.overload == "shed" else HURRIED
        tried += _from_nothing(whole, hurried if is_hurried else QUICK, deadline, is_hurried)
    if target_gap is not None and not any(each.search.is_hurried for each in tried):
        tried += _from_nothing(whole, THOROUGH, deadline, False)
    found = min(tried, key=lambda each: each.outcome.rank, default=None)
    if found is None:
        everyone = np.asarray(cell.members.any(axis=0))
        answer = schedule_of(problem, _nothing(cell), None if problem.radio.overload == "share" else everyone)
    else:
        answer = schedule_of(problem, found.outcome.sent, found.outcome.shed)
    shed = answer.shed if answer.shed is not None and answer.shed.any() else None
    limit = None
    weakest = None
    if shed is not None or answer.short[cell.streams].any():
        lacking = cell.members[answer.short[cell.streams]].any(axis=0) | (shed is not None and shed)
        weakest = int(np.argmin(np.where(lacking, whole.snr, np.inf)))
        limit = (found and found.outcome.limit) or whole.limit_alone(weakest)
    return dataclasses.replace(
        answer,
        timed_out=any(each.search.is_hurried for each in tried),
        limit=limit,
        weakest_user=weakest,
        shed=shed,
        resume=found and resume.save(found.search.draft, found.antenna_set, found.load, found.search.slope),
    )


def _admissions(whole: Admission) -> Iterator[tuple[int, Admission]]:
    """Yield the sets of antennas from the smallest, by number. A subset must have a hope of serving everyone."""
    cell = whole.cell
    for number, antennas in enumerate(cell.antenna_sets[:-1] if whole.everyone.is_everyone else ()):
        subset = Admission(cell, antennas)
        serves_alike = subset.everyone.is_everyone and (subset.everyone.listeners == whole.everyone.listeners).all()
        if serves_alike and subset.everyone.part.any() and OPTIMISM * subset.everyone.room <= 1:
            yield number, subset
    if whole.everyone.part.any():
        yield len(cell.antenna_sets) - 1, whole


def _from_nothing(whole: Admission, tuning: Tuning, deadline: Deadline, is_hurried: bool) -> list[Found]:
    """Try the sets of antennas until one cannot be cheaper than a schedule that serves everyone."""
    tried = list[Found]()
    for number, admission in _admissions(whole):
        to_beat = min((each.outcome.cost for each in tried if each.outcome.serves_all), default=math.inf)
        if admission.awake_cost(OPTIMISM) > to_beat or (to_beat < math.inf and tried[-1].search.is_hurried):
            break
        search = Search(Draft(admission, tuning, tuning.patterns), deadline, is_hurried)
        search.lay_out()
        draft = search.draft
        if draft.cost(draft.target.extent, draft.power) > to_beat:
            break
        if admission is whole or draft.target.admitted.is_everyone:
            tried.append(Found(search.run(), search, number, whole.everyone.room))
    return tried


def _resumed(whole: Admission, deadline: Deadline) -> tuple[list[Found], bool]:
    """Go on from the last frame's layout, on its antennas. Say too whether a search from nothing can be spared."""
    cell = whole.cell
    resumed = resume.read(cell) if cell.problem.resume else None
    if resumed is None:
        return [], False
    number = int(resumed.head["antenna_set"])
    load = float(resumed.head["load"])
    admission = next((each for other, each in _admissions(whole) if other == number), None)
    if admission is None or (
        len(cell.antenna_sets) > 1 and not SAME_LOAD * load < whole.everyone.room < load / SAME_LOAD
    ):
        return [], False
    admitted = admission.admit(float(resumed.head["room"]))
    if not admitted.part.any() or not (admitted.is_everyone or admission is whole):
        return [], False
    search = Search(Draft(admission, QUICK, int(resumed.head["patterns"])), deadline, False)
    extent = search.rounded(int(resumed.head["extent"])) if admitted.is_everyone else search.draft.whole
    resume.restore(search.draft, resumed, Target(extent, admitted))
    search.adjust(float(resumed.head["slope"]))
    outcome = search.run()
    # Only the whole array may shed anyone, and while there is time, only after a search from nothing has had to.
    is_full = not admitted.is_everyone and outcome.is_whole and outcome.limit is not None
    is_final = outcome.serves_all or (admission is whole and (search.is_hurried or is_full))
    return [Found(outcome, search, number, load)], is_final


def _nothing(cell: Cell) -> Transmission:
    nobody = np.zeros(0, np.int64)
    rbgs = np.zeros((0, len(cell.rbg_rbs)), np.bool_)
    beams = np.zeros((0, -(-cell.rbs // cell.nr.prg_size), 1, cell.antennas), np.complex64)
    return Transmission(nobody, nobody, nobody, rbgs, nobody, nobody, nobody, np.zeros(0), beams)


def appraise(problem: FrameProblem, deadline: Deadline) -> Appraisal:
    """Return the cost of serving everyone, from a first layout and a few rounds of its beams."""
    radio = dataclasses.replace(problem.radio, overload="share")
    cell = Cell(dataclasses.replace(problem, radio=radio))
    best = Appraisal(math.inf, 0.0, np.zeros(problem.members.shape[1]))
    asleep_w = radio.consumption.sleep_w if radio.consumption and radio.objective == "consumed" else 0.0
    if not len(cell.need):
        return best._replace(cost=asleep_w, fraction=math.inf)
    for _, admission in _admissions(Admission(cell, cell.antenna_sets[-1])):
        if best.fraction > AMPLE and admission.awake_cost(OPTIMISM) > best.cost:
            break
        own = _appraisal(Search(Draft(admission, ROUGH, ROUGH.patterns), deadline, False))
        is_better = (-min(own.fraction, 1.0), own.cost) < (-min(best.fraction, 1.0), best.cost)
        best = (own if is_better else best)._replace(fraction=max(best.fraction, own.fraction))
        if best.fraction > AMPLE and not is_better:
            break
    return best._replace(cost=asleep_w + best.cost)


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
    stream_cost = cost * worth / worth.sum()
    user_price = np.zeros(cell.members.shape[1])
    for stream, size in enumerate(streams["size"].tolist()):
        weight = draft.beams.solo_memory[stream, -1, :size].sum(axis=1)
        user_price[draft.layout.members[stream, :size]] += stream_cost[stream] * weight / weight.sum()
    return Appraisal(cost, capacity * draft.whole / opened * bool(admitted.part.all()), user_price)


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
