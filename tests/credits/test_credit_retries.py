"""A retry gets its first answer or refusal, and a restart or a rebuild changes no state."""

from decimal import Decimal

import pytest
from harness import of
from harness.credits import FIVE_HOURS, LARGE, counter, define, images, put_budget, tokens, wallet
from harness.load import answers
from history.stored_ledger import verify

WINDOW_END, MONTH_END = "2027-01-31T15:00:00Z", "2027-02-28T10:00:00Z"


class Client:
    """Sends each command under a key of its own, and keeps it with its reply."""

    def __init__(self, node):
        self.node, self.sent = node, []

    def send(self, method, path, body, status):
        command = (method, of("acme", *path.split("/")), body)
        reply = self.node.call(*command, once=f"k{len(self.sent)}")
        assert reply.status == status, (command, reply.body)
        self.sent.append((command, reply))
        return reply.body

    def ok(self, method, path, body=None):
        return self.send(method, path, body, 200)

    def refusal(self, method, path, body):
        """What the problem tells a program."""
        problem = self.send(method, path, body, 409)
        return {name: problem[name] for name in ("code", "remaining", "resets_at", "budget", "line") if name in problem}

    def assert_retries_get_the_same(self):
        for number, (command, first) in enumerate(self.sent):
            again = self.node.call(*command, once=f"k{number}")
            assert (again.status, again.body) == (first.status, first.body), command
            assert again.headers["Idempotent-Replayed"] == "true", command


@pytest.fixture
def client(timed):
    """Its tenant has 200 credits a month, 2 images, 3 projects, and 5,000 tokens in five hours for each subject."""
    define(timed)
    items = [
        {"feature": "credits", "quantity": 200, "reset": {"unit": "month"}},
        images(2),
        {"feature": "projects", "quantity": 3},
    ]
    burst = {"id": "burst", "feature": "tokens", "per": "subject", "quantity": 5000, "reset": FIVE_HOURS}
    timed.ok("PUT", "/v1/products/plan", {"items": items, "budgets": [burst]})
    timed.ok("POST", of("acme", "orders"), {"id": "po", "items": [{"product": "plan"}]})
    return Client(timed)


def use_every_command(client):
    """Spends 46.5 credits, and leaves a hold of 15 open. Returns that hold and a partly reversed spend."""
    asked = {"subject": "u1"}
    client.ok("PUT", "budgets/members", {"feature": "credits", "per": "subject", "quantity": 150})
    client.ok("PUT", "budgets/spare", {"feature": "images", "per": "tenant", "quantity": 1})
    client.ok("DELETE", "budgets/spare")
    for key in ("site", "spare"):
        client.ok("PUT", f"allocations/projects/{key}", {})
    client.ok("DELETE", "allocations/projects/spare")

    # 4.5 credits; then 15 and 5, of which the 5 go back.
    client.ok("POST", "consume", tokens(1500) | asked | {"reference": "chat-1"})
    spent = client.ok("POST", "spend", {"lines": [tokens(1000, **LARGE), images(3)]} | asked)["id"]
    client.ok("POST", f"consumptions/{spent}/reverse", {"line": 1, "quantity": 1, "note": "It was blank"})
    # 10 credits; then 3 and 5; then 9.
    held = client.ok("POST", "holds", images(1) | asked)["id"]
    client.ok("POST", f"holds/{held}/commit", {"quantity": 2})
    held = client.ok("POST", "holds", {"lines": [tokens(500), images(2)]} | asked)["id"]
    client.ok("POST", f"holds/{held}/commit", {"lines": [tokens(1000), images(1)]})
    client.ok("POST", "spend", {"lines": [tokens(3000)], "subject": "u2", "on_shortfall": "record"})

    held = client.ok("POST", "holds", tokens(1000, **LARGE) | asked)["id"]
    client.ok("POST", f"holds/{held}/extend", {"ttl_seconds": 86_400})
    assert wallet(client.node) == (Decimal("46.5"), 15, Decimal("138.5"))
    return held, spent


def meet_every_refusal(client, held):
    """u1 has 500 tokens left in its window, and the wallet buys 27 images."""
    over_burst = {"code": "over_budget", "remaining": 500, "resets_at": WINDOW_END, "budget": "burst"}
    asked = {"subject": "u1"}
    assert client.refusal("POST", "consume", tokens(501) | asked) == over_burst
    assert client.refusal("POST", "holds", tokens(501) | asked) == over_burst
    assert client.refusal("POST", "spend", {"lines": [images(1), tokens(501)]} | asked) == over_burst | {"line": 1}
    assert client.refusal("POST", f"holds/{held}/commit", {"quantity": 1501})["budget"] == "burst"

    too_few = {"code": "insufficient_balance", "remaining": 27, "resets_at": MONTH_END}
    assert client.refusal("POST", "consume", images(28)) == too_few
    assert client.refusal("PUT", "allocations/projects/big", {"quantity": 3})["remaining"] == 2


def readings(node):
    paths = [of("acme", "budgets", name) + f"?subject={who}" for name in ("burst", "members") for who in ("u1", "u2")]
    found = answers(node) | {path: node.ok("GET", path) for path in paths}
    for path in (["budgets"], ["holds"], ["consumptions"], ["history"], ["allocations", "projects"]):
        found[of("acme", *path)] = node.items(of("acme", *path))
    lines = [images(1), tokens(501, **LARGE)]
    found["check"] = node.ok("POST", of("acme", "check"), {"lines": lines, "subject": "u1"})
    return found


def raise_the_rates(node):
    node.feature("tokens", dimensions=["model"], paid_with={"feature": "credits", "rates": [{"cost": 30, "per": 1000}]})


def test_a_retry_gets_its_first_answer_or_refusal_whatever_has_changed_since(client):
    node = client.node
    held, _ = use_every_command(client)
    meet_every_refusal(client, held)

    node.grant("credits", quantity=1000)
    node.grant("projects", quantity=10)
    put_budget(node, "burst", feature="tokens", per="subject", quantity=99_000, reset=FIVE_HOURS)
    raise_the_rates(node)
    node.set_clock("2027-01-31T16:00:00Z")
    before = readings(node)

    client.assert_retries_get_the_same()
    assert readings(node) == before


def test_a_key_is_for_one_request(client):
    first = {"lines": [tokens(1000), images(1)], "reference": "chat-1"}
    client.ok("POST", "spend", first)
    for change in (
        {"lines": [tokens(1000, **LARGE), images(1)]},
        {"lines": [tokens(1000)]},
        {"reference": "chat-2"},
        {"on_shortfall": "record"},
    ):
        refusal = client.node.refusal("POST", of("acme", "spend"), first | change, once="k0")
        assert refusal == (422, "idempotency_conflict"), change
    spelled_out = client.node.call("POST", of("acme", "spend"), first | {"on_shortfall": "refuse"}, once="k0")
    assert spelled_out.headers["Idempotent-Replayed"] == "true"


@pytest.mark.parametrize("way", ["restart", "kill", "rebuild"])
def test_all_state_survives(client, way):
    node = client.node
    held, spent = use_every_command(client)
    meet_every_refusal(client, held)
    raise_the_rates(node)
    before = readings(node)

    if way == "kill":
        node.kill()
    else:
        node.stop()
    if way == "rebuild":
        assert "Rebuilt" in node.cli("rebuild").stdout
    node.start()

    assert readings(node) == before
    client.assert_retries_get_the_same()
    # The hold keeps its rate, and a reversal returns what was paid.
    assert node.ok("POST", of("acme", "holds", held, "commit"), {})["cost"] == 15
    node.ok("POST", of("acme", "consumptions", spent, "reverse"), {})
    assert wallet(node) == (Decimal("46.5"), 0, Decimal("153.5"))
    window = counter(node, "burst", "u1")
    assert (window["used"], window["resets_at"]) == (3500, WINDOW_END)
    node.stop()
    assert "equal a fresh replay" in verify(node)
