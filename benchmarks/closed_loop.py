"""A cell's capacity against the age of its CSI, for Tilecast and proportional fairness, with and without prediction.

    python -m benchmarks.closed_loop TRACE FOLDER [--ages-ms 10 20 30] [--seconds 1.1]

FOLDER is from `benchmarks/sionna_cell.py`, with snapshots 10 ms apart. Capacity is TR 38.835's: the most viewers of
whom 90% get over 99% of their frames within the deadline. A trial is a replay with GOPs of 0.5 s and a lead of 0.2 s.
The rival is written in NumPy, so its time is not counted. One of Tilecast's schemes counts time, on an idle machine.
"""

import argparse
import contextlib
import itertools
from bisect import bisect
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from tilecast import Local
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.files import read_trace
from tilecast.replay.report import SATISFYING_SHARE
from tilecast.replay.run import Clock, replay
from tilecast.replay.seats import read_template
from tilecast.replay.settings import Settings
from tilecast.trace import Trace

SATISFIED_SHARE = 0.9
# Each scheme's grouping, method, and time for an answer in ms.
SCHEMES = {
    "Tilecast": ("merged", "fast", None),
    "Tilecast in 10 ms": ("merged", "fast", 10),
    "Proportional fair": ("unicast", "proportional_fair", None),
}


def capacity(template: dict[str, Any], trace: Trace, recording: ComplexArray, settings: Settings) -> int:
    """Search by bisection, on the assumption that an audience that fails is not helped by more viewers."""

    def fails(viewers: int) -> bool:
        late = Counter[str]()
        allowed = (1 - SATISFYING_SHARE) * Clock.of(settings, trace, template["radio"]).frames
        with (
            Local() as engine,
            contextlib.closing(replay(engine, template, trace.first(viewers), settings, recording)) as records,
        ):
            for record in records:
                late.update(record.late_users)
                if sum(count < allowed for count in late.values()) + viewers - len(late) < SATISFIED_SHARE * viewers:
                    return True
        return False

    return bisect(range(1, min(len(trace.users), recording.shape[2]) + 1), False, key=fails)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trace", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ages-ms", type=float, nargs="+", default=[10, 20, 30])
    parser.add_argument("--seconds", type=float, default=1.1)
    parser.add_argument("--schemes", nargs="+", choices=SCHEMES, default=SCHEMES)
    options = parser.parse_args(argv)
    trace = read_trace(options.trace)
    template = read_template(options.folder / "cell.json")
    recording = np.load(options.folder / "channels.npy")
    for name, predict, age_ms in itertools.product(options.schemes, (True, False), options.ages_ms):
        grouping, method, answer_ms = SCHEMES[name]
        settings = Settings(
            seconds=options.seconds,
            gop_s=0.5,
            answer_ms=answer_ms,
            csi_delay_ms=age_ms,
            csi_step_ms=10,
            predict_csi=predict,
            options=FrameOptions(method=method, convention="linear", includes_gain=True),
        )
        viewers = capacity({**template, "grouping": grouping}, trace, recording, settings)
        print(f"{name}{', predicted' * predict}, {age_ms:g} ms: {viewers} viewers", flush=True)


if __name__ == "__main__":
    main()
