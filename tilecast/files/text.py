"""Text, numbers and tables as editors, spreadsheets and locales write them."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from charset_normalizer import from_bytes

from tilecast.errors import FileError, StrPath

ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
BINARY_KINDS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a NumPy array",
}
# Where a line holds several, the first separates: a comma may be a decimal mark, and a space part of a name.
SEPARATORS = ";\t|, "
# A title or an export's details fit in far fewer lines than this.
HEADER_SEARCH_LINES = 200
SUMMARY_ROW = re.compile(r"((grand |sub)?totals?|sum(me)?|average|mean|gesamt):?", re.IGNORECASE)
# A spreadsheet's #N/A or #REF! is a fault in a cell, not a comment.
COMMENT = re.compile(r"(?!#N/?[AV]$|#[A-Z/0]+[!?]$)(#+|//|%)")
# In place of a decimal mark, for numbers that have none.
WHOLE = "whole"
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[., '’])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d+)?", re.ASCII)
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
# What quotes or brackets hold, and a tab that lines up the cell after a comma.
_SEPARATES_NOTHING = re.compile(r'"[^"]*"|\([^)]*\)|(?<=,)\t')
_SPACE_IN_A_DATE = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)")

# A line's number, and its cells.
Row = tuple[int, list[str]]


class NoHeader(Exception):
    """No line names every column that is needed. `line` came nearest, and lacks `columns`."""

    def __init__(self, line: int | None, columns: list[str]) -> None:
        self.line = line
        self.columns = columns


@dataclass(frozen=True)
class Table:
    """A table without blank rows, comments and repeated names.

    marked: the rows that start like a comment but are whole, so that their first cell may be an id such as #1.
    """

    header: list[str]
    header_line: int
    rows: list[Row]
    marked: list[Row]


def read_bytes(path: StrPath, count: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise FileError(path, f"cannot be opened ({error.strerror})") from None


def read_text(path: StrPath, wanted: str) -> str:
    """Return a file's text with \\n line ends. `wanted` names the format, for errors."""
    data = read_bytes(path)
    for magic, kind in BINARY_KINDS.items():
        if data.startswith(magic):
            raise FileError(path, f"it is {kind}, not text; save it as {wanted}")
    match = from_bytes(data, cp_isolation=ENCODINGS, threshold=1, preemptive_behaviour=False).best()
    if match is None or "\0" in str(match):
        raise FileError(path, f"it is not text, or has NUL bytes or an unknown encoding; save it as {wanted} in UTF-8")
    text = re.sub(r"\r\n?", "\n", str(match)).replace("\ufeff", "")
    if not text.strip():
        raise FileError(path, "it is empty")
    return text


def plain(text: str) -> str:
    """Return text without outer spaces, and with full-width letters, odd spaces and minus signs as in ASCII."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def letters(text: str) -> str:
    """Return a column's name without case, spaces and punctuation, so that `Yaw (deg)` is `yawdeg`."""
    return re.sub(r"[^\w°]|_", "", plain(text).casefold())


def natural(name: str) -> tuple[list[str], str]:
    """Return a key that sorts 2 before 10."""
    return [part.zfill(32) if part.isdecimal() else part for part in re.split(r"(\d+)", name.casefold())], name


def has_two_readings(text: str) -> bool:
    """Say whether a number is like 1,234 or 1.234, whose mark may be decimal or may group thousands."""
    return bool(_TWO_READINGS.fullmatch(text))


def decimal_marks(texts: set[str]) -> set[str]:
    """Return the decimal marks that these numbers show beyond doubt."""
    lasts = ((text, max(".,", key=text.rfind)) for text in texts if not has_two_readings(text))
    return {mark for text, mark in lasts if text.count(mark) == 1}


def parse_number(text: str, mark: str | None = None) -> float | None:
    """Return the number that `plain` text spells in any locale, or None.

    mark: the decimal mark to assume in a number that has two readings. With None, either mark is decimal, and with
    WHOLE neither is.
    """
    is_thousands = mark is not None and mark not in text and has_two_readings(text)
    if not is_thousands and _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped["group"], "").replace(",", "."))
    return None


def named_table(path: StrPath, text: str, lacking: Callable[[list[str]], list[str]]) -> Table:
    """Return the table under its row of names. `lacking` returns the columns that a row of names lacks."""
    lines = text.split("\n")
    header_line = _header_line(path, lines, lacking)
    # NumPy's savetxt writes the names as a comment, whose mark is no column.
    names = lines[header_line - 1].lstrip("#%/")
    (_, header), *rows = _split(path, [names, *lines[header_line:]], header_line)
    if rows and all(len(row) == 1 for _, row in rows) and rows[-1][1][0][-1].isdigit():
        raise FileError(path, "the rows are not separated as these names are; use one separator for both", header_line)
    # R's write.table starts each row with its quoted number, and gives that column no name.
    is_numbered = rows and re.match(r'"\d+"', lines[rows[0][0] - 1]) and len(_unpadded(rows[0][1])) == len(header) + 1
    table = Table(["", *header] if is_numbered else header, header_line, [], [])
    width = len(table.header)
    for line, row in rows:
        if row == header:
            continue
        if not COMMENT.match(row[0]):
            table.rows.append((line, row))
            if any(row[width:]):
                hint = "; with decimal commas, separate columns by semicolons" if "," in names else ""
                raise FileError(path, f"{len(row)} values under {width} column names{hint}", line)
        elif len(row) >= len(_unpadded(table.header)) and sum(cell[-1:].isdigit() for cell in row[1:]) >= 2:
            table.marked.append((line, row))
        row.extend([""] * (width - len(row)))
    return table


def bare_rows(path: StrPath, text: str) -> list[Row]:
    """Return the rows of a table of numbers that has no names, or none if the text does not start as one."""
    lines = ["" if COMMENT.match(line) or line.startswith("sep=") else line for line in text.split("\n")]
    first = _cells(path, next((line for line in lines if line.strip()), ""))
    if len(first) < 2 or any(parse_number(plain(cell)) is None for cell in first):
        return []
    return [(line, _unpadded(row)) for line, row in _split(path, lines, 1)]


def _header_line(path: StrPath, lines: list[str], lacking: Callable[[list[str]], list[str]]) -> int:
    """Return the last row of names above the numbers. An earlier one is a title, such as "Time, yaw, pitch"."""
    nearest = NoHeader(None, lacking([]))
    for number, line in enumerate(lines[:HEADER_SEARCH_LINES], 1):
        if not nearest.columns and COMMENT.match(line):
            continue
        missing = lacking(_cells(path, line)) if re.search(r"[^\W\deE]", line) else lacking([])
        if not missing or len(missing) < len(nearest.columns):
            nearest = NoHeader(number, missing)
        elif not nearest.columns and sum(cell[-1:].isdigit() for cell in _cells(path, line)) >= 2:
            break
    if nearest.columns or nearest.line is None:
        raise nearest
    return nearest.line


def _cells(path: StrPath, line: str) -> list[str]:
    return next((_unpadded(row) for _, row in _split(path, [line], 1)), [])


def _unpadded(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _split(path: StrPath, lines: list[str], first_line: int) -> list[Row]:
    """Return the rows that are not blank. The first shows the separator."""
    sniffer = csv.Sniffer()
    sniffer.preferred = list(SEPARATORS)
    first = next((line for line in lines if line.strip()), "")
    try:
        separator = sniffer.sniff(_SEPARATES_NOTHING.sub("x", first.strip()), SEPARATORS).delimiter
    except csv.Error:
        separator = ","
    if separator == " ":
        lines = [" ".join(_SPACE_IN_A_DATE.sub("T", line).split()) for line in lines]
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(first_line + reader.line_num - 1, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise FileError(path, f"{error}; is a quotation mark left open?", first_line + reader.line_num - 1) from None
    if rows[-1][1] and len(lines) > 1:
        raise FileError(path, "a quotation mark is left open", rows[-2][0] + 1 if rows[1:] else first_line)
    filled = [(line, row) for line, row in rows if any(row)]
    # A spreadsheet that did not know the separator saves each line as one cell.
    if filled and len(cells := _unpadded(filled[0][1])) == 1 and len(cells[0]) < len(first.strip()) > 0:
        return _split(path, [row[0] if row else "" for _, row in rows], first_line)
    return filled
