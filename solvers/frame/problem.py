"""What a frame method is given, and what it gives back."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray

# Without a budget or an MCS table, a need above this is refused as impossible.
POWER_CEILING_W = 1e30

Limit = Literal[
    "max_power_w", "max_rb_power_w", "max_antenna_power_w", "blocks_per_slot", "top_mcs", "slots", "interference"
]
Overload = Literal["share", "shed", "fill"]
Objective = Literal["radiated", "consumed", "resources"]


@dataclass(frozen=True, slots=True)
class Nr:
    """The API's `radio.nr`, with every default filled in. `mcs_sinr_db` None takes the table's own thresholds.

    max_rb_power_w, max_antenna_power_w: the peak limits in a slot. None is no limit.
    """

    frame_ms: float
    symbols: int
    dmrs_res: int
    rbg_size: int
    prg_size: int
    blocks_per_slot: int
    groups_per_user: int
    mcs_sinr_db: tuple[float, ...] | None = None
    max_rank: int = 1
    max_rb_power_w: float | None = None
    max_antenna_power_w: float | None = None

    @property
    def data_res(self) -> int:
        """The resource elements of one resource block and slot that carry data."""
        return 12 * self.symbols - self.dmrs_res


@dataclass(frozen=True, slots=True)
class Consumption:
    """A slot draws sleep_w + antenna_w × the antennas that are on + its radiated power / efficiency, in W.

    antenna_sets: the subsets of the antennas that the radio can run on, besides the whole array.
    """

    sleep_w: float
    antenna_w: float
    efficiency: float
    antenna_sets: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True, slots=True)
class Radio:
    """The limits of the air interface. `bandwidth_hz` is one subcarrier's; `mcs_table` is a key of MCS_TABLES.

    layers: the most streams on one subcarrier and slot. With `nr`, `bandwidth_hz` is not used.
    objective, consumption, evm: with `nr` only. The square of `evm` is added to each user's CSI error.
    """

    bandwidth_hz: float
    slots: int = 1
    max_power_w: float | None = None
    mcs_table: str | None = None
    layers: int = 1
    nr: Nr | None = None
    overload: Overload = "share"
    objective: Objective = "radiated"
    consumption: Consumption | None = None
    evm: float = 0.0


@dataclass(frozen=True, slots=True)
class FrameProblem:
    """One frame to schedule. Any size but the subcarriers and antennas may be 0.

    channel: (subcarriers, users, antennas), finite, complex64 or complex128, hermitian: y = hᴴw s. It may be
        read-only. Beams come back in its dtype, and the rates hold on the beams as rounded.
        With `nr` it may be (subcarriers, users, receive antennas, antennas).
    snr_per_w: (users,) gain / (noise · Γ · margin), positive and finite, so that SNR = power · snr_per_w · |hᴴw|².
    members: (streams, users) who must decode each stream.
    rate_bps: (streams,) positive. Through `solvers.frame.admission.serve`, one may be 0.
    channel_gain: (users,) the gain that `channel` already holds, if any. Only Theorem 2's beam weights by it.
    margin: (users,) the Γ · margin that `snr_per_w` is divided by. It scales interference as it does noise. None is 1.
    csi_error: (users,) the error's power over the channel's mean power, linear, and 0 for none. None is all 0.
    blocked: (subcarriers,) held by other traffic. priority: (users,) who is admitted first under `shed`.
    resume: an earlier schedule's, to start the search from. It is untrusted.
    """

    channel: ComplexArray
    snr_per_w: FloatArray
    members: BoolArray
    rate_bps: FloatArray
    radio: Radio
    channel_gain: FloatArray | None = None
    margin: FloatArray | None = None
    csi_error: FloatArray | None = None
    blocked: BoolArray | None = None
    priority: FloatArray | None = None
    resume: str | None = None

    @property
    def spatial(self) -> bool:
        """Whether it is outside the paper's model of one stream at a time, on perfect CSI, with an ideal code."""
        errs = self.csi_error is not None and bool(self.csi_error.any())
        return self.radio.layers > 1 or self.radio.nr is not None or errs


@dataclass(frozen=True, slots=True)
class Proposal:
    """A published method's own decisions, which `complete` turns into a schedule.

    beams: (streams, subcarriers, antennas) directions of any norm; zero where the method has no beam.
    slots: (streams, subcarriers) slots that each stream takes; each column sums to at most the radio's slots.
    """

    beams: ComplexArray
    slots: IntArray
    timed_out: bool = False


@dataclass(frozen=True, slots=True)
class Grants:
    """Columns of equal length, sorted by subcarrier, as in the API. `beamformer` is (rows, antennas).

    slot: each row's first slot. None: a subcarrier's rows take its slots in row order. width: None is 1.
    layer: within its block. None is 0.
    """

    subcarrier: IntArray
    stream: IntArray
    share: FloatArray
    tx_power_w: FloatArray
    rate_bps: FloatArray
    beamformer: ComplexArray
    slot: IntArray | None = None
    width: IntArray | None = None
    layer: IntArray | None = None

    @classmethod
    def none(cls, channel: ComplexArray) -> "Grants":
        """Return no rows, with beams of this channel's antennas and dtype."""
        nobody, nothing, beams = np.zeros(0, np.int64), np.zeros(0), np.zeros((0, channel.shape[-1]), channel.dtype)
        return cls(nobody, nobody, nothing, nothing, nothing, beams, nobody, nobody)

    def first_slots(self, slots: int) -> IntArray:
        """Return `slot`, or what None stands for in a frame of so many slots."""
        if self.slot is not None:
            return self.slot
        before = np.cumsum(self.share) - self.share
        first_row = np.searchsorted(self.subcarrier, self.subcarrier)
        return np.asarray((before - before[first_row]) * slots + 0.5).astype(np.int64)


@dataclass(frozen=True, slots=True)
class Blocks:
    """NR transport blocks, as columns sorted by slot. `rbgs` is (blocks, resource block groups): those it holds."""

    slot: IntArray
    stream: IntArray
    rbgs: BoolArray
    mcs: IntArray
    size_bits: IntArray
    dmrs_port: IntArray
    rank: IntArray

    @classmethod
    def none(cls) -> "Blocks":
        nobody = np.zeros(0, np.int64)
        return cls(nobody, nobody, np.zeros((0, 0), np.bool_), nobody, nobody, nobody, nobody)


@dataclass(frozen=True, slots=True)
class Usage:
    """What an NR frame takes of its cell, as in the API. antennas_on: (slots,). consumed_w: None without a model."""

    occupancy: float
    antennas_on: IntArray
    consumed_w: float | None


@dataclass(frozen=True, slots=True)
class FrameSchedule:
    """A verified schedule.

    delivered_bps, stream_power_w: (streams,).
    mcs: (streams,) table index, or -1 without a table or without grants.
    short: (streams,) delivers less than its rate.
    unreachable: (users,) has a zero channel on every subcarrier, whether or not it is in a stream.
    limit: what cut the streams that have a reachable user, if anything did. `slots`: a stream found no slot on which
        the method's beam reaches all its reachable users. `interference`: with a CSI error or NR's rules, more power
        would not help.
    weakest_user: with a limit, the user whose channel costs the cut streams most.
    shed: (users,) not admitted. None is nobody. blocks, usage, resume: with `nr` only.
    """

    grants: Grants
    delivered_bps: FloatArray
    stream_power_w: FloatArray
    mcs: IntArray
    short: BoolArray
    unreachable: BoolArray
    power_w: float
    lower_bound_w: float
    timed_out: bool = False
    limit: Limit | None = None
    weakest_user: int | None = None
    shed: BoolArray | None = None
    blocks: Blocks | None = None
    usage: Usage | None = None
    resume: str | None = None

    @property
    def gap(self) -> float:
        return self.power_w / self.lower_bound_w - 1 if self.power_w else 0.0
