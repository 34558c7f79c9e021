"""Floating, named, offline and time leases, and their tokens. The clock starts at 2027-01-31T10:00:00Z."""

import base64
import json
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from harness import of

NO_SEAT, EXPIRED, NOT_ENTITLED = (409, "no_seat_available"), (409, "expired"), (409, "not_entitled")


@pytest.fixture
def office(timed):
    timed.feature("desks", "seats")
    timed.feature("machine", "time")
    return timed


def at(node, time):
    node.set_clock(f"2027-01-31T{time}Z")


def take(node, subject, feature="desks", **fields):
    return node.ok("POST", of("acme", "leases"), {"feature": feature, "subject": subject, **fields})


def refused(node, subject, feature="desks", **fields):
    return node.refusal("POST", of("acme", "leases"), {"feature": feature, "subject": subject, **fields})


def path(lease, *verb):
    return of("acme", "leases", lease["id"], *verb)


def reservation(subject):
    return of("acme", "licenses", "lot", "reservations", subject)


def test_a_floating_seat_is_kept_by_heartbeats_and_freed_at_its_deadline(office):
    office.grant("desks", quantity=2)
    ann, bob = take(office, "ann"), take(office, "bob")
    assert ann["expires_at"] == "2027-01-31T10:10:00Z"
    assert take(office, "ann")["id"] == ann["id"]
    at(office, "10:09:59")
    assert refused(office, "cy") == NO_SEAT
    assert office.ok("POST", path(ann, "renew"))["expires_at"] == "2027-01-31T10:19:59Z"
    at(office, "10:10:00")
    assert office.refusal("POST", path(bob, "renew")) == EXPIRED
    take(office, "cy")
    assert refused(office, "bob") == NO_SEAT
    for _ in range(2):
        assert office.ok("POST", path(ann, "release"))["status"] == "released"
        assert office.balance("desks")["used"] == 1
    assert [lease["status"] for lease in office.items(of("acme", "leases"))] == ["released", "expired", "active"]


def test_a_lease_never_outlasts_its_license(office):
    office.grant("desks", quantity=2, ends_at="2027-01-31T10:04:00Z", id="lot")
    lease = take(office, "ann")
    assert lease["expires_at"] == "2027-01-31T10:04:00Z"
    office.ok("POST", of("acme", "licenses", "lot", "suspend"))
    assert (office.refusal("POST", path(lease, "renew")), refused(office, "bob")) == (NOT_ENTITLED, NOT_ENTITLED)
    office.ok("POST", of("acme", "licenses", "lot", "revoke"))
    assert office.ok("GET", path(lease))["status"] == "expired"


def test_a_race_for_seats_oversells_none(nodes, either_log):
    node = nodes(*either_log).start()
    node.feature("desks", "seats")
    node.grant("desks", quantity=5)
    bodies = [{"feature": "desks", "subject": f"user-{number}"} for number in range(40)]
    with ThreadPoolExecutor(10) as pool:
        statuses = list(pool.map(lambda body: node.call("POST", of("acme", "leases"), body).status, bodies))
    assert sorted(statuses) == [200] * 5 + [409] * 35


def test_named_seats_need_a_reservation(office):
    office.grant("desks", quantity=1, seats={"model": "named"}, id="lot")
    assert refused(office, "ann") == NO_SEAT
    assert office.ok("PUT", reservation("ann")) == office.ok("PUT", reservation("ann"))
    assert office.refusal("PUT", reservation("bob")) == NO_SEAT
    lease = take(office, "ann")
    assert office.balance("desks")["used"] == 1
    office.ok("DELETE", reservation("ann"))
    assert office.ok("GET", path(lease))["status"] == "released"
    office.ok("PUT", reservation("bob"))
    assert [one["subject"] for one in office.items(of("acme", "licenses", "lot", "reservations"))] == ["bob"]


def test_a_reservation_leaves_the_pool_and_removing_a_subject_frees_its_seats(office):
    office.grant("desks", quantity=2, id="lot")
    office.ok("PUT", reservation("ann"))
    take(office, "bob")
    assert refused(office, "cy") == NO_SEAT
    take(office, "ann")
    for subject, used in [("ann", 1), ("bob", 0)]:
        office.ok("DELETE", of("acme", "subjects", subject))
        assert office.balance("desks")["used"] == used
    assert office.refusal("GET", reservation("ann")) == (404, "not_found")


def test_when_seats_shrink_the_newest_leases_are_not_renewed(office):
    office.product("team", {"feature": "desks", "quantity": 1})
    office.ok("POST", of("acme", "orders"), {"id": "po", "items": [{"product": "team", "quantity": 4}]})
    leases = [take(office, subject) for subject in ("di", "cy", "bob", "ann")]
    office.ok("POST", of("acme", "orders", "po", "amend"), {"items": [{"product": "team", "quantity": 2}]})
    at(office, "10:05:00")
    assert [office.call("POST", path(lease, "renew")).status for lease in leases] == [200, 200, 409, 409]
    assert take(office, "ann")["expires_at"] == "2027-01-31T10:10:00Z"
    office.ok("POST", path(leases[0], "release"))
    assert refused(office, "ed") == NO_SEAT
    at(office, "10:10:00")
    take(office, "ed")
    assert office.balance("desks")["used"] == 2


def test_an_offline_lease_runs_longer_and_gives_nothing_back(office):
    office.grant("desks", quantity=1, id="lot")
    assert refused(office, "ann", offline=True) == NOT_ENTITLED
    office.ok("POST", of("acme", "licenses", "lot", "revoke"))
    office.grant("desks", quantity=1, seats={"offline_seconds": 7200})
    office.grant("machine", quantity="PT10H", seats={"offline_seconds": 7200})
    for feature in ("desks", "machine"):
        lease = take(office, "ann", feature, offline=True)
        assert lease["expires_at"] == "2027-01-31T12:00:00Z"
        office.ok("POST", path(lease, "release"))
    assert (refused(office, "bob"), office.balance("machine")["used"]) == (NO_SEAT, 7200)
    at(office, "12:00:00")
    take(office, "bob")


def test_a_time_lease_is_charged_ahead_and_returns_what_it_did_not_use(office):
    office.grant("machine", quantity=1000)
    lease = take(office, "ann", "machine")
    assert office.balance("machine")["used"] == 600
    assert refused(office, "bob", "machine") == (409, "insufficient_balance")
    at(office, "10:03:00")
    office.ok("POST", path(lease, "renew"))
    assert office.balance("machine")["used"] == 780
    at(office, "10:04:00")
    for _ in range(2):
        office.ok("POST", path(lease, "release"))
        assert office.balance("machine")["used"] == office.ok("GET", of("acme", "usage", "machine"))["total"] == 240
    assert take(office, "bob", "machine", ttl_seconds=60)["expires_at"] == "2027-01-31T10:05:00Z"
    assert office.balance("machine")["used"] == 300


def test_only_seats_and_time_are_leased(office):
    office.feature("calls")
    office.grant("calls", quantity=5, id="lot")
    assert refused(office, "ann", "calls") == office.refusal("PUT", reservation("ann")) == (400, "invalid_request")
    assert (refused(office, "ann", "typo"), refused(office, "ann")) == ((409, "unknown_feature"), NOT_ENTITLED)


def verified(node, token):
    keys = jwt.PyJWKSet.from_json(json.dumps(node.ok("GET", "/.well-known/jwks.json", key=None)))
    return jwt.decode(token, keys[jwt.get_unverified_header(token)["kid"]].key, algorithms=["EdDSA"])


def test_pyjwt_verifies_tokens_through_a_rotation_and_rejects_an_altered_one(nodes, either_log):
    node = nodes(*either_log).start()
    node.feature("desks", "seats")
    node.grant("desks", quantity=2)
    old = take(node, "ann", hardware_id="laptop-1")
    claims = verified(node, old["token"])
    wanted = {"tenant": "acme", "sub": "ann", "feature": "desks", "hardware_id": "laptop-1", "jti": old["id"]}
    assert claims.items() >= wanted.items()
    assert claims["exp"] - claims["issued_at"] == 600

    assert node.refusal("DELETE", f"/v1/signing-keys/{old['signing_key']}") == (409, "invalid_state")
    key = node.ok("POST", "/v1/signing-keys")
    new = take(node, "bob")
    assert jwt.get_unverified_header(new["token"])["kid"] == key["id"] != old["signing_key"]
    node.kill()
    node.start()
    assert (verified(node, old["token"]), verified(node, new["token"])["sub"]) == (claims, "bob")

    header, _, signature = old["token"].split(".")
    altered = base64.urlsafe_b64encode(json.dumps({**claims, "sub": "bob"}).encode()).decode().rstrip("=")
    with pytest.raises(jwt.InvalidSignatureError):
        verified(node, f"{header}.{altered}.{signature}")

    node.ok("DELETE", f"/v1/signing-keys/{old['signing_key']}")
    with pytest.raises(KeyError):
        verified(node, old["token"])
    assert verified(node, node.ok("POST", path(old, "renew"))["token"])["sub"] == "ann"
