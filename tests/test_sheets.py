"""`grantbook import` and `export`, with files as administrators save them."""

import csv
import io
import json
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import pytest
from harness import Node, of

STAFF = [
    ["User ID", "Full Name", "SERVICES", "Device Name", "device type"],
    ["u1", "Zoë Müller", "Voice, Extension Mobility", "SEP1", "cisco-8841"],
    ["0042", "Café; lobby", "voice", "", ""],
    ["u1", "", "", "SEP2", "cisco-7811"],
]
STAFF_READ = [
    ("0042", "Café; lobby", ["voice"], []),
    ("u1", "Zoë Müller", ["voice", "extension_mobility"], ["SEP1", "SEP2"]),
]


def separated(rows, delimiter=",", end="\r\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows(rows)
    return text.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


class Desk:
    """An administrator's view of one tenant."""

    def __init__(self, node, tenant, folder):
        self.node, self.tenant, self.folder = node, tenant, folder
        node.ok("PUT", of(tenant), {})

    def run(self, kind, content, *options):
        file = self.folder / "import"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.node.cli("import", kind, file, "--tenant", self.tenant, *options)

    def load(self, kind, content, *options):
        """The report, with its refusals by line."""
        result = self.run(kind, content, "--json", *options)
        assert result.stdout, result.stderr
        report = json.loads(result.stdout)
        assert result.returncode == (1 if report["refused"] else 0)
        return report | {"refused": {each["line"]: each["reason"] for each in report["refused"]}}

    def counts(self, kind, content, *options):
        report = self.load(kind, content, *options)
        assert report["refused"] == {}
        return report["changed"], report["unchanged"], report["skipped"]

    def export(self, kind, extension="csv"):
        file = self.folder / f"export.{extension}"
        result = self.node.cli("export", kind, file, "--tenant", self.tenant)
        assert result.returncode == 0, result.stderr
        return file.read_bytes()

    def list(self, kind):
        return self.node.items(of(self.tenant, kind))

    def staff(self):
        return [
            (each["id"], each["name"], each["services"], [device["id"] for device in each["devices"]])
            for each in self.list("subjects")
        ]

    def read_column(self, column, cells, *options):
        """What each cell of a license's column is read as, or why it is refused."""
        others = {"quantity": ["storage"], "starts_at": ["sso"]}[column]
        rows = [[f"{cell} {options}", *others, cell] for cell in cells]
        refused = self.load("licenses", separated([["id", "feature", column], *rows]), *options)["refused"]
        read = {each["id"]: each.get(column) for each in self.list("licenses")}
        return {row[-1]: refused.get(line) or read[row[0].strip()] for line, row in enumerate(rows, 2)}


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("sheets"), "--partitions", "2", "--test-clock", "2027-01-31T10:00:00Z")
    try:
        node.start()
        node.feature("storage", decimals=3)
        node.feature("desks", "seats")
        node.feature("sso", "switch")
        node.feature("tier", "value")
        node.product("plan", {"feature": "storage", "quantity": 10})
        yield node
    finally:
        node.kill()


@pytest.fixture
def desk(ledger, prefix, tmp_path):
    return Desk(ledger, prefix, tmp_path)


SAVED = {
    "utf-8": separated(STAFF, end="\n"),
    "utf-8 with a mark": "\ufeff" + separated(STAFF),
    "windows-1252 with semicolons": separated(STAFF, ";").encode("cp1252"),
    "utf-16 with tabs": separated(STAFF, "\t").encode("utf-16"),
    "bars and carriage returns": separated(STAFF, "|", "\r"),
    "a separator hint": "sep=;\r\n" + separated(STAFF, ";"),
    "a title and empty rows": separated([["Staff, January"], [], *STAFF[:2], [""] * 5, [], *STAFF[2:]]),
    "padded cells": separated([[f" {cell}\xa0" for cell in row] for row in STAFF]),
    "two files joined": separated([*STAFF[:2], STAFF[0], *STAFF[2:]]),
    "a workbook with a cover": workbook(Cover=[["Read me"]], Staff=[["Staff"], [], *([None, *row] for row in STAFF)]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(desk, form):
    assert desk.counts("subjects", SAVED[form]) == (2, 0, 0)
    assert desk.staff() == STAFF_READ


@pytest.mark.parametrize(
    ("content", "words", "options"),
    [
        pytest.param("id,name\nu,Приёмная\n".encode("cp1251"), "line 2", ["--encoding", "windows-1251"], id="encoding"),
        pytest.param("id,name,Remarks\nu,Приёмная,x\n", '"Remarks"', ["--ignore-column", "remarks"], id="column"),
        pytest.param(
            workbook(Old=[["id"], ["x"]], New=[["id", "name"], ["u", "Приёмная"]]),
            "Old, New",
            ["--sheet", "new"],
            id="sheet",
        ),
    ],
)
def test_a_doubt_about_the_whole_file_stops_it_and_names_the_option(desk, content, words, options):
    result = desk.run("subjects", content)
    assert result.returncode != 0 and words in result.stderr and options[0] in result.stderr, result.stderr
    assert desk.staff() == []

    desk.counts("subjects", content, *options)
    assert desk.staff() == [("u", "Приёмная", [], [])]


def test_numbers_and_dates_are_read_in_their_common_spellings(desk):
    numbers = dict.fromkeys(["1234.5", "1234,5", "1,234.5", "1.234,5", "1 234,5", "1'234.50"], Decimal("1234.5"))
    numbers |= {"1,000,000": 10**6, "1.000.000": 10**6, "0,125": Decimal("0.125")}
    assert desk.read_column("quantity", numbers) == numbers

    days = ["2027-03-25", "2027/3/25", "20270325", "25.03.2027", "3/25/2027", "25-Mar-27", "March 25th, 2027", "46471"]
    dates = dict.fromkeys(days, "2027-03-25T00:00:00Z")
    dates |= dict.fromkeys(["3/25/2027 3:30 PM", "2027-03-25T16:30:00+01:00"], "2027-03-25T15:30:00Z")
    assert desk.read_column("starts_at", dates) == dates


@pytest.mark.parametrize(
    ("column", "cell", "option", "readings"),
    [
        ("quantity", "1,000", "--decimal", {"point": 1000, "comma": 1}),
        ("quantity", "1.000", "--decimal", {"point": 1, "comma": 1000}),
        ("starts_at", "03/04/2027", "--date-order", {"dmy": "2027-04-03T00:00:00Z", "mdy": "2027-03-04T00:00:00Z"}),
    ],
)
def test_an_ambiguous_cell_is_named_with_the_option_that_settles_it(desk, column, cell, option, readings):
    reason = desk.read_column(column, [cell])[cell]
    assert all(words in reason for words in ("cell C2", cell, option)), reason
    assert {value: desk.read_column(column, [cell], option, value)[cell] for value in readings} == readings


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("quantity", ["1,2,3", "10 GB", "-5", "0.0001", "#N/A"]),
        ("quantity", ["+1,000", "1,0$0,000"]),
        ("starts_at", ["2027-02-30", "March 2027", "soon", "2027-03-04 25:00"]),
        ("starts_at", ["27-03-04", "3/25/202", "4 March 3pm"]),
    ],
)
def test_a_doubtful_cell_is_refused_and_never_guessed(desk, column, cells):
    read = desk.read_column(column, cells)
    assert desk.list("licenses") == [], read


def test_a_workbooks_own_numbers_and_dates_need_no_option(desk):
    rows = [["id", "feature", "qty", "enforce", "start", "end"]]
    rows += [[7, "storage", 1.1 + 0.025, False, date(2027, 3, 4), datetime(2027, 7, 4, 12, 30)]]
    desk.counts("licenses", workbook(Licenses=rows), "--time-zone", "Europe/Berlin")

    [read] = desk.list("licenses")
    assert (read["id"], read["quantity"], read["enforce"]) == ("7", Decimal("1.125"), False)
    assert (read["starts_at"], read["ends_at"]) == ("2027-03-03T23:00:00Z", "2027-07-04T10:30:00Z")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=2*3"])
def test_a_formula_without_a_result_is_refused(desk, cell):
    report = desk.load("orders", workbook(Orders=[["id", "product", "quantity"], ["po", "plan", cell]]))
    assert "cell C2" in report["refused"].get(2, ""), report


@pytest.mark.parametrize("rest", ["b,fine\n", 'b,fine\nc,"quoted"\nd,fine\n'])
def test_a_quote_that_is_never_closed_swallows_no_rows(desk, rest):
    result = desk.run("subjects", f'id,name\na,"open\n{rest}')
    assert result.returncode != 0 and "line 2" in result.stdout + result.stderr, desk.staff()


def test_refused_rows_are_reported_by_line_and_a_dry_run_says_the_same(desk):
    lines = ["Orders", "", "id,product,quantity,properties", 'good,plan,1,"a=1', 'b=2"', "", "half,plan,1,"]
    content = "\r\n".join([*lines, "extra,plan,1,,500", "half,nothing,1,", "late,plan,2,"])

    dry = desk.load("orders", content, "--dry-run")
    assert desk.list("orders") == []
    assert desk.load("orders", content) == dry | {"dry_run": False}
    assert list(dry["refused"]) == [7, 8]
    assert "unknown_product" in dry["refused"][7] and "cell E8" in dry["refused"][8]
    assert [order["id"] for order in desk.list("orders")] == ["good", "late"]
    assert "line 7, 9: unknown_product" in desk.run("orders", content).stdout


def test_a_dry_run_sees_two_licenses_with_one_id(desk):
    content = "id,feature,quantity\nx,storage,1\nx,storage,2\n"
    assert list(desk.load("licenses", content, "--dry-run")["refused"]) == list(
        desk.load("licenses", content)["refused"]
    )


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("subjects", separated(STAFF)),
        ("licenses", "id,feature,quantity\na,storage,5\nb,sso,\n"),
        ("licenses", "feature,quantity\nstorage,5\nstorage,5\n"),
        ("orders", "id,product,quantity\na,plan,1\na,plan,1\nb,plan,\n"),
    ],
    ids=["subjects", "licenses", "licenses without ids", "orders"],
)
def test_a_second_run_changes_nothing(desk, kind, content):
    assert desk.counts(kind, content) == (2, 0, 0)
    history = desk.list("events")
    assert desk.counts(kind, content) == (0, 2, 0)
    assert desk.list("events") == history


def test_licenses_without_ids_are_not_granted_again_after_a_spreadsheet_saved_the_file(desk):
    desk.counts("licenses", 'feature,quantity\nstorage,"1,000.00"\nstorage,2.50\n')
    assert desk.counts("licenses", "quantity,feature\n2.5,storage\n1000,storage\n") == (0, 2, 0)


def test_a_column_that_the_file_lacks_is_not_wiped(desk):
    desk.counts("subjects", separated(STAFF))
    desk.run("subjects", "id,name\nu1,Zoë Müller\n")
    assert desk.staff() == STAFF_READ


def test_a_license_is_not_dropped_in_silence_for_naming_a_purchase_order(desk):
    result = desk.run("licenses", "feature,quantity,order\nstorage,5,PO-17\n")
    assert desk.list("licenses") or "line 2" in result.stdout + result.stderr, result.stdout


def test_a_file_of_several_batches_and_tenants_is_read_from_standard_input(ledger, prefix):
    rows = [[f"{prefix}-{number % 3}", f"u{number}", "fax" if number == 2090 else "voice"] for number in range(2100)]
    for number in range(3):
        ledger.ok("PUT", of(f"{prefix}-{number}"), {})

    result = ledger.cli("import", "subjects", "-", input=separated([["tenant", "id", "services"], *rows]))
    assert result.stdout.startswith("line 2092: ") and "2099 changed" in result.stdout
    exported = csv.DictReader(io.StringIO(ledger.cli("export", "subjects").stdout))
    assert sum(row["tenant"].startswith(prefix) for row in exported) == 2099


AWKWARD = ["=1+1", "+44 20", "-x", "@home", "\t=1", "'=1", '="7"', " padded ", 'a;=b,"c"', "two\nlines", "007", "北京"]


def stock(desk):
    """Subjects, licenses and orders that use every column, with text that is hard to keep."""
    node, tenant = desk.node, desk.tenant
    for number, text in enumerate(AWKWARD):
        subject = {"name": text, "groups": ["a,b", "=c"], "devices": [{"id": "-1", "type": "cisco-8841"}]}
        node.ok("PUT", of(tenant, "subjects", f"={number}"), subject)
        node.grant("tier", tenant, id=f"@{number}", value=text, description={"en": text})
        item = {"product": "plan", "quantity": 1000, "external_id": "+1", "properties": {"note": text}}
        order = {"id": f"-{number}", "properties": {"=a;b": text}, "items": [item, {"product": "plan"}]}
        node.ok("POST", of(tenant, "orders"), order)
    reset = {"unit": "month", "every": 3, "anchor": "calendar", "rollover_max": "2.125"}
    conditions = {"string": "x", "path": "/a/b", "geo": ["DE/Berlin", "FR"]}
    node.grant("storage", tenant, id="a", quantity="1.125", enforce=False, reset=reset, conditions=conditions)
    node.grant("storage", tenant, id="b", unlimited=True, priority=7, ends_at="2028-01-01T00:00:00.5Z")
    node.grant("desks", tenant, id="c", quantity=5, seats={"model": "named", "holder": "device", "offline_seconds": 9})


def cells_of(content):
    if content.startswith(b"PK"):
        rows = list(openpyxl.load_workbook(io.BytesIO(content)).active.iter_rows())
        assert "f" not in {cell.data_type for row in rows for cell in row}
        return [[cell.value or "" for cell in row] for row in rows]
    rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))
    assert [cell for row in rows for cell in row if cell.startswith(tuple("=+-@\t\r"))] == []
    return rows


def copy_of(desk, kinds, extension):
    """A new tenant, loaded from this one's exports."""
    other = Desk(desk.node, f"{desk.tenant}-copy", desk.folder)
    for kind in kinds:
        rows = [row[1:] for row in cells_of(desk.export(kind, extension))]
        other.run(kind, separated(rows))
    return other


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_an_export_holds_no_formula_and_imports_again_unchanged(desk, extension):
    stock(desk)
    count, history = len(AWKWARD), desk.list("events")
    for kind, unchanged, skipped in [("subjects", count, 0), ("licenses", count + 3, 2 * count), ("orders", count, 0)]:
        assert desk.counts(kind, desk.export(kind, extension)) == (0, unchanged, skipped), kind
    assert desk.list("events") == history

    def contents(of_desk):
        granted = [each for each in of_desk.list("licenses") if "order" not in each]
        return of_desk.list("subjects"), granted, [each | {"licenses": None} for each in of_desk.list("orders")]

    assert contents(copy_of(desk, ["subjects", "licenses", "orders"], extension)) == contents(desk)


def test_an_export_of_what_changed_since_it_was_granted_imports_again_unchanged(ledger, desk):
    for name, body in {"renew": {"unit": "year"}, "suspend": {}, "revoke": {}}.items():
        ledger.grant("sso", desk.tenant, id=name, ends_at="2028-01-01T00:00:00Z")
        ledger.ok("POST", of(desk.tenant, "licenses", name, name), body)
    for name, body in {"amend": {"items": [{"product": "plan", "quantity": 3}]}, "cancel": {}}.items():
        ledger.ok("POST", of(desk.tenant, "orders"), {"id": name, "items": [{"product": "plan"}]})
        ledger.ok("POST", of(desk.tenant, "orders", name, name), body)

    assert [desk.counts(kind, desk.export(kind))[0] for kind in ("licenses", "orders")] == [0, 0]


@pytest.mark.parametrize("change", ["revoke", "suspend"])
def test_a_license_that_does_not_count_is_not_revived_by_its_export(ledger, desk, change):
    ledger.grant("sso", desk.tenant, id="off")
    ledger.ok("POST", of(desk.tenant, "licenses", "off", change))

    assert "active" not in [each["status"] for each in copy_of(desk, ["licenses"], "csv").list("licenses")]
