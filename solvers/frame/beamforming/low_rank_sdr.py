"""The least-cost multicast beam for three or more users, by low-rank semidefinite relaxation (SDR).

With unit channels u_k and v = Σ c_k·u_k, the problem is to minimise ‖v‖² such that |u_kᴴv| ≥ need_k. It is NP-hard
(Sidiropoulos, Davidson and Luo, IEEE Trans. Signal Processing 54(6), 2006), and its relaxation replaces vvᴴ by any
positive semidefinite matrix. That matrix is kept as a factor of two or three columns (Burer and Monteiro, Math.
Programming 95(2), 2003), and improved by sweeps over the users. Mixes of its columns then start sweeps with one column,
which end at a beam. WIDTH subcarriers are solved at once, one in each lane of a vector.

The relaxation also proves a lower bound on the cost. For any weights μ ≥ 0, every beam costs at least
Σ μ_k·need_k² / λ_max(D½ G D½), with D = diag μ. This is weak duality, and the relaxation's solution gives the weights.
A Cholesky factorisation of t·I − D½ G D½ that runs to its end proves that λ_max < t.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import SingleArray
from solvers.kernel import inner, leaf
from solvers.simd.f32x16 import WIDTH, F32x16, if_less, load, repeat, root, store

MAX_RANK = 3
# A second column is enough for the relaxation of smaller groups.
RANK_THREE_FROM = 9
# How much of its old direction a coefficient keeps. Without any, sweeps cycle when users outnumber antennas.
# A beam's sweeps start loose, to find good phases, and stiffen, to meet every need.
RELAX_INERTIA = 0.2
FIRST_INERTIA, INERTIA_GROWTH = 0.5, 4.0
# Keeps a direction defined when a user hears nothing from the others.
NUDGE = 1e-12
GOLDEN_ANGLE = 2.399963229728653
# At the relaxation's optimum λ_max is 1. Its excess over 1 is sought between these, by bisection of the logarithm.
MIN_EXCESS = 1e-4
MAX_EXCESS = 1.0


class Batch(NamedTuple):
    """One lane for each of WIDTH groups of one size. A complex number takes two rows: real, then imaginary."""

    gram: SingleArray  # u_kᴴu_l at row 2·(k·size + l)
    need: SingleArray  # at most 1
    factor: SingleArray  # the relaxation: column c's coefficient for user k at row 2·(c·size + k)
    trial: SingleArray  # a beam's coefficients
    best: SingleArray  # the cheapest beam's coefficients
    heard: SingleArray  # scratch, a few rows
    weight: SingleArray  # scratch for the bound, one row a user
    triangle: SingleArray  # scratch for the bound, like gram
    result: SingleArray  # row 0: the best beam's cost; row 1: a lower bound on any beam's


@inner
def _aligned(rows: int) -> SingleArray:
    """Return zeroed lanes that start on a cache line."""
    flat = np.zeros((rows + 1) * WIDTH, np.float32)
    skip = (WIDTH - np.int64(flat.ctypes.data) // 4 % WIDTH) % WIDTH
    return flat[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@inner
def new_batch(size: int) -> Batch:
    square, column = 2 * size * size, 2 * size
    rest = _aligned(2 * square + (MAX_RANK + 3) * column + 2 * MAX_RANK + 2)
    gram, rest = rest[:square], rest[square:]
    need, rest = rest[:size], rest[size:]
    factor, rest = rest[: MAX_RANK * column], rest[MAX_RANK * column :]
    trial, rest = rest[:column], rest[column:]
    best, rest = rest[:column], rest[column:]
    heard, rest = rest[: 2 * MAX_RANK], rest[2 * MAX_RANK :]
    weight, rest = rest[:size], rest[size:]
    return Batch(gram, need, factor, trial, best, heard, weight, rest[:square], rest[square:])


@leaf
def rank_for(size: int) -> int:
    return 3 if size >= RANK_THREE_FROM else 2


@leaf
def received(gram: SingleArray, factor: SingleArray, size: int, user: int, column: int) -> tuple[F32x16, F32x16]:
    """Return u_kᴴv, real and imaginary, for one column of the factor."""
    real = imag = real_cross = imag_cross = repeat(0.0)
    for other in range(size):
        entry, row = 2 * (user * size + other), 2 * (column * size + other)
        real += load(gram, entry) * load(factor, row)
        real_cross += load(gram, entry + 1) * load(factor, row + 1)
        imag += load(gram, entry) * load(factor, row + 1)
        imag_cross += load(gram, entry + 1) * load(factor, row)
    return real - real_cross, imag + imag_cross


@leaf
def _sweep(batch: Batch, factor: SingleArray, size: int, rank: int, inertia: float) -> None:
    """Give each user in turn the least coefficient that, with what it hears of the others, meets its need."""
    heard = batch.heard
    for user in range(size):
        length = along = repeat(0.0)
        for column in range(rank):
            row = 2 * (column * size + user)
            real, imag = received(batch.gram, factor, size, user, column)
            real, imag = real - load(factor, row), imag - load(factor, row + 1)
            toward_re, toward_im = real + inertia * load(factor, row) + NUDGE, imag + inertia * load(factor, row + 1)
            length += toward_re * toward_re + toward_im * toward_im
            along += toward_re * real + toward_im * imag
            store(heard, 2 * column, toward_re)
            store(heard, 2 * column + 1, toward_im)
        inverse = 1.0 / root(length + 1e-30)
        missing = load(batch.need, user) - along * inverse
        scale = if_less(0.0, missing, missing * inverse, 0.0)
        for column in range(rank):
            store(factor, 2 * (column * size + user), scale * load(heard, 2 * column))
            store(factor, 2 * (column * size + user) + 1, scale * load(heard, 2 * column + 1))


@leaf
def solve_relaxation(batch: Batch, size: int, sweeps: int) -> None:
    """Solve the relaxation, from scattered phases."""
    rank = rank_for(size)
    turn = complex(math.cos(GOLDEN_ANGLE), math.sin(GOLDEN_ANGLE))
    phase = step = turn
    for column in range(rank):
        for user in range(size):
            step *= turn
            phase *= step
            start = load(batch.need, user) * 0.5
            store(batch.factor, 2 * (column * size + user), start * phase.real)
            store(batch.factor, 2 * (column * size + user) + 1, start * phase.imag)
    for _ in range(sweeps):
        _sweep(batch, batch.factor, size, rank, RELAX_INERTIA)


@leaf
def _project(batch: Batch, size: int, attempt: int) -> None:
    """Mix the factor's columns into a trial beam: along its main direction first, then along scattered ones."""
    rank, mix, factor, trial = rank_for(size), batch.heard, batch.factor, batch.trial
    for column in range(rank):
        angle = GOLDEN_ANGLE * attempt * (column + 1) ** 2
        length = math.cos(attempt * (1.0 + column) + 0.5 * math.pi * column) if attempt else 1.0
        store(mix, 2 * column, repeat(length * math.cos(angle)))
        store(mix, 2 * column + 1, repeat(length * math.sin(angle)))
    for steps_left in range(0 if attempt else 3, -1, -1):
        norm = repeat(1e-30)
        for row in range(2 * rank):
            norm += load(mix, row) * load(mix, row)
        inverse = 1.0 / root(norm)
        for user in range(size):
            real = imag = repeat(0.0)
            for column in range(rank):
                own_re, own_im = load(factor, 2 * (column * size + user)), load(factor, 2 * (column * size + user) + 1)
                real += own_re * load(mix, 2 * column) - own_im * load(mix, 2 * column + 1)
                imag += own_re * load(mix, 2 * column + 1) + own_im * load(mix, 2 * column)
            store(trial, 2 * user, real * inverse)
            store(trial, 2 * user + 1, imag * inverse)
        for column in range(rank if steps_left else 0):  # One step of power iteration.
            real = imag = repeat(0.0)
            for user in range(size):
                own_re, own_im = load(factor, 2 * (column * size + user)), load(factor, 2 * (column * size + user) + 1)
                real += own_re * load(trial, 2 * user) + own_im * load(trial, 2 * user + 1)
                imag += own_re * load(trial, 2 * user + 1) - own_im * load(trial, 2 * user)
            store(mix, 2 * column, real)
            store(mix, 2 * column + 1, imag)


@leaf
def _keep_if_cheaper(batch: Batch, size: int) -> None:
    energy, weakest = repeat(0.0), repeat(1e30)
    for user in range(size):
        real, imag = received(batch.gram, batch.trial, size, user, 0)
        energy += real * load(batch.trial, 2 * user) + imag * load(batch.trial, 2 * user + 1)
        ratio = (real * real + imag * imag) / (load(batch.need, user) * load(batch.need, user))
        weakest = if_less(ratio, weakest, ratio, weakest)
    cost, best = if_less(0.0, energy, energy / weakest, math.inf), load(batch.result, 0)
    for row in range(2 * size):
        store(batch.best, row, if_less(cost, best, load(batch.trial, row), load(batch.best, row)))
    store(batch.result, 0, if_less(cost, best, cost, best))


@leaf
def find_beam(batch: Batch, size: int, attempts: int, sweeps: int) -> None:
    """Round the relaxation to a beam, and keep it in the lanes where it beats the best so far."""
    for attempt in range(attempts):
        _project(batch, size, attempt)
        for sweep in range(sweeps):
            _sweep(batch, batch.trial, size, 1, FIRST_INERTIA + INERTIA_GROWTH * (sweep / sweeps) ** 2)
        _keep_if_cheaper(batch, size)


@leaf
def _least_pivot(batch: Batch, size: int, ceiling: F32x16) -> F32x16:
    """Factorise ceiling·I − D½ G D½. The result is positive exactly where that matrix is positive definite."""
    lower, least = batch.triangle, repeat(1.0)
    for column in range(size):
        weight = load(batch.weight, column)
        pivot = ceiling - weight * weight
        for row in range(2 * column * size, 2 * (column * size + column)):
            pivot -= load(lower, row) * load(lower, row)
        least = if_less(0.0, pivot, least, 0.0)
        inverse = 1.0 / root(if_less(0.0, pivot, pivot, 1.0))
        for user in range(column + 1, size):
            entry, scale = 2 * (user * size + column), weight * load(batch.weight, user)
            real, imag = scale * load(batch.gram, entry), scale * load(batch.gram, entry + 1)
            for earlier in range(column):
                own, other = 2 * (user * size + earlier), 2 * (column * size + earlier)
                real += load(lower, own) * load(lower, other) + load(lower, own + 1) * load(lower, other + 1)
                imag += load(lower, own + 1) * load(lower, other) - load(lower, own) * load(lower, other + 1)
            store(lower, entry, (0.0 - real) * inverse)
            store(lower, entry + 1, (0.0 - imag) * inverse)
    return least


@leaf
def bound_beam(batch: Batch, size: int, trials: int) -> None:
    """Raise the batch's bound to what the present relaxation proves, before any allowance for rounding."""
    total = trace = repeat(0.0)
    for user in range(size):
        square, need = repeat(0.0), load(batch.need, user)
        for column in range(rank_for(size)):
            row = 2 * (column * size + user)
            square += load(batch.factor, row) * load(batch.factor, row)
            square += load(batch.factor, row + 1) * load(batch.factor, row + 1)
        weight = root(square) / need
        store(batch.weight, user, root(weight))
        total += weight * need * need
        trace += weight
    # No bound can pass the best beam's cost, so λ_max is at least this.
    least_eigenvalue = total / load(batch.result, 0)
    least_eigenvalue = if_less(least_eigenvalue, 1.0, 1.0, least_eigenvalue)
    proven, excess = trace, repeat(math.sqrt(MIN_EXCESS * MAX_EXCESS))
    stride = math.sqrt(MAX_EXCESS / MIN_EXCESS)
    for _ in range(trials):
        stride = math.sqrt(stride)
        ceiling = least_eigenvalue * (1.0 + excess)
        pivot = _least_pivot(batch, size, ceiling)
        proven = if_less(0.0, pivot, if_less(ceiling, proven, ceiling, proven), proven)
        excess = if_less(0.0, pivot, excess * (1 / stride), excess * stride)
    bound, known = total / proven, load(batch.result, 1)
    store(batch.result, 1, if_less(known, bound, bound, known))
