"""Head traces: where each viewer of one video looks over time, from a file or from a folder of files."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePath
from typing import Literal

import numpy as np

from tilecast.errors import FileError, StrPath
from tilecast.files.document import read_document
from tilecast.files.recordings import ENGINES, NotATrace, Recording, from_bare_rows, from_json
from tilecast.files.text import bare_rows, natural, read_text
from tilecast.files.trace_table import ANGLES, from_table
from tilecast.files.tracks import TIME_UNITS, in_degrees, in_seconds, on_one_clock, tracks_of
from tilecast.trace import Trace, Track
from tilecast.wording import counted, names, printable

Read = Callable[[Path], Recording]

SUFFIXES = (".csv", ".tsv", ".txt", ".json", ".log", ".dat")
# What editors, archivers and authors leave beside the data.
_NOT_DATA = re.compile(r"\.|~\$|__MACOSX$|(read_?me|licen[cs]e)\b", re.IGNORECASE)
_BETWEEN_WORDS = re.compile(r"[-_. ]+")
_VIDEO_NAME = re.compile(r"(video|clip)[-_ ]?\d+", re.IGNORECASE)


def read_trace(
    path: StrPath,
    *,
    angles: Literal["degrees", "radians", "fractions"] | None = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    quaternion: Literal["unity", "openxr", "unreal", "ros"] | None = None,
    clip: str | int | None = None,
    align: bool | None = None,
    flip: str | Sequence[str] | None = None,
) -> Trace:
    """Read a head trace from a file, or from a folder of files. Users come in the natural order of their ids.

    `angles` and `time_unit` override the column names. Without them, values that look like radians or
    milliseconds under a name that does not say so raise FileError. `quaternion` names the engine whose axes the
    rotations have. `clip` picks one of several videos. `align` counts each viewer's time from its own first sample.
    `flip` names those of yaw, pitch and roll that the file counts the other way round, or is "none".
    """
    path = Path(path)
    flipped = flip.lower().replace(",", " ").split() if isinstance(flip, str) else list(flip or ())
    for flag, values, choices in (
        ("--angles", [angles], ("degrees", "radians", "fractions")),
        ("--time-unit", [time_unit], TIME_UNITS),
        ("--quaternion", [quaternion], ENGINES),
        ("--flip", flipped, (*ANGLES, "none")),
    ):
        if unknown := [value for value in values if value not in (None, *choices)]:
            raise FileError(path, f"{flag}: {unknown[0]!r} is not one of {', '.join(choices)}")
    read = partial(_file, engine=quaternion, has_signs=bool(flipped))
    recordings = (_folder if path.is_dir() else _single)(path, None if clip is None else str(clip), read)
    recordings = [in_seconds(recording, time_unit) for recording in in_degrees(path, recordings, angles)]
    tracks = on_one_clock(path, tracks_of(recordings), {recording.clock for recording in recordings}, align)
    signs = [-1.0 if name in flipped else 1.0 for name in ANGLES]
    # Adding 0 turns -0.0 into 0.0.
    return Trace({user: Track(track.time_s, track.angles_deg * signs + 0.0) for user, track in tracks.items()})


def _file(path: Path, engine: str | None, has_signs: bool) -> Recording:
    try:
        text = read_text(path, "CSV")
    except FileError as error:
        raise NotATrace(*error.args) from None
    if path.suffix.lower() == ".json" or re.match(r'\s*(\{\s*"|\[\s*\{)', text):
        return from_json(path, read_document(path), has_signs)
    try:
        return from_table(path, text, engine, has_signs)
    except NotATrace:
        if (rows := bare_rows(path, text)) and (recording := from_bare_rows(path, rows)):
            return recording
        raise


def _single(path: Path, clip: str | None, read: Read) -> list[Recording]:
    recording = read(path)
    if clip not in (None, "*") and recording.clips is None and not _named_for([PurePath(path.name)], clip):
        raise FileError(path, f"it names no videos, so --clip {clip} picks nothing; leave it out")
    return [_of_viewer(each, path.stem) for each in _of_one_video(path, [recording], clip)]


def _of_viewer(recording: Recording, name: str) -> Recording:
    if recording.users is not None:
        return recording
    return replace(recording, users=np.full(len(recording.time), unicodedata.normalize("NFC", name)))


def _of_one_video(path: Path, recordings: Iterable[Recording], clip: str | None) -> list[Recording]:
    """Keep the samples of the chosen video, among recordings that name theirs."""
    kept: list[Recording] = []
    seen: set[str] = set()
    for recording in recordings:
        if recording.clips is None:
            kept.append(recording)
            continue
        own = set(map(str, np.unique(recording.clips)))
        seen |= own
        if clip is None and len(seen) > 1:
            raise FileError(path, f"it holds several videos ({_listed(seen)}); pick one with --clip")
        chosen = [
            name for name in own if clip is None or _is_called(name, clip) or _is_called(PurePath(name).stem, clip)
        ]
        if chosen:
            kept.append(recording.only(np.isin(recording.clips, [clip] if clip in own else chosen)))
    if not kept and seen:
        raise FileError(path, f"it has no video {clip!r}; --clip may be one of {_listed(seen)}")
    return kept


def _folder(folder: Path, clip: str | None, read: Read) -> list[Recording]:
    files: list[PurePath] = [
        name
        for file in folder.rglob("*")
        if file.suffix.lower() in SUFFIXES
        and not any(map(_NOT_DATA.match, (name := file.relative_to(folder)).parts))
        and file.is_file()
    ]
    files.sort(key=lambda file: natural(file.as_posix()))
    skipped: dict[PurePath, FileError] = {}
    first = next(_traces(folder, files, read, skipped), None)
    if first is None:
        raise next(iter(skipped.values()), FileError(folder, f"the folder has no file ending in {', '.join(SUFFIXES)}"))
    # Videos that are named inside the files come first: in AVTrack360, 20.json is a viewer and 20.mp4 a video.
    if clip is not None and first.clips is None:
        skipped.clear()
        files = _named_for(files, clip)
    traces = _traces(folder, files, read, skipped)
    recordings = _of_one_video(folder, _refusing_mixed_videos(folder, traces) if clip is None else traces, clip)
    if not recordings:
        example = first.path.relative_to(folder).as_posix()
        raise FileError(folder, f"no trace is named for the video {clip!r}; --clip is a part of a name like {example}")
    if skipped:
        file, error = next(iter(skipped.items()))
        left_out = f"{counted(len(skipped), 'file')} left out, such as {file}: {error.detail}"
        warnings.warn(printable(f"{folder}: {left_out}"), stacklevel=3)
    unnamed = [each for each in recordings if each.users is None]
    viewers = _viewer_names([each.path.relative_to(folder) for each in unnamed])
    return [*(each for each in recordings if each.users is not None), *map(_of_viewer, unnamed, viewers)]


def _traces(folder: Path, files: list[PurePath], read: Read, skipped: dict[PurePath, FileError]) -> Iterator[Recording]:
    for file in files:
        try:
            yield read(folder / file)
        except NotATrace as error:
            skipped[file] = error


def _refusing_mixed_videos(folder: Path, recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Pass the recordings on, and stop as soon as they show a viewer with two viewings."""
    unnamed: list[PurePath] = []
    holders: dict[str, Recording] = {}
    for recording in recordings:
        file = recording.path.relative_to(folder)
        if recording.users is not None:
            for user in map(str, np.unique(recording.users)):
                other = holders.setdefault(user, recording)
                overlaps = max(other.time.min(), recording.time.min()) < min(other.time.max(), recording.time.max())
                if other is not recording and other.clips is None and overlaps:
                    detail = f"user {user!r} is in both {other.path.relative_to(folder)} and {file}"
                    raise FileError(folder, f"{detail}; if they are two videos, pick one by its name with --clip")
        elif recording.clips is None:
            unnamed.append(file)
            if not _differ_in_one_part(unnamed):
                detail = f"names like {unnamed[0].as_posix()} and {file.as_posix()} suggest several videos"
                remedy = "pick one with --clip and its part of the name, or pass --clip '*' if each file is a viewer"
                raise FileError(folder, f"{detail}; {remedy}")
        yield recording


def _differ_in_one_part(files: list[PurePath]) -> bool:
    """Say whether one folder or one word of the names tells all files apart, as a viewer's name would."""
    if len({file.stem for file in files if _VIDEO_NAME.fullmatch(file.stem)}) > 1:
        return False
    words = [_BETWEEN_WORDS.split(file.stem) for file in files]
    folders = [file.parent.parts for file in files]
    parts = [*zip(*folders, strict=False), *zip(*words, strict=False), [each[-1] for each in words]]
    return any(len(set(part)) == len(files) for part in parts)


def _viewer_names(files: list[PurePath]) -> list[str]:
    """Return each file's name, or its folder's where each has a folder of its own."""
    folders = zip(*(file.parent.parts for file in files), strict=False)
    choices = [*folders, [file.stem for file in files], [file.with_suffix("").as_posix() for file in files]]
    return list(next((each for each in choices if len(set(each)) == len(files)), map(PurePath.as_posix, files)))


def _named_for(files: list[PurePath], clip: str) -> list[PurePath]:
    """Return the files whose name is the clip's, or else ends in it, or else holds it, or else whose folder's does."""
    wanted = _BETWEEN_WORDS.sub("_", clip)
    stems = [_BETWEEN_WORDS.sub("_", file.stem) for file in files]
    folders = [_BETWEEN_WORDS.sub("_", "_".join(file.parent.parts)) for file in files]
    for labels, pattern in ((stems, "_{}_"), (stems, "*_{}_"), (stems, "*_{}_*"), (folders, "*_{}_*")):
        labelled = zip(files, labels, strict=True)
        if chosen := [file for file, label in labelled if _is_called(f"_{label}_", pattern.format(wanted))]:
            return chosen
    return []


def _is_called(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name.casefold(), pattern.casefold())


def _listed(clips: set[str]) -> str:
    return names(sorted(clips, key=natural), most=24)
