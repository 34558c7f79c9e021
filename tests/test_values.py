"""Quantities, ids, times and periods."""

from decimal import Decimal

import pytest
from harness import of

INVALID = (400, "invalid_request")
LICENSES = of("acme", "licenses")


def with_quantity(feature, spelling):
    return f'{{"feature": "{feature}", "quantity": {spelling}}}'.encode()


def test_quantities_read_back_exactly(node):
    node.feature("calls")
    node.feature("gb", decimals=6)
    node.feature("air", "time")
    for feature, spelling, expected in [
        ("calls", "999999999999999", 999999999999999),
        ("calls", '"42"', 42),
        ("calls", "42.000", 42),
        ("calls", "1e3", 1000),
        ("calls", "1500E-2", 15),
        ("gb", "0.000001", Decimal("0.000001")),
        ("gb", "1e-6", Decimal("0.000001")),
        ("gb", "999999999.999999", Decimal("999999999.999999")),
        ("gb", '"0.30"', Decimal("0.3")),
        ("air", '"P30D"', 30 * 86400),
        ("air", '"PT1H30M"', 5400),
        ("air", "90", 90),
    ]:
        granted = node.ok("POST", of(spelling, "licenses"), with_quantity(feature, spelling))
        assert granted["quantity"] == node.balance(feature, spelling)["remaining"] == expected, spelling


def test_a_quantity_that_does_not_fit_is_refused_and_never_rounded(node):
    node.feature("calls")
    node.feature("gb", decimals=2)
    node.feature("air", "time")
    misfits = {
        "calls": ["-1", "-0", "1.5", "1000000000000000", "1e15", "1e400", "1e-400", "18446744073709551617"]
        + ["1.0000000000000000000001", "NaN", "true", "[1]", "{}", '""', '"1,000"', '"0x10"', '"ten"', '"P1D"'],
        "gb": ["0.001", "10000000000000.01", '"1,5"', "0.30000000000000004"],
        "air": ['"P1M"', '"P1Y"', '"P"', '"-P1D"', '"PT0.5S"', '"P99999999999999999999D"'],
    }
    for feature, spellings in misfits.items():
        for spelling in spellings:
            for route in ("licenses", "consume", "check"):
                assert node.refusal("POST", of("acme", route), with_quantity(feature, spelling)) == INVALID, spelling
    assert node.refusal("POST", LICENSES, with_quantity("calls", "0")) == INVALID
    assert node.items("/v1/tenants") == []


def test_tenths_add_up(node):
    node.feature("gb", decimals=1)
    node.grant("gb", quantity=1)
    assert [node.consume("gb", 0.1).body["remaining"] for _ in range(10)] == [Decimal(n) / 10 for n in range(9, -1, -1)]
    assert node.consume("gb", 0.1).body["code"] == "insufficient_balance"


def test_no_total_passes_15_digits(node):
    most = 999_999_999_999_999
    node.feature("calls")
    node.product("plan", {"feature": "calls", "quantity": most})
    node.grant("calls", quantity=most)
    node.grant("calls", "globex", unlimited=True)

    assert node.refusal("POST", LICENSES, {"feature": "calls", "quantity": 1}) == (409, "limit_reached")
    assert [node.consume("calls", most, "globex").body.get("code") for _ in range(2)] == [None, "limit_reached"]
    for count in (2, most):
        order = {"id": "po", "items": [{"product": "plan", "quantity": count}]}
        assert node.refusal("POST", of("initech", "orders"), order) == INVALID


def test_whatever_id_can_be_created_can_be_read_back(node):
    ids = ["a", "A", "a/b", "a%2Fb", "a b", " a", "a+b", "100%", "?x=1#y", "...", "../x", "{id}", '"\\', "/"]
    ids += ["\u00e9", "e\u0301", "日本", "🎫" * 50, "x" * 200]
    for name in ids:
        node.feature(name)
        node.product(name, {"feature": name, "quantity": 2})
        node.grant(name, name, id=name, quantity=1)
        node.ok("POST", of(name, "orders"), {"id": name, "items": [{"product": name}]})

    for name in ids:
        assert node.ok("GET", of(name))["id"] == name
        assert node.ok("GET", of(name, "licenses", name))["feature"] == name
        assert node.ok("GET", of(name, "orders", name))["items"][0]["product"] == name
        assert node.balance(name, name)["remaining"] == 3
    for path in ("/v1/features", "/v1/products", "/v1/tenants"):
        assert [item["id"] for item in node.items(path)] == sorted(ids, key=str.encode)


def test_an_invalid_id_is_refused_in_a_path_and_in_a_body(node):
    node.feature("sso", "switch")
    for name in [".", "..", "x" * 201, "é" * 101, "a\n", "a\0b", "\x7f", "\x85"]:
        assert node.refusal("PUT", of(name), {}) == INVALID, repr(name)
        assert node.refusal("POST", LICENSES, {"feature": "sso", "id": name}) == INVALID, repr(name)
    for name in ["", "\ud800", ["a"]]:
        assert node.refusal("POST", LICENSES, {"feature": "sso", "id": name}) == INVALID, repr(name)
    assert node.refusal("PUT", "/v1/tenants/%FF", {}) == INVALID


def test_times_are_rfc_3339_and_read_back_in_utc(timed):
    timed.feature("sso", "switch")
    for given, kept in [
        ("2027-03-01T01:30:00+01:30", "2027-03-01T00:00:00Z"),
        ("2027-03-01t00:00:00z", "2027-03-01T00:00:00Z"),
        ("2027-03-01T00:00:00.250Z", "2027-03-01T00:00:00.250Z"),
        ("9999-12-31T23:59:59Z", "9999-12-31T23:59:59Z"),
    ]:
        assert timed.grant("sso", ends_at=given)["ends_at"] == kept
    for given in ["2027-03-01", "2027-03-01T00:00:00", "2027-02-30T00:00:00Z", "9999-12-31T23:59:59-05:00", 2e9, ""]:
        reply = timed.call("POST", LICENSES, {"feature": "sso", "ends_at": given})
        assert (reply.status, "ends_at" in reply.body.get("detail", "")) == (400, True), (given, reply.body)


def test_a_window_includes_its_start_and_excludes_its_end(timed):
    timed.feature("calls")
    start, end = "2027-02-01T00:00:00Z", "2027-02-02T00:00:00Z"
    granted = timed.grant("calls", quantity=9, starts_at=start, ends_at=end)
    for now, status, answer in [
        ("2027-01-31T23:59:59.999Z", "scheduled", 409),
        (start, "active", 200),
        ("2027-02-01T23:59:59.999Z", "active", 200),
        (end, "expired", 409),
    ]:
        timed.set_clock(now)
        assert timed.ok("GET", of("acme", "licenses", granted["id"]))["status"] == status
        assert timed.consume("calls", 1).status == answer
    empty = {"feature": "calls", "quantity": 1, "starts_at": end, "ends_at": end}
    assert timed.refusal("POST", LICENSES, empty) == INVALID


@pytest.mark.parametrize(
    ("zone", "reset", "boundaries"),
    [
        ("UTC", {"unit": "month"}, ["2027-02-28T10", "2027-03-31T10", "2027-04-30T10"]),
        ("UTC", {"unit": "month", "every": 13}, ["2028-02-29T10", "2029-03-31T10"]),
        ("UTC", {"unit": "week", "anchor": "calendar"}, ["2027-02-01T00", "2027-02-08T00"]),
        ("Europe/Berlin", {"unit": "month", "anchor": "calendar"}, ["2027-01-31T23", "2027-02-28T23", "2027-03-31T22"]),
    ],
)
def test_periods_count_from_the_anchor_in_the_zone_of_the_grant(timed, zone, reset, boundaries):
    timed.feature("calls")
    timed.ok("PUT", of("acme"), {"time_zone": zone})
    timed.grant("calls", quantity=5, reset=reset)
    timed.ok("PUT", of("acme"), {"time_zone": "Asia/Tokyo"})
    for boundary in [f"{hour}:00:00Z" for hour in boundaries]:
        assert timed.consume("calls", 5).body["drawn"][0]["period_end"] == boundary
        assert (timed.balance("calls")["remaining"], timed.balance("calls")["resets_at"]) == (0, boundary)
        timed.set_clock(boundary)
