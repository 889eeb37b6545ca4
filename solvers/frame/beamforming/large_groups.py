"""What is done when a frame's groups are too large to solve every stream's beam on every subcarrier.

A beam's work grows with the cube of its users, and only about one (stream, subcarrier) in a hundred is ever granted. So
the costs come from each stream's core: its weakest users, as many as the frame's work allows. A beam for all the users
also serves the core, so the core's lower bound holds for the stream. The cost is estimated from that bound, and only
the granted beams are solved for all their users.
"""

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.beamforming.beams import Effort
from solvers.frame.beamforming.gram import DEAD_W
from solvers.simd.f32x16 import WIDTH

# Work is counted in complex multiply-adds on WIDTH lanes, a few nanoseconds each. Any frame may spend MIN_WORK on its
# costs and as much on its granted beams, and a large one WORK_A_GRAM times its Gram matrices' work, up to MAX_WORK.
MIN_WORK, WORK_A_GRAM, MAX_WORK = 16_000_000, 8, 200_000_000
# Fewer antennas make the Gram matrices cheaper, but not the beams.
MIN_ANTENNAS = 32
# Groups up to this size are always solved whole, unless the frame is very large.
SMALL_GROUP = 8
CORE = Effort(relax_sweeps=10, attempts=0, beam_sweeps=0, trials=4)
GRANTED = Effort(relax_sweeps=10, attempts=4, beam_sweeps=4, trials=0)
HURRIED = Effort(relax_sweeps=4, attempts=1, beam_sweeps=0, trials=0)
# Only a time limit that is nearly spent reads this: about the seconds for a unit of the granted beams' work.
WORK_S = 6e-9
SIZE_STEP = 8
# A stream's cost is taken as its core's, times (Σ 1/‖g_k‖² over all its users ÷ that over the core) to this power.
GROWTH = 0.6


def work(size: IntArray, effort: Effort) -> FloatArray:
    """Return the work of one batch of groups of each size."""
    sweeps = 3 * effort.relax_sweeps + effort.attempts * (effort.beam_sweeps + size)
    return np.asarray((size > 2) * size**2 * (sweeps + effort.trials * size / 6))


def allowed_work(shape: tuple[int, ...]) -> float:
    """Return the work for a channel of this (subcarriers, users, antennas) shape."""
    subcarriers, users, antennas = shape
    gram_work = users**2 * max(MIN_ANTENNAS, antennas) * subcarriers / WIDTH
    return min(MAX_WORK, max(MIN_WORK, WORK_A_GRAM * gram_work))


def core_size(members: BoolArray, shape: tuple[int, ...], effort: Effort) -> int | None:
    """Return how many users of each stream are costed, or None if all can be at this effort."""
    if members.shape[1] <= SMALL_GROUP:
        return None
    size, allowed = members.sum(axis=1), allowed_work(shape) / -(-shape[0] // WIDTH)
    if size.max(initial=0) <= SMALL_GROUP or work(size, effort).sum() <= allowed:
        return None
    caps = np.arange(2, size.max() + 1)
    return int(caps[work(np.minimum(size, caps[:, None]), CORE).sum(axis=1) <= allowed][-1])


def cores(members: BoolArray, alone: FloatArray, size: int) -> BoolArray:
    """Return each stream's `size` weakest users. alone: (users, subcarriers) each user's own cost."""
    order = np.argsort(-np.median(alone, axis=1), kind="stable")
    core = np.empty_like(members)
    core[:, order] = members[:, order] & (members[:, order].cumsum(axis=1) <= size)
    return core


def extend(members: BoolArray, core: BoolArray, alone: FloatArray, bound: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the streams' estimated costs and proven bounds, from the (streams, subcarriers) bounds of their cores."""
    weakest = np.array([alone[users].max(axis=0, initial=0) for users in members])
    bound = np.maximum(bound, weakest * (1 - 1e-12))
    with np.errstate(all="ignore"):
        cost = bound * ((members @ alone) / (core @ alone)) ** GROWTH
    dead = bound > 0.1 * DEAD_W
    cost[dead] = bound[dead] = DEAD_W
    return np.minimum(cost, DEAD_W), bound


def granted_effort(members: BoolArray, shape: tuple[int, ...]) -> Effort:
    """Return GRANTED, with as many attempts as the work allows. It is the same whichever rows are granted."""
    size = members.sum(axis=1)
    # A frame has about two rows for each stream and for each subcarrier, and a batch of each size is part empty.
    batches = 2 * (len(size) + shape[0]) / WIDTH + size.max() / SIZE_STEP / 2
    for attempts in range(GRANTED.attempts, 1, -1):
        effort = GRANTED._replace(attempts=attempts)
        if batches * work(size + SIZE_STEP // 2, effort).mean() <= allowed_work(shape):
            return effort
    return GRANTED._replace(attempts=1)
