"""A frame's schedule in the making, on one set of antennas: its layout and beams, and the steps that change them."""

import math
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, IntArray
from solvers.frame.nr.admission import Admission, Admitted
from solvers.frame.nr.answer import Transmission
from solvers.frame.nr.beams import refine
from solvers.frame.nr.layout import sweep
from solvers.frame.nr.listening import SHARP
from solvers.frame.nr.loading import System, load
from solvers.frame.nr.power import allocate_power
from solvers.frame.nr.sketch import calibrate, draw
from solvers.frame.nr.state import SLOT_LIMIT, Layout, Tuning
from solvers.frame.problem import Limit
from solvers.pinned import pinned

# The busiest antenna is taken to send this many times the mean, until real beams are measured.
ANTENNA_CREST = 1.15
# In nepers of SINR.
MAX_MARGIN = 0.04
# Over this fraction, it is not the others who keep a user out.
FULL = 1.5


class Target(NamedTuple):
    """extent: how many subbands of the frame's slots are open, from the first. admitted: who is to be served."""

    extent: int
    admitted: Admitted


class Outcome(NamedTuple):
    """A valid schedule. is_whole: it serves all who were admitted. serves_all: those are all who could be.

    service: smaller is better: less those who are served at each priority, and less the part of all data that is sent.
    limit: what binds, if the layout is full.
    """

    service: tuple[float, ...]
    cost: float
    power_w: float
    sent: Transmission
    shed: BoolArray
    is_whole: bool
    serves_all: bool
    limit: Limit | None

    @property
    def rank(self) -> tuple[float, ...]:
        return *self.service, self.cost, self.power_w


class Draft:
    """whole: the largest extent. power: its sum over all entries. reserve: (streams,) each demand over its need."""

    def __init__(self, admission: Admission, tuning: Tuning, patterns: int) -> None:
        self.admission = admission
        self.cell = cell = admission.cell
        self.radio = radio = cell.problem.radio
        self.antennas = admission.antennas
        self.tuning = pinned(tuning)
        self.band, self.unit_w = cell.band(self.antennas, admission.audible)
        turns = max(-(-len(cell.need) // cell.seats), int(cell.members.sum(axis=0).max()))
        self.patterns = min(radio.slots, max(patterns, 2 * turns))
        self.layout, self.beams, self.heard, self.sketch, self.offers = cell.arrays(self.band, self.patterns)
        self.frame = self.layout.frame[0]
        self.budget = min(cell.max_slot_w / self.unit_w, self.band.max_rb_power * cell.rbs)
        on_antennas = len(self.antennas) * self.band.max_antenna_power / ANTENNA_CREST
        self.layout.patterns["budget"] = min(self.budget, on_antennas)
        self.whole = radio.slots * cell.subbands
        self.reserve = np.full(len(cell.need), 1 + tuning.reserve)
        self.members = np.zeros_like(cell.members)
        self.solo_gap = np.ones((len(cell.need), cell.max_rank))
        self.target = Target(0, admission.everyone)
        self.power = 0.0
        self._has_beams = False

    def aim(self, target: Target, solo_rank: IntArray | None = None) -> None:
        """Work on the sketch from here, for this target. solo_rank: (streams,) of solo beams that are already there."""
        self.leave_beams()
        if target.extent != self.target.extent:
            self._open(target.extent)
        self.target = target
        cell = self.cell
        admitted = target.admitted
        streams = self.layout.streams
        members = cell.members & admitted.listeners & (admitted.part > 0)[:, None]
        size = members.sum(axis=1)
        is_changed = (members != self.members).any(axis=1)
        self.members = members
        self.frame["saves_power"] = self.radio.objective != "resources" and admitted.is_everyone
        streams["size"] = size
        streams["optional"] = admitted.optional
        streams["need"] = cell.need * (size > 0)
        streams["demand"] = np.maximum(cell.need * admitted.part, cell.least_block * (size > 0)) * self.reserve
        if not is_changed.any():
            return
        is_new = streams["weight"] == 0
        streams["weight"][is_new] = streams["price"][is_new] = streams["weight"].max()
        self.layout.members[:] = np.argsort(np.where(members, -self.band.users["noise"], 1), axis=1, kind="stable")
        self.sketch.shares_users[:] = members @ members.T
        blocks = self.layout.blocks
        is_stale = is_changed[blocks["stream"]]
        blocks["beams_of"][is_stale] = 0
        self.layout.patterns["is_new"] |= (is_stale & (blocks["rank"] > 0)).any(axis=1)
        rate = cell.link.top
        if self.radio.objective == "radiated" and admitted.is_everyone:
            rate = min(rate, float(streams["demand"] @ (1 / self.admission.crowd(size))) / cell.area)
        sinr = np.where(is_changed & (size > 0), 2 * math.expm1(max(rate, 0.2)), 0.0)
        solo_rank = np.zeros_like(size) if solo_rank is None else solo_rank
        draw(self.band, cell.link, self.layout, self.beams, self.heard, self.sketch, self.tuning, sinr, solo_rank)
        self.solo_gap[is_changed] = self.sketch.gap[0, is_changed]

    def _open(self, extent: int) -> None:
        """Open whole slots, in runs of unequal length since those add up in more ways, and then a part of one."""
        slots, rest = divmod(extent, self.cell.subbands)
        runs = min(slots, self.patterns)
        ends = [round((slots - runs) * (run / runs) ** 2) + run for run in range(1, runs + 1)]
        lengths = sorted((end - start for start, end in zip([0, *ends], ends, strict=False)), reverse=True)
        patterns = self.layout.patterns
        patterns["slots"] = [*lengths, rest > 0, *[0] * (len(patterns) - runs - 1)]
        patterns["subbands"] = self.cell.subbands
        patterns["subbands"][runs] = rest

    def leave_beams(self) -> None:
        """Return to the sketch, and let it learn from the real beams."""
        if self._has_beams:
            calibrate(self.band, self.cell.link, self.layout, self.sketch, self.budget)
        self._has_beams = False

    def sweep(self, stiffening: float) -> None:
        """Improve the layout. Where power cannot make up what a stream lacks, its price rises so much more steeply."""
        is_first = not self.frame["power_price"]
        crowd = self.admission.crowd(self.layout.streams["size"]) if is_first else np.zeros(0)
        stiffness = self.tuning.layout_stiffness * (stiffening if self.frame["is_full"] else 1.0)
        link = self.cell.link
        self.power = sweep(self.band, link, self.layout, self.sketch, self.offers, self.tuning, crowd, stiffness)

    def refine(self) -> float:
        """Give the real beams a round. Return the part of the cost, or of the data, by which the last one moved it."""
        link = self.cell.link
        is_first = not self._has_beams
        gain, worth, self.power = refine(self.band, link, self.layout, self.beams, self.heard, self.tuning, is_first)
        self._has_beams = True
        if self.frame["saves_power"] and self.power:
            over_power = self.cost(self.target.extent, self.power) / max(self.cost(0, self.power), 1e-300)
            worth = min(worth, self.frame["power_price"] * self.power * min(over_power, 1e30))
        return gain / worth if worth else 0.0

    def capacity(self) -> float:
        """Return the fraction of the demands that the layout carries, at the most power that helps."""
        frame = self.frame
        if frame["saves_power"]:
            trial = self._copy()
            frame = trial.frame[0]
            frame["saves_power"] = 0
            allocate_power(trial, self.tuning.power_steps, self.tuning.beam_stiffness)
        fraction = float(frame["fraction"])
        return max(1e-3, min(fraction, 1 - float(frame["starved"])) if frame["starved"] else fraction)

    def radiated_w(self, power: float) -> float:
        return float(power * self.unit_w / self.radio.slots)

    def cost(self, extent: float, power: float) -> float:
        """Return the objective for this extent and this sum of powers, but for what a sleeping radio draws."""
        model = self.radio.consumption
        if self.radio.objective == "resources":
            return float(extent / self.whole * self.cell.free_rbs / self.cell.rbs)
        if self.radio.objective == "radiated" or model is None:
            return self.radiated_w(power)
        awake_w = model.antenna_w * len(self.antennas) * extent / self.whole
        return float(awake_w + self.radiated_w(power) / model.efficiency)

    def _copy(self) -> Layout:
        layout = self.layout
        names = ("streams", "patterns", "blocks", "coupling", "load", "limit_share", "frame")
        return layout._replace(**{name: getattr(layout, name).copy() for name in names})

    def load(self, corrections: int) -> Outcome:
        """Return the schedule of the present beams. A stream that it leaves short aims higher from now on."""
        cell = self.cell
        admitted = self.target.admitted
        loaded = self._copy()
        sharp = self.tuning._replace(focus=SHARP, memory=0.0, corrections=corrections)
        # Room that is paid for anyway goes into a margin, which saves corrections.
        margin = 0.0 if self.frame["saves_power"] else min(MAX_MARGIN, max(0.0, float(self.frame["fraction"]) - 1))
        load(self.band, cell.link, loaded, self.beams, self.heard, System.of(loaded, cell.link, margin), sharp)
        carried = np.clip(loaded.streams["amount"] / cell.need, 0, 1)
        is_short = carried < 1 - 1e-9
        failed = is_short & (admitted.part > 0) & ~admitted.optional
        aimed = min(1.0, float(self.frame["fraction"]))
        self.reserve[failed] *= np.clip(aimed / np.maximum(carried[failed], 1e-9), 1, 1.1)

        served = admitted.listeners & ~cell.members[is_short].any(axis=0)
        listeners = served if self.radio.overload == "shed" and served.any() else admitted.listeners
        is_sent = np.asarray((self.members & listeners).any(axis=1))
        sent = cell.transmission(loaded, self.beams, self.antennas, is_sent, self.unit_w)
        if self.radio.overload == "share":
            service = [float(np.count_nonzero(carried)), float(carried.min(initial=1, where=carried > 0))]
        else:
            service = np.bincount(self.admission.tier, served).tolist()
            service.append(carried * is_sent @ cell.need / cell.need.sum())
        power = float((sent.tx_power_w * sent.slots * sent.rank) @ (sent.rbgs @ cell.rbg_rbs)) / self.unit_w
        is_full = not admitted.is_everyone and (
            self.frame["fraction"] < FULL or len(cell.need) > self.radio.slots * cell.seats
        )
        return Outcome(
            service=tuple(-round(float(each), 3) for each in service),
            cost=self.cost(self._extent_of(sent), power),
            power_w=self.radiated_w(power),
            sent=sent,
            shed=(self.admission.need > 0) & ~listeners & (self.radio.overload != "share"),
            is_whole=not failed.any(),
            serves_all=admitted.is_everyone and not failed.any(),
            limit=self.binding_limit() if failed.any() or is_full else None,
        )

    def _extent_of(self, sent: Transmission) -> float:
        """Return the extent that is paid for: whole slots, or under `resources` only the RBs in use."""
        cell = self.cell
        taken = np.zeros((self.radio.slots, len(cell.rbg_rbs)))
        np.maximum.at(taken, sent.slot, sent.rbgs * sent.slots[:, None].astype(float))
        if self.radio.objective == "resources":
            return float(taken.sum(axis=0) @ cell.rbg_rbs) / cell.free_rbs * cell.subbands
        return float(taken.max(axis=1).sum()) * cell.subbands

    def binding_limit(self) -> Limit:
        """Return what most keeps the layout from carrying more."""
        layout = self.layout
        slots = layout.patterns["slots"]
        blocks = layout.blocks[slots > 0]
        if self.frame["starved"] and not (blocks["rank"] > 0).all() and not layout.patterns["limit_price"].any():
            return "slots"
        if (blocks["rank"] > 0).all() and (
            self.frame["starved"] or len(self.cell.need) > blocks.shape[1] * slots.sum()
        ):
            return "blocks_per_slot"
        own = blocks[blocks["rank"] > 0]
        worth = layout.streams["weight"][own["stream"]] * own["rbs"] * own["rank"]
        if worth @ (own["sinr"] > 0.7 * own["top"]) >= 0.5 * worth.sum():
            return "top_mcs"
        if worth @ (own["noise"] * own["sinr"] / own["power"]) < 0.1 * worth.sum():
            return "interference"
        shares = layout.patterns["limit_price"] * slots @ layout.limit_share
        return self.admission.power_limit(bool(shares[:SLOT_LIMIT].sum() > shares[SLOT_LIMIT:].sum()))
