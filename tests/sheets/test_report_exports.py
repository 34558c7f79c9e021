"""`grantbook export usage` and `grantbook export statements`."""

import csv
import io

import openpyxl
import pytest
from harness import Node, of

JANUARY, FEBRUARY, MARCH = (f"2027-0{month}-01T00:00:00Z" for month in (1, 2, 3))
BY_MONTH = ["--from", JANUARY, "--to", MARCH, "--step", "month"]
FORMULA = "=1+1"
LARGE = "999999999.999999"


@pytest.fixture(scope="module")
def billed(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("reports"), "--partitions", "2", "--test-clock", JANUARY)
    try:
        yield use(node.start())
    finally:
        node.kill()


def use(node):
    """Two tenants use something in January and February. Then it is 10 February."""

    def spend(*arguments, **fields):
        reply = node.consume(*arguments, **fields)
        assert reply.status == 200, reply.body

    node.feature("calls", dimensions=["model"])
    node.feature("bytes", decimals=6)
    node.feature("desks", "seats")
    node.grant("calls", id="plan", quantity=100, enforce=False, reset={"unit": "month"})
    node.grant("desks", quantity=5)
    node.grant("bytes", FORMULA, id="007", unlimited=True, reset={"unit": "month"})
    spend("calls", 90, subject="@ann", dimensions={"model": "large"})
    spend("calls", 30, dimensions={"model": "small"})
    spend("bytes", LARGE, FORMULA)
    node.set_clock("2027-02-10T00:00:00Z")
    spend("calls", 7, subject="@ann", dimensions={"model": "small"})
    spend("bytes", "0.000002", FORMULA)
    return node


def exported(node, columns, *arguments):
    result = node.cli("export", *arguments)
    assert result.returncode == 0, result.stderr
    return [tuple(row[name] for name in columns.split()) for row in csv.DictReader(io.StringIO(result.stdout))]


def workbook_of(node, folder, *arguments):
    file = folder / "report.xlsx"
    result = node.cli("export", arguments[0], file, *arguments[1:])
    assert result.returncode == 0, result.stderr
    header, *rows = openpyxl.load_workbook(file).active.iter_rows()
    assert "f" not in {cell.data_type for row in rows for cell in row}
    return [{name.value: cell.value for name, cell in zip(header, row, strict=True)} for row in rows]


def test_statements_of_every_tenant_and_feature(billed):
    assert exported(billed, "tenant feature license period_start granted used overage final", "statements") == [
        (f"'{FORMULA}", "bytes", "007", JANUARY, "0", LARGE, "0", "true"),
        (f"'{FORMULA}", "bytes", "007", FEBRUARY, "0", "0.000002", "0", "false"),
        ("acme", "calls", "plan", JANUARY, "100", "120", "20", "true"),
        ("acme", "calls", "plan", FEBRUARY, "100", "7", "0", "false"),
    ]


def test_statements_are_narrowed(billed):
    assert exported(billed, "used", "statements", "--tenant", "acme", "--from", FEBRUARY) == [("7",)]
    assert exported(billed, "used", "statements", "--feature", "bytes", "--to", FEBRUARY) == [(LARGE,)]


def test_statements_come_from_every_page(timed):
    timed.feature("calls")
    timed.grant("calls", quantity=1, reset={"unit": "hour"})
    timed.set_clock("2027-03-22T10:00:00Z")
    starts = exported(timed, "period_start", "statements")
    assert len(starts) == 50 * 24 + 1 and starts == sorted(set(starts))
    assert [(each["period_start"],) for each in timed.items(of("acme", "statements", "calls"))] == starts


def test_usage_of_every_tenant_and_feature(billed):
    assert exported(billed, "tenant feature from to used", "usage", *BY_MONTH) == [
        (f"'{FORMULA}", "bytes", JANUARY, FEBRUARY, LARGE),
        (f"'{FORMULA}", "bytes", FEBRUARY, MARCH, "0.000002"),
        ("acme", "calls", JANUARY, FEBRUARY, "120"),
        ("acme", "calls", FEBRUARY, MARCH, "7"),
    ]


def test_without_from_usage_covers_all_that_there_is_in_the_tenants_calendar(timed):
    timed.feature("calls")
    timed.ok("PUT", of("acme"), {"time_zone": "Asia/Tokyo"})
    timed.grant("calls", unlimited=True)
    timed.consume("calls", 3)
    timed.set_clock("2028-04-02T00:00:00Z")
    timed.consume("calls", 4)

    assert exported(timed, "from used", "usage") == [("2027-01-30T15:00:00Z", "3"), ("2028-04-01T15:00:00Z", "4")]
    by_month = exported(timed, "from used", "usage", "--step", "month", "--to", "2028-01-01")
    assert by_month == [("2026-12-31T15:00:00Z", "3")]
    assert exported(timed, "used", "usage", "--to", "2026-01-01") == []
    too_long = timed.cli("export", "usage", "--step", "hour")
    assert (too_long.returncode, too_long.stdout) == (2, "")
    assert "since its first usage" in too_long.stderr and "10000 steps" in too_long.stderr


def test_a_date_is_midnight_in_utc(billed):
    assert exported(billed, "used", "statements", "--tenant", "acme", "--from", "2027-02-01") == [("7",)]


def test_asking_for_json_gets_a_warning(billed, tmp_path):
    for arguments in (["usage", "--json"], ["usage", tmp_path / "usage.json"], ["licenses", "--json"]):
        result = billed.cli("export", *arguments)
        assert (result.returncode, "never JSON" in result.stderr) == (0, True), result.stderr


def test_usage_is_grouped_and_narrowed(billed):
    def usage(columns, *options):
        return exported(billed, columns, "usage", *BY_MONTH, *options)

    by_subject = usage("group used", "--group-by", "subject", "--tenant", "acme")
    assert by_subject == [("'@ann", "90"), ("'@ann", "7"), ("", "30")]
    assert usage("group used", "--group-by", "model") == [("large", "90"), ("small", "30"), ("small", "7")]
    assert usage("used", "--dimensions", "model=small", "--subject", "@ann") == [("7",)]


def test_a_workbook_has_text_as_text_and_quantities_as_exact_numbers(billed, tmp_path):
    january = workbook_of(billed, tmp_path, "statements", "--feature", "bytes")[0]
    assert (january["tenant"], january["license"], repr(january["used"])) == (FORMULA, "007", LARGE)
    [year] = workbook_of(billed, tmp_path, "usage", "--feature", "bytes", "--from", JANUARY, "--step", "year")
    assert year["used"] == "1000000000.000001"


def test_a_bound_key_exports_its_own_tenant(billed):
    key = billed.ok("POST", "/v1/keys", {"role": "reader", "tenant": "acme"})["key"]
    for report in ("usage", "statements"):
        assert set(exported(billed, "tenant feature", report, "--key", key)) == {("acme", "calls")}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["licenses", "--feature", "calls"], "only for usage and statements"),
        (["statements", "--step", "day"], "only for usage"),
        (["statements", "--feature", "desks"], "seats feature"),
        (["statements", "--tenant", "nobody"], "no tenant"),
        (["usage", "--from", "yesterday"], "RFC 3339"),
        (["usage", "--dimensions", "model"], "NAME=VALUE"),
        (["usage", "--group-by", "colour"], "colour"),
        (["usage", "--group-by", "tenant"], "has its tenant already"),
        (["usage", "--feature", "bytes", "--group-by", "model"], "model"),
    ],
)
def test_a_wrong_request_writes_no_file(billed, tmp_path, arguments, complaint):
    file = tmp_path / "report.csv"
    result = billed.cli("export", arguments[0], file, *arguments[1:])
    assert (result.returncode, file.exists()) == (2, False)
    assert complaint in result.stderr
