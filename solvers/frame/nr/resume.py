"""What one frame's search hands to the next: its layout, powers and prices, and its groups' solo beams while they fit.

The string comes back from the caller. It is used only if its checksum holds for this plan and radio, and then only as a
start: every index is checked and every number is bounded, and the search verifies its result as any other.
"""

import base64
import binascii
import zlib
from typing import NamedTuple

import numpy as np

from solvers.arrays import IntArray
from solvers.frame.nr.cell import Cell
from solvers.frame.nr.draft import Draft, Target
from solvers.frame.nr.state import Records
from solvers.simd.f32x16 import WIDTH

# It changes with the layout of the bytes.
FORMAT = 2
MAX_BYTES = 64_000 * 3 // 4 - 4
# A unit-norm beam's parts are kept as bytes, and so are the listeners' weights, by their fourth root.
STEPS = 127

# Powers, prices and gaps are kept as logarithms, in watts.
HEAD = np.dtype(
    [
        *[(name, "<u2") for name in ("antenna_set", "patterns", "extent", "blocks")],
        *[(name, "<f4") for name in ("room", "load", "slope", "power_price")],
    ]
)
STREAM = np.dtype([("weight", "<f4"), ("reserve", "<f2"), ("gap", "<f2", 2), ("solo_rank", "u1")])
BLOCK = np.dtype(
    [
        *[(name, "<u2") for name in ("pattern", "stream", "subbands")],
        *[(name, "u1") for name in ("rank", "port")],
        *[(name, "<f4") for name in ("power", "value")],
    ]
)


class Resumed(NamedTuple):
    """streams: by their numbers in the problem. solos: the bytes of the groups' beams and weights."""

    head: Records
    streams: Records
    blocks: Records
    solos: Records


def _checksum(cell: Cell, body: bytes) -> bytes:
    problem = cell.problem
    setting = repr((FORMAT, problem.radio, problem.channel.shape, problem.members.shape)).encode()
    return zlib.crc32(setting + problem.members.tobytes() + body).to_bytes(4, "little")


def save(draft: Draft, antenna_set: int, load: float, slope: float) -> str | None:
    """Return the string for a draft that has real beams, or None if even its layout is too large."""
    cell = draft.cell
    draft.leave_beams()
    layout = draft.layout
    pattern, seat = np.nonzero(layout.blocks["rank"] * layout.patterns["slots"][:, None])
    own = layout.blocks[pattern, seat]
    streams = np.zeros(len(cell.problem.members), STREAM)
    room = MAX_BYTES - HEAD.itemsize - streams.nbytes - len(own) * BLOCK.itemsize
    if room < 0 or not len(own):
        return None
    blocks = np.empty(len(own), BLOCK)
    blocks["pattern"] = pattern
    blocks["stream"] = cell.streams[own["stream"]]
    blocks["subbands"] = layout.held[pattern, seat] @ 2.0 ** np.arange(WIDTH)
    blocks["rank"] = own["rank"]
    blocks["port"] = own["port"]
    blocks["power"] = np.log(own["power"] * draft.unit_w + 1e-300)
    blocks["value"] = np.log(own["value"] + 1e-300)
    streams["weight"][cell.streams] = np.log(layout.streams["weight"] + 1e-300)
    streams["reserve"][cell.streams] = draft.reserve
    streams["gap"][cell.streams] = np.log(draft.sketch.gap[: draft.patterns] / draft.solo_gap).mean(axis=0)
    solos = []
    for stream in sorted(np.flatnonzero(layout.streams["size"] > 1).tolist(), key=cell.streams.__getitem__):
        rank = round(own["rank"][own["stream"] == stream].sum() / max(np.count_nonzero(own["stream"] == stream), 1))
        size = layout.streams["size"][stream]
        if not rank or size < cell.members[stream].sum():
            continue
        beams = draft.beams.solo[stream, rank - 1, :, :rank].view(np.float32)
        weights = draft.beams.solo_memory[stream, rank - 1, np.argsort(layout.members[stream, :size])]
        if (room := room - beams.size - weights.size) < 0:
            break
        solos += [np.rint(STEPS * each).astype(np.int8).tobytes() for each in (beams, np.sqrt(np.sqrt(weights)))]
        streams["solo_rank"][cell.streams[stream]] = rank
    admitted = draft.target.admitted
    taken = np.inf if admitted.is_everyone else admitted.room
    power_price = np.log(draft.frame["power_price"]) - np.log(draft.unit_w)
    counts = (antenna_set, draft.patterns, draft.target.extent, len(own))
    head = np.array((*counts, taken, load, slope, power_price), HEAD)
    body = b"".join([head.tobytes(), streams.tobytes(), blocks.tobytes(), *solos])
    return base64.b64encode(_checksum(cell, body) + body).decode()


def read(cell: Cell) -> Resumed | None:
    """Return what the problem's `resume` holds, or None if that is not a sound layout of this cell."""
    radio = cell.problem.radio
    try:
        raw = binascii.a2b_base64(cell.problem.resume or "", strict_mode=True)
        head = np.frombuffer(raw, HEAD, 1, 4)[0]
        streams = np.frombuffer(raw, STREAM, len(cell.problem.members), 4 + HEAD.itemsize)
        blocks = np.frombuffer(raw, BLOCK, head["blocks"], 4 + HEAD.itemsize + streams.nbytes)
    except ValueError:
        return None
    numbers = [
        streams["weight"],
        streams["reserve"],
        streams["gap"],
        blocks["power"],
        blocks["value"],
        head["slope"],
        head["power_price"],
    ]
    is_sound = (
        raw[:4] == _checksum(cell, raw[4:])
        and all(np.isfinite(each).all() for each in numbers)
        and head["room"] > 0
        and 0 < head["patterns"] <= radio.slots
        and 0 < head["extent"] <= radio.slots * cell.subbands
        and (streams["solo_rank"] <= cell.max_rank).all()
        and (blocks["pattern"] <= head["patterns"]).all()
        and (blocks["pattern"][1:] >= blocks["pattern"][:-1]).all()
        and (blocks["stream"] < len(streams)).all()
        and ((blocks["rank"] > 0) & (blocks["rank"] <= cell.max_rank)).all()
        and (
            (blocks["port"] % blocks["rank"] == 0) & (blocks["port"] <= radio.layers - blocks["rank"].astype(int))
        ).all()
    )
    if not is_sound:
        return None
    blocks = blocks[np.isin(blocks["stream"], cell.streams)]
    solos = np.frombuffer(raw, np.int8, -1, 4 + HEAD.itemsize + streams.nbytes + int(head["blocks"]) * BLOCK.itemsize)
    return Resumed(head, streams, blocks, solos) if len(blocks) and _keep_apart(cell, blocks) else None


def _keep_apart(cell: Cell, blocks: Records) -> bool:
    """Return whether each pattern's blocks are few enough, and share no port of a subband."""
    pattern = blocks["pattern"].astype(np.int64)
    if np.bincount(pattern).max() > cell.seats:
        return False
    one, other = np.nonzero(np.triu(pattern[:, None] == pattern, 1))
    port = blocks["port"].astype(np.int64)
    end = port + blocks["rank"]
    collide = (
        (port[one] < end[other]) & (port[other] < end[one]) & (blocks["subbands"][one] & blocks["subbands"][other] > 0)
    )
    return not collide.any()


def restore(draft: Draft, resumed: Resumed, target: Target) -> None:
    """Put a new draft where the last frame's ended."""
    cell = draft.cell
    layout = draft.layout
    streams = resumed.streams[cell.streams]
    draft.reserve[:] = np.clip(np.sqrt(np.abs(streams["reserve"].astype(float)) * draft.reserve), draft.reserve, 1.3)
    weight = streams["weight"].astype(float)
    is_known = (streams["reserve"] > 0) & (weight > -100)
    weight = np.where(is_known, weight, weight.max(initial=0, where=is_known))
    layout.streams["weight"] = layout.streams["price"] = np.exp(np.clip(weight, -40, 20))
    draft.frame["power_price"] = np.exp(np.clip(resumed.head["power_price"] + np.log(draft.unit_w), -80, 40))
    draft.aim(target, _restore_solos(draft, resumed, target))
    draft.sketch.gap[:] *= np.exp(np.clip(streams["gap"][:, : cell.max_rank].astype(float), -2, 2))

    blocks = resumed.blocks
    pattern = blocks["pattern"].astype(np.int64)
    seat = np.arange(len(blocks)) - np.searchsorted(pattern, pattern)
    number = np.zeros(len(resumed.streams), np.int64)
    number[cell.streams] = np.arange(len(cell.streams))
    held = (blocks["subbands"][:, None] >> np.arange(WIDTH) & 1) * (cell.subband_rbs > 0)
    own = layout.blocks[pattern, seat]
    own["stream"] = number[blocks["stream"]]
    own["rank"] = blocks["rank"]
    own["port"] = blocks["port"]
    own["rbs"] = held @ cell.subband_rbs
    own["power"] = np.exp(np.clip(blocks["power"] - np.log(draft.unit_w), -40, np.log(draft.band.max_rb_power)))
    own["value"] = np.exp(np.clip(blocks["value"].astype(float), -40, 20))
    layout.blocks[pattern, seat] = own
    layout.held[pattern, seat] = held
    layout.patterns["is_new"] = 1


def _restore_solos(draft: Draft, resumed: Resumed, target: Target) -> IntArray:
    """Lay the groups' beams and weights in place, and return (streams,) their ranks, or 0."""
    cell = draft.cell
    ranks = np.zeros(len(cell.streams), np.int64)
    start = 0
    for number in np.flatnonzero(resumed.streams["solo_rank"]).tolist():
        if number not in cell.streams:
            break
        stream = int(np.argmax(cell.streams == number))
        rank = int(resumed.streams["solo_rank"][number])
        users = np.flatnonzero(cell.members[stream])
        beams = draft.beams.solo[stream, rank - 1, :, :rank].view(np.float32)
        weights = draft.beams.solo_memory[stream, rank - 1, : len(users)]
        middle = start + beams.size
        end = middle + weights.size
        if end > len(resumed.solos) or not target.admitted.listeners[users].all():
            break
        if not resumed.solos[start:middle].reshape(*beams.shape[:2], -1, WIDTH).any(axis=2).all():
            break
        beams[:] = resumed.solos[start:middle].reshape(beams.shape) * np.float32(1 / STEPS)
        order = np.argsort(-draft.band.users["noise"][users], kind="stable")
        weights[:] = (
            np.maximum(resumed.solos[middle:end].reshape(weights.shape)[order] * np.float32(1 / STEPS), 0.1) ** 4
        )
        ranks[stream] = rank
        start = end
    return ranks
