"""Clients that keep tenants at the edge of their quota, and an audit of the ledger against what they were told."""

import http.client
import itertools
import random
import threading
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import murmur2

from .node import eventually, of

PARTITIONS = 4
FEATURE = "calls"
CLIENTS_PER_NODE = 2
PAUSE_SECONDS = 0.04
RETRY_SECONDS_MAX = 120
REPLAYS_MAX = 60

Command = namedtuple("Command", "tenant route quantity key")
Answered = namedtuple("Answered", "command reply sent_at")


def _tenant_in(partition, stem):
    names = (f"{stem}-{number}" for number in itertools.count())
    return next(name for name in names if murmur2(name.encode(), PARTITIONS) == partition)


def tenants_in_each_partition(stem):
    """The tenant at each index lives in the partition of that number."""
    return [_tenant_in(partition, stem) for partition in range(PARTITIONS)]


TENANTS = tenants_in_each_partition("tenant")


def _send(node, command):
    body = {"feature": FEATURE, "quantity": command.quantity}
    return node.call("POST", of(command.tenant, command.route), body, once=command.key)


class Traffic:
    """Runs while it is entered. Clients ask for more than they grant, so that every limit is met again and again.

    Each client prefers one node, and takes a command to the next, under the same key, until it has an outcome.
    """

    def __init__(self, nodes):
        self.nodes = list(nodes)
        self.answered = []
        self.faults = []
        self._stopping = threading.Event()
        self._gives_up = False

    def __enter__(self):
        self.nodes[0].feature(FEATURE)
        for tenant in TENANTS:
            self._settle(Command(tenant, "licenses", 5, "first"), 0)
        count = CLIENTS_PER_NODE * len(self.nodes)
        self._pool = ThreadPoolExecutor(count)
        self._clients = [self._pool.submit(self._run, number) for number in range(count)]
        return self

    def __exit__(self, failure, *_):
        self._gives_up = failure is not None
        self._stopping.set()
        self._pool.shutdown(wait=not failure)
        if not failure:
            for client in self._clients:
                client.result()

    def flows(self, seconds=60, each=3):
        """Waits until every tenant has an outcome for `each` commands that were first sent after this call."""
        since = time.monotonic()

        def has_flowed():
            fresh = [answered.command.tenant for answered in self.answered[:] if answered.sent_at > since]
            stalled = [tenant for tenant in TENANTS if fresh.count(tenant) < each]
            assert not stalled, f"no progress for {stalled}; the last faults were {self.faults[-5:]}"
            return True

        eventually(has_flowed, seconds)

    def _run(self, number):
        chance = random.Random(number)
        for serial in itertools.count():
            if self._stopping.wait(PAUSE_SECONDS):
                return
            route, quantity = ("licenses", 10) if chance.random() < 0.1 else ("consume", chance.randint(1, 3))
            self._settle(
                Command(TENANTS[(number + serial) % PARTITIONS], route, quantity, f"{number}-{serial}"), number
            )

    def _settle(self, command, preferred):
        sent_at = time.monotonic()
        for turn in itertools.count(preferred):
            try:
                reply = _send(self.nodes[turn % len(self.nodes)], command)
                if reply.status != 503:
                    return self.answered.append(Answered(command, reply, sent_at))
                self.faults.append(f"{reply.body['code']}: {reply.body['detail']}")
            except (OSError, http.client.HTTPException) as error:
                self.faults.append(error)
            assert not self._gives_up and time.monotonic() < sent_at + RETRY_SECONDS_MAX, (command, self.faults[-5:])
            time.sleep(PAUSE_SECONDS)

    def audit(self, *nodes, newer_fields=()):
        """Every node holds exactly what was acknowledged, within the limits, and remembers the keys.

        A first answer may lack `newer_fields`, because it passed through a node of an earlier release.
        """
        outcomes = {(answered.reply.status, answered.reply.body.get("code")) for answered in self.answered}
        assert outcomes == {(200, None), (409, "insufficient_balance")}
        for node in nodes:
            eventually(node.is_ready, 60)
        for tenant in TENANTS:
            own = [answered for answered in self.answered if answered.command.tenant == tenant]
            histories = [eventually(lambda node=node, own=own: _audit_tenant(node, own), 10) for node in nodes]
            assert all(history == histories[0] for history in histories), tenant
        sample = self.answered[:: 1 + len(self.answered) // REPLAYS_MAX]
        for node, (command, first, _) in zip(itertools.cycle(nodes), sample):
            again = eventually(lambda node=node, command=command: _outcome(node, command))
            known = {
                name: value for name, value in again.body.items() if name in first.body or name not in newer_fields
            }
            assert (again.status, known) == (first.status, first.body), command
            assert again.headers["Idempotent-Replayed"] == "true", command


def _outcome(node, command):
    reply = _send(node, command)
    assert reply.status != 503, reply.body
    return reply


def _audit_tenant(node, answers):
    tenant = answers[0].command.tenant
    history = node.items(of(tenant, "events"))
    assert [event["sequence"] for event in history] == list(range(1, len(history) + 1))
    events = [event for event in history if event["data"].get("feature") == FEATURE]

    def recorded(kind):
        return sorted((event["data"]["id"], event["data"]["quantity"]) for event in events if event["type"] == kind)

    def acknowledged(route):
        done = [(command, reply) for command, reply, _ in answers if command.route == route and reply.status == 200]
        return sorted((reply.body["id"], command.quantity) for command, reply in done)

    assert recorded("license_granted") == acknowledged("licenses"), f"grants of {tenant} on {node.url}"
    assert recorded("consumed") == acknowledged("consume"), f"consumptions of {tenant} on {node.url}"
    refusals = sum(answered.reply.status == 409 for answered in answers)
    assert sum(event["type"] == "refused" for event in events) == refusals, f"refusals of {tenant} on {node.url}"

    granted = used = 0
    for event in events:
        if event["type"] == "license_granted":
            granted += event["data"]["quantity"]
        elif event["type"] == "consumed":
            used += event["data"]["quantity"]
            assert event["data"]["remaining"] == granted - used >= 0, event
    balance = node.balance(FEATURE, tenant)
    assert (balance["granted"], balance["used"], balance["overage"]) == (granted, used, 0)
    return history
