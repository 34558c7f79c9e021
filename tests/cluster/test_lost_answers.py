"""The owner carries out a forwarded command that has no key, and its answer never arrives."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from harness import eventually, required
from harness.proxy import Proxy
from harness.traffic import FEATURE, TENANTS

TENANT = TENANTS[0]


@pytest.fixture
def lost(cluster):
    """A consume that has taken effect. The forwarding node's next try waits in the proxy."""
    with closing(Proxy()) as proxy, ThreadPoolExecutor() as pool:
        owner = cluster.node("--advertise", f"http://127.0.0.1:{proxy.port}").start()
        proxy.open(owner.port)
        forwarder = cluster.node("--role", "query").start()
        forwarder.feature(FEATURE)
        forwarder.grant(FEATURE, TENANT, quantity=10)
        proxy.lose_next_answer()
        reply = pool.submit(forwarder.consume, FEATURE, 1, TENANT)
        eventually(lambda: proxy.lost_answers)
        assert owner.balance(FEATURE, TENANT)["used"] == 1
        yield SimpleNamespace(owner=owner, proxy=proxy, reply=reply)


def test_the_next_try_finds_the_outcome_and_counts_nothing(lost):
    lost.proxy.restore()
    reply = lost.reply.result()
    assert (reply.body["remaining"], reply.headers["Idempotent-Replayed"]) == (9, None)
    assert lost.owner.balance(FEATURE, TENANT)["used"] == 1


def test_the_outcome_is_unknown_if_the_owner_stays_out_of_reach(lost):
    assert lost.reply.result().body["code"] == "outcome_unknown"


def test_the_outcome_is_unknown_if_the_owner_turns_the_next_try_away(cluster, lost):
    producer = Producer({"bootstrap.servers": required("GRANTBOOK_TEST_KAFKA")})
    producer.produce(f"{cluster.prefix}.log", b"not a record", partition=0)
    assert producer.flush(30) == 0
    eventually(lambda: "damaged" in str(cluster.status(lost.owner)["reasons"]))
    lost.proxy.restore()
    assert lost.reply.result().body["code"] == "outcome_unknown"
