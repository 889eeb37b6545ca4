import json
import subprocess
import sys

import numpy as np
import pytest

from tests.shared import air_checker, shared_path
from tilecast import LinkAdaptation
from tilecast.synthetic import MultipathChannel

USERS = ["a", "b"]


def gaussian(random, shape=(48, 2, 4)):
    return random.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def margin_after(loop, decoded, frames, user="a"):
    for _ in range(frames):
        loop.report([(user, decoded)] * 4)
    return loop.frame_fields(np.ones((1, 2, 1)), USERS)["snr_margin_db"][USERS.index(user)]


@pytest.fixture
def loop():
    loop = LinkAdaptation()
    loop.frame_fields(np.ones((1, 2, 1)), USERS)
    return loop


def test_it_loads_neither_the_engine_nor_the_http_client():
    code = "import sys, tilecast; tilecast.LinkAdaptation(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"solvers", "service", "schemas", "numba", "scipy", "httpx"} & set(loaded)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_each_users_error_is_found_whatever_the_common_phase_and_timing(scale):
    random, loop, error = np.random.default_rng(0), LinkAdaptation(), np.array([[10**-1.5], [10**-3]])
    h, buffer = gaussian(random), np.empty((48, 2, 4), complex)
    h /= np.sqrt(np.mean(abs(h) ** 2, axis=(0, 2), keepdims=True))
    for _ in range(12):
        h = np.sqrt(1 - error) * h + np.sqrt(error) * gaussian(random)
        phase = random.uniform(0, 7, (2, 1)) + random.uniform(0, 1) * np.arange(48)[:, None, None]
        buffer[:] = scale * h * np.exp(1j * phase)
        fields = loop.frame_fields(buffer, USERS)
    assert fields["csi_error_db"] == pytest.approx([-15, -30], abs=0.5)


@pytest.mark.parametrize("age_frames", [0.5, 1, 2.5, 4])
def test_the_error_is_that_of_the_csis_age(age_frames):
    channel = MultipathChannel((51, 1, 16), spacing_hz=360e3, delay_spread_s=300e-9, carrier_hz=3.5e9)
    loop, step_m = LinkAdaptation(csi_age_frames=age_frames), 0.002
    for frame in range(20):
        fields = loop.frame_fields(channel.at(frame * step_m), ["a"])
    true_error = np.mean(abs(channel.at(age_frames * step_m) - channel.at(0)) ** 2)
    assert fields["csi_error_db"] == pytest.approx([10 * np.log10(true_error)], abs=1)


def test_fields_are_finite_or_none_for_still_dark_new_and_fresh_channels():
    h, loop, fresh = gaussian(np.random.default_rng(0)) * [[1], [0]], LinkAdaptation(), LinkAdaptation(csi_age_frames=0)
    assert loop.frame_fields(h, USERS) == {"users": USERS, "snr_margin_db": [0, 0], "csi_error_db": [None, None]}
    assert json.loads(json.dumps(loop.frame_fields(h, USERS), allow_nan=False))["csi_error_db"] == [-60, None]
    assert loop.frame_fields(h[:5], USERS)["csi_error_db"] == [None, None]
    assert [fresh.frame_fields(h * k, USERS)["csi_error_db"] for k in (1, 2)] == [[None, None]] * 2
    assert loop.frame_fields(h[:, :0], []) == {"users": [], "snr_margin_db": [], "csi_error_db": []}


def test_state_follows_the_id_as_users_join_leave_and_change_rows():
    h, loop = gaussian(np.random.default_rng(0)), LinkAdaptation()
    loop.frame_fields(h, [7, "b"])
    loop.report([(7, False), ("b", False), ("gone", False)])
    fields = loop.frame_fields(h[:, ::-1], ["new", "7"])
    assert (fields["csi_error_db"], np.sign(fields["snr_margin_db"]).tolist()) == ([None, -60], [0, 1])
    assert loop.frame_fields(h, ["7", "b"])["snr_margin_db"][1] == 0


@pytest.mark.parametrize(("target", "needed_db"), [(0.01, 4), (0.1, 4), (0.1, -2)])
def test_the_margin_settles_where_the_target_is_met(target, needed_db):
    random, loop, lost = np.random.default_rng(0), LinkAdaptation(target), []
    for _ in range(3000):
        (margin_db,) = loop.frame_fields(np.ones((1, 1, 1)), ["a"])["snr_margin_db"]
        lost.append(margin_db < needed_db + 0.5 * random.standard_normal())
        loop.report([("a", not lost[-1])] * 16)
    assert np.mean(lost[300:]) == pytest.approx(target, rel=0.35)


def test_an_outage_stops_at_the_ceiling_and_leaves_no_trace(loop):
    before = margin_after(loop, True, 10)
    assert margin_after(loop, False, 1000) == 10
    assert margin_after(loop, True, 1) == pytest.approx(before, abs=0.01)


def test_a_user_who_is_sent_nothing_loses_its_raised_margin(loop):
    assert margin_after(loop, False, 10) > 5
    margin_after(loop, True, 200, user="b")
    assert 0 <= margin_after(loop, True, 0) < 0.1


def test_the_next_scenario_gets_errors_and_margins_and_the_original_is_untouched(loop):
    loop.report([("a", False), ("b", True)])
    fields = loop.frame_fields(np.ones((1, 2, 1)), USERS)
    scenario = {"grouping": "merged", "users": [{"id": "b", "quality": 2}, {"id": "a"}, {"id": "c"}]}
    assert loop.scenario(scenario)["users"] == [
        {"id": "b", "quality": 2, "snr_margin_db": 0, "csi_error_db": -60},
        {"id": "a", "snr_margin_db": fields["snr_margin_db"][0], "csi_error_db": -60},
        {"id": "c"},
    ]
    assert scenario["users"][1] == {"id": "a"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: LinkAdaptation(target_bler=1), "0.01 for 1%"),
        (lambda _: LinkAdaptation(target_bler="0.01"), "target_bler"),
        (lambda _: LinkAdaptation(csi_age_frames=-1), "csi_age_frames"),
        (lambda _: LinkAdaptation(csi_age_frames=float("nan")), "csi_age_frames"),
        (lambda _: LinkAdaptation(min_margin_db=3, max_margin_db=2), "min_margin_db"),
        (lambda loop: loop.frame_fields(np.ones((4, 3, 2)), USERS), "2 users"),
        (lambda loop: loop.frame_fields(np.full((4, 2, 2), np.nan), USERS), "NaN"),
        (lambda loop: loop.frame_fields(np.ones((4, 2, 2)), ["a", "a"]), "twice"),
        (lambda loop: loop.frame_fields(np.ones((4, 2, 2)), "ab"), "a list of ids"),
        (lambda loop: loop.report([("a", False), ("a", "no")]), "True, False or None"),
        (lambda loop: loop.report({"u1": True}), "a pair"),
    ],
)
def test_bad_input_names_the_fault_and_changes_nothing(loop, call, message):
    with pytest.raises(ValueError, match=message):
        call(loop)
    assert loop.user_fields("a") == {"snr_margin_db": 0}


def distance_db(estimates, truths):
    """Each user's error over all frames, with the best common phase for each frame."""
    one, other = (np.array(h).swapaxes(1, 2).reshape(len(h), h[0].shape[1], -1) for h in (estimates, truths))
    power = np.vecdot(other, other).real
    return 10 * np.log10((np.vecdot(one, one).real + power - 2 * abs(np.vecdot(one, other))).sum(0) / power.sum(0))


def predicted(channels, noise=0.1, spoil=lambda _, h: h, settle=30):
    """Return each user's error 2 frames on, in dB: of the last sounding, of the forecast, and as it was reported."""
    random, loop = np.random.default_rng(0), LinkAdaptation(csi_age_frames=2, predict=True)
    users = range(channels[0].shape[1])
    soundings, truths, fields = [], [], []
    for frame, h in enumerate(channels[:-2]):
        phases = np.exp(7j * random.random(len(users))).reshape(-1, *[1] * (h.ndim - 2))
        soundings.append(spoil(frame, phases * (h + noise * gaussian(random, h.shape))).astype(np.complex64))
        truths.append(spoil(frame, channels[frame + 2]))
        fields.append(loop.frame_fields(soundings[-1], users))
        assert (fields[-1]["csi"].shape, fields[-1]["csi"].dtype) == (h.shape, np.complex64)
    reported = np.mean([10 ** (np.array(each["csi_error_db"]) / 10) for each in fields[settle:]], axis=0)
    held = distance_db(soundings[settle:], truths[settle:])
    return held, distance_db([each["csi"] for each in fields[settle:]], truths[settle:]), 10 * np.log10(reported)


def walk(subcarriers=51, receivers=1, frames=60):
    field = MultipathChannel((subcarriers, 2, 8 * receivers), spacing_hz=360e3, delay_spread_s=50e-9, carrier_hz=3.5e9)
    shape = (subcarriers, 2, receivers, 8) if receivers > 1 else (subcarriers, 2, 8)
    return [field.at(0.005 * frame).reshape(shape) for frame in range(frames)]


@pytest.mark.parametrize(
    ("channels", "spoil"),
    [
        (walk(), lambda _, h: h),
        (walk(), lambda _, h: 1e-7 * h.conj()),
        (walk(106, receivers=2), lambda _, h: h),
        (walk(receivers=2), lambda _, h: h * [[1], [0]]),
        (walk(), lambda _, h: h * (np.arange(51) < 48)[:, None, None]),
        (walk(), lambda frame, h: h * (np.arange(51) >= 13 * (frame == 40))[:, None, None]),
        (walk(), lambda frame, h: h * (1 + frame // 7 % 2)),
    ],
    ids=["plain", "path loss", "wide", "one antenna of two", "unsounded edge", "one partial sounding", "gain steps"],
)
def test_a_walker_is_predicted_and_the_error_that_is_reported_is_the_true_one(channels, spoil):
    held, forecast, reported = predicted(channels, spoil=spoil)
    assert (forecast < held - 7).all()
    assert reported == pytest.approx(forecast, abs=2)


def test_on_a_street_the_forecast_is_seven_decibels_better_than_the_last_sounding():
    h = air_checker().response(shared_path("data/paths_walk_12x16.npz"), 51)[:, :, :, 0]
    held, forecast, reported = predicted(h / np.sqrt(np.mean(abs(h) ** 2, axis=(0, 1, 3), keepdims=True)))
    assert np.mean(held - forecast) > 7
    assert reported == pytest.approx(forecast, abs=2)


@pytest.mark.parametrize("kind", ["still", "still and exact", "independent", "about turn", "one coefficient"])
def test_the_forecast_is_never_worse_than_the_last_sounding(kind):
    draws = gaussian(np.random.default_rng(1), (50, 51, 2, 8))
    channels = {
        "independent": draws,
        "about turn": walk()[:35] + walk()[35::-1],
        "one coefficient": draws[:, :1, :, :1],
    }
    held, forecast, _ = predicted(channels.get(kind, draws[[0] * 50]), noise=1e-3 if "exact" in kind else 0.1)
    assert (forecast < held + 0.5).all()


def test_a_forecast_outlives_joins_leaves_and_a_missed_sounding():
    loop, channels = LinkAdaptation(csi_age_frames=2, predict=True), walk()
    for frame, h in enumerate(channels[:50]):
        fields = loop.frame_fields(h * (frame != 25), USERS if frame < 49 else ["new", "b"])
        assert fields["csi"].any() == (frame != 25)
    assert np.array_equal(fields["csi"][:, 0], channels[49][:, 0])
    assert fields["csi_error_db"][0] is None
    assert distance_db([fields["csi"]], [channels[51]])[1] < -15


@pytest.mark.parametrize("spoil", [lambda h: h * (np.arange(48) > 12)[:, None, None], lambda h: 1.41 * h])
def test_a_partial_sounding_or_a_step_of_the_receivers_gain_is_no_error(spoil):
    h, loop = gaussian(np.random.default_rng(0)), LinkAdaptation()
    errors_db = [loop.frame_fields(csi, USERS)["csi_error_db"] for csi in (h, spoil(h), h)]
    assert errors_db[1:] == [[-60, -60]] * 2


def test_an_acknowledgement_that_never_came_leaves_the_margin_as_it_was(loop):
    raised = margin_after(loop, False, 5)
    assert margin_after(loop, None, 100) == raised > 1
