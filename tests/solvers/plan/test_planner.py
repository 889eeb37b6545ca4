import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame import fast
from solvers.plan.planner import make_plan, warm_up
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.fast import select_fast
from tests.solvers.deadlines import Countdown
from tests.solvers.plan.air import layered, nr, with_channels
from tests.solvers.plan.cells import cell, check, outline, rayleigh, user, viewers, with_radio

METHODS = [select_none, select_highest, select_fast]


def random_cell(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    users = []
    for index in range(pick(1, 2, 3, 5, 9)):
        quality = int(random.integers(1, 6))
        tiles = random.integers(0, 12, pick(0, 1, 8, 30)) if not users or random.random() < 0.7 else users[-1].tiles
        fields = {"gain": pick(1, 1, 1e-2, 1e-8), "transcode_w": pick(None, 0, 1e-9, 1e-6), "priority": pick(0, 1)}
        users.append(user(index, quality, tiles, min_quality=pick(None, 1, quality), **fields))
    subcarriers = pick(1, 3, 12)
    problem = cell(
        users,
        subcarriers,
        pick(2e5, 1e6, 1e8) / subcarriers,
        slots=pick(1, 1, 4, 160),
        max_power_w=pick(None, None, 1e-8, 1e-2),
        mcs_table=pick(None, None, "qam64", "qam256"),
        antennas=pick(1, 2, 16),
        grouping=pick("merged", "merged", "paper", "unicast"),
        weight=pick(0, 1, 1e3),
        samples=2,
    )
    if random.random() < 0.3:
        csi = rayleigh(problem, 2, seed)
        csi *= random.random(pick(csi.shape[:3], (1, 1, len(users))))[..., None] < 0.7
        problem = dataclasses.replace(problem, csi=csi)
    return problem


@pytest.mark.parametrize("select", METHODS)
def test_random_cells_get_a_whole_plan_or_a_refusal_that_the_contract_allows(select):
    planned = 0
    for seed in range(80):
        problem = random_cell(seed)
        try:
            plan = make_plan(problem, select)
        except Impossible as error:
            may_refuse = {"/grouping": problem.grouping != "merged", "/radio": not problem.limited}
            if not may_refuse[error.pointer]:
                raise
        else:
            check(problem, plan)
            planned += 1
    assert planned > 50


@pytest.mark.parametrize("select", METHODS)
@pytest.mark.parametrize("users", [[], [user("idle", 2, [], transcode_w=1e-6)]], ids=["no users", "no tiles"])
@pytest.mark.parametrize("max_power_w", [None, 1.0])
def test_nothing_is_sent_when_nothing_is_watched(users, select, max_power_w):
    plan = make_plan(cell(users, max_power_w=max_power_w), select)
    assert (plan.messages, plan.members.shape, plan.expected_power_w) == ((), (0, len(users)), 0)
    assert not plan.degraded


@pytest.mark.parametrize("select", METHODS)
def test_a_load_that_overflows_is_refused_with_its_size_unless_there_is_a_budget(select):
    problem = cell([user("a", 1, range(50), transcode_w=1), user("b", 1, range(50, 100))], 10, bandwidth_hz=100)
    with pytest.raises(Impossible, match="load of 2000 bit/s/Hz"):
        make_plan(problem, select)
    plan = make_plan(with_radio(problem, max_power_w=1.0), select)
    assert plan.degraded
    assert plan.expected_power_w == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_noise_and_transcoding_together_scales_the_power_alone(scale):
    problem = cell(viewers(4, 0, transcode_w=2e-9), samples=4)
    scaled = dataclasses.replace(problem, noise_w=1e-9 * scale, weight=scale)
    plan, other = make_plan(problem, select_fast), make_plan(scaled, select_fast)
    assert other.expected_power_w == pytest.approx(plan.expected_power_w * scale, rel=0.005)
    assert other.transcoding_power_w == plan.transcoding_power_w > 0


def test_a_user_without_a_channel_leaves_the_others_planned():
    problem = cell(viewers(3, 0, transcode_w=1e-7), max_power_w=1.0)
    csi = rayleigh(problem, 2, seed=0)
    csi[:, :, 1] = 0
    plan = make_plan(dataclasses.replace(problem, csi=csi), select_fast)
    check(problem, plan)
    assert plan.expected_power_w > 0
    assert make_plan(dataclasses.replace(problem, csi=0 * csi), select_fast).expected_power_w == 0


def test_the_same_cell_gives_the_same_plan_on_any_thread():
    warm_up()
    problem = cell(viewers(9, 0, transcode_w=1e-7), subcarriers=32, bandwidth_hz=2e5, samples=2)
    with ThreadPoolExecutor(2) as pool:
        plans = list(pool.map(lambda _: make_plan(problem, select_fast), range(3)))
    assert outline(plans[0]) == outline(plans[1]) == outline(plans[2])


@pytest.mark.parametrize("select", [select_none, select_fast])
@pytest.mark.parametrize("max_power_w", [None, 3e-7])
def test_a_plan_stopped_at_any_point_is_whole_and_says_so(select, max_power_w):
    problem = cell(viewers(3, 2, transcode_w=1e-7, min_quality=1), max_power_w=max_power_w, samples=3)
    complete = make_plan(problem, select)
    assert not complete.timed_out
    for looks in itertools.count():
        deadline = Countdown(looks if looks < 30 else int(1.1**looks + 13))
        plan = make_plan(problem, select, deadline)
        check(problem, plan)
        assert plan.timed_out or outline(plan) == outline(complete)
        assert not plan.degraded
        if deadline.looks >= 0:
            break
    assert looks > 1


@pytest.mark.parametrize("select", METHODS)
def test_after_the_time_limit_only_one_sample_is_scheduled(select, monkeypatch):
    frames = []
    monkeypatch.setattr(fast, "needed_power", lambda frame: frames.append(frame) or 1.0)
    plan = make_plan(cell(viewers(5, 0, transcode_w=1e-7), samples=10**9), select, Deadline(0))
    assert (plan.timed_out, plan.expected_power_w, len(frames)) == (True, 1.0, 1)


@pytest.mark.parametrize("kind", [cell, layered, nr])
@pytest.mark.parametrize("supplied", [False, True])
def test_the_users_order_and_names_change_nothing(kind, supplied):
    problem = kind(viewers(7, 1, spread_db=0, transcode_w=1e-10, min_quality=1), max_power_w=3e-8, samples=2)
    problem = with_channels(problem) if supplied else problem
    users = tuple(dataclasses.replace(each, id=f"u{k}") for k, each in enumerate(problem.users[::-1]))
    mirrored = dataclasses.replace(problem, users=users, csi=problem.csi[:, :, ::-1] if supplied else None)
    plan, other = make_plan(problem, select_fast), make_plan(mirrored, select_fast)
    check(mirrored, other)
    assert plan.expected_power_w == other.expected_power_w
    assert plan.quality.tolist() == other.quality[::-1].tolist()
    assert sorted(plan.members.tolist()) == sorted(other.members[:, ::-1].tolist())


@pytest.mark.parametrize("kind", [cell, layered, nr])
def test_broadcast_sends_each_level_once_to_all_who_play_it(kind):
    users = [user(k, 1 + k % 2, range(k, k + 4), transcode_w=0.0) for k in range(5)]
    problem = kind([*users, user("idle", 1, [])], grouping="broadcast", samples=1)
    plan = make_plan(problem, select_fast)
    check(problem, plan)
    assert plan.members.astype(int).tolist() == [[1, 0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 0]]
    assert plan.rate_bps.tolist() == [8 * 20e3, 6 * 48e3]


@pytest.mark.parametrize("kind", [cell, layered])
def test_blocked_subcarriers_are_as_good_as_none(kind):
    problem = with_channels(kind(viewers(3, 0)))
    blocked = dataclasses.replace(problem, blocked=np.arange(16) >= 10)
    narrow = dataclasses.replace(problem, subcarriers=10, csi=problem.csi[:, :10])
    assert outline(make_plan(blocked, select_fast)) == outline(make_plan(narrow, select_fast))
    with pytest.raises(Impossible, match="every subcarrier is blocked"):
        make_plan(dataclasses.replace(problem, blocked=np.ones(16, bool)), select_fast)
