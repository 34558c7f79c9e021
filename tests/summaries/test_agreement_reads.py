"""Reading claims, service requests and benefits back, and our own conventions on Oracle's path."""

import json

import pytest
from harness import of
from oracle_resources import HOLDS, ORACLE, PRICE, Deal, benefit, group, metric


@pytest.fixture
def deal(ledger, tenant):
    return Deal(ledger, tenant)


def resource(deal, **fields):
    return {"lifecycleStatus": "Active", "associatedProducts": [{"id": deal.name}], "benefits": [], **fields}


@pytest.mark.parametrize("kind", ["claims", "service-requests"])
def test_what_was_drawn_reads_back_oldest_first(ledger, deal, kind):
    deal.agree(benefit(schedule="ENTL_BFT_SCDL_ASINRD"), metrics=[metric("RESP_TIME", 4, "HRS")]).order()
    made = [deal.claim() if kind == "claims" else deal.request() for _ in range(3)]
    path = of(deal.name, kind)
    first = ledger.ok("GET", f"{path}?limit=2")
    assert first["items"] + ledger.ok("GET", f"{path}?cursor={first['next_cursor']}")["items"] == made
    assert ledger.ok("GET", f"{path}/{made[1]['id']}") == made[1]
    assert json.loads(ledger.cli(kind, "list", deal.name, "--json").stdout)["items"] == made
    assert json.loads(ledger.cli(kind, "get", deal.name, made[2]["id"], "--json").stdout) == made[2]
    deal.order(tenant=f"{deal.name}-other")
    assert ledger.refusal("GET", of(f"{deal.name}-other", kind, made[1]["id"])) == (404, "not_found")


def test_periods_stay_in_the_zone_of_the_first_claim(ledger, deal):
    deal.agree(benefit(schedule="ENTL_BFT_SCDL_MNTLY")).order()
    ledger.ok("PUT", of(deal.name), {"time_zone": "America/New_York"})
    assert deal.claim()["time_zone"] == "America/New_York"
    ledger.ok("PUT", of(deal.name), {"time_zone": "Asia/Tokyo"})
    around_midnight = ["2027-03-01T04:59:59Z", "2027-03-01T05:00:00Z"]
    assert [deal.read("benefits", at)[0]["claimable"] for at in around_midnight] == [False, True]


def test_a_listed_benefit_says_what_it_is_with_its_groups_in_order(deal):
    groups = [group(deal.name, HOLDS, id="last"), *(group(deal.name, HOLDS, id=f"g{n}", order=n) for n in (2, 1))]
    deal.agree(benefit(*groups, name="Ten less")).order()
    [found] = deal.read("benefits")
    assert (found["name"], found["prices"]) == ("Ten less", [PRICE])
    assert [condition["group"] for condition in found["conditions"]] == ["g1", "g2", "last"]


def test_a_metric_in_another_unit_hides_no_deadline(deal):
    deal.agree(metrics=[metric("RESP_TIME", 3, "PRCT", priority=1), metric("RESP_TIME", 4, "HRS", priority=2)]).order()
    assert deal.request()["response_deadline"] == "2027-02-10T14:00:00Z"


@pytest.mark.parametrize("spelling", [{}, {"indent": 1, "sort_keys": True}], ids=["same bytes", "same meaning"])
def test_a_retried_put_without_an_id_is_answered_as_the_first(ledger, deal, spelling):
    document = resource(deal, name=deal.name)
    first = ledger.ok("PUT", ORACLE, document, once=deal.name)
    assert ledger.ok("PUT", ORACLE, json.dumps(document, **spelling).encode(), once=deal.name) == first
    assert ledger.refusal("PUT", ORACLE, resource(deal), once=deal.name) == (422, "idempotency_conflict")


def test_oracles_path_takes_a_key_an_instant_and_a_position(timed):
    document = resource(Deal(timed, "acme"), name="Old")
    made = timed.ok("PUT", ORACLE, document, once="k")["id"]
    timed.set_clock("2027-02-02T00:00:00Z")
    assert timed.ok("PUT", ORACLE, document, once="k")["id"] == made
    position = timed.call("PUT", f"{ORACLE}/{made}", {**document, "name": "New"}).headers["Grantbook-Position"]
    for query, name in [(f"min_position={position}", "New"), ("at=2027-02-01T00%3A00%3A00%2B01%3A00", "Old")]:
        assert timed.ok("GET", f"{ORACLE}/{made}?{query}")["name"] == name
        assert [one["name"] for one in timed.ok("GET", f"{ORACLE}?{query}")] == [name]
    for query in ("min_position=zzz", "at=soon"):
        assert timed.refusal("GET", f"{ORACLE}/{made}?{query}") == (400, "invalid_request")
