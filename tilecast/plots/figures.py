"""The paper's figures: a sweep's curves, every scheme at one point, and the fixed viewers."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Rectangle
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter, NullLocator

from tilecast.figures import COLUMNS, CONFIDENCE, ROWS, Row, Sweep, View, tiles_of, viewport
from tilecast.plots.style import BLUE, GREEN, INK, ORANGE, PINK, RED, SKY, picture

# Colour, marker and line. Several curves all but coincide, so markers are hollow and of different shapes.
LOOKS = {
    "baseline-1": (PINK, "v", ":"),
    "baseline-2": (ORANGE, "^", ":"),
    "baseline-3": (RED, "v", ":"),
    "theorem-2": (GREEN, "D", "-."),
    "theorem-2-transcoding": (GREEN, "D", "-."),
    "algorithm-2": (SKY, "s", "-"),
    "algorithm-3": (SKY, "s", "-"),
    "algorithm-1": (BLUE, "x", "--"),
    "problem-7": (BLUE, "x", "--"),
    "tilecast": (INK, "o", "-"),
    "tilecast-transcoding": (INK, "o", "-"),
}
SCENARIOS = {False: "Without transcoding", True: "With transcoding (its power included)"}


def draw_sweep(path: Path, sweep: Sweep, rows: Sequence[Row], viewers: str) -> None:
    values = sorted({row.value for row in rows})
    with picture(path, (9, 7.2)) as figure:
        grid = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 2))
        for (power, ratio), (transcoding, title) in zip(grid.T, SCENARIOS.items(), strict=True):
            for scheme in dict.fromkeys(row.scheme for row in rows if row.scheme.transcoding == transcoding):
                own = [row for row in rows if row.scheme == scheme]
                _curve(power, own, [(row.power_w, row.power_low_w, row.power_high_w) for row in own])
                _curve(ratio, own, [(row.ratio, row.ratio_low, row.ratio_high) for row in own])
            power.set_yscale("log")
            # Above the axes, where no curve can run through it.
            power.legend(loc="upper left", bbox_to_anchor=(0, 1.21), ncols=2, fontsize=8, borderaxespad=0)
            power.set_title(title, y=1.2)
            ratio.set(xlabel=sweep.axis, yscale="log", xscale="log" if values[-1] > 8 * max(1, values[0]) else "linear")
            ratio.set_xticks(values, map(str, values))
            ratio.xaxis.set_minor_locator(NullLocator())
        # The bands of a few draws can be so wide that they would flatten the curves.
        grid[1, 0].set_ylim(min(row.ratio for row in rows) / 1.5, max(row.ratio for row in rows) * 1.5)
        grid[0, 0].set_ylabel("Mean power")
        grid[1, 0].set_ylabel("Power over Tilecast's\n(geometric mean)")
        _label_log_axis(grid[0, 0].yaxis, "W")
        _label_log_axis(grid[1, 0].yaxis, "×")
        figure.suptitle(sweep.title, fontweight="bold")
        drawn = "the channel" if sweep.fixed else "viewers and channel"
        figure.supxlabel(f"{viewers}.\n{rows[0].draws} draws of {drawn} a point; {CONFIDENCE:.0%} bands.", fontsize=8)


def _curve(axes: Axes, rows: Sequence[Row], bands: Sequence[tuple[float, float, float]]) -> None:
    scheme = rows[0].scheme
    values = [row.value for row in rows]
    colour, marker, line = LOOKS.get(scheme.name) or (RED, "*P<>"[len(axes.lines) % 4], "-")
    middle, low, high = zip(*bands, strict=True)
    axes.fill_between(values, low, high, color=colour, alpha=0.13, linewidth=0)
    fill = "full" if colour == INK else "none"
    axes.plot(values, middle, color=colour, marker=marker, linestyle=line, fillstyle=fill, ms=5, label=scheme.label)
    axes.grid(alpha=0.25)


def _label_log_axis(axis: Axis, unit: str) -> None:
    """Tick a logarithmic axis in plain numbers, at 1, 2 and 5 where it is short."""
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}×") if unit == "×" else EngFormatter(unit))
    axis.set_minor_formatter(NullFormatter())


def draw_overview(path: Path, rows: Sequence[Row], viewers: str) -> None:
    """Draw the rows of one point of the sweep over users."""
    groups = [[row for row in rows if row.scheme.transcoding == transcoding] for transcoding in (False, True)]
    with picture(path, (9, 4.2)) as figure:
        grid = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=[len(group) for group in groups])
        for (power, time), group, name in zip(grid, groups, ("Without", "With"), strict=True):
            group.sort(key=lambda row: -row.ratio)
            ours = next(row for row in group if row.scheme.name == row.scheme.reference)
            for place, row in enumerate(group):
                _bar(
                    power,
                    place,
                    row,
                    row.ratio,
                    "" if row is ours else f" ({row.ratio_low:.3g} to {row.ratio_high:.3g})",
                )
                # A coarse clock can miss a frame of `fast` altogether.
                slower = max(row.frame_cpu_ms, 1e-2) / max(ours.frame_cpu_ms, 1e-2)
                _bar(time, place, row, slower)
            power.set_yticks(range(len(group)), [row.scheme.label for row in group])
            power.set_ylabel(f"{name}\ntranscoding", fontweight="bold")
        for axes in grid.flat:
            axes.set_xscale("log")
            axes.tick_params(which="both", length=0, labelbottom=False)
            axes.spines["bottom"].set_visible(False)
        for axes, title in zip(grid[0], ("Power, against Tilecast's", "Time a frame, against Tilecast's"), strict=True):
            axes.set(title=title, xlim=(0.8 * min(1, axes.get_xlim()[0]), 2 * axes.get_xlim()[1] ** 1.15))
        figure.align_ylabels()
        figure.supxlabel(
            f"{viewers}.\n{rows[0].value} users, 4 antennas, 64 subcarriers, {rows[0].draws} draws. Logarithmic bars.\n"
            f"Power: geometric mean, with its {CONFIDENCE:.0%} band. Time: median processor time, all in one run.",
            fontsize=8,
        )


def _bar(axes: Axes, place: int, row: Row, ratio: float, band: str = "") -> None:
    axes.barh(place, ratio, color=LOOKS.get(row.scheme.name, [RED])[0], height=0.7)
    text = f"{ratio:,.0f}×" if ratio >= 100 else f"{ratio:.3g}×"
    axes.annotate(text + band, (ratio, place), (4, 0), textcoords="offset points", va="center")


def draw_views(path: Path, views: tuple[View, ...], viewers: str) -> None:
    watchers = np.bincount(np.concatenate([tiles_of(view) for view in views]), minlength=ROWS * COLUMNS)
    with picture(path, (9, 4.6)) as figure:
        axes = figure.subplots()
        edges = np.linspace(-180, 180, COLUMNS + 1), np.linspace(90, -90, ROWS + 1)
        mesh = axes.pcolormesh(*edges, watchers.reshape(ROWS, COLUMNS), cmap="Greys", edgecolors="#cccccc", lw=0.3)
        mesh.set_clim(0, 1.6 * watchers.max())
        bounds = np.arange(watchers.max() + 2) - 0.5
        figure.colorbar(
            mesh, boundaries=bounds, ticks=bounds[1:] - 0.5, label="Users who are sent the tile", shrink=0.8
        )
        for k, (view, colour) in enumerate(zip(views, (BLUE, ORANGE, GREEN, PINK, RED), strict=True)):
            yaw = math.remainder(view[0], 360)
            pitch = view[1]
            width = viewport(view).width_deg
            height = viewport(view).height_deg
            for centre in (yaw - 360, yaw, yaw + 360):
                corner = centre - width / 2, pitch - height / 2
                axes.add_patch(Rectangle(corner, width, height, fill=False, edgecolor=colour, linewidth=2))
            disc = {"boxstyle": "circle", "facecolor": "white", "edgecolor": colour, "linewidth": 2}
            axes.text(yaw, pitch, str(k + 1), ha="center", va="center", color=INK, fontweight="bold", bbox=disc)
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xlabel="Yaw (°)", ylabel="Pitch (°)")
        axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), title="The five fixed viewers, at Δ = 0")
        figure.supxlabel(f"{viewers}. Outlines are the views; 15° more is sent on each side.", fontsize=8)
