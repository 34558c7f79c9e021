"""Signing in and out, forged forms, and the edges of each key's scope."""

import re

import pytest
from harness import ADMIN_KEY, eventually, of
from visitor import TABS, Session

# What only Cedar Clinics, its reseller and Globex have. They are outside both scopes.
FOREIGN = ["Cedar Clinics", "Bluewave", "Duty doctor", "cedar-ucm", "on-call", "Globex", "po-1001", "rival-key"]
SCOPES = {"reseller": {"node": "northlink"}, "customer": {"tenant": "harbor-hotels"}}


@pytest.fixture(scope="module", params=SCOPES)
def bound_key(request, demo):
    demo.ok("POST", "/v1/keys", {"role": "admin", "name": "rival-key", "tenant": "cedar-clinics"})
    return demo.ok("POST", "/v1/keys", {"role": "admin", **SCOPES[request.param]})["key"]


def test_a_stranger_signs_in_and_gets_the_page_they_wanted(visit, demo):
    visitor = visit(demo, key=None).open("tenants/globex/orders").submit({"key": "not-a-key"})
    assert (visitor.status, visitor.context.cookies()) == (401, [])
    assert "po-1001" in visitor.submit({"key": ADMIN_KEY}).text()

    [cookie] = visitor.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"], cookie["path"]) == (True, "Lax", "/console")
    assert ADMIN_KEY not in cookie["value"] + visitor.page.content()
    assert visitor.press("Sign out").open("tenants").text("h1") == "Sign in"


def test_the_demos_link_signs_in_once(visit, demo):
    link = eventually(lambda: re.search(r"/console/sign-in\?invitation=\w+", demo.output()))[0]

    assert visit(demo, key=None).open(link).text("h1") == "Overview"
    assert "has been used" in visit(demo, key=None).open(link).text()


def test_the_cookie_is_secure_behind_https_and_sign_in_leads_nowhere_else(demo):
    reply = Session(demo).post("sign-in?next=//127.0.0.1/", {"key": ADMIN_KEY}, {"X-Forwarded-Proto": "https"})

    assert reply.headers["Set-Cookie"].endswith("; Secure")
    assert reply.headers["Location"] == "/console"


def test_pages_have_a_strict_policy_and_are_not_stored(demo):
    for path in ["sign-in", "tenants", "tenants/globex/live", "no-such-page"]:
        headers = Session(demo).get(path).headers
        assert re.match("default-src 'none'.*frame-ancestors 'none'", headers["Content-Security-Policy"])
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert headers["Cache-Control"] == "no-store"


def test_a_revoked_key_or_a_changed_cookie_ends_the_session(demo):
    key = demo.ok("POST", "/v1/keys", {"role": "reader"})
    revoked, changed = Session(demo, key["key"]), Session(demo)
    assert revoked.get("tenants").status == changed.get("tenants").status == 200
    demo.ok("DELETE", f"/v1/keys/{key['id']}")
    changed.cookie = changed.cookie[:-8]

    for session in [revoked, changed]:
        assert session.get("tenants").headers["Location"].startswith("/console/sign-in")


def test_a_form_needs_its_sessions_token_and_origin(demo):
    session, fields = Session(demo), {"id": "forged", "kind": "switch", "_once": "1"}
    for token, headers in [
        ("", {}),
        (Session(demo).token, {}),
        (session.token, {"Origin": "http://127.0.0.1:1"}),
        (session.token, {"Sec-Fetch-Site": "same-site"}),
    ]:
        assert session.post("do/put_feature", fields | {"_token": token}, headers).status == 403
    assert session.post("sign-in", {"key": ADMIN_KEY}, {"Sec-Fetch-Site": "cross-site"}).status == 403
    assert demo.call("GET", "/v1/features", key=None, headers={"Cookie": session.cookie}).status == 401
    assert demo.call("GET", "/v1/features/forged").status == 404
    assert session.post("do/put_feature", fields | {"_token": session.token}, {"Origin": demo.url}).status == 303


def test_every_link_works_and_shows_nothing_foreign(visit, demo, bound_key):
    visitor, count = visit(demo, bound_key), 0
    for address in visitor.crawl():
        markup, count = visitor.page.content(), count + 1
        shown = [text for text in [*FOREIGN, "cedar-", "globex", "forge-works"] if text in markup]
        assert (address, visitor.status, shown) == (address, 200, [])
    assert count > 15


def test_no_address_shows_anothers_data(demo, bound_key):
    batch = demo.ok("POST", "/v1/activation-codes", {"product": "starter", "count": 1})["id"]
    closed = [f"tenants/{tenant}{tab}" for tenant in ["cedar-clinics", "nobody"] for tab in [*TABS, "/live"]]
    closed += ["hierarchy/bluewave", "hierarchy/meridian", "products", "codes", f"codes/{batch}/csv", "webhooks"]
    closed += ["do/put_subject?tenant=cedar-clinics&id=duty-doctor&_edit=1", "do/put_tenant?tenant=globex&_edit=1"]
    narrowed = [f"tenants?{query}" for query in ["search=cedar", "search=ERP-77", "node=bluewave"]]
    narrowed += [
        f"do/{form}?tenant=cedar-clinics&node=cedar-denver" for form in ["quick_add", "reserve", "put_subject"]
    ]
    session = Session(demo, bound_key)

    assert {path: session.get(path).status for path in closed} == dict.fromkeys(closed, 403)
    for path in closed + narrowed:
        assert [text for text in FOREIGN if text in session.get(path).body.decode()] == [], path


def test_no_form_changes_anothers_data_or_widens_a_key(demo, bound_key):
    session, before = Session(demo, bound_key), demo.items(of("cedar-clinics", "events"))
    for form, fields in [
        ("put_subject?tenant=cedar-clinics", {"id": "intruder"}),
        ("put_subject?tenant=cedar-clinics", {"id": "duty-doctor"}),
        ("remove_subject?tenant=cedar-clinics&id=duty-doctor", {}),
        ("erase_tenant?tenant=cedar-clinics", {}),
        ("put_tenant", {"tenant": "cedar-clinics", "node": "harbor-hotels", "_edit": 1}),
        ("grant?tenant=harbor-hotels", {"feature": "sso"}),
        ("put_catalog?node=northlink", {"max_devices": 9, "_edit": 1}),
        ("create_key", {"role": "admin", "tenant": "cedar-clinics"}),
        ("create_key", {"role": "admin", "node": "meridian"}),
    ]:
        assert session.post(f"do/{form}", fields | {"_token": session.token, "_once": form}).status == 403, form
    assert demo.items(of("cedar-clinics", "events")) == before
