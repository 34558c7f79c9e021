"""The entitlement form, where a blank field must clear what the API would leave alone."""

from harness import of
from visitor import Session


def test_a_blank_field_clears_an_entitlements_groups(node):
    node.ok("PUT", of("acme"), {})
    path, form = of("acme", "entitlements", "eng"), "do/put_entitlement?tenant=acme&id=eng&_edit=1"
    node.ok("PUT", path, {"groups": ["eng"]})
    session = Session(node)
    for typed, groups in [("eng, ops", ["eng", "ops"]), ("", [])]:
        assert session.post(form, {**session.hidden(form), "id": "eng", "groups": typed}).status == 303
        assert node.ok("GET", path)["groups"] == groups
