"""Changing part of a profile, finding and leaving a retired one, and what a key at a node may do."""

from harness import of
from sample_tree import SERVICES, at, devices


def retire(tree, node, name):
    tree.node.ok("DELETE", at(node, "profiles", name))


def test_merge_leaves_what_is_left_out(tree):
    limits = {"services": ["voice"], "max_devices": 1, "device_groups": {tree.desk: 1}}
    saved = tree.profile(tree.north, "gold", description="Calls only", **limits)
    assert tree.profile(tree.north, "gold", merge=True, default=True) == {**saved, "default": True}
    assert tree.profile(tree.north, "gold", merge=True, max_devices=2) == {**saved, "default": True, "max_devices": 2}
    reset, new = tree.profile(tree.north, "gold"), tree.profile(tree.north, "new", merge=True)
    assert [(one["services"], one["max_devices"], one.get("description")) for one in (reset, new)] == [
        (SERVICES, 3, None)
    ] * 2


def test_retired_profiles_are_listed_in_place_of_the_others(tree, ledger):
    for name in ("gold", "silver"):
        tree.profile(tree.provider, name)
    retire(tree, tree.provider, "gold")

    def names(node, query):
        return [profile["name"] for profile in ledger.items(at(node, "profiles") + query)]

    assert (names(tree.provider, ""), names(tree.provider, "?retired=true")) == (["silver"], ["gold"])
    assert (names(tree.acme, "?retired=true"), names(tree.acme, "?retired=true&inherited=true")) == ([], ["gold"])


def test_pages_miss_no_retired_namesake(tree, ledger):
    for node in (tree.provider, tree.acme):
        tree.profile(node, "gold")
        retire(tree, node, "gold")
    found, cursor = [], ""
    while cursor is not None:
        page = ledger.ok("GET", at(tree.acme, "profiles") + f"?retired=true&inherited=true&limit=1&cursor={cursor}")
        found, cursor = found + [profile["node"] for profile in page["items"]], page["next_cursor"]
    assert sorted(found) == [tree.acme, tree.provider]


def test_naming_a_profile_moves_a_subject_to_its_live_namesake(tree):
    def node_of_profile(**fields):
        return tree.subject(tree.acme, "u", **fields)["profile_node"]

    tree.profile(tree.provider, "gold")
    assert node_of_profile(profile="gold") == tree.provider
    retire(tree, tree.provider, "gold")
    assert node_of_profile(profile="gold") == tree.provider
    tree.profile(tree.acme, "gold", max_devices=1)
    assert node_of_profile(profile="gold", keep=["profile"]) == node_of_profile(keep=["profile"]) == tree.provider
    assert node_of_profile(profile="gold") == tree.acme


def test_an_analog_phone_is_prefilled(tree, ledger):
    assert len(ledger.items("/v1/device-types")) == 26
    assert tree.subject(tree.acme, "u", devices=devices("analog-phone"))["devices"] == devices("analog-phone")


def test_a_resellers_admin_is_told_which_key_edits_profiles(tree, ledger):
    reply = ledger.call("PUT", at(tree.north, "profiles", "gold"), {}, key=tree.key(tree.north))
    assert (reply.status, "admin key that is bound to a provider" in reply.body["detail"]) == (403, True)


def test_a_key_at_a_node_redeems_only_for_its_own_tenants(tree, ledger):
    ledger.feature("sso", "switch")
    ledger.product("plan", {"feature": "sso"})
    [code] = ledger.ok("POST", "/v1/activation-codes", {"product": "plan", "count": 1})["codes"]
    key = tree.key(tree.north, "writer")
    assert ledger.refusal("POST", of(tree.umbrella, "redeem"), {"code": code}, key=key) == (403, "forbidden")
    [license] = ledger.ok("POST", of(tree.acme, "redeem"), {"code": code}, key=key)["licenses"]
    assert license["feature"] == "sso"
