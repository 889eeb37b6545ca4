"""A frame's problem in the search's own terms: its units, subbands and order of streams, and its arrays."""

import functools
import math
from typing import Any

import numpy as np

from solvers.arrays import BoolArray, IntArray, SingleArray
from solvers.frame.nr import link as link_model
from solvers.frame.nr.answer import Transmission
from solvers.frame.nr.layout import BID, RULES, Offers
from solvers.frame.nr.listening import Beams, Heard
from solvers.frame.nr.packing import energies, pack_channel, unpack_beams
from solvers.frame.nr.sketch import Sketch
from solvers.frame.nr.state import BLOCK, FIRST_ANTENNA_LIMIT, FRAME, PATTERN, STREAM, USER, Band, Layout, Link
from solvers.frame.problem import FrameProblem, Radio
from solvers.pinned import pinned
from solvers.simd.c64x16 import lanes
from solvers.simd.f32x16 import WIDTH

# Without a budget, the API allows this many times what the rates would need with no interference, error or NR.
CEILING = 1e4
# The search treats a user as if its noise were at least this part of the weakest one's, and its CSI error this large.
MIN_NOISE = 1e-10
MIN_ERROR = 1e-10
# A margin under this would ask for SINRs that float32 does not resolve.
MIN_MARGIN = 1e-6
# No entry gets more than this power, in units of the weakest user's noise and margin.
MAX_POWER = 1e8
# Two patterns are kept for trying moves, and one for a slot that is used in part.
SPARE_PATTERNS = 3
# The rows that are gathered before they are added to a covariance.
TABLE_ROWS = 24


@functools.lru_cache(64)
def _link(radio: Radio, rbs: int) -> Link:
    assert radio.nr is not None
    tables = link_model.block_tables(radio, rbs)
    orders, modulation = np.unique(tables.modulation_order, return_inverse=True)
    amount = np.asarray(tables.size_bits * (math.log(2) / radio.nr.data_res), np.float64)
    nepers = math.log(10) / 10
    # The most that an entry carries, on the widest blocks that may be sent at all.
    top = np.where(tables.threshold_db[0] < math.inf, amount[0], 0).max(axis=1)[1:] / np.arange(1, rbs + 1)
    link = Link(
        amount,
        tables.threshold_db * nepers,
        np.array(tables.code_blocks, np.int64),
        np.array([link_model.information(order) for order in orders.tolist()], np.float32),
        modulation,
        float(link_model.GRID_DB[0] * nepers),
        float((link_model.GRID_DB[1] - link_model.GRID_DB[0]) * nepers),
        radio.nr.data_res / 12,
        max(float(top[rbs // 2 :].mean()), float(top[-1]), 1e-3),
    )
    return pinned(link)


@functools.lru_cache(64)
def _subbands(
    rbs: int, rbg_size: int, prg_size: int, free: bytes
) -> tuple[IntArray, IntArray, SingleArray, SingleArray]:
    """Return the subband, or WIDTH, of each RBG and precoding group, the subbands' RBs, and `Band.present`."""
    sizes = np.bincount(np.arange(rbs) // rbg_size)
    parts = [[group] for group, is_free in enumerate(free) if is_free]
    while len(parts) > WIDTH:
        place = min(range(len(parts) - 1), key=lambda at: (sizes[parts[at] + parts[at + 1]].sum(), -at))
        parts[place : place + 2] = [parts[place] + parts[place + 1]]
    of_rbg = np.full(len(sizes), WIDTH)
    for subband, groups in enumerate(parts):
        of_rbg[groups] = subband
    rb = np.arange(-(-rbs // (prg_size * WIDTH)) * WIDTH * prg_size).reshape(-1, prg_size).T
    of_prg = np.where(rb[0] < rbs, of_rbg[np.minimum(rb[0], rbs - 1) // rbg_size], WIDTH)
    subband_rbs = np.bincount(of_rbg, sizes, WIDTH + 1)[:WIDTH].astype(np.float32)
    return of_rbg, of_prg, subband_rbs, np.array(rb < rbs, np.float32, order="C")


class Cell:
    """What does not depend on the antennas that are on. Its streams are the problem's that have data and a listener.

    noise_w: (users,) over the mean gain, and infinite for a user without a channel. need: (streams,) amounts.
    seats: the most blocks in a slot. area: the RBs that are free, in all slots.
    max_slot_w, max_rb_w, max_antenna_w: the limits in a slot.
    """

    def __init__(self, problem: FrameProblem) -> None:
        radio = problem.radio
        nr = radio.nr
        assert nr is not None
        self.problem = problem
        self.nr = nr
        channel = problem.channel if problem.channel.ndim == 4 else problem.channel[:, :, None]
        self.rbs, users, self.receivers, self.antennas = channel.shape
        parts = np.require(channel, requirements=["C", "A"]).view(channel.real.dtype)
        parts.flags.writeable = False
        self._parts = parts
        self.link = _link(radio, self.rbs)
        free = np.ones(-(-self.rbs // nr.rbg_size), np.bool_)
        if problem.blocked is not None:
            free[np.flatnonzero(problem.blocked) // nr.rbg_size] = False
        self._of_rbg, self._of_prg, self.subband_rbs, self._present = _subbands(
            self.rbs, nr.rbg_size, nr.prg_size, free.tobytes()
        )
        self.rbg_rbs = np.bincount(np.arange(self.rbs) // nr.rbg_size)
        self.subbands = int(np.count_nonzero(self.subband_rbs))
        self.free_rbs = float(self.subband_rbs.sum())
        self.area = self.free_rbs * radio.slots
        self.least_block = float(self.link.amount[0, int(self.subband_rbs[0]), 0])
        self.max_rank = min(nr.max_rank, self.receivers, radio.layers, self.antennas)

        self._gain, self.peak_gain, self.reachable = energies(parts, free.repeat(nr.rbg_size))
        self.margin = np.ones(users) if problem.margin is None else problem.margin
        self.error = np.maximum(
            (0.0 if problem.csi_error is None else problem.csi_error) + np.full(users, radio.evm**2), MIN_ERROR
        )
        with np.errstate(divide="ignore", over="ignore"):
            self.noise_w = 1 / (problem.snr_per_w * self.margin * self._gain)
        self.margin = np.maximum(self.margin, MIN_MARGIN)
        members = problem.members & self.reachable
        need = problem.rate_bps * (nr.frame_ms / 1000 * math.log(2) / nr.data_res * (1 - 5e-7))
        streams = np.flatnonzero((need > 0) & members.any(axis=1))
        # In an order of their own, so that the users' and the streams' numbers change nothing.
        self.streams = streams[np.lexsort((need[streams], members[streams] @ np.minimum(self.noise_w, 1e300)))[::-1]]
        self.members = members[self.streams]
        self.need = need[self.streams]
        subsets = radio.consumption.antenna_sets if radio.consumption and radio.objective == "consumed" else ()
        sets = sorted(
            {*map(frozenset, subsets), frozenset(range(self.antennas))}, key=lambda own: (len(own), sorted(own))
        )
        self.antenna_sets = [np.array(sorted(own), np.int64) for own in sets]
        self.seats = max(1, min(nr.blocks_per_slot, len(self.need), users, self.subbands * radio.layers))
        self.max_rb_w = nr.max_rb_power_w or math.inf
        self.max_antenna_w = nr.max_antenna_power_w or math.inf
        self.max_slot_w = radio.max_power_w or self._ceiling_w()

    def _ceiling_w(self) -> float:
        """An ideal code spreads each stream over the whole frame, at the full gain of its weakest listener."""
        unit_w = np.where(self.noise_w < math.inf, self.noise_w * self.margin, 0) / (self.antennas * self.receivers)
        rate = np.minimum(self.need / max(self.area, 1.0), self.link.top)
        stream_w = (self.members * unit_w).max(axis=1, initial=0) * np.expm1(np.maximum(rate, 0.02))
        return float(min(CEILING * self.rbs * stream_w.sum(), 1e300))

    def band(self, antennas: IntArray, audible: BoolArray) -> tuple[Band, float]:
        """Return the band on these antennas, and its unit of power in W."""
        unit_w = float(self.noise_w[audible].max())
        users = np.empty(len(audible), USER)
        users["noise"] = np.clip(self.noise_w / unit_w, MIN_NOISE, 1)
        users["error"] = self.error
        users["margin"] = self.margin
        channel = lanes(
            np.complex64, len(users), len(self._of_prg) // WIDTH, self.nr.prg_size * self.receivers, len(antennas)
        )
        pack_channel(
            self._parts, np.where(audible, self._gain, 0.0), antennas, self.nr.prg_size, channel.view(np.float32)
        )
        max_rb = min(self.max_rb_w / unit_w, MAX_POWER * float(self.margin[audible].max()))
        shape = self.receivers, len(antennas)
        limits = max_rb, self.max_antenna_w / unit_w
        return pinned(Band(channel, self._present, self._of_prg, self.subband_rbs, users, *shape, *limits)), unit_w

    def arrays(self, band: Band, patterns: int) -> tuple[Layout, Beams, Heard, Sketch, Offers]:
        """Return an empty layout of so many patterns, and the room to work on it."""
        streams, users = self.members.shape
        patterns += SPARE_PATTERNS
        seats = self.seats
        ranks = self.max_rank
        antennas = band.antennas
        vectors = band.channel.shape[1]
        rbs = self.nr.prg_size
        limits = FIRST_ANTENNA_LIMIT // WIDTH + -(-antennas // WIDTH)
        rows = seats * ranks

        def real(*shape: int, value: float | None = None) -> Any:
            array = lanes(np.float32, *shape)
            if value is not None:
                array.fill(value)
            return array

        def complex_(*shape: int) -> Any:
            return lanes(np.complex64, *shape)

        layout = Layout(
            streams=np.zeros(streams, STREAM),
            members=np.zeros((streams, users), np.int64),
            patterns=np.zeros(patterns, PATTERN),
            blocks=np.zeros((patterns, seats), BLOCK),
            held=real(patterns, seats, 1, value=0),
            coupling=np.zeros((patterns, seats, seats)),
            load=real(patterns, seats, limits),
            limit_share=real(patterns, limits, value=1 / WIDTH),
            frame=np.zeros(1, FRAME),
            ports=self.problem.radio.layers,
            max_rank=ranks,
        )
        beams = Beams(
            own=complex_(patterns, seats, vectors, ranks, antennas),
            memory=real(patterns, users, vectors),
            antenna_price=real(patterns, limits, value=1),
            solo=complex_(streams, ranks, vectors, ranks, antennas),
            solo_memory=real(streams, ranks, int(self.members.sum(axis=1).max()), vectors),
        )
        side = max(antennas, self.receivers)
        heard = Heard(
            on=real(seats, vectors),
            noise=real(users, vectors),
            sinr=real(users, ranks, rbs, vectors),
            usable=real(users, rbs, vectors),
            noise_gain=real(users, ranks, rbs, vectors),
            weight=real(users, ranks, rbs, vectors),
            receiver=complex_(users, vectors, ranks, rbs, self.receivers + 1),
            leak=real(users, vectors, ranks, rbs, seats),
            worst=real(users, vectors),
            information=real(ranks, rbs, vectors),
            running=np.empty(self.rbs * ranks + seats + 1),
            groups=np.empty(vectors * WIDTH, np.int64),
            sent=np.empty(seats, np.int64),
            response=complex_(seats, ranks, rbs * self.receivers),
            covariance=complex_(1 + seats, side, side),
            pull=complex_(seats, ranks, antennas),
            rows=complex_(antennas, TABLE_ROWS),
            exposure=real(seats),
        )
        sketch = Sketch(
            gram=complex_(streams * ranks, streams * ranks),
            gain=real(streams, ranks, ranks, 1),
            error=np.zeros((streams, ranks)),
            gap=np.ones((patterns, streams, ranks)),
            spread=np.zeros(streams),
            overlap=np.zeros((streams, streams)),
            shares_users=np.zeros((streams, streams), np.bool_),
            rows=np.empty((rows, 2), np.int64),
            amplitude=real(rows),
            sinr=real(rows, 1),
            kept=real(rows),
            snr=np.empty(seats),
            inverse=complex_(rows, rows),
            noise=real(1),
            leak=complex_(2, rows),
        )
        offers = Offers(
            rate=real(streams, 1),
            cost=real(streams, 1),
            bids=np.zeros(streams, BID),
            owner=np.empty((2, WIDTH), np.int64),
            standing=real(1),
            open_rbs=real(1),
            power_price=real(1),
            error_price=real(1),
            gain=real(1),
            rules=np.zeros(1, RULES),
        )
        return pinned(layout), pinned(beams), pinned(heard), pinned(sketch), pinned(offers)

    def transmission(
        self, layout: Layout, beams: Beams, antennas: IntArray, is_sent: BoolArray, unit_w: float
    ) -> Transmission:
        """Return a loaded layout's blocks of these streams, in the earliest slots."""
        blocks = layout.blocks
        slots = layout.patterns["slots"]
        on = (blocks["rank"] > 0) & (blocks["mcs"] >= 0) & is_sent[blocks["stream"]] & (slots > 0)[:, None]
        slots = slots * on.any(axis=1)
        pattern, seat = on.nonzero()
        sent = blocks[pattern, seat]
        held = np.zeros((len(sent), WIDTH + 1), np.bool_)
        held[:, :WIDTH] = layout.held[pattern, seat]
        weights = np.zeros((len(sent), -(-self.rbs // self.nr.prg_size), self.max_rank, self.antennas), np.complex64)
        unpack_beams(beams.own.view(np.float32), pattern, seat, sent["rank"].copy(), antennas, weights.view(np.float32))
        return Transmission(
            slot=(slots.cumsum() - slots)[pattern],
            slots=slots[pattern],
            stream=self.streams[sent["stream"]],
            rbgs=held[:, self._of_rbg],
            mcs=sent["mcs"],
            rank=sent["rank"],
            dmrs_port=sent["port"],
            tx_power_w=sent["power"] * unit_w,
            beams=weights,
        )
