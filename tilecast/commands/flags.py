"""Flags that several commands share, and the kinds of value that flags take."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from solvers.methods import FRAME_METHODS, SELECTION_METHODS
from tilecast._carrier import ENERGY_MODELS

# The API's choices. Importing them from `schemas` would slow --help down.
METHODS = tuple(FRAME_METHODS)
GROUPINGS = ("merged", "paper", "unicast", "broadcast")
SELECTIONS = tuple(SELECTION_METHODS)
# The made-up venue of `demo` and `capacity`.
VENUE: dict[str, Any] = {
    "venue": "hall",
    "quality": (3, 4),
    "bandwidth_mhz": 100,
    "antennas": 32,
    "receive_antennas": 2,
    "tdd_pattern": "DDDDDDDSUU",
    "control_symbols": 1,
    "noise_figure_db": 7,
    "energy_model": "measured-32",
    "objective": "resources",
}
# Draws of viewers and channels for a point of a figure.
DRAWS = 40
QUICK_DRAWS = 3
# The paper does not print its rates, so these are our choice.
TILE_RATES_BPS = (20e3, 48e3, 72e3, 96e3, 120e3)


def whole(least: int, most: int = 2**63 - 1) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and least <= int(text) <= most):
            span = f"from {least}" if most == 2**63 - 1 else f"from {least} to {most}"
            raise argparse.ArgumentTypeError(f"give a whole number {span}, not {text!r}")
        return int(text)

    return parse


def between(least: float, most: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= float(text) <= most:
                return float(text)
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"give a number from {least:g} to {most:g}, such as 0.5, not {text!r}")

    return parse


def grid(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d{0,4})[xX×]([1-9]\d{0,4})", text.strip())):
        raise argparse.ArgumentTypeError(f"give columns and rows, such as 8x5, not {text!r}")
    return int(match[1]), int(match[2])


def add_engine_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output and server").add_argument
    add("--json", action="store_true", help="print JSON in place of tables")
    add("--url", help="use this server in place of the local engine")
    add("--api-key", metavar="KEY", help="the server's key (default: $TILECAST_API_KEY)")


def add_channel_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the channel file").add_argument
    add(
        "--axes",
        metavar="A,B,C",
        help="its axes in order, from frame, subcarrier, user, receive_antenna, antenna, part (real and imaginary), "
        "and _ to take an axis's first entry (default: told from the scenario's sizes)",
    )
    add(
        "--preset",
        type=str.lower,
        choices=("sionna", "matlab", "deepmimo"),
        help="take the axes and the convention that this tool writes",
    )
    add("--variable", metavar="NAME", help="the array to read, if several fit")
    add(
        "--convention",
        choices=("hermitian", "linear"),
        help="hermitian: y = h^H w s. linear: y = h^T w s (default: the preset's or the scenario's; "
        "else hermitian, but NR needs to be told)",
    )
    add(
        "--includes-gain",
        action=argparse.BooleanOptionalAction,
        help="it holds the path loss, so users' gains are not applied again (default: told from its power)",
    )
    add("--fft-size", type=whole(1), metavar="N", help="undo DeepMIMO's division of power by its N subcarriers")
    add(
        "--normalized-outputs",
        action=argparse.BooleanOptionalAction,
        help="whether MATLAB's NormalizeChannelOutputs divided the channels, as it does by default",
    )


def add_trace_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the trace").add_argument
    add("--clip", metavar="NAME", help="the video to take, if the file or folder holds several")
    add(
        "--angles",
        choices=("degrees", "radians", "fractions"),
        help="the unit of its angles (default: as its column names say)",
    )
    add("--time-unit", choices=("s", "ms", "us", "ns"), help="the unit of its times (default: as its column name says)")
    add(
        "--quaternion",
        type=str.lower,
        choices=("unity", "openxr", "unreal", "ros"),
        help="read its quaternions, with this engine's axes",
    )
    add(
        "--flip",
        metavar="yaw,pitch",
        help="angles that it counts the other way: yaw to the left, or pitch downwards; or none",
    )
    add(
        "--align",
        action=argparse.BooleanOptionalAction,
        help="count each viewer's time from its own first sample (default: keep the times)",
    )


def add_video_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the video").add_argument
    add(
        "--video",
        type=Path,
        metavar="FILE",
        help="segment sizes [segment][level][tile] as JSON, CSV or .npy, in place of the scenario's grid and rates",
    )
    add("--grid", type=grid, metavar="COLUMNSxROWS", help="its grid, such as 8x5, if the file does not say")
    add("--levels", type=whole(1), metavar="N", help="its number of levels, if the file does not say")
    add("--segment-s", type=between(0.001, 60), metavar="S", help="its segment length, if the file does not say")
    add("--size-unit", choices=("bytes", "bits"), help="the unit of its sizes (default: bytes)")
    add("--background-bps", type=between(0, 1e12), metavar="BPS", help="send everyone a coarse copy of the sphere")


def add_venue_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the made-up venue, and its NR carrier at 30 kHz")

    def add(flag: str, summary: str, **options: Any) -> None:
        default = VENUE[flag.replace("-", "_")]
        shown = " ".join(map(str, default)) if isinstance(default, tuple) else default
        group.add_argument(f"--{flag}", help=f"{summary} (default: {shown})", **options)

    add("venue", "viewers close together, or all over a sector", type=str.lower, choices=("hall", "street"))
    add(
        "quality",
        "levels that they want in turn: 1 to 5 are about 6 to 46 Mb/s",
        type=whole(1, 5),
        nargs="+",
        metavar="L",
    )
    add("bandwidth-mhz", "from 5 to 100", type=whole(1), metavar="MHZ")
    add("antennas", "of the cross-polarised panel", type=whole(1, 256), metavar="N")
    add("receive-antennas", "of each headset", type=whole(1, 4), metavar="N")
    add("tdd-pattern", "a letter for each slot; only D carries video", metavar="DDDSU")
    add("control-symbols", "of the PDCCH; more announce more blocks", type=whole(1, 3), metavar="N")
    add("noise-figure-db", "of the headsets", type=between(0, 100), metavar="DB")
    add("energy-model", "what the radio draws", type=str.lower, choices=tuple(ENERGY_MODELS))
    budget = "the power budget (default: 1.25 in the hall, 100 in the street, or the scenario's)"
    group.add_argument("--max-power-w", type=between(1e-30, 1e30), metavar="W", help=budget)


def add_air_flags(parser: argparse.ArgumentParser, layers: str = "the scenario's, or 1") -> None:
    add = parser.add_argument_group("the air interface").add_argument
    add("--layers", type=whole(1, 64), metavar="N", help=f"the most streams on one resource (default: {layers})")
    add("--nr", action="store_true", help="send NR transport blocks (default: qam256, and 20 slots in 10 ms)")
    add(
        "--objective",
        type=str.lower,
        choices=("radiated", "consumed", "resources"),
        help="with NR, the cost to lower: radiated power, watts at the wall, or the share of the carrier "
        "(default: the scenario's; resources in a made-up venue)",
    )


def add_scheme_flags(parser: argparse.ArgumentParser) -> None:
    add_air_flags(parser)
    add = parser.add_argument_group("the scheme").add_argument
    # Not `choices`, since a server may have methods of its own.
    methods = f"for frames: {', '.join(METHODS)}; TILECAST_METHODS adds your own (default: fast)"
    add("--method", type=lambda name: name.lower() if name.lower() in METHODS else name, metavar="NAME", help=methods)
    add("--target-gap", type=between(0, 1e9), metavar="GAP", help="improve each frame to this gap; 0.01 is 1%%")
    add("--grouping", type=str.lower, choices=GROUPINGS, help="how streams are formed (default: the scenario's)")
    add("--selection", type=str.lower, choices=SELECTIONS, help="how levels are chosen (default: the scenario's)")
