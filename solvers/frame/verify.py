"""The last check on every schedule, from the channel and the numbers as they will be sent. It calls no solver."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import FloatArray
from solvers.errors import SolverFailure
from solvers.frame.columns import FrameArrays, GrantColumns, Totals
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import FrameProblem, FrameSchedule
from solvers.kernel import kernel, leaf

# Half of what the API promises.
TOLERANCE = 5e-7
RULES = (
    "a grant is out of order or out of range",
    "a share is not a whole number of a subcarrier's free slots",
    "a beamformer is not of unit norm",
    "a user cannot decode its grant",
    "a stream's totals are not the sums of its grants",
    "the power is not the sum of the grants, or is over the budget",
    "the bound is not between zero and the power",
    "a grant's rate is not that of its stream's MCS",
    "a stream is wrongly marked as served or as short",
)


@leaf
def _agree(one: float, other: float) -> bool:
    return abs(one - other) <= TOLERANCE * abs(other)


@leaf
def heard_power(channel: NDArray[Any], beam: NDArray[Any]) -> float:
    """Return |hᴴw|², for vectors with real and imaginary parts in turn."""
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


@kernel
def broken_rule(frame: FrameArrays, table: FloatArray, grants: GrantColumns, totals: Totals) -> int:
    """Return the place in RULES of the first rule that is broken, or -1. table: bit/s/Hz by MCS index, or empty."""
    channel, snr_per_w, members, wanted_bps, bandwidth_hz, slots, budget_w = frame
    subcarrier, stream, share, tx_power_w, rate_bps, beams = grants
    delivered_bps, stream_power_w, mcs, short, unreachable, power_w, bound_w = totals
    sums, used, previous, total_w = np.zeros((2, len(members))), 0, -1, 0.0
    for user in range(len(unreachable)):
        if unreachable[user] != _is_dark(channel, user):
            return 8
    for row in range(len(stream)):
        where, owner, whole = subcarrier[row], stream[row], np.rint(share[row] * slots)
        if not (0 <= where < len(channel) and 0 <= owner < len(members) and where * len(members) + owner > previous):
            return 0
        used = whole + (used if previous >= where * len(members) else 0)
        previous = where * len(members) + owner
        if not (whole >= 1 and _agree(share[row] * slots, whole) and used <= slots):
            return 1
        if not _agree(math.sqrt(math.sqrt(heard_power(beams[row], beams[row]))), 1.0):
            return 2
        weakest = math.inf
        for user in range(members.shape[1]):
            if members[owner, user] and not unreachable[user]:
                weakest = min(weakest, snr_per_w[user] * heard_power(channel[where, user], beams[row]))
        capacity = share[row] * bandwidth_hz * math.log1p(tx_power_w[row] * weakest) / math.log(2)
        if not 0 <= rate_bps[row] <= capacity * (1 + TOLERANCE) < math.inf:
            return 3
        if len(table) and not (
            0 <= mcs[owner] < len(table) and _agree(rate_bps[row], share[row] * bandwidth_hz * table[mcs[owner]])
        ):
            return 7
        sums[0, owner] += rate_bps[row]
        sums[1, owner] += share[row] * tx_power_w[row]
        total_w += share[row] * tx_power_w[row]
    for owner in range(len(members)):
        if not (_agree(delivered_bps[owner], sums[0, owner]) and _agree(stream_power_w[owner], sums[1, owner])):
            return 4
        if short[owner] != (delivered_bps[owner] < wanted_bps[owner] * (1 - 2 * TOLERANCE)):
            return 8
    if not (_agree(power_w, total_w) and power_w <= budget_w):
        return 5
    return -1 if 0 < bound_w <= power_w or bound_w == power_w == 0 else 6


def real_parts(array: NDArray[Any]) -> NDArray[Any]:
    parts: NDArray[Any] = (array if array.flags.c_contiguous and array.flags.aligned else array.copy()).view(
        np.float32 if array.itemsize == 8 else np.float64
    )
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


def verify(problem: FrameProblem, schedule: FrameSchedule) -> FrameSchedule:
    """Return the schedule if it keeps every rule of the API, and raise SolverFailure if not."""
    radio, grants = problem.radio, schedule.grants
    columns = GrantColumns(
        grants.subcarrier,
        grants.stream,
        grants.share,
        grants.tx_power_w,
        grants.rate_bps,
        real_parts(grants.beamformer),
    )
    totals = Totals(
        schedule.delivered_bps,
        schedule.stream_power_w,
        schedule.mcs,
        schedule.short,
        schedule.unreachable,
        schedule.power_w,
        schedule.lower_bound_w,
    )
    table = MCS_TABLES[radio.mcs_table] if radio.mcs_table else np.empty(0)
    if (rule := broken_rule(unpack(problem), table, columns, totals)) >= 0:
        raise withheld(rule)
    return schedule


def withheld(rule: int) -> SolverFailure:
    return SolverFailure(f"the schedule was withheld because {RULES[rule]}: try another method, and report this")
