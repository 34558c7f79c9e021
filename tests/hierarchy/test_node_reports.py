"""What can be read of a node, from one process and from a cluster in which no process has all tenants."""

from harness import eventually, of
from sample_tree import Tree, at


def test_a_node_shows_its_tree_its_catalog_and_the_profiles_it_can_use(ledger, tree):
    ledger.ok("PUT", at(tree.acme, "catalog"), tree.limits | {"max_devices": 1})
    tree.profile(tree.provider, "basic")
    tree.profile(tree.acme, "local", default=True)

    def branches(query=""):
        items = ledger.ok("GET", at(tree.north, f"tree{query}"))["items"]
        return [(each["id"], each["depth"], each["has_catalog"], each.get("default_profile")) for each in items]

    north, acme, globex = (tree.north, 0, False, None), (tree.acme, 1, True, "local"), (tree.globex, 1, False, None)
    assert branches() == [north, acme, (tree.depot, 2, False, None), globex]
    assert branches("?depth=1") == [north, acme, globex]
    assert ledger.ok("GET", at(tree.depot, "effective-catalog"))["node"] == tree.acme
    assert ledger.ok("GET", at(tree.globex, "effective-catalog"))["node"] == tree.provider
    assert ledger.items(at(tree.depot, "profiles")) == []
    assert [each["name"] for each in ledger.items(at(tree.depot, "profiles?inherited=true"))] == ["basic", "local"]


def check_reports(tree, readers):
    """Eight tenants at acme, over all partitions, with three subjects each. One more is at umbrella."""
    writer, tenants = tree.node, [tree.id(f"tenant-{number}") for number in range(8)]
    writer.feature("calls")
    tree.profile(tree.provider, "basic", default=True)
    tree.profile(tree.provider, "gold")
    for tenant in tenants:
        writer.ok("PUT", of(tenant), {"node": tree.acme})
        writer.grant("calls", tenant, quantity=10)
        assert writer.consume("calls", 3, tenant).status == 200
        tree.subject(tenant, "mail", services=["voicemail"], node=tree.depot)
        tree.subject(tenant, "pinned", services=["voicemail"], profile="gold")
        tree.subject(tenant, "plain")
    tree.subject(tree.umbrella, "mail", services=["voicemail"])
    key, basic = tree.key(tree.south), at(tree.provider, "profiles", "basic")

    for reader in readers:
        assert reader.ok("PUT", basic, {"services": ["voice"], "dry_run": True})["impact"]["subjects"] == 9
        assert reader.refusal("DELETE", at(tree.depot)) == (409, "in_use")
    position = writer.call("PUT", basic, {"services": ["voice"]}).headers["Grantbook-Position"]

    def listed(reader, node, query=""):
        found, cursor = [], ""
        while cursor is not None:
            page = reader.ok("GET", at(node, f"subjects?limit=5&cursor={cursor}&min_position={position}&{query}"))
            found, cursor = found + [(each["tenant"], each["id"]) for each in page["items"]], page["next_cursor"]
        return found

    def each(*names):
        return [(tenant, name) for tenant in tenants for name in names]

    for reader in readers:
        assert listed(reader, tree.north) == each("mail", "pinned", "plain")
        assert listed(reader, tree.north, "profile=basic") == each("mail", "plain")
        assert listed(reader, tree.north, "compliant=false") == listed(reader, tree.depot) == each("mail")
        assert reader.ok("GET", at(tree.north, f"totals?min_position={position}")) == {
            "tenants": 10,
            "subjects": 24,
            "non_compliant": 8,
            "profiles": [
                {"name": "basic", "node": tree.provider, "subjects": 16, "non_compliant": 8},
                {"name": "gold", "node": tree.provider, "subjects": 8, "non_compliant": 0},
            ],
            "features": [{"feature": "calls", "granted": 80, "used": 24, "remaining": 56, "overage": 0}],
        }
        assert [tenant["id"] for tenant in reader.items("/v1/tenants", key=key)] == [tree.umbrella]

    moved = writer.call("PUT", at(tree.acme), {"kind": "customer", "parent": tree.south})
    for reader in readers:
        totals = reader.ok("GET", at(tree.south, f"totals?min_position={moved.headers['Grantbook-Position']}"), key=key)
        assert (totals["tenants"], totals["subjects"], totals["non_compliant"]) == (10, 25, 9)


def test_reports_on_one_process(ledger, tree):
    check_reports(tree, [ledger])


def test_reports_on_processes_that_each_store_half_of_the_partitions(nodes, on_kafka, prefix):
    pair = [nodes(*on_kafka, "--partitions", "4", "--follow", "owned").launch() for _ in range(2)]

    def has_shared():
        states = [node.call("GET", "/readyz").body for node in pair]
        assert all(state["ready"] and len(state["owned"]) == 2 for state in states), states
        return sorted(number for state in states for number in state["stored"]) == [0, 1, 2, 3]

    eventually(has_shared, 90)
    check_reports(Tree(pair[0], prefix), pair)
