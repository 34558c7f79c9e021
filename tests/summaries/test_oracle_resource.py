"""Oracle's resource at its own path: every field, and the error body."""

import base64
import json
from functools import reduce
from operator import getitem

import pytest
from harness.node import ADMIN_KEY
from oracle_resources import ORACLE, metric

TYPED = {"@type": "Kind", "@baseType": "Base", "@schemaLocation": "https://example.com/schema.json"}
REFERENCE = {**TYPED, "@referredType": "Target", "id": "r1", "name": "Reference"}
VERSIONED = {**REFERENCE, "href": "https://example.com/r1", "version": "1.0", "versionState": 1}
PRODUCT = {**REFERENCE, "actionObjectType": "PRODUCT_OFFERING"}
CONDITION = {
    **TYPED,
    "id": "c1",
    "conditionType": "ENTL_COND_TYP_VOL",
    "conditionValue": "100",
    "operator": "EQUALS",
    "unitOfMeasure": "ENT_CND_UOM_ORDRS",
}
GROUP = {
    **TYPED,
    "id": "g1",
    "groupName": "Volume",
    "order": 1,
    "conditionTiming": "ENT_CND_TMG_WEKLY",
    "relationTypeInGroup": "AND",
    "status": "ENT_CND_STA_ACTV",
    "products": [PRODUCT],
    "condition": [CONDITION],
}
BENEFIT = {
    **TYPED,
    "id": "b" * 30,
    "name": "Discount",
    "description": "Für Großkunden",
    "priority": 2,
    "benefitType": "ENTL_BFT_TYP_DSNT",
    "relationShipAmongGroup": "ENTL_BFT_CND_REL_ALL",
    "schedule": "ENTL_BFT_SCDL_WEKLY",
    "status": "ENTL_BFT_STS_ACTV",
    "products": [PRODUCT],
    "productOfferingPrice": [{**VERSIONED, "refId": "p", "refName": "P", "appliesTo": "ALL", "isBundlePrice": False}],
    "entitlementConditionsGroup": [GROUP],
}
WHOLE = {
    **TYPED,
    "name": "Gold",
    "description": "",
    "version": "1.0",
    "versionState": 0,
    "lifecycleStatus": "In design",
    "entitlementType": "ENTITLEMENT_PRICING",
    "priority": 1,
    "project": {"id": "p", "name": "P", "href": "https://example.com/p", "version": "2", "@referredType": "Project"},
    "quantity": {"amount": 11, "units": "ENTL_UNIT_ORDERS"},
    "validFor": {"startDateTime": "2021-01-01T00:00:00.000Z", "endDateTime": "2031-01-01T00:00:00+02:00"},
    "pricelist": [VERSIONED],
    "associatedProducts": [PRODUCT],
    "benefits": [BENEFIT],
    "metrics": [metric("RESP_TIME", 4, "HRS", id="m1", name="Response", description="First answer", priority=1)],
}
LEAST = {"associatedProducts": []}
ADDED = {"id", "href", "created", "createdBy", "lastUpdate", "lastUpdatedBy"}

IN_BENEFIT = "benefits[0]."
IN_PRICE = IN_BENEFIT + "productOfferingPrice[0]."
IN_GROUP = IN_BENEFIT + "entitlementConditionsGroup[0]."
IN_CONDITION = IN_GROUP + "condition[0]."
REQUIRED = [
    *("associatedProducts", "associatedProducts[0].id", "project.id", "quantity.amount", "quantity.units"),
    *(within + name for within in ("pricelist[0].", IN_PRICE) for name in ("id", "@type", "@referredType")),
    *(IN_BENEFIT + "products", IN_BENEFIT + "productOfferingPrice", IN_GROUP + "products", IN_GROUP + "products[0].id"),
    *("metrics[0].metricsQuantity.amount", "metrics[0].metricsQuantity.units"),
]
ENUMERATED = [
    *("entitlementType", "quantity.units", "associatedProducts[0].actionObjectType", IN_PRICE + "appliesTo"),
    *(IN_BENEFIT + name for name in ("benefitType", "schedule", "status")),
    *(IN_BENEFIT + name for name in ("relationShipAmongGroup", "relationshipAmongGroup")),
    *(IN_GROUP + name for name in ("conditionTiming", "relationTypeInGroup", "status")),
    *(IN_CONDITION + name for name in ("conditionType", "operator", "unitOfMeasure")),
    *("metrics[0].metricsType", "metrics[0].metricsQuantity.units"),
]
INVALID = [
    *((path, None) for path in REQUIRED),
    *((path, "OTHER") for path in ENUMERATED),
    *((within + "id", "x" * 31) for within in ("", IN_BENEFIT, IN_GROUP, IN_CONDITION, "metrics[0].")),
    ("id", 7),
    ("priority", "first"),
    ("benefits", {}),
    ("quantity.amount", -1),
    ("validFor.endDateTime", "tomorrow"),
    (IN_PRICE + "isBundlePrice", "no"),
]


def changed(path, value):
    """The whole resource with one field set, or left out for None."""
    resource = json.loads(json.dumps(WHOLE))
    *parents, last = (0 if step == "0" else step for step in path.replace("[0]", ".0").split("."))
    parent = reduce(getitem, parents, resource)
    parent[last] = value
    if value is None:
        del parent[last]
    return resource


def basic(password):
    return {"Authorization": "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()}


def error(reply, status):
    assert reply.status == status and reply.headers["Content-Type"] == "application/json", reply.body
    assert set(reply.body) == {"@type", "code", "reason", "message", "status"} and all(reply.body.values())
    assert reply.body["status"] == str(status)
    return reply.body["message"]


def test_every_field_comes_back_from_put_get_list_and_delete(ledger):
    path = f"{ORACLE}/whole"
    saved = ledger.ok("PUT", path, WHOLE, headers=basic(ADMIN_KEY))
    assert {name: value for name, value in saved.items() if name not in ADDED} == WHOLE and set(saved) >= ADDED
    assert (saved["id"], saved["href"], saved["created"]) == ("whole", ledger.url + path, "2027-02-10T10:00:00.000Z")
    assert ledger.ok("GET", path) == saved and saved in ledger.ok("GET", ORACLE)
    assert ledger.ok("GET", "/v1/agreements/whole")["document"] == {"id": "whole", **WHOLE}
    assert ledger.ok("DELETE", path) == saved and saved not in ledger.ok("GET", ORACLE)
    for method in ("GET", "DELETE"):
        assert "whole" in error(ledger.call(method, path), 404)


def test_an_update_replaces_the_resource_and_keeps_its_creation(timed):
    first = timed.ok("PUT", ORACLE, {**WHOLE, "id": "one"})
    timed.set_clock("2027-02-01T00:00:00Z")
    assert timed.ok("PUT", ORACLE, first) == first
    other = timed.ok("POST", "/v1/keys", {"role": "admin"})
    second = timed.ok("PUT", f"{ORACLE}/one", {**LEAST, "createdBy": "forged", "extra": 1}, key=other["key"])
    kept = {name: first[name] for name in ADDED}
    assert second == {**kept, **LEAST, "lastUpdate": "2027-02-01T00:00:00.000Z", "lastUpdatedBy": other["id"]}


def test_the_server_fills_in_references_and_a_missing_id(ledger):
    resource = changed("pricelist[0].href", None)
    del resource["project"]["@referredType"]
    saved = ledger.ok("PUT", ORACLE, resource)
    assert saved["project"]["@referredType"] == "ProjectOracle"
    assert saved["pricelist"][0]["href"].endswith("/productCatalogReferenceManagement/v1/pricelist/r1")
    assert len(saved["id"]) <= 30 and ledger.ok("GET", f"{ORACLE}/{saved['id']}") == saved


def test_the_href_of_an_odd_id_leads_back_to_it(ledger):
    saved = ledger.ok("PUT", ORACLE, {**LEAST, "id": "a/b %?" + "é" * 24})
    assert ledger.ok("GET", saved["href"].removeprefix(ledger.url)) == saved


def test_the_list_takes_an_offset_and_a_limit(ledger):
    for index in range(4):
        ledger.ok("PUT", f"{ORACLE}/listed-{index}", LEAST)
    everything, page = ledger.ok("GET", ORACLE), ledger.call("GET", f"{ORACLE}?offset=1&limit=2")
    assert (page.body, page.headers["X-Total-Count"]) == (everything[1:3], str(len(everything)))
    assert "limit" in error(ledger.call("GET", f"{ORACLE}?limit=many"), 400)


@pytest.mark.parametrize(("path", "value"), INVALID)
def test_an_invalid_field_is_refused_by_its_path(ledger, path, value):
    assert path in error(ledger.call("PUT", ORACLE, changed(path, value)), 400)


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b"null", b"\xff", b"[" * 5000, {**LEAST, "id": "another"}], ids=len)
def test_an_unreadable_body_is_refused(ledger, body):
    error(ledger.call("PUT", f"{ORACLE}/unreadable", body), 400)
    error(ledger.call("GET", f"{ORACLE}/unreadable"), 404)


@pytest.mark.parametrize("headers", [{}, basic("wrong"), basic(""), {"Authorization": "Basic ???"}])
def test_a_stranger_is_asked_for_a_password(ledger, headers):
    reply = ledger.call("PUT", f"{ORACLE}/stranger", LEAST, key=None, headers=headers)
    error(reply, 401)
    assert reply.headers["WWW-Authenticate"].startswith("Basic ")


def test_a_password_has_the_rights_of_its_key_and_only_on_this_path(ledger):
    reader = basic(ledger.ok("POST", "/v1/keys", {"role": "reader"})["key"])
    assert ledger.call("GET", ORACLE, headers=reader).status == 200
    error(ledger.call("PUT", f"{ORACLE}/forbidden", LEAST, headers=reader), 403)
    assert ledger.refusal("GET", "/v1/agreements", headers=reader) == (401, "unauthenticated")


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("POST", "", 405), ("DELETE", "", 405), ("POST", "/one", 405), ("PATCH", "/one", 405), ("GET", "/one/more", 404)],
)
def test_other_methods_and_paths_get_the_error_body(ledger, method, path, status):
    reply = ledger.call(method, ORACLE + path)
    error(reply, status)
    assert status != 405 or "PUT" in reply.headers["Allow"]
