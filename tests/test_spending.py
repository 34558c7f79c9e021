"""The routes of consumes, checks and balances. Their rules are told as stories in crates/domain."""

from urllib.parse import urlencode

from harness import of

CHECK = of("acme", "check")


def check(node, feature, **fields):
    return node.ok("POST", CHECK, {"feature": feature, **fields})


def figures(node, feature="calls", at=None):
    balance = node.ok("GET", of("acme", "balances", feature) + (f"?at={at}" if at else ""))
    return tuple(balance[name] for name in ("granted", "used", "remaining", "overage"))


def test_a_consume_is_answered_or_refused_with_its_status(node):
    node.feature("calls")
    node.grant("calls", id="pack", quantity=10)

    spent = node.consume("calls", 7).body
    assert (spent["remaining"], spent["drawn"]) == (3, [{"license": "pack", "quantity": 7}])
    assert [node.consume("calls", quantity).status for quantity in (4, 0.5)] == [409, 400]
    assert figures(node) == (10, 7, 3, 0)


def test_without_a_limit_what_remains_is_null(node):
    node.feature("calls")
    node.grant("calls", unlimited=True)
    assert node.consume("calls", 1).body["remaining"] is None
    assert node.balance("calls")["remaining"] is None


def test_a_check_is_the_same_in_a_body_and_in_a_query_and_records_nothing(node):
    node.feature("calls")
    node.grant("calls", quantity=5, conditions={"string": "x", "path": "/a"})
    events = node.items(of("acme", "events"))

    for quantity, allowed in [(5, True), (6, False)]:
        verdict = check(node, "calls", quantity=quantity, context={"string": "x", "path": "/a/b c"})
        query = urlencode({"feature": "calls", "quantity": quantity, "context.string": "x", "context.path": "/a/b c"})
        assert verdict["allowed"] is allowed
        assert node.ok("GET", f"{CHECK}?{query}") == verdict
    assert node.items(of("acme", "events")) == events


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


def test_a_line_takes_dimensions_on_the_command_line_and_an_id_keeps_its_commas(node):
    node.feature("tokens", dimensions=["model", "region"])
    node.feature("a,b")
    node.product("x=1,y", {"feature": "tokens", "quantity": 100}, {"feature": "a,b", "quantity": 100})
    assert node.cli("order", "acme", "po", "x=1,y=1").returncode == 0

    spent = node.cli("spend", "acme", "tokens=10,model=large,region=eu", "a,b=2")
    assert spent.returncode == 0, spent.stderr
    [consumption] = node.items(of("acme", "consumptions"))
    assert [(line["feature"], line["quantity"], line.get("dimensions") or {}) for line in consumption["lines"]] == [
        ("tokens", 10, {"model": "large", "region": "eu"}),
        ("a,b", 2, {}),
    ]
    assert node.cli("check", "acme", "--lines", "tokens=90,model=small").returncode == 0
    for line, complaint in [("tokens=1,000", "NAME=VALUE"), ("tokens=1,model=a,model=b", "twice")]:
        refused = node.cli("spend", "acme", line)
        assert (refused.returncode, complaint in refused.stderr) == (2, True), refused.stderr
