"""One file's head samples as it states them, and the layouts of published data sets that have no row of names."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tilecast.errors import FileError
from tilecast.files.text import Row, parse_number, plain

FloatArray = NDArray[np.float64]
# playback: the video's own, which may stand still. wall: the time of day. other: from some start that is not known.
Clock = Literal["playback", "wall", "other"]

# No time or angle is this large in any unit, and arithmetic on smaller ones cannot overflow.
MAX_VALUE = 1e30
# For each engine, the directions ahead, to the right and up, in its own x, y and z.
ENGINES = {
    "unity": ((0, 0, 1), (1, 0, 0), (0, 1, 0)),
    "openxr": ((0, 0, -1), (1, 0, 0), (0, 1, 0)),
    "unreal": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "ros": ((1, 0, 0), (0, -1, 0), (0, 0, 1)),
}
# Unity prints a quaternion to one decimal unless told otherwise, which can leave its length 10% off.
LENGTH_TOLERANCE = 0.11
AVTRACK_SAMPLES = "pitch_yaw_roll_data_hmd"
# What turns yaw, pitch and roll into ours. AVTrack360 counts pitch downwards. Its authors' later tests, which hold
# each subject's rating under `acr`, count all three the other way round.
AVTRACK_SIGNS = np.array([1.0, -1.0, 1.0])


class NotATrace(FileError):
    """The file holds something else, so a folder's other files may still be read."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in the file's order and units. The defaults are those of a published layout.

    lines: (samples,) for messages, 0 where a file has none. angles: (samples, 3) yaw, pitch and roll.
    users, clips: (samples,) text, or None where the file names no viewers or no videos.
    time_unit, angle_units: None where the file does not say.
    is_certain: the layout fixes the angles, so their values need not be judged.
    """

    path: Path
    lines: NDArray[np.int64]
    time: FloatArray
    angles: FloatArray
    users: NDArray[np.str_] | None = None
    clips: NDArray[np.str_] | None = None
    clock: Clock = "playback"
    time_unit: str | None = "s"
    angle_units: tuple[str | None, ...] = ("degrees",) * 3
    is_certain: bool = True

    def only(self, keep: NDArray[np.bool_]) -> "Recording":
        columns: dict[str, Any] = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: column[keep] for name, column in columns.items()})

    def fault(self, sample: int, detail: str) -> FileError:
        return FileError(self.path, detail, int(self.lines[sample]) or None)


def distance_deg(one: FloatArray, other: FloatArray) -> FloatArray:
    """Return the angles between pairs of directions, each (samples, 3) yaw, pitch and roll."""
    yaw, pitch = np.radians(one[:, :2].T)
    other_yaw, other_pitch = np.radians(other[:, :2].T)
    cosine = np.sin(pitch) * np.sin(other_pitch) + np.cos(pitch) * np.cos(other_pitch) * np.cos(yaw - other_yaw)
    return np.asarray(np.degrees(np.arccos(cosine.clip(-1, 1))))


def rotation_deg(xyzw: FloatArray, engine: str) -> FloatArray:
    """Return (samples, 3) yaw, pitch and roll for (samples, 4) quaternions that turn the head from looking ahead."""
    from scipy.spatial.transform import Rotation

    axes = np.array(ENGINES[engine], float)
    # In the axes ahead, right and down, these are an aircraft's angles.
    axes[2] *= -1
    turned = Rotation.from_matrix(axes @ Rotation.from_quat(xyzw).as_matrix() @ axes.T)
    return np.asarray(turned.as_euler("ZYX", degrees=True, suppress_warnings=True))


def refuse_other_lengths(path: Path, lines: Any, vectors: FloatArray, noun: str) -> None:
    if (wrong := np.flatnonzero(~_has_unit_length(vectors))).size:
        detail = f"a {noun} of length {np.linalg.norm(vectors[wrong[0]]):.3g}, not 1; correct it or delete the row"
        raise FileError(path, detail, lines[wrong[0]])


def from_bare_rows(path: Path, rows: list[Row]) -> Recording | None:
    """Return the recording if rows of bare numbers have one of the known layouts."""
    first = _numbers(path, rows[0])
    steps = np.diff(first)
    if len(first) > 2 and first[0] == 0 and 0 < steps[0] <= 1 and np.allclose(steps, steps[0]):
        return _aggregated(path, rows)
    # Nasrabadi et al.: time, a quaternion, and the unit vector of the view with x right, y up and z ahead.
    # Corbillon et al.: time, the picture's number, and a quaternion w, x, y, z with x ahead and z up.
    start = {8: 5, 6: 2}.get(len(first))
    if start is None or (start == 2 and first[1] % 1):
        return None
    head = np.array([_numbers(path, row) for row in rows[:20] if len(row[1]) == len(first)])
    if _has_unit_length(head[:, start:]).mean() <= 0.5:
        return None
    for line, cells in rows:
        if len(cells) != len(first):
            raise FileError(
                path, f"{len(cells)} values, but the first row has {len(first)}; correct or delete it", line
            )
    lines = np.array([line for line, _ in rows])
    values = np.array([_numbers(path, row) for row in rows])
    refuse_other_lengths(path, lines, values[:, start:], "direction")
    if start == 2:
        return Recording(path, lines, values[:, 0], rotation_deg(values[:, [3, 4, 5, 2]], "ros"))
    right, up, ahead = values[:, start:].T
    angles = np.column_stack([np.arctan2(right, ahead), np.arctan2(up, np.hypot(ahead, right)), np.zeros_like(up)])
    return Recording(path, lines, values[:, 0], np.degrees(angles))


def from_json(path: Path, document: Any, has_signs: bool) -> Recording:
    """AVTrack360: for one subject or for all, each video's samples as {sec, yaw, pitch, roll} in degrees."""
    is_merged = isinstance(document, dict) and "merged_data" in document
    try:
        viewings = [
            (str(subject.get("label", number)), viewing)
            for number, subject in enumerate(document["merged_data"] if is_merged else [document], 1)
            for viewing in subject["data"]
            if viewing[AVTRACK_SAMPLES]
        ]
    except (AttributeError, KeyError, TypeError):
        viewings = []
    if not viewings:
        raise NotATrace(path, "it is JSON, but not AVTrack360's; save the trace as CSV: user,time_s,yaw_deg,pitch_deg")
    parts = [_avtrack_samples(path, viewing) for _, viewing in viewings]
    values = np.vstack(parts)
    if (values[:, 1:] % 1).any() and not has_signs and not any("acr" in viewing for _, viewing in viewings):
        detail = "its angles have decimals, unlike AVTrack360's own, and recorders differ in their signs"
        raise FileError(path, f"{detail}; pass --flip yaw,pitch,roll if its pitch rises upwards, or else --flip none")
    counts = [len(part) for part in parts]
    users = np.repeat([user for user, _ in viewings], counts) if is_merged else None
    clips = np.repeat([str(viewing.get("filename")) for _, viewing in viewings], counts)
    return Recording(path, np.zeros(len(values), int), values[:, 0], values[:, 1:], users, clips)


def _avtrack_samples(path: Path, viewing: dict[str, Any]) -> FloatArray:
    samples = viewing[AVTRACK_SAMPLES]
    try:
        values = np.array([[each["sec"], each["yaw"], each["pitch"], each.get("roll", 0)] for each in samples], float)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 2 or not (abs(values) < MAX_VALUE).all():
        raise FileError(path, f"each sample of {viewing.get('filename')!r:.60} needs sec, yaw and pitch as numbers")
    values[:, 1:] *= -AVTRACK_SIGNS if "acr" in viewing else AVTRACK_SIGNS
    return values


def _aggregated(path: Path, rows: list[Row]) -> Recording:
    """360VidStr: a line of times, then a line of pitches and one of yaws for each viewer, in radians.

    Its source states no direction. Yaw rises to the right, as the same viewings in their own data sets show.
    """
    time_s, *angles = (_numbers(path, row) for row in rows)
    layout = "a line of times needs two lines below it for each viewer, pitches and then yaws, of one length"
    if not angles or len(angles) % 2:
        raise FileError(path, layout, rows[-1][0])
    lines = [line for line, _ in rows[1::2]]
    for pitch, yaw, line in zip(angles[::2], angles[1::2], lines, strict=True):
        if not len(pitch) == len(yaw) <= len(time_s):
            raise FileError(path, f"{len(pitch)} pitches and {len(yaw)} yaws for {len(time_s)} times; {layout}", line)
    counts = [len(pitch) for pitch in angles[::2]]
    radians = np.column_stack([np.concatenate(angles[1::2]), np.concatenate(angles[::2]), np.zeros(sum(counts))])
    times = np.concatenate([time_s[:count] for count in counts]).round(6)
    users = np.repeat([str(number + 1) for number in range(len(counts))], counts)
    return Recording(path, np.repeat(lines, counts), times, np.degrees(radians), users)


def _has_unit_length(vectors: FloatArray) -> NDArray[np.bool_]:
    return np.asarray(abs(np.linalg.norm(vectors, axis=1) - 1) <= LENGTH_TOLERANCE)


def _numbers(path: Path, row: Row) -> FloatArray:
    line, cells = row
    values = np.array([parse_number(plain(cell)) for cell in cells], float)
    if not (finite := abs(values) < MAX_VALUE).all():
        raise FileError(path, f"{cells[int(finite.argmin())][:40]!r} is not a number; correct it", line)
    return values
