"""The topics that other systems publish to and read."""

import base64
import importlib
import json
import subprocess
import sys
import time
import uuid
from collections import Counter, namedtuple

import pytest
from harness import Node, cli, eventually, of
from harness.topics import ROOT, Topics

Ledger = namedtuple("Ledger", "node topics")
DAY_MILLISECONDS = 86_400_000
ORDER = {"id": "o-1", "items": [{"product": "pack", "quantity": 2}]}


def define(node):
    node.feature("calls")
    node.product("pack", {"feature": "calls", "quantity": 50})


def consume(tenant, quantity=1, **fields):
    return {"tenant": tenant, "consume": {"feature": "calls", "quantity": quantity}, **fields}


def used(node, tenant):
    return node.balance("calls", tenant)["used"]


def days_ago(days):
    return int(time.time() * 1000) - days * DAY_MILLISECONDS


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Two nodes, so that some messages are read by a node that does not own their tenant."""
    with Topics(f"t{uuid.uuid4().hex[:10]}") as topics:
        pair = [Node(tmp_path_factory.mktemp("node"), *topics.arguments, "--partitions", 4) for _ in range(2)]
        try:
            for node in pair:
                node.start()
            eventually(lambda: all(len(node.call("GET", "/readyz").body["owned"]) == 2 for node in pair), 90)
            define(pair[0])
            yield Ledger(pair[0], topics)
        finally:
            for node in pair:
                node.kill()


@pytest.fixture
def tenant(shared):
    """A new tenant of the shared ledger, with 1,000 calls."""
    name = f"tenant-{uuid.uuid4().hex[:8]}"
    shared.node.grant("calls", name, quantity=1000)
    return name


@pytest.fixture
def own(cluster):
    """A ledger with one node, which the test may stop."""
    with Topics(cluster.prefix) as topics:
        node = cluster.node().start()
        define(node)
        yield Ledger(node, topics)


@pytest.fixture(scope="module")
def stubs(tmp_path_factory):
    """Imports a module that protoc has made from proto/."""
    folder = tmp_path_factory.mktemp("stubs")
    sources = map(str, (ROOT / "proto/grantbook/v1").glob("*.proto"))
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}", f"--python_out={folder}"]
    subprocess.run([*protoc, *sources], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield lambda name: importlib.import_module(f"grantbook.v1.{name}_pb2")


def field(number, value):
    """A length-delimited protobuf field."""
    length, rest = bytearray(), len(value)
    while rest > 127:
        length.append(rest & 127 | 128)
        rest >>= 7
    return bytes([number << 3 | 2, *length, rest]) + value


def bare(data, media_type, event):
    return {"value": data, "headers": {"content-type": media_type}}


def binary(data, media_type, event):
    return {"value": data, "headers": {"content-type": media_type, **{f"ce_{k}": v for k, v in event.items()}}}


def structured(data, media_type, event):
    body = {"data": json.loads(data)} if "json" in media_type else {"data_base64": base64.b64encode(data).decode()}
    headers = {"content-type": "application/cloudevents+json; charset=UTF-8"}
    return {"value": {**event, "datacontenttype": media_type, **body}, "headers": headers}


def structured_without_headers(data, media_type, event):
    return {"value": structured(data, media_type, event)["value"]}


def structured_protobuf(data, media_type, event):
    names = ["id", "source", "specversion", "type"]
    head = b"".join(field(number, event[name].encode()) for number, name in enumerate(names, 1))
    body = field(7, data) if "json" in media_type else field(8, field(1, b"type.example/Payload") + field(2, data))
    return {"value": head + body, "headers": {"content-type": "application/cloudevents+protobuf"}}


@pytest.mark.parametrize("wrap", [bare, binary, structured, structured_without_headers, structured_protobuf])
@pytest.mark.parametrize("media_type", ["application/json", "application/protobuf"])
def test_every_form_of_payload_means_the_same(shared, stubs, tenant, media_type, wrap):
    node, topics = shared
    order = {"tenant": tenant, "id": "o-1", "items": [{"product": "pack", "quantity": {"units": 2}}]}
    spend = {"feature": "calls", "quantity": {"units": 7}}
    payloads = [
        ("checkouts", {"tenant": tenant, **ORDER}, stubs("topics").Checkout(order=order)),
        ("commands", consume(tenant, 7), stubs("batch").Command(tenant=tenant, consume=spend)),
    ]
    for topic, plain, message in payloads:
        data = json.dumps(plain).encode() if "json" in media_type else message.SerializeToString()
        event = {"specversion": "1.0", "type": "example.sent", "source": "/shop", "id": topic}
        [result] = topics.ask(topic, wrap(data, media_type, event))
        assert (result["status"], result["tenant"], result["dead_letter"]) == (200, tenant, False), result
        assert (result.get("source"), result.get("id")) == ((None, None) if wrap is bare else ("/shop", topic))
    assert result["body"]["remaining"] == 1093
    eventually(lambda: node.balance("calls", tenant)["remaining"] == 1093)


def test_any_partition_reaches_any_tenant_in_order(shared):
    node, topics = shared
    tenants, quantities = [f"ordered-{number}" for number in range(12)], range(1, 41)
    grant = {"feature": "calls", "quantity": sum(quantities)}
    steps = [lambda name: {"tenant": name, "grant": grant}] + [lambda name, n=n: consume(name, n) for n in quantities]
    messages = [
        {"value": step(name), "partition": index % 4, "key": "not the tenant"}
        for step in steps
        for index, name in enumerate(tenants)
    ]
    assert {result["status"] for result in topics.ask("commands", *messages)} == {200}
    for name in tenants:
        eventually(lambda name=name: node.balance("calls", name)["remaining"] == 0)
        events = node.items(of(name, "events"))
        assert [event["data"]["quantity"] for event in events if event["type"] == "consumed"] == list(quantities)
        assert {event["actor"] for event in events} == {"kafka"}


def test_endings_and_subscriptions_are_commands_too(shared, tenant):
    node, topics = shared
    node.product("monthly", {"feature": "calls", "quantity": 5, "reset": {"unit": "month"}})
    items = [{"product": "monthly"}]
    commands = [
        {"order": {"id": "po", "items": items}},
        {"suspend_order": {"id": "po"}},
        {"resume_order": {"id": "po"}},
        {"cancel_order": {"id": "po", "effective": "period_end"}},
        {"withdraw_pending": {"id": "po"}},
        {"put_subscription": {"id": "s", "version": 2, "status": "active", "items": items}},
        {"put_subscription": {"id": "s", "version": 1, "status": "paused", "items": items}},
    ]
    results = topics.ask("commands", *({"value": {"tenant": tenant, **each}, "partition": 0} for each in commands))

    assert [result["status"] for result in results] == [200] * len(commands), results
    _, suspended, resumed, waiting, withdrawn, newer, older = (result["body"] for result in results)
    assert (suspended["status"], resumed["status"]) == ("suspended", "active")
    assert ("pending" in waiting, "pending" in withdrawn) == (True, False)
    assert (newer["applied"], older["applied"]) == (True, False)


def ce(source, event_id):
    return {"ce_specversion": "1.0", "ce_type": "example.sent", "ce_source": source, "ce_id": event_id}


# Two messages, each as the key in its payload and its headers, and whether they are one command.
KEYS = {
    "payload": (("a", {}), ("a", {}), True),
    "header": ((None, {"idempotency-key": "a"}), (None, {"Idempotency-Key": "a"}), True),
    "payload and header": (("a", {}), (None, {"idempotency-key": "a"}), True),
    "payload before header": (("a", {"idempotency-key": "x"}), ("b", {"idempotency-key": "x"}), False),
    "event": ((None, ce("s", "1")), (None, ce("s", "1")), True),
    "other id": ((None, ce("s", "1")), (None, ce("s", "2")), False),
    "other source": ((None, ce("s", "1")), (None, ce("t", "1")), False),
    "source and id stay apart": ((None, ce("s 1", "2")), (None, ce("s", "1 2")), False),
    "own key before event": (("a", ce("s", "1")), ("a", ce("s", "2")), True),
    "a caller cannot spell an event's key": ((None, ce("s", "1")), ("event 1 s 1", {}), False),
    "place": ((None, {}), (None, {}), False),
}


@pytest.mark.parametrize("case", KEYS)
def test_sources_of_the_idempotency_key(shared, tenant, case):
    *pair, is_one = KEYS[case]
    messages = [
        {"value": consume(tenant, **({"idempotency_key": key} if key else {})), "headers": headers, "partition": 0}
        for key, headers in pair
    ]
    first, second = shared.topics.ask("commands", *messages)
    assert (first["body"]["remaining"], second["body"]["remaining"]) == (999, 999 if is_one else 998)
    assert second.get("replayed", False) == is_one


@pytest.mark.parametrize("header", ["idempotency-key", "ce_id"])
def test_binary_keys_that_differ_are_never_taken_for_one(shared, tenant, header):
    keys = [b"\xff\x90", b"\xfe\x91"]
    messages = [{"value": consume(tenant), "headers": {**ce("s", "1"), header: key}, "partition": 0} for key in keys]
    assert [result.get("replayed") for result in shared.topics.ask("commands", *messages)] == [None, None]


def test_keys_are_shared_with_http_and_refusals_are_results(shared, tenant):
    node, topics = shared
    over_http = node.consume("calls", 3, tenant, once="k").body
    values = [consume(tenant, 3, idempotency_key="k"), consume(tenant, 4, idempotency_key="k"), consume(tenant, 998)]
    again, other, refused = topics.ask("commands", *({"value": value} for value in values))
    assert (again["body"], again["replayed"], again["idempotency_key"]) == (over_http, True, "k")
    assert (other["status"], other["body"]["code"], other["dead_letter"]) == (422, "idempotency_conflict", False)
    assert (refused["status"], refused["body"]["code"], refused["dead_letter"]) == (409, "insufficient_balance", False)


def test_a_publisher_has_only_an_issuers_rights(shared, tenant):
    [result] = shared.topics.ask("commands", {"value": {"tenant": tenant, "put_tenant": {"time_zone": "Asia/Tokyo"}}})
    assert (result["status"], result["body"]["code"], result["dead_letter"]) == (403, "forbidden", True)


def test_an_old_message_is_applied_only_if_it_is_safe_to_repeat(shared, tenant):
    grant = {"feature": "calls", "quantity": 1}
    cases = [
        (6, consume(tenant), None),
        (8, consume(tenant), "too_old"),
        (8, consume(tenant, idempotency_key="old"), "too_old"),
        (8, {"tenant": tenant, "grant": grant}, "too_old"),
        (8, {"tenant": tenant, "grant": {"id": "named", **grant}}, None),
        (400, {"tenant": tenant, "order": ORDER}, None),
    ]
    results = shared.topics.ask("commands", *({"value": value, "timestamp": days_ago(age)} for age, value, _ in cases))
    assert [(result["body"].get("code"), result["dead_letter"]) for result in results] == [
        (code, code is not None) for *_, code in cases
    ]
    eventually(lambda: shared.node.balance("calls", tenant)["remaining"] == 1100)


def letter_of(topics, result):
    origin = f"{result['topic']}/{result['partition']}/{result['offset']}/".encode()
    letters = topics.read("dead-letters")
    return next(letter for letter in letters if dict(letter.headers())["grantbook-origin"].startswith(origin))


PROTOBUF, CLOUD_EVENT = {"content-type": "application/protobuf"}, {"content-type": "application/cloudevents+json"}
VALID = json.dumps(consume("x")).encode()
# A payload, its headers, and a word that the reason must hold.
UNREADABLE = [
    (None, {}, "empty"),
    (b"", {}, "empty"),
    (b"\xff\xfe\x00\x01", {}, "UTF"),
    (VALID[:-1], {}, "JSON"),
    (VALID + b"\n" + VALID, {}, "JSON"),
    (b"[" * 5000, {}, ""),
    (VALID.replace(b"quantity", b"quantty"), {}, "quantty"),
    (VALID.replace(b"1", b"-1"), {}, "quantity"),
    (VALID.replace(b'"tenant": "x", ', b""), {}, "tenant"),
    (b'{"tenant": "x"}', {}, "consume"),
    (VALID, {"idempotency-key": "\x01event 1 s 1"}, "idempotency"),
    (VALID, PROTOBUF, "protobuf"),
    (VALID, {"ce_specversion": "1.0", "ce_source": "s"}, "id"),
    (b'{"specversion": "1.0", "source": "s", "id": "1"}', CLOUD_EVENT, "data"),
    (b'{"specversion": "1.0", "source": "s", "id": "1", "data_base64": "?"}', CLOUD_EVENT, "data_base64"),
]


def test_an_unreadable_message_is_set_aside_untouched_and_blocks_nothing(shared, tenant):
    topics = shared.topics
    bad = [{"value": value, "key": b"\x00k", "headers": {"trace": "t", **headers}} for value, headers, _ in UNREADABLE]
    messages = [{**message, "partition": 2} for message in (*bad, {"value": consume(tenant)})]
    *refused, last = topics.ask("commands", *messages)
    assert last["status"] == 200
    for (value, headers, word), result in zip(UNREADABLE, refused, strict=True):
        assert (result["status"], result["dead_letter"]) == (400, True), (value, result)
        letter = letter_of(topics, result)
        labels = {name: text.decode() for name, text in letter.headers()}
        assert (letter.key(), letter.value()) == (b"\x00k", value)
        assert labels.items() >= {"trace": "t", **headers, "grantbook-topic": topics.name("commands")}.items()
        assert (labels["grantbook-code"], labels["grantbook-reason"]) == ("invalid_request", result["body"]["detail"])
        assert word in labels["grantbook-reason"], value


def test_a_message_that_only_fits_compressed_blocks_nothing(own):
    own.node.grant("calls", quantity=5)
    producer = own.topics.producer({"compression.type": "gzip", "message.max.bytes": 30_000_000})
    messages = [{"value": value, "partition": 0} for value in (b"x" * 17_000_000, consume("acme"))]
    huge, small = own.topics.ask("commands", *messages, producer=producer)
    assert (huge["dead_letter"], small["status"]) == (True, 200)


def test_dead_letters_are_listed_corrected_and_sent_again(own, tmp_path):
    node, topics = own
    node.grant("calls", quantity=100)

    def letters(*arguments):
        return cli("dead-letters", *arguments, *topics.arguments)

    def resend(*arguments, count=1):
        before = len(topics.read("results"))
        sent = letters("resend", *arguments)
        assert sent.returncode == 0, sent.stderr
        eventually(lambda: len(topics.read("results")) == before + count)

    assert json.loads(letters("list", "--json").stdout) == {"items": []}
    messages = [{"value": consume("acme", 3), "timestamp": days_ago(9)}, {"value": "{broken"}]
    topics.ask("commands", *({**message, "partition": 1} for message in messages))
    old, broken = json.loads(letters("list", "--json").stdout)["items"]
    assert (old["code"], broken["code"], broken["payload"]) == ("too_old", "invalid_request", "{broken")
    assert old["origin"] == f"{topics.name('commands')}/1/0/{messages[0]['timestamp']}"
    assert all(word in letters("list").stdout for word in (old["id"], "too_old", "{broken"))
    assert json.loads(letters("list", "--json", "--limit", 1).stdout)["items"] == [old]

    missing = letters("resend", old["id"], "0:99")
    assert (missing.returncode, "0:99" in missing.stderr, used(node, "acme")) == (2, True, 0)
    (tmp_path / "fixed.json").write_text(json.dumps(consume("acme", 10)))
    for _ in range(2):
        resend(old["id"])
        resend(broken["id"], "--payload", tmp_path / "fixed.json")
        assert used(node, "acme") == 13
    resend("--all", count=2)
    assert used(node, "acme") == 13
    origins = [letter["origin"] for letter in json.loads(letters("list", "--json").stdout)["items"]]
    assert origins == [old["origin"], broken["origin"], broken["origin"]]


def assert_counted_once(node, topics, places, quotas, times=1):
    """Every message has one outcome however often it was read, and the ledger holds exactly those outcomes."""
    outcomes = topics.results(places, times)
    for first, *repeats in outcomes:
        assert all((each["status"], each["body"]) == (first["status"], first["body"]) for each in repeats), first
    for name, quota in quotas.items():
        firsts = [results[0] for results in outcomes if results[0]["tenant"] == name]
        assert Counter(result["status"] for result in firsts) == {200: quota, 409: len(firsts) - quota}
        events = node.items(of(name, "events"))
        spent = [event["data"]["id"] for event in events if event["type"] == "consumed"]
        assert sorted(spent) == sorted(result["body"]["id"] for result in firsts if result["status"] == 200)
        assert sum(event["type"] == "refused" for event in events) == len(firsts) - quota
        assert used(node, name) == quota
    assert topics.read("dead-letters") == []


def spread(tenants, count):
    return [{"value": consume(name), "partition": number % 4} for number in range(count) for name in tenants]


def test_a_topic_delivered_again_from_its_start_changes_nothing(own, cluster):
    node, topics = own
    quotas = {f"tenant-{number}": 30 for number in range(4)}
    for name, quota in quotas.items():
        node.grant("calls", name, quantity=quota)
    places = topics.publish("commands", spread(quotas, 50))
    orders = topics.publish("checkouts", [{"value": {"tenant": "buyer", **ORDER}}])
    assert_counted_once(node, topics, places, quotas)
    # With room in the quota, a refusal that was decided again would now succeed.
    for name in quotas:
        node.grant("calls", name, quantity=100)
    eventually(lambda: topics.committed("inbound", "commands") == len(places))
    node.stop()
    for suffix in ("commands", "checkouts"):
        topics.rewind("inbound", suffix)

    fresh = cluster.node().start()
    assert_counted_once(fresh, topics, places, quotas, times=2)
    topics.results(orders, times=2)
    assert fresh.balance("calls", "buyer")["granted"] == 100


def test_a_kill_in_mid_stream_loses_and_repeats_nothing(own):
    node, topics = own
    quotas = {f"tenant-{number}": 600 for number in range(4)}
    for name, quota in quotas.items():
        node.grant("calls", name, quantity=quota)
    places = topics.publish("commands", spread(quotas, 100))
    topics.results(places)
    # With no result able to leave, the kill finds commands that are applied and not committed, at any speed.
    topics.configure("results", "max.message.bytes", 20)
    places += topics.publish("commands", spread(quotas, 1200))
    eventually(lambda: any(used(node, name) > 100 for name in quotas), 90)
    node.kill()
    topics.configure("results", "max.message.bytes", 2_000_000)
    node.start()
    assert_counted_once(node, topics, places, quotas)
    assert any(results[0].get("replayed") for results in topics.results(places))
    for name in quotas:
        assert_published(node, topics, name)


@pytest.mark.parametrize("blocked", ["log", "results"])
def test_a_fault_is_retried_and_commits_nothing(own, blocked):
    node, topics = own
    node.grant("calls", quantity=6)
    topics.configure(blocked, "max.message.bytes", 20)
    places = topics.publish("commands", [{"value": consume("acme", n), "partition": 0} for n in (1, 2, 3, 4)])
    eventually(lambda: any(text in node.output() for text in ("inbound messages wait", "cannot publish results")), 90)
    assert (topics.committed("inbound", "commands"), topics.read("results")) == (0, [])

    topics.configure(blocked, "max.message.bytes", 2_000_000)
    assert [results[0]["body"].get("remaining") for results in topics.results(places)] == [5, 3, 0, 0]
    eventually(lambda: topics.committed("inbound", "commands") == 4)
    assert (used(node, "acme"), topics.read("dead-letters")) == (6, [])


def assert_published(node, topics, tenant):
    """Without their repeats, a tenant's published events are its history. Returns them with the repeats."""
    history = node.items(of(tenant, "events"))
    eventually(lambda: len({event["sequence"] for event in topics.events(tenant)}) >= len(history), 90)
    published, firsts = topics.events(tenant), {}
    for event in published:
        assert firsts.setdefault(event["id"], event) == event
    assert [(e["sequence"], e["type"], e["time"], e["actor"], e["data"]) for e in firsts.values()] == [
        (e["sequence"], f"grantbook.{e['type']}", e["time"], e["actor"], e["data"]) for e in history
    ]
    return published


def test_events_and_results_hold_no_personal_text(shared, tenant):
    topics, secret = shared.topics, {"email": "PERSONAL"}
    context = {"string": "PERSONAL", "path": "/PERSONAL"}
    shared.node.ok("PUT", of(tenant), {"name": "PERSONAL"})
    commands = [
        {"order": {"id": "o-1", "properties": secret, "items": [{"product": "pack", "properties": secret}]}},
        {"consume": {"feature": "calls", "quantity": 1, "context": context}},
        {"grant": {"feature": "calls", "quantity": 1, "conditions": {"string": "other"}}},
        {"consume": {"feature": "calls", "quantity": 5000, "context": context}},
    ]
    results = topics.ask("commands", *({"value": {"tenant": tenant, **each}, "key": tenant} for each in commands))
    assert [result["status"] for result in results] == [200, 200, 200, 409]
    last = eventually(lambda: [event for event in topics.events(tenant) if event["type"] == "grantbook.refused"])[0]
    assert "PERSONAL" not in json.dumps([results, topics.events(tenant)])
    assert (last["specversion"], last["subject"], last["actor"]) == ("1.0", tenant, "kafka")
    assert last["source"].startswith("urn:grantbook:")
    assert {tuple(message.headers()) for message in topics.read("events")} == {
        (("content-type", b"application/cloudevents+json"),)
    }


def test_events_keep_their_order_and_ids_whatever_happens_to_the_nodes(own, cluster):
    first, topics = own
    tenants = [f"tenant-{number}" for number in range(8)]

    def spend(node):
        for name in tenants:
            node.grant("calls", name, quantity=1)
            assert [node.consume("calls", 1, name).status for _ in range(2)] == [200, 409]
        return [assert_published(node, topics, name) for name in tenants]

    spend(first)
    first.stop()
    # A record that is stored a second time is void.
    copies = [{"value": record.value(), "partition": record.partition()} for record in topics.read("log")]
    topics.publish("log", copies)
    rebuilt = first.cli("rebuild", *topics.arguments)
    assert rebuilt.returncode == 0, rebuilt.stderr
    first.start()
    for published in spend(first):
        assert len(published) == len({event["id"] for event in published}), "a clean restart sent events again"

    second = cluster.node().start()
    cluster.settle(first, second)
    spend(second)
    first.stop()
    cluster.settle(second)
    before = spend(second)

    second.stop()
    topics.rewind("outbox", "log")
    second.start()
    for earlier, later in zip(before, spend(second), strict=True):
        assert sum(event["sequence"] == 1 for event in later) > sum(event["sequence"] == 1 for event in earlier)


CODECS = ["gzip", "snappy", "lz4", "zstd"]


def test_every_codec_is_read_and_written(own):
    node, topics = own
    node.grant("calls", quantity=10_000)
    for number, codec in enumerate(CODECS, 1):
        node.stop()
        node.env = {"GRANTBOOK_KAFKA_SETTING": f"compression.type={codec}"}
        node.start()
        producer = topics.producer({"compression.type": codec, "linger.ms": 100})
        results = topics.ask("commands", *[{"value": consume("acme"), "key": "acme"}] * 50, producer=producer)
        assert {result["status"] for result in results} == {200}
        assert used(node, "acme") == 50 * number
    assert_published(node, topics, "acme")
    node.stop()
    assert node.cli("rebuild", *topics.arguments).returncode == 0
    assert used(node.start(), "acme") == 50 * len(CODECS)
