"""Nodes, device types and groups, catalogs, and what a dry run says of a change to them."""

from harness import of
from sample_tree import DESK, SOFT, at, devices

IN_USE, INVALID = (409, "in_use"), (400, "invalid_request")


def test_a_tree_keeps_its_shape(ledger, tree):
    inner = tree.id("inner")
    ledger.ok("PUT", at(inner), {"kind": "reseller", "parent": tree.north})
    for node, body, refusal in [
        (tree.id("new"), {"kind": "reseller"}, INVALID),
        (tree.id("new"), {"kind": "provider", "parent": tree.provider}, INVALID),
        (tree.id("new"), {"kind": "reseller", "parent": tree.acme}, INVALID),
        (tree.id("new"), {"kind": "site", "parent": tree.id("nowhere")}, (409, "unknown_node")),
        (tree.north, {"kind": "reseller", "parent": inner}, (409, "invalid_state")),
        (tree.acme, {"kind": "site", "parent": tree.north}, (409, "immutable")),
    ]:
        assert ledger.refusal("PUT", at(node), body) == refusal, body


def test_a_tree_is_at_most_32_levels_deep(ledger, tree):
    parent = tree.provider
    for level in range(2, 33):
        parent = ledger.ok("PUT", at(tree.id(level)), {"kind": "reseller", "parent": parent})["id"]

    assert ledger.refusal("PUT", at(tree.id(33)), {"kind": "site", "parent": parent}) == INVALID
    assert ledger.refusal("PUT", at(tree.north), {"kind": "reseller", "parent": tree.id(30)}) == INVALID
    assert ledger.ok("GET", at(parent, "effective-catalog"))["node"] == tree.provider


def test_only_an_empty_node_can_be_removed(ledger, tree):
    tree.subject(tree.acme, "u", node=tree.depot)
    for node in (tree.north, tree.globex, tree.depot):
        assert ledger.refusal("DELETE", at(node)) == IN_USE

    ledger.ok("DELETE", of(tree.acme, "subjects", "u"))
    ledger.ok("DELETE", at(tree.depot))
    assert ledger.refusal("PUT", of(tree.acme, "subjects", "u"), {"node": tree.depot}) == (409, "unknown_node")


def test_a_device_type_serves_its_owner_and_stays_while_a_group_holds_it(ledger, tree):
    pager = ledger.ok("PUT", f"/v1/device-types/{tree.id('pager')}", {"node": tree.provider})["id"]
    assert {DESK, SOFT, pager} <= {kind["id"] for kind in ledger.items("/v1/device-types")}
    body = {"devices": devices(pager)}
    assert ledger.refusal("PUT", of(tree.initech, "subjects", "u"), body) == (409, "unknown_device_type")
    ledger.ok("PUT", of(tree.acme, "subjects", "u"), body)

    pagers = tree.group("pagers", pager)
    assert ledger.refusal("DELETE", f"/v1/device-types/{pager}") == IN_USE
    ledger.ok("DELETE", f"/v1/device-groups/{pagers}")
    ledger.ok("DELETE", f"/v1/device-types/{pager}")
    assert ledger.ok("GET", of(tree.acme, "subjects", "u"))["devices"] == body["devices"]


def test_a_refusal_names_what_is_in_the_way(ledger, tree):
    tree.profile(tree.acme, "gold")
    ledger.ok("PUT", at(tree.south, "catalog"), tree.limits | {"max_devices": 1})
    for method, path, body, code in [
        ("PUT", at(tree.north, "catalog"), tree.limits | {"services": ["voice"]}, "exceeds_catalog"),
        ("DELETE", at(tree.provider, "catalog"), None, "exceeds_catalog"),
        ("PUT", at(tree.acme), {"kind": "customer", "parent": tree.south}, "exceeds_catalog"),
        ("PUT", at(tree.provider, "profiles", "gold"), {}, "already_exists"),
        ("PUT", f"/v1/device-groups/{tree.soft}", {"types": [SOFT, DESK]}, "overlapping_groups"),
        ("DELETE", f"/v1/device-groups/{tree.soft}", None, "in_use"),
    ]:
        problem = ledger.call(method, path, body).body
        assert problem["code"] == code and f'profile "gold" at "{tree.acme}"' in problem["detail"], problem


def test_a_dry_run_lists_every_breach_and_changes_nothing(ledger, tree):
    ledger.ok("PUT", at(tree.south, "catalog"), tree.limits)
    tree.profile(tree.acme, "gold")
    tree.profile(tree.globex, "basic", max_devices=1)

    impact = ledger.ok("PUT", at(tree.provider, "catalog"), tree.limits | {"max_devices": 1, "dry_run": True})["impact"]
    assert {(each["node"], each.get("profile")) for each in impact["breaches"]} == {
        (tree.south, None),
        (tree.acme, "gold"),
    }
    assert ledger.ok("GET", at(tree.provider, "catalog"))["max_devices"] == 3


def test_a_dry_run_names_those_who_would_stop_complying(ledger, tree):
    tree.profile(tree.provider, "basic", default=True)
    tree.subject(tree.acme, "fine", services=["voice"])
    tree.subject(tree.acme, "mail", services=["voicemail"])
    tree.subject(tree.umbrella, "phones", devices=devices(DESK, DESK))

    def harmed(path, body):
        impact = ledger.ok("PUT", path, body | {"dry_run": True})["impact"]
        assert (impact["breaches"], impact["subjects"]) == ([], len(impact["examples"]))
        return sorted(each["id"] for each in impact["examples"])

    basic, narrow = at(tree.provider, "profiles", "basic"), {"services": ["voice"], "max_devices": 1}
    assert harmed(basic, narrow) == ["mail", "phones"]
    assert harmed(at(tree.south, "profiles", "local"), narrow | {"default": True}) == ["phones"]
    assert harmed(f"/v1/device-groups/{tree.desk}", {"types": ["cisco-7811"]}) == ["phones"]
    assert ledger.items(at(tree.provider, "subjects?compliant=false")) == []

    ledger.ok("PUT", basic, narrow)
    assert [each["id"] for each in ledger.items(at(tree.provider, "subjects?compliant=false"))] == ["mail", "phones"]
    assert harmed(basic, narrow | {"services": []}) == ["fine"]


def test_a_tenant_cannot_move_away_from_its_subjects_nodes_or_profiles(ledger, tree):
    tree.profile(tree.north, "gold")
    tree.subject(tree.acme, "u", node=tree.depot)
    tree.subject(tree.globex, "u", profile="gold")

    assert ledger.refusal("PUT", of(tree.acme), {"node": tree.globex}) == IN_USE
    assert ledger.refusal("PUT", of(tree.globex), {"node": tree.umbrella}) == IN_USE
    assert ledger.ok("PUT", of(tree.globex), {"node": tree.acme})["node"] == tree.acme


def test_a_site_cannot_move_away_from_the_tenant_of_its_subjects(ledger, tree):
    tree.subject(tree.acme, "u", node=tree.depot)

    assert ledger.refusal("PUT", at(tree.depot), {"kind": "site", "parent": tree.initech}) == IN_USE


def test_a_customer_cannot_move_away_from_a_profile_that_its_subjects_pinned(ledger, tree):
    tree.profile(tree.north, "gold")
    tree.subject(tree.globex, "u", profile="gold")

    assert ledger.refusal("PUT", at(tree.globex), {"kind": "customer", "parent": tree.south}) == IN_USE
