"""Segment sizes in a text table: a row for each size, or a column for each tile."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tilecast.errors import FileError
from tilecast.files.text import (
    SUMMARY_ROW,
    WHOLE,
    NoHeader,
    Row,
    Table,
    bare_rows,
    decimal_marks,
    letters,
    named_table,
    natural,
    parse_number,
    plain,
)

FloatArray = NDArray[np.float64]

AXES = ("segment", "level", "tile")
SIZE_NAME = re.compile(r"(segment|tile|file)?(sizes?(in)?(bytes|bits|b)?|bytes|bits)")
_INDEX = "(id|index|idx|number|no|nr)?"
# Names as `letters` gives them. `columns`, `rows` and `segment_s` repeat a fact of the whole video in every row.
NAMES = {
    "segment": f"(segment|seg|chunk|gop){_INDEX}",
    "level": f"(level|quality|qualitylevel|representation|rep){_INDEX}",
    "qp": "qp|crf",
    "tile": f"tile{_INDEX}",
    "row": f"(tile)?row{_INDEX}",
    "column": f"(tile)?col(umn)?{_INDEX}",
    "size": SIZE_NAME.pattern,
    "columns": "columns",
    "rows": "rows",
    "segment_s": "segments|segmentdurations|durations",
}
# The name of a column that holds one tile's sizes, or one level's: t7, q2, 1080p or 4K.
_NUMBERED = re.compile(r"([^\W\d]*)(\d+)(p\d*|[km](bps)?)?(bytes|bits)?")
# A label such as r0c1 or B sorts into its place, and one such as top_left does not.
_ORDERED = re.compile(r"\d|^.$")
# A column of totals, or of row numbers.
_BESIDE_LEVELS = re.compile(rf"{SUMMARY_ROW.pattern}|{_INDEX}|unnamed\d+")
LAYOUTS = "segment,level,tile,size_bytes, or segment,level and a numbered column for each tile"


def table_fields(path: Path, text: str) -> dict[str, Any]:
    """Return what the table states, under the names that a JSON file of sizes has."""
    try:
        table = named_table(path, text, _lacking)
    except NoHeader as error:
        if rows := bare_rows(path, text):
            return {"sizes": _sizes(path, rows, list(range(max(len(row) for _, row in rows))))}
        detail = f"no column for {', '.join(error.columns)}; a table of sizes needs a row of names: {LAYOUTS}"
        raise FileError(path, detail, error.line) from None
    places = _places(path, table.header, table.header_line)
    rows = [(line, row) for line, row in table.rows if not any(map(SUMMARY_ROW.fullmatch, row[:3]))]
    units = "".join(rows.pop(0)[1]) if rows and not re.search(r"\d", "".join(rows[0][1])) else ""
    if not rows:
        raise FileError(path, "there are no rows under the column names", table.header_line)
    fields: dict[str, Any] = {name: _constant(path, rows, name, places) for name in ("columns", "rows", "segment_s")}
    keys = _keys(places)
    size_places = [places["size"]] if "size" in places else _size_columns(path, table, rows[0][1], keys)
    sizes = _spread(path, rows, {name: places[name] for name in keys}, _sizes(path, rows, size_places))
    if "size" in places:
        sizes = sizes[..., 0]
    elif "tile" in keys:
        sizes = sizes.transpose(0, 2, 1)
    elif "row" in keys:
        sizes = sizes.transpose(0, 3, 1, 2)
    # A larger quantiser gives a lower level, and names such as low, 720p and 4K have no order but their sizes'.
    labels = [row[places["level"]] for _, row in rows] if "level" in keys else [""]
    if any(parse_number(plain(label)) is None for label in set(labels)):
        sizes = sizes[:, np.argsort(np.moveaxis(sizes, 1, 0).reshape(sizes.shape[1], -1).sum(axis=1))]
    fields["size_bits" if "bits" in letters(table.header[size_places[0]]) else "size_bytes"] = sizes
    if unit := re.search(r"[km]i?b\w*|(kilo|mega)?(bit|byte)", units, re.IGNORECASE):
        fields["unit"] = f"{unit[0]}s" if unit[0].lower() in ("bit", "byte") else unit[0]
    return {name: value for name, value in fields.items() if value is not None}


@lru_cache(maxsize=1024)
def _column_named(cell: str) -> str | None:
    if cell.lower() == "segments":
        return "segment"
    return next((name for name, pattern in NAMES.items() if re.fullmatch(pattern, letters(cell))), None)


def _numbered(header: list[str]) -> list[int]:
    """Return the places of names such as t0, t1 and t10, in the order of their numbers."""
    found = [(match, place) for place, cell in enumerate(header) if (match := _NUMBERED.fullmatch(letters(cell)))]
    stems = [match[1] for match, _ in found if match[1] != "unnamed"]
    stem = max(set(stems), key=stems.count, default=None)
    places = [place for match, place in found if match[1] == stem]
    return sorted(places, key=lambda place: natural(" ".join(re.findall(r"\d+", plain(header[place])))))


def _size_columns(path: Path, table: Table, first_row: list[str], keys: list[str]) -> list[int]:
    """Return the numbered columns. A grid shows a tile that is left out, but nothing would show a level."""
    places = _numbered(table.header)
    has_levels = keys[-1] in ("tile", "column")
    for place, name in enumerate(map(letters, table.header)):
        if place in places and not has_levels and re.search(r"\d[km]", name):
            raise FileError(path, f"{table.header[place]!r:.40} holds rates; give sizes in bytes", table.header_line)
        is_known = place in places or _column_named(name) or _BESIDE_LEVELS.fullmatch(name)
        if has_levels and not is_known and parse_number(plain(first_row[place])) is not None:
            detail = f"{table.header[place]!r:.40} is not named like the level {table.header[places[0]]!r:.40}"
            raise FileError(path, f"{detail}; name it so, or remove it if it is no level", table.header_line)
    return places


def _keys(names: dict[str, int]) -> list[str]:
    """Return the columns that say which size a row holds, in the order of the table's axes."""
    level = [name for name in ("level", "qp") if name in names][:1]
    tile = ["row", "column"] if "row" in names and "column" in names else ["tile"] * ("tile" in names)
    return ["segment", *level, *tile]


def _lacking(header: list[str]) -> list[str]:
    found = {name for cell in header if (name := _column_named(cell))}
    has_tile = "tile" in found or {"row", "column"} <= found
    has = {"segment": "segment" in found, "level": "level" in found or "qp" in found, "tile": has_tile}
    missing = [name for name in AXES if not has[name]] + ["size_bytes"] * ("size" not in found)
    is_wide = missing in (["tile", "size_bytes"], ["level", "size_bytes"]) and _numbered(header)
    return [] if is_wide else missing


def _places(path: Path, header: list[str], line: int) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, cell in enumerate(header):
        if (name := _column_named(cell)) and places.setdefault(name, place) != place:
            raise FileError(path, f"{header[places[name]]!r} and {cell!r} both name the {name}; remove one", line)
    return places


def _constant(path: Path, rows: list[Row], name: str, places: dict[str, int]) -> float | None:
    if name not in places:
        return None
    values = {parse_number(plain(row[places[name]])) for _, row in rows if row[places[name]]}
    if len(values) > 1 or None in values:
        raise FileError(path, f"{name} must be the same number in every row")
    return values.pop() if values else None


def _sizes(path: Path, rows: list[Row], places: list[int]) -> FloatArray:
    """Return (rows, places) the sizes. They are counts, so 2,901 has thousands unless other cells show decimals."""
    texts = [[plain(row[place]) if place < len(row) else "" for place in places] for _, row in rows]
    different = {text for row in texts for text in row}
    marks = decimal_marks(different)
    mark = marks.pop() if len(marks) == 1 else WHOLE
    values = {text: parse_number(text, mark) for text in different}
    for (line, _), row in zip(rows, texts, strict=True):
        for text in row:
            if (value := values[text]) is None or value < 0:
                problem = f"a negative size, {text}" if value else f"the size {text[:40]!r} is not a number"
                problem = problem if text else "a size is missing"
                raise FileError(path, f"{problem}; a size is a count of bytes, or 0 for a tile that is not sent", line)
    return np.array([[values[text] for text in row] for row in texts], float)


def _spread(path: Path, rows: list[Row], keys: dict[str, int], sizes: FloatArray) -> FloatArray:
    """Return the rows' sizes with an axis for each key, and check that every combination comes once."""
    labels, indices = zip(*(_axis(path, rows, name, place) for name, place in keys.items()), strict=True)
    shape = tuple(map(len, labels))
    row_of: dict[tuple[int, ...], int] = {}

    def described(index: tuple[int, ...]) -> str:
        return ", ".join(f"{name} {axis[at]}" for name, axis, at in zip(keys, labels, index, strict=True))

    for row, index in enumerate(zip(*indices, strict=True)):
        if (sizes[first := row_of.setdefault(index, row)] != sizes[row]).any():
            raise FileError(path, f"{described(index)} has another size on line {rows[first][0]}", rows[row][0])
    order = []
    for index in np.ndindex(shape):
        if index not in row_of:
            raise FileError(path, f"the shape is uneven: no row for {described(index)}; write 0 if it is not sent")
        order.append(row_of[index])
    return sizes[order].reshape(*shape, sizes.shape[1])


def _axis(path: Path, rows: list[Row], name: str, place: int) -> tuple[list[str], list[int]]:
    """Return a key column's labels in rising order, and each row's place among them."""
    cells = [plain(row[place]) for _, row in rows]
    if "" in cells:
        raise FileError(path, f"{name}: the cell is empty; every row needs its {name}", rows[cells.index("")][0])
    numbers = {cell: _index(cell) for cell in set(cells)}
    if name in ("level", "qp") or all(number is None and _ORDERED.search(cell) for cell, number in numbers.items()):
        labels = sorted(numbers, key=lambda cell: (numbers[cell] or 0, natural(cell)))
        return labels, [labels.index(cell) for cell in cells]
    if None in numbers.values():
        row = next(row for row, cell in enumerate(cells) if numbers[cell] is None)
        raise FileError(path, f"{name}: {cells[row][:40]!r} is not a number, so its place is not known", rows[row][0])
    values, indices = np.unique(np.array([numbers[cell] for cell in cells], float), return_inverse=True)
    steps = np.diff(values)
    if (gaps := np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf))).size:
        detail = f"{name} {values[gaps[0] + 1]:g} follows {values[gaps[0]]:g}, so the shape has a hole"
        raise FileError(path, f"{detail}; add the rows between them, with 0 for what is not sent")
    return [f"{value:g}" for value in values], indices.tolist()


def _index(label: str) -> float | None:
    """Return the number that a label is, or the only one that it holds, as tile_7 does."""
    if (number := parse_number(label, WHOLE)) is None and (match := re.fullmatch(r"[^\W\d]*(\d+)[^\W\d]*", label)):
        return float(match[1])
    return number
