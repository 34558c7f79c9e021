"""What a provisioning list makes of a quantity of 0, and of a license that was revoked."""

import pytest
from harness import of


@pytest.fixture(scope="module", autouse=True)
def features(ledger):
    ledger.feature("calls")
    ledger.feature("render", "time")
    ledger.feature("desks", "seats")
    ledger.feature("sso", "switch")
    ledger.feature("tier", "value", unit="users")


def entry(name, quantity, **fields):
    return {"name": name, "quantity": {"value": quantity}, **fields}


def provision(node, tenant, *entries):
    return node.ok("PUT", of(tenant, "provisioning"), list(entries))["licenses"]


@pytest.mark.parametrize("feature", ["calls", "render"])
def test_pay_as_you_go_from_zero_is_all_overage(ledger, tenant, feature):
    assert provision(ledger, tenant, entry(feature, 0)) == []
    assert ledger.consume(feature, 3, tenant).body["code"] == "not_entitled"
    provision(ledger, tenant, entry(feature, 0, enforce_quantity=False))
    spent = ledger.consume(feature, 3, tenant).body
    assert (spent["overage"], spent["remaining"]) == (3, 0)
    provision(ledger, tenant, entry(feature, 10))
    assert ledger.balance(feature, tenant)["remaining"] == 7


def test_zero_seats_are_none_even_if_not_enforced(ledger, tenant):
    assert provision(ledger, tenant, entry("desks", 0, enforce_quantity=False)) == []


def test_zero_does_not_lift_the_limit_of_a_value(ledger, tenant):
    provision(ledger, tenant, entry("tier", 0, title="gold"))
    tier = ledger.ok("GET", of(tenant, "summary"))["tier"]
    assert (tier["title"], tier["quantity"]) == ("gold", 0)
    assert not ledger.ok("POST", of(tenant, "check"), {"feature": "tier", "quantity": 500})["allowed"]
    assert provision(ledger, tenant, entry("tier", 0)) == []


def test_a_revocation_lasts_until_its_own_entry_changes(ledger, tenant):
    [revoked] = provision(ledger, tenant, entry("desks", 5))
    ledger.ok("POST", of(tenant, "licenses", revoked, "revoke"), {})
    for entries in (
        [entry("desks", 5), {"name": "sso"}],
        [entry("desks", 5), entry("calls", 1)],
        [entry("desks", 5, enforce_quantity=True)],
    ):
        assert revoked in provision(ledger, tenant, *entries), entries
        assert "desks" not in ledger.ok("GET", of(tenant, "summary"))
    assert revoked not in provision(ledger, tenant, entry("desks", 6))
    assert ledger.balance("desks", tenant)["granted"] == 6


def test_a_new_list_keeps_the_entitlement_that_a_license_was_moved_to(ledger, tenant):
    [old] = provision(ledger, tenant, entry("calls", 5))
    ledger.ok("PUT", of(tenant, "entitlements", "eng"), {"groups": ["eng"]})
    ledger.ok("POST", of(tenant, "licenses", old, "move"), {"entitlement": "eng"})
    [new] = provision(ledger, tenant, entry("calls", 9))
    assert ledger.ok("GET", of(tenant, "licenses", new))["entitlement"] == "eng"
