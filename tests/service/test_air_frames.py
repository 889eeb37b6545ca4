"""What a frame's own fields, shedding and the background do to the answer."""

import re

import numpy as np
import pytest

from tests.service.requests import channel, frame, nested, scenario

RADIOS = {
    "one layer": {},
    "a table": {"mcs_table": "qam256", "slots": 8},
    "layers": {"layers": 2},
    "nr": {"layers": 2, "nr": {}, "mcs_table": "qam256", "slots": 8},
}
each_radio = pytest.mark.parametrize("radio", RADIOS.values(), ids=RADIOS)


def cell_of(**radio):
    return scenario(grouping="unicast", antennas=4, **radio)


@each_radio
def test_a_rate_of_0_frees_a_stream_and_a_doubled_one_is_delivered_in_the_same_revision(local, radio):
    cell = cell_of(**radio)
    plan = local.put_cell("a", cell)
    _, second, third = (stream["rate_bps"] for stream in plan["streams"])
    schedule = local.schedule("a", frame(cell, revision=1, rates_bps=[0, 2 * second, None]))
    assert (schedule["status"], schedule["revision"], local.get_cell("a")["plan"]) == ("ok", 1, plan)
    assert [stream["rate_bps"] for stream in schedule["streams"]] == [0, 2 * second, third]
    assert set(schedule["grants"]["stream"]) == {1, 2}
    assert schedule["streams"][1]["delivered_bps"] >= 2 * second * (1 - 1e-6)


@each_radio
def test_blocked_subcarriers_stay_free(local, radio):
    cell = cell_of(**radio)
    schedule = local.schedule_once({"scenario": cell, "frame": frame(cell, blocked=[1, 4])})["schedule"]
    grants = schedule["grants"]
    used = {
        first + step
        for first, width in zip(grants["subcarrier"], grants["width"], strict=True)
        for step in range(width)
    }
    assert (schedule["status"], used & {1, 4}) == ("ok", set())


def test_a_frames_margin_replaces_the_scenarios(local):
    cell = cell_of()
    cell["users"] = [{**user, "snr_margin_db": 3} for user in cell["users"]]
    local.put_cell("a", cell)
    usual, raised = (local.schedule("a", frame(cell, snr_margin_db=[margin] * 3))["power_w"] for margin in (None, 13))
    assert raised / usual == pytest.approx(10, rel=1e-3)


def test_rows_that_share_a_subcarrier_take_its_slots_in_turn(local):
    cell = cell_of(subcarriers=2, slots=7)
    grants = local.schedule_once({"scenario": cell, "frame": frame(cell)})["schedule"]["grants"]
    taken = {0: 0, 1: 0}
    for subcarrier, slot, share in zip(grants["subcarrier"], grants["slot"], grants["share"], strict=True):
        assert slot == taken[subcarrier]
        taken[subcarrier] += round(7 * share)
    assert max(grants["slot"]) > 0
    assert grants["width"] == [1] * len(grants["slot"])


@each_radio
def test_a_faded_user_alone_is_shed_and_the_reason_names_it_and_the_budget(local, radio):
    cell = cell_of(**radio)
    needed_w = local.schedule_once({"scenario": cell, "frame": frame(cell)})["schedule"]["power_w"]
    cell = cell_of(**radio, max_power_w=20 * needed_w)
    faded = channel(cell) * np.array([1, 0.01, 1])[:, None]
    schedule = local.schedule_once({"scenario": cell, "frame": {"csi": nested(faded)}})["schedule"]
    assert (schedule["status"], schedule["shed"], schedule["unserved"]) == ("degraded", ["u1"], ["u1"])
    assert schedule["reason"].startswith("Within the power budget")
    assert re.findall(r"viewers? (\w+)", schedule["reason"]) == ["u1"]


@pytest.mark.parametrize("overload", ["share", "shed"])
def test_an_error_that_no_power_overcomes_is_named(local, overload):
    cell = {**cell_of(subcarrier_bandwidth_hz=1e4), "overload": overload}
    schedule = local.schedule_once({"scenario": cell, "frame": frame(cell, csi_error_db=[0, 0, 0])})["schedule"]
    assert schedule["status"] == "degraded"
    assert "the CSI error" in schedule["reason"]


def test_a_user_with_no_tiles_is_unserved_when_the_background_is_cut(local):
    cell = scenario(max_power_w=1e-12) | {"overload": "share"}
    cell["video"]["background_bps"], cell["users"][2]["tiles"] = 1e5, []
    answer = local.schedule_once({"scenario": cell, "frame": frame(cell)})
    carriers = [stream for stream in answer["plan"]["streams"] if stream["background"]]
    assert {name for stream in carriers for name in stream["users"]} == {"u0", "u1", "u2"}
    assert answer["schedule"]["unserved"] == ["u0", "u1", "u2"]


def test_a_cell_with_every_new_field_comes_back_as_it_was_sent(local):
    cell = {**cell_of(**RADIOS["nr"]), "overload": "share"}
    del cell["radio"]["subcarrier_bandwidth_hz"]
    cell["video"] |= {"tile_rates_bps": [[0, *[1e4] * 17], [2e4] * 18], "background_bps": 1e4}
    cell["radio"] |= {"evm": 0.02, "blocked": [3], "consumption": {"sleep_w": 5, "antenna_w": 1, "efficiency": 0.5}}
    cell["users"][0]["csi_error_db"] = -25
    local.put_cell("a", cell)
    assert local.get_cell("a")["scenario"] == cell


def test_a_blocks_rows_are_those_of_its_stream_that_are_on_in_its_slot(local):
    cell = cell_of(**RADIOS["nr"])
    schedule = local.schedule_once({"scenario": cell, "frame": frame(cell)})["schedule"]
    grants = schedule["grants"]
    spans = [range(slot, slot + round(8 * share)) for slot, share in zip(grants["slot"], grants["share"], strict=True)]
    assert schedule["blocks"]
    for block in schedule["blocks"]:
        on = [row for row, span in enumerate(spans) if block["slot"] in span]
        assert block["rows"] == [row for row in on if grants["stream"][row] == block["stream"]]
        assert sorted({grants["subcarrier"][row] // 2 for row in block["rows"]}) == block["rbgs"]
