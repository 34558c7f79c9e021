"""The summary: its shape, its instants, its ETag and the list across tenants."""

import pytest
from cisco_lists import PREMIER, PREMIER_SUMMARY, define_features, tier
from harness.node import of


@pytest.fixture(scope="module")
def cisco(ledger):
    return define_features(ledger)


def test_licenses_combine_into_one_entry_for_each_feature(cisco, tenant):
    cisco.feature("history", "value", unit="days", combine="max")
    cisco.grant("sso", tenant)
    cisco.grant("tier", tenant, value="essentials", quantity=10)
    cisco.grant("tier", tenant, value="premier", quantity=5, priority=1, enforce=False)
    cisco.grant("history", tenant, quantity=30)
    cisco.grant("history", tenant, quantity=90)
    cisco.grant("calls", tenant, quantity=5)
    cisco.grant("calls", tenant, unlimited=True)
    suspended = cisco.grant("extra_ingest", tenant, quantity=1)
    cisco.ok("POST", of(tenant, "licenses", suspended["id"], "suspend"))
    assert cisco.ok("GET", of(tenant, "summary")) == {
        "sso": {},
        "tier": {"title": "premier", "quantity": 15, "unit": "users", "enforce?": False},
        "history": {"quantity": 90, "unit": "days", "enforce?": True},
        "calls": {"unlimited": True, "unit": "units", "enforce?": True},
    }


def test_the_summary_follows_a_window_with_no_event(timed):
    define_features(timed).ok("PUT", "/v1/rules/signs-on", {"expression": "has(entitlements.sso)"})
    timed.grant("sso", starts_at="2027-02-01T00:00:00Z", ends_at="2027-03-01T00:00:00Z")
    events, path = timed.items(of("acme", "events")), of("acme", "summary")
    off, on = {"summary": {"signs-on": False}}, {"sso": {}, "summary": {"signs-on": True}}
    instants = {
        "2027-01-31T23:59:59.999Z": off,
        "2027-02-01T00:00:00Z": on,
        "2027-02-28T23:59:59.999Z": on,
        "2027-03-01T00:00:00Z": off,
    }
    assert {at: timed.ok("GET", f"{path}?at={at}") for at in instants} == instants

    tag, statuses = timed.call("GET", path).headers["ETag"], []
    for now, expected in instants.items():
        timed.set_clock(now)
        assert timed.ok("GET", path) == expected
        assert len(timed.items("/v1/summaries?feature=sso")) == (expected is on)
        reply = timed.call("GET", path, headers={"If-None-Match": tag})
        tag, statuses = reply.headers["ETag"], [*statuses, reply.status]
    assert statuses == [304, 200, 304, 200]
    assert {at: timed.ok("GET", f"{path}?at={at}") for at in instants} == instants
    assert [event for event in timed.items(of("acme", "events")) if event["type"] == "license_granted"] == events[-1:]


def test_the_etag_changes_only_with_the_answer(cisco, tenant):
    cisco.grant("calls", tenant, quantity=10)
    path = of(tenant, "summary")
    tag = cisco.call("GET", path).headers["ETag"]
    assert cisco.consume("calls", 1, tenant).status == 200
    for known in (tag, f"W/{tag}", f'"other", {tag}', "*"):
        reply = cisco.call("GET", path, headers={"If-None-Match": known})
        assert (reply.status, reply.body, reply.headers["ETag"]) == (304, b"", tag)
    assert cisco.call("GET", path, key="wrong", headers={"If-None-Match": tag}).status == 401
    cisco.grant("sso", tenant)
    assert cisco.call("GET", path, headers={"If-None-Match": tag}).status == 200


def test_summaries_are_listed_by_feature_and_value_through_pages(cisco, tenant):
    titles = {f"{tenant}-{index:02}": f"{tenant}-{'gold' if index % 3 else 'iron'}" for index in range(20)}
    for name, title in titles.items():
        cisco.ok("PUT", of(name, "provisioning"), [tier(title)])
    found, cursor = [], ""
    while cursor is not None:
        page = cisco.ok("GET", f"/v1/summaries?feature=tier&value={tenant}-gold&limit=3&cursor={cursor}")
        assert len(page["items"]) <= 3
        found, cursor = found + page["items"], page["next_cursor"]
    assert sorted(item["tenant"] for item in found) == [name for name, title in titles.items() if "gold" in title]
    assert found[0]["summary"] == cisco.ok("GET", of(found[0]["tenant"], "summary"))
    assert set(titles) <= {item["tenant"] for item in cisco.items("/v1/summaries?feature=tier")}
    assert cisco.cli("summaries", "tier", f"{tenant}-iron").stdout.count(f"\n{tenant}-") == 7
    assert cisco.refusal("GET", "/v1/summaries?value=premier") == (400, "invalid_request")


def test_a_bound_key_sees_only_its_own_summary(cisco, tenant):
    for name in (tenant, f"{tenant}-other"):
        cisco.ok("PUT", of(name, "provisioning"), PREMIER)
    key = cisco.ok("POST", "/v1/keys", {"role": "reader", "tenant": tenant})["key"]
    assert cisco.ok("GET", "/v1/whoami", key=key)["summary"] == PREMIER_SUMMARY
    assert cisco.items("/v1/summaries", key=key) == [{"tenant": tenant, "summary": PREMIER_SUMMARY}]
    assert cisco.refusal("GET", of(f"{tenant}-other", "summary"), key=key) == (403, "forbidden")
    preview = of(f"{tenant}-other", "rules", "preview")
    assert cisco.refusal("POST", preview, {"expression": "entitlements"}, key=key) == (403, "forbidden")


def test_an_unknown_tenant_has_no_summary(cisco, tenant):
    assert cisco.refusal("GET", of(tenant, "summary")) == (404, "not_found")
