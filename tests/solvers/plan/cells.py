"""Seeded cells, and checks of a plan that share no code with the planner."""

import dataclasses
from collections import Counter

import numpy as np
import pytest

from solvers.frame.fast import needed_power
from solvers.frame.problem import FrameProblem, Radio
from solvers.geometry.viewport import Viewport, tiles_in_view
from solvers.plan.problem import PlanProblem, User

LADDER_BPS = np.array([20e3, 48e3, 72e3, 96e3, 120e3])


def cell(users, subcarriers=16, bandwidth_hz=1e5, slots=1, max_power_w=None, mcs_table=None, antennas=4, **fields):
    radio = Radio(bandwidth_hz, slots, max_power_w, mcs_table)
    return PlanProblem(tuple(users), LADDER_BPS, antennas, subcarriers, 1e-9, radio, **fields)


def user(name, quality, tiles, **fields):
    return User(str(name), quality, np.array(list(tiles), dtype=np.int64), **fields)


def viewers(count, seed, spread_db=10, grid=(12, 6), **fields):
    """Return users who look about one point, want any level, and have gains within `spread_db` below 1."""
    random = np.random.default_rng(seed)
    return [
        user(
            f"u{index}",
            int(random.integers(1, 6)),
            tiles_in_view(Viewport(random.normal(0, 45), random.normal(0, 12)), *grid),
            gain=10 ** (-random.uniform(0, spread_db) / 10),
            **fields,
        )
        for index in range(count)
    ]


def crowd(count, seed=0, subcarriers=273, antennas=32, **fields):
    """Return a wide cell with 20 slots, whose viewers want levels 3 to 5 and would take level 1."""
    random = np.random.default_rng(seed)
    users = viewers(count, seed, spread_db=20, grid=(30, 15), min_quality=1, **fields)
    users = [dataclasses.replace(each, quality=int(random.integers(3, 6))) for each in users]
    return cell(users, subcarriers, 5e7 / subcarriers, slots=20, antennas=antennas)


def with_table(problem, seed, tiles=72, empty=0.0):
    """Return the cell with tiles of unequal rates. Some shrink at a higher level, and the fraction `empty` is 0."""
    random = np.random.default_rng(seed)
    table = LADDER_BPS[:, None] * random.lognormal(-0.5, 1, tiles) * random.lognormal(0, 0.3, (len(LADDER_BPS), tiles))
    table *= (random.random(tiles) >= empty) & (random.random(table.shape) >= empty)
    return dataclasses.replace(problem, tile_rates_bps=table)


def with_radio(problem, **fields):
    return dataclasses.replace(problem, radio=dataclasses.replace(problem.radio, **fields))


def fixed_at(problem, quality):
    """Return the same cell, with users who want these levels and cannot be lowered."""
    pairs = zip(problem.users, quality, strict=True)
    users = tuple(dataclasses.replace(each, quality=int(level), min_quality=None) for each, level in pairs)
    return dataclasses.replace(problem, users=users)


def rayleigh(problem, frames, seed):
    shape = (frames, problem.subcarriers, len(problem.users), problem.antennas, 2)
    return (np.random.default_rng(seed).standard_normal(shape) * 0.5**0.5).view(complex)[..., 0].astype(np.complex64)


def needs_w(problem, plan, channels):
    streams = plan.members[plan.rate_bps > 0], plan.rate_bps[plan.rate_bps > 0]
    frames = (FrameProblem(h, problem.snr_per_w(), *streams, problem.radio) for h in channels)
    return np.array([needed_power(frame) for frame in frames])


def objective_w(problem, plan, channels=None):
    power_w = plan.expected_power_w if channels is None else needs_w(problem, plan, channels).mean()
    return power_w + problem.weight * plan.transcoding_power_w


def outline(plan):
    """Return all of a plan in a form that can be compared."""
    messages = [(m.audience.tolist(), m.tiles.tolist(), m.level, m.users.tolist(), m.stream) for m in plan.messages]
    return plan.quality.tolist(), messages, plan.members.tolist(), plan.expected_power_w, plan.degraded, plan.reason


def check(problem, plan):
    """Each user gets each of its tiles once, at a level that it can play, and the sums add up."""
    watchers = {}
    for index, each in enumerate(problem.users):
        lowest = each.min_quality or each.quality if problem.limited else each.quality
        assert lowest <= plan.quality[index] <= each.quality
        for tile in each.tiles.tolist():
            watchers.setdefault(tile, set()).add(index)

    received, rate_bps, transcoding_w = Counter(), np.zeros(len(plan.members)), 0.0
    takers = np.zeros_like(plan.members)
    for message in plan.messages:
        assert len(message.users)
        assert set(message.users) <= set(message.audience)
        if problem.grouping != "unicast":
            assert all(watchers[tile] == set(message.audience) for tile in message.tiles)
        rates_bps = problem.tile_rates_bps[message.level - 1]
        sum_bps = rates_bps[message.tiles].sum() if rates_bps.ndim else len(message.tiles) * rates_bps
        assert message.rate_bps == pytest.approx(sum_bps)
        rate_bps[message.stream] += message.rate_bps
        takers[message.stream, message.users] = True
        for index in message.users.tolist():
            steps, step_w = message.level - plan.quality[index], problem.users[index].transcode_w
            assert steps == 0 or (steps > 0 and step_w is not None)
            transcoding_w += steps * len(message.tiles) * (step_w or 0)
            received.update((index, tile) for tile in message.tiles.tolist())

    assert received == Counter((index, tile) for tile, indices in watchers.items() for index in indices)
    carriers = np.zeros(len(takers), bool) if plan.background is None else plan.background
    assert (plan.members[carriers].any(axis=0) == bool(problem.background_bps)).all()
    assert problem.previous or np.array_equal(plan.members[~carriers], takers[~carriers])
    assert (plan.members >= takers).all()
    np.testing.assert_allclose(plan.rate_bps, rate_bps + problem.background_bps * carriers)
    np.testing.assert_allclose(plan.transcoding_power_w, transcoding_w)
    assert np.count_nonzero(plan.rate_bps) <= problem.subcarriers * problem.radio.slots * problem.radio.layers
    assert problem.grouping in ("merged", "broadcast") or len(plan.messages) == takers.any(axis=1).sum()
    assert problem.grouping != "unicast" or (plan.members.sum(axis=1) == 1).all()
    assert 0 <= plan.expected_power_w <= problem.budget_w * (1 + 1e-6)
    assert plan.reason or not plan.degraded
