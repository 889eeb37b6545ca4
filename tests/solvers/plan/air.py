"""Seeded cells with layers or NR, and their real frames."""

import dataclasses

import numpy as np

from service.checks import read_scenario
from service.planning import problem_of
from service.settings import Settings
from solvers.frame.fast import schedule
from solvers.frame.problem import FrameProblem, Nr
from solvers.plan.planner import make_plan
from solvers.plan.selection.fast import select_fast
from tests.solvers.plan import cells
from tilecast.synthetic import STEP_M, venue_cell, venue_radio


def layered(users, layers=4, slots=4, **fields):
    return cells.with_radio(cells.cell(users, **{"bandwidth_hz": 2e5} | fields, slots=slots), layers=layers)


def nr(users, layers=4, slots=8, groups_per_user=8, **fields):
    rules = Nr(10.0, 13, 12, 2, 2, 16, groups_per_user)
    problem = layered(users, layers, slots, bandwidth_hz=144 * slots * 100.0, mcs_table="qam256", **fields)
    return cells.with_radio(problem, nr=rules, overload="shed")


def changed(users, **fields):
    return [dataclasses.replace(user, **fields) for user in users]


def with_channels(problem, frames=2, seed=0, correlation=0.0):
    """Return the cell with samples of its own, which are alike within a precoding group."""
    own = cells.rayleigh(problem, frames, seed)
    common = cells.rayleigh(problem, frames, seed + 1000)[:, :, :1]
    csi = np.repeat((correlation**0.5 * common + (1 - correlation) ** 0.5 * own)[:, ::2], 2, axis=1)
    return dataclasses.replace(problem, csi=np.ascontiguousarray(csi[:, : problem.subcarriers], np.complex64))


def planned(problem, select=select_fast, deadline=None):
    plan = make_plan(problem, select, deadline)
    cells.check(problem, plan)
    if rules := problem.radio.nr:
        alone = plan.members.sum(axis=1) == 1
        assert plan.members[alone].sum(axis=0).max(initial=0) <= 1
        assert plan.members[~alone].sum(axis=0).max(initial=0) <= rules.groups_per_user
    return plan


def frames(problem, plan, channels=None):
    users = problem.users
    errors = np.array([0 if user.csi_error_db is None else 10 ** (user.csi_error_db / 10) for user in users])
    fields = {"csi_error": errors, "priority": np.array([float(user.priority) for user in users])}
    streams = problem.snr_per_w(), plan.members, plan.rate_bps, problem.radio
    channels = problem.csi if channels is None else channels
    return [schedule(FrameProblem(h, *streams, blocked=problem.blocked, **fields)) for h in channels]


def served(frame):
    return not frame.short.any() and (frame.shed is None or not frame.shed.any())


def unserved(plan, frame):
    return int((plan.members[frame.short].any(axis=0) | (False if frame.shed is None else frame.shed)).sum())


def cost(problem, plan):
    costs = {"radiated": plan.expected_power_w, "consumed": plan.expected_consumed_w}
    return costs.get(problem.radio.objective, plan.expected_occupancy)


def groups(plan):
    return {tuple(np.flatnonzero(row).tolist()) for row in plan.members if row.sum() > 1}


def starting_from(plan, problem):
    previous = tuple(tuple(np.flatnonzero(row).tolist()) for row in plan.members)
    return dataclasses.replace(
        problem, previous=previous, previous_quality=plan.quality, previous_cost=cost(problem, plan)
    )


def turned(problem, user):
    """Return the cell after a user has turned by one column of tiles."""
    columns = 30 if max(each.tiles.max() for each in problem.users) >= 72 else 12
    users, tiles = list(problem.users), problem.users[user].tiles
    users[user] = dataclasses.replace(users[user], tiles=np.sort(tiles // columns * columns + (tiles + 1) % columns))
    return dataclasses.replace(problem, users=tuple(users))


def _venue(site, count, levels=(1,)):
    radio = venue_radio(site, bandwidth_mhz=20, antennas=16, receive_antennas=2, energy_model="tr38864-cat1")
    return venue_cell(site, radio, count, levels)


def venue_frames(site, count, steps):
    channel = _venue(site, count)[1]
    return np.stack([channel.at(STEP_M * step) for step in steps])


def venue(site, count, objective, levels=(1, 2), **fields):
    """Return a 20 MHz hall or street with two samples, whose viewers look about one point."""
    scenario, random = _venue(site, count, levels)[0], np.random.default_rng(0)
    for k, user in enumerate(scenario["users"]):
        user |= {
            "id": f"u{k}",
            "viewport": {"yaw_deg": random.normal(0, 45), "pitch_deg": random.normal(0, 12)},
        } | fields
    problem = problem_of(read_scenario(scenario | {"objective": objective}, Settings()))
    return dataclasses.replace(problem, csi=venue_frames(site, count, range(2)))
