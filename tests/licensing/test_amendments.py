"""Cancelling, amending, renewing and migrating orders. The clock starts at 2027-01-31T10:00:00Z."""

import pytest
from harness import of

INVALID_STATE = (409, "invalid_state")
MONTHLY = {"feature": "calls", "quantity": 100, "reset": {"unit": "month"}}
SSO = {"feature": "sso"}


def lasting(duration, unit, terms):
    return {**terms, "timeframe": {"unit": unit, "begins_from": 1, "duration": duration}}


@pytest.fixture
def shop(timed):
    timed.feature("calls")
    timed.feature("sso", "switch")
    timed.product("plan", MONTHLY)
    timed.product("pack", lasting(1, "month", {"feature": "calls", "quantity": 50}))
    timed.product("sso", SSO)
    return timed


def items(products):
    return [{"product": product, "quantity": count} for product, count in products.items()]


def order(node, tenant="acme", id="po", **products):
    return node.ok("POST", of(tenant, "orders"), {"id": id, "items": items(products)})


def amend(node, effective="now", **products):
    return node.ok("POST", of("acme", "orders", "po", "amend"), {"items": items(products), "effective": effective})


def ends(order):
    return [license.get("ends_at") for license in order["licenses"]]


def calls(node, tenant="acme"):
    balance = node.balance("calls", tenant)
    return balance["granted"], balance["used"], balance["remaining"]


def migrate(node, product, **fields):
    return node.ok("POST", f"/v1/products/{product}/migrate", fields)


def test_cancelling_ends_only_that_order_and_reports_all_it_spent(shop):
    order(shop, plan=1, sso=1)
    order(shop, id="other", plan=2)
    shop.consume("calls", 130)
    shop.set_clock("2027-03-01T00:00:00Z")
    shop.consume("calls", 5)
    cancelled = shop.ok("POST", of("acme", "orders", "po", "cancel"))
    assert (cancelled["status"], cancelled["spent"]) == ("cancelled", [{"feature": "calls", "quantity": 105}])
    assert [license["status"] for license in cancelled["licenses"]] == ["cancelled"] * 2
    assert shop.ok("POST", of("acme", "orders", "po", "cancel")) == cancelled
    assert calls(shop) == (200, 0, 200)
    for verb, body in [("amend", {"items": items({"plan": 3})}), ("renew", {}), ("migrate", {"product": "plan"})]:
        assert shop.refusal("POST", of("acme", "orders", "po", verb), body) == INVALID_STATE


def test_going_up_down_away_and_up_again_gains_nothing(shop):
    shop.product("once", {"feature": "calls", "quantity": 400})
    order(shop, plan=1)
    amend(shop, plan=3)
    shop.consume("calls", 250)
    for products, figures in [
        ({"plan": 1}, (100, 250, 0)),
        ({"plan": 3}, (300, 250, 50)),
        ({"sso": 1}, (0, 0, 0)),
        ({"plan": 3}, (300, 250, 50)),
        ({"once": 1}, (400, 250, 150)),
        ({"plan": 2, "pack": 2}, (300, 250, 50)),
    ]:
        amend(shop, **products)
        assert calls(shop) == figures, products
    assert shop.ok("POST", of("acme", "orders", "po", "cancel"))["spent"] == [{"feature": "calls", "quantity": 250}]


def test_a_day_on_a_daily_plan_does_not_restart_the_month(shop):
    shop.product("daily", {"feature": "calls", "quantity": 3, "reset": {"unit": "day"}})
    order(shop, plan=1)
    shop.consume("calls", 100)
    amend(shop, daily=1)
    shop.set_clock("2027-02-01T10:00:00Z")
    amend(shop, plan=1)
    assert calls(shop) == (100, 100, 0)


def test_an_amendment_is_all_or_nothing_and_can_be_previewed(shop):
    placed, path = order(shop, plan=1), of("acme", "orders", "po", "amend")
    assert shop.refusal("POST", path, {"items": items({"plan": 2, "typo": 1})}) == (409, "unknown_product")
    assert shop.ok("POST", path, {"items": items({"plan": 2}), "dry_run": True})["licenses"][0]["quantity"] == 200
    assert shop.ok("GET", of("acme", "orders", "po")) == amend(shop, plan=1) == placed


def test_an_amendment_can_wait_for_the_next_period_and_be_overtaken(shop):
    order(shop, plan=3)
    shop.consume("calls", 250)
    amend(shop, "next_period", plan=1)
    assert amend(shop, "next_period", plan=2)["amended_at"] == "2027-02-28T10:00:00Z"
    assert calls(shop) == (300, 250, 50)
    shop.set_clock("2027-02-28T10:00:00Z")
    assert calls(shop) == (200, 0, 200)
    assert shop.balance("calls")["resets_at"] == "2027-03-31T10:00:00Z"
    order(shop, id="endless", sso=1)
    body = {"items": items({"plan": 1}), "effective": "next_period"}
    assert shop.refusal("POST", of("acme", "orders", "endless", "amend"), body) == INVALID_STATE


@pytest.mark.parametrize("effective", ["now", "next_period"])
def test_an_amendment_keeps_what_rolls_over(shop, effective):
    shop.product("rolling", {**MONTHLY, "reset": {"unit": "month", "rollover_max": 100}})
    order(shop, rolling=1)
    shop.consume("calls", 70)
    amend(shop, effective, rolling=2)
    shop.set_clock("2027-02-28T10:00:00Z")
    assert calls(shop)[0] == {"now": 330, "next_period": 230}[effective]


def test_a_suspension_reaches_the_license_that_waits_to_take_over(shop):
    (license,) = order(shop, plan=1)["licenses"]
    amend(shop, "next_period", plan=2)
    shop.ok("POST", of("acme", "licenses", license["id"], "suspend"))
    shop.set_clock("2027-02-28T10:00:00Z")
    assert calls(shop) == (0, 0, 0)


@pytest.mark.parametrize("products", [{"plan": 2}, {"half": 1, "other_half": 1}, {"pack": 2}], ids=str)
def test_a_reversal_after_an_amendment_returns_everything(shop, products):
    for name in ("half", "other_half"):
        shop.product(name, {**MONTHLY, "quantity": 50})
    order(shop, plan=1)
    spent = shop.consume("calls", 100).body["id"]
    amend(shop, **products)
    shop.ok("POST", of("acme", "consumptions", spent, "reverse"))
    assert calls(shop)[1] == 0


def test_an_amendment_does_not_restart_a_trial_that_is_over(shop):
    shop.product("trial", MONTHLY, lasting(14, "day", SSO))
    order(shop, trial=1)
    shop.set_clock("2027-02-20T10:00:00Z")
    amend(shop, trial=2)
    assert not shop.ok("POST", of("acme", "check"), SSO)["allowed"]


def test_renewal_runs_from_the_old_end_or_from_now_after_a_lapse(shop):
    path = of("acme", "orders", "po", "renew")
    assert ends(order(shop, pack=1, sso=1)) == ["2027-02-28T10:00:00Z", None]
    assert ends(shop.ok("POST", path)) == ["2027-03-31T10:00:00Z", None]
    assert ends(shop.ok("POST", path, {"unit": "day", "count": 2})) == ["2027-04-02T10:00:00Z", None]
    shop.set_clock("2027-06-10T00:00:00Z")
    assert ends(shop.ok("POST", path)) == ["2027-07-10T00:00:00Z", None]
    assert shop.consume("calls", 1, occurred_at="2027-06-09T23:59:59Z").body["code"] == "not_entitled"
    order(shop, id="endless", sso=1)
    assert shop.refusal("POST", of("acme", "orders", "endless", "renew")) == INVALID_STATE


def test_an_amendment_keeps_each_renewed_end(shop):
    shop.product("yearly", lasting(1, "year", SSO))
    order(shop, pack=1, yearly=1)
    renewed = shop.ok("POST", of("acme", "orders", "po", "renew"))
    assert ends(amend(shop, pack=2, yearly=1)) == ends(renewed)


def test_an_amendment_keeps_the_renewal_of_a_single_license(shop):
    (license,) = order(shop, pack=1)["licenses"]
    shop.ok("POST", of("acme", "licenses", license["id"], "renew"), {"unit": "month", "count": 2})
    assert ends(amend(shop, pack=2)) == ["2027-04-30T10:00:00Z"]


def test_a_migration_is_previewed_then_resumes_where_it_stopped(shop):
    tenants = [f"tenant-{number}" for number in range(7)]
    for tenant in [*tenants, "gone"]:
        order(shop, tenant, plan=1)
        shop.consume("calls", 30, tenant)
    shop.ok("POST", of("gone", "orders", "po", "cancel"))
    shop.product("plan", {**MONTHLY, "quantity": 150}, SSO)

    preview = migrate(shop, "plan", dry_run=True)["items"]
    assert [(one["tenant"], one["from_version"], one["to_version"]) for one in preview] == [(t, 1, 2) for t in tenants]
    assert {one["licenses"][0]["quantity"] for one in preview} == {150}
    assert {calls(shop, tenant) for tenant in tenants} == {(100, 30, 70)}

    assert [one["tenant"] for one in migrate(shop, "plan", limit=3)["items"]] == tenants[:3]
    shop.kill()
    shop.start()
    assert [one["tenant"] for one in migrate(shop, "plan")["items"]] == tenants[3:]
    assert migrate(shop, "plan")["items"] == []
    assert {calls(shop, tenant) for tenant in tenants} == {(150, 30, 120)}


def test_a_migration_gives_a_lapsed_order_no_new_term(shop):
    order(shop, pack=1)
    shop.set_clock("2027-06-01T00:00:00Z")
    shop.product("pack", lasting(1, "month", {"feature": "calls", "quantity": 60}))
    migrate(shop, "pack")
    assert calls(shop) == (0, 0, 0)


def test_a_migration_does_not_bring_back_a_revoked_license(shop):
    (license,) = order(shop, plan=1)["licenses"]
    shop.ok("POST", of("acme", "licenses", license["id"], "revoke"))
    shop.product("plan", {**MONTHLY, "quantity": 150})
    migrate(shop, "plan")
    assert calls(shop) == (0, 0, 0)
