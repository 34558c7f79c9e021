"""A small hierarchy, in which every id starts with a prefix.

provider ─┬─ north ─┬─ acme ─── depot        rival ─── initech
          │         └─ globex
          └─ south ─── umbrella

A tenant sits at each customer, and has its id. Only the provider has a catalog, and there is no profile.
"""

from harness import of

NODES = {
    "provider": ("provider", None),
    "north": ("reseller", "provider"),
    "south": ("reseller", "provider"),
    "acme": ("customer", "north"),
    "globex": ("customer", "north"),
    "umbrella": ("customer", "south"),
    "depot": ("site", "acme"),
    "rival": ("provider", None),
    "initech": ("customer", "rival"),
}
SERVICES = ["voice", "voicemail", "presence"]
DESK, SOFT = "cisco-8841", "cisco-jabber-desktop"


def at(node, *segments):
    return "/".join(["/v1/nodes", node, *segments])


def devices(*types):
    return [{"id": f"device-{number}", "type": kind} for number, kind in enumerate(types)]


class Tree:
    def __init__(self, node, prefix):
        self.node, self.prefix = node, prefix
        for name, (kind, parent) in NODES.items():
            setattr(self, name, self.id(name))
            node.ok("PUT", at(self.id(name)), {"kind": kind, "parent": parent and self.id(parent)})
            if kind == "customer":
                node.ok("PUT", of(self.id(name)), {"node": self.id(name)})
        self.desk, self.soft = self.group("desk", DESK, "cisco-7811"), self.group("soft", SOFT)
        self.limits = {"services": SERVICES, "max_devices": 3, "device_groups": {self.desk: 2, self.soft: 2}}
        node.ok("PUT", at(self.provider, "catalog"), self.limits)

    def id(self, name):
        return f"{self.prefix}-{name}"

    def group(self, name, *types):
        return self.node.ok("PUT", f"/v1/device-groups/{self.id(name)}", {"types": types, "node": self.provider})["id"]

    def profile(self, node, name, **fields):
        return self.node.ok("PUT", at(node, "profiles", name), fields)

    def subject(self, tenant, name, **fields):
        return self.node.ok("PUT", of(tenant, "subjects", name), fields)

    def governing(self, tenant, name):
        """The name of a subject's profile, and whether it is inherited."""
        profile = self.node.ok("GET", of(tenant, "subjects", name, "profile"))
        return profile["name"], profile["inherited"]

    def key(self, node, role="admin"):
        return self.node.ok("POST", "/v1/keys", {"role": role, "node": node})["key"]
