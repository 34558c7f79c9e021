"""Far more work than a node can take, and clients that stall, get refusals and time-outs. The node stays small."""

import json
import re
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import ADMIN_KEY, of

MEMORY_BYTES_MAX = 768 << 20
# A node takes 80,000 items at a time.
SENDERS, ITEMS = 80, 10_000


def peak_bytes(node):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())[1]) << 10


def test_ten_times_the_load_is_refused_within_the_memory_cap(nodes):
    node = nodes("--partitions", "4", "--cache-mib", "32").start()
    node.feature("calls")
    node.grant("calls", quantity=10**9)
    batch = json.dumps({"items": [{"tenant": "acme", "consume": {"feature": "calls", "quantity": 1}}] * ITEMS}).encode()

    def send(_):
        connection = node.connect()
        connection.timeout = 200
        connection.request("POST", "/v1/batch", batch, {"Authorization": f"Bearer {ADMIN_KEY}"})
        response = connection.getresponse()
        answer = json.loads(response.read())
        if response.status != 200:
            assert (response.status, bool(response.headers["Retry-After"])) in {(503, True), (408, False)}
            return Counter({answer["code"]: ITEMS})
        return Counter(item["body"].get("code", "done") for item in answer["items"])

    with ThreadPoolExecutor(SENDERS) as pool:
        outcomes = sum(pool.map(send, range(SENDERS)), Counter())

    assert outcomes["overloaded"] > 0
    assert set(outcomes) <= {"done", "overloaded", "outcome_unknown", "unavailable", "request_timeout"}
    node.ok("POST", of("acme", "consume"), {"feature": "calls", "quantity": 1})
    assert outcomes["done"] < node.balance("calls")["used"] <= outcomes["done"] + outcomes["outcome_unknown"] + 1
    assert peak_bytes(node) < MEMORY_BYTES_MAX


def test_slow_and_idle_clients_are_dropped_and_hold_up_nobody(node):
    node.feature("calls")
    node.grant("calls", quantity=5)
    head = f"POST /v1/tenants/acme/consume HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ADMIN_KEY}\r\n"
    openings = {"idle": "", "half a head": head, "half a body": head + "Content-Length: 4000000\r\n\r\n{"}
    stalled = [(kind, socket.create_connection(("127.0.0.1", node.port), 150)) for kind in openings for _ in range(100)]
    for kind, connection in stalled:
        connection.sendall(openings[kind].encode())

    assert node.consume("calls", 1).status == 200
    for kind, connection in stalled:
        with connection:
            assert connection.recv(12) == (b"HTTP/1.1 408" if kind == "half a body" else b""), kind
    assert node.balance("calls")["used"] == 1
    assert peak_bytes(node) < MEMORY_BYTES_MAX
