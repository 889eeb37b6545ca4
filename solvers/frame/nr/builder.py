"""Link adaptation for any NR method: it chooses each slot's blocks and beams, and this makes a valid schedule of them.

frame = FrameBuilder(problem)
while frame.is_open:
    frame.send([Block(stream, beams), ...])
return frame.schedule()
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.errors import Impossible
from solvers.frame.nr.answer import Transmission, schedule_of
from solvers.frame.nr.link import block_tables, headroom_db
from solvers.frame.nr.receiver import mean_gain, sinr_of_layers
from solvers.frame.problem import FrameProblem, FrameSchedule

# With no power limit, the full density gives the weakest user this SNR on each layer: enough for any MCS.
_AMPLE_SNR = 1e3
# Room under the power limits for beams that are rounded to single precision.
_ROUNDING = 1e-6


class Block(NamedTuple):
    """A method's choices for one transport block.

    beams: (precoding groups, rank, antennas) of any norm, for y = hᴴw s. Its layers take the ports from `dmrs_port` up.
    rbgs: (resource block groups,) those that it holds. None is all that are free.
    tx_power_w: on each RB and layer. None is an even share of the full density with the layers beside it.
    """

    stream: int
    beams: ComplexArray
    rbgs: BoolArray | None = None
    dmrs_port: int = 0
    tx_power_w: float | None = None


class FrameBuilder:
    """An NR frame, filled one slot at a time.

    channel: (RBs, users, receive antennas, antennas) hermitian, in units of the noise for a watt.
    leak: (users,) what a watt on an RB adds to the noise, through the CSI error and the EVM.
    margin: (users,) what an SINR is divided by. listens: (streams, users) the members that have a channel.
    free_rbgs: (resource block groups,) hold no blocked RB. density_w: the power of an RB at the full density.
    backlog_bits: (streams,) still to send, and 0 for a stream that has no listener.
    """

    def __init__(self, problem: FrameProblem) -> None:
        radio = problem.radio
        if radio.nr is None:
            raise Impossible("/method", "this method schedules NR transport blocks: set `radio.nr`, or use `fast`")
        self.problem = problem
        self.nr = radio.nr
        rbs, users = problem.channel.shape[:2]
        self.margin = np.ones(users) if problem.margin is None else problem.margin
        channel = problem.channel if problem.channel.ndim == 4 else problem.channel[:, :, None]
        self.channel = channel * np.sqrt(problem.snr_per_w * self.margin)[:, None, None]
        gain = mean_gain(self.channel)
        self.leak = gain * (radio.evm**2 + (0 if problem.csi_error is None else problem.csi_error))
        self.listens = problem.members & channel.any(axis=(0, 2, 3))
        self.backlog_bits = problem.rate_bps * self.nr.frame_ms / 1000 * self.listens.any(axis=1)
        self._rbg = np.arange(rbs) // self.nr.rbg_size
        self.free_rbgs = np.bincount(self._rbg, np.zeros(rbs) if problem.blocked is None else problem.blocked) == 0

        antennas = channel.shape[3]
        limits = radio.max_power_w, self.nr.max_rb_power_w, self.nr.max_antenna_power_w
        self._limits_w = np.array([limit or math.inf for limit in limits])
        self.density_w = float((self._limits_w * [1 / rbs, 1, antennas / rbs]).min())
        if self.density_w == math.inf:
            snr_per_w = (gain * antennas / self.margin)[self.listens.any(axis=0) & (gain > 0)]
            self.density_w = _AMPLE_SNR * radio.layers / float(snr_per_w.min()) if len(snr_per_w) else 1.0
        self._slots: list[Transmission] = []

    @property
    def is_open(self) -> bool:
        """Whether there are bits to send, and a slot and a group to send them on."""
        return len(self._slots) < self.problem.radio.slots and bool(self.backlog_bits.any() and self.free_rbgs.any())

    def send(self, blocks: Sequence[Block]) -> IntArray:
        """Send these blocks in the next slot, and return the bits that each carries.

        The slot is scaled down to its power limits. A block gets the lowest index that empties its stream's backlog,
        or else the highest that all its users decode. One that no index would carry is left out, with 0 bits.
        """
        sent = self._lay_out(blocks)
        held = sent.rbgs[:, self._rbg]
        weights = np.zeros((len(self._rbg), (sent.dmrs_port + sent.rank).max(initial=0), sent.beams.shape[3]), complex)
        for block, (port, rank) in enumerate(zip(sent.dmrs_port, sent.rank, strict=True)):
            rbs = np.flatnonzero(held[block])
            weights[rbs, port : port + rank] = (
                sent.beams[block, rbs // self.nr.prg_size, :rank] * sent.tx_power_w[block] ** 0.5
            )
        power_w = (np.abs(weights) ** 2).sum(axis=1)
        peaks_w = np.array([power_w.sum(), power_w.sum(axis=1).max(), power_w.sum(axis=0).max()])
        scale = 1 / max(1.0, float((peaks_w / self._limits_w).max()) + _ROUNDING)

        users = np.flatnonzero(self.listens[sent.stream].any(axis=0))
        size_bits = np.zeros(len(blocks), np.int64)
        if len(users):
            sinr = (
                sinr_of_layers(self.channel[:, users], self.leak[users], weights * scale**0.5, self.nr.prg_size)
                / self.margin[users, None]
            )
            for block, (stream, port, rank) in enumerate(zip(sent.stream, sent.dmrs_port, sent.rank, strict=True)):
                own = sinr[:, self.listens[stream, users], port : port + rank][held[block]]
                if own.size and self.backlog_bits[stream] > 0:
                    by_entry = own.swapaxes(1, 2).reshape(-1, own.shape[1])
                    sent.mcs[block], size_bits[block] = self._adapt(by_entry, rank, self.backlog_bits[stream])
                    self.backlog_bits[stream] = max(0.0, self.backlog_bits[stream] - size_bits[block])
        self._slots.append(_some(sent._replace(tx_power_w=sent.tx_power_w * scale), size_bits > 0))
        return size_bits

    def schedule(self) -> FrameSchedule:
        """Return what was sent. Under `shed`, users who lack bits are shed, unless nobody would be left."""
        problem = self.problem
        sent = Transmission(*map(np.concatenate, zip(self._lay_out([]), *self._slots, strict=True)))
        is_short = self.backlog_bits > 1e-9 * problem.rate_bps * self.nr.frame_ms / 1000
        shed = self.listens[is_short].sum(axis=0) > 0
        if problem.radio.overload != "shed" or not (self.listens[problem.rate_bps > 0] & ~shed).any():
            shed[:] = False
        sent = _some(sent, (self.listens & ~shed).any(axis=1)[sent.stream])
        return schedule_of(problem, sent._replace(slot=np.unique(sent.slot, return_inverse=True)[1]), shed)

    def _lay_out(self, blocks: Sequence[Block]) -> Transmission:
        """Return the next slot's blocks as columns, with unit beams and every default filled in."""
        prgs = -(-len(self._rbg) // self.nr.prg_size)
        antennas = self.channel.shape[3]
        beams = np.zeros((len(blocks), prgs, self.nr.max_rank, antennas), complex)
        rbgs = np.tile(self.free_rbgs, (len(blocks), 1))
        for place, block in enumerate(blocks):
            if np.shape(block.beams) not in [(prgs, rank + 1, antennas) for rank in range(self.nr.max_rank)]:
                wanted = f"({prgs} precoding groups, a rank of at most {self.nr.max_rank}, {antennas} antennas)"
                raise ValueError(f"a block's beams have the shape {np.shape(block.beams)}, and not {wanted}")
            beams[place, :, : block.beams.shape[1]] = block.beams
            rbgs[place] &= True if block.rbgs is None else block.rbgs
        beams[~beams.any(axis=3)] = 1
        beams /= np.abs(beams).max(axis=3, keepdims=True)
        beams /= np.linalg.norm(beams, axis=3, keepdims=True)
        columns = [(len(self._slots), 1, each.stream, 0, each.beams.shape[1], each.dmrs_port) for each in blocks]
        slot, slots, stream, mcs, rank, port = np.array(columns, np.int64).reshape(-1, 6).T
        even_w = self.density_w / (rbgs * (rank @ rbgs)).max(axis=1, initial=1)
        power_w = np.array([each.tx_power_w or share_w for each, share_w in zip(blocks, even_w, strict=True)], float)
        return Transmission(slot, slots, stream, rbgs, mcs, rank, port, power_w, beams)

    def _adapt(self, sinr: FloatArray, rank: int, backlog_bits: float) -> tuple[int, int]:
        """Return a block's index and size. sinr: (its RBs and layers, users)."""
        tables = block_tables(self.problem.radio, len(self._rbg))
        size_bits = tables.size_bits[rank - 1, len(sinr) // rank]
        # No modulation averages SINRs more kindly than Shannon's formula does, so most indices need no closer look.
        at_best = np.expm1(np.log1p(sinr).mean(axis=0).min())
        hopeful = np.flatnonzero(10 ** (tables.threshold_db[rank - 1, len(sinr) // rank] / 10) <= at_best)
        for mcs in sorted(hopeful.tolist(), key=lambda mcs: -min(size_bits[mcs], backlog_bits)):
            if headroom_db(self.problem.radio, mcs, rank, sinr).min() >= 0:
                return mcs, size_bits[mcs]
        return 0, 0


def _some(sent: Transmission, kept: BoolArray) -> Transmission:
    return Transmission._make(column[kept] for column in sent)
