"""Who is served when not everyone fits: users in their order, while their streams' estimated shares leave room.

The estimate is rough, and only its proportions matter: the search measures how much room there really is.
"""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.frame.nr.cell import Cell
from solvers.frame.problem import Limit

# The SINR that an MCS index needs, over Shannon's.
TYPICAL_GAP = 2.0


class Admitted(NamedTuple):
    """listeners: (users,) must decode their streams. part: (streams,) of its need that each is to carry.

    optional: (streams,) only fills what is left. room: the shares that are taken. is_everyone: who could be.
    next_room: what the first who was refused needs, with those before it, if it outranks someone who was admitted.
    """

    listeners: BoolArray
    part: FloatArray
    optional: BoolArray
    room: float
    is_everyone: bool
    next_room: float = math.inf


class Admission:
    """The users of a cell on these antennas.

    audible: (users,) could decode a block, at the most power that it could get. hopeful: might also get all its data.
    snr: (users,) without beamforming, at an even share of the power. tier: (users,) 0 for the highest priority.
    """

    def __init__(self, cell: Cell, antennas: IntArray) -> None:
        radio = cell.problem.radio
        self.cell = cell
        self.antennas = antennas
        self.slot_w = min(cell.max_slot_w, len(antennas) * cell.max_antenna_w)
        self.entry_w = min(cell.max_rb_w, self.slot_w / max(cell.free_rbs, 1))
        self.need = cell.need @ cell.members
        narrowest = float(cell.subband_rbs.min(initial=cell.rbs, where=cell.subband_rbs > 0))
        with np.errstate(all="ignore"):
            self.snr = 1 / (cell.margin * (cell.noise_w / self.entry_w + cell.error))
            focused = cell.peak_gain / (
                cell.margin * (cell.noise_w / min(cell.max_rb_w, self.slot_w / narrowest) + cell.error)
            )
            spread = (
                cell.peak_gain / cell.margin * np.minimum(self.entry_w / cell.noise_w, 1 / cell.error) / cell.max_rank
            )
        self.audible = (self.need * cell.subbands > 0) & (focused > math.exp(cell.link.log_threshold.min()))
        most = cell.area * cell.max_rank * np.minimum(np.log1p(spread), 1.03 * cell.link.top)
        self.hopeful = self.audible & (self.need <= most) & (cell.members.sum(axis=0) <= radio.slots)
        self._layers = min(radio.layers, cell.seats * cell.max_rank)
        priority = np.zeros(len(self.need)) if cell.problem.priority is None else cell.problem.priority
        self.tier = np.unique(-priority, return_inverse=True)[1]
        self.everyone = self.admit(math.inf)

    def awake_cost(self, optimism: float) -> float:
        """Return about the least that these antennas would draw for everyone, if `room` is so far off."""
        radio = self.cell.problem.radio
        if radio.consumption is None or radio.objective != "consumed":
            return 0.0
        awake = math.ceil(min(1.0, optimism * self.everyone.room) * radio.slots) / radio.slots
        return radio.consumption.antenna_w * len(self.antennas) * awake

    def power_limit(self, on_rbs: bool) -> Limit:
        """Name the limit on the RBs' power or else on the slot's. An even share of the budget counts as the budget."""
        cell = self.cell
        if on_rbs and cell.max_rb_w * cell.rbs < 0.999 * cell.max_slot_w:
            return "max_rb_power_w"
        if self.slot_w < 0.999 * cell.max_slot_w:
            return "max_antenna_power_w"
        return "max_power_w" if cell.problem.radio.max_power_w else "interference"

    def limit_alone(self, user: int) -> Limit:
        """Return what keeps out a user for whom the others leave room enough."""
        cell = self.cell
        if not cell.subbands or cell.members[:, user].sum() > cell.problem.radio.slots:
            return "slots"
        if self.need[user] > cell.area * cell.max_rank * cell.link.top:
            return "top_mcs"
        if cell.error[user] * self.entry_w > cell.noise_w[user]:
            return "interference"
        return self.power_limit(cell.max_rb_w * cell.free_rbs < self.slot_w)

    def crowd(self, size: FloatArray) -> FloatArray:
        """Return the layers that share an RB with a stream of so many listeners."""
        return np.asarray(
            np.minimum(np.maximum((len(self.antennas) / np.maximum(size, 1)) ** 0.6, self.cell.max_rank), self._layers)
        )

    def _shares(self, need: FloatArray, size: FloatArray, snr: FloatArray) -> FloatArray:
        """Return the parts of the frame that streams take, given their listeners' count and least SNR."""
        crowd = self.crowd(size)
        gain = np.maximum(0.6 * len(self.antennas) / np.maximum(size, 1), 1.5) * math.sqrt(self.cell.receivers)
        rate = np.minimum(np.log1p(snr * gain / (crowd * TYPICAL_GAP)), self.cell.link.top)
        need = np.maximum(need, self.cell.least_block)
        return np.where(size > 0, need / (np.maximum(rate, 1e-9) * crowd * max(self.cell.area, 1)), 0.0)

    def shares(self, listeners: BoolArray) -> FloatArray:
        members = self.cell.members & listeners
        return self._shares(
            self.cell.need, members.sum(axis=1), np.where(members, self.snr, 1e30).min(axis=1, initial=1e30)
        )

    def admit(self, room: float) -> Admitted:
        """Return who fits so much room, and under `fill`, or if no one does, who gets what is left."""
        cell = self.cell
        radio = cell.problem.radio
        no_streams = np.zeros(len(cell.need), np.bool_)
        if radio.overload == "share":
            is_sent = ~(cell.members & ~self.audible).any(axis=1)
            listeners = cell.members[is_sent].any(axis=0)
            return Admitted(listeners, 1.0 * is_sent, no_streams, float(self.shares(listeners) @ is_sent), True)
        is_sent = (cell.members & self.hopeful).any(axis=1)
        taken = float(self.shares(self.hopeful).sum())
        fills = radio.overload == "fill" or not is_sent.any()
        is_everyone = taken <= room and is_sent.sum() <= radio.slots * cell.seats
        if is_everyone and not (fills and (self.audible & ~self.hopeful).any()):
            return Admitted(self.hopeful, 1.0 * is_sent, no_streams, taken, True)
        return self._in_turn(min(room, max(taken, 1.0)) if is_everyone else room, bool(is_everyone))

    def _in_turn(self, room: float, is_everyone: bool) -> Admitted:
        cell = self.cell
        radio = cell.problem.radio
        with np.errstate(all="ignore"):
            alone_w = cell.noise_w * cell.margin * np.expm1(np.minimum(self.need / max(cell.area, 1), 50))
        queue = [user for user in np.lexsort((alone_w, self.tier)).tolist() if self.audible[user]]
        listeners = np.zeros(len(alone_w), np.bool_)
        size = np.zeros(len(cell.need))
        snr = np.full(len(size), 1e30)
        share = np.zeros(len(size))
        blocks = radio.slots * cell.seats

        def join(user: int, counted: BoolArray, most: float) -> bool:
            """Let a user listen if the streams that count then take no more than this."""
            own = cell.members[:, user]
            new = share.copy()
            new[own] = self._shares(cell.need[own], size[own] + 1, np.minimum(snr[own], self.snr[user]))
            if new @ counted > most * (1 + 1e-9) or np.count_nonzero(new) > blocks:
                return False
            share[:] = new
            size[own] += 1
            snr[own] = np.minimum(snr[own], self.snr[user])
            listeners[user] = True
            return True

        whole = np.ones(len(size), np.bool_)
        refused = [user for user in queue if not (self.hopeful[user] and join(user, whole, room))]
        whole = size > 0
        first = next((user for user in refused if self.hopeful[user]), None)
        next_room = math.inf
        if first is not None and (self.tier[listeners] > self.tier[first]).any():
            before = np.zeros_like(listeners)
            before[[first, *(user for user in queue[: queue.index(first)] if listeners[user])]] = True
            next_room = float(self.shares(before).sum())
        part = whole.astype(np.float64)
        for user in refused if radio.overload == "fill" or not whole.any() else ():
            own = cell.members[:, user]
            is_new = own & (size == 0)
            left = max(room - float(share @ part), 0.0 if (part > whole).any() else 0.01 * min(room, 1.0))
            # A stream that is already sent takes another listener only if that costs it little.
            if (own & whole & (snr > self.snr[user])).any() or (own & (snr > 2 * self.snr[user]) & ~is_new).any():
                continue
            if (left > 0 or not is_new.any()) and (own & ~whole).any() and join(user, whole, math.inf) and is_new.any():
                most = 0.95 * cell.area * cell.max_rank * cell.link.top / self.need[user]
                part[is_new] = min(1.0, most, left / float(share @ is_new))
        optional = (size > 0) & ~whole
        return Admitted(listeners, part, optional, float(share @ part), is_everyone and not optional.any(), next_room)
