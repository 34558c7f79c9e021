"""Whom a license serves: a person or an organization, an entitlement's groups, users or devices."""

import pytest
from harness import Node, of

FOR_DEVICES = {"holder": "device"}


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("served"), "--partitions", "1")
    try:
        node.start().feature("calls")
        node.feature("sso", "switch")
        node.feature("tier", "value")
        node.product("pack", {"feature": "calls", "quantity": 10})
        yield node
    finally:
        node.kill()


def new_code(node):
    return node.ok("POST", "/v1/activation-codes", {"product": "pack", "count": 1})["codes"][0]


def is_allowed(node, tenant, feature, subject):
    return node.ok("POST", of(tenant, "check"), {"feature": feature, "subject": subject})["allowed"]


@pytest.mark.parametrize("route", ["licenses", "orders", "redeem"])
def test_tenant_kind_counts_only_when_the_command_creates_the_tenant(ledger, prefix, route):
    def kind_after(tenant, kind):
        body = {
            "licenses": {"feature": "sso"},
            "orders": {"id": f"as-{kind}", "items": [{"product": "pack"}]},
            "redeem": {"code": new_code(ledger)},
        }[route]
        ledger.ok("POST", of(tenant, route), {**body, "tenant_kind": kind})
        return ledger.ok("GET", of(tenant))["kind"]

    assert [kind_after(prefix, kind) for kind in ("person", "organization")] == ["person"] * 2
    assert [kind_after(f"{prefix}-firm", kind) for kind in (None, "person")] == ["organization"] * 2


def test_only_an_issuer_turns_a_person_into_an_organization(ledger, prefix):
    ledger.grant("sso", prefix, tenant_kind="person")
    own = ledger.ok("POST", "/v1/keys", {"role": "admin", "tenant": prefix})["key"]
    assert ledger.refusal("PUT", of(prefix), {"kind": "organization"}, key=own) == (403, "forbidden")
    assert ledger.ok("PUT", of(prefix), {"name": "Renamed"}, key=own)["kind"] == "person"
    assert not is_allowed(ledger, prefix, "sso", "other")
    ledger.ok("PUT", of(prefix), {"kind": "organization"})
    assert is_allowed(ledger, prefix, "sso", "other")


def test_a_code_is_redeemed_into_an_entitlement_and_outlasts_a_wrong_one(ledger, prefix):
    ledger.ok("PUT", of(prefix), {})
    ledger.ok("PUT", of(prefix, "entitlements", "eng"), {"groups": ["eng"]})
    for wanted, expected in [("eng", "eng"), (None, "default")]:
        code = new_code(ledger)
        wrong = {"code": code, "entitlement": "nowhere"}
        assert ledger.refusal("POST", of(prefix, "redeem"), wrong) == (409, "unknown_entitlement")
        [license] = ledger.ok("POST", of(prefix, "redeem"), {"code": code, "entitlement": wanted})["licenses"]
        assert license["entitlement"] == expected


def test_groups_stay_when_left_out_and_an_empty_list_opens(ledger, prefix):
    ledger.ok("PUT", of(prefix), {})
    path = of(prefix, "entitlements", "eng")
    ledger.ok("PUT", path, {"groups": ["eng"]})
    ledger.grant("sso", prefix, entitlement="eng")
    assert ledger.ok("PUT", path, {"default": True}) == {"id": "eng", "groups": ["eng"], "default": True}
    assert ledger.cli("entitlements", "put", prefix, "eng", "--default").returncode == 0
    assert not is_allowed(ledger, prefix, "sso", "stranger")
    assert ledger.ok("PUT", path, {"groups": []})["groups"] == []
    assert is_allowed(ledger, prefix, "sso", "stranger")


@pytest.mark.parametrize("feature, terms", [("sso", {}), ("tier", {"value": "gold"}), ("calls", {"quantity": 5})])
def test_a_license_for_devices_serves_no_user(ledger, prefix, feature, terms):
    ledger.grant(feature, prefix, seats=FOR_DEVICES, **terms)
    for kind in ("device", "user"):
        ledger.ok("PUT", of(prefix, "subjects", kind), {"kind": kind})
    verdicts = {name: is_allowed(ledger, prefix, feature, name) for name in ("device", None, "user", "unsaved")}
    assert verdicts == {"device": True, None: True, "user": False, "unsaved": False}
    for seats in ({"holder": "user"}, {**FOR_DEVICES, "model": "named"}, {**FOR_DEVICES, "offline_seconds": 60}):
        body = {"feature": feature, "seats": seats, **terms}
        assert ledger.refusal("POST", of(prefix, "licenses"), body) == (400, "invalid_request")


def test_a_user_does_not_spend_what_is_for_devices(ledger, prefix):
    for_devices = ledger.grant("calls", prefix, quantity=5, seats=FOR_DEVICES)["id"]
    for_all = ledger.grant("calls", prefix, quantity=5)["id"]
    ledger.ok("PUT", of(prefix, "subjects", "d"), {"kind": "device"})
    assert ledger.consume("calls", 6, prefix, subject="u").body["code"] == "insufficient_balance"
    drawn = [ledger.consume("calls", 1, prefix, subject=name).body["drawn"][0]["license"] for name in "ud"]
    assert drawn == [for_all, for_devices]
