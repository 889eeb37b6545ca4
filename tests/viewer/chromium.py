"""The viewer in Chromium, through Playwright, which also shows the tests its requests and its errors."""

from tests.deploy.programs import find_program
from tests.viewer.page import PATIENCE_MS, Viewer

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
# Without these Chromium calls its maker's hosts in the background.
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def launch(playwright):
    return playwright.chromium.launch(executable_path=find_program(*PROGRAMS), args=QUIET, timeout=PATIENCE_MS)


class ChromiumViewer(Viewer):
    def __init__(self, context):
        self.errors, self.requests, self.expects_failures = [], [], False
        self.page = context.new_page()
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("console", self._note)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: (self.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        self.page.on("request", lambda request: self.requests.append(request))

    def _note(self, message):
        if message.type == "error" and not (self.expects_failures and "Failed to load resource" in message.text):
            self.errors.append(message.text)

    def go(self, url):
        self.page.goto(url)

    def evaluate(self, function, argument=None):
        return self.page.evaluate(function, argument)

    def wait_until(self, function, argument):
        self.page.wait_for_function(function, arg=argument, polling=50)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def drag_by(self, x, y, right, down):
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        self.page.mouse.move(x + right, y + down, steps=3)
        self.page.mouse.up()
        self.page.mouse.move(0, 0)

    def leave(self):
        self.page.mouse.move(0, 0)
        super().leave()
        self.page.unroute_all(behavior="ignoreErrors")

    def last_call(self, grouping="merged", where=lambda scenario: True):
        """Return the scenario and the answer of the latest one-shot call for a grouping. Keep its frame in `frame`."""
        for request in reversed(self.requests):
            body = request.post_data_json if request.url.endswith("/v1/schedule") else None
            if body and body["scenario"]["grouping"] == grouping and where(body["scenario"]):
                self.frame = body["frame"]
                return body["scenario"], request.response().json()
        raise AssertionError(f"the page never asked about {grouping}")

    def hold(self):
        """Return a list that takes each one-shot call from now on, unanswered until its `fallback` is called."""
        held = []
        self.page.route("**/v1/schedule", lambda route: held.append(route))
        return held

    def wait_for_call(self, held, count):
        for _ in range(PATIENCE_MS // 20):
            if len(held) >= count:
                return held[count - 1]
            self.page.wait_for_timeout(20)
        raise AssertionError(f"the page made {len(held)} calls, not {count}")

    def choose(self, **values):
        for name, value in values.items():
            self.page.locator(f"#{name}").select_option(str(value))
        return self.settle()

    def handle(self, name):
        return self.page.locator(".handle", has=self.page.get_by_text(name, exact=True))

    def overflows(self):
        return self.evaluate("document.documentElement.scrollWidth") > self.page.viewport_size["width"]

    def on_screen(self, selector):
        (box,) = self.boxes(selector)
        return box["height"] > 0 and box["top"] >= 0 and box["bottom"] <= self.page.viewport_size["height"] + 1
