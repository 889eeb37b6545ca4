"""Frame method `proportional_fair`: the multi-user MIMO scheduler that a base station runs, after NVIDIA's cuMAC.

Slot by slot it adds layers to a group for the most weighted rate, sends regularised zero-forcing at equal and full
power density, and stops when the queues are empty. It has no multicast. Two things go beyond cuMAC's rules: a forecast
of the group's rate decides who may share it, and not a fixed limit on their correlation, and a user whose queue runs
out within a slot hands its ports to others for the rest of the band.
"""

import dataclasses

import numpy as np

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.nr.builder import Block, FrameBuilder
from solvers.frame.nr.link import GRID_DB, block_tables
from solvers.frame.problem import FrameProblem, FrameSchedule

# Groups are judged on this many precoding groups, spread over the band.
SAMPLES = 8
# How much the channel's change within a precoding group counts as noise. It gathers near the beams, so more than once.
DRIFT = 2.0
# A block is given this many times the RBs of its forecast, since a remainder would take another block.
ROOM = 1.05
# Under `fill`, the weight of a user who was not admitted, against one who was.
LEFTOVER_WEIGHT = 1e-3
# A forecast counts on no SINR above this, which keeps its matrices well conditioned.
MAX_SINR = 1e6


def schedule(problem: FrameProblem, target_gap: float | None = None, deadline: Deadline | None = None) -> FrameSchedule:
    """Return the schedule. While not everyone fits, it tries again without the least important and dearest users."""
    frame = FrameBuilder(problem)
    if (problem.members.sum(axis=1) > 1).any():
        detail = (
            '`proportional_fair` has no multicast, and a stream has several users: plan with `"grouping": "unicast"`'
        )
        raise Impossible("/method", detail)
    if not frame.is_open:
        return frame.schedule()
    deadline = deadline or Deadline()
    cell = _Cell(frame)
    slots_alone = frame.backlog_bits / cell.bits_alone
    priority = np.zeros(len(cell.user)) if problem.priority is None else problem.priority[cell.user]
    queue = np.lexsort((slots_alone, -priority))
    is_shared = problem.radio.overload == "share"
    admitted = (frame.backlog_bits > 0) & (is_shared | (slots_alone <= 2 * problem.radio.slots))
    while True:
        leftover = LEFTOVER_WEIGHT if problem.radio.overload == "fill" or not admitted.any() else 0.0
        while frame.is_open and not deadline.expired():
            if not cell.send(frame, np.where(admitted, 1.0, leftover)):
                break
        lacking = (frame.backlog_bits / cell.bits_alone)[admitted].sum()
        if is_shared or not lacking or deadline.expired():
            return dataclasses.replace(frame.schedule(), timed_out=frame.is_open and deadline.expired())
        last = queue[admitted[queue]][::-1]
        admitted[last[: 1 + np.searchsorted(slots_alone[last].cumsum(), lacking)]] = False
        frame = FrameBuilder(problem)


class _Cell:
    """The streams' eigen-channels, and what a group of them would carry. Layers are numbered stream by stream."""

    def __init__(self, frame: FrameBuilder) -> None:
        self.nr = nr = frame.nr
        self.ports = frame.problem.radio.layers
        self.user = frame.listens.argmax(axis=1)
        self.trust = np.ones(len(self.user))
        self.margin = frame.margin[self.user]
        rbs, _, receivers, antennas = frame.channel.shape
        self.ranks = min(nr.max_rank, receivers, antennas)
        self.rbgs = len(frame.free_rbgs)
        self.free = np.flatnonzero(frame.free_rbgs)
        self.rbs = np.minimum(nr.rbg_size, rbs - self.free * nr.rbg_size)
        self.rbg_of_prg = np.arange(0, rbs, nr.prg_size) // nr.rbg_size

        vectors, drift = _eigen_channels(frame.channel[:, self.user], nr.prg_size, self.ranks)
        noise = 1 / frame.density_w + frame.leak[self.user].repeat(self.ranks) + DRIFT * drift
        noise += (np.abs(vectors) ** 2).sum(axis=2) / MAX_SINR
        self.vectors = vectors / np.sqrt(noise)[:, :, None]
        usable = np.flatnonzero(frame.free_rbgs[self.rbg_of_prg])
        sample = self.vectors[usable[np.unique((np.arange(SAMPLES) + 0.5) * len(usable) // SAMPLES).astype(int)]]
        self.gram = sample.conj() @ sample.swapaxes(1, 2)
        self.gain = self.gram.diagonal(axis1=1, axis2=2).real

        tables = block_tables(frame.problem.radio, rbs)
        allowed = np.isfinite(tables.threshold_db[0, rbs])
        self.steps_db = np.maximum.accumulate(np.r_[tables.threshold_db[0, rbs, allowed], GRID_DB[-1]])
        self.step_bits = np.maximum.accumulate(np.r_[tables.size_bits[0, rbs, allowed] / rbs, 0])
        first = np.arange(len(self.user)) * self.ranks
        self.bits_alone = np.maximum(self._bits(self.gain[:, first], first) * self.rbs.sum(), 1e-9)

    def send(self, frame: FrameBuilder, standing: FloatArray) -> bool:
        """Send a slot, and return whether anyone had a block. A forecast that fell short lowers the stream's next ones.

        A stream's rate counts in proportion to what it would get alone, times the slots that its queue would then take.
        """
        waiting = np.minimum(frame.backlog_bits / self.bits_alone, frame.problem.radio.slots)
        weight = standing * waiting * np.minimum(1.0, 2 * self.trust) / self.bits_alone
        left_bits = frame.backlog_bits * ROOM
        blocks = self._slot(weight, left_bits)
        streams = [block.stream for block in blocks]
        forecast = frame.backlog_bits[streams] * ROOM - left_bits[streams]
        size_bits = frame.send(blocks)
        surprise = np.clip(size_bits / forecast, 0.25, 2)
        self.trust[streams] *= np.where(frame.backlog_bits[streams] > 0, np.sqrt(surprise), 1)
        return bool(blocks)

    def _slot(self, weight: FloatArray, left_bits: FloatArray) -> list[Block]:
        """Return a slot's blocks, and take their forecast bits off `left_bits`.

        Up the band, the group stays as it is until one of its queues is forecast empty.
        """
        layer_at = np.full(self.ports, -1)
        blocks: dict[int, Block] = {}
        start = 0
        while start < len(self.free):
            group, bits = self._grow(layer_at, weight, blocks)
            if not (len(group) and bits.all()):
                break
            owners = group // self.ranks
            streams = np.unique(owners)
            bits_of_stream = np.bincount(owners, bits * self.trust[owners])
            rbs = self.rbs[start:].cumsum()
            count = min(len(rbs), 1 + int(np.searchsorted(rbs, (left_bits[streams] / bits_of_stream[streams]).min())))
            rbgs = self.free[start : start + count]
            prgs = np.flatnonzero(np.isin(self.rbg_of_prg, rbgs))
            vectors = self.vectors[prgs[:, None], group]
            gram = vectors @ vectors.conj().swapaxes(1, 2)
            beams = np.linalg.solve(gram + len(group) * np.eye(len(group)), vectors)
            for stream in streams.tolist():
                ports = np.flatnonzero(layer_at // self.ranks == stream)
                if stream not in blocks:
                    empty = np.zeros((len(self.vectors), len(ports), vectors.shape[2]), complex)
                    blocks[stream] = Block(stream, empty, np.zeros(self.rbgs, np.bool_), int(ports[0]))
                _, own_beams, held, *_ = blocks[stream]
                assert held is not None
                own_beams[prgs] = beams[:, owners == stream]
                held[rbgs] = True
                left_bits[stream] -= bits_of_stream[stream] * rbs[count - 1]
                if left_bits[stream] <= 0:
                    layer_at[ports] = -1
            start += count
        return list(blocks.values())

    def _grow(self, layer_at: IntArray, weight: FloatArray, blocks: dict[int, Block]) -> tuple[IntArray, FloatArray]:
        """Give free ports to new layers while the weighted rate rises. Return the layers on, and their bits on an RB.

        layer_at: (ports,) the layer on each, or -1. blocks: those that the slot has so far, whose ranks are settled.
        """
        group = layer_at[layer_at >= 0].tolist()
        old = len(group)
        free = layer_at < 0
        pairs = [port for port in range(0, self.ports - 1, 2) if free[port] and free[port + 1]]
        weight = weight.repeat(self.ranks)
        bits = self._forecast(np.array(group[:-1], int), np.array(group[-1:]))[:, 0] if group else np.zeros(0)
        while len(group) < self.ports:
            firsts = [layer for layer in group[old:] if layer % self.ranks == 0]
            is_open = np.zeros(len(weight), np.bool_)
            if len(blocks) + len(firsts) < self.nr.blocks_per_slot:
                is_open[:: self.ranks] = ~np.isin(
                    self.user, self.user[[*blocks, *(layer // self.ranks for layer in firsts)]]
                )
            if self.ranks > 1 and len(group) - old - len(firsts) < len(pairs):
                is_open[[layer + 1 for layer in firsts]] = True
            is_open[group] = False
            candidates = np.flatnonzero(is_open & (weight > 0))
            if not len(candidates):
                break
            tried = self._forecast(np.array(group, int), candidates)
            worth = (weight[group] @ tried[:-1] + weight[candidates] * tried[-1]) * tried.all(axis=0)
            if worth.max() <= weight[group] @ bits:
                break
            bits = tried[:, worth.argmax()]
            group.append(int(candidates[worth.argmax()]))

        seconds = [layer for layer in group[old:] if layer % self.ranks]
        for port, layer in zip(pairs, seconds, strict=False):
            layer_at[port : port + 2] = layer - 1, layer
        singles = np.setdiff1d(group, layer_at)
        layer_at[np.flatnonzero(layer_at < 0)[: len(singles)]] = singles
        return np.array(group, int), bits

    def _forecast(self, group: IntArray, candidates: IntArray) -> FloatArray:
        """Return (the group and then the candidate, candidates) the bits on an RB, if that one candidate joins.

        Under regularised zero-forcing with L layers, a layer's SINR is about 1 / (L·[(G + L·I)⁻¹]ᵢᵢ) − 1.
        """
        layers = len(group) + 1
        inverse = np.linalg.inv(self.gram[:, group[:, None], group] + layers * np.eye(len(group)))
        cross = self.gram[:, group[:, None], candidates]
        solved = inverse @ cross
        rest = self.gain[:, candidates] + layers - (cross.conj() * solved).real.sum(axis=1)
        diagonal = inverse.diagonal(axis1=1, axis2=2).real[:, :, None] + np.abs(solved) ** 2 / rest[:, None]
        sinr = np.concatenate([1 / diagonal, rest[:, None]], axis=1) / layers - 1
        return self._bits(sinr, np.vstack([group[:, None].repeat(len(candidates), axis=1), candidates]))

    def _bits(self, sinr: FloatArray, layers: IntArray) -> FloatArray:
        """Return the bits on an RB of these layers, from their SINRs on each sample."""
        effective = np.expm1(np.log1p(np.maximum(sinr / self.margin[layers // self.ranks], 1e-30)).mean(axis=0))
        return np.asarray(np.interp(10 * np.log10(effective), self.steps_db, self.step_bits, left=0))


def _eigen_channels(channel: ComplexArray, prg_size: int, ranks: int) -> tuple[ComplexArray, FloatArray]:
    """Return each channel's strongest directions times their gains, as (precoding groups, users × ranks, antennas).

    Also return, without the last axis, what each hears of a watt through the channel's change within the group.
    """
    rbs, users, receivers, antennas = channel.shape
    padded = channel[np.minimum(np.arange(rbs + -rbs % prg_size), rbs - 1)]
    stacked = padded.reshape(-1, prg_size, users, receivers, antennas).swapaxes(1, 2)
    stacked = stacked.reshape(len(stacked), users, prg_size * receivers, antennas)
    gains, mixes = np.linalg.eigh(stacked.conj() @ stacked.swapaxes(2, 3))
    vectors = (mixes[..., : -ranks - 1 : -1].swapaxes(2, 3) @ stacked).reshape(len(stacked), -1, antennas)
    drift = np.abs(gains[..., :-receivers]).sum(axis=2).repeat(ranks, axis=1) / (prg_size * receivers * antennas)
    return vectors / prg_size**0.5, drift
