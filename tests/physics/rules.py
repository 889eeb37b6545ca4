"""The rules that every schedule keeps, on a FrameProblem and a FrameSchedule or on anything with their fields."""

import math

import numpy as np

from tests.physics.air import TOLERANCE, by_receive_antenna, close, layers, slot_ranges, spans, widths
from tests.physics.nr import assert_blocks
from tests.physics.tables import TABLES


def assert_physical(problem, schedule):
    """Every user that a stream must reach can decode it, within the radio's limits, and the totals are true."""
    radio, grants = problem.radio, schedule.grants
    listeners = _listeners(problem, schedule)
    _assert_rows(problem, grants)
    assert listeners[grants.stream].any(axis=1).all(), "a row reaches no one"
    on_air = list(spans(problem, grants))
    for span in on_air:
        _assert_sharing(problem, span, listeners[grants.stream[span.row]] & (layers(grants)[span.row, None] == 0))
    if radio.nr is None:
        _assert_rates(radio, schedule, on_air, listeners)
    else:
        assert_blocks(problem, schedule, on_air, listeners)
    _assert_totals(problem, schedule, listeners)


def assert_served(problem, schedule):
    """The schedule is physical, and gives every user all its streams."""
    assert_physical(problem, schedule)
    assert not schedule.short.any(), "a stream is short"
    assert schedule.shed is None or not schedule.shed.any(), "a user is shed"


def _listeners(problem, schedule):
    """Return (streams, users): the members who are reachable and admitted."""
    dark = ~by_receive_antenna(problem).any(axis=(0, 2, 3))
    shed = np.zeros_like(dark) if schedule.shed is None else schedule.shed
    assert np.array_equal(schedule.unreachable, dark), "`unreachable` is not the users without a channel"
    assert not (shed & dark).any(), "an unreachable user is listed as shed"
    assert problem.radio.overload != "share" or not shed.any(), "a user is shed under `share`"
    return problem.members & ~dark & ~shed


def _assert_rows(problem, grants):
    (subcarriers, *_, antennas), slots, width = problem.channel.shape, problem.radio.slots, widths(grants)
    columns = (grants.subcarrier, grants.stream, grants.share, grants.tx_power_w, grants.rate_bps, width)
    assert {len(column) for column in columns} == {len(width)}, "the columns differ in length"
    assert grants.beamformer.shape == (len(width), antennas), "the beams' shape"
    assert (np.diff(grants.subcarrier) >= 0).all(), "the rows are not sorted by subcarrier"
    assert ((grants.subcarrier >= 0) & (width > 0) & (grants.subcarrier + width <= subcarriers)).all(), "no subcarrier"
    assert ((grants.stream >= 0) & (grants.stream < len(problem.members))).all(), "no such stream"
    first, end = slot_ranges(grants, slots)
    assert close(grants.share * slots, end - first), "a share is not whole slots"
    assert ((first >= 0) & (first < end) & (end <= slots)).all(), "a row lies outside the frame's slots"
    for column in (grants.tx_power_w, grants.rate_bps):
        assert (np.isfinite(column) & (column >= 0)).all(), "a power or a rate is negative or not finite"
    assert close(np.linalg.norm(grants.beamformer.astype(complex), axis=1), 1), "a beam is not of unit norm"


def _assert_sharing(problem, span, listening):
    assert problem.blocked is None or not problem.blocked[span.subcarrier].any(), "a blocked subcarrier is used"
    assert np.bincount(span.subcarrier).max(initial=0) <= problem.radio.layers, "more streams than layers"
    streams_heard = np.zeros(problem.channel.shape[:2], int)
    np.add.at(streams_heard, span.subcarrier, listening)
    assert streams_heard.max(initial=0) <= 1, "a user is in two streams on one subcarrier and slot"


def _assert_rates(radio, schedule, on_air, listeners):
    grants = schedule.grants
    assert (widths(grants) == 1).all(), "a row is wider than a subcarrier"
    efficiency = grants.rate_bps / grants.share / radio.bandwidth_hz
    for span in on_air:
        capacity = np.log1p(span.sinr) / math.log(2)
        decodes = efficiency[span.row, None] <= capacity * (1 + TOLERANCE)
        assert decodes[listeners[grants.stream[span.row]]].all(), "a user cannot decode a row"
    if radio.mcs_table:
        index = schedule.mcs[grants.stream]
        assert (index >= 0).all(), "a stream has rows but no MCS"
        # The standard prints efficiencies to four decimals.
        exact = np.array([mcs.efficiency for mcs in TABLES[radio.mcs_table]])[index]
        assert (abs(efficiency - exact) <= 0.51e-4).all(), "a row's rate is not its MCS's"


def _assert_totals(problem, schedule, listeners):
    grants, streams = schedule.grants, len(problem.members)
    power_w = grants.share * widths(grants) * grants.tx_power_w
    assert close(np.bincount(grants.stream, grants.rate_bps, streams), schedule.delivered_bps), "`delivered_bps`"
    assert close(np.bincount(grants.stream, power_w, streams), schedule.stream_power_w), "a stream's `power_w`"
    assert close(power_w.sum(), schedule.power_w, 1e-9), "`power_w` is not the sum of the rows"
    assert schedule.power_w <= (problem.radio.max_power_w or math.inf) * (1 + TOLERANCE), "over `max_power_w`"
    assert 0 <= schedule.lower_bound_w <= schedule.power_w * (1 + 1e-9), "the bound is above the power"
    assert schedule.lower_bound_w > 0 or schedule.power_w == 0, "the bound is 0, so the gap is infinite"
    short = schedule.delivered_bps < problem.rate_bps * (1 - TOLERANCE)
    assert np.array_equal(schedule.short, short), "`short` is not the streams that lack bits"
    lacking = listeners[short].any(axis=0)
    is_anyone_whole = (listeners[problem.rate_bps > 0] & ~lacking).any()
    assert not (problem.radio.overload == "shed" and lacking.any() and is_anyone_whole), (
        "under `shed`, an admitted user lacks bits"
    )
