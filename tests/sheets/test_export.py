"""`grantbook export`, and importing what it wrote."""

import csv
import io

import openpyxl
import pytest
from desk import Desk, define, separated
from harness import of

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
    node.grant("storage", tenant, id="d", enforce=False, overage_max="3.125", reference="=pi_1", note="@for, once")
    node.grant("projects", tenant, id="e", quantity=3)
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
    for kind, unchanged, skipped in [("subjects", count, 0), ("licenses", count + 5, 2 * count), ("orders", count, 0)]:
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


@pytest.fixture
def two_ledgers(nodes, tmp_path):
    """The same tenant in each, at 2027-01-31T10:00:00Z."""
    started = [nodes("--partitions", "1", "--test-clock", "2027-01-31T10:00:00Z").start() for _ in range(2)]
    return [Desk(define(node), "acme", tmp_path) for node in started]


def place(desk, order):
    placed = desk.node.ok("POST", of("acme", "orders"), {"id": order, "items": [{"product": "monthly"}]})
    return {each["feature"]: each["id"] for each in placed["licenses"]}


def change(desk, *path, **body):
    desk.node.ok("POST", of("acme", *path), body)


def move(source, target, kinds=("orders", "licenses"), extension="csv"):
    """How many things the exports changed."""
    return sum(target.counts(kind, source.export(kind, extension))[0] for kind in kinds)


def standing(desk):
    """The licenses that count, or can again."""
    kept = [each for each in desk.list("licenses") if each["status"] in ("active", "suspended")]
    return sorted((each.get("order", ""), each["feature"], each["status"], each.get("ends_at")) for each in kept)


@pytest.mark.parametrize(
    ("kinds", "extension", "now"),
    [
        (["orders", "licenses"], "csv", "2027-02-10T08:00:00Z"),
        (["licenses", "orders"], "xlsx", "2027-03-15T10:00:00Z"),
    ],
    ids=["in the first term", "after it"],
)
def test_an_export_gives_another_ledger_the_same_standing(two_ledgers, kinds, extension, now):
    source, target = two_ledgers
    ids = {order: place(source, order) for order in ("cancelled", "renewed", "revoked", "suspended")}
    for order in ids:
        change(source, "orders", order, "renew", count=2)
    change(source, "orders", "cancelled", "cancel")
    change(source, "licenses", ids["revoked"]["sso"], "revoke")
    change(source, "licenses", ids["suspended"]["calls"], "suspend")
    for name, body in {"renew": {"unit": "year"}, "suspend": {}, "revoke": {}}.items():
        source.node.grant("sso", id=name, ends_at="2028-01-01T00:00:00Z")
        change(source, "licenses", name, name, **body)
    for desk in two_ledgers:
        desk.node.set_clock(now)

    assert move(source, target, kinds, extension) == 5
    three_months = "2027-04-30T10:00:00Z"
    assert standing(target) == [
        ("", "sso", "active", "2029-01-01T00:00:00Z"),
        ("", "sso", "suspended", "2028-01-01T00:00:00Z"),
        ("renewed", "calls", "active", three_months),
        ("renewed", "sso", "active", three_months),
        ("revoked", "calls", "active", three_months),
        ("suspended", "calls", "suspended", three_months),
        ("suspended", "sso", "active", three_months),
    ]
    assert standing(source) == standing(target)
    assert move(source, target, kinds, extension) == 0


def test_a_later_export_brings_what_has_happened_since(two_ledgers):
    source, target = two_ledgers
    place(source, "stays")
    place(source, "goes")
    source.node.grant("sso", id="gift")
    move(source, target)

    change(source, "orders", "stays", "renew")
    change(source, "orders", "goes", "cancel")
    change(source, "licenses", "gift", "revoke")
    assert move(source, target) == 3
    assert standing(target) == [("stays", feature, "active", "2027-03-31T10:00:00Z") for feature in ("calls", "sso")]
    assert move(source, target) == 0


def test_a_license_is_kept_when_the_other_ledger_has_made_its_id_for_an_order(two_ledgers):
    source, target = two_ledgers
    made = [source.node.grant("calls", quantity=1)["id"] for _ in range(3)]
    place(source, "po")

    move(source, target)
    assert {each["id"] for each in target.list("orders")[0]["licenses"]} <= set(made)
    assert target.node.balance("calls")["remaining"] == 3 + 100
    assert move(source, target) == 0


def test_a_product_that_differs_in_the_other_ledger_is_told(two_ledgers):
    source, target = two_ledgers
    source.node.ok("POST", of("acme", "orders"), {"id": "po", "items": [{"product": "plan"}]})
    source.node.product("plan", {"feature": "storage", "quantity": 20})
    change(source, "orders", "po", "migrate", product="plan")
    target.node.product("plan", {"feature": "storage", "quantity": 30, "enforce": False})

    assert notes_on_moving(source, target) == [
        "the order's license for storage has another quantity here than in the file; compare the products",
        "the order's license for storage has other terms here than in the file; compare the products",
    ]


def notes_on_moving(source, target, *options):
    report = target.load("orders", source.export("orders"), *options)
    assert report["refused"] == {}
    return [note["reason"] for note in report["notes"]]


def raise_allowance(desk, calls):
    """Saves another version of the monthly product."""
    month = {"unit": "month", "begins_from": 1, "duration": 1}
    desk.node.product(
        "monthly", {"feature": "calls", "quantity": calls, "timeframe": month}, {"feature": "sso", "timeframe": month}
    )


def version_and_calls(desk):
    [order] = desk.list("orders")
    return order["items"][0]["product_version"], desk.node.balance("calls")["remaining"]


@pytest.mark.parametrize("now", ["2027-02-10T08:00:00Z", "2027-03-15T10:00:00Z"], ids=["in the first term", "after it"])
def test_an_order_gets_its_old_version_back(two_ledgers, now):
    source, target = two_ledgers
    ids = place(source, "po")
    change(source, "orders", "po", "renew", count=2)
    change(source, "licenses", ids["sso"], "suspend")
    for desk in two_ledgers:
        raise_allowance(desk, 500)
        desk.node.set_clock(now)

    assert notes_on_moving(source, target, "--dry-run") == []
    assert notes_on_moving(source, target) == []
    assert version_and_calls(target) == (1, 100)
    assert standing(target) == standing(source)
    assert move(source, target) == 0


def test_a_version_that_the_other_ledger_lacks_is_refused(two_ledgers):
    source, target = two_ledgers
    raise_allowance(source, 500)
    place(source, "po")

    assert "has no version 2" in target.load("orders", source.export("orders"))["refused"][2]
    assert target.list("orders") == []


def test_an_import_migrates_nothing_and_still_brings_a_cancellation(two_ledgers):
    source, target = two_ledgers
    place(source, "po")
    move(source, target)
    for desk in two_ledgers:
        raise_allowance(desk, 500)
    change(source, "orders", "po", "migrate", product="monthly")

    assert any("has version 1 of monthly here, and 2 in the file" in note for note in notes_on_moving(source, target))
    assert version_and_calls(target) == (1, 100)
    change(source, "orders", "po", "cancel")
    assert move(source, target) == 1
    assert standing(target) == []


def test_an_old_export_undoes_no_migration(two_ledgers):
    source, target = two_ledgers
    place(source, "po")
    raise_allowance(target, 500)
    move(source, target)
    change(target, "orders", "po", "migrate", product="monthly")

    assert any("has version 2 of monthly here, and 1 in the file" in note for note in notes_on_moving(source, target))
    assert version_and_calls(target) == (2, 500)


def test_a_waiting_amendment_that_only_drops_an_item_is_told(two_ledgers):
    source, target = two_ledgers
    change(source, "orders", id="po", items=[{"product": "monthly"}, {"product": "plan"}])
    change(source, "orders", "po", "amend", items=[{"product": "monthly"}], effective="next_period")

    assert any("an amendment waits until 2027-02-28T10:00:00Z" in note for note in notes_on_moving(source, target))


def test_a_suspension_a_waiting_cancellation_and_pay_as_you_go_carry_over(two_ledgers):
    source, target = two_ledgers
    for order in ("leaving", "suspended"):
        place(source, order)
        change(source, "orders", order, "renew")
    change(source, "orders", "leaving", "cancel", effective="period_end")
    change(source, "orders", "suspended", "suspend")
    source.node.grant("storage", id="metered", enforce=False)

    assert notes_on_moving(source, target) == []
    assert move(source, target) == 1
    assert standing(target) == standing(source)
    leaving, suspended = target.list("orders")
    assert (leaving["pending"]["cancels_at"], suspended["status"]) == ("2027-03-31T10:00:00Z", "suspended")
    assert target.node.consume("storage", 5).status == 200
    assert move(source, target) == 0

    for desk in two_ledgers:
        change(desk, "orders", "suspended", "resume")
    assert standing(target) == standing(source)


def test_a_subscription_and_a_default_order_are_not_doubled(two_ledgers):
    source, target = two_ledgers
    target.node.set_clock("2027-02-05T00:00:00Z")
    for desk in two_ledgers:
        free = {"plan": {"group": "main", "default": True}, "items": [{"feature": "calls", "quantity": 10}]}
        desk.node.ok("PUT", "/v1/products/free", free)
        desk.node.ok("POST", "/v1/products/free/enroll", {})
    report = {"version": 1, "status": "active", "items": [{"product": "plan"}]}
    source.node.ok("PUT", of("acme", "subscriptions", "s"), report)

    default, subscription = notes_on_moving(source, target)
    assert "has this default order here already" in default and "it is a subscription's" in subscription
    assert move(source, target) == 0
    assert [order["id"] for order in target.list("orders")] == ["default-main"]
    assert target.node.balance("calls")["remaining"] == 10

    change(source, "orders", "default-main", "cancel")
    assert move(source, target) == 1
    assert standing(target) == []
