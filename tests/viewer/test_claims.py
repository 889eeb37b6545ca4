"""What the page says of a plan and a frame is true, and trouble does not read as success."""

import pytest

from tests.viewer.cells import NR, PAIR

LOWERABLE = [{**user, "min_quality": 1} for user in PAIR]


def test_a_viewer_who_is_shed_is_named_and_marked_and_counts_for_nothing(open_cell):
    viewer = open_cell("shedding", [PAIR[0], {**PAIR[1], "gain": 1e-9}], {"max_power_w": 1e-3}, overload="shed")
    assert viewer.text("#proof") == "Overloaded: 1 of 2 viewers not served. Shed: b."
    assert viewer.painted_tiles(8, 4) == [[8, 15], []]
    assert [viewer.levels(row)[1:] for row in (0, 1)] == [("1", "1"), ("–", "–shed")]
    assert viewer.each(".handle", "node.dataset.lack") == ["", "shed"]
    assert viewer.text("#choice-merged .shortfall") == "1 of 2 served, at mean level 1.0"
    assert viewer.text("#streams-summary") == "2 streams carrying 20 kb/s, for 1 viewer playing 20 kb/s."


def test_with_nothing_sent_nothing_is_said_to_be_played_decoded_or_proven(open_cell):
    viewer = open_cell("starved", LOWERABLE, {**NR, "max_power_w": 1e-15}).choose(age=1)
    assert not any(viewer.painted_tiles(8, 4))
    assert viewer.text("#proof") == "Overloaded: 2 of 2 viewers not served. Nothing is sent."
    assert viewer.text("#streams-summary").endswith("carrying 0 b/s, and no viewer plays.")
    assert viewer.text("#choice-merged .shortfall") == "No viewer is served"
    assert viewer.text("#choice-plain .hint") == "0 of 2 viewers get the whole frame"
    assert viewer.text("#announcement").endswith("2 of 2 viewers not served.")


def test_an_overload_has_one_reason_with_no_field_names_and_shows_what_arrives(open_cell):
    viewer = open_cell("cut", LOWERABLE, {"max_power_w": 1e-9}, overload="share")
    assert viewer.text("#degraded").count("weakest") == 1
    assert "_" not in viewer.text("#power-card")
    assert viewer.levels(1)[2] == "–unserved"
    assert "% of 30 kb/s" in viewer.text("#streams")
    assert "Proven" not in viewer.text("#power-card")


def test_lowered_viewers_are_the_headline_and_are_spoken_of_with_the_plans_reason(open_cell):
    viewer = open_cell("lowered", LOWERABLE, {"max_power_w": 5e-7})
    assert viewer.text("#proof") == "Quality is lowered for 1 of 2 viewers."
    assert viewer.text("#announcement").endswith(viewer.text("#proof"))
    assert "power budget of 5e-07 W" in viewer.text("#degraded")
    assert "_" not in viewer.text("#degraded")


def test_a_scheme_that_is_refused_gives_its_cause_and_no_picture(open_cell):
    users = [{"id": level, "quality": level, "tiles": [5], "transcode_w": 1} for level in (1, 2, 3)]
    viewer = open_cell("tight", users, {"subcarriers": 2})
    assert viewer.watts("#choice-paper .value") > 0
    assert "3 streams" in viewer.text("#choice-unicast .hint")
    viewer.page.locator("#choice-unicast").click()
    assert "“Unicast, one layer” has no schedule here" in viewer.settle().text("#degraded")


@pytest.mark.parametrize("users", [[], [{"id": "idle", "quality": 1, "tiles": []}]], ids=["no users", "no tiles"])
def test_a_cell_with_nothing_to_send_says_so(open_cell, users):
    viewer = open_cell("empty", users)
    assert (viewer.text("#power"), viewer.text("#proof")) == ("0 W", "Nothing is sent.")


def test_only_the_stored_plan_is_called_the_stored_revision_and_its_warnings_are_shown(open_cell):
    viewer = open_cell("labelled", [{**PAIR[0], "csi_error_db": 1}])
    assert "makes the error stronger than the channel" in viewer.text("#degraded")
    assert viewer.text("#origin-name") == "Stored plan of labelled, revision 1."
    viewer.page.locator("#choice-unicast").click()
    assert viewer.settle().text("#origin-name").startswith("Not the stored plan: “Unicast, one layer”")
    viewer.page.locator("#choice-merged").click()
    assert viewer.settle().text("#origin-name") == "Stored plan of labelled, revision 1."


def test_a_cell_too_large_to_draw_shows_its_plan_and_no_dead_controls(open_cell):
    users = [{"id": k, "quality": 1, "tiles": [k]} for k in range(5)]
    radio = {"antennas": 256, "subcarriers": 4096}
    viewer = open_cell("vast", users, radio, grouping="unicast", selection={"method": "none", "samples": 1})
    assert viewer.painted_tiles(8, 4) == [[k] for k in range(5)]
    assert "too large" in viewer.text("#origin")
    live = viewer.page.locator("main :is(button, select, input):enabled:visible:not([data-stream])")
    assert live.all_inner_texts() == ["Reset"]
    assert viewer.page.locator("#problem").is_hidden()
