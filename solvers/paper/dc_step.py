"""Problem 5, the convex program that Algorithm 2 solves at each step, scaled for Clarabel.

The program is laid out once in Clarabel's own form, and a step replaces only the tangents' rows. CVXPY would either
compile every step anew or, with the tangents as parameters, need memory in proportion to parameters × variables.
"""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.paper.allocation import typical_log_cost
from solvers.paper.groups import CLARABEL_ATTEMPTS, Group, cost
from solvers.paper.water import flat_split


@dataclass(frozen=True, slots=True)
class Block:
    """One stream's part: its `beam` on each of its group's subcarriers, and the `rows` of those that it may use."""

    group: Group
    stream: int
    beam: ComplexArray
    rows: IntArray


class ConvexStep:
    """The present W and μ over all (stream, subcarrier) pairs, and the program that moves them on.

    Each stream is measured against a flat band, on which it would send s nats at cost q: W in units of √(q·(eˢ − 1)),
    and c in units of s. The exponential cone then holds c − s·μ, which stays near 0 at any load.

    The unknowns are Re W, Im W and z = (μ, c, snr).

    block, subcarrier, shares: (pairs,).
    """

    def __init__(self, blocks: list[Block], demand: FloatArray, log_cost: FloatArray) -> None:
        """Start from a feasible point: the flat band's shares and rates, on the blocks' beams."""
        typical = typical_log_cost(log_cost)
        nats, self._log_unit_w = flat_split(typical, demand, log_cost.shape[1])
        share = demand / nats / log_cost.shape[1]
        self._shapes = [block.beam[block.rows].shape for block in blocks]
        counts = np.array([len(block.rows) for block in blocks])
        self.block = np.repeat(np.arange(len(blocks)), counts)
        self.subcarrier = np.concatenate([block.group.subcarriers[block.rows] for block in blocks])
        # A stream that cannot use some subcarriers is asked for that much less, so that the start is feasible for any
        # channel. This moves only the beams' weights: the allocation that follows uses the true demands.
        self.shares = share[self.block]
        self._fixed_rows, self._fixed_bounds = self._rate_constraints(nats[self.block], share * counts)

        hear, need, start, weight = [], [], [], []
        for block, log_q, s, mu in zip(blocks, typical, nats, share, strict=True):
            group, rows = block.group, block.rows
            hear.append(_block_diagonal(group.direction[rows].conj()))
            need.append(group.need[rows] * np.exp(group.log_unit_w[rows] - log_q)[:, None])
            beam = block.beam[rows] / np.linalg.norm(block.beam[rows], axis=1, keepdims=True)
            start.append(beam * np.sqrt(mu * cost(group.direction[rows], need[-1], beam))[:, None])
            weight.append(np.full(beam.size, np.exp(log_q + s - self._log_unit_w) * -np.expm1(-s)))
        self._w, self._weight = np.concatenate(start, axis=None), np.concatenate(weight)
        # A link is one user of one pair. `_hear` takes all W to every link's gᴴW, and `_need` takes z to its need.
        self._hear = sparse.csr_array(sparse.block_diag(hear))
        need_of_snr = sparse.block_diag([_block_diagonal(each[..., None]) for each in need])
        self._need = sparse.hstack([sparse.csr_array((need_of_snr.shape[0], 2 * len(self.block))), need_of_snr])

    def _rate_constraints(self, nats: FloatArray, demand: FloatArray) -> tuple["sparse.csr_array", FloatArray]:
        """Return (A, b) such that b − A·z is not negative, but for its last rows: an exponential cone for each pair."""
        pairs = len(nats)
        share, rate, snr = (sparse.eye_array(pairs, 3 * pairs, k=part * pairs, format="csr") for part in range(3))
        s, fade, rise = (sparse.diags_array(each) for each in (nats, np.exp(-nats), -np.expm1(-nats)))
        # μ · exp(s·(c − μ) / μ) ≤ exp(−s)·μ + (1 − exp(−s))·snr
        cones = sparse.vstack([s @ (rate - share), share, fade @ share + rise @ snr], format="csr")
        by_pair = np.arange(3 * pairs).reshape(3, pairs).T.ravel()
        rows = [-_sums(self.block) @ rate, _sums(self.subcarrier) @ share, -rate, -cones[by_pair]]
        return sparse.vstack(rows), np.concatenate([-demand, np.ones(self.subcarrier.max() + 1), np.zeros(4 * pairs)])

    def solve(self, deadline: Deadline) -> bool:
        """Move to the solution of Problem 5 around the present W. Return False, and stay, if there is none."""
        heard, pairs = self._hear @ self._w, len(self.block)
        slope = sparse.diags_array(2 * heard.conj()) @ self._hear
        # need · snr ≤ Re(slope · W) − |heard|²
        tangents = sparse.hstack([-slope.real, slope.imag])
        rows = sparse.block_array([[tangents, self._need], [None, self._fixed_rows]], format="csc")
        bounds = np.concatenate([-(np.abs(heard) ** 2), self._fixed_bounds])
        weights = np.concatenate([self._weight, self._weight, np.zeros(3 * pairs)])
        if (solution := _minimise(weights, rows, bounds, pairs, deadline)) is None:
            return False
        real, imag, z = np.split(solution, [len(self._w), 2 * len(self._w)])
        self._w, self.shares = real + 1j * imag, z[:pairs]
        return True

    def beams(self) -> list[ComplexArray]:
        """Return each block's W: (rows, span)."""
        ends = np.cumsum([rows * span for rows, span in self._shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(self._w, ends[:-1]), self._shapes, strict=True)]

    def log_power_w(self) -> float:
        return float(self._log_unit_w + np.log(self._weight @ np.abs(self._w) ** 2))


def _sums(owner: IntArray) -> "sparse.csr_array":
    """Return the matrix that adds up the pairs of each owner."""
    return sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))


def _block_diagonal(blocks: ComplexArray | FloatArray) -> "sparse.bsr_array":
    """Return the matrix with `blocks` (count, rows, columns) along its diagonal."""
    return sparse.bsr_array((np.ascontiguousarray(blocks), np.arange(len(blocks)), np.arange(len(blocks) + 1)))


def _minimise(
    weights: FloatArray, rows: "sparse.csc_array", bounds: FloatArray, exponential_cones: int, deadline: Deadline
) -> FloatArray | None:
    """Return the x of least Σ weight · x² with bounds − rows · x in the cones, or None if Clarabel does not find it."""
    cones = [clarabel.NonnegativeConeT(len(bounds) - 3 * exponential_cones)]
    cones += [clarabel.ExponentialConeT()] * exponential_cones
    objective = sparse.diags_array(2 * weights, format="csc"), np.zeros(len(weights))
    for attempt in CLARABEL_ATTEMPTS:
        if deadline.expired():
            break
        settings = clarabel.DefaultSettings()
        for name, value in {**attempt, "verbose": False, "time_limit": deadline.remaining_s()}.items():
            setattr(settings, name, value)
        solution = clarabel.DefaultSolver(*objective, rows, bounds, cones, settings).solve()
        if str(solution.status) in ("Solved", "AlmostSolved") and np.isfinite(x := np.array(solution.x)).all():
            return x
    return None
