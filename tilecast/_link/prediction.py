"""Each user's channel some frames after its last sounding, and the error of that forecast.

The band is cut into equal parts, and a part is projected on the user's strongest delay modes: the leading eigenvectors
of its covariance over frequency. That removes most of the noise, and it separates scatterers, each of which has a
narrower Doppler spectrum than the whole channel. Each mode has a Wiener filter over the last few soundings, which all
antennas and parts share. Modes, filters and errors are learnt on a probe: a few of the antennas, over the whole band.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# On RBs of 360 kHz, 12 modes of 52 cover 640 ns of delay. The work on each coefficient grows with the modes.
PART_SUBCARRIERS = 52
MODES = 12
TAPS = 5
# Filters are fitted to this many frames, so often. Longer fits are steadier, and follow a change of pace later.
FIT_FRAMES = 20
REFIT_FRAMES = 8
# In a larger cell each user's turn comes less often.
MAX_REFITS_A_FRAME = 3
# A mode with less than this many times the power of the noise holds nothing that is worth its work.
MIN_MODE_SNR = 2.0
# An error is a moving average over about this many frames.
ERROR_FRAMES = 8
# The probe has about this many coefficients, on enough antennas to tell a beam's change from a common phase.
PROBE_SIZE = 800
MIN_PROBE_ANTENNAS = 4
# A forecast is used only while its error has been under this share of the last sounding's, so not for a chance win.
WORTHWHILE = 0.9
# Once the soundings' noise is taken off a measured error, less than this share of it cannot be told from nothing.
MIN_NOISELESS_SHARE = 0.02
# An error this small is as good as none, and one as large as the channel leaves nothing to steer by.
MIN_ERROR = 1e-6
MAX_ERROR = 1.0
_HELD, _FORECAST, _NOISE = range(3)


class _State(NamedTuple):
    """Every array has the user first. A ring holds frame t at t modulo its length. Channels are at unit scale."""

    gain: Array  # the size of the factor that brings a sounding to unit scale
    probes: Array  # (ring, probe antenna, subcarrier), with a sounding's gaps filled from the one before
    is_regular: Array  # (ring,): whether a sounding had the same subcarriers as the one before
    offered: Array  # (ring, held or forecast, probe antenna, subcarrier), with zeros in the gaps
    errors: Array  # (held, forecast or noise)
    scores: Array  # how many measurements each of `errors` has had
    basis: Array  # (subcarrier of a part, mode)
    strong: Array  # how many of the modes stand out of the noise
    modes: Array  # (mode, ring, part, antenna)
    filters: Array  # (mode, tap), the oldest tap first


class Tracker:
    """Follows the soundings of a cell, one for each frame. Without `predict`, it only measures how they age."""

    def __init__(self, age_frames: float, predict: bool) -> None:
        self._lag = math.ceil(age_frames)
        self._fraction = age_frames - (self._lag - 1)
        self._predict = predict
        self._form: tuple[object, ...] = ()
        self._users: list[str] = []
        self._frame = 0

    def step(self, csi: Array, users: Sequence[str]) -> tuple[Array, list[float | None]]:
        """Take a sounding, complex (subcarrier, user, antenna). Return the forecast, and each user's error in dB."""
        self._seat(csi, list(users))
        self._frame += 1
        state = self._state
        raw = np.ascontiguousarray(csi[:, :, :: self._stride].transpose(1, 2, 0))
        is_sounded: Array = np.any(raw, axis=1)
        ring = state.probes.shape[1]
        before = state.probes[:, (self._frame - 1) % ring].copy()
        factor = self._alignment(raw, before)
        probe = raw * factor[:, None, None]
        was_sounded = state.offered[:, (self._frame - 1) % self._lag, _HELD].any(axis=1)
        state.is_regular[:, self._frame % ring] = (is_sounded == was_sounded).all(axis=1) & is_sounded.any(axis=1)
        state.probes[:, self._frame % ring] = np.where(is_sounded[:, None], probe, before)
        self._score(probe, before)
        offered = state.offered[:, self._frame % self._lag]
        offered[:, _HELD] = probe

        held, forecast, noise = state.errors.T
        is_forecast = (state.scores[:, _FORECAST] > 1) & (forecast < WORTHWHILE * held)
        if self._predict:
            period = max(REFIT_FRAMES, math.ceil(len(users) / MAX_REFITS_A_FRAME))
            self._refit(np.arange(self._frame % period, len(users), period))
            ahead = self._forecast(csi, factor, is_sounded)
            offered[:, _FORECAST] = ahead[:, :, :: self._stride].transpose(1, 2, 0) * factor[:, None, None]
            ahead[:, ~is_forecast] = csi[:, ~is_forecast]
            csi = ahead
        errors = np.where(is_forecast, np.maximum(forecast - noise, MIN_NOISELESS_SHARE * forecast), held)
        errors_db = (10 * np.log10(errors.clip(MIN_ERROR, MAX_ERROR))).tolist()
        return csi, [error if known else None for error, known in zip(errors_db, state.scores[:, _HELD], strict=True)]

    def _seat(self, csi: Array, users: list[str]) -> None:
        """Give each user its row of the state. A new user starts afresh, and so do all if the array's form changes."""
        subcarriers, _, antennas = csi.shape
        if self._form != (subcarriers, antennas, csi.dtype):
            self._form = (subcarriers, antennas, csi.dtype)
            self._stride = max(antennas // max(PROBE_SIZE // subcarriers, MIN_PROBE_ANTENNAS), 1)
            parts = math.ceil(subcarriers / PART_SUBCARRIERS)
            width = math.ceil(subcarriers / parts)
            self._parts = np.linspace(0, subcarriers - width, parts).round().astype(int)[:, None] + np.arange(width)
            self._state = self._blank(csi)
            self._users = [""]
        if users != self._users:
            rows = [self._users.index(user) if user in self._users else -1 for user in users]
            pairs = zip(self._state, self._blank(csi), strict=True)
            self._state = _State(*(np.concatenate(pair)[rows] for pair in pairs))
            self._users = users

    def _blank(self, csi: Array) -> _State:
        parts, width = self._parts.shape
        modes = min(MODES, width) * self._predict
        probe = (len(range(0, csi.shape[2], self._stride)), len(csi))
        shortest_delays = np.outer(np.arange(width), np.arange(modes) - modes // 2) / width
        ring = FIT_FRAMES + TAPS + self._lag if self._predict else 1
        return _State(
            gain=np.ones(1),
            probes=np.zeros((1, ring, *probe), csi.dtype),
            is_regular=np.zeros((1, ring), bool),
            offered=np.zeros((1, self._lag, 1 + self._predict, *probe), csi.dtype),
            errors=np.zeros((1, 3)),
            scores=np.zeros((1, 3), int),
            basis=(np.exp(2j * np.pi * shortest_delays)[None] / width**0.5).astype(csi.dtype),
            strong=np.full(1, modes),
            modes=np.zeros((1, modes, TAPS, parts, csi.shape[2]), csi.dtype),
            filters=np.zeros((1, modes, TAPS), csi.dtype),
        )

    def _alignment(self, raw: Array, before: Array) -> Array:
        """Return the factor that brings each user's sounding to the scale and the common phase of the one before.

        Fading turns a channel more than it scales it. So a larger change of scale is a step of the receiver's gain.
        """
        peak = abs(raw).max(axis=(1, 2))
        scale = 1 / np.where(peak > 0, peak, 1)
        new, old = _shared(raw * scale[:, None, None], before)
        product = _dot(new, old)
        is_known = product != 0
        with np.errstate(all="ignore"):
            new_power, old_power = _dot(new, new).real, _dot(old, old).real
            matched = scale * np.sqrt(old_power / new_power)
            turn = 1 - abs(product) ** 2 / (new_power * old_power)
            is_step = is_known & (np.log(matched / self._state.gain) ** 2 > turn)
        is_first = ~is_known & (peak > 0)
        self._state.gain[:] = np.where(is_first, scale, np.where(is_step, matched, self._state.gain))
        factor: Array = (self._state.gain * np.exp(1j * np.angle(product))).astype(raw.dtype)
        return factor

    def _score(self, probe: Array, before: Array) -> None:
        """Measure what was offered a CSI's age ago against what has now been sounded."""
        state = self._state
        truth = probe
        if self._fraction < 1:
            phases = np.exp(1j * np.angle((before.conj() * probe).sum(axis=1, keepdims=True)))
            truth = self._fraction * probe + (1 - self._fraction) * phases * before * (probe != 0)
        measured = np.full(state.errors.shape, np.nan)
        for kind, offered in enumerate(state.offered[:, self._frame % self._lag].swapaxes(0, 1)):
            measured[:, kind] = _distance(offered, truth)
        if self._predict and self._fraction == 1 and (spare := self._parts.shape[1] - state.basis.shape[2]):
            # What changes from one frame to the next outside the modes is noise, half of it from each sounding.
            change = np.subtract(*_shared(probe, before))[:, :, self._parts].reshape(len(probe), -1, spare + MODES)
            inside = change @ state.basis.conj()
            outside = (_dot(change, change) - _dot(inside, inside)).real * len(probe.T) / (spare * len(self._parts))
            with np.errstate(all="ignore"):
                measured[:, _NOISE] = outside / (2 * _dot(probe, probe).real)
            measured[np.isnan(measured[:, _FORECAST]), _NOISE] = np.nan
        is_measured = np.isfinite(measured)
        state.scores[:] += is_measured
        state.errors[:] += np.where(is_measured, measured - state.errors, 0) / state.scores.clip(1, ERROR_FRAMES)

    def _refit(self, rows: Array) -> None:
        """Move these users' modes on by one step of orthogonal iteration, and fit their filters by least squares."""
        state = self._state
        span = TAPS + self._lag
        ring = state.probes.shape[1]
        in_order = (self._frame + 1 + np.arange(ring)) % ring
        starts = np.arange(ring - span + 1)
        is_whole: Array = np.all(state.is_regular[rows][:, in_order[starts[:, None] + np.arange(span)]], axis=2)
        rows = rows[is_whole.any(axis=1)]
        is_whole = is_whole[is_whole.any(axis=1)]
        if not len(rows):
            return
        width, modes = state.basis.shape[1:]
        samples = np.take(state.probes[rows[:, None], in_order], self._parts, axis=-1).reshape(len(rows), -1, width)
        old = state.basis[rows]
        new = np.linalg.qr(samples.mT @ (samples @ old.conj()).conj()).Q
        state.basis[rows] = new
        kept = state.modes[rows]
        state.modes[rows] = (new.conj().mT @ old @ kept.reshape(len(rows), modes, -1)).reshape(kept.shape)

        series = (new.conj().mT @ samples.mT).reshape(len(rows), modes, ring, -1)
        products = series.conj() @ series.mT
        powers = np.trace(products, axis1=2, axis2=3).real
        noise = (_dot(samples, samples).real - powers.sum(axis=1)) / max(width - modes, 1)
        is_strong = powers > MIN_MODE_SNR * noise[:, None]
        state.strong[rows] = np.maximum((is_strong * np.arange(1, modes + 1)).max(axis=1), 1)
        lags = starts[:, None] + np.r_[:TAPS, span - 2, span - 1]
        backwards = 2 * starts[:, None] + span - 1 - lags
        # A stationary channel looks the same backwards and conjugated, which doubles the samples.
        windows = (
            products[..., lags[:, :, None], lags[:, None]] + products[..., backwards[:, None], backwards[..., None]]
        )
        covariance = (windows * is_whole[:, None, :, None, None]).sum(axis=2, dtype=complex)
        past = covariance[..., :TAPS, :TAPS]
        loading = 10 * MIN_ERROR * past[..., :1, :1].real + np.finfo(np.float32).tiny
        wanted = covariance[..., :TAPS, TAPS:] @ [[1 - self._fraction], [self._fraction]]
        state.filters[rows] = np.linalg.solve(past + loading * np.eye(TAPS), wanted)[..., 0]

    def _forecast(self, csi: Array, factor: Array, is_sounded: Array) -> Array:
        """Add this sounding's modes to their ring, and return the filters' output in the sounding's scale and phase."""
        state = self._state
        strong = state.strong.max()
        state.modes[:, strong:, self._frame % TAPS] = 0
        history = state.modes[:, :strong]
        newest, before = (history[:, :, frame % TAPS] for frame in (self._frame, self._frame - 1))
        basis = state.basis[:, :, :strong]
        analysis = basis.conj().mT
        is_whole = is_sounded.all()
        aligning = analysis * factor[:, None, None]
        for part, own in enumerate(self._parts):
            np.matmul(aligning, csi[own[0] : own[-1] + 1].swapaxes(0, 1), out=newest[:, :, part])
            if not is_whole:
                newest[:, :, part] += (analysis * ~is_sounded[:, None, own]) @ basis @ before[:, :, part]
        taps = np.roll(state.filters[:, :strong], self._frame + 1, axis=-1) / factor[:, None, None]
        modes = (taps[:, :, None] @ history.reshape(*taps.shape, -1)).reshape(newest.shape)
        ahead = np.empty(csi.shape, csi.dtype)
        for part, own in enumerate(self._parts):
            np.matmul(basis, modes[:, :, part], out=ahead[own[0] : own[-1] + 1].swapaxes(0, 1))
        ahead[~is_sounded.T] = 0
        return ahead


def _dot(one: Array, other: Array) -> Array:
    product: Array = np.vecdot(one.reshape(len(one), -1), other.reshape(len(one), -1))
    return product


def _shared(one: Array, other: Array) -> tuple[Array, Array]:
    """Return both probes on the subcarriers that both have."""
    if one[:, 0].all() and other[:, 0].all():
        return one, other
    both = one.any(axis=1, keepdims=True) & other.any(axis=1, keepdims=True)
    return one * both, other * both


def _distance(one: Array, other: Array) -> Array:
    """Return the power of two probes' difference over their own, for each user. It is NaN if they share no subcarrier.

    A gain or a phase that all antennas share moves no beam or null, so the best gain is taken out, and the best phase
    on each subcarrier. That also takes one of the error's 2·antennas real dimensions, which the result makes up for.
    """
    one, other = _shared(one, other)
    alike = abs((one.conj() * other).sum(axis=1)).sum(axis=1)
    dimensions = 2 * one.shape[1]
    with np.errstate(all="ignore"):
        correlation = alike / np.sqrt(_dot(one, one).real * _dot(other, other).real)
    distance: Array = 2 * (1 - correlation) * dimensions / (dimensions - 1)
    return distance
