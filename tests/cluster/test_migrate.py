"""`grantbook migrate` moves an embedded ledger to Kafka unchanged."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import pytest
from confluent_kafka.admin import NewTopic
from harness import eventually, required
from harness.load import answers
from harness.topics import Topics, done
from harness.traffic import PARTITIONS, TENANTS


@pytest.fixture
def topics(prefix):
    with Topics(prefix) as opened:
        yield opened


def fill(node):
    """Fills a started node, stops it, and returns what it answered."""
    node.feature("calls")
    node.product("pack", {"feature": "calls", "quantity": 10})
    for tenant in TENANTS:
        node.ok("PUT", f"/v1/tenants/{tenant}", {"name": "Zoë"})
        node.ok("POST", f"/v1/tenants/{tenant}/orders", {"id": "o-1", "items": [{"product": "pack"}]})
        assert [node.consume("calls", 4, tenant, once=f"k{n}").status for n in range(3)] == [200, 200, 409]
    known = answers(node)
    node.stop()
    return known


def embedded_records(node):
    """Each stream's records: the definitions first, then the partitions."""
    with closing(sqlite3.connect(node.data / "log" / "ledger.sqlite")) as database:
        rows = database.execute("SELECT stream, record FROM records ORDER BY stream, place").fetchall()
    return [[record for stream, record in rows if stream == index] for index in range(PARTITIONS + 1)]


def kafka_records(topics):
    log = topics.read("log")
    partitions = [[record.value() for record in log if record.partition() == number] for number in range(PARTITIONS)]
    return [[record.value() for record in topics.read("definitions")], *partitions]


def migrate(node, topics, code=0):
    ran = node.cli("migrate", *topics.arguments)
    assert ran.returncode == code, ran.stdout + ran.stderr
    return ran.stdout if code == 0 else ran.stderr


def refusal_to_serve(node):
    assert node.launch().process.wait(90) == 2
    return node.output().splitlines()[-1]


def test_history_bytes_and_keys_move(nodes, cluster, topics):
    node = nodes("--partitions", PARTITIONS, env={"GRANTBOOK_MASTER_KEY": None}).start()
    assert "in use" in migrate(node, topics, code=2)
    known = fill(node)
    records = embedded_records(node)
    node.arguments = topics.arguments
    assert "grantbook migrate" in refusal_to_serve(node)

    assert str(node.data / "master-key") in migrate(node, topics)
    assert "already moved" in migrate(node, topics)
    assert kafka_records(topics) == embedded_records(node) == records
    node.arguments = []
    assert f"--topic-prefix {topics.prefix}" in refusal_to_serve(node)

    node.arguments = topics.arguments
    other = cluster.node(env={"GRANTBOOK_MASTER_KEY": (node.data / "master-key").read_text().strip()})
    cluster.settle(node.start(), other.start())
    assert answers(node) == answers(other) == known
    for tenant in TENANTS:
        other.grant("calls", tenant, quantity=100)
        again = [other.consume("calls", 4, tenant, once=f"k{n}") for n in range(4)]
        seen = [(reply.status, reply.headers["Idempotent-Replayed"]) for reply in again]
        assert seen == [(200, "true"), (200, "true"), (409, "true"), (200, None)]
        assert again[-1].body["remaining"] == 98
    assert eventually(lambda: topics.events(TENANTS[0]))[0]["sequence"] == 1


def test_a_killed_migration_resumes(node, cluster, topics):
    known = fill(node)
    records = embedded_records(node)

    # A pause before each stream makes the copy last long enough to be cut short.
    slowly = ["--kafka-setting=linger.ms=2000"]
    command = [required("GRANTBOOK_BIN"), "migrate", "--data-dir", node.data, *topics.arguments, *slowly]
    with subprocess.Popen(command, env={"PATH": os.environ["PATH"]}) as process:
        try:
            eventually(lambda: topics.name("log") in topics.admin.list_topics(timeout=30).topics)
            eventually(lambda: topics.partitions("log") and topics.read("log"), 90)
        finally:
            process.kill()
    assert topics.read("definitions") == [], "the kill came too late"
    assert "definitions are empty" in refusal_to_serve(cluster.node())
    assert embedded_records(node) == records

    migrate(node, topics)
    assert [list(dict.fromkeys(stream)) for stream in kafka_records(topics)] == records
    assert answers(cluster.node().start()) == known


def test_a_target_with_another_ledger_is_refused_and_left_alone(node, cluster, topics):
    known = fill(node)
    cluster.node().start().stop()
    before = kafka_records(topics)
    assert "another ledger" in migrate(node, topics, code=2)
    assert kafka_records(topics) == before
    assert answers(node.start()) == known


@pytest.mark.parametrize(
    ("partitions", "config", "junk", "cause"),
    [
        (3, {"retention.ms": "-1"}, [], "must have 4 partitions"),
        (4, {"retention.ms": "60000"}, [], "retention.ms=-1"),
        (4, {"retention.ms": "-1"}, [{"value": "junk", "partition": 3}], "other records in partition 3"),
    ],
)
def test_an_unfit_log_topic_is_refused(node, topics, partitions, config, junk, cause):
    known = fill(node)
    done(topics.admin.create_topics([NewTopic(topics.name("log"), partitions, 1, config=config)]))
    topics.publish("log", junk)
    assert cause in migrate(node, topics, code=2)
    assert len(topics.read("log")) == len(junk), "records went to a target that was refused"
    assert answers(node.start()) == known


def test_a_ledger_moves_only_once(node, topics, tmp_path):
    fill(node)
    shutil.copytree(node.data, tmp_path / "copy")
    migrate(node, topics)
    assert "already moved" in migrate(node, Topics(f"{topics.prefix}-second"), code=2)

    # A copy of the directory does not know of the move, and the ledger has grown since.
    node.arguments = topics.arguments
    node.start().grant("calls", TENANTS[0], quantity=1)
    node.stop()
    grown, node.data = kafka_records(topics), tmp_path / "copy"
    assert "other records" in migrate(node, topics, code=2)
    assert kafka_records(topics) == grown


def test_a_test_ledger_cannot_move(timed, topics):
    timed.stop()
    assert "test clock" in migrate(timed, topics, code=2)
