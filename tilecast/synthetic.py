"""A made-up cell, viewers and channels, for when none were measured. The same seed gives the same data."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tilecast.trace import Trace, Track

STEP_S = 0.1
# Standard deviations of yaw and pitch about the action. Less spread means more shared tiles.
SPREAD_DEG = np.array([55.0, 14.0])
# How long a gaze takes to wander off, and how long a head takes to follow it.
WANDER_S = 12.0
NECK_S = 0.6
# How fast the action circles the viewers.
DRIFT_DEG_PER_S = 2.0

# Each kind of headset: the level that it wants, its path loss in dB, and whether it can transcode.
HEADSETS = ((3, 104, True), (3, 106, True), (4, 103, True), (2, 107, True), (4, 105, False))
# What a headset spends to lower one tile by one level, as in the paper.
TRANSCODE_W = 1e-6

LIGHT_MPS = 299_792_458.0
# Scattered paths to each user. With this many, the fading is close to Rayleigh.
PATHS = 64


def synthetic_cell() -> dict[str, Any]:
    """Return a 40 MHz NR cell whose users are kinds of headset, still without ids or views."""
    # A "subcarrier" is a resource block at 30 kHz: its data symbols a second, and its noise at a 7 dB noise figure.
    radio = {
        "antennas": 32,
        "subcarriers": 106,
        "subcarrier_bandwidth_hz": 288_960,
        "noise_w": 7.2e-15,
        "snr_gap_db": 3,
    }
    video = {"columns": 30, "rows": 15, "tile_rates_bps": [40_000, 80_000, 140_000, 220_000, 330_000]}
    users = [
        {"quality": quality, "gain": float(f"{10 ** (-loss_db / 10):.3g}")}
        | ({"transcode_w": TRANSCODE_W} if transcodes else {})
        for quality, loss_db, transcodes in HEADSETS
    ]
    return {"radio": radio, "video": video, "users": users}


def synthetic_trace(users: int, seconds: float = 60.0, seed: int = 0) -> Trace:
    """Return viewers u1, u2, … who wander about one slowly moving point of interest, sampled at 10 Hz.

    Each gaze is an Ornstein-Uhlenbeck process, which the head follows with a lag. More users or more seconds
    extend a trace without changing what it already held.
    """
    time_s = np.round(np.arange(max(1, round(seconds / STEP_S))) * STEP_S, 6)
    noise = np.stack([np.random.default_rng([seed, k]).standard_normal((len(time_s), 2)) for k in range(users)], 1)
    memory, follow = np.exp(-STEP_S / WANDER_S), 1 - np.exp(-STEP_S / NECK_S)
    gaze = SPREAD_DEG * noise[0]
    heads = [gaze]
    for kick in noise[1:]:
        gaze = memory * gaze + np.sqrt(1 - memory**2) * SPREAD_DEG * kick
        heads.append(heads[-1] + follow * (gaze - heads[-1]))
    head = np.array(heads)
    yaw = (head[..., 0] + DRIFT_DEG_PER_S * time_s[:, None] + 180) % 360 - 180
    angles = np.stack([yaw, np.clip(head[..., 1], -90, 90), np.zeros_like(yaw)], axis=-1).round(2)
    return Trace({f"u{k + 1}": Track(time_s, angles[:, k]) for k in range(users)})


def cell_shape(radio: dict[str, Any], users: int) -> tuple[int, ...]:
    """Return the shape of a frame: (subcarriers, users, antennas), with receive antennas third if there are several."""
    receive_antennas = radio.get("receive_antennas") or 1
    return (radio["subcarriers"], users, *[receive_antennas] * (receive_antennas > 1), radio["antennas"])


def rayleigh_frames(
    subcarriers: int, users: int, antennas: int, seed: int = 0, *, receive_antennas: int = 1
) -> Iterator[NDArray[np.complex64]]:
    """Yield independent frames of CN(0, 1) fading without end, each of the shape that `cell_shape` gives."""
    shape = cell_shape({"subcarriers": subcarriers, "antennas": antennas, "receive_antennas": receive_antennas}, users)
    # A stream of its own, so that frames are never the draws on which a plan with the same seed was chosen.
    random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    while True:
        parts = random.standard_normal((*shape, 2), dtype=np.float32) * np.float32(0.5**0.5)
        yield parts.view(np.complex64)[..., 0]


class MultipathChannel:
    """Rayleigh fading that is correlated in time and frequency, as a sum of paths to each walking user.

    Paths arrive from all around the user, so that channels a distance d apart correlate as J₀(2πd / wavelength), as
    in Clarke's model. Their delays are exponential, so that subcarriers Δf apart correlate in magnitude as
    1 / √(1 + (2π·Δf·delay spread)²). Antennas and users fade independently, with mean |h|² = 1.

    shape: (subcarriers, users, antennas), or with receive antennas third. spacing_hz: from one subcarrier to the next.
    """

    def __init__(
        self, shape: tuple[int, ...], *, spacing_hz: float, delay_spread_s: float, carrier_hz: float, seed: int = 0
    ) -> None:
        subcarriers, users = shape[:2]
        antennas = math.prod(shape[2:])
        self._shape = shape
        self._weights = np.empty((users, PATHS, antennas), np.complex64)
        self._delay_phasors = np.empty((users, subcarriers, PATHS), np.complex64)
        self._radians_per_m = np.empty((users, PATHS, 1))
        frequency_hz = spacing_hz * np.arange(subcarriers)
        for user in range(users):
            random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, user)))
            # One path in each slice of the angles and of the delays keeps every user close to the model's statistics.
            angle = np.pi * (np.arange(PATHS) + random.random(PATHS)) / PATHS
            delay_s = -delay_spread_s * np.log1p(-(random.permutation(PATHS) + random.random(PATHS)) / PATHS)
            self._weights[user] = np.exp(2j * np.pi * random.random((PATHS, antennas))) / PATHS**0.5
            self._delay_phasors[user] = np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s))
            self._radians_per_m[user, :, 0] = 2 * np.pi * carrier_hz / LIGHT_MPS * np.cos(angle)

    def at(self, walked_m: float) -> NDArray[np.complex64]:
        """Return the channel when every user has walked this far."""
        weights = self._weights * np.exp(1j * self._radians_per_m * walked_m).astype(np.complex64)
        return np.ascontiguousarray((self._delay_phasors @ weights).transpose(1, 0, 2)).reshape(self._shape)
