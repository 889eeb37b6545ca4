"""Each scheme's capacity, and its cost as the audience grows."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter, PercentFormatter

from tilecast.capacity import Capacity
from tilecast.plots.style import INK, SCHEME_COLOURS, picture

MARKERS = "os^Dv"


def draw_capacity(
    path: Path, title: str, setting: str, schemes: Mapping[str, Capacity], scenario: dict[str, Any]
) -> None:
    """Draw the capacities, and beside them each cost that the cell has: the carrier's share and its watts."""
    radio = scenario["radio"]
    objectives = ["resources"] * (radio.get("nr") is not None) + [
        "consumed" if radio.get("consumption") else "radiated"
    ]
    with picture(path, (6 + 3 * len(objectives), 3.8)) as figure:
        bars, *panels = figure.subplots(1, 1 + len(objectives))
        figure.suptitle(title, x=0.01, ha="left", size=11, weight="bold")
        figure.supxlabel(setting, size=9)
        _draw_bars(bars, schemes)
        for axes, objective in zip(panels, objectives, strict=True):
            _draw_costs(axes, schemes, objective, radio.get("max_power_w"))


def _colour(place: int) -> str:
    return SCHEME_COLOURS[place % len(SCHEME_COLOURS)]


def _draw_bars(axes: Axes, schemes: Mapping[str, Capacity]) -> None:
    for place, (label, capacity) in enumerate(schemes.items()):
        bar = axes.barh(place, capacity.viewers, height=0.45, color=_colour(place))
        axes.bar_label(bar, [f"{'at least ' * capacity.at_least}{capacity.viewers}"], padding=4, weight="bold")
        axes.annotate(label, (0, place - 0.27), xytext=(4, 0), textcoords="offset points", va="bottom")
    widest = max(capacity.viewers for capacity in schemes.values())
    axes.set(xlim=(0, 1.35 * widest or 1), ylim=(len(schemes) - 0.55, -0.65), yticks=[])
    axes.set(title="Capacity", xlabel="viewers")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_costs(axes: Axes, schemes: Mapping[str, Capacity], objective: str, budget_w: float | None) -> None:
    for place, capacity in enumerate(schemes.values()):
        served = {
            each.viewers: cost for each in capacity.trials if each.passed and (cost := each.costs.under(objective))
        }
        marker = MARKERS[place % len(MARKERS)]
        axes.plot(list(served), list(served.values()), color=_colour(place), marker=marker, ms=4, zorder=9 - place)
    if objective == "resources":
        axes.set(title="Share of the carrier", ylim=(0, 1.03))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        if objective == "radiated" and budget_w:
            axes.axhline(budget_w, color=INK, linewidth=0.8, linestyle="dashed")
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
        axes.set_title(f"Power {objective}" + ", under its budget" * bool(objective == "radiated" and budget_w))
        axes.yaxis.set_major_formatter(EngFormatter("W"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel("viewers")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
