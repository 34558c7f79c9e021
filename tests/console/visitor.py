"""Someone at the console: in Chromium, or with plain requests where a browser would hide too much."""

import os
import re
import shutil
from urllib.parse import urlencode, urlsplit

from harness import ADMIN_KEY

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
TABS = ["", "/licenses", "/orders", "/seats", "/subjects", "/entitlements", "/benefits", "/history", "/why"]


def launch(playwright):
    chromium = os.environ.get("GRANTBOOK_TEST_CHROMIUM") or shutil.which("chromium")
    assert chromium, "install chromium, or name it in GRANTBOOK_TEST_CHROMIUM"
    return playwright.chromium.launch(executable_path=chromium, args=FLAGS)


class Visitor:
    """One browser window. `complaints` gathers script errors, policy violations and requests to elsewhere."""

    def __init__(self, browser, node, **options):
        self.node, self.complaints = node, []
        self.context = browser.new_context(base_url=node.url, viewport={"width": 1280, "height": 800}, **options)
        self.page = self.context.new_page()
        self.page.set_default_timeout(15_000)
        self.page.on("console", self.hear)
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("request", lambda sent: sent.url.startswith(node.url) or self.complaints.append(sent.url))

    def hear(self, message):
        # Chromium also logs each page that comes with a status of 4xx, as a refused form does.
        is_refusal = "status of 4" in message.text and "/assets/" not in message.location["url"]
        if message.type == "error" and not is_refusal:
            self.complaints.append(message.text)

    def sign_in(self, key=ADMIN_KEY):
        self.open("sign-in")
        self.page.get_by_label("API key").fill(key)
        return self.press("Sign in")

    def open(self, path):
        self.status = self.page.goto(path if path.startswith("/") else f"/console/{path}").status
        return self

    def click(self, target):
        with self.page.expect_navigation() as navigation:
            # A real click first waits for two frames, which would double the time of these tests.
            target.evaluate("element => element.click()")
        self.status = navigation.value.status
        return self

    def press(self, name):
        return self.click(self.page.get_by_role("button", name=name, exact=True))

    def follow(self, name, row=None):
        """Follows a link. `row` is a text in its table row."""
        place = self.page.locator("tr", has_text=row) if row else self.page.locator("main")
        return self.click(place.get_by_role("link", name=name, exact=True).last)

    def fill(self, fields):
        """Fills inputs by name. A list ticks those boxes, and a flag ticks or clears one."""
        for name, value in fields.items():
            self.page.evaluate(
                """([name, value]) => {
                  const inputs = document.getElementsByName(name);
                  if (!inputs.length || inputs[0].readOnly) throw new Error(`nowhere to type ${name}`);
                  for (const input of inputs) {
                    if (input.type !== "checkbox") input.value = value;
                    else input.checked = value === true || (value !== false && value.includes(input.value));
                  }
                  if (inputs[0].selectedIndex < 0) throw new Error(`${name} does not offer ${value}`);
                }""",
                [name, value],
            )
        return self

    def submit(self, fields=None):
        return self.fill(fields or {}).click(self.page.locator("main form button.primary"))

    def value(self, name):
        return self.page.locator(f'[name="{name}"]').input_value()

    def text(self, selector="main"):
        return self.page.locator(selector).inner_text()

    def is_done(self):
        return self.status == 200 and ("done=" in self.page.url or self.page.locator("#secret").count() == 1)

    def crawl(self):
        """Opens one of each kind of page and form that links lead to, and yields its address."""
        waiting, seen = ["/console"], set()
        while waiting:
            self.open(address := waiting.pop(0))
            yield address
            for link in self.page.evaluate("[...document.querySelectorAll('a[href^=\"/\"]')].map(a => a.href)"):
                _, _, path, query, _ = urlsplit(link)
                kind = re.sub(r"/(tenants|hierarchy|webhooks)/[^/]+", r"/\1/*", path), "_edit" in query
                if kind not in seen and not path.endswith("/csv"):
                    seen.add(kind)
                    waiting.append(f"{path}?{query}")


class Session:
    """A signed-in client that follows no redirect and runs no script."""

    def __init__(self, node, key=ADMIN_KEY):
        self.node, self.cookie = node, ""
        self.cookie = self.post("sign-in", {"key": key}).headers["Set-Cookie"].split(";")[0]
        self.token = self.hidden("import")["_token"]

    def get(self, path):
        return self.node.call("GET", f"/console/{path}", key=None, headers={"Cookie": self.cookie})

    def post(self, path, fields, headers=None):
        sent = {"Cookie": self.cookie, "Content-Type": "application/x-www-form-urlencoded", **(headers or {})}
        return self.node.call("POST", f"/console/{path}", urlencode(fields).encode(), key=None, headers=sent)

    def hidden(self, path):
        return dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', self.get(path).body.decode()))
