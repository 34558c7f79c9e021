"""The files that the demo loads."""

import json

import pytest
from cisco_lists import PREMIER, PREMIER_SUMMARY, SAMPLES, entry, tier
from harness.node import of


def load(node, command, name):
    result = node.cli(command, SAMPLES / name, "--json")
    assert result.returncode == 0, result
    return json.loads(result.stdout)["items"]


@pytest.fixture(scope="module")
def demo(ledger):
    load(ledger, "apply", "definitions.yaml")
    load(ledger, "apply", "access-rules.yaml")
    assert {item["status"] for item in load(ledger, "batch", "activity.yaml")} == {200}
    return ledger


def test_the_rules_give_ciscos_example_summary(demo, tenant):
    demo.ok("PUT", of(tenant, "provisioning"), PREMIER)
    rates = {"sca": "100", "sxo": "80", "csc": "60"}
    assert demo.ok("GET", of(tenant, "summary")) == {
        **PREMIER_SUMMARY,
        "summary": {
            "data-retention-in-days": 180,
            "data-maximal-size-in-GB": 4000,
            "additional-scopes": ["integration", "managed-response"],
            "allowed-modules": ["sca", "sxo", "csc", "third-party", "threat-hunting"],
            "restricted-workflows": [],
            "rate-limits": {module: {"queries-per-minutes": rate} for module, rate in rates.items()},
        },
    }


@pytest.mark.parametrize(
    ("entitlements", "days", "gigabytes", "modules"),
    [
        ([tier("advantage", 32000)], 90, 64000, 4),
        ([tier("essentials", 1), entry("extra_ingest", 10, "GB")], 90, 12, 3),
        ([tier("essentials", 0)], 90, 0, 3),
        ([], 0, 0, 0),
    ],
)
def test_the_rules_have_a_default_for_all_that_is_missing(demo, tenant, entitlements, days, gigabytes, modules):
    demo.ok("PUT", of(tenant, "provisioning"), entitlements)
    limits = demo.ok("GET", of(tenant, "summary"))["summary"]
    assert (limits["data-retention-in-days"], limits["data-maximal-size-in-GB"]) == (days, gigabytes)
    assert (len(limits["allowed-modules"]), len(limits)) == (modules, 6)


def test_the_demo_has_an_example_from_each_source(demo):
    assert demo.refusal("GET", of("acme")) == (404, "not_found")
    assert "live-sport" in demo.ok("GET", of("lumen-lounges", "summary"))
    later = demo.ok("GET", of("lumen-lounges", "summary") + "?at=2027-03-10T10:00:00Z")
    assert "live-sport" not in later and "magazine" in later
    assert demo.balance("modeller", "forge-works")["remaining"] == 1
    totals = demo.ok("GET", "/v1/nodes/meridian/totals")
    assert (totals["tenants"], totals["subjects"], totals["non_compliant"]) == (3, 8, 0)
    assert demo.ok("GET", of("sentinel-bank", "summary"))["tier"] == PREMIER_SUMMARY["tier"]
    for name, state in {"harbor-hotels": [True, True], "alder-insurance": [True, False]}.items():
        [benefit] = demo.ok("GET", of(name, "benefits"))["items"]
        assert [benefit["earned"], benefit["claimable"]] == state


def test_the_assistant_is_paid_with_credits_and_capped_for_each_member(demo):
    def counter(budget, subject):
        found = demo.ok("GET", of("quill-labs", "budgets", budget) + f"?subject={subject}")
        return found["used"], found["remaining"]

    # 912,000 and 300,000 tokens at 3, 4,000,000 at 0.2, and the 14 images that were not included at 5.
    credits = demo.balance("credits", "quill-labs")
    assert (credits["granted"], credits["used"], credits["held"]) == (7250, 2736 + 900 + 800 + 70, 24)
    assert counter("per-member", "researcher") == (2724, 1276)
    assert counter("five-hours", "writer") == (312_000, 688_000)
    assert demo.balance("projects", "quill-labs")["remaining"] == 2
    [job] = demo.items(of("inkwell-studio", "consumptions"))
    assert (job["cost"], job["shortfall"]) == (50, 4)


@pytest.mark.parametrize("name", ["definitions.yaml", "access-rules.yaml"])
def test_applying_a_sample_again_changes_nothing(demo, name):
    assert {item["change"] for item in load(demo, "apply", name)} == {"unchanged"}


def test_the_tier_is_understood_in_any_case_and_an_unknown_one_is_refused(demo, tenant):
    given = {"name": "tier", "value": "Premier", "quantity": {"value": 1000}, "enforceQuantity": False}
    demo.ok("PUT", of(tenant, "provisioning"), [given])
    assert demo.refusal("PUT", of(tenant, "provisioning"), [tier("premium", 5)]) == (400, "invalid_request")

    summary = demo.ok("GET", of(tenant, "summary"))
    assert summary["tier"] == {"title": "premier", "quantity": 1000, "unit": "users", "enforce?": False}
    assert len(summary["summary"]) == 6
    assert summary["summary"]["additional-scopes"] == ["integration", "managed-response"]
    assert tenant in [item["tenant"] for item in demo.items("/v1/summaries?feature=tier&value=PREMIER")]
