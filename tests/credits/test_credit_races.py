"""Racing requests pass no wallet, budget or total of allocations, and each counts once."""

from collections import Counter

import pytest
from harness import of
from harness.credits import IMAGE_COST, counter, define, images, put_budget, tokens, wallet
from harness.load import Load, race, settled

THREADS = 64
SUBJECTS = ["u0", "u1", "u2", "u3", "u4"]


@pytest.fixture
def vendor(nodes, either_log):
    return define(nodes(*either_log).start())


def pay(node, number):
    """Spends 5 credits for one of the subjects, by a consume, a spend, or a hold and its commit."""
    asked = {"subject": SUBJECTS[number % len(SUBJECTS)]}
    key = f"pay-{number}"
    if number % 3 == 0:
        return node.call("POST", of("acme", "consume"), images(1) | asked, once=key)
    if number % 3 == 1:
        lines = [tokens(1000), {"feature": "credits", "quantity": 2}]
        return node.call("POST", of("acme", "spend"), {"lines": lines} | asked, once=key)
    held = node.call("POST", of("acme", "holds"), images(1) | asked | {"ttl_seconds": 3600}, once=key)
    if held.status != 200:
        return held
    return node.call("POST", of("acme", "holds", held.body["id"], "commit"), {}, once=f"commit-{number}")


def allocate(node, name, once=None):
    return node.call("PUT", of("acme", "allocations", "projects", f"project-{name}"), {}, once=once)


def codes(replies):
    return Counter(reply.body.get("code") for reply in replies)


def consumption_ids(node):
    return {event["data"]["id"] for event in node.items(of("acme", "events")) if event["type"] == "consumed"}


def test_racing_requests_of_every_kind_never_overdraw_a_wallet(vendor):
    # The last 4 credits would pay for the first line of a spend, but not for both.
    for quantity in (300, 704):
        vendor.grant("credits", quantity=quantity)

    replies = race(lambda number: pay(vendor, number), range(400), THREADS)

    assert codes(replies) == {None: 200, "insufficient_balance": 200}
    assert wallet(vendor) == (1000, 0, 4)
    assert consumption_ids(vendor) == {reply.body["id"] for reply in replies if reply.status == 200}


def test_racing_requests_pass_no_budget_and_a_refusal_counts_in_none(vendor):
    vendor.grant("credits", quantity=10_000)
    put_budget(vendor, "each", feature="credits", per="subject", quantity=104, overrides={"u0": 204})
    put_budget(vendor, "all", feature="credits", per="tenant", quantity=554)

    replies = race(lambda number: pay(vendor, number), range(400), THREADS)

    assert codes(replies) == {None: 110, "over_budget": 290}
    for index, subject in enumerate(SUBJECTS):
        paid = codes(replies[index :: len(SUBJECTS)])[None] * IMAGE_COST
        assert counter(vendor, "each", subject)["used"] == paid <= (200 if subject == "u0" else 100)
    assert counter(vendor, "all")["used"] == 550
    assert wallet(vendor) == (550, 0, 9450)


@pytest.mark.parametrize(
    ("granted", "cap", "code"), [(1000, 9000, "insufficient_balance"), (9000, 1000, "over_budget")]
)
def test_racing_commits_past_their_holds_take_only_what_is_not_held(vendor, granted, cap, code):
    vendor.grant("credits", quantity=granted)
    put_budget(vendor, "all", feature="credits", per="tenant", quantity=cap)
    holds = race(lambda _: vendor.ok("POST", of("acme", "holds"), images(1) | {"ttl_seconds": 3600}), range(100))

    def commit(hold):
        return vendor.call("POST", of("acme", "holds", hold["id"], "commit"), {"quantity": 3})

    # 500 credits are held, and the other 500 pay for the excess of 50 commits. Each commit is sent twice.
    replies = race(commit, [hold for hold in holds for _ in range(2)], THREADS)

    assert codes(replies) == {None: 50, "already_settled": 50, code: 100}
    assert wallet(vendor) == (750, 250, granted - 1000)
    assert counter(vendor, "all")["used"] == 1000
    assert len(vendor.items(of("acme", "holds") + "?status=open")) == 50


def test_racing_records_of_past_work_are_paid_until_the_wallet_is_empty(vendor):
    vendor.grant("credits", quantity=502)

    replies = race(lambda _: vendor.consume("images", 1, on_shortfall="record"), range(300), THREADS)

    assert codes(replies) == {None: 300}
    assert Counter((reply.body["cost"], reply.body["shortfall"]) for reply in replies) == {(5, 0): 100, (0, 1): 200}
    assert wallet(vendor) == (500, 0, 2)


def test_racing_partial_reversals_give_back_no_more_than_was_paid(vendor):
    vendor.grant("credits", quantity=1000)
    put_budget(vendor, "all", feature="credits", per="tenant", quantity=1000)
    vendor.consume("images", 7)
    reverse = of("acme", "consumptions", vendor.consume("images", 100).body["id"], "reverse")

    replies = race(lambda _: vendor.call("POST", reverse, {"quantity": 1}), range(300), THREADS)

    assert codes(replies) == {None: 100, "already_settled": 200}
    assert wallet(vendor) == (35, 0, 965)
    assert counter(vendor, "all")["used"] == 35


def test_racing_allocations_never_pass_their_total_and_a_key_counts_once(vendor):
    vendor.grant("projects", quantity=50)

    replies = race(lambda number: allocate(vendor, number // 2), range(300), THREADS)

    assert codes(replies) == {None: 100, "insufficient_balance": 200}
    listed = vendor.items(of("acme", "allocations", "projects"))
    assert [each["key"] for each in listed] == sorted({reply.body["key"] for reply in replies if reply.status == 200})
    assert (len(listed), vendor.balance("projects")["used"]) == (50, 50)

    paths = [of("acme", "allocations", "projects", each["key"]) for each in listed[:30] for _ in range(4)]
    race(lambda path: vendor.ok("DELETE", path), paths, THREADS)
    assert vendor.balance("projects")["used"] == 20


def test_retries_after_a_kill_get_their_first_outcome_and_pass_no_limit(vendor):
    vendor.grant("credits", quantity=2004)
    vendor.grant("projects", quantity=100)
    put_budget(vendor, "each", feature="credits", per="subject", quantity=504, overrides={"u0": 54})

    def send(number):
        return allocate(vendor, number, once=f"allocate-{number}") if number % 4 == 0 else pay(vendor, number)

    with Load(send) as load:
        load.wait_for(200)
        vendor.kill()
    assert None in load.replies.values()

    vendor.start()
    # The subjects then ask for more than their budgets, and those add up to more than the wallet.
    retried = race(lambda number: settled(lambda: send(number)), range(max(max(load.replies) + 1, 800)))

    answered = {number: reply for number, reply in load.replies.items() if reply and reply.status != 503}
    assert {reply.body.get("code") for reply in answered.values()} >= {None, "over_budget"}
    for number, first in answered.items():
        assert (retried[number].body, retried[number].headers["Idempotent-Replayed"]) == (first.body, "true")

    assert codes(retried[::4])[None] == vendor.balance("projects")["used"] == 100
    paid = {number: reply for number, reply in enumerate(retried) if number % 4 != 0 and reply.status == 200}
    assert wallet(vendor) == (len(paid) * IMAGE_COST, 0, 4) == (2000, 0, 4)
    assert consumption_ids(vendor) == {reply.body["id"] for reply in paid.values()}
    for index, subject in enumerate(SUBJECTS):
        spent = IMAGE_COST * sum(number % len(SUBJECTS) == index for number in paid)
        assert counter(vendor, "each", subject)["used"] == spent <= (50 if subject == "u0" else 500)
