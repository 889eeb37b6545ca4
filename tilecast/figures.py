"""The experiments of the paper's Section V: its cell, schemes and sweeps, and the statistics of their trials."""

import functools
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from solvers.arrays import ComplexArray, FloatArray, IntArray
from solvers.errors import Impossible, SolverFailure
from solvers.frame.problem import FrameProblem, Nr, Radio
from solvers.geometry.viewport import Viewport, tiles_in_view
from solvers.methods import frame_method, selection_method
from solvers.plan.planner import make_plan
from solvers.plan.problem import Grouping, Plan, PlanProblem, User
from tilecast.commands.flags import TILE_RATES_BPS
from tilecast.wording import counted

# (yaw, pitch) in degrees.
View = tuple[float, float]

COLUMNS = 30
ROWS = 15
SUBCARRIERS = 64
BANDWIDTH_HZ = 39e3
NOISE_W = 1e-9
TRANSCODE_W = 1e-6
MOST_USERS = 5
NR = Nr(frame_ms=10, symbols=13, dmrs_res=12, rbg_size=4, prg_size=2, blocks_per_slot=10, groups_per_user=1)
# The fixed viewers are those nearest to these yaws from the audience's centre, so that they have room to close in.
OFFSETS_DEG = (-100, -60, 0, 60, 100)
# The paper gives Δ no unit. Here it counts columns of tiles.
STEP_DEG = 360 / COLUMNS
# CVXPY keeps global state, so a worker with several threads still runs one trial at a time.
_ONE_AT_A_TIME = threading.Lock()
LEVELS = (2, 2, 3, 3, 4)
ANTENNAS = 4
# With fixed viewers only the channel varies, so fewer draws give as narrow a band.
FIXED_SHARE = 4
FEWEST_DRAWS = 3
# Views, levels and antennas.
Point = tuple[tuple[View, ...], tuple[int, ...], int]
CONFIDENCE = 0.95
RESAMPLES = 2000


def viewport(view: View) -> Viewport:
    return Viewport(*view, width_deg=100, height_deg=100, margin_deg=15, projection="flat")


def tiles_of(view: View) -> IntArray:
    return tiles_in_view(viewport(view), COLUMNS, ROWS)


@dataclass(frozen=True, slots=True)
class Setting:
    """What the paper leaves open, and any frame methods of the user's own to draw beside ours.

    nr: a subcarrier is an NR resource block. The paper's methods cannot run there.
    """

    slots: int = 1
    tile_rates_bps: tuple[float, ...] = TILE_RATES_BPS
    methods: tuple[str, ...] = ()
    nr: bool = False

    def __str__(self) -> str:
        rates = ", ".join(f"{rate_bps / 1e3:g}" for rate_bps in self.tile_rates_bps)
        return f"{counted(self.slots, 'NR slot' if self.nr else 'slot')} a frame; tiles of {rates} kb/s"

    @property
    def schemes(self) -> "tuple[Scheme, ...]":
        usual = (scheme for scheme in SCHEMES if scheme.method == "fast" or not self.nr)
        return (*usual, *(Scheme(f"own-{method}", method, "merged", "none", method) for method in self.methods))


def cell(
    views: tuple[View, ...], levels: tuple[int, ...], antennas: int, setting: Setting, grouping: Grouping
) -> PlanProblem:
    users = tuple(
        User(str(k + 1), level, tiles_of(view), transcode_w=TRANSCODE_W)
        for k, (view, level) in enumerate(zip(views, levels, strict=True))
    )
    rates_bps = np.array(setting.tile_rates_bps)
    radio = Radio(BANDWIDTH_HZ, slots=setting.slots)
    if setting.nr:
        radio = Radio(NR.data_res * setting.slots * 1e3 / NR.frame_ms, setting.slots, mcs_table="qam256", nr=NR)
    return PlanProblem(users, rates_bps, antennas, SUBCARRIERS, NOISE_W, radio, grouping=grouping)


@dataclass(frozen=True, slots=True)
class Scheme:
    """One curve. It is left out for more users than `most_users`."""

    name: str
    label: str
    grouping: Grouping
    selection: str
    method: str
    most_users: int | None = None

    @property
    def transcoding(self) -> bool:
        return self.selection != "none"

    @property
    def reference(self) -> str:
        """The name of our default in the same scenario, against which this scheme is measured."""
        return "tilecast-transcoding" if self.transcoding else "tilecast"


SCHEMES = (
    Scheme("baseline-1", "Baseline 1 (unicast)", "unicast", "none", "mrt"),
    Scheme("baseline-2", "Baseline 2 (MRT)", "paper", "none", "mrt"),
    Scheme("theorem-2", "Theorem 2", "paper", "none", "asymptotic"),
    Scheme("algorithm-2", "Algorithm 2", "paper", "none", "dc"),
    Scheme("algorithm-1", "Algorithm 1", "paper", "none", "sdr"),
    Scheme("tilecast", "Tilecast", "merged", "none", "fast"),
    Scheme("baseline-3", "Baseline 3 (highest level)", "paper", "highest", "dc"),
    Scheme("theorem-2-transcoding", "Theorem 2 on Algorithm 3's levels", "paper", "dc", "asymptotic"),
    Scheme("algorithm-3", "Algorithm 3", "paper", "dc", "dc"),
    Scheme("problem-7", "Problem 7 and Algorithm 1", "paper", "exhaustive", "sdr", most_users=3),
    Scheme("tilecast-transcoding", "Tilecast", "merged", "fast", "fast"),
)


def drawn_views(audience: Sequence[View], seed: int, draw: int) -> tuple[View, ...]:
    """Return five of the audience at random. A point with fewer users takes the first of them."""
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, draw)))
    return tuple(audience[k] for k in random.permutation(len(audience))[:MOST_USERS])


def fixed_views(audience: Sequence[View]) -> tuple[View, ...]:
    """Return five of the audience from left to right, for the sweeps of Δ and τ."""
    centre_deg = float(np.angle(np.exp(1j * np.radians([yaw for yaw, _ in audience])).sum(), deg=True))
    left = list(audience)
    chosen = []
    for offset_deg in sorted(OFFSETS_DEG, key=abs):
        chosen.append(left.pop(int(np.argmin([abs(_turn(centre_deg + offset_deg, yaw)) for yaw, _ in left]))))
    return tuple(sorted(chosen, key=lambda view: _turn(centre_deg, view[0])))


def concentrated(views: tuple[View, ...], delta: int) -> tuple[View, ...]:
    """Turn the outer viewers Δ steps towards the middle one, but never past it."""
    middle_deg = views[len(views) // 2][0]
    most_deg = delta * STEP_DEG
    return tuple((yaw + min(max(_turn(yaw, middle_deg), -most_deg), most_deg), pitch) for yaw, pitch in views)


def _turn(from_deg: float, to_deg: float) -> float:
    return math.remainder(to_deg - from_deg, 360)


@dataclass(frozen=True, slots=True)
class Trial:
    views: tuple[View, ...]
    levels: tuple[int, ...]
    antennas: int
    seed: int
    draw: int
    setting: Setting = Setting()


class Outcome(TypedDict):
    transmit_w: float
    transcoding_w: float
    frame_cpu_ms: float


# By scheme: its outcome, or in words why it had none.
Outcomes = dict[str, Outcome | str]


def run_trial(trial: Trial) -> Outcomes:
    schemes = [scheme for scheme in trial.setting.schemes if len(trial.views) <= (scheme.most_users or MOST_USERS)]
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return {scheme.name: _outcome(trial, scheme) for scheme in schemes}


def channel_of(trial: Trial) -> ComplexArray:
    """Return CN(0, 1) fading (subcarriers, users, antennas). Within a draw, more users or antennas only add to it."""
    # A stream of its own, so that no plan is judged on the samples that it was chosen on.
    random = np.random.default_rng(np.random.SeedSequence(trial.seed, spawn_key=(1, trial.draw)))
    fading = random.standard_normal((trial.antennas, MOST_USERS, SUBCARRIERS, 2)).view(np.complex128)[..., 0]
    return np.ascontiguousarray(fading[:, : len(trial.views)].T / np.sqrt(2), np.complex64)


def _outcome(trial: Trial, scheme: Scheme) -> Outcome | str:
    point = (trial.views, trial.levels, trial.antennas, trial.setting, scheme.grouping)
    problem = cell(*point)
    try:
        plan = _plan(*point, scheme.selection)
        frame = FrameProblem(channel_of(trial), problem.snr_per_w(), plan.members, plan.rate_bps, problem.radio)
        method = frame_method(scheme.method)
        start_s = time.thread_time()
        schedule = method(frame, None, None)
        cpu_ms = 1e3 * (time.thread_time() - start_s)
    except (Impossible, SolverFailure) as error:
        return str(error)
    if schedule.short.any():
        return "its beams left a stream unserved"
    return Outcome(transmit_w=schedule.power_w, transcoding_w=plan.transcoding_power_w, frame_cpu_ms=cpu_ms)


@functools.lru_cache(maxsize=256)
def _plan(
    views: tuple[View, ...],
    levels: tuple[int, ...],
    antennas: int,
    setting: Setting,
    grouping: Grouping,
    selection: str,
) -> Plan:
    """Plan with no time limit, so that the answer is the same on every machine."""
    return make_plan(cell(views, levels, antennas, setting, grouping), selection_method(selection))


@dataclass(frozen=True, slots=True)
class Sweep:
    """One figure. `point` takes five views and a value on the axis. With `fixed`, every draw has the same viewers."""

    name: str
    title: str
    axis: str
    values: tuple[int, ...]
    quick_values: tuple[int, ...]
    point: Callable[[tuple[View, ...], int], Point]
    fixed: bool = False

    def trials(
        self, audience: Sequence[View], draws: int, seed: int, quick: bool, setting: Setting
    ) -> dict[int, list[Trial]]:
        """Return each value's trials. All values share their draws, so that a curve's shape is not noise."""
        if self.fixed:
            views = [fixed_views(audience)] * min(draws, max(FEWEST_DRAWS, draws // FIXED_SHARE))
        else:
            views = [drawn_views(audience, seed, draw) for draw in range(draws)]
        return {
            value: [Trial(*self.point(five, value), seed, draw, setting) for draw, five in enumerate(views)]
            for value in (self.quick_values if quick else self.values)
        }


def similar_levels(tau: int) -> tuple[int, ...]:
    return min(tau, 3), min(tau + 1, 3), 3, max(3, 5 - tau), max(3, 6 - tau)


SWEEPS = (
    Sweep(
        "users",
        "Power against the number of users (4 antennas, levels 2, 2, 3, 3, 4)",
        "Users, K",
        (1, 2, 3, 4, 5),
        (1, 2, 3, 4, 5),
        lambda views, users: (views[:users], LEVELS[:users], ANTENNAS),
    ),
    Sweep(
        "antennas",
        "Power against the number of antennas (4 users, levels 2, 3, 3, 4)",
        "Antennas, M",
        (2, 4, 8, 16, 32, 64),
        (4, 16, 64),
        lambda views, antennas: (views[:4], (2, 3, 3, 4), antennas),
    ),
    Sweep(
        "concentration",
        "Power as the views close in (5 users, 4 antennas, levels 2, 2, 3, 3, 4)",
        "Concentration, Δ (columns of tiles)",
        (0, 1, 2, 3, 4, 5),
        (1, 3, 5),
        lambda views, delta: (concentrated(views, delta), LEVELS, ANTENNAS),
        fixed=True,
    ),
    Sweep(
        "similarity",
        "Power as the levels draw together (5 users, 4 antennas)",
        "Similarity, τ",
        (1, 2, 3),
        (1, 2, 3),
        lambda views, tau: (views, similar_levels(tau), ANTENNAS),
        fixed=True,
    ),
)


@dataclass(frozen=True, slots=True)
class Row:
    """One scheme at one point.

    power_w: the mean of transmit plus transcoding power, as in the paper.
    ratio: the geometric mean of its power over our default's on the same draw. Unlike the mean, it is not decided by
        the few draws whose viewers look furthest apart.
    frame_cpu_ms: the median processor time of one frame.
    """

    value: int
    scheme: Scheme
    draws: int
    power_w: float
    power_low_w: float
    power_high_w: float
    transcoding_power_w: float
    ratio: float
    ratio_low: float
    ratio_high: float
    frame_cpu_ms: float


def summarise(
    name: str, points: Mapping[int, Sequence[Outcomes]], schemes: Sequence[Scheme] = SCHEMES
) -> Iterator[Row]:
    """Yield a sweep's rows. A scheme that failed on any draw of a point has no row there: the rest would flatter it."""
    for value, draws in points.items():
        for scheme in (scheme for scheme in schemes if scheme.name in draws[0]):
            both = [draw[each] for each in (scheme.name, scheme.reference) for draw in draws]
            if reason := next((outcome for outcome in both if isinstance(outcome, str)), None):
                warnings.warn(f"{name} = {value}: {scheme.name} is left out, since on a draw {reason}", stacklevel=1)
                continue
            columns = [(o["transmit_w"], o["transcoding_w"], o["frame_cpu_ms"]) for o in both if not isinstance(o, str)]
            transmit_w, transcoding_w, cpu_ms = np.array(columns).T.reshape(3, 2, -1)
            own_w, reference_w = transmit_w + transcoding_w
            ratio, low, high = np.exp(_t_band(np.log(own_w / reference_w))).tolist()
            spent_w = float(transcoding_w[0].mean())
            median_ms = float(np.median(cpu_ms[0]))
            yield Row(value, scheme, len(draws), *_bootstrap_band(own_w), spent_w, ratio, low, high, median_ms)


def _bootstrap_band(values: FloatArray) -> tuple[float, float, float]:
    """Return the mean and its band. Power is too skewed for a normal band, which would reach below zero."""
    means = np.random.default_rng(0).choice(values, (RESAMPLES, len(values))).mean(axis=1)
    low, high = np.quantile(means, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(values.mean()), float(low), float(high)


def _t_band(values: FloatArray) -> FloatArray:
    half_width = stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1) * stats.sem(values)
    return np.asarray(values.mean() + half_width * np.array([0, -1, 1]))
