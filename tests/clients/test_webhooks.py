"""Webhooks on one node: signatures, order, retries, the delivery log, and the guard on addresses."""

import itertools
import socket

import pytest
import standardwebhooks
from harness import eventually, of

INVALID, NOT_FOUND = (400, "invalid_request"), (404, "not_found")


@pytest.fixture
def hook(shared, receiver):
    """Saves webhooks, and removes them all at the end."""
    yield lambda **fields: receiver.endpoint().save(shared, **fields)
    for webhook in shared.items("/v1/webhooks"):
        shared.ok("DELETE", f"/v1/webhooks/{webhook['id']}")


def stock(node, tenant):
    """Grants a license, and returns the sequence of that event."""
    node.grant("calls", tenant, quantity=1000)
    return node.items(of(tenant, "events"))[-1]["sequence"]


def logged(node, endpoint, status):
    return eventually(lambda: node.items(f"{endpoint.path}/deliveries?status={status}"))


def test_an_endpoint_gets_the_events_from_now_on_signed_and_without_personal_text(shared, hook, tenant):
    last = stock(shared, tenant)
    endpoint = hook()
    shared.consume("calls", 3, tenant, context={"string": "a private remark"})
    assert endpoint.wait_for(tenant, last + 1) == [last + 1]

    [event], [attempt] = endpoint.taken(tenant), endpoint.attempts
    assert (event["type"], event["data"]["remaining"]) == ("grantbook.consumed", 997)
    assert attempt.headers["webhook-id"] == event["id"] and b"private remark" not in attempt.body
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(endpoint.secret).verify(attempt.body.replace(b"997", b"998"), attempt.headers)


def test_a_secret_is_shown_on_saving_only_and_changes_on_rotation_only(shared, hook, tenant):
    endpoint = hook()
    first = endpoint.secret
    assert first not in str([shared.ok("GET", endpoint.path), shared.items("/v1/webhooks")])
    assert endpoint.save(shared).secret == first != hook().secret
    assert endpoint.save(shared, rotate_secret=True).secret != first
    assert endpoint.wait_for(tenant, stock(shared, tenant))
    issuer = shared.ok("POST", "/v1/keys", {"role": "issuer"})["key"]
    assert shared.refusal("PUT", endpoint.path, {"url": endpoint.url}, key=issuer) == (403, "forbidden")


def test_an_endpoint_gets_only_the_types_that_it_names(shared, hook, tenant):
    endpoint = hook(events=["grantbook.consumed", "refused"])
    last = stock(shared, tenant)
    shared.consume("calls", 1, tenant)
    shared.consume("calls", 1000, tenant)
    assert endpoint.wait_for(tenant, last + 2) == [last + 1, last + 2]


@pytest.mark.parametrize("name", ["consumd", "feature_saved"])
def test_a_type_that_no_webhook_would_ever_get_is_refused(shared, receiver, hook, name):
    endpoint = receiver.endpoint()
    assert shared.refusal("PUT", endpoint.path, {"url": endpoint.url, "events": [name]}) == INVALID


def test_each_tenants_events_come_once_and_in_order_through_failures(shared, hook, tenant):
    endpoint, tenants, calls = hook(), [f"{tenant}-{number}" for number in range(6)], itertools.count(1)
    endpoint.answer = lambda _: 500 if next(calls) in (5, 20, 60) else 204
    last = [stock(shared, each) for each in tenants][0] + 20
    items = [{"tenant": each, "consume": {"feature": "calls", "quantity": 1}} for each in tenants]
    shared.ok("POST", "/v1/batch", {"items": items * 20})
    for each in tenants:
        assert endpoint.wait_for(each, last) == list(range(1, last + 1))


def test_retries_back_off_and_the_log_follows_them(shared, hook, tenant):
    endpoint = hook(events=["license_granted"])
    endpoint.answer = lambda _: 500
    last = stock(shared, tenant)
    [retrying] = logged(shared, endpoint, "retrying")
    assert (retrying["tenant"], retrying["sequence"], retrying["http_status"]) == (tenant, last, 500)
    eventually(lambda: len(endpoint.attempts) >= 2)
    endpoint.answer = lambda _: 200

    [delivered] = logged(shared, endpoint, "delivered")
    assert shared.items(f"{endpoint.path}/deliveries?tenant={tenant}") == [delivered]
    assert shared.items(f"{endpoint.path}/deliveries?tenant=other") == []
    assert delivered["attempts"] == len(endpoint.attempts) >= 3
    assert {attempt.headers["webhook-id"] for attempt in endpoint.attempts} == {delivered["event_id"]}
    first, second, third = (attempt.time for attempt in endpoint.attempts[:3])
    assert second - first >= 0.5 and third - second >= 1


def test_the_log_pages_through_every_partition(shared, hook, tenant):
    endpoint, tenants = hook(events=["license_granted"]), [f"{tenant}-{number}" for number in range(9)]
    for each in tenants:
        stock(shared, each)
    eventually(lambda: len(logged(shared, endpoint, "delivered")) == len(tenants))
    found, cursor = [], ""
    while cursor is not None:
        page = shared.ok("GET", f"{endpoint.path}/deliveries?limit=2&cursor={cursor}")
        found, cursor = found + [item["tenant"] for item in page["items"]], page["next_cursor"]
    assert sorted(found) == tenants


def test_a_resend_repeats_the_event_under_its_id(shared, hook, tenant):
    endpoint = hook(events=["license_granted"])
    last = stock(shared, tenant)
    endpoint.wait_for(tenant, last)
    resend, body = f"{endpoint.path}/resend", {"tenant": tenant, "sequence": last}
    assert shared.ok("POST", resend, body)["status"] == "delivered"
    first, again = endpoint.taken(tenant)
    assert first == again
    for wrong in ({"sequence": 0}, {"sequence": last + 1}, {"tenant": "nobody"}):
        assert shared.refusal("POST", resend, {**body, **wrong}) == NOT_FOUND
    assert shared.refusal("POST", "/v1/webhooks/unknown/resend", body) == NOT_FOUND


def test_a_dead_endpoint_delays_no_other_and_catches_up_once_corrected(shared, hook, tenant):
    hanging, refusing, healthy = hook(), hook(), hook()
    hanging.answer = hanging.hold
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        shared.ok("PUT", refusing.path, {"url": f"http://127.0.0.1:{deaf.getsockname()[1]}"})
        last = stock(shared, tenant)
        assert hanging.holding.wait(30)
        shared.consume("calls", 1, tenant)
        assert healthy.wait_for(tenant, last + 1) == list(range(1, last + 2))
        assert shared.items(f"{hanging.path}/deliveries") == [], "its first attempt is still open"
        assert "refused" in logged(shared, refusing, "retrying")[0]["error"]
        assert refusing.save(shared).wait_for(tenant, last + 1) == list(range(1, last + 2))


def test_a_redirect_is_not_followed(shared, receiver, hook, tenant):
    target, endpoints = receiver.endpoint(), {status: hook() for status in (302, 307)}
    for status, endpoint in endpoints.items():
        endpoint.answer, endpoint.location = lambda _, status=status: status, target.url
    stock(shared, tenant)
    for status, endpoint in endpoints.items():
        [delivery] = logged(shared, endpoint, "retrying")
        assert delivery["http_status"] == status and "redirect" in delivery["error"]
    assert target.attempts == []


def test_a_removed_webhook_that_is_saved_again_starts_afresh(shared, hook, tenant):
    endpoint = hook()
    endpoint.answer = lambda _: 500
    last = stock(shared, tenant)
    logged(shared, endpoint, "retrying")
    shared.ok("DELETE", endpoint.path)
    assert shared.refusal("GET", f"{endpoint.path}/deliveries") == NOT_FOUND
    endpoint.save(shared).answer = lambda _: 200
    assert shared.items(f"{endpoint.path}/deliveries") == []
    shared.consume("calls", 1, tenant)
    assert endpoint.wait_for(tenant, last + 1) == [last + 1]


def test_private_addresses_are_refused_on_saving(node):
    """Saving connects to nothing, and this ledger has no tenant, so even a broken guard would have nothing to post."""
    hosts = """localhost LOCALHOST. app.localhost 127.0.0.1 127.1 2130706433 0x7f.1 0177.0.0.1 0.0.0.0 [::1] [::]
        [::ffff:127.0.0.1] 10.1.2.3 172.16.5.5 192.168.5.5 100.64.5.5 169.254.5.5 [fe80::5] [fd12::5]"""
    for host in hosts.split():
        reply = node.call("PUT", "/v1/webhooks/guarded", {"url": f"http://{host}/hook"})
        assert reply.status == 400 and "--allow-private-webhooks" in reply.body["detail"], host
    for url in ("", "127.0.0.1/hook", "ftp://127.0.0.1/hook", "http://user:password@127.0.0.1/hook"):
        assert node.refusal("PUT", "/v1/webhooks/guarded", {"url": url}) == INVALID, url
    assert node.items("/v1/webhooks") == node.items("/v1/tenants") == []


def test_a_saved_private_address_is_refused_once_the_flag_is_gone(nodes, receiver):
    node = nodes("--partitions", "1", "--allow-private-webhooks").start()
    endpoint = receiver.endpoint().save(node)
    node.stop()
    node.arguments.remove("--allow-private-webhooks")
    node.start().feature("calls")
    stock(node, "acme")
    assert "private" in logged(node, endpoint, "retrying")[0]["error"]
    assert endpoint.attempts == []
