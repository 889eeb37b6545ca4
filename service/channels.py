"""CSI as it was sent, to channels as the solvers take them: hermitian, finite, and in the cell's order of users."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.base import HUGE, Convention
from schemas.frame import ALL_AXES, AXES, Axis, Frame
from schemas.scenario import Scenario
from schemas.tensor import NestedTensor, PackedTensor
from service.errors import ApiError, refusal
from solvers.arrays import BoolArray, ComplexArray


@dataclass(frozen=True, slots=True)
class Shape:
    """What a cell's channels must fit. users: its ids, in order. convention: a frame's default, if there is one."""

    subcarriers: int
    users: list[str]
    receive_antennas: int
    antennas: int
    convention: Convention | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Shape":
        radio = scenario.radio
        users = [user.id for user in scenario.users]
        convention = radio.convention or (None if radio.nr else "hermitian")
        return cls(radio.subcarriers, users, radio.receive_antennas, radio.antennas, convention)

    @property
    def axes(self) -> list[Axis]:
        return ALL_AXES if self.receive_antennas > 1 else AXES

    def lengths(self, axes: Sequence[Axis], rows: int) -> tuple[int, ...]:
        length = dict(zip(ALL_AXES, (self.subcarriers, rows, self.receive_antennas, self.antennas), strict=True))
        return tuple([length[axis] for axis in axes])


def frame_channel(frame: Frame, shape: Shape) -> ComplexArray:
    """Return the channel along `shape.axes`, C-ordered. CSI that already has this form is not copied."""
    rows = shape.users if frame.users is None else frame.users
    sent = frame.csi.array()
    axes = frame.axes or (ALL_AXES if sent.ndim == len(ALL_AXES) else shape.axes)
    if len(axes) < len(shape.axes):
        raise refusal("/axes", f"the cell has {shape.receive_antennas} receive antennas: name `receive_antenna` too")
    expected = shape.lengths(axes, len(rows))
    if not _fits(sent.shape, expected):
        raise _wrong_frame_shape(sent.shape, expected, axes)
    _check_values(sent, frame.csi, "/csi")
    convention = frame.convention or shape.convention
    if convention is None and sent.imag.any():
        detail = (
            "say how the CSI is meant, here or in `radio.convention`, since the wrong guess conjugates every beam: "
            "`linear` for y = hᵀw s, as Sionna, MATLAB and most estimators give it, or `hermitian` for y = hᴴw s"
        )
        raise refusal("/convention", detail)

    channel = sent.reshape(expected)
    if axes != shape.axes:
        channel = channel.transpose([axes.index(axis) for axis in ALL_AXES if axis in axes])
        channel = channel.reshape(shape.lengths(shape.axes, len(rows)))
    if rows != shape.users:
        channel = _rows_of(shape.users, channel, rows, axis=1)
    return np.conjugate(channel, order="C") if convention == "linear" else np.ascontiguousarray(channel)


def sample_channels(scenario: Scenario) -> tuple[ComplexArray, BoolArray] | None:
    """Return `selection.csi` as (frames, *`Shape.axes`), and (users,) who has a channel in it. None if nobody has."""
    selection = scenario.selection
    if selection.csi is None:
        return None
    shape = Shape.of(scenario)
    rows = shape.users if selection.users is None else selection.users
    sent = selection.csi.array()
    _check_values(sent, selection.csi, "/selection/csi")
    if not rows and not sent.size:
        return None
    axes = ALL_AXES if sent.ndim > len(ALL_AXES) else shape.axes
    one_frame = shape.lengths(axes, len(rows))
    frames = max(1, sent.size // max(1, math.prod(one_frame)))
    if not _fits(sent.shape, (frames, *one_frame)):
        needed = f"[1 or more, {', '.join(map(str, one_frame))}]"
        detail = f"shape {list(sent.shape)}, but (frame, {', '.join(axes)}) must be {needed}"
        if sent.ndim == 1 + len(axes) and sent.shape[2] != len(rows):
            detail += ": `selection.users` must name each row of the user axis"
        raise refusal("/selection/csi", detail)
    if not sent.any():
        raise refusal(
            "/selection/csi", "it is all zero, so a plan on it would count no power: fill it, or leave it out"
        )
    channels = sent.reshape(frames, *shape.lengths(shape.axes, len(rows)))
    if rows != shape.users:
        channels = _rows_of(shape.users, channels, rows, axis=2)
    # A row of zeros is a sounding that was lost. Planned on, it would make its user free to serve.
    known = np.asarray(channels.any(axis=(0, 1, *range(3, channels.ndim))))
    return (channels, known) if known.any() else None


def _fits(sent: tuple[int, ...], expected: tuple[int, ...]) -> bool:
    """The axes' order is known, so those of length one, which MATLAB drops, can be put back in only one way."""
    if len(sent) >= len(expected):
        return sent == expected
    # Nested lists cannot show the axes that follow an empty one.
    return _long_axes(sent) == _long_axes(expected) or (0 in sent and 0 in expected)


def _long_axes(shape: Sequence[int]) -> list[int]:
    return [length for length in shape if length != 1]


def _wrong_frame_shape(sent: tuple[int, ...], expected: tuple[int, ...], axes: list[Axis]) -> ApiError:
    detail = f"shape {list(sent)}, but ({', '.join(axes)}) must be {list(expected)}"
    user_axis = axes.index("user")
    if sorted(_long_axes(sent)) == sorted(_long_axes(expected)) and len(sent) <= len(expected):
        detail += ": send one frame at a time, and if the axes are in another order, give it in `axes`"
    elif len(sent) == len(expected) and [i for i, length in enumerate(sent) if length != expected[i]] == [user_axis]:
        detail += ": `users` must name each row of the user axis"
    elif max(len(sent), len(expected)) > len(AXES):
        detail += ": send one frame at a time, with as many receive antennas as `radio.receive_antennas` says"
    return refusal("/csi", detail)


def _check_values(values: ComplexArray, tensor: NestedTensor | PackedTensor, pointer: str) -> None:
    # One quick pass clears any real channel: the energy is NaN or infinite if a coefficient is.
    if float(np.vdot(values, values).real) <= HUGE:
        return
    for name, part in (("re", values.real), ("im", values.imag)):
        good = np.abs(part) <= HUGE
        if good.all():
            continue
        index = [int(position) for position in np.unravel_index(good.argmin(), good.shape)]
        rule = f"must be a finite number of size at most {HUGE:g}, not NaN or infinity"
        if isinstance(tensor, PackedTensor):
            raise refusal(f"{pointer}/data", f"the coefficient at {index} {rule}")
        raise refusal("/".join([pointer, name, *map(str, index)]), f"this {rule}")


def _rows_of(users: list[str], channel: ComplexArray, rows: list[str], axis: int) -> ComplexArray:
    """Return the channels of `users` in their order, and zeros for one who has no row."""
    if not rows:
        return np.zeros((*channel.shape[:axis], len(users), *channel.shape[axis + 1 :]), channel.dtype)
    row_of = {name: row for row, name in enumerate(rows)}
    picked = channel.take([row_of.get(name, 0) for name in users], axis)
    picked.swapaxes(0, axis)[[index for index, name in enumerate(users) if name not in row_of]] = 0
    return picked
