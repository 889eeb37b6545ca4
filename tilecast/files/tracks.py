"""From recordings to a track for each viewer, in seconds and degrees, on a clock that all share.

Values that belie the unit or the clock in which they would be read are refused.
"""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tilecast.errors import FileError
from tilecast.files.recordings import Clock, FloatArray, Recording, distance_deg
from tilecast.files.text import natural
from tilecast.trace import Track

SCALES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "degrees": 1.0, "radians": 180 / math.pi}
TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# Room for π rounded up to two decimals.
ROUNDING = 1.005
# A yaw that is not wrapped can add up over several turns.
MAX_TURNS = 4
# A head tips past a pole by no more than this, and in no more than this share of the samples.
MAX_PITCH_DEG = 120
MAX_SHARE_PAST_POLE = 0.1
# Headsets report many times a second, so samples outside these steps are more likely in another unit.
MIN_STEP_S = 2e-4
MAX_STEP_S = 4.0
# Samples 1 apart may be a second or a millisecond apart. In a second, a head that moves at all turns more than this.
MIN_TURN_IN_A_SECOND_DEG = 0.5
MIN_SAMPLES_TO_JUDGE = 20
# Unix time from 2001 to 2100. Its size shows its unit.
UNIX_TIME_S = (1e9, 4.1e9)
# Times beyond this (three years) come from a calendar clock, not from the start of a video.
CLOCK_TIME_S = 1e8
# A viewer's pause is a stray time if it is longer than this, and ten times all that was recorded.
MAX_PAUSE_S = 60
# Two samples in a row are of two viewings if they lie this far apart, beyond a turn at this speed.
MIN_JUMP_DEG = 5.0
MAX_LASTING_RATE_DPS = 360
# Fewer samples than this show no pattern.
MIN_RUN = 3
# A player may report the last video's position for this long before it starts the next.
MAX_STALE_S = 1.0
ONE_VIEWING = "keep one viewing of one video for each user, or add a column `user` or `video` that tells them apart"


def in_degrees(path: Path, recordings: list[Recording], unit: str | None) -> list[Recording]:
    """unit: what the user says, which overrides the files' names but not a layout that fixes the unit."""
    doubtful = [each for each in recordings if not each.is_certain and unit is None]
    # One viewer may sit still, so a folder's files are judged together.
    for stated in dict.fromkeys(each.angle_units[0] for each in doubtful):
        _refuse_other_angle_unit(
            path, np.vstack([each.angles for each in doubtful if each.angle_units[0] == stated]), stated
        )
    return [_in_degrees(each, None if each.is_certain else unit) for each in recordings]


def _in_degrees(recording: Recording, unit: str | None) -> Recording:
    if unit == "fractions":
        if (outside := np.flatnonzero((abs(recording.angles[:, :2] - 0.5) > 0.5 * ROUNDING).any(axis=1))).size:
            raise recording.fault(outside[0], "with --angles fractions, yaw and pitch must lie between 0 and 1")
        angles = (recording.angles - 0.5) * [360, -180, 0]
    else:
        angles = recording.angles * [SCALES[unit or stated or "degrees"] for stated in recording.angle_units]
    pitch = angles[:, 1]
    # Game engines give angles from 0 to 360, so that 355 is 5 below the horizon.
    if pitch.min() >= 0:
        pitch[(pitch > 360 - MAX_PITCH_DEG) & (pitch <= 360 * ROUNDING)] -= 360
    is_past = abs(pitch) > 90 * ROUNDING
    if is_past.mean() > MAX_SHARE_PAST_POLE or abs(pitch).max() > MAX_PITCH_DEG:
        row = int(abs(pitch).argmax())
        is_from_zenith = 0 <= pitch.min() <= pitch.max() <= 180 * ROUNDING
        hint = "; if it counts from the zenith, write 90 minus it" if is_from_zenith else ""
        raise recording.fault(row, f"a pitch of {pitch[row]:g}°; it must lie between -90 (down) and 90 (up){hint}")
    # Past a pole, the head looks backwards. It is also upside down, which leaves its view the same.
    angles[is_past, 0] = angles[is_past, 0] % 360 - 180
    angles[:, 1] = np.where(is_past, np.sign(pitch) * 180 - pitch, pitch.clip(-90, 90))
    return replace(recording, angles=angles)


def _refuse_other_angle_unit(path: Path, angles: FloatArray, stated: str | None) -> None:
    widest, steepest = abs(angles[:, :2]).max(axis=0)
    turn = 2 * math.pi * ROUNDING
    if stated == "radians":
        if widest > 4 * MAX_TURNS * turn:
            detail = f"a yaw of {widest:.3g} radians, so the angles look like degrees"
            raise FileError(path, f"{detail}; pass --angles degrees, or --angles radians if they are radians")
        return
    remedy = "--angles radians, or --angles degrees if they are degrees"
    if angles[:, :2].min() >= 0 and 0 < max(widest, steepest) <= 1:
        detail = "every yaw and pitch is from 0 to 1, so they look like shares of the picture from its top left"
        raise FileError(path, f"{detail}; pass --angles fractions, or else {remedy}")
    has_decimals = (angles[:, 1] % 1).any()
    is_level = np.quantile(abs(angles[:, 1]), 1 - MAX_SHARE_PAST_POLE, method="lower") <= turn / 4
    within_a_turn = 0 < max(widest, steepest) <= turn and (steepest <= turn / 2 or has_decimals)
    unwrapped = stated is None and widest <= MAX_TURNS * turn and steepest <= turn / 2 and is_level and has_decimals
    if within_a_turn or unwrapped:
        detail = f"no yaw is beyond ±{widest:.3g} and no pitch beyond ±{steepest:.3g}, so they look like radians"
        raise FileError(path, f"{detail}; pass {remedy}")


def in_seconds(recording: Recording, unit: str | None) -> Recording:
    """unit: what the user says, which overrides the column's name."""
    middle = np.quantile(recording.time, 0.5, method="higher")
    unix_units = (name for name in TIME_UNITS if UNIX_TIME_S[0] < middle * SCALES[name] < UNIX_TIME_S[1])
    stated = unit or recording.time_unit or next(unix_units, None)
    if unit != "s":
        _refuse_other_time_unit(recording, stated)
    scale = SCALES[stated or "s"]
    return replace(
        recording, time=recording.time * scale, clock="wall" if middle * scale > CLOCK_TIME_S else recording.clock
    )


def _refuse_other_time_unit(recording: Recording, stated: str | None) -> None:
    assert recording.users is not None
    order = np.lexsort((recording.time, recording.users))
    steps = np.diff(recording.time[order])
    counts = (recording.users[order][1:] == recording.users[order][:-1]) & (steps > 0)
    if not counts.any():
        return
    step = float(np.median(steps[counts]))
    unit = stated or "s"
    turns_deg = abs(np.diff(recording.angles[order, :2], axis=0)).max(axis=1)[counts]
    is_creeping = len(turns_deg) >= MIN_SAMPLES_TO_JUDGE and 0 < np.quantile(turns_deg, 0.9) < MIN_TURN_IN_A_SECOND_DEG
    longest_likely_s = 0.75 if is_creeping else 1.5
    if MIN_STEP_S <= step * SCALES[unit] <= (MAX_STEP_S if stated else longest_likely_s):
        return
    likely = next((name for name in TIME_UNITS if step * SCALES[name] <= longest_likely_s and name != unit), None)
    if likely is None or step * SCALES[likely] < MIN_STEP_S:
        detail = (
            "fits no unit from seconds to nanoseconds; write the times in seconds, or pass --time-unit s if they are"
        )
    else:
        remedy = "or --time-unit s if they are seconds" if unit == "s" else "or write the times in seconds"
        detail = f"looks like {TIME_UNITS[likely]}, not {TIME_UNITS[unit]}; pass --time-unit {likely}, {remedy}"
    raise FileError(recording.path, f"samples are {step:g} apart, which {detail}")


def tracks_of(recordings: list[Recording]) -> dict[str, Track]:
    """Return the tracks in the natural order of their ids. The recordings are in seconds and degrees."""
    pieces: dict[str, list[tuple[Recording, Track]]] = defaultdict(list)
    alone: set[bytes] = set()
    for recording in sorted(recordings, key=lambda each: np.unique(np.asarray(each.users)).size):
        assert recording.users is not None
        order = np.argsort(recording.users, kind="stable")
        users, starts, counts = np.unique(recording.users[order], return_index=True, return_counts=True)
        for user, rows in zip(map(str, users), np.split(order, starts[1:]), strict=True):
            if len(rows) == 1 and np.median(counts) > MIN_RUN and not recording.is_certain:
                raise recording.fault(rows[0], f"user {user!r} has only this sample; correct its id, or delete the row")
            track = _track(recording, user, rows)
            # A file of all viewers, such as AVTrack360's merged_data.json, may repeat those who have their own.
            samples = track.time_s.tobytes() + track.angles_deg.tobytes()
            if len(users) == 1:
                alone.add(samples)
            if len(users) == 1 or samples not in alone:
                pieces[user].append((recording, track))
    return {user: _joined(user, pieces[user]) for user in sorted(pieces, key=natural)}


def on_one_clock(path: Path, tracks: dict[str, Track], clocks: set[Clock], align: bool | None) -> dict[str, Track]:
    """Count each viewer's time from its own first sample if `align`, and times of day from the first of all."""
    starts, ends = np.array([track.time_s[[0, -1]] for track in tracks.values()]).T
    order = np.argsort(starts)
    # Each session of viewers starts only when all who came before have left.
    has_sessions = (starts[order][1:] > np.maximum.accumulate(ends[order])[:-1]).any() and (ends > starts).all()
    if align is None and (starts.max() > ends.min() if "wall" in clocks else has_sessions and clocks != {"playback"}):
        remedy = "pass --align to count each viewer's from its first sample, or --no-align to keep them"
        raise FileError(path, f"the viewers' times do not overlap, as if they watched one after another; {remedy}")
    if not align and "wall" not in clocks:
        return tracks
    origins = starts if align else np.full(len(tracks), starts.min())
    return {
        user: Track((track.time_s - origin).round(6), track.angles_deg)
        for (user, track), origin in zip(tracks.items(), origins, strict=True)
    }


def _track(recording: Recording, user: str, rows: NDArray[np.int64]) -> Track:
    time_s = recording.time
    angles = recording.angles
    falls = np.flatnonzero(np.diff(time_s[rows]) < 0) + 1
    # A player may log a few samples before it sets its clock back to the start.
    is_reset = recording.clock == "playback" and len(falls) == 1 and 10 * falls[0] < len(rows)
    if is_reset and np.ptp(time_s[rows[: falls[0]]]) <= MAX_STALE_S:
        rows = rows[falls[0] :]
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.diff(time_s[rows]) == 0
    clashes = np.flatnonzero(repeats & np.diff(angles[rows], axis=0).any(axis=1))
    earlier = rows[clashes]
    later = rows[clashes + 1]
    # While a player's clock stands still, the head moves on in small steps. The last pose is the one that counts.
    if clashes.size and (
        recording.clock != "playback" or np.median(distance_deg(angles[earlier], angles[later])) > MIN_JUMP_DEG
    ):
        place = f" on line {line}" if (line := recording.lines[earlier[0]]) else ""
        detail = f"user {user!r} looks elsewhere at the same time{place}; leave times unrounded, and {ONE_VIEWING}"
        raise recording.fault(later[0], detail)
    if len(clashes) >= MIN_RUN and repeats.all():
        raise recording.fault(rows[0], f"the video's clock never moves for user {user!r}; remove that column or user")
    rows = rows[np.append(~repeats, True)]
    steps = np.diff(time_s[rows])
    if len(steps) > 1 and steps.max() > max(MAX_PAUSE_S, 10 * len(steps) * np.quantile(steps, 0.5, method="lower")):
        gap = int(steps.argmax())
        detail = f"this time is {steps[gap]:,.0f} s from the others of user {user!r}; correct it, or delete the row"
        raise recording.fault(rows[gap if 2 * gap < len(steps) else gap + 1], detail)
    if len(rows) >= 2 * MIN_RUN and (falls.size or not np.allclose(steps, steps[0], rtol=1e-3)):
        to_next, to_second = (distance_deg(angles[rows[:-2]], angles[after]) for after in (rows[1:-1], rows[2:]))
        jumps = to_next > MIN_JUMP_DEG + np.minimum(MAX_LASTING_RATE_DPS * steps[:-1], 3 * to_second)
        if jumps.sum() >= max(MIN_RUN, len(jumps) / 4):
            detail = f"user {user!r} jumps to and fro, like two viewings interleaved"
            raise recording.fault(rows[jumps.argmax() + 1], f"{detail}; {ONE_VIEWING}")
    return Track(time_s[rows], angles[rows])


def _joined(user: str, pieces: list[tuple[Recording, Track]]) -> Track:
    """Join one viewer's tracks from files that follow one another in time."""
    pieces = sorted(pieces, key=lambda piece: piece[1].time_s[0])
    for (earlier, one), (later, other) in pairwise(pieces):
        if other.time_s[0] <= one.time_s[-1]:
            raise FileError(later.path, f"user {user!r} is also in {earlier.path} at these times; {ONE_VIEWING}")
    tracks = [track for _, track in pieces]
    return Track(np.concatenate([each.time_s for each in tracks]), np.vstack([each.angles_deg for each in tracks]))
