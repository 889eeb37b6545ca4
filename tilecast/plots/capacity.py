"""Each scheme's capacity, and the power that it needs as the audience grows."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from tilecast.capacity import Capacity
from tilecast.plots.style import BLUE, GREEN, INK, ORANGE, picture

COLOURS = (BLUE, ORANGE, GREEN)
MARKERS = ("o", "s", "^")


def draw_capacity(
    path: Path, title: str, setting: str, schemes: Mapping[str, Capacity], budget_w: float | None
) -> None:
    with picture(path, (10, 3.8)) as figure:
        bars, powers = figure.subplots(1, 2, width_ratios=(1, 1.2))
        _draw_bars(bars, schemes)
        bars.set(title=title, xlabel=setting)
        _draw_powers(powers, schemes, budget_w)


def _draw_bars(axes: Axes, schemes: Mapping[str, Capacity]) -> None:
    for place, (label, capacity) in enumerate(schemes.items()):
        bar = axes.barh(place, capacity.viewers, height=0.45, color=COLOURS[place])
        axes.bar_label(bar, [f"{'at least ' * capacity.at_least}{capacity.viewers}"], padding=4, weight="bold")
        axes.annotate(label, (0, place - 0.27), xytext=(4, 0), textcoords="offset points", va="bottom")
    widest = max(capacity.viewers for capacity in schemes.values())
    axes.set(xlim=(0, 1.25 * widest or 1), ylim=(len(schemes) - 0.55, -0.65), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_powers(axes: Axes, schemes: Mapping[str, Capacity], budget_w: float | None) -> None:
    for place, (label, capacity) in enumerate(schemes.items()):
        served = [
            (trial.viewers, trial.mean_power_w) for trial in capacity.trials if trial.passed and trial.mean_power_w
        ]
        viewers, powers_w = [count for count, _ in served], [power_w for _, power_w in served]
        style = {"color": COLOURS[place], "marker": MARKERS[place], "markersize": 4, "zorder": 5 - place}
        axes.plot(viewers, powers_w, label=label, **style)  # type: ignore[arg-type]
    if budget_w:
        axes.axhline(budget_w, color=INK, linewidth=0.8, linestyle="dashed", label="budget")
    if budget_w or any(capacity.mean_power_w for capacity in schemes.values()):
        axes.set_yscale("log")
    axes.set(title="Mean power of each audience that was served", xlabel="viewers")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(EngFormatter("W"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="lower right")
