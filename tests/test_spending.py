"""Consumes, checks and balances."""

import random
from urllib.parse import urlencode

from harness import of

CHECK = of("acme", "check")


def check(node, feature, **fields):
    return node.ok("POST", CHECK, {"feature": feature, **fields})


def drawn(reply):
    return [(draw["license"], draw["quantity"]) for draw in reply.body["drawn"]]


def figures(node, feature="calls", at=None):
    balance = node.ok("GET", of("acme", "balances", feature) + (f"?at={at}" if at else ""))
    return tuple(balance[name] for name in ("granted", "used", "remaining", "overage"))


def test_licenses_are_drawn_by_priority_then_end_then_age(timed):
    timed.feature("calls")
    timed.grant("calls", id="last", quantity=2, priority=51, ends_at="2027-02-01T00:00:00Z")
    timed.grant("calls", id="z-old", quantity=2)
    timed.grant("calls", id="a-young", quantity=2)
    timed.grant("calls", id="later", quantity=2, ends_at="2027-04-01T00:00:00Z")
    timed.grant("calls", id="sooner", quantity=2, ends_at="2027-03-01T00:00:00Z")
    timed.grant("calls", id="first", quantity=2, priority=0)

    assert timed.consume("calls", 13).body["code"] == "insufficient_balance"
    assert drawn(timed.consume("calls", 11)) == [
        *[(name, 2) for name in ("first", "sooner", "later", "z-old", "a-young")],
        ("last", 1),
    ]
    assert figures(timed) == (12, 11, 1, 0)


def test_overage_arises_only_when_every_usable_license_is_empty(node):
    node.feature("calls")
    node.grant("calls", id="lenient", quantity=5, enforce=False, priority=1)
    node.grant("calls", id="strict", quantity=5)

    replies = [node.consume("calls", quantity) for quantity in (8, 5, 4)]

    assert drawn(replies[0]) == [("lenient", 5), ("strict", 3)]
    assert [(reply.body["remaining"], reply.body["overage"]) for reply in replies] == [(2, 0), (0, 3), (0, 4)]
    assert figures(node) == (10, 17, 0, 7)


def test_an_empty_lenient_license_still_allows_overage_beside_newer_ones(node):
    node.feature("calls")
    node.grant("calls", quantity=1, enforce=False)
    for _ in range(30):
        node.grant("calls", quantity=1)
    node.consume("calls", 31)
    node.grant("calls", quantity=2)

    assert node.consume("calls", 5).body["overage"] == 3


def test_unlimited_usage_is_tracked(node):
    node.feature("calls")
    node.grant("calls", unlimited=True)
    assert node.consume("calls", 10**12).body["remaining"] is None
    assert (figures(node)[1:], node.balance("calls")["unlimited"]) == ((10**12, None, 0), True)


def test_with_combine_max_only_the_largest_counts(node):
    node.feature("calls", combine="max")
    node.grant("calls", quantity=10)
    node.consume("calls", 4)
    node.grant("calls", quantity=25)

    assert figures(node) == (25, 4, 21, 0)
    assert [node.consume("calls", quantity).status for quantity in (22, 21, 1)] == [409, 200, 409]


def test_with_combine_max_a_smaller_lenient_license_still_allows_overage(node):
    node.feature("calls", combine="max")
    node.grant("calls", quantity=10, enforce=False)
    node.grant("calls", quantity=20)

    assert node.ok("GET", of("acme", "summary"))["calls"]["enforce?"] is False
    assert node.consume("calls", 25).body.get("overage") == 5
    assert figures(node) == (20, 25, 0, 5)


def test_conditions_must_all_hold(node):
    node.feature("songs")
    met, unmet, invalid = None, "condition_not_met", "invalid_request"
    cases = {
        ("string", "Gold"): {"Gold": met, "gold": unmet, "Gold ": unmet, "": unmet, None: unmet},
        ("path", "/a/b/"): {"/a/b": met, "/a/b/c/": met, "/a/bc": unmet, "/A/b": unmet, "/a": unmet, None: unmet}
        | {"/a/b/../c": invalid, "/a/./b": invalid},
        ("path", "/"): {"/any": met, "/": met, None: unmet, "": unmet},
        ("geo", "Germany/Bayern, Österreich"): {" germany / BAYERN /Munich": met, "ÖSTERREICH/Wien": met}
        | {"Germany": unmet, "Germany/Bayernland": unmet, "Bayern": unmet, "": unmet, None: unmet},
    }
    for number, ((field, condition), outcomes) in enumerate(cases.items()):
        node.grant("songs", f"t{number}", quantity=99, conditions={field: condition})
        for value, code in outcomes.items():
            context = {} if value is None else {field: value}
            assert node.consume("songs", 1, f"t{number}", context=context).body.get("code") == code, (condition, value)

    node.grant("songs", quantity=1, conditions={"string": "x", "path": "/a"})
    assert node.consume("songs", 1, context={"string": "x"}).body["code"] == unmet
    query = urlencode({"feature": "songs", "context.string": "x", "context.path": "/a/b c"})
    assert node.ok("GET", f"{CHECK}?{query}")["allowed"]


def test_a_check_explains_each_license_and_changes_nothing(timed):
    timed.feature("calls")
    timed.grant("calls", id="empty", quantity=1)
    timed.consume("calls", 1)
    for reason, terms in {
        "usable": {},
        "revoked": {},
        "expired": {"ends_at": "2027-02-01T00:00:00Z"},
        "not_started": {"starts_at": "2028-01-01T00:00:00Z"},
        "geo_condition_not_met": {"conditions": {"geo": ["France"]}},
    }.items():
        timed.grant("calls", id=reason, quantity=5, **terms)
    timed.ok("POST", of("acme", "licenses", "revoked", "revoke"))
    timed.set_clock("2027-02-01T00:00:00Z")
    events = timed.items(of("acme", "events"))

    verdict = check(timed, "calls", quantity=6)

    assert (verdict["allowed"], verdict["code"], verdict["remaining"]) == (False, "insufficient_balance", 5)
    assert [each["reason"] for each in verdict["licenses"]] == [each["license"] for each in verdict["licenses"]]
    assert len(verdict["licenses"]) == 6
    assert {each["license"] for each in verdict["licenses"] if each["counted"]} == {"empty", "usable"}
    assert timed.ok("GET", f"{CHECK}?feature=calls&quantity=6") == verdict
    assert timed.items(of("acme", "events")) == events


def test_switches_and_values_are_checked_and_never_spent(node):
    node.feature("sso", "switch")
    node.feature("tier", "value")
    stranger = check(node, "sso")
    assert (stranger["allowed"], stranger["code"]) == (False, "not_entitled")
    node.grant("sso")
    node.grant("tier", value="silver")
    node.grant("tier", value="gold", priority=1)

    assert (check(node, "sso")["allowed"], check(node, "tier")["value"]) == (True, "gold")
    assert [node.consume(feature, 1).status for feature in ("sso", "tier")] == [400, 400]
    assert check(node, "nope")["code"] == node.consume("nope", 1).body["code"] == "unknown_feature"


def test_a_read_at_another_instant_gives_the_past_or_what_today_implies(timed):
    timed.feature("calls")
    timed.grant("calls", quantity=10, ends_at="2027-03-01T00:00:00Z")
    timed.consume("calls", 3)
    timed.set_clock("2027-02-10T00:00:00Z")
    timed.consume("calls", 4)

    assert figures(timed, at="2027-02-09T00:00:00Z") == (10, 3, 7, 0)
    assert figures(timed, at="2027-02-20T00:00:00Z") == (10, 7, 3, 0)
    assert figures(timed, at="2027-03-01T00:00:00Z") == (0, 0, 0, 0)
    assert check(timed, "calls", quantity=7, at="2027-02-09T00:00:00Z")["allowed"]
    assert timed.items(of("acme", "balances")) == [timed.balance("calls")]


def test_checks_and_consumes_agree_with_a_naive_model(timed):
    timed.feature("calls")
    chance, lots, day = random.Random(3), [], 0
    for step in range(300):
        live = sorted((lot for lot in lots if lot["end"] > day), key=lambda lot: (lot["priority"], lot["end"]))
        action = chance.random()
        if action < 0.25:
            terms = {"id": f"lot-{step}", "quantity": chance.randint(1, 9), "priority": chance.randint(1, 3)}
            lots.append(terms | {"end": day + chance.randint(1, 6), "enforce": chance.random() > 0.1})
            timed.grant(
                "calls", **terms, enforce=lots[-1]["enforce"], ends_at=f"{2030 + lots[-1]['end']}-01-01T00:00:00Z"
            )
        elif action < 0.35:
            day += 1
            timed.set_clock(f"{2030 + day}-01-01T00:00:00Z")
        elif action < 0.4 and live:
            lot = chance.choice(live)
            timed.ok("POST", of("acme", "licenses", lot["id"], "revoke"))
            lot["end"] = day
        else:
            wanted, left = chance.randint(1, 6), sum(lot["quantity"] for lot in live)
            fits = wanted <= left or any(not lot["enforce"] for lot in live)
            code = None if fits else "insufficient_balance" if live else "not_entitled"
            verdict, answer = check(timed, "calls", quantity=wanted), timed.consume("calls", wanted).body
            assert verdict.get("code") == answer.get("code") == code, step
            if fits:
                assert (answer["remaining"], answer["overage"]) == (max(left - wanted, 0), max(wanted - left, 0)), step
                for lot in live:
                    share = min(wanted, lot["quantity"])
                    lot["quantity"], wanted = lot["quantity"] - share, wanted - share
