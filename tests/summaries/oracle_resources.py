"""Builds Oracle's entitlement resource, and places the orders that it counts."""

import uuid

from harness.node import of

ORACLE = "/crmRestApi/atcProductCatalog/11.13.18.05/v1/entitlement"
PRICE = {
    "id": "less-10",
    "@type": "ProductOfferingPriceRefOracle",
    "@referredType": "ProductOfferPriceAlterationOracle",
}


def condition(operator, value):
    return {"operator": operator, "conditionValue": str(value)}


HOLDS, FAILS = condition("EQUALS", 1), condition("EQUALS", 99)


def group(product, *conditions, **fields):
    return {"products": [{"id": product}], "condition": list(conditions), **fields}


def benefit(*groups, **fields):
    return {"id": "b", "products": [], "productOfferingPrice": [PRICE], "entitlementConditionsGroup": groups, **fields}


def metric(kind, amount, unit, **fields):
    quantity = {"amount": amount, "units": f"ENTL_MTCS_UNT_{unit}"}
    return {"metricsType": f"ENTL_MET_{kind}", "metricsQuantity": quantity, **fields}


class Deal:
    """A tenant, with a product and an agreement that have the same id and that no other tenant uses."""

    def __init__(self, node, name, **product):
        self.node, self.name = node, name
        node.feature("sso", "switch")
        node.ok("PUT", f"/v1/products/{name}", {"items": [{"feature": "sso"}], **product})

    def agree(self, *benefits, suffix="", **fields):
        resource = {"lifecycleStatus": "Active", "associatedProducts": [{"id": self.name}], "benefits": benefits}
        self.node.ok("PUT", f"{ORACLE}/{self.name}{suffix}", {**resource, **fields})
        return self

    def order(self, product=None, quantity=1, tenant=None, **fields):
        order = {"id": uuid.uuid4().hex, "items": [{"product": product or self.name, "quantity": quantity}], **fields}
        return self.node.ok("POST", of(tenant or self.name, "orders"), order)["id"]

    def read(self, what, at=None):
        return self.node.ok("GET", of(self.name, what) + (f"?at={at}" if at else ""))["items"]

    def is_earned(self, at=None):
        [only] = self.read("benefits", at)
        return only["earned"]

    def claim(self, benefit="b", tenant=None, **options):
        body = {"agreement": self.name, "benefit": benefit}
        return self.node.call("POST", of(tenant or self.name, "claims"), body, **options).body

    def request(self, **body):
        return self.node.call("POST", of(self.name, "service-requests"), body).body
