"""Cells at the edges get the contract's answer, and a degraded one says why."""

import json
import os

import numpy as np
import pytest

from schemas.frame import FrameMethod
from schemas.scenario import SelectionMethod
from schemas.schedule import OneShotAnswer
from solvers.methods import FRAME_METHODS, SELECTION_METHODS
from tests.physics import assert_decodable
from tests.service.requests import channel, nested, packed, pointers, refusal, scenario
from tests.shared import checker

# Set MIXES for a longer run, which takes in the methods that need CVXPY.
MIXES = int(os.environ.get("MIXES", "40"))
METHODS, SELECTIONS = (
    [name for name, method in table.items() if not method.nr_only and ("MIXES" in os.environ or not method.killable)]
    for table in (FRAME_METHODS, SELECTION_METHODS)
)


def once(local, cell, h, **options):
    answer = local.schedule_once({"scenario": cell, "frame": {"csi": nested(h), **options}})
    OneShotAnswer.model_validate(json.loads(json.dumps(answer, allow_nan=False)))
    if not options:
        assert_decodable(cell, h, answer["schedule"])
    return answer["plan"], answer["schedule"]


def assert_served(schedule):
    assert (schedule["status"], schedule["reason"], schedule["unserved"]) == ("ok", None, [])
    assert all(stream["delivered_bps"] >= stream["rate_bps"] * (1 - 1e-6) for stream in schedule["streams"])
    assert 0 < schedule["lower_bound_w"] <= schedule["power_w"] * (1 + 1e-9)


def test_the_api_names_exactly_the_methods_that_exist():
    assert set(FrameMethod.__args__) == set(FRAME_METHODS)
    assert set(SelectionMethod.__args__) == set(SELECTION_METHODS)


def test_one_user_on_one_antenna_and_one_subcarrier_needs_shannons_power(local):
    _, schedule = once(local, scenario(1, antennas=1, subcarriers=1), np.full((1, 1, 1), 2j))
    assert schedule["power_w"] / (1e-9 * (2**1.5 - 1) / 4) == pytest.approx(1)


def test_more_streams_than_subcarriers_are_united_or_refused_by_grouping(local):
    cell = scenario(5, subcarriers=2)
    plan, schedule = once(local, cell, channel(cell))
    assert len(plan["streams"]) <= 2 < len(plan["messages"])
    assert_served(schedule)
    for grouping in ("paper", "unicast"):
        problem = refusal(local.put_cell, "a", {**cell, "grouping": grouping})
        assert (problem["status"], pointers(problem)) == (422, ["/grouping"])
        assert "slots" in problem["detail"]


@pytest.mark.parametrize("factors", [(1, 1, 1), (1, -2j, 0.5)], ids=["identical", "collinear"])
def test_users_with_one_direction_are_served(local, factors):
    assert_served(once(local, scenario(), channel(scenario())[:, :1] * np.array(factors)[:, None])[1])


def test_gains_80_db_apart_are_served(local):
    cell = scenario()
    cell["users"][1]["gain"] = 1e-8
    assert_served(once(local, cell, channel(cell))[1])


@pytest.mark.parametrize("users", [[], [{"id": "u0", "quality": 1, "tiles": []}]], ids=["no users", "no tiles"])
@pytest.mark.parametrize("form", [nested, packed])
@pytest.mark.parametrize("method", ["fast", "mrt"])
def test_with_nothing_to_send_nothing_is_sent(local, users, form, method):
    cell = {**scenario(), "users": users, "selection": {}}
    answer = local.schedule_once({"scenario": cell, "frame": {"csi": form(0 * channel(cell)), "method": method}})
    plan, schedule = answer["plan"], answer["schedule"]
    assert (plan["status"], plan["streams"], plan["expected_power_w"]) == ("ok", [], 0)
    assert (schedule["status"], schedule["power_w"], schedule["gap"], schedule["grants"]["share"]) == ("ok", 0, 0, [])


def test_a_user_without_a_channel_leaves_the_others_served(local):
    h = channel(scenario())
    h[:, 1] = 0
    for _, schedule in (once(local, scenario(), h), once(local, scenario(), h[:, ::2], users=["u0", "u2"])):
        assert (schedule["status"], schedule["unserved"], schedule["unreachable"]) == ("degraded", ["u1"], ["u1"])
        assert schedule["reason"].startswith("The channel of viewer u1 is zero")
        assert all(stream["delivered_bps"] >= stream["rate_bps"] * (1 - 1e-6) for stream in schedule["streams"])


def test_with_no_channel_at_all_no_power_is_sent(local):
    _, schedule = once(local, scenario(7), np.zeros((8, 7, 2)))
    assert (schedule["power_w"], schedule["gap"], len(schedule["unreachable"])) == (0, 0, 7)
    assert "u4 and 2 more" in schedule["reason"]


def test_a_load_that_overflows_is_refused_with_its_size(local):
    problem = refusal(local.put_cell, "a", scenario(subcarrier_bandwidth_hz=1))
    assert problem["status"] == 422
    assert "bit/s/Hz" in problem["detail"]
    local.put_cell("a", scenario())
    faint = {"csi": nested(1e-25 * channel(scenario())), "revision": 1, "includes_gain": False}
    problem = refusal(local.schedule, "a", faint)
    assert (problem["status"], pointers(problem)) == (422, ["/csi"])
    assert "bit/s/Hz" in problem["detail"]


def test_the_reason_names_the_budget_and_the_weakest_link(local):
    h = channel(scenario()) * np.array([1, 0.01, 1])[:, None]
    need_w = once(local, scenario(), h)[1]["power_w"]
    _, schedule = once(local, scenario(max_power_w=need_w / 2) | {"overload": "share"}, h)
    assert schedule["unserved"] == ["u0", "u1", "u2"]
    assert f"budget of {need_w / 2:g} W" in schedule["reason"]
    assert schedule["reason"].endswith("The weakest link is viewer u1.")
    stream = schedule["streams"][0]
    assert f" {int(1000 * stream['delivered_bps'] / stream['rate_bps']) / 10:g}% " in schedule["reason"]


def test_the_reason_names_the_top_mcs(local):
    cell = scenario(subcarrier_bandwidth_hz=1e3, mcs_table="qam64") | {"overload": "share"}
    plan, schedule = once(local, cell, channel(cell))
    assert (plan["status"], schedule["status"]) == ("degraded", "degraded")
    assert "MCS" in plan["reason"]
    assert "top MCS" in schedule["reason"]
    assert "weakest link" in schedule["reason"]


def test_the_reason_names_a_stream_that_no_beam_can_carry(local):
    h = channel(scenario(2))
    h[::2, 0] = h[1::2, 1] = 0
    _, schedule = once(local, scenario(2) | {"overload": "share"}, h)
    assert (schedule["unserved"], schedule["unreachable"]) == (["u0", "u1"], [])
    assert "a beam reaches the viewers, nothing is sent on 1 stream" in schedule["reason"]


def random_mix(random):
    def sometimes(**fields):
        return {name: value for name, value in fields.items() if random.random() < 0.5}

    cell = scenario(
        int(random.integers(1, 6)),
        str(random.choice(["merged", "paper", "unicast"])),
        {"method": str(random.choice(SELECTIONS)), "samples": 2},
        antennas=int(random.integers(1, 5)),
        subcarriers=int(random.integers(15, 20)),
        subcarrier_bandwidth_hz=10 ** random.uniform(3.5, 5.5),
        **sometimes(
            slots=int(random.integers(1, 9)),
            max_power_w=10 ** random.uniform(-10, -6),
            snr_gap_db=random.uniform(0, 6),
            mcs_table=str(random.choice(["qam64", "qam256"])),
        ),
    )
    for user in cell["users"]:
        user["quality"] = int(random.integers(1, 4))
        user |= sometimes(
            min_quality=1, priority=int(random.integers(3)), snr_margin_db=random.uniform(-3, 6), transcode_w=1e-10
        )
    h = channel(cell, int(random.integers(2**32))) * (random.random((len(cell["users"]), 1)) > 0.1)
    cell["overload"] = str(random.choice(["share", "shed"]))
    return cell, h.astype(random.choice(["complex64", "complex128"]))


@pytest.mark.parametrize("seed", range(MIXES))
def test_any_mix_of_the_radios_fields_obeys_the_physics(local, seed):
    cell, h = random_mix(np.random.default_rng(seed))
    frame = {"csi": packed(h), "method": METHODS[seed % len(METHODS)]}
    answer = OneShotAnswer.model_validate(local.schedule_once({"scenario": cell, "frame": frame})).model_dump()
    assert_decodable(cell, h, answer["schedule"])
    assert (answer["schedule"]["status"] == "degraded") == bool(answer["schedule"]["reason"])


def test_any_mix_of_the_radios_fields_passes_the_contracts_checker(local):
    conform = checker()
    for seed in range(MIXES, 2 * MIXES):
        cell, h = random_mix(np.random.default_rng(seed))
        cell["overload"] = "share"
        frame = {"csi": packed(h), "method": METHODS[seed % len(METHODS)]}
        answer = local.schedule_once({"scenario": cell, "frame": frame})
        conform.check_plan(cell, answer["plan"])
        conform.check_schedule(cell, answer["plan"], h, answer["schedule"])
