"""The page on a phone and a small laptop, and with many viewers or awkward ids."""

import itertools

import pytest

from tests.viewer.cells import FINE_VIDEO, NR, PAIR, TRIO, crowd
from tests.viewer.page import LAPTOP, PHONE

MARKUP = "<img src=x onerror=alert(1)>"
ROOMY = {"subcarriers": 40, "subcarrier_bandwidth_hz": 1e6}
QUICK = {"method": "none", "samples": 1}
# CSS pixels: about 7 mm on a phone.
FINGER = 40
SMALL_SCREENS = pytest.mark.parametrize("screen", [PHONE, LAPTOP], ids=["phone", "laptop"])


def overlaps(boxes):
    return [
        (a, b)
        for a, b in itertools.combinations(boxes, 2)
        if a["left"] < b["right"] and b["left"] < a["right"] and a["top"] < b["bottom"] and b["top"] < a["bottom"]
    ]


def swipe(viewer, name, right):
    box, screen = viewer.handle(name).bounding_box(), viewer.page.context.new_cdp_session(viewer.page)
    for kind, part in (("touchStart", 0), ("touchMove", 0.5), ("touchMove", 1)):
        point = {"x": box["x"] + 20 + part * right, "y": box["y"] + 20}
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    viewer.settle()


def test_an_id_that_is_markup_stays_text(open_cell):
    viewer = open_cell("markup", [{**PAIR[0], "id": MARKUP}, {**PAIR[1], "id": "<img>"}], {"max_power_w": 1e-12}, PHONE)
    viewer.page.locator("#panorama").click(position={"x": 110, "y": 50})
    for selector in ("#handles", "#viewers", "#streams", "#colour-key", "#tile-readout"):
        assert "<img>" in viewer.text(selector)
    assert viewer.page.locator("#viewers th").first.get_attribute("title") == MARKUP
    assert viewer.page.locator("main img").count() == 0
    assert not viewer.overflows()


def test_long_ids_are_shortened_to_what_tells_them_apart(open_cell):
    users = [{**user, "id": f"imsi-00101000000{k}@ims.example"} for k, user in enumerate(TRIO, 1719)]
    viewer = open_cell("long", users)
    assert viewer.page.locator(".handle").all_inner_texts() == ["…719", "…720", "…721"]
    assert viewer.page.locator("#viewers th").all_inner_texts() == ["…719", "…720", "…721"]

    for ids in (
        ["0f8fad5b-d9cb-469f-a165-70867728950e", "0f8fad5b-d9cb-469f-a165-70867728950f", "7c9e6679-7425-40de"],
        ["north-headset-a-left", "north-headset-b-left", "south-headset-a-left", "south-headset-a-right"],
        ["…1", "a-long-name-1", "a-long-name-2"],
        ["one-long-name"],
    ):
        short = viewer.page.evaluate("async (ids) => (await import('./viewer/common/text.js')).shortNames(ids)", ids)
        assert len(set(short)) == len(ids)
        assert max(map(len, short)) <= 8


def test_thirty_viewers_who_look_the_same_way_each_have_a_handle_to_grab(open_cell):
    viewer = open_cell("huddle", crowd(30, spread_deg=0.5), ROOMY, LAPTOP, selection=QUICK)
    boxes, (picture,) = viewer.boxes(".handle"), viewer.boxes("#panorama")
    assert overlaps(boxes) == []
    assert all(picture["top"] <= box["top"] and box["bottom"] <= picture["bottom"] for box in boxes)
    viewer.drag("…17", yaw_deg=90)
    assert viewer.last_call()[0]["users"][17]["viewport"]["yaw_deg"] == pytest.approx(8.5 + 90, abs=1)


def test_a_crowd_on_a_phone_waits_in_a_rack_from_which_one_is_tapped_and_dragged(open_cell):
    viewer = open_cell("crowd", crowd(30), ROOMY, PHONE, selection=QUICK)
    assert viewer.watts("#choice-unicast .value") > 0
    assert not viewer.overflows()
    assert overlaps(viewer.boxes(".handle")) == []
    assert min(min(box["width"], box["height"]) for box in viewer.boxes(".handle")) >= FINGER

    viewer.handle("viewer-1").tap()
    swipe(viewer, "viewer-1", right=viewer.boxes("#panorama")[0]["width"] / 4)
    assert viewer.last_call()[0]["users"][1]["viewport"]["yaw_deg"] == pytest.approx(37 + 90, abs=2)


def test_a_phone_says_what_the_picture_is_and_that_a_finger_drags_and_cuts_no_row_of_its_key(open_cell):
    users = [{**user, "id": name} for name, user in zip("ABCDEFGH", crowd(8), strict=True)]
    viewer = open_cell("keyed", users, {"subcarriers": 100}, PHONE, selection=QUICK)
    (key,) = viewer.boxes("#colour-key")
    assert len({box["top"] for box in viewer.boxes(".chip")}) > 2
    assert max(box["bottom"] for box in viewer.boxes(".chip")) <= key["bottom"]
    assert all(words in viewer.text("#tiles-card .heading") for words in ("360°", "Drag a viewer"))
    before = viewer.streams()
    assert min(min(box["width"], box["height"]) for box in viewer.boxes(".handle")) >= FINGER
    swipe(viewer, "A", right=-140)
    assert viewer.streams() != before
    assert not viewer.overflows()


def test_a_phone_draws_the_promised_mcs_labels_and_its_readouts_leave(open_cell):
    viewer = open_cell(
        "narrow",
        crowd(4),
        {**NR, "layers": 4, "slots": 7, "subcarriers": 24},
        PHONE,
        grouping="unicast",
        selection=QUICK,
    )
    assert "labelled with their MCS" in viewer.text("#grants-hint")
    assert f": {len(viewer.boxes('#bars text'))} transport blocks" in viewer.text("#grant-readout")
    for picture, readout in (("#panorama", "#tile-readout"), ("#grants", "#grant-readout")):
        before = viewer.text(readout)
        viewer.page.locator(picture).tap(position={"x": 100, "y": 10})
        assert viewer.text(readout) != before
        viewer.page.locator("#grants-title").tap()
        assert viewer.text(readout) == before


@SMALL_SCREENS
def test_the_colour_key_the_keyboards_readouts_and_what_the_picture_is_of_are_on_the_screen(open_cell, screen):
    viewer = open_cell("small", TRIO, page=screen, video=FINE_VIDEO)
    assert viewer.on_screen("#panorama")
    assert viewer.on_screen("#colour-key")
    paints = "nodes => nodes.map((node) => node.getAttribute('fill'))"
    key, tiles = (viewer.page.locator(each).evaluate_all(paints) for each in (".chip rect", "#tiles path"))
    assert key == tiles
    assert viewer.page.locator(".chip").all_inner_texts() == [name.split(" → ")[1] for name in viewer.streams()]

    viewer.handle("C").focus()
    viewer.page.keyboard.press("ArrowUp")
    assert viewer.settle().text("#tile-readout").startswith("Viewer C, level 3, yaw 80°, pitch 12°.")
    assert viewer.on_screen("#tile-readout")
    for key in ("Tab", "ArrowRight"):
        viewer.page.keyboard.press(key)
    assert viewer.text("#grant-readout").startswith("Subcarrier 0: stream ")
    assert viewer.on_screen("#grant-readout")
    assert viewer.on_screen("#grants")
    viewer.page.locator("#streams").scroll_into_view_if_needed()
    assert viewer.text("#origin").startswith("Edited copy of small, revision ")
    assert "Made-up channels" in viewer.text("#origin")
    assert viewer.on_screen("#origin")
