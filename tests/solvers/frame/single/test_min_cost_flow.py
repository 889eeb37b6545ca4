import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from solvers.deadline import Deadline
from solvers.frame.single.min_cost_flow import min_cost_flow


def instance(seed, streams, subcarriers, slots, idle):
    rng = np.random.default_rng(seed)
    cost = 1e-9 * (
        rng.integers(1, 4, (streams, subcarriers)) if seed % 3 == 0 else rng.lognormal(0, 2, (streams, subcarriers))
    )
    count = 1 + rng.multinomial(subcarriers * slots - idle - streams, rng.dirichlet(np.ones(streams)))
    return cost, rng.uniform(0.2, 100, streams), count, slots, 1e-8 * rng.random(subcarriers)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 0), (3, 90, 2, 100), (7, 40, 3, 0), (60, 5, 30, 0), (60, 5, 30, 41)])
def test_the_flow_is_the_assignment_problems_optimum_and_its_prices_prove_it(sizes):
    for seed in range(9):
        cost, factor, count, slots, guess = instance(seed, *sizes)
        power, given, prices = min_cost_flow(cost, factor, count, slots, guess, Deadline())
        charge = np.repeat(factor[:, None] * cost, slots, axis=1)
        each_slot = np.repeat(charge, count, axis=0)
        assert power == pytest.approx(each_slot[linear_sum_assignment(each_slot)].sum(), rel=1e-9, abs=0)
        assert np.array_equal(given.sum(axis=1), count)
        assert given.sum(axis=0).max() <= slots
        net = factor[:, None] * cost + prices
        assert count @ net.min(axis=1) - slots * prices.sum() == pytest.approx(power, rel=1e-7, abs=0)


def test_at_the_deadline_every_stream_still_gets_its_count():
    cost, factor, count, slots, guess = instance(1, 1500, 200, 20, 10)
    power, given, _ = min_cost_flow(cost, factor, count, slots, guess, Deadline(0))
    assert np.array_equal(given.sum(axis=1), count)
    assert given.min() == 0 < given.sum(axis=0).max() <= slots
    assert power == pytest.approx((given * factor[:, None] * cost).sum(), rel=1e-9, abs=0)
