"""A served ledger on either log: one embedded node, or two nodes on Kafka."""

import uuid
from contextlib import contextmanager

from harness import Node, eventually
from harness.topics import Topics
from stored_ledger import embedded_keys, topic_keys

PARTITIONS = 2


class Ledger:
    def __init__(self, home, topics, arguments):
        self.topics = topics
        arguments = [*(topics.arguments if topics else []), "--partitions", PARTITIONS, *arguments]
        self.nodes = [Node(home / f"node-{number}", *arguments) for number in range(2 if topics else 1)]
        self.first, self.last = self.nodes[0], self.nodes[-1]

    def start(self):
        for node in self.nodes:
            node.launch()

        def is_shared():
            states = [node.call("GET", "/readyz").body for node in self.nodes]
            assert all(state["ready"] and state["owned"] for state in states), states
            return sum(len(state["owned"]) for state in states) == PARTITIONS

        eventually(is_shared, 90)

    def kill(self):
        for node in self.nodes:
            node.kill()

    def keys(self):
        return topic_keys(self.topics) if self.topics else embedded_keys(self.first.data)

    def settle(self):
        """Waits until every node has read what any of them has acknowledged."""
        for writer in self.nodes:
            position = writer.call("GET", "/v1/tenants").headers["Grantbook-Position"]
            for reader in self.nodes:
                reader.ok("GET", f"/v1/tenants?min_position={position}")


@contextmanager
def served(home, log, *arguments):
    topics = Topics(f"t{uuid.uuid4().hex[:10]}") if log == "kafka" else None
    ledger = Ledger(home, topics, arguments)
    try:
        ledger.start()
        yield ledger
    finally:
        ledger.kill()
        if topics:
            topics.__exit__()
