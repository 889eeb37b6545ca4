"""From grants to a schedule's totals, for layers with and without NR."""

import numpy as np

from solvers.arrays import BoolArray, FloatArray
from solvers.frame.problem import Blocks, FrameSchedule, Grants, Limit
from solvers.frame.single.assembly import SHORT_BY
from solvers.frame.spatial.links import Links


def tally(links: Links, grants: Grants, limit: Limit, blocks: Blocks | None = None) -> FrameSchedule:
    """Return the schedule of these grants, with no bound yet. `limit` is named only if it left a stream short."""
    problem, streams = links.problem, len(links.problem.rate_bps)
    width = 1 if grants.width is None else grants.width
    delivered_bps = np.bincount(grants.stream, grants.rate_bps, streams).astype(np.float64)
    power_w = np.bincount(grants.stream, grants.share * width * grants.tx_power_w, streams).astype(np.float64)
    short = delivered_bps < problem.rate_bps * (1 - SHORT_BY)
    blamed, weakest = None, None
    if short.any() and (problem.members[short] & ~links.unreachable).any():
        blamed, weakest = limit if short[links.streams].any() else "slots", _weakest(links, short[links.streams])
    totals = delivered_bps, power_w, np.full(streams, -1), short, links.unreachable, float(power_w.sum())
    return FrameSchedule(grants, *totals, 0.0, limit=blamed, weakest_user=weakest, blocks=blocks)


def met_demand(links: Links, schedule: FrameSchedule) -> FloatArray:
    """Return (the links' streams,) the demands that a schedule meets, for which its bound must hold."""
    part = schedule.delivered_bps[links.streams] / links.problem.rate_bps[links.streams]
    return np.asarray(links.demand * np.where(part > 1 - 1e-12, 1.0, part))


def _weakest(links: Links, short: BoolArray) -> int | None:
    """Return the user of the short streams who has least SINR to gain from power, or most CSI error."""
    users = np.flatnonzero(links.members[short].any(axis=0))
    if not len(users):
        return None
    gain = (np.abs(links.channel[:, users]) ** 2).sum(axis=2).mean(axis=0) / links.margin[users]
    budget = links.problem.radio.max_power_w
    noise = 1 / links.in_units(budget) * len(links.channel) if budget else 1e-6
    return int(links.users[users[np.argmax((noise + links.leak[users]) / gain)]])
