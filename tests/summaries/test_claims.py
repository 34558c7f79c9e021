"""Claims by schedule, exhaustion, and service requests."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from decimal import Decimal

import pytest
from harness.node import of
from oracle_resources import ORACLE, PRICE, Deal, benefit, metric

AS_INCURRED = benefit(schedule="ENTL_BFT_SCDL_ASINRD")
# When each schedule's next period starts, for a contract of Wednesday 2027-02-10T10:00:00Z.
NEXT_PERIODS = {
    "WEKLY": "2027-02-15T00:00:00Z",
    "MNTLY": "2027-03-01T00:00:00Z",
    "QRTLY": "2027-04-01T00:00:00Z",
    "BIANLY": "2027-07-01T00:00:00Z",
    "ANLY": "2028-01-01T00:00:00Z",
    "CTRYR": "2028-02-10T10:00:00Z",
}


@pytest.fixture
def deal(ledger, tenant):
    return Deal(ledger, tenant)


def test_each_schedule_allows_one_claim_in_each_period(timed):
    timed.set_clock("2027-02-10T10:00:00Z")
    schedules = [*NEXT_PERIODS, "CTRTRM", "ASINRD"]
    deal = Deal(timed, "acme").agree(*(benefit(id=name, schedule=f"ENTL_BFT_SCDL_{name}") for name in schedules))
    deal.order()
    assert [deal.claim(name)["prices"] for name in schedules] == [[PRICE]] * len(schedules)
    for name, start in NEXT_PERIODS.items():
        timed.set_clock((datetime.fromisoformat(start) - timedelta(milliseconds=1)).isoformat())
        assert deal.claim(name)["code"] == "already_claimed", name
        timed.set_clock(start)
        assert (deal.claim(name).get("claimed_at"), deal.claim(name).get("code")) == (start, "already_claimed"), name
    timed.set_clock("2040-01-01T00:00:00Z")
    assert deal.claim("CTRTRM")["code"] == "already_claimed"
    assert len({deal.claim("ASINRD")["id"] for _ in range(3)}) == 3


def test_racing_claims_exhaust_only_the_tenants_own_copy(deal):
    deal.agree(AS_INCURRED, quantity={"amount": 3, "units": "ENTL_UNIT_ORDERS"}).order()
    with ThreadPoolExecutor(4) as pool:
        claims = list(pool.map(lambda _: deal.claim(), range(8)))
    assert sorted(str(each.get("code", each.get("remaining"))) for each in claims) == [*"012", *["exhausted"] * 5]
    [found] = deal.read("benefits")
    assert (found["earned"], found["claimable"], found["exhausted"]) == (True, False, True)
    kinds = [event["type"] for event in deal.read("events")]
    assert [kinds.count(kind) for kind in ("agreement_covered", "benefit_claimed", "agreement_exhausted")] == [1, 3, 1]

    deal.order(tenant=f"{deal.name}-other")
    assert deal.claim(tenant=f"{deal.name}-other")["remaining"] == 2
    assert deal.agree(AS_INCURRED, quantity={"amount": 5, "units": "ENTL_UNIT_ORDERS"}).claim()["remaining"] == 1


@pytest.mark.parametrize(("unit", "remaining"), [("ORDERS", [4, 4]), ("SERREQ", [5, 4])])
def test_the_unit_says_what_draws_on_the_quantity(deal, unit, remaining):
    deal.agree(AS_INCURRED, quantity={"amount": 5, "units": f"ENTL_UNIT_{unit}"}).order()
    assert [deal.claim()["remaining"], deal.request(agreement=deal.name)["remaining"]] == remaining


def test_a_retried_claim_counts_once_and_an_unknown_one_is_named(deal):
    deal.agree(benefit()).order()
    assert deal.claim(once="k") == deal.claim(once="k")
    assert deal.claim()["code"] == "already_claimed" and "nothing" in deal.claim("nothing")["detail"]


def test_backdating_an_order_does_not_reopen_a_claimed_contract_year(timed):
    deal = Deal(timed, "acme").agree(benefit(schedule="ENTL_BFT_SCDL_CTRYR"))
    deal.order()
    assert "prices" in deal.claim()
    timed.set_clock("2027-02-10T00:00:00Z")
    deal.order(placed_at="2026-02-05T00:00:00Z")
    assert deal.claim().get("code") == "already_claimed"


@pytest.mark.parametrize(
    ("kind", "field"), [("RESP_TIME", "response"), ("RESL_TIME", "resolution"), ("ESCL_TIME", "escalation")]
)
@pytest.mark.parametrize(
    ("amount", "unit", "deadline"),
    [
        (30, "SCDS", "2027-02-10T10:00:30Z"),
        (30, "MTS", "2027-02-10T10:30:00Z"),
        (1.5, "HRS", "2027-02-10T11:30:00Z"),
        (30, "DAYS", "2027-03-12T10:00:00Z"),
        (30, "PRCT", None),
        (30, "PNTS", None),
    ],
)
def test_each_metric_and_unit_sets_its_deadline(deal, kind, field, amount, unit, deadline):
    deal.agree(metrics=[metric(kind, amount, unit)]).order()
    ticket = deal.request()
    assert ticket["opened_at"] == "2027-02-10T10:00:00Z"
    deadlines = {name: value for name, value in ticket.items() if name.endswith("_deadline")}
    assert deadlines == ({f"{field}_deadline": deadline} if deadline else {})


def test_availability_comes_from_the_first_metric_and_a_vast_deadline_is_harmless(deal):
    promises = [metric("SERV_AVAIL", 95, "PRCT", priority=2), metric("SERV_AVAIL", 99.95, "PRCT", priority=1)]
    deal.agree(metrics=[*promises, metric("RESP_TIME", 1e300, "DAYS")]).order()
    ticket = deal.request()
    assert ticket["availability"] == Decimal("99.95") and ticket["response_deadline"] > "9999"
    assert deal.read("events")[-1]["data"] == ticket


def test_an_availability_in_hours_is_not_given_as_a_percentage(deal):
    deal.agree(metrics=[metric("SERV_AVAIL", 24, "HRS")]).order()
    ticket = deal.request()
    assert ticket["agreement"] == deal.name and "availability" not in ticket


def test_a_request_takes_the_first_service_agreement_with_any_left(deal):
    deal.agree(entitlementType="ENTITLEMENT_PRICING", priority=0).order()
    assert deal.request()["code"] == "not_entitled"
    one = {"entitlementType": "ENTITLEMENT_SERVICE", "quantity": {"amount": 1, "units": "ENTL_UNIT_SERREQ"}}
    deal.agree(suffix="-a", priority=2, **one).agree(suffix="-b", priority=1, **one)
    assert [deal.request()["agreement"] for _ in range(2)] == [f"{deal.name}-b", f"{deal.name}-a"]
    assert deal.request()["code"] == "exhausted"


def test_a_rebuild_keeps_agreements_claims_and_requests(nodes, either_log):
    node = nodes(*either_log).start()
    deal = Deal(node, "acme").agree(benefit(), quantity={"amount": 2, "units": "ENTL_UNIT_SERREQ"})
    deal.order()
    for line in ("claim acme acme b", "request-service acme"):
        assert node.cli(*line.split()).returncode == 0
    paths = [ORACLE, of("acme", "benefits"), of("acme", "agreements"), of("acme", "events")]
    before = [node.ok("GET", path) for path in paths]
    node.stop()
    rebuilt = node.cli("rebuild", *either_log[:-2])
    assert rebuilt.returncode == 0, rebuilt.stderr
    node.start()
    assert [node.ok("GET", path) for path in paths] == before
    assert (deal.claim()["code"], deal.request()["remaining"]) == ("already_claimed", 0)
