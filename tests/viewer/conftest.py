"""A real server, and the browsers on PATH to look at it with."""

import pytest

from tests.deploy.programs import find_program
from tests.server import serving
from tests.viewer import chromium
from tests.viewer.cells import FINE_VIDEO, TRIO, scenario_of

# A scheme that does not fit a cell is a result, though the browser logs it as an error.
REFUSED_SCHEME = "status of 422"


# Not for the session: while Playwright runs, it holds this thread's event loop, and asyncio.run() in other tests fails.
@pytest.fixture(scope="package")
def new_chromium_tab():
    find_program(*chromium.PROGRAMS)
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = chromium.launch(playwright)
        yield lambda screen: chromium.ChromiumViewer(browser.new_context(**screen))
        browser.close()


@pytest.fixture(scope="package")
def new_firefox_tab():
    pytest.importorskip("selenium")
    from tests.viewer import firefox

    with firefox.launch() as driver:
        yield lambda _: firefox.FirefoxViewer(driver)


@pytest.fixture
def browser_name():
    """A test runs in other browsers by parametrising this."""
    return "chromium"


@pytest.fixture(scope="package")
def server():
    find_program(*chromium.PROGRAMS)
    with serving() as running:
        yield running


@pytest.fixture(scope="package")
def tabs():
    """One tab for each browser and kind of screen, since a new one costs more than most tests do."""
    return {}


@pytest.fixture
def open_viewer(request, browser_name, tabs):
    """Return a function that opens a URL. Afterwards, no page may have logged an error or left its own host."""
    opened = []

    def open_url(url, **screen):
        key = browser_name, str(screen)
        if key not in tabs:
            tabs[key] = request.getfixturevalue(f"new_{browser_name}_tab")(screen)
        opened.append(tabs[key].open(url))
        return opened[-1]

    yield open_url
    for viewer in opened:
        viewer.leave()
        assert [error for error in viewer.errors if REFUSED_SCHEME not in error] == []
        assert [request.url for request in viewer.requests if not request.url.startswith(viewer.origin)] == []


@pytest.fixture
def put(server):
    """Return a function that stores a cell, and gives its plan."""

    def put_cell(name, users, radio=None, **fields):
        with server.client() as client:
            return client.put(f"/v1/cells/{name}", json=scenario_of(users, radio, **fields)).raise_for_status().json()

    return put_cell


@pytest.fixture
def open_cell(open_viewer, server, put):
    def put_and_open(name, users, radio=None, page=None, **fields):
        put(name, users, radio, **fields)
        return open_viewer(f"{server.url}/#cell={name}", **(page or {})).settle()

    return put_and_open


@pytest.fixture
def blank(open_viewer, server):
    """A tab on the server that can import the viewer's modules, and loads none."""
    return open_viewer(f"{server.url}/problems/busy")


@pytest.fixture
def demo(open_viewer, server):
    return open_viewer(server.url).settle()


@pytest.fixture
def trio(open_cell):
    """A cell of three views, with one layer and little to solve."""
    return open_cell("trio", TRIO, video=FINE_VIDEO)
