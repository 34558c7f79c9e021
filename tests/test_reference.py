"""docs/reference.md lists exactly the routes, commands, error codes and event types that exist."""

import json
import re
from pathlib import Path

import pytest
from harness import Node, cli

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs/reference.md").read_text()
TENANT = "/v1/tenants/{tenant}"


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("reference"), "--partitions", "1")
    try:
        yield node.start()
    finally:
        node.kill()


def proto(name):
    return (ROOT / "proto/grantbook/v1" / name).read_text()


def rows(heading):
    """The cells of every table row in a section that opens with code."""
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in section.splitlines() if line.startswith("| `")]


def names(cell):
    return re.findall(r"`(.+?)`", cell)


def listed_operations():
    """Method, path, command and rights. A right in brackets belongs to one method, and the last column to the rest."""
    for path, get, others, right in rows("Routes"):
        full = path.strip("`").replace("~", TENANT)
        for cell, usual in ((get and f"GET {get}", "read"), (others, right)):
            for method, command, own in re.findall(r"([A-Z]+)(?: `(.+?)`)?(?: \((\w+)\))?", cell):
                yield method, full, command, own or usual


def defined_operations():
    for route in re.findall(r"option \(route\) = \{(.+?)\};", proto("service.proto"), re.S):
        command = "".join(re.findall(r'command: "([a-z -]+)', route)).strip()
        rights = " or ".join(re.findall(r"right: RIGHT_(\w+)", route)).lower()
        for method, path in re.findall(r'http: "(\w+) (.+?)"', route):
            yield method, path, command, rights


def other_routes():
    return [(method, *names(path)) for path, methods, _ in rows("Other routes") for method in methods.split(", ")]


def test_every_operation_is_listed_with_its_command_and_right():
    listed = list(listed_operations())
    assert set(listed) == set(defined_operations())
    assert len(listed) == len(set(listed))


def test_every_route_of_the_openapi_document_is_listed(ledger):
    paths = ledger.ok("GET", "/openapi.json")["paths"]
    served = {(method.upper(), path) for path, methods in paths.items() for method in methods}
    assert served - {route[:2] for route in listed_operations()} - set(other_routes()) == set()


def test_the_other_routes_are_served(ledger):
    assert other_routes()
    for method, path in other_routes():
        reply = ledger.call(method, re.sub(r"\{\w+\}", "Whoami", path))
        assert reply.status != 405 and "no such route" not in json.dumps(reply.body, default=str), (method, path)


def test_every_command_is_listed():
    shown = set(re.findall(r"^  ([a-z-]+) ", cli("--help").stdout, re.M)) - {"help"}
    clients = {command.split()[0] for _, _, command, _ in listed_operations() if command}
    assert shown == clients | {name for row in rows("The command line") for name in names(row[0])}


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_completions_know_every_command(shell):
    script = cli("completions", shell)
    assert script.returncode == 0, script.stderr
    words = {word for _, _, command, _ in listed_operations() for word in command.split()}
    assert [word for word in words if word not in script.stdout] == []


def test_every_error_code_is_listed_with_its_status():
    defined = re.findall(r"CODE_(\w+) = \d+ \[\(status\) = (\d+)", proto("problem.proto"))
    listed = [(code.strip("`").upper(), status) for code, status, _ in rows("Errors")]
    assert defined and sorted(listed) == sorted(defined)


def test_every_event_type_is_listed():
    defined = re.findall(r"(\w+) = \d+ \[", re.search(r"oneof kind \{(.+?)\}", proto("events.proto"), re.S)[1])
    assert defined and sorted(name for row in rows("Events") for name in names(row[0])) == sorted(defined)
