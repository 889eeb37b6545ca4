"""`tilecast replay`: the edge scheduler's loop over a head trace."""

import contextlib
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import fields, replace
from operator import attrgetter
from typing import Any

import numpy as np

from tilecast.commands import inputs
from tilecast.commands.engine import session_for
from tilecast.commands.outputs import check_picture, check_table, print_json, write_table
from tilecast.commands.replay_flags import CLOSED_LOOP_FLAGS, MULTIPATH_FLAGS
from tilecast.commands.terminal import describe_cell, print_table, progress
from tilecast.errors import UsageError
from tilecast.files import Channels, Video, read_scenario
from tilecast.replay.report import summarise
from tilecast.replay.run import Clock, FrameRecord, replay
from tilecast.replay.seats import Seats, checked_template
from tilecast.replay.settings import Settings
from tilecast.wording import counted, percent, quantity

COLUMNS = [field.name for field in fields(FrameRecord) if field.name != "levels"]


def run(arguments: Namespace) -> None:
    _check_flags(arguments)
    trace = inputs.trace_for(arguments).first(arguments.users)
    scenario, video, channels = _cell(arguments, len(trace.users))
    given = {field.name: value for field in fields(Settings) if (value := vars(arguments).get(field.name)) is not None}
    settings = replace(Settings(**given), video=video, options=inputs.frame_options(arguments, channels))
    clock = Clock.of(settings, trace, scenario["radio"])
    recording = channels.frames[:, :, list(Seats(scenario, trace.users).place.values())] if channels else None

    records: list[FrameRecord] = []
    try:
        with (
            session_for(arguments) as engine,
            contextlib.closing(replay(engine, scenario, trace, settings, recording)) as frames,
            progress(frames, clock.frames, "Frames") as played,
        ):
            records.extend(played)
    finally:
        # An interrupted replay keeps its rows, and one that is refused at its start leaves an earlier file as it was.
        if arguments.csv and records:
            write_table(arguments.csv, COLUMNS, map(attrgetter(*COLUMNS), records))

    summary = {"users": len(trace.users), "seconds": clock.seconds, **summarise(records)}
    if summary["timed_out_frames"] and settings.answer_ms is None:
        warnings.warn("a time limit cut some searches short, so another run may differ", stacklevel=1)
    title = f"{clock.seconds:g} s of {describe_cell(scenario, len(trace.users))}"
    if settings.csi_delay_ms is not None:
        title += f", on CSI {settings.csi_delay_ms:g} ms old" + ", predicted" * settings.predict_csi
    if arguments.json:
        print_json(summary)
    else:
        _print_summary(title, summary, records)
    if arguments.plot:
        from tilecast.plots.replay import draw_replay

        draw_replay(arguments.plot, title, records, scenario["radio"].get("max_power_w"), settings.answer_ms)


def _check_flags(arguments: Namespace) -> None:
    files = (arguments.trace, arguments.scenario, arguments.csi, arguments.video)
    check_table(arguments.csv, COLUMNS[:3], files)
    check_picture(arguments.plot, (*files, arguments.csv))
    if arguments.csi:
        inputs.refuse(arguments, MULTIPATH_FLAGS, "describes synthetic channels; leave it out, or leave out --csi")
    else:
        file_flags = (*inputs.CHANNEL_FLAGS, "csi_step_ms")
        inputs.refuse(arguments, file_flags, "describes a channel file; pass one with --csi")
    if arguments.csi_delay_ms is None:
        inputs.refuse(arguments, CLOSED_LOOP_FLAGS, "belongs to the closed loop; pass --csi-delay-ms too")
    if not arguments.predict:
        inputs.refuse(arguments, ["rate_gain"], "belongs to prediction; pass --predict too")
    if arguments.no_link_adaptation:
        reason = "is a part of link adaptation; leave it out, or leave out --no-link-adaptation"
        inputs.refuse(arguments, ["target_bler", "predict_csi"], reason)


def _cell(arguments: Namespace, viewers: int) -> tuple[dict[str, Any], Video | None, Channels | None]:
    """Return the pattern of each GOP's scenario, the encoding, and the file's channels."""
    is_closed = arguments.csi_delay_ms is not None
    scenario = read_scenario(arguments.scenario) if arguments.scenario else inputs.demo_cell(arguments, is_closed)
    scenario, video = inputs.as_flagged(inputs.with_nr(scenario) if is_closed else scenario, arguments)
    if arguments.scenario:
        scenario = checked_template(arguments.scenario, scenario)
    if not arguments.csi:
        return scenario, video, None
    if viewers > (seats := len(scenario["users"])):
        holder = "the scenario and its channels have" if arguments.scenario else f"{arguments.csi} has"
        raise UsageError(
            f"the trace has {viewers} viewers, but {holder} {counted(seats, 'user')}; "
            f"pass --users {seats}{', or list more users' * bool(arguments.scenario)}"
        )
    scenario, channels = inputs.with_channels(scenario, arguments)
    return scenario if is_closed else inputs.with_own_samples(scenario, channels), video, channels


def _print_summary(title: str, summary: dict[str, Any], records: Sequence[FrameRecord]) -> None:
    def share(name: str) -> str:
        return percent(summary[f"{name}_fraction"])

    def times(name: str) -> str:
        taken_ms = [ms for record in records if (ms := getattr(record, name)) is not None] or [0]
        return f"median {np.median(taken_ms):,.1f} ms, slowest {max(taken_ms):,.1f} ms"

    watts = {name: quantity(value or 0, "W") for name, value in summary.items() if name.endswith("_w")}
    rows = {
        "Mean power": f"{watts['mean_power_w']}, at most {watts['peak_power_w']}",
        "Drawn at the wall": summary["mean_consumed_w"] and watts["mean_consumed_w"],
        "Share of the carrier": summary["mean_occupancy"] and percent(summary["mean_occupancy"]),
        # With NR the bound leaves out so much that the gap says nothing.
        "Proven gap": summary["mean_occupancy"] is None
        and f"median {percent(summary['median_gap'])}, worst {percent(summary['worst_gap'])}",
        "Transcoding": watts["mean_transcoding_power_w"],
        "Mean level played": f"{summary['mean_quality'] or 0:.2f}",
        "View at the wanted level": share("view_wanted"),
        "View at a lower level": share("view_lower"),
        "View from the background": share("view_background"),
        "View missing": share("view_missing"),
        "Tiles looked at, not received": f"{share('missed_tile')} "
        f"({summary['tiles_missed']:,} of {summary['tiles_viewed']:,})",
        "Views that lacked a tile": share("incomplete_view"),
        "Satisfied viewers": share("satisfied"),
    }
    if summary["blocks"]:
        error_db = summary["worst_csi_error_db"]
        rows |= {
            "Blocks lost": f"{percent(summary['block_error_rate'])} "
            f"({summary['blocks_lost']:,} of {summary['blocks']:,})",
            "Bytes sent again": share("resent"),
            "Viewers' frames whole": f"{share('whole_at_once')} at once, {share('whole_frame')} by their deadline",
            "Viewer-seconds whole": f"{share('whole_second')} of {summary['viewer_seconds']:,}",
            "Mean margin": summary["mean_margin_db"] and f"{summary['mean_margin_db']:.2f} dB",
            "Worst viewer's CSI error": error_db is not None and f"median {error_db:.1f} dB",
        }
    rows["Plans"] = f"{summary['plans']:,}, {times('plan_ms')}, {summary['mean_streams']:.1f} streams on average"
    rows["Frames"] = f"{summary['frames']:,}, {times('solve_ms')}, {summary['degraded_frames']:,} degraded"
    rows["Late answers, not in those times"] = summary["late_frames"]
    rows["Not scored, at the recording's turns"] = summary["frames"] - summary["scored_frames"]
    print_table(title, ("", ""), [row for row in rows.items() if row[1]])
