"""Every sub-command's flags and help. A command's own module loads only when it runs, so that help is instant."""

import argparse
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import NoReturn, TypeAlias

import tilecast
from tilecast.commands.flags import (
    DRAWS,
    METHODS,
    QUICK_DRAWS,
    TILE_RATES_BPS,
    add_air_flags,
    add_channel_flags,
    add_engine_flags,
    add_scheme_flags,
    add_trace_flags,
    add_venue_flags,
    add_video_flags,
    between,
    whole,
)
from tilecast.commands.replay_flags import add_replay_flags
from tilecast.replay.settings import Settings
from tilecast.wording import printable

Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tilecast",
        description="Multicast scheduling of tiled 360° video, at the least power or share of the carrier.",
        epilog="Start with `tilecast demo`. Each command has --help, with an example.",
    )
    parser.add_argument("--version", action="version", version=f"tilecast {tilecast.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for add in (_add_demo, _add_schedule, _add_replay, _add_capacity, _add_serve, _add_backup, _add_figures):
        add(commands)
    return parser


def _command(commands: Commands, name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="\n  ".join(["example:", *examples]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # A shortened flag that works today would break on the day that a similar one is added.
        allow_abbrev=False,
    )
    parser.set_defaults(run=_lazily(name))
    return parser


def _lazily(name: str) -> Callable[[argparse.Namespace], object]:
    return lambda arguments: import_module(f"tilecast.commands.{name}").run(arguments)


def _add_demo(commands: Commands) -> None:
    parser = _command(
        commands,
        "demo",
        "serve a made-up venue on an NR carrier, compare with today's schedulers, and draw it",
        "tilecast demo --venue street --users 24 --bandwidth-mhz 100 --antennas 32 --objective consumed",
    )
    add = parser.add_argument
    add("--users", type=whole(1, 128), default=12, metavar="N", help="viewers (default: %(default)s)")
    add("--seed", type=whole(0), default=8, metavar="N", help="of the audience and channels (default: %(default)s)")
    add("--plot", type=Path, metavar="FILE", help="the picture: .png, .svg or .pdf (default: tilecast-demo.png)")
    add("--save", type=Path, metavar="FOLDER", help="write cell.yaml, channels.npy and heads.csv, to edit and reuse")
    add_venue_flags(parser)
    add_air_flags(parser, layers="12")
    add_engine_flags(parser)


def _add_schedule(commands: Commands) -> None:
    parser = _command(
        commands,
        "schedule",
        "plan a scenario, and schedule each frame of a channel file",
        "tilecast demo --save sample",
        "tilecast schedule sample/cell.yaml sample/channels.npy --plot frame.png",
    )
    add = parser.add_argument
    add("scenario", type=Path, metavar="SCENARIO", help="the cell and its viewers: JSON or YAML")
    add("csi", type=Path, metavar="CSI", help="one frame or many: .npy, .npz, .mat or .json")
    add("--frames", type=whole(1), metavar="N", help="only the first N frames")
    add("--plot", type=Path, metavar="FILE", help="draw the plan and the first frame: .png, .svg or .pdf")
    add_channel_flags(parser)
    add_video_flags(parser)
    add_scheme_flags(parser)
    add_engine_flags(parser)


def _add_replay(commands: Commands) -> None:
    parser = _command(
        commands,
        "replay",
        "run plans and frames over a trace of head movements",
        "tilecast demo --save sample",
        "tilecast replay sample/heads.csv --seconds 5 --csv frames.csv --plot replay.png",
        "tilecast replay sample/heads.csv --seconds 2 --layers 4 --csi-delay-ms 20 --predict-csi",
    )
    add_replay_flags(parser)


def _add_capacity(commands: Commands) -> None:
    parser = _command(
        commands,
        "capacity",
        "find how many viewers a cell serves in full, under each of several schemes",
        "tilecast capacity --venue street --start 24 --plot capacity.png",
        "tilecast capacity heads.csv --scenario cell.yaml --csi channels.npy --schemes merged unicast",
    )
    add = parser.add_argument
    add("trace", type=Path, nargs="?", metavar="TRACE", help="the viewers' head movements (default: made up)")
    add("--users", type=whole(1), metavar="N", help="try at most the first N viewers (default: 128)")
    add("--start", type=whole(1), default=1, metavar="N", help="the first audience to try; a good guess saves time")
    add(
        "--schemes",
        nargs="+",
        metavar="NAME",
        help="from merged (Tilecast), proportional_fair, broadcast, unicast, one_layer and paper, or a frame method, "
        "or SCHEME+METHOD (default: the first three with NR, else merged, unicast and one_layer)",
    )
    add("--scenario", type=Path, metavar="FILE", help="radio, video and headsets (default: a made-up venue)")
    add("--csi", type=Path, metavar="FILE", help="the scenario's channels, repeated as needed (default: made up)")
    add("--seed", type=whole(0), default=0, metavar="N", help="of all that is made up (default: 0)")
    add("--plans", type=whole(1, 10**4), default=4, metavar="N", help="moments of the trace to plan (default: 4)")
    add("--frames", type=whole(1, 10**3), default=5, metavar="N", help="frames for each plan (default: 5)")
    add("--share", type=between(0.01, 1), default=0.95, help="of frames that must serve everyone (default: 0.95)")
    add("--plot", type=Path, metavar="FILE", help="draw the capacities and costs: .png, .svg or .pdf")
    rule = "TR 38.835's rule in place of --share: 90% of the viewers get over 99% of their frames by the deadline."
    add = parser.add_argument_group("the closed loop", rule).add_argument
    add("--csi-delay-ms", type=between(0, 1000), metavar="MS", help="replay each audience on CSI this old; needs NR")
    add("--seconds", type=between(1e-3, 1e4), metavar="S", help="of each replay (default: 1)")
    add("--deadline-ms", type=between(0, 1e4), metavar="MS", help=f"for a byte (default: {Settings.deadline_ms:g})")
    step = f"time between the frames of --csi (default: {Settings.csi_step_ms:g})"
    add("--csi-step-ms", type=between(1e-3, 1e6), metavar="MS", help=step)
    add("--predict-csi", action="store_true", default=None, help="schedule on each channel's forecast")
    add_trace_flags(parser)
    add_venue_flags(parser)
    add_air_flags(parser, layers="the scenario's; 12 in a made-up venue")
    add_channel_flags(parser)
    add_video_flags(parser)
    add_engine_flags(parser)


def _add_figures(commands: Commands) -> None:
    parser = _command(
        commands,
        "figures",
        "draw the paper's figures as PNG and CSV; the same command resumes an interrupted run",
        "tilecast figures --quick",
        "tilecast figures --trace heads.csv --slots 20 --out figures",
    )
    add = parser.add_argument
    add("--out", type=Path, default=Path("figures"), metavar="FOLDER", help="for the results (default: %(default)s)")
    add("--quick", action="store_true", help=f"fewer points, and {QUICK_DRAWS} draws: a few minutes at most")
    add(
        "--draws",
        type=whole(2, 10_000),
        metavar="N",
        help=f"of viewers and channels for each point; a quarter where the viewers are fixed (default: {DRAWS})",
    )
    add("--seed", type=whole(0), default=0, metavar="N", help="of the draws (default: 0)")
    add("--only", nargs="+", choices=("users", "antennas", "concentration", "similarity"), help="only these figures")
    add("--slots", type=whole(1, 1000), metavar="N", help="in a frame (default: 1, as in the paper; 20 with --nr)")
    add("--nr", action="store_true", help="send NR transport blocks, and draw only Tilecast and --method")
    add(
        "--tile-rates-bps",
        type=between(1, 1e7),
        nargs=len(TILE_RATES_BPS),
        default=TILE_RATES_BPS,
        metavar="BPS",
        help=f"one tile's rate at each level (default: {' '.join(f'{rate:g}' for rate in TILE_RATES_BPS)})",
    )
    add("--method", nargs="+", choices=METHODS, default=(), help="more methods to draw; TILECAST_METHODS adds your own")

    add = parser.add_argument_group("the viewers").add_argument
    add("--trace", type=Path, metavar="FILE", help="CSV of user,time_s,yaw_deg,pitch_deg (default: 30 made-up viewers)")
    # The paper takes the viewers' directions at the 15th frame, which at 10 samples a second is here.
    add("--time-s", type=between(0, 1e9), default=1.4, metavar="S", help="from its start (default: %(default)s)")
    add_trace_flags(parser)

    add = parser.add_argument_group("where it runs").add_mutually_exclusive_group().add_argument
    add("--workers", type=whole(1, 1024), metavar="N", help="local Dask workers; 1 needs no Dask (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask cluster's scheduler, such as tcp://127.0.0.1:8786")


def _add_serve(commands: Commands) -> None:
    summary = "run the REST service and its viewer; TILECAST_* variables are its settings"
    parser = _command(commands, "serve", summary, "tilecast serve --port 8080")
    parser.set_defaults(run=_serve)
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    add("--port", type=whole(0, 65535), default=8000, help="(default: %(default)s)")


def _serve(arguments: argparse.Namespace) -> None:
    from service.server import serve

    serve(arguments.host, arguments.port)


def _add_backup(commands: Commands) -> None:
    summary = "copy the store's cells to one file, safely while the server runs"
    backup = _command(commands, "backup", summary, "tilecast backup monday.db")
    summary = "put a backup's cells into the store, under new revisions"
    restore = _command(commands, "restore", summary, "tilecast restore monday.db")
    store = "sqlite:///FILE or redis://HOST:PORT/DB (default: TILECAST_STORE, as for `tilecast serve`)"
    for parser, replaced in ((backup, "FILE if it exists"), (restore, "cells that the store already has")):
        parser.add_argument("file", type=Path, metavar="FILE", help="the backup")
        parser.add_argument("--store", metavar="URL", help=store)
        parser.add_argument("--force", action="store_true", help=f"replace {replaced}")
        parser.set_defaults(run=_lazily("backup"), restore=parser is restore)
