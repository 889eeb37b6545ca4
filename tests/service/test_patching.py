"""A patch leaves the scenario that a PUT of the same change would, or is refused at its field."""

import numpy as np
import pytest

from service.checks import read_scenario
from service.compiled_plan import CompiledPlan
from service.planning import problem_of
from service.settings import Settings
from tests.service.requests import channel, frame, ids, nested, packed, pointers, refusal, scenario

VIEW = {"yaw_deg": 0, "pitch_deg": 10, "roll_deg": 5}
JOINER = {"quality": 1, "tiles": [4, 5]}
SAMPLES = channel(scenario())[None]


def stored(local):
    return local.get_cell("a")["scenario"]


def test_one_patch_turns_removes_and_adds_in_one_revision(local):
    cell = scenario()
    cell["users"][0] = {"id": "u0", "quality": 2, "viewport": VIEW, "gain": 0.5}
    local.put_cell("a", cell)
    turn = {"viewport": {"yaw_deg": 30, "roll_deg": None}, "gain": None}
    plan = local.patch_cell("a", {"users": {"cy": JOINER, "u0": turn, "u1": None}, "selection": {"seed": 3}})
    turned = {"id": "u0", "quality": 2, "viewport": {"yaw_deg": 30, "pitch_deg": 10}}
    cell["users"] = [turned, cell["users"][2], {"id": "cy", **JOINER}]
    cell["selection"]["seed"] = 3
    assert (local.get_cell("a"), plan["revision"]) == ({"scenario": cell, "plan": plan}, 2)
    assert plan["users"] == local.put_cell("b", cell)["users"]


def test_tiles_give_way_to_a_viewport_and_null_resets_the_selection(local):
    local.put_cell("a", scenario(1))
    local.patch_cell("a", {"users": {"u0": {"tiles": None, "viewport": VIEW}}, "selection": None})
    assert stored(local)["users"] == [{"id": "u0", "quality": 2, "viewport": VIEW, "gain": 1}]
    assert "selection" not in stored(local)


def test_stored_samples_stay_with_their_users(local):
    gains = local.put_cell("a", scenario(selection={"csi": packed(SAMPLES)}))["planned_gains"]
    local.patch_cell("a", {"users": {"u2": {"tiles": [9]}}})
    assert stored(local)["selection"] == {"csi": packed(SAMPLES)}
    plan = local.patch_cell("a", {"users": {"u0": None, "cy": {**JOINER, "gain": 0.25}}})
    assert (plan["planned_gains"], plan["warnings"]) == ([*gains[1:], 0.25], [])
    assert stored(local)["selection"] == {"csi": packed(SAMPLES), "users": ["u0", "u1", "u2"]}
    local.patch_cell("a", {"selection": {"csi": None}})
    assert stored(local)["selection"] == {}


def test_a_new_tensor_replaces_the_old_whole_and_is_never_given_to_the_wrong_users(local):
    local.put_cell("a", scenario(selection={"csi": nested(SAMPLES)}))
    local.patch_cell("a", {"users": {"u0": None, "cy": JOINER}})
    assert pointers(refusal(local.patch_cell, "a", {"selection": {"csi": packed(SAMPLES)}})) == ["/selection/users"]
    local.patch_cell("a", {"users": {"cy": None}, "selection": {"csi": {"re": SAMPLES[:, :, 1:].real.tolist()}}})
    assert stored(local)["selection"] == {"csi": {"re": SAMPLES[:, :, 1:].real.tolist()}}
    named = {"csi": packed(SAMPLES), "users": ["u2", "x", "u1"]}
    local.patch_cell("a", {"selection": named})
    local.patch_cell("a", {"selection": {"csi": packed(2 * SAMPLES)}})
    assert stored(local)["selection"] == {**named, "csi": packed(2 * SAMPLES)}


@pytest.mark.parametrize(
    ("patch", "pointer", "words"),
    [
        ({"users": {"u0": None, "no/one": None}}, "/users/no~1one", "no such user"),
        ({"users": {"cy": {"tiles": [1]}}}, "/users/cy/quality", "required"),
        ({"users": {"cy": {"quality": 1}}}, "/users/cy", "`tiles` and `viewport`"),
        ({"users": {"cy": {"quality": 1, "viewport": {"yaw_deg": 0}}}}, "/users/cy/viewport/pitch_deg", "required"),
        ({"users": {"u0": None, "u2": {"tiles": [1, 99]}}}, "/users/u2/tiles/1", "from 0 to 17"),
        ({"users": {"u1": {"quality": None}}}, "/users/u1/quality", "required"),
        ({"users": {"u1": {"qualty": None}}}, "/users/u1/qualty", "did you mean `quality`"),
        ({"users": {"u1": {"gain": -90}}}, "/users/u1/gain", "not dB"),
        ({"users": {"u1": {"id": "u9"}}}, "/users/u1/id", "cannot change"),
        ({"users": {"n" * 200: {"tiles": [1]}}}, f"/users/{'n' * 200}/quality", "required"),
        ({"users": {"u1": 3}}, "/users/u1", "an object"),
        ({"users": {f"n{k}": JOINER for k in range(Settings().max_users)}}, "/users", "TILECAST_MAX_USERS"),
        ({"users": scenario()["users"]}, "/users", "an object by id"),
        ({"users": None}, "/users", "an object by id"),
        ({"selection": {"csi": nested(np.ones((1, 8, 2, 2)))}}, "/selection/csi", "must be"),
        ({"radio": {"slots": 2}}, "/radio", "PUT the scenario"),
        ([], "", "an object"),
    ],
)
def test_a_bad_patch_is_told_its_field_and_changes_nothing(local, patch, pointer, words):
    plan = local.put_cell("a", scenario())
    problem = refusal(local.patch_cell, "a", patch)
    assert (problem["status"], pointers(problem)) == (422, [pointer])
    assert words in problem["detail"]
    assert local.get_cell("a") == {"scenario": scenario(), "plan": plan}


def test_a_cell_can_be_emptied_and_filled_again(local):
    local.put_cell("a", scenario(selection={"csi": packed(SAMPLES)}))
    assert local.patch_cell("a", {"users": dict.fromkeys(ids(scenario()))})["streams"] == []
    assert local.patch_cell("a", {"users": {"cy": JOINER}})["expected_power_w"] > 0


@pytest.mark.parametrize("objective", ["radiated", "consumed", "resources"])
def test_an_nr_cell_can_be_emptied(local, objective):
    consumption = {"sleep_w": 5, "antenna_w": 1, "efficiency": 0.3}
    cell = scenario(1, nr={}, mcs_table="qam64", max_power_w=1, consumption=consumption)
    local.put_cell("a", {**cell, "objective": objective})
    assert local.patch_cell("a", {"users": {"u0": None}})["streams"] == []
    schedule = local.schedule("a", frame(cell))
    assert (schedule["status"], schedule["blocks"], schedule["consumed_w"]) == ("ok", [], 5)


def test_new_samples_must_name_their_rows_once_a_user_has_left_and_come_back(local):
    local.put_cell("a", scenario(selection={"csi": packed(SAMPLES)}))
    local.patch_cell("a", {"users": {"u0": None}})
    local.patch_cell("a", {"users": {"u0": JOINER}})
    in_the_new_order = packed(SAMPLES[:, :, [1, 2, 0]])
    assert pointers(refusal(local.patch_cell, "a", {"selection": {"csi": in_the_new_order}})) == ["/selection/users"]


def test_the_planner_is_told_what_the_last_plan_cost_by_the_cells_objective(local):
    cell = {**scenario(nr={}, mcs_table="qam64", max_power_w=1), "objective": "resources"}
    plan = local.put_cell("a", cell)
    checked = read_scenario(cell, Settings())
    assert problem_of(checked, CompiledPlan.of(checked, plan, 1)).previous_cost == plan["expected_occupancy"] > 0
