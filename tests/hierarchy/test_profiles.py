"""Which profile governs a subject, and what it then may have."""

import pytest
from harness import of
from sample_tree import DESK, SERVICES, SOFT, at, devices

EXCEEDS = (409, "exceeds_profile")


def test_a_new_profile_copies_what_it_leaves_out_from_the_nearest_catalog(ledger, tree):
    ledger.ok("PUT", at(tree.north, "catalog"), tree.limits | {"max_devices": 2})
    profile = tree.profile(tree.acme, "mute", services=[])
    assert (profile["services"], profile["max_devices"]) == ([], 2)
    assert profile["device_groups"] == tree.limits["device_groups"]

    ledger.ok("PUT", at(tree.north, "catalog"), tree.limits)
    assert ledger.ok("GET", at(tree.acme, "profiles", "mute")) == profile
    assert ledger.refusal("PUT", at(tree.initech, "profiles", "any"), {}) == (409, "exceeds_catalog")


def test_a_subject_with_no_profile_follows_the_nearest_default(ledger, tree):
    tree.subject(tree.acme, "u", services=["contact_center"], node=tree.depot)
    assert tree.governing(tree.acme, "u") == (None, False)
    history = ledger.items(of(tree.acme, "events"))

    for node, name in [(tree.provider, "wide"), (tree.provider, "other"), (tree.depot, "local")]:
        tree.profile(node, name, default=True)
        assert tree.governing(tree.acme, "u") == (name, True)
    assert [each["name"] for each in ledger.items(at(tree.provider, "profiles")) if each["default"]] == ["other"]

    ledger.ok("DELETE", at(tree.depot, "profiles", "local"))
    assert tree.governing(tree.acme, "u") == ("other", True)
    tree.profile(tree.provider, "other", default=False)
    assert tree.governing(tree.acme, "u") == (None, False)
    assert ledger.items(of(tree.acme, "events")) == history


def test_each_way_of_adding_a_subject_pins_its_own_profile(ledger, tree):
    for name in ("phone", "directory", "chosen", "first"):
        tree.profile(tree.provider, name, default=name == "first")
    for name, kind, profile in [("ucm", "ucm", "phone"), ("ldap", "ldap", "directory"), ("bare", "ldap", None)]:
        ledger.ok("PUT", f"/v1/sync-sources/{tree.id(name)}", {"kind": kind, "node": tree.north, "profile": profile})
    ways = [
        ({}, ("second", True)),
        ({"profile": "chosen"}, ("chosen", False)),
        ({"source": "quick_add"}, ("first", False)),
        ({"source": "quick_add", "profile": "chosen"}, ("chosen", False)),
        ({"source": "ucm_sync", "sync_source": tree.id("ucm")}, ("phone", False)),
        ({"source": "ldap_sync", "sync_source": tree.id("ldap")}, ("directory", False)),
        ({"source": "ldap_sync", "sync_source": tree.id("bare")}, ("second", True)),
    ]
    for number, (fields, _) in enumerate(ways):
        tree.subject(tree.acme, f"u{number}", **fields)
    tree.profile(tree.provider, "second", default=True)

    for number, (fields, expected) in enumerate(ways):
        assert tree.governing(tree.acme, f"u{number}") == expected, fields
        tree.subject(tree.acme, f"u{number}", **fields)
        assert tree.governing(tree.acme, f"u{number}") == expected, fields


def test_a_subject_uses_only_what_is_on_its_own_line(ledger, tree):
    tree.profile(tree.south, "gold")
    ucm = ledger.ok("PUT", f"/v1/sync-sources/{tree.id('ucm')}", {"kind": "ucm", "node": tree.south})["id"]
    for tenant, body, code in [
        (tree.acme, {"profile": "gold"}, "unknown_profile"),
        (tree.acme, {"node": tree.globex}, "unknown_node"),
        (tree.acme, {"source": "ucm_sync", "sync_source": ucm}, "unknown_sync_source"),
        (tree.umbrella, {"source": "ldap_sync", "sync_source": ucm}, "unknown_sync_source"),
    ]:
        assert ledger.refusal("PUT", of(tenant, "subjects", "u"), body) == (409, code)


@pytest.mark.parametrize(
    ("has", "asked", "allowed"),
    [
        ([], {"service": "presence"}, True),
        ([], {"service": "conferencing"}, False),
        ([DESK], {"device_type": "cisco-7811"}, True),
        ([DESK, DESK], {"device_type": "cisco-7811"}, False),
        ([DESK, DESK], {"device_type": SOFT}, True),
        ([DESK, DESK, SOFT], {"device_type": SOFT}, False),
        ([], {"device_type": "cisco-ata-191"}, False),
    ],
)
def test_a_check_answers_as_adding_would_and_names_who_decided(ledger, tree, has, asked, allowed):
    tree.profile(tree.north, "gold", default=True)
    tree.subject(tree.acme, "u", devices=devices(*has))
    path = of(tree.acme, "subjects", "u")

    verdict = ledger.ok("POST", f"{path}/check", asked)
    assert [verdict[name] for name in ("profile", "profile_node", "catalog")] == ["gold", tree.north, tree.provider]
    if "service" in asked:
        added = ledger.call("PUT", f"{path}/services/{asked['service']}")
    else:
        added = ledger.call("PUT", f"{path}/devices/new", {"type": asked["device_type"]})
    assert (verdict["allowed"], added.status) == (allowed, 200 if allowed else 409)
    assert verdict.get("detail") == added.body.get("detail")


def test_a_narrowed_profile_takes_nothing_away_and_allows_only_shedding(ledger, tree):
    tree.profile(tree.provider, "gold")
    before = tree.subject(tree.acme, "u", profile="gold", services=["voicemail"], devices=devices(DESK, DESK))
    tree.profile(tree.provider, "gold", services=["voice"], max_devices=1)
    path = of(tree.acme, "subjects", "u")

    assert ledger.ok("GET", path) == before
    assert len(ledger.ok("GET", f"{path}/profile")["violations"]) == 2
    assert not ledger.ok("POST", f"{path}/check", {"service": "voicemail"})["allowed"]
    assert ledger.refusal("PUT", f"{path}/services/voice") == EXCEEDS
    assert ledger.refusal("PUT", f"{path}/devices/device-0", {"type": SOFT}) == EXCEEDS

    ledger.ok("DELETE", f"{path}/services/voicemail")
    assert not ledger.ok("GET", f"{path}/profile")["compliant"]
    ledger.ok("DELETE", f"{path}/devices/device-1")
    assert ledger.ok("GET", f"{path}/profile")["compliant"]
    assert ledger.ok("PUT", f"{path}/services/voice")["services"] == ["voice"]


def test_a_retired_profile_governs_those_who_pinned_it_within_todays_catalog(ledger, tree):
    tree.profile(tree.provider, "gold")
    tree.subject(tree.acme, "old", profile="gold", services=["presence"])
    ledger.ok("DELETE", at(tree.provider, "profiles", "gold"))

    assert ledger.refusal("PUT", of(tree.acme, "subjects", "new"), {"profile": "gold"}) == (409, "retired")
    assert tree.subject(tree.acme, "old", profile="gold", services=SERVICES)["profile"] == "gold"
    assert ledger.refusal("PUT", of(tree.acme, "subjects", "old", "services", "conferencing")) == EXCEEDS

    ledger.ok("PUT", at(tree.provider, "catalog"), tree.limits | {"services": ["voice"]})
    profile = ledger.ok("GET", of(tree.acme, "subjects", "old", "profile"))
    assert (profile["retired"], profile["services"], profile["compliant"]) == (True, ["voice"], False)
