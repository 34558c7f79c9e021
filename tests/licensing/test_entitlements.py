"""Who may use a license: entitlements, groups, persons and devices. And finding orders across tenants."""

from harness import of

NOT_ENTITLED, INVALID_STATE = (409, "not_entitled"), (409, "invalid_state")


def allowed(node, feature, subject=None, tenant="acme"):
    asker = {"subject": subject} if subject else {}
    return node.ok("POST", of(tenant, "check"), {"feature": feature, **asker})["allowed"]


def defaults(node):
    return [one["id"] for one in node.items(of("acme", "entitlements")) if one["default"]]


def test_exactly_one_entitlement_is_the_default(node):
    node.feature("sso", "switch")
    assert node.grant("sso")["entitlement"] == "default"
    node.ok("PUT", of("acme", "entitlements", "lab"), {})
    assert defaults(node) == ["default"]
    node.ok("PUT", of("acme", "entitlements", "lab"), {"default": True})
    assert defaults(node) == ["lab"]
    assert node.grant("sso")["entitlement"] == "lab"
    assert node.refusal("PUT", of("acme", "entitlements", "lab"), {"default": False}) == INVALID_STATE
    assert node.refusal("DELETE", of("acme", "entitlements", "lab")) == INVALID_STATE
    unknown = {"feature": "sso", "entitlement": "attic"}
    assert node.refusal("POST", of("acme", "licenses"), unknown) == (409, "unknown_entitlement")


def test_groups_decide_whom_an_entitlement_serves(node):
    node.feature("calls")
    node.ok("PUT", of("acme"), {})
    node.ok("PUT", of("acme", "entitlements", "lab"), {"groups": ["chemists", "physicists"]})
    node.ok("PUT", of("acme", "subjects", "ann"), {"groups": ["chemists", "runners"]})
    node.ok("PUT", of("acme", "subjects", "bob"), {"groups": ["runners"]})
    node.grant("calls", quantity=5, entitlement="lab", id="lot")

    assert [allowed(node, "calls", subject) for subject in ("ann", "bob", "unsaved", None)] == [True, *[False] * 3]
    assert node.consume("calls", 1, subject="bob").body["code"] == "not_entitled"
    verdict = node.ok("POST", of("acme", "check"), {"feature": "calls", "subject": "bob"})
    assert [one["reason"] for one in verdict["licenses"]] == ["subject_not_authorized"]
    assert [one["id"] for one in node.items(of("acme", "subjects") + "?group=chemists")] == ["ann"]

    node.ok("PUT", of("acme", "subjects", "ann"), {"groups": []})
    assert not allowed(node, "calls", "ann")
    assert node.refusal("DELETE", of("acme", "entitlements", "lab")) == INVALID_STATE
    node.ok("POST", of("acme", "licenses", "lot", "move"), {"entitlement": "default"})
    assert all(allowed(node, "calls", subject) for subject in ("ann", "bob", "unsaved", None))
    node.ok("DELETE", of("acme", "entitlements", "lab"))
    assert node.refusal("GET", of("acme", "entitlements", "lab")) == (404, "not_found")


def test_only_a_person_uses_their_one_entitlement(node):
    node.feature("sso", "switch")
    node.ok("PUT", of("ann"), {"kind": "person"})
    node.grant("sso", tenant="ann")
    assert [allowed(node, "sso", subject, "ann") for subject in ("ann", None, "bob")] == [True, True, False]
    assert node.refusal("PUT", of("ann", "entitlements", "second"), {}) == INVALID_STATE
    assert node.refusal("PUT", of("ann", "entitlements", "default"), {"groups": ["family"]}) == INVALID_STATE

    node.ok("PUT", of("acme"), {})
    node.ok("PUT", of("acme", "entitlements", "second"), {})
    assert node.refusal("PUT", of("acme"), {"kind": "person"}) == INVALID_STATE


def test_a_license_is_for_users_or_for_devices(node):
    for holder in ("user", "device"):
        node.feature(holder, "seats")
        node.grant(holder, quantity=2, seats={"holder": holder}, id=holder)
        node.ok("PUT", of("acme", "subjects", holder), {"kind": holder})
    for own, other in [("user", "device"), ("device", "user")]:
        node.ok("POST", of("acme", "leases"), {"feature": own, "subject": own})
        assert node.refusal("POST", of("acme", "leases"), {"feature": own, "subject": other}) == NOT_ENTITLED
        assert node.refusal("PUT", of("acme", "licenses", own, "reservations", other)) == NOT_ENTITLED


def test_external_ids_find_orders_across_tenants(node):
    node.feature("sso", "switch")
    node.product("plan", {"feature": "sso"})
    tenants = [f"tenant-{number}" for number in range(7)]
    for tenant in tenants:
        item = {"product": "plan", "external_id": f"line of {tenant}", "properties": {"sku": "P-1"}}
        body = {"id": "po", "external_id": "contract/7", "properties": {"channel": "web"}, "items": [item]}
        node.ok("POST", of(tenant, "orders"), body)
    order = node.ok("GET", of("tenant-3", "orders", "po"))
    assert (order["properties"], order["items"][0]["properties"]) == ({"channel": "web"}, {"sku": "P-1"})

    def found(external_id, **options):
        return [one["tenant"] for one in node.items(f"/v1/orders?external_id={external_id}", **options)]

    assert found("contract%2F7") == tenants
    assert (found("line%20of%20tenant-3"), found("contract")) == (["tenant-3"], [])
    first = node.ok("GET", "/v1/orders?external_id=contract%2F7&limit=4")
    rest = node.ok("GET", f"/v1/orders?external_id=contract%2F7&cursor={first['next_cursor']}")
    assert [one["tenant"] for one in first["items"] + rest["items"]] == tenants
    own_key = node.ok("POST", "/v1/keys", {"role": "reader", "tenant": "tenant-5"})["key"]
    assert found("contract%2F7", key=own_key) == ["tenant-5"]

    node.ok("POST", of("tenant-3", "orders", "po", "amend"), {"items": [{"product": "plan", "external_id": "new"}]})
    assert (found("line%20of%20tenant-3"), found("new")) == ([], ["tenant-3"])
    assert node.refusal("GET", "/v1/orders") == (400, "invalid_request")
