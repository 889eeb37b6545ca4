"""From loaded rows to the grants that are sent and their totals."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, FloatArray
from solvers.frame.beamforming.gram import DEAD_W
from solvers.frame.columns import FrameArrays, GrantColumns
from solvers.frame.single.loading.rows import Rows
from solvers.kernel import kernel, strict

# A stream that lacks less than this fraction of its rate is served: the API's tolerance.
SHORT_BY = 1e-6
# A power too small for a float's full precision is not sent.
MIN_POWER_W = 1e-305


class Tally(NamedTuple):
    grants: GrantColumns
    delivered_bps: FloatArray  # (streams,)
    stream_power_w: FloatArray
    short: BoolArray
    power_w: float
    lacking: int  # how many streams are short
    met_demand: FloatArray  # (streams,) nats, summed over slots: what the bound has to hold for


@strict
def demand_of(frame: FrameArrays, rate_bps: float) -> float:
    """Return the nats, summed over slots, that carry this rate."""
    return rate_bps * (math.log(2) * frame.slots / frame.bandwidth_hz)


@kernel
def tally(frame: FrameArrays, rows: Rows, nats: FloatArray, cost: FloatArray, beams: NDArray[Any]) -> Tally:
    """Give each row the power cost · (e^nats − 1), and add up. Rows without power are dropped, in place."""
    (stream, subcarrier, slots), wanted_bps, hz = rows, frame.wanted_bps, frame.bandwidth_hz
    share, tx_power_w, rate_bps = np.empty(len(stream)), np.empty(len(stream)), np.empty(len(stream))
    delivered_bps, stream_power_w = np.zeros(len(wanted_bps)), np.zeros(len(wanted_bps))
    power_w, sent = 0.0, 0
    for row in range(len(stream)):
        share[sent], tx_power_w[sent] = slots[row] / frame.slots, cost[row] * math.expm1(nats[row])
        if tx_power_w[sent] <= MIN_POWER_W:
            continue
        rate_bps[sent] = share[sent] * hz * nats[row] / math.log(2)
        delivered_bps[stream[row]] += rate_bps[sent]
        stream_power_w[stream[row]] += share[sent] * tx_power_w[sent]
        power_w += share[sent] * tx_power_w[sent]
        stream[sent], subcarrier[sent] = stream[row], subcarrier[row]
        for part in range(beams.shape[1] if sent < row else 0):
            beams[sent, part] = beams[row, part]
        sent += 1
    short, met_demand, lacking = np.empty(len(wanted_bps), np.bool_), np.empty(len(wanted_bps)), 0
    for owner in range(len(wanted_bps)):
        short[owner] = delivered_bps[owner] < wanted_bps[owner] * (1 - SHORT_BY)
        met_demand[owner] = demand_of(frame, min(wanted_bps[owner], delivered_bps[owner]))
        lacking += short[owner]
    grants = GrantColumns(
        subcarrier[:sent], stream[:sent], share[:sent], tx_power_w[:sent], rate_bps[:sent], beams[:sent]
    )
    return Tally(grants, delivered_bps, stream_power_w, short, power_w, lacking, met_demand)


@kernel
def within(bound_w: float, power_w: float) -> float:
    """A rounded beam may be a hair over unit norm, and so beat the bound by that much. More is left to `verify`."""
    return power_w if power_w < bound_w <= power_w * (1 + 1e-6) else bound_w


@kernel
def weakest_user(members: BoolArray, need: FloatArray, subcarriers: int, short: BoolArray, by_misses: bool) -> int:
    """Return the short streams' user that is heard on the fewest subcarriers if `by_misses`, then the faintest; or -1.

    members: less the unreachable users. need: as in `Gram`.
    """
    weakest, most_missed, least = -1, -1, math.inf
    for user in range(members.shape[1]):
        cut, missed, strength = False, 0, 0.0
        for stream in range(len(members)):
            cut |= short[stream] & members[stream, user]
        for subcarrier in range(subcarriers):
            cost = need[user, subcarrier] ** 2
            missed += by_misses & (cost > 0.1 * DEAD_W)
            strength += 1 / cost
        if cut and (missed > most_missed or (missed == most_missed and strength < least)):
            weakest, most_missed, least = user, missed, strength
    return weakest
