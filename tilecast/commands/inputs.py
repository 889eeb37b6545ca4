"""From flags to a scenario, its video and its channels."""

import re
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast.capacity import SAMPLE_FRAMES
from tilecast.commands.flags import VENUE
from tilecast.errors import UsageError
from tilecast.files import Channels, Video, read_csi, read_trace, read_video
from tilecast.files.arrays import read_arrays
from tilecast.synthetic import (
    VenueChannel,
    synthetic_cell,
    venue_cell,
    venue_radio,
)
from tilecast.trace import Trace
from tilecast.wording import counted

# Fading leaves a user's mean |h|² within this of 1, and path loss takes it much further.
FADING_DB = 20
# NR's default frame of 10 ms has 20 slots at a subcarrier spacing of 30 kHz.
NR_RADIO: dict[str, Any] = {"nr": {}, "mcs_table": "qam256", "slots": 20}
USUAL_AXES = "frame,subcarrier,user,antenna"
CHANNEL_FLAGS = ("axes", "preset", "variable", "convention", "includes_gain", "fft_size", "normalized_outputs")
TRACE_FLAGS = ("clip", "angles", "time_unit", "quaternion", "flip", "align")
VENUE_FLAGS = tuple(flag for flag in VENUE if flag != "objective")
VIDEO_FLAGS = ("grid", "levels", "segment_s", "size_unit")


def refuse(arguments: Namespace, flags: Sequence[str], reason: str) -> None:
    """Raise if one of these flags was given."""
    if given := [flag for flag in flags if getattr(arguments, flag) is not None]:
        raise UsageError(f"--{given[0].replace('_', '-')} {reason}")


def trace_for(arguments: Namespace) -> Trace:
    return read_trace(arguments.trace, **{flag: getattr(arguments, flag) for flag in TRACE_FLAGS})


def as_flagged(scenario: dict[str, Any], arguments: Namespace) -> tuple[dict[str, Any], Video | None]:
    """Return the scenario as the flags of the scheme and of the video change it, and the encoding of --video.

    A scenario that is malformed stays so, for the engine to refuse by name.
    """
    if arguments.layers:
        scenario = with_radio(scenario, layers=arguments.layers)
    if arguments.nr:
        scenario = with_nr(scenario)
    if getattr(arguments, "selection", None):
        scenario = with_selection(scenario, method=arguments.selection)
    scenario = scenario | {
        name: value for name in ("objective", "grouping") if (value := getattr(arguments, name, None))
    }

    video = None
    if arguments.video:
        video = read_video(arguments.video, scenario, **{flag: getattr(arguments, flag) for flag in VIDEO_FLAGS})
        scenario = _with_video(scenario, video) if isinstance(scenario.get("users"), list) else scenario
    else:
        refuse(arguments, VIDEO_FLAGS, "describes a file of segment sizes; pass one with --video")
    if arguments.background_bps is not None and isinstance(scenario.get("video"), dict):
        scenario = {**scenario, "video": {**scenario["video"], "background_bps": arguments.background_bps}}
    return scenario, video


def with_radio(scenario: dict[str, Any], **fields: Any) -> dict[str, Any]:
    radio = scenario.get("radio")
    return {**scenario, "radio": {**radio, **fields}} if isinstance(radio, dict) else scenario


def with_nr(scenario: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario in NR mode. One that already has `nr` stays as it is."""
    radio = scenario.get("radio")
    if not isinstance(radio, dict) or radio.get("nr") is not None:
        return scenario
    return with_radio(scenario, **{name: radio.get(name) or value for name, value in NR_RADIO.items()})


def with_selection(scenario: dict[str, Any], **fields: Any) -> dict[str, Any]:
    selection = scenario.get("selection") or {}
    # Anything else is left for the engine to refuse by name.
    return {**scenario, "selection": {**selection, **fields}} if isinstance(selection, dict) else scenario


def _with_video(scenario: dict[str, Any], video: Video) -> dict[str, Any]:
    """Return the scenario with the video's grid and mean rates, and with its users' levels and tiles in that video."""
    users = [_at_its_levels(user, video.levels) for user in scenario["users"]]
    if lowered := sum(new != old for new, old in zip(users, scenario["users"], strict=True)):
        message = (
            f"the video's top level is {video.levels}, so that is given to {counted(lowered, 'user')} who want more"
        )
        warnings.warn(message, stacklevel=1)
    old_grid = _grid_of(scenario)
    new_grid = (video.columns, video.rows)
    if old_grid not in (None, new_grid) and any(_lists_tiles(user, old_grid) for user in users):
        assert old_grid is not None
        users = [
            {**user, "tiles": covering_tiles(user["tiles"], old_grid, new_grid)}
            if _lists_tiles(user, old_grid)
            else user
            for user in users
        ]
        message = "the users' `tiles` are of the scenario's grid, so each gets the video's tiles that cover them"
        warnings.warn(message, stacklevel=1)
    return video.applied_to({**scenario, "users": users})


def covering_tiles(tiles: list[int], old: tuple[int, int], new: tuple[int, int]) -> list[int]:
    """Return the tiles of the `new` grid that share area with these of the `old`. A grid is (columns, rows)."""
    row, column = np.divmod(tiles, old[0])
    shared = _overlaps(row, old[1], new[1]).T @ _overlaps(column, old[0], new[0])
    return list(map(int, np.flatnonzero(shared)))


def _overlaps(parts: NDArray[np.int64], old: int, new: int) -> NDArray[np.bool_]:
    """Return (parts, new): whether each of these parts of a line cut in `old` overlaps each of a line cut in `new`."""
    ours = parts[:, None]
    theirs = np.arange(new)
    return np.asarray((ours * new < (theirs + 1) * old) & (theirs * old < (ours + 1) * new))


def _at_its_levels(user: Any, levels: int) -> Any:
    if not isinstance(user, dict):
        return user
    too_high = [name for name in ("quality", "min_quality") if type(user.get(name)) is int and user[name] > levels]
    return {**user, **dict.fromkeys(too_high, levels)}


def _grid_of(scenario: dict[str, Any]) -> tuple[int, int] | None:
    video = scenario.get("video")
    if isinstance(video, dict) and all(
        type(video.get(name)) is int and video[name] > 0 for name in ("columns", "rows")
    ):
        return video["columns"], video["rows"]
    return None


def _lists_tiles(user: Any, grid: tuple[int, int] | None) -> bool:
    """Whether a user lists tiles of this grid. Any other list is left for the engine to judge."""
    tiles = user.get("tiles") if isinstance(user, dict) else None
    if not (grid and tiles and isinstance(tiles, list)):
        return False
    return all(type(tile) is int and 0 <= tile < grid[0] * grid[1] for tile in tiles)


def venue_for(arguments: Namespace, users: int) -> tuple[dict[str, Any], VenueChannel]:
    """Return the made-up venue on the carrier that the flags describe, and its channel."""
    given = {flag: getattr(arguments, flag) for flag in (*VENUE, "layers", "max_power_w")}
    terms = VENUE | {flag: value for flag, value in given.items() if value is not None}
    site = terms.pop("venue")
    levels = terms.pop("quality")
    objective = terms.pop("objective")
    try:
        radio = venue_radio(site, **terms)
    except ValueError as error:
        # It names the carrier's terms, and here those are flags.
        as_flags = re.sub(r"^layers|[a-z]+(_[a-z]+)+", lambda term: f"--{term[0].replace('_', '-')}", str(error))
        raise UsageError(as_flags) from None
    template, channel = venue_cell(site, radio, users, levels, arguments.seed)
    return {**template, "objective": objective}, channel


def demo_cell(arguments: Namespace, needs_nr: bool = False) -> dict[str, Any]:
    """Return a made-up cell, in the sizes of the channel file if there is one."""
    cell = synthetic_cell()
    if arguments.nr or needs_nr:
        # These stood in for a real code and real slots.
        del cell["radio"]["snr_gap_db"], cell["radio"]["subcarrier_bandwidth_hz"]
        cell = with_nr(cell)
    if not arguments.csi:
        return cell
    if not (shape := _shape(arguments)):
        raise UsageError(
            "--csi needs --scenario, for the radio's sizes, unless it is one array of (frame, subcarrier, user, "
            "antenna); `tilecast demo --save .` writes a scenario"
        )
    _, subcarriers, users, antennas = shape
    headsets = list(islice(cycle(cell["users"]), users))
    return {**with_radio(cell, subcarriers=subcarriers, antennas=antennas), "users": headsets}


def with_channels(
    scenario: dict[str, Any], arguments: Namespace, frames: int | None = None
) -> tuple[dict[str, Any], Channels]:
    """Read --csi, or its first `frames`, and return it beside the scenario with any gains that it holds.

    Unless a flag or a preset says, its power tells whether it holds the path loss.
    """
    flags = {flag: getattr(arguments, flag) for flag in CHANNEL_FLAGS if flag != "includes_gain"}
    if not arguments.scenario:
        flags["axes"] = USUAL_AXES
    channels = read_csi(arguments.csi, scenario, frames=frames, **flags)
    if channels.convention is None and scenario["radio"].get("nr") is not None and channels.frames.imag.any():
        raise UsageError(
            f"{arguments.csi} does not say how it is to be read, and the wrong way conjugates every beam; pass "
            "--convention linear for y = hᵀx, as from Sionna or MATLAB, or --convention hermitian for y = hᴴx"
        )
    powers = _mean_powers(channels.frames)
    users = scenario["users"]
    # The made-up cell's gains only stand in for those that a file lacks.
    own = users if arguments.scenario else [{key: user[key] for key in user if key != "gain"} for user in users]
    includes_gain = arguments.includes_gain
    if includes_gain is None:
        includes_gain = channels.includes_gain or _holds_path_loss(powers, own)
    if includes_gain:
        # The plan needs the gains even so.
        users = [
            {"gain": power, **user} if isinstance(user, dict) and power > 0 else user
            for user, power in zip(own, powers, strict=True)
        ]
    return {**scenario, "users": users}, replace(channels, includes_gain=includes_gain)


def _mean_powers(frames: ComplexArray) -> list[float]:
    """Return each user's mean |h|², over the receive antennas that it has."""
    by_antenna = frames if frames.ndim == 5 else frames[:, :, :, None]
    with np.errstate(over="ignore"):
        powers = np.mean([np.square(abs(frame), dtype=float).mean(axis=(0, 3)) for frame in by_antenna], axis=0)
    return list(map(float, powers.sum(axis=1) / np.maximum(np.count_nonzero(powers, axis=1), 1)))


def _holds_path_loss(powers: Sequence[float], users: Sequence[Any]) -> bool:
    """Whether the median user's power is far from 1, and nearer to its gain. With no gain: far below 1."""
    heard = [(power, user) for power, user in zip(powers, users, strict=True) if power > 0 and isinstance(user, dict)]
    if not heard:
        return False
    power_db = 10 * np.log10([power for power, _ in heard])
    gains = [user.get("gain", 0) for _, user in heard]
    if not all(isinstance(gain, int | float) and gain > 0 for gain in gains) or set(gains) == {1}:
        return bool(np.median(power_db) < -FADING_DB)
    off_one_db = abs(np.median(power_db))
    return bool(off_one_db > max(FADING_DB, abs(np.median(power_db - 10 * np.log10(gains)))))


def _shape(arguments: Namespace) -> tuple[int, ...] | None:
    """Return the shape of --csi if it is one array of four axes, and no flag puts them in an order of its own."""
    if arguments.axes not in (None, USUAL_AXES) or arguments.preset not in (None, "sionna"):
        return None
    arrays = [
        array
        for name, array in read_arrays(arguments.csi, arguments.variable).items()
        if arguments.variable in (None, name)
    ]
    return arrays[0].shape if len(arrays) == 1 and arrays[0].ndim == 4 and arrays[0].size else None


def with_own_samples(scenario: dict[str, Any], channels: Channels) -> dict[str, Any]:
    """Have a cell with layers or NR planned on its first frames, unless it names samples of its own.

    Which users can share a resource depends on how alike their channels are, and Rayleigh draws do not show that.
    """
    radio = scenario["radio"]
    selection = scenario.get("selection") or {}
    one_stream = radio.get("layers") in (1, None) and radio.get("nr") is None
    if one_stream or not isinstance(selection, dict) or {"csi", "samples", "seed"} & selection.keys():
        return scenario
    return with_selection(scenario, csi=channels.frames[:SAMPLE_FRAMES], includes_gain=channels.includes_gain)


def frame_options(arguments: Namespace, channels: Channels | None) -> FrameOptions:
    """Return the fields of every frame. channels: None for those that are made up."""
    return FrameOptions(
        method=getattr(arguments, "method", None),
        target_gap=getattr(arguments, "target_gap", None),
        convention=channels.convention if channels else "hermitian",
        # Left out unless someone has said so, since the engine obeys `false` even where it sees the path loss.
        includes_gain=(channels.includes_gain or arguments.includes_gain) if channels else None,
    )
