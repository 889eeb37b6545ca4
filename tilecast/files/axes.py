"""Tell which axis of an array of channels is which, from its shape and the scenario's sizes.

A layout names an array's axes in order. Beside the cell's axes it may hold `frame` several times, `part` for real and
imaginary parts, `_` for an axis of which the first entry is taken, and any other name for an axis of length one.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, permutations

Layout = tuple[str, ...]
Shape = tuple[int, ...]

CELL_AXES = ("subcarrier", "user", "receive_antenna", "antenna")
PART = "part"
NAMES = ("frame", *CELL_AXES, PART, "_")


def parse_axes(axes: str | Sequence[str]) -> list[Layout]:
    """Return the layouts that --axes allows. If it names no frame axis, one may come first or last."""
    words = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = tuple(word.lower().replace("-", "_").removesuffix("s") for word in words)
    if unknown := [word for word, name in zip(words, names, strict=True) if name not in NAMES]:
        raise ValueError(f"--axes: {unknown[0]!r} is not one of {', '.join(NAMES)}")
    if repeated := [name for name in (*CELL_AXES, PART) if names.count(name) > 1]:
        raise ValueError(f"--axes names {repeated[0]} twice")
    return [names] if "frame" in names else [names, ("frame", *names), (*names, "frame")]


def readings(shape: Shape, sizes: dict[str, int], layouts: Sequence[Layout] | None) -> list[Layout]:
    """Return each naming of the axes that fits, with `_` for those of length one. layouts: None allows any order."""
    # Axes are taken as dropped only if no layout fits as it stands.
    whole = [names for names in layouts or () if len(names) == len(shape) and _fits(shape, names, sizes)]
    candidates = whole or (_any_order(shape) if layouts is None else _within(shape, layouts))
    found = (zip(names, shape, strict=True) for names in candidates if _fits(shape, names, sizes))
    return list(dict.fromkeys(tuple("_" if length == 1 else name for name, length in axes) for axes in found))


def could_be_another_cell(names: Layout, sizes: dict[str, int]) -> bool:
    """Say whether an order that was told from the sizes may as well be a usual one, of a cell of another size.

    Four frames of three users, say, fit a cell of four users if frames and users change places.
    """
    if "frame" not in names:
        return False
    usual = tuple(name for name in CELL_AXES if name != "receive_antenna" or name in sizes)
    if len(names) == len(usual) and all(name in (axis, "frame", "_") for name, axis in zip(names, usual, strict=True)):
        return True
    long = [name for name in names if name != "_"]
    is_swapped = long[1:] == [*(name for name in usual[:-1] if name in long), "frame"] and long[0] == "antenna"
    return "frame" in long[1:-1] or is_swapped


def _fits(shape: Shape, names: Layout, sizes: dict[str, int]) -> bool:
    lengths = dict(zip(names, shape, strict=True))
    return all(lengths.get(name, 1) == sizes.get(name, 1) for name in CELL_AXES) and all(
        name in CELL_AXES or (length > 0 if name in ("frame", "_") else length == 1 + (name == PART))
        for name, length in zip(names, shape, strict=True)
    )


def _any_order(shape: Shape) -> Iterator[Layout]:
    long_axes = [place for place, length in enumerate(shape) if length != 1]
    for names in permutations(("frame", *CELL_AXES), len(long_axes)):
        # Receive antennas follow the users or come before the station's. Elsewhere, so short an axis counts frames.
        pairs = set(pairwise(names))
        if "receive_antenna" not in names or pairs & {("user", "receive_antenna"), ("receive_antenna", "antenna")}:
            given = dict(zip(long_axes, names, strict=True))
            yield tuple(given.get(place, "_") for place in range(len(shape)))


def _within(shape: Shape, layouts: Sequence[Layout]) -> Iterator[Layout]:
    """Yield each naming of the axes that keeps a layout's order, as if some had been dropped or added."""
    ones = [place for place, length in enumerate(shape) if length == 1]
    for layout in layouts:
        if len(shape) <= len(layout):
            yield from (names for names in combinations(layout, len(shape)) if (PART in names) == (PART in layout))
            continue
        for added in combinations(ones, len(shape) - len(layout)):
            kept = iter(layout)
            yield tuple("_" if place in added else next(kept) for place in range(len(shape)))
