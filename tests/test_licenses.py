"""Tenants, grants, orders, revoking, the summary and a tenant's events."""

from harness import of
from harness.load import race

INVALID = (400, "invalid_request")
NOW = "2027-01-31T10:00:00Z"
LICENSES, ORDERS = of("acme", "licenses"), of("acme", "orders")


def test_a_tenant_is_made_by_its_first_grant_and_keeps_what_a_put_leaves_out(timed):
    timed.feature("calls")
    assert timed.consume("calls", 1).body["code"] == "not_entitled"
    for path in [(), ("summary",), ("licenses",), ("orders",), ("balances",), ("balances", "calls")]:
        assert timed.refusal("GET", of("acme", *path)) == (404, "not_found"), path

    assert timed.grant("calls", quantity=1)["entitlement"] == "default"
    tenant = {"id": "acme", "kind": "organization", "time_zone": "UTC", "created_at": NOW}
    assert timed.items("/v1/tenants") == [tenant]
    timed.ok("PUT", of("acme"), {"name": "Acme"})
    assert timed.ok("PUT", of("acme"), {"time_zone": "Asia/Tokyo"}) == tenant | {
        "name": "Acme",
        "time_zone": "Asia/Tokyo",
    }
    assert timed.refusal("PUT", of("acme"), {"time_zone": "Mars/Olympus"}) == INVALID


def test_terms_must_fit_their_feature(node):
    for kind in ("switch", "value", "metered"):
        node.feature(kind, kind)
    for terms in [
        {"feature": "switch", "quantity": 1},
        {"feature": "switch", "value": "on"},
        {"feature": "switch", "reset": {"unit": "day"}},
        {"feature": "value"},
        {"feature": "value", "quantity": 3},
        {"feature": "metered"},
        {"feature": "metered", "quantity": 1, "unlimited": True},
        {"feature": "metered", "quantity": 1, "seats": {}},
        {"feature": "metered", "quantity": 1, "priority": -1},
        {"feature": "metered", "quantity": 1, "reset": {"unit": "day", "every": 0}},
        {"feature": "metered", "quantity": 1, "ends_at": "2001-01-01T00:00:00Z"},
    ]:
        assert node.refusal("POST", LICENSES, terms) == INVALID, terms
    assert node.refusal("POST", LICENSES, {"feature": "nope"}) == (409, "unknown_feature")
    assert node.refusal("POST", LICENSES, {"feature": "switch", "entitlement": "nope"}) == (409, "unknown_entitlement")
    assert node.items("/v1/tenants") == []


def test_a_grant_with_an_id_is_safe_to_repeat(timed):
    timed.feature("calls")
    first = timed.grant("calls", id="lot", quantity=5)
    timed.set_clock("2027-02-01T00:00:00Z")

    assert timed.grant("calls", id="lot", quantity=5) == first
    assert timed.refusal("POST", LICENSES, {"feature": "calls", "id": "lot", "quantity": 6}) == (409, "already_exists")
    assert timed.items(LICENSES) == [first]


def test_revoking_ends_one_license_for_good(timed):
    timed.feature("calls")
    for name in ("kept", "lost"):
        timed.grant("calls", id=name, quantity=5)

    revoked = timed.ok("POST", f"{LICENSES}/lost/revoke")
    timed.set_clock("2027-02-01T00:00:00Z")

    assert (revoked["status"], revoked["ended_at"]) == ("revoked", NOW)
    assert timed.ok("POST", f"{LICENSES}/lost/revoke") == timed.grant("calls", id="lost", quantity=5) == revoked
    assert timed.items(f"{LICENSES}?status=revoked") == [revoked]
    assert timed.consume("calls", 6).body["code"] == "insufficient_balance"
    assert timed.refusal("POST", f"{LICENSES}/nope/revoke") == (404, "not_found")


def test_an_order_grants_each_item_times_the_quantity(node):
    node.feature("calls")
    node.feature("sso", "switch")
    node.product("plan", {"feature": "calls", "quantity": 10}, {"feature": "sso"})
    node.product("pack", {"feature": "calls", "quantity": 7})
    items = [{"product": "pack", "external_id": "line-1", "properties": {"a": "b"}}, {"product": "plan", "quantity": 3}]

    order = node.ok("POST", ORDERS, {"id": "po", "external_id": "ERP-1", "properties": {"by": "web"}, "items": items})

    granted = [(each["feature"], each.get("quantity")) for each in order["licenses"]]
    assert granted == [("calls", 7), ("calls", 30), ("sso", None)]
    assert (order["external_id"], order["properties"]) == ("ERP-1", {"by": "web"})
    assert order["items"][0] == items[0] | {"quantity": 1, "product_version": 1}
    assert node.items(ORDERS) == [node.ok("GET", f"{ORDERS}/po")] == [order]


def test_an_order_is_all_or_nothing(node):
    node.feature("calls")
    node.product("plan", {"feature": "calls", "quantity": 10})
    plan = {"product": "plan"}
    for items, refusal in [
        ([plan, {"product": "nope"}], (409, "unknown_product")),
        ([plan, plan | {"quantity": 0}], INVALID),
        ([plan, plan | {"quantity": 1.5}], INVALID),
        ([], INVALID),
        ([plan] * 501, (413, "too_large")),
    ]:
        assert node.refusal("POST", ORDERS, {"id": "po", "items": items}) == refusal
    assert node.items("/v1/tenants") == []
    assert len(node.ok("POST", ORDERS, {"id": "po", "items": [plan] * 500})["licenses"]) == 500


def test_an_order_id_gives_the_first_result_for_ever(timed):
    timed.feature("calls")
    timed.product("plan", {"feature": "calls", "quantity": 10})
    order = {"id": "po", "items": [{"product": "plan"}]}
    first, *others = race(lambda _: timed.ok("POST", ORDERS, order), range(16))
    assert others == [first] * 15
    timed.ok("POST", of("acme", "licenses", first["licenses"][0]["id"], "revoke"))
    timed.product("plan", {"feature": "calls", "quantity": 99})
    timed.set_clock("2037-01-01T00:00:00Z")

    assert timed.ok("POST", ORDERS, {"items": [{"quantity": "1", "product": "plan"}], "id": "po"}) == first
    assert timed.refusal("POST", ORDERS, order | {"external_id": "x"}) == (409, "already_exists")
    assert len(timed.items(LICENSES)) == 1
    assert timed.ok("POST", of("globex", "orders"), order)["licenses"][0]["quantity"] == 99


def test_timeframes_count_from_checkout(timed):
    timed.feature("sso", "switch")
    timed.ok("PUT", of("acme"), {"time_zone": "Europe/Berlin"})
    cases = [
        ("2027-05-10T08", ("day", 10, 5), "2027-05-19T08", "2027-05-24T08"),
        ("2027-03-27T08", ("day", 1, 2), "2027-03-27T08", "2027-03-29T08"),
        ("2027-05-10T08", ("week", 2, 1), "2027-05-17T08", "2027-05-24T08"),
        ("2026-10-31T08", ("month", 2, 1), "2026-11-30T08", "2026-12-31T08"),
        ("2028-02-29T08", ("year", 2, 3), "2029-02-28T08", "2032-02-29T08"),
        ("2027-05-10T08", ("month", 3), "2027-07-10T08", None),
    ]
    for number, (checkout, timeframe, start, end) in enumerate(cases):
        fields = dict(zip(("unit", "begins_from", "duration"), timeframe, strict=False))
        timed.product("plan", {"feature": "sso", "timeframe": fields})
        order = {"id": f"po-{number}", "placed_at": f"{checkout}:00:00Z", "items": [{"product": "plan"}]}
        [granted] = timed.ok("POST", ORDERS, order)["licenses"]
        assert (granted["starts_at"], granted.get("ends_at")) == (f"{start}:00:00Z", end and f"{end}:00:00Z")


def test_the_summary_covers_the_licenses_valid_now(timed):
    timed.feature("sso", "switch")
    timed.feature("beta", "switch")
    timed.feature("retention", "value", unit="days", combine="max")
    timed.feature("calls")
    timed.feature("sms")
    timed.grant("sso")
    timed.grant("beta", starts_at="2028-01-01T00:00:00Z")
    timed.grant("retention", quantity=90, value="long")
    timed.grant("retention", quantity=30, value="short", priority=1)
    timed.grant("calls", quantity=10)
    timed.grant("calls", quantity=5, enforce=False, conditions={"string": "x"})
    timed.grant("sms", unlimited=True)
    timed.consume("calls", 10)

    assert timed.ok("GET", of("acme", "summary")) == {
        "sso": {},
        "retention": {"title": "short", "quantity": 90, "unit": "days", "enforce?": True},
        "calls": {"quantity": 15, "unit": "units", "enforce?": False},
        "sms": {"unlimited": True, "unit": "units", "enforce?": True},
    }
    assert "beta" in timed.ok("GET", of("acme", "summary") + "?at=2028-01-01T00:00:00Z")


def test_events_say_who_did_what_and_when(timed):
    timed.feature("calls")
    timed.grant("calls", "globex", quantity=1)
    timed.grant("calls", id="lot", quantity=5)
    writer = timed.ok("POST", "/v1/keys", {"role": "writer"})
    timed.set_clock("2027-02-01T00:00:00Z")
    for quantity in (3, 3, -1):
        timed.call("POST", of("acme", "consume"), {"feature": "calls", "quantity": quantity}, key=writer["key"])
    timed.ok("POST", of("acme", "check"), {"feature": "calls"})

    events = timed.items(of("acme", "events"))

    assert [(event["sequence"], event["type"], event["time"], event["actor"]) for event in events] == [
        (1, "tenant_saved", NOW, "admin"),
        (2, "entitlement_saved", NOW, "admin"),
        (3, "license_granted", NOW, "admin"),
        (4, "consumed", "2027-02-01T00:00:00Z", writer["id"]),
        (5, "refused", "2027-02-01T00:00:00Z", writer["id"]),
    ]
    assert events[3]["data"]["drawn"] == [{"license": "lot", "quantity": 3}]
    assert events[4]["data"]["code"] == "insufficient_balance"
    assert timed.items(of("acme", "events") + "?after=3") == events[3:]
    assert timed.items(of("acme", "events") + f"?at={NOW}") == events[:3]
    assert timed.items(of("acme", "events") + f"?after={2**64 - 1}") == []
