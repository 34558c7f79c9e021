"""Each check of an interface can fail, and lets additions pass. The first release is compared with altered copies."""

import pytest
from baselines import RELEASES, read
from command_line import cli_changes
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet
from openapi_changes import openapi_changes
from public_names import name_changes
from schema_image import proto_changes

FIRST = RELEASES[0]
GONE = object()
CONSUME = ("paths", "/v1/tenants/{tenant}/consume", "post")
BODY = (*CONSUME, "requestBody", "content", "application/json", "schema")
LICENSES = ("paths", "/v1/tenants/{tenant}/licenses", "get")
SCHEMAS = ("components", "schemas")


def changes(check, file, place, change):
    """`change` is the new value at that place, a function of the old one, or GONE."""
    altered = inner = read(FIRST / file)
    *outer, last = place
    for step in outer:
        inner = inner[step]
    if change is GONE:
        del inner[last]
    else:
        inner[last] = change(inner[last]) if callable(change) else change
    return check(read(FIRST / file), altered)


def plus(item):
    return lambda items: [*items, item]


def assert_finds(found, expected):
    assert any(expected in change for change in found) if expected else not found, found


@pytest.mark.parametrize(
    ("place", "change", "expected"),
    [
        (CONSUME[:2], GONE, "POST /v1/tenants/{tenant}/consume is gone"),
        (LICENSES, GONE, "GET /v1/tenants/{tenant}/licenses is gone"),
        ((*LICENSES, "operationId"), "other", "another operationId"),
        ((*LICENSES, "x-rights"), ["define"], "other rights"),
        (("paths", "/healthz", "get", "security"), GONE, "other credentials"),
        ((*LICENSES, "parameters", -1), GONE, "is gone"),
        ((*LICENSES, "parameters", -1, "required"), True, "is now required"),
        ((*LICENSES, "parameters"), plus({"in": "query", "name": "x", "required": True}), "x is now required"),
        ((*LICENSES, "responses", "200", "headers"), GONE, "Grantbook-Position is gone"),
        ((*BODY, "properties", "subject"), GONE, "body.subject is gone"),
        ((*BODY, "required"), plus("subject"), "body.subject is now required"),
        ((*BODY, "properties", "subject", "type"), "integer", "body.subject was string and is integer"),
        ((*BODY, "properties", "subject", "maxLength"), 10, "tighter maxLength"),
        ((*BODY, "properties", "occurred_at", "format"), "date", "another format"),
        ((*SCHEMAS, "Reset", "properties", "every", "default"), 2, "Reset.every has another default"),
        ((*SCHEMAS, "Draw", "properties", "license"), GONE, "Draw.license is gone"),
        ((*SCHEMAS, "Draw", "required"), [], "Draw.license may now be absent"),
        ((*SCHEMAS, "Draw", "properties", "license"), lambda old: {"anyOf": [old, {"type": "null"}]}, "null or string"),
        ((*SCHEMAS, "Role", "enum", 0), GONE, "Role has lost the value reader"),
        ((*SCHEMAS, "Event", "anyOf", 0), GONE, "Event has lost the case"),
        ((*SCHEMAS, "Refused", "properties", "command"), GONE, "Refused.command is gone"),
        ((*SCHEMAS, "InboundResult", "properties", "topic"), GONE, "InboundResult.topic is gone"),
        (("paths", "/v1/new"), {"get": {}}, None),
        ((*LICENSES, "parameters"), plus({"in": "query", "name": "x"}), None),
        ((*BODY, "properties", "new"), {"type": "string"}, None),
        ((*BODY, "required"), [], None),
        ((*BODY, "properties", "subject", "maxLength"), 999, None),
        ((*SCHEMAS, "Draw", "required"), plus("period_end"), None),
        ((*SCHEMAS, "Role", "enum"), plus("auditor"), None),
        ((*SCHEMAS, "Event", "anyOf"), plus({"type": "object"}), None),
    ],
)
def test_the_openapi_check(place, change, expected):
    assert_finds(changes(openapi_changes, "openapi.json", place, change), expected)


@pytest.mark.parametrize(
    ("place", "change", "expected"),
    [
        (("licenses revoke",), GONE, "licenses revoke is gone"),
        (("serve", "options", "--listen"), GONE, "serve --listen is gone"),
        (("serve", "options", "--listen", "default"), "0.0.0.0:1", "`default` was 127.0.0.1:7420"),
        (("serve", "options", "--listen", "env"), GONE, "`env` was GRANTBOOK_LISTEN"),
        (("serve", "options", "--listen", "required"), True, "--listen is now required"),
        (("serve", "options", "--listen", "values"), ["a"], "no longer takes any other value"),
        (("serve", "options", "--role", "values"), ["all"], "no longer takes query"),
        (("grant", "options", "--json", "takes"), "a value", "`takes` was nothing"),
        (("grant", "positional"), lambda old: [old[1], old[0], *old[2:]], "`name` was TENANT"),
        (("grant", "positional", 2), GONE, "argument 3 is gone"),
        (("grant", "positional", 2, "required"), True, "argument 3 is now required"),
        (("order", "positional", 2, "many"), GONE, "`many` was True"),
        (("new",), {}, None),
        (("serve", "options", "--new"), {"takes": "a value"}, None),
        (("serve", "options", "--role", "values"), plus("new"), None),
        (("grant", "positional"), plus({"name": "NEW"}), None),
    ],
)
def test_the_command_line_check(place, change, expected):
    assert_finds(changes(cli_changes, "cli.json", place, change), expected)


@pytest.mark.parametrize(
    ("place", "change", "expected"),
    [
        (("error code", "not_entitled"), GONE, "the error code not_entitled is gone"),
        (("error code", "not_entitled"), 403, "was 409 and is 403"),
        (("metric", "grantbook_ready"), GONE, "the metric grantbook_ready is gone"),
        (("metric", "grantbook_operations_total by code"), GONE, "by code is gone"),
        (("column", "tenant of licenses"), GONE, "the column tenant of licenses is gone"),
        (("topic", ".events"), GONE, "the topic .events is gone"),
        (("error code", "new"), 409, None),
    ],
)
def test_the_check_of_names(place, change, expected):
    assert_finds(changes(name_changes, "names.json", place, change), expected)


def test_the_check_of_the_protos(tmp_path):
    protos = FileDescriptorSet.FromString((FIRST / "protos.binpb").read_bytes())
    messages = {message.name: message for file in protos.file for message in file.message_type}
    [service] = [service for file in protos.file for service in file.service if service.name == "LedgerService"]
    service.method[0].name = "Renamed"
    messages["Refused"].field[0].name = "renamed"
    messages["Draw"].field[0].number = 99
    messages["Decision"].field[0].type = FieldDescriptorProto.TYPE_UINT64
    messages["Forward"].field[0].type = FieldDescriptorProto.TYPE_STRING
    messages["NotifyRequest"].field[0].type = FieldDescriptorProto.TYPE_UINT64
    # These are harmless: an addition, names that are never stored or sent, and a row of the read models.
    messages["Balance"].field.add(name="new", json_name="new", number=99, type=FieldDescriptorProto.TYPE_BOOL)
    messages["Genesis"].field[0].name = "renamed"
    messages["MarkCodeRequest"].field[0].name = "renamed"
    messages["Checkpoint"].field.pop()
    (tmp_path / "altered.binpb").write_bytes(protos.SerializeToString())

    found = proto_changes(FIRST / "protos.binpb", tmp_path / "altered.binpb")
    broken = ["LedgerService", "Refused", "Draw", "Decision", "Forward", "NotifyRequest"]
    names = [*broken, "Balance", "Genesis", "MarkCodeRequest", "Checkpoint"]
    assert [name for name in names if any(f'"{name}"' in change for change in found)] == broken, found
