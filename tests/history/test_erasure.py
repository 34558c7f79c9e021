"""An erasure leaves no trace of a name, on any node, and changes nothing else."""

import json
import re
import shutil
from datetime import UTC, datetime

import jwt
import pytest
from harness import eventually, of
from ledgers import served
from stored_ledger import edit_records, embedded_keys, files, offline, place_of, verify

MARKER = re.compile(r"marker-[a-z0-9-]+")
SUBJECT_FIELDS = ("name", "hardware", "string", "path", "geo")
TENANT_FIELDS = ("name", "string", "key", "value", "item-key", "item-value", "amended")


@pytest.fixture(scope="module", params=["embedded", "kafka"])
def ledger(request, tmp_path_factory):
    with served(tmp_path_factory.mktemp("erasure"), request.param, "--log-level", "debug") as ledger:
        ledger.first.feature("calls")
        ledger.first.feature("seats", "seats")
        ledger.first.feature("guarded")
        ledger.first.product("pack", {"feature": "calls", "quantity": 100}, {"feature": "seats", "quantity": 5})
        yield ledger


def markers(owner, fields):
    return {f"marker-{owner}-{field}" for field in fields}


def order_of(tenant):
    item = {"product": "pack", "properties": {f"marker-{tenant}-item-key": f"marker-{tenant}-item-value"}}
    return {"id": "o1", "properties": {f"marker-{tenant}-key": f"marker-{tenant}-value"}, "items": [item]}


def commands(tenant):
    """Commands that fill every personal field, each with the status that it gets."""
    amended = [{"product": "pack", "quantity": 2, "properties": {"po": f"marker-{tenant}-amended"}}]
    yield 200, "PUT", of(tenant), {"name": f"marker-{tenant}-name"}
    yield 200, "POST", of(tenant, "orders"), order_of(tenant)
    yield 200, "POST", of(tenant, "orders", "o1", "amend"), {"items": amended}
    yield 200, "POST", of(tenant, "licenses"), {"feature": "guarded", "quantity": 1, "conditions": {"string": "x"}}
    spend = {"feature": "calls", "quantity": 1}
    yield 200, "POST", of(tenant, "consume"), {**spend, "context": {"string": f"marker-{tenant}-string"}}
    for subject in ("u1", "u2"):
        mark = f"marker-{tenant}-{subject}"
        context = {"string": f"{mark}-string", "path": f"/{mark}-path", "geo": f"{mark}-geo"}
        asked = {"subject": subject, "context": context}
        yield 200, "PUT", of(tenant, "subjects", subject), {"name": f"{mark}-name", "groups": ["staff"]}
        yield 200, "POST", of(tenant, "consume"), {**spend, **asked}
        yield 409, "POST", of(tenant, "consume"), {**spend, **asked, "feature": "guarded"}
        yield 200, "POST", of(tenant, "holds"), {**spend, **asked, "ttl_seconds": 3600}
        yield 200, "POST", of(tenant, "leases"), {"feature": "seats", "hardware_id": f"{mark}-hardware", **asked}


def send(ledger, tenant):
    """Sends the commands through each node in turn, always under the same idempotency keys."""
    replies = []
    for number, (status, method, path, body) in enumerate(commands(tenant)):
        replies.append(ledger.nodes[number % len(ledger.nodes)].call(method, path, body, once=f"k{number}"))
        assert replies[-1].status == status, (path, replies[-1].body)
    ledger.settle()
    return replies


def all_of(tenant):
    subjects = (markers(f"{tenant}-{subject}", SUBJECT_FIELDS) for subject in ("u1", "u2"))
    return markers(tenant, TENANT_FIELDS).union(*subjects)


def markers_in(found):
    return set(MARKER.findall(json.dumps(found, default=str)))


def shown(node, tenant, at=None):
    """The markers in all that can be read of a tenant."""
    query = f"?at={at}" if at else ""
    lists = ("subjects", "orders", "leases", "holds", "licenses", "events", "history")
    found = [node.ok("GET", of(tenant) + query), *(node.items(of(tenant, name) + query) for name in lists)]
    return markers_in([found, [one for one in node.items("/v1/tenants" + query) if one["id"] == tenant]])


def erase(ledger, *arguments):
    ran = ledger.last.cli(*arguments)
    assert ran.returncode == 0, ran.stderr
    ledger.settle()


def now():
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


@pytest.mark.parametrize("tenant", ["subject", "tenant"])
def test_erased_details_are_in_no_answer_and_all_else_stays(ledger, tenant):
    earlier_keys = ledger.keys()
    first = send(ledger, tenant)
    keys = {id: value for id, value in ledger.keys().items() if id not in earlier_keys}
    balances, events, before = (
        ledger.first.items(of(tenant, "balances")),
        ledger.first.items(of(tenant, "events")),
        now(),
    )
    assert all(shown(node, tenant) == shown(node, tenant, before) == all_of(tenant) for node in ledger.nodes)

    erase(ledger, *(["subjects", "erase", tenant, "u1"] if tenant == "subject" else ["tenants", "erase", tenant]))
    left = all_of(tenant) - markers("subject-u1", SUBJECT_FIELDS) if tenant == "subject" else set()
    for node in ledger.nodes:
        assert shown(node, tenant) == shown(node, tenant, before) == left
        assert node.items(of(tenant, "balances")) == balances
        assert [one["type"] for one in node.items(of(tenant, "events"))] == [one["type"] for one in events] + ["erased"]
        assert node.ok("GET", of(tenant, "subjects", "u1"))["groups"] == ["staff"]

    destroyed = [value for id, value in keys.items() if not ledger.keys()[id]]
    assert (len(keys), len(destroyed)) == (3, 1 if left else 3)
    for node in ledger.nodes:
        # A stored key ends in its 48 sealed bytes.
        assert [name for name, data in files(node.home).items() if any(key[-48:] in data for key in destroyed)] == []

    again = send(ledger, tenant)
    assert all(reply.headers["Idempotent-Replayed"] == "true" for reply in again)
    assert [reply.body.get("id") for reply in again] == [reply.body.get("id") for reply in first]
    tokens = [reply.body["token"] for reply in again if "token" in reply.body]
    claims = [jwt.decode(token, options={"verify_signature": False}) for token in tokens]
    assert len(claims) == 2 and markers_in([claims, [reply.body for reply in again]]) <= left
    repeated = ledger.first.ok("POST", of(tenant, "orders"), order_of(tenant))
    assert repeated["licenses"] == first[1].body["licenses"] and markers_in(repeated) <= left
    assert ledger.first.items(of(tenant, "balances")) == balances
    assert shown(ledger.first, tenant) == left


def test_no_node_finds_a_tenant_by_its_erased_name(ledger):
    tenants = [f"sought-{number}" for number in range(8)]
    for tenant in tenants:
        ledger.first.ok("PUT", of(tenant), {"name": "marker-sought"})
    ledger.settle()

    def found(node):
        return [tenant["id"] for tenant in node.items("/v1/tenants?search=marker-sought")]

    eventually(lambda: all(found(node) == tenants for node in ledger.nodes))
    while tenants:
        ledger.first.ok("POST", of(tenants.pop(), "erase"))
        ledger.settle()
        assert [found(node) for node in ledger.nodes] == [tenants] * len(ledger.nodes)


def test_before_an_erasure_other_details_are_another_command(ledger):
    node = ledger.first
    node.ok("POST", of("strict", "orders"), order_of("strict"), once="k")
    other = {**order_of("strict"), "properties": {"marker-strict-key": "marker-other"}}
    assert node.refusal("POST", of("strict", "orders"), other, once="k") == (422, "idempotency_conflict")
    assert node.refusal("POST", of("strict", "orders"), other) == (409, "already_exists")


def test_a_new_name_is_kept_until_the_next_erasure(ledger):
    path = of("again", "subjects", "u1")
    ledger.first.ok("PUT", of("again"), {})
    ledger.first.ok("PUT", path, {"name": "marker-old"})
    ledger.last.ok("POST", f"{path}/erase", once="first")
    ledger.first.ok("PUT", path, {"name": "marker-new"})
    ledger.last.ok("POST", f"{path}/erase", once="first")
    ledger.settle()
    assert all(shown(node, "again") == {"marker-new"} for node in ledger.nodes)
    erase(ledger, "tenants", "erase", "again")
    assert all(shown(node, "again") == set() for node in ledger.nodes)


def test_a_batch_keeps_the_details_that_follow_its_erasure(ledger):
    kinds = [
        {"put_tenant": {}},
        {"put_subject": {"id": "u1", "name": "marker-old"}},
        {"erase_subject": {"id": "u1"}},
        {"put_subject": {"id": "u1", "name": "marker-new"}},
    ]
    outcomes = ledger.first.ok("POST", "/v1/batch", {"items": [{"tenant": "batch", **kind} for kind in kinds]})
    assert [outcome["status"] for outcome in outcomes["items"]] == [200] * 4
    ledger.settle()
    assert shown(ledger.first, "batch") == {"marker-new"}


def test_notes_and_a_refused_context_are_encrypted_and_go_with_the_tenant(ledger):
    node, tenant = ledger.first, "noted"
    node.grant("calls", tenant, quantity=10, reference="pi-1", note="marker-grant")
    reverse = of(tenant, "consumptions", node.consume("calls", 6, tenant).body["id"], "reverse")
    lines = [{"feature": "calls", "quantity": 99}]
    requests = [
        (reverse, {"quantity": 2, "note": "marker-part"}),
        (of(tenant, "spend"), {"lines": lines, "context": {"string": "marker-refused"}}),
    ]

    def statuses():
        return [node.call("POST", path, body, once=f"k{index}").status for index, (path, body) in enumerate(requests)]

    assert statuses() == [200, 409]
    ledger.settle()
    assert all(shown(each, tenant) == {"marker-grant", "marker-part", "marker-refused"} for each in ledger.nodes)
    assert [name for each in ledger.nodes for name, data in files(each.home).items() if b"marker-" in data] == []
    if topics := ledger.topics:
        eventually(lambda: "grantbook.refused" in [event["type"] for event in topics.events(tenant)])
        for suffix in ("log", "events"):
            assert not any(b"marker-" in (message.value() or b"") for message in topics.read(suffix)), suffix

    erase(ledger, "tenants", "erase", tenant)
    assert statuses() == [200, 409]
    ledger.settle()
    assert all(shown(each, tenant) == set() for each in ledger.nodes)
    assert node.balance("calls", tenant)["used"] == 4
    assert node.items(of(tenant, "licenses"))[0]["reference"] == "pi-1"


def test_only_an_admin_of_the_tenant_may_erase(ledger):
    node = ledger.first
    node.ok("PUT", of("guarded"), {"name": "marker-kept"})
    for rights in ({"role": "issuer"}, {"role": "admin", "tenant": "other"}):
        key = node.ok("POST", "/v1/keys", rights)["key"]
        assert node.refusal("POST", of("guarded", "erase"), key=key) == (403, "forbidden")
    assert node.refusal("POST", of("nobody", "erase")) == (404, "not_found")
    ledger.settle()
    assert shown(node, "guarded") == {"marker-kept"}


def test_no_file_topic_or_log_line_has_a_marker_and_a_rebuild_brings_none_back(ledger):
    send(ledger, "rebuilt")
    ledger.first.ok("GET", "/v1/tenants?search=marker-searched")
    if topics := ledger.topics:
        order = {"tenant": "rebuilt", **order_of("rebuilt"), "id": "o2"}
        assert topics.ask("checkouts", {"value": order})[0]["status"] == 200
    erase(ledger, "subjects", "erase", "rebuilt", "u1")
    left, balances = shown(ledger.first, "rebuilt"), ledger.first.items(of("rebuilt", "balances"))
    assert left == all_of("rebuilt") - markers("rebuilt-u1", SUBJECT_FIELDS)
    if topics:
        eventually(lambda: "grantbook.erased" in [event["type"] for event in topics.events("rebuilt")])
        for suffix in ("log", "definitions", "keys", "events", "results"):
            assert not any(b"marker-" in (message.value() or b"") for message in topics.read(suffix)), suffix

    ledger.last.stop()
    offline("rebuild", *place_of(ledger.last), env=None)
    assert "equal a fresh replay" in verify(ledger.last)
    ledger.last.start()
    for node in ledger.nodes:
        assert (shown(node, "rebuilt"), node.items(of("rebuilt", "balances"))) == (left, balances)
        assert [name for name, data in files(node.home).items() if b"marker-" in data] == []


def test_keys_that_are_put_back_are_destroyed_again(node, tmp_path):
    node.ok("PUT", of("acme"), {"name": "marker-name"})
    shutil.copy(node.data / "log" / "keys.sqlite", tmp_path)
    node.ok("POST", of("acme", "erase"))
    node.stop()
    erased = embedded_keys(node.data)
    shutil.copy(tmp_path / "keys.sqlite", node.data / "log")
    assert shown(node.start(), "acme") == set()
    eventually(lambda: embedded_keys(node.data) == erased)


def test_an_erasure_reaches_a_key_that_is_newer_than_the_log(nodes):
    """A repair leaves such keys, and so does a backup under load, which reads the keys after the log."""
    node, path = nodes("--partitions", 1).start(), of("acme", "subjects", "u1")
    node.ok("PUT", of("acme"), {})
    for number in range(6):
        node.ok("PUT", of("acme", "subjects", f"other-{number}"), {})
    node.ok("PUT", path, {"name": "marker-lost"})
    node.stop()
    edit_records(node, "DELETE FROM records WHERE stream = 1 AND place > 2;")
    offline("repair", "--data-dir", node.data, "--yes")

    node.start().ok("PUT", path, {"name": "marker-name"})
    node.ok("POST", f"{path}/erase")
    assert shown(node, "acme") == set()
