"""A cell's capacity against the age of its CSI, for Tilecast and proportional fairness, with and without prediction.

    python -m benchmarks.closed_loop TRACE FOLDER [--ages-ms 10 20 30] [--seconds 1.7] [--plot FILE.png]

FOLDER is from `benchmarks/sionna_cell.py`, with snapshots 10 ms apart. Capacity is TR 38.835's: the most viewers of
whom 90% get over 99% of their frames within the deadline. Each trial is a replay that counts time, so the figures hold
for this machine, and it should be idle.
"""

import argparse
import functools
import itertools
from bisect import bisect
from pathlib import Path
from typing import Any

import numpy as np

from tilecast import Local
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.files import read_trace
from tilecast.plots.style import BLUE, ORANGE, picture
from tilecast.replay.report import summarise
from tilecast.replay.run import replay
from tilecast.replay.seats import read_template
from tilecast.replay.settings import Settings
from tilecast.trace import Trace

SATISFIED_SHARE = 0.9
# Each scheme's grouping, method and colour.
SCHEMES = {"Tilecast": ("merged", "fast", BLUE), "Proportional fair": ("unicast", "proportional_fair", ORANGE)}


def capacity(template: dict[str, Any], trace: Trace, recording: ComplexArray, settings: Settings) -> int:
    """Search by bisection, on the assumption that an audience that fails is not helped by more viewers."""

    @functools.cache
    def fails(viewers: int) -> bool:
        with Local() as engine:
            summary = summarise(list(replay(engine, template, trace.first(viewers), settings, recording)))
        shares = ", ".join(f"{name} {summary[name]:.3g}" for name in ("satisfied_fraction", "block_error_rate"))
        print(f"  {viewers} viewers: {shares}, {summary['late_frames']} late answers", flush=True)
        return bool(summary["satisfied_fraction"] < SATISFIED_SHARE)

    return bisect(range(1, min(len(trace.users), recording.shape[2]) + 1), False, key=fails)


def draw(path: Path, ages_ms: list[float], curves: dict[tuple[str, bool], list[int]]) -> None:
    with picture(path, (7, 3.6)) as figure:
        axes = figure.subplots()
        for (name, predict), viewers in curves.items():
            label = name + ", predicted" * predict
            axes.plot(ages_ms, viewers, "o-" if predict else "o--", color=SCHEMES[name][2], label=label, clip_on=False)
        axes.set(title="Viewers of whom 90% are satisfied", xlabel="age of the CSI, ms", xticks=ages_ms, ylim=0)
        axes.grid(linewidth=0.4)
        figure.legend(loc="outside right center")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ages-ms", type=float, nargs="+", default=[10, 20, 30])
    parser.add_argument("--seconds", type=float, default=1.7)
    parser.add_argument("--answer-ms", type=float, default=10)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    options = parser.parse_args(argv)
    trace = read_trace(options.trace)
    template = read_template(options.folder / "cell.json")
    recording = np.load(options.folder / "channels.npy")
    curves: dict[tuple[str, bool], list[int]] = {}
    for name, predict, age_ms in itertools.product(options.schemes, (True, False), options.ages_ms):
        grouping, method, _ = SCHEMES[name]
        settings = Settings(
            seconds=options.seconds,
            gop_s=0.5,
            answer_ms=options.answer_ms,
            csi_delay_ms=age_ms,
            csi_step_ms=10,
            predict_csi=predict,
            options=FrameOptions(method=method, convention="linear", includes_gain=True),
        )
        viewers = capacity({**template, "grouping": grouping}, trace, recording, settings)
        curves.setdefault((name, predict), []).append(viewers)
        print(f"{name}{', predicted' * predict}, {age_ms:g} ms: {viewers} viewers", flush=True)
    if options.plot:
        draw(options.plot, options.ages_ms, curves)


if __name__ == "__main__":
    main()
