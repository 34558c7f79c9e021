"""Access rules, and the harm that they must not do."""

import json
from decimal import Decimal

import pytest
from cisco_lists import PREMIER, PREMIER_SUMMARY, define_features
from harness.node import of

HUNDRED = str(list(range(100)))
SUMMARY = of("acme", "summary")


@pytest.fixture(scope="module")
def cisco(ledger):
    define_features(ledger).ok("PUT", of("acme", "provisioning"), PREMIER)
    return ledger


@pytest.fixture
def rules(cisco):
    """The node with one sound rule, started again if the last test brought it down."""
    if cisco.process.poll() is not None:
        cisco.start()
    for rule in cisco.items("/v1/rules"):
        cisco.ok("DELETE", f"/v1/rules/{rule['id']}")
    assert save(cisco, "users", "entitlements.tier.quantity").status == 200
    yield cisco
    try:
        cisco.is_ready()
    except OSError:
        cisco.kill()


def save(node, name, expression):
    return node.call("PUT", f"/v1/rules/{name}", {"expression": expression})


def preview(node, expression, tenant="acme"):
    return node.ok("POST", of(tenant, "rules", "preview"), {"expression": expression})


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("entitlements.tier.quantity / 3", 333),
        ("double(entitlements.tier.quantity) / 16.0", Decimal("62.5")),
        ("entitlements.tier['enforce?'] && !('sso' in entitlements)", True),
        ("entitlements.tier.title.matches('^(premier|advantage)$')", True),
        ("entitlements.filter(name, entitlements[name].unit == 'GB')", ["extra_ingest"]),
        ("{'a': [1, null, 'é']}", {"a": [1, None, "é"]}),
        ("null", None),
    ],
)
def test_a_preview_gives_what_the_saved_rule_will(rules, expression, value):
    assert preview(rules, expression) == {"value": value}
    assert rules.ok("GET", SUMMARY)["summary"] == {"users": 1000}
    assert save(rules, "new", expression).status == 200
    assert rules.ok("GET", SUMMARY)["summary"] == {"users": 1000, "new": value}


def test_editing_and_removing_a_rule_change_the_summary_and_its_tag(rules):
    tag = rules.call("GET", SUMMARY).headers["ETag"]
    assert rules.cli("rules", "put", "users", "7").returncode == 0
    assert rules.ok("GET", SUMMARY, headers={"If-None-Match": tag})["summary"] == {"users": 7}
    assert rules.cli("rules", "remove", "users").returncode == 0
    assert rules.ok("GET", SUMMARY) == PREMIER_SUMMARY


REFUSED = {
    "syntax": "1 +",
    "unknown name": "tenant.id",
    "unknown function": "now()",
    "nested loops": f"{HUNDRED}.map(a, {HUNDRED}.map(b, {HUNDRED}.map(c, a)))",
    "loops over entitlements": "entitlements.all(x, " * 6 + "true" + ")" * 6,
    "doubling text": "['aaaa']" + ".map(x, x + x)" * 40,
    "doubling list": "[[1]]" + ".map(x, [x, x])" * 40,
    "brackets": "(" * 1000 + "1" + ")" * 1000,
    "brackets that strings seem to close": "[')'," * 1000 + "1" + "]" * 1000,
    "additions": "1" + "+1" * 4000,
    "choices": "true?1:" * 1100 + "1",
    "fields": "entitlements" + ".a" * 4000,
    "long text": f"'{'a' * 1_000_000}'",
    "counted pattern": "'a'.matches('((a{100}){100}){100}')",
    "computed pattern": "'a'.matches(entitlements.tier.title)",
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_invalid_or_costly_rule_is_refused(rules, name):
    for method, path in [("PUT", "/v1/rules/bad"), ("POST", of("acme", "rules", "preview"))]:
        reply = rules.call(method, path, {"expression": REFUSED[name]})
        assert reply.status == 400 and "expression" in reply.body["detail"] and len(reply.body["detail"]) < 500
    assert rules.ok("GET", SUMMARY)["summary"] == {"users": 1000}


@pytest.mark.parametrize(
    "expression",
    [
        "1 / (entitlements.tier.quantity - 1000)",
        "1 % 0",
        "1.0 / 0.0",
        "9223372036854775807 + entitlements.tier.quantity",
        "(-9223372036854775807 - 1) / -1",
        "entitlements.nothing.quantity",
        "entitlements.extra_ingest.title",
        "entitlements.tier.title + 1",
        "[1][-1]",
        "[b'bytes']",
    ],
)
def test_a_failing_rule_is_left_out_and_reported(rules, expression):
    assert save(rules, "bad", expression).status == 200
    reply = rules.call("GET", SUMMARY)
    assert reply.body == {**PREMIER_SUMMARY, "summary": {"users": 1000}}
    assert reply.headers["Grantbook-Failed-Rules"] == "bad"
    assert rules.ok("GET", of("acme", "rules"))["items"] == [
        {"rule": "bad", "error": preview(rules, expression)["error"]},
        {"rule": "users", "value": 1000},
    ]


BORDERLINE = {
    "additions": "1" + "+1" * 60,
    "loops": "[1].all(x, " * 30 + "true" + ")" * 30,
    "a result of 150 levels": "[1]" + ".map(x, [[[[[[[[[[x]]]]]]]]]])" * 15,
    "a result of 380 levels": "[1]" + ".map(x, [[[[[[[[[[x]]]]]]]]]])" * 38,
    "alternatives": "false" + "||false" * 1100,
    "negations": "!" * 8000 + "true",
    "wide classes": "'a'.matches(r'(?i)" + r"[\w\W]" * 50 + "')",
    "backtracking": f"'{'a' * 2000}!'.matches('^(a+)+$')",
}


@pytest.mark.parametrize("name", BORDERLINE)
def test_a_deep_rule_is_refused_or_harmless(rules, name):
    assert save(rules, "deep", BORDERLINE[name]).status in (200, 400)
    assert rules.ok("GET", SUMMARY)["summary"]["users"] == 1000
    shown = rules.cli("summary", "acme")
    assert shown.returncode == 0 and "premier" in shown.stdout, shown.stderr


def test_a_rule_that_loops_over_a_map_always_gives_the_same_summary(rules):
    assert save(rules, "names", "entitlements.map(name, name)").status == 200
    assert len({rules.call("GET", SUMMARY).headers["ETag"] for _ in range(20)}) == 1


def test_looking_up_features_by_name_costs_no_more_for_a_large_tenant(rules, tenant):
    names = [f"module-{index}" for index in range(300)]
    features = [{"id": name, "kind": "switch"} for name in names]
    assert rules.cli("apply", "-", input=json.dumps({"features": features})).returncode == 0
    rules.ok("PUT", of(tenant, "provisioning"), [{"name": name} for name in names])
    assert preview(rules, f"{names[:12]}.filter(name, name in entitlements)", tenant) == {"value": names[:12]}


def test_only_an_admin_saves_a_rule_and_a_reader_previews(rules):
    issuer, reader = (rules.ok("POST", "/v1/keys", {"role": role})["key"] for role in ("issuer", "reader"))
    assert rules.refusal("PUT", "/v1/rules/new", {"expression": "1"}, key=issuer) == (403, "forbidden")
    assert rules.ok("POST", of("acme", "rules", "preview"), {"expression": "1"}, key=reader) == {"value": 1}
