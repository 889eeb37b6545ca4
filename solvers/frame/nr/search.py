"""The NR search on one set of antennas: lay the blocks out on the sketch, form their beams, load them, and repeat.

Inside a pass the frame's *extent* (the subbands of its slots that are open, from the first) and its admitted users are
fixed, and the power is minimised. Each pass ends in a valid schedule, and measures the fraction of the demands that
fits. That fraction sets the next pass's extent, which is what `resources` and `consumed` pay for, and who is admitted.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from solvers.arrays import BoolArray, FloatArray, IntArray
from solvers.deadline import Deadline
from solvers.frame.nr.admission import Admission, Admitted
from solvers.frame.nr.answer import Transmission
from solvers.frame.nr.beams import refine
from solvers.frame.nr.cell import Cell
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
# The sketch may be this far wrong, so it sheds no one above this fraction, and a hurried search trusts it no further.
SKETCH_TRUST = 0.85
# Loading and verifying a schedule take about as long as this many rounds of beams.
ROUNDS_TO_FINISH = 3.0
NO_CROWD = np.zeros(0)
TRACE = False


class Outcome(NamedTuple):
    """A valid schedule. `rank` orders outcomes, best first: by who is served, by what else is sent, and by cost."""

    rank: tuple[float, ...]
    sent: Transmission
    shed: BoolArray
    cost: float
    limit: Limit | None


class Search:
    def __init__(self, cell: Cell, admission: Admission, antennas: IntArray, tuning: Tuning) -> None:
        self.cell = cell
        self.radio = radio = cell.problem.radio
        self.admission = admission
        self.antennas = antennas
        self.tuning = pinned(tuning)
        self.band, self.unit_w = cell.band(
            antennas,
            admission.audible & (admission.admit(math.inf).listeners | admission.hopeful)
            if radio.overload == "share"
            else admission.audible,
        )
        turns = max(-(-len(cell.need) // cell.nr.blocks_per_slot), int(cell.members.sum(axis=0).max()))
        self.max_patterns = min(radio.slots, max(tuning.patterns, 2 * turns))
        self.layout, self.beams, self.heard, self.sketch, self.offers = cell.arrays(self.band, self.max_patterns)
        self.frame = self.layout.frame[0]
        self.budget = min(cell.max_slot_w / self.unit_w, self.band.max_rb_power * cell.rbs)
        self.layout.patterns["budget"] = min(self.budget, len(antennas) * self.band.max_antenna_power / ANTENNA_CREST)
        self.whole = radio.slots * cell.subbands
        self.grain = {"radiated": self.whole, "consumed": cell.subbands, "resources": 1}[radio.objective]
        self.reserve = np.full(len(cell.need), 1 + tuning.reserve)
        self.members = np.zeros_like(cell.members)
        self.extent = 0
        self.too_small = 0
        self.too_many = math.inf
        self.power = 0.0
        self.limit: Limit | None = None
        self.is_cut_short = False
        self.admitted = admission.admit(math.inf)
        self._open(self.admitted.room * self.whole)
        self._admit(self.admitted)

    def run(self, deadline: Deadline) -> Outcome:
        """Return the best schedule of some passes, on a layout that `lay_out` has begun."""
        best = None
        failures = 0
        for turn in range(3 * self.tuning.max_passes):
            started = time.monotonic()
            self.form_beams(deadline)
            outcome, is_whole = self._load()
            gain = (
                math.inf if best is None or outcome.rank[:-2] < best.rank[:-2] else 1 - outcome.cost / (best.cost or 1)
            )
            best = outcome if best is None or outcome.rank < best.rank else best
            has_whole = failures < turn + is_whole
            if deadline.remaining_s() < 0.7 * (time.monotonic() - started) and (has_whole or failures):
                self.is_cut_short = True
                break
            failures += not is_whole
            fraction = self.headroom()
            if TRACE:
                print("\npass", turn, is_whole, np.array(outcome.rank), round(fraction, 3), self.extent, self._carried[(self._carried < 1) & (self.admitted.part > 0)])
            has_moved = self._advance(fraction) if is_whole else self._retreat(fraction, failures)
            if len(self.antennas) < self.cell.antennas and not self._next[1].is_everyone:
                break
            if has_whole and (
                turn + 1 - failures // 2 >= self.tuning.max_passes or not (has_moved or gain > self.tuning.pass_gain)
            ):
                break
            self._refit()
            for _ in range(self.tuning.later_sweeps):
                self._sweep(NO_CROWD, 2.0)
        assert best is not None
        return best._replace(limit=best.limit or self.limit)

    def lay_out(self, deadline: Deadline) -> None:
        """Find a first layout on the sketch, with the extent and the users that the sketch says will fit."""
        self._next = self.extent, self.admitted
        self._sweep(self.admission.crowd(self.members.sum(axis=1)), 1.0)
        sweeps = self.tuning.first_sweeps
        for turn in range(1, sweeps):
            is_hurried = deadline.expired()
            fraction = self.headroom() * (SKETCH_TRUST if is_hurried else 1.0)
            if turn < sweeps - 1:
                if self.extent < self.whole or (fraction > 1 and self.admitted.is_everyone):
                    self._open(self._best_extent(fraction))
                elif (is_hurried or turn > 1) and (
                    fraction < (1 if is_hurried else SKETCH_TRUST) or not self.admitted.is_everyone
                ):
                    self.limit = self.limit or self._binding_limit()
                    self._admit(self.admission.admit(self.admitted.room * fraction))
            self._sweep(NO_CROWD, 1 + turn / sweeps)
            if is_hurried:
                self.is_cut_short = True
                break

    def form_beams(self, deadline: Deadline) -> None:
        """Improve the real beams and their powers until that gains little, or what is left of the time is needed."""
        gain = math.inf
        for turn in range(self.tuning.max_rounds):
            started = time.monotonic()
            last = gain if turn > 1 else 0.0
            gain = refine(self.band, self.cell.link, self.layout, self.beams, self.heard, self.tuning, turn == 0)
            if TRACE:
                print(f" {gain:.3f}/{self.frame['fraction']:.3f}/{self.radiated_w(allocate_power(self.layout, 0, 1.0)):.3g}", end="")
            if turn and max(abs(gain), abs(last) / 2) < self.tuning.round_gain:
                break
            if deadline.remaining_s() < ROUNDS_TO_FINISH * (time.monotonic() - started):
                self.is_cut_short = True
                break
        self.power = allocate_power(self.layout, 0, 1.0)

    def headroom(self) -> float:
        """Return the fraction of the demands that the layout carries at the most power that helps."""
        if not self.frame["saves_power"]:
            fraction = float(self.frame["fraction"])
        else:
            fraction = 1.0 if self.radio.objective == "radiated" and not self.frame["is_full"] else self.capacity()
        starved = float(self.frame["starved"])
        return max(1e-3, min(fraction, 1 - starved) if starved else fraction)

    def capacity(self) -> float:
        trial = self._copy()
        trial.frame["saves_power"] = 0
        allocate_power(trial, self.tuning.power_steps, self.tuning.beam_stiffness)
        return float(trial.frame["fraction"][0])

    def radiated_w(self, power: float) -> float:
        return power * self.unit_w / self.radio.slots

    def cost(self, extent: float, power: float) -> float:
        """Return the objective for so many subbands in use, and this sum of powers."""
        model = self.radio.consumption
        if self.radio.objective == "resources":
            return extent / self.whole * self.cell.free_rbs / self.cell.rbs
        if self.radio.objective == "radiated" or model is None:
            return self.radiated_w(power)
        awake_w = model.antenna_w * len(self.antennas) * extent / self.whole
        return model.sleep_w + awake_w + self.radiated_w(power) / model.efficiency

    def _best_extent(self, fraction: float) -> float:
        """Return the extent that this fraction calls for, or more if the power that it saves is worth its antennas."""
        least = self.extent / max(fraction, 0.4)
        if self.radio.objective != "consumed" or fraction < 1 or not self.power:
            return least
        # The power goes as the extent to the power 1 − elasticity.
        streams = self.layout.streams
        elasticity = min(float(streams["weight"] @ streams["demand"] / (self.frame["power_price"] * self.power)), 8.0)
        slots = self.extent // self.grain
        options = range(math.ceil(least / self.grain), min(2 * slots + 1, self.radio.slots) + 1)
        costs = [self.cost(n * self.grain, self.power * (slots / n) ** max(elasticity - 1, 0)) for n in options]
        return options[costs.index(min(costs))] * self.grain

    def _advance(self, fraction: float) -> bool:
        """After a pass that served all who were admitted, admit more or use less. Return whether anything changes."""
        admitted = self.admitted
        if not admitted.is_everyone:
            admitted = self.admission.admit(min(admitted.room * max(fraction, 1.0), 0.999 * self.too_many))
            has_grown = (
                admitted.room > 1.01 * self.admitted.room or (admitted.listeners > self.admitted.listeners).any()
            )
            self._next = self.extent, admitted if has_grown else self.admitted
            return bool(has_grown)
        extent = self._rounded(max(self._best_extent(max(fraction, 1.0)), self.too_small + 1))
        self._next = extent, admitted
        return extent != self.extent

    def _retreat(self, fraction: float, failures: int) -> bool:
        """After a pass that left an admitted stream short, aim higher for it, and if that cannot do, use more or shed."""
        self._next = self.extent, self.admitted
        fraction *= 0.98 ** (failures - 1)
        if fraction >= 1 and failures < 3 and self.grain > 1:
            return True
        fraction = min(fraction, 0.995**failures)
        if self.extent < self.whole:
            self.too_small = self.extent
            self._next = self._rounded(self.extent / max(fraction, 0.5)), self.admitted
            return True
        self.limit = self.limit or self._binding_limit()
        self.too_many = self.admitted.room
        self._next = self.extent, self.admission.admit(self.admitted.room * max(fraction, 0.3))
        return self.radio.overload != "share"

    def _refit(self) -> None:
        """Go back to the sketch, with the extent and the users that were last decided."""
        calibrate(self.band, self.cell.link, self.layout, self.sketch, self.budget)
        self._open(self._next[0])
        self._admit(self._next[1])

    def _sweep(self, crowd: FloatArray, stiffening: float) -> None:
        stiffness = self.tuning.layout_stiffness * (stiffening if self.frame["is_full"] else 1.0)
        self.power = sweep(
            self.band, self.cell.link, self.layout, self.sketch, self.offers, self.tuning, crowd, stiffness
        )
        if TRACE:
            s = self.layout.streams
            b = self.layout.blocks[:-2]
            print("  sw", self.extent, " ".join(f"{x:.3g}" for x in self.frame.tolist()), f"P {self.radiated_w(self.power):.3g}", "blk", (b["rank"] > 0).sum(), "ent", round((b["rank"] * b["rbs"]).sum() / self.cell.area, 2), "adm", self.admitted.listeners.sum(), round(self.admitted.room, 2), np.round(s["amount"] / np.maximum(s["demand"], 1e-9), 2)[:16])

    def _rounded(self, extent: float) -> int:
        return min(self.whole, max(1, math.ceil(min(extent, self.whole) / self.grain - 1e-9)) * self.grain)

    def _open(self, extent: float) -> None:
        """Open so many subbands: whole slots in runs that are as even as can be, and then a part of one."""
        self.extent = self._rounded(extent)
        slots, rest = divmod(self.extent, self.cell.subbands)
        runs = min(slots, self.max_patterns)
        patterns = self.layout.patterns
        patterns["slots"] = 0
        patterns["subbands"] = self.cell.subbands
        if runs:
            # Runs of unequal length can be put together in more ways.
            ends = np.rint((slots - runs) * (np.arange(runs + 1) / runs) ** 2)
            patterns["slots"][:runs] = 1 + np.sort(np.diff(ends))[::-1]
        patterns["slots"][runs] = rest > 0
        patterns["subbands"][runs] = rest

    def _admit(self, admitted: Admitted) -> None:
        """Set the streams' listeners and demands, and sketch those whose listeners have changed."""
        cell = self.cell
        streams = self.layout.streams
        members = cell.members & admitted.listeners & (admitted.part > 0)[:, None]
        size = members.sum(axis=1)
        is_changed = (members != self.members).any(axis=1)
        self.admitted = admitted
        self.members = members
        saves_power = self.radio.objective != "resources" and admitted.is_everyone
        self.frame["saves_power"] = saves_power
        streams["size"] = size
        streams["optional"] = admitted.optional
        streams["need"] = cell.need * (size > 0)
        streams["demand"] = np.maximum(cell.need * admitted.part, cell.least_block * (size > 0)) * self.reserve
        is_priced = streams["weight"] > 0
        if is_priced.any():
            streams["weight"][~is_priced] = streams["price"][~is_priced] = streams["weight"].max()
        if not is_changed.any():
            return
        self.layout.members[:] = np.argsort(np.where(members, -self.band.users["noise"], 1), axis=1, kind="stable")
        self.sketch.shares_users[:] = members @ members.T
        blocks = self.layout.blocks
        is_stale = is_changed[blocks["stream"]]
        blocks["beams_of"][is_stale] = 0
        self.layout.patterns["is_new"] |= (is_stale & (blocks["rank"] > 0)).any(axis=1)
        rate = cell.link.top
        if saves_power and self.radio.objective == "radiated":
            rate = min(rate, float(streams["demand"] @ (1 / self.admission.crowd(size))) / cell.area)
        aim = np.where(is_changed & (size > 0), 2 * math.expm1(max(rate, 0.2)), 0.0)
        draw(self.band, cell.link, self.layout, self.beams, self.heard, self.sketch, self.tuning, aim)

    def _copy(self) -> Layout:
        layout = self.layout
        names = ("streams", "patterns", "blocks", "held", "coupling", "load", "limit_share", "frame")
        return layout._replace(**{name: getattr(layout, name).copy() for name in names})

    def _load(self) -> tuple[Outcome, bool]:
        """Return the schedule of the present beams, and whether it serves all who are admitted."""
        cell = self.cell
        loaded = self._copy()
        sharp = self.tuning._replace(
            focus=SHARP, memory=0.0, corrections=3 if self.is_cut_short else self.tuning.corrections
        )
        load(self.band, cell.link, loaded, self.beams, self.heard, System.of(loaded), sharp)
        carried = np.clip(loaded.streams["amount"] / cell.need, 0, 1)
        self._carried = carried
        is_short = carried < 1 - 1e-9
        failed = is_short & (self.admitted.part > 0) & ~self.admitted.optional
        aimed = min(1.0, float(self.frame["fraction"]))
        self.reserve[failed] *= np.clip(aimed / np.maximum(carried[failed], 1e-9), 1, 1.1)

        listeners = self.admitted.listeners
        served = listeners & ~cell.members[is_short].any(axis=0)
        if self.radio.overload == "shed" and served.any():
            listeners = served
        is_sent = (self.members & listeners).any(axis=1)
        shed = (self.admission.need > 0) & ~listeners & (self.radio.overload != "share")
        sent = cell.transmission(loaded, self.beams, self.antennas, is_sent, self.unit_w)

        blocks = loaded.blocks[:-2]
        is_on = (blocks["rank"] > 0) & (blocks["mcs"] >= 0) & is_sent[blocks["stream"]]
        slots = loaded.patterns["slots"][:-2]
        power = float(slots @ (is_on * blocks["power"] * blocks["rbs"] * blocks["rank"]).sum(axis=1))
        extent = float(slots @ is_on.any(axis=1)) * cell.subbands
        if self.radio.objective == "resources":
            extent = float(slots @ (loaded.held[:-2] * is_on[:, :, None]).any(axis=1) @ cell.subband_rbs)
            extent *= cell.subbands / cell.free_rbs
        priority = np.zeros(len(served)) if cell.problem.priority is None else cell.problem.priority
        if self.radio.overload == "share":
            service = [-float(np.count_nonzero(carried)), -round(float(carried.min(initial=1, where=carried > 0)), 3)]
        else:
            service = [-float(np.count_nonzero(served[priority == tier])) for tier in np.unique(priority)[::-1]]
            service.append(-round(float((carried * is_sent) @ cell.need / cell.need.sum()), 3))
        cost = self.cost(extent, power)
        limit = self._binding_limit() if is_short.any() and not self.limit else self.limit
        return Outcome((*service, cost, power * self.unit_w), sent, shed, cost, limit), not failed.any()

    def _binding_limit(self) -> Limit:
        """Return what most keeps the layout from carrying more."""
        cell = self.cell
        layout = self.layout
        blocks = layout.blocks[:-2]
        is_on = (blocks["rank"] > 0) & (layout.patterns["slots"][:-2, None] > 0)
        is_open = layout.patterns["slots"][:-2] > 0
        is_starved = (layout.streams["size"] > 0) & (layout.streams["entries"] == 0)
        if is_starved.any() and is_on[is_open].all():
            return "blocks_per_slot"
        own = blocks[is_on]
        worth = layout.streams["price"][own["stream"]] * own["rbs"] * own["rank"]
        if worth @ (own["sinr"] > 0.7 * own["top"]) >= 0.5 * worth.sum():
            return "top_mcs"
        if worth @ (own["noise"] * own["sinr"] / own["power"]) < 0.1 * worth.sum():
            return "interference"
        shares = layout.patterns["limit_price"][:-2] * is_open @ layout.limit_share[:-2]
        if shares[:SLOT_LIMIT].sum() > shares[SLOT_LIMIT:].sum() and cell.max_rb_w * cell.rbs < 0.999 * cell.max_slot_w:
            return "max_rb_power_w"
        if cell.max_antenna_w * len(self.antennas) < 0.999 * cell.max_slot_w:
            return "max_antenna_power_w"
        return "max_power_w" if self.radio.max_power_w else "interference"
