"""The flags of `tilecast replay`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tilecast.commands import flags
from tilecast.commands.flags import between, whole
from tilecast.replay import settings
from tilecast.replay.settings import Settings

MULTIPATH_FLAGS = ("speed_mps", "delay_spread_ns", "carrier_ghz")
# Each number's range, name in the help, meaning and default.
_TIME = {
    "seconds": (1e-3, 1e9, "S", "only the first S seconds", None),
    "gop-s": (1e-3, 1e9, "S", "time between plans", f"{settings.GOP_S:g}, or a segment of --video"),
    "lead-s": (0, 1e9, "S", "how long before its GOP a plan is asked for", f"{settings.LEAD_S:g}, or the GOP"),
    "frame-s": (1e-4, 1e9, "S", "time between frames", f"{settings.OPEN_LOOP_FRAME_S:g}; NR's in the closed loop"),
}
_VIEW = {
    "margin-deg": (0, 360, "DEG", "sent around each view", "the scenario's"),
    "rate-gain": (0.1, 10, "G", "give the plan G times each head's speed, for long turns", Settings.rate_gain),
}
_MULTIPATH = {
    "delay-spread-ns": (0, 1e6, "NS", "RMS", settings.DELAY_SPREAD_NS),
    "carrier-ghz": (0.1, 300, "GHZ", "the carrier's frequency", settings.CARRIER_GHZ),
}
_CLOSED_LOOP = {
    "csi-delay-ms": (0, 1000, "MS", "schedule on CSI this old, decode, and send lost bytes again; implies --nr", None),
    "csi-step-ms": (1e-3, 1e6, "MS", "time between the frames of --csi", Settings.csi_step_ms),
    "csi-noise-db": (-200, 0, "DB", "a sounding's noise, unless the delay is 0", Settings.csi_noise_db),
    "target-bler": (1e-6, 0.9, "SHARE", "of its blocks that a viewer may lose", Settings.target_bler),
    "answer-ms": (1e-3, 1e9, "MS", "a frame that takes longer is late, as is a plan past its lead", "none is"),
    "deadline-ms": (0, 1e4, "MS", "how long a byte is of use; 0 sends nothing again", Settings.deadline_ms),
}
CLOSED_LOOP_FLAGS = (*(name.replace("-", "_") for name in _CLOSED_LOOP), "predict_csi", "no_link_adaptation")


def add_replay_flags(parser: argparse.ArgumentParser) -> None:
    def group(title: str, numbers: dict[str, Any], description: str | None = None) -> Callable[..., object]:
        add = parser.add_argument_group(title, description).add_argument
        for name, (least, most, metavar, meaning, default) in numbers.items():
            shown = f"{default:g}" if isinstance(default, float) else default
            text = f"{meaning} (default: {shown})" if shown else meaning
            add(f"--{name}", type=between(least, most), metavar=metavar, help=text)
        return add

    add: Callable[..., object] = parser.add_argument
    add("trace", type=Path, metavar="TRACE", help="a CSV file of user,time_s,yaw_deg,pitch_deg, or a folder")
    add("--users", type=whole(1), metavar="N", help="only the first N viewers, in order of id")
    add("--scenario", type=Path, metavar="FILE", help="radio, video and headsets (default: a made-up cell)")
    add("--csi", type=Path, metavar="FILE", help="the scenario's channels, repeated as needed (default: Rayleigh)")
    add("--seed", type=whole(0), default=0, metavar="N", help="of the channels, noise and losses (default: 0)")
    add("--csv", type=Path, metavar="FILE", help="write a row for each frame")
    add("--plot", type=Path, metavar="FILE", help="draw costs, losses and each viewer over time: .png, .svg or .pdf")
    group("time", _TIME)
    add = group("the view", _VIEW)
    add("--predict", action="store_true", help="plan for where each head is turning, as told from its past")
    add = group("the closed loop", _CLOSED_LOOP)
    add("--predict-csi", action="store_true", default=None, help="schedule on each channel's forecast")
    add("--no-link-adaptation", action="store_true", default=None, help="keep the scenario's margins and CSI errors")
    add = group("synthetic channels", _MULTIPATH, "With NR or any of these, they are correlated in time and frequency.")
    speeds = f"the viewers' speed; several hold for equal parts of the replay (default: {settings.SPEED_MPS:g})"
    add("--speed-mps", type=_speeds, metavar="V[,V...]", help=speeds)
    flags.add_trace_flags(parser)
    flags.add_video_flags(parser)
    flags.add_channel_flags(parser)
    flags.add_scheme_flags(parser)
    flags.add_engine_flags(parser)


def _speeds(text: str) -> list[float]:
    # "0,5" would be one speed in much of the world, and two here.
    if len(parts := text.split(",")) == 2 and all(part.isdecimal() for part in parts):
        raise argparse.ArgumentTypeError(f"write {'.'.join(parts)} for one speed, or {parts[0]}.0,{parts[1]}.0 for two")
    return [between(0, 200)(part) for part in parts]
