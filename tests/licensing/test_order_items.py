"""An amendment pairs old and new licenses by the items that they are for."""

import pytest
from harness import Node, of


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("items"), "--partitions", "1", "--test-clock", "2027-02-10T10:00:00Z")
    try:
        node.start().feature("calls")
        node.feature("desks", "seats")
        node.product("desk", {"id": "seat", "feature": "desks", "quantity": 1})
        for name, unit in [("monthly", "month"), ("yearly", "year")]:
            node.product(name, {"feature": "calls", "quantity": 100, "reset": {"unit": unit}})
        yield node
    finally:
        node.kill()


def item(product, external_id=None, quantity=1):
    return {"product": product, "quantity": quantity, "external_id": external_id}


class Customer:
    """A tenant with one order, and an entitlement "eng" that serves only a group."""

    def __init__(self, node, name):
        self.node, self.name = node, name
        node.ok("PUT", of(name), {})
        node.ok("PUT", of(name, "entitlements", "eng"), {"groups": ["eng"]})

    def order(self, *items):
        return self.node.ok("POST", of(self.name, "orders"), {"id": "o", "items": items})["licenses"]

    def amend(self, *items):
        return self.node.ok("POST", of(self.name, "orders", "o", "amend"), {"items": items})["licenses"]

    def change(self, license, verb, **fields):
        self.node.ok("POST", of(self.name, "licenses", license["id"], verb), fields)

    def balance(self, feature):
        return self.node.balance(feature, self.name)


@pytest.fixture
def customer(ledger, prefix):
    return Customer(ledger, prefix)


def each(field, licenses):
    return [license.get(field) for license in licenses]


def test_a_license_names_its_items(customer):
    licenses = customer.order(item("desk", "L1"), item("monthly"))
    assert (each("order_item", licenses), each("product_item", licenses)) == (["L1", None], ["seat", None])


def test_dropping_a_revoked_item_keeps_the_other(customer):
    first, second = customer.order(item("desk", "L1", 5), item("desk", "L2", 2))
    customer.change(first, "revoke")
    assert each("id", customer.amend(item("desk", "L2", 2))) != [first["id"]]
    assert customer.balance("desks")["granted"] == second["quantity"] == 2


def test_an_item_keeps_its_own_entitlement_and_reservations(customer, ledger):
    first, second = customer.order(item("desk", "L1", 5), item("desk", "L2", 2))
    customer.change(first, "move", entitlement="eng")
    ledger.ok("PUT", of(customer.name, "subjects", "u"), {})
    ledger.ok("PUT", of(customer.name, "licenses", second["id"], "reservations", "u"), {})
    new = customer.amend(item("desk", "L2", 3), item("desk", "L1", 6))
    assert (each("replaces", new), each("entitlement", new)) == ([second["id"], first["id"]], ["default", "eng"])
    assert each("subject", ledger.items(of(customer.name, "licenses", new[0]["id"], "reservations"))) == ["u"]


def test_a_new_external_id_replaces_the_license_and_its_usage_carries(customer, ledger):
    [old] = customer.order(item("monthly", "L1"))
    assert ledger.consume("calls", 30, customer.name).status == 200
    assert each("id", customer.amend(item("monthly", "L1"))) == [old["id"]]
    [new] = customer.amend(item("monthly", "L9"))
    assert (new["order_item"], new["replaces"], customer.balance("calls")["remaining"]) == ("L9", old["id"], 70)


@pytest.mark.parametrize("names", [("L1", "L2"), (None, None)], ids=["named", "unnamed"])
def test_other_periods_keep_each_entitlement(customer, names):
    _, second = customer.order(*(item("monthly", name) for name in names))
    customer.change(second, "move", entitlement="eng")
    assert each("entitlement", customer.amend(*(item("yearly", name) for name in names))) == ["default", "eng"]


@pytest.mark.parametrize("statuses", [["suspended", "active"], ["active", "suspended"]], ids=["first", "second"])
def test_other_periods_keep_each_suspension(customer, statuses):
    old = customer.order(item("monthly", "L1"), item("monthly", "L2"))
    customer.change(old[statuses.index("suspended")], "suspend")
    assert each("status", customer.amend(item("yearly", "L1"), item("yearly", "L2"))) == statuses


def test_a_new_item_does_not_take_the_license_of_an_unnamed_one(customer):
    [old] = customer.order(item("desk", None, 5))
    customer.change(old, "move", entitlement="eng")
    added, kept = customer.amend(item("desk", "L2", 2), item("desk", None, 5))
    assert (added["entitlement"], kept["entitlement"]) == ("default", "eng")


def test_a_revoked_item_that_is_dropped_and_added_again_stays_revoked(customer):
    both = item("desk", "L1", 5), item("desk", "L2", 2)
    customer.change(customer.order(*both)[0], "revoke")
    customer.amend(both[1])
    assert each("status", customer.amend(*both)) == ["revoked", "active"]


def test_two_items_of_a_product_for_one_feature_are_told_apart(customer, ledger):
    bonus, base = ({"id": name, "feature": "calls", "quantity": count} for name, count in [("bonus", 5), ("base", 90)])
    ledger.product(customer.name, bonus, base)
    customer.change(customer.order(item(customer.name))[0], "revoke")
    ledger.product(customer.name, base)
    customer.amend(item(customer.name))
    assert customer.balance("calls")["granted"] == 90
