"""This build takes over a ledger of 0.1.0: a cluster node by node under load, and an embedded one at its start."""

import json

import pytest
from cluster.conftest import Cluster
from harness import ADMIN_KEY, eventually, of
from harness.load import answers, settled
from harness.topics import Topics
from harness.traffic import TENANTS, Traffic, tenants_in_each_partition
from history.stored_ledger import verify
from sample_commands import send_every_kind
from test_batch_retries import CHECK, MISTYPED, TOO_FINE, consume, send

ADVICE = "run a newer Grantbook"
IN_FORMAT_1 = {"format": 1, "newest_format": 2}
IN_FORMAT_2 = {"format": 2, "newest_format": 2}


def replace(node):
    """Starts this build on the node's directory and port."""
    node.stop()
    node.binary = None
    node.start()


def new_fields_of_a_refusal(node, tenant):
    """What is recorded, beyond what 0.1.0 records, when `node` takes a consume that is refused."""
    reply = node.consume("never-granted", 7, tenant, subject="ann")
    assert reply.status == 409, reply.body
    events = node.items(f"{of(tenant, 'events')}?min_position={reply.headers['Grantbook-Position']}")
    refused = [event["data"] for event in events if event["data"].get("feature") == "never-granted"][-1]
    return {name: refused[name] for name in ("subject", "quantity") if name in refused}


def assert_stays_in_format_1(nodes, tenants):
    """Whichever node is asked, and whichever writes."""
    for node in nodes:
        if not node.binary:
            assert node.ok("GET", "/v1/format") == IN_FORMAT_1
        for tenant in tenants:
            assert new_fields_of_a_refusal(node, tenant) == {}


def assert_upgrade_is_refused(nodes):
    for node in nodes:
        if node.binary:
            continue
        reply = node.call("POST", "/v1/upgrade", {})
        assert (reply.status, reply.body.get("code")) == (409, "invalid_state"), reply.body
        for other in nodes:
            is_named = f"127.0.0.1:{other.port}" in reply.body["detail"]
            assert is_named == bool(other.binary), reply.body


def grantbook(node, command):
    ran = node.cli(command, "--json", "--server", node.url, "--key", ADMIN_KEY)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return json.loads(ran.stdout)


def assert_every_event_is_published(topics, node):
    for tenant in [tenant["id"] for tenant in node.items("/v1/tenants")]:
        recorded = {event["sequence"]: f"grantbook.{event['type']}" for event in node.items(of(tenant, "events"))}

        def is_published(tenant=tenant, recorded=recorded):
            published = {int(event["sequence"]): event["type"] for event in topics.events(tenant)}
            assert recorded.items() <= published.items(), tenant
            return True

        eventually(is_published, 60)


def assert_asks_for_a_newer_release(old_node):
    old_node.launch()
    eventually(lambda: any(ADVICE in reason for reason in Cluster.status(old_node)["reasons"]), 90)
    old_node.kill()


@pytest.mark.timeout(900)
def test_a_cluster_is_upgraded_node_by_node_under_load_and_then_switched(nodes, prefix, old_binary):
    cluster = Cluster(nodes, prefix)
    members = cluster.start(3, "--allow-private-webhooks", binary=old_binary)
    members[0].feature("never-granted")
    # The audit accounts for every refusal of its own tenants, so these others take the samples.
    samplers = tenants_in_each_partition("refused")

    with Traffic(members) as traffic:
        traffic.flows(each=10)
        for tenant in samplers:
            members[0].ok("PUT", of(tenant), {})
        for number, member in enumerate(members[:-1]):
            replace(member)
            cluster.settle(*members)
            traffic.flows(each=5)
            # Every node owns a partition, so these are forwarded from old to new, and from new to old.
            for sort, entry in (("new", member), ("old", members[-1])):
                name = f"{sort}-{number}"
                send_every_kind(entry, name, tenants_in_each_partition(name))
            assert_upgrade_is_refused(members)
            assert_stays_in_format_1(members, samplers)

        replace(members[-1])
        cluster.settle(*members)
        traffic.flows(each=5)
        assert_stays_in_format_1(members, samplers)
        assert grantbook(members[0], "format") == IN_FORMAT_1

        assert grantbook(members[1], "upgrade") == IN_FORMAT_2
        for member in members:
            eventually(lambda member=member: member.ok("GET", "/v1/format") == IN_FORMAT_2)
        assert settled(lambda: members[2].call("POST", "/v1/upgrade", {})).body == IN_FORMAT_2
        for tenant in samplers:
            assert new_fields_of_a_refusal(members[0], tenant) == {"subject": "ann", "quantity": 7}
        traffic.flows(each=10)

    # Nothing is lost, counted twice or overspent, and keys from every stage replay.
    traffic.audit(*members, newer_fields={"remaining", "resets_at"})
    with Topics(prefix) as topics:
        assert_every_event_is_published(topics, members[0])

    assert_asks_for_a_newer_release(cluster.node(binary=old_binary))
    cluster.settle(*members)
    for tenant in TENANTS:
        assert settled(lambda tenant=tenant: members[0].consume("never-granted", 1, tenant)).status == 409
    for member in members:
        member.stop()
    for member in members:
        assert "equal a fresh replay" in verify(member)


def test_an_old_writer_is_never_sent_a_cancellation_for_the_end_of_a_period(nodes, prefix, old_binary):
    cluster = Cluster(nodes, prefix)
    old, new = cluster.start(2, binary=old_binary)
    replace(new)
    cluster.settle(old, new)
    tenant = tenants_in_each_partition("leaver")[cluster.status(old)["owned"][0]]
    old.feature("calls")
    old.product("plan", {"feature": "calls", "quantity": 10, "reset": {"unit": "month"}})
    old.ok("POST", of(tenant, "orders"), {"id": "po", "items": [{"product": "plan"}]})
    order = of(tenant, "orders", "po")

    reply = settled(lambda: new.call("POST", f"{order}/cancel", {"effective": "period_end"}))
    assert (reply.status, reply.body.get("code")) == (409, "upgrade_required"), reply.body
    assert old.ok("GET", order)["status"] == "active"
    assert old.balance("calls", tenant)["remaining"] == 10

    assert new.ok("POST", f"{order}/cancel", {"effective": "now"})["status"] == "cancelled"


def switch_warnings(node):
    return [line for line in node.output().splitlines() if "WARN" in line and "format" in line]


def test_an_embedded_ledger_switches_itself_once_and_says_so(nodes, old_binary):
    clock = ["--test-clock", "2027-01-31T10:00:00Z"]
    node = nodes("--partitions", 4, "--allow-private-webhooks", *clock, binary=old_binary).start()
    node.feature("never-granted")
    send_every_kind(node, "before", ["acme"])
    spent = node.consume("before-calls", 1, once="from 0.1.0")
    assert new_fields_of_a_refusal(node, "acme") == {}
    before = answers(node)

    replace(node)
    assert node.ok("GET", "/v1/format") == IN_FORMAT_2
    assert len(switch_warnings(node)) == 1, node.output()
    # A key has gained this field.
    before["/v1/keys"] = [key | {"made_within": []} for key in before["/v1/keys"]]
    assert answers(node) == before
    again = node.consume("before-calls", 1, once="from 0.1.0")
    assert (again.body, again.headers["Idempotent-Replayed"]) == (spent.body, "true")
    assert new_fields_of_a_refusal(node, "acme") == {"subject": "ann", "quantity": 7}

    node.stop()
    node.start()
    assert node.ok("GET", "/v1/format") == IN_FORMAT_2
    assert len(switch_warnings(node)) == 1, node.output()
    node.stop()
    assert "equal a fresh replay" in verify(node)

    node.binary = old_binary
    assert_asks_for_a_newer_release(node)


def test_a_batch_that_0_1_0_ran_is_known_in_any_form(nodes, old_binary):
    node = nodes("--partitions", 4, binary=old_binary).start()
    node.feature("calls")
    node.grant("calls", quantity=1000)
    assert send(node, MISTYPED, TOO_FINE, CHECK, consume(100), consume(10))[3:] == ["ran", "ran"]

    replace(node)
    assert send(node, MISTYPED, TOO_FINE, CHECK, consume(100), consume(10))[3:] == ["replayed", "replayed"]
    assert send(node, consume(10)) == ["replayed"]
    assert send(node, consume(5), consume(100), consume(10)) == ["ran", "replayed", "replayed"]
    assert node.balance("calls")["used"] == 115
