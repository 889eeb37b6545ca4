"""The one way from a method to a verified schedule, and what a frame without NR sends at all.

That is the streams with a rate, on the free subcarriers, to the users that fit. A method is given such a part as a
frame of its own, so it need know nothing of idle streams, blocked bands or shedding. With NR it gets the whole problem.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import OutOfTime
from solvers.frame import verify as without_nr
from solvers.frame.forecast import Forecast, costs_alone
from solvers.frame.nr import verify as with_nr
from solvers.frame.problem import FrameProblem, FrameSchedule, Grants

# (problem, target_gap, deadline). Only `fast` has a use for the target.
FrameMethod = Callable[[FrameProblem, float | None, Deadline], FrameSchedule]
AnyMethod = TypeVar("AnyMethod", bound=FrameMethod)

# After so many tries in a row that did not fit, the forecast is set aside and the users are halved.
GUIDED_MISFITS = 2

_self_contained: list[FrameMethod] = []


def self_contained(method: AnyMethod) -> AnyMethod:
    """Mark a method that admits and verifies by itself, so that `serve` does neither a second time."""
    _self_contained.append(method)
    return method


def serve(method: FrameMethod, problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return the method's schedule for any frame, and raise SolverFailure if it breaks a rule."""
    if method in _self_contained:
        return method(problem, target_gap, deadline)
    if problem.radio.nr:
        return verify(problem, method(problem, target_gap, deadline))

    def verified(part: FrameProblem, gap: float | None, limit: Deadline) -> FrameSchedule:
        return verify(_sharing(part), method(_sharing(part), gap, limit))

    return admit(verified, problem, target_gap, deadline)


def verify(problem: FrameProblem, schedule: FrameSchedule) -> FrameSchedule:
    """Return the schedule if it keeps every rule of the API, and raise SolverFailure if not."""
    without_nr.require(isinstance(schedule, FrameSchedule), "the method returned no FrameSchedule")
    if problem.radio.nr is None:
        return without_nr.verify(problem, schedule)
    without_nr.require(schedule.blocks is not None, "it has no transport blocks")
    return with_nr.verify(problem, schedule)


def admit(method: FrameMethod, problem: FrameProblem, target_gap: float | None, deadline: Deadline) -> FrameSchedule:
    """Return the whole frame's schedule, from those that a method makes for its parts."""
    plain = problem.blocked is None and problem.rate_bps.all()
    whole = method(problem, target_gap, deadline) if plain else None
    if whole and (problem.radio.overload == "share" or not whole.short.any()):
        return whole
    parts = _Parts(method, problem, deadline)
    whole = whole or parts.schedule(parts.waiting, target_gap)
    if problem.radio.overload == "share" or parts.fits(parts.waiting, whole):
        return whole
    if (found := _shed(parts, whole)) is None:
        with contextlib.suppress(OutOfTime):  # Under `shed`, the method need not have made its best cut.
            whole = admit(method, _sharing(problem), target_gap, deadline)
        return dataclasses.replace(whole, timed_out=whole.timed_out or parts.cut_short or deadline.expired())
    admitted, best = found
    if target_gap is not None and not deadline.expired():
        with contextlib.suppress(OutOfTime):
            finer = parts.schedule(admitted, target_gap)
            best = finer if parts.fits(admitted, finer) else best
    timed_out = whole.timed_out or parts.cut_short or deadline.expired()
    return dataclasses.replace(
        best, shed=parts.waiting & ~admitted, timed_out=timed_out, limit=whole.limit, weakest_user=whole.weakest_user
    )


class _Parts:
    """Schedules a frame for some of its users.

    waiting: (users,) are reachable, and owed a rate.
    cut_short: a try ran out of time, so a user who would have fitted may be shed.
    """

    def __init__(self, method: FrameMethod, problem: FrameProblem, deadline: Deadline) -> None:
        self.problem, self.deadline, self._method = problem, deadline, method
        self._unreachable = ~_heard(problem)
        self._free = np.arange(len(problem.channel))
        self._open = problem
        if problem.blocked is not None:
            self._free = np.flatnonzero(~problem.blocked)
            self._open = _on_subcarriers(problem, self._free)
        self._shut_out = ~_heard(self._open)
        self.waiting: BoolArray = problem.members[problem.rate_bps > 0].any(axis=0) & ~self._unreachable
        self.cut_short = False

    def fits(self, users: BoolArray, schedule: FrameSchedule) -> bool:
        return not (self.problem.members[schedule.short] & users).any()

    def schedule(self, users: BoolArray, target_gap: float | None = None) -> FrameSchedule:
        """Return the whole frame's schedule, when the method is given only what can be sent to these users."""
        owed, listeners = self.problem.rate_bps > 0, self.problem.members & users
        wanted = owed & listeners.any(axis=1)
        streams = np.flatnonzero(wanted & ~(listeners & self._shut_out).any(axis=1))
        part = dataclasses.replace(self._open, members=listeners[streams], rate_bps=self.problem.rate_bps[streams])
        before, self.cut_short = self.cut_short, True
        found = self._method(part, target_gap, self.deadline) if len(streams) else _nothing(part)
        self.cut_short = before or found.timed_out

        def spread(values: NDArray[Any], absent: float) -> NDArray[Any]:
            whole = np.full(len(wanted), absent, values.dtype)
            whole[streams] = values
            return whole

        grants, short = found.grants, spread(found.short, True) & owed
        return dataclasses.replace(
            found,
            grants=dataclasses.replace(grants, subcarrier=self._free[grants.subcarrier], stream=streams[grants.stream]),
            delivered_bps=spread(found.delivered_bps, 0),
            stream_power_w=spread(found.stream_power_w, 0),
            mcs=spread(found.mcs, -1),
            short=short,
            unreachable=self._unreachable,
            limit=found.limit or ("slots" if (short & wanted).any() else None),
        )


def _shed(parts: _Parts, whole: FrameSchedule) -> tuple[BoolArray, FrameSchedule] | None:
    """Admit users in turn, each if it fits beside those before it. Return them and their schedule, unless none fits.

    The forecast names a run of the queue, which is tried as a whole. If it fits, it stands, up to the first user left
    out who now seems to fit too. If not, it is shortened. Past the deadline, the first run that fits is the answer.
    """
    forecast = Forecast(parts.problem, parts.waiting)
    queue, admitted, misfits = forecast.queue, np.zeros_like(parts.waiting), 0
    best: tuple[BoolArray, FrameSchedule] | None = None
    run = forecast.fitting(admitted, queue, parts.waiting, whole)
    with contextlib.suppress(OutOfTime):
        while len(run := run if len(run) or best else queue[:1]) and not (best and parts.deadline.expired()):
            users = admitted.copy()
            users[run] = True
            tried = best[1] if best and (users == best[0]).all() else parts.schedule(users)
            if parts.fits(users, tried):
                best, misfits = (users, tried), 0
                run = forecast.fitting(admitted, queue, *best)
                if not len(newcomers := run[~users[run]]):
                    break
                place = queue.tolist().index(newcomers[0])
                admitted[queue[:place]] = users[queue[:place]]
                queue, run = queue[place:], run[run.tolist().index(newcomers[0]) :]
                continue
            forecast.refuse(users)
            misfits += 1
            if len(run) > 1:
                likely = np.isin(run, forecast.fitting(admitted, run, users, tried))
                run = run[: max(1, int(likely.argmin())) if misfits <= GUIDED_MISFITS else len(run) // 2]
            else:
                queue = queue[queue != run[0]]
                run = forecast.fitting(admitted, queue, *best) if best else run[:0]
    return best


def _heard(problem: FrameProblem) -> BoolArray:
    """Return (users,) who has a channel somewhere. Most have one on the first subcarrier."""
    heard = np.asarray(problem.channel[:1].any(axis=(0, 2)))
    if not heard.all():
        heard[~heard] = problem.channel[:, ~heard].any(axis=(0, 2))
    return heard


def _sharing(problem: FrameProblem) -> FrameProblem:
    return dataclasses.replace(problem, radio=dataclasses.replace(problem.radio, overload="share"))


def _on_subcarriers(problem: FrameProblem, free: IntArray) -> FrameProblem:
    """A CSI error is relative to the mean power of the whole band, so it is restated for what is left of it."""
    error = problem.csi_error
    if error is not None and len(free):
        power = 1 / costs_alone(problem)
        error = error * power.mean(axis=1) / power[:, free].mean(axis=1)
    return dataclasses.replace(problem, channel=problem.channel[free], csi_error=error, blocked=None)


def _nothing(problem: FrameProblem) -> FrameSchedule:
    nobody, nothing, no = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.bool_)
    return FrameSchedule(Grants.none(problem.channel), nothing, nothing, nobody, no, no, 0.0, 0.0)
