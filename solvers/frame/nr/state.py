"""What the NR search works on: its tuning, the band, the link tables, and the layout of blocks that it improves.

A *pattern* is a run of slots that carry the same blocks, each in a *seat*. The free RBGs are gathered into at most 16
*subbands*, one for each lane of a vector, and a block holds whole subbands. An *entry* is one RB of one layer in one
slot. An *amount* of data is in nats for each data element of an entry, so that an entry carries about ln(1 + SINR).
Powers are for one entry, in a unit near the weakest user's noise, and channels have a mean power of 1.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solvers.arrays import FloatArray, IntArray
from solvers.simd.c64x16 import Lanes

Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]


class Tuning(NamedTuple):
    """All that trades the search's time against its cost."""

    # Slots beyond this many repeat a pattern, unless the streams need more turns.
    patterns: int = 16
    # Sweeps over the layout from nothing, and after each measurement of real beams.
    first_sweeps: int = 5
    later_sweeps: int = 2
    # A multicast stream's rounds of beamforming by itself, before any layout.
    solo_rounds: int = 5
    # A pass ends its rounds when one gains less than this part of the cost.
    max_rounds: int = 16
    round_gain: float = 0.005
    # The passes that must serve all who are admitted, and the most that are loaded once one has. Between the two,
    # another is made if its target differs by this part.
    min_passes: int = 1
    max_passes: int = 3
    pass_gain: float = 0.025
    # A stream's price rises by e^(stiffness × the part of its demand that it lacks), in a layout and on real beams.
    layout_stiffness: float = 1.8
    beam_stiffness: float = 20.0
    # Where power cannot make up what a stream lacks, a layout's last sweeps are this many times as stiff.
    stiffening: float = 3.0
    # After a sweep, a stream's weight moves this part of the way to its price, or all of it with power to spare.
    full_step: float = 0.6
    # Steps of power control after each sweep or round.
    power_steps: int = 8
    # A multicast beam moves this part of the way to its next iterate.
    beam_step: float = 0.3
    # A listener whose log-SINR is x over its block's weakest weighs e^(−focus·x), and e^(−memory·x) stays with it.
    focus: float = 1.2
    memory: float = 0.4
    # The lasting weight stays over this part of the largest, so that the listener can bind again.
    min_memory: float = 0.01
    # Other beams avoid each listener of a group as if it had at least this part of an even weight.
    shield: float = 0.7
    # A round prices each antenna by its power to this exponent.
    antenna_step: float = 0.3
    # A further block must gain what this many entries are worth. It keeps blocks few and large.
    block_cost: float = 1.0
    # The most times that powers are corrected on the real channel, once their MCS indices are chosen.
    corrections: int = 8
    # A layout aims this far over each demand, for what whole MCS indices lose where power cannot make it up.
    reserve: float = 0.02


# An entry loses this many nats, which makes the lowest MCS indices the cheapest in power, as they really are.
ENTRY_LOSS = 0.025


def records(whole: str, real: str) -> np.dtype[Any]:
    """Return the type of a record with these integer fields and these floats."""
    return np.dtype([(name, "i8") for name in whole.split()] + [(name, "f8") for name in real.split()], align=True)


USER = records("", "noise error margin")
# size: its listeners. demand: what the layout aims at. need: what the frame must carry, in all its slots.
# optional: it only fills what the others leave. amount, entries: what it has now.
# price: what its data is worth at the margin. weight: that price at just its demand, which is its Lagrange multiplier.
STREAM = records("size optional", "demand need weight price amount entries")
# slots: 0 if it is closed. subbands: how many, from the first, are open. budget: on its sum of powers.
# limit_price: of its limits together. is_new: its layout has changed since its beams were formed.
# gain: what its last round of beams was worth.
PATTERN = records("slots subbands is_new", "budget limit_price gain")
# rank: 0 in an empty seat. beams_of: the 2·stream + rank whose beams lie in the seat. mcs: −1 while it is not sent.
# Its effective SINR is power / (noise + coupling · the pattern's powers), and each entry carries ln(1 + sinr / gap),
# up to an SINR of `top`. value: the objective's gain for each neper of SINR. charge: its cost for each unit of power.
# load: of its pattern's limits, by their shares. elasticity: its effective SINR's dB for each dB of its entries'.
BLOCK = records("stream rank port rbs mcs beams_of", "power sinr noise gap top value charge load elasticity")
# saves_power: the power's price rises until just the demands are met. Otherwise the most is sent.
# is_full: more power would be sent if the limits allowed it, or if it helped.
# fraction: of the demands that is carried, but for the part of the streams that is `starved` of any block.
FRAME = records("saves_power is_full", "power_price fraction starved")

# The rows of a pattern's limits: each subband's, then the slot's in a vector of its own, then each antenna's.
SLOT_LIMIT = 16
FIRST_ANTENNA_LIMIT = 32


class Band(NamedTuple):
    """The channel as the kernels read it, with the precoding groups in the lanes.

    channel: (users, vectors, RB of the group × receive antenna, antenna).
    present: (RB of the group, groups) 1 where that RB exists. subband_of: (groups,) or WIDTH where none is free.
    subband_rbs: (WIDTH,) float32. max_rb_power, max_antenna_power: in a slot.
    """

    channel: Lanes
    present: Lanes
    subband_of: IntArray
    subband_rbs: Lanes
    users: Records
    receivers: int
    antennas: int
    max_rb_power: float
    max_antenna_power: float


class Link(NamedTuple):
    """The link model. amount, log_threshold and code_blocks are (rank − 1, RBs, MCS indices).

    information: (modulations, grid) float32, with a point every `grid_step` nepers from `grid_start`.
    modulation: (MCS indices,) rows of `information`. symbols: of data in a slot. top: the most that an entry carries.
    """

    amount: FloatArray
    log_threshold: FloatArray
    code_blocks: IntArray
    information: Lanes
    modulation: IntArray
    grid_start: float
    grid_step: float
    symbols: float
    top: float


class Layout(NamedTuple):
    """The blocks, and a model of their SINRs that is exact at their present powers.

    members: (streams, users) each stream's listeners first. blocks: (patterns, seats).
    held: (patterns, seats, WIDTH) 1 on a block's subbands. coupling: (patterns, seats, seats).
    load: (patterns, seats, limits) the part of each limit that a unit of a block's power takes.
    limit_share: (patterns, limits) each limit's part of the pattern's `limit_price`. frame: one record.
    """

    streams: Records
    members: IntArray
    patterns: Records
    blocks: Records
    held: Lanes
    coupling: FloatArray
    load: Lanes
    limit_share: Lanes
    frame: Records
    ports: int
    max_rank: int
