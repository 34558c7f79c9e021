"""What users stored with a release opens, whole, in every later one."""

import json
import shutil
import uuid
from contextlib import closing

import jwt
import pytest
from answers import differences, promised, wrong_answers, wrong_retries
from baselines import REAL_CLOCK, TEST_CLOCK, ledgers
from clients.receiver import Receiver
from harness import eventually, of, required
from history.stored_ledger import edit_records, offline, place_of
from log_contents import kinds_missing

WAYS = [
    *((ledger, "embedded") for ledger in ledgers()),
    *((ledger, "restored") for ledger in ledgers(TEST_CLOCK)),
    *((ledger, "on Kafka") for ledger in ledgers(REAL_CLOCK)),
]


class Opened:
    """A recorded ledger that is being served, and what its users kept."""

    def __init__(self, ledger, node):
        self.ledger, self.node, self.kept = ledger, node, ledger.read("kept")
        self.key = self.kept["admin_key"]

    def call(self, method, path, body=None):
        return self.node.call(method, path, body, key=self.key)


def move_to_kafka(node):
    arguments = ["--kafka", required("GRANTBOOK_TEST_KAFKA"), "--topic-prefix", f"t{uuid.uuid4().hex[:10]}"]
    offline("migrate", "--data-dir", node.data, *arguments)
    node.arguments[:0] = arguments


@pytest.fixture(scope="module", params=WAYS, ids=lambda way: "{} {}".format(*way))
def opened(request, tmp_path_factory):
    (ledger, way), home = request.param, tmp_path_factory.mktemp("recorded")
    node = ledger.node(home) if way == "restored" else ledger.copy(home)
    if way == "restored":
        offline("restore", shutil.copytree(ledger.path / "backup", home / "backup"), "--data-dir", node.data)
    if way == "on Kafka":
        move_to_kafka(node)
    try:
        node.start()
        eventually(lambda: len(node.call("GET", "/readyz").body["owned"]) == len(ledger.read("heads")["streams"]) - 1)
        yield Opened(ledger, node)
    finally:
        node.kill()
        print(node.output()[-4000:])


def test_it_gives_the_recorded_answers(opened):
    recorded = opened.ledger.read("answers")
    assert len(recorded) > 50
    assert wrong_answers(opened.node, opened.key, recorded) == []


def test_every_command_is_answered_from_memory_when_it_is_retried(opened):
    commands = opened.ledger.read("retries")
    assert len(commands) > 50 and all(command["gives"]["replayed"] for command in commands)
    assert wrong_retries(opened.node, opened.key, commands) == []


def test_what_was_erased_stays_erased(opened):
    paths = [path for path in opened.ledger.read("answers") if path.startswith("/v1/tenants")]
    said = json.dumps([opened.call("GET", path).body for path in paths], default=str)
    assert [text for text in opened.kept["erased"] if text in said] == []


def test_an_api_key_still_works_and_a_revoked_one_does_not(opened):
    given = opened.kept["api_key"]
    identity = opened.node.ok("GET", "/v1/whoami", key=given["key"])
    assert [identity[name] for name in ("id", "role", "tenant")] == [given[name] for name in ("id", "role", "tenant")]
    assert opened.node.refusal("GET", "/v1/whoami", key=opened.kept["revoked_api_key"]) == (401, "unauthenticated")


def test_lease_tokens_still_verify(opened):
    keys = jwt.PyJWKSet.from_dict(opened.node.ok("GET", "/.well-known/jwks.json"))
    for token in opened.kept["tokens"]:
        key = keys[jwt.get_unverified_header(token)["kid"]]
        assert jwt.decode(token, key, ["EdDSA"], options={"verify_exp": False})["feature"]


# The tests from here on write, so they come after those that read.


def test_an_order_that_is_sent_again_is_still_the_same_order(opened):
    path, body = of(opened.kept["order"]["tenant"], "orders"), opened.kept["order"]["body"]
    assert opened.call("POST", path, body).status == 200
    assert opened.call("POST", path, {**body, "external_id": "another"}).body["code"] == "already_exists"


def test_only_the_free_activation_code_redeems(opened):
    replies = {
        state: opened.call("POST", of("newcomer", "redeem"), {"code": code})
        for state, code in opened.kept["codes"].items()
    }
    said = {state: reply.body.get("code", reply.status) for state, reply in replies.items()}
    assert said == {"free": 200, "redeemed": "already_redeemed", "revoked": "revoked"}


def test_a_webhook_keeps_its_secret_and_an_event_its_id(opened):
    webhook, event = opened.kept["webhook"], opened.kept["webhook"]["event"]
    path = f"/v1/webhooks/{webhook['id']}"
    with closing(Receiver()) as receiver:
        endpoint = receiver.endpoint()
        endpoint.secret, wanted = webhook["secret"], opened.call("GET", path).body["events"]
        assert opened.call("PUT", path, {"url": endpoint.url, "events": wanted}).body["secret"] == endpoint.secret
        opened.call("POST", f"{path}/resend", {"tenant": event["subject"], "sequence": event["sequence"]})
        [delivered] = endpoint.taken(event["subject"])
    assert list(differences(event, promised(delivered), "event")) == []


def test_it_verifies_and_holds_the_recorded_heads(opened):
    opened.node.stop()
    said = offline("verify", *place_of(opened.node), "--heads", opened.ledger.path / "heads.json")
    assert "holds its saved head" in said and "equal a fresh replay" in said


def test_every_kind_of_event_record_and_key_is_in_a_recorded_ledger():
    missing = kinds_missing(ledger.path / "log" for ledger in ledgers())
    assert missing == [], "add them to story.py, and record the coming release: see docs/compatibility.md"


def test_a_kind_that_a_ledger_lacks_is_noticed(tmp_path):
    node = ledgers(REAL_CLOCK)[0].copy(tmp_path)
    assert "event clock_set" in kinds_missing([node.data / "log"])
    assert "event refused" not in kinds_missing([node.data / "log"])
    edit_records(node, "DELETE FROM records WHERE place > 0")
    assert {"event refused", "event feature_saved", "RECORD_KIND_REPAIR"} <= set(kinds_missing([node.data / "log"]))


def test_a_changed_answer_and_a_changed_fingerprint_are_noticed(tmp_path):
    ledger = ledgers(TEST_CLOCK)[0]
    node, key = ledger.copy(tmp_path), ledger.read("kept")["admin_key"]
    balances = of("acme", "balances")
    answer = ledger.read("answers")[balances]
    answer["body"]["items"][0]["used"] += 1
    consume = next(command for command in ledger.read("retries") if command["path"] == of("acme", "consume"))
    consume["body"]["quantity"] += 1
    try:
        [wrong] = wrong_answers(node.start(), key, {balances: answer})
        assert "items[0].used was" in wrong
        assert f"POST {consume['path']}.status was 200 and is 422" in wrong_retries(node, key, [consume])
    finally:
        node.kill()


@pytest.mark.parametrize(
    ("today", "found"),
    [
        ({"used": 1, "items": [{"id": "a", "new": 2}], "new": 3}, []),
        ({"used": 2, "items": [{"id": "a"}]}, [".used was 1 and is 2"]),
        ({"used": True, "items": [{"id": "a"}]}, [".used was 1 and is true"]),
        ({"used": 1, "items": [{}]}, [".items[0].id is gone"]),
        ({"used": 1, "items": []}, ['.items was [{"id": "a"}] and is []']),
    ],
)
def test_an_answer_may_gain_fields_and_nothing_else(today, found):
    assert list(differences({"used": 1, "items": [{"id": "a"}]}, today, "")) == found
