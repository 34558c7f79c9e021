"""Puts a node under bounded load, and records what it then answers."""

import http.client
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from .node import eventually, of

REQUESTS_MAX = 20_000


def race(send, inputs, threads=32):
    """The results of `send` for all inputs, in their order, with many under way at once."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(send, inputs))


class Load:
    """Calls `send` with 0, 1, 2 and so on from many threads, for as long as the `with` block lasts.

    `replies` has every number that was sent. Its reply is None if the connection failed, which also ends that thread.
    """

    def __init__(self, send, threads=16):
        self.send, self.replies = send, {}
        self.numbers, self.done = itertools.count(), threading.Event()
        self.threads = [threading.Thread(target=self._work) for _ in range(threads)]

    def _work(self):
        while not self.done.is_set() and (number := next(self.numbers)) < REQUESTS_MAX:
            self.replies[number] = None
            try:
                self.replies[number] = self.send(number)
            except (OSError, http.client.HTTPException):
                return

    def acknowledged(self):
        return {number: reply for number, reply in self.replies.copy().items() if reply and reply.status == 200}

    def wait_for(self, count):
        eventually(lambda: len(self.acknowledged()) >= count, 90)

    def __enter__(self):
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        for thread in self.threads:
            thread.join()


def settled(send):
    """The first reply of `send` that is not a 503."""
    return eventually(lambda: (reply := send()).status != 503 and reply, 90)


def metrics(node):
    """Every sample, by its name with its labels."""
    lines = node.ok("GET", "/metrics").decode().splitlines()
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))}


def answers(node):
    """All that can be read of a ledger, by path."""
    found = {path: node.items(path) for path in ("/v1/features", "/v1/products", "/v1/keys", "/v1/tenants")}
    for tenant in [tenant["id"] for tenant in found["/v1/tenants"]]:
        found[of(tenant, "summary")] = node.ok("GET", of(tenant, "summary"))
        for name in ("licenses", "orders", "balances", "events"):
            found[of(tenant, name)] = node.items(of(tenant, name))
    return found
