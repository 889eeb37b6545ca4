"""A solver's schedule in the wire form, with the reason in words if it is degraded."""

import math
from itertools import pairwise

import numpy as np

from schemas.base import Wire
from schemas.tensor import to_wire
from service.compiled_plan import CompiledPlan
from solvers.arrays import BoolArray, FloatArray
from solvers.frame.problem import Blocks, FrameProblem, FrameSchedule, Grants

_MAX_NAMED = 5


def schedule_answer(plan: CompiledPlan, problem: FrameProblem, schedule: FrameSchedule, packed: bool) -> Wire:
    """Return the fields of a Schedule that come from the solver. packed: the form of the beams' tensor."""
    unserved, unreachable, shed = _left_out(plan, schedule)
    usage = schedule.usage
    return {
        "status": "degraded" if unserved else "ok",
        "reason": _reason(plan, problem, schedule, unreachable, shed) if unserved else None,
        "timed_out": bool(schedule.timed_out),
        "power_w": float(schedule.power_w),
        "lower_bound_w": float(schedule.lower_bound_w),
        "gap": float(schedule.gap),
        "occupancy": None if usage is None else float(usage.occupancy),
        "antennas_on": None if usage is None else usage.antennas_on.tolist(),
        "consumed_w": None if usage is None or usage.consumed_w is None else float(usage.consumed_w),
        "streams": _streams(plan, problem, schedule),
        "grants": _grants(schedule.grants, plan.radio.slots, packed),
        "blocks": [] if schedule.blocks is None else _blocks(schedule.blocks, schedule.grants, plan.radio.slots),
        "unserved": unserved,
        "unreachable": unreachable,
        "shed": shed,
        "resume": schedule.resume,
    }


def _left_out(plan: CompiledPlan, schedule: FrameSchedule) -> tuple[list[str], list[str], list[str]]:
    """Return the ids of the unserved, and of those among them who are unreachable and who are shed."""
    if schedule.shed is None and not np.count_nonzero(schedule.short) and not np.count_nonzero(schedule.unreachable):
        return [], [], []

    def ids(users: BoolArray) -> list[str]:
        return [plan.shape.users[user] for user in np.flatnonzero(users)]

    dark = schedule.unreachable & plan.members.any(axis=0)
    shed = np.zeros_like(dark) if schedule.shed is None else schedule.shed & ~schedule.unreachable
    return ids(dark | shed | plan.takers[schedule.short].any(axis=0)), ids(dark), ids(shed)


def _streams(plan: CompiledPlan, problem: FrameProblem, schedule: FrameSchedule) -> list[Wire]:
    columns = zip(
        plan.streams,
        problem.rate_bps.tolist(),
        schedule.delivered_bps.tolist(),
        schedule.stream_power_w.tolist(),
        schedule.mcs.tolist(),
        strict=True,
    )
    return [
        {
            **stream,
            "users": stream["users"].copy(),
            "rate_bps": rate_bps,
            "delivered_bps": delivered_bps,
            "power_w": power_w,
            "mcs": None if mcs < 0 else mcs,
        }
        for stream, rate_bps, delivered_bps, power_w, mcs in columns
    ]


def _grants(grants: Grants, slots: int, packed: bool) -> Wire:
    return {
        "subcarrier": grants.subcarrier.tolist(),
        "stream": grants.stream.tolist(),
        "slot": [0] * len(grants.share) if slots == 1 else grants.first_slots(slots).tolist(),
        "width": [1] * len(grants.share) if grants.width is None else grants.width.tolist(),
        "layer": [0] * len(grants.share) if grants.layer is None else grants.layer.tolist(),
        "share": grants.share.tolist(),
        "tx_power_w": grants.tx_power_w.tolist(),
        "rate_bps": grants.rate_bps.tolist(),
        "beamformer": to_wire(grants.beamformer, packed),
    }


def _blocks(blocks: Blocks, grants: Grants, slots: int) -> list[Wire]:
    groups = np.nonzero(blocks.rbgs)[1].tolist()
    ends = blocks.rbgs.sum(axis=1).cumsum().tolist()
    columns = {
        "slot": blocks.slot.tolist(),
        "stream": blocks.stream.tolist(),
        "rbgs": [groups[start:end] for start, end in pairwise([0, *ends])],
        "mcs": blocks.mcs.tolist(),
        "size_bits": blocks.size_bits.tolist(),
        "dmrs_port": blocks.dmrs_port.tolist(),
        "rank": blocks.rank.tolist(),
        "rows": _rows_of_blocks(blocks, grants, slots),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _rows_of_blocks(blocks: Blocks, grants: Grants, slots: int) -> list[list[int]]:
    """A stream has at most one block in a slot, and a row may run on through the blocks of several slots."""
    lengths = np.rint(grants.share * slots).astype(np.int64)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    later = np.arange(len(rows)) - (lengths.cumsum() - lengths)[rows]
    keys = (grants.stream * slots + grants.first_slots(slots))[rows] + later
    order = keys.argsort(kind="stable")
    wanted = blocks.stream * slots + blocks.slot
    starts, ends = keys[order].searchsorted([wanted, wanted + 1]).tolist()
    by_block = rows[order].tolist()
    return [by_block[start:end] for start, end in zip(starts, ends, strict=True)]


def _reason(
    plan: CompiledPlan, problem: FrameProblem, schedule: FrameSchedule, unreachable: list[str], shed: list[str]
) -> str:
    """Say which limit bit, and who is the weakest link, in words that a viewer of the cell can follow."""
    dark = f"The channel of {named(unreachable)} is zero on every subcarrier, or is not in the frame."
    listening = ~schedule.unreachable if schedule.shed is None else ~schedule.unreachable & ~schedule.shed
    short = schedule.short & (plan.members & listening).any(axis=1)
    if not shed and not short.any():
        return dark

    effects = _cuts(schedule.delivered_bps[short] / problem.rate_bps[short])
    if shed:
        in_full = (plan.members & listening).any() and not effects
        beside = " beside the others, who are served in full" if in_full else ""
        effects.insert(0, f"there is no room for {named(shed)}{beside}")
    sentences = [dark] if unreachable else []
    sentences.append(f"Within {_limit(problem, schedule)}, {', and '.join(effects)}.")
    if schedule.weakest_user is not None and [weakest := plan.shape.users[schedule.weakest_user]] != shed:
        sentences.append(f"The weakest link is {named([weakest])}.")
    if problem.blocked is not None:
        sentences.append(f"Other traffic blocks {problem.blocked.sum()} of the {len(problem.blocked)} subcarriers.")
    return " ".join(sentences)


def _cuts(fraction: FloatArray) -> list[str]:
    """fraction: what each short stream gets of its rate."""
    effects = []
    if len(cut := fraction[fraction > 0]):
        at_least = "" if cut.max() - cut.min() < 1e-4 else "as little as "
        get, their = ("gets", "its") if len(cut) == 1 else ("get", "their")
        effects.append(f"{_count(len(cut))} {get} {at_least}{_percent(cut.min())} of {their} rate")
    if unsent := len(fraction) - len(cut):
        effects.append(f"nothing is sent on {_count(unsent)}")
    return effects


def _limit(problem: FrameProblem, schedule: FrameSchedule) -> str:
    radio = problem.radio
    nr = radio.nr
    match schedule.limit:
        case "top_mcs":
            return "the rate of the top MCS"
        case "max_power_w" if radio.max_power_w:
            return f"the power budget of {radio.max_power_w:g} W{' in each slot' if nr else ''}"
        case "max_rb_power_w" if nr and nr.max_rb_power_w:
            return f"the limit of {nr.max_rb_power_w:.3g} W on one resource block"
        case "max_antenna_power_w" if nr and nr.max_antenna_power_w:
            return f"the limit of {nr.max_antenna_power_w:.3g} W from one antenna"
        case "blocks_per_slot" if nr:
            return f"the control channel's limit on the blocks in a slot ({nr.blocks_per_slot})"
        case "slots" if nr:
            return "the frame's free resource blocks and slots"
        case None | "slots":
            return "the free subcarriers and slots on which a beam reaches the viewers"
    causes = ["the CSI error"] if problem.csi_error is not None else []
    causes += ["the transmitter's distortion"] if radio.evm else []
    causes += ["interference between layers"] if radio.layers > 1 else []
    return f"the limit that no power can lift, set by {' and '.join(causes) or 'the channel'}"


def named(ids: list[str]) -> str:
    others = f" and {len(ids) - _MAX_NAMED} more" if len(ids) > _MAX_NAMED else ""
    return f"{'viewer' if len(ids) == 1 else 'viewers'} {', '.join(ids[:_MAX_NAMED])}{others}"


def _count(count: int) -> str:
    return "1 stream" if count == 1 else f"{count} streams"


def _percent(fraction: np.float64) -> str:
    """Round down, so that a stream that is short never reads as 100%."""
    return f"{math.floor(1000 * fraction) / 10:g}%" if fraction >= 0.001 else "under 0.1%"
