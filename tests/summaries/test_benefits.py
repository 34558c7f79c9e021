"""Coverage and earning: the effect of each operator, timing, relation and status in Oracle's schema."""

import pytest
from harness.node import of
from oracle_resources import FAILS, HOLDS, ORACLE, Deal, benefit, condition, group

NOW, END = "2027-02-10T10:00:00Z", "2030-01-01T00:00:00Z"


@pytest.fixture
def deal(ledger, tenant):
    return Deal(ledger, tenant)


@pytest.mark.parametrize(
    ("operator", "earned"),
    [
        ("EQUALS", [2]),
        ("NOT_EQUALS", [1, 3]),
        ("GREATER_THAN", [3]),
        ("GREATER_THAN_OR_EQUALS", [2, 3]),
        ("LESS_THAN", [1]),
        ("LESS_THAN_OR_EQUALS", [1, 2]),
        (None, [2, 3]),
    ],
)
def test_each_operator_compares_the_number_of_orders(deal, operator, earned):
    deal.agree(benefit(group(deal.name, condition(operator, 2))))
    for orders in (1, 2, 3):
        deal.order(quantity=5)
        [found] = deal.read("benefits")
        [progress] = found["conditions"]
        assert (progress["orders"], progress["holds"], found["earned"]) == (orders, *[orders in earned] * 2)


@pytest.mark.parametrize(
    ("timing", "zone", "start", "last", "end"),
    [
        ("WEKLY", "UTC", "2027-02-08T00:00:00Z", "2027-02-14T23:59:59Z", "2027-02-15T00:00:00Z"),
        ("MTLY", "UTC", "2027-02-01T00:00:00Z", "2027-02-28T23:59:59Z", "2027-03-01T00:00:00Z"),
        ("QRTLY", "UTC", "2027-01-01T00:00:00Z", "2027-03-31T23:59:59Z", "2027-04-01T00:00:00Z"),
        ("QRTLY", "Europe/Berlin", "2026-12-31T23:00:00Z", "2027-03-31T21:59:59Z", "2027-03-31T22:00:00Z"),
        ("BIANLY", "UTC", "2027-01-01T00:00:00Z", "2027-06-30T23:59:59Z", "2027-07-01T00:00:00Z"),
        ("ANLY", "UTC", "2027-01-01T00:00:00Z", "2027-12-31T23:59:59Z", "2028-01-01T00:00:00Z"),
        ("CTRYR", "UTC", NOW, "2028-02-10T09:59:59Z", "2028-02-10T10:00:00Z"),
        ("CTRTRM", "UTC", NOW, "2029-12-31T23:59:59Z", END),
    ],
)
def test_each_timing_counts_the_orders_of_its_window(deal, timing, zone, start, last, end):
    deal.node.ok("PUT", of(deal.name), {"time_zone": zone})
    extra = Deal(deal.node, f"{deal.name}-extra").name
    deal.agree(benefit(group(extra, HOLDS, conditionTiming=f"ENT_CND_TMG_{timing}")), validFor={"endDateTime": END})
    deal.order()
    deal.order(extra, placed_at="2026-12-31T22:59:59Z")
    assert not deal.is_earned()
    deal.order(extra, placed_at=start)
    [progress] = deal.read("benefits")[0]["conditions"]
    assert (progress["from"], progress["to"], progress["orders"]) == (start, end, 1)
    assert deal.is_earned() and deal.is_earned(last)
    assert [found["earned"] for found in deal.read("benefits", end)] == ([] if end == END else [False])


@pytest.mark.parametrize("status", ["ACTV", "CNCLD", "EXHSTD", "NEW", "ONHOLD"])
def test_only_an_active_benefit_is_earned(deal, status):
    deal.agree(benefit(group(deal.name, HOLDS), status=f"ENTL_BFT_STS_{status}")).order()
    assert deal.is_earned() == (status == "ACTV")
    assert deal.claim().get("code") == (None if status == "ACTV" else "condition_not_met")


@pytest.mark.parametrize(
    ("status", "holds", "is_left_out"),
    [("ACTV", True, False), ("CNCLD", False, True), *((each, False, False) for each in ("EXHSTD", "NEW", "ONHLD"))],
)
def test_each_status_of_a_group(deal, status, holds, is_left_out):
    deal.order()
    for own, other, relation, earned in [
        (HOLDS, HOLDS, "ALL", holds or is_left_out),
        (FAILS, HOLDS, "ALL", is_left_out),
        (HOLDS, FAILS, "ANY", holds),
    ]:
        groups = group(deal.name, own, status=f"ENT_CND_STA_{status}"), group(deal.name, other)
        deal.agree(benefit(*groups, relationshipAmongGroup=f"ENTL_BFT_CND_REL_{relation}"))
        assert deal.is_earned() == earned, (own, other, relation)


@pytest.mark.parametrize(
    ("field", "word", "join"),
    [
        *(
            (field, f"ENTL_BFT_CND_REL_{word}", join)
            for field in ("relationshipAmongGroup", "relationShipAmongGroup")
            for word, join in [("ALL", all), ("ANY", any)]
        ),
        ("relationshipAmongGroup", None, all),
        ("relationTypeInGroup", "AND", all),
        ("relationTypeInGroup", "OR", any),
        ("relationTypeInGroup ", "OR", any),
        ("relationTypeInGroup", None, all),
    ],
)
def test_each_relation_joins_its_parts(deal, field, word, join):
    deal.order()
    for parts in ([HOLDS, HOLDS], [FAILS, HOLDS], [FAILS, FAILS]):
        if "Among" in field:
            deal.agree(benefit(*(group(deal.name, part) for part in parts), **{field: word}))
        else:
            deal.agree(benefit(group(deal.name, *parts, **{field: word})))
        assert deal.is_earned() == join(part is HOLDS for part in parts)


@pytest.mark.parametrize(
    ("status", "window", "is_live"),
    [
        ("Active", {}, True),
        ("Launched", {"startDateTime": NOW}, True),
        ("Active", {"startDateTime": "2027-02-10T10:00:01Z"}, False),
        ("Active", {"endDateTime": NOW}, False),
        ("In design", {}, False),
        ("Retired", {}, False),
        (None, {}, False),
    ],
)
def test_only_a_live_agreement_covers(deal, status, window, is_live):
    deal.agree(benefit(), lifecycleStatus=status, validFor=window).order()
    assert len(deal.read("agreements")) == len(deal.read("benefits")) == is_live
    assert deal.claim().get("code") == (None if is_live else "not_entitled")


KINDS = ["PRODUCT_OFFERING", "PRODUCT_OFFERING_PRICE", "PRODUCTLINE", "CATEGORY", "PRODUCT_SPECIFICATION"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_reference_matches_only_what_it_names(ledger, tenant, kind):
    _, price, line, category, specification = names = [tenant, *(f"{tenant}-{index}" for index in range(4))]
    deal = Deal(ledger, tenant, prices=[price], line=line, categories=[category], specification=specification)
    deal.order()
    for name, its_kind in zip(names, KINDS, strict=True):
        deal.agree(associatedProducts=[{"id": name, "actionObjectType": kind}])
        assert len(deal.read("agreements")) == (its_kind == kind)


def test_coverage_starts_at_the_first_associated_order(deal):
    deal.agree(benefit()).order(Deal(deal.node, f"{deal.name}-other").name)
    assert deal.read("agreements") == [] and deal.claim()["code"] == "not_entitled"
    deal.order(placed_at="2027-01-05T00:00:00Z")
    deal.order()
    assert deal.read("agreements") == [{"agreement": deal.name, "since": "2027-01-05T00:00:00Z", "exhausted": False}]
    deal.node.ok("DELETE", f"{ORACLE}/{deal.name}")
    assert deal.read("agreements") == [] and deal.claim()["code"] == "unknown_agreement"


def test_cancelling_or_amending_an_order_takes_its_progress_back(deal):
    other = Deal(deal.node, f"{deal.name}-other").name
    deal.agree(benefit(group(deal.name, condition("GREATER_THAN", 1))))
    first, second = deal.order(), deal.order()
    deal.node.ok("POST", of(deal.name, "orders", second, "cancel"))
    assert not deal.is_earned() and deal.claim()["code"] == "condition_not_met"
    deal.node.ok("POST", of(deal.name, "orders", first, "amend"), {"items": [{"product": other}]})
    progressed = [event["data"] for event in deal.read("events") if event["type"] == "benefit_progressed"]
    assert [each["conditions"][0]["orders"] for each in progressed] == [1, 2, 1, 0]
    assert [each["earned"] for each in progressed] == [False, True, False, False]


def test_an_amendment_for_the_next_period_earns_nothing_until_then(deal):
    deal.node.feature("calls")
    deal.node.product(f"{deal.name}-small", {"feature": "calls", "quantity": 1, "reset": {"unit": "month"}})
    order = deal.agree(benefit()).order(f"{deal.name}-small")
    amendment = {"items": [{"product": deal.name}], "effective": "next_period"}
    deal.node.ok("POST", of(deal.name, "orders", order, "amend"), amendment)
    assert deal.read("benefits") == [] and deal.is_earned("2027-03-10T10:00:00Z")


def test_lower_priority_numbers_come_first(deal):
    deal.agree(benefit(id="none"), benefit(id="ten", priority=10), benefit(id="two", priority=2), priority=2)
    deal.agree(benefit(id="first", priority=99), suffix="-z", priority=1).order()
    assert [found["benefit"] for found in deal.read("benefits")] == ["first", "two", "ten", "none"]


@pytest.mark.parametrize("what", ["benefits", "agreements", "rules"])
def test_these_lists_take_a_limit_and_a_cursor_like_all_others(deal, what):
    deal.agree(benefit()).order()
    assert deal.node.items(of(deal.name, what)) == deal.read(what)
