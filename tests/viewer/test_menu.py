"""The menu of cells. Listings of thousands, and one that fails, are stood in for at the browser."""

from urllib.parse import parse_qs, urlsplit

from service.errors import ApiError
from tests.viewer.cells import PAIR

LISTING = "**/v1/cells?*"


def listed(viewer):
    return viewer.page.locator("#cell-list a span:first-child").all_inner_texts()


def open_menu(viewer):
    viewer.click("Cells…")
    viewer.page.locator("#cell-count", has_not_text="Listing").wait_for()
    return viewer


def test_the_menu_is_in_order_holds_still_and_opens_nothing_until_enter(open_cell, put):
    for name in ("menu-a", "menu-b"):
        put(name, PAIR)
    viewer = open_menu(open_cell("menu-c", PAIR))
    before = listed(viewer)
    assert before[2:] == sorted(before[2:])
    put("menu-0", PAIR)
    viewer.page.evaluate("window.dispatchEvent(new Event('focus'))")
    keys = viewer.page.keyboard
    keys.type("menu-")
    for key in ("ArrowDown", "ArrowDown", "ArrowDown", "ArrowUp"):
        keys.press(key)
    assert listed(viewer) == ["menu-a", "menu-b", "menu-c"]
    assert viewer.page.url.endswith("#cell=menu-c")
    keys.press("Enter")
    viewer.wait_for("#origin-name", "menu-b")
    assert "menu-0" in listed(open_menu(viewer.settle()))


def test_every_one_of_thousands_of_long_names_can_be_found_and_read_whole(open_cell):
    names = [f"operator.region-north.stadium.upper-tier.sector-{k:05}" for k in range(4500)]

    def answer(route):
        query = parse_qs(urlsplit(route.request.url).query, keep_blank_values=True)
        page = [name for name in names if name > query["after"][0]][: int(query["limit"][0])]
        cells = [{"cell": name, "revision": 1, "users": 2} for name in page]
        route.fulfill(json={"cells": cells, "next": None if page[-1] == names[-1] else page[-1]})

    viewer = open_cell("menu-c", PAIR)
    viewer.page.route(LISTING, answer)
    assert open_menu(viewer).text("#cell-count") == "200 of 4,500 stored cells shown."
    viewer.click("Show more")
    assert listed(viewer)[2:] == names[:400]
    viewer.page.get_by_label("Cell name").fill("04499")
    assert listed(viewer) == [names[-1]]
    assert viewer.page.locator("#cell-list").evaluate("list => list.scrollWidth <= list.clientWidth")


def test_a_listing_that_fails_can_be_tried_again_and_choosing_the_open_cell_loads_its_newer_revision(open_cell, put):
    viewer = open_cell("menu-c", PAIR)
    viewer.expects_failures = True
    viewer.page.route(
        LISTING,
        lambda route: route.fulfill(status=503, json=ApiError("store-unavailable", "the store is down").problem),
        times=1,
    )
    assert open_menu(viewer).text("#cell-count").startswith("The cells could not be listed. The store is down.")
    viewer.click("List again")
    viewer.wait_for("#cell-list", "menu-c")
    assert "could not" not in viewer.text("#cell-count")
    revision = put("menu-c", PAIR[:1])["revision"]
    viewer.page.get_by_role("link", name="menu-c").click()
    viewer.wait_for("#origin-name", f"revision {revision}.")
    assert viewer.settle().texts(".handle") == ["a"]
