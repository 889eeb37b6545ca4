import math
from itertools import islice

import numpy as np
import pytest

from tests.tilecast.cells import channels, scenario
from tilecast import EdgeLoop, Local
from tilecast.replay.air import Receivers, ageing_air
from tilecast.replay.settings import Settings


def test_blocks_decode_on_the_channel_that_they_were_made_for_in_any_form_and_not_on_a_weaker_one():
    cell = scenario(nr={}, mcs_table="qam256", slots=4, layers=2, snr_gap_db=2, convention="hermitian")
    h = channels()
    with Local() as engine:
        sent = EdgeLoop(engine, "cell", cell, None, answer_ms=math.inf, real_time=False).frame(h, list("abc"))

    def lost(channel, **options):
        receivers = Receivers(cell, options)
        return np.mean([not decoded for _ in range(40) for *_, decoded in receivers.acks(sent, channel)])

    as_sionna = h.conj() * np.sqrt([user["gain"] for user in cell["users"]])[:, None]
    assert lost(h) <= 0.02 < lost(0.9 * h) < lost(0.1 * h) == 1
    assert lost(0.9 * as_sionna, convention="linear", includes_gain=True) == lost(0.9 * h)


def walked(snapshots, frames, **settings):
    """Return the snapshots that are sounded and sent on, and whether each frame is scored."""
    recording = (1.0 + np.arange(snapshots)).reshape(-1, 1, 1, 1).astype(complex)
    _, airs = ageing_air(Settings(csi_noise_db=-200, **settings), {}, 1, frames, 0.01, recording)
    return [
        (round(abs(a.sounded.item())) - 1, round(a.true.item().real) - 1, a.is_scored) for a in islice(airs, frames)
    ]


def test_a_recording_moves_in_real_time_and_frames_across_its_turns_are_not_scored():
    assert walked(6, 6, csi_delay_ms=10) == [(0, 2, 1), (2, 4, 1), (4, 4, 0), (4, 2, 1), (2, 0, 1), (0, 2, 1)]


def test_with_prediction_nothing_is_scored_until_it_has_learnt_again():
    scored = [sounded for sounded, _, ok in walked(46, 50, csi_delay_ms=20, csi_step_ms=10, predict_csi=True) if ok]
    assert scored == [*range(39, 44), *range(12, 1, -1)]


def test_a_sounding_has_its_noise_whatever_the_users_gain():
    recording = channels(1).repeat(9, axis=0) * [[1], [1e-6], [0]]
    (sounding, *_), _ = ageing_air(Settings(csi_delay_ms=5), {}, 3, 1, 0.01, recording)
    for user in (0, 1):
        true = recording[0, :, user]
        aligned = sounding[:, user] * np.exp(1j * np.angle(np.vdot(sounding[:, user], true)))
        assert np.linalg.norm(aligned - true) / np.linalg.norm(true) == pytest.approx(0.1, rel=0.25)
    assert not sounding[:, 2].any()
