"""What happens in a recorded ledger: every kind of event, by commands that each have an idempotency key.

When you add an event or a command, add it here. The tests never run this: they use only what was recorded.
A new ledger has no format to switch from, so record.py gets `format_switched` from an old one.
"""

import hmac
import json
from datetime import datetime

from answers import promised
from harness import eventually, of
from recording import Recording

# All of it lies in the past, so that a ledger on the real clock can be opened today.
START = "2024-01-31T10:00:00Z"
ACME, SOLO, GONE, ODD = "acme", "solo", "gone", "a/b ü%"
STUDIO, TINKER = "studio", "tinker"
LARGE = {"model": "large"}
ORACLE = "/crmRestApi/atcProductCatalog/11.13.18.05/v1/entitlement"


def tell(ledger: Recording) -> None:
    for chapter in (
        define_products,
        arrange_hierarchy,
        lose_a_record,
        hand_out_secrets,
        sell,
        spend,
        take_seats,
        sell_credits,
        spend_credits,
        refuse_credits,
        run_short,
        go_on_to_february,
        honour_an_agreement,
        change_orders,
        provision,
        subscribe,
        plan_endings,
        go_on_to_march,
        see_endings,
        erase,
        undo_mistakes,
        sell_through_stripe,
        rotate_keys,
        finish,
    ):
        chapter(ledger)


def define_products(ledger: Recording) -> None:
    ledger.put("/v1/features/calls", kind="metered", unit="calls", name="API calls")
    ledger.put("/v1/features/storage", kind="metered", unit="GB", decimals=3, thresholds=[50])
    ledger.put("/v1/features/editors", kind="seats", unit="seats")
    ledger.put("/v1/features/render", kind="time")
    ledger.put("/v1/features/tier", kind="value", unit="days", combine="max")
    ledger.put("/v1/features/edition", kind="value", values=["basic", "Premier"])
    ledger.post("/v1/apply", features=[{"id": "sso", "kind": "switch"}, {"id": "fax", "kind": "switch"}])
    monthly = {"feature": "calls", "reset": {"unit": "month", "rollover_max": 30}}
    year = {"unit": "year", "begins_from": 1, "duration": 1}
    labels = {"name": "Starter", "line": "cloud", "categories": ["small"], "specification": "s", "prices": ["p"]}
    ledger.put("/v1/products/starter", **labels, items=[{**monthly, "id": "c", "quantity": 100, "timeframe": year}])
    ledger.put("/v1/products/pro", items=[{**monthly, "quantity": 60}, {**monthly, "quantity": 500, "priority": 70}])
    ledger.put("/v1/products/gold", items=[{"feature": "sso"}])
    ledger.put("/v1/products/old", items=[{"feature": "fax"}])
    ledger.delete("/v1/products/old")
    ledger.delete("/v1/features/fax")
    ledger.questions.append("/v1/products?feature=sso")
    ledger.put("/v1/rules/has_sso", expression="'sso' in entitlements")
    ledger.put("/v1/rules/spare", expression="1 + 1")
    ledger.delete("/v1/rules/spare")


def arrange_hierarchy(ledger: Recording) -> None:
    ledger.put("/v1/nodes/top", kind="provider", name="Top")
    ledger.put("/v1/nodes/mid", kind="customer", parent="top")
    ledger.put("/v1/device-types/desk", name="Desk phone", node="top")
    ledger.put("/v1/device-groups/phones", types=["desk"], node="top")
    limits = {"services": ["voice", "voicemail"], "max_devices": 3, "device_groups": {"phones": 2}}
    ledger.put("/v1/nodes/top/catalog", **limits)
    ledger.put("/v1/nodes/top/profiles/basic", services=["voice"], max_devices=1, default=True, description="Basic")
    ledger.put("/v1/nodes/top/profiles/basic", max_devices=2, merge=True)
    ledger.put("/v1/nodes/top/profiles/full")
    ledger.put("/v1/sync-sources/directory", kind="ldap", node="top", profile="full")
    for path, body in [
        ("/v1/nodes/spare", {"kind": "site", "parent": "mid"}),
        ("/v1/device-types/spare", {}),
        ("/v1/device-groups/spare", {"types": ["desk"], "node": "top"}),
        ("/v1/nodes/mid/catalog", limits),
        ("/v1/nodes/mid/profiles/spare", {}),
        ("/v1/sync-sources/spare", {"kind": "ucm", "node": "mid"}),
    ]:
        ledger.put(path, **body)
        ledger.delete(path)
    ledger.questions.append("/v1/nodes/mid/profiles?retired=true")


def lose_a_record(ledger: Recording) -> None:
    ledger.post(of(ODD, "licenses"), feature="calls", quantity=10, tenant_kind="person")
    for marker in ("to be lost", "to be repeated"):
        assert ledger.node.consume("calls", 1, ODD, once=marker).status == 200
    ledger.lose_record(b"to be lost")
    ledger.repeat_record(b"to be repeated")


def hand_out_secrets(ledger: Recording) -> None:
    ledger.put(of(ACME), name="Acme Zürich", time_zone="Europe/Zurich", node="mid")
    ledger.kept["api_key"] = ledger.post("/v1/keys", role="writer", tenant=ACME, name="service")
    revoked = ledger.post("/v1/keys", role="admin", node="top")
    delegated = ledger.node.ok("POST", "/v1/keys", {"role": "reader", "node": "mid"}, key=revoked["key"])
    ledger.questions.append(f"/v1/keys/{delegated['id']}")
    ledger.delete(f"/v1/keys/{revoked['id']}")
    ledger.kept["revoked_api_key"] = revoked["key"]

    # It gets only an event that no test causes, so a recorded ledger never posts to the recorder's old port.
    webhook = f"/v1/webhooks/{ledger.endpoint.id}"
    ledger.endpoint.secret = ledger.put(webhook, url=ledger.endpoint.url, events=["agreement_exhausted"])["secret"]
    ledger.put("/v1/webhooks/spare", url=ledger.endpoint.url, events=["agreement_exhausted"])
    ledger.delete("/v1/webhooks/spare")

    batch = ledger.post("/v1/activation-codes", product="gold", count=4, expires_at="2200-01-01T00:00:00Z")
    for_a_team, *codes = batch["codes"]
    ledger.kept["codes"] = dict(zip(("free", "redeemed", "revoked"), codes, strict=True))
    ledger.post(of(SOLO, "redeem"), code=ledger.kept["codes"]["redeemed"], tenant_kind="person")
    ledger.put(of(SOLO), name="A person")
    ledger.put(of(ACME, "entitlements", "lab"), groups=["chemists"])
    ledger.post(of(ACME, "redeem"), code=for_a_team, entitlement="lab")
    ledger.post("/v1/activation-codes/revoke", code=ledger.kept["codes"]["revoked"])
    ledger.delete(f"/v1/activation-codes/{ledger.post('/v1/activation-codes', product='gold', count=1)['id']}")


def sell(ledger: Recording) -> None:
    ledger.put(of(ACME, "entitlements", "design"), groups=["designers"])
    ledger.put(of(ACME, "entitlements", "design"), default=False)
    ledger.put(of(ACME, "entitlements", "spare"), groups=["testers"])
    ledger.put(of(ACME, "entitlements", "spare"), groups=[])
    ledger.delete(of(ACME, "entitlements", "spare"))
    synced = {"source": "ldap_sync", "sync_source": "directory", "node": "mid"}
    ledger.put(of(ACME, "subjects", "u1"), name="First user", groups=["designers"], services=["voice"], **synced)
    ledger.put(of(ACME, "subjects", "u2"), name="Erased user")
    for device in ("d1", "d2"):
        ledger.put(of(ACME, "subjects", device), kind="device")
    ledger.delete(of(ACME, "subjects", "d1"))
    ledger.put(of(ACME, "subjects", "u1", "services", "voicemail"))
    ledger.delete(of(ACME, "subjects", "u1", "services", "voice"))
    for device in ("p1", "p2"):
        ledger.put(of(ACME, "subjects", "u1", "devices", device), type="desk")
    ledger.delete(of(ACME, "subjects", "u1", "devices", "p2"))

    item = {"product": "starter", "external_id": "line-1", "properties": {"colour": "blue"}}
    order = {"id": "o1", "external_id": "crm-1", "properties": {"note": "by phone"}, "items": [item]}
    ledger.post(of(ACME, "orders"), **order)
    ledger.kept["order"] = {"tenant": ACME, "body": order}

    def grant(name: str, feature: str, **terms: object) -> None:
        ledger.post(of(ACME, "licenses"), id=name, feature=feature, **terms)

    conditions = {"string": "eu", "path": "/a/b", "geo": ["CH/ZH"]}
    grant("disk", "storage", quantity=1.5, enforce=False, conditions=conditions, description={"de": "Speicher"})
    grant("floating", "editors", quantity=2, seats={"lease_seconds": 300, "offline_seconds": 9_000_000})
    grant("named", "editors", quantity=2, seats={"model": "named"}, priority=60)
    grant(
        "farm", "render", quantity="P1D", reset={"unit": "week", "every": 2, "anchor": "calendar", "rollover_max": 600}
    )
    grant("level", "tier", value="silver", quantity=30)
    grant("listed", "edition", value="PREMIER")
    grant("trial", "sso", starts_at="2024-02-05T00:00:00Z", ends_at="2024-02-14T00:00:00Z")
    grant("kiosk", "tier", value="kiosk", seats={"holder": "device"})
    grant("mistake", "calls", unlimited=True)
    ledger.post(of(ACME, "licenses", "mistake", "revoke"))
    ledger.post(of(ACME, "licenses", "level", "suspend"))
    ledger.post(of(ACME, "licenses", "named", "move"), entitlement="design")
    ledger.questions += [
        of(ACME, "licenses") + "?entitlement=design",
        of(ACME, "subjects") + "?kind=device",
        *(of(ACME, "check") + f"?feature=tier&subject={subject}" for subject in ("u1", "d2")),
    ]


def spend(ledger: Recording) -> None:
    context = {"string": "eu", "path": "/a/b/c", "geo": "CH/ZH/Zurich"}
    ledger.post(of(ACME, "consume"), feature="storage", quantity=1.625, subject="u1", context=context)
    ledger.post(of(ACME, "consume"), feature="calls", quantity=81)
    undone = ledger.post(of(ACME, "consume"), feature="calls", quantity=7, subject="u2")["id"]
    ledger.post(of(ACME, "consumptions", undone, "reverse"))
    ledger.send("POST", of(ACME, "consume"), {"feature": "calls", "quantity": 1000}, status=409)
    ledger.send("POST", of(ACME, "holds"), {"feature": "calls", "quantity": 999, "subject": "u1"}, status=409)
    refused = [event["data"] for event in ledger.node.items(of(ACME, "events")) if event["type"] == "refused"][-1]
    assert (refused["subject"], refused["quantity"]) == ("u1", 999), refused
    ledger.send("PUT", "/v1/features/calls", {"kind": "switch"}, status=409)
    holds = [ledger.post(of(ACME, "holds"), feature="calls", quantity=3, subject="u1")["id"] for _ in range(3)]
    ledger.post(of(ACME, "holds", holds[0], "commit"), quantity=2)
    ledger.post(of(ACME, "holds", holds[1], "release"))
    ledger.questions += [
        of(ACME, "consumptions", undone),
        of(ACME, "consumptions") + "?feature=calls&subject=u1",
        of(ACME, "usage", "calls") + "?from=2024-01-01T00:00:00Z&to=2024-04-01T00:00:00Z&step=month",
        "/v1/usage/calls?from=2024-01-01T00:00:00Z&to=2024-04-01T00:00:00Z&step=month&group_by=tenant",
        of(ACME, "statements", "calls"),
        of(ACME, "check") + "?feature=calls&quantity=20",
        of(ACME, "check") + "?feature=storage",
        of(ACME, "check") + "?feature=editors&subject=u1",
        of(ACME, "subjects", "u1", "check") + "?service=voice",
        "/v1/orders?external_id=line-1",
        "/v1/timeframe?unit=month&begins_from=2&duration=1",
    ]


def take_seats(ledger: Recording) -> None:
    ledger.put(of(ACME, "licenses", "named", "reservations", "u1"))
    ledger.put(of(ACME, "licenses", "floating", "reservations", "u2"))
    ledger.delete(of(ACME, "licenses", "floating", "reservations", "u2"))
    offline = ledger.post(of(ACME, "leases"), feature="editors", subject="u3", hardware_id="laptop", offline=True)
    ledger.kept["tokens"] = [offline["token"]]
    timed = ledger.post(of(ACME, "leases"), feature="render", subject="u2", hardware_id="Erased hardware")["id"]
    ledger.post(of(ACME, "leases", timed, "renew"))
    ledger.post(of(ACME, "leases", timed, "release"))
    ledger.questions.append(of(ACME, "leases") + "?subject=u3")
    ledger.instants.append("2024-01-31T10:04:00Z")


def sell_credits(ledger: Recording) -> None:
    def paid(*rates: dict) -> dict:
        return {"feature": "credits", "rates": rates}

    ledger.put("/v1/features/credits", kind="metered", unit="credits", decimals=2)
    rates = paid(
        {"cost": "0.000000000015", "when": {"model": "tiny"}},
        {"cost": 3, "per": 1000, "when": LARGE},
        {"cost": 4, "per": 1000, "when": LARGE, "from": "2024-03-01T00:00:00Z"},
    )
    names = {"dimensions": ["model", "region"], "required_dimensions": ["model"]}
    ledger.put("/v1/features/tokens", kind="metered", unit="tokens", paid_with=rates, **names)
    ledger.put("/v1/features/images", kind="metered", unit="images", paid_with=paid({"cost": 5}))
    ledger.put("/v1/features/gpu", kind="time", dimensions=["card"], paid_with=paid({"cost": 1, "per": 60}))
    ledger.put("/v1/features/projects", kind="allocated", unit="projects")
    items = [
        {"feature": "credits", "quantity": 1000, "reset": {"unit": "month"}},
        {"feature": "images", "quantity": 2},
        {"feature": "gpu", "quantity": 60, "seats": {"lease_seconds": 300}},
        {"feature": "projects", "quantity": 3},
    ]
    five_hours = {"unit": "hour", "every": 5, "anchor": "first_use"}
    burst = {"id": "burst", "feature": "tokens", "per": "subject", "quantity": 10_000, "when": LARGE}
    ledger.put("/v1/products/assistant", items=items, budgets=[burst | {"reset": five_hours}])
    ledger.post(of(STUDIO, "orders"), id="o7", items=[{"product": "assistant"}])
    ledger.post(of(STUDIO, "licenses"), id="gift", feature="credits", quantity=50, reference="pi_7", note="A kept note")
    ledger.put(of(STUDIO, "subjects", "u1"), groups=["artists"])

    monthly = {"feature": "credits", "per": "subject", "quantity": 200, "reset": {"unit": "month"}}
    ledger.put(of(STUDIO, "budgets", "members"), **monthly, overrides={"u1": 500})
    ledger.put(of(STUDIO, "budgets", "teams"), feature="images", per="group", quantity=4, enforce=False)
    ledger.put(of(STUDIO, "budgets", "spare"), feature="images", per="tenant", quantity=9, reset={"unit": "minute"})
    ledger.delete(of(STUDIO, "budgets", "spare"))
    ledger.put(of(STUDIO, "allocations", "projects", "site"), quantity=2, subject="u1")
    ledger.put(of(STUDIO, "allocations", "projects", "spare"))
    ledger.delete(of(STUDIO, "allocations", "projects", "spare"))
    ledger.questions += [
        of(STUDIO, "allocations", "projects"),
        of(STUDIO, "allocations", "projects", "site"),
        of(STUDIO, "budgets", "burst") + "?subject=u1",
        of(STUDIO, "budgets", "members") + "?subject=u1",
        of(STUDIO, "budgets", "teams") + "?group=artists",
        of(STUDIO, "check") + "?feature=images&quantity=3&subject=u1",
    ]


def spend_credits(ledger: Recording) -> None:
    tokens = {"feature": "tokens", "quantity": 1500, "dimensions": LARGE | {"region": "eu"}}
    images = {"feature": "images", "quantity": 3}
    single = ledger.post(of(STUDIO, "consume"), **tokens, subject="u1", reference="chat-1")["id"]
    ledger.post(of(STUDIO, "consumptions", single, "reverse"), quantity=500, note="A note on a part")
    ledger.post(of(STUDIO, "consume"), feature="tokens", quantity=7, dimensions={"model": "tiny"})
    ledger.post(of(STUDIO, "consume"), feature="images", quantity=0)
    spent = [
        ledger.post(of(STUDIO, "spend"), lines=[tokens, images], subject="u1", reference=reference)["id"]
        for reference in ("chat-2", "chat-3")
    ]
    ledger.post(of(STUDIO, "consumptions", spent[0], "reverse"), line=1, quantity=2)
    ledger.post(of(STUDIO, "consumptions", spent[1], "reverse"), note="A note on the whole")

    held = ledger.post(of(STUDIO, "holds"), **tokens, subject="u1", reference="chat-4")["id"]
    ledger.post(of(STUDIO, "holds", held, "extend"), ttl_seconds=900)
    ledger.post(of(STUDIO, "holds", held, "commit"), quantity=4000)
    held = ledger.post(of(STUDIO, "holds"), lines=[tokens, images], subject="u1")["id"]
    ledger.post(of(STUDIO, "holds", held, "commit"), lines=[tokens | {"quantity": 2000}, images | {"quantity": 1}])
    ledger.post(of(STUDIO, "holds"), lines=[tokens, images], subject="u2", ttl_seconds=86_400)

    lease = ledger.post(of(STUDIO, "leases"), feature="gpu", subject="u1", dimensions={"card": "a"})["id"]
    ledger.post(of(STUDIO, "leases", lease, "release"))
    ledger.questions += [of(STUDIO, "consumptions", each) for each in (single, *spent)]


def refuse_credits(ledger: Recording) -> None:
    def refusal(path: str, **body: object) -> str:
        return ledger.send("POST", path, body, status=409)["code"]

    many = {"feature": "tokens", "quantity": 20_000, "dimensions": LARGE}
    asked = {"subject": "u1", "reference": "chat-5", "context": {"string": "A refused context"}}
    assert refusal(of(STUDIO, "spend"), lines=[{"feature": "images", "quantity": 1}, many], **asked) == "over_budget"
    assert refusal(of(STUDIO, "holds"), **many, ttl_seconds=60) == "over_budget"
    assert refusal(of(STUDIO, "consume"), **many | {"dimensions": {"model": "unpriced"}}) == "no_rate"
    refusal(of(STUDIO, "consume"), **many, occurred_at="2024-01-31T09:00:00Z")
    ledger.send("PUT", of(STUDIO, "allocations", "projects", "big"), {"quantity": 2}, status=409)


def run_short(ledger: Recording) -> None:
    """Of six images one is included, the wallet pays for one, two are overage, and two are shortfall."""
    ledger.post(of(TINKER, "licenses"), feature="images", quantity=1, enforce=False, overage_max=2)
    ledger.post(of(TINKER, "licenses"), feature="credits", quantity=5)
    spent = ledger.post(of(TINKER, "consume"), feature="images", quantity=6, on_shortfall="record")
    assert (spent["cost"], spent["overage"], spent["shortfall"]) == (5, 2, 2), spent
    ledger.post(of(TINKER, "consumptions", spent["id"], "reverse"), quantity=3)


def go_on_to_february(ledger: Recording) -> None:
    ledger.pass_time("2024-02-10T08:00:00Z")
    ledger.wait_for(ACME, "license_started", "trial")
    ledger.wait_for(ACME, "license_expiring", "trial")
    ledger.post(of(ACME, "licenses", "level", "resume"))
    ledger.post(of(ACME, "consume"), feature="calls", quantity=4, occurred_at="2024-02-09T20:00:00Z")


def honour_an_agreement(ledger: Recording) -> None:
    gold = [{"id": "gold"}]
    price = {
        "id": "less",
        "@type": "ProductOfferingPriceRefOracle",
        "@referredType": "ProductOfferPriceAlterationOracle",
    }
    group = {"products": gold, "condition": [{"operator": "GREATER_THAN_OR_EQUALS", "conditionValue": "1"}]}
    benefit = {"id": "b", "name": "Discount", "products": gold, "productOfferingPrice": [price]}
    hours = {"amount": 4, "units": "ENTL_MTCS_UNT_HRS"}
    document = {
        "lifecycleStatus": "Active",
        "associatedProducts": gold,
        "quantity": {"amount": 1, "units": "ENTL_UNIT_SERREQ"},
        "benefits": [{**benefit, "entitlementConditionsGroup": [group]}],
        "metrics": [
            {"metricsType": f"ENTL_MET_{kind}_TIME", "metricsQuantity": hours} for kind in ("RESP", "RESL", "ESCL")
        ],
    }
    ledger.put("/v1/agreements/spare", document=document)
    ledger.delete("/v1/agreements/spare")
    ledger.put("/v1/agreements/support", document=document)
    # Its answer names the port, so it cannot be among the recorded retries.
    ledger.node.ok("PUT", ORACLE, {"name": "Has no id", "associatedProducts": gold}, once="at Oracle")
    ledger.post(of(ACME, "orders"), id="o2", items=[{"product": "gold"}], placed_at="2024-02-10T07:00:00Z")
    ledger.post(of(ACME, "claims"), agreement="support", benefit="b")
    ledger.post(of(ACME, "service-requests"))

    event = eventually(lambda: ledger.endpoint.attempts)[0].event
    eventually(lambda: ledger.node.items(f"/v1/webhooks/{ledger.endpoint.id}/deliveries"))
    ledger.kept["webhook"] = {"id": ledger.endpoint.id, "secret": ledger.endpoint.secret, "event": promised(event)}


def change_orders(ledger: Recording) -> None:
    ledger.post(of(ACME, "orders", "o1", "renew"))
    ledger.post(of(SOLO, "orders"), id="o3", items=[{"product": "starter", "quantity": 2}])
    spent = ledger.post(of(SOLO, "consume"), feature="calls", quantity=90, subject=SOLO)["id"]
    ledger.post(of(SOLO, "orders", "o3", "amend"), items=[{"product": "pro"}])
    ledger.post(of(SOLO, "consume"), feature="calls", quantity=5, subject=SOLO)
    ledger.post(of(SOLO, "consumptions", spent, "reverse"))
    lines = [{"product": "starter", "external_id": name, "quantity": count} for name, count in (("a", 1), ("b", 3))]
    ledger.post(of("buyer", "orders"), id="o4", items=lines, tenant_kind="person")
    ledger.post(of("buyer", "consume"), feature="calls", quantity=120)
    ledger.post(of("buyer", "orders", "o4", "amend"), items=[{**lines[1], "quantity": 2}, lines[0]])
    ledger.put("/v1/products/gold", items=[{"feature": "sso"}, {"feature": "tier", "value": "gold"}])
    ledger.post(of(ACME, "orders", "o2", "migrate"), product="gold")
    ledger.questions.append("/v1/products/gold?version=1")


def provision(ledger: Recording) -> None:
    ledger.put(of(GONE), name="Erased tenant")
    for version, amount in ((1, 10), (2, 20), (3, 0)):
        calls = {"name": "calls", "quantity": {"value": amount, "unit": "calls"}, "enforce_quantity": False}
        ledger.put(of(GONE, "provisioning"), version=version, entitlements=[calls, {"name": "tier", "title": "basic"}])
        ledger.post(of(GONE, "consume"), feature="calls", quantity=3)
    ledger.instants.append("2024-02-20T00:00:00Z")


def subscribe(ledger: Recording) -> None:
    for name, unit, rank in (("monthly", "month", 1), ("yearly", "year", 2)):
        term = {"unit": unit, "begins_from": 1, "duration": 1, "renews": True}
        item = {"feature": "calls", "quantity": 100, "reset": {"unit": unit}, "timeframe": term}
        ledger.put(f"/v1/products/{name}", plan={"group": "main", "rank": rank}, grace_days=3, items=[item])
    ledger.put("/v1/products/metered", items=[{"feature": "storage", "enforce": False}])
    items = [{"product": "monthly", "product_version": 1}, {"product": "metered"}]
    for version, status in ((1, "active"), (2, "past_due")):
        ledger.put(of("subscriber", "subscriptions", "s1"), version=version, status=status, items=items)

    plan = {"group": "main", "default": True}
    ledger.put("/v1/products/free", plan=plan, items=[{"feature": "sso"}])
    # Each call looks at the tenants anew, so this cannot be among the recorded retries.
    ledger.node.ok("POST", "/v1/products/free/enroll", {"limit": 1})
    # The tenants that the story makes later have no default order.
    ledger.put("/v1/products/free", plan=plan | {"default": False}, items=[{"feature": "sso"}])


def plan_endings(ledger: Recording) -> None:
    for tenant in ("leaver", "pauser", "upgrader"):
        ledger.post(of(tenant, "orders"), id="o5", items=[{"product": "monthly"}])
    ledger.post(of("pauser", "orders", "o5", "cancel"), effective="period_end")
    ledger.delete(of("pauser", "orders", "o5", "pending"))
    ledger.post(of("pauser", "orders", "o5", "suspend"))
    ledger.post(of("upgrader", "holds"), feature="calls", quantity=5)
    ledger.post(of("upgrader", "orders", "o5", "amend"), items=[{"product": "yearly"}])
    ledger.post(of("upgrader", "orders", "o5", "amend"), items=[{"product": "monthly"}], effective="renewal")

    ledger.put("/v1/products/weekly", items=[{"feature": "calls", "quantity": 7, "reset": {"unit": "week"}}])
    ledger.post(of("leaver", "orders"), id="o6", items=[{"product": "weekly"}])
    ledger.post(of("leaver", "orders", "o6", "cancel"), effective="period_end")


def go_on_to_march(ledger: Recording) -> None:
    ledger.pass_time("2024-03-05T12:00:00Z")
    ledger.wait_for(ACME, "license_expired", "trial")
    ledger.post(of(ACME, "licenses", "trial", "renew"), unit="month")
    spent = ledger.post(of(ACME, "consume"), feature="calls", quantity=11)["id"]
    ledger.post(of(ACME, "consumptions", spent, "reverse"))
    ledger.post(of(ACME, "consume"), feature="calls", quantity=12)
    ledger.post(of(ACME, "leases"), feature="render", subject="u1")
    ledger.post(of(ACME, "orders", "o1", "amend"), items=[{"product": "pro"}])
    ledger.post(of(SOLO, "orders", "o3", "cancel"))


def see_endings(ledger: Recording) -> None:
    eventually(lambda: "order_cancelled" in [event["type"] for event in ledger.node.items(of("leaver", "events"))])
    ledger.post(of("pauser", "orders", "o5", "resume"), extend=True)
    ledger.post(of("leaver", "orders", "o5", "cancel"), effective="period_end")


def erase(ledger: Recording) -> None:
    ledger.post(of(ACME, "subjects", "u2", "erase"))
    ledger.post(of(GONE, "licenses"), feature="credits", quantity=1, note="Erased note")
    ledger.post(of(GONE, "erase"))
    ledger.kept["erased"] = ["Erased user", "Erased hardware", "Erased tenant", "Erased note"]


def undo_mistakes(ledger: Recording) -> None:
    # The key of a removed tenant's command is a conflict, so this cannot be among the recorded retries.
    ledger.node.ok("POST", of("typo", "licenses"), {"feature": "calls", "quantity": 1})
    ledger.delete(of("typo"))
    # A resend is made anew each time, so these cannot be among the recorded retries.
    ledger.node.ok("PUT", "/v1/webhooks/brief", {"url": ledger.endpoint.url, "events": ["agreement_exhausted"]})
    ledger.node.ok("POST", "/v1/webhooks/brief/resend", {"tenant": ACME, "sequence": 1})
    ledger.node.ok("DELETE", "/v1/webhooks/brief")


def sell_through_stripe(ledger: Recording) -> None:
    source = {"kind": "stripe", "secrets": ["whsec_recorded"], "products": {"price_gold": "gold", "tip": None}}
    ledger.put("/v1/billing-sources/spare", **source)
    ledger.delete("/v1/billing-sources/spare")
    ledger.put("/v1/billing-sources/shop", **source)

    def post(kind: str, **thing: object) -> str:
        """It is signed for this moment, so it cannot be among the recorded retries."""
        now = int(datetime.fromisoformat(ledger.now).timestamp())
        body = json.dumps({"id": f"evt_{thing['id']}", "type": kind, "created": now, "data": {"object": thing}})
        signature = hmac.new(b"whsec_recorded", f"{now}.{body}".encode(), "sha256").hexdigest()
        headers = {"Stripe-Signature": f"t={now},v1={signature}"}
        return ledger.node.ok("POST", "/v1/billing-sources/shop/events", body.encode(), key=None, headers=headers)[
            "status"
        ]

    items = {"data": [{"id": f"si_{price}", "price": {"id": price}} for price in ("price_gold", "price_unknown")]}
    assert (
        post("customer.subscription.created", id="sub_1", customer="cus_1", status="active", items=items) == "waiting"
    )
    paid = {"mode": "payment", "payment_status": "paid", "metadata": {"grantbook_product": "gold"}}
    assert post("checkout.session.completed", id="cs_1", customer="cus_1", payment_intent="pi_1", **paid) == "applied"
    assert post("charge.dispute.created", id="dp_1", payment_intent="pi_1", status="needs_response") == "applied"
    assert post("charge.refunded", id="ch_2", payment_intent="pi_2", refunded=True) == "waiting"
    ledger.delete("/v1/billing-sources/shop/events/pi_2")


def rotate_keys(ledger: Recording) -> None:
    ledger.rotate_master_key()
    spare = ledger.post("/v1/signing-keys")["id"]
    ledger.post("/v1/signing-keys")
    ledger.delete(f"/v1/signing-keys/{spare}")
    ledger.questions.append(f"/v1/signing-keys/{spare}")
    ledger.put(of(ACME, "subjects", "u4"), name="Sealed after the rotation")
    ledger.kept["tokens"].append(ledger.post(of(ACME, "leases"), feature="editors", subject="u1")["token"])


def finish(ledger: Recording) -> None:
    ledger.instants.append("2024-03-05T12:02:00Z")
    ledger.pass_time("2024-03-05T12:03:00Z")
