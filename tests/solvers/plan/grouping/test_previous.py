"""A plan that starts from the cell's last."""

import dataclasses

import pytest

from solvers.plan.evaluation.judge import Judge
from tests.solvers.plan import cells
from tests.solvers.plan.grouping.air import layered, nr, planned, with_channels

KINDS = pytest.mark.parametrize("kind", [layered, nr])


@pytest.fixture
def estimates(monkeypatch):
    made, method = [], Judge._estimated
    monkeypatch.setattr(Judge, "_estimated", lambda *arguments: made.append(1) or method(*arguments))
    return made


@KINDS
@pytest.mark.parametrize("previous", [((0, 1, 2, 3),), ((0, 1), (2,)), ((0, 1), (1, 2), (2, 3)), ((3,),)])
def test_a_poor_last_plan_is_left_behind(kind, previous):
    problem = with_channels(kind([cells.user(k, 2, range(15 * k, 15 * k + 15)) for k in range(4)]))
    assert cells.outline(planned(dataclasses.replace(problem, previous=previous))) == cells.outline(planned(problem))
