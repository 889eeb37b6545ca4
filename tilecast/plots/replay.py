"""A replay over time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from tilecast.plots.style import BLUE, GREEN, INK, ORANGE, RED, SKY, YELLOW, picture
from tilecast.replay.run import FrameRecord
from tilecast.wording import name, scale_of

UNSCORED = "#e3e6ea"
MAX_NAMED_VIEWERS = 24


def draw_replay(
    path: Path, title: str, records: Sequence[FrameRecord], budget_w: float | None, answer_ms: float | None
) -> None:
    """Draw a panel for each thing that this replay measured, and a row for each viewer."""

    def series(field: str, scale: float = 1) -> Any:
        return scale * np.array([getattr(record, field) for record in records], float)

    unit_w, prefix = scale_of(max(series("power_w").max(), series("transcoding_power_w").max()))
    power = {"sent": series("power_w", 1 / unit_w), "transcoding": series("transcoding_power_w", 1 / unit_w)}
    view = {"missing": series("view_missing", 100), "from the background": series("view_background", 100)}
    lost = series("blocks_lost", 100) / np.where(series("blocks") > 0, series("blocks"), np.nan)
    # Each panel's unit, lines, colours and limit. The first line is drawn even if it is zero throughout.
    panels = {
        "Radiated power": (f"{prefix}W", power, (BLUE, GREEN), ("budget", budget_w and budget_w / unit_w)),
        "Drawn at the wall": ("W", {"": series("consumed_w")}, (BLUE,), None),
        "Share of the carrier": ("%", {"": series("occupancy", 100)}, (BLUE,), None),
        "Time to schedule a frame": ("ms", {"": series("solve_ms")}, (INK,), ("limit", answer_ms)),
        "Blocks lost": ("%", {"": lost}, (ORANGE,), None),
        "Mean margin": ("dB", {"": series("mean_margin_db")}, (INK,), None),
        "View that was not received": ("%", view, (RED, SKY), None),
    }
    panels = {label: panel for label, panel in panels.items() if np.isfinite(next(iter(panel[1].values()))).any()}
    viewers = list(dict.fromkeys(user for record in records for user in record.levels))
    heights = [1.0] * len(panels) + [min(max(0.17 * len(viewers), 0.8), 4)]
    time_s = series("time_s")
    with picture(path, (10, 0.8 + 0.3 * len(heights) + 0.85 * sum(heights))) as figure:
        *all_axes, rows = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        figure.suptitle(title, x=0.01, ha="left", size=12, weight="bold")
        for axes, (label, (unit, lines, colours, limit)) in zip(all_axes, panels.items(), strict=True):
            for place, ((line, values), colour) in enumerate(zip(lines.items(), colours, strict=True)):
                if not place or values.any():
                    axes.plot(time_s, values, "." * (len(records) < 50) + "-", color=colour, label=line, lw=1.1)
            if limit and limit[1]:
                axes.axhline(limit[1], color=RED, linestyle="--", linewidth=0.9, label=limit[0])
                # A budget far above the power would flatten its line.
                if limit[1] > 10 * np.nanmedian(next(iter(lines.values()))) > 0:
                    axes.set_yscale("log", nonpositive="mask")
                    axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
            if axes.get_yscale() == "linear":
                axes.set_ylim(min(axes.dataLim.y0, 0), 1.05 * max(axes.get_ylim()[1], 0) or None)
            if unit == "ms" and (late_s := [record.time_s for record in records if record.status == "late"]):
                axes.plot(late_s, [answer_ms] * len(late_s), "x", color=RED, label="late answer", clip_on=False)
            axes.set(title=label, ylabel=unit)
            axes.grid(axis="y", linewidth=0.4)
            _legend(axes, axes.get_legend_handles_labels()[0])
        _draw_viewers(rows, viewers, records)


def _legend(axes: Axes, handles: Sequence[Any]) -> None:
    if handles:
        axes.legend(handles=handles, ncols=9, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _draw_viewers(axes: Axes, viewers: list[str], records: Sequence[FrameRecord]) -> None:
    levels = sorted({level for record in records for level in record.levels.values()})
    shades = colormaps["Blues"](np.linspace(0.75, 0.3, len(levels))[::-1])[:, :3]
    colours = {f"level {level}": tuple(shade) for level, shade in zip(levels, shades, strict=True)}
    colours |= {"unserved, made up later": to_rgb(YELLOW), "missed": to_rgb(RED), "not scored": to_rgb(UNSCORED)}
    image = np.ones((max(len(viewers), 1), len(records), 3))
    used = set()
    for column, record in enumerate(records):
        for user, level in record.levels.items():
            fate = "unserved, made up later" if user in record.unserved else f"level {level}"
            fate = "not scored" if not record.scored else "missed" if user in record.late_users else fate
            used.add(fate)
            image[viewers.index(user), column] = colours[fate]
    start_s = records[0].time_s
    step_s = records[1].time_s - start_s if len(records) > 1 else 1
    extent = (start_s - step_s / 2, records[-1].time_s + step_s / 2, len(image) - 0.5, -0.5)
    axes.imshow(image, aspect="auto", extent=extent, interpolation="antialiased" if len(records) > 1000 else "none")
    axes.hlines(np.arange(len(viewers) - 1) + 0.5, *extent[:2], color="white", linewidth=0.8)
    named = range(0, len(viewers), 1 + len(viewers) // (MAX_NAMED_VIEWERS + 1))
    axes.set_yticks(named, [name(viewers[row]) for row in named], size=7)
    axes.set(title="Each viewer", xlabel="time, s")
    _legend(axes, [Patch(color=colour, label=fate) for fate, colour in colours.items() if fate in used])
