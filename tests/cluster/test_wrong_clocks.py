"""One wrong clock must not end every license."""

from datetime import UTC, datetime, timedelta

from harness import eventually, of
from harness.traffic import FEATURE, TENANTS, Traffic

A_YEAR_AHEAD = "+365d"


def in_a_month():
    return (datetime.now(UTC) + timedelta(days=30)).isoformat()


def grant_for_a_month(node):
    node.feature("monthly")
    for tenant in TENANTS:
        node.grant("monthly", tenant, quantity=100, ends_at=in_a_month())


def assert_stands_aside(cluster, node):
    def says_why():
        status = cluster.status(node)
        assert any("clock" in why and "ahead" in why for why in status["reasons"]), status
        return True

    eventually(says_why, 60)
    for reply in (node.consume("monthly", 1, TENANTS[0]), node.call("GET", of(TENANTS[0], "balances", "monthly"))):
        assert reply.status == 503 and "clock" in reply.body["detail"], reply.body


def assert_unharmed(node):
    for tenant in TENANTS:
        assert node.consume("monthly", 1, tenant).body["remaining"] == 99
        latest = max(datetime.fromisoformat(event["time"]) for event in node.items(of(tenant, "events")))
        assert latest <= datetime.now(UTC)


def test_a_node_that_starts_a_year_ahead_takes_no_part(cluster, wrong_clock):
    [right] = cluster.start(1)
    grant_for_a_month(right)
    wrong = cluster.node(env=wrong_clock(FAKETIME=A_YEAR_AHEAD)).launch()
    with Traffic([right, wrong]) as traffic:
        assert_stands_aside(cluster, wrong)
        traffic.flows(each=10)
    assert cluster.status(wrong)["owned"] == []
    traffic.audit(right)
    assert_unharmed(right)


def test_an_owner_whose_clock_jumps_a_year_stands_aside_until_it_is_set_right(cluster, wrong_clock, tmp_path):
    offset = tmp_path / "offset"

    def shift(by):
        (tmp_path / "next-offset").write_text(by)
        (tmp_path / "next-offset").replace(offset)

    shift("+0")
    jumping = cluster.node(env=wrong_clock(FAKETIME_TIMESTAMP_FILE=offset, FAKETIME_CACHE_DURATION=1)).start()
    right = cluster.node().start()
    cluster.settle(jumping, right)
    grant_for_a_month(right)
    with Traffic([right, jumping]) as traffic:
        traffic.flows(each=10)
        shift(A_YEAR_AHEAD)
        assert_stands_aside(cluster, jumping)
        cluster.settle(right)
        traffic.flows(each=10)
        shift("+0")
        cluster.settle(jumping, right)
        traffic.flows(each=10)
    traffic.audit(jumping, right)
    assert_unharmed(jumping)


def test_repair_sets_back_an_embedded_ledger_that_ran_a_year_ahead(node, wrong_clock):
    node.feature(FEATURE)
    node.grant(FEATURE, quantity=100, ends_at=in_a_month())
    first = node.consume(FEATURE, 1, once="before the jump")
    node.stop()
    node.env = wrong_clock(FAKETIME=A_YEAR_AHEAD)
    assert node.start().consume(FEATURE, 1, once="during the jump").status == 409
    node.stop()

    node.env = None
    assert "--set-time-back" in node.start().call("GET", "/readyz").body["warnings"][0]
    assert node.consume(FEATURE, 1).status == 409
    node.stop()
    assert "No damage was found" in node.cli("repair").stdout
    preview = node.cli("repair", "--set-time-back")
    assert preview.returncode == 1 and "its time goes back" in preview.stdout, preview
    assert node.cli("repair", "--set-time-back", "--yes").returncode == 0

    assert node.start().call("GET", "/readyz").body["warnings"] == []
    assert node.consume(FEATURE, 1).body["remaining"] == 98
    assert node.consume(FEATURE, 1, once="before the jump").body == first.body
