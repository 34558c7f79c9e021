"""Finding things: consumptions, signing keys, the filters of lists, and which command was refused."""

import json

import pytest
from harness import Node, of


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("lists"), "--partitions", "1", "--test-clock", "2027-02-10T10:00:00Z")
    try:
        node.start().feature("calls")
        node.feature("texts")
        node.feature("desks", "seats")
        yield node
    finally:
        node.kill()


def ids(node, path):
    return [item["id"] for item in node.items(path)]


def printed(node, *arguments):
    result = node.cli(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_consumptions_are_listed_oldest_first_and_filtered(ledger, prefix):
    path = of(prefix, "consumptions")
    assert ledger.refusal("GET", path) == (404, "not_found")
    for feature in ("calls", "texts"):
        ledger.grant(feature, prefix, quantity=10)
    spends = [("calls", "u"), ("texts", "u"), ("calls", None), ("calls", "v")]
    made = [ledger.consume(feature, 1, prefix, subject=subject).body["id"] for feature, subject in spends]
    assert ledger.consume("calls", 99, prefix).status == 409
    ledger.ok("POST", f"{path}/{made[0]}/reverse", {})

    listed = ledger.items(path)
    assert listed == [ledger.ok("GET", f"{path}/{one}") for one in made]
    assert ["reversed_at" in one for one in listed] == [True, False, False, False]
    assert ids(ledger, f"{path}?feature=calls") == [made[0], *made[2:]]
    assert ids(ledger, f"{path}?subject=u") == made[:2]
    assert ids(ledger, f"{path}?subject=u&feature=texts") == [made[1]]
    first = ledger.ok("GET", f"{path}?limit=3")
    assert first["items"] + ledger.ok("GET", f"{path}?cursor={first['next_cursor']}")["items"] == listed
    assert printed(ledger, "consumptions", "list", prefix, "--subject", "v")["items"] == listed[3:]


def test_consumptions_at_a_past_instant_are_those_known_then(ledger, prefix):
    ledger.grant("calls", prefix, quantity=10)
    early = ledger.consume("calls", 1, prefix).body["id"]
    ledger.set_clock("2027-02-11T10:00:00Z")
    ledger.consume("calls", 1, prefix)
    ledger.ok("POST", of(prefix, "consumptions", early, "reverse"), {})
    [then] = ledger.items(of(prefix, "consumptions") + "?at=2027-02-11T00:00:00Z")
    assert (then["id"], then.get("reversed_at")) == (early, None)


def test_a_rare_consumption_is_on_the_first_page(ledger, prefix):
    ledger.grant("calls", prefix, unlimited=True)
    ledger.ok(
        "POST", "/v1/batch", {"items": [{"tenant": prefix, "consume": {"feature": "calls", "quantity": 1}}] * 2000}
    )
    rare = ledger.consume("calls", 1, prefix, subject="rare").body["id"]
    path = of(prefix, "consumptions") + "?subject=rare"
    first = ledger.ok("GET", path)
    assert ([item["id"] for item in first["items"]], first["next_cursor"]) == ([rare], None)


def test_a_signing_key_is_read_even_when_revoked(ledger):
    [first] = ledger.items("/v1/signing-keys")
    path = f"/v1/signing-keys/{first['id']}"
    assert ledger.ok("GET", path) == first
    assert ledger.cli("signing-keys", "rotate").returncode == 0
    ledger.ok("DELETE", path)
    revoked = printed(ledger, "signing-keys", "get", first["id"])
    assert (revoked["public_key"], revoked["current"], "revoked_at" in revoked) == (first["public_key"], False, True)
    assert first["id"] not in ids(ledger, "/v1/signing-keys")
    assert ledger.refusal("GET", "/v1/signing-keys/none") == (404, "not_found")


def test_a_tenants_lists_are_filtered(ledger, prefix):
    ledger.grant("desks", prefix, id="open", quantity=5)
    ledger.ok("PUT", of(prefix, "entitlements", "eng"), {})
    ledger.grant("calls", prefix, id="own", quantity=5, entitlement="eng")
    for name, kind in [("d", "device"), ("u", "user"), ("v", "user")]:
        ledger.ok("PUT", of(prefix, "subjects", name), {"kind": kind})
    leases = [ledger.ok("POST", of(prefix, "leases"), {"feature": "desks", "subject": name})["id"] for name in "uv"]
    expected = {
        "licenses?entitlement=eng": ["own"],
        "licenses?entitlement=default": ["open"],
        "licenses?entitlement=eng&feature=desks": [],
        "leases?subject=v": leases[1:],
        "leases?subject=d": [],
        "subjects?kind=device": ["d"],
        "subjects?kind=user": ["u", "v"],
    }
    assert {query: ids(ledger, f"{of(prefix)}/{query}") for query in expected} == expected


def test_products_are_found_by_a_feature_of_their_latest_version(ledger):
    calls, texts = ({"feature": feature, "quantity": 1} for feature in ("calls", "texts"))
    ledger.product("both", calls, texts)
    ledger.product("changed", texts)
    ledger.product("changed", calls)
    assert ids(ledger, "/v1/products?feature=texts") == ["both"]
    assert ids(ledger, "/v1/products?feature=calls") == ["both", "changed"]


def test_a_refusal_names_its_command_as_a_batch_does(ledger, prefix):
    ledger.grant("calls", prefix, quantity=1)
    ledger.product("gone", {"feature": "desks", "quantity": 1})
    [code] = ledger.ok("POST", "/v1/activation-codes", {"product": "gone", "count": 1})["codes"]
    ledger.ok("DELETE", "/v1/products/gone")
    commands = [
        ("consume", {"feature": "calls", "quantity": 2}),
        ("grant", {"feature": "unknown"}),
        ("order", {"id": "o", "items": [{"product": "unknown"}]}),
        ("hold", {"feature": "calls", "quantity": 2, "ttl_seconds": 60}),
        ("lease", {"feature": "desks", "subject": "u"}),
        ("claim", {"agreement": "unknown", "benefit": "b"}),
        ("request_service", {}),
        ("redeem", {"code": "AAAA"}),
        ("redeem", {"code": code}),
    ]
    outcomes = ledger.ok("POST", "/v1/batch", {"items": [{"tenant": prefix, name: body} for name, body in commands]})
    assert [outcome["status"] for outcome in outcomes["items"]] == [409] * len(commands)
    refused = [event["data"]["command"] for event in ledger.items(of(prefix, "events")) if event["type"] == "refused"]
    assert refused == [name for name, _ in commands]
