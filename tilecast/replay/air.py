"""What stands in for the radio: the channel as it is sounded and as it then is, and the headsets' receivers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, cycle
from typing import Any, NamedTuple

import numpy as np

from schemas.scenario import Scenario
from service.compiled_plan import radio_of
from solvers.frame.nr.link import error_rate
from solvers.frame.nr.receiver import block_sinrs
from tilecast import Pdsch, Transmission
from tilecast._client.wire import ComplexArray, FrameOptions
from tilecast._link.prediction import FIT_FRAMES, REFIT_FRAMES, TAPS
from tilecast.errors import UsageError
from tilecast.replay.settings import CARRIER_GHZ, DELAY_SPREAD_NS, SPEED_MPS, Settings
from tilecast.synthetic import RESOURCE_BLOCK_HZ, MultipathChannel, cell_shape, rayleigh_frames

# Soundings before the first frame, beyond the CSI's age, so that the first plan knows the errors.
WARM_UP_FRAMES = 4
# The predictor's filters rest on this many frames, so it needs as many more at the start and after a turn.
LEARNING_FRAMES = TAPS + FIT_FRAMES + REFIT_FRAMES


class Air(NamedTuple):
    """One frame's channels, with a row for each viewer. A frame beside a recording's turn is not scored."""

    sounded: ComplexArray
    true: ComplexArray
    is_scored: bool = True


def open_air(
    settings: Settings, radio: Mapping[str, Any], viewers: int, frames: int, frame_s: float, recording: Any
) -> Iterator[Air]:
    """Return endless frames whose channel is known exactly."""
    channels: Iterator[ComplexArray]
    multipath = (radio.get("nr"), settings.speed_mps, settings.delay_spread_ns, settings.carrier_ghz)
    if recording is not None:
        channels = cycle(recording)
    elif all(value is None for value in multipath):
        channels = rayleigh_frames(radio["subcarriers"], viewers, radio["antennas"], settings.seed)
    else:
        channels = map(_Walk(settings, radio, viewers, frames, frame_s), count())
    return (Air(channel, channel) for channel in channels)


def ageing_air(
    settings: Settings, radio: Mapping[str, Any], viewers: int, frames: int, frame_s: float, recording: Any
) -> tuple[list[ComplexArray], Iterator[Air]]:
    """Return the soundings before the start, and then endless frames on CSI that is `csi_delay_ms` old."""
    age_frames = (settings.csi_delay_ms or 0) / 1e3 / frame_s
    learning = LEARNING_FRAMES * settings.predict_csi
    early = math.ceil(age_frames) + WARM_UP_FRAMES + learning
    exact: Iterator[Air]
    if recording is None:
        walk = _Walk(settings, radio, viewers, frames, frame_s)
        exact = (Air(walk(frame - age_frames), walk(frame)) for frame in count(-early))
    else:
        exact = _there_and_back(settings, recording, 1e3 * frame_s, learning, early, frames)
    random = np.random.default_rng([settings.seed, 1])
    noisy = (air._replace(sounded=_noisy(air.sounded, settings.csi_noise_db, random)) for air in exact)
    airs = noisy if age_frames else exact
    return [next(airs).sounded for _ in range(early)], airs


class _Walk:
    """Viewers who walk through a multipath field, at each of their speeds for an equal part of the replay."""

    def __init__(self, settings: Settings, radio: Mapping[str, Any], viewers: int, frames: int, frame_s: float) -> None:
        self._viewers = viewers
        self._field = settings.multipath or MultipathChannel(
            cell_shape(dict(radio), viewers),
            spacing_hz=radio["subcarrier_bandwidth_hz"] if radio.get("nr") is None else RESOURCE_BLOCK_HZ,
            delay_spread_s=1e-9 * (DELAY_SPREAD_NS if settings.delay_spread_ns is None else settings.delay_spread_ns),
            carrier_hz=1e9 * (settings.carrier_ghz or CARRIER_GHZ),
            seed=settings.seed,
        )
        self._steps_m = np.array(settings.speed_mps or [SPEED_MPS]) * frame_s
        self._starts = frames * np.arange(len(self._steps_m)) / len(self._steps_m)

    def __call__(self, frame: float) -> ComplexArray:
        changes_m = np.diff(self._steps_m) @ np.maximum(frame - self._starts[1:], 0)
        return self._field.at(float(self._steps_m[0] * frame + changes_m))[:, : self._viewers]


def _there_and_back(
    settings: Settings, recording: ComplexArray, frame_ms: float, learning: int, early: int, frames: int
) -> Iterator[Air]:
    """Walk a recording forwards and then backwards, so that it never jumps.

    Across a turn the CSI is younger than it seems, and the predictor has to learn again.
    """
    step_ms = settings.csi_step_ms
    age = round((settings.csi_delay_ms or 0) / step_ms)
    if not math.isclose(age * step_ms, settings.csi_delay_ms or 0):
        raise UsageError(
            f"--csi-delay-ms {settings.csi_delay_ms:g} is not a whole number of the {step_ms:g} ms between the "
            "file's frames; give a multiple, or the file's own spacing as --csi-step-ms"
        )
    last = max(len(recording) - 1, 1)

    def place(frame: int) -> int:
        return math.floor(round((frame + (early if learning else 0)) * frame_ms / step_ms, 6))

    def snapshot(steps: int) -> ComplexArray:
        channel: ComplexArray = recording[min(last - abs(steps % (2 * last) - last), len(recording) - 1)]
        return channel

    def is_scored(frame: int) -> bool:
        return place(frame - learning) // last >= (place(frame) + age - 1) // last

    if age >= len(recording) or not any(map(is_scored, range(frames))):
        raise UsageError(
            f"--csi-delay-ms {settings.csi_delay_ms:g}{' with --predict-csi' * bool(learning)} needs over "
            f"{place(0) + age} frames, {step_ms:g} ms apart, but --csi has {len(recording)}; give a shorter delay, or "
            "a longer recording"
        )
    return (Air(snapshot(place(frame)), snapshot(place(frame) + age), is_scored(frame)) for frame in count(-early))


def _noisy(channel: ComplexArray, noise_db: float, random: np.random.Generator) -> ComplexArray:
    """Return a sounding: with noise so far under each user's mean power, and with a common phase of its own."""
    rows = channel.reshape(*channel.shape[:2], -1)
    is_heard = rows != 0
    power = np.square(abs(rows), dtype=float).sum(axis=(0, 2)) / np.maximum(is_heard.sum(axis=(0, 2)), 1)
    noise = random.standard_normal((*rows.shape, 2), np.float32).view(np.complex64)[..., 0]
    amplitude = np.sqrt(power * 10 ** (noise_db / 10) / 2).astype(rows.real.dtype)[:, None]
    phase = np.exp(2j * np.pi * random.random(amplitude.shape)).astype(np.complex64)
    sounding: ComplexArray = ((rows + amplitude * noise * is_heard) * phase).reshape(channel.shape)
    return sounding


class Receivers:
    """Headsets that lose each block with the probability that the link model gives it on the true channel.

    Margins and CSI errors play no part: they are the sender's precautions. The scenario's `snr_gap_db` does.

    scenario: its users are the channel's rows. options: the frames' `convention` and `includes_gain`.
    """

    def __init__(self, scenario: Mapping[str, Any], options: FrameOptions, seed: int = 0) -> None:
        cell = Scenario.model_validate({**scenario, "selection": {}})
        self._radio = radio_of(cell)
        self._rows = {user.id: row for row, user in enumerate(cell.users)}
        gains = [1.0 if options.get("includes_gain") else user.gain for user in cell.users]
        self._amplitudes = np.sqrt(np.array(gains) / cell.radio.noise_w)[:, None, None]
        self._gap = 10 ** (cell.radio.snr_gap_db / 10)
        self._is_linear = (options.get("convention") or cell.radio.convention) == "linear"
        self._random = np.random.default_rng([seed, 2])

    def acks(self, transmission: Transmission, channel: ComplexArray) -> Sequence[tuple[Pdsch, str, bool]]:
        """Return what `EdgeLoop.report` takes, for a frame that is sent over this channel."""
        if transmission.schedule is None:
            return []
        heard = self._amplitudes * channel.reshape(*channel.shape[:2], -1, channel.shape[-1])
        grants: Any = transmission.schedule.grants
        sinrs = block_sinrs(self._radio, heard.conj() if self._is_linear else heard, grants)
        acks = []
        for pdsch in (pdsch for slot in transmission.slots for pdsch in slot):
            block = pdsch.block
            sinr = sinrs[block.slot, block.stream][:, [self._rows[user] for user in pdsch.users]] / self._gap
            is_decoded = self._random.random(len(pdsch.users)) >= error_rate(self._radio, block.mcs, block.rank, sinr)
            acks += [(pdsch, user, decoded) for user, decoded in zip(pdsch.users, is_decoded.tolist(), strict=True)]
        return acks
