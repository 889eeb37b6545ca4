import numpy as np

from tilecast.figures import SWEEPS, Setting, Trial, channel_of, concentrated, fixed_views, run_trial, similar_levels

AUDIENCE = [(float(yaw), 0.0) for yaw in (180, 170, -170, 120, -120, 80, -80, 175)]


def test_levels_draw_together_as_the_paper_prints_them():
    assert [similar_levels(tau) for tau in (1, 2, 3)] == [(1, 2, 3, 4, 5), (2, 3, 3, 3, 4), (3, 3, 3, 3, 3)]


def test_fixed_viewers_go_from_left_to_right_across_the_seam():
    assert [yaw for yaw, _ in fixed_views(AUDIENCE)] == [80, 120, 180, -120, -80]


def test_outer_viewers_turn_towards_the_middle_one_and_never_past_it():
    assert [yaw for yaw, _ in concentrated(fixed_views(AUDIENCE), 1)] == [92, 132, 180, -132, -92]
    assert [yaw for yaw, _ in concentrated(fixed_views(AUDIENCE), 6)] == [152, 180, 180, -180, -152]


def test_within_a_draw_more_users_or_antennas_only_add_to_the_viewers_and_the_channel():
    for sweep in SWEEPS[:2]:
        first, *_, last = (trials[1] for trials in sweep.trials(AUDIENCE, 2, 0, False, Setting()).values())
        assert first.views == last.views[: len(first.views)]
        assert np.array_equal(channel_of(first), channel_of(last)[:, : len(first.views), : first.antennas])
    assert abs(np.mean(abs(channel_of(last)) ** 2) - 1) < 0.03


def test_in_a_real_trial_each_scheme_stands_where_it_should():
    outcomes = run_trial(Trial(((0.0, 0.0), (20.0, 5.0), (-30.0, 0.0)), (2, 2, 3), 4, 0, 0))
    power_w = {name: each["transmit_w"] + each["transcoding_w"] for name, each in outcomes.items()}
    assert power_w["tilecast"] <= 1.005 * power_w["algorithm-1"]
    assert power_w["algorithm-1"] < power_w["baseline-2"] < power_w["baseline-1"]
    assert power_w["problem-7"] <= power_w["algorithm-1"]
    assert outcomes["baseline-3"]["transcoding_w"] > 0 == outcomes["baseline-2"]["transcoding_w"]
