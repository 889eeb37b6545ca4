"""Turning heads and changing settings: the page asks the server, and shows what it answers."""

import pytest

from solvers.geometry.viewport import Viewport, tiles_in_view
from tests.viewer.cells import PAIR, tiles_by_stream
from tests.viewer.page import watts_in


def test_dragging_a_viewer_changes_the_plan_and_the_page_shows_the_servers_answer(trio):
    before, streams_before = trio.last_call("unicast")[0], trio.streams()
    trio.drag("A", yaw_deg=160, pitch_deg=20)

    scenario, answer = trio.last_call()
    was, now = before["users"][0]["viewport"], scenario["users"][0]["viewport"]
    assert (now["yaw_deg"] - was["yaw_deg"], now["pitch_deg"] - was["pitch_deg"]) == pytest.approx((160, 20), abs=1)
    assert trio.streams() != streams_before
    assert trio.streams() == [f"{j} → {', '.join(s['users'])}" for j, s in enumerate(answer["plan"]["streams"])]
    assert trio.painted_tiles(30, 15) == tiles_by_stream(answer["plan"])
    assert trio.watts("#power") == pytest.approx(answer["schedule"]["power_w"], rel=0.006)
    bound_w = answer["schedule"]["lower_bound_w"]
    assert 0.99 * bound_w < watts_in(trio.text("#proof").split("less than ")[1].rstrip(".")) <= bound_w
    assert "of the least for this plan. With one stream on a resource, no schedule" in trio.text("#proof")
    assert "With more layers, even unicast may need far less." in trio.text("#schemes-note")
    for grouping in ("paper", "unicast"):
        rival, rival_answer = trio.last_call(grouping)
        assert rival["users"] == scenario["users"]
        shown_w = trio.watts(f"#choice-{grouping} .value")
        assert shown_w == pytest.approx(rival_answer["schedule"]["power_w"], rel=0.006)


def test_a_patch_of_colour_is_labelled_with_those_it_is_sent_to(trio):
    trio.drag("A", yaw_deg=5)
    plan = trio.last_call()[1]["plan"]
    picture, labels = trio.page.locator("#panorama").bounding_box(), trio.page.locator("#labels g").all()
    assert len(labels) >= 3
    for label in labels:
        stream, box = int(label.get_attribute("data-stream")), label.bounding_box()
        assert label.text_content() == f"to {'+'.join(plan['streams'][stream]['users'])}"
        column = int((box["x"] + 1 - picture["x"]) / picture["width"] * 30)
        row = int((box["y"] + 1 - picture["y"]) / picture["height"] * 15)
        assert row * 30 + column in tiles_by_stream(plan)[stream]


def test_the_keyboard_alone_turns_heads_sets_levels_and_reads_grants(trio):
    before = trio.last_call("unicast")[0]["users"][0]
    keys = trio.page.keyboard
    for key in ["Tab"] * 5 + ["ArrowRight", "ArrowUp", "-"]:
        keys.press(key)
    user = trio.settle().last_call()[0]["users"][0]
    assert user["viewport"]["yaw_deg"] == before["viewport"]["yaw_deg"] + 12
    assert user["viewport"]["pitch_deg"] == before["viewport"]["pitch_deg"] + 12
    assert trio.levels(0)[::2] == (str(before["quality"] - 1),) * 2

    for key in ["Tab"] * 3 + ["Home", "ArrowRight"]:
        keys.press(key)
    assert trio.text("#grant-readout").startswith("Subcarrier 1: ")

    for key in ["Tab"] * 3 + ["ArrowDown"]:
        keys.press(key)
    assert trio.settle().streams() == ["0 → A", "1 → B", "2 → C"]

    trio.page.locator(".stream").first.focus()
    for key in ["ArrowRight", "Enter"]:
        keys.press(key)
    assert trio.page.locator("#tiles path:not(.dim)").get_attribute("data-stream") == "1"


def test_play_moves_heads_and_runs_frames_until_paused(trio):
    before = trio.last_call("unicast")[0]
    trio.page.get_by_role("button", name="Play").click()
    trio.page.locator("#grant-readout", has_not_text="Frame 0:").filter(has_not_text="Frame 1:").wait_for()
    trio.page.get_by_role("button", name="Pause").click()
    after, answer = trio.settle().last_call()
    assert after["users"][0]["viewport"] != before["users"][0]["viewport"]
    assert trio.text("#grant-readout").startswith(f"Frame {answer['schedule']['frame']}:")


def test_an_answer_that_an_edit_has_overtaken_is_never_current_even_in_play(trio):
    held = trio.hold()
    trio.click("Play")
    overtaken = trio.wait_for_call(held, 1)
    assert not trio.faded(".headline")
    trio.page.locator("#budget").select_option(index=1)
    assert trio.faded(".headline, #schemes, #tiles, #bars, #streams")
    overtaken.fallback()
    current = trio.wait_for_call(held, 2)
    assert current.request.post_data_json["scenario"]["radio"]["max_power_w"] > 0
    assert (trio.faded(".headline"), trio.text("#announcement")) == (True, "")
    current.fallback()
    trio.wait_for_call(held, 3)
    assert not trio.faded(".headline")
    assert "Overloaded" in trio.text("#proof")
    assert "Overloaded" in trio.text("#announcement")


def test_the_menus_choices_outlast_a_reload(open_viewer, server):
    viewer = open_viewer(f"{server.url}/#air=ideal&antennas=2&layers=1&correlation=0").settle()
    menus = {"air": "nr", "antennas": "4", "layers": "2"}
    held = viewer.hold()
    for name, value in menus.items():
        viewer.page.locator(f"#{name}").select_option(value)
    viewer.page.reload()
    radio = viewer.wait_for_call(held, 2).request.post_data_json["scenario"]["radio"]
    assert {name: viewer.page.locator(f"#{name}").input_value() for name in menus} == menus
    assert (radio["antennas"], radio["layers"], "nr" in radio) == (4, 2, True)


def test_a_budget_lowers_levels_and_withdraws_the_ratios(trio):
    assert "×" in trio.text("#choice-unicast .value")
    budgets = trio.each("#budget option", "node.value")
    needed_w = trio.watts("#power")
    scenario, answer = trio.choose(
        budget=next(each for each in budgets[::-1] if float(each) < 0.9 * needed_w)
    ).last_call()
    assert 0 < answer["schedule"]["power_w"] <= scenario["radio"]["max_power_w"] * (1 + 1e-6)
    for row, (wanted, played) in enumerate(zip(scenario["users"], answer["plan"]["users"], strict=True)):
        assert trio.levels(row)[2] == f"{played['quality']}{'lowered' * (played['quality'] < wanted['quality'])}"
    assert "lowered" in trio.text("#proof")
    played = [user["quality"] for user in answer["plan"]["users"]]
    assert trio.text("#choice-merged .shortfall") == f"3 of 3 served, at mean level {sum(played) / len(played):.1f}"
    assert "×" not in trio.text("#choice-unicast .value")


def test_a_level_sent_above_the_one_played_is_shown(open_cell):
    users = [{"id": "a", "quality": 1, "tiles": [10, 12], "transcode_w": 0}, PAIR[1]]
    viewer = open_cell("mixed", users, selection={"method": "highest"})
    assert viewer.levels(0) == ("1", "1–3", "1")
    viewer.page.get_by_label("Level wanted by b").select_option("2")
    assert viewer.settle().levels(0) == ("1", "1–2", "1")
    viewer.page.get_by_label("a can transcode").uncheck()
    assert viewer.settle().levels(0) == ("1", "1", "1")


def test_dragging_a_list_of_tiles_wraps_it_and_leaves_the_stored_cell_alone(open_cell, server):
    viewer = open_cell("lists", PAIR)
    with server.client() as client:
        stored = client.get("/v1/cells/lists").json()
        assert viewer.painted_tiles(8, 4) == tiles_by_stream(stored["plan"])
        viewer.drag("b", yaw_deg=-135, pitch_deg=85)
        assert sorted(viewer.last_call()[0]["users"][1]["tiles"]) == [0, 7, 15]
        assert "Edited copy" in viewer.text("#origin")
        assert client.get("/v1/cells/lists").json() == stored
    viewer.choose(correlation=0.5)
    viewer.page.get_by_role("button", name="Reset").click()
    assert viewer.settle().painted_tiles(8, 4) == tiles_by_stream(stored["plan"])
    assert viewer.text("#origin-name").startswith("Stored plan")


def test_outlines_run_through_the_outermost_tiles_that_the_server_finds(blank):
    for yaw, pitch, roll in [(0, 0, 0), (170, 30, 25), (-60, -75, -110)]:
        view = {"yaw_deg": yaw, "pitch_deg": pitch, "roll_deg": roll, "width_deg": 101, "height_deg": 61}
        edge = blank.evaluate("async (view) => (await import('/viewer/common/geometry.js')).viewEdge(view)", view)
        crossed = {int((90 - point["pitch"]) / 3) * 120 + int((point["yaw"] + 180) % 360 / 3) for point in edge}
        assert crossed <= set(tiles_in_view(Viewport(**view, margin_deg=0.01), 120, 60))
        assert not crossed & set(
            tiles_in_view(Viewport(**{**view, "width_deg": 85, "height_deg": 50}, margin_deg=0), 120, 60)
        )


def test_a_picked_stream_stays_picked_through_plans_that_lack_it(trio):
    pair = next(index for index, name in enumerate(trio.streams()) if name.endswith("B, C"))
    trio.page.locator(".chip").nth(pair).click()
    paint = trio.page.locator("#tiles path:not(.dim)").get_attribute("fill")
    trio.drag("B", yaw_deg=-140)
    assert not any(name.endswith("B, C") for name in trio.streams())
    assert trio.page.locator("#tiles path:not(.dim)").count() == 1

    trio.drag("B", yaw_deg=140)
    assert trio.text(".stream[aria-pressed=true] .name").endswith("B, C")
    assert trio.page.locator("#tiles path:not(.dim)").get_attribute("fill") == paint
