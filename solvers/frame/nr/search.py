"""The NR search's main loop: lay the blocks out on the sketch, form their beams, load them, and repeat.

Within a pass the target is fixed: the frame's extent, which is what `resources` and `consumed` pay for, and who is
admitted. The pass minimises the power, and measures the fraction of the demands that fits. That sets the next target.
"""

import math
import time

from solvers.deadline import Deadline
from solvers.frame.nr.draft import Draft, Outcome, Target

# The sketch may be this far wrong. So it sheds no one above this fraction, and a hurried search counts on no more.
SKETCH_TRUST = 0.9
# Real beams this close to their demands may yet carry them, since the demands hold a reserve and a layout can improve.
NEARLY = 0.97
# Loading and verifying a schedule take about as long as this many rounds of beams.
ROUNDS_TO_FINISH = 4.0
HURRIED_CORRECTIONS = 3
# A new layout seldom gains all that its sketch promises, so a target uses up only this power of the headroom.
CAUTION = 0.7
MAX_FAILURES = 6
# A first layout is done again if its real cost differs from its sketch's by this part.
SURPRISE = 0.1
# The fraction that fits goes as the extent to a power of at most this. It is over 1 where a weak stream gets what the
# others leave. Two passes measure it if their extents differ by so many nepers.
MAX_SLOPE = 3.0
SLOPE_SPAN = 0.04


class Search:
    """too_small, too_many: the largest extent and the least room at which a loaded schedule has failed.

    slope: of the fraction that fits against the extent, both in logarithms.
    """

    def __init__(self, draft: Draft, deadline: Deadline, is_hurried: bool) -> None:
        self.draft = draft
        self.tuning = draft.tuning
        self.deadline = deadline
        self.is_hurried = is_hurried
        self.grain = {"radiated": draft.whole, "consumed": draft.cell.subbands, "resources": 1}[draft.radio.objective]
        self.outcomes: list[Outcome] = []
        self.min_passes = self.tuning.min_passes
        self.too_small = 0
        self.too_many = math.inf
        self.is_resumed = False
        self.slope = 1.0
        self._measured: tuple[int, float] | None = None

    def lay_out(self) -> None:
        """Find a first layout from nothing, for the target that the sketch says will fit."""
        draft = self.draft
        everyone = draft.admission.everyone
        draft.aim(Target(self.rounded((everyone.room if everyone.is_everyone else 1) * draft.whole), everyone))
        draft.sweep(1.0)
        sweeps = self.tuning.first_sweeps
        for turn in range(1, sweeps):
            self.is_hurried |= self.deadline.expired()
            # The first sweep does not seat every stream, and a new target takes two sweeps to settle.
            if self.is_hurried and turn > 1:
                draft.aim(self._next_target(draft.capacity() * SKETCH_TRUST**2))
                draft.sweep(math.sqrt(self.tuning.stiffening))
                draft.sweep(self.tuning.stiffening)
                return
            if not self.is_hurried and turn < sweeps - 1:
                fraction = self._fraction()
                may_shed = turn > 1 and (fraction < SKETCH_TRUST or not draft.target.admitted.is_everyone)
                if may_shed or fraction > 1 or draft.target.extent < draft.whole:
                    draft.aim(self._next_target(fraction))
            draft.sweep(self.tuning.stiffening ** (turn / (sweeps - 1)))

    def adjust(self, slope: float) -> None:
        """Fit the last frame's layout to this frame's channels and rates."""
        draft = self.draft
        self.is_resumed = True
        self.slope = min(MAX_SLOPE, max(1.0, slope))
        draft.sweep(self.tuning.stiffening)
        fraction = self._fraction()
        # Headroom is judged by the extent that it would free, or a hurried frame would give it up and then fail.
        has_moved = not SKETCH_TRUST < fraction < SKETCH_TRUST**-self.slope
        if has_moved:
            draft.aim(self._next_target(min(fraction, fraction**CAUTION)))
        if has_moved or draft.radio.objective == "radiated":
            draft.sweep(self.tuning.stiffening)

    def run(self) -> Outcome:
        """Return the best schedule of some passes from the present layout."""
        draft = self.draft
        for turn in range(self.tuning.max_passes + MAX_FAILURES):
            started = time.monotonic()
            foreseen = self._cost()
            self.form_beams()
            if turn == 0 and abs(self._cost() - foreseen) > SURPRISE * foreseen and draft.frame["saves_power"]:
                self.min_passes = max(self.min_passes, 2)
            fraction = self._fraction()
            self._learn(fraction)
            target = self._next_target(fraction**CAUTION if fraction >= 1 else fraction * NEARLY)
            is_off = self._is_off(fraction, target, turn)
            self.is_hurried |= is_off and self.deadline.remaining_s() < 3 * (time.monotonic() - started)
            if self.is_hurried or not is_off:
                outcome = self._load()
                following = self._after(outcome, fraction, target)
                self.is_hurried |= following is not None and self.deadline.remaining_s() < time.monotonic() - started
                if following is None or (self.is_hurried and any(each.is_whole for each in self.outcomes)):
                    break
                target = following
            sweeps = self.tuning.later_sweeps - (0 < self._change(target) < 3 * self.tuning.pass_gain)
            draft.aim(target)
            for _ in range(sweeps):
                draft.sweep(self.tuning.stiffening)
        return min(self.outcomes, key=lambda outcome: outcome.rank)

    def _learn(self, fraction: float) -> None:
        extent, admitted = self.draft.target
        if self._measured and admitted.is_everyone and abs(span := math.log(extent / self._measured[0])) > SLOPE_SPAN:
            self.slope = min(MAX_SLOPE, max(1.0, math.log(fraction / self._measured[1]) / span))
        self._measured = (extent, fraction) if admitted.is_everyone else None

    def _load(self) -> Outcome:
        self.outcomes.append(self.draft.load(HURRIED_CORRECTIONS if self.is_hurried else self.tuning.corrections))
        return self.outcomes[-1]

    def _is_off(self, fraction: float, target: Target, turn: int) -> bool:
        """Return whether the beams show the target to be so far off that its schedule is not worth loading."""
        if fraction < 1:
            is_last_chance = self.draft.target.extent == self.draft.whole and self.draft.target.admitted.is_everyone
            return turn < 3 and self._change(target) > 0 and fraction < (NEARLY**2 if is_last_chance else 0.99)
        return turn == 0 and self._change(target) > self.tuning.pass_gain

    def _after(self, outcome: Outcome, fraction: float, target: Target) -> Target | None:
        """Return the target of the pass after this outcome, or None if there is to be none."""
        draft = self.draft
        wholes = sum(each.is_whole for each in self.outcomes)
        failures = len(self.outcomes) - wholes
        if not outcome.is_whole:
            is_futile = any(each.serves_all and each.cost <= outcome.cost for each in self.outcomes)
            is_cut = draft.radio.overload == "share" and fraction < NEARLY
            is_final = (self.is_hurried or is_cut) and draft.target.extent == draft.whole
            if is_futile or (is_final and failures > 1) or (wholes and wholes + failures >= self.tuning.max_passes):
                return None
            target = self._retreat(fraction, failures)
            # More antennas are tried before anyone is shed.
            return target if target.admitted.is_everyone or len(draft.antennas) == draft.cell.antennas else None
        target = target if fraction >= 1 else self._next_target(1.0)
        is_worth = self._change(target) > self.tuning.pass_gain or wholes < self.min_passes
        if is_worth and wholes + failures < self.tuning.max_passes:
            return target
        # Only a try can show that a user who outranks others does not fit.
        admitted = draft.target.admitted
        if admitted.next_room < min(self.too_many, 2 * admitted.room * fraction) and wholes <= self.tuning.max_passes:
            return Target(draft.whole, draft.admission.admit(admitted.next_room))
        return None

    def _cost(self) -> float:
        return self.draft.cost(self.draft.target.extent, self.draft.power)

    def form_beams(self) -> None:
        """Improve the real beams until a round gains little, or what is left of the time is needed to finish."""
        # A group's gains come and go, so it takes two small ones to show that it has settled.
        last = 2 * self.tuning.round_gain * bool(self.draft.layout.streams["size"].max() > 1 and not self.is_resumed)
        for turn in range(self.tuning.max_rounds):
            started = time.monotonic()
            gain = self.draft.refine()
            # The first round's gain is only the sketch's error. Two rounds that undo each other gain nothing.
            if turn and max(abs(gain + last) / 2, abs(gain) / (1 + 2 * (turn > 1))) < self.tuning.round_gain:
                return
            if turn > 3 and max(gain, last) < 0:
                return
            if self.deadline.remaining_s() < ROUNDS_TO_FINISH * (time.monotonic() - started):
                self.is_hurried = True
                return
            last = gain if turn else last

    def _fraction(self) -> float:
        """Return the draft's capacity, or 1 where it has power to spare and could do nothing else with it."""
        frame = self.draft.frame
        has_spare = frame["saves_power"] and not (frame["is_full"] or frame["starved"])
        return 1.0 if has_spare and self.draft.radio.objective == "radiated" else self.draft.capacity()

    def _next_target(self, fraction: float) -> Target:
        """Return the target at which the demands would just fit, if this fraction of them fits now."""
        extent, admitted = self.draft.target
        if admitted.is_everyone and (fraction >= 1 or extent < self.draft.whole):
            return Target(self.rounded(max(self._best_extent(fraction), self.too_small + 1)), admitted)
        return Target(
            extent, self.draft.admission.admit(min(admitted.room * max(fraction, 0.3), 0.999 * self.too_many))
        )

    def _retreat(self, fraction: float, failures: int) -> Target:
        """Return the target after a schedule that left an admitted stream short, and so raised its reserve."""
        extent, admitted = self.draft.target
        if self.is_hurried:
            fraction = min(fraction, 1.0) * SKETCH_TRUST
        elif (
            admitted.is_everyone
            and (self.grain > 1 or extent == self.draft.whole)
            and failures < 1 + (fraction > NEARLY) + (fraction >= 1)
        ):
            return self.draft.target
        if extent < self.draft.whole:
            self.too_small = extent
        else:
            self.too_many = admitted.room
        return self._next_target(min(fraction, 1.0) * NEARLY ** ((failures + 1) / 2))

    def _change(self, target: Target) -> float:
        """Return the part by which a target differs from the present one: a tenth at least, with other users."""
        extent, admitted = self.draft.target
        others = (target.admitted.listeners != admitted.listeners).any()
        return max(
            0.1 * bool(others), abs(target.admitted.room / admitted.room - 1) / 2, abs(target.extent / extent - 1)
        )

    def _best_extent(self, fraction: float) -> float:
        """Return the extent that this fraction calls for, or more if the power that it saves is worth its antennas."""
        draft = self.draft
        least = draft.target.extent / math.pow(max(fraction, 0.3), 1 / self.slope)
        if draft.radio.objective != "consumed" or fraction < 1 or not draft.power:
            return least
        # The power goes as the extent to the power 1 − elasticity.
        streams = draft.layout.streams
        elasticity = min(float(streams["weight"] @ streams["demand"] / (draft.frame["power_price"] * draft.power)), 8.0)
        slots = draft.target.extent // self.grain
        return self.grain * min(
            range(math.ceil(least / self.grain), min(2 * slots + 1, draft.radio.slots) + 1),
            key=lambda count: draft.cost(count * self.grain, draft.power * (slots / count) ** max(elasticity - 1, 0)),
        )

    def rounded(self, extent: float) -> int:
        return max(1, math.ceil(min(extent, self.draft.whole) / self.grain - 1e-9)) * self.grain
