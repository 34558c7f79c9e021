"""Filters over the stored index and real snapshots. What each one matches is told in the domain's stories."""

import json

from harness import of


def test_a_filtered_history_has_its_balances_before_and_after_a_restart(timed):
    timed.feature("calls")
    timed.grant("calls", quantity=100_000)
    for _ in range(3):
        timed.ok(
            "POST", "/v1/batch", {"items": [{"tenant": "acme", "consume": {"feature": "calls", "quantity": 1}}] * 1499}
        )
        assert timed.consume("calls", 1, subject="rare", reference="job-1").status == 200

    def left(query):
        page = timed.ok("GET", f"{of('acme', 'history')}?{query}")
        assert page["next_cursor"] is None
        return [entry["balance"]["remaining"] for entry in page["items"]]

    def check():
        assert left("subject=rare") == [98_500, 97_000, 95_500]
        assert left("reference=job-1&type=consumed,refused&last=2") == [97_000, 95_500]
        ran = timed.cli("events", "acme", "--subject", "rare", "--type", "consumed", "--json")
        assert [event["sequence"] for event in json.loads(ran.stdout)["items"]] == [1503, 3003, 4503]

    check()
    timed.stop()
    timed.start()
    check()


def test_a_live_stream_refuses_a_filter(timed):
    timed.ok("PUT", of("acme"), {})
    refusal = timed.refusal("GET", of("acme", "events") + "?type=consumed", headers={"Accept": "text/event-stream"})
    assert refusal == (400, "invalid_request")
