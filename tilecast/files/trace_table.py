"""Head samples from a table with a row of names."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from tilecast.errors import FileError
from tilecast.files.recordings import (
    ENGINES,
    MAX_VALUE,
    Clock,
    FloatArray,
    NotATrace,
    Recording,
    distance_deg,
    refuse_other_lengths,
    rotation_deg,
)
from tilecast.files.text import (
    COMMENT,
    SUMMARY_ROW,
    NoHeader,
    Row,
    Table,
    decimal_marks,
    has_two_readings,
    letters,
    named_table,
    parse_number,
    plain,
)

ANGLES = ("yaw", "pitch", "roll")
QUATERNION = ("qx", "qy", "qz", "qw")
PLAYBACK_CLOCK = "(?:playback|media|video|player|play)(?:time|timestamp|position|pos)|playback|playhead|pts"
_HEAD = "(?:head|hmd|euler|viewport)"
# Each column's names, the preferred ones first. The video's own clock wins over the app's or the wall's.
NAMES = {
    "user": ("user|userid|viewer|viewerid", "(?:subject|participant|person)(?:id)?|username|uid", "id"),
    "video": ("(?:video|clip|stimulus|movie)(?:id|name|title|file)?",),
    "time": (PLAYBACK_CLOCK, "time|timestamp|t", "elapsed(?:time)?|datetime|ts", "secs?|seconds"),
    "yaw": ("yaw", f"{_HEAD}yaw|azimuth|longitude|lon"),
    "pitch": ("pitch", f"{_HEAD}pitch|elevation|latitude|lat"),
    "roll": ("roll", f"{_HEAD}roll"),
}
_TIME_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
}
_ANGLE_UNITS = {"degrees": "°|degs?|degrees?", "radians": "rads?|radians?"}
UNITS = {"time": _TIME_UNITS, **dict.fromkeys(ANGLES, _ANGLE_UNITS)}
# The columns of Wu, Tan, Wang and Yang's data set (MMSys 2017), which a Unity player wrote.
WU_TITLES = {"time": "playbacktime", "qw": "unitquaternionw"}
HOUR_S = 3600
DAY_S = 86_400
# Where the decimal mark is a comma, Excel turns 12.05 into 12. Mai, 12.05.2024 or Dez 05.
_DATE = re.compile(r"\d\d?[-./ ]+[^\W\d]{3,5}\.?|[^\W\d]{3,5}[-./ ]+\d\d|\d\d?[./]\d\d?[./]\d{4}")
# What spreadsheets and programs write where they have no value. Nan and NA may be people.
_MISSING = re.compile(r"|NaN|nan|-?inf|[nN]/[aA]|<NA>|null|NULL|#N/?[AV]|#[A-Z/0]+[!?]")


@dataclass(frozen=True)
class _Columns:
    """The data rows by column. lines: each row's number. titles: each column's name as `letters` gives it."""

    path: Path
    lines: list[int]
    cells: dict[str, list[str]]
    units: dict[str, str]
    titles: dict[str, str]

    def fault(self, row: int, detail: str) -> FileError:
        return FileError(self.path, detail, self.lines[row])


def from_table(path: Path, text: str, engine: str | None, has_signs: bool) -> Recording:
    """engine: whose axes the quaternions have. has_signs: the caller has said which way the angles count."""
    table = _columns(path, text)
    time, clock = _times(table)
    if engine is None and WU_TITLES.items() <= table.titles.items():
        engine = "unity"
    is_rotation = "qw" in table.cells and (engine is not None or not table.cells.keys() >= {"yaw", "pitch"})
    if is_rotation and engine is None:
        detail = "it holds quaternions, whose axes differ from one engine to the next"
        raise FileError(path, f"{detail}; pass --quaternion with one of {', '.join(ENGINES)}")
    angles = rotation_deg(_quaternions(table), engine) if is_rotation and engine else _angles(table, has_signs)
    units = tuple("degrees" if is_rotation else table.units.get(name) or table.units.get("yaw") for name in ANGLES)
    labels = _labels(table, "user"), _labels(table, "video")
    return Recording(
        path, np.array(table.lines), time, angles, *labels, clock, table.units.get("time"), units, is_rotation
    )


def _columns(path: Path, text: str) -> _Columns:
    try:
        table = named_table(path, text, _lacking)
    except NoHeader as error:
        detail = (
            f"no column for {', '.join(error.columns)}; a trace needs a row of names: user,time_s,yaw_deg,pitch_deg"
        )
        # A table that lacks just one column was meant as a trace.
        raise (NotATrace if len(error.columns) > 1 else FileError)(path, detail, error.line) from None
    places, units = _places(path, table)
    marked = _marked_viewers(path, text, table) if places.get("user") == 0 else []
    rows = [(line, row) for line, row in sorted(table.rows + marked) if any(row[place] for place in places.values())]
    # A row of units or of dashes may follow the names, and rows of totals come last.
    first = {name: rows[0][1][place] for name, place in places.items() if name in UNITS} if rows else {}
    stated = {name: unit for name, cell in first.items() if (unit := _unit_named(name, cell))}
    if stated or set("".join(first.values())) == {"-"}:
        units.update(stated)
        del rows[0]
    users = [row[places["user"]] for _, row in rows if "user" in places]
    while rows and any(SUMMARY_ROW.fullmatch(rows[-1][1][place]) for place in places.values()):
        if users and (user := rows[-1][1][places["user"]]) and users.count(user) > 1:
            break
        rows.pop()
    if not rows:
        raise FileError(path, "there are no rows under the column names", table.header_line)
    cells = {name: [row[place] for _, row in rows] for name, place in places.items()}
    titles = {name: letters(table.header[place]) for name, place in places.items()}
    # A bare `id` that never repeats numbers the rows.
    if titles.get("user") == "id" and len(set(cells["user"])) == len(rows):
        del cells["user"]
    return _Columns(path, [line for line, _ in rows], cells, units, titles)


def _marked_viewers(path: Path, text: str, table: Table) -> list[Row]:
    """Return the rows of viewers whose ids start like a comment. `#bo` beside `bo` is a row that was commented out."""
    known = {row[0] for _, row in table.rows}
    rows = [
        (line, row)
        for line, row in table.marked
        if (bare := COMMENT.sub("", row[0], 1))[:1].strip() and bare not in known
    ]
    lines = text.split("\n")
    for line, row in rows:
        if known and not lines[line - 1].startswith('"'):
            remedy = "put an id in quotes, or a space after a comment's mark"
            raise FileError(path, f"{row[0][:40]!r} may be a viewer's id or a comment; {remedy}", line)
    return rows


def _unit_named(column: str, text: str) -> str | None:
    return next((unit for unit, names in UNITS.get(column, {}).items() if re.fullmatch(names, letters(text))), None)


@lru_cache(maxsize=1024)
def _column_named(cell: str) -> tuple[str, int, str | None] | None:
    """Read a name such as `Yaw (deg)` as its column, its rank among that column's names, and its unit."""
    for column, ranked in NAMES.items():
        units = "|".join(UNITS.get(column, {}).values())
        for rank, names in enumerate(ranked):
            if match := re.fullmatch(f"(?:{names})(?:(?:in)?({units}))?", letters(cell)):
                return column, rank, _unit_named(column, match[1] or cell)
    return None


def _quaternion_places(header: list[str]) -> dict[str, list[int]]:
    """Return the places of x, y, z and w for each set of names such as rot_x to rot_w, or q0 to q3 with w first."""
    names = {letters(cell): place for place, cell in enumerate(header)}
    stems = [(name[:-1], "xyzw") for name in names if name.endswith("w")]
    stems += [(stem, "1230") for stem in ("q", "quat", "quaternion")]
    found = {(stem, parts): [names[stem + part] for part in parts if stem + part in names] for stem, parts in stems}
    return {stem: places for (stem, _), places in found.items() if len(places) == len(QUATERNION)}


def _lacking(header: list[str]) -> list[str]:
    found = {named[0] for cell in header if (named := _column_named(cell))}
    return [
        name for name in (("time",) if _quaternion_places(header) else ("time", "yaw", "pitch")) if name not in found
    ]


def _places(path: Path, table: Table) -> tuple[dict[str, int], dict[str, str]]:
    """Return where each column is, and the units that the names state."""
    candidates = defaultdict(list)
    for place, cell in enumerate(table.header):
        if named := _column_named(cell):
            # The standard name wins over its neighbours: time_s beside timestamp, yaw_deg beside yaw_rad.
            candidates[named[0]].append(((named[1], named[2] not in ("s", "degrees")), place, named[2]))
    places: dict[str, int] = {}
    units: dict[str, str] = {}
    for column, found in candidates.items():
        (rank, places[column], unit), *others = sorted(found)
        if others and others[0][0] == rank and column != "video":
            both = f"{table.header[places[column]]!r} and {table.header[others[0][1]]!r}"
            raise FileError(path, f"{both} both name the {column}; remove or rename one", table.header_line)
        units.update({column: unit} if unit else {})
    sets = _quaternion_places(table.header)
    heads = [parts for stem, parts in sets.items() if re.search("head|hmd|cam", stem)] or list(sets.values())
    if len(heads) == 1:
        places.update(zip(QUATERNION, heads[0], strict=True))
    elif not places.keys() >= {"yaw", "pitch"}:
        raise FileError(path, "it has several quaternions; name the head's head_qx to head_qw", table.header_line)
    return places, units


def _angles(table: _Columns, has_signs: bool) -> FloatArray:
    roll = _numbers(table, "roll") if any(table.cells.get("roll", ())) else np.zeros(len(table.lines))
    angles = np.column_stack([_numbers(table, "yaw"), _numbers(table, "pitch"), roll])
    if "qw" in table.cells and not has_signs:
        xyzw = _quaternions(table)
        pairs = product((rotation_deg(xyzw, engine) for engine in ENGINES), (angles, np.degrees(angles)))
        # A pitch of the wrong sign is off by twice its size. Rounding is off by a degree or so.
        if all(distance_deg(one, other).mean() > min(abs(one[:, 1]).mean(), 10) + 1 for one, other in pairs):
            detail = "its angles do not agree with its quaternion, so they count another way, as Unity's pitch does"
            raise FileError(table.path, f"{detail}; pass --quaternion with one of {', '.join(ENGINES)}, or --flip")
    return angles


def _quaternions(table: _Columns) -> FloatArray:
    xyzw = np.column_stack([_numbers(table, name) for name in QUATERNION])
    refuse_other_lengths(table.path, table.lines, xyzw, "quaternion")
    return xyzw


def _numbers(table: _Columns, column: str, mark: str | None = None) -> FloatArray:
    """Parse a column, and note in the table a unit that is written beside its numbers."""
    values = np.empty(len(table.lines))
    for row, text in enumerate(map(plain, table.cells[column])):
        value = parse_number(text, mark)
        if value is None and (parts := re.fullmatch(r"(.*?[\d.])\s*([a-zA-Zμ°]*)", text)):
            unit = _unit_named(column, parts[2])
            value = parse_number(parts[1], mark) if unit and table.units.setdefault(column, unit) == unit else None
        if value is None or not abs(value) < MAX_VALUE:
            problem = f"{text[:40]!r} is not a number" if text else "the cell is empty"
            remedy = "a spreadsheet seems to have made it a date; import the original as text"
            raise table.fault(
                row, f"{column}: {problem}; {remedy if _DATE.fullmatch(text) else 'correct it or delete the row'}"
            )
        values[row] = value
    return values


def _times(table: _Columns) -> tuple[FloatArray, Clock]:
    texts = list(map(plain, table.cells["time"]))
    clock: Clock = "playback" if re.match(PLAYBACK_CLOCK, table.titles["time"]) else "other"
    if ":" in texts[0]:
        table.units["time"] = "s"
        seconds = _clock_seconds(table, texts)
        return seconds, "wall" if seconds.min() >= HOUR_S and clock != "playback" else clock
    # No angle runs to thousands, but times do. The other times, or else the angles, show the decimal mark.
    doubtful = next((row for row, text in enumerate(texts) if has_two_readings(text)), None)
    if doubtful is None:
        return _numbers(table, "time"), clock
    angles = "".join(cell for name in ("yaw", "pitch", *QUATERNION) for cell in table.cells.get(name, ()))
    marks = decimal_marks(set(texts)) or {mark for mark in ".," if mark in angles}
    if len(marks) != 1:
        remedy = "write times without thousands marks, or with 4 decimals"
        raise table.fault(doubtful, f"the time {texts[doubtful]} may have decimals or thousands; {remedy}")
    return _numbers(table, "time", marks.pop()), clock


def _clock_seconds(table: _Columns, texts: list[str]) -> FloatArray:
    """Return the seconds of times that are written as dates, or as a clock or a stopwatch shows them."""
    # Dates are slow to parse, so each whole second is parsed once.
    splits = [
        re.split(r"(?<=:\d\d)(?:[.,]|:(?=\d{3}\b))(\d+)", text.removeprefix("0 days "), maxsplit=1) for text in texts
    ]
    wholes = ["".join(parts[::2]).replace("_", " ") for parts in splits]
    known: dict[str, list[float]] = {}
    for row, whole in enumerate(wholes):
        try:
            known[whole] = known.get(whole) or [_seconds(whole, is_day_first) for is_day_first in (False, True)]
        except (OverflowError, ValueError):
            raise table.fault(
                row, f"time: {texts[row][:40]!r} is not a time; write it as 2026-12-31 23:59:59.5"
            ) from None
    # Whether day or month comes first matters only past midnight, so the reading that keeps times nearer is taken.
    seconds: FloatArray = min(np.array([known[whole] for whole in wholes]).T, key=lambda times: float(np.ptp(times)))
    seconds += [float(f"0.{parts[1]}") if parts[1:] else 0.0 for parts in splits]
    # Without a date, the clock starts again at midnight, or at the full hour where a spreadsheet shows only mm:ss.
    period_s = HOUR_S if seconds.max() < HOUR_S and texts[0].count(":") == 1 else DAY_S
    ordered = np.unique(seconds)
    if (gaps := np.flatnonzero(np.diff(ordered) > period_s / 2)).size and ordered[-1] < period_s:
        seconds[seconds <= ordered[gaps[0]]] += period_s
    return seconds


def _seconds(text: str, is_day_first: bool) -> float:
    if stopwatch := re.fullmatch(r"(\d+):(\d\d)", text):
        return 60 * float(stopwatch[1]) + float(stopwatch[2])
    if ":" not in text:
        raise ValueError(text)
    moment = parser.parse(
        text, default=datetime(1970, 1, 1), dayfirst=is_day_first, tzinfos=lambda _, offset: offset or 0
    )
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _labels(table: _Columns, column: str) -> NDArray[np.str_] | None:
    cells = table.cells.get(column)
    if cells is None or (column == "video" and not any(cells)):
        return None
    if missing := [cell for cell in set(cells) if _MISSING.fullmatch(cell)]:
        row = min(map(cells.index, missing))
        problem = f"{cells[row]!r} stands for a missing value" if cells[row] else "the cell is empty"
        raise table.fault(row, f"{column}: {problem}; every row needs its {column}")
    labels = {cell: _label(cell) for cell in set(cells)}
    return np.array([labels[cell] for cell in cells])


def _label(cell: str) -> str:
    """Return the id 7 as 7, also where a spreadsheet wrote 7.0, or NumPy 7.000e+00."""
    cell = plain(cell) if cell.isdecimal() else cell
    if (whole := re.fullmatch(r"(\d+)[.,]0+", cell)) and not has_two_readings(cell):
        return whole[1]
    if re.fullmatch(r"\d(\.\d+)?[eE]\+0\d", cell, re.ASCII) and float(cell).is_integer():
        return str(int(float(cell)))
    return unicodedata.normalize("NFC", cell)
