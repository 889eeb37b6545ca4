"""The vector arithmetic and the branch-free selections, against NumPy."""

import numba
import numpy as np
import pytest

from solvers.frame.single.cheapest import HEAP_FROM, pick_cheapest
from solvers.frame.single.exchange_graph import STRIDE, shortlist
from solvers.frame.single.water_filling import HUGE, logarithms
from solvers.simd.f64x4 import lane, read, write
from solvers.simd.f64x4_math import least_four, rough_expm1


@numba.njit
def expm1_of(values):
    result = np.empty_like(values)
    for start in range(0, len(values), 4):
        write(result, start, rough_expm1(read(values, start)))
    return result


@numba.njit
def least_of(values, place):
    a, b, c, d = least_four(read(values, 0), read(values, 4), read(values, 8), read(values, 12))
    return [lane(a, place), lane(b, place), lane(c, place), lane(d, place)]


@numba.njit
def listed(label, giver, worth, cost, stream):
    found = shortlist(label, giver, worth, cost, cost, stream)
    return [int(lane(found.subcarrier, place)) for place in range(4) if lane(found.label, place) < HUGE]


@numba.njit
def picked(value, order, count, slots):
    return pick_cheapest(value, order, count, slots)


@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (2, 2), (7, 14_285)])
def test_logarithms_are_right_to_their_last_digits(shape):
    rng = np.random.default_rng(0)
    for cost in (10 ** rng.uniform(-300, 300, shape), rng.uniform(0.5, 2, shape), 1 + rng.normal(0, 1e-12, shape)):
        np.testing.assert_allclose(logarithms(cost), np.log(cost), rtol=1e-15, atol=0)


def test_the_rough_exponential_keeps_nine_digits_however_small_its_argument():
    rng = np.random.default_rng(0)
    tiny = 10 ** rng.uniform(-200, 0, 1000)
    values = np.concatenate([rng.uniform(-1000, 700, 4000), rng.uniform(-2, 2, 4000), tiny, -tiny, np.zeros(4)])
    np.testing.assert_allclose(expm1_of(values), np.expm1(values), rtol=1e-9, atol=0)


def test_the_least_four_of_sixteen_are_in_every_lane():
    # A network that sorts all zeros and ones sorts any numbers.
    for pattern in range(2**16):
        values = (pattern >> np.arange(16) & 1).astype(float)
        assert least_of(values, pattern % 4) == sorted(values)[:4]


@pytest.mark.parametrize("subcarriers", [1, 3, 16, 17, 273])
def test_a_shortlist_holds_the_best_of_other_givers_and_never_the_padding(subcarriers):
    rng, padded = np.random.default_rng(subcarriers), -(-subcarriers // STRIDE) * STRIDE
    for _ in range(100):
        label, worth = np.full(padded, HUGE), np.zeros(padded)
        label[:subcarriers], worth[:subcarriers] = rng.random((2, subcarriers)) * 10 ** rng.uniform(-100, 100)
        worth[:subcarriers][rng.random(subcarriers) < 0.1] = -HUGE
        giver = rng.integers(3, size=padded).astype(np.int32)
        best = {}
        for subcarrier in np.argsort((label - worth)[:subcarriers]):
            if giver[subcarrier] != 1 and worth[subcarrier] > -HUGE:
                best.setdefault(subcarrier % STRIDE, subcarrier)
        assert listed(label, giver, worth, np.ones(subcarriers), 1) == list(best.values())[:4]


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize("subcarriers", [1, 5, 3 * HEAP_FROM])
def test_the_cheapest_slots_are_picked_from_any_order_with_or_without_ties(subcarriers, slots):
    rng = np.random.default_rng(subcarriers)
    for count in range(1, subcarriers * slots + 1):
        value = rng.normal(size=subcarriers).round(rng.choice([0, 9]))
        order = rng.permutation(subcarriers).astype(np.int32)
        size, partial = picked(value, order, count, slots)
        taken = np.repeat(value[order[:size]], [partial] + [slots] * (size - 1))
        assert sorted(taken) == sorted(np.repeat(value, slots))[:count]
        assert sorted(order) == list(range(subcarriers))
