"""Every route against every role and scope. A route in /openapi.json that has no row here fails the test."""

import re

import pytest
from harness import ADMIN_KEY, Node, of

# The scopes that a route serves, beside keys that are bound to nothing.
OPEN = "anyone, with or without a key"
SIGNED = "anyone with a signature, and no key"
NARROWED = "every scope, with an answer narrowed to it"
TENANT = "a scope that holds the tenant"
NODE = "a node's scope that holds the node"
HIERARCHY = "any node's scope"
GLOBAL = "no scope"

T, N, AT = "/v1/tenants/{tenant}", "/v1/nodes/{id}", "/v1/nodes/{node}"
ORACLE = "/crmRestApi/atcProductCatalog/11.13.18.05/v1/entitlement"
ONE, ITEMS = {"feature": "calls", "quantity": 1}, [{"product": "plan"}]
CONTEXT = {"context": {"targetingKey": "{tenant}"}}


def reads(*paths):
    return {f"GET {path}": None for path in paths}


# For each right and reach: routes, with a body or a query. Any one of several rights is enough.
TABLE = {
    ("read", OPEN): reads("/healthz", "/readyz", "/openapi.json", "/.well-known/jwks.json"),
    ("issue", SIGNED): {"POST /v1/billing-sources/{id}/events": {}},
    ("read", NARROWED): {
        **reads("/v1/whoami", "/v1/clock", "/v1/format", "/v1/tenants", "/v1/summaries"),
        **reads("/v1/signing-keys", "/v1/signing-keys/{id}"),
        "GET /v1/attention": None,
        "GET /v1/orders": "product=plan",
        "GET /v1/usage/{feature}": "group_by=tenant",
        "GET /v1/timeframe": "unit=month&begins_from=1",
        "POST /v1/batch": {"items": []},
    },
    ("read", GLOBAL): {
        **reads("/v1/features", "/v1/features/{id}", "/v1/products", "/v1/products/{id}"),
        **reads("/v1/rules", "/v1/rules/{id}", "/v1/agreements", "/v1/agreements/{id}", ORACLE, ORACLE + "/{id}"),
        **reads("/v1/activation-codes", "/v1/activation-codes/{id}", "/v1/activation-codes/{id}/redemptions"),
        **reads("/metrics"),
    },
    ("read", HIERARCHY): {
        **reads("/v1/nodes", "/v1/sync-sources"),
        **reads("/v1/device-types", "/v1/device-types/{id}", "/v1/device-groups", "/v1/device-groups/{id}"),
    },
    ("read", NODE): {
        **reads(N, N + "/tree", N + "/subjects", N + "/totals", "/v1/sync-sources/{id}"),
        **reads(AT + "/catalog", AT + "/effective-catalog", AT + "/profiles", AT + "/profiles/{name}"),
    },
    ("read", TENANT): {
        **reads(T, T + "/summary", T + "/events", T + "/history", T + "/provisioning", T + "/plans"),
        **reads(T + "/balances", T + "/balances/{feature}", T + "/usage/{feature}"),
        **reads(T + "/statements/{feature}"),
        **reads(T + "/consumptions", T + "/consumptions/{id}"),
        **reads(T + "/licenses", T + "/licenses/{id}", T + "/orders", T + "/orders/{id}"),
        **reads(T + "/licenses/{license}/reservations", T + "/licenses/{license}/reservations/{subject}"),
        **reads(T + "/entitlements", T + "/entitlements/{id}"),
        **reads(T + "/subjects", T + "/subjects/{id}", T + "/subjects/{id}/profile"),
        **reads(T + "/holds", T + "/holds/{id}", T + "/leases", T + "/leases/{id}"),
        **reads(T + "/budgets", T + "/budgets/{id}"),
        **reads(T + "/allocations/{feature}", T + "/allocations/{feature}/{key}"),
        **reads(T + "/rules", T + "/agreements", T + "/benefits"),
        **reads(T + "/claims", T + "/claims/{id}", T + "/service-requests", T + "/service-requests/{id}"),
        "GET " + T + "/check": "feature=calls",
        "POST " + T + "/check": ONE,
        "POST " + T + "/check-all": {},
        "GET " + T + "/subjects/{id}/check": "service=voice",
        "POST " + T + "/subjects/{id}/check": {"service": "voice"},
        "POST " + T + "/rules/preview": {"expression": "true"},
        "POST /ofrep/v1/evaluate/flags": CONTEXT,
        "POST /ofrep/v1/evaluate/flags/{feature}": CONTEXT,
    },
    ("spend", TENANT): {
        "POST " + T + "/consume": ONE,
        "POST " + T + "/spend": {"lines": [ONE]},
        "PUT " + T + "/allocations/{feature}/{key}": {},
        "DELETE " + T + "/allocations/{feature}/{key}": None,
        "POST " + T + "/holds": ONE | {"ttl_seconds": 60},
        "POST " + T + "/holds/{id}/commit": {},
        "POST " + T + "/holds/{id}/extend": {},
        "POST " + T + "/holds/{id}/release": {},
        "POST " + T + "/leases": {"feature": "desks", "subject": "u"},
        "POST " + T + "/leases/{id}/renew": {},
        "POST " + T + "/leases/{id}/release": {},
        "POST " + T + "/redeem": {"code": "NO-SUCH-CODE"},
        "POST " + T + "/claims": {"agreement": "a", "benefit": "b"},
        "POST " + T + "/service-requests": {},
    },
    ("issue", TENANT): {
        "POST " + T + "/licenses": ONE,
        "POST " + T + "/licenses/{id}/revoke": {},
        "POST " + T + "/licenses/{id}/suspend": {},
        "POST " + T + "/licenses/{id}/resume": {},
        "POST " + T + "/licenses/{id}/renew": {"unit": "year"},
        "POST " + T + "/orders": {"id": "po", "items": ITEMS},
        "POST " + T + "/orders/{id}/cancel": {},
        "POST " + T + "/orders/{id}/amend": {"items": ITEMS},
        "POST " + T + "/orders/{id}/renew": {},
        "POST " + T + "/orders/{id}/migrate": {"product": "plan"},
        "POST " + T + "/orders/{id}/suspend": {},
        "POST " + T + "/orders/{id}/resume": {},
        "DELETE " + T + "/orders/{id}/pending": None,
        "PUT " + T + "/subscriptions/{id}": {"version": 1, "status": "active", "items": ITEMS},
        "POST " + T + "/consumptions/{id}/reverse": {},
        "PUT " + T + "/provisioning": {"entitlements": []},
    },
    ("issue", GLOBAL): {
        "POST /v1/products/{id}/migrate": {},
        "POST /v1/products/{id}/enroll": {},
        "POST /v1/activation-codes": {"product": "plan", "count": 1},
        "GET /v1/activation-codes/{id}/codes": None,
        "DELETE /v1/activation-codes/{id}": None,
        "POST /v1/activation-codes/revoke": {"code": "NO-SUCH-CODE"},
    },
    ("issue manage", TENANT): {
        "POST " + T + "/licenses/{id}/move": {"entitlement": "default"},
        # The removal follows, or an issuer's budget would be forbidden to the next customer's key.
        "PUT " + T + "/budgets/{id}": ONE | {"per": "tenant"},
        "DELETE " + T + "/budgets/{id}": None,
    },
    ("manage", NARROWED): reads("/v1/keys", "/v1/keys/{id}") | {"DELETE /v1/keys/{id}": None},
    ("manage", TENANT): {
        "POST /v1/keys": {"role": "reader", "tenant": "{tenant}"},
        "PUT " + T: {},
        "PUT " + T + "/entitlements/{id}": {},
        "DELETE " + T + "/entitlements/{id}": None,
        "PUT " + T + "/subjects/{id}": {},
        "PUT " + T + "/subjects/{id}/services/{service}": None,
        "DELETE " + T + "/subjects/{id}/services/{service}": None,
        "PUT " + T + "/subjects/{id}/devices/{device}": {"type": "cisco-8841"},
        "DELETE " + T + "/subjects/{id}/devices/{device}": None,
        "POST " + T + "/subjects/{id}/erase": {},
        "DELETE " + T + "/subjects/{id}": None,
        "PUT " + T + "/licenses/{license}/reservations/{subject}": None,
        "DELETE " + T + "/licenses/{license}/reservations/{subject}": None,
        "POST " + T + "/erase": {},
    },
    ("arrange", TENANT): {"DELETE " + T: None},
    ("arrange", HIERARCHY): {
        "PUT /v1/device-types/{id}": {},
        "DELETE /v1/device-types/{id}": None,
        "PUT /v1/device-groups/{id}": {"types": ["cisco-8841"]},
        "DELETE /v1/device-groups/{id}": None,
    },
    ("arrange", NODE): {
        "PUT " + N: {"kind": "site", "parent": "customer"},
        "DELETE " + N: None,
        "PUT " + AT + "/catalog": {"max_devices": 0},
        "DELETE " + AT + "/catalog": None,
        "PUT " + AT + "/profiles/{name}": {},
        "DELETE " + AT + "/profiles/{name}": None,
        "PUT /v1/sync-sources/{id}": {"kind": "ldap", "node": "site"},
        "DELETE /v1/sync-sources/{id}": None,
    },
    ("define", GLOBAL): {
        "PUT /v1/features/{id}": {"kind": "switch"},
        "DELETE /v1/features/{id}": None,
        "PUT /v1/products/{id}": {"items": [ONE]},
        "DELETE /v1/products/{id}": None,
        "PUT /v1/rules/{id}": {"expression": "true"},
        "DELETE /v1/rules/{id}": None,
        "PUT /v1/agreements/{id}": {"document": {}},
        "DELETE /v1/agreements/{id}": None,
        "PUT " + ORACLE: {},
        "PUT " + ORACLE + "/{id}": {},
        "DELETE " + ORACLE + "/{id}": None,
        "POST /v1/apply": {"dry_run": True},
        "POST /v1/backtests": {},
        "GET /v1/backtests/{id}": None,
        "DELETE /v1/backtests/{id}": None,
        "POST /v1/clock": {"now": "2027-01-31T10:00:00Z"},
        "POST /v1/upgrade": {},
        "POST /v1/signing-keys": {},
        "DELETE /v1/signing-keys/{id}": None,
        **reads("/v1/billing-sources", "/v1/billing-sources/{id}", "/v1/billing-sources/{id}/events"),
        "PUT /v1/billing-sources/{id}": {"kind": "stripe", "secrets": ["whsec_1"]},
        "DELETE /v1/billing-sources/{id}/events/{object}": None,
        "DELETE /v1/billing-sources/{id}": None,
        **reads("/v1/webhooks", "/v1/webhooks/{id}", "/v1/webhooks/{id}/deliveries"),
        "PUT /v1/webhooks/{id}": {"url": "nowhere"},
        "DELETE /v1/webhooks/{id}": None,
        "POST /v1/webhooks/{id}/resend": {"tenant": "inside", "sequence": 1},
    },
}
ROWS = {route: (*group, request) for group, routes in TABLE.items() for route, request in routes.items()}

RIGHTS = {"reader": "read", "writer": "read spend", "issuer": "read spend issue", "admin": "read spend manage"}
MORE_FOR_AN_ADMIN = {"unbound": "issue arrange define", "provider": "issue arrange"}

# Each node is below the one before it, and has a tenant and a sync source of its name.
# The tenant "inside" is at the site.
LINE = ["provider", "reseller", "customer", "site"]
JUST_OUTSIDE = {
    "unbound": None,
    "provider": "rival",
    "reseller": "provider",
    "customer": "reseller",
    "site": "customer",
    "tenant": "site",
}


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("access"), "--partitions", "2", "--test-clock", "2027-01-31T10:00:00Z")
    try:
        node.start()
        node.feature("calls")
        node.feature("desks", "seats")
        node.feature("projects", "allocated", unit="projects")
        node.product("plan", ONE)
        for name, kind, parent in [*zip(LINE, LINE, [None, *LINE], strict=False), ("rival", "provider", None)]:
            node.ok("PUT", f"/v1/nodes/{name}", {"kind": kind, "parent": parent})
            node.ok("PUT", f"/v1/sync-sources/{name}", {"kind": "ldap", "node": name})
            node.ok("PUT", of(name), {"node": name})
        node.ok("PUT", of("inside"), {"node": "site"})
        # It has spent, so no test can remove it.
        node.grant("calls", "inside", quantity=1)
        node.consume("calls", 1, "inside")
        yield node
    finally:
        node.kill()


@pytest.fixture(scope="module")
def routes(ledger):
    """All that /openapi.json lists, and those outside /v1, which it need not list."""
    paths = ledger.ok("GET", "/openapi.json")["paths"]
    listed = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    return listed | {route for route in ROWS if " /v1/" not in route}


@pytest.fixture(scope="module")
def rows(routes):
    return {route: row for route, row in ROWS.items() if route in routes and row[1] != SIGNED}


def filled(value, names):
    if isinstance(value, dict):
        return {name: filled(each, names) for name, each in value.items()}
    return re.sub(r"\{(\w+)\}", lambda found: names.get(found[1], "thing"), value) if isinstance(value, str) else value


def send(ledger, route, key, tenant="inside", node="site"):
    (_, reach, request), (method, path) = ROWS[route], route.split()
    names = {"tenant": tenant, "node": node, "service": "voice"}
    names["feature"] = "projects" if "/allocations/" in path else "calls"
    names["id"] = node if reach == NODE else "thing"
    if isinstance(request, str):
        path, request = f"{path}?{request}", None
    return ledger.call(method, filled(path, names), filled(request, names), key=key)


def test_every_route_has_one_row(routes):
    assert len(routes) > 100
    assert sorted(routes - set(ROWS)) == []
    assert len(ROWS) == sum(map(len, TABLE.values()))


def test_only_open_routes_answer_without_a_key(ledger, rows):
    statuses = {route: send(ledger, route, None).status for route in rows}

    assert statuses == {route: 200 if reach == OPEN else 401 for route, (_, reach, _) in rows.items()}


def test_no_key_stands_in_for_a_signature(ledger):
    ledger.ok("PUT", "/v1/billing-sources/thing", {"kind": "stripe", "secrets": ["whsec_1"]})

    for route in TABLE["issue", SIGNED]:
        assert [send(ledger, route, key).status for key in (None, ADMIN_KEY)] == [401, 401]


@pytest.mark.parametrize("scope", JUST_OUTSIDE)
@pytest.mark.parametrize("role", RIGHTS)
def test_a_key_may_call_exactly_its_routes(ledger, rows, role, scope):
    bound = {"unbound": {}, "tenant": {"tenant": "inside"}}.get(scope, {"node": scope})
    key = ledger.ok("POST", "/v1/keys", {"role": role} | bound)["key"]
    ledger.ok("PUT", "/v1/sync-sources/site", {"kind": "ldap", "node": "site"})
    rights = {*RIGHTS[role].split(), *(MORE_FOR_AN_ADMIN.get(scope, "").split() if role == "admin" else [])}
    closed = {"unbound": [], "tenant": [GLOBAL, HIERARCHY, NODE]}.get(scope, [GLOBAL])

    wrong = []
    for route, (needed, reach, _) in rows.items():
        is_allowed = bool(rights & set(needed.split())) and reach not in closed
        # Where a scope is judged by the ledger, that comes after validation, so an invalid request would prove nothing.
        passed = [200, 400, 404, 409] if reach == GLOBAL else [200, 404, 409]
        reply = send(ledger, route, key)
        if reply.status not in (passed if is_allowed else [403]) or "no such route" in str(reply.body):
            wrong.append((route, reply.status, reply.body))
        if is_allowed and reach in (TENANT, NODE) and (outside := JUST_OUTSIDE[scope]):
            reply = send(ledger, route, key, outside, outside)
            if reply.status != 403:
                wrong.append((f"{route} for {outside}", reply.status, reply.body))
    assert not wrong, "\n".join(map(str, wrong))
