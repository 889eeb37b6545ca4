"""Channel files, and the layouts in which the usual simulators write them."""

import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tilecast._carrier import SUBCARRIERS_PER_RB
from tilecast.errors import FileError, StrPath
from tilecast.files.arrays import Contents, Stored, read_contents, reading
from tilecast.files.axes import CELL_AXES, PART, Layout, could_be_another_cell, parse_axes, readings
from tilecast.files.scenario import sizes_of
from tilecast.files.tensors import Array, joined
from tilecast.wording import counted

Convention = Literal["hermitian", "linear"]

# Each tool's layouts. All of these tools write y = Hx, which is the `linear` convention.
PRESETS: dict[str, list[Layout]] = {
    # h_freq of cir_to_ofdm_channel and OFDMChannel: each OFDM symbol of each batch example is a frame.
    # The ray tracer's Paths.cfr is the same without the batch axis.
    "sionna": [("frame", "user", "receive_antenna", "transmitter", "antenna", "frame", "subcarrier")],
    # The 5G Toolbox's K-by-N-by-R-by-P estimates, with users joined by cat(5, …) or along R.
    "matlab": [
        ("subcarrier", "frame", "receive_antenna", "antenna", "user"),
        ("subcarrier", "frame", "user", "antenna"),
    ],
    # dataset.channel, with time samples last if there are several. Ray-traced paths carry their loss.
    "deepmimo": [("user", "receive_antenna", "antenna", "subcarrier", "frame")],
}
# Of the usual tools, only Sionna gives channels this many axes: six from its ray tracer, and seven otherwise.
SIONNA_AXES = (6, 7)
# A resource block is wider than this at any of NR's spacings, and a single subcarrier below 6 GHz is narrower.
MIN_BLOCK_HZ = 100e3
_NAMED_AS_A_PART = re.compile(r"(?<![a-z])(re|im|real|imag|imaginary)(?![a-z])|(?<=[a-z])(Re|Im|Real|Imag)(?![a-z])")


@dataclass(frozen=True, eq=False)
class Channels:
    """A file's channels, with users in the scenario's order.

    frames: (frame, subcarrier, user, antenna), with `receive_antenna` after `user` if the radio has several.
    convention: None if neither the caller, the tool's layout nor the scenario names one.
    """

    frames: NDArray[np.complexfloating[Any, Any]]
    convention: Convention | None
    includes_gain: bool


def read_csi(
    path: StrPath,
    scenario: dict[str, Any],
    *,
    axes: str | Sequence[str] | None = None,
    preset: str | None = None,
    variable: str | None = None,
    convention: Convention | None = None,
    frames: int | None = None,
    fft_size: int | None = None,
    normalized_outputs: bool | None = None,
) -> Channels:
    """Read one frame or many from .npy, .npz, .mat, HDF5 or .json.

    The order of the axes comes from `axes`, else from `preset`, else from the scenario's sizes if they leave no
    doubt. `variable` picks one of several arrays that fit, and `frames` reads only so many. `fft_size` undoes
    DeepMIMO's division of |h|² by its number of subcarriers, and `normalized_outputs` MATLAB's by its receive antennas.
    """
    if preset not in (None, *PRESETS):
        raise FileError(path, f"there is no preset {preset!r}; choose from {', '.join(PRESETS)}")
    if convention not in (None, "hermitian", "linear"):
        raise FileError(path, f"there is no convention {convention!r}; choose from hermitian, linear")
    if any(count is not None and count < 1 for count in (frames, fft_size)):
        raise FileError(path, "--frames and --fft-size must be 1 or more")
    if normalized_outputs and preset != "matlab":
        raise FileError(path, "--normalized-outputs describes MATLAB's channels; pass --preset matlab too")
    sizes = sizes_of(path, scenario)
    try:
        reader = _Reader(path, sizes, None if axes is None else parse_axes(axes), preset)
    except ValueError as error:
        raise FileError(path, str(error)) from None
    arrays = _choose(reader, read_contents(path, variable), variable)
    layouts = [reader.layout(array) for array in arrays]
    preset = reader.preset_for(arrays[0])
    if preset == "deepmimo" and fft_size is None:
        detail = "DeepMIMO divides each |h|² by its ofdm.subcarriers (512 unless you set it)"
        raise FileError(path, f"{detail}; pass that number as --fft-size, or 1 if you have undone it")
    convention = convention or ("linear" if preset else scenario["radio"].get("convention"))
    _refuse_other_radio(path, scenario["radio"], arrays[0], layouts[0], sizes, convention)
    with reading(path):
        found = _frames(path, arrays, layouts, sizes, frames)
        if preset == "matlab":
            found *= _matlab_scale(path, found, arrays[0], layouts[0], normalized_outputs) ** 0.5
        found *= (fft_size or 1) ** 0.5
    return Channels(found if "receive_antenna" in sizes else found[:, :, :, 0], convention, preset == "deepmimo")


@dataclass(frozen=True)
class _Reader:
    """How the caller wants arrays read. named: the layouts of `axes`, which come before the preset's."""

    path: StrPath
    sizes: dict[str, int]
    named: list[Layout] | None
    preset: str | None

    def preset_for(self, array: Stored) -> str | None:
        """Return the caller's preset, or Sionna's for an array that has its layout."""
        # Its ray tracer returns the real and imaginary parts as a pair.
        is_pair = not array.is_complex and array.shape[:1] == (2,)
        if self.preset or self.named or array.ndim - is_pair not in SIONNA_AXES:
            return self.preset
        return "sionna" if _Reader(self.path, self.sizes, None, "sionna").readings(array) else None

    def readings(self, array: Stored) -> list[Layout]:
        """Return each way in which the array fits: whole or in two parts, and by resource blocks or by subcarriers."""
        preset = self.preset_for(array)
        layouts = self.named or PRESETS.get(preset or "")
        fine = self.sizes | {"subcarrier": self.sizes["subcarrier"] * SUBCARRIERS_PER_RB}

        def of(shape: tuple[int, ...]) -> list[Layout]:
            return readings(shape, self.sizes, layouts) or readings(shape, fine, layouts)

        whole = [each for each in of(array.shape) if not array.is_complex or PART not in each]
        if array.is_complex or (self.named and PART in self.named[0]):
            return whole
        parts = [(PART, *each) for each in of(array.shape[1:]) if array.shape[:1] == (2,)]
        parts += [(*each, PART) for each in of(array.shape[:-1]) if array.shape[-1:] == (2,)]
        # A simulator has no real channels.
        return (parts or whole) if preset and not self.named else (whole or parts)

    def layout(self, array: Stored) -> Layout:
        """Return the names of the array's axes, or refuse it unless there is just one reading."""
        found = self.readings(array)
        needs = ", ".join(counted(size, name.replace("_", " ")) for name, size in self.sizes.items())
        if not found:
            detail = f"its shape {array.shape} does not fit the scenario's {needs}"
            raise FileError(self.path, detail + self._hint(array))
        choices = " or ".join(f"--axes {','.join(each)}" for each in found[:2])
        detail = f"its shape {array.shape} fits {needs}"
        if len(found) > 1:
            raise FileError(self.path, f"{detail} in more than one order; say which, such as {choices}")
        layout = found[0]
        is_told = not self.named and not self.preset_for(array)
        if is_told and could_be_another_cell(tuple(name for name in layout if name != PART), self.sizes):
            remedy = f"correct the scenario's sizes, or if that order is right pass {choices}"
            raise FileError(self.path, f"{detail} only with its frames in an unusual place; {remedy}")
        frames = math.prod(length for length, name in zip(array.shape, layout, strict=True) if name == "frame")
        if frames == 2 and not array.is_complex and PART not in layout and len(self.named or ()) != 1:
            detail = "its axis of length 2 may be two frames, or real and imaginary parts"
            raise FileError(self.path, f"{detail}; name it frame or {PART} in --axes, or save a complex array")
        return layout

    def _hint(self, array: Stored) -> str:
        for count in sorted({1, 2, 3, 4} - {self.sizes.get("receive_antenna", 1)}):
            if _Reader(self.path, self.sizes | {"receive_antenna": count}, self.named, self.preset).readings(array):
                detail = f"; it would with radio.receive_antennas: {count}"
                return detail + ", or with _ in --axes to take the first of them" * (count > 1)
        blocks = self.sizes["subcarrier"]
        if blocks not in array.shape and max(array.shape, default=0) > (kept := blocks * SUBCARRIERS_PER_RB):
            return f"; for {counted(blocks, 'resource block')}, drop the guard carriers and keep {kept:,} subcarriers"
        if not array.is_complex and 2 in array.shape:
            return f"; if an axis holds real and imaginary parts, name it {PART} in --axes, or save a complex array"
        if self.named:
            return f" with --axes {','.join(self.named[0])}"
        if self.preset:
            return f" as ({', '.join(PRESETS[self.preset][0])}); --axes names another order"
        return ", in any order; for a simulator's layout pass --preset, or name the axes with --axes"


def _choose(reader: _Reader, contents: Contents, variable: str | None) -> list[Stored]:
    """Return the array that holds the channels, or the arrays that were appended one after another."""
    path = reader.path
    arrays = {name: array for name, array in contents.items() if array is not None}
    entries = [f"{name:.60} {array.shape if array else '(not numbers)'}" for name, array in contents.items()]
    listing = ", ".join(entries[:12]) + f" and {len(entries) - 12} more" * (len(entries) > 12)
    if not arrays:
        raise FileError(path, "it holds no numeric array; save one with np.save, from PyTorch as tensor.numpy()")
    if variable is not None and variable not in arrays:
        raise FileError(path, f"it has no array {variable!r}; --variable may be one of {listing}")
    if variable is not None and len({record.shape for record in arrays[variable].records}) <= 1:
        return [arrays[variable]]
    records = [record for array in arrays.values() for record in array.records if record.dtype.kind in "iufc"]
    if ranks := {record.ndim for record in records if reader.readings(record)}:
        records = [record for record in records if record.ndim in ranks]
        if len(records) == 2 and not any(record.is_complex for record in records):
            detail = "its two real arrays may be two frames, or real and imaginary parts"
            raise FileError(path, f"{detail}; pass --variable array, and name its first axis frame or {PART} in --axes")
        return records
    fitting = [name for name, array in arrays.items() if reader.readings(array)]
    if len(fitting) > 1:
        hint = "" if arrays[fitting[0]].is_complex else ", or name real and imaginary parts like h_re and h_im"
        raise FileError(path, f"it holds {listing}; name the channels with --variable{hint}")
    name, *others = fitting or [name for name, array in arrays.items() if array.size > 1] or arrays
    if others or (not fitting and len(arrays) < len(contents) and arrays[name].ndim <= 2):
        raise FileError(path, f"it holds {listing}, and none fits the scenario; name one with --variable to see why")
    if not arrays[name].is_complex and _NAMED_AS_A_PART.search(name):
        detail = f"it holds {listing}, but no real and imaginary parts of one shape"
        raise FileError(path, f"{detail}; name them like h_re and h_im, or pass --variable {name} if that is all")
    return [arrays[name]]


def _refuse_other_radio(
    path: StrPath, radio: dict[str, Any], array: Stored, layout: Layout, sizes: dict[str, int], convention: str | None
) -> None:
    if convention is None and (array.is_complex or PART in layout) and array.ndim - (PART in layout) > len(sizes) + 1:
        detail = f"it has {array.ndim} axes, like a simulator's y = Hx, and the wrong convention conjugates the beams"
        raise FileError(path, f"{detail}; pass --preset or --convention linear, or --convention hermitian for y = hᴴx")
    count = dict(zip(layout, array.shape, strict=True)).get("subcarrier", 1)
    width_hz = radio.get("subcarrier_bandwidth_hz") if radio.get("nr") is None else None
    if count != sizes["subcarrier"] and isinstance(width_hz, int | float) and width_hz < MIN_BLOCK_HZ:
        detail = f"it has 12 subcarriers for each of the scenario's, but those are {width_hz:g} Hz wide"
        raise FileError(path, f"{detail}; set radio.subcarriers to {count}, or give a resource block's bandwidth")


def _frames(
    path: StrPath, arrays: list[Stored], layouts: list[Layout], sizes: dict[str, int], count: int | None
) -> Array:
    """Read the first `count` frames of the arrays, as complex (frame, subcarrier, user, receive_antenna, antenna)."""
    pieces: list[Array] = []
    left = count or sys.maxsize
    for array, layout in zip(arrays, layouts, strict=True):
        if left > 0:
            pieces.append(_ordered(path, array, layout, sizes, left))
            left -= len(pieces[-1])
    whole = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
    is_single = whole.dtype.name in ("complex64", "float32")
    frames = np.require(whole, np.complex64 if is_single else np.complex128, ["C", "W"])
    if not (finite := np.isfinite(frames)).all():
        frame, subcarrier, user, _, antenna = np.unravel_index(finite.argmin(), finite.shape)
        place = f"frame {frame}, subcarrier {subcarrier}, user {user}, antenna {antenna} (from 0)"
        raise FileError(path, f"NaN or infinity at {place}; write 0 where there is no estimate")
    return frames


def _ordered(path: StrPath, array: Stored, layout: Layout, sizes: dict[str, int], count: int) -> Array:
    stops = [1 if name == "_" else length for name, length in zip(layout, array.shape, strict=True)]
    outer = count
    for place in reversed([place for place, name in enumerate(layout) if name == "frame"]):
        stops[place] = min(outer, array.shape[place])
        outer = -(-outer // array.shape[place])
    order = sorted(range(len(layout)), key=lambda place: (PART, "frame", *CELL_AXES, "_").index(layout[place]))
    values = array.read(tuple(stops)).transpose(order)
    if not array.is_complex and sizes["antenna"] > 1 and values.size and _lacks_phases(values, PART in layout):
        detail = "it seems to hold magnitudes or real parts, but beams need the phases"
        raise FileError(path, f"{detail}; save a complex array, also if these are the channels")
    values = joined(*values) if PART in layout else values
    subcarriers = array.shape[layout.index("subcarrier")] if "subcarrier" in layout else 1
    frames = math.prod(stop for stop, name in zip(stops, layout, strict=True) if name == "frame")
    values = values.reshape(frames, subcarriers, *(sizes.get(name, 1) for name in CELL_AXES[1:]))[:count]
    return values if subcarriers == sizes["subcarrier"] else _by_blocks(values)


def _lacks_phases(values: Array, has_parts: bool) -> bool:
    """Beside its phase, a magnitude keeps one sign. A real or an imaginary part does not."""
    if not has_parts:
        return bool(values.min() < values.max())
    return any(part.min() < part.max() and not part.min() < 0 < part.max() for part in values)


def _by_blocks(values: Array) -> Array:
    """Take for each resource block the estimate that is nearest its middle: a comb or a DC null leaves some out.

    A mean would lose power wherever a delay turns the phase.
    """
    middle = SUBCARRIERS_PER_RB // 2
    blocks = values[:, middle::SUBCARRIERS_PER_RB].copy()
    for offset in sorted(range(SUBCARRIERS_PER_RB), key=lambda offset: abs(offset - middle))[1:]:
        other = values[:, offset::SUBCARRIERS_PER_RB]
        np.copyto(blocks, other, where=((blocks == 0) | np.isnan(blocks)) & np.isfinite(other))
    return blocks


def _matlab_scale(path: StrPath, frames: Array, array: Stored, layout: Layout, is_normalized: bool | None) -> int:
    """Return the factor on |h|² that undoes NormalizeChannelOutputs, which divides it by the R receive antennas."""
    axes = [(name, length) for name, length in zip(layout, array.shape, strict=True) if name != PART]
    name, length = [("", 1), *takewhile(lambda axis: axis[0] != "antenna", axes[:3])][-1]
    receivers = length if name in ("user", "receive_antenna", "_") else 1
    if is_normalized is not None or receivers <= 1:
        return receivers if is_normalized else 1
    # Without it, the toolbox's fading has a mean power of 1.
    power = float(np.mean(abs(frames) ** 2))
    if not 1 / (slack := min(receivers**0.5, 2)) < power < slack:
        detail = f"its mean |h|² is {power:.2g}, and MATLAB divides that by its {receivers} receive antennas"
        remedy = "pass --normalized-outputs to undo that, or --no-normalized-outputs if it was false"
        raise FileError(path, f"{detail} unless NormalizeChannelOutputs is false; {remedy}")
    return 1
