"""One browser and one demo for a whole file."""

import pytest
from harness import ADMIN_KEY, Node
from playwright.sync_api import sync_playwright
from visitor import Visitor, launch


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = launch(playwright)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("console"), "--partitions", "2", "--allow-private-webhooks", command="demo")
    try:
        yield node.start()
    finally:
        node.kill()


@pytest.fixture
def visit(browser):
    """Makes signed-in visitors, and fails the test if the browser complained to any."""
    made = []

    def make(node, key=ADMIN_KEY, **options):
        made.append(Visitor(browser, node, **options))
        return made[-1].sign_in(key) if key else made[-1]

    yield make
    for visitor in made:
        visitor.context.close()
    assert [complaint for visitor in made for complaint in visitor.complaints] == []


@pytest.fixture(scope="module")
def vendor(browser, demo):
    """A visitor with the first key, for a whole file."""
    visitor = Visitor(browser, demo).sign_in()
    yield visitor
    assert visitor.complaints == []
