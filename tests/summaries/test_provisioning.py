"""Provisioning lists, over HTTP, the command line and the topic."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from cisco_lists import PREMIER, PREMIER_SUMMARY, define_features, entry, tier
from harness.node import of
from harness.topics import Topics

SPELLINGS = [
    [entry("tier", 10, "users", **{title: "advantage", enforce: False}), entry("extra_ingest", 2, "GB", **{title: ""})]
    for title in ("value", "title")
    for enforce in ("enforce_quantity", "enforce-quantity", "quantity_enforced")
]
SPELT_SUMMARY = {
    "tier": {"title": "advantage", "quantity": 10, "unit": "users", "enforce?": False},
    "extra_ingest": {"quantity": 2, "unit": "GB", "enforce?": True},
}


@pytest.fixture(scope="module")
def cisco(ledger):
    return define_features(ledger)


def provision(node, tenant, entitlements, version=None):
    return node.ok("PUT", of(tenant, "provisioning"), {"version": version, "entitlements": entitlements})


def summary(node, tenant):
    return node.ok("GET", of(tenant, "summary"))


@pytest.mark.parametrize("entitlements", SPELLINGS)
def test_every_spelling_over_http_and_the_command_line(cisco, tenant, entitlements):
    for shape, body in {"bare": entitlements, "wrapped": {"version": 1, "entitlements": entitlements}}.items():
        assert cisco.ok("PUT", of(f"{tenant}-{shape}", "provisioning"), body)["applied"]
        result = cisco.cli("provision", f"{tenant}-{shape}-cli", "-", input=json.dumps(body))
        assert result.returncode == 0, result
        assert summary(cisco, f"{tenant}-{shape}") == summary(cisco, f"{tenant}-{shape}-cli") == SPELT_SUMMARY


@pytest.mark.parametrize("title", ["value", "title"])
@pytest.mark.parametrize("enforce", ["enforce_quantity", "enforce-quantity", "quantity_enforced"])
@pytest.mark.parametrize("heading", ["", "entitlements:\n"], ids=["bare", "wrapped"])
def test_every_spelling_in_yaml(cisco, tenant, heading, title, enforce):
    text = f"{heading}- {{name: tier, {title}: advantage, quantity: {{value: 10, unit: users}}, {enforce}: false}}"
    result = cisco.cli("provision", tenant, "-", input=text)
    assert result.returncode == 0, result.stderr
    assert summary(cisco, tenant) == {"tier": SPELT_SUMMARY["tier"]}


def test_the_version_can_be_an_option(cisco, tenant):
    def applied(version):
        result = cisco.cli("provision", tenant, "-", "--version", version, "--json", input=json.dumps(PREMIER))
        return json.loads(result.stdout)["applied"]

    assert [applied(version) for version in (5, 4, 6)] == [True, False, True]


def test_the_topic_takes_every_spelling_and_survives_stale_and_bad_lists(nodes, prefix):
    with Topics(prefix) as topics:
        node = define_features(nodes(*topics.arguments, "--partitions", "2").start())
        lists = [{"tenant": f"t{index}", "entitlements": spelt} for index, spelt in enumerate(SPELLINGS)] + [
            {"tenant": "acme", "entitlements": [{"name": "nothing"}]},
            {"tenant": "acme", "version": 2, "entitlements": PREMIER, "sent-by": "PIAM"},
            {"tenant": "acme", "version": 2, "entitlements": PREMIER},
            {"tenant": "acme", "version": 1, "entitlements": []},
            {"tenant": "acme", "version": 3},
            {"entitlements": []},
        ]
        *spelt, unknown, first, again, stale, listless, nameless = topics.ask(
            "provisioning", *({"key": "one", "value": each} for each in lists)
        )
    assert [result["status"] for result in spelt] == [200] * len(SPELLINGS)
    assert all(summary(node, f"t{index}") == SPELT_SUMMARY for index in range(len(SPELLINGS)))
    assert [result["body"]["applied"] for result in (first, again, stale)] == [True, False, False]
    assert (unknown["body"]["code"], listless["status"], nameless["status"]) == ("unknown_feature", 400, 400)
    assert listless["dead_letter"] and summary(node, "acme") == PREMIER_SUMMARY


def test_unknown_fields_nulls_and_numbers_as_text_are_taken(cisco, tenant):
    given = {"name": "tier", "value": "", "title": "premier", "sku": [{}], "enforce_quantity": None}
    body = {"version": "7", "org": 1, "entitlements": [{**given, "quantity": {"value": "1000", "scale": 1}}]}
    assert cisco.ok("PUT", of(tenant, "provisioning"), b"\xef\xbb\xbf" + json.dumps(body).encode())["version"] == 7
    assert summary(cisco, tenant) == {"tier": PREMIER_SUMMARY["tier"]}


@pytest.mark.parametrize(
    ("bad", "code", "named"),
    [
        ({"name": "nothing"}, "unknown_feature", "nothing"),
        (entry("extra_ingest", 2, "TB"), "invalid_request", "TB"),
        (entry("extra_ingest", -2, "GB"), "invalid_request", "quantity"),
        (entry("extra_ingest", 2.5, "GB"), "invalid_request", "extra_ingest"),
        ({"name": "extra_ingest", "quantity": {"unit": "GB"}}, "invalid_request", "value"),
        ({"name": "calls"}, "invalid_request", "calls"),
        ({"title": "premier"}, "invalid_request", "name"),
        (tier("premier", value="essentials"), "invalid_request", "disagree"),
        (tier("premier", enforce_quantity=True, quantity_enforced=False), "invalid_request", "disagree"),
    ],
)
def test_one_bad_entry_refuses_the_list_and_keeps_its_version_free(cisco, tenant, bad, code, named):
    provision(cisco, tenant, PREMIER, 1)
    reply = cisco.call("PUT", of(tenant, "provisioning"), {"version": 2, "entitlements": [{"name": "sso"}, bad]})
    assert reply.body["code"] == code and named in reply.body["detail"]
    assert summary(cisco, tenant) == PREMIER_SUMMARY
    assert provision(cisco, tenant, [], 2)["applied"]


@pytest.mark.parametrize("body", [b"", b"{}", b"null", b'{"entitlement": []}', b'{"entitlements": null}', PREMIER[0]])
def test_a_missing_list_is_not_an_empty_one(cisco, tenant, body):
    provision(cisco, tenant, PREMIER)
    assert cisco.refusal("PUT", of(tenant, "provisioning"), body) == (400, "invalid_request")
    assert summary(cisco, tenant) == PREMIER_SUMMARY


def test_stale_and_repeated_lists_change_nothing(cisco, tenant):
    first = provision(cisco, tenant, PREMIER, 5)
    events = cisco.items(of(tenant, "events"))
    for version in (0, 4, 5):
        assert provision(cisco, tenant, [], version) == {**first, "applied": False}
    assert provision(cisco, tenant, PREMIER[::-1]) == first
    assert cisco.items(of(tenant, "events")) == events

    assert provision(cisco, tenant, PREMIER, 9) == {**first, "version": 9}
    assert not provision(cisco, tenant, [], 8)["applied"]
    assert cisco.ok("GET", of(tenant, "provisioning"))["version"] == 9
    assert len(cisco.items(of(tenant, "licenses"))) == 3


def test_the_highest_version_wins_a_race(cisco, tenant):
    versions = [3, 11, 1, 12, 7, 2, 9, 5, 10, 4, 8, 6]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda version: provision(cisco, tenant, [tier("premier", version)], version), versions))
    assert summary(cisco, tenant)["tier"]["quantity"] == 12


def test_a_list_replaces_only_what_provisioning_gave(cisco, tenant):
    cisco.grant("extra_ingest", tenant, quantity=5)
    before = provision(cisco, tenant, [*PREMIER, {"name": "sso"}])
    assert (summary(cisco, tenant)["extra_ingest"]["quantity"], summary(cisco, tenant)["sso"]) == (7, {})
    after = provision(cisco, tenant, [tier("premier"), entry("extra_data_retention", 0, "days")])
    assert set(after["licenses"]) < set(before["licenses"])
    assert {name: given["quantity"] for name, given in summary(cisco, tenant).items()} == {
        "tier": 1000,
        "extra_ingest": 5,
    }


def test_usage_outlives_a_smaller_list_and_an_empty_one(cisco, tenant):
    provision(cisco, tenant, [entry("calls", 100, "units")])
    assert cisco.consume("calls", 60, tenant).status == 200
    for amount, remaining in [(200, 140), (50, 0), (100, 40)]:
        provision(cisco, tenant, [entry("calls", amount, "units")])
        assert cisco.balance("calls", tenant)["remaining"] == remaining
    provision(cisco, tenant, [])
    assert cisco.consume("calls", 1, tenant).status == 409
    provision(cisco, tenant, [entry("calls", 100, "units", quantity_enforced=False)])
    assert cisco.consume("calls", 50, tenant).body["overage"] == 10


def test_splitting_and_joining_entries_keeps_the_usage(cisco, tenant):
    provision(cisco, tenant, [entry("calls", 50, "units"), entry("calls", 50, "units")])
    assert cisco.consume("calls", 80, tenant).status == 200
    for amounts in ([100], [30, 70], [], [100]):
        provision(cisco, tenant, [entry("calls", amount, "units") for amount in amounts])
        assert not amounts or cisco.balance("calls", tenant)["remaining"] == 20, amounts


def test_provisioning_takes_an_issuer(cisco, tenant):
    writer, issuer = (cisco.ok("POST", "/v1/keys", {"role": role})["key"] for role in ("writer", "issuer"))
    assert cisco.refusal("PUT", of(tenant, "provisioning"), PREMIER, key=writer) == (403, "forbidden")
    assert cisco.ok("PUT", of(tenant, "provisioning"), PREMIER, key=issuer)["applied"]
