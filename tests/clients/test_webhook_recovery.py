"""Webhooks through restarts, changes of owner, rebuilds and a move to Kafka."""

import shutil

import pytest
from harness import eventually, of
from harness.load import settled
from harness.traffic import PARTITIONS, TENANTS

OPTIONS = ["--partitions", PARTITIONS, "--allow-private-webhooks"]
HELD_SEQUENCE = 8


def stock(node):
    node.feature("calls")
    for tenant in TENANTS:
        node.grant("calls", tenant, quantity=1000)


def spend(node, name, times=1):
    for number in range(times):
        for tenant in TENANTS:
            reply = settled(lambda tenant=tenant, key=f"{name}-{number}": node.consume("calls", 1, tenant, once=key))
            assert reply.status == 200, reply.body


def heads(node):
    return {tenant: eventually(lambda tenant=tenant: len(node.items(of(tenant, "events")))) for tenant in TENANTS}


def stall(node, endpoint):
    """Leaves every partition in the middle of a request, with events behind it."""
    endpoint.answer = lambda event: endpoint.hold() if event["sequence"] == HELD_SEQUENCE else 200
    stock(node)
    spend(node, "before", 12)
    for tenant in TENANTS:
        endpoint.wait_for(tenant, HELD_SEQUENCE - 1)
    assert endpoint.holding.wait(30)


def release(endpoint):
    endpoint.answer = lambda _: 200
    endpoint.released.set()


def assert_complete(node, endpoint):
    """A run of events may come again, under the same ids, but none is missing and none is ahead of its turn."""
    for tenant, last in heads(node).items():
        assert list(dict.fromkeys(endpoint.wait_for(tenant, last, 60))) == list(range(1, last + 1))
        assert len({event["id"] for event in endpoint.taken(tenant)}) == last


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_a_restart_in_mid_delivery_drops_and_reorders_nothing(nodes, receiver, end):
    node = nodes(*OPTIONS).start()
    endpoint = receiver.endpoint().save(node)
    stall(node, endpoint)
    getattr(node, end)()
    release(endpoint)
    spend(node.start(), "after")
    assert_complete(node, endpoint)


def test_changes_of_owner_in_mid_delivery_drop_and_reorder_nothing(nodes, on_kafka, receiver):
    first = nodes(*on_kafka, *OPTIONS).start()
    endpoint = receiver.endpoint().save(first)
    stall(first, endpoint)
    second = nodes(*on_kafka, *OPTIONS).start()
    eventually(lambda: len(second.call("GET", "/readyz").body["owned"]) == PARTITIONS // 2, 90)
    spend(second, "shared")
    first.kill()
    release(endpoint)
    spend(second, "after")
    assert_complete(second, endpoint)


def test_a_rebuild_sends_nothing_again(nodes, either_log, receiver):
    node = nodes(*either_log, "--allow-private-webhooks").start()
    endpoint = receiver.endpoint().save(node)
    stock(node)
    log = f"{endpoint.path}/deliveries"
    eventually(lambda: len(node.items(log)) == sum(heads(node).values()))
    before = node.items(log)
    node.stop()
    shutil.rmtree(node.data / "read-models")
    assert node.start().items(log) == before
    spend(node, "after")
    for tenant, last in heads(node).items():
        assert endpoint.wait_for(tenant, last) == list(range(1, last + 1))


def test_naming_more_types_does_not_reach_back_after_a_restart(nodes, receiver):
    node = nodes(*OPTIONS).start()
    endpoint, witness = receiver.endpoint().save(node, events=["refused"]), receiver.endpoint().save(node)
    stock(node)
    eventually(lambda: len(node.items(f"{witness.path}/deliveries")) == sum(heads(node).values()))
    endpoint.save(node, events=[])
    node.stop()
    spend(node.start(), "after")
    for tenant, last in heads(node).items():
        assert endpoint.wait_for(tenant, last) == [last]


def test_delivery_carries_on_after_a_move_to_kafka(nodes, on_kafka, receiver):
    embedded = nodes(*OPTIONS).start()
    endpoint = receiver.endpoint().save(embedded)
    stock(embedded)
    eventually(lambda: len(embedded.items(f"{endpoint.path}/deliveries")) == sum(heads(embedded).values()))
    embedded.stop()
    moved = embedded.cli("migrate", *on_kafka)
    assert moved.returncode == 0, moved.stderr
    node = nodes(*on_kafka, *OPTIONS).start()
    spend(node, "after")
    for tenant, last in heads(node).items():
        assert endpoint.wait_for(tenant, last) == list(range(1, last + 1))
