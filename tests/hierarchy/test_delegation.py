"""A key that is bound to a node sees and touches only that node's subtree."""

import json
from contextlib import closing

from harness import of
from sample_tree import DESK, at

FORBIDDEN = (403, "forbidden")


def stock(tree):
    tree.node.feature("calls")
    tree.node.product("plan", {"feature": "calls", "quantity": 10})
    for tenant in (tree.acme, tree.globex, tree.umbrella, tree.initech, tree.id("unplaced")):
        tree.node.ok("POST", of(tenant, "orders"), {"id": "po", "external_id": "crm", "items": [{"product": "plan"}]})


def test_lists_and_searches_show_only_the_subtree(ledger, tree):
    stock(tree)
    for node in (tree.provider, tree.acme, tree.south, tree.rival):
        ledger.ok("PUT", f"/v1/sync-sources/{node}", {"kind": "ldap", "node": node})
        ledger.ok("PUT", f"/v1/device-types/{node}", {"node": node})
        ledger.ok("PUT", f"/v1/device-groups/{node}", {"types": [DESK], "node": node})
        tree.key(node)
    key = tree.key(tree.north)

    def seen(path, field="id"):
        return sorted(item[field] for item in ledger.items(path, key=key))

    assert seen("/v1/tenants") == seen(f"/v1/tenants?node={tree.provider}") == [tree.acme, tree.globex]
    for path in ("/v1/orders?external_id=crm", "/v1/orders?product=plan", "/v1/summaries?feature=calls"):
        assert seen(path, "tenant") == [tree.acme, tree.globex], path
    assert seen("/v1/nodes") == [tree.acme, tree.depot, tree.globex, tree.north]
    assert seen("/v1/keys", "node") == [tree.acme, tree.north]
    assert seen("/v1/sync-sources") == [tree.acme]
    assert seen("/v1/device-groups") == [tree.acme, tree.desk, tree.provider, tree.soft]
    assert [kind for kind in seen("/v1/device-types") if kind.startswith(tree.prefix)] == [tree.acme, tree.provider]


def test_a_batch_judges_each_item_by_where_its_tenant_sits(ledger, tree):
    stock(tree)
    outside = [tree.umbrella, tree.initech, tree.id("unplaced"), tree.id("unknown")]
    one = {"feature": "calls", "quantity": 1}
    for command in ({"check": one}, {"consume": one}, {"put_subject": {"id": "u"}}):
        for dry_run in (True, False):
            body = {"items": [{"tenant": tenant} | command for tenant in [tree.acme, *outside]], "dry_run": dry_run}
            outcomes = ledger.ok("POST", "/v1/batch", body, key=tree.key(tree.north))["items"]
            assert [outcome["status"] for outcome in outcomes] == [200, 403, 403, 403, 403], command
    assert [ledger.balance("calls", tenant)["used"] for tenant in (tree.acme, tree.umbrella)] == [1, 0]


def test_a_tenant_that_moves_away_takes_its_feed_its_past_and_its_answers_along(ledger, tree):
    stock(tree)
    key, one = tree.key(tree.north), {"feature": "calls", "quantity": 1}
    made = ledger.ok("POST", "/v1/keys", {"role": "reader", "tenant": tree.globex}, key=key)["key"]
    ledger.ok("POST", of(tree.globex, "consume"), one, key=key, once="retry")
    history, live = ledger.items(of(tree.globex, "events"), key=key), {"Accept": "text/event-stream"}
    assert ledger.refusal("GET", of(tree.umbrella, "events"), key=key, headers=live) == FORBIDDEN

    with closing(ledger.connect()) as connection:
        connection.request("GET", of(tree.globex, "events"), headers=live | {"Authorization": f"Bearer {key}"})
        feed = connection.getresponse()
        ledger.ok("PUT", at(tree.globex), {"kind": "customer", "parent": tree.south})
        assert ledger.consume("calls", 1, tree.globex).status == 200
        lines = feed.read().decode().splitlines()

    events = [json.loads(line.removeprefix("data: ")) for line in lines if line.startswith("data: ")]
    assert [event["sequence"] for event in events] == [event["sequence"] for event in history]
    assert ledger.refusal("GET", of(tree.globex, "summary") + f"?at={history[-1]['time']}", key=key) == FORBIDDEN
    assert ledger.refusal("POST", of(tree.globex, "consume"), one, key=key, once="retry") == FORBIDDEN
    assert ledger.refusal("GET", of(tree.globex, "summary"), key=made) == FORBIDDEN


def test_a_providers_administrator_arranges_its_own_tree_only(ledger, tree):
    key = tree.key(tree.provider)
    assert ledger.ok("PUT", f"/v1/device-types/{tree.id('pager')}", {}, key=key)["node"] == tree.provider
    ledger.ok("PUT", of(tree.id("new")), {"node": tree.globex}, key=key)
    ledger.ok("PUT", of(tree.id("new")), {"node": tree.umbrella}, key=key)

    for path, body in [
        (at(tree.id("another")), {"kind": "provider"}),
        (at(tree.globex), {"kind": "customer", "parent": tree.rival}),
        (at(tree.initech), {"kind": "customer", "parent": tree.north}),
        (of(tree.globex), {"node": tree.initech}),
        (of(tree.initech), {"node": tree.globex}),
        (of(tree.id("unplaced")), {}),
        (f"/v1/device-types/{DESK}", {"name": "Renamed"}),
        (f"/v1/device-groups/{tree.id('group')}", {"types": [DESK], "node": tree.rival}),
    ]:
        assert ledger.refusal("PUT", path, body, key=key) == FORBIDDEN, path


def test_a_resellers_administrator_views_what_it_inherits_and_cannot_widen_its_reach(ledger, tree):
    tree.profile(tree.provider, "gold")
    key = tree.key(tree.north)
    assert ledger.ok("GET", at(tree.acme, "effective-catalog"), key=key)["node"] == tree.provider
    assert [each["name"] for each in ledger.items(at(tree.acme, "profiles?inherited=true"), key=key)] == ["gold"]
    ledger.ok("PUT", of(tree.acme, "subjects", "u"), {"profile": "gold"}, key=key)
    ledger.ok("POST", "/v1/keys", {"role": "admin", "node": tree.acme}, key=key)

    assert ledger.refusal("PUT", of(tree.acme), {"node": tree.globex}, key=key) == FORBIDDEN
    for body in [
        {"role": "reader"},
        {"role": "reader", "node": tree.provider},
        {"role": "reader", "tenant": tree.umbrella},
        {"role": "issuer", "node": tree.acme},
    ]:
        assert ledger.refusal("POST", "/v1/keys", body, key=key) == FORBIDDEN, body
