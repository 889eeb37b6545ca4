"""The same channel, sent in another way, gives the same schedule. Another one changes the power as physics says."""

import itertools

import numpy as np
import pytest

from schemas.frame import AXES, Frame
from service.channels import Shape, frame_channel
from tests.physics import assert_decodable
from tests.physics.wire import unpacked
from tests.service.requests import channel, ids, nested, packed, scenario

CELL = scenario(4, antennas=3, subcarriers=16)
H = channel(CELL)
GAINS = np.array([user["gain"] for user in CELL["users"]])


def once(local, csi, cell=CELL, **options):
    return local.schedule_once({"scenario": cell, "frame": {"csi": csi, **options}})["schedule"]


def without_time(answer):
    return {**answer, "solve_ms": 0}


@pytest.fixture
def plain(local):
    return without_time(once(local, packed(H)))


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_order_of_axes_gives_the_same_schedule(local, plain, order):
    assert without_time(once(local, packed(H.transpose(order)), axes=[AXES[axis] for axis in order])) == plain


def test_the_linear_convention_is_the_conjugate_channel_and_beams_are_applied_as_they_are(local, plain):
    assert without_time(once(local, packed(H.conj()), convention="linear")) == plain
    assert_decodable(CELL, H, plain)


def test_rows_follow_their_ids_and_strangers_are_ignored(local, plain):
    rows = np.concatenate([H[:, ::-1], 100 * H[:, :1]], axis=1)
    assert without_time(once(local, packed(rows), users=[*ids(CELL)[::-1], "stranger"])) == plain


@pytest.mark.parametrize("method", ["fast", "asymptotic", "mrt"])
def test_csi_that_includes_the_gain_is_not_scaled_again(local, method):
    schedule = once(local, packed(H * np.sqrt(GAINS)[:, None]), includes_gain=True, method=method)
    assert schedule["power_w"] == pytest.approx(once(local, packed(H), method=method)["power_w"], rel=5e-3)
    assert_decodable(CELL, H, schedule)


def test_the_answer_has_the_form_and_dtype_of_the_request(local, plain):
    as_lists, single = once(local, nested(H)), once(local, packed(H.astype("complex64")))
    assert np.array_equal(unpacked(as_lists["grants"]["beamformer"]), unpacked(plain["grants"]["beamformer"]))
    assert set(as_lists["grants"]["beamformer"]) == {"re", "im"}
    assert [answer["grants"]["beamformer"]["dtype"] for answer in (plain, single)] == ["complex128", "complex64"]
    assert single["power_w"] == pytest.approx(plain["power_w"], rel=5e-3)
    assert_decodable(CELL, H.astype("complex64"), single)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_power_follows_the_noise_and_the_inverse_of_the_gains(local, plain, factor):
    noisy = {**CELL, "radio": {**CELL["radio"], "noise_w": 1e-9 * factor}}
    weak = {**CELL, "users": [{**user, "gain": user["gain"] / factor} for user in CELL["users"]]}
    faint = once(local, packed(H / factor**0.5), includes_gain=False)
    for schedule in (once(local, packed(H), noisy), once(local, packed(H), weak), faint):
        assert schedule["power_w"] / factor == pytest.approx(plain["power_w"], rel=5e-3)


def test_the_gap_and_the_margins_multiply_the_noise(local, plain):
    users = [{**user, "snr_margin_db": 4} for user in CELL["users"]]
    cell = {**CELL, "radio": {**CELL["radio"], "snr_gap_db": 6}, "users": users}
    assert once(local, packed(H), cell)["power_w"] / plain["power_w"] == pytest.approx(10, rel=5e-3)


def test_the_order_of_users_and_of_subcarriers_does_not_matter(local, plain):
    reversed_cell = {**CELL, "users": CELL["users"][::-1]}
    for schedule in (once(local, packed(H[::-1])), once(local, packed(H[:, ::-1]), reversed_cell)):
        assert schedule["power_w"] / plain["power_w"] == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize(
    ("subcarriers", "users", "antennas"), [(8, 3, 1), (8, 1, 2), (1, 3, 2), (8, 1, 1), (4, 1, 4), (1, 1, 1)]
)
def test_axes_of_length_one_that_matlab_drops_are_put_back(local, subcarriers, users, antennas):
    cell = scenario(users, subcarriers=subcarriers, antennas=antennas)
    h = channel(cell)
    assert without_time(once(local, nested(h.squeeze()), cell)) == without_time(once(local, nested(h), cell))
    plans = [local.put_cell("a", {**cell, "selection": {"csi": nested(csi)}}) for csi in (h[None], h.squeeze())]
    assert plans[0]["expected_power_w"] == plans[1]["expected_power_w"]


def test_a_plan_on_the_cells_own_channels_expects_their_mean_power(local):
    frames = np.stack([channel(CELL, seed) for seed in range(3)])
    mean_w = np.mean([once(local, packed(h))["power_w"] for h in frames])
    sent = {"csi": packed(frames.conj() * np.sqrt(GAINS)[:, None]), "convention": "linear", "includes_gain": True}
    for selection in ({"csi": nested(frames)}, sent):
        plan = local.put_cell("a", {**CELL, "selection": selection})
        assert plan["expected_power_w"] / mean_w == pytest.approx(1, rel=5e-3)


def test_packed_csi_in_the_cells_own_order_reaches_the_solver_without_a_copy():
    frame = Frame.model_validate({"csi": packed(H), "users": ids(CELL)})
    assert np.shares_memory(frame_channel(frame, Shape(16, ids(CELL), 1, 3, "hermitian")), frame.csi.array())
