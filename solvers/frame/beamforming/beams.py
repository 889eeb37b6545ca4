"""Multicast beams: a closed form for two users, and a batch of the relaxation for more.

Every stream is costed on every subcarrier, with a proven lower bound. The beams of the granted rows are then solved
again with more effort, formed, and costed as rounded.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import BoolArray, FloatArray, IntArray, SingleArray
from solvers.frame.beamforming.gram import DEAD_W, Gram
from solvers.frame.beamforming.low_rank_sdr import Batch, bound_beam, find_beam, new_batch, solve_relaxation
from solvers.kernel import inner, kernel, leaf
from solvers.simd.f32x16 import WIDTH, load, repeat, root, store

# Each user is given this much more amplitude than it needs, relative to the weakest, so that rounding the beam to
# complex64 cannot starve a user who is far stronger than the rest.
HEADROOM = 5e-7
SINGLE_EPSILON = 2.0**-23


class Effort(NamedTuple):
    relax_sweeps: int
    attempts: int  # roundings of the relaxation to a beam
    beam_sweeps: int  # after each rounding, and one more for each user
    trials: int  # Cholesky factorisations, in search of the bound


@leaf
def list_users(members: BoolArray, stream: int, users: IntArray) -> int:
    size = 0
    for user in range(members.shape[1]):
        if members[stream, user]:
            users[size] = user
            size += 1
    return size


@leaf
def safety(size: int, antennas: int) -> float:
    """Return the factor that keeps a bound valid despite float32 correlations, factorisation and the headroom."""
    if size == 1:
        return 1 - 1e-12
    return 1 - size * (SINGLE_EPSILON * (antennas + 2 * size + 8) + 2 * HEADROOM)


@leaf
def two_users(weak: float, strong: float, overlap: float) -> tuple[float, float]:
    """Return the cost of two users, and the strong one's coefficient in the beam.

    With needs weak ≥ strong and correlation ρ = `overlap`, the cost is weak² + max(0, strong − ρ·weak)² / (1 − ρ²).
    """
    missing = max(0.0, strong - overlap * weak)
    weight = missing / max(1 - overlap * overlap, 1e-12)
    return weak * weak + missing * weight, weight


@leaf
def solve_batch(batch: Batch, size: int, effort: Effort) -> None:
    """Find each lane's beam and the bound on its cost, from its needs and its Gram matrix's upper triangle."""
    store(batch.result, 0, repeat(math.inf))
    store(batch.result, 1, repeat(1.0))
    for user in range(size):
        store(batch.gram, 2 * (user * size + user), repeat(1.0))
        store(batch.gram, 2 * (user * size + user) + 1, repeat(0.0))
        for other in range(user):
            store(batch.gram, 2 * (user * size + other), load(batch.gram, 2 * (other * size + user)))
            store(batch.gram, 2 * (user * size + other) + 1, 0.0 - load(batch.gram, 2 * (other * size + user) + 1))
    solve_relaxation(batch, size, effort.relax_sweeps)
    find_beam(batch, size, effort.attempts, effort.beam_sweeps + size)
    bound_beam(batch, size, effort.trials)


@leaf
def fill_need(batch: Batch, lane: int, need: FloatArray, users: IntArray, size: int, subcarrier: int) -> float:
    """Write one lane's needs relative to the largest, and return the square of that: the unit of its costs in W."""
    largest = 0.0
    for user in range(size):
        largest = max(largest, need[users[user], subcarrier])
    inverse = 1 / largest
    for user in range(size):
        batch.need[user, lane] = need[users[user], subcarrier] * inverse + HEADROOM
    return largest * largest


class Costs(NamedTuple):
    cost: FloatArray  # (streams, subcarriers) W, of the beam that was found
    bound: FloatArray  # W, at most any beam's cost
    multipliers: SingleArray  # (streams, users, subcarriers) the μ that prove the bounds, or no rows


@leaf
def _correlate_pair(correlation: SingleArray, number: int, overlap: SingleArray) -> None:
    """Write the size of one pair's correlation on every subcarrier."""
    for block in range(len(overlap)):
        row = block * (len(correlation) // len(overlap)) + 2 * number
        real, imag = load(correlation, row), load(correlation, row + 1)
        store(overlap, block, root(real * real + imag * imag))


@leaf
def _cost_group(
    gram: Gram, users: IntArray, batch: Batch, effort: Effort, unit: FloatArray, costs: Costs, stream: int
) -> None:
    """Fill the rows of a stream of three or more users, before the bounds' allowance for rounding."""
    size, rows = len(users), len(gram.correlation) * WIDTH // gram.need.shape[1]
    cost, bound = costs.cost[stream], costs.bound[stream]
    for first in range(0, len(cost), WIDTH):
        for lane in range(WIDTH):
            unit[lane] = fill_need(batch, lane, gram.need, users, size, first + lane)
        for user in range(size):
            for later in range(user + 1, size):
                row = first // WIDTH * rows + 2 * gram.pair[users[user], users[later]]
                store(batch.gram, 2 * (user * size + later), load(gram.correlation, row))
                store(batch.gram, 2 * (user * size + later) + 1, load(gram.correlation, row + 1))
        solve_batch(batch, size, effort)
        for lane in range(min(WIDTH, len(cost) - first)):
            cost[first + lane] = unit[lane] * min(batch.result[0, lane], 1e30)
            bound[first + lane] = unit[lane] * batch.result[1, lane]
            for user in range(size if len(costs.multipliers) else 0):
                costs.multipliers[stream, users[user], first + lane] = batch.weight[user, lane] ** 2


@kernel
def cost_streams(gram: Gram, members: BoolArray, effort: Effort, costs: Costs) -> None:
    """Fill `costs`. A stream's cost is min ‖v‖² such that |g_kᴴv| ≥ 1 for each of its users: the power of unit SNR."""
    need, correlation, pair, antennas = gram
    users, largest = np.empty(len(need), np.int64), 0
    for stream in range(len(members)):
        largest = max(largest, list_users(members, stream, users))
    batch = new_batch(largest)
    overlap, unit = np.empty((need.shape[1] // WIDTH, WIDTH), np.float32), np.empty(WIDTH)
    for stream in range(len(members)):
        size = list_users(members, stream, users)
        own, bound, margin = costs.cost[stream], costs.bound[stream], safety(size, antennas)
        if size > 2:
            _cost_group(gram, users[:size], batch, effort, unit, costs, stream)
        elif size == 2:
            _correlate_pair(correlation, pair[users[0], users[1]], overlap)
            one, other, alike = need[users[0]], need[users[1]], overlap.ravel()
            for subcarrier in range(len(own)):
                weak, strong = max(one[subcarrier], other[subcarrier]), min(one[subcarrier], other[subcarrier])
                own[subcarrier] = two_users(weak, strong, alike[subcarrier])[0]
        else:
            for subcarrier in range(len(own)):
                own[subcarrier] = need[users[0], subcarrier] ** 2 if size else DEAD_W
        proven = bound if size > 2 else own
        for subcarrier in range(len(own)):
            least, found = proven[subcarrier] * margin, own[subcarrier]
            dead = least > 0.1 * DEAD_W
            own[subcarrier], bound[subcarrier] = DEAD_W if dead else found, DEAD_W if dead else least


class Mix(NamedTuple):
    """Each row's beam as v = Σ_k coefficient_k · g_k / ‖g_k‖, up to scale."""

    users: IntArray  # (rows, most users in a row), -1 past the last
    coefficient: NDArray[np.complex128]
    bound: FloatArray  # (rows,) W, at most any beam's cost; 0 for one or two users


@leaf
def padded_size(size: int, step: int) -> int:
    return size if size <= step else (size + step - 1) // step * step


@leaf
def _fill_lane(batch: Batch, lane: int, size: int, gram: Gram, users: IntArray, subcarrier: int) -> float:
    """Write one row's problem, and return the unit of its costs in W. Users past its own need next to nothing."""
    block, place = divmod(subcarrier, WIDTH)
    first = block * (len(gram.correlation) * WIDTH // gram.need.shape[1])
    for user in range(size):
        batch.need[user, lane] = HEADROOM
        for later in range(user + 1, size):
            entry, real, imag = 2 * (user * size + later), np.float32(0), np.float32(0)
            if later < len(users):
                source = first + 2 * gram.pair[users[user], users[later]]
                real, imag = gram.correlation[source, place], gram.correlation[source + 1, place]
            batch.gram[entry, lane], batch.gram[entry + 1, lane] = real, imag
    return fill_need(batch, lane, gram.need, users, len(users), subcarrier)


@inner
def _solve_rows(
    gram: Gram, sizes: IntArray, subcarrier: IntArray, efforts: tuple[Effort, Effort], step: int, mix: Mix
) -> None:
    """Solve the rows of three or more users in batches of one size, at both efforts, keeping the better beam."""
    users, coefficient, bound = mix
    if users.shape[1] < 3:
        return
    largest = padded_size(users.shape[1], step)
    batch, chosen, unit, cheapest = new_batch(largest), np.empty(WIDTH, np.int64), np.empty(WIDTH), np.empty(WIDTH)
    for size in range(3, largest + 1):
        lanes = 0
        for row in range(len(sizes) + 1):
            if row < len(sizes) and padded_size(sizes[row], step) == size:
                chosen[lanes], cheapest[lanes] = row, math.inf
                unit[lanes] = _fill_lane(batch, lanes, size, gram, users[row, : sizes[row]], subcarrier[row])
                lanes += 1
            if lanes == WIDTH or (lanes and row == len(sizes)):
                for effort in efforts:
                    if not effort.attempts:
                        continue
                    solve_batch(batch, size, effort)
                    for lane in range(lanes):
                        own = chosen[lane]
                        bound[own] = max(bound[own], unit[lane] * batch.result[1, lane]) if size == sizes[own] else 0.0
                        if batch.result[0, lane] < cheapest[lane]:
                            cheapest[lane] = batch.result[0, lane]
                            for user in range(sizes[own]):
                                coefficient[own, user] = complex(
                                    batch.best[2 * user, lane], batch.best[2 * user + 1, lane]
                                )
                lanes = 0


@kernel
def solve_grants(
    gram: Gram, members: BoolArray, stream: IntArray, subcarrier: IntArray, efforts: tuple[Effort, Effort], step: int
) -> Mix:
    """Return the beam of each row, which is a (stream, subcarrier).

    efforts: the one that costed the rows, so that no beam ends dearer than promised, and a greater one. One with no
        attempts is skipped.
    step: larger groups are padded to a multiple of this many users, so that their rows fill whole batches.
    """
    need, correlation, pair, antennas = gram
    scratch, sizes = np.empty(len(need), np.int64), np.empty(len(stream), np.int64)
    largest = 1
    for row in range(len(stream)):
        sizes[row] = list_users(members, stream[row], scratch)
        largest = max(largest, sizes[row])
    users = np.full((len(stream), largest), -1, np.int64)
    coefficient, bound = np.zeros((len(stream), largest), np.complex128), np.zeros(len(stream))
    for row in range(len(stream)):
        list_users(members, stream[row], users[row])
        coefficient[row, 0] = 1
        if sizes[row] == 2:
            block, lane = divmod(subcarrier[row], WIDTH)
            source = block * (len(correlation) * WIDTH // need.shape[1]) + 2 * pair[users[row, 0], users[row, 1]]
            overlap = complex(np.float64(correlation[source, lane]), np.float64(correlation[source + 1, lane]))
            ratio = need[users[row, 1], subcarrier[row]] / need[users[row, 0], subcarrier[row]]
            strong = 1 if ratio <= 1 else 0
            alike = math.sqrt(overlap.real**2 + overlap.imag**2)
            weight = two_users(1.0, min(1.0, min(ratio, 1 / ratio) + HEADROOM), alike)[1]
            phase = overlap * (1 / alike) if alike > 1e-30 else 1 + 0j
            coefficient[row, 1 - strong] = 1 - weight * alike
            coefficient[row, strong] = weight * (phase.conjugate() if strong else phase)
    mix = Mix(users, coefficient, bound)
    _solve_rows(gram, sizes, subcarrier, efforts, step, mix)
    for row in range(len(stream)):
        bound[row] *= safety(sizes[row], antennas)
    return mix


@kernel
def form_beams(
    channel: NDArray[Any], snr_per_w: FloatArray, gram: Gram, subcarrier: IntArray, mix: Mix, beams: NDArray[Any]
) -> FloatArray:
    """Fill `beams` with unit beams, rounded to its dtype, and return their costs in W as rounded.

    channel: (subcarriers, users, 2 · antennas) and beams: (rows, 2 · antennas), real and imaginary parts in turn.
    """
    antennas, need, users, coefficient = gram.antennas, gram.need, mix.users, mix.coefficient
    beam, cost = np.empty((2, antennas)), np.zeros(len(subcarrier))
    beam_re, beam_im = beam[0], beam[1]
    for row in range(len(subcarrier)):
        where, sent = subcarrier[row], beams[row]
        for antenna in range(antennas):
            beam_re[antenna] = beam_im[antenna] = 0.0
        for place in range(users.shape[1]):
            user = users[row, place]
            if user >= 0:
                weight, own = (
                    coefficient[row, place] * (math.sqrt(snr_per_w[user]) * need[user, where]),
                    channel[where, user],
                )
                for antenna in range(antennas):
                    beam_re[antenna] += weight.real * own[2 * antenna] - weight.imag * own[2 * antenna + 1]
                    beam_im[antenna] += weight.real * own[2 * antenna + 1] + weight.imag * own[2 * antenna]
        energy = 0.0
        for antenna in range(antennas):
            energy += beam_re[antenna] ** 2 + beam_im[antenna] ** 2
        scale = 1 / math.sqrt(energy) if energy > 0 else 0.0
        for antenna in range(antennas):
            sent[2 * antenna], sent[2 * antenna + 1] = beam_re[antenna] * scale, beam_im[antenna] * scale
        for place in range(users.shape[1]):
            user = users[row, place]
            if user >= 0:
                own, real, imag = channel[where, user], 0.0, 0.0
                for antenna in range(antennas):
                    sent_re, sent_im = np.float64(sent[2 * antenna]), np.float64(sent[2 * antenna + 1])
                    real += own[2 * antenna] * sent_re + own[2 * antenna + 1] * sent_im
                    imag += own[2 * antenna] * sent_im - own[2 * antenna + 1] * sent_re
                cost[row] = min(DEAD_W, max(cost[row], 1 / (snr_per_w[user] * (real * real + imag * imag))))
    return cost
