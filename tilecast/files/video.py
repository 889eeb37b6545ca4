"""Tables of segment sizes [segment][level][tile], from JSON, CSV or an array file."""

import re
import warnings
from itertools import permutations
from pathlib import Path
from typing import Any, Literal

import numpy as np

from tilecast.errors import FileError, StrPath
from tilecast.files.arrays import is_array_file, read_arrays, reading
from tilecast.files.document import read_document
from tilecast.files.size_table import AXES, SIZE_NAME, FloatArray, table_fields
from tilecast.files.text import letters, read_text
from tilecast.video import BITS_PER_BYTE, Video
from tilecast.wording import counted, printable, quantity

# Each name for the segment length, with its unit in seconds, and for the levels' nominal rates, with theirs in bit/s.
SEGMENT_NAMES = {"segments": 1.0, "segmentdurations": 1.0, "segmentms": 1e-3, "segmentdurationms": 1e-3}
TARGET_NAMES = {"targetbps": 1.0, "bitratesbps": 1.0, "bitrateskbps": 1e3}
_OTHER_UNIT = re.compile(r"(k|m|kilo|mega)i?(b|bytes?|bits?)$|bps|rate")
# Streaming segments last seconds. A longer one is more likely given in milliseconds.
MAX_SEGMENT_S = 60.0
# Among this many different byte counts, chance gives a common factor of 8 once in 10⁹ tables.
MIN_SIZES_FOR_FACTOR = 10
# Rate control misses its target by tens of percent, and small tiles add headers, but not by this factor.
MAX_TARGET_MISS = 4.0
# No streamed sphere needs more at its lowest level, or less at its highest.
MAX_LOWEST_BPS = 400e6
MIN_HIGHEST_BPS = 50e3
MAX_SIZE_BYTES = 1e12


def read_video(
    path: StrPath,
    scenario: dict[str, Any] | None = None,
    *,
    grid: tuple[int, int] | None = None,
    levels: int | None = None,
    segment_s: float | None = None,
    size_unit: Literal["bytes", "bits"] | None = None,
) -> Video:
    """Read a table of segment sizes.

    `grid` (columns, rows), `levels` and `segment_s` give what the file lacks, and must agree with what it states.
    If neither gives a grid, the scenario's is taken, provided that it has as many tiles as the table.
    Sizes are bytes unless their name or `size_unit` says bits. Without `size_unit`, sizes that look like bits
    raise FileError.
    """
    path = Path(path)
    given = _fields(path)
    # A count of `segments` is no `segment_s`.
    fields = {letters(key): value for key, value in given.items() if key.lower() != "segments" or _depth(value) > 1}
    name = _table_name(path, fields, list(given))
    sizes = _numbers(path, "the table of sizes", fields[name])
    unit = str(fields.get("unit", "bits" if "bits" in name else "bytes")).lower()
    if others := {unit, size_unit or unit} - {"bytes", "bits"}:
        raise FileError(path, f"its unit is {others.pop():.40}; give sizes in bytes or bits")
    stated = _stated_grid(path, fields)
    if sizes.ndim == 4 and stated in (None, sizes.shape[:1:-1]):
        stated = sizes.shape[3], sizes.shape[2]
        sizes = sizes.reshape(*sizes.shape[:2], stated[0] * stated[1])
    grid = _agreed(path, "--grid", stated, grid)
    targets = (_numbers(path, key, fields[key]).ravel() * bps for key, bps in TARGET_NAMES.items() if key in fields)
    target_bps = next((rates for rates in targets if rates.size and (rates > 0).all()), None)
    sizes = _in_order(path, sizes, fields.get("axes"), grid, levels, target_bps)
    columns, rows = _grid(path, sizes.shape, grid, scenario)
    _refuse_impossible(path, sizes)
    segment_s = _segment_length(path, fields, segment_s)
    sizes = sizes / (BITS_PER_BYTE if (size_unit or unit) == "bits" else 1)
    totals_bps = sizes.sum(axis=2).mean(axis=0) * BITS_PER_BYTE / segment_s
    if size_unit is None and unit == "bytes":
        _check_unit(path, sizes, np.sort(totals_bps), target_bps)
    sizes = np.ascontiguousarray(_lowest_level_first(path, sizes, totals_bps))
    sizes.flags.writeable = False
    return Video(columns, rows, segment_s, sizes)


def _fields(path: Path) -> dict[str, Any]:
    if is_array_file(path):
        with reading(path):
            return {name: array.read(array.shape) for name, array in read_arrays(path).items()}
    text = read_text(path, "JSON or CSV")
    if path.suffix.lower() in (".json", ".yaml", ".yml") or text.lstrip().startswith(("{", "[")):
        document = read_document(path)
        fields = document if isinstance(document, dict) else {"sizes": document}
        return {key: value for key, value in fields.items() if value is not None}
    return table_fields(path, text)


def _table_name(path: Path, fields: dict[str, Any], keys: list[str]) -> str:
    names = [key for key in fields if SIZE_NAME.fullmatch(key)]
    names = names or [key for key in fields if _depth(fields[key]) > 2 or len(fields) == 1]
    if len(names) != 1 or _OTHER_UNIT.search(names[0]):
        detail = f"it holds {', '.join(keys) or 'nothing':.200}"
        raise FileError(path, f"{detail}; it needs one table of bytes [segment][level][tile], named size_bytes")
    return names[0]


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else int(getattr(value, "ndim", 0))


def _stated_grid(path: Path, fields: dict[str, Any]) -> tuple[int, int] | None:
    if not fields.keys() & {"columns", "rows"}:
        return None
    columns, rows = (_number(path, name, fields.get(name, np.nan)) for name in ("columns", "rows"))
    if columns % 1 or rows % 1:
        raise FileError(path, f"a grid of {columns:g}x{rows:g}; columns and rows must be whole numbers")
    return int(columns), int(rows)


def _number(path: Path, name: str, value: Any) -> float:
    if (numbers := _numbers(path, name, value)).size != 1 or not 0 < numbers.item() < 1e9:
        raise FileError(path, f"{name} must be one positive number")
    return float(numbers.item())


def _numbers(path: Path, name: str, value: Any) -> FloatArray:
    if isinstance(value, np.ndarray) and value.dtype.kind == "c":
        raise FileError(path, f"{name} is complex; is this a file of channels?")
    try:
        return np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        raise FileError(path, f"{name}{_irregularity(value, '') or ' holds something other than numbers'}") from None


def _irregularity(value: Any, place: str) -> str | None:
    """Say where nested lists first differ in length, if they do."""
    if not isinstance(value, list):
        return None
    for number, item in enumerate(value):
        if inner := _irregularity(item, f"{place}[{number}]"):
            return inner
        if np.shape(item) != np.shape(value[0]):
            shapes = f"{place}[{number}] has the shape {np.shape(item)}, but {place}[0] has {np.shape(value[0])}"
            return f" is uneven: {shapes}; every segment needs every level and tile"
    return None


def _agreed(path: StrPath, flag: str, stated: Any, given: Any) -> Any:
    if stated is not None and given is not None and not np.allclose(stated, given):
        own, other = ("x".join(f"{part:g}" for part in np.atleast_1d(value)) for value in (stated, given))
        raise FileError(path, f"it states {own}, but {flag} is {other}; leave the flag out, or correct the file")
    return given if stated is None else stated


def _in_order(
    path: Path,
    sizes: FloatArray,
    axes: Any,
    grid: tuple[int, int] | None,
    levels: int | None,
    target_bps: FloatArray | None,
) -> FloatArray:
    """Return the table as [segment][level][tile]. Its `axes` may name another order, or the counts show one."""
    wanted = f"its shape is {sizes.shape}, but the sizes must be a table [segment][level][tile]"
    if sizes.ndim == 2 and sizes.size:
        if levels is None:
            raise FileError(path, f"{wanted}; if each row is one level of one segment, count the levels with --levels")
        if levels < 1 or len(sizes) % levels:
            detail = f"its {counted(len(sizes), 'row')} are not whole segments of {counted(levels, 'level')}"
            raise FileError(path, f"{wanted}; {detail}")
        return sizes.reshape(-1, levels, sizes.shape[1])
    if sizes.ndim != len(AXES) or not sizes.size:
        raise FileError(path, wanted)
    if axes is not None:
        order = [str(axis).lower().removesuffix("s") for axis in axes] if isinstance(axes, list) else []
        if sorted(order) != sorted(AXES):
            raise FileError(path, f"its axes are {axes!s:.80}, but they must be segment, level and tile in some order")
        sizes = sizes.transpose([order.index(axis) for axis in AXES])
    elif grid is not None:
        # Without a count of the levels, only they and the tiles can be told apart.
        count = levels if target_bps is None else len(target_bps)
        tables = [sizes.transpose(order) for order in permutations(range(3)) if order[0] == 0 or target_bps is not None]
        tables = [each for each in tables if each.shape[2] == grid[0] * grid[1] and count in (None, each.shape[1])]
        rising = (each for each in tables if len(set(np.sign(np.diff(each.sum(axis=(0, 2)))))) <= 1)
        sizes = next(rising, tables[0] if tables else sizes)
    if levels not in (None, sizes.shape[1]):
        raise FileError(path, f"{wanted}, with {counted(levels or 0, 'level')}")
    return sizes


def _grid(
    path: StrPath, shape: tuple[int, ...], grid: tuple[int, int] | None, scenario: dict[str, Any] | None
) -> tuple[int, int]:
    tiles = shape[2]
    if grid is None:
        video = (scenario or {}).get("video")
        columns, rows = (video.get(name) if isinstance(video, dict) else None for name in ("columns", "rows"))
        if isinstance(columns, int) and isinstance(rows, int) and columns > 0 and columns * rows == tiles:
            return columns, rows
        detail = f"its shape {shape}, as [segment][level][tile], has {counted(tiles, 'tile')}, and it names no grid"
        raise FileError(path, f"{detail}; pass --grid COLUMNSxROWS")
    columns, rows = grid
    if min(grid) < 1 or columns * rows != tiles:
        detail = f"its shape {shape}, as [segment][level][tile], has {counted(tiles, 'tile')}"
        hint = "; put the tiles on the last axis" if columns * rows in shape else ""
        raise FileError(path, f"{detail}, but a grid of {columns}x{rows} has {columns * rows:,}{hint}")
    return columns, rows


def _segment_length(path: Path, fields: dict[str, Any], given_s: float | None) -> float:
    stated = (_number(path, "segment_s", fields[key]) * unit for key, unit in SEGMENT_NAMES.items() if key in fields)
    segment_s = _agreed(path, "--segment-s", next(stated, None), given_s)
    if segment_s is None:
        raise FileError(path, "it does not say how long a segment is, and every rate depends on that; pass --segment-s")
    if not 1e-3 <= segment_s <= MAX_SEGMENT_S:
        detail = f"a segment length of {segment_s:g} s"
        raise FileError(path, f"{detail}; give it in seconds, from 0.001 to {MAX_SEGMENT_S:g}")
    return float(segment_s)


def _refuse_impossible(path: StrPath, sizes: FloatArray) -> None:
    if (wrong := np.argwhere(~((sizes >= 0) & (sizes <= MAX_SIZE_BYTES)))).size:
        segment, level, tile = wrong[0]
        size = sizes[segment, level, tile]
        kind = f"a negative size, {size:g}," if size < 0 else "no size" if np.isnan(size) else f"a size of {size:g}"
        place = f"segment {segment}, level {level}, tile {tile} (each counted from 0)"
        raise FileError(path, f"{kind} at {place}; a size is a count of bytes, or 0 for a tile that is not sent")
    if not sizes.any():
        raise FileError(path, "every size is 0")


def _lowest_level_first(path: StrPath, sizes: FloatArray, totals_bps: FloatArray) -> FloatArray:
    steps = np.diff(totals_bps)
    if (steps > 0).all():
        return sizes
    if (steps < 0).all():
        warnings.warn(printable(f"{path} lists its best level first, so they were reversed: 1 is lowest"), stacklevel=3)
        return sizes[:, ::-1]
    step = int(np.flatnonzero(steps <= 0)[0])
    before, after = (quantity(total, "b/s") for total in totals_bps[step : step + 2])
    raise FileError(
        path,
        f"over the whole video, each level must be larger than the last, but {after} follows {before}; "
        f"order the levels by rate, and check that the shape {sizes.shape} is [segment][level][tile]",
    )


def _check_unit(path: StrPath, sizes: FloatArray, totals_bps: FloatArray, target_bps: FloatArray | None) -> None:
    """Refuse sizes that are more likely bits than bytes, or are far from any real rate."""
    lowest, highest = totals_bps[0], totals_bps[-1]
    miss = highest / target_bps.max() if target_bps is not None else None
    different = np.unique(sizes[sizes > 0])
    sign = None
    if miss is not None and MAX_TARGET_MISS < miss < MAX_TARGET_MISS * BITS_PER_BYTE:
        sign = f"the top level comes to {quantity(highest, 'b/s')}, which is {miss:.1f} times its target rate"
    elif (
        (miss is None or miss > MAX_TARGET_MISS)
        and len(different) >= MIN_SIZES_FOR_FACTOR
        and not (different % 1).any()
        and np.gcd.reduce(different.astype(np.int64)) == BITS_PER_BYTE
    ):
        sign = "every size is a multiple of 8"
    elif miss is None and lowest > MAX_LOWEST_BPS:
        sign = f"even the lowest level comes to {quantity(lowest, 'b/s')}"
    if sign:
        remedy = "pass --size-unit bits, or --size-unit bytes if they are bytes"
        raise FileError(path, f"{sign}, so the sizes look like bits, not bytes; {remedy}")
    if highest < MIN_HIGHEST_BPS if miss is None else not 1 / MAX_TARGET_MISS <= miss <= MAX_TARGET_MISS:
        target = "" if miss is None else f", {miss:.2g} times its target rate"
        remedy = "check the segment length and that sizes are not kilobytes, or pass --size-unit bytes if that is right"
        raise FileError(path, f"the top level comes to {quantity(highest, 'b/s')}{target}; {remedy}")
