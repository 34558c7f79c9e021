"""Asks a ledger all that its OpenAPI document offers, and compares what it says with what it once said."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any
from urllib.parse import quote

import jwt
from harness import Node, Reply

# Text for people, and what is opaque.
UNPROMISED = {"detail", "error", "next_cursor", "text", "violations"}
# A list is recorded whole, so reading each of its items by id would add little.
ITEMS_READ_MAX = 2


def promised(value: Any) -> Any:
    """An answer without what may change. A token stands for its claims, since it may gain more."""
    if isinstance(value, list):
        return [promised(inner) for inner in value]
    if not isinstance(value, dict):
        return float(value) if isinstance(value, Decimal) else value
    kept = {name: promised(inner) for name, inner in value.items() if name not in UNPROMISED}
    if "token" in kept:
        kept["token"] = jwt.decode(kept["token"], options={"verify_signature": False})
    return kept


def outcome(reply: Reply) -> dict:
    body = promised(reply.body)
    return {"status": reply.status, "body": body if reply.status == 200 else {"code": body["code"]}}


def differences(recorded: Any, today: Any, place: str) -> Iterator[str]:
    """An object may have gained fields. Nothing else may have changed."""
    if isinstance(recorded, dict) and isinstance(today, dict):
        for name, value in recorded.items():
            if name in today:
                yield from differences(value, today[name], f"{place}.{name}")
            else:
                yield f"{place}.{name} is gone"
    elif isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        for index, (then, now) in enumerate(zip(recorded, today, strict=True)):
            yield from differences(then, now, f"{place}[{index}]")
    elif recorded != today or isinstance(recorded, bool) != isinstance(today, bool):
        yield f"{place} was {json.dumps(recorded):.300} and is {json.dumps(today):.300}"


def wrong_answers(node: Node, key: str, recorded: dict[str, dict]) -> list[str]:
    today = {path: outcome(node.call("GET", path, key=key)) for path in recorded}
    return [found for path in recorded for found in differences(recorded[path], today[path], f"GET {path}")]


def retry(node: Node, key: str, command: dict) -> dict:
    reply = node.call(command["method"], command["path"], command["body"], key=key, once=command["once"])
    return {**outcome(reply), "replayed": reply.headers["Idempotent-Replayed"] == "true"}


def wrong_retries(node: Node, key: str, commands: list[dict]) -> list[str]:
    return [
        found
        for command in commands
        for found in differences(command["gives"], retry(node, key, command), f"{command['method']} {command['path']}")
    ]


def with_query(path: str, query: str) -> str:
    return f"{path}{'&' if '?' in path else '?'}{query}"


class Survey:
    """Finds the paths that can be read: each `{id}` of a route takes the ids that the list before it gives."""

    def __init__(self, node: Node):
        self.node = node
        paths = node.ok("GET", "/openapi.json")["paths"]
        self.parameters = {
            route: {(one["in"], one["name"]): one for one in methods["get"].get("parameters", [])}
            for route, methods in paths.items()
            if "get" in methods and route.startswith("/v1/")
        }

    def takes(self, route: str, name: str) -> bool:
        return ("query", name) in self.parameters[route]

    def route_of(self, path: str) -> str:
        routes = sorted(self.parameters, key=lambda route: route.count("{"))
        return next(route for route in routes if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", route), path.split("?")[0]))

    def ids(self, listed_at: str, name: str) -> list[str]:
        reply = self.node.call("GET", listed_at)
        items = reply.body.get("items", []) if reply.status == 200 else []
        return [item.get(name) or item["id"] for item in items]

    def paths(self, route: str) -> Iterator[str]:
        parameter = re.search(r"/\{(\w+)\}", route)
        if not parameter:
            yield route
            return
        before, after = route[: parameter.start()], route[parameter.end() :]
        for found in self.ids(before, parameter[1])[: None if after else ITEMS_READ_MAX]:
            yield from self.paths(f"{before}/{quote(found, safe='')}{after}")

    def questions(self) -> Iterator[str]:
        """Every read that needs no query, and that finds something."""
        for route in self.parameters:
            for path in self.paths(route):
                reply = self.node.call("GET", path)
                if reply.status == 200 and reply.body.get("items") != []:
                    yield with_query(path, "limit=1000") if reply.body.get("next_cursor") else path
