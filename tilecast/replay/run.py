"""`EdgeLoop` on a trace's clock, with a record of what each frame cost and what its viewers saw."""

import contextlib
import math
import uuid
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np

from tilecast import EdgeLoop, LinkAdaptation, Pdsch, TilecastError, Transmission
from tilecast._client.session import Session
from tilecast._client.wire import ComplexArray
from tilecast._link.adaptation import MAX_AGE_FRAMES
from tilecast.errors import UsageError
from tilecast.replay.air import Receivers, ageing_air, open_air
from tilecast.replay.seats import Seats
from tilecast.replay.settings import GOP_S, LEAD_S, OPEN_LOOP_FRAME_S, Settings
from tilecast.replay.view import Offer, Seen, shown
from tilecast.trace import TIME_TOLERANCE_S, Pose, Trace

# Far beyond any search, so that each ends by its count of steps and gives the same answer on every run.
TIME_LIMIT_MS = 300_000
# Hours of work at the least, and a record of each is kept.
MAX_FRAMES = 10**6


@dataclass(frozen=True)
class Clock:
    start_s: float
    seconds: float
    frame_s: float
    gop_s: float
    lead_s: float

    @classmethod
    def of(cls, settings: Settings, trace: Trace, radio: Mapping[str, Any]) -> "Clock":
        gop_s = settings.gop_s or (settings.video.segment_s if settings.video else GOP_S)
        lead_s = min(LEAD_S, gop_s) if settings.lead_s is None else settings.lead_s
        if lead_s > gop_s:
            raise UsageError(f"--lead-s {lead_s:g} is over the GOP's {gop_s:g} s; a cell keeps only its next plan")
        frame_s = settings.frame_s or OPEN_LOOP_FRAME_S
        if settings.csi_delay_ms is not None:
            frame_s = radio["nr"].get("frame_ms", 10) / 1e3
            if not math.isclose(settings.frame_s or frame_s, frame_s):
                raise UsageError(f"the closed loop runs every radio.nr.frame_ms, {frame_s:g} s; leave --frame-s out")
            if settings.csi_delay_ms > 1e3 * MAX_AGE_FRAMES * frame_s:
                raise UsageError(f"--csi-delay-ms may span at most {MAX_AGE_FRAMES} frames of {1e3 * frame_s:g} ms")
        seconds = round(min(trace.end_s - trace.start_s, settings.seconds or math.inf), 6)
        if seconds > MAX_FRAMES * frame_s:
            times_s = np.unique(np.concatenate([track.time_s for track in trace.tracks.values()]))
            before = np.diff(times_s, append=trace.end_s).argmax()
            raise UsageError(
                f"the trace lasts {seconds:,.0f} s, over {MAX_FRAMES:,} frames, and its longest pause follows the "
                f"sample at {times_s[before]:g} s; mend that time, or pass --time-unit, --align or --seconds"
            )
        return cls(trace.start_s, seconds, frame_s, gop_s, lead_s)

    @property
    def frames(self) -> int:
        return max(1, math.ceil((self.seconds - TIME_TOLERANCE_S) / self.frame_s))

    def time_s(self, frame: int) -> float:
        return round(self.start_s + frame * self.frame_s, 9)


@dataclass(slots=True, kw_only=True)
class FrameRecord:
    """One frame, and but for `levels` one row of the CSV. Tiles and blocks count once for each of their viewers.

    late_users: those whose bytes of this frame did not all arrive by their deadline. They see nothing of it.
    view_*: shares of a view's solid angle, as means over the viewers. levels: what each viewer of the plan plays.
    """

    frame: int
    time_s: float
    plan: int
    users: int
    streams: int
    status: str = "late"
    power_w: float = 0.0
    lower_bound_w: float = 0.0
    gap: float = 0.0
    transcoding_power_w: float
    mean_quality: float | None
    tiles_viewed: int = 0
    tiles_missed: int = 0
    users_missing_tiles: list[str] = field(default_factory=list)
    unserved: list[str]
    timed_out: bool
    plan_ms: float | None
    solve_ms: float | None = None
    view_wanted: float = 0.0
    view_lower: float = 0.0
    view_background: float = 0.0
    view_missing: float = 0.0
    occupancy: float | None = None
    consumed_w: float | None = None
    blocks: int
    blocks_lost: int
    users_losing_blocks: list[str]
    late_users: list[str] = field(default_factory=list)
    planned_bps: float
    resent_bps: float
    mean_margin_db: float | None
    worst_csi_error_db: float | None
    scored: bool
    levels: dict[str, int]


def replay(
    engine: Session, template: dict[str, Any], trace: Trace, settings: Settings, recording: ComplexArray | None = None
) -> Generator[FrameRecord, None, None]:
    """Yield each frame's record, once its bytes have arrived or are late. The cell is deleted at the end.

    template: a scenario, as `Seats` takes it.
    recording: (snapshot, subcarrier, viewer, [receive antenna,] antenna), whose first rows are the trace's viewers.
    """
    viewers = trace.users
    seats = Seats(template, viewers, settings.margin_deg)
    everyone = seats.scenario(dict.fromkeys(viewers, Pose(0, 0)))
    radio = template["radio"]
    clock = Clock.of(settings, trace, radio)
    options = settings.options.copy()
    if recording is None:
        options.setdefault("convention", "hermitian")
    if settings.answer_ms is None:
        options["time_limit_ms"] = TIME_LIMIT_MS
        everyone["selection"] = {**(everyone.get("selection") or {}), "time_limit_ms": TIME_LIMIT_MS}

    source = (settings, radio, len(viewers), clock.frames, clock.frame_s)
    recording = None if recording is None else recording[:, :, : len(viewers)]
    link = None
    receivers = None
    if settings.csi_delay_ms is None:
        airs = open_air(*source, recording)
    else:
        soundings, airs = ageing_air(*source, recording)
        receivers = Receivers(everyone, options, settings.seed)
        if not settings.no_link_adaptation:
            age_frames = round(settings.csi_delay_ms / 1e3 / clock.frame_s, 6)
            link = LinkAdaptation(settings.target_bler, age_frames, predict=settings.predict_csi)
            for sounding in soundings:
                link.frame_fields(sounding, viewers)

    cell = f"cli-{uuid.uuid4().hex}"
    deadline_ms = settings.deadline_ms if receivers else 0
    timing = {"gop_s": clock.gop_s, "lead_s": clock.lead_s, "frame_ms": 1e3 * clock.frame_s, "deadline_ms": deadline_ms}
    answer_ms = settings.answer_ms or math.inf
    loop = EdgeLoop(engine, cell, everyone, link, **timing, answer_ms=answer_ms, real_time=False, **options)
    # Bytes expire in the frame after their last chance.
    wait_frames = math.floor(round(deadline_ms / 1e3 / clock.frame_s, 6)) + 1 if receivers else 0
    pending: deque[tuple[FrameRecord, Offer, dict[str, Pose]]] = deque()
    offer = None
    plans = 0
    video_gop = -1
    try:
        for frame in range(clock.frames + wait_frames):
            time_s = clock.time_s(min(frame, clock.frames - 1))
            poses = trace.at(time_s)
            loop.update({user: _viewer(seats, trace, user, poses.get(user), time_s, settings) for user in viewers})
            if settings.video and video_gop != (video_gop := loop.planning_gop):
                rates_bps = settings.video.tile_rates_between(video_gop * clock.gop_s, (video_gop + 1) * clock.gop_s)
                loop.update(video=settings.video.applied_to({}, rates_bps)["video"])
            air = next(airs)
            sent = loop.frame(air.sounded, viewers)
            acks = receivers.acks(sent, air.true) if receivers and air.is_scored else []
            loop.report(acks)

            is_new = offer is None or offer.plan is not sent.plan
            if offer is None or is_new:
                offer = Offer(everyone, sent.plan)
                plans += 1
            record = _record(sent, acks, poses, time_s, plans - 1, is_new, air.is_scored, clock.frame_s)
            pending.append((record, offer, poses))
            if frame >= wait_frames:
                record = pending[0][0]
                late = {user for segment in sent.expired for user in segment.users} if receivers else record.unserved
                record.late_users = sorted(record.levels.keys() & late)
                yield _with_views(*pending.popleft(), seats)
    finally:
        with contextlib.suppress(TilecastError):
            engine.delete_cell(cell)


def _viewer(seats: Seats, trace: Trace, user: str, pose: Pose | None, time_s: float, settings: Settings) -> Any:
    if pose is None:
        return None
    viewport = seats.viewport(user, pose)
    if settings.predict:
        yaw_dps, pitch_dps = (settings.rate_gain * rate for rate in trace.tracks[user].rates_dps(time_s))
        viewport |= {"yaw_rate_dps": yaw_dps, "pitch_rate_dps": pitch_dps}
    return {**seats.headset(user), "viewport": viewport}


def _record(
    sent: Transmission,
    acks: Sequence[tuple[Pdsch, str, bool]],
    poses: Mapping[str, Pose],
    time_s: float,
    plan_number: int,
    is_new: bool,
    is_scored: bool,
    frame_s: float,
) -> FrameRecord:
    plan = sent.plan
    levels = {user.id: user.quality for user in plan.users if user.id in poses}
    payload = [segment for slot in sent.slots for pdsch in slot for segment in pdsch.payload]
    margins_db = sent.link.get("snr_margin_db")
    record = FrameRecord(
        frame=sent.frame,
        time_s=time_s,
        plan=plan_number,
        users=len(poses),
        streams=len(plan.streams),
        transcoding_power_w=plan.transcoding_power_w,
        mean_quality=fmean(levels.values()) if levels else None,
        timed_out=plan.timed_out,
        plan_ms=round(plan.solve_ms, 3) if is_new else None,
        blocks=len(acks),
        blocks_lost=sum(not decoded for _, _, decoded in acks),
        users_losing_blocks=sorted({user for _, user, decoded in acks if not decoded}),
        planned_bps=sum(stream.rate_bps for stream in plan.streams),
        resent_bps=8 * sum(segment.size for segment in payload if segment.frame < sent.frame) / frame_s,
        mean_margin_db=fmean(margins_db) if margins_db else None,
        worst_csi_error_db=max((db for db in sent.link.get("csi_error_db", ()) if db is not None), default=None),
        scored=is_scored,
        levels=levels,
        unserved=list(levels),
    )
    if schedule := sent.schedule:
        record.unserved = [user for user in schedule.unserved if user in poses]
        record.status = "late" if sent.is_late else "degraded" if record.unserved else "ok"
        record.timed_out |= schedule.timed_out
        record.solve_ms = None if sent.is_late else round(schedule.solve_ms, 3)
        for name in ("power_w", "lower_bound_w", "gap", "occupancy", "consumed_w"):
            setattr(record, name, getattr(schedule, name))
    return record


def _with_views(record: FrameRecord, offer: Offer, poses: Mapping[str, Pose], seats: Seats) -> FrameRecord:
    seen = Seen()
    for user, pose in poses.items():
        viewed, missed = offer.look(user, shown(seats.viewport(user, pose), pose), seen, user not in record.late_users)
        record.tiles_viewed += viewed
        record.tiles_missed += missed
        record.users_missing_tiles += [user] * bool(missed)
    for part, total in vars(seen).items():
        setattr(record, f"view_{part}", total / max(len(poses), 1))
    return record
