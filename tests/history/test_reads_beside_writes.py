"""Reads that take several locks, while writers wait for the same ones."""

import time
from concurrent.futures import ThreadPoolExecutor

from harness import of

SECONDS = 2


def test_no_read_blocks_the_node(nodes):
    node = nodes("--partitions", "1").start()
    node.feature("calls")
    node.grant("calls", unlimited=True)
    named = [{"tenant": f"t{number}", "put_tenant": {"name": f"Firm {number}"}} for number in range(50)]
    node.ok("POST", "/v1/batch", {"items": named})
    jobs = [
        lambda _: node.ok("POST", of("acme", "consume"), {"feature": "calls", "quantity": 1}),
        lambda turn: node.ok("PUT", "/v1/features/sso", {"kind": "switch", "name": f"Name {turn}"}),
        lambda _: node.ok("GET", "/v1/tenants?search=zzz&at=2099-01-01T00:00:00Z"),
        lambda _: node.ok("GET", of("acme", "history") + "?limit=1"),
        lambda _: node.ok("GET", of("acme", "consumptions") + "?limit=1"),
    ]
    end = time.monotonic() + SECONDS

    def repeat(job):
        turns = 0
        while turns == 0 or time.monotonic() < end:
            job(turns)
            turns += 1
        return turns

    with ThreadPoolExecutor(len(jobs)) as pool:
        consumed, *_ = pool.map(repeat, jobs)
    assert node.balance("calls")["used"] == consumed
