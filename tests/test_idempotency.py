"""Retries with an idempotency key."""

import shutil

import pytest
from harness import of
from harness.load import race

CONFLICT = (422, "idempotency_conflict")
CONSUME = of("acme", "consume")
ONE = {"feature": "calls", "quantity": 1}


def stocked(node, quantity=100):
    node.feature("calls")
    node.grant("calls", quantity=quantity)
    return node


def is_replay(reply):
    return reply.headers["Idempotent-Replayed"] == "true"


def test_racing_retries_count_once(node):
    stocked(node)
    replies = race(lambda _: node.consume("calls", 1, once="k"), range(64))

    assert [reply.body for reply in replies] == [replies[0].body] * 64
    assert sum(map(is_replay, replies)) == 63
    assert node.balance("calls")["used"] == 1


def test_commands_are_compared_by_meaning(node):
    node.feature("air", "time")
    path = of("acme", "licenses")
    terms = {"feature": "air", "quantity": 60, "ends_at": "2099-01-01T00:00:00Z", "description": {"en": "a", "de": "b"}}
    first = node.ok("POST", path, terms, once="k")

    for same in [
        dict(reversed(terms.items())),
        terms | {"quantity": "60.0"},
        terms | {"quantity": "PT1M"},
        terms | {"ends_at": "2099-01-01T01:00:00.000+01:00"},
        terms | {"description": {"de": "b", "en": "a"}},
        terms | {"priority": 50, "enforce": True, "unlimited": False, "value": None},
    ]:
        assert node.call("POST", path, same, once="k").body == first, same
    item = {"tenant": "acme", "idempotency_key": "k", "grant": terms}
    assert node.ok("POST", "/v1/batch", {"items": [item]})["items"] == [
        {"status": 200, "body": first, "replayed": True}
    ]
    for other in [{"quantity": 61}, {"priority": 0}, {"enforce": False}, {"description": {"en": "b", "de": "a"}}]:
        assert node.refusal("POST", path, terms | other, once="k") == CONFLICT, other
    assert node.refusal("POST", CONSUME, {"feature": "air", "quantity": 60}, once="k") == CONFLICT
    assert node.items(path) == [first]


@pytest.mark.parametrize(
    ("route", "empty"), [("consume", {"context": {}}), ("licenses", {"conditions": {}}), ("licenses", {"value": ""})]
)
def test_an_empty_field_means_the_same_as_none(node, route, empty):
    first = stocked(node).ok("POST", of("acme", route), ONE, once="k")
    assert node.ok("POST", of("acme", route), ONE | empty, once="k") == first


def test_a_refusal_is_remembered_but_an_invalid_request_is_not(node):
    stocked(node, 1)
    refused = node.consume("calls", 5, once="refused")
    assert [node.consume("calls", quantity, once="invalid").status for quantity in (-1, 0.5)] == [400, 400]
    node.grant("calls", quantity=100)

    again = node.consume("calls", 5, once="refused")
    assert (again.status, again.body, is_replay(again)) == (409, refused.body, True)
    corrected = node.consume("calls", 1, once="invalid")
    assert (corrected.status, is_replay(corrected)) == (200, False)


def test_a_key_is_scoped_to_its_tenant_and_must_be_an_id(nodes):
    node = nodes("--partitions", "1").start()
    node.feature("calls")
    for tenant, key in [("a", "bc"), ("ab", "c"), ("ab", "bc"), ("ab", "BC")]:
        node.grant("calls", tenant, quantity=1)
        reply = node.consume("calls", 1, tenant, once=key)
        assert (reply.status, is_replay(reply)) == (200, False)
    for key in ("", "k" * 201):
        assert node.refusal("POST", CONSUME, ONE, headers={"Idempotency-Key": key}) == (400, "invalid_request")


def test_a_key_on_a_whole_batch_covers_each_item(node):
    stocked(node)
    batch = {"items": [{"tenant": "acme", "consume": ONE}] * 3}
    first, again = (node.ok("POST", "/v1/batch", batch, once="k")["items"] for _ in range(2))

    assert [item["body"] for item in again] == [item["body"] for item in first]
    assert node.balance("calls")["used"] == 3


def test_a_key_is_remembered_for_seven_days_through_restarts_and_rebuilds(timed):
    first = stocked(timed).consume("calls", 1, once="k")
    timed.set_clock("2027-02-07T09:59:59Z")
    for interruption in (timed.kill, timed.stop, lambda: (timed.stop(), shutil.rmtree(timed.data / "read-models"))):
        interruption()
        assert timed.start().consume("calls", 1, once="k").body == first.body

    timed.set_clock("2027-02-07T10:00:01Z")
    second = timed.consume("calls", 2, once="k")
    assert (second.status, is_replay(second)) == (200, False)
    timed.stop()
    assert timed.start().consume("calls", 2, once="k").body == second.body
    assert timed.balance("calls")["used"] == 3


def test_how_long_a_key_is_remembered_is_a_setting(nodes):
    node = nodes("--partitions", "1", "--test-clock", "2027-01-01T00:00:00Z", "--idempotency-seconds", "60").start()
    stocked(node).consume("calls", 1, once="k")
    for now, expected in [("2027-01-01T00:00:59Z", True), ("2027-01-01T00:01:01Z", False)]:
        node.set_clock(now)
        assert is_replay(node.consume("calls", 1, once="k")) == expected
