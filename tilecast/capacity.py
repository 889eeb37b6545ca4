"""What an audience costs under a scheme, and how many viewers a cell can carry."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, NamedTuple, Protocol, Unpack

import numpy as np
from numpy.typing import ArrayLike

from tilecast import Plan, Schedule, TilecastError
from tilecast._client.session import Session
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.replay.report import summarise
from tilecast.replay.run import replay
from tilecast.replay.seats import Seats
from tilecast.replay.settings import Settings
from tilecast.synthetic import STEP_M, MultipathChannel, VenueChannel
from tilecast.trace import Pose, Trace
from tilecast.video import Video
from tilecast.wording import counted, quantity

# A plan is made on the channels of this many frames before those that it has to serve.
SAMPLE_FRAMES = 4
# TR 38.835: a cell's capacity is the most viewers of whom this share is satisfied.
SATISFIED_SHARE = 0.9


@dataclass(frozen=True)
class Scheme:
    """A way to serve a cell: the scenario's `grouping`, at most one layer if so told, and a frame method."""

    label: str
    grouping: str
    method: str | None = None
    one_layer: bool = False

    def applied_to(self, scenario: Mapping[str, Any]) -> dict[str, Any]:
        radio = dict(scenario["radio"])
        if self.one_layer:
            radio["layers"] = 1
            if radio.get("nr"):
                radio["nr"] = {**radio["nr"], "max_rank": 1}
        selection = dict(scenario.get("selection") or {})
        if self.method == "proportional_fair" and selection.get("csi") is not None:
            # Its plan has no choice to make, so more samples would only take time.
            selection["csi"] = selection["csi"][:1]
        return {**scenario, "radio": radio, "grouping": self.grouping, "selection": selection}


SCHEMES = {
    "merged": Scheme("Tilecast", "merged"),
    "proportional_fair": Scheme("Proportional-fair MU-MIMO", "unicast", "proportional_fair"),
    "broadcast": Scheme("A broadcast of each level", "broadcast"),
    "unicast": Scheme("Unicast, by Tilecast's search", "unicast"),
    "one_layer": Scheme("Multicast on one layer", "merged", one_layer=True),
    "paper": Scheme("The paper's grouping", "paper", one_layer=True),
}
NR_RIVALS = ("merged", "proportional_fair", "broadcast")


def scheme_named(name: str) -> Scheme:
    """Return one of SCHEMES, or a frame method on Tilecast's streams, or for SCHEME+METHOD on that scheme's."""
    if name in SCHEMES:
        return SCHEMES[name]
    base, _, method = name.partition("+")
    if base in SCHEMES and method:
        return replace(SCHEMES[base], label=name, method=method)
    return Scheme(name, "merged", name)


class Costs(NamedTuple):
    """Means over some frames. The last three need NR, and the last one an energy model."""

    mean_power_w: float | None = None
    mean_occupancy: float | None = None
    mean_sleeping_slots: float | None = None
    mean_consumed_w: float | None = None

    @classmethod
    def of(cls, schedules: Sequence[Schedule]) -> "Costs":
        frames = [
            (each.power_w, each.occupancy, each.antennas_on.count(0) if each.antennas_on else None, each.consumed_w)
            for each in schedules
        ]
        return cls(*(None if None in values else fmean(values) for values in zip(*frames, strict=True)))

    def under(self, objective: str | None) -> float | None:
        costs = {"resources": self.mean_occupancy, "consumed": self.mean_consumed_w}
        return costs.get(objective or "radiated", self.mean_power_w)

    def shown(self) -> dict[str, str]:
        """Return the costs that are known, as text, by what each is."""
        forms: dict[str, Callable[[float], str]] = {
            "radiated": lambda power_w: quantity(power_w, "W"),
            "of the carrier": "{:.1%}".format,
            "slots asleep": "{:.3g}".format,
            "consumed": lambda power_w: quantity(power_w, "W"),
        }
        return {name: form(cost) for (name, form), cost in zip(forms.items(), self, strict=True) if cost is not None}

    def __str__(self) -> str:
        return ", ".join(f"{text} {name}" for name, text in self.shown().items())


class Cell(Protocol):
    def plan(self, scenario: dict[str, Any]) -> Plan: ...

    def schedule(self, csi: ArrayLike, **options: Unpack[FrameOptions]) -> Schedule: ...


@dataclass(frozen=True)
class Audience:
    """Everything that stays the same while the audience grows and the scheme changes.

    template: a scenario whose users are kinds of headset, as `Seats` takes it.
    channel: frames, which are repeated as needed, or a field to draw them from. Each of the trace's viewers has a row.
    options: how to read those frames. plans: moments spread evenly over the trace. frames: how many follow each.
    """

    template: dict[str, Any]
    trace: Trace
    channel: ComplexArray | MultipathChannel
    options: FrameOptions
    plans: int
    frames: int
    video: Video | None = None

    def moments(self, viewers: int) -> Iterator[tuple[dict[str, Any], list[ComplexArray]]]:
        """Yield each moment's scenario for the trace's first `viewers`, and the frames that its plan must serve."""
        trace = self.trace
        seats = Seats(_at_wanted_levels(self.template), trace.users)
        for number in range(self.plans):
            elapsed_s = (number + 0.5) / self.plans * (trace.end_s - trace.start_s)
            poses = {viewer: _pose(trace, viewer, trace.start_s + elapsed_s) for viewer in trace.users[:viewers]}
            scenario = seats.scenario(poses)
            if self.video:
                scenario = self.video.applied_to(scenario, self.video.tile_rates_between(elapsed_s, elapsed_s))
            first = number * self.frames
            frames = [self._frame(frame)[:, :viewers] for frame in range(first - SAMPLE_FRAMES, first + self.frames)]
            yield self._with_samples(scenario, frames[:SAMPLE_FRAMES]), frames[SAMPLE_FRAMES:]

    def _frame(self, number: int) -> ComplexArray:
        if isinstance(self.channel, MultipathChannel):
            return self.channel.at(STEP_M * number)
        return np.asarray(self.channel[number % len(self.channel)])

    def _with_samples(self, scenario: dict[str, Any], samples: list[ComplexArray]) -> dict[str, Any]:
        selection = scenario.get("selection") or {}
        if selection.get("csi") is not None:
            return scenario
        reading = {"includes_gain": bool(self.options.get("includes_gain"))}
        return {**scenario, "selection": {**selection, **reading, "csi": np.stack(samples)}}


def _at_wanted_levels(template: dict[str, Any]) -> dict[str, Any]:
    """To be served in full is to be served at the level wanted, so no plan may lower a viewer."""
    return {**template, "users": [{**user, "min_quality": None} for user in template["users"]]}


def _pose(trace: Trace, viewer: str, time_s: float) -> Pose:
    """Return the latest pose. Outside its recording a viewer holds still, so that the audience keeps its size."""
    track = trace.tracks[viewer]
    latest = max(int(np.searchsorted(track.time_s, time_s, side="right")) - 1, 0)
    return Pose(*track.angles_deg[latest].tolist())


@dataclass(frozen=True)
class Trial:
    """One audience under one scheme. costs: over the frames that served everyone. reason: why it failed, if it did."""

    viewers: int
    passed: bool
    frames: int
    full_frames: int
    costs: Costs
    reason: str | None
    timed_out: bool

    def __str__(self) -> str:
        return counted(self.viewers, "viewer") + (f" served, {self.costs}" if self.passed else " too many")


def run_trial(cell: Cell, audience: Audience, viewers: int, share: float) -> Trial:
    """Say whether this `share` of the frames serve everyone. The trial stops as soon as too many have failed."""
    allowed = math.floor((1 - share) * audience.plans * audience.frames + 1e-9)
    full: list[Schedule] = []
    reasons: list[str | None] = []
    timed_out = False
    for scenario, frames in audience.moments(viewers):
        try:
            timed_out |= cell.plan(scenario).timed_out
        except TilecastError as error:
            reasons += [_limit_in(error)] * len(frames)
        else:
            while frames and len(reasons) <= allowed:
                schedule = cell.schedule(frames.pop(0), **audience.options)
                timed_out |= schedule.timed_out
                if schedule.status == "ok":
                    full.append(schedule)
                else:
                    reasons.append(schedule.reason)
        if len(reasons) > allowed:
            break
    passed = len(reasons) <= allowed
    reason = None if passed else reasons[-1]
    return Trial(viewers, passed, len(full) + len(reasons), len(full), Costs.of(full), reason, timed_out)


def run_closed_loop(session: Session, audience: Audience, scheme: Scheme, viewers: int, settings: Settings) -> Trial:
    """Say whether a replay leaves enough of the viewers satisfied, as TR 38.835 counts them."""
    template = scheme.applied_to(_at_wanted_levels(audience.template))
    channel = audience.channel
    settings = replace(settings, video=audience.video, options=audience.options | {"method": scheme.method})
    if isinstance(channel, VenueChannel):
        settings = replace(settings, multipath=channel, speed_mps=[channel.speed_mps])
    recording = channel if isinstance(channel, np.ndarray) else None
    try:
        records = list(replay(session, template, audience.trace.first(viewers), settings, recording))
    except TilecastError as error:
        return Trial(viewers, False, 0, 0, Costs(), _limit_in(error), False)
    summary = summarise(records)
    passed = summary["satisfied_fraction"] >= SATISFIED_SHARE
    reason = None if passed else f"Only {summary['satisfied_fraction']:.0%} of the viewers were satisfied."
    costs = Costs(summary["mean_power_w"], summary["mean_occupancy"], None, summary["mean_consumed_w"])
    full_frames = sum(not record.late_users for record in records)
    return Trial(viewers, passed, len(records), full_frames, costs, reason, bool(summary["timed_out_frames"]))


def _limit_in(error: TilecastError) -> str:
    """Word a scheme's own limit, such as more unicast streams than a frame has blocks. Bad input is raised again."""
    if not error.type.endswith("/impossible"):
        raise error
    return str(error)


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
    def costs(self) -> Costs:
        return next((trial.costs for trial in self.trials if trial.viewers == self.viewers), Costs())

    @property
    def reason(self) -> str | None:
        """Why one more viewer does not fit."""
        return next((trial.reason for trial in self.trials if not trial.passed), None)


def find_capacity(trial: Callable[[int], Trial], max_viewers: int, start: int = 1) -> Capacity:
    """Move from `start` in doubling steps until the answer changes, and then bisect.

    This assumes that an audience that fails is not helped by more viewers.
    """
    trials: list[Trial] = []
    served = 0
    too_many = max_viewers + 1
    viewers = min(start, max_viewers)
    step = max(1, viewers // 8)
    while served + 1 < too_many:
        trials.append(trial(viewers))
        if trials[-1].passed:
            served = viewers
        else:
            too_many = viewers
        if too_many > max_viewers:
            viewers = min(served + step, max_viewers)
        else:
            viewers = (served + too_many) // 2 if served else max(too_many - step, 1)
        step *= 2
    return Capacity(served, sorted(trials, key=lambda each: each.viewers))
