"""Which streams a cell with layers or NR gets. TILECAST_PLAN_MIXES sets the number of random cells."""

import dataclasses
import os

import numpy as np
import pytest

from solvers.errors import Impossible
from solvers.plan.selection.baselines import select_highest, select_none
from solvers.plan.selection.fast import select_fast
from tests.solvers.plan import cells
from tests.solvers.plan.air import frames, layered, nr, planned, served, starting_from, unserved, with_channels

KINDS = pytest.mark.parametrize("kind", [layered, nr])


def mix(seed):
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    users = [
        dataclasses.replace(
            user,
            tiles=user.tiles[: one_of(0, 1, 99, 99, 99, 99)],
            transcode_w=one_of(None, 1e-12, 1e-9),
            min_quality=one_of(None, 1, 1),
            priority=one_of(0, 0, 1),
            csi_error_db=one_of(None, None, None, -25.0),
        )
        for user in cells.viewers(one_of(0, 1, 2, 3, 5, 7, 14), seed, spread_db=one_of(0, 10, 40))
    ]
    fields = {
        "layers": one_of(2, 4),
        "slots": one_of(1, 2, 8),
        "subcarriers": one_of(1, 5, 16),
        "antennas": one_of(1, 4),
    }
    fields |= {"grouping": one_of("merged", "merged", "paper", "unicast"), "background_bps": one_of(0.0, 0.0, 5e4)}
    fields |= {"max_power_w": one_of(None, None, 1e-9, 1e-7, 1e-5), "samples": one_of(None, 1, 2)}
    problem = nr(users, groups_per_user=one_of(1, 2, 8), **fields) if one_of(0, 1) else layered(users, **fields)
    problem = cells.with_radio(problem, overload=one_of("share", "shed"))
    if one_of(0, 0, 1):
        problem = cells.with_table(problem, seed, empty=one_of(0, 0.3))
    if one_of(0, 1):
        problem = with_channels(problem, seed=seed, correlation=one_of(0, 0.9, 1))
        problem.csi[:, :, :1] *= one_of(0, 1, 1, 1)
    return problem, one_of(select_fast, select_fast, select_none, select_highest)


@pytest.mark.parametrize("seed", range(int(os.environ.get("TILECAST_PLAN_MIXES", "12"))))
def test_any_mix_gets_a_valid_plan_or_a_refusal_that_says_why(seed):
    problem, select = mix(seed)
    try:
        plan = planned(problem, select)
    except Impossible as error:
        refusal = error.pointer
    else:
        assert not plan.timed_out
        if problem.csi is not None and not plan.degraded:
            for frame in frames(problem, plan):
                assert frame.shed is None or not frame.shed.any()
                assert not (plan.members[frame.short] & ~frame.unreachable).any()
        planned(starting_from(plan, problem), select)
        return
    assert refusal == "/radio" or (refusal == "/grouping" and problem.grouping != "merged")


@KINDS
@pytest.mark.parametrize("select", [select_fast, select_none, select_highest])
@pytest.mark.parametrize("grouping", ["merged", "paper", "unicast"])
def test_the_expected_power_is_that_of_the_frames_on_the_samples(kind, grouping, select):
    users = [cells.user(k, 1 + k % 2, range(8 if k else 12), transcode_w=1e-12) for k in range(3)]
    problem = with_channels(kind(users, grouping=grouping))
    plan = planned(problem, select)
    sent = frames(problem, plan)
    assert all(map(served, sent))
    assert plan.expected_power_w == pytest.approx(np.mean([frame.power_w for frame in sent]), rel=0.05)
    assert plan.transcoding_power_w == 0 or (select is not select_none and grouping != "unicast")


@KINDS
@pytest.mark.parametrize(("seed", "correlation"), [(0, 0.0), (1, 0.5), (2, 0.95)])
def test_it_loses_neither_to_unicast_nor_to_one_layer(kind, seed, correlation):
    users = [dataclasses.replace(user, quality=1 + k % 2) for k, user in enumerate(cells.viewers(6, seed))]
    problem = with_channels(kind(users), seed=seed, correlation=correlation)
    plan = planned(problem)
    assert not plan.degraded
    unicast = planned(dataclasses.replace(problem, grouping="unicast"))
    assert unicast.degraded or plan.expected_power_w <= 1.001 * unicast.expected_power_w
    one_layer = planned(cells.with_radio(problem, layers=1))
    # Only without NR does a frame compete with its own schedule on one layer.
    sent_w = np.mean([frame.power_w for frame in frames(problem, one_layer)]) if problem.radio.nr else 0
    assert plan.expected_power_w <= 1.01 * max(one_layer.expected_power_w, sent_w)


@KINDS
def test_viewers_with_one_view_and_one_channel_share_one_stream_and_strangers_do_not(kind):
    alike = with_channels(kind([cells.user(k, 2, range(20)) for k in range(4)]), correlation=0.99)
    assert planned(alike).members.tolist() == [[True] * 4]
    apart = with_channels(kind([cells.user(k, 2, range(15 * k, 15 * k + 15)) for k in range(4)]))
    assert np.array_equal(planned(apart).members, np.eye(4, dtype=bool))


@KINDS
def test_cheap_transcoding_is_used_and_dear_transcoding_is_not(kind):
    def transcoding_w(step_w):
        users = [cells.user(k, 2 + k % 2, range(20), transcode_w=step_w) for k in range(4)]
        return planned(with_channels(kind(users), correlation=0.99)).transcoding_power_w

    assert transcoding_w(1e-15) > 0 == transcoding_w(1.0)


@KINDS
def test_the_background_goes_once_to_all_unless_copies_are_cheaper(kind):
    users = [cells.user(k, 1, [k]) for k in range(6)]
    together = planned(with_channels(kind(users, background_bps=1e6), correlation=0.95))
    assert together.members[together.background].tolist() == [[True] * 6]
    # Each of these has a beam of its own anyway, which a little more rate hardly changes.
    users = [cells.user(k, 2, range(15 * k, 15 * k + 15)) for k in range(4)]
    apart = planned(with_channels(nr(users, slots=1, background_bps=1e4, antennas=8)))
    assert apart.background.sum() == 4


def near_and_far(groups_per_user):
    """A weak viewer needs a few of the tiles that strong ones share, so finer streams spare it the rest."""
    users = [cells.user(0, 2, range(6), gain=1e-3)] + [cells.user(k, 2, range(50 + k)) for k in range(1, 6)]
    return with_channels(nr(users, layers=1, groups_per_user=groups_per_user))


def test_more_groups_for_a_user_never_cost_more():
    one, two, eight = (planned(near_and_far(groups)) for groups in (1, 2, 8))
    assert not one.degraded
    assert max(two.expected_power_w, eight.expected_power_w) <= 1.03 * one.expected_power_w


def test_a_crowd_past_the_top_mcs_of_unicast_is_served_by_multicast():
    problem = with_channels(nr([cells.user(k, 3, range(40 + k % 3)) for k in range(20)], layers=2))
    assert planned(dataclasses.replace(problem, grouping="unicast")).degraded
    assert all(map(served, frames(problem, planned(problem))))


def test_pairs_are_found_although_larger_groups_do_not_fit():
    users = [cells.user(k, 5, range(44 * (k // 2), 44 * (k // 2) + 44)) for k in range(12)]
    problem = with_channels(nr(users, layers=12, antennas=32))
    assert planned(problem).members.sum(axis=1).max() == 2


def test_a_grouping_that_breaks_a_rule_of_nr_is_refused_by_its_name():
    users = [cells.user(k, 1, range(k, k + 3)) for k in range(4)]
    with pytest.raises(Impossible, match="groups_per_user"):
        planned(nr(users, groups_per_user=1, grouping="paper"))


@KINDS
def test_the_same_cell_gets_the_same_plan(kind):
    problem = kind(cells.viewers(6, 3, transcode_w=1e-11, min_quality=1), max_power_w=3e-8)
    assert cells.outline(planned(problem)) == cells.outline(planned(problem))


def test_a_broadcast_that_is_a_little_too_large_loses_its_outliers_and_not_its_audience():
    users = [cells.user(k, 3, range(k, 100 + k)) for k in range(8)]
    users += [cells.user(f"outlier {k}", 3, range(200 + 60 * k, 260 + 60 * k)) for k in range(2)]
    problem = with_channels(nr(users, layers=1, groups_per_user=1, antennas=16))
    plan = planned(problem)
    assert plan.degraded
    assert all(unserved(plan, frame) <= 2 for frame in frames(problem, plan))
