"""The verifier catches each way of breaking a schedule."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.errors import SolverFailure
from solvers.frame import fast
from solvers.frame.mcs_tables import MCS_TABLES
from solvers.frame.single import one_call
from solvers.frame.verify import verify
from tests.physics.tables import TABLES
from tests.solvers.frame.oracles import random_problem


@pytest.fixture
def problem():
    return random_problem(np.random.default_rng(0), 12, 3, 2, slots=2, mcs_table="qam64")


@pytest.mark.parametrize(
    ("field", "change", "rule"),
    [
        ("subcarrier", lambda column: column[::-1].copy(), "order|decode"),
        ("stream", lambda column: column + 3, "range"),
        ("share", lambda column: column * 0.9, "whole number"),
        ("share", lambda column: column + 1, "whole number"),
        ("beamformer", lambda column: column * 1.00001, "unit norm"),
        ("beamformer", np.conj, "decode"),
        ("tx_power_w", lambda column: column * 0.99999, "decode"),
        ("tx_power_w", lambda column: column * np.nan, "range"),
        ("rate_bps", lambda column: column * 0.99, "MCS"),
        ("delivered_bps", lambda column: column * 1.00001, "totals"),
        ("stream_power_w", lambda column: column * 0.99999, "totals"),
        ("short", np.logical_not, "marked"),
        ("unreachable", np.logical_not, "marked"),
        ("power_w", lambda value: value * 1.00001, "sum of the grants"),
        ("lower_bound_w", lambda value: value * 2, "bound"),
        ("lower_bound_w", lambda value: 0.0, "bound"),
    ],
)
def test_a_broken_schedule_is_withheld(problem, field, change, rule):
    schedule = fast.schedule(problem)
    if hasattr(schedule, field):
        broken = replace(schedule, **{field: change(getattr(schedule, field))})
    else:
        broken = replace(schedule, grants=replace(schedule.grants, **{field: change(getattr(schedule.grants, field))}))
    with pytest.raises(SolverFailure, match=rule):
        verify(problem, broken)


def test_a_schedule_over_the_budget_is_withheld(problem):
    schedule = fast.schedule(problem)
    with pytest.raises(SolverFailure, match="budget"):
        verify(replace(problem, radio=replace(problem.radio, max_power_w=schedule.power_w * 0.999999)), schedule)


def test_the_verifier_inside_the_one_kernel_withholds_too(monkeypatch):
    problem = random_problem(np.random.default_rng(0), 12, 3, 2)
    radio = replace(problem.radio, max_power_w=fast.schedule(problem).power_w / 2)
    monkeypatch.setattr(one_call, "budget", lambda problem: np.inf)
    with pytest.raises(SolverFailure, match="budget"):
        fast.schedule(replace(problem, radio=radio))


def test_the_mcs_tables_are_the_standards():
    for name, table in MCS_TABLES.items():
        assert table == pytest.approx([mcs.efficiency for mcs in TABLES[name]], abs=0.51e-4)
