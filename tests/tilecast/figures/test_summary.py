import numpy as np
import pytest

from tilecast.figures import summarise


def outcome(transmit_w, transcoding_w=0.0):
    return {"transmit_w": transmit_w, "transcoding_w": transcoding_w, "frame_cpu_ms": 1.0}


def test_power_includes_transcoding_and_ratios_pair_the_draws():
    draws = [
        {"baseline-3": outcome(1, 1), "tilecast-transcoding": outcome(1)},
        {"baseline-3": outcome(70, 10), "tilecast-transcoding": outcome(5, 5)},
    ]
    rival, ours = summarise("users", {3: draws})
    assert (rival.power_w, rival.transcoding_power_w, rival.draws) == (41, 5.5, 2)
    assert rival.ratio == pytest.approx(4)
    assert ours.ratio == ours.ratio_low == ours.ratio_high == 1


def test_bands_have_the_width_of_a_95_percent_interval():
    values = np.random.default_rng(0).lognormal(0, 0.1, 400)
    rival, _ = summarise("users", {1: [{"baseline-1": outcome(each), "tilecast": outcome(1)} for each in values]})
    width = 2 * 1.96 * 0.1 / 20
    assert rival.power_high_w - rival.power_low_w == pytest.approx(width, rel=0.1)
    assert rival.ratio_high - rival.ratio_low == pytest.approx(width, rel=0.1)


def test_a_scheme_that_failed_on_a_draw_is_left_out_with_the_reason():
    draws = [{"baseline-1": result, "tilecast": outcome(1)} for result in (outcome(2), "it had no room")]
    with pytest.warns(UserWarning, match="users = 5: baseline-1 is left out.*no room"):
        assert [row.scheme.name for row in summarise("users", {5: draws})] == ["tilecast"]
