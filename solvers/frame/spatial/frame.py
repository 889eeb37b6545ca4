"""The layered search for one frame: descend from a few starts, and keep the best.

One start packs as many streams on each resource as it can, and lets water-filling thin them. The other is the
one-layer schedule, which gains a stream wherever that saves power. The cheaper start goes first, and the other is given
up once it cannot catch up. The one-layer schedule itself always competes.
"""

import dataclasses
import functools
import math

import numpy as np

from solvers.deadline import Deadline
from solvers.errors import Impossible
from solvers.frame.problem import POWER_CEILING_W, FrameProblem, FrameSchedule, Grants, Limit
from solvers.frame.single import schedule as single
from solvers.frame.single.assembly import overflow
from solvers.frame.spatial.bound import separate_bound
from solvers.frame.spatial.ideal import IMPLIED_BUDGET, Ideal
from solvers.frame.spatial.links import Links, gram_of
from solvers.frame.spatial.power_control import form_precoders
from solvers.frame.spatial.search import (
    GLANCE,
    QUICK,
    ROUGH,
    THOROUGH,
    Effort,
    Outcome,
    Search,
    can_overbook,
    everywhere,
    exact_outcome,
    one_each,
    packed,
)
from solvers.frame.spatial.state import State, copy_of

# A frame gets one more start for each time that its resources × users² go into this: small frames have the deepest
# local optima, and time to spare. With a `target_gap` it gets TARGET_STARTS more.
SMALL_WORK, MAX_STARTS, TARGET_STARTS = 800, 8, 3
# The one-layer start is skipped once the other needs under this fraction of its power. So are all other starts of a
# frame that is this near to the ideal.
FAR_AHEAD, NEAR_IDEAL = 0.4, 1.25
# With this many resources chance evens out. Fewer layers are then tried only if they bind by under this factor.
MANY_RESOURCES, BINDING = 48, 1.2
# A quick search of many resources ends once it is this near to what the frame would need without interference.
AS_IDEAL = 1.06
# A frame that is cut under a CSI error is searched again at these factors on what has fitted so far.
CUT_RISES = (2.0, 1.5, 1.5, 1.2, 1.2, 1.08)


class LayeredFrame:
    """The search for one frame. `best` is the best layered outcome so far, if there is one.

    Under `shed`, a frame that is proven not to fit is `overloaded`, and gets only its first prices.
    """

    def __init__(self, problem: FrameProblem, deadline: Deadline, with_beams: bool = True) -> None:
        self.problem, self._deadline, self._with_beams = problem, deadline, with_beams
        self.links = Links(problem, deadline)
        self.best: Outcome | None = None
        self.overloaded = False
        self._errs = bool(self.links.leak.any())
        if len(self.links.streams):
            self._cell = self.links.cell._replace(gram=gram_of(self.links.channel))
            self.ideal = Ideal(self.links, problem.radio.layers)

    @functools.cached_property
    def _open_ended(self) -> bool:
        """Whether there may be no schedule at any power."""
        return self._errs or len(self.links.streams) > len(self.links.channel) * self.problem.radio.slots

    @functools.cached_property
    def budget(self) -> float:
        if self.problem.radio.max_power_w:
            return self.links.in_units(self.problem.radio.max_power_w) * (1 - 1e-9)
        ceiling = self.links.in_units(POWER_CEILING_W)
        if self._open_ended and self.ideal.power > ceiling:
            raise overflow(self.problem)
        return min(ceiling, IMPLIED_BUDGET * self.ideal.power) if self._open_ended else ceiling

    @functools.cached_property
    def one_layer(self) -> FrameSchedule | None:
        """The schedule with one layer, on perfect CSI."""
        radio = dataclasses.replace(self.problem.radio, layers=1)
        try:
            return single.schedule(dataclasses.replace(self.problem, radio=radio, csi_error=None), None, self._deadline)
        except Impossible:
            return None

    def search(self, effort: Effort, seeds: range, grow: bool = True) -> None:
        """Descend from the packed start, and from the one-layer schedule if `grow`: first from the cheaper."""
        for seed in seeds:
            full = self._begun(self._packed_start(seed), seed) if self.ideal.layers > 1 else None
            if full and full.fraction < 1 and self._with_beams and self.problem.radio.overload == "shed":
                self.overloaded = self.ideal.bound(self.links.demand) > self.budget
            if full and self.overloaded:
                self._descend(full, GLANCE)
                return
            grows_first = grow and (full is None or self._one_layer_is_cheaper(full))
            if grows_first:
                self._descend(self._begun(self._one_layer_start(), seed), effort)
            if full:
                self._descend(full, effort)
            if self._deadline.expired() and (self.best or not self._errs):
                return
            if grow and not grows_first and self._worth_growing():
                self._descend(self._begun(self._one_layer_start(), seed), effort)

    def _one_layer_is_cheaper(self, search: Search) -> bool:
        near = search.power < NEAR_IDEAL * self.ideal.power
        if search.fraction < 1 or near or search.power < self.ideal.at_best(1) or self._deadline.expired():
            return False
        one = self.one_layer
        return one is not None and not one.short.any() and self.links.in_units(one.power_w) < search.power

    def starts(self) -> int:
        return max(1, min(MAX_STARTS, SMALL_WORK // (len(self.ideal.resources[0]) * len(self.links.users) ** 2)))

    def first_search(self) -> None:
        """Search as a frame with no target does. The same search with fewer layers competes wherever it might win."""
        own = self.ideal
        # Without a CSI error, the one-layer method's own schedule stands for one layer.
        powers = reversed(range(0 if self._errs else 1, (own.layers - 1).bit_length()))
        for layers in (own.layers, *(2**power for power in powers)):
            if layers == own.layers or (self._might_win(layers) and not self._deadline.expired()):
                self.ideal = own if layers == own.layers else Ideal(self.links, layers)
                # In a large frame, the one-layer start would only take the same steps again under a lower limit.
                small = self.starts() > 1
                self.search(THOROUGH if small else QUICK, range(self.starts()), small or layers in (1, own.layers))
                self.ideal = own
        if self._errs and not self.overloaded and (self.best is None or not self._near_ideal()):
            self._raise_cut()

    def _might_win(self, layers: int) -> bool:
        """Return whether a search with so few layers could do better than `best`."""
        if self.overloaded:
            return False
        if self.best is None or self.best.served < len(self.links.streams):
            return True
        if len(self.ideal.resources[0]) < MANY_RESOURCES:
            return not self.whole or self.ideal.at_best(layers) < 2 * self.best.power
        if self.whole and self.best.power < NEAR_IDEAL * self.ideal.power:
            return False
        mean, most = self.best.layers_used
        if layers >= most or mean > BINDING * layers:
            return False
        return self.ideal.at_best(layers, fraction=self.best.fraction) < self.best.power

    def _raise_cut(self) -> None:
        """Aim at a little more than fitted. Far past an interference limit, prices do not show who should yield."""
        whole = self._cell
        for rise in CUT_RISES:
            if self.best is None or rise * self.best.fraction >= 1 or self._deadline.expired():
                continue
            aim, before, self.best = rise * self.best.fraction, self.best, None
            self._cell = whole._replace(demand=aim * whole.demand)
            try:
                self.search(QUICK, range(1))
            finally:
                self._cell, found, self.best = whole, self.best, before
            if found is not None:
                found = exact_outcome(whole, found.state, found.mix, self.budget, aim * found.fraction)
            self.best = found if found is not None and found.rank < before.rank else before

    def one_layer_wins(self) -> bool:
        if self._errs or self._beats_one_layer(1.0) or self.one_layer is None:
            return False
        part = (self.one_layer.delivered_bps / self.problem.rate_bps)[self.links.streams]
        least = float(part[part > 0].min(initial=1.0))
        rank = (
            -np.count_nonzero(part),
            -1.0 if least > 1 - 1e-9 else -least,
            self.links.in_units(self.one_layer.power_w),
        )
        return self.best is None or rank <= self.best.rank

    @property
    def whole(self) -> bool:
        """Whether `best` gives every stream its rate."""
        return self.best is not None and self.best.served == len(self.links.streams) and self.best.fraction == 1

    def _beats_one_layer(self, factor: float) -> bool:
        """Return whether `best` clearly needs under this factor of any one-layer schedule's power."""
        if self.best is None or self.best.served < len(self.links.streams):
            return False
        power, fraction = self.best.power / factor, self.best.fraction
        if len(self.ideal.resources[0]) >= MANY_RESOURCES and power < self.ideal.at_best(1, fraction=fraction):
            return True
        cheapest, total = self.links.floor.min(axis=0, keepdims=True), self.links.demand.sum(keepdims=True)
        return power < separate_bound(cheapest, fraction * total, self.problem.radio.slots)

    def _worth_growing(self) -> bool:
        if self._beats_one_layer(FAR_AHEAD):
            return False
        if self.best is None or not self.whole:
            return self._errs or (self.ideal.layers > 1 and not self._near_ideal())
        if self.best.power < NEAR_IDEAL * self.ideal.power:
            return False
        return self.one_layer is None or self.best.power > FAR_AHEAD * self.links.in_units(self.one_layer.power_w)

    def _near_ideal(self) -> bool:
        """Return whether a cut frame delivers nearly what it could without interference."""
        if self.best is None or self.best.served < len(self.links.streams):
            return False
        return self.best.power < NEAR_IDEAL * self.ideal.bound(self.best.fraction * self.links.demand)

    def _packed_start(self, seed: int) -> State:
        resources, layers = self.ideal.resources, self.ideal.layers
        if seed % 2 == 0 and can_overbook(self._cell, len(resources[0]), layers):
            return everywhere(self._cell, *resources)
        if seed:
            return packed(self._cell, *resources, layers, seed)
        return copy_of(self.ideal.packing)

    def _one_layer_start(self) -> State:
        if self.one_layer is None:
            return packed(self._cell, *self.ideal.resources, 1)
        grants, slots = self.one_layer.grants, self.problem.radio.slots
        held = np.rint(grants.share * slots).astype(np.int64)
        free = slots - np.bincount(grants.subcarrier, held, len(self.links.channel)).astype(np.int64)
        subcarrier = np.concatenate([grants.subcarrier, np.flatnonzero(free)])
        stream = np.concatenate(
            [np.searchsorted(self.links.streams, grants.stream), np.full(np.count_nonzero(free), -1)]
        )
        order, held = np.argsort(subcarrier, kind="stable"), np.concatenate([held, free[free > 0]])
        return one_each(self._cell, subcarrier[order], held[order], stream[order], self.ideal.layers)

    def _begun(self, state: State, seed: int) -> Search:
        layers = min(self.ideal.layers, state.layers.shape[1])
        search = Search(self._cell, state, layers, self.budget, self._deadline, seed)
        search.begin()
        return search

    def _descend(self, search: Search, effort: Effort) -> None:
        many = len(search.state.resources) > MANY_RESOURCES and effort is not THOROUGH
        enough = AS_IDEAL * self.ideal.power if many else 0.0
        rival = self.best.power if self.best and self.whole and effort is not THOROUGH else math.inf
        if not search.improve(effort, enough, rival):
            return
        if search.power < enough and search.fraction == 1:
            effort = effort._replace(rest=ROUGH.rest)
        outcome = search.finish(effort, self._with_beams)
        if outcome.served and (self.best is None or outcome.rank < self.best.rank):
            self.best = outcome

    def grants(self) -> Grants:
        """Round the beams of `best`, make its powers exact for them, and return its rows."""
        links, radio, dtype = self.links, self.problem.radio, self.problem.channel.dtype
        if self.best is None:
            return Grants.none(self.problem.channel)
        state = self.best.state
        beams, places = form_precoders(links.channel.view(np.float64), state, self.best.mix, dtype == np.complex64)
        self.best = exact_outcome(self._cell, state, self.best.mix, self.budget, self.best.fraction)
        layers, resources = state.layers, state.resources
        resource, layer, first_slot = places.T
        nats, power_w = (
            layers["nats"][resource, layer],
            (layers["sinr"] * layers["power"])[resource, layer] * links.unit_w,
        )
        # A power too small for a float's full precision is not sent.
        sent = np.flatnonzero((nats > 0) & (power_w > 1e-300) & (self.best.served > 0))
        resource, layer = resource[sent], layer[sent]
        stream, share = layers["stream"][resource, layer], resources["slots"][resource] / radio.slots
        rate_bps = share * nats[sent] * (radio.bandwidth_hz / math.log(2))
        rate_bps *= np.minimum(1, self.problem.rate_bps[links.streams][stream] / np.bincount(stream, rate_bps)[stream])
        columns = resources["subcarrier"][resource], links.streams[stream], share, power_w[sent], rate_bps
        return Grants(*columns, beams.view(np.complex128).astype(dtype, copy=False)[sent], first_slot[sent])

    def limit(self) -> Limit:
        if self.best is None or self.best.fraction == 1:
            return "slots" if self.best else "interference"
        return "max_power_w" if self.problem.radio.max_power_w else "interference"

    def hopeless(self, schedule: FrameSchedule) -> bool:
        """Return whether only the ceiling on power keeps a schedule short."""
        bounded = self.problem.radio.max_power_w or self._open_ended
        return not bounded and schedule.limit == "interference"
