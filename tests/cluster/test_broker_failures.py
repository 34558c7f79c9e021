"""Kafka goes away under load, for one node or for all."""

from contextlib import closing

import pytest
from confluent_kafka.admin import AdminClient, ConfigResource
from harness import eventually, of
from harness.brokers import Brokers
from harness.proxy import Proxy
from harness.traffic import FEATURE, TENANTS, Traffic

pytestmark = pytest.mark.timeout(600)


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    """A broker whose `address` leads through the proxy, and whose `internal_address` does not."""
    with closing(Proxy()) as proxy, Brokers(tmp_path_factory.mktemp("kafka"), advertised_port=proxy.port) as brokers:
        proxy.open(brokers.port)
        yield brokers, proxy


def staleness(cluster, node, seconds):
    """The node's status, once it is not ready and has been out of touch for this long."""

    def is_stale():
        status = cluster.status(node)
        assert not status["ready"] and status["stale_seconds"] > seconds, status
        return status

    return eventually(is_stale)


def test_a_node_cut_off_from_kafka_says_how_stale_it_is_and_comes_back(cluster, proxied):
    brokers, proxy = proxied
    nodes = cut_off, other = [cluster.node(brokers=way).start() for way in (brokers.address, brokers.internal_address)]
    cluster.settle(*nodes)
    with Traffic(nodes) as traffic:
        traffic.flows(each=10)
        proxy.cut()
        try:
            assert "stale" in staleness(cluster, cut_off, 2)["reasons"][0]
            # The status is that of the stalest stream, and the tenant's can have been heard of a little later.
            staleness(cluster, cut_off, 5)
            assert cut_off.refusal("GET", of(TENANTS[0], "balances", FEATURE)) == (503, "unavailable")
            assert cut_off.call("GET", "/healthz").status == 200
            cluster.settle(other)
            traffic.flows()
            # Longer than a record may wait for the broker, so that those held in the proxy arrive after being given up.
            staleness(cluster, cut_off, 12)
        finally:
            proxy.restore()
        cluster.settle(*nodes)
        traffic.flows(each=10)
    traffic.audit(*nodes)


def test_nodes_outlast_a_crash_of_their_only_broker(cluster, proxied):
    brokers, _ = proxied
    nodes = cluster.start(2, brokers=brokers.internal_address)
    with Traffic(nodes) as traffic:
        traffic.flows(each=10)
        brokers.kill()
        try:
            for node in nodes:
                staleness(cluster, node, 2)
        finally:
            brokers.restart()
        cluster.settle(*nodes)
        traffic.flows(each=10)
    traffic.audit(*nodes)


def test_the_leader_of_three_brokers_is_killed(cluster, tmp_path):
    quick_failover = {"broker.session.timeout.ms": 6000, "broker.heartbeat.interval.ms": 500}
    with Brokers(tmp_path, 3, {"min.insync.replicas": 2, **quick_failover}) as brokers:
        admin, topic = AdminClient({"bootstrap.servers": brokers.address, "log_level": 0}), f"{cluster.prefix}.log"
        eventually(lambda: len(admin.list_topics(timeout=30).brokers) == 3)
        nodes = cluster.start(2, brokers=brokers.address)

        def partitions():
            return admin.list_topics(topic, timeout=30).topics[topic].partitions

        [settings] = admin.describe_configs([ConfigResource("topic", topic)]).values()
        assert settings.result()["min.insync.replicas"].value == "2"
        assert all("NOT SAFE" not in node.output() for node in nodes)

        with Traffic(nodes) as traffic:
            traffic.flows(each=10)
            eventually(lambda: all(len(partition.isrs) == 3 for partition in partitions().values()), 60)
            leader = partitions()[0].leader
            brokers.kill(leader)
            traffic.flows(90, each=10)
            assert partitions()[0].leader != leader
            newcomer = cluster.node(brokers=brokers.address).start()
            cluster.settle(*nodes, newcomer)
            traffic.flows()
        traffic.audit(*nodes, newcomer)
