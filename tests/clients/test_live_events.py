"""A tenant's events as server-sent events."""

import itertools
import json
import time
from contextlib import closing, contextmanager

from harness import ADMIN_KEY, of

ACCEPT = {"Accept": "text/event-stream"}
WAIT_SECONDS = 30


def parse(response):
    fields, deadline = {}, time.monotonic() + WAIT_SECONDS
    for line in response:
        assert time.monotonic() < deadline, "the stream brings only comments"
        name, _, value = line.decode().removesuffix("\n").partition(":")
        if name:
            fields[name] = value.removeprefix(" ")
        elif line == b"\n" and fields:
            item = json.loads(fields["data"])
            assert fields["id"] == str(item["sequence"])
            yield item
            fields = {}


@contextmanager
def following(node, tenant, query="", key=ADMIN_KEY, headers=None):
    with closing(node.connect()) as connection:
        sent = {"Authorization": f"Bearer {key}", **ACCEPT, **(headers or {})}
        connection.request("GET", of(tenant, "events") + query, headers=sent)
        response = connection.getresponse()
        assert (response.status, response.headers["Content-Type"]) == (200, "text/event-stream")
        yield parse(response)


def test_a_feed_opened_before_its_tenant_exists_gives_exactly_its_history(shared, tenant):
    with following(shared, tenant) as feed:
        shared.ok("PUT", of(tenant), {"name": "Two\n\ndata: lines"})
        shared.grant("calls", f"not-{tenant}", quantity=1)
        shared.grant("calls", tenant, quantity=5)
        shared.consume("calls", 6, tenant)
        history = shared.items(of(tenant, "events"))
        assert list(itertools.islice(feed, len(history))) == history
        shared.consume("calls", 1, tenant)
        assert (next(feed)["type"], history[-1]["type"]) == ("consumed", "refused")


def test_last_event_id_resumes_and_outranks_the_query(shared, tenant):
    shared.grant("calls", tenant, quantity=100)
    for _ in range(5):
        shared.consume("calls", 1, tenant)
    for query, last, first in [("", "3", 4), ("?after=2", None, 3), ("?after=2", "5", 6), ("?after=2", "", 3)]:
        with following(shared, tenant, query, headers=last is not None and {"Last-Event-ID": last}) as feed:
            assert next(feed)["sequence"] == first, (query, last)
    refusal = shared.refusal("GET", of(tenant, "events"), headers={**ACCEPT, "Last-Event-ID": "soon"})
    assert refusal == (400, "invalid_request")


def test_a_feed_needs_a_key_for_its_tenant_and_ends_when_that_is_revoked(shared, tenant):
    shared.grant("calls", tenant, quantity=5)
    made = shared.ok("POST", "/v1/keys", {"role": "reader", "tenant": tenant})
    assert shared.refusal("GET", of(tenant, "events"), key=None, headers=ACCEPT) == (401, "unauthenticated")
    assert shared.refusal("GET", of("other", "events"), key=made["key"], headers=ACCEPT) == (403, "forbidden")
    with following(shared, tenant, key=made["key"]) as feed:
        assert next(feed)["sequence"] == 1
        shared.ok("DELETE", f"/v1/keys/{made['id']}")
        shared.consume("calls", 1, tenant)
        assert "consumed" not in [item["type"] for item in feed]


def test_a_feed_ends_with_its_node_and_resumes_without_a_gap(node):
    node.feature("calls")
    node.grant("calls", quantity=100)
    with following(node, "acme") as feed:
        seen = [next(feed)]
        node.stop()
        seen += feed
    node.start().consume("calls", 1)
    history = node.items(of("acme", "events"))
    with following(node, "acme", headers={"Last-Event-ID": str(seen[-1]["sequence"])}) as feed:
        assert seen + list(itertools.islice(feed, len(history) - len(seen))) == history
