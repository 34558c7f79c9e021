"""Sends each request to a node of 0.1.0 and to one of this build, and fails where their answers differ."""

import json
from collections import deque
from datetime import datetime
from decimal import Decimal
from itertools import zip_longest

from harness import ADMIN_KEY

# Each ledger draws its own signing keys, and what is inside a cursor is private.
OPAQUE = {"token", "signing_key", "next_cursor"}
NEW_IN_A_PROBLEM = {"remaining", "resets_at"}
NEW_IN_A_REFUSAL = {
    "subject",
    "quantity",
    "context",
    "occurred_at",
    "ttl_seconds",
    "target",
    "offline",
    *NEW_IN_A_PROBLEM,
}
# The wording of a detail is private, and this is how it has changed.
REWORDED = {b"has an end, so there is nothing to renew": b"has an end that renews, so there is nothing to renew"}
SHOWN_CHARACTERS_MAX = 6000


def text(instant):
    return instant.isoformat().replace("+00:00", "Z")


def encoded(value):
    return json.dumps(value, default=lambda inner: text(inner) if isinstance(inner, datetime) else str(inner))


def first_difference(old, new, place="answer"):
    """None if they are the same."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [(f".{name}", old.get(name, "(absent)"), new.get(name, "(absent)")) for name in old | new]
    elif isinstance(old, list) and isinstance(new, list):
        parts = [(f"[{index}]", *pair) for index, pair in enumerate(zip_longest(old, new, fillvalue="(absent)"))]
    else:
        return f"{place} was {encoded(old):.500} and is {encoded(new):.500}"
    step, old_part, new_part = next(part for part in parts if part[1] != part[2])
    return first_difference(old_part, new_part, place + step)


class Client:
    """One connection to one node. Its answers lack what is random in each ledger, or new since 0.1.0."""

    def __init__(self, node):
        self.connection = node.connect()
        self.key_id = node.ok("GET", "/v1/whoami")["id"]

    def call(self, method, path, body=None, once=None):
        headers = {"Authorization": f"Bearer {ADMIN_KEY}", "Content-Type": "application/json"}
        if once:
            headers["Idempotency-Key"] = once
        self.connection.request(method, path, None if body is None else encoded(body), headers)
        response = self.connection.getresponse()
        content = response.read()
        for before, after in REWORDED.items():
            content = content.replace(before, after)
        answer = json.loads(content, parse_float=Decimal, object_hook=self.comparable)
        return {"status": response.status, "replayed": response.headers["Idempotent-Replayed"], "body": answer}

    def comparable(self, fields):
        for name in OPAQUE & fields.keys():
            fields[name] = bool(fields[name])
        if fields.get("actor") == self.key_id:
            fields["actor"] = "the admin"
        if "placed_at" in fields:
            # New in an order.
            fields.pop("pending", None)
        if "allowed" in fields:
            # New in a verdict.
            fields.pop("resets_at", None)
        if "reversed_at" in fields:
            # New in a consumption.
            fields.pop("reversed", None)
        if "title" in fields and "detail" in fields:
            for name in NEW_IN_A_PROBLEM:
                fields.pop(name, None)
        if fields.get("type") == "refused" and "data" in fields:
            for name in NEW_IN_A_REFUSAL:
                fields["data"].pop(name, None)
        return fields

    def entries_after(self, path, sequence):
        """All of a tenant's events or history after a sequence."""
        entries = []
        while True:
            answer = self.call("GET", f"{path}?limit=1000&after={entries[-1]['sequence'] if entries else sequence}")
            assert answer["status"] == 200, answer
            entries += answer["body"]["items"]
            if not answer["body"]["next_cursor"]:
                return entries


class TwinNodes:
    def __init__(self, old_node, new_node):
        self.old_node = old_node
        self.new_node = new_node
        self.last_commands = deque(maxlen=15)
        self.connect()

    def connect(self):
        self.old = Client(self.old_node)
        self.new = Client(self.new_node)

    def disconnect(self):
        self.old.connection.close()
        self.new.connection.close()

    def call(self, method, path, body=None, once=None):
        """The answer that both gave."""
        request = f"{method} {path} {'' if body is None else encoded(body)}"
        if once:
            request += f" with the key {once}"
        old = self.old.call(method, path, body, once)
        self.assert_same(request, old, self.new.call(method, path, body, once))
        assert old["status"] < 500, f"{request}: {old}"
        if method != "GET":
            self.last_commands.append(f"{request:.400} -> {old['status']}")
        return old

    def ok(self, method, path, body=None):
        answer = self.call(method, path, body)
        assert answer["status"] == 200, f"{method} {path}: {answer}"
        return answer["body"]

    @staticmethod
    def assert_same(request, old, new):
        if difference := first_difference(old, new):
            raise AssertionError(
                f"{difference}\n"
                f"request: {request[:SHOWN_CHARACTERS_MAX]}\n"
                f"0.1.0: {encoded(old)[:SHOWN_CHARACTERS_MAX]}\n"
                f"this build: {encoded(new)[:SHOWN_CHARACTERS_MAX]}"
            )
