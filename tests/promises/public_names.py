"""The names that are in neither the OpenAPI document nor `--help`: statuses, metrics, columns, topics and groups."""

import csv
import re

from harness import ADMIN_KEY, Node, eventually
from harness.topics import WAIT_SECONDS, Topics
from schema_image import error_statuses

SHEETS = ("subjects", "licenses", "orders")


def public_names(node: Node, topics: Topics) -> dict[str, dict]:
    """Of a node with a new ledger on these topics. Each name comes with what must stay true of it."""
    eventually(lambda: node.feature("calls"))
    topics.ask("commands", {"value": {"tenant": "acme", "grant": {"feature": "calls", "quantity": 1}}})
    eventually(lambda: topics.events("acme"))
    names = {"error code": error_statuses(), "metric": metrics(node), "column": columns(node)}
    # On its way out the node stores its groups' offsets. Under another name, a group would start over.
    node.stop()
    groups = [group.group_id for group in topics.admin.list_consumer_groups().result(WAIT_SECONDS).valid]
    for kind, found in (("topic", topics.admin.list_topics(timeout=WAIT_SECONDS).topics), ("group", groups)):
        names[kind] = {
            name.removeprefix(topics.prefix): True for name in sorted(found) if name.startswith(topics.name(""))
        }
    return names


def metrics(node: Node) -> dict[str, str]:
    """Each series by its name and the names of its labels, with its type."""
    found = {}
    for line in node.ok("GET", "/metrics").decode().splitlines():
        if line.startswith("# TYPE "):
            kind = line.split()[-1]
        elif not line.startswith("#"):
            name = re.match(r"\w+", line)[0]
            found |= {name: kind} | {f"{name} by {label}": kind for label in re.findall(r'(\w+)="', line)}
    return found


def columns(node: Node) -> dict[str, bool]:
    found = {}
    for sheet in SHEETS:
        exported = node.cli("export", sheet, "--server", node.url, "--key", ADMIN_KEY)
        assert exported.returncode == 0, exported.stderr
        titles = next(csv.reader(exported.stdout.removeprefix("\ufeff").splitlines()))
        found |= {f"{title} of {sheet}": True for title in titles}
    return found


def name_changes(recorded: dict[str, dict], today: dict[str, dict]) -> list[str]:
    return [
        f"the {kind} {name} " + (f"was {fact} and is {today[kind][name]}" if name in today[kind] else "is gone")
        for kind, names in recorded.items()
        for name, fact in names.items()
        if today[kind].get(name) != fact
    ]
