"""`grantbook history` says who did what, and the balance after."""

import re

from harness import of


def test_it_tells_who_did_what_and_what_was_left(timed):
    timed.feature("calls")
    timed.grant("calls", id="trial", quantity=100)
    gateway = timed.ok("POST", "/v1/keys", {"role": "writer", "name": "gateway"})
    timed.set_clock("2027-02-01T09:00:00Z")
    spent = timed.ok("POST", of("acme", "consume"), {"feature": "calls", "quantity": 30}, key=gateway["key"])
    timed.consume("calls", 71)
    timed.set_clock("2027-02-02T09:00:00Z")
    timed.ok("POST", of("acme", "consumptions", spent["id"], "reverse"))

    def lines(*arguments):
        ran = timed.cli("history", "acme", *arguments)
        assert ran.returncode == 0, ran.stderr
        return [line for line in ran.stdout.splitlines() if "2027-" in line]

    story = lines()
    told = ["granted 100 calls as trial.*100", "gateway.*consumed 30 calls.*70", "refused consume.*70", "reversed.*100"]
    assert all(re.search(pattern, line) for pattern, line in zip(told, story[2:], strict=True)), story
    assert len(lines("--at", "2027-02-01T09:00:00Z")) == 5
    assert len(lines("--at", "2027-02-01T08:59:59.999Z")) == 3
    [last] = lines("--last", 1, "--at", "2027-02-01T09:00:00Z")
    assert "refused" in last

    whole, paged, cursor = timed.items(of("acme", "history")), [], ""
    while cursor is not None:
        page = timed.ok("GET", f"{of('acme', 'history')}?limit=2&cursor={cursor}")
        paged, cursor = paged + page["items"], page["next_cursor"]
    assert paged == whole
    assert timed.refusal("GET", of("acme", "history") + "?at=2027-01-01T00:00:00Z") == (404, "not_found")
    assert not any("actor_name" in one for one in timed.items(of("acme", "history"), key=gateway["key"]))
