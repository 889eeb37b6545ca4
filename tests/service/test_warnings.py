"""Input that is valid, but probably not what was meant: refused where the answer would be wrong, else named."""

import numpy as np
import pytest

from schemas.scenario import Scenario
from service.checks import scenario_warnings
from tests.service.requests import channel, nested, packed, pointers, refusal, scenario

PATH_GAIN = 1e-11


def cell_at(gain, samples=None, **selection):
    cell = scenario(noise_w=1e-20)
    cell["users"] = [{**user, "gain": gain} for user in cell["users"]]
    if samples is not None:
        cell["selection"] = {"method": "none", "csi": nested(samples[None]), **selection}
    return cell


def warnings_of(local, cell, csi, **options):
    answer = local.schedule_once({"scenario": cell, "frame": {"csi": packed(csi.astype(np.complex64)), **options}})
    return answer["plan"]["warnings"], answer["schedule"]["warnings"]


FADING = channel(scenario())
WITH_PATH_LOSS = FADING * PATH_GAIN**0.5


@pytest.mark.parametrize(
    ("gain", "csi", "includes_gain", "words"),
    [
        (PATH_GAIN, WITH_PATH_LOSS, False, "110 dB below 1, so it seems to hold the path loss already"),
        (PATH_GAIN, FADING, True, "110 dB above the users' `gain`, so it does not seem to hold the path loss"),
        (1, WITH_PATH_LOSS, True, "110 dB weaker than those that the plan was made for"),
        (1, WITH_PATH_LOSS, False, "Give each user's `gain`"),
        (PATH_GAIN, FADING * 1e3, False, "60 dB stronger than those that the plan was made for"),
    ],
    ids=["twice", "never", "planned at the default gain", "the same, unflagged", "in the receiver's units"],
)
def test_csi_that_does_not_fit_the_gains_is_named(local, gain, csi, includes_gain, words):
    _, (warning,) = warnings_of(local, cell_at(gain), csi, includes_gain=includes_gain)
    assert words in warning


@pytest.mark.parametrize(
    ("cell", "csi", "includes_gain"),
    [
        (cell_at(1), FADING, False),
        (cell_at(PATH_GAIN), FADING, False),
        (cell_at(PATH_GAIN), WITH_PATH_LOSS, True),
        (cell_at(1, WITH_PATH_LOSS), WITH_PATH_LOSS, False),
        (cell_at(1, WITH_PATH_LOSS, includes_gain=True), WITH_PATH_LOSS, True),
        (cell_at(PATH_GAIN, FADING), WITH_PATH_LOSS, True),
        (cell_at(PATH_GAIN), FADING * np.array([1, 1, 1e3])[:, None], False),
        (cell_at(PATH_GAIN), FADING * 0, False),
    ],
)
def test_csi_that_fits_gets_no_warning_even_with_one_user_far_off(local, cell, csi, includes_gain):
    assert warnings_of(local, cell, csi, includes_gain=includes_gain) == ([], [])


@pytest.mark.parametrize("louder", [1, 1e6], ids=["everyone", "all but one"])
def test_csi_that_holds_the_path_loss_is_refused_until_the_flag_says_so(local, louder):
    csi = WITH_PATH_LOSS * np.array([1, louder, 1])[:, None]
    local.put_cell("a", cell_at(PATH_GAIN))
    for call, *arguments, pointer in (
        (local.schedule, "a", {"csi": packed(csi), "revision": 1}, "/includes_gain"),
        (local.schedule_once, {"scenario": cell_at(PATH_GAIN), "frame": {"csi": packed(csi)}}, "/frame/includes_gain"),
        (local.put_cell, "a", cell_at(PATH_GAIN, csi), "/selection/includes_gain"),
    ):
        problem = refusal(call, *arguments)
        assert (problem["status"], pointers(problem)) == (422, [pointer])
    (warning,) = local.put_cell("a", cell_at(PATH_GAIN, csi, includes_gain=False))["warnings"]
    assert "since `selection.includes_gain` is false" in warning


def test_a_cell_without_gains_is_never_refused(local):
    assert warnings_of(local, cell_at(1, WITH_PATH_LOSS), WITH_PATH_LOSS) == ([], [])


def test_samples_that_are_all_zero_are_refused_and_one_lost_sounding_is_drawn(local):
    assert pointers(refusal(local.put_cell, "a", cell_at(1, 0 * FADING))) == ["/selection/csi"]
    lost = local.put_cell("a", cell_at(1, FADING * np.array([1, 0, 1])[:, None]))
    left_out = local.put_cell("b", cell_at(1, FADING[:, ::2], users=["u0", "u2"]))
    assert (lost["expected_power_w"], lost["planned_gains"][1]) == (left_out["expected_power_w"], 1)
    assert (left_out["warnings"], "no channel for viewer u1" in lost["warnings"][0]) == ([], True)


def test_samples_of_strangers_alone_are_named(local):
    (warning,) = local.put_cell("a", cell_at(1, FADING, users=[0, 1, 2]))["warnings"]
    assert "no channel for viewers u0, u1, u2" in warning


def test_a_heads_speed_needs_a_horizon(local):
    def cell(**more):
        viewport = {"yaw_deg": 0, "pitch_deg": 0, "width_deg": 20, "yaw_rate_dps": 200, **more}
        return {**scenario(), "users": [{"id": 7, "quality": 1, "viewport": viewport}]}

    assert pointers(refusal(local.put_cell, "a", cell())) == ["/users/0/viewport/horizon_s"]
    now, later = (set(local.put_cell("a", cell(horizon_s=time_s))["users"][0]["tiles"]) for time_s in (0, 1))
    assert now < later


@pytest.mark.parametrize(
    ("subcarriers", "nr", "field"),
    [
        (273, {"rbg_size": 4}, "rbg_size"),
        (24, {"rbg_size": 8}, "rbg_size"),
        (51, {"blocks_per_slot": 9}, "blocks_per_slot"),
        (51, {"dmrs_res": 13}, "dmrs_res"),
        (51, {"dmrs_res": 0}, "dmrs_res"),
        (51, {"symbols": 1, "dmrs_res": 6}, "symbols"),
        (273, {}, None),
        (51, {"rbg_size": 8, "symbols": 11, "blocks_per_slot": 24, "dmrs_res": 42}, None),
    ],
)
def test_what_nr_cannot_signal_is_named(subcarriers, nr, field):
    warnings = scenario_warnings(Scenario.model_validate(scenario(subcarriers=subcarriers, mcs_table="qam64", nr=nr)))
    assert [f"`{field}`" in warning for warning in warnings] == ([True] if field else [])


@pytest.mark.parametrize(("layers", "dmrs_res", "warned"), [(6, 12, False), (7, 12, True), (12, None, False)])
def test_more_ports_than_the_dmrs_can_hold_are_named(layers, dmrs_res, warned):
    cell = Scenario.model_validate(scenario(mcs_table="qam64", layers=layers, nr={"dmrs_res": dmrs_res}))
    assert [f"DMRS of {layers} layers" in warning for warning in scenario_warnings(cell)] == [True] * warned
