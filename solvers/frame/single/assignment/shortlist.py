"""The four subcarriers that suit a stream best at the present labels, and what each would change if it took one."""

from typing import NamedTuple

from solvers.arrays import CountArray, FloatArray
from solvers.frame.single.loading.water_filling import HUGE, TOP_LOG_LEVEL
from solvers.kernel import inlined
from solvers.simd.f64x4 import F64x4, counting, f64x4, gather, lane, read, spread
from solvers.simd.f64x4_math import first_tag, least, least_everywhere, least_four, rough_expm1, tagged, tags_of
from solvers.simd.vectors import if_less, lesser

# Rows are read this many subcarriers at a time, so they are padded to a multiple of it.
STRIDE = 16


class Shortlist(NamedTuple):
    """Best first. An empty place has a label of HUGE."""

    tags: F64x4  # the subcarriers, as tags
    subcarrier: F64x4  # and as numbers
    label: F64x4
    net: F64x4  # the label less the slot's worth
    cost: F64x4
    log_cost: F64x4


@inlined
def _keys(label: FloatArray, giver: CountArray, worth: FloatArray, stream: int, start: int) -> F64x4:
    apart = read(giver, start) - stream
    return tagged(if_less(0.0, apart * apart, read(label, start) - read(worth, start), HUGE), counting(start))


@inlined
def shortlist(
    label: FloatArray, giver: CountArray, worth: FloatArray, cost: FloatArray, log_cost: FloatArray, stream: int
) -> Shortlist:
    """List the subcarriers of other givers with the least label net of their worth to the stream.

    Of subcarriers a multiple of STRIDE apart only the best is listed: that seldom matters, and saves a sort.
    """
    a = b = c = d = tagged(spread(HUGE), counting(0))
    for start in range(0, len(label), STRIDE):
        a = lesser(_keys(label, giver, worth, stream, start), a)
        b = lesser(_keys(label, giver, worth, stream, start + 4), b)
        c = lesser(_keys(label, giver, worth, stream, start + 8), c)
        d = lesser(_keys(label, giver, worth, stream, start + 12), d)
    a, b, c, d = least_four(a, b, c, d)
    keys, last = f64x4(lane(a, 0), lane(b, 1), lane(c, 2), lane(d, 3)), len(cost) - 1
    at = min(last, first_tag(a)), min(last, first_tag(b)), min(last, first_tag(c)), min(last, first_tag(d))
    labelled = if_less(keys, 0.5 * HUGE, gather(label, at), HUGE)
    numbers = f64x4(at[0], at[1], at[2], at[3])
    return Shortlist(
        tags_of(keys), numbers, labelled, labelled - gather(worth, at), gather(cost, at), gather(log_cost, at)
    )


@inlined
def change_by_taking(listed: Shortlist, water_level: float, log_water_level: float, active: int) -> F64x4:
    """Return the change in power if a stream with `active` slots under water took one more, at its label."""
    fall = rough_expm1((listed.log_cost - log_water_level) * (1 / (active + 1)))
    return if_less(
        listed.log_cost,
        log_water_level,
        listed.label + (active + 1) * water_level * fall + (water_level - listed.cost),
        HUGE,
    )


@inlined
def change_by_swapping(
    listed: Shortlist, water_level: float, log_water_level: float, active: int, cost: float, log_cost: float
) -> F64x4:
    """Return the change in power if it took one in place of a slot of this cost."""
    rise = (listed.log_cost - log_cost) * (1 / active)
    change = listed.label + active * water_level * rough_expm1(lesser(rise, TOP_LOG_LEVEL)) + (cost - listed.cost)
    return if_less(listed.log_cost, log_water_level + rise, change, HUGE)


@inlined
def best_of(listed: Shortlist, change: F64x4) -> tuple[int, float]:
    """Return the listed subcarrier with the least change, and that change."""
    change = lesser(change, HUGE)
    return first_tag(least_everywhere(tagged(change, listed.tags))), least(change)
