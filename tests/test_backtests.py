"""`grantbook backtest` on a server: its routes, its output, and that it writes nothing."""

import json

import pytest
from harness import eventually, of

SMALLER = "products:\n  - id: pro\n    items: [{feature: calls, quantity: 50}]\n"
FROM = "2027-02-01"


@pytest.fixture
def ledger(timed):
    """acme uses 30 of its 100 before February, then 15 three times, and is refused 90. beta uses 10."""
    timed.feature("calls")
    timed.product("pro", {"feature": "calls", "quantity": 100})
    for tenant in ("acme", "beta"):
        timed.ok("POST", of(tenant, "orders"), {"id": "po", "items": [{"product": "pro"}]})
    timed.consume("calls", 30)
    for day in (2, 3, 4):
        timed.set_clock(f"2027-02-0{day}T00:00:00Z")
        timed.consume("calls", 15)
    assert timed.consume("calls", 90).status == 409
    timed.consume("calls", 10, "beta")
    return timed


def backtest(node, proposal, *arguments):
    path = node.home / "proposal.yaml"
    path.write_text(proposal)
    return node.cli("backtest", path, *arguments)


def as_json(node, proposal, *arguments):
    result = backtest(node, proposal, *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def figure(actual, proposed):
    return {"actual": actual, "proposed": proposed, "difference": proposed - actual}


def test_it_reports_each_tenant_and_writes_nothing(ledger):
    def state():
        events = [ledger.items(of(tenant, "events")) for tenant in ("acme", "beta")]
        return events, ledger.ok("GET", "/v1/products/pro")

    before = state()
    found = as_json(ledger, SMALLER, "--from", FROM, "--to", "2027-03-01")

    acme, beta = found["items"]
    assert (acme["tenant"], acme["requests"], acme["refused"]) == ("acme", 4, figure(1, 3))
    assert acme["first_newly_refused_at"] == "2027-02-03T00:00:00Z"
    assert (beta["tenant"], beta["refused"]) == ("beta", figure(0, 0))
    assert found["totals"]["features"][0]["used"] == figure(55, 25)
    assert found["events_done"] == found["events_total"] > 0
    assert state() == before


def test_the_table_shows_differences_and_says_what_it_cannot_know(ledger):
    result = backtest(ledger, SMALLER, "--from", FROM, "--tenant", "acme")

    assert result.returncode == 0, result.stderr
    for shown in ("3 (+2)", "15 (-30)", "insufficient_balance", "cannot know how customers would have reacted"):
        assert shown in result.stdout
    assert "beta" not in result.stdout


@pytest.mark.parametrize(("until", "overage"), [([], 25), (["--to", "2027-02-03T12:00:00Z"], 10)])
def test_overage_is_what_the_statement_would_have_at_the_end(ledger, until, overage):
    capped = "products: [{id: pro, items: [{feature: calls, quantity: 50, enforce: false, overage_max: 30}]}]"
    totals = as_json(ledger, capped, "--from", FROM, "--tenant", "acme", *until)["totals"]

    assert totals["features"][0]["overage"] == figure(0, overage)


def test_a_tenant_that_asked_for_nothing_is_listed_if_its_overage_changes(ledger):
    ledger.set_clock("2027-02-10T00:00:00Z")
    soft = "products: [{id: soft, items: [{feature: calls, quantity: 20, enforce: false}]}]"
    ledger.product("soft", {"feature": "calls", "quantity": 100, "enforce": False})
    ledger.ok("POST", of("idle", "orders"), {"id": "po", "items": [{"product": "soft"}]})
    ledger.consume("calls", 80, "idle")
    ledger.set_clock("2027-02-20T00:00:00Z")

    [idle] = as_json(ledger, soft, "--from", "2027-02-15")["items"]
    assert (idle["tenant"], idle["requests"], idle["features"][0]["overage"]) == ("idle", 0, figure(0, 60))


def test_each_new_id_gets_a_warning(ledger):
    mistyped = "features: [{id: cals, kind: metered, unit: calls}]\n" + SMALLER.replace("id: pro", "id: Pro")
    of_feature, of_product = as_json(ledger, mistyped)["warnings"]

    assert of_feature.startswith('feature "cals" is new') and of_product.startswith('product "Pro" is new')
    assert f"warning: {of_product}" in backtest(ledger, mistyped).stderr
    assert "warnings" not in as_json(ledger, SMALLER)


@pytest.mark.parametrize("proposal", ["", "{}", "# Nothing yet.\n"])
def test_an_empty_proposal_reproduces_the_log(ledger, proposal):
    totals = as_json(ledger, proposal)["totals"]

    assert (totals["requests"], totals["refused"], totals["unreplayed"]) == (6, figure(1, 1), [])
    assert totals["features"][0]["used"] == figure(85, 85)


def test_a_long_history_is_replayed_from_a_snapshot(timed):
    def consume_many():
        items = [{"tenant": "acme", "consume": {"feature": "calls", "quantity": 1}}] * 1500
        timed.ok("POST", "/v1/batch", {"items": items})

    timed.feature("calls")
    timed.grant("calls", quantity=2510)
    early = timed.consume("calls", 10).body["id"]
    consume_many()
    timed.set_clock("2027-02-02T00:00:00Z")
    timed.ok("POST", of("acme", "consumptions", early, "reverse"), {})
    consume_many()
    timed.stop()
    timed.start()

    totals = as_json(timed, "", "--from", FROM)["totals"]
    assert (totals["refused"], totals["unreplayed"]) == (figure(490, 490), [])
    assert totals["features"][0]["used"] == figure(1010, 1010)


def test_a_context_is_decrypted_until_it_is_erased(timed):
    timed.feature("calls")
    timed.grant("calls", quantity=10, conditions={"string": "eu"})
    timed.ok("PUT", of("acme", "subjects", "ana"), {})
    assert timed.consume("calls", 1, subject="ana", context={"string": "eu"}).status == 200
    totals = as_json(timed, "")["totals"]
    assert (totals["refused"], totals["unreplayed"]) == (figure(0, 0), [])

    timed.ok("POST", of("acme", "subjects", "ana", "erase"), {})
    totals = as_json(timed, "")["totals"]
    assert (totals["refused"], totals["unreplayed"]) == (figure(0, 0), [{"reason": "context_lost", "count": 1}])


def test_results_come_in_pages_and_outlast_a_late_cancellation(ledger):
    path = "/v1/backtests/" + ledger.ok("POST", "/v1/backtests", {})["id"]
    eventually(lambda: ledger.ok("GET", path)["status"] == "done")

    first = ledger.ok("GET", f"{path}?limit=1")
    second = ledger.ok("GET", f"{path}?limit=1&cursor={first['next_cursor']}")
    assert [page["items"][0]["tenant"] for page in (first, second)] == ["acme", "beta"]
    assert second["next_cursor"] is None
    assert ledger.ok("DELETE", path)["status"] == "done"
    assert ledger.refusal("GET", "/v1/backtests/other") == (404, "not_found")


@pytest.mark.parametrize(
    ("proposal", "arguments", "status", "complaint"),
    [
        ("prodcts: []\n", [], 2, "prodcts"),
        ("products: [{id: pro, items: [{feature: nothing}]}]\n", [], 1, "nothing"),
        ("", ["--from", "2027-02-02", "--to", "2027-02-01"], 2, "later than from"),
        ("", ["--tenant", "nobody"], 2, "nobody"),
    ],
)
def test_a_mistake_is_named(ledger, proposal, arguments, status, complaint):
    result = backtest(ledger, proposal, *arguments)

    assert (result.returncode, complaint in result.stderr) == (status, True), result.stderr


@pytest.mark.parametrize("key", [{"role": "issuer"}, {"role": "admin", "tenant": "acme"}])
def test_only_an_unbound_admin_may(ledger, key):
    result = backtest(ledger, "", "--tenant", "acme", "--key", ledger.ok("POST", "/v1/keys", key)["key"])

    assert (result.returncode, "forbidden" in result.stderr) == (2, True), result.stderr
