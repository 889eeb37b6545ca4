"""A server that stalls, fails or wants a key, a cell that changes while it is open, and a proxy in between."""

import contextlib
import signal

import pytest

from service.errors import ApiError
from tests.deploy.nginx import proxying
from tests.server import serving
from tests.viewer.cells import FINE_VIDEO, PAIR, TRIO, scenario_of, tiles_by_stream

BOTH_BROWSERS = pytest.mark.parametrize("browser_name", ["chromium", "firefox"])


@contextlib.contextmanager
def stalled(server):
    """The server's socket stays open, and nothing answers."""
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


@BOTH_BROWSERS
def test_a_stalled_server_stops_play_and_fades_the_figures_until_it_answers_again(trio, server):
    trio.click("Play")
    trio.wait_for("#origin-name", "Edited copy")
    with stalled(server):
        trio.wait_for("#waiting", "out of date")
        assert trio.faded(".headline")
        heads = trio.boxes(".handle")
        trio.wait_for("#problem", "has not answered")
        assert trio.boxes(".handle") == heads
        assert trio.text("#play") == "Play"
        assert trio.faded(".headline")
    trio.wait_for_none("#problem")
    assert not trio.settle().faded(".headline")
    assert not trio.shows("#waiting")
    trio.wait_for_none("#news")


def test_a_comparison_that_fails_in_the_service_or_a_proxy_stops_play_and_is_not_taken_for_a_refusal(trio):
    def fail_unicast(route):
        is_unicast = route.request.post_data_json["scenario"]["grouping"] == "unicast"
        return route.fulfill(**failure) if is_unicast else route.fallback()

    failure = {"status": 500, "json": ApiError("internal", "a fault").problem}
    trio.expects_failures = True
    trio.page.route("**/v1/schedule", fail_unicast)
    trio.click("Play")
    trio.wait_for("#problem", "A fault. The faded figures are out of date.")
    assert trio.text("#play") == "Play"
    failure = {"status": 504, "body": "Gateway Time-out"}
    trio.wait_for("#problem", "answered with status 504.")
    assert "fault" not in trio.text("#schemes")
    assert "504" not in trio.text("#choice-unicast .hint")


def test_an_edit_that_met_a_lost_connection_is_kept_and_the_error_goes_by_itself(trio):
    before = trio.streams()
    trio.expects_failures = True
    trio.page.route("**/v1/schedule", lambda route: route.abort())
    trio.drag("A", yaw_deg=160)
    assert "did not answer" in trio.text("#problem")
    assert trio.faded("#tiles")
    trio.page.unroute_all()
    trio.wait_for_none("#problem")
    assert trio.settle().streams() != before
    assert not trio.faded("#tiles")


def test_an_unknown_cell_is_named_and_appears_once_it_is_stored(open_viewer, server, put):
    viewer = open_viewer(f"{server.url}/#cell=later")
    viewer.expects_failures = True
    viewer.wait_for("#problem", "No cell named “later”")
    viewer.errors.clear()
    put("later", PAIR)
    assert viewer.settle().streams()
    assert not viewer.shows("#problem")


@BOTH_BROWSERS
def test_behind_nginx_a_put_and_a_delete_of_the_open_cell_are_announced(open_viewer, server, put):
    first = put("moving", TRIO, video=FINE_VIDEO)
    with proxying([server.port]) as url, server.client() as client:
        viewer = open_viewer(f"{url}/#cell=moving").settle()
        viewer.expects_failures = True
        assert viewer.painted_tiles(30, 15) == tiles_by_stream(first)
        assert not viewer.shows("#news")

        second = put("moving", PAIR)
        viewer.wait_for("#news", f"The cell is now at revision {second['revision']}.")
        assert viewer.text("#origin-name") == f"Stored plan of moving, revision {first['revision']}."
        viewer.click("Load it")
        viewer.wait_for("#origin-name", f"revision {second['revision']}.")
        assert viewer.settle().painted_tiles(8, 4) == tiles_by_stream(second)
        assert not viewer.shows("#news")

        client.delete("/v1/cells/moving").raise_for_status()
        viewer.wait_for("#news", "This cell has been deleted.")
        viewer.drag("b", yaw_deg=90)
        assert viewer.text("#origin-name").startswith("Edited copy")
        assert viewer.painted_tiles(8, 4) != tiles_by_stream(second)
        viewer.leave()


def test_a_cell_that_is_another_under_the_same_number_is_news_and_a_proxys_404_is_no_deletion(open_cell, put, server):
    viewer = open_cell("original", PAIR)
    viewer.expects_failures = True
    put("restored", PAIR[:1])
    viewer.page.route("**/v1/cells/original", lambda route: route.continue_(url=f"{server.url}/v1/cells/restored"))
    viewer.page.route("**/v1/cells/original", lambda route: route.fulfill(status=404, body="No such upstream"), times=1)
    assert "deleted" not in viewer.wait_for("#news").text("#news")
    viewer.wait_for("#news", "The cell has been replaced, and is at revision 1.")
    assert viewer.shows("#load-latest")


@pytest.fixture(scope="module")
def guarded():
    with serving({"TILECAST_API_KEYS": "right,new"}) as server:
        with server.client(headers={"Authorization": "Bearer right"}) as client:
            client.put("/v1/cells/guarded", json=scenario_of(PAIR)).raise_for_status()
        yield f"{server.url}/#cell=guarded"


def enter_key(viewer, key):
    viewer.page.get_by_label("API key").fill(key)
    viewer.page.keyboard.press("Enter")
    return viewer


def test_a_key_is_asked_for_before_any_call_and_a_wrong_one_again_however_many_calls_wait(open_viewer, guarded):
    viewer = open_viewer(guarded).wait_for("#key-form")
    assert viewer.errors == []
    viewer.expects_failures = True
    viewer.click("Cells…")
    viewer.page.keyboard.press("Escape")
    enter_key(viewer, "wrong").wait_for("#key-form")
    viewer.page.wait_for_load_state("networkidle")
    assert viewer.text("#key-error") == "The server did not accept that key."
    assert enter_key(viewer, " right ").settle().streams()
    viewer.page.reload()
    assert viewer.settle().streams()
    assert not any("right" in request.url for request in viewer.requests)
    viewer.click("Forget key")
    viewer.wait_for("#key-form")


def test_a_server_that_comes_back_with_a_new_key_is_not_said_to_be_silent(open_viewer, guarded):
    def without_the_old_key(route):
        given = route.request.headers.get("authorization", "")
        route.continue_(headers={**route.request.headers, "authorization": given.replace("right", "revoked")})

    viewer = enter_key(open_viewer(guarded), "right").settle()
    viewer.expects_failures = True
    viewer.page.route("**/v1/**", without_the_old_key)
    viewer.page.route("**/v1/schedule", lambda route: route.abort(), times=1)
    viewer.page.get_by_label("Level wanted by b").select_option("2")
    viewer.wait_for("#key-error", "did not accept")
    assert "did not answer" not in viewer.text("body")
    enter_key(viewer, "new")
    assert "did not answer" not in viewer.text("body")
    assert viewer.settle().levels(1) == ("2", "2", "2")
    viewer.click("Forget key")
    viewer.wait_for("#key-form")
