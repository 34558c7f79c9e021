"""The master key: a wrong one changes nothing, and a rotation interrupts nothing."""

import subprocess
from collections import namedtuple

import jwt
import pytest
from harness import MASTER_KEY, eventually, of, required
from harness.load import Load
from harness.node import environment
from ledgers import served
from stored_ledger import embedded_keys, files, offline, place_of, refusal_to_serve, verify

TENANTS = [f"t{number}" for number in range(5)]
NEW_KEY = "the-second-master-key-0123456789abcdef"
WRONG_KEY = "not-the-master-key-0123456789abcdef0123"
# Nothing is ever sent there: no event of this type is made.
WEBHOOK = {"url": "http://127.0.0.1:1/", "events": ["benefit_claimed"]}

Rotated = namedtuple("Rotated", "ledger load lease codes secret key")


def rotate(node, *arguments, old=MASTER_KEY, new=NEW_KEY, code=0):
    keys = {"GRANTBOOK_MASTER_KEY": old, "GRANTBOOK_NEW_MASTER_KEY": new}
    return offline("rotate-master-key", *place_of(node), *arguments, env=keys, code=code)


def with_key(node, key):
    node.env = {"GRANTBOOK_MASTER_KEY": key}
    return node


def serves(node):
    """Whether a node gets as far as answering."""
    node.launch()
    eventually(lambda: node.process.poll() is not None or node.is_ready(), 60)
    is_running = node.process.poll() is None
    node.kill()
    return is_running


def named(node):
    node.start().ok("PUT", of("acme"), {"name": "marker"})
    node.stop()
    return node


def name_on(node):
    name = node.start().ok("GET", of("acme")).get("name")
    node.stop()
    return name


@pytest.fixture(scope="module", params=["embedded", "kafka"])
def rotated(request, tmp_path_factory):
    """A ledger whose key was replaced under load, and the secrets that it gave out before."""
    with served(tmp_path_factory.mktemp("rotated"), request.param, "--allow-private-webhooks") as ledger:
        node = ledger.first
        node.feature("seats", "seats")
        node.product("pack", {"feature": "seats", "quantity": 5})
        for tenant in ("acme", *TENANTS):
            node.grant("seats", tenant, quantity=1)
        lease = node.ok("POST", of("acme", "leases"), {"feature": "seats", "subject": "u", "hardware_id": "marker"})
        codes = node.ok("POST", "/v1/activation-codes", {"product": "pack", "count": 2})
        secret = node.ok("PUT", "/v1/webhooks/hook", WEBHOOK)["secret"]
        key = node.ok("POST", "/v1/keys", {"role": "reader"}, once="reader")

        def save(number):
            path = of(TENANTS[number % len(TENANTS)], "subjects", f"u{number}")
            return ledger.nodes[number % len(ledger.nodes)].call("PUT", path, {"name": f"marker-{number}"})

        with Load(save, threads=2) as load:
            load.wait_for(20)
            rotate(node)
            load.wait_for(len(load.replies) + 20)
        ledger.settle()
        yield Rotated(ledger, load, lease, codes, secret, key)


def assert_nothing_was_lost(rotated, node, code):
    names = {subject.get("name") for tenant in TENANTS for subject in node.items(of(tenant, "subjects"))}
    assert names == {f"marker-{number}" for number in rotated.load.replies}
    renewed = node.ok("POST", of("acme", "leases", rotated.lease["id"], "renew"))
    published = jwt.PyJWKSet.from_dict(node.ok("GET", "/.well-known/jwks.json"))
    for token in (rotated.lease["token"], renewed["token"]):
        claims = jwt.decode(token, published[rotated.lease["signing_key"]], ["EdDSA"], options={"verify_aud": False})
        assert claims["hardware_id"] == "marker"
    assert node.ok("POST", of("buyer", "redeem"), {"code": rotated.codes["codes"][code]})["licenses"]
    assert node.ok("PUT", "/v1/webhooks/hook", WEBHOOK)["secret"] == rotated.secret
    assert node.ok("POST", "/v1/keys", {"role": "reader"}, once="reader") == rotated.key
    assert node.ok("GET", "/v1/whoami", key=rotated.key["key"])["role"] == "reader"


def test_no_request_fails_and_running_nodes_lose_nothing(rotated):
    assert [reply for reply in rotated.load.replies.values() if not reply or reply.status != 200] == []
    assert_nothing_was_lost(rotated, rotated.ledger.last, code=0)
    verify(rotated.ledger.first)


def test_the_new_key_alone_opens_everything(rotated):
    node = rotated.ledger.last
    node.stop()
    assert_nothing_was_lost(rotated, with_key(node, NEW_KEY).start(), code=1)


@pytest.mark.parametrize(
    ("key", "cause"),
    [(WRONG_KEY, "not the master key"), (None, "GRANTBOOK_MASTER_KEY"), (MASTER_KEY, "replaced")],
    ids=["wrong", "missing", "replaced"],
)
def test_another_key_is_refused_and_changes_nothing(rotated, key, cause):
    ledger, node = rotated.ledger, rotated.ledger.last
    ledger.kill()

    def stored():
        if ledger.topics:
            return [len(ledger.topics.read(suffix)) for suffix in ("log", "definitions", "keys")]
        return ledger.keys(), verify(node), (node.data / "master-key").exists()

    before = stored()
    assert not serves(with_key(node, key))
    assert cause in node.output().splitlines()[-1]
    assert cause in rotate(node, old=key, new=NEW_KEY + "-3", code=2)
    assert stored() == before


def test_the_old_key_can_be_kept_until_every_node_has_the_new(nodes):
    node = named(nodes("--partitions", 1))
    [sealed_by_old] = (value[-48:] for value in embedded_keys(node.data).values() if len(value) > 48)
    assert "old key still works" in rotate(node, "--keep-old")
    assert not any(sealed_by_old in data for data in files(node.data).values())
    assert name_on(node) == name_on(with_key(node, NEW_KEY)) == "marker"
    assert "no longer" in rotate(node)
    assert "replaced" in refusal_to_serve(with_key(node, MASTER_KEY))
    assert "has had that master key before" in rotate(node, old=NEW_KEY, new=MASTER_KEY, code=2)
    rotate(node, old=NEW_KEY, new=NEW_KEY + "-3")
    assert name_on(with_key(node, NEW_KEY + "-3")) == "marker"


def test_a_rotation_that_was_killed_resumes(nodes):
    node = named(nodes("--partitions", 1)).start()
    before = embedded_keys(node.data)
    command = [required("GRANTBOOK_BIN"), "rotate-master-key", *place_of(node)]
    with subprocess.Popen(command, env=environment({"GRANTBOOK_NEW_MASTER_KEY": NEW_KEY})) as process:
        eventually(lambda: len(embedded_keys(node.data)) > len(before))
        process.kill()
    node.stop()
    assert name_on(node) == name_on(with_key(node, NEW_KEY)) == "marker"
    assert " 1 erasable key" in rotate(node)
    assert " 0 erasable keys" in rotate(node, old=None)
    assert name_on(node) == "marker"


@pytest.fixture
def own_key(nodes):
    """A stopped ledger that made its own master key."""
    return named(nodes("--partitions", 1, env={"GRANTBOOK_MASTER_KEY": None}))


def test_a_directory_replaces_its_own_key_and_old_backups_need_the_old(own_key, tmp_path, nodes):
    path = own_key.data / "master-key"
    old = path.read_text().strip()
    offline("backup", tmp_path / "backup", *place_of(own_key))
    assert str(path) in rotate(own_key, old=None, new=None)
    new = path.read_text().strip()
    assert new != old and path.stat().st_mode & 0o777 == 0o600 and name_on(own_key) == "marker"

    restored = nodes()
    offline("restore", tmp_path / "backup", *place_of(restored))
    assert "not the master key" in refusal_to_serve(with_key(restored, new))
    assert name_on(with_key(restored, old)) == "marker"


def test_finishing_a_rotation_keeps_the_key_that_it_made(own_key):
    rotate(own_key, "--keep-old", old=None, new=None)
    copied = (own_key.data / "master-key").read_text()
    rotate(own_key, old=None, new=None)
    assert (own_key.data / "master-key").read_text() == copied


@pytest.mark.parametrize("rotations", [0, 1])
def test_a_ledger_that_lost_its_erasable_keys_is_served_after_a_repair(own_key, rotations):
    for _ in range(rotations):
        rotate(own_key, old=None, new=None)
    (own_key.data / "log" / "keys.sqlite").unlink()
    assert "erasable keys are missing" in refusal_to_serve(own_key)
    offline("repair", *place_of(own_key), "--yes")
    assert name_on(own_key) is None


def test_rotating_a_ledger_on_kafka_leaves_the_key_of_an_embedded_one_alone(own_key, nodes, on_kafka):
    """The default data directory can hold a ledger that has nothing to do with the brokers."""
    nodes(*on_kafka, "--partitions", 1).start().kill()
    before = (own_key.data / "master-key").read_text()
    offline("rotate-master-key", *place_of(own_key), *on_kafka, env={"GRANTBOOK_NEW_MASTER_KEY": NEW_KEY})
    assert (own_key.data / "master-key").read_text() == before
