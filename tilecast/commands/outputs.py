"""The files that commands write. None takes the place of an input, and each is written whole or not at all."""

import contextlib
import csv
import io
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from tilecast import Plan, Schedule
from tilecast.errors import FileError
from tilecast.wording import printable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# A spreadsheet runs a cell that starts with one of =+-@, and in some locales a semicolon starts a cell.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-=+@＝＋－＠])""")


def check_picture(path: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before the work, a picture that could not be written after it."""
    if path is None:
        return
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise FileError(path, "a picture's name ends in .png, .svg, .pdf or .jpg")
    check_output(path, inputs)


def check_table(path: Path | None, first_columns: Sequence[str], inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a CSV file that would replace anything but an earlier table of its kind, as after a mistyped flag."""
    if path is None:
        return
    inputs = list(inputs)
    check_output(path, inputs)
    for folder in inputs:
        if folder is not None and folder.resolve() in path.resolve().parents:
            raise FileError(path, f"it would be read as a part of {folder}; name a file outside that folder")
    if path.is_file() and path.stat().st_size:
        header = ",".join(first_columns).encode()
        with path.open("rb") as file:
            if file.read(len(header)) != header:
                raise FileError(path, "it exists, and is no earlier table of this command; choose another name")


def check_output(path: Path | None, inputs: Iterable[Path | None]) -> None:
    if path is None:
        return
    if any(other is not None and _same_file(path, other) for other in inputs):
        raise FileError(path, "the command already uses this file; choose another name")
    if not path.parent.is_dir():
        raise FileError(path, f"there is no folder {path.parent}")
    if path.is_dir():
        raise FileError(path, "it is a folder; name a file")
    places = [path] * path.exists() + [path.resolve().parent] * (not _is_stream(path))
    if not all(os.access(place, os.W_OK) for place in places):
        raise FileError(path, "it cannot be written; choose another place")


def _same_file(one: Path, other: Path) -> bool:
    return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Give a file that takes the place of `path` when the block ends well. A pipe or a device is written as it is."""
    if _is_stream(path):
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f".tilecast-{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a CSV file in which text stays text: what a spreadsheet would run as a formula gets a leading '."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()


def _cell(value: object) -> object:
    if isinstance(value, list):
        return " ".join(str(_cell(item)) for item in value)
    if isinstance(value, str):
        return _FORMULA_START.sub(r"\1'", printable(value))
    return int(value) if isinstance(value, bool) else value


def plan_json(plan: Plan) -> dict[str, Any]:
    """Return the plan as a one-shot answer has it, since the command's cell is gone."""
    return {**plan.to_dict(), "cell": None, "revision": None}


def schedule_json(schedule: Schedule) -> dict[str, Any]:
    """Return the schedule with its beams as nested lists, which any language reads."""
    answer = schedule.to_dict()
    beams = schedule.grants.beamformer
    answer["grants"]["beamformer"] = {"re": beams.real.tolist(), "im": beams.imag.tolist()}
    return {**answer, "revision": None}


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False))
