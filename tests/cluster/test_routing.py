"""Any node takes any request, whatever its role and whatever it stores."""

import time

import pytest
from harness import ADMIN_KEY, eventually, of
from harness.traffic import FEATURE, PARTITIONS, TENANTS, Traffic

REVOCATION_SECONDS_MAX = 2


@pytest.fixture
def mixed(cluster):
    """One node of each sort: it stores everything, stores what it owns, or only answers queries."""
    nodes = [cluster.node(*sort).launch() for sort in ([], ["--follow", "owned"], ["--role", "query"])]
    cluster.settle(*nodes[:2])
    eventually(nodes[2].is_ready, 90)
    nodes[0].feature(FEATURE)
    return nodes


def pairs(nodes):
    return [(one, other) for one in nodes for other in nodes if one is not other]


def test_any_node_takes_any_command_and_its_key_holds_on_all(mixed):
    for tenant in TENANTS:
        mixed[2].grant(FEATURE, tenant, quantity=len(mixed))
        for number, node in enumerate(mixed):
            first = node.consume(FEATURE, 1, tenant, once=f"key-{number}")
            assert first.body["remaining"] == len(mixed) - number - 1
            assert node.balance(FEATURE, tenant)["used"] == number + 1
            for other in mixed:
                again = other.consume(FEATURE, 1, tenant, once=f"key-{number}")
                assert (again.body, again.headers["Idempotent-Replayed"]) == (first.body, "true")
                assert other.consume(FEATURE, 2, tenant, once=f"key-{number}").status == 422
        assert {node.consume(FEATURE, 1, tenant).body["code"] for node in mixed} == {"insufficient_balance"}


def test_a_batch_across_owners_keeps_each_tenants_order(mixed):
    steps = [{"grant": {"feature": FEATURE, "quantity": 2}}, *[{"consume": {"feature": FEATURE, "quantity": 1}}] * 3]
    for node in mixed:
        items = [{"tenant": tenant, **step} for step in steps for tenant in TENANTS]
        statuses = [item["status"] for item in node.ok("POST", "/v1/batch", {"items": items})["items"]]
        assert statuses == [200] * 3 * PARTITIONS + [409] * PARTITIONS


def test_min_position_shows_a_write_on_every_node(mixed):
    for tenant in TENANTS:
        mixed[0].grant(FEATURE, tenant, quantity=100)
        for used, (writer, reader) in enumerate(pairs(mixed) * 2, 1):
            position = writer.consume(FEATURE, 1, tenant).headers["Grantbook-Position"]
            assert reader.ok("GET", f"{of(tenant, 'balances', FEATURE)}?min_position={position}")["used"] == used


def test_definitions_are_in_force_at_once_through_every_node(mixed):
    for number, (maker, user) in enumerate(pairs(mixed)):
        for tenant in TENANTS:
            # After the first time, this replaces a product that every node already knows.
            feature = f"feature-{number}-{tenant}"
            maker.feature(feature)
            maker.product("plan", {"feature": feature, "quantity": 7})
            user.ok("POST", of(tenant, "orders"), {"id": feature, "items": [{"product": "plan"}]})
            assert user.consume(feature, 2, tenant).body["remaining"] == 5


def test_a_key_works_everywhere_at_once_and_stops_everywhere_when_revoked(mixed):
    keys = []
    for maker, user in pairs(mixed):
        keys.append(maker.ok("POST", "/v1/keys", {"role": "reader"}))
        assert user.ok("GET", "/v1/whoami", key=keys[-1]["key"])["role"] == "reader"
    for number, key in enumerate(keys):
        mixed[number % len(mixed)].ok("DELETE", f"/v1/keys/{key['id']}")
    # The promise itself is a time, and a node that cannot keep it must answer 503.
    time.sleep(REVOCATION_SECONDS_MAX)
    for node in mixed:
        assert node.call("GET", "/v1/whoami", key=keys[-1]["key"]).status in (401, 503)
        for key in keys:
            eventually(lambda node=node, key=key: node.call("GET", "/v1/whoami", key=key["key"]).status == 401)


def test_a_forwarded_command_keeps_its_caller_and_strangers_cannot_forward(mixed):
    key = mixed[0].ok("POST", "/v1/keys", {"role": "issuer"})
    for tenant in TENANTS:
        mixed[2].ok("POST", of(tenant, "licenses"), {"feature": FEATURE, "quantity": 1}, key=key["key"])
        assert {event["actor"] for event in mixed[2].items(of(tenant, "events"))} == {key["id"]}
    for node in mixed:
        for body in (b"", bytes(32), b"\x08\x01" + bytes(32)):
            for secret in (None, ADMIN_KEY):
                assert node.refusal("POST", "/internal/forward", body, key=secret) == (401, "unauthenticated")


def test_a_node_with_another_master_key_cannot_join(cluster):
    [member] = cluster.start(1)
    stranger = cluster.node(env={"GRANTBOOK_MASTER_KEY": "another-master-key-0123456789abcdef"}).launch()
    assert stranger.process.wait(60) != 0
    assert "not the master key of the ledger" in stranger.output()
    cluster.settle(member)


def test_a_query_node_owns_nothing_and_answers_without_any_writer(cluster):
    [writer] = cluster.start(1)
    writer.feature(FEATURE)
    writer.grant(FEATURE, quantity=10)
    query = cluster.node("--role", "query").start()
    assert query.consume(FEATURE, 3).status == 200
    writer.stop()

    assert query.refusal("POST", of("acme", "consume"), {"feature": FEATURE, "quantity": 1}) == (503, "unavailable")
    assert query.balance(FEATURE)["remaining"] == 7
    status = cluster.status(query)
    assert (status["ready"], status["owned"], status["stored"]) == (True, [], list(range(PARTITIONS)))


def test_nodes_that_store_only_their_own_partitions_answer_for_all_as_partitions_move(cluster):
    def stores_only_its_own(node):
        status = cluster.status(node)
        return status["stored"] == status["owned"]

    nodes = first, second = cluster.node("--follow", "owned").start(), cluster.node("--follow", "owned")
    tenants = sorted([*TENANTS, *(f"idle-{number}" for number in range(20))])
    for tenant in tenants:
        first.ok("PUT", of(tenant), {})

    def listed(node):
        ids, cursor = [], ""
        while cursor is not None:
            page = node.ok("GET", f"/v1/tenants?limit=5&cursor={cursor}")
            ids, cursor = ids + [tenant["id"] for tenant in page["items"]], page["next_cursor"]
        return ids

    with Traffic(nodes) as traffic:
        traffic.flows(each=10)
        second.start()
        cluster.settle(*nodes)
        eventually(lambda: all(map(stores_only_its_own, nodes)), 60)
        assert [listed(node) for node in nodes] == [tenants, tenants]
        second.kill()
        cluster.settle(first)
        traffic.flows()
        assert listed(first) == tenants
        second.start()
        cluster.settle(*nodes)
        traffic.flows()
    traffic.audit(*nodes)
