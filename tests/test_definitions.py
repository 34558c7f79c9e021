"""Features, versioned products, and saving many at once."""

from harness import of

INVALID = (400, "invalid_request")


def order(node, name, product="plan"):
    return node.call("POST", of("acme", "orders"), {"id": name, "items": [{"product": product}]})


def test_a_feature_must_make_sense(node):
    for body in [
        {},
        {"kind": "METERED", "unit": "calls"},
        {"kind": "unspecified"},
        {"kind": "metered"},
        {"kind": "metered", "unit": ""},
        {"kind": "metered", "unit": "gb", "decimals": 7},
        {"kind": "metered", "unit": "gb", "decimals": -1},
        {"kind": "metered", "unit": "gb", "combine": "min"},
        {"kind": "switch", "unit": "calls"},
        {"kind": "time", "unit": "minutes"},
        {"kind": "seats", "decimals": 1},
    ]:
        assert node.refusal("PUT", "/v1/features/f", body) == INVALID, body
    assert node.refusal("PUT", "/v1/features/summary", {"kind": "switch"}) == INVALID
    assert node.items("/v1/features") == []
    assert node.feature("air", "time")["unit"] == "seconds"


def test_kind_unit_and_decimals_never_change(node):
    body = {"kind": "metered", "unit": "gb", "decimals": 2}
    node.ok("PUT", "/v1/features/data", body)
    node.ok("DELETE", "/v1/features/data")
    for change in [{"kind": "value"}, {"unit": "GB"}, {"decimals": 3}]:
        assert node.refusal("PUT", "/v1/features/data", body | change) == (409, "immutable"), change

    node.ok("PUT", "/v1/features/data", body | {"name": "Data", "combine": "max"})
    expected = body | {"id": "data", "name": "Data", "combine": "max", "retired": False}
    assert node.ok("GET", "/v1/features/data") == expected


def test_editing_a_product_makes_a_version_and_licenses_keep_their_terms(node):
    node.feature("calls")
    assert node.product("plan", {"feature": "calls", "quantity": 10})["version"] == 1
    assert node.product("plan", {"feature": "calls", "quantity": "10.0", "priority": 50})["version"] == 1
    order(node, "before")
    assert node.product("plan", {"feature": "calls", "quantity": 25})["version"] == 2
    order(node, "after")

    licenses = node.items(of("acme", "licenses"))
    terms = {each["order"]: (each["product_version"], each["quantity"]) for each in licenses}
    assert terms == {"before": (1, 10), "after": (2, 25)}
    assert node.ok("GET", "/v1/products/plan?version=1")["items"][0]["quantity"] == 10
    assert node.refusal("GET", "/v1/products/plan?version=3") == (404, "not_found")


def test_what_is_retired_is_not_granted_again_but_its_licenses_carry_on(node):
    node.feature("calls")
    for name in ("plan", "other"):
        node.product(name, {"feature": "calls", "quantity": 10})
    first = order(node, "first")

    assert node.ok("DELETE", "/v1/products/plan")["retired"]
    assert order(node, "second").body["code"] == "retired"
    assert node.ok("DELETE", "/v1/features/calls")["retired"]
    assert order(node, "third", "other").body["code"] == "retired"
    assert node.refusal("POST", of("acme", "licenses"), {"feature": "calls", "quantity": 1}) == (409, "retired")

    assert order(node, "first").body == first.body
    assert node.consume("calls", 4).body["remaining"] == 6


def test_a_product_item_must_make_sense(node):
    node.feature("calls")
    for fields in [
        {"timeframe": {"unit": "day"}},
        {"timeframe": {"begins_from": 1}},
        {"timeframe": {"duration": 1}},
        {"timeframe": {"unit": "day", "begins_from": 0}},
        {"timeframe": {"unit": "day", "begins_from": 1, "duration": 0}},
        {"timeframe": {"unit": "hour", "begins_from": 1}},
        {"conditions": {"path": "/a/../b"}},
        {"conditions": {"geo": ["Germany,France"]}},
        {"conditions": {"geo": "Germany//Munich"}},
        {"description": "plain"},
        {"quantity": 0.5},
    ]:
        reply = node.call("PUT", "/v1/products/p", {"items": [{"feature": "calls", "quantity": 1} | fields]})
        assert (reply.status, "items[0]" in reply.body.get("detail", "")) == (400, True), (fields, reply.body)
    twice = [{"id": "a", "feature": "calls", "quantity": 1}] * 2
    assert node.refusal("PUT", "/v1/products/p", {"items": twice}) == INVALID
    assert node.refusal("PUT", "/v1/products/p", {"items": [{"feature": "nope"}]}) == (409, "unknown_feature")
    assert node.items("/v1/products") == []


def test_sap_terms_reach_the_license(node):
    node.feature("songs")
    description = {"en": "Any song", "de": "Für jedes Lied"}
    conditions = {"path": "/music", "geo": "Germany/Bayern, France"}
    product = node.product(
        "plan", {"feature": "songs", "quantity": 0, "description": description, "conditions": conditions}
    )

    for terms in (product["items"][0], order(node, "po").body["licenses"][0]):
        assert (terms["unlimited"], terms.get("quantity"), terms["description"]) == (True, None, description)
        assert terms["conditions"] == {"path": "/music", "geo": ["Germany/Bayern", "France"]}


def test_apply_saves_all_or_nothing(node):
    features = [{"id": "calls", "kind": "metered", "unit": "calls"}]
    broken = [{"id": "plan", "items": [{"feature": "nope"}]}]

    assert node.refusal("POST", "/v1/apply", {"features": features, "products": broken}) == (409, "unknown_feature")
    assert node.refusal("POST", "/v1/apply", {"features": features * 2}) == INVALID
    assert node.items("/v1/features") == []


def test_a_past_read_of_a_definition_gives_what_was_known_then(timed):
    timed.feature("calls")
    timed.product("plan", {"feature": "calls", "quantity": 1})
    timed.set_clock("2027-02-02T00:00:00Z")
    timed.product("plan", {"feature": "calls", "quantity": 2})

    assert timed.ok("GET", "/v1/products/plan?at=2027-02-01T00:00:00Z")["version"] == 1
    assert timed.refusal("GET", "/v1/features/calls?at=2027-01-01T00:00:00Z") == (404, "not_found")
