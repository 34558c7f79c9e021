"""gRPC, through Python's grpcio with stubs generated from proto/."""

import importlib
import itertools
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status
from harness import ADMIN_KEY, credits, of

SERVICE = "grantbook.v1.LedgerService"
WAIT_SECONDS = 30


@pytest.fixture(scope="module")
def stubs(generated):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(generated)
        return SimpleNamespace(
            service=importlib.import_module("grantbook.v1.service_pb2").DESCRIPTOR.services_by_name["LedgerService"],
            Stub=importlib.import_module("grantbook.v1.service_pb2_grpc").LedgerServiceStub,
            Problem=importlib.import_module("grantbook.v1.problem_pb2").Problem,
        )


class Ledger:
    def __init__(self, stubs, node):
        self.stubs, self.channel = stubs, grpc.insecure_channel(f"127.0.0.1:{node.port}")
        self.stub = stubs.Stub(self.channel)

    def start(self, method, fields, key=ADMIN_KEY, metadata=(), **options):
        """A future, or for a stream an iterator."""
        request = GetMessageClass(self.stubs.service.methods_by_name[method].input_type)(**fields)
        metadata = [*([("authorization", f"Bearer {key}")] if key else []), *metadata]
        call = getattr(self.stub, method)
        return getattr(call, "future", call)(request, WAIT_SECONDS, metadata, **options)

    def ok(self, method, **fields):
        return self.start(method, fields).result()

    def refusal(self, method, fields, **options):
        call = self.start(method, fields, **options)
        return call.code(), metadata_of(call).get("grantbook-code")

    def watch(self, tenant, after=0, **options):
        return self.start("WatchEvents", {"tenant": tenant, "after": after}, **options)


@pytest.fixture
def ledger(stubs, shared):
    ledger = Ledger(stubs, shared)
    with ledger.channel:
        yield ledger


def metadata_of(call):
    return dict([*call.initial_metadata(), *call.trailing_metadata()])


def spend(tenant, units):
    return {"tenant": tenant, "feature": "calls", "quantity": {"units": units}}


def sequences(stream, count):
    return [item.sequence for item in itertools.islice(stream, count)]


def test_commands_and_queries_meet_the_same_ledger_as_http(ledger, shared, tenant):
    ledger.ok("PutFeature", id="storage", kind="FEATURE_KIND_METERED", unit="GB", decimals=2)
    ledger.ok(
        "PutProduct", id="disk", content={"items": [{"terms": {"feature": "storage", "quantity": {"units": 10}}}]}
    )
    order = ledger.ok("PlaceOrder", tenant=tenant, id="order-1", items=[{"product": "disk"}])
    spent = ledger.ok("Consume", tenant=tenant, feature="storage", quantity={"units": 2, "micros": 250_000})
    assert (spent.remaining.units, spent.remaining.micros) == (7, 750_000)
    assert [draw.license for draw in spent.drawn] == [order.licenses[0].id]
    assert ledger.ok("Check", tenant=tenant, feature="storage").allowed
    assert not ledger.ok("Check", tenant=tenant, feature="storage", quantity={"units": 8}).allowed
    assert ledger.ok("GetSummary", tenant=tenant).features["storage"].quantity.units == 10
    assert shared.balance("storage", tenant)["used"] == 2.25


def test_endings_plans_and_subscriptions(stubs, timed):
    timed.feature("calls")
    timed.ok("PUT", of("acme"), {})
    item = {"terms": {"feature": "calls", "quantity": {"units": 10}, "reset": {"unit": "PERIOD_UNIT_MONTH"}}}
    order = {"tenant": "acme", "id": "default-main"}
    ledger = Ledger(stubs, timed)
    with ledger.channel:
        ledger.ok("PutProduct", id="free", content={"plan": {"group": "main", "default": True}, "items": [item]})
        ledger.ok("PutProduct", id="pro", content={"plan": {"group": "main", "rank": 1}, "items": [item]})
        assert [each.placed for each in ledger.ok("EnrollTenants", id="free").items] == [True]
        ledger.ok("SuspendOrder", **order)
        assert timed.ok("GET", of("acme", "orders", "default-main"))["status"] == "suspended"
        ledger.ok("ResumeOrder", **order, extend=True)
        assert ledger.ok("CancelOrder", **order, effective="EFFECTIVE_PERIOD_END").HasField("pending")
        assert not ledger.ok("WithdrawPending", **order).HasField("pending")
        report = {"version": 1, "status": "SUBSCRIPTION_STATUS_ACTIVE", "items": [{"product": "pro"}]}
        assert ledger.ok("PutSubscription", tenant="acme", id="s", **report).applied
        assert [plan.product for plan in ledger.ok("ListPlans", tenant="acme").items] == ["pro"]


def test_lines_wallets_budgets_and_allocations(stubs, timed):
    def line(feature, units):
        return {"feature": feature, "quantity": {"units": units}}

    credits.define(timed).grant("credits", quantity=100)
    timed.grant("projects", quantity=2)
    rate = {"cost": {"picos": 250_000_000_000}, "per": {"units": 10}}
    reset = {"unit": "PERIOD_UNIT_HOUR", "every": 5, "anchor": "ANCHOR_FIRST_USE"}
    budget, project = {"tenant": "acme", "id": "burst"}, {"tenant": "acme", "feature": "projects", "key": "site"}
    ledger = Ledger(stubs, timed)
    with ledger.channel:
        paid_with = {"feature": "credits", "rates": [rate]}
        ledger.ok("PutFeature", id="pages", kind="FEATURE_KIND_METERED", unit="pages", paid_with=paid_with)
        ledger.ok("PutBudget", **budget, terms=line("images", 4) | {"per": "BUDGET_PER_TENANT", "reset": reset})
        spent = ledger.ok("Spend", tenant="acme", lines=[line("pages", 100), line("images", 2)])
        assert [(each.cost.units, each.cost.micros) for each in spent.lines] == [(2, 500_000), (10, 0)]
        ledger.ok("Reverse", tenant="acme", id=spent.id, line=1, quantity={"units": 1})
        held = ledger.ok("PlaceHold", tenant="acme", lines=[line("images", 1)])
        extended = ledger.ok("ExtendHold", tenant="acme", id=held.id, ttl_seconds=3600)
        assert extended.expires_at.ToJsonString() == "2027-01-31T11:00:00Z"
        ledger.ok("CommitHold", tenant="acme", id=held.id, lines=[line("images", 2)])
        assert ledger.ok("GetBudget", **budget).used.units == 3

        call = ledger.start("Spend", {"tenant": "acme", "lines": [line("pages", 1), line("images", 2)]})
        assert (call.code(), metadata_of(call)["grantbook-code"]) == (StatusCode.FAILED_PRECONDITION, "over_budget")
        problem = stubs.Problem()
        assert rpc_status.from_call(call).details[0].Unpack(problem)
        assert (problem.shortage.budget, problem.shortage.line, problem.shortage.remaining.units) == ("burst", 1, 1)
        assert problem.shortage.resets_at.ToJsonString() == "2027-01-31T15:00:00Z"
        ledger.ok("RemoveBudget", **budget)
        assert len(ledger.ok("ListBudgets", tenant="acme").items) == 0

        # 82.5 credits are left, which pay for 16 images.
        recorded = ledger.ok("Consume", tenant="acme", **line("images", 20), on_shortfall="ON_SHORTFALL_RECORD")
        assert (recorded.cost.units, recorded.shortfall.units) == (80, 4)
        assert ledger.ok("PutAllocation", **project).remaining.units == 1
        assert ledger.ok("GetAllocation", **project).quantity.units == 1
        ledger.ok("RemoveAllocation", **project)
        assert len(ledger.ok("ListAllocations", tenant="acme", feature="projects").items) == 0


def test_every_method_wants_a_key_and_answers_an_empty_request_without_a_fault(ledger):
    for method in ledger.stubs.service.methods_by_name:
        fields = {"tenant": "acme"} if method == "WatchEvents" else {}
        assert ledger.refusal(method, fields, key=None) == (StatusCode.UNAUTHENTICATED, "unauthenticated"), method
        assert ledger.refusal(method, {}) in [
            (StatusCode.OK, None),
            (StatusCode.INVALID_ARGUMENT, "invalid_request"),
        ], method


def test_the_steps_between_nodes_cannot_be_called(ledger):
    services, steps = (
        ("grantbook.steps.v1.StepService", SERVICE),
        ("Notify", "NotifyOrder", "RecordProgress", "PutAdminKey"),
    )
    for path in (f"/{service}/{step}" for service in services for step in steps):
        call = ledger.channel.unary_unary(path).future(b"", WAIT_SECONDS, [("authorization", f"Bearer {ADMIN_KEY}")])
        assert call.code() == StatusCode.UNIMPLEMENTED, path


def test_errors_have_the_codes_of_http_and_carry_the_problem(ledger, shared, tenant):
    shared.grant("calls", tenant, id="first", quantity=5)
    other = {"tenant": tenant, "id": "first", "terms": {"feature": "calls", "quantity": {"units": 6}}}
    for method, fields, status, code in [
        ("Consume", spend(tenant, 6), StatusCode.FAILED_PRECONDITION, "insufficient_balance"),
        ("Consume", spend("nobody", 1), StatusCode.FAILED_PRECONDITION, "not_entitled"),
        ("Consume", {**spend(tenant, 1), "feature": "cals"}, StatusCode.FAILED_PRECONDITION, "unknown_feature"),
        ("GetLicense", {"tenant": tenant, "id": "second"}, StatusCode.NOT_FOUND, "not_found"),
        ("GetLicense", {"tenant": tenant, "id": "😀" * 50}, StatusCode.NOT_FOUND, "not_found"),
        ("Grant", other, StatusCode.ALREADY_EXISTS, "already_exists"),
    ]:
        call = ledger.start(method, fields)
        assert (call.code(), metadata_of(call)["grantbook-code"]) == (status, code)
        problem = ledger.stubs.Problem()
        assert rpc_status.from_call(call).details[0].Unpack(problem)
        assert problem.detail and problem.detail in call.details()


def test_values_that_only_protobuf_can_spell_are_refused(ledger, shared, tenant):
    shared.grant("calls", tenant, quantity=5)
    for method, fields in [
        ("Consume", {**spend(tenant, 1), "quantity": {"micros": 1_000_000}}),
        ("Consume", spend(tenant, 2**64 - 1)),
        ("Check", {**spend(tenant, 1), "at": {"seconds": 2**63 - 1}}),
        ("Check", {**spend(tenant, 1), "at": {"seconds": 1_800_000_000, "nanos": -1}}),
        ("Consume", {**spend(tenant, 1), "on_shortfall": 99}),
        ("Spend", {"tenant": tenant, "lines": [{"feature": "calls", "quantity": {"micros": 1_000_000}}]}),
        ("PutFeature", {"id": "odd", "kind": 99}),
        ("PutSubject", {"tenant": tenant, "id": "odd", "kind": 99}),
    ]:
        assert ledger.refusal(method, fields) == (StatusCode.INVALID_ARGUMENT, "invalid_request"), fields


def test_a_message_past_the_limit_is_too_large(ledger, tenant):
    refusal = ledger.refusal("PutTenant", {"tenant": tenant, "name": "x" * (4 << 20)})
    assert refusal == (StatusCode.RESOURCE_EXHAUSTED, "too_large")


def test_a_batch_whose_answer_is_past_the_clients_limit_counts_once(ledger, shared, tenant):
    shared.product("ten-calls", {"feature": "calls", "quantity": 10})
    properties = {"note": "x" * 1500}
    orders = [{"id": f"o{index}", "items": [{"product": "ten-calls"}], "properties": properties} for index in range(50)]
    items = [{"tenant": tenant, "order": order} for order in orders]
    batch = {"items": [*items, {"tenant": tenant, "check": {"feature": "calls"}}, {"tenant": tenant}]}
    key = [("idempotency-key", tenant)]
    with grpc.insecure_channel(f"127.0.0.1:{shared.port}", [("grpc.max_receive_message_length", 40_000)]) as channel:
        ledger.stub = ledger.stubs.Stub(channel)
        assert ledger.refusal("Batch", batch, metadata=key) == (StatusCode.RESOURCE_EXHAUSTED, None)
        short = ledger.start("Batch", batch, metadata=[*key, ("prefer", "return=minimal")]).result()

    *ordered, checked, refused = short.items
    assert [(item.status, item.replayed, item.HasField("body")) for item in ordered] == [(200, True, False)] * 50
    assert (checked.body.verdict.allowed, refused.status, bool(refused.body.problem.detail)) == (True, 400, True)
    assert shared.balance("calls", tenant)["remaining"] == 500


def test_health_and_reflection_take_only_short_messages(ledger):
    health = HealthStub(ledger.channel).Check.future(HealthCheckRequest(service="x" * 5000), WAIT_SECONDS)
    assert health.code() == StatusCode.RESOURCE_EXHAUSTED
    reflect = ledger.channel.stream_stream("/grpc.reflection.v1.ServerReflection/ServerReflectionInfo")
    # Each asks for the list of services, in field 7. tonic ends the stream at a message that it refuses.
    short, long = b"\x3a\x01x", b"\x3a\x88\x27" + b"x" * 5000
    assert [len(list(reflect(iter([message]), WAIT_SECONDS))) for message in (short, long)] == [1, 0]


def test_keys_keep_their_roles_and_scopes(ledger, shared, tenant):
    shared.grant("calls", tenant, quantity=5)
    reader = ledger.ok("CreateKey", role="ROLE_READER", tenant=tenant)
    forbidden = (StatusCode.PERMISSION_DENIED, "forbidden")
    assert ledger.start("Check", spend(tenant, 1), reader.key).result().allowed
    assert ledger.refusal("Consume", spend(tenant, 1), key=reader.key) == forbidden
    assert ledger.refusal("Check", spend("other", 1), key=reader.key) == forbidden
    assert ledger.refusal("WatchEvents", {"tenant": "other"}, key=reader.key) == forbidden

    stream = ledger.watch(tenant, key=reader.key)
    assert next(stream).sequence == 1
    ledger.ok("RevokeKey", id=reader.details.id)
    with pytest.raises(grpc.RpcError):
        list(stream)
    assert stream.code() == StatusCode.UNAUTHENTICATED


def test_an_idempotency_key_and_a_position_hold_across_transports(ledger, shared, tenant):
    shared.grant("calls", tenant, quantity=5)
    once = [("idempotency-key", "request-1")]
    first, again = (ledger.start("Consume", spend(tenant, 2), metadata=once) for _ in range(2))
    assert first.result() == again.result()
    assert {metadata_of(call).get("idempotent-replayed") for call in (first, again)} == {None, "true"}
    assert shared.consume("calls", 2, tenant, once="request-1").body["id"] == first.result().id
    conflict = ledger.refusal("Consume", spend(tenant, 3), metadata=once)
    assert conflict == (StatusCode.INVALID_ARGUMENT, "idempotency_conflict")

    balance = {"tenant": tenant, "feature": "calls"}
    position = [("grantbook-min-position", metadata_of(first)["grantbook-position"])]
    assert ledger.start("GetBalance", balance, metadata=position).result().used.units == 2
    assert ledger.refusal("GetBalance", balance, metadata=[("grantbook-min-position", "?")])[1] == "invalid_request"


def test_the_items_of_a_batch_stand_or_fall_alone(ledger, tenant):
    def calls(units):
        return {"feature": "calls", "quantity": {"units": units}}

    kinds = [{"grant": {"terms": calls(5)}}, {"consume": calls(6)}, {}, {"consume": calls(4)}, {"check": calls(1)}]
    items = ledger.ok("Batch", items=[{"tenant": tenant, **kind} for kind in kinds]).items
    assert [item.status for item in items] == [200, 409, 400, 200, 200]
    assert items[3].body.consumption.remaining.units == 1 and items[4].body.verdict.allowed


def test_a_watch_gives_the_past_then_the_live_events_and_resumes(ledger, shared, tenant):
    early = ledger.watch(tenant)
    shared.grant("calls", tenant, quantity=10_000)
    consume = {"tenant": tenant, "consume": {"feature": "calls", "quantity": 1}}
    shared.ok("POST", "/v1/batch", {"items": [consume] * 600})
    last = len(shared.items(of(tenant, "events")))
    assert sequences(early, last) == list(range(1, last + 1))

    resumed = ledger.watch(tenant, after=20)
    assert sequences(resumed, last - 20) == list(range(21, last + 1))
    shared.consume("calls", 7, tenant)
    for stream in (early, resumed):
        item = next(stream)
        assert (item.sequence, item.type, item.data.consumed.quantity.units) == (last + 1, "consumed", 7)


@pytest.mark.parametrize("code", [StatusCode.PERMISSION_DENIED, StatusCode.UNAUTHENTICATED])
def test_a_watch_ends_when_its_tenant_moves_away_or_its_key_is_revoked(ledger, shared, tenant, code):
    home, away = f"{tenant}-home", f"{tenant}-away"
    for provider in (home, away):
        shared.ok("PUT", f"/v1/nodes/{provider}", {"kind": "provider"})
    shared.ok("PUT", of(tenant), {"node": home})
    made = shared.ok("POST", "/v1/keys", {"role": "reader", "node": home})
    events = ledger.watch(tenant, key=made["key"])
    assert sequences(events, 2) == [1, 2]

    if code == StatusCode.PERMISSION_DENIED:
        shared.ok("PUT", of(tenant), {"node": away})
    else:
        shared.ok("DELETE", f"/v1/keys/{made['id']}")
    shared.grant("calls", tenant, quantity=1)

    with pytest.raises(grpc.RpcError):
        next(events)
    assert events.code() == code


def test_health_needs_no_key(ledger):
    health = HealthStub(ledger.channel)
    for service in ("", SERVICE):
        assert health.Check(HealthCheckRequest(service=service), WAIT_SECONDS).status == HealthCheckResponse.SERVING
    assert health.Check.future(HealthCheckRequest(service="other"), WAIT_SECONDS).code() == StatusCode.NOT_FOUND


def test_reflection_is_enough_to_make_a_call(ledger):
    database = ProtoReflectionDescriptorDatabase(ledger.channel)
    service = DescriptorPool(database).FindServiceByName(SERVICE)
    assert list(service.methods_by_name) == list(ledger.stubs.service.methods_by_name)
    method = service.methods_by_name["GetFeature"]
    request = GetMessageClass(method.input_type)(id="calls").SerializeToString()
    call = ledger.channel.unary_unary(f"/{SERVICE}/GetFeature")
    answer = call(request, WAIT_SECONDS, [("authorization", f"Bearer {ADMIN_KEY}")])
    assert GetMessageClass(method.output_type).FromString(answer).unit == "units"


def test_reflection_lists_only_what_can_be_called(ledger):
    services = ProtoReflectionDescriptorDatabase(ledger.channel).get_services()
    assert {name for name in services if "reflection" not in name} == {SERVICE, "grpc.health.v1.Health"}


def test_a_stopping_node_tells_its_watchers(stubs, node):
    node.feature("calls")
    node.grant("calls", quantity=5)
    ledger = Ledger(stubs, node)
    with ledger.channel:
        events, health = ledger.watch("acme"), HealthStub(ledger.channel).Watch(HealthCheckRequest(), WAIT_SECONDS)
        assert (next(events).sequence, next(health).status) == (1, HealthCheckResponse.SERVING)
        node.stop()
        with pytest.raises(grpc.RpcError):
            list(events)
        assert (events.code(), metadata_of(events)["grantbook-code"]) == (StatusCode.UNAVAILABLE, "unavailable")
        assert [answer.status for answer in health] == [HealthCheckResponse.NOT_SERVING]


def test_a_zero_in_a_product_is_warned_of(ledger, tenant):
    product = {"id": tenant, "content": {"items": [{"terms": {"feature": "calls", "quantity": {"units": 0}}}]}}
    for answer in (ledger.ok("Apply", products=[product], dry_run=True), ledger.ok("PutProduct", **product)):
        [warning] = answer.warnings.sentences
        assert "0 means unlimited" in warning
