import dataclasses

import pytest

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.methods import selection_method
from solvers.paper import exhaustive
from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.planner import make_plan
from tests.solvers.paper.cells import cell, check_plan, mean_power_w, objective_w, selections


@pytest.mark.parametrize("grouping", ["merged", "paper"])
@pytest.mark.parametrize("seed", range(8))
def test_it_equals_an_independent_enumeration_and_fast_is_within_one_percent(seed, grouping):
    problem = cell(seed, grouping=grouping, weight=1 + seed % 2)
    least_w = min(mean_power_w(problem, sent) + problem.weight * spent_w for sent, spent_w in selections(problem))

    plan = make_plan(problem, exhaustive.select)

    check_plan(problem, plan)
    assert plan.transcoding_power_w > 0
    if len(plan.members) == len({tuple(message.users) for message in plan.messages}) or grouping == "paper":
        assert objective_w(problem, plan) == pytest.approx(least_w, rel=1e-4)
    else:  # The planner has united streams, which the enumeration does not.
        assert objective_w(problem, plan) < least_w
    assert objective_w(problem, make_plan(problem, selection_method("fast"))) <= 1.01 * least_w


def test_a_search_too_large_is_refused_with_its_size_before_anything_is_scored(monkeypatch):
    problem = cell(0, users=4)
    size = sum(1 for _ in selections(problem))
    monkeypatch.setattr(exhaustive, "MAX_FRAMES", 2 * size - 1)
    monkeypatch.delattr(Scorer, "rank")
    with pytest.raises(Impossible, match=f"{size:,} selections") as refusal:
        make_plan(problem, exhaustive.select)
    assert refusal.value.pointer == "/selection/method"


def test_an_astronomical_size_is_given_as_a_power_of_ten():
    with pytest.raises(Impossible, match=r"about 10\^\d+ selections"):
        make_plan(cell(0, users=30), exhaustive.select)


def test_users_who_cannot_transcode_leave_one_selection():
    problem = cell(0, users=12)
    problem = dataclasses.replace(problem, users=tuple(dataclasses.replace(u, transcode_w=None) for u in problem.users))
    plan = make_plan(problem, exhaustive.select)
    check_plan(problem, plan)
    assert plan.transcoding_power_w == 0


def test_a_time_limit_leaves_a_valid_plan():
    plan = make_plan(cell(0), exhaustive.select, Deadline(0))
    check_plan(cell(0), plan)
    assert plan.timed_out
