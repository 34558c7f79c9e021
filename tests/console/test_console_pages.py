"""What holds for every page: markup stays text, axe-core is content, and it fits a phone."""

from urllib.parse import quote, urlencode

from axe_playwright_python.base import AXE_SCRIPT
from harness import free_port, of
from visitor import TABS

MARKUP = "\"'></textarea></select></title><b data-injected>&amp;?#%"
PAGES = ["", "tenants", "hierarchy/northlink", "import", "features", "products", "rules", "agreements", "devices"]
PAGES += ["codes", "keys", "webhooks", "no-such-page", "sign-in", "tenants/globex", "tenants/lumen-lounges/licenses"]
PAGES += [f"tenants/forge-works/{tab}" for tab in ["orders", "seats", "entitlements", "history"]]
PAGES += ["tenants/harbor-hotels/subjects", "tenants/harbor-hotels/benefits", "tenants/globex/why?feature=music"]
PAGES += ["tenants/quill-labs", "do/put_feature?id=tokens&_edit=1", "do/put_product?id=assistant-team&_edit=1"]
PAGES += ["do/put_product?id=starter&_edit=1", "do/put_profile?node=northlink", "do/erase_tenant?tenant=globex"]

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
SERIOUS = """async (options) => (await axe.run({...options, preload: false, resultTypes: ["violations"]})).violations
  .filter((rule) => ["serious", "critical"].includes(rule.impact))
  .map((rule) => `${rule.id}: ${rule.nodes.map((node) => node.target).slice(0, 3).join(", ")}`)"""


def faults(page):
    """What is wrong with the open page: wide and light, then narrow and dark."""
    page.evaluate(AXE_SCRIPT)
    found = page.evaluate(SERIOUS, {})
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 390, "height": 800})
    found += page.evaluate(SERIOUS, {"runOnly": ["color-contrast", "link-in-text-block"]})
    found += ["scrolls sideways"] * (page.evaluate(OVERFLOW) > 0)
    page.emulate_media(color_scheme="light")
    page.set_viewport_size({"width": 1280, "height": 800})
    return found


def test_pages_are_accessible_in_light_and_dark_and_fit_a_phone(vendor):
    found = {path: faults(vendor.open(path).page) for path in PAGES}
    found["a mistake"] = faults(vendor.open("do/grant?tenant=globex").submit({"priority": "x"}).page)

    assert {path: wrong for path, wrong in found.items() if wrong} == {}


def test_a_tenant_with_a_wallet_budgets_and_allocations_has_all_its_pages(vendor):
    for tab in TABS:
        assert vendor.open(f"tenants/quill-labs{tab}").status == 200, tab

    assert "2 of 5 projects left" in vendor.open("tenants/quill-labs").text()
    assert "of the wallet credits" in vendor.open("tenants/quill-labs/why?feature=tokens").text()


def name_everything(node, text):
    """A ledger in which every id, name and value is this text."""
    own, limits = quote(text, safe=""), {"services": ["voice"], "max_devices": 1, "device_groups": {text: 1}}
    terms = {"feature": text, "quantity": 5, "description": {"en": text}}
    agreement = {"name": text, "lifecycleStatus": "Active", "entitlementType": "ENTITLEMENT_SERVICE"}
    agreement |= {"quantity": {"amount": 1, "units": "ENTL_UNIT_SERREQ"}}
    agreement |= {"associatedProducts": [{"id": text, "actionObjectType": "PRODUCT_OFFERING"}]}
    node.feature("tier", "value")
    items = [terms, {"feature": "tier", "value": text, "conditions": {"string": text, "geo": [text]}}]
    for path, body in {
        "features/*": {"kind": "seats", "name": text, "unit": text},
        "products/*": {"name": text, "line": text, "items": items},
        "rules/*": {"expression": f"r'''{text}'''"},
        "agreements/care": {"document": agreement},
        "nodes/*": {"kind": "provider", "name": text},
        "device-types/*": {"name": text},
        "device-groups/*": {"types": [text]},
        "nodes/*/catalog": limits,
        "nodes/*/profiles/*": {"description": text, "default": True},
        "sync-sources/*": {"kind": "ldap", "node": text, "profile": text},
        "webhooks/*": {"url": f"http://127.0.0.1:{free_port()}/"},
        "tenants/*": {"name": text, "node": text},
        "tenants/*/entitlements/*": {"groups": [text]},
        "tenants/*/subjects/*": {"name": text, "groups": [text], "devices": [{"id": text, "type": text}]},
    }.items():
        node.ok("PUT", "/v1/" + path.replace("*", own), body)
    order = {"id": text, "external_id": text, "properties": {text: text}, "items": [{"product": text}]}
    node.ok("POST", of(text, "orders"), order)
    node.grant(text, text, id=text, quantity=1, entitlement=text, ends_at="2090-01-01T00:00:00Z")
    node.ok("PUT", of(text, "licenses", text, "reservations", text))
    node.ok("POST", "/v1/activation-codes", {"product": text, "count": 1})
    key = node.ok("POST", "/v1/keys", {"role": "admin", "name": text})["key"]
    node.ok("POST", of(text, "leases"), {"feature": text, "subject": text, "hardware_id": text}, key=key)
    return key


def test_markup_in_any_name_stays_text(visit, nodes):
    node = nodes("--partitions", "1", "--allow-private-webhooks").start()
    visitor, tenant = visit(node, name_everything(node, MARKUP)), f"tenants/{quote(MARKUP, safe='')}"
    visitor.page.set_viewport_size({"width": 390, "height": 800})
    wrong, count = [], 0

    def look(address):
        assert visitor.page.locator("[data-injected]").count() == 0, address
        assert MARKUP in visitor.text("body"), address
        wrong.extend([address] * (visitor.page.evaluate(OVERFLOW) > 0))

    for address in visitor.crawl():
        assert visitor.status == 200, address
        look(address)
        count += 1
    asked = urlencode(dict.fromkeys(["search", "feature", "subject", "group"], MARKUP))
    for path in ["tenants", f"{tenant}/why", f"{tenant}/subjects", f"{tenant}x"]:
        visitor.open(f"{path}?{asked}")
        look(path)
    live = visitor.context.request.get(f"/console/{tenant}/live").text()
    assert "&lt;b data-injected&gt;" in live and "<b data-injected>" not in live
    visitor.open("do/put_tenant").submit({"tenant": "new", "time_zone": MARKUP})
    look("a mistake")

    assert visitor.value("time_zone") == MARKUP
    assert count > 65
    assert wrong == [], "these scroll sideways"
