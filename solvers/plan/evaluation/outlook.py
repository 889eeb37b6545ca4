"""What the frames of a chosen plan will look like: their mean power, and the limit that they meet."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from solvers.deadline import Deadline
from solvers.errors import Impossible, OutOfTime
from solvers.frame.admission import serve
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule
from solvers.frame.single.schedule import needed_power, schedule
from solvers.plan.evaluation.samples import Samples, is_large
from solvers.plan.evaluation.shedding import most_admitted, only_for
from solvers.plan.problem import PlanProblem
from solvers.plan.streams.layout import Layout


@dataclass(frozen=True, slots=True)
class Outlook:
    """power_w: the mean that frame method `fast` sends. timed_out: only some of the samples were looked at."""

    power_w: float
    fits: bool
    timed_out: bool


def outlook_of(problem: PlanProblem, samples: Samples, layout: Layout, deadline: Deadline) -> Outlook:
    """Go through the samples until the deadline, and always through one. Raise Impossible over 1e30 W."""
    if not layout.rate_bps.any():
        return Outlook(0.0, True, False)
    sent_w: list[float] = []
    known, radio = samples.known_needs_w(layout), problem.radio
    # A frame that is cut to the budget uses all of it, unless its rates are discrete or it sheds users.
    fills_budget = radio.mcs_table is None and radio.overload == "share"

    def needs_no_cut(need_w: float) -> bool:
        return need_w <= problem.budget_w or (need_w < math.inf and fills_budget)

    # Admission takes many schedules, so in a large cell the first frame that sheds users stands for all that do.
    sheds_once, shed_w = radio.overload == "shed" and is_large(problem), None

    for sample in range(samples.count):
        is_free = sample < len(known) and needs_no_cut(known[sample])
        if sample and not is_free and not samples.has_time_for(layout, deadline):
            break
        if needs_no_cut(need_w := samples.need_w(layout, sample)):
            sent_w.append(min(need_w, problem.budget_w))
        elif shed_w is not None:
            sent_w.append(shed_w)
        elif (cut := _cut_in_time(problem, samples, layout, sample, deadline)) is not None:
            sent_w.append(cut.power_w)
            shed_w = cut.power_w if sheds_once else None
        else:
            sent_w = sent_w or [_cut(problem, samples, layout, sample, Deadline()).power_w]
            return Outlook(math.fsum(sent_w) / len(sent_w), samples.fits_so_far(layout), True)
    return Outlook(math.fsum(sent_w) / len(sent_w), samples.fits_so_far(layout), len(sent_w) < samples.count)


def limit_in_words(problem: PlanProblem, samples: Samples, layout: Layout) -> str:
    """Name the limit that these streams pass, and the user whose channel costs most.

    The hardest sample known shows which limit it is. If none has been scheduled, their load does.
    """
    radio, needs_w = problem.radio, samples.known_needs_w(layout)
    hardest = int(np.argmax(needs_w or [0]))
    unsendable = bool(needs_w) and needs_w[hardest] == math.inf
    past_top_mcs = unsendable
    if not needs_w and radio.mcs_table is not None:
        past_top_mcs = radio.max_power_w is None or _load(problem, layout) > MCS_TABLES[radio.mcs_table][-1]
    shared = dataclasses.replace(problem, radio=dataclasses.replace(radio, overload="share"))
    # Only supplied channels can be zero.
    if unsendable and problem.csi is not None and _cut(shared, samples, layout, hardest, Deadline()).limit == "slots":
        words = "a stream finds no slot on which one beam reaches all its users"
    elif past_top_mcs and radio.mcs_table is not None:
        words = f"the streams need more than the top MCS of {radio.mcs_table} carries"
    else:
        words = f"the streams need more than max_power_w, {problem.budget_w:g} W"
    weakest = problem.users[int((samples.set_costs.loss * layout.on_air()[0].any(axis=0)).argmax())]
    return f"{words}, at a load of {_load(problem, layout):.4g} bit/s/Hz; the weakest link is {weakest.id}"


def _cut_in_time(
    problem: PlanProblem, samples: Samples, layout: Layout, sample: int, deadline: Deadline
) -> FrameSchedule | None:
    """Return what `_cut` does, or None if the deadline came first. The samples are then hurried."""
    with contextlib.suppress(OutOfTime):
        if not samples.hurried and not (cut := _cut(problem, samples, layout, sample, deadline)).timed_out:
            return cut
    samples.hurry()
    return None


def _cut(problem: PlanProblem, samples: Samples, layout: Layout, sample: int, deadline: Deadline) -> FrameSchedule:
    """Return the schedule of a sample on which the streams cannot be sent in full."""
    frame, priority = samples.frame(layout, sample), np.array([user.priority for user in problem.users], np.float64)
    radio = dataclasses.replace(frame.radio, overload=problem.radio.overload)
    frame = dataclasses.replace(frame, priority=priority)

    def fits(part: FrameProblem) -> bool:
        if deadline.expired():
            raise OutOfTime("the time limit passed while users were being admitted")
        return needed_power(part) <= problem.budget_w

    try:
        if radio.overload == "shed" and is_large(problem):
            frame = only_for(frame, most_admitted(frame, fits))
        return serve(schedule, dataclasses.replace(frame, radio=radio), None, deadline)
    except Impossible as error:
        if error.pointer != "/radio":
            raise
        raise Impossible(
            "/radio",
            f"the plan needs over {POWER_CEILING_W:g} W, with {len(layout.members)} streams at a load of "
            f"{_load(problem, layout):.4g} bit/s/Hz: add subcarriers, slots or bandwidth, lower the rates, check the "
            "units of noise_w and gain, or set max_power_w",
        ) from error


def _load(problem: PlanProblem, layout: Layout) -> float:
    """Return the streams' total rate over the band, in bit/s/Hz."""
    return float(layout.rate_bps.sum() / (problem.subcarriers * problem.radio.bandwidth_hz))
