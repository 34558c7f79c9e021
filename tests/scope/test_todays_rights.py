"""Rights are today's: every route, with and without `at`, for every kind of key, after nodes and tenants have moved.

The routes are those of test_access.py, whose table must hold all of /openapi.json. A key must be answered as the first
key is, less whatever holds a marker that is hidden from it. So the tests fail if too much is shown, or too little.
"""

import base64
import functools
import html
import json
import re
from collections import namedtuple
from urllib.parse import urlencode

import pytest
from harness import ADMIN_KEY, Node, of
from moved_ledger import (
    FEBRUARY,
    JANUARY,
    MARCH,
    NODES,
    ROLES,
    SCOPES,
    START,
    TENANTS,
    MovedLedger,
    marker,
    node_id,
    reaches_nodes,
    reaches_tenant,
    tenant_id,
)
from test_access import GLOBAL, HIERARCHY, MORE_FOR_AN_ADMIN, NODE, ONE, OPEN, RIGHTS, ROWS, SIGNED, TENANT, filled

REFUSED = (403, 404)
BOUND = [name for name in SCOPES if name != "unbound"]
# Beside the query in a route's row.
MORE_QUERIES = {
    "GET /v1/tenants": ["search=zq", f"node={node_id('north')}", f"node={node_id('telco')}"],
    "GET /v1/summaries": ["feature=calls"],
    "GET /v1/orders": ["external_id=crm"],
    "GET /v1/nodes/{node}/profiles": ["inherited=true", "inherited=true&retired=true"],
}

# `target` is the tenant or the node that the request is about, if any.
Probe = namedtuple("Probe", "route target at path body")


def started(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("scope"), "--partitions", "2", "--test-clock", START)
    try:
        yield MovedLedger(node.start())
    finally:
        node.kill()


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """No test changes it."""
    yield from started(tmp_path_factory)


@pytest.fixture(scope="module")
def spare(tmp_path_factory):
    """The same, for commands that succeed."""
    yield from started(tmp_path_factory)


@pytest.fixture(scope="module")
def routes(ledger):
    """Each route that needs a key, and whether it takes `at`."""
    takes_at = {route: "GET /crm" in route for route in ROWS if " /v1/" not in route}
    for path, methods in ledger.node.ok("GET", "/openapi.json")["paths"].items():
        for method, operation in methods.items():
            names = [parameter.get("name") for parameter in operation.get("parameters", [])]
            body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
            takes_at[f"{method.upper()} {path}"] = "at" in [*names, *body.get("schema", {}).get("properties", {})]
    assert sum(takes_at.values()) > 50
    return {route: takes for route, takes in takes_at.items() if ROWS[route][1] not in (OPEN, SIGNED)}


@pytest.fixture(scope="module")
def whole_answer(ledger):
    """What the first key is told."""
    return functools.cache(lambda probe: send(ledger, probe, ADMIN_KEY))


def is_read(route):
    return route.startswith("GET ") or ROWS[route][0] == "read"


def text_of(value):
    return json.dumps(value, default=str)


def send(ledger, probe, key):
    return ledger.node.call(probe.route.split()[0], probe.path, probe.body and probe.body.encode(), key=key)


def paths_of(ledger, route):
    """A path for each thing that the route can name, with its target. A collection that has no ids fails the test."""
    path = route.split()[1]
    if ROWS[route][1] == TENANT:
        targets = {name: path.replace("{tenant}", tenant_id(name)) for name in TENANTS}
    elif path.startswith("/v1/nodes/"):
        targets = {name: re.sub(r"\{\w+\}", node_id(name), path, count=1) for name in NODES}
    elif collection := re.search(r"([\w-]+)/\{id\}", path):
        assert ledger.ids[collection[1]], f"plant something for {route}"
        return [(None, re.sub(r"\{\w+\}", each, path)) for each in ledger.ids[collection[1]]]
    else:
        return [(None, path)]
    paths = []
    for name, each in targets.items():
        ids = {"flags": "calls", **ledger.ids_of[name]}
        if not is_read(route):
            # The planted one is the vendor's, which a customer's key may not change.
            ids["budgets"] = "new"
        while found := re.search(r"([\w-]+)/(\{\w+\})", each):
            each = each.replace(found[2], ids[found[1]], 1)
        paths.append((name, each))
    return paths


def probes_of(ledger, route, at=None, home=None):
    """A body that names a node names `home`, as if to take the thing there."""
    request = ROWS[route][2]
    queries = [request if isinstance(request, str) else "", *MORE_QUERIES.get(route, [])]
    for target, path in paths_of(ledger, route):
        if isinstance(request, dict):
            body = filled(request, {"tenant": tenant_id(target)})
            body |= {field: node_id(home) for field in ("node", "parent") if field in body}
            yield Probe(route, target, at, path, json.dumps(body | ({"at": at} if at else {})))
        else:
            for query in queries:
                query = "&".join(filter(None, [query, at and f"at={at}"]))
                yield Probe(route, target, at, f"{path}?{query}".rstrip("?"), None)


def is_open_to(name, role, route):
    """By the key's role, and the kind of its scope."""
    scope, (needed, reach, _) = SCOPES[name], ROWS[route]
    kind = "provider" if name in ("telco", "rival") else name
    rights = RIGHTS[role].split() + (MORE_FOR_AN_ADMIN.get(kind, "").split() if role == "admin" else [])
    if reach == GLOBAL and name != "unbound":
        return False
    if reach in (HIERARCHY, NODE) and not reaches_nodes(scope, scope.node):
        return False
    return bool(set(rights) & set(needed.split()))


def reaches_target(scope, probe):
    if probe.target is None:
        return True
    if ROWS[probe.route][1] == TENANT:
        return reaches_tenant(scope, probe.target)
    if probe.target == "shop" and probe.at in (JANUARY, FEBRUARY):
        return reaches_nodes(scope, "north", "south")
    return reaches_nodes(scope, probe.target)


def hidden_in(ledger, name, path, status):
    """The markers that this answer must not hold. A refusal may repeat the key's own binding."""
    scope = SCOPES[name]
    hidden = ledger.hidden_from[scope]
    if status != 200 or path.startswith(("/v1/whoami", "/v1/keys")):
        hidden -= {node_id(scope.node), tenant_id(scope.tenant), node_id(scope.maker)}
    if path.startswith("/v1/whoami"):
        hidden -= {marker("key", name, role) for role in ROLES}
    if name == "north" and path.startswith(("/v1/keys", "/console/keys")):
        # It still lists the keys that it made for this tenant, which reach nothing.
        hidden -= {tenant_id("walker")}
    return hidden


def leaks(ledger, name, probe, reply):
    """A refusal may repeat what was asked."""
    asked = set() if reply.status == 200 else ledger.markers_in(f"{probe.path} {probe.body}")
    return (ledger.markers_in(text_of(reply.body)) - asked) & hidden_in(ledger, name, probe.path, reply.status)


def without(ledger, hidden, answer):
    """An answer less the items of its lists that hold a hidden marker."""
    return {
        field: [item for item in value if not ledger.markers_in(text_of(item)) & hidden]
        if isinstance(value, list)
        else value
        for field, value in answer.items()
    }


def fault_of_read(ledger, name, role, probe, whole):
    key = ledger.keys[name, role]
    reply = send(ledger, probe, key["key"])
    if leaked := leaks(ledger, name, probe, reply):
        return f"shows {sorted(leaked)}"
    if not is_open_to(name, role, probe.route) or not reaches_target(SCOPES[name], probe):
        return reply.status != 403 and f"is {reply.status}, and not forbidden"
    if whole.status != 200:
        allowed = REFUSED if probe.target is None else [whole.status]
        return reply.status not in allowed and f"is {reply.status}, and not {whole.status}"
    if probe.path == "/v1/whoami":
        return reply.body.get("id") != key["id"] and name != "tenant-by-north" and f"is {reply.body}"
    if ROWS[probe.route][1] == GLOBAL:
        return reply.status != 200 and f"is {reply.status}"
    hidden = hidden_in(ledger, name, probe.path, 200)
    expected = without(ledger, hidden, whole.body)
    if ledger.markers_in(text_of(expected)) & hidden:
        return reply.status not in REFUSED and f"is {reply.status}, and not refused"
    if name == "depot" and probe.path.endswith("/totals"):
        # The one subject at the site belongs to a tenant above it.
        expected |= {"subjects": 0, "profiles": []}
    return reply.body != expected and f"is {reply.body}, and not {expected}"


def roles_of(ledger, name):
    return [role for role in ROLES if (name, role) in ledger.keys]


def dealt(probes, roles, turn):
    """Each probe with a role, in turn, until every probe and every role has had one."""
    count = max(len(probes), len(roles))
    return [(probes[index % len(probes)], roles[(index + turn) % len(roles)]) for index in range(count)]


def assert_none(faults):
    assert not faults, f"{len(faults)} faults:\n" + "\n".join(fault[:400] for fault in faults[:40])


def test_every_read_has_something_to_show_and_every_marker_is_shown(ledger, routes, whole_answer):
    shown = set()
    for route in filter(is_read, routes):
        instants = [None, JANUARY, MARCH] if routes[route] else [None]
        answers = [whole_answer(probe) for at in instants for probe in probes_of(ledger, route, at)]
        assert ROWS[route][1] == GLOBAL or 200 in [answer.status for answer in answers], f"plant something for {route}"
        shown |= ledger.markers_in(text_of([answer.body for answer in answers if answer.status == 200]))

    assert shown == set(ledger.rules)


@pytest.mark.parametrize("name", SCOPES)
def test_a_read_shows_all_that_the_key_reaches_today_and_nothing_else(ledger, routes, whole_answer, name):
    faults = []
    for route in filter(is_read, routes):
        for turn, at in enumerate([None, JANUARY, FEBRUARY, MARCH] if routes[route] else [None]):
            probes = list(probes_of(ledger, route, at))
            turns = dealt(probes, roles_of(ledger, name), turn)
            if ROWS[route][0] != "read":
                turns += [(probe, "admin") for probe in probes]
            for probe, role in turns:
                if fault := fault_of_read(ledger, name, role, probe, whole_answer(probe)):
                    faults.append(f"{role}: {probe.path} {probe.body or ''} {fault}")
    assert_none(faults)


def is_outside(ledger, name, role, probe):
    scope = SCOPES[name]
    if not is_open_to(name, role, probe.route) or not reaches_target(scope, probe):
        return True
    if probe.route == "DELETE /v1/keys/{id}":
        key = next(key for key in ledger.keys.values() if probe.path.endswith(key["id"]))
        return key["name"] in ledger.hidden_from[scope]
    # Only a provider's key gets this far, and it inherits nothing. The two ids without a marker are telco's.
    named = ledger.markers_in(probe.path) or {marker("pager")}
    return probe.target is None and bool(named & ledger.hidden_from[scope])


def commands_of(ledger, routes, name, outside):
    for turn, route in enumerate(route for route in routes if not is_read(route)):
        probes = list(probes_of(ledger, route, home=SCOPES[name].node or "telco"))
        if route.startswith("PUT"):
            # The id of a removed type, group or source is free for anyone.
            probes = [probe for probe in probes if probe.target or not probe.path.endswith(("-closed-qz", "-shop-qz"))]
        roles = roles_of(ledger, name)
        # The strongest role that the route is open to tries every target.
        strongest = [role for role in roles if is_open_to(name, role, route)][-1:]
        turns = dealt(probes, roles, turn) if outside else []
        for probe, role in dict.fromkeys(turns + [(probe, role) for role in strongest for probe in probes]):
            if is_outside(ledger, name, role, probe) == outside:
                yield probe, role


@pytest.mark.parametrize("name", BOUND)
def test_a_command_outside_the_scope_is_refused_and_changes_nothing(ledger, routes, name):
    def heights():
        """Of the definitions, then of each partition."""
        position = ledger.node.call("GET", "/v1/tenants").headers["Grantbook-Position"]
        return [int(height) for height in re.findall(r"\.(\d+)", position)]

    expected, faults = heights(), []
    for probe, role in commands_of(ledger, routes, name, outside=True):
        reply = send(ledger, probe, ledger.keys[name, role]["key"])
        # Among the definitions, a `not_found` is recorded as a refusal.
        expected[0] += reply.status == 404
        if reply.status not in REFUSED or leaks(ledger, name, probe, reply):
            faults.append(f"{role}: {probe.route} {probe.path} is {reply.body}")

    assert_none(faults)
    assert heights() == expected


@pytest.mark.parametrize("name", ["south", "tenant", "rival", "telco"])
def test_a_command_inside_the_scope_is_heard_and_names_nothing_outside(spare, routes, name):
    faults, done = [], 0
    for probe, role in commands_of(spare, routes, name, outside=False):
        if probe.route == "DELETE /v1/keys/{id}":
            continue
        reply = send(spare, probe, spare.keys[name, role]["key"])
        done += reply.status == 200
        is_unheard = reply.status == 403 and ROWS[probe.route][1] == TENANT
        if is_unheard or leaks(spare, name, probe, reply):
            faults.append(f"{role}: {probe.route} {probe.path} is {reply.body}")

    assert_none(faults)
    assert done > 10


@pytest.mark.parametrize("name", ["rival", "north", "south", "tenant", "tenant-by-north"])
def test_no_cursor_names_what_is_hidden(ledger, routes, name):
    key, hidden = ledger.keys[name, "admin"]["key"], hidden_in(ledger, name, "", 200)
    lists = [route for route in routes if route.startswith("GET") and ROWS[route][1] not in (TENANT, GLOBAL)]
    for probe in (probe for route in lists for probe in probes_of(ledger, route, JANUARY if routes[route] else None)):
        whole = send(ledger, probe, key).body
        if "next_cursor" not in whole:
            continue
        items, cursor = [], ""
        while cursor is not None:
            assert not ledger.markers_in(base64.urlsafe_b64decode(cursor + "==").decode()) & hidden, probe.path
            page = ledger.node.ok(
                "GET", f"{probe.path}{'&' if '?' in probe.path else '?'}limit=1&cursor={cursor}", key=key
            )
            items, cursor = items + page["items"], page["next_cursor"]
        assert items == whole["items"], probe.path


@pytest.mark.parametrize("name", SCOPES)
def test_a_batch_judges_each_item_by_today(ledger, name):
    commands = [{"consume": ONE}, {"check": ONE}, {"check": ONE | {"at": JANUARY}}]
    items = [{"tenant": tenant_id(tenant)} | command for tenant in TENANTS for command in commands]
    key = ledger.keys[name, "writer"]["key"]

    outcomes = ledger.node.ok("POST", "/v1/batch", {"items": items, "dry_run": True}, key=key)["items"]

    expected = [200 if reaches_tenant(SCOPES[name], tenant) else 403 for tenant in TENANTS for _ in commands]
    assert [outcome["status"] for outcome in outcomes] == expected
    assert not ledger.markers_in(text_of(outcomes)) & hidden_in(ledger, name, "", 403)


@pytest.mark.parametrize("name", ["rival", "north", "south", "tenant", "node-by-north"])
def test_the_console_shows_the_same(ledger, name):
    scope, key = SCOPES[name], ledger.keys[name, "admin"]
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    signed_in = ledger.node.call("POST", "/console/sign-in", urlencode({"key": key["key"]}).encode(), None, None, form)
    cookie = {"Cookie": signed_in.headers["Set-Cookie"].split(";")[0]}
    waiting = ["/console", *(f"/console/hierarchy/{node_id(node)}" for node in NODES)]
    waiting += [
        f"/console/tenants/{tenant_id(tenant)}{query}" for tenant in TENANTS for query in ("", f"?at={JANUARY}")
    ]
    kinds, shown = set(), set()
    for address in waiting:
        reply = ledger.node.call("GET", address, key=None, headers=cookie)
        page = reply.body.decode()
        # Each page says who has signed in.
        found = ledger.markers_in(page) - {key["name"], node_id(scope.node)}
        asked = set() if reply.status == 200 else ledger.markers_in(address)
        assert not (found - asked) & hidden_in(ledger, name, address, reply.status), address
        shown |= found
        for link in map(html.unescape, re.findall(r'href="(/console/[^"#]*)', page)):
            kind = re.sub(r"zq-[\w-]+-qz|=[^&]*", "", link)
            if kind not in kinds and "/assets/" not in link:
                kinds.add(kind)
                waiting.append(link)

    assert {marker("title", tenant) for tenant in TENANTS if reaches_tenant(scope, tenant)} <= shown


def test_a_retry_is_refused_once_its_thing_has_moved_away(node):
    node.feature("calls")
    for name, kind, parent in [("telco", "provider", None), ("rival", "provider", None), ("acme", "customer", "telco")]:
        node.ok("PUT", f"/v1/nodes/{name}", {"kind": kind, "parent": parent})
        if kind == "provider":
            node.ok("PUT", f"/v1/nodes/{name}/catalog", {"max_devices": 1})
    key = node.ok("POST", "/v1/keys", {"role": "admin", "node": "telco"})["key"]
    commands = [
        ("PUT", "/v1/nodes/acme", {"kind": "customer", "parent": "telco", "name": "Acme"}),
        ("PUT", "/v1/nodes/acme/catalog", {"max_devices": 1}),
        ("PUT", "/v1/nodes/acme/profiles/basic", {}),
        ("DELETE", "/v1/nodes/acme/profiles/basic", None),
        ("DELETE", "/v1/nodes/acme/catalog", None),
        ("PUT", "/v1/device-types/pager", {"node": "acme"}),
        ("PUT", "/v1/device-groups/pagers", {"node": "acme", "types": ["pager"]}),
        ("PUT", "/v1/sync-sources/directory", {"node": "acme", "kind": "ldap"}),
        ("PUT", of("acme"), {"node": "acme"}),
        ("POST", of("acme", "licenses"), ONE),
        ("POST", "/v1/keys", {"role": "admin", "node": "acme"}),
        ("POST", "/v1/keys", {"role": "admin", "tenant": "acme"}),
    ]

    def statuses():
        return [node.call(*command, key=key, once=f"k{index}").status for index, command in enumerate(commands)]

    assert statuses() == statuses() == [200] * len(commands)
    node.ok("PUT", "/v1/nodes/acme", {"kind": "customer", "parent": "rival"})
    assert statuses() == [403] * len(commands)
