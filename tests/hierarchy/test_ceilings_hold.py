"""Random changes to the hierarchy, judged by a naive checker that looks at everything after each one.

The ledger must accept a change exactly when the checker finds nothing wrong with its result.
"""

import copy
import itertools
import random
from collections import Counter

import pytest
from sample_tree import at

STEPS = 400
KINDS = ["provider", "reseller", "customer", "site"]
SERVICES = ["voice", "voicemail", "presence"]
TYPES = ["cisco-7811", "cisco-8841", "cisco-8845", "cisco-8851", "cisco-webex-app"]
NAMES = ["basic", "gold", "lobby", "remote"]


def fits(limits, ceiling):
    return (
        set(limits["services"]) <= set(ceiling["services"])
        and limits["max_devices"] <= ceiling["max_devices"]
        and all(most <= ceiling["device_groups"].get(group, -1) for group, most in limits["device_groups"].items())
    )


class Model:
    def __init__(self):
        self.parents, self.groups, self.catalogs, self.profiles = {}, {}, {}, {}

    def line(self, node):
        return [node, *self.line(self.parents[node])] if node else []

    def ceilings(self, node):
        return [self.catalogs[above] for above in self.line(node) if above in self.catalogs]

    def faults(self):
        for node, limits in self.catalogs.items():
            if self.line(node)[-1] not in self.catalogs:
                yield "no catalog at the provider"
            if not all(fits(limits, ceiling) for ceiling in self.ceilings(node)):
                yield "catalog too wide"
        for (node, name), limits in self.profiles.items():
            if not self.ceilings(node):
                yield "no catalog above a profile"
            if not all(fits(limits, ceiling) for ceiling in self.ceilings(node)):
                yield "profile too wide"
            if any((above, name) in self.profiles for above in self.line(node)[1:]):
                yield "name used twice"
            for one, other in itertools.combinations(limits["device_groups"], 2):
                if set(self.groups.get(one, [])) & set(self.groups.get(other, [])):
                    yield "overlap"
        for limits in [*self.catalogs.values(), *self.profiles.values()]:
            if not set(limits["device_groups"]) <= set(self.groups):
                yield "unknown group"


class Changes:
    """Each method edits a model, and gives the request that should do the same, or None."""

    def __init__(self, seed, prefix):
        self.random = random.Random(seed)
        self.kinds = {f"{prefix}-{kind}-{number}": kind for kind in KINDS for number in range(2)}
        self.group_ids = [f"{prefix}-group-{number}" for number in range(3)]
        self.widest = {"services": SERVICES, "max_devices": 5, "device_groups": dict.fromkeys(self.group_ids, 3)}

    def some(self, values, share=0.8):
        return [value for value in values if self.random.random() < share]

    def limits(self, model, node):
        """Mostly near the ceiling, where mistakes would hide."""
        near = [*model.ceilings(node), self.widest][0] if self.random.random() < 0.7 else self.widest

        def about(count):
            return max(0, count + self.random.choice([-1, 0, 0, 0, 0, 0, 1]))

        return {
            "services": self.some(near["services"]),
            "max_devices": about(near["max_devices"]),
            "device_groups": {group: about(most) for group, most in self.some(sorted(near["device_groups"].items()))},
        }

    def place(self, model, node=None):
        node = node or self.random.choice(list(self.kinds)[2:])
        higher = [other for other, kind in self.kinds.items() if KINDS.index(kind) < KINDS.index(self.kinds[node])]
        model.parents[node] = self.random.choice(higher) if higher else None
        return "PUT", at(node), {"kind": self.kinds[node], "parent": model.parents[node]}

    def put_group(self, model, group=None):
        group = group or self.random.choice(self.group_ids)
        model.groups[group] = sorted(self.random.sample(TYPES, self.random.choice([1, 1, 2])))
        return "PUT", f"/v1/device-groups/{group}", {"types": model.groups[group]}

    def remove_group(self, model):
        group = self.random.choice(self.group_ids)
        return model.groups.pop(group, None) and ("DELETE", f"/v1/device-groups/{group}", None)

    def put_catalog(self, model):
        node = self.random.choice(list(self.kinds))
        model.catalogs[node] = self.limits(model, node)
        return "PUT", at(node, "catalog"), model.catalogs[node]

    def remove_catalog(self, model):
        node = self.random.choice(list(self.kinds))
        return model.catalogs.pop(node, None) and ("DELETE", at(node, "catalog"), None)

    def put_profile(self, model):
        node, name = self.random.choice(list(self.kinds)), self.random.choice(NAMES)
        limits, is_copied = self.limits(model, node), model.ceilings(node) and (node, name) not in model.profiles
        given = dict(self.some(limits.items())) if is_copied else limits
        model.profiles[node, name] = {**[*model.ceilings(node), limits][0], **given}
        return "PUT", at(node, "profiles", name), given

    def retire_profile(self, model):
        if model.profiles:
            node, name = self.random.choice(sorted(model.profiles))
            del model.profiles[node, name]
            return "DELETE", at(node, "profiles", name), None

    def any(self):
        often = [self.place, self.put_catalog, self.put_profile]
        return self.random.choice(
            [*often * 3, self.put_group, self.remove_group, self.remove_catalog, self.retire_profile]
        )


def read_back(ledger, changes):
    def limits(thing):
        return {name: thing[name] for name in ("services", "max_devices", "device_groups")}

    found = Model()
    for node in changes.kinds:
        found.parents[node] = ledger.ok("GET", at(node)).get("parent")
        if (reply := ledger.call("GET", at(node, "catalog"))).status == 200:
            found.catalogs[node] = limits(reply.body)
        found.profiles |= {(node, each["name"]): limits(each) for each in ledger.items(at(node, "profiles"))}
    groups = ledger.items("/v1/device-groups")
    found.groups = {group["id"]: group["types"] for group in groups if group["id"] in changes.group_ids}
    return found


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_accepted_change_leaves_anything_above_its_ceiling(ledger, prefix, seed):
    model, changes, seen = Model(), Changes(seed, prefix), Counter()
    for node in changes.kinds:
        ledger.ok(*changes.place(model, node))
    for group in changes.group_ids:
        ledger.ok(*changes.put_group(model, group))
    for provider in list(changes.kinds)[:2]:
        model.catalogs[provider] = changes.widest
        ledger.ok("PUT", at(provider, "catalog"), changes.widest)

    for step in range(1, STEPS + 1):
        change, changed = changes.any(), copy.deepcopy(model)
        if request := change(changed):
            (method, path, body), faults = request, set(changed.faults())
            story = f"seed {seed}, step {step}: {request} with faults {faults}"
            if change not in (changes.place, changes.remove_group):
                impact = ledger.ok(method, f"{path}?dry_run=true", body)["impact"]
                assert bool(impact["breaches"]) == bool(faults), story
            reply = ledger.call(*request)
            assert reply.status == (409 if faults else 200), f"{story}: {reply.body}"
            model = model if faults else changed
            seen.update([*faults, (change.__name__, reply.status)])
        if step % 50 == 0:
            assert vars(read_back(ledger, changes)) == vars(model), f"seed {seed}, step {step}"

    outcomes = itertools.product(["place", "put_catalog", "put_profile", "remove_catalog"], [200, 409])
    assert {"catalog too wide", "profile too wide", "name used twice", "overlap", *outcomes} <= set(seen)
