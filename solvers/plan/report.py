"""A layout as the caller's Plan: its messages, what its frames will cost, and in words the limit that they meet."""

import math
from collections.abc import Iterable

import numpy as np

from solvers.arrays import IntArray
from solvers.errors import Impossible
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.problem import POWER_CEILING_W, Limit
from solvers.plan.evaluation.judge import RETRANSMISSIONS, Judge
from solvers.plan.levels import lowest_levels, wanted_levels
from solvers.plan.problem import Message, Plan, PlanProblem
from solvers.plan.streams.layout import Layout, order_by_users

_LIMITS: dict[Limit | None, str] = {
    "slots": "the slots on which a beam reaches their viewers",
    "blocks_per_slot": "the blocks that the control channel can announce",
    "interference": "any power can carry against the interference and the CSI error",
    "max_rb_power_w": "the power allowed on a resource block",
    "max_antenna_power_w": "the power allowed on an antenna",
}


def report(judge: Judge, layout: Layout, refused: Layout, order: IntArray, timed_out: bool) -> Plan:
    """Return the plan, in which the judge's user k is user order[k]. Raise Impossible if it needs over 1e30 W.

    refused: a layout at the levels wanted, to say why anyone was lowered.
    """
    problem = judge.problem
    content = judge.content
    sent = judge.sent(layout)
    if any(each.power_w == math.inf for each in sent):
        raise Impossible(
            "/radio",
            f"the plan needs over {POWER_CEILING_W:g} W, with {len(layout.members)} streams at a load of "
            f"{_load(problem, layout):.4g} bit/s/Hz: add subcarriers, slots or bandwidth, lower the rates, check the "
            "units of noise_w and gain, or set max_power_w",
        )
    score = judge.real(layout)
    degraded = bool(score.unserved) or (problem.limited and not score.fits)
    timed_out = timed_out or judge.late
    reason = None
    if degraded:
        at_lowest = np.array_equal(layout.quality, lowest_levels(problem.users)) or not problem.limited
        limit = _limit_in_words(judge, layout, next((each.limit for each in sent if each.limit), None))
        reason = f"{'Even at the lowest levels allowed' if at_lowest else 'At these levels'}, {limit}"
    elif not np.array_equal(layout.quality, wanted_levels(problem.users)):
        reason = f"Quality was lowered: at the levels wanted, {_limit_in_words(judge, refused, None)}"
    if reason and timed_out:
        reason = f"Time ran out, and a longer time limit may do better. {reason}"

    place = np.argsort(order)
    members = layout.members[:, place]
    takers = layout.takers[:, place]
    watches = content.watches[:, place]
    first_user = takers.argmax(axis=1) if takers.size else layout.level
    by_user = problem.grouping == "unicast"
    parts = np.lexsort((first_user, layout.level, layout.audience, first_user * by_user))
    streams = np.argsort(np.unique(layout.stream[parts], return_index=True)[1])
    if len(members) and problem.spatial and problem.grouping != "paper":
        streams = order_by_users(members)
    number = np.argsort(streams)[layout.stream].tolist()
    watchers = [np.flatnonzero(row) for row in watches]

    def message(part: int) -> Message:
        audience = layout.audience[part]
        level = int(layout.level[part])
        tiles = content.audiences.tiles[audience]
        rate_bps = float(content.rate_bps[audience, level])
        return Message(watchers[audience], tiles, level, np.flatnonzero(takers[part]), rate_bps, number[part])

    tiled = layout.audience < content.tiled
    return Plan(
        quality=layout.quality[place],
        messages=tuple(map(message, parts[tiled[parts]].tolist())),
        members=np.ascontiguousarray(members[streams]),
        rate_bps=layout.rate_bps[streams],
        transcoding_power_w=layout.transcoding_w,
        expected_power_w=_mean(each.power_w for each in sent) or 0.0,
        timed_out=timed_out,
        degraded=degraded,
        reason=reason,
        background=np.isin(streams, layout.stream[~tiled]) if problem.background_bps else None,
        expected_occupancy=_mean(each.occupancy for each in sent),
        expected_consumed_w=_mean(each.consumed_w for each in sent),
    )


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known else None


def _limit_in_words(judge: Judge, layout: Layout, met: Limit | None) -> str:
    """Name the limit that a layout passes, and the user whose channel costs most. met: what cut a real frame of it."""
    problem = judge.problem
    radio = judge.problem.radio
    room = 1 + RETRANSMISSIONS * bool(radio.nr)
    load = max(each.load for each in judge.estimates(layout, None if met else 1))
    layers = min(radio.layers, problem.antennas)
    past_the_table = radio.mcs_table and _load(problem, layout) > layers * MCS_TABLES[radio.mcs_table][-1]
    if radio.mcs_table and (met == "top_mcs" or past_the_table or not (met or radio.max_power_w or problem.errs)):
        limit = f"the top MCS of {radio.mcs_table} carries"
    elif radio.max_power_w:
        # An NR carrier can be full at any power, and only a real frame tells which it was.
        limit = f"{'the carrier holds within ' * bool(radio.nr and not met)}the power budget of {radio.max_power_w:g} W"
    else:
        limit = _LIMITS["interference"]
    words = f"the streams need more than {_LIMITS.get(met, limit)}"
    if load <= room and not met:
        words = f"with room for the channel's swings{' and retransmissions' * bool(radio.nr)}, {words}"
    weakest = problem.users[int((judge.samples.loss * layout.on_air()[0].any(axis=0)).argmax())]
    return f"{words}, at a load of {_load(problem, layout):.4g} bit/s/Hz. The weakest link is viewer {weakest.id}."


def _load(problem: PlanProblem, layout: Layout) -> float:
    """Return the streams' total rate over the band, in bit/s/Hz."""
    return float(layout.rate_bps.sum() / (problem.subcarriers * problem.radio.bandwidth_hz))
