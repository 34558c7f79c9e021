"""What every form owes its user: it loses nothing, explains a mistake in place, and acts once."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import of
from visitor import Session

METERED = {"feature": "storage", "quantity": "12.25", "enforce": False, "priority": 0, "id": "disk"}
METERED |= {"overage_max": "2.5"}
METERED |= {"reset": {"unit": "week", "every": 2, "anchor": "calendar", "rollover_max": 3}}
METERED |= {"conditions": {"string": "a, b", "path": "/x/y", "geo": ["Germany/Bayern", "Austria"]}}
METERED |= {"description": {"en": "a=b", "de": "zwei\nZeilen"}, "timeframe": {"unit": "day", "begins_from": 3}}
SEATS = {"feature": "modeller", "quantity": 2}
SEATS |= {"seats": {"model": "named", "holder": "device", "lease_seconds": 60, "offline_seconds": 600}}
PRODUCT = {"name": "All", "line": "l", "categories": ["a,b", "c"], "specification": "s", "prices": ["p"]}
PRODUCT |= {"items": [METERED, SEATS, {"feature": "sms", "unlimited": True}, {"feature": "sso"}]}
PADDED = {"name": " All ", "items": [{"feature": "support", "value": " gold ", "conditions": {"string": " x "}}]}
TERM = {"unit": "month", "begins_from": 1, "duration": 1}
TIER = {"plan": {"group": "tiers", "rank": 3, "default": False}, "grace_days": 0}
TIER |= {"items": [{"feature": "sso", "timeframe": TERM | {"renews": renews}} for renews in (True, False)]}
FEATURE = {"kind": "value", "name": "Disk", "unit": "GB", "decimals": 3, "combine": "max"}
RATES = [{"cost": "0.000000000015"}, {"cost": "999.999999999999", "per": 1000, "when": {"a,b": "x=y"}}]
RATES += [{"cost": 0, "from": "2090-01-01T00:00:00.250Z"}]
PRICED = {"kind": "metered", "unit": "pages", "dimensions": ["a,b", "size"], "required_dimensions": ["size"]}
PRICED |= {"paid_with": {"feature": "credits", "rates": RATES}}
BURST = {"id": "burst", "feature": "tokens", "per": "subject", "quantity": 10, "when": {"model": "large"}}
BURST |= {"reset": {"unit": "minute", "every": 5, "anchor": "first_use"}, "overrides": {"lead": 60, "a=b": 1}}
WATCH = {"id": "watch", "feature": "credits", "per": "group", "overrides": {"staff": "0.25"}, "enforce": False}
CAPPED = {"items": [{"feature": "projects", "quantity": 3}], "budgets": [BURST, WATCH]}
ITEM = {"id": "starter", "actionObjectType": "PRODUCT_OFFERING"}
DATED = {"name": "Dated", "lifecycleStatus": "Active", "entitlementType": "ENTITLEMENT_SERVICE"}
DATED |= {"quantity": {"amount": 10, "units": "ENTL_UNIT_SERREQ"}, "associatedProducts": [ITEM]}
DATED |= {"validFor": {"startDateTime": "2020-01-01T00:00:00.250Z", "endDateTime": "2090-12-31T23:59:59.999+02:00"}}

# The form, the thing's path in the API, and its body unless the demo has it.
THINGS = [
    ("put_product?id=all", "products/all", PRODUCT),
    ("put_product?id=padded", "products/padded", PADDED),
    ("put_product?id=tier", "products/tier", TIER),
    ("put_product?id=entry", "products/entry", {"plan": {"group": "tiers", "default": True}, "items": []}),
    ("put_product?id=pay", "products/pay", {"items": [{"feature": "storage", "enforce": False}]}),
    ("put_product?id=capped", "products/capped", CAPPED),
    ("put_product?id=home-cinema", "products/home-cinema", None),
    ("put_product?id=render-pack", "products/render-pack", None),
    ("put_feature?id=disk", "features/disk", FEATURE),
    ("put_feature?id=quiet", "features/quiet", {"kind": "metered", "unit": "u", "thresholds": []}),
    ("put_feature?id=priced", "features/priced", PRICED),
    ("put_feature?id=projects", "features/projects", None),
    ("put_feature?id=rendering", "features/rendering", None),
    ("put_profile?node=northlink&name=office", "nodes/northlink/profiles/office", None),
    ("put_catalog?node=northlink", "nodes/northlink/catalog", None),
    ("put_subject?tenant=harbor-hotels&id=manager", "tenants/harbor-hotels/subjects/manager", None),
    ("put_subject?tenant=harbor-hotels&id=reception", "tenants/harbor-hotels/subjects/reception", None),
    ("put_subject?tenant=alder-insurance&id=claims-agent", "tenants/alder-insurance/subjects/claims-agent", None),
    ("put_subject?tenant=forge-works&id=mill-1", "tenants/forge-works/subjects/mill-1", None),
    ("put_agreement?id=top-up-discount", "agreements/top-up-discount", None),
    ("put_agreement?id=engineering-support", "agreements/engineering-support", None),
    ("put_agreement?id=dated", "agreements/dated", {"document": DATED}),
    ("put_tenant?tenant=harbor-hotels", "tenants/harbor-hotels", None),
    ("put_rule?id=lines", "rules/lines", {"expression": "true\n  ? 1\n  : 2"}),
]


def content(thing):
    """A thing without what any saving changes."""
    stamps = ["updated_at", "lastUpdate", "lastUpdatedBy"]
    if isinstance(thing, dict):
        return {name: content(value) for name, value in thing.items() if name not in stamps}
    return thing


@pytest.mark.parametrize(("form", "path", "body"), THINGS, ids=[path for _, path, _ in THINGS])
def test_saving_unchanged_loses_nothing(vendor, demo, form, path, body):
    if body:
        demo.ok("PUT", f"/v1/{path}", body)
    before = demo.ok("GET", f"/v1/{path}")

    assert vendor.open(f"do/{form}&_edit=1").submit().is_done(), vendor.text()
    assert content(demo.ok("GET", f"/v1/{path}")) == content(before)


@pytest.mark.parametrize(("form", "row"), [("grant?tenant=globex", ""), ("put_product", "items.0.")])
def test_a_license_is_not_offered_the_resets_of_a_budget(vendor, form, row):
    def offered(name):
        return vendor.page.locator(f'[name="{row}{name}"] option').all_text_contents()[1:]

    vendor.open(f"do/{form}")
    assert offered("reset.unit") == ["hour", "day", "week", "month", "year"]
    assert offered("reset.anchor") == ["start", "calendar"]


def test_emptying_an_input_clears_its_field(vendor, demo):
    path = of("harbor-hotels", "subjects", "leaver")
    demo.ok("PUT", path, {"name": "Leaver", "groups": ["a"], "profile": "executive", "services": ["voice"]})
    vendor.open("do/put_subject?tenant=harbor-hotels&id=leaver&_edit=1")

    assert vendor.submit({"name": "", "groups": "", "profile": "", "services": []}).is_done()
    assert [field for field in ["name", "groups", "profile", "services"] if demo.ok("GET", path).get(field)] == []


def test_an_end_without_its_time_of_day_never_grants_for_ever(vendor, demo):
    vendor.open("do/grant?tenant=globex").fill({"feature": "sso", "id": "half-typed"})
    vendor.page.get_by_label("Ends (UTC)").press_sequentially("01012090")
    vendor.page.get_by_role("button", name="Grant").click()
    vendor.page.wait_for_load_state("networkidle")

    reply = demo.call("GET", of("globex", "licenses", "half-typed"))
    assert reply.status == 404 or "ends_at" in reply.body


GRANT, ROW = "grant?tenant=globex", {"id": "p", "items.0.feature": "api-calls", "items.0.quantity": "1"}
# The form, what is right in it, and the input that is wrong.
MISTAKES = [
    (GRANT, {"quantity": "5"}, "feature", ""),
    (GRANT, {"feature": "api-calls"}, "quantity", "lots"),
    (GRANT, {"feature": "api-calls"}, "quantity", "1.5"),
    (GRANT, {"feature": "sso"}, "priority", "first"),
    (GRANT, {"feature": "sso"}, "conditions.path", "/a/../b"),
    (GRANT, {"feature": "sso", "starts_at": "2090-01-02T00:00"}, "ends_at", "2090-01-01T00:00"),
    ("place_order?tenant=globex", {"items.0.product": "starter"}, "id", "po-1001"),
    ("place_order?tenant=globex", {"id": "po-9", "items.0.product": "starter"}, "items.0.quantity", "-1"),
    ("put_product", ROW, "items.0.quantity", "0.5"),
    ("put_product", ROW | {"items.0.timeframe.unit": "day"}, "items.0.timeframe.begins_from", "0"),
    ("put_feature", {"kind": "switch"}, "id", "sso"),
    ("put_feature", {"id": "f", "kind": "metered", "unit": "u"}, "decimals", "7"),
    ("put_tenant", {"tenant": "new"}, "time_zone", "Europe/Atlantis"),
    ("put_rule", {"id": "r"}, "expression", "1 +"),
    ("put_agreement", {"id": "a", "document.name": "A"}, "document", "{"),
    ("put_webhook", {"id": "w"}, "url", "nowhere"),
    ("put_subject?tenant=harbor-hotels", {"id": "s"}, "profile", "royal"),
    ("put_profile?node=northlink", {"name": "big"}, "max_devices", "99"),
    ("create_codes", {"product": "starter"}, "count", "0"),
    ("redeem?tenant=globex", {}, "code", "NO-SUCH-CODE"),
]


@pytest.mark.parametrize(("form", "right", "name", "wrong"), MISTAKES, ids=[f"{m[0]} {m[2]}" for m in MISTAKES])
def test_a_mistake_is_shown_beside_its_input_and_the_typing_kept(vendor, form, right, name, wrong):
    typed = right | {name: wrong}
    vendor.open(f"do/{form}").submit(typed)

    assert 400 <= vendor.status < 500
    assert vendor.page.locator(f'[id="about-{name}"] .error').is_visible(), vendor.text("[role=alert]")
    assert vendor.page.locator("[aria-invalid]").get_attribute("name") == name
    assert {name: vendor.value(name) for name in typed} == typed


def test_rows_are_added_and_removed_and_enter_sends(vendor, demo):
    vendor.open("do/place_order?tenant=initech").fill({"id": "rows", "items.0.product": "starter"}).press("Add a row")
    vendor.fill({"items.1.product": "sms-pack"}).press("Add a row").press("Remove row 1")
    with vendor.page.expect_navigation():
        vendor.page.get_by_label("Order id").press("Enter")

    assert [item["product"] for item in demo.ok("GET", of("initech", "orders", "rows"))["items"]] == ["sms-pack"]


@pytest.mark.parametrize("has_script", [True, False])
def test_a_double_click_grants_once(visit, demo, prefix, has_script):
    demo.ok("PUT", of(prefix), {})
    vendor = visit(demo, java_script_enabled=has_script).open(f"do/grant?tenant={prefix}").fill({"feature": "sso"})
    vendor.page.get_by_role("button", name="Grant").dblclick()
    vendor.page.wait_for_url("**done=grant**")

    assert len(demo.items(of(prefix, "licenses"))) == 1


@pytest.mark.parametrize(
    ("form", "fields", "listed"),
    [
        ("grant?tenant=initech", {"feature": "sso"}, "tenants/initech/licenses"),
        ("create_key", {"role": "reader"}, "keys"),
        ("create_codes", {"product": "starter", "count": 2}, "activation-codes"),
        ("put_feature", {"id": "twice", "kind": "switch"}, "features"),
    ],
)
def test_a_form_that_arrives_many_times_acts_once_and_answers_alike(demo, form, fields, listed):
    session, before = Session(demo), len(demo.items(f"/v1/{listed}"))
    sent = session.hidden(f"do/{form}") | fields
    with ThreadPoolExecutor(3) as pool:
        replies = [*pool.map(lambda _: session.post(f"do/{form}", sent), range(3)), session.post(f"do/{form}", sent)]

    assert len(demo.items(f"/v1/{listed}")) == before + 1
    assert {reply.status for reply in replies} in ({200}, {303})
    assert len({reply.body for reply in replies}) == 1


def test_a_mistaken_tenant_and_a_refused_id_are_removed_from_the_list(demo):
    demo.ok("PUT", of("mistaken"), {})
    demo.consume("api-calls", 1, "mistyped")
    session = Session(demo)

    for tenant in ("mistaken", "mistyped"):
        assert tenant in session.get("tenants?search=mist").body.decode()
        form = f"do/remove_tenant?tenant={tenant}"
        session.post(form, session.hidden(form))
        assert tenant not in session.get("tenants?search=mist").body.decode()
