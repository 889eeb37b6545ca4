"""Running a CVXPY problem against a deadline."""

import math
import warnings
from typing import Any

import cvxpy as cp

from solvers.deadline import Deadline
from solvers.paper.groups import CLARABEL_ATTEMPTS

_TIME_LIMIT_OPTION = {"SCS": "time_limit_secs", "CLARABEL": "time_limit"}

# An inaccurate answer is expected and harmless here: callers take only a hint from it, and price that exactly.
warnings.filterwarnings("ignore", message="Solution may be inaccurate", module=r"cvxpy|solvers\.paper")


def solve(problem: Any, solver: str, deadline: Deadline, **options: Any) -> bool:
    """Return whether the variables now hold finite values that the solver calls optimal, or nearly so."""
    if deadline.expired():
        return False
    if math.isfinite(remaining_s := deadline.remaining_s()):
        options[_TIME_LIMIT_OPTION[solver]] = max(remaining_s, 1e-3)  # SCS reads 0 as no limit.
    try:
        # No warm start, so that an answer does not depend on the request before it.
        problem.solve(solver=solver, warm_start=False, **options)
    except (cp.SolverError, ValueError):  # ValueError: the data overflowed, or a factorisation failed.
        return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and math.isfinite(problem.value)


def solve_with_clarabel(problem: Any, deadline: Deadline, **options: Any) -> bool:
    return any(solve(problem, "CLARABEL", deadline, **options, **attempt) for attempt in CLARABEL_ATTEMPTS)
