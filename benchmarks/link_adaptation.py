"""How much better a predicted channel is than the last sounding, and how true its reported error is.

    python -m benchmarks.link_adaptation CHANNELS.npy [--ages 1 2 3] [--noise-db -20]

The channels are (snapshot, resource block, user, [receive antenna,] antenna), a frame apart. Each sounding gets noise
and a common phase of its own. An error is a user's mean over the frames, and the table has the users' mean in dB.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tilecast import LinkAdaptation
from tilecast._client.wire import ComplexArray
from tilecast.replay.air import ageing_air
from tilecast.replay.settings import Settings

FRAME_MS = 10


def error(estimate: ComplexArray, true: ComplexArray) -> NDArray[np.float64]:
    """Return each user's error over its channel's power, with the best common phase."""
    one, other = (h.swapaxes(0, 1).reshape(h.shape[1], -1).astype(complex) for h in (estimate, true))
    return np.asarray(1 + (np.vecdot(one, one).real - 2 * abs(np.vecdot(one, other))) / np.vecdot(other, other).real)


def measure(recording: ComplexArray, age: int, noise_db: float) -> tuple[NDArray[np.float64], float]:
    """Return (last sounding, forecast, reported) × users in dB, and a forecast's median time in ms."""
    settings = Settings(csi_delay_ms=age * FRAME_MS, csi_step_ms=FRAME_MS, csi_noise_db=noise_db, predict_csi=True)
    soundings, airs = ageing_air(settings, {}, 0, 1, FRAME_MS / 1e3, recording)
    link = LinkAdaptation(csi_age_frames=age, predict=True)
    users = range(recording.shape[2])
    for sounding in soundings:
        link.frame_fields(sounding, users)
    errors = []
    times_ms = []
    while (air := next(airs)).is_scored:
        start_s = time.thread_time()
        fields = link.frame_fields(air.sounded, users)
        times_ms.append(1e3 * (time.thread_time() - start_s))
        reported = 10 ** (np.array(fields["csi_error_db"]) / 10)
        errors.append([error(air.sounded, air.true), error(fields["csi"], air.true), reported])
    return 10 * np.log10(np.mean(errors, axis=0)), float(np.median(times_ms))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("channels", type=Path)
    parser.add_argument("--ages", type=int, nargs="+", default=[1, 2, 3], help="of the CSI, in frames")
    parser.add_argument("--noise-db", type=float, default=-20)
    options = parser.parse_args(argv)
    print("age   last sounding   forecast   least gain   reported over true   ms a frame")
    for age in options.ages:
        (held, forecast, reported), time_ms = measure(np.load(options.channels), age, options.noise_db)
        off = reported - forecast
        print(
            f"{age:3}{held.mean():16.1f}{forecast.mean():11.1f}{(held - forecast).min():13.1f}"
            f"{off.min():+13.1f} to {off.max():+.1f}{time_ms:13.2f}"
        )


if __name__ == "__main__":
    main()
