"""What a lower bound on a frame's power was worked out from, so that the verifier can work it out again."""

from typing import NamedTuple

from solvers.arrays import FloatArray, IntArray


class Proof(NamedTuple):
    """Any prices ≥ 0 and any multipliers prove some bound."""

    cost_bound: FloatArray  # (streams, subcarriers) W, at most any beam's cost
    prices: FloatArray  # (subcarriers,) W for one slot
    # (streams, 4) log water levels for exactly m slots, for fewer and for more, and then m. Not used with an MCS table.
    multipliers: FloatArray
    streams: IntArray | None = None  # the frame's streams that the rows stand for; None for all
