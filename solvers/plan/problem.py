"""What the planner is given, and what it gives back. Users are numbered by their place in the problem."""

import math
import sys
from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from solvers.frame.problem import POWER_CEILING_W, Radio

Grouping = Literal["merged", "paper", "unicast", "broadcast"]


@dataclass(frozen=True, slots=True)
class User:
    """One headset, as in the API. Levels count from 1, and `id` is only used to word a reason."""

    id: str
    quality: int
    tiles: IntArray
    gain: float = 1.0
    transcode_w: float | None = None
    min_quality: int | None = None
    priority: float = 0
    snr_margin_db: float = 0.0
    csi_error_db: float | None = None


@dataclass(frozen=True, slots=True)
class PlanProblem:
    """One cell to plan, already validated.

    tile_rates_bps: (levels,) strictly rising, or a table (levels, tiles) whose totals rise strictly.
    background_bps: the rate of a coarse copy of the sphere, which every user gets.
    previous: the streams of the cell's last plan, each as its users' numbers in this problem.
    previous_quality: (users,) the levels played in that plan, and 0 for a user who was not in it.
    previous_cost: that plan's expected value of the objective. A plan that costs about the same searches less.
    regroup_gain: the share of the cost that a plan must save to move anyone between the groups of `previous`.
    blocked: (subcarriers,) held by other traffic.
    weight: α, what a watt of transcoding counts against a watt sent.
    samples: the number of Rayleigh draws, made from `seed` ≥ 0. None picks one to suit the cell's size.
    csi: (frames, subcarriers, users, antennas), hermitian, at least one frame. It replaces the draws. With
        `receive_antennas` over 1 it is (frames, subcarriers, users, receive antennas, antennas).
    csi_known: (users,) who has a row of `csi`. The others' rows are ignored, and drawn. None is everyone.
    """

    users: tuple[User, ...]
    tile_rates_bps: FloatArray
    antennas: int
    subcarriers: int
    noise_w: float
    radio: Radio
    snr_gap_db: float = 0.0
    grouping: Grouping = "merged"
    weight: float = 1.0
    samples: int | None = None
    seed: int = 0
    csi: ComplexArray | None = None
    csi_includes_gain: bool = False
    background_bps: float = 0.0
    previous: tuple[tuple[int, ...], ...] | None = None
    previous_quality: IntArray | None = None
    previous_cost: float | None = None
    receive_antennas: int = 1
    blocked: BoolArray | None = None
    regroup_gain: float = 0.05
    csi_known: BoolArray | None = None

    @property
    def spatial(self) -> bool:
        """Whether its frames have layers, NR's rules or a CSI error."""
        return self.radio.layers > 1 or self.radio.nr is not None or self.errs

    @property
    def errs(self) -> bool:
        """Whether anyone's CSI has an error."""
        return any(user.csi_error_db is not None for user in self.users)

    @property
    def limited(self) -> bool:
        """Whether a budget, a top MCS or a CSI error can force the quality down."""
        return self.errs or self.radio.max_power_w is not None or self.radio.mcs_table is not None

    @property
    def budget_w(self) -> float:
        """The most that a frame may send. With an MCS table and no budget, any finite power will do."""
        return self.radio.max_power_w or (sys.float_info.max if self.radio.mcs_table else POWER_CEILING_W)

    def level_rates_bps(self, tiles: IntArray) -> FloatArray:
        """Return (levels,) the rate of a set of distinct tiles at each level. With a table it may be 0, or fall."""
        if self.tile_rates_bps.ndim == 1:
            return np.multiply(len(tiles), self.tile_rates_bps, dtype=np.float64)
        # An exact sum does not depend on the tiles' order, and gives a table of equal tiles the rates of the list.
        return np.array([math.fsum(rates) for rates in self.tile_rates_bps[:, tiles].tolist()])

    def snr_per_w(self, includes_gain: bool = False) -> FloatArray:
        """Return (users,) gain / (noise · Γ · margin), as a FrameProblem takes it."""
        gain = np.array([1.0 if includes_gain else user.gain for user in self.users])
        extra_db = self.snr_gap_db + np.array([user.snr_margin_db for user in self.users])
        return np.asarray(gain / self.noise_w / 10 ** (extra_db / 10), dtype=np.float64)


@dataclass(frozen=True, slots=True)
class Selection:
    """A selection method's answer: the paper's x.

    levels: (audiences, users) the level at which each user takes each audience's tiles, and 0 outside the audience.
    hosts: (audiences, levels + 1) or None. With `merged`, messages (audience, level) with equal entries share a stream.
        A background is one more row, sent at level 1. None gives one stream to each distinct set of users.
    """

    levels: IntArray
    hosts: IntArray | None = None
    timed_out: bool = False


@dataclass(frozen=True, slots=True)
class Message:
    """The paper's (S, l): `tiles`, which `audience` look at, sent at `level` to `users` within a stream."""

    audience: IntArray
    tiles: IntArray
    level: int
    users: IntArray
    rate_bps: float
    stream: int


@dataclass(frozen=True, slots=True)
class Plan:
    """What to send until the tile sets change.

    quality: (users,) the level played.
    members: (streams, users) and rate_bps: (streams,), as a FrameProblem takes them. A rate may be 0.
    degraded: the plan does not fit the limits, with room for the channel's swings, even at `min_quality`.
    reason: in words, the limit and the weakest user, when the plan is degraded or someone's quality was lowered.
    background: (streams,) carries the background too, which its rate includes. None is no stream.
    expected_occupancy, expected_consumed_w: with `nr` only, and the second only with a consumption model.
    """

    quality: IntArray
    messages: tuple[Message, ...]
    members: BoolArray
    rate_bps: FloatArray
    transcoding_power_w: float
    expected_power_w: float
    timed_out: bool = False
    degraded: bool = False
    reason: str | None = None
    background: BoolArray | None = None
    expected_occupancy: float | None = None
    expected_consumed_w: float | None = None
