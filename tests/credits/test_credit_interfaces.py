"""The commands of credits in a batch, on the commands topic and from the command line, and their events."""

import json
import re
import shlex
from contextlib import closing

import pytest
from clients.receiver import Receiver
from harness import eventually, of
from harness.credits import FIVE_HOURS, LARGE, counter, define, images, put_budget, tokens, wallet
from harness.topics import Topics

PARTITIONS = ["--partitions", "2"]


@pytest.fixture
def topics(prefix):
    with Topics(prefix) as topics:
        yield topics


def stocked(node):
    define(node.start())
    node.grant("credits", id="pack", quantity=100)
    node.grant("projects", quantity=2)
    return node


def use_every_command(node, send):
    """`send` takes a command as a batch spells it, and returns its outcome."""

    def body_of(status=200, **command):
        outcome = send({"tenant": "acme", **command})
        assert outcome["status"] == status, outcome
        return outcome["body"]

    cap = {"id": "burst", "feature": "tokens", "per": "subject", "quantity": 3000, "reset": FIVE_HOURS}
    assert body_of(put_budget=cap)["owner"] == "vendor"
    spent = body_of(spend={"lines": [tokens(1000, **LARGE), images(2)], "subject": "u1"})
    assert [(line["cost"], line["remaining"]) for line in spent["lines"]] == [(15, 2000), (10, 15)]
    assert body_of(reverse={"id": spent["id"], "line": 1, "quantity": 1})["id"] == spent["id"]

    held = body_of(hold={"lines": [tokens(1000), images(1)], "subject": "u1"})
    assert body_of(extend_hold={"id": held["id"], "ttl_seconds": 3600})["expires_at"] > held["expires_at"]
    window_end = counter(node, "burst", "u1")["resets_at"]
    too_many = tokens(1001) | {"subject": "u1"}
    for refusal in (body_of(409, consume=too_many), body_of(check=too_many)):
        told = [refusal[name] for name in ("code", "budget", "remaining", "resets_at")]
        assert told == ["over_budget", "burst", 1000, window_end]
    committed = body_of(commit_hold={"id": held["id"], "lines": [tokens(2000), images(1)]})
    assert [line["cost"] for line in committed["lines"]] == [6, 5]
    assert counter(node, "burst", "u1")["used"] == 3000
    body_of(remove_budget={"id": "burst"})

    # 69 credits are left, which pay for 13 images.
    recorded = body_of(consume=images(20) | {"on_shortfall": "record"})
    assert (recorded["cost"], recorded["shortfall"]) == (65, 7)
    assert wallet(node) == (96, 0, 4)

    assert body_of(put_allocation={"feature": "projects", "key": "a/b", "quantity": 2})["remaining"] == 0
    assert body_of(409, put_allocation={"feature": "projects", "key": "c"})["code"] == "insufficient_balance"
    assert body_of(remove_allocation={"feature": "projects", "key": "a/b"})["remaining"] == 2


def test_in_a_batch(nodes):
    node = stocked(nodes(*PARTITIONS))
    use_every_command(node, lambda command: node.ok("POST", "/v1/batch", {"items": [command]})["items"][0])


def test_on_the_commands_topic(nodes, topics):
    node = stocked(nodes(*topics.arguments, *PARTITIONS))
    use_every_command(node, lambda command: topics.ask("commands", {"value": command})[0])


def test_a_batchs_items_see_each_other_and_a_retry_of_it_changes_nothing(nodes):
    node = stocked(nodes(*PARTITIONS))
    spend = {"spend": {"lines": [images(2), tokens(1000)]}}
    kinds = [{"put_budget": {"id": "cap", "feature": "credits", "per": "tenant", "quantity": 38}}, spend, spend, spend]
    batch = {"items": [{"tenant": "acme", **kind} for kind in kinds]}

    def outcomes():
        return [(each["status"], each["body"]) for each in node.ok("POST", "/v1/batch", batch, once="k")["items"]]

    first = outcomes()
    assert [status for status, _ in first] == [200, 200, 200, 409]
    assert (first[3][1]["budget"], first[3][1]["line"]) == ("cap", 1)
    assert outcomes() == first
    assert wallet(node) == (26, 0, 74)


def test_an_old_message_may_reverse_all_of_a_consumption_but_not_a_part(nodes, topics):
    node = stocked(nodes(*topics.arguments, *PARTITIONS))
    spent = node.consume("images", 3).body["id"]
    commands = [{"tenant": "acme", "reverse": {"id": spent} | part} for part in ({"quantity": 1}, {})]

    results = topics.ask("commands", *({"value": each, "partition": 0, "timestamp": 10**12} for each in commands))

    assert [result["body"].get("code") for result in results] == ["too_old", None]
    assert wallet(node) == (0, 0, 100)


def test_from_the_command_line(timed, tmp_path):
    def run(line, code=0):
        """What it prints, with single spaces between the cells of a table."""
        ran = timed.cli(*shlex.split(line))
        assert ran.returncode == code, (line, ran.stdout, ran.stderr)
        return re.sub(r" +", " ", ran.stdout + ran.stderr)

    def id_from(line):
        return json.loads(run(f"{line} --json"))["id"]

    define(timed)
    run("features put pages metered --unit pages --paid-with-feature credits --paid-with-rates 0.5=10")
    run("grant acme credits 100 --id pack --reference pi_1 --note 'For the outage'")
    run("grant acme projects 2")
    assert "cost 1.5" in run("consume acme pages 30")
    window = "--reset-unit hour --reset-every 5 --reset-anchor first_use"
    run(f"budgets put acme burst tokens 3000 --per subject --overrides lead=9000 --when model=large {window}")
    assert "burst tokens subject 3000" in run("budgets list acme")

    shown = run("spend acme tokens=1500 images=2")
    assert "0 tokens 1500 4.5" in shown and "1 pack 10 credits" in shown
    file = tmp_path / "spend.yaml"
    file.write_text("lines: [{feature: tokens, quantity: 2_000, dimensions: {model: large}}]")
    spent = id_from(f"spend acme --file {shlex.quote(str(file))} --subject u1")
    run(f"consumptions reverse acme {spent} 1000 --line 0 --note 'Cut short'")
    assert "remaining 2000" in run("budgets get acme burst --subject u1")
    too_many = "acme tokens 2001 --dimensions model=large --subject u1"
    assert "refused: over_budget" in run(f"consume {too_many}", 1)
    assert "resets_at 2027-01-31T15:00:00Z" in run(f"check {too_many}", 1)
    assert "line 1:" in run("check acme --lines images=1 tokens=99000", 1)
    run("budgets remove acme burst")

    held = id_from("hold acme --lines images=1 tokens=1000")
    assert "2027-01-31T11:00:00Z" in run(f"holds extend acme {held} --ttl-seconds 3600")
    run(f"holds commit acme {held} --lines images=2")
    assert wallet(timed) == (41, 0, 59)
    assert "shortfall 9" in run("consume acme images 20 --on-shortfall record")

    assert "remaining 0" in run("allocations put acme projects site 2")
    assert "insufficient_balance" in run("allocations put acme projects blog", 1)
    assert "quantity 2" in run("allocations get acme projects site")
    run("allocations remove acme projects site")
    assert run("allocations list acme projects").strip() == "none"


def test_each_line_is_published_as_a_consumed_of_its_own(nodes, topics):
    node = stocked(nodes(*topics.arguments, *PARTITIONS))
    put_budget(node, "cap", feature="credits", per="tenant", quantity=1000)
    asked = {"lines": [tokens(1000, **LARGE), images(2)], "subject": "u1", "reference": "chat-1"}
    spent = node.ok("POST", of("acme", "spend"), asked)["id"]
    node.ok("POST", of("acme", "consumptions", spent, "reverse"), {"line": 1, "quantity": 1})
    last = node.items(of("acme", "events"))[-1]["sequence"]

    def published():
        by_sequence = {event["sequence"]: event for event in topics.events("acme")}
        return last in by_sequence and [by_sequence[sequence] for sequence in range(last - 2, last + 1)]

    events = eventually(published, 90)
    assert [event["type"] for event in events] == ["grantbook.consumed"] * 2 + ["grantbook.partly_reversed"]
    assert len({event["id"] for event in events}) == 3
    lines = [event["data"] for event in events]
    assert {(line["id"], line["subject"], line["reference"]) for line in lines} == {(spent, "u1", "chat-1")}
    figures = [(line["line"], line["feature"], line["quantity"], line["cost"]) for line in lines]
    assert figures == [(0, "tokens", 1000, 15), (1, "images", 2, 10), (1, "images", 1, 5)]
    assert lines[0]["dimensions"] == LARGE
    assert lines[0]["drawn"] == [{"license": "pack", "quantity": 15, "wallet": "credits"}]


def test_a_webhook_hears_of_each_line_and_of_each_counter_that_nears_its_cap(nodes):
    node = stocked(nodes(*PARTITIONS, "--allow-private-webhooks"))
    with closing(Receiver()) as receiver:
        endpoint = receiver.endpoint().save(node, events=["consumed", "threshold_passed", "budget_removed"])
        put_budget(node, "each", feature="credits", per="subject", quantity=10, overrides={"lead": 50}, enforce=False)
        for subject in ("u1", "lead"):
            node.ok("POST", of("acme", "spend"), {"lines": [images(1), tokens(1000)], "subject": subject})
        node.consume("images", 1, subject="u1")
        node.ok("DELETE", of("acme", "budgets", "each"))

        endpoint.wait_for("acme", node.items(of("acme", "events"))[-1]["sequence"])
        events = list({event["sequence"]: event for event in endpoint.taken("acme")}.values())
        node.kill()

    kinds = [event["type"].removeprefix("grantbook.") for event in events]
    assert kinds == [*["consumed"] * 2, "threshold_passed", *["consumed"] * 3, "threshold_passed", "budget_removed"]
    names = ("budget", "subject", "feature", "percent", "used", "granted")
    notices = [tuple(events[index]["data"][name] for name in names) for index in (2, 6)]
    assert notices == [("each", "u1", "credits", 80, 8, 10), ("each", "u1", "credits", 100, 13, 10)]
