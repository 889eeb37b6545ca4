import pytest

from tests.deploy import nginx
from tests.deploy.programs import find_program
from tests.viewer import chromium
from tests.viewer.page import PATIENCE_MS


def test_try_it_out_succeeds_on_each_route_in_order_and_nothing_comes_from_another_host(server, client):
    client.delete("/v1/cells/example")
    find_program(*chromium.PROGRAMS)
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = chromium.launch(playwright).new_page()
        page.set_default_timeout(PATIENCE_MS)
        requested, errors, statuses = [], [], []
        offered = set()
        page.on("request", lambda request: requested.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto(f"{server.url}/docs")
        page.locator(".opblock").first.wait_for()
        for route in page.locator(".opblock").all():
            route.locator(".opblock-summary-control").click()
            route.get_by_role("button", name="Try it out").click()
            offered.update(route.locator("select.content-type option").all_text_contents())
            route.get_by_role("button", name="Execute").click()
            statuses.append(route.locator(".live-responses-table .response .response-col_status").inner_text())
            route.locator(".opblock-summary-control").click()
    assert statuses == ["201", "200", "200", "200", "200", "204", "200", "200", "200", "200"]
    assert "application/json" in offered
    assert "application/msgpack" not in offered, "the explorer cannot encode it"
    assert errors == []
    assert [url for url in requested if not url.startswith((server.url, "data:", "blob:"))] == []


def test_behind_a_path_prefix_every_request_stays_under_it(server):
    find_program(*chromium.PROGRAMS)
    with (
        nginx.proxying([server.port], prefix="/tilecast") as url,
        pytest.importorskip("playwright.sync_api").sync_playwright() as playwright,
    ):
        page = chromium.launch(playwright).new_page()
        page.set_default_timeout(PATIENCE_MS)
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(f"{url}/tilecast/docs")
        route = page.locator(".opblock[id$=list_cells]")
        route.locator(".opblock-summary-control").click()
        route.get_by_role("button", name="Try it out").click()
        route.get_by_role("button", name="Execute").click()
        assert route.locator(".live-responses-table .response .response-col_status").inner_text() == "200"
    assert [each for each in requested if not each.startswith((f"{url}/tilecast/", "data:", "blob:"))] == []
