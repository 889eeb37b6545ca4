import dataclasses

import numpy as np
import pytest

from solvers.deadline import Deadline
from solvers.frame.admission import serve
from solvers.frame.fast import schedule
from solvers.frame.problem import FrameProblem
from solvers.plan.planner import make_plan
from solvers.plan.selection.baselines import select_none
from tests.solvers.plan.cells import cell, rayleigh, user, with_radio


@pytest.mark.parametrize("mcs_table", [None, "qam256"])
@pytest.mark.parametrize("favoured", [0, 1])
def test_with_shedding_the_expected_power_is_the_mean_of_what_frames_send(favoured, mcs_table):
    users = [user(k, 2, range(10 * k, 10 * k + 10), gain=1 / (1 + k), priority=k == favoured) for k in range(2)]
    problem = with_radio(cell(users, mcs_table=mcs_table), overload="shed")
    problem = dataclasses.replace(problem, csi=rayleigh(problem, 3, seed=0))
    problem = with_radio(problem, max_power_w=0.8 * make_plan(problem, select_none).expected_power_w)
    plan = make_plan(problem, select_none)

    priority = np.array([each.priority for each in users], dtype=float)
    streams = problem.snr_per_w(), plan.members, plan.rate_bps, problem.radio
    sent = [serve(schedule, FrameProblem(h, *streams, priority=priority), None, Deadline()) for h in problem.csi]
    assert all(each.shed.tolist() == [favoured == 1, favoured == 0] for each in sent)
    assert plan.degraded
    assert plan.expected_power_w == pytest.approx(np.mean([each.power_w for each in sent]), rel=1e-6)
