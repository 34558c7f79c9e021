"""Nodes die, stop, freeze and join under load. The ledger holds exactly what its clients were told."""

import signal
from concurrent.futures import ThreadPoolExecutor

from harness import eventually, of
from harness.traffic import FEATURE, TENANTS, Traffic

FAILOVER_SECONDS_MAX = 15


def test_writes_resume_after_an_owner_is_killed(cluster):
    nodes = cluster.start(3)
    with Traffic(nodes) as traffic:
        traffic.flows(each=10)
        # The owner of partition 0 also writes the definitions.
        victim = cluster.owner(0, nodes)
        survivors = [node for node in nodes if node is not victim]
        victim.kill()
        traffic.flows(FAILOVER_SECONDS_MAX, each=1)
        survivors[0].feature("defined-afterwards")
        cluster.settle(*survivors)
        victim.start()
        cluster.settle(*nodes)
        traffic.flows(each=10)
    traffic.audit(*nodes)


def test_an_owner_that_is_killed_and_started_at_once_takes_up_its_work(cluster):
    nodes = cluster.start(2)
    with Traffic(nodes) as traffic:
        traffic.flows(each=10)
        nodes[0].kill()
        nodes[0].start()
        cluster.settle(*nodes)
        traffic.flows(each=10)
    traffic.audit(*nodes)


def test_a_rolling_restart_fails_no_request(cluster):
    nodes = cluster.start(3)
    with Traffic(nodes) as traffic:
        for node in nodes:
            traffic.flows()
            node.stop()
            others = [other for other in nodes if other is not node]
            owned = {number for other in others for number in cluster.status(other)["owned"]}
            assert len(owned) == len(TENANTS), "the node left before it had handed over"
            node.start()
            cluster.settle(*nodes)
        traffic.flows()
    traffic.audit(*nodes)
    # A client may find a port closed, but no node that answers turns it away.
    assert [fault for fault in traffic.faults if isinstance(fault, str)] == []


def test_a_frozen_owner_cannot_spend_what_its_successor_has_spent(cluster):
    nodes = frozen, successor = cluster.start(2)
    tenant = TENANTS[cluster.status(frozen)["owned"][0]]
    successor.feature("last-one")
    successor.grant("last-one", tenant, quantity=1)
    with Traffic(nodes) as traffic, ThreadPoolExecutor() as pool:
        traffic.flows(each=10)
        frozen.process.send_signal(signal.SIGSTOP)
        try:
            cluster.settle(successor)
            assert successor.consume("last-one", 1, tenant).status == 200
            # These wait in the frozen node's socket, and meet it while it still believes that it owns.
            late = [pool.submit(frozen.consume, "last-one", 1, tenant) for _ in range(3)]
            stale_read = pool.submit(frozen.call, "GET", of(tenant, "balances", "last-one"))
            traffic.flows()
        finally:
            frozen.process.send_signal(signal.SIGCONT)
        assert {reply.result().status for reply in late} <= {409, 503}
        assert stale_read.result().status == 503 or stale_read.result().body["remaining"] == 0
        cluster.settle(*nodes)
        traffic.flows(each=10)
    traffic.audit(*nodes)
    assert [node.balance("last-one", tenant)["used"] for node in nodes] == [1, 1]


def test_a_command_without_a_key_counts_once_when_its_owner_freezes(cluster):
    frozen, other = cluster.start(2)
    tenant = TENANTS[cluster.status(frozen)["owned"][0]]
    other.feature(FEATURE)
    other.grant(FEATURE, tenant, quantity=10)
    frozen.process.send_signal(signal.SIGSTOP)
    reply = other.consume(FEATURE, 1, tenant)
    cluster.settle(other)
    frozen.process.send_signal(signal.SIGCONT)
    cluster.settle(frozen, other)

    possible = {None: [8], "outcome_unknown": [8, 9]}[reply.body.get("code")]
    assert eventually(lambda: frozen.consume(FEATURE, 1, tenant, once="next").body.get("remaining")) in possible
    assert "Idempotent-Replayed" not in reply.headers


def test_a_node_with_an_empty_directory_takes_over_everything(cluster):
    [first] = cluster.start(1)
    newcomer = cluster.node()
    with Traffic([first, newcomer]) as traffic:
        traffic.flows(each=30)
        newcomer.start()
        cluster.settle(first, newcomer)
        traffic.flows()
        first.stop()
        cluster.settle(newcomer)
        traffic.flows()
    traffic.audit(newcomer)
