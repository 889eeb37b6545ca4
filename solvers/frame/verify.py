"""The last check on a schedule without NR, from the channel and the numbers as they will be sent.

It calls no solver and shares no arithmetic with one. Complex arrays hold real and imaginary parts in turn.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.errors import SolverFailure
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.kernel import kernel, leaf

# Half of what the API promises.
TOLERANCE = 5e-7
RULES = (
    "a grant is out of order or out of range",
    "a share is not a whole number of slots",
    "a beamformer is not of unit norm",
    "a grant's rate is not that of its stream's MCS",
    "a resource has too many layers",
    "a user is in two layers",
    "a user cannot decode its grant",
    "a grant reaches no one",
    "a stream's totals are not the sums of its grants",
    "a stream is wrongly marked as served or as short",
    "a user is wrongly marked as unreachable",
    "the power is not the sum of the grants, or is over the budget",
    "the bound is not between zero and the power",
)
RANGE, SHARE, NORM, MCS, LAYERS, TWICE, DECODE, UNHEARD, TOTALS, SHORT, DARK, POWER, BOUND = range(len(RULES))
KEPT = -1


class FrameArrays(NamedTuple):
    """See FrameProblem. `budget_w` is infinite if there is none."""

    channel: NDArray[Any]  # (subcarriers, users, 2 · antennas)
    snr_per_w: FloatArray
    members: BoolArray
    wanted_bps: FloatArray
    bandwidth_hz: float
    slots: int
    budget_w: float


class Air(NamedTuple):
    table: FloatArray  # bit/s/Hz by MCS index, or empty
    layers: int
    gain: FloatArray  # (users,) over the noise, without the margin
    leak: FloatArray  # (users,) what each hears of a watt through its CSI error, over the noise


class GrantColumns(NamedTuple):
    """See Grants."""

    subcarrier: IntArray
    stream: IntArray
    share: FloatArray
    tx_power_w: FloatArray
    rate_bps: FloatArray
    beams: NDArray[Any]  # (rows, 2 · antennas)


class Totals(NamedTuple):
    """The fields of FrameSchedule that follow its grants."""

    delivered_bps: FloatArray
    stream_power_w: FloatArray
    mcs: IntArray
    short: BoolArray
    unreachable: BoolArray
    power_w: float
    lower_bound_w: float


@leaf
def _agree(one: float, other: float) -> bool:
    return abs(one - other) <= TOLERANCE * abs(other)


@leaf
def heard_power(channel: NDArray[Any], beam: NDArray[Any]) -> float:
    """Return |hᴴw|²."""
    real = imag = 0.0
    for antenna in range(len(beam) // 2):
        h_re, h_im = np.float64(channel[2 * antenna]), np.float64(channel[2 * antenna + 1])
        w_re, w_im = beam[2 * antenna], beam[2 * antenna + 1]
        real += h_re * w_re + h_im * w_im
        imag += h_re * w_im - h_im * w_re
    return real * real + imag * imag


@leaf
def _is_dark(channel: NDArray[Any], user: int) -> bool:
    for subcarrier in range(len(channel)):
        for value in channel[subcarrier, user]:
            if value != 0:
                return False
    return True


@leaf
def _broken_on_resource(frame: FrameArrays, air: Air, grants: GrantColumns, on: IntArray, dark: BoolArray) -> int:
    """Work out every listener's SINR, for the rows that are `on` one subcarrier in one slot."""
    channel, power_w = frame.channel[grants.subcarrier[on[0]]], grants.tx_power_w
    for own in on:
        efficiency = grants.rate_bps[own] / grants.share[own] / frame.bandwidth_hz
        needed, heard = math.expm1(efficiency * (math.log(2) / (1 + TOLERANCE))), False
        for user in range(len(dark)):
            if dark[user] or not frame.members[grants.stream[own], user]:
                continue
            noise, heard = 1 + air.leak[user] * power_w[own], True
            for other in on:
                if other == own:
                    continue
                if frame.members[grants.stream[other], user]:
                    return TWICE
                spill = air.leak[user] + air.gain[user] * heard_power(channel[user], grants.beams[other])
                noise += power_w[other] * spill
            signal = power_w[own] * (frame.snr_per_w[user] * heard_power(channel[user], grants.beams[own]))
            if not needed <= signal / noise < math.inf:
                return DECODE
        if not heard:
            return UNHEARD
    return KEPT


@leaf
def _broken_in_totals(frame: FrameArrays, totals: Totals, sums: FloatArray) -> int:
    """sums: (2, streams) the grants' rates and powers."""
    total_w, power_w, bound_w = 0.0, totals.power_w, totals.lower_bound_w
    for stream in range(len(frame.members)):
        delivered_bps = totals.delivered_bps[stream]
        if not (_agree(delivered_bps, sums[0, stream]) and _agree(totals.stream_power_w[stream], sums[1, stream])):
            return TOTALS
        if totals.short[stream] != (delivered_bps < frame.wanted_bps[stream] * (1 - 2 * TOLERANCE)):
            return SHORT
        total_w += sums[1, stream]
    if not (_agree(power_w, total_w) and power_w <= frame.budget_w):
        return POWER
    return KEPT if 0 < bound_w <= power_w < math.inf or bound_w == power_w == 0 else BOUND


@kernel
def broken_rule(frame: FrameArrays, air: Air, grants: GrantColumns, first_slot: IntArray, totals: Totals) -> int:
    """Return the place in RULES of a rule that is broken, or KEPT. With no `first_slot`, rows take slots in turn."""
    subcarrier, stream, share, tx_power_w, rate_bps, beams = grants
    rows, dark, sums = len(stream), totals.unreachable, np.zeros((2, len(frame.members)))
    start, end, on = np.empty(rows, np.int64), np.empty(rows, np.int64), np.empty(air.layers, np.int64)
    for user in range(len(dark)):
        if dark[user] != _is_dark(frame.channel, user):
            return DARK
    for row in range(rows):
        owner, before, whole = stream[row], subcarrier[row - 1] if row else 0, np.rint(share[row] * frame.slots)
        if not (before <= subcarrier[row] < len(frame.channel) and 0 <= owner < len(frame.members)):
            return RANGE
        if not (1 <= whole <= frame.slots and _agree(share[row] * frame.slots, whole)):
            return SHARE
        start[row] = first_slot[row] if len(first_slot) else end[row - 1] if row and before == subcarrier[row] else 0
        end[row] = start[row] + int(whole)
        if not (0 <= start[row] < end[row] <= frame.slots and tx_power_w[row] >= 0 and rate_bps[row] >= 0):
            return RANGE
        if not _agree(math.sqrt(math.sqrt(heard_power(beams[row], beams[row]))), 1.0):
            return NORM
        index, table, hz = totals.mcs[owner], air.table, share[row] * frame.bandwidth_hz
        if len(table) and not (0 <= index < len(table) and _agree(rate_bps[row], hz * table[index])):
            return MCS
        sums[0, owner] += rate_bps[row]
        sums[1, owner] += share[row] * tx_power_w[row]
    first = 0
    # Interference rises only where a row starts. Of the rows that start together, the last has them all checked.
    for row in range(rows):
        first, count = first if subcarrier[first] == subcarrier[row] else row, 0
        for other in range(first, rows):
            if subcarrier[other] != subcarrier[row]:
                break
            if other > row and start[other] == start[row]:
                count = 0
                break
            if start[other] <= start[row] < end[other]:
                if count == air.layers:
                    return LAYERS
                on[count] = other
                count += 1
        rule = _broken_on_resource(frame, air, grants, on[:count], dark) if count else KEPT
        if rule != KEPT:
            return rule
    return _broken_in_totals(frame, totals, sums)


def real_parts(array: NDArray[Any]) -> NDArray[Any]:
    """Return a complex array's parts in turn, always with the same flags, so that Numba compiles one version."""
    if not (array.flags.c_contiguous and array.flags.aligned):
        array = array.copy()
    parts = array.view(np.float32 if array.itemsize == 8 else np.float64)
    parts.flags.writeable = False
    return parts


def unpack(problem: FrameProblem) -> FrameArrays:
    """Small arrays are copied, since Numba would compile anew for a read-only one."""
    radio = problem.radio
    return FrameArrays(
        real_parts(problem.channel),
        np.array(problem.snr_per_w, np.float64),
        np.array(problem.members, bool, order="C"),
        np.array(problem.rate_bps, np.float64),
        float(radio.bandwidth_hz),
        radio.slots,
        float(radio.max_power_w or math.inf),
    )


def withheld(rule: str) -> SolverFailure:
    return SolverFailure(f"the schedule was withheld because {rule}: try another method, and report this")


def require(holds: Any, rule: str) -> None:
    if not holds:
        raise withheld(rule)


def _column(values: Any, dtype: Any, *shape: int) -> NDArray[Any]:
    """The kernel checks no index, so it gets only arrays of the right size."""
    column = np.array(values, order="C")
    require(column.shape == shape and np.can_cast(column.dtype, dtype), "a column is of the wrong size or type")
    return column.astype(dtype, copy=False)


def verify(problem: FrameProblem, schedule: FrameSchedule) -> FrameSchedule:
    """Return the schedule if it keeps every rule of the API, and raise SolverFailure if not."""
    frame, radio, grants = unpack(problem), problem.radio, schedule.grants
    (streams, users), rows = problem.members.shape, len(grants.stream)
    require(schedule.blocks is None, "it has transport blocks in a cell without NR")
    require(grants.width is None or (_column(grants.width, np.int64, rows) == 1).all(), "a grant is too wide")
    beams = _column(grants.beamformer, problem.channel.dtype, rows, problem.channel.shape[2])
    columns = GrantColumns(
        _column(grants.subcarrier, np.int64, rows),
        _column(grants.stream, np.int64, rows),
        _column(grants.share, np.float64, rows),
        _column(grants.tx_power_w, np.float64, rows),
        _column(grants.rate_bps, np.float64, rows),
        beams.view(frame.channel.dtype),
    )
    first_slot = np.empty(0, np.int64) if grants.slot is None else _column(grants.slot, np.int64, rows)
    totals = Totals(
        _column(schedule.delivered_bps, np.float64, streams),
        _column(schedule.stream_power_w, np.float64, streams),
        _column(schedule.mcs, np.int64, streams),
        _column(schedule.short, np.bool_, streams),
        _column(schedule.unreachable, np.bool_, users),
        float(schedule.power_w),
        float(schedule.lower_bound_w),
    )
    if schedule.shed is not None:
        shed = _column(schedule.shed, np.bool_, users)
        require(radio.overload == "shed" or not shed.any(), "a user is shed under `share`")
        frame.members[:, shed] = False
    gain, leak = frame.snr_per_w * (1.0 if problem.margin is None else problem.margin), np.zeros(users)
    if problem.csi_error is not None:
        energy = np.einsum("nkm,nkm->k", frame.channel, frame.channel, dtype=np.float64)
        leak = problem.csi_error * gain * energy / (problem.channel.shape[0] * problem.channel.shape[2])
    air = Air(MCS_TABLES[radio.mcs_table] if radio.mcs_table else np.empty(0), radio.layers, gain, leak)
    rule = broken_rule(frame, air, columns, first_slot, totals)
    require(rule == KEPT, RULES[rule])
    require(problem.blocked is None or not problem.blocked[columns.subcarrier].any(), "a blocked subcarrier is used")
    return schedule
