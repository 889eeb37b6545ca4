"""Lower bounds on the power of any linear precoder.

Without interference a stream at water level L gains φ(L, q) = L·ln(L/q) − L + q from a slot of cost q. For any levels,
Σ L_j·demand_j less the most that all slots can gain is a bound, by Lagrange duality. A slot holds at most `layers`
streams and each user once, so prices on its users that cover every stream's φ bound its gain too.

The last bound counts interference: it is the least power under dirty-paper coding, for one user of each stream.
Keeping one user of each stream leaves a broadcast channel, whose capacity region holds every linear precoder's rates
and equals that of its dual uplink (Vishwanath, Jindal and Goldsmith, IEEE Trans. Inf. Theory 2003). With the users
sorted by falling water levels L, a slot with uplink powers p gains at most

    f(p) = Σ_k L_k·r_k(p) − Σ_k p_k,   r_k = ln det(I + Σ_{i≤k} p_i·g_i·g_iᴴ) − ln det(I + Σ_{i<k} p_i·g_i·g_iᴴ).

f is concave and no best p_k exceeds L_k, so its tangent at any p bounds its maximum, and Σ L_k·demand_k less those
maxima bounds the power. The iteration only looks for good L and p: the bound holds wherever it stops.
"""

import math

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.single.water_filling import water_fill
from solvers.frame.spatial.links import Links, gram_of
from solvers.frame.spatial.state import Cell
from solvers.kernel import kernel, leaf

# Keeps a bound under the truth despite rounding, relative to the terms that it is the difference of.
ROUNDING = 1e-9
STEPS = 300
# The most arithmetic, in subcarriers × users³ × steps.
WORK = 2e9
# Over this uplink SNR, rounding could spoil the determinants.
MAX_SNR = 1e7


def separate_bound(floor: FloatArray, demand: FloatArray, slots: int) -> float:
    """Return the power if each stream had every slot to itself. floor: (streams, subcarriers) under any beam's cost."""
    stream, held = np.arange(len(floor)).repeat(floor.shape[1]), np.full(floor.size, slots, np.int32)
    return water_fill(stream, held, floor.ravel(), demand, math.inf)[2] * (1 - ROUNDING)


@leaf
def _covered(cell: Cell, gain: FloatArray, by_size: IntArray, price: FloatArray) -> float:
    """Return the sum of prices on the users such that each stream's users' prices add up to its gain or more."""
    total = 0.0
    for user in range(len(price)):
        price[user] = 0.0
    for stream in by_size:
        users, missing = cell.users[cell.start[stream] : cell.start[stream + 1]], gain[stream]
        for user in users:
            missing -= price[user]
        if missing > 0:
            total += missing
            for user in users:
                price[user] += missing / len(users)
    return total


@leaf
def _largest(gain: FloatArray, count: int) -> float:
    """Return the sum of the largest gains, which it zeroes."""
    total = 0.0
    for _ in range(count):
        best = 0
        for stream in range(len(gain)):
            best = stream if gain[stream] > gain[best] else best
        total, gain[best] = total + gain[best], 0.0
    return total


@kernel
def shared_bound(cell: Cell, floor: FloatArray, level: FloatArray, by_size: IntArray, slots: int, layers: int) -> float:
    """Return the bound at these water levels for the cell's demands. `by_size` lists the streams, smallest first."""
    gain, price, gained, owed = np.empty(len(level)), np.empty(len(cell.margin)), 0.0, 0.0
    for stream in range(len(level)):
        owed += level[stream] * cell.demand[stream]
    for subcarrier in range(floor.shape[1]):
        for stream in range(len(level)):
            excess = level[stream] / floor[stream, subcarrier] - 1
            gain[stream] = floor[stream, subcarrier] * ((1 + excess) * math.log1p(excess) - excess) if excess > 0 else 0
        gained += slots * min(_covered(cell, gain, by_size, price), _largest(gain, layers))
    return owed - gained - ROUNDING * (owed + gained)


def dirty_paper_bound(links: Links, demand: FloatArray, enough: float, deadline: Deadline) -> float:
    """Return a bound on the power for these demands, in the units of `links`. It stops on reaching `enough`."""
    slots = links.problem.radio.slots
    strength = (np.abs(links.channel) ** 2).sum(axis=2).mean(axis=0) / links.margin
    # A margin under 1 would let a user beat capacity, so such a user proves nothing.
    faintness = np.where(links.members & (links.margin >= 1), 1 / strength, 0.0)
    owed = np.bincount(faintness.argmax(axis=1), demand * faintness.any(axis=1), len(strength)) / slots
    users = np.flatnonzero(owed)
    if len(users) < 2:
        return 0.0
    gram, owed = gram_of(links.channel[:, users] / np.sqrt(links.margin[users])[:, None]), owed[users]
    gain = np.diagonal(gram, axis1=1, axis2=2).real
    level = np.exp(np.minimum(owed / len(gram), 30.0)) / strength[users]
    power, best = np.tile(level / 2, (len(gram), 1)), 0.0
    steps = min(STEPS, int(WORK / gram.size / len(users)))
    for step in range(steps):
        if slots * best >= enough or deadline.expired() or not (power * gain).max() < MAX_SNR:
            break
        nats, wanted = _uplink(gram, level, power)
        slope = wanted / power - 1
        gained = float((level * nats - power + np.maximum(slope * (level - power), -slope * power)).sum())
        best = max(best, float(level @ owed) - gained - 1e3 * ROUNDING * len(gram) * float(level.sum()))
        power = np.maximum(wanted * (wanted / power).clip(0.5, 2) ** 0.5, 1e-6 * level)
        if step < 0.8 * steps:  # The last steps are for the powers alone, which tightens the tangent.
            wet = np.maximum(-np.expm1(-4 * nats), 1e-3).sum(axis=0)
            rise = np.exp((0.3 * (1 - step / steps) ** 2 * (owed - nats.sum(axis=0)) / wet).clip(-0.3, 0.3))
            level, power = level * rise, power * rise
        power = np.minimum(power, level)
    return slots * best


def _uplink(gram: ComplexArray, level: FloatArray, power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return (subcarriers, users) each r_k, and p_k times the derivative of Σ L·r in p_k."""
    order = np.argsort(-level)
    root, back = np.sqrt(power[:, order]), np.argsort(order)
    factor = np.linalg.cholesky(np.eye(len(order)) + root[:, :, None] * gram[:, order][:, :, order] * root[:, None, :])
    nats = 2 * np.log(np.diagonal(factor, axis1=1, axis2=2).real)
    wanted = level[order] - level[order] @ np.abs(np.linalg.inv(factor)) ** 2
    return nats[:, back], np.maximum(wanted[:, back], 0.0)
