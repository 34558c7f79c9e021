"""OFREP, through OpenFeature's own provider. That has no bulk call, so bulk evaluation is plain HTTP."""

import pytest
from harness import ADMIN_KEY, credits, of
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext
from openfeature.exception import ErrorCode

FLAGS = "/ofrep/v1/evaluate/flags"


@pytest.fixture(scope="module", autouse=True)
def features(shared):
    shared.feature("sso", "switch")
    shared.feature("reports/export", "switch")
    shared.feature("support", "value")
    shared.feature("retention", "value", unit="days")


def client_of(node, key=ADMIN_KEY):
    api.set_provider_and_wait(OFREPProvider(node.url, headers_factory=lambda: {"Authorization": f"Bearer {key}"}))
    return api.get_client()


def bulk(node, tenant, tag=None, **context):
    headers = {"If-None-Match": tag} if tag else {}
    return node.call("POST", FLAGS, {"context": {"targetingKey": tenant, **context}}, headers=headers)


def values(reply):
    assert reply.status == 200, reply.body
    return {flag["key"]: flag.get("value") for flag in reply.body["flags"]}


def test_each_kind_of_feature_is_a_flag(shared, tenant):
    shared.grant("sso", tenant)
    shared.grant("reports/export", tenant)
    shared.grant("support", tenant, value="gold")
    shared.grant("retention", tenant, quantity=90)
    shared.grant("calls", tenant, quantity=10)
    client, context = client_of(shared), EvaluationContext(tenant, {"unrelated": {"plan": ["any"]}})
    assert client.get_boolean_value("sso", False, context) is True
    assert client.get_boolean_value("reports/export", False, context) is True
    assert client.get_string_value("support", "none", context) == "gold"
    assert client.get_integer_value("retention", 0, context) == 90
    calls = client.get_boolean_details("calls", False, context)
    assert (calls.value, calls.variant, calls.flag_metadata) == (True, "entitled", {"remaining": 10})
    assert shared.balance("calls", tenant)["used"] == 0
    expected = {"calls": True, "reports/export": True, "retention": 90, "sso": True, "support": "gold"}
    assert values(bulk(shared, tenant)) == expected


def test_a_value_below_one_is_still_a_value(node):
    node.feature("discount", "value", unit="share", decimals=2)
    node.grant("discount", quantity="0.25")
    assert client_of(node).get_float_value("discount", 0.0, EvaluationContext("acme")) == 0.25


def test_a_refusal_is_false_and_its_code_is_the_variant(shared, tenant):
    shared.grant("calls", tenant, quantity=10, conditions={"path": "/api"})
    client = client_of(shared)
    for key, attributes, value, variant in [
        (tenant, {"path": "/api/orders", "quantity": 10}, True, "entitled"),
        (tenant, {"path": "/api/orders", "quantity": 11}, False, "insufficient_balance"),
        (tenant, {"path": "/admin"}, False, "condition_not_met"),
        ("nobody", {}, False, "not_entitled"),
    ]:
        details = client.get_boolean_details("calls", not value, EvaluationContext(key, attributes))
        assert (details.value, details.variant, details.error_code) == (value, variant, None)
    assert client.get_string_value("support", "none", EvaluationContext(tenant)) == "none"


def test_a_contexts_dimensions_choose_the_rate_and_the_budgets(timed):
    credits.define(timed).grant("credits", quantity=100)
    terms = {"feature": "tokens", "per": "tenant", "quantity": 2000, "when": credits.LARGE, "reset": {"unit": "day"}}
    credits.put_budget(timed, "daily", **terms)

    def details(quantity, dimensions):
        context = EvaluationContext("acme", {"quantity": quantity, "dimensions": dimensions})
        return client_of(timed).get_boolean_details("tokens", False, context)

    assert details(2000, credits.LARGE | {"width": 1280, "theme": "dark"}).flag_metadata["cost"] == 30
    refused = details(3000, credits.LARGE)
    assert (refused.value, refused.variant) == (False, "over_budget")
    told = [refused.flag_metadata[name] for name in ("budget", "remaining", "resets_at")]
    assert told == ["daily", 2000, "2027-02-01T10:00:00Z"]
    for foreign in ([1280, 800], "wide", {"model": ""}):
        assert details(3000, foreign).flag_metadata["cost"] == 9, foreign


def test_an_allocated_feature_is_true_while_one_more_fits(timed):
    credits.define(timed).grant("projects", quantity=1)
    assert values(bulk(timed, "acme"))["projects"] is True
    timed.ok("PUT", of("acme", "allocations", "projects", "site"), {})
    full = client_of(timed).get_boolean_details("projects", True, EvaluationContext("acme"))
    assert (full.value, full.variant) == (False, "insufficient_balance")


def test_errors_have_the_protocols_codes(shared, tenant):
    client = client_of(shared)
    for flag, context, code in [
        ("unknown", EvaluationContext(tenant), ErrorCode.FLAG_NOT_FOUND),
        ("sso", None, ErrorCode.TARGETING_KEY_MISSING),
        ("calls", EvaluationContext(tenant, {"quantity": -1}), ErrorCode.INVALID_CONTEXT),
        ("calls", EvaluationContext(tenant, {"path": "/a/../b"}), ErrorCode.INVALID_CONTEXT),
    ]:
        assert client.get_boolean_details(flag, False, context).error_code == code, flag
    reply = shared.call("POST", f"{FLAGS}/sso", b"{")
    assert (reply.status, reply.body["key"], reply.body["errorCode"]) == (400, "sso", "PARSE_ERROR")


def test_a_key_evaluates_only_its_own_tenant(shared, tenant):
    shared.grant("sso", tenant)
    key = shared.ok("POST", "/v1/keys", {"role": "reader", "tenant": tenant})["key"]
    client = client_of(shared, key)
    assert client.get_boolean_value("sso", False, EvaluationContext(tenant)) is True
    assert client.get_boolean_details("sso", False, EvaluationContext("other")).error_message == "forbidden"
    unknown = client_of(shared, "wrong").get_boolean_details("sso", False, EvaluationContext(tenant))
    assert unknown.error_message == "unauthorized"
    body = {"context": {"targetingKey": tenant}}
    assert shared.ok("POST", f"{FLAGS}/sso", body, key=None, headers={"X-API-Key": key})["value"] is True


def test_the_etag_changes_when_a_license_lapses_and_not_with_each_consume(timed):
    timed.feature("sso", "switch")
    timed.feature("calls")
    timed.grant("sso", ends_at="2027-03-01T00:00:00Z")
    timed.grant("calls", quantity=10)
    first = bulk(timed, "acme")
    assert values(first) == {"calls": True, "sso": True}

    timed.consume("calls", 1)
    timed.set_clock("2027-02-28T23:59:59Z")
    same = bulk(timed, "acme", first.headers["ETag"])
    assert (same.status, same.body, same.headers["ETag"]) == (304, b"", first.headers["ETag"])

    timed.set_clock("2027-03-01T00:00:00Z")
    lapsed = bulk(timed, "acme", first.headers["ETag"])
    assert values(lapsed) == {"calls": True, "sso": False} and lapsed.headers["ETag"] != first.headers["ETag"]
    assert client_of(timed).get_boolean_value("sso", True, EvaluationContext("acme")) is False
