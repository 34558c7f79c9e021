"""A backup taken under load restores to either log, and a damaged one restores nothing."""

import shutil
import sqlite3
from collections import namedtuple
from contextlib import closing

import pytest
from harness import MASTER_KEY, Node, of
from harness.load import Load
from harness.topics import Topics
from ledgers import served
from stored_ledger import edit_records, embedded_keys, files, offline, place_of, refusal_to_serve, verify

TENANTS = ["acme", "globex", "initech"]

Backup = namedtuple("Backup", "log path acknowledged")


def command(node, number):
    tenant, once = TENANTS[number % 3], f"k{number}"
    if number % 10 == 0:
        return node.call("PUT", f"/v1/features/f{number}", {"kind": "switch"}, once=once)
    if number % 2:
        return node.consume("calls", 1, tenant, once=once)
    return node.call("PUT", of(tenant, "subjects", f"u{number}"), {"name": f"marker-{number}"}, once=once)


@pytest.fixture(scope="module", params=["embedded", "kafka"], ids="from {}".format)
def backup(request, tmp_path_factory):
    home = tmp_path_factory.mktemp("backup")
    with served(home, request.param) as ledger:
        node = ledger.first
        node.feature("calls")
        for tenant in TENANTS:
            node.grant("calls", tenant, unlimited=True)
            node.ok("PUT", of(tenant), {"name": f"marker-{tenant}"})
        node.ok("POST", of("acme", "erase"))
        with Load(lambda number: command(ledger.nodes[number % len(ledger.nodes)], number), threads=3) as load:
            load.wait_for(60)
            acknowledged = load.acknowledged()
            assert "master key is not in a backup" in offline("backup", home / "backup", *place_of(node))
            verify(node, "--heads", home / "backup" / "heads.json")
        assert len(acknowledged) < len(load.acknowledged()) == len(load.replies)
        node.ok("POST", of("globex", "erase"))
    return Backup(request.param, home / "backup", acknowledged)


def test_it_restores_all_that_was_acknowledged_to_the_other_log(backup, nodes, on_kafka):
    node = nodes(*(on_kafka if backup.log == "embedded" else []))
    before = files(backup.path)
    assert "Erase again" in offline("restore", backup.path, *place_of(node))
    assert {name: files(backup.path)[name] for name in before} == before
    assert not any(b"marker-" in data or MASTER_KEY.encode() in data for data in before.values())
    verify(node, "--heads", backup.path / "heads.json")

    node.start()
    for number, first in backup.acknowledged.items():
        again = command(node, number)
        assert (again.body, again.headers["Idempotent-Replayed"]) == (first.body, "true")
    # An erasure that came after the backup is not in it.
    assert [tenant.get("name") for tenant in node.items("/v1/tenants")] == [None, "marker-globex", "marker-initech"]
    assert all("name" in subject for tenant in TENANTS for subject in node.items(of(tenant, "subjects")))
    assert node.consume("calls", 1).status == 200
    assert "replaces nothing" in offline("backup", backup.path, *place_of(node), code=2)
    offline("restore", backup.path, *place_of(node), code=2)


def cut_keys(path):
    with closing(sqlite3.connect(path / "log" / "keys.sqlite")) as database, database:
        database.execute("DELETE FROM keys WHERE place = (SELECT max(place) FROM keys)")


DAMAGE = {
    "a record": ("UPDATE records SET record = x'00' WHERE stream = 1 AND place = 2;", "offset 2"),
    "the tail": ("DELETE FROM records WHERE id = (SELECT max(id) FROM records WHERE stream = 1);", "is damaged"),
    "a key": (cut_keys, "erasable keys are damaged"),
    "the heads": (lambda path: (path / "heads.json").unlink(), "cut short"),
}


@pytest.mark.parametrize(("damage", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_backup_restores_nothing(backup, tmp_path, damage, cause):
    damaged = Node(tmp_path)
    shutil.copytree(backup.path, damaged.data)
    damage(damaged.data) if callable(damage) else edit_records(damaged, damage)
    assert cause in offline("restore", damaged.data, "--data-dir", tmp_path / "target", code=2)
    assert not (tmp_path / "target" / "log").exists()


def test_a_restored_ledger_asks_for_its_master_key(backup, nodes):
    node = nodes(env={"GRANTBOOK_MASTER_KEY": None})
    offline("restore", backup.path, *place_of(node))
    assert "GRANTBOOK_MASTER_KEY" in refusal_to_serve(node)
    assert not (node.data / "master-key").exists()


def test_migrate_takes_the_erasable_keys_along(node, prefix):
    for tenant in TENANTS[:2]:
        node.ok("PUT", of(tenant), {"name": f"marker-{tenant}"})
    node.ok("POST", of("acme", "erase"))
    node.stop()
    keys = [value[-48:] for value in embedded_keys(node.data).values() if len(value) > 48]
    with Topics(prefix) as topics:
        node.arguments = topics.arguments
        assert "GRANTBOOK_MASTER_KEY" in offline("migrate", *place_of(node))
    assert len(keys) == 1 and not any(keys[0] in data for data in files(node.data).values())
    assert [tenant.get("name") for tenant in node.start().items("/v1/tenants")] == [None, "marker-globex"]
