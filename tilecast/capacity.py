"""How many viewers a cell can carry: trials of growing audiences, and the search over their size."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Protocol, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tilecast import Plan, Schedule, TilecastError
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.replay.seats import Seats
from tilecast.trace import Pose, Trace
from tilecast.video import Video

# A plan is made on the channels of this many frames before those that it has to serve.
SAMPLE_FRAMES = 4


@dataclass(frozen=True)
class Moment:
    """One plan's scenario, and the frames that it must serve: each (subcarrier, viewer, antenna)."""

    scenario: dict[str, Any]
    frames: list[ComplexArray]


@dataclass(frozen=True)
class Audience:
    """Everything that stays the same while the audience grows and the scheme changes.

    template: a scenario whose users are kinds of headset, as `Seats` takes it.
    channel: gives frame number n, which may be negative, with a row for each of the trace's viewers.
    options: how to read those frames. frames: how many follow each plan.
    """

    template: dict[str, Any]
    trace: Trace
    channel: Callable[[int], ComplexArray]
    options: FrameOptions
    plans: int
    frames: int
    video: Video | None = None

    def moments(self, viewers: int) -> Iterator[Moment]:
        """Yield moments spread evenly over the trace, for its first `viewers`."""
        seats, trace = Seats(self.template, self.trace.users), self.trace
        for number in range(self.plans):
            elapsed_s = (number + 0.5) / self.plans * (trace.end_s - trace.start_s)
            poses = {viewer: _pose(trace, viewer, trace.start_s + elapsed_s) for viewer in trace.users[:viewers]}
            scenario = seats.scenario(poses)
            # In full means at the level wanted, so the plan may lower no one.
            scenario["users"] = [{**user, "min_quality": None} for user in scenario["users"]]
            if self.video:
                scenario = self.video.applied_to(scenario, self.video.tile_rates_between(elapsed_s, elapsed_s))
            first = number * self.frames
            frames = [self.channel(frame)[:, :viewers] for frame in range(first - SAMPLE_FRAMES, first + self.frames)]
            yield Moment(self._with_samples(scenario, frames[:SAMPLE_FRAMES]), frames[SAMPLE_FRAMES:])

    def _with_samples(self, scenario: dict[str, Any], samples: list[ComplexArray]) -> dict[str, Any]:
        selection = scenario.get("selection") or {}
        if selection.get("csi") is not None:
            return scenario
        reading = {name: value for name, value in self.options.items() if name in ("convention", "includes_gain")}
        return {**scenario, "selection": {**selection, **reading, "csi": np.stack(samples)}}


def _pose(trace: Trace, viewer: str, time_s: float) -> Pose:
    """Return the latest pose. Outside its recording a viewer holds still, so that the audience keeps its size."""
    track = trace.tracks[viewer]
    latest = max(int(np.searchsorted(track.time_s, time_s, side="right")) - 1, 0)
    return Pose(*track.angles_deg[latest].tolist())


Scheme = Callable[[dict[str, Any]], dict[str, Any]]


class Cell(Protocol):
    def plan(self, scenario: dict[str, Any]) -> Plan: ...

    def schedule(self, csi: ArrayLike, **options: Unpack[FrameOptions]) -> Schedule: ...


@dataclass(frozen=True)
class Trial:
    """One audience under one scheme. A trial stops as soon as too many frames have failed.

    frames: those scheduled. full_frames: those of them that served everyone in full.
    mean_power_w: over the full frames. reason: why the last frame that failed did.
    """

    viewers: int
    passed: bool
    frames: int
    full_frames: int
    mean_power_w: float | None
    reason: str | None
    timed_out: bool


def run_trial(cell: Cell, audience: Audience, scheme: Scheme, viewers: int, share: float) -> Trial:
    """share: the fraction of frames that must serve everyone."""
    allowed = math.floor((1 - share) * audience.plans * audience.frames + 1e-9)
    powers_w: list[float] = []
    failed, reason, timed_out = 0, None, False

    def result(passed: bool) -> Trial:
        mean_w = fmean(powers_w) if powers_w else None
        return Trial(viewers, passed, len(powers_w) + failed, len(powers_w), mean_w, reason, timed_out)

    for moment in audience.moments(viewers):
        try:
            timed_out |= cell.plan(scheme(moment.scenario)).timed_out
        except TilecastError as error:
            # Such as more unicast streams than a frame has blocks: that is the scheme's limit, not bad input.
            if not error.type.endswith("/impossible"):
                raise
            failed, reason = failed + len(moment.frames), str(error)
        else:
            for csi in moment.frames:
                schedule = cell.schedule(csi, **audience.options)
                timed_out |= schedule.timed_out
                if schedule.status == "ok":
                    powers_w.append(schedule.power_w)
                    continue
                failed, reason = failed + 1, schedule.reason
                if failed > allowed:
                    break
        if failed > allowed:
            return result(passed=False)
    return result(passed=True)


@dataclass(frozen=True)
class Capacity:
    """viewers: an audience that passed, while one more failed. trials: all that were run, by size."""

    viewers: int
    trials: list[Trial]

    @property
    def at_least(self) -> bool:
        """Whether the viewers ran out before the cell was full."""
        return all(trial.passed for trial in self.trials)

    @property
    def mean_power_w(self) -> float | None:
        return next((trial.mean_power_w for trial in self.trials if trial.viewers == self.viewers), None)

    @property
    def reason(self) -> str | None:
        """Why one more viewer does not fit."""
        return next((trial.reason for trial in self.trials if not trial.passed), None)


def max_trials(max_viewers: int) -> int:
    return 2 * max_viewers.bit_length()


def find_capacity(trial: Callable[[int], Trial], max_viewers: int) -> Capacity:
    """Search from 0 to `max_viewers`, on the assumption that an audience that fails is not helped by more viewers."""
    trials: list[Trial] = []
    served, too_many = 0, None
    while served < max_viewers and too_many != served + 1:
        viewers = min(2 * served or 1, max_viewers) if too_many is None else (served + too_many) // 2
        trials.append(trial(viewers))
        if trials[-1].passed:
            served = viewers
        else:
            too_many = viewers
    return Capacity(served, sorted(trials, key=lambda each: each.viewers))
