"""A ledger whose nodes and tenants have moved, with a marker in everything, and a model of who may see each marker.

In January:

    telco ─┬─ north ─┬─ stay                 rival
           │         ├─ moved ─── depot
           │         ├─ emigrant
           │         ├─ closed
           │         └─ shop
           └─ south ─── native

In February `moved` goes to south, and `emigrant` to rival. In March the tenant `walker` goes from stay to native, and
`stranger` from native to moved. `closed` and `shop` are removed, and south gets a `shop`. It is now April.
"""

import re
from collections import defaultdict, namedtuple

from harness import of

START = "2027-01-01T00:00:00Z"
JANUARY, FEBRUARY, MARCH = (f"2027-{month}-15T00:00:00Z" for month in ("01", "02", "03"))
ROLES = ["reader", "writer", "issuer", "admin"]

# The kind of each node, and its parents from the first to today's.
NODES = {
    "telco": ("provider", []),
    "rival": ("provider", []),
    "north": ("reseller", ["telco"]),
    "south": ("reseller", ["telco"]),
    "stay": ("customer", ["north"]),
    "moved": ("customer", ["north", "south"]),
    "emigrant": ("customer", ["north", "rival"]),
    "closed": ("customer", ["north"]),
    "shop": ("customer", ["north", "south"]),
    "native": ("customer", ["south"]),
    "depot": ("site", ["moved"]),
}
# The nodes of each tenant, from the first to today's.
TENANTS = {
    "stay": ["stay"],
    "moved": ["moved"],
    "emigrant": ["emigrant"],
    "walker": ["stay", "native"],
    "stranger": ["native", "moved"],
    "unplaced": [],
}
CEILINGS = {"provider": 987_650_000, "reseller": 876_540_000, "customer": 765_430_000}

# What a key is bound to, and the node whose administrator made it.
Scope = namedtuple("Scope", "node tenant maker", defaults=[None, None, None])
SCOPES = {
    "unbound": Scope(),
    **{node: Scope(node) for node in ("telco", "rival", "north", "south", "moved", "depot", "shop")},
    "tenant": Scope(tenant="walker"),
    "tenant-by-north": Scope("north", "walker", "north"),
    "node-by-north": Scope("moved", maker="north"),
}


def marker(*words):
    return f"zq-{'-'.join(words)}-qz"


def node_id(node):
    return node and marker("node", node)


def tenant_id(tenant):
    return tenant and marker("tenant", tenant)


def path_to_root(node):
    return [node, *path_to_root((NODES[node][1] or [None])[-1])] if node else []


def ever_above(node):
    return {node}.union(*(ever_above(parent) for parent in NODES[node][1]))


def is_within(scope, node):
    """Whether a node is at or below the key's own, which must still be below its maker's."""
    has_lapsed = scope.maker and scope.maker not in path_to_root(scope.node)
    return not scope.node or (scope.node in path_to_root(node) and not has_lapsed)


def reaches_nodes(scope, *nodes):
    return not scope.tenant and all(is_within(scope, node) for node in nodes)


def inherits_from(scope, *nodes):
    visible = path_to_root(scope.node) if reaches_nodes(scope, scope.node) else []
    return all(reaches_nodes(scope, node) or node in visible for node in nodes)


def reaches_tenant(scope, tenant):
    return scope.tenant in (None, tenant) and is_within(scope, (TENANTS[tenant] or [None])[-1])


def manages_key(scope, key):
    return scope.tenant in (None, key.tenant) and is_within(scope, key.node)


def may_know_id(scope, node):
    """The places where a thing is, and has been, are part of its own record."""
    places = [each for each in NODES if reaches_nodes(scope, each)]
    places += [place for tenant in TENANTS if reaches_tenant(scope, tenant) for place in TENANTS[tenant]]
    return any(node in ever_above(place) for place in places)


class MovedLedger:
    def __init__(self, node):
        self.node = node
        # For each marker, the rule that says who may see it, and the rest of that rule's arguments.
        self.rules = {'"id": "admin"': (manages_key, Scope())}
        # The ids of each collection that paths name: for the ledger, and for each tenant or node.
        self.ids, self.ids_of = defaultdict(list), defaultdict(dict)
        self.keys = {}
        self.define()
        for name in NODES:
            self.add_node(name)
        for name in TENANTS:
            self.add_tenant(name)
        for name in SCOPES:
            if name != "shop":
                self.add_keys(name)
        self.add_devices_that_move()
        self.move_nodes()
        self.move_the_rest()
        node.set_clock("2027-04-01T00:00:00Z")
        self.pattern = re.compile("|".join(map(re.escape, self.rules)))
        self.hidden_from = {scope: self.find_hidden(scope) for scope in SCOPES.values()}

    def find_hidden(self, scope):
        return frozenset(text for text, (rule, *arguments) in self.rules.items() if not rule(scope, *arguments))

    def markers_in(self, text):
        return set(self.pattern.findall(text))

    def plant(self, text, *rule):
        self.rules[str(text)] = rule
        return text

    def put(self, path, /, **body):
        return self.node.ok("PUT", path, body)

    def post(self, path, /, **body):
        return self.node.ok("POST", path, body)

    def add(self, collection, name, /, **body):
        self.put(f"/v1/{collection}/{name}", **body)
        if name not in self.ids[collection]:
            self.ids[collection].append(name)

    def define(self):
        self.node.feature("calls")
        self.node.feature("desks", "seats")
        self.node.feature("sso", "switch")
        self.node.feature("projects", "allocated", unit="projects")
        self.put("/v1/products/plan", plan={"group": "main"}, items=[{"feature": "sso"}])
        price = {
            "id": "p",
            "@type": "ProductOfferingPriceRefOracle",
            "@referredType": "ProductOfferPriceAlterationOracle",
        }
        benefit = {"id": "b", "schedule": "ENTL_BFT_SCDL_ASINRD", "products": [], "productOfferingPrice": [price]}
        agreement = {"lifecycleStatus": "Active", "associatedProducts": [{"id": "plan"}], "benefits": [benefit]}
        self.put("/v1/agreements/a", document=agreement | {"entitlementType": "ENTITLEMENT_SERVICE"})
        batch = self.post("/v1/activation-codes", product="plan", count=len(TENANTS))
        self.codes = batch["codes"]
        self.ids["activation-codes"] = [batch["id"]]
        self.ids["signing-keys"] = [self.post("/v1/signing-keys")["id"]]
        self.ids["features"], self.ids["products"] = ["calls"], ["plan"]
        self.ids["agreements"] = self.ids["entitlement"] = ["a"]
        self.ids["rules"] = self.ids["webhooks"] = self.ids["billing-sources"] = self.ids["backtests"] = ["none"]

    def add_node(self, name, again=False):
        kind, parents = NODES[name]
        label = f"{name}-again" if again else name
        # The first shop's past is for those who reach both where it was and where its id is now.
        places = ["north", "south"] if label == "shop" else [name]
        own, handed_down = (reaches_nodes, *places), (inherits_from, *places)
        node = self.plant(node_id(name), may_know_id, name)
        path, parent = f"/v1/nodes/{node}", parents[again] if parents else None
        self.put(path, kind=kind, parent=node_id(parent), name=self.plant(marker("name", label), *own))
        if name not in ("moved", "depot"):
            self.put(f"{path}/catalog", max_devices=self.plant(CEILINGS[kind] + len(self.rules), *handed_down))
        if kind == "provider":
            description = self.plant(marker("default", label), *handed_down)
            self.put(f"{path}/profiles/basic", max_devices=1, default=True, description=description)
        profile, retired = (self.plant(marker(word, label), *handed_down) for word in ("profile", "retired"))
        for each in (profile, retired):
            self.put(f"{path}/profiles/{each}", max_devices=1)
        self.node.ok("DELETE", f"{path}/profiles/{retired}")
        self.ids_of[name].setdefault("profiles", retired)
        device_type = self.plant(marker("type", label), *handed_down)
        self.add("device-types", device_type, node=node)
        self.add("device-groups", self.plant(marker("group", label), *handed_down), node=node, types=[device_type])
        self.add("sync-sources", self.plant(marker("source", label), *own), kind="ldap", node=node)

    def remove_node(self, name):
        path = f"/v1/nodes/{node_id(name)}"
        for each in [
            f"/v1/sync-sources/{marker('source', name)}",
            f"/v1/device-groups/{marker('group', name)}",
            f"/v1/device-types/{marker('type', name)}",
            f"{path}/profiles/{marker('profile', name)}",
            f"{path}/catalog",
            path,
        ]:
            self.node.ok("DELETE", each)

    def add_tenant(self, name):
        def planted(word):
            return self.plant(marker(word, name), reaches_tenant, name)

        tenant, subject = planted("tenant"), planted("subject")
        self.put(of(tenant), name=planted("title"), node=node_id(next(iter(TENANTS[name]), None)))
        self.put(of(tenant, "subjects", subject))
        self.node.grant("calls", tenant, id=planted("calls"), quantity=100, ends_at="2027-04-20T00:00:00Z")
        seats = self.node.grant("desks", tenant, id=planted("seats"), quantity=50)["id"]
        self.put(of(tenant, "licenses", seats, "reservations", subject))
        order = self.post(of(tenant, "orders"), id=planted("order"), external_id="crm", items=[{"product": "plan"}])
        self.post(of(tenant, "redeem"), code=self.codes.pop())
        subscription = planted("subscription")
        self.put(of(tenant, "subscriptions", subscription), version=1, status="active", items=[{"product": "plan"}])
        self.put(of(tenant, "provisioning"), entitlements=[])
        budget, project = planted("budget"), planted("project")
        self.put(of(tenant, "budgets", budget), feature="calls", per="tenant", quantity=1000)
        self.node.grant("projects", tenant, quantity=50)
        self.put(of(tenant, "allocations", "projects", project))
        self.ids_of[name] |= {
            "budgets": budget,
            "allocations": "projects",
            "projects": project,
            "subjects": subject,
            "reservations": subject,
            "licenses": seats,
            "orders": order["id"],
            "subscriptions": subscription,
            "entitlements": "default",
            "consumptions": self.post(of(tenant, "consume"), feature="calls", quantity=90)["id"],
            "holds": self.post(of(tenant, "holds"), feature="calls", quantity=1, ttl_seconds=60)["id"],
            "leases": self.post(of(tenant, "leases"), feature="desks", subject=subject)["id"],
            "claims": self.post(of(tenant, "claims"), agreement="a", benefit="b")["id"],
            "service-requests": self.post(of(tenant, "service-requests"))["id"],
            "balances": "calls",
            "usage": "calls",
            "statements": "calls",
            "services": "voice",
            "devices": "phone",
        }

    def add_keys(self, name):
        """A reseller's administrator cannot make an issuer."""
        scope = SCOPES[name]
        maker = {"key": self.keys[scope.maker, "admin"]["key"]} if scope.maker else {}
        for role in ROLES:
            if not (scope.maker and role == "issuer"):
                title = self.plant(marker("key", name, role), manages_key, scope)
                body = {"role": role, "name": title, "node": node_id(scope.node), "tenant": tenant_id(scope.tenant)}
                self.keys[name, role] = self.node.ok("POST", "/v1/keys", body, **maker)
        self.ids["keys"].append(self.keys[name, "reader"]["id"])

    def add_devices_that_move(self):
        north, telco = node_id("north"), node_id("telco")
        self.add("device-types", self.plant(marker("roaming"), inherits_from, "south"), node=north)
        self.add("device-types", "reused", node=north, name=self.plant(marker("first"), reaches_nodes, "telco"))
        self.add("device-types", "pager", node=telco, name=self.plant(marker("pager"), inherits_from, "telco"))
        pagers = self.plant(marker("pagers"), inherits_from, "emigrant")
        self.add("device-groups", pagers, node=node_id("emigrant"), types=["pager"])

    def move_nodes(self):
        self.node.set_clock("2027-02-01T00:00:00Z")
        for name in ("moved", "emigrant"):
            parent = node_id(NODES[name][1][-1])
            self.put(f"/v1/nodes/{node_id(name)}", kind="customer", parent=parent, name=marker("name", name))

    def move_the_rest(self):
        self.node.set_clock("2027-03-01T00:00:00Z")
        for name in ("walker", "stranger"):
            self.put(of(tenant_id(name)), node=node_id(TENANTS[name][-1]))
        below = self.plant(marker("below"), reaches_tenant, "moved")
        self.put(of(tenant_id("moved"), "subjects", below), node=node_id("depot"))
        self.remove_node("closed")
        self.remove_node("shop")
        self.add_node("shop", again=True)
        self.add_keys("shop")
        south = node_id("south")
        self.add("device-types", marker("roaming"), node=south)
        self.node.ok("DELETE", "/v1/device-types/reused")
        self.add("device-types", "reused", node=south, name=self.plant(marker("second"), inherits_from, "south"))
