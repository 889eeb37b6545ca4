"""A made-up cell, viewers and channels, for when none were measured. The same seed gives the same data."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tilecast._carrier import carrier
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
# A walk of a dozen wavelengths, after which the fading is as good as new.
STEP_M = 1.0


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
    memory = np.exp(-STEP_S / WANDER_S)
    follow = 1 - np.exp(-STEP_S / NECK_S)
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


class Scattering(NamedTuple):
    """A link's medians in TR 38.901's tables 7.4.1-1 and 7.5-6, rounded, at 3.5 GHz.

    The path loss is `loss_db` at 1 m, and `decade_db` more for each factor of ten. k_factor_db: the direct path's
    power over the others'. The spreads are RMS, and those of angle are at the panel.
    """

    loss_db: float
    decade_db: float
    shadowing_db: float
    k_factor_db: float
    delay_spread_s: float
    azimuth_spread_deg: float
    elevation_spread_deg: float


OFFICE = Scattering(43.3, 17.3, 3, 7, 20e-9, 40, 20)
STREET_IN_SIGHT = Scattering(43.3, 21, 4, 9, 40e-9, 15, 2)
STREET_HIDDEN = Scattering(34, 35.3, 7.8, -math.inf, 100e-9, 24, 1.5)
CARRIER_HZ = 3.5e9
# At a subcarrier spacing of 30 kHz.
RESOURCE_BLOCK_HZ = 360e3
CLUSTERS = 16


class Site(NamedTuple):
    max_power_w: float
    csi_error_db: float
    speed_mps: float


# Viewers in a hall sit, and those in a street walk, so that their CSI is further off by the time of sending.
SITES = {"hall": Site(1.25, -20, 0.15), "street": Site(100, -15, 0.83)}


class VenueChannel(MultipathChannel):
    """Viewers in front of a cross-polarised panel at 3.5 GHz, in a short form of TR 38.901's clustered model.

    In the "hall" they sit in sight of it, in a square of 10 m whose centre is 15 m away. In the "street" they stand
    all over a sector of 120°, 10 to 100 m away, and the far ones are mostly hidden. Viewers in one direction have alike
    channels, as in a real cell. The fading has a mean |h|² of 1, and `gains` has each viewer's path gain.

    shape, spacing_hz: as for `MultipathChannel`. The second half of the antennas has the other polarisation.
    """

    def __init__(self, site: str, shape: tuple[int, ...], *, spacing_hz: float, seed: int = 0) -> None:
        subcarriers, users = shape[:2]
        self._shape = shape
        self._weights = np.empty((users, CLUSTERS, math.prod(shape[2:])), np.complex64)
        self._delay_phasors = np.empty((users, subcarriers, CLUSTERS), np.complex64)
        self._radians_per_m = np.empty((users, CLUSTERS, 1))
        self.speed_mps = SITES[site].speed_mps
        self.gains: list[float] = []
        for user in range(users):
            random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3, user)))
            delay_s, weights = _clusters(*_place(site, random), math.prod(shape[2:-1]), shape[-1], random)
            self.gains.append(float((abs(weights) ** 2).sum(axis=0).mean()))
            self._weights[user] = weights.reshape(CLUSTERS, -1) / self.gains[-1] ** 0.5
            self._delay_phasors[user] = np.exp(-2j * np.pi * np.outer(spacing_hz * np.arange(subcarriers), delay_s))
            self._radians_per_m[user, :, 0] = (
                2 * np.pi * CARRIER_HZ / LIGHT_MPS * np.cos(np.pi * random.random(CLUSTERS))
            )


def _place(site: str, random: np.random.Generator) -> tuple[tuple[float, float, float], Scattering]:
    """Return where a viewer is, in metres ahead of, beside and above the panel, and how its link scatters."""
    if site == "hall":
        return (random.uniform(10, 20), random.uniform(-5, 5), -2), OFFICE
    distance_m = random.uniform(10**2, 100**2) ** 0.5
    bearing = np.radians(random.uniform(-60, 60))
    # TR 38.901 table 7.4.2-1.
    in_sight = random.random() < 18 / distance_m + math.exp(-distance_m / 36) * (1 - 18 / distance_m)
    place_m = (distance_m * math.cos(bearing), distance_m * math.sin(bearing), -8.5)
    return place_m, STREET_IN_SIGHT if in_sight else STREET_HIDDEN


def _clusters(
    place_m: tuple[float, float, float],
    link: Scattering,
    receive_antennas: int,
    antennas: int,
    random: np.random.Generator,
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """Return each path's delay, and its amplitudes (path, receive antenna, antenna). Path 0 is the direct one."""
    is_scattered = np.arange(CLUSTERS) > 0
    # As in the standard, late clusters are weak, and weak ones leave at wide angles.
    lateness = random.exponential(size=CLUSTERS) * is_scattered
    power = np.exp(-2 * lateness) * 10 ** (random.normal(0, 0.3, CLUSTERS)) * is_scattered
    power = power / power.sum() + 10 ** (link.k_factor_db / 10) * ~is_scattered
    power /= power.sum()
    weakness = np.sqrt(np.log(power.max() / np.maximum(power, 1e-9))) * is_scattered
    turns = weakness * random.choice([-1, 1], (2, CLUSTERS)) + random.normal(0, 0.2, (2, CLUSTERS)) * is_scattered
    distance_m = math.hypot(*place_m)
    azimuth = math.atan2(place_m[1], place_m[0]) + np.radians(link.azimuth_spread_deg) * turns[0]
    elevation = math.asin(place_m[2] / distance_m) + np.radians(link.elevation_spread_deg) * turns[1]
    # An element of table 7.3-1: 8 dBi, and 65° between its half-power points.
    element_db = 8 - np.minimum(12 * (np.degrees(azimuth) ** 2 + np.degrees(elevation) ** 2) / 65**2, 30)
    loss_db = link.loss_db + link.decade_db * math.log10(distance_m) + random.normal(0, link.shadowing_db)

    polarisation, element = np.divmod(np.arange(antennas), math.ceil(antennas / 2))
    column, row = np.divmod(element, max(1, math.isqrt(antennas // 4)))
    steering = np.outer(np.sin(azimuth) * np.cos(elevation), column) + np.outer(np.sin(elevation), row)
    # A path turns the polarisation, and a scattered one also delays its two parts differently.
    slant = 2 * np.pi * random.random((CLUSTERS, 1, 1)) + np.pi / 2 * np.arange(receive_antennas)[:, None]
    phase = 2 * np.pi * random.random((CLUSTERS, 2)) * is_scattered[:, None]
    pair_phase = 2 * np.pi * random.random((CLUSTERS, 2))[:, np.arange(receive_antennas) // 2, None]
    coupling = np.cos(slant - np.pi / 2 * polarisation) * np.exp(1j * (phase[:, None, polarisation] + pair_phase))
    # A headset faces any way, so its antennas hear a path unequally.
    coupling *= 10 ** (random.normal(0, 2, (CLUSTERS, receive_antennas, 1)) / 20)
    amplitude = np.sqrt(power * 10 ** ((element_db - loss_db) / 10))[:, None] * np.exp(1j * np.pi * steering)
    return 3 * link.delay_spread_s * lateness, coupling * amplitude[:, None]


def venue_radio(site: str, *, bandwidth_mhz: int, antennas: int, receive_antennas: int, **terms: Any) -> dict[str, Any]:
    """Return `tilecast.carrier` of these terms, by default with the site's budget and the most layers and ranks."""
    layers = terms.get("layers", min(antennas, 12))
    usual: dict[str, Any] = {
        "max_power_w": SITES[site].max_power_w,
        "layers": layers,
        "max_rank": min(2, receive_antennas, layers),
        "prg_size": 4 if bandwidth_mhz >= 15 else 2,
        "convention": "hermitian",
    }
    return carrier(bandwidth_mhz=bandwidth_mhz, antennas=antennas, receive_antennas=receive_antennas, **usual | terms)


def venue_cell(
    site: str, radio: dict[str, Any], users: int, levels: Sequence[int] = (3, 4), seed: int = 0
) -> tuple[dict[str, Any], VenueChannel]:
    """Return a "hall" or a "street" on an NR radio, whose users want `levels` in turn, and its channel.

    The users are still without ids or views.
    """
    channel = VenueChannel(site, cell_shape(radio, users), spacing_hz=RESOURCE_BLOCK_HZ, seed=seed)
    headsets = [
        {"quality": level, "gain": float(f"{gain:.3g}"), "csi_error_db": SITES[site].csi_error_db}
        for level, gain in zip(cycle(levels), channel.gains)
    ]
    return {"radio": radio, "video": synthetic_cell()["video"], "users": headsets}, channel
