"""Makes files as administrators save them, and imports and exports them for one tenant."""

import csv
import io
import json

import openpyxl
from harness import of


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


def define(node):
    node.feature("storage", decimals=3)
    node.ok("PUT", "/v1/features/calls", {"kind": "metered", "unit": "calls", "name": "API calls"})
    node.feature("rendering", "time")
    node.feature("desks", "seats")
    node.feature("projects", "allocated", unit="projects")
    node.feature("sso", "switch")
    node.feature("tier", "value")
    node.product("plan", {"feature": "storage", "quantity": 10})
    month = {"unit": "month", "begins_from": 1, "duration": 1}
    node.product(
        "monthly", {"feature": "calls", "quantity": 100, "timeframe": month}, {"feature": "sso", "timeframe": month}
    )
    return node
