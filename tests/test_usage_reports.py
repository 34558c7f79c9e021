"""Usage reports over HTTP and from the command line, across partitions and a restart.

Their rules are told as stories in crates/domain. The clock starts at 2027-01-31T10:00:00Z.
"""

import json

import pytest
from harness import of

USAGE = of("acme", "usage", "calls")
INVALID = (400, "invalid_request")


@pytest.fixture
def meter(timed):
    timed.feature("calls", dimensions=["model"])
    timed.grant("calls", unlimited=True)
    return timed


def groups(node, path, **options):
    return [(group["key"], group["total"]) for group in node.ok("GET", path, **options)["groups"]]


def test_a_dimension_is_given_in_the_query(meter):
    meter.consume("calls", 3, dimensions={"model": "large"})
    meter.consume("calls", 4, dimensions={"model": "small"})

    for query in ("dimensions.model=large", "dimensions%5Bmodel%5D=large", "model=large"):
        assert meter.ok("GET", f"{USAGE}?{query}")["total"] == 3
    assert meter.refusal("GET", f"{USAGE}?modle=large") == INVALID
    assert meter.ok("GET", of("acme", "check") + "?feature=calls&dimensions.model=large")["allowed"]
    assert meter.refusal("GET", of("acme", "check") + "?feature=calls&dimensions.colour=red") == INVALID


def test_all_partitions_make_one_report_of_what_a_key_reaches(meter):
    for number in range(1, 9):
        meter.grant("calls", f"t{number}", unlimited=True)
        meter.consume("calls", number, f"t{number}", subject="ana" if number % 2 else "bob")

    assert groups(meter, "/v1/usage/calls?group_by=tenant") == [(f"t{number}", number) for number in range(8, 0, -1)]
    assert groups(meter, "/v1/usage/calls?group_by=subject") == [("bob", 2 + 4 + 6 + 8), ("ana", 1 + 3 + 5 + 7)]
    key = meter.ok("POST", "/v1/keys", {"role": "reader", "tenant": "t3"})["key"]
    assert groups(meter, "/v1/usage/calls?group_by=tenant", key=key) == [("t3", 3)]


def test_tallies_and_cut_quarters_are_read_from_the_disk_and_from_snapshots(meter):
    for minute in (1, 5, 9):
        meter.set_clock(f"2027-01-31T10:0{minute}:00Z")
        consumes = [{"feature": "calls", "quantity": 1 + each % 2, "subject": f"u{each % 2}"} for each in range(1200)]
        meter.ok("POST", "/v1/batch", {"items": [{"tenant": "acme", "consume": consume} for consume in consumes]})
    meter.stop()
    meter.start()

    by_subject = f"{USAGE}?group_by=subject&to=2027-02-01T00:00:00Z"
    assert groups(meter, by_subject) == [("u1", 3600), ("u0", 1800)]
    assert groups(meter, f"{by_subject}&from=2027-01-31T10:02:00Z") == [("u1", 2400), ("u0", 1200)]
    assert groups(meter, f"{by_subject}&at=2027-01-31T10:06:00Z") == [("u1", 2400), ("u0", 1200)]
    assert groups(meter, f"{by_subject}&from=2027-01-31T10:02:00Z&at=2027-01-31T10:06:00Z") == [
        ("u1", 1200),
        ("u0", 600),
    ]


def test_the_command_line_shows_each_groups_total(meter):
    meter.consume("calls", 7, subject="ana", dimensions={"model": "large"})
    meter.consume("calls", 2, dimensions={"model": "large"})
    meter.consume("calls", 1, subject="bob")

    def last_lines(line, count):
        ran = meter.cli(*line.split())
        assert ran.returncode == 0, ran.stderr
        return [shown.split() for shown in ran.stdout.splitlines()[-count:]]

    by_subject = last_lines("usage acme calls --group-by subject --dimensions model=large", 3)
    assert by_subject == [["SUBJECT", "TOTAL"], ["ana", "7"], ["(none)", "2"]]
    assert last_lines("tenants usage calls --group-by tenant", 2) == [["TENANT", "TOTAL"], ["acme", "10"]]


def test_the_command_line_takes_a_date_as_midnight_in_utc(meter):
    ran = meter.cli("usage", "acme", "calls", "--from", "2027-01-30", "--to", "2027-01-31", "--json")

    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["items"] == [
        {"from": "2027-01-30T00:00:00Z", "to": "2027-01-31T00:00:00Z", "used": 0}
    ]
