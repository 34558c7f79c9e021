"""A log topic that is not what was written is refused, until an operator accepts the loss."""

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from harness import cli, eventually, of, required
from harness.traffic import FEATURE, PARTITIONS, TENANTS

HIT, SPARED = TENANTS[1], TENANTS[2]
CONSUMED = 5


@pytest.fixture
def admin():
    return AdminClient({"bootstrap.servers": required("GRANTBOOK_TEST_KAFKA")})


def fill(node):
    node.feature(FEATURE)
    for tenant in (HIT, SPARED):
        node.grant(FEATURE, tenant, quantity=100)
        for number in range(CONSUMED):
            assert node.consume(FEATURE, 1, tenant, once=f"key-{number}").status == 200


def used(node, tenant):
    return node.balance(FEATURE, tenant)["used"]


def done(futures):
    return [future.result(30) for future in futures.values()]


def append_junk(admin, topic):
    producer = Producer({"bootstrap.servers": required("GRANTBOOK_TEST_KAFKA")})
    producer.produce(topic, b"not a record", partition=1)
    assert producer.flush(30) == 0


def truncate(admin, topic):
    # The opening, the claim and the grant.
    done(admin.delete_records([TopicPartition(topic, 1, 3)]))


def delete(admin, topic):
    done(admin.delete_topics([topic]))
    eventually(lambda: topic not in admin.list_topics(timeout=30).topics)


def recreate(admin, topic):
    delete(admin, topic)
    done(admin.create_topics([NewTopic(topic, PARTITIONS, 1, config={"retention.ms": "-1"})]))


def assert_refuses(cluster, node):
    def says_why():
        status = cluster.status(node)
        assert any("partition 1" in why and "grantbook repair" in why for why in status["reasons"]), status
        return not status["ready"]

    eventually(says_why, 60)
    for reply in (node.call("GET", of(HIT, "balances", FEATURE)), node.consume(FEATURE, 1, HIT)):
        assert (reply.status, reply.body["code"]) == (503, "unavailable")
        assert "damaged" in reply.body["detail"]


@pytest.mark.parametrize(
    ("damage", "shown", "is_contained", "still_used"),
    [
        (append_junk, "partition 1:\n  damaged at offset", True, CONSUMED),
        (truncate, f"lost: events 1 to 3 of tenant {HIT}", True, 0),
        (recreate, "all that it held is lost", False, 0),
    ],
    ids=["junk", "truncated", "recreated"],
)
def test_every_node_refuses_damage_until_it_is_repaired(cluster, admin, damage, shown, is_contained, still_used):
    [running] = cluster.start(1)
    fill(running)
    restarted = cluster.node().start()
    cluster.settle(running, restarted)
    restarted.stop()
    cluster.settle(running)

    damage(admin, f"{cluster.prefix}.log")
    assert_refuses(cluster, running)
    nodes = [running, restarted.launch(), cluster.node().launch()]
    for node in nodes:
        assert_refuses(cluster, node)
        if is_contained:
            eventually(lambda node=node: node.call("GET", "/readyz?partial=true").status == 200)
            assert node.consume(FEATURE, 1, SPARED).status == 200

    repair = ["repair", "--data-dir", running.home / "operator", *cluster.arguments()]
    preview = cli(*repair)
    assert preview.returncode == 1 and shown in preview.stdout, preview
    assert "Nothing was changed" in preview.stdout
    assert_refuses(cluster, running)
    repaired = cli(*repair, "--yes", "--reason", "accepted by the test")
    assert repaired.returncode == 0 and "Repaired partition 1" in repaired.stdout, repaired

    cluster.settle(*nodes)
    for node in nodes:
        node.grant(FEATURE, HIT, quantity=10)
        assert node.consume(FEATURE, 1, HIT).status == 200
    nodes.append(cluster.node("--role", "query").start())
    for node in nodes:
        eventually(lambda node=node: used(node, HIT) == still_used + 3)
        assert node.items(of(HIT, "events")) == nodes[-1].items(of(HIT, "events"))
        if is_contained:
            assert used(node, SPARED) == CONSUMED + 3
    assert "No damage was found" in cli(*repair).stdout


def test_a_deleted_log_topic_is_not_made_again_in_a_shape_that_cannot_be_repaired(cluster, nodes, admin):
    [node] = cluster.start(1)
    node.stop()
    topic = f"{cluster.prefix}.log"
    delete(admin, topic)

    unaware = nodes(*cluster.arguments()).launch()
    eventually(lambda: unaware.process.poll() is not None or "damaged" in unaware.output(), 60)
    made = admin.list_topics(timeout=30).topics.get(topic)
    assert made is None or len(made.partitions) == PARTITIONS, unaware.output()


def test_a_recreated_definitions_topic_starts_no_second_ledger(cluster, admin):
    [running] = cluster.start(1)
    fill(running)
    topic = f"{cluster.prefix}.definitions"
    delete(admin, topic)
    done(admin.create_topics([NewTopic(topic, 1, 1, config={"retention.ms": "-1"})]))

    eventually(lambda: any("damaged" in why for why in cluster.status(running)["reasons"]), 60)
    assert running.refusal("GET", of(HIT, "balances", FEATURE)) == (503, "unavailable")
    running.stop()
    for node, why in ((running, "the log is empty"), (cluster.node(), "deleted or recreated")):
        assert node.launch().process.wait(60) != 0
        assert why in node.output()
