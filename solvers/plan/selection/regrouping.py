"""Whether a one-layer plan should have fewer streams. The estimate proposes, and the samples decide."""

import math

import numpy as np

from solvers.plan.evaluation.scorer import Scorer
from solvers.plan.problem import PlanProblem, Selection
from solvers.plan.selection.search import Search
from solvers.plan.streams.layout import Layout, demands_nats, path_loss
from solvers.plan.streams.uniting import Clusters, cheapest_union

# Uniting is worth its frames when the estimate promises at most this fraction of the power.
_WORTH_TRYING = 0.98
# Uniting goes on until the estimate is this far above its least.
_PATIENCE = 1.1


def united(scorer: Scorer, selection: Selection) -> list[Selection]:
    """Return the same levels with streams united, if that promises to pay, and else nothing."""
    problem = scorer.problem
    content = scorer.judge.content
    layout = scorer.layout(selection)
    members, rate_bps = layout.on_air()
    if problem.grouping != "merged" or len(members) < 2 or _slots_are_plentiful(problem, layout):
        return []
    search = Search(scorer)
    nats_per_bps = float(demands_nats(problem, np.ones(())))

    def log_power_w(streams: Clusters) -> float:
        return math.log(max(search.power_w(streams.sets > 0, streams.demand_nats / nats_per_bps), math.ulp(0)))

    apart = Clusters(members.astype(np.float64), rate_bps * nats_per_bps)
    label, least = cheapest_union(apart, path_loss(problem), len(members) - 1, log_power_w, _PATIENCE)
    pays = least - log_power_w(apart) < math.log(_WORTH_TRYING)
    return [content.selection(content.relabelled(layout, label))] if pays else []


def _slots_are_plentiful(problem: PlanProblem, layout: Layout) -> bool:
    """Return whether a slot wasted by every stream would cost too little to matter.

    Losing the fraction f of the band raises the power by about f × the nats that a slot carries, or by less than f.
    """
    slots = problem.subcarriers * problem.radio.slots
    nats = float(demands_nats(problem, layout.rate_bps).sum()) / slots
    return problem.radio.mcs_table is None and len(layout.members) / slots * max(nats, 1) < 1 - _WORTH_TRYING
