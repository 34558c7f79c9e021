"""Resets, rollover, late usage, holds, reversals and usage over time. The clock starts at 2027-01-31T10:00:00Z."""

import pytest
from harness import of

SETTLED = (409, "already_settled")


@pytest.fixture
def meter(timed):
    timed.feature("calls")
    return timed


def figures(node, *names, at=None):
    balance = node.ok("GET", of("acme", "balances", "calls") + (f"?at={at}" if at else ""))
    return tuple(balance[name] for name in names)


def hold(node, quantity, seconds=60):
    return node.ok("POST", of("acme", "holds"), {"feature": "calls", "quantity": quantity, "ttl_seconds": seconds})[
        "id"
    ]


def test_boundaries_come_from_the_anchor_in_the_tenants_zone(meter):
    month, day, calendar = {"unit": "month"}, {"unit": "day"}, {"anchor": "calendar"}
    for number, (zone, reset, instant, resets_at) in enumerate(
        [
            ("UTC", month, "2027-02-28T09:59:59Z", "2027-02-28T10:00:00Z"),
            ("UTC", month, "2027-02-28T10:00:00Z", "2027-03-31T10:00:00Z"),
            ("UTC", month, "2028-02-01T00:00:00Z", "2028-02-29T10:00:00Z"),
            ("UTC", {**month, **calendar, "every": 3}, "2027-02-01T00:00:00Z", "2027-04-01T00:00:00Z"),
            ("UTC", {"unit": "week", **calendar}, "2027-02-01T00:00:00Z", "2027-02-08T00:00:00Z"),
            ("UTC", {"unit": "year", **calendar}, "2027-02-01T00:00:00Z", "2028-01-01T00:00:00Z"),
            ("UTC", day, "2037-01-31T10:00:00Z", "2037-02-01T10:00:00Z"),
            ("Europe/Berlin", day, "2027-03-27T10:00:00Z", "2027-03-28T09:00:00Z"),
            ("Europe/Berlin", {**day, **calendar}, "2027-10-30T22:00:00Z", "2027-10-31T23:00:00Z"),
            ("Asia/Kathmandu", {"unit": "hour", **calendar}, "2027-02-01T00:00:00Z", "2027-02-01T00:15:00Z"),
        ]
    ):
        tenant = f"tenant-{number}"
        meter.ok("PUT", of(tenant), {"time_zone": zone})
        meter.grant("calls", tenant, quantity=1, reset=reset)
        meter.ok("PUT", of(tenant), {"time_zone": "Asia/Tokyo"})
        assert meter.ok("GET", f"{of(tenant)}/balances/calls?at={instant}")["resets_at"] == resets_at, (zone, reset)


def test_rollover_is_capped_and_a_future_read_shows_it(meter):
    meter.grant("calls", quantity=10, reset={"unit": "day", "rollover_max": 15})
    meter.consume("calls", 7)
    assert [figures(meter, "granted", at=f"2027-02-0{day}T10:00:00Z") for day in (1, 2, 3)] == [(13,), (23,), (25,)]
    for instant, allowed in [("2027-02-01T09:59:59Z", False), ("2027-02-01T10:00:00Z", True)]:
        assert (
            meter.ok("POST", of("acme", "check"), {"feature": "calls", "quantity": 13, "at": instant})["allowed"]
            is allowed
        )


def test_late_usage_draws_on_its_own_period_as_far_as_that_is_unspent(meter):
    meter.grant("calls", quantity=10, reset={"unit": "day", "rollover_max": 10})
    meter.set_clock("2027-02-01T11:00:00Z")
    meter.consume("calls", 16)
    yesterday = {"occurred_at": "2027-02-01T09:00:00Z"}
    assert meter.consume("calls", 5, **yesterday).body["code"] == "insufficient_balance"
    (draw,) = meter.consume("calls", 4, **yesterday).body["drawn"]
    assert (draw["period_start"], draw["period_end"]) == ("2027-01-31T10:00:00Z", "2027-02-01T10:00:00Z")
    assert figures(meter, "granted", "used", "remaining") == (16, 16, 0)


def test_late_usage_has_bounds_and_reaches_a_license_that_has_ended(meter):
    meter.grant("calls", quantity=10, id="lot")
    meter.set_clock("2027-02-01T11:00:00Z")
    meter.ok("POST", of("acme", "licenses", "lot", "revoke"))
    for instant, status in [
        ("2027-01-31T10:59:59Z", 400),
        ("2027-01-31T11:00:00Z", 200),
        ("2027-02-01T10:59:59Z", 200),
        ("2027-02-01T11:00:00Z", 409),
        ("2027-02-01T11:05:00Z", 409),
        ("2027-02-01T11:05:01Z", 400),
    ]:
        assert meter.consume("calls", 1, occurred_at=instant).status == status, instant


def test_a_hold_counts_at_once_and_settles_once(meter):
    meter.grant("calls", quantity=10)
    committed, released, expired = hold(meter, 5), hold(meter, 3), hold(meter, 2)
    assert meter.consume("calls", 1).body["code"] == "insufficient_balance"
    assert figures(meter, "held", "remaining", at="2027-01-31T10:01:00Z") == (0, 10)
    assert meter.refusal("POST", of("acme", "holds", committed, "commit"), {"quantity": 6}) == (400, "invalid_request")
    meter.ok("POST", of("acme", "holds", committed, "commit"), {"quantity": 4})
    meter.ok("POST", of("acme", "holds", released, "release"))
    assert figures(meter, "used", "held", "remaining") == (4, 2, 4)
    meter.set_clock("2027-01-31T10:01:00Z")
    for verb in ("commit", "release"):
        refusals = [meter.refusal("POST", of("acme", "holds", name, verb)) for name in (committed, released, expired)]
        assert refusals == [SETTLED, SETTLED, (409, "expired")]
    assert figures(meter, "used", "held", "remaining") == (4, 0, 6)
    assert [one["status"] for one in meter.items(of("acme", "holds"))] == ["committed", "released", "expired"]


def test_commits_and_reversals_go_to_the_period_that_they_came_from(meter):
    meter.grant("calls", quantity=10, reset={"unit": "day"})
    spent, held = meter.consume("calls", 6).body["id"], hold(meter, 4, 2 * 86400)
    meter.set_clock("2027-02-01T10:00:00Z")
    meter.consume("calls", 1)
    meter.ok("POST", of("acme", "holds", held, "commit"))
    meter.ok("POST", of("acme", "consumptions", spent, "reverse"))
    assert figures(meter, "used", "held", "remaining") == (1, 0, 9)
    assert meter.consume("calls", 1, occurred_at="2027-02-01T09:00:00Z").body["remaining"] == 5
    assert meter.refusal("POST", of("acme", "consumptions", spent, "reverse")) == SETTLED
    assert meter.refusal("POST", of("other", "consumptions", spent, "reverse")) == (404, "not_found")
    assert meter.ok("GET", of("acme", "consumptions", spent))["reversed_at"] == "2027-02-01T10:00:00Z"


def test_usage_over_time_follows_the_tenants_days_and_leaves_out_reversals(meter):
    meter.ok("PUT", of("acme"), {"time_zone": "Asia/Kolkata"})
    meter.grant("calls", unlimited=True)
    meter.consume("calls", 1)
    meter.set_clock("2027-01-31T18:30:00Z")
    meter.consume("calls", 2, occurred_at="2027-01-31T18:29:59Z")
    meter.consume("calls", 4)
    meter.ok("POST", of("acme", "consumptions", meter.consume("calls", 8).body["id"], "reverse"))
    path = of("acme", "usage", "calls")
    for query, used in [
        ("", [0] * 28 + [3, 4]),
        ("step=month", [0] * 28 + [3, 4]),
        ("step=PT6H&from=2027-01-31T06:00:00Z&to=2027-02-01T06:00:00Z", [1, 0, 6, 0]),
        ("from=2027-01-31T10:00:00Z&to=2027-01-31T18:30:00Z", [3]),
    ]:
        usage = meter.ok("GET", f"{path}?{query}")
        assert ([step["used"] for step in usage["items"]], usage["total"]) == (used, sum(used)), query
    for query in ("step=fortnight", "from=2027-03-01T00:00:00Z", "step=hour&from=2000-01-01T00:00:00Z"):
        assert meter.refusal("GET", f"{path}?{query}") == (400, "invalid_request"), query
