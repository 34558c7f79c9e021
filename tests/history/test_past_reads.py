"""A read at a past instant equals the answer that was given then, under a seeded workload."""

import os
import random
import shutil
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest
from harness import Node, eventually, of
from harness.load import metrics, race
from stored_ledger import verify

SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "9").split()]
START = datetime(2027, 1, 29, 10, tzinfo=UTC)
ROUNDS = 8
# The commands of one round. The first tenant passes several snapshots, the second one, and the last starts late.
TENANTS = {"big": 520, "big/2": 140, "late": 20}
# Some ids are the start of others, which a snapshot's keys must keep apart.
SUBJECTS = ["u", "u1", "u10", "u100", "u1/a", "u1 ", "uÿ", "u\U0010ffff", *(f"d{number}" for number in range(16))]
FEATURES = ["calls", "credits", "seats", "tier"]


def stamp(instant):
    return instant.isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Workload:
    def __init__(self, node, seed):
        self.node, self.chance, self.now, self.serial = node, random.Random(seed), START, 0
        self.made = {
            tenant: {kind: [] for kind in ("grant", "order", "consume", "hold", "lease")} for tenant in TENANTS
        }
        for feature, kind in zip(FEATURES, ["metered", "metered", "seats", "value"], strict=True):
            node.feature(feature, kind)

    def define(self, number):
        calls = {"feature": "calls", "quantity": 200 + number, "reset": {"unit": "day", "rollover_max": 50}}
        self.node.product("pack", calls, {"feature": "tier", "value": f"v{number}"})
        self.node.ok("PUT", "/v1/features/credits", {"kind": "metered", "unit": "units", "name": f"Credits {number}"})
        self.node.feature(f"extra-{number}", "switch")
        rule = f"/v1/rules/rule{number % 2}"
        if number % 3 == 2:
            self.node.ok("DELETE", rule)
            self.node.ok("DELETE", f"/v1/features/extra-{number - 1}")
        else:
            self.node.ok("PUT", rule, {"expression": f"size(entitlements) + {number}"})

    def command(self, tenant):
        chance, self.serial = self.chance, self.serial + 1
        subject, metered = chance.choice(SUBJECTS), chance.choice(FEATURES[:2])
        end = stamp(self.now + timedelta(hours=chance.randint(1, 200)))

        def earlier(kind):
            return {"id": chance.choice(self.made[tenant][kind][-8:] or ["none"])}

        choices = [
            (300, "consume", {"feature": metered, "quantity": chance.randint(1, 3), "subject": subject}),
            (3, "grant", {"feature": "credits", "quantity": chance.randint(50, 400), "ends_at": end}),
            (1, "grant", {"feature": "seats", "quantity": 4, "seats": {"lease_seconds": 90_000}}),
            (2, "order", {"id": f"o{self.serial}", "items": [{"product": "pack"}], "properties": {"po": end}}),
            (1, "cancel_order", earlier("order")),
            (1, "amend_order", {**earlier("order"), "items": [{"product": "pack", "quantity": 2}]}),
            (1, chance.choice(["revoke_license", "suspend_license", "resume_license"]), earlier("grant")),
            (20, "put_subject", {"id": subject, "name": f"name {self.serial}", "groups": [chance.choice("ab")]}),
            (12, "remove_subject", {"id": subject}),
            (5, "lease", {"feature": "seats", "subject": subject, "hardware_id": f"host {self.serial}"}),
            (3, chance.choice(["renew_lease", "release_lease"]), earlier("lease")),
            (4, "hold", {"feature": metered, "quantity": 5, "ttl_seconds": 50_000}),
            (3, chance.choice(["commit_hold", "release_hold"]), earlier("hold")),
            (5, "reverse", earlier("consume")),
            (2, "put_tenant", {"name": f"name {self.serial}"}),
        ]
        [(_, kind, fields)] = chance.choices(choices, [weight for weight, *_ in choices])
        return {"tenant": tenant, kind: fields}

    def act(self, number):
        self.define(number)
        tenants = [tenant for tenant in TENANTS if tenant != "late" or number >= 3]
        items = [{"tenant": one, "order": {"id": f"r{number}", "items": [{"product": "pack"}]}} for one in tenants]
        items += [self.command(tenant) for tenant in tenants for _ in range(TENANTS[tenant])]
        for item, outcome in zip(items, self.node.ok("POST", "/v1/batch", {"items": items})["items"], strict=True):
            tenant, (_, kind) = item["tenant"], item
            assert outcome["status"] in (200, 404, 409), (item, outcome)
            if outcome["status"] == 200 and kind in self.made[tenant]:
                self.made[tenant][kind].append(outcome["body"]["id"])

    def advance(self):
        self.now += timedelta(milliseconds=self.chance.choice([1, 3_600_000, 80_000_000, 200_000_000]))
        self.node.set_clock(stamp(self.now))

    def paths(self):
        paths = ["/v1/features?limit=5", "/v1/products", "/v1/products/pack", "/v1/rules", "/v1/rules/rule0"]
        paths += ["/v1/tenants?limit=2", "/v1/tenants?search=name", "/v1/summaries"]
        for tenant, made in self.made.items():
            reads = ["balances", "summary", "rules", "licenses", "orders", "leases", "holds", "entitlements"]
            reads += ["subjects?limit=7", "subjects?group=a", "subjects/u1", "usage/calls"]
            reads += ["check?feature=calls&quantity=150", "check?feature=seats&subject=u1"]
            reads += [f"consumptions/{quote(id, safe='')}" for id in made["consume"][-1:]]
            paths += [of(tenant), *(f"{of(tenant)}/{read}" for read in reads)]
        return paths


def pages(node, path, at=None):
    path += ("&" if "?" in path else "?") + (f"at={at}" if at else "")
    replies = [node.call("GET", path.rstrip("?&"))]
    while cursor := replies[-1].body.get("next_cursor"):
        replies.append(node.call("GET", f"{path.rstrip('&')}&cursor={quote(cursor)}".replace("?&", "?")))
    assert {reply.status for reply in replies} <= {200, 404}, (path, replies)
    return [(reply.status, reply.body) for reply in replies]


@pytest.fixture(scope="module", params=SEEDS, ids="seed {}".format)
def recorded(request, tmp_path_factory):
    """A node, and what it answered at each instant by path."""
    node = Node(tmp_path_factory.mktemp("past"), "--partitions", 2, "--test-clock", stamp(START)).start()
    try:
        workload, answers = Workload(node, request.param), {}
        for number in range(ROUNDS):
            workload.act(number)
            answers[stamp(workload.now)] = {path: pages(node, path) for path in workload.paths()}
            workload.advance()
        workload.act(ROUNDS)
        assert node.ok("GET", of("big", "history") + "?last=1")["items"][0]["sequence"] > 4000
        yield node, answers
    finally:
        node.kill()


def assert_the_past_stands(node, answers, share=1):
    reads = [(at, path) for at in answers for path in answers[at]][::share]
    for (at, path), found in zip(reads, race(lambda read: pages(node, *read[::-1]), reads, 4), strict=True):
        assert found == answers[at][path], f"{path} at {at}"


def test_the_past_equals_what_was_answered(recorded):
    node, answers = recorded
    eventually(lambda: metrics(node)["grantbook_flushes_total"] > 0)
    assert_the_past_stands(node, answers)


def test_the_story_has_the_balances_of_the_time(recorded):
    node, answers = recorded
    compared = 0
    for at, then in answers.items():
        story = node.ok("GET", f"{of('big', 'history')}?last=40&at={at}")["items"]
        events = node.ok("GET", f"{of('big', 'events')}?after={story[0]['sequence'] - 1}&at={at}")["items"]
        assert [(one["sequence"], one["type"]) for one in story] == [(one["sequence"], one["type"]) for one in events]
        assert story[-1]["time"] == events[-1]["time"]
        if balance := story[-1].get("balance"):
            assert balance in then[of("big", "balances")][0][1]["items"], at
            compared += 1
    assert compared


def test_the_past_stands_after_a_restart(recorded):
    node, answers = recorded
    node.stop()
    assert "equal a fresh replay" in verify(node)
    assert_the_past_stands(node.start(), answers, share=3)


def test_the_past_stands_after_a_rebuild(recorded):
    node, answers = recorded
    node.kill()
    shutil.rmtree(node.data / "read-models")
    assert_the_past_stands(node.start(), answers, share=5)
