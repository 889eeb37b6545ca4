"""The edge scheduler's loop: from poses, soundings and acknowledgements to the slots to send."""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Self, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tilecast._client.errors import TilecastError
from tilecast._client.results import Block, Plan, Schedule
from tilecast._client.session import Session
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast._link.adaptation import LinkAdaptation, between, checked_channels, checked_ids
from tilecast._link.backlog import Backlog, Segment

Answer = TypeVar("Answer", Plan, Schedule)

# A search gets this share of the time that its answer has. The rest is for prediction and the round trip.
SEARCH_SHARE = 0.7
# A plan is chosen on the channels at this many plans' starts. Each more takes as long again, and as many bytes.
PLAN_SAMPLES = 2
# A plan sees a few channels and one value of each error, but must last a GOP. After a GOP in which a user was
# unserved, the next is planned with this much more margin for everyone, and after one without, with this much less.
HEADROOM_UP_DB = 1.0
HEADROOM_DOWN_DB = 0.25
MAX_HEADROOM_DB = 6.0
# More requests would only queue behind the slow ones.
MAX_FRAMES_IN_FLIGHT = 2
# A schedule stands in for a late one for this many frames. Its beams are then too old to be worth their power.
MAX_STAND_IN_FRAMES = 3
MAX_HORIZON_S = 60.0
_CELL_IS_LOST = (404, 409)


@dataclass(frozen=True, eq=False)
class Pdsch:
    """One transport block, as a DCI and the PHY need it.

    users: those who must receive it. group: their G-RNTI's number, or None for one user's C-RNTI.
    payload: the bytes to put in it, in order. Pad what is left of `block.size_bits`.
    first_rb, layer, weights: for each precoding group and layer, its first RB, and (rows, antennas) in √W on each RB.
    moves_margin: whether its fate says anything of the link. A stand-in's does only if answers are late as a rule.
    """

    block: Block
    users: list[str]
    group: int | None
    payload: list[Segment]
    first_rb: NDArray[np.int64] = field(repr=False)
    layer: NDArray[np.int64] = field(repr=False)
    weights: ComplexArray = field(repr=False)
    moves_margin: bool


@dataclass(frozen=True, eq=False)
class Transmission:
    """What to send in one frame.

    plan: the one on the air. When it changes, the encoder's streams change with it.
    schedule: the one that `slots` follow. After a late answer it is an earlier frame's, or None with nothing to send.
    expired: the bytes whose deadline has now passed, with the users who never got them.
    link: each sounded user's `snr_margin_db` and `csi_error_db`, along `users`.
    error: what the service last failed with, if it did so in this frame.
    """

    frame: int
    plan: Plan
    schedule: Schedule | None
    slots: list[list[Pdsch]] = field(repr=False)
    expired: list[Segment]
    link: dict[str, Any] = field(repr=False)
    error: TilecastError | None

    @property
    def is_late(self) -> bool:
        return self.schedule is None or self.schedule.frame != self.frame


@dataclass(frozen=True, eq=False)
class _Call(Generic[Answer]):
    frame: int
    answer: Future[Answer]


class EdgeLoop:
    """Plans each GOP ahead, schedules each frame, and sends lost bytes again. Call it from one thread.

        with tilecast.EdgeLoop(client, "hall", scenario, tilecast.LinkAdaptation(0.01, 2, predict=True)) as loop:
            while True:
                loop.update(users={"ann": {"viewport": {"yaw_deg": 30}}, "bo": None})
                transmission = loop.frame(csi, users)
                loop.report(acks)

    cell: a name that the loop alone writes to. link: None keeps the scenario's margins and errors.
    gop_s: the time between switches of plan. lead_s: how long before its GOP a plan is asked for, at most `gop_s`.
    answer_ms: how long `frame` waits for its schedule. With `math.inf` it waits for every schedule and plan.
    deadline_ms: how long after its own frame a byte is still of use.
    frame_ms: the time between calls of `frame`, if that is not the radio's `nr.frame_ms`.
    real_time: False is for a simulation. Nothing then runs on a thread, and an answer takes its own `solve_ms`.
    options: the other fields of every frame, such as `includes_gain`.
    """

    def __init__(
        self,
        engine: Session,
        cell: str,
        scenario: Mapping[str, Any],
        link: LinkAdaptation | None,
        *,
        gop_s: float = 0.5,
        lead_s: float = 0.2,
        answer_ms: float = 10.0,
        deadline_ms: float = 100.0,
        frame_ms: float | None = None,
        real_time: bool = True,
        **options: Unpack[FrameOptions],
    ) -> None:
        self._engine = engine
        self._cell = cell
        self._link = link
        self._scenario = dict(scenario)
        users = scenario.get("users", ())
        if not ({"radio", "video"} <= scenario.keys() and all("id" in user for user in users)):
            raise ValueError("scenario needs its `radio` and `video`, and an `id` for each of its `users`")
        if {"axes", "users", "revision", "frame", "rates_bps", "resume", "blocked"} & options.keys():
            raise ValueError("options cannot hold axes, users, revision, frame, rates_bps, resume or blocked")
        self._viewers = dict(zip(checked_ids([user["id"] for user in users]), map(dict, users), strict=True))
        nr = scenario["radio"].get("nr")
        self._frame_ms = between("frame_ms", frame_ms or (nr or {}).get("frame_ms", 10), 1e-3, 1e12)
        self._gop_s = between("gop_s", gop_s, 1e-3, 1e9)
        self._lead_s = between("lead_s", lead_s, 0, gop_s)
        self._answer_ms = between("answer_ms", answer_ms, 1e-3, math.inf)
        retries = math.floor(round(between("deadline_ms", deadline_ms, 0, 1e4) / self._frame_ms, 6))
        self._backlog = Backlog(self._frame_ms / 1e3, retries)
        self._options = options
        self._selection = dict(scenario.get("selection") or {})
        has_samples = any(self._selection.get(name) is not None for name in ("csi", "samples", "seed"))
        self._samples: deque[dict[str, ComplexArray]] = deque(maxlen=0 if has_samples or nr is None else PLAN_SAMPLES)
        if self._selection.get("csi") is not None:
            self._selection.setdefault("users", list(self._viewers))
        if answer_ms < math.inf:
            self._options = {"time_limit_ms": SEARCH_SHARE * answer_ms, **options}
            self._selection.setdefault("time_limit_ms", SEARCH_SHARE * max(1e3 * lead_s, self._frame_ms))
        self._pool = ThreadPoolExecutor(MAX_FRAMES_IN_FLIGHT + 1, "tilecast") if real_time else None

        self._frame = 0
        self._plan: Plan | None = None
        self._blocked: set[int] | None = None
        # Schedules of earlier frames were for another plan, or for other blocked RBs.
        self._valid_from = 0
        self._upcoming: _Call[Plan] | None = None
        self._planned_gop = 0
        self._stored: dict[str, Any] | None = None
        self._is_lost = False
        self._headroom_db = 0.0
        self._has_lacked_room = False
        self._in_flight: list[_Call[Schedule]] = []
        self._last_on_time = 0
        self._newest: Schedule | None = None
        self._unserved: set[str] = set()
        self._acks: list[tuple[str, bool | None]] = []
        self._error: TilecastError | None = None

    @property
    def planning_gop(self) -> int:
        """The number of the GOP that the next call of `frame` would plan for, and so the one whose `video` to give."""
        return self._gop(self._frame, self._lead_s) if self._plan else 0

    def update(self, users: Mapping[str, Any] | None = None, video: Mapping[str, Any] | None = None) -> None:
        """Take turns, joins and leaves, as a merge patch by id, and new fields of the `video`.

        A viewer who is None leaves at once. Everything else is for the next plan. A viewport with a head's speed gets
        the `horizon_s` that the plan needs.
        """
        if not all(isinstance(patch, Mapping | None) for patch in (users or {}).values()):
            raise ValueError("users holds a dict of new fields for each id, or None for a viewer who leaves")
        self._viewers = _merged(self._viewers, {str(user): patch for user, patch in (users or {}).items()})
        self._scenario["video"] = _merged(self._scenario["video"], video or {})

    def frame(self, csi: ArrayLike, users: Sequence[str | int], blocked: Collection[int] | None = None) -> Transmission:
        """Take the newest sounding, as `LinkAdaptation.frame_fields` does, and return the next frame's slots.

        blocked: the RBs that other traffic holds in this frame, in place of the radio's.

        The first call waits for the first plan. If the service refuses a request as invalid, that error is raised, and
        the loop can go on once its cause is mended. Any other failure counts as a late answer.
        """
        due_s = time.monotonic() + self._answer_ms / 1e3
        ids = checked_ids(users)
        channels = checked_channels(csi, len(ids))
        if len(rows := [row for row, user in enumerate(ids) if user in self._viewers]) < len(ids):
            ids = [ids[row] for row in rows]
            channels = channels[:, rows]
        fields: dict[str, Any] = {"users": ids}
        if self._link:
            self._link.report(self._acks)
            fields = self._link.frame_fields(channels, ids)
        self._acks = []
        self._error = None
        channels = fields.pop("csi", channels)
        plan = self._plan_on_air(channels, ids)
        if self._blocked != (held := None if blocked is None else set(blocked)):
            self._blocked = held
            self._valid_from = self._frame

        expired = self._backlog.begin(self._frame, plan.streams, self._viewers)
        rates_bps = self._backlog.rates_bps(self._unserved)
        if len(self._in_flight) < MAX_FRAMES_IN_FLIGHT:
            resume = self._newest.resume if self._newest else None
            own = {"frame": self._frame, "revision": plan.revision, "rates_bps": rates_bps, "resume": resume}
            options: Any = self._options | fields | own | {"blocked": blocked}
            self._in_flight.append(self._start(partial(self._engine.schedule, self._cell, channels, **options)))
        schedule = self._schedule_on_air(due_s)
        transmission = Transmission(self._frame, plan, schedule, self._slots(schedule), expired, fields, self._error)
        self._frame += 1
        return transmission

    def report(self, acks: Iterable[tuple[Pdsch, str | int, bool | None]]) -> None:
        """Take acknowledgements whenever they come: (the block, a user's id, whether it decoded the block).

        A block of which nothing is heard, or None, is taken to have arrived, and moves no margin.
        """
        for pdsch, user, decoded in acks:
            if decoded not in (True, False, None):
                raise ValueError(f"an acknowledgement is True, False or None, not {decoded!r:.60}")
            if decoded is not None and not decoded:
                self._backlog.lose(pdsch.payload, str(user))
            if pdsch.moves_margin:
                self._acks.append((str(user), decoded))

    def close(self) -> None:
        """Wait for the requests that are under way. The cell stays stored."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _gop(self, frame: int, ahead_s: float = 0) -> int:
        return math.floor(round((frame * self._frame_ms / 1e3 + ahead_s) / self._gop_s, 6))

    def _plan_on_air(self, csi: ComplexArray, users: list[str]) -> Plan:
        """The service keeps two revisions, so no plan is asked for until the one before it has gone on the air."""
        if self._plan is None:
            self._plan = self._next_plan(csi, users)()
            return self._plan
        self._switch()
        if self._upcoming is None and (self._is_lost or self.planning_gop > self._planned_gop):
            self._planned_gop = self.planning_gop
            self._upcoming = self._start(self._next_plan(csi, users))
            if self._planned_gop == self._gop(self._frame):
                self._switch()
        return self._plan

    def _switch(self) -> None:
        """Put the upcoming plan on the air if it has come, at a GOP's start or when the service has lost the last."""
        may_switch = self._is_lost or self._gop(self._frame) > self._gop(self._frame - 1)
        if may_switch and (call := self._upcoming) and self._has_come(call):
            self._upcoming = None
            self._planned_gop = max(self._planned_gop, self._gop(self._frame))
            if plan := self._outcome(call):
                self._plan = plan
                self._valid_from = self._frame
                self._is_lost = False

    def _next_plan(self, csi: ComplexArray, users: list[str]) -> Callable[[], Plan]:
        """Return the request for a plan of the viewers as they are now."""
        step_db = HEADROOM_UP_DB if self._has_lacked_room else -HEADROOM_DOWN_DB
        self._headroom_db = min(max(self._headroom_db + step_db, 0), MAX_HEADROOM_DB)
        self._has_lacked_room = False
        viewers = {user: self._as_planned(user) for user in self._viewers}
        if self._samples.maxlen:
            self._samples.append({user: csi[:, row].copy() for row, user in enumerate(users) if csi[:, row].any()})
        return partial(self._store, viewers, dict(self._scenario), list(self._samples))

    def _as_planned(self, user: str) -> dict[str, Any]:
        viewer = {name: value for name, value in self._viewers[user].items() if name != "id"}
        if {"yaw_rate_dps", "pitch_rate_dps"} & (viewer.get("viewport") or {}).keys():
            viewer["viewport"] = {"horizon_s": min(self._lead_s + self._gop_s, MAX_HORIZON_S), **viewer["viewport"]}
        return viewer | (self._link.user_fields(user, self._headroom_db) if self._link else {})

    def _store(self, viewers: dict[str, Any], scenario: dict[str, Any], samples: list[dict[str, ComplexArray]]) -> Plan:
        """PATCH the cell. It is PUT at first, for a new video, and after a failure that left its state unknown."""
        own: dict[str, Any] = {}
        if samples and (newest := samples[-1]):
            csi = np.array([[sample.get(user, newest[user]) for user in newest] for sample in samples]).swapaxes(1, 2)
            own = {"csi": csi, "users": list(newest)}
            if self._options.get("includes_gain") is not None:
                own["includes_gain"] = self._options["includes_gain"]
        stored = self._stored
        self._stored = None
        if stored is not None and stored["video"] is scenario["video"]:
            plan = self._engine.patch_cell(self._cell, users=_patch(stored["users"], viewers), selection=own)
        else:
            users = [{"id": user, **viewer} for user, viewer in viewers.items()]
            plan = self._engine.put_cell(self._cell, {**scenario, "users": users, "selection": self._selection | own})
        self._stored = {"video": scenario["video"], "users": viewers}
        return plan

    def _schedule_on_air(self, due_s: float) -> Schedule | None:
        """Return the newest schedule of this plan that has come, waiting for this frame's until it is due."""
        calls = self._in_flight
        come = [call for call in calls[::-1] if self._has_come(call, due_s if call.frame == self._frame else None)]
        self._in_flight = [call for call in calls if call not in come]
        for call in come[::-1]:
            if schedule := self._outcome(call):
                if self._newest is None or call.frame > (self._newest.frame or 0):
                    self._learn(schedule)
            elif self._error and self._error.status in _CELL_IS_LOST and call.frame >= self._valid_from:
                self._is_lost = True
                self._stored = None
        oldest = max(self._valid_from, self._frame - MAX_STAND_IN_FRAMES)
        return self._newest if self._newest and (self._newest.frame or 0) >= oldest else None

    def _learn(self, schedule: Schedule) -> None:
        crowded_out = set(schedule.unserved) - set(schedule.unreachable)
        if crowded_out - self._unserved:
            self._backlog.back_off()
        self._has_lacked_room |= bool(crowded_out)
        self._unserved = set(schedule.unserved)
        self._newest = schedule

    def _slots(self, schedule: Schedule | None) -> list[list[Pdsch]]:
        slots: list[list[Pdsch]] = [[] for _ in range(self._scenario["radio"].get("slots") or 1)]
        if schedule is None:
            return slots
        grants = schedule.grants
        weights = grants.beamformer * np.sqrt(grants.tx_power_w, dtype=grants.beamformer.real.dtype)[:, None]
        reached = self._viewers.keys() - {*schedule.shed, *schedule.unreachable}
        if schedule.frame == self._frame:
            self._last_on_time = self._frame
        moves_margin = not 0 < self._frame - self._last_on_time <= MAX_STAND_IN_FRAMES
        for block in schedule.blocks:
            stream = schedule.streams[block.stream]
            if not (users := [user for user in stream.users if user in reached]):
                continue
            payload = self._backlog.fill(block, frozenset(users))
            rows = np.array(block.rows)
            beams = (grants.subcarrier[rows], grants.layer[rows], weights[rows])
            slots[block.slot].append(Pdsch(block, users, stream.group, payload, *beams, moves_margin))
            self._acks += [(user, None) for user in users]
        return slots

    def _start(self, request: Callable[[], Answer]) -> _Call[Answer]:
        if self._pool:
            return _Call(self._frame, self._pool.submit(request))
        answer: Future[Answer] = Future()
        answer.set_result(request())
        return _Call(self._frame, answer)

    def _has_come(self, call: _Call[Answer], due_s: float | None = None) -> bool:
        """Say whether an answer is there by the time that this frame's is due. Only with `due_s` does this wait."""
        if self._pool is None:
            return call.answer.result().solve_ms <= (self._frame - call.frame) * self._frame_ms + self._answer_ms
        if self._answer_ms == math.inf:
            wait([call.answer])
        elif due_s is not None:
            wait([call.answer], max(due_s - time.monotonic(), 0))
        return call.answer.done()

    def _outcome(self, call: _Call[Answer]) -> Answer | None:
        """Return an answer that has come, or None after a failure that may pass."""
        try:
            return call.answer.result()
        except TilecastError as error:
            if error.status is not None and error.status < 500 and error.status not in _CELL_IS_LOST:
                raise
            self._error = error
            return None


def _merged(old: dict[str, Any], patch: Mapping[str, Any]) -> dict[str, Any]:
    """Apply a JSON merge patch (RFC 7396), and leave `old` as it is. An empty patch returns `old` itself."""
    new = dict(old) if patch else old
    for name, value in patch.items():
        if value is None:
            new.pop(name, None)
        else:
            new[name] = _merged(new.get(name) or {}, value) if isinstance(value, Mapping) else value
    return new


def _patch(old: Any, new: Any) -> Any:
    """Return a merge patch that turns `old` into `new`."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return dict.fromkeys(old.keys() - new.keys()) | {name: _patch(old.get(name), value) for name, value in new.items()}
