"""A directory whose ledger has moved to Kafka keeps a stale log, which no command may work on."""


def test_repair_and_rebuild_name_the_ledgers_new_home(nodes, on_kafka, prefix):
    node = nodes("--partitions", "1").start()
    node.stop()
    moved = node.cli("migrate", *on_kafka)
    assert moved.returncode == 0, moved.stderr
    log = node.data / "log" / "ledger.sqlite"
    before = log.read_bytes()
    for command in (["repair", "--yes"], ["rebuild"]):
        result = node.cli(*command)
        assert result.returncode == 2, result
        assert "moved to Kafka" in result.stderr and prefix in result.stderr
    assert log.read_bytes() == before
