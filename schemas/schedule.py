"""A schedule: who is sent what on each subcarrier of one frame."""

from schemas.base import AnswerModel, Int64, Status
from schemas.methods import FrameMethod
from schemas.plan import Plan, Stream
from schemas.tensor import Tensor


class ScheduledStream(Stream):
    """One of the plan's streams, and what it gets in this frame."""

    rate_bps: float
    """The frame's `rates_bps` for it, or else the plan's rate, in bit/s."""
    delivered_bps: float
    """The sum of its grants' rates, in bit/s. With an MCS table it may exceed `rate_bps`: pad."""
    power_w: float
    """Its mean power over the frame, in W."""
    mcs: int | None
    """Its index in the MCS table. Null without a table, without grants, and with `nr`, where each block has one."""


class Grants(AnswerModel):
    """Columns of equal length, sorted by subcarrier. A (subcarrier, stream) has several rows only with layers or NR."""

    subcarrier: list[int]
    """From 0. An idle subcarrier has no row."""
    stream: list[int]
    """Index in `streams`."""
    slot: list[int]
    """The row's first slot, from 0. It runs on for share × `slots`."""
    width: list[int]
    """The subcarriers, from `subcarrier` up, that share the row's beam: 1, except with `nr`."""
    layer: list[int]
    """The row's layer within its block, from 0 to `rank` − 1. It is 0 without `nr`."""
    share: list[float]
    """Fraction of the frame, a multiple of 1/`slots`."""
    tx_power_w: list[float]
    """Power sent on each of its subcarriers while the row is on, in W."""
    rate_bps: list[float]
    """What the row carries, in bit/s, as a mean over the frame."""
    beamformer: Tensor
    """(rows, antennas), in the form and precision of the request's CSI. Apply each row, a unit vector, as it is."""


class Block(AnswerModel):
    """An NR transport block: one PDSCH."""

    slot: int
    """From 0, among the frame's downlink slots."""
    stream: int
    """Index in `streams`."""
    rbgs: list[int]
    """The resource block groups that it holds, from 0."""
    mcs: int
    """Its index in the MCS table."""
    size_bits: int
    """Its size, by TS 38.214 5.1.3.2."""
    dmrs_port: int
    """The first of its `rank` ports, from 0. Blocks that share a resource block in a slot have different ports."""
    rank: int
    """Its layers: 1 or 2."""
    rows: list[int]
    """The indices of its rows in `grants`, ascending: one for each precoding group and layer."""


class Schedule(AnswerModel):
    """A verified schedule, with a proven bound on how far it is from the least power for its plan."""

    revision: Int64 | None
    """The plan that was used. Null in a one-shot answer."""
    frame: Int64 | None
    """The request's `frame`."""
    method: FrameMethod
    """The frame method."""
    status: Status
    """`ok`: every stream gets its rate, and `unserved` is empty."""
    reason: str | None
    """Why it is degraded, in words: which limit bit, and which user is the weakest link. Null when it is not."""
    timed_out: bool
    """The time limit cut the search short."""
    power_w: float
    """Mean transmit power over the frame, in W: Σ share × width × tx_power_w."""
    lower_bound_w: float
    """In W. No schedule on as many layers gives this plan's streams min(`rate_bps`, `delivered_bps`) for less."""
    gap: float
    """power_w / lower_bound_w − 1, and 0 when nothing is sent."""
    occupancy: float | None
    """With `nr`, the share of the frame's (subcarrier, slot) pairs on which anything is sent. Otherwise null."""
    antennas_on: list[int] | None
    """With `nr`, for each slot, the size of the smallest antenna set that holds its beams, or 0. Otherwise null."""
    consumed_w: float | None
    """With `radio.consumption`, what the radio draws, in W, as a mean over the downlink slots. Otherwise null."""
    streams: list[ScheduledStream]
    """The plan's streams, in its order."""
    grants: Grants
    """What to transmit."""
    blocks: list[Block]
    """With `nr`, the transport blocks, sorted by slot. Otherwise empty."""
    unserved: list[str]
    """Users who lack any of their tiles' bits, or the background's."""
    unreachable: list[str]
    """Those of `unserved` whose channel is zero on every subcarrier."""
    shed: list[str]
    """Those of `unserved` who were left out, and whom no grant need reach. It is empty under `overload` `share`."""
    resume: str | None
    """An opaque string of at most 64 kB, or null. Send it with the next frame, whose search then starts from here."""
    warnings: list[str]
    """Sentences about input that is valid, but probably not what was meant."""
    solve_ms: float
    """Time from the decoded tensor to the verified schedule, in ms."""


class OneShotAnswer(AnswerModel):
    """A plan that was not stored, and one frame's schedule."""

    plan: Plan
    """The scenario's plan."""
    schedule: Schedule
    """The frame's schedule."""
