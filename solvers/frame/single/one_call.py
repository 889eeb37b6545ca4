"""The quick pass over an ordinary frame, as one kernel.

It calls the stage kernels that `schedule_in_steps` calls, in the same order, and gives the same schedule. It
leaves out the looks at the clock and every special case: on a small frame, Python's part between the stages takes as
long as they do, and threads would queue for the GIL there.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

from solvers.deadline import Deadline
from solvers.frame.beamforming.beams import Costs, Effort, cost_streams, form_beams, solve_grants
from solvers.frame.beamforming.gram import DEAD_W, gram_matrices
from solvers.frame.beamforming.large_groups import core_size
from solvers.frame.beamforming.links import MAX_SNR_PER_W, MIN_SNR_PER_W, THOROUGH, quick_effort
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule
from solvers.frame.single.allocation import at_fraction, cut_is_proven, fitting_fraction, guess_fraction, is_near
from solvers.frame.single.assembly import budget, demand_of, grants_of, tally, weakest_user, within
from solvers.frame.single.bound import maximise_dual
from solvers.frame.single.effort import QuickPass, quick_pass
from solvers.frame.single.local_search import SearchEffort, improve
from solvers.frame.single.rounding import first_assignment
from solvers.frame.single.smoothed_dual import ALL_STEPS, newton_steps, start_dual
from solvers.frame.single.water_filling import SlotProblem, logarithms, raise_cost_bounds, row_columns, water_fill
from solvers.frame.verify import KEPT, RULES, Air, FrameArrays, Totals, broken_rule, unpack, withheld
from solvers.kernel import kernel, leaf

# The kernel cannot look at the clock, so it takes only a frame that should end well within its time limit and within
# LONGEST_S. These are generous seconds for each (stream, subcarrier), and for each of those and pair of its users.
LONGEST_S, PAIR_S, BEAM_S = 1.0, 2e-6, 3e-8
# `_run` by the channel's itemsize, which alone decides its arguments' types. Numba would look through the named tuples
# at every call, for a twentieth of a small frame's time.
_compiled: dict[int, Callable[..., tuple[float, Any]]] = {}


@leaf
def _most_seconds(frame: FrameArrays) -> float:
    seconds = 0.0
    for stream in range(len(frame.members)):
        size = 0
        for user in range(frame.members.shape[1]):
            size += frame.members[stream, user]
        seconds += len(frame.channel) * (PAIR_S + BEAM_S * size * size)
    return seconds


@leaf
def _all_within(values: NDArray[Any], low: float, high: float) -> bool:
    inside = True
    for place in range(len(values)):
        inside &= (low <= values[place]) & (values[place] <= high)
    return inside


@kernel
def _run(frame: FrameArrays, quick: Effort, effort: QuickPass, budget: float, most_power: float, spare_s: float) -> Any:
    """Return the search's power, then the verifier's verdict with the grants, the totals and the weakest user.

    They are NaN and None if the frame turns out not to be ordinary. Over `most_power`, only the second is None.
    """
    channel, snr_per_w, members, wanted_bps, _, slots, _ = frame
    (subcarriers, users, parts), streams, no_table = channel.shape, len(members), np.empty(0)
    zero: Any = np.int64(0)  # Numba would compile the callees again for a literal.
    if _most_seconds(frame) > spare_s:
        return math.nan, None

    gram, peak = gram_matrices(channel, snr_per_w, members)
    cost, cost_bound = np.empty((streams, subcarriers)), np.empty((streams, subcarriers))
    if not _all_within(peak, MIN_SNR_PER_W, MAX_SNR_PER_W):
        return math.nan, None
    cost_streams(gram, members, quick, Costs(cost, cost_bound, np.empty((0, 0, 0), np.float32)))
    if not _all_within(cost.ravel(), 0.0, 0.999 * DEAD_W):
        return math.nan, None

    problem = SlotProblem(cost, logarithms(cost), np.empty(streams), slots)
    for stream in range(streams):
        problem.demand[stream] = demand_of(frame, wanted_bps[stream])
    tried = guess_fraction(problem, budget)
    aim = at_fraction(problem, tried)
    dual = start_dual(aim)
    newton_steps(dual, zero, zero + ALL_STEPS)
    given, prices = first_assignment(aim, dual.share), np.zeros(subcarriers)
    power, settled = improve(aim, given, prices, effort.search, zero)
    if not settled:
        return math.nan, None
    if power > budget or tried < 1:
        fitting = fitting_fraction(problem, given, budget)
        if not is_near(tried, fitting):
            return math.nan, None
        passes, stall, _, max_rise = effort.search
        cut_power, _ = improve(
            at_fraction(problem, fitting), given, prices, SearchEffort(passes, stall, zero, max_rise), zero
        )
        for subcarrier in range(subcarriers):
            dual.prices[subcarrier] *= cut_power / power
    elif power > most_power:
        return power, None

    rows = row_columns(given, cost)
    mix = solve_grants(gram, members, rows.stream, rows.subcarrier, (quick, THOROUGH), zero + 1)
    beams = np.empty((len(rows.stream), parts), channel.dtype)
    row_cost = form_beams(channel, snr_per_w, gram, rows.subcarrier, mix, beams)
    raise_cost_bounds(cost_bound, rows, mix.bound)
    nats, fraction, _ = water_fill(rows.stream, rows.slots, row_cost, problem.demand, budget)
    sent = tally(frame, rows, nats, row_cost, beams)
    if not 0 < sent.power_w * slots <= most_power or (sent.lacking and fraction == 1):
        return power, None

    relaxed = SlotProblem(cost_bound, logarithms(cost_bound), sent.met_demand, slots)
    starts = (dual.prices, prices) if effort.dual_prices_first else (prices, dual.prices)
    bound, _ = maximise_dual(relaxed, no_table, given, starts, sent.power_w * slots, effort.bound)
    if tried < 1 and not cut_is_proven(fraction, bound, budget):
        return math.nan, None
    mcs, unreachable, bound_w = np.full(streams, -1), np.zeros(users, np.bool_), within(bound / slots, sent.power_w)
    totals = Totals(sent.delivered_bps, sent.stream_power_w, mcs, sent.short, unreachable, sent.power_w, bound_w)
    weakest = weakest_user(members, gram.need, subcarriers, sent.short, zero > 0) if sent.lacking else -1
    air, in_turn = Air(no_table, zero + 1, snr_per_w, np.zeros(users)), np.empty(0, np.int64)
    return power, (broken_rule(frame, air, sent.grants, in_turn, totals), sent.grants[:6], totals[:7], weakest)


def _call(problem: FrameProblem, budget: float, most_power: float, spare_s: float) -> tuple[float, Any]:
    radio, subcarriers, streams = problem.radio, len(problem.channel), len(problem.members)
    if radio.mcs_table or not 0 < streams <= subcarriers * radio.slots:
        return math.nan, None
    quick = quick_effort(problem.members, subcarriers)
    if core_size(problem.members, problem.channel.shape, quick) is not None:
        return math.nan, None
    efforts, itemsize = (quick, quick_pass(streams, subcarriers, radio.slots)), problem.channel.itemsize
    arguments = unpack(problem), *efforts, float(budget), float(most_power), float(spare_s)
    if itemsize not in _compiled:
        _compiled[itemsize] = cast(Any, _run).compile(tuple(map(numba.typeof, arguments)))
    return _compiled[itemsize](*arguments)


def power_in_one_call(problem: FrameProblem) -> float:
    """Return the power, summed over slots, that the quick pass's search ends at; NaN unless the frame is ordinary."""
    return _call(problem, math.inf, -1.0, LONGEST_S)[0]


def schedule_in_one_call(problem: FrameProblem, deadline: Deadline) -> FrameSchedule | None:
    """Return the quick pass's verified schedule, or None unless the frame is ordinary and of modest size."""
    most_power = math.inf if problem.radio.max_power_w else POWER_CEILING_W * problem.radio.slots
    found = _call(problem, budget(problem), most_power, min(LONGEST_S, deadline.remaining_s()))[1]
    if found is None:
        return None
    rule, grants, totals, weakest = found
    if rule != KEPT:
        raise withheld(RULES[rule])
    cause: Any = (False, "max_power_w", weakest) if weakest >= 0 else ()
    return FrameSchedule(grants_of(grants, problem), *totals, *cause)
