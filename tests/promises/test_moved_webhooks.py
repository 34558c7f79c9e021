"""A copy of a log can number its records anew. What the log says of a webhook's progress must hold there too."""

import shutil
from contextlib import closing

from clients.receiver import Receiver
from harness import eventually
from history.stored_ledger import edit_records, offline


def test_a_webhook_goes_on_after_a_log_with_a_gap_is_restored(nodes, tmp_path):
    first = nodes("--partitions", 1, "--allow-private-webhooks").start()
    first.feature("calls")
    first.grant("calls", quantity=100)
    for once in ("to be lost", "kept"):
        first.consume("calls", 1, once=once)
    first.stop()
    shutil.rmtree(first.data / "read-models")
    edit_records(first, "DELETE FROM records WHERE instr(record, CAST('to be lost' AS BLOB))")
    offline("repair", "--data-dir", first.data, "--yes")

    with closing(Receiver()) as receiver:
        endpoint = receiver.endpoint().save(first.start())
        first.consume("calls", 1)
        eventually(lambda: first.items(f"{endpoint.path}/deliveries"))
        first.stop()
        [delivered] = endpoint.sequences("acme")

        second = nodes("--allow-private-webhooks")
        offline("backup", tmp_path / "backup", "--data-dir", first.data)
        offline("restore", tmp_path / "backup", "--data-dir", second.data)
        second.start().consume("calls", 1)
        assert endpoint.wait_for("acme", delivered + 1, seconds=10) == [delivered, delivered + 1]
