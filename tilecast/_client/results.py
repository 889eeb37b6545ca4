"""Answers as frozen dataclasses, with the API's field names. Fields that a later server adds stay in `to_dict()`."""

import base64
import warnings
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from tilecast._client.wire import ComplexArray, Wire, unpack_tensor
from tilecast.wording import printable

Status = Literal["ok", "degraded"]


class TilecastWarning(UserWarning):
    """One of an answer's `warnings`: input that is valid, but probably not what was meant."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Answer:
    _wire: Wire = field(repr=False)

    @classmethod
    def _of(cls, wire: Wire, **parsed: Any) -> Self:
        plain = {known.name: wire.get(known.name) for known in fields(cls)}
        return cls(**{**plain, **parsed, "_wire": wire})

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as the API gives it in JSON, ready for `json.dumps`. Tensors are packed, in base64."""
        return {name: _jsonable(value) for name, value in self._wire.items()}


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _jsonable(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_jsonable(item) for item in value]
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedUser(_Answer):
    """What one user plays: `quality` is the level, and `tiles` those that it is sent."""

    id: str
    quality: int
    tiles: list[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Message(_Answer):
    """Tiles that `audience` looks at, sent to `users` at one `level`, in stream number `stream`."""

    audience: list[str]
    tiles: list[int]
    level: int
    users: list[str]
    rate_bps: float
    stream: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Stream(_Answer):
    """What the radio sends. All of `users` must decode all of it. `group`: for their G-RNTI, if several."""

    users: list[str]
    rate_bps: float
    background: bool
    group: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(_Answer):
    """Which tiles go to whom, at which level, in which stream."""

    cell: str | None
    revision: int | None
    method: str
    status: Status
    reason: str | None
    timed_out: bool
    users: list[PlannedUser] = field(repr=False)
    messages: list[Message] = field(repr=False)
    streams: list[Stream] = field(repr=False)
    regrouped: list[str]
    transcoding_power_w: float
    expected_power_w: float
    expected_occupancy: float | None
    expected_consumed_w: float | None
    planned_gains: list[float] | None = field(repr=False)
    warnings: list[str]
    solve_ms: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Cell(_Answer):
    """A stored cell. `scenario` can be put back as it is."""

    scenario: dict[str, Any] = field(repr=False)
    plan: Plan


@dataclass(frozen=True, eq=False, kw_only=True)
class CellSummary(_Answer):
    """One of the stored cells. `users` is a count."""

    cell: str
    revision: int
    users: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ScheduledStream(Stream):
    """One of the plan's streams, and what it gets in this frame."""

    delivered_bps: float
    power_w: float
    mcs: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Grants(_Answer):
    """What to transmit: (rows,) columns sorted by subcarrier, and `beamformer` (rows, antennas) in the CSI's dtype.

    A row starts in slot `slot`, and covers `width` subcarriers from `subcarrier` up, with `tx_power_w` on each.
    `layer` is its layer within its block.
    """

    subcarrier: NDArray[np.int64]
    stream: NDArray[np.int64]
    share: NDArray[np.float64]
    tx_power_w: NDArray[np.float64]
    rate_bps: NDArray[np.float64]
    beamformer: ComplexArray
    slot: NDArray[np.int64]
    width: NDArray[np.int64]
    layer: NDArray[np.int64]


@dataclass(frozen=True, eq=False, kw_only=True)
class Block(_Answer):
    """An NR transport block of stream number `stream`, on the resource block groups `rbgs` of one slot.

    It has `rank` layers, on the ports from `dmrs_port` up. `rows` are the indices of its rows in the grants.
    """

    slot: int
    stream: int
    rbgs: list[int]
    mcs: int
    size_bits: int
    dmrs_port: int
    rank: int
    rows: list[int] = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule(_Answer):
    """One frame's grants. No schedule of these streams on as many layers needs less than `lower_bound_w`.

    blocks: with `nr`, the transport blocks. shed: those of `unserved` who were left out so that the others fit.
    """

    revision: int | None
    frame: int | None
    method: str
    status: Status
    reason: str | None
    timed_out: bool
    power_w: float
    lower_bound_w: float
    gap: float
    occupancy: float | None
    antennas_on: list[int] | None = field(repr=False)
    consumed_w: float | None
    streams: list[ScheduledStream] = field(repr=False)
    grants: Grants = field(repr=False)
    unserved: list[str]
    unreachable: list[str]
    blocks: list[Block] = field(repr=False)
    shed: list[str]
    resume: str | None = field(repr=False)
    warnings: list[str]
    solve_ms: float


def _warn(wire: Wire) -> None:
    """Python shows each sentence once for each line of the caller's program, however often that line runs."""
    for sentence in wire["warnings"]:
        warnings.warn(printable(sentence), TilecastWarning, stacklevel=4)


def plan_of(wire: Wire) -> Plan:
    _warn(wire)
    return _plan(wire)


def _plan(wire: Wire) -> Plan:
    return Plan._of(
        wire,
        users=[PlannedUser._of(user) for user in wire["users"]],
        messages=[Message._of(message) for message in wire["messages"]],
        streams=[Stream._of(stream) for stream in wire["streams"]],
    )


def cell_of(wire: Wire) -> Cell:
    return Cell._of(wire, plan=_plan(wire["plan"]))


def summaries_of(page: Wire) -> list[CellSummary]:
    return [CellSummary._of(cell) for cell in page["cells"]]


def schedule_of(wire: Wire) -> Schedule:
    _warn(wire)
    columns = wire["grants"]
    grants = Grants._of(
        wire["grants"],
        **{name: np.array(columns[name], np.int64) for name in ("subcarrier", "stream", "slot", "width", "layer")},
        **{name: np.array(columns[name], np.float64) for name in ("share", "tx_power_w", "rate_bps")},
        beamformer=unpack_tensor(columns["beamformer"]),
    )
    return Schedule._of(
        wire,
        streams=[ScheduledStream._of(stream) for stream in wire["streams"]],
        grants=grants,
        blocks=[Block._of(block) for block in wire["blocks"]],
    )
