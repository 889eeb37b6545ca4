"""A plan and its schedules in one picture: tiles by stream, one frame's grants, and the costs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from tilecast import Plan, Schedule
from tilecast._client.results import Stream
from tilecast.capacity import Costs
from tilecast.plots.style import INK, OTHER, RED, Colour, picture, stream_colours
from tilecast.wording import counted, name, names, percent, quantity, scale_of

# A key with more entries than this is set tighter.
ROOMY_KEY = 12
COSTS = {"radiated": "Power radiated", "consumed": "Power consumed", "resources": "Share of the carrier"}
Point = tuple[float, float]
DASHES = ("solid", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
# More outlines or names than these would hide the tiles. A dot is always left where each viewer looks.
MOST_OUTLINES = 8
MOST_LABELS = 16
# The room that a name takes, as fractions of the picture's width and height.
LABEL_SIZE = (0.045, 0.06)
Rectangle = list[tuple[float, float]]
# The part of a subcarrier's or a slot's width that is drawn, so that neighbours stay apart.
FILL = 0.9
SLOT_FILL = 0.88


def draw_cell(
    path: Path,
    scenario: dict[str, Any],
    plan: Plan,
    schedules: Sequence[Schedule],
    schemes: Mapping[str, Sequence[Schedule]] | None = None,
) -> None:
    """Draw the tiles, the first frame's grants, and each scheme's costs or each frame's."""
    colours = stream_colours([stream.rate_bps for stream in plan.streams])
    objective = scenario.get("objective") or "radiated"
    grid = _needs_grid(scenario["radio"])
    with picture(path, (11, 7.8 if grid else 6.8)) as figure:
        layout = {"width_ratios": (2.5, 1), "height_ratios": (1.2 if grid else 1.75, 1)}
        (tiles, key), (grants, powers) = figure.subplots(2, 2, gridspec_kw=layout)
        _draw_panorama(tiles, scenario, plan, colours)
        _draw_key(key, plan, colours)
        _draw_grants(grants, schedules[0], scenario["radio"], colours)
        if schemes:
            _draw_schemes(powers, schemes, objective)
        else:
            _draw_frames(powers, schedules, objective)


def _draw_key(axes: Axes, plan: Plan, colours: Sequence[Colour]) -> None:
    entries = [
        Patch(color=colour, label=_label(number, stream))
        for number, (stream, colour) in enumerate(zip(plan.streams, colours, strict=True))
        if colour != OTHER
    ]
    if others := len(colours) - len(entries):
        entries.append(Patch(color=OTHER, label=counted(others, "smaller stream")))
    spacing, size = (0.7, 9) if len(entries) <= ROOMY_KEY else (0.3, 8)
    axes.legend(handles=entries, loc="upper left", borderaxespad=0, labelspacing=spacing, fontsize=size).set_in_layout(
        False
    )
    axes.set_title(counted(len(colours), "stream"))
    axes.set_axis_off()


def _label(number: int, stream: Stream) -> str:
    listed = names(stream.users)
    audience = listed if len(listed) <= (10 if stream.background else 22) else counted(len(stream.users), "viewer")
    return f"{number}: {quantity(stream.rate_bps, 'b/s')} to {audience}{', background' * stream.background}"


def _draw_schemes(axes: Axes, schemes: Mapping[str, Sequence[Schedule]], objective: str) -> None:
    costs = [Costs.of(schedules) for schedules in schemes.values()]
    totals = np.array([cost.under(objective) or 0 for cost in costs])
    whole = 1 if objective == "resources" else totals.max() or 1
    axes.barh(range(len(totals)), totals / whole, height=0.25, color=[INK] + [OTHER] * (len(totals) - 1))
    for place, ((label, schedules), cost) in enumerate(zip(schemes.items(), costs, strict=True)):
        shown = cost.shown()
        second = "radiated" if objective == "radiated" else "consumed"
        figures = ", ".join(f"{shown[name]} {name}" for name in ("of the carrier", second) if name in shown)
        unserved = np.mean([len(schedule.unserved) for schedule in schedules])
        text = label + f" ({unserved:.2g} unserved)" * bool(unserved) + f"\n{figures}"
        axes.text(0, place - 0.17, text, va="bottom").set_in_layout(False)
    axes.set(xlim=(0, 1), ylim=(len(totals) - 0.8, -0.75), title=COSTS[objective])
    axes.set_axis_off()


def _draw_frames(axes: Axes, schedules: Sequence[Schedule], objective: str) -> None:
    costs = np.array([Costs.of([schedule]).under(objective) for schedule in schedules], float)
    scale, prefix = scale_of(costs.max())
    scale, unit = (0.01, "%") if objective == "resources" else (scale, f"{prefix}W")
    axes.plot(costs / scale, ".-", color=INK, linewidth=1)
    if objective == "radiated":
        axes.plot([schedule.lower_bound_w / scale for schedule in schedules], "_", color=RED, label="lower bound")
        axes.legend(loc="upper left", borderaxespad=0)
    axes.set(xlabel="frame", ylabel=unit, title=COSTS[objective], ylim=(0, 1.3 * costs.max() / scale or 1))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def _draw_panorama(axes: Axes, scenario: dict[str, Any], plan: Plan, colours: Sequence[Colour]) -> None:
    columns = scenario["video"]["columns"]
    rows = scenario["video"]["rows"]
    _draw_tiles(axes, plan, columns, colours)
    watching = [(asked, user) for asked, user in zip(scenario["users"], plan.users, strict=True) if user.tiles]
    dots = [_centre(asked.get("viewport"), user.tiles, columns, rows) for asked, user in watching]
    taken = [(x / columns, y / rows) for x, y in dots]
    for number, ((_, user), (x, y)) in enumerate(zip(watching, dots, strict=True)):
        dashes = DASHES[number % len(DASHES)] if len(watching) <= MOST_OUTLINES else "solid"
        if len(watching) <= MOST_OUTLINES:
            edges = _outline(set(user.tiles), columns, rows)
            axes.add_collection(LineCollection(edges, colors=INK, linewidths=1.3, linestyles=dashes, clip_on=False))
        axes.plot(x, y, "o", color=INK, markeredgecolor="white", markersize=5, clip_on=False, zorder=4)
        if len(watching) > MOST_LABELS:
            continue
        taken.append(place := _free_place(taken[number], taken))
        frame = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": INK, "linestyle": dashes}
        leader = {"arrowstyle": "-", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
        text_at = (place[0] * columns, place[1] * rows)
        style = {"ha": "center", "va": "center", "size": 8, "bbox": frame, "arrowprops": leader, "zorder": 5}
        axes.annotate(name(user.id), (x, y), text_at, **style).set_in_layout(False)  # type: ignore[arg-type]
    axes.set(xlim=(0, columns), ylim=(rows, 0), xlabel="yaw", ylabel="pitch", facecolor="#f1f2f4")
    axes.set_xticks(np.linspace(0, columns, 9), [f"{yaw}°" for yaw in range(-180, 181, 45)])
    axes.set_yticks(np.linspace(0, rows, 5), [f"{pitch}°" for pitch in range(90, -91, -45)])
    axes.set_title("Tiles by stream, and who looks at them (a striped tile is sent more than once)")
    axes.spines[:].set_visible(False)


def _draw_tiles(axes: Axes, plan: Plan, columns: int, colours: Sequence[Colour]) -> None:
    carriers = defaultdict(list)
    for message in sorted(plan.messages, key=lambda message: message.stream):
        for tile in message.tiles:
            carriers[tile].append(message.stream)
    shapes = []
    paints = []
    for tile, streams in carriers.items():
        row, column = divmod(tile, columns)
        cuts = row + np.linspace(0.03, 0.97, len(streams) + 1)
        for stream, top, bottom in zip(streams, cuts, cuts[1:], strict=False):
            left = column + 0.03
            right = column + 0.97
            shapes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
            paints.append(colours[stream])
    axes.add_collection(PolyCollection(shapes, facecolors=paints, linewidths=0))


def _outline(tiles: set[int], columns: int, rows: int) -> list[list[Point]]:
    """Return the edges between a set's tiles and the others. The picture's left and right sides are one seam."""
    edges: list[list[Point]] = []
    for tile in sorted(tiles):
        y, x = divmod(tile, columns)
        for step, side in ((-1, x), (1, x + 1)):
            if y * columns + (x + step) % columns not in tiles:
                edges.append([(side, y), (side, y + 1)])
        for step, side in ((-1, y), (1, y + 1)):
            if not 0 <= y + step < rows or tile + step * columns not in tiles:
                edges.append([(x, side), (x + 1, side)])
    return edges


def _free_place(dot: Point, taken: Sequence[Point]) -> Point:
    """Return the nearest place beside a dot where a name covers nothing. All are fractions of the picture."""
    width, height = LABEL_SIZE
    steps = sorted(product(range(-4, 5), repeat=2), key=lambda step: (math.hypot(*step), abs(step[0]), step[1]))
    for across, down in steps[1:]:
        x = dot[0] + across * width
        y = dot[1] + down * height
        is_inside = width / 2 <= x <= 1 - width / 2 and height / 2 <= y <= 1 - height / 2
        if is_inside and all(abs(x - u) >= 0.99 * width or abs(y - v) >= 0.99 * height for u, v in taken):
            return x, y
    return dot


def _centre(viewport: dict[str, Any] | None, tiles: Sequence[int], columns: int, rows: int) -> Point:
    """Return where a viewer looks or, if only its tiles are known, their middle on the sphere."""
    if viewport:
        yaw, pitch = np.radians([viewport["yaw_deg"], viewport["pitch_deg"]])
    else:
        row, column = np.divmod(tiles, columns)
        longitude = ((column + 0.5) / columns - 0.5) * 2 * np.pi
        latitude = (0.5 - (row + 0.5) / rows) * np.pi
        area = np.cos(latitude)
        level = (area * np.cos(latitude) * np.exp(1j * longitude)).sum()
        yaw = np.angle(level)
        pitch = np.arctan2((area * np.sin(latitude)).sum(), abs(level))
    return float((yaw / (2 * np.pi) + 0.5) % 1 * columns), float((0.5 - pitch / np.pi) * rows)


def _needs_grid(radio: dict[str, Any]) -> bool:
    return radio.get("nr") is not None or (radio.get("layers", 1) > 1 and radio.get("slots", 1) > 1)


def _draw_grants(axes: Axes, schedule: Schedule, radio: dict[str, Any], colours: Sequence[Colour]) -> None:
    shapes, streams = (_grid if _needs_grid(radio) else _power_bars)(axes, schedule, radio)
    paints = [colours[stream] for stream in streams]
    axes.add_collection(PolyCollection(shapes, facecolors=paints, linewidths=0, antialiased=False))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    gap = f", {percent(schedule.gap)} above this plan's lower bound"
    result = str(Costs.of([schedule])) + gap * (radio.get("nr") is None)
    state = f" (degraded: {len(schedule.unserved)} unserved)" if schedule.status == "degraded" else ""
    axes.set_title(f"Frame {schedule.frame}: {result}{state}")


def _power_bars(axes: Axes, schedule: Schedule, radio: dict[str, Any]) -> tuple[list[Rectangle], list[int]]:
    """Return a bar for each grant, as wide as its share of the time. Those that are sent together are stacked."""
    grants = schedule.grants
    layered = radio.get("layers", 1) > 1
    taken = np.zeros(radio["subcarriers"])
    corners = []
    for subcarrier, share, power_w in zip(grants.subcarrier, grants.share, grants.tx_power_w, strict=True):
        start, bottom_w = (0, taken[subcarrier]) if layered else (taken[subcarrier], 0)
        corners.append((subcarrier + FILL * (start - 0.5), bottom_w, FILL * share, power_w))
        taken[subcarrier] += power_w if layered else share
    top_w = max((bottom_w + power_w for _, bottom_w, _, power_w in corners), default=0)
    scale, prefix = scale_of(top_w)
    label = "subcarrier (the streams that share one are stacked)" if layered else "subcarrier"
    axes.set(xlim=(-0.5, radio["subcarriers"] - 0.5), ylim=(0, 1.05 * top_w / scale or 1))
    axes.set(xlabel=label, ylabel=f"power, {prefix}W")
    return [_rectangle(x, y / scale, width, height / scale) for x, y, width, height in corners], grants.stream.tolist()


def _grid(axes: Axes, schedule: Schedule, radio: dict[str, Any]) -> tuple[list[Rectangle], list[int]]:
    """Return a stripe for each grant and slot. Those on one resource share its width, so that what is free shows."""
    grants = schedule.grants
    slots = radio.get("slots", 1)
    resources = defaultdict(list)
    columns = (grants.stream, grants.subcarrier, grants.width, grants.slot, np.rint(grants.share * slots).astype(int))
    for stream, subcarrier, width, first, count in sorted(np.column_stack(columns).tolist()):
        for slot in range(first, first + count):
            resources[slot, subcarrier, width].append(stream)
    shapes = [
        _rectangle(slot + SLOT_FILL * (layer / len(streams) - 0.5), subcarrier - 0.5, SLOT_FILL / len(streams), width)
        for (slot, subcarrier, width), streams in resources.items()
        for layer in range(len(streams))
    ]
    for slot, antennas in enumerate(schedule.antennas_on or ()):
        if antennas < radio["antennas"]:
            label = f"{antennas} antennas on" if antennas else "asleep"
            box = {"facecolor": "white", "alpha": 0.8 * bool(antennas), "linewidth": 0, "pad": 1}
            axes.text(slot, radio["subcarriers"] / 2, label, rotation=90, ha="center", va="center", size=8, bbox=box)
    layers = max(map(len, resources.values()), default=1)
    note = f" (side by side within one: up to {layers} layers)" if layers > 1 else ""
    axes.set(xlim=(-0.5, slots - 0.5), ylim=(-0.5, radio["subcarriers"] - 0.5), facecolor="#f1f2f4")
    axes.set(xlabel=f"slot{note}", ylabel="subcarrier" if radio.get("nr") is None else "resource block")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return shapes, [stream for streams in resources.values() for stream in streams]


def _rectangle(left: float, bottom: float, width: float, height: float) -> Rectangle:
    return [(left, bottom), (left, bottom + height), (left + width, bottom + height), (left + width, bottom)]
