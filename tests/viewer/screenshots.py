"""Take the docs' picture of the viewer: python -m tests.viewer.screenshots"""

from playwright.sync_api import sync_playwright

from tests.server import ROOT, serving
from tests.viewer import chromium

DESKTOP = {"viewport": {"width": 1366, "height": 900}, "device_scale_factor": 1.25}
IMAGES = ROOT / "docs" / "images"


def main():
    with serving() as server, sync_playwright() as playwright:
        browser = chromium.launch(playwright)
        viewer = chromium.ChromiumViewer(browser.new_context(**DESKTOP)).open(server.url).settle()
        # The page shows the server's times, and its very first plan is not typical.
        viewer.open(server.url).settle().page.screenshot(path=IMAGES / "viewer.png", full_page=True)


if __name__ == "__main__":
    main()
