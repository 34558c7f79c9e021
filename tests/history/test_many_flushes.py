"""Tenants share the blocks that their histories are stored in. Each stays whole, whenever it was flushed."""

import re

from harness import eventually, of

# A tenant's progress names at most 16 blocks, and older ones move to entries of their own.
FLUSHES = 18
CALL = {"feature": "calls", "quantity": 1}


def metric(node, name):
    return int(re.search(rf"^grantbook_{name}_total (\d+)", node.call("GET", "/metrics").body.decode(), re.M)[1])


class Journal:
    """Sends commands with keys, and remembers their outcomes. Every command of "idle" changes nothing."""

    def __init__(self, node):
        self.node, self.commands, self.outcomes = node, [], []
        node.feature("calls")
        for tenant in ("a", "ab", "bulk", "idle"):
            node.grant("calls", tenant, unlimited=True)

    def batch(self, commands):
        return self.node.ok("POST", "/v1/batch", {"items": commands})["items"]

    def write(self, bulk):
        commands = [{"tenant": tenant, "consume": CALL} for tenant in ["a", *["bulk"] * bulk, "ab"]]
        commands += [{"tenant": "ab", "put_tenant": {}}, {"tenant": "idle", "put_tenant": {}}]
        commands += [{"tenant": "nobody", "consume": CALL}]
        keyed = [{**command, "idempotency_key": f"k{n}"} for n, command in enumerate(commands, len(self.commands))]
        self.commands += keyed
        self.outcomes += self.batch(keyed)

    def write_and_flush(self, bulk):
        before = metric(self.node, "flushes")
        self.write(bulk)
        eventually(lambda: metric(self.node, "flushes") > before)

    def check(self):
        for tenant in ("a", "ab", "bulk", "idle"):
            pairs = zip(self.commands, self.outcomes, strict=True)
            made = [outcome["body"]["id"] for sent, outcome in pairs if sent["tenant"] == tenant and "consume" in sent]
            events = self.node.items(of(tenant, "events"))
            assert [event["sequence"] for event in events] == list(range(1, len(events) + 1))
            assert [event["data"]["id"] for event in events if event["type"] == "consumed"] == made
            for after in range(0, len(events), 1 + len(events) // 25):
                page = self.node.ok("GET", of(tenant, "events") + f"?after={after}&limit=2")
                assert page["items"] == events[after : after + 2]
        # Looking a key up reads a whole block, so only some of the many are tried.
        tried = [n for n, command in enumerate(self.commands) if command["tenant"] != "bulk" or n % 20 == 0]
        again = self.batch([self.commands[n] for n in tried])
        assert [(one.get("replayed"), one["body"]) for one in again] == [
            (True, self.outcomes[n]["body"]) for n in tried
        ]


def test_histories_and_keys_stay_whole_over_flushes_blocks_and_restarts(nodes):
    node = nodes("--partitions", "1").start()
    journal = Journal(node)
    for flush in range(FLUSHES):
        # The large one fills more than 16 blocks at once, and passes a snapshot.
        journal.write_and_flush(1500 if flush == 3 else 10)
    journal.write(10)
    journal.check()
    node.stop()

    # Read models that were rebuilt would hide what the old ones had lost.
    node.start()
    journal.check()
    assert metric(node, "folded_events") == 0
    journal.write_and_flush(100)
    journal.write(100)
    node.kill()

    node.start()
    journal.write_and_flush(10)
    journal.check()
    node.stop()
    assert "history is missing" not in node.output()
    result = node.cli("verify")
    assert (result.returncode, "of 2 of 2 streams equal a fresh replay" in result.stdout) == (0, True), result
