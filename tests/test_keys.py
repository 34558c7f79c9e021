"""API keys: roles, tenant scope, and where secrets are kept."""

import stat

from harness import ADMIN_KEY, of

FORBIDDEN, UNAUTHENTICATED = (403, "forbidden"), (401, "unauthenticated")
ONE = {"feature": "calls", "quantity": 1}
ORDER = {"id": "po", "items": [{"product": "plan"}]}
NEEDS = [
    ("read", "GET", "/v1/whoami", None),
    ("read", "GET", of("acme", "events"), None),
    ("read", "POST", of("acme", "check"), ONE),
    ("spend", "POST", of("acme", "consume"), ONE),
    ("issue", "POST", of("acme", "licenses"), ONE),
    ("issue", "POST", of("acme", "orders"), ORDER),
    ("issue", "POST", of("acme", "licenses", "spare", "revoke"), None),
    ("manage", "PUT", of("acme"), {"name": "Acme"}),
    ("manage", "GET", "/v1/keys", None),
    ("manage", "POST", "/v1/keys", {"role": "reader", "tenant": "acme"}),
    ("define", "PUT", "/v1/features/sso", {"kind": "switch"}),
    ("define", "POST", "/v1/apply", {"dry_run": True}),
    ("define", "POST", "/v1/clock", {"now": "2028-01-01T00:00:00Z"}),
]
BATCH = {"read": {"check": ONE}, "spend": {"consume": ONE}, "issue": {"grant": ONE}, "manage": {"put_tenant": {}}}


def stocked(node):
    node.feature("calls")
    node.product("plan", ONE)
    node.grant("calls", id="spare", quantity=1)
    for tenant in ("acme", "globex"):
        node.grant("calls", tenant, quantity=100)
    return node


def new_key(node, role, tenant=None, **options):
    return node.ok("POST", "/v1/keys", {"role": role, "tenant": tenant}, **options)


def test_each_role_has_exactly_its_rights(timed):
    stocked(timed)
    for role, tenant, rights in [
        ("reader", None, "read"),
        ("writer", None, "read spend"),
        ("issuer", None, "read spend issue"),
        ("admin", None, "read spend issue manage define"),
        ("issuer", "acme", "read spend issue"),
        ("admin", "acme", "read spend manage"),
    ]:
        key = new_key(timed, role, tenant)["key"]
        for right, method, path, body in NEEDS:
            assert timed.call(method, path, body, key=key).status == (200 if right in rights else 403), (role, path)
        batch = timed.ok(
            "POST", "/v1/batch", {"items": [{"tenant": "acme"} | item for item in BATCH.values()]}, key=key
        )
        assert [item["status"] for item in batch["items"]] == [200 if right in rights else 403 for right in BATCH]


def test_a_bound_key_reaches_nothing_outside_its_tenant(node):
    stocked(node)
    key = new_key(node, "issuer", "acme")["key"]
    for tenant in ("globex", "nobody", "Acme", "acme/"):
        assert node.refusal("GET", of(tenant, "summary"), key=key) == FORBIDDEN
        assert node.refusal("POST", of(tenant, "consume"), ONE, key=key) == FORBIDDEN
        assert (
            node.refusal("POST", "/grantbook.v1.LedgerService/Consume", ONE | {"tenant": tenant}, key=key) == FORBIDDEN
        )
    for item in ({"tenant": "globex", "consume": ONE}, {"tenant": "acme", "consume": ONE | {"tenant": "globex"}}):
        assert node.ok("POST", "/v1/batch", {"items": [item]}, key=key)["items"][0]["status"] in (400, 403)
    assert node.refusal("POST", f"{of('acme', 'consume')}?tenant=globex", ONE, key=key)[0] in (400, 403)
    assert node.refusal("GET", "/metrics", key=key) == FORBIDDEN

    assert [tenant["id"] for tenant in node.items("/v1/tenants", key=key)] == ["acme"]
    identity = node.ok("GET", "/v1/whoami", key=key)
    assert (identity["role"], identity["tenant"]) == ("issuer", "acme")
    assert identity["summary"] == node.ok("GET", of("acme", "summary"))
    assert node.balance("calls", "globex")["used"] == 0


def test_a_key_manages_only_keys_with_a_subset_of_its_rights(node):
    own, issuer, foreign = new_key(node, "admin", "acme"), new_key(node, "issuer", "acme"), new_key(node, "reader", "b")
    key = own["key"]
    for body in ({"role": "issuer", "tenant": "acme"}, {"role": "reader"}, {"role": "reader", "tenant": "b"}):
        assert node.refusal("POST", "/v1/keys", body, key=key) == FORBIDDEN, body
    assert node.refusal("DELETE", f"/v1/keys/{issuer['id']}", key=key) == FORBIDDEN
    for method in ("GET", "DELETE"):
        for name in ("admin", foreign["id"]):
            assert node.refusal(method, f"/v1/keys/{name}", key=key) == (404, "not_found")

    made = new_key(node, "writer", "acme", key=key)
    assert {each["id"] for each in node.items("/v1/keys", key=key)} == {own["id"], issuer["id"], made["id"]}


def test_an_idempotency_key_hands_no_secret_to_a_lesser_caller(node):
    lesser = new_key(node, "admin", "acme")["key"]
    first = new_key(node, "admin", once="shared")

    assert node.refusal("POST", "/v1/keys", {"role": "admin"}, key=lesser, once="shared") == FORBIDDEN
    assert new_key(node, "admin", once="shared") == first


def test_only_a_live_key_is_accepted(node):
    made = new_key(node, "reader")
    assert (
        node.ok("GET", "/v1/whoami", key=None, headers={"Authorization": f"bearer {made['key']}"})["id"] == made["id"]
    )
    assert node.ok("DELETE", f"/v1/keys/{made['id']}")["revoked_at"]

    for header in ("", "Bearer", "Bearer ", f"Bearer {made['key']}", f"Bearer {ADMIN_KEY[:-1]}", ADMIN_KEY):
        reply = node.call("GET", "/v1/whoami", key=None, headers={"Authorization": header})
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer"), header
    node.kill()
    assert node.start().refusal("GET", "/v1/whoami", key=made["key"]) == UNAUTHENTICATED


def test_no_secret_is_stored_or_shown_again(node):
    made = new_key(node, "writer", once="remembered")
    assert made["key"] not in str([node.items("/v1/keys"), node.ok("GET", f"/v1/keys/{made['id']}")])
    node.stop()

    stored = b"".join(path.read_bytes() for path in node.data.rglob("*") if path.is_file())
    assert made["id"].encode() in stored
    assert made["key"].encode() not in stored and ADMIN_KEY.encode() not in stored
    assert new_key(node.start(), "writer", once="remembered") == made


def test_the_first_start_makes_private_keys_that_the_cli_finds(nodes):
    unset = {"GRANTBOOK_ADMIN_KEY": None, "GRANTBOOK_MASTER_KEY": None}
    node = nodes("--partitions", "1", env=unset).start()
    for name in ("admin-key", "master-key"):
        assert stat.S_IMODE((node.data / name).stat().st_mode) == 0o600
        assert (node.data / name).read_text().strip() not in node.output()
    node.stop()

    assert "admin" in node.start().cli("whoami", env=unset).stdout


def test_a_new_admin_key_replaces_the_old(node):
    node.stop()
    node.env = {"GRANTBOOK_ADMIN_KEY": "another-admin-key-0123456789"}

    assert node.start().refusal("GET", "/v1/whoami") == UNAUTHENTICATED
    assert node.ok("GET", "/v1/whoami", key="another-admin-key-0123456789")["role"] == "admin"
