"""The pages whose examples need no Kafka."""

import json
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from harness import of

NEW_LEDGER = "grantbook serve"


def test_concepts(follow):
    with follow("docs/concepts.md") as reader:
        reader.run(NEW_LEDGER)
        assert json.loads(reader.type("grantbook tenants list --json"))["items"] == []
        reader.stop_server()


def test_backtests(follow):
    with follow("docs/backtests.md") as reader:
        assert re.search(r"^acme +calls +70 +20 \(\+20\)", reader.run("20 calls of overage"), re.M)


def test_spending(follow):
    with follow("docs/spending.md") as reader:
        reader.run_from_prose("grantbook serve")
        assert re.search(r"^cost +5$", reader.run("the third costs 5"), re.M)
        assert re.search(r"^cost +4\.5$", reader.run("costs 4.5"), re.M)
        assert re.search(r"^used +30$", reader.run("budgets get"), re.M)


def test_statements(follow):
    with follow("docs/statements.md") as reader:
        reader.run_from_prose("grantbook serve --test-clock 2027-01-01T00:00:00Z")
        assert {"100", "120", "20", "yes"} <= set(reader.run("January is final").splitlines()[1].split())
        reader.run("export usage")
        assert ",120," in (reader.home / "usage.csv").read_text()


def test_agreements(follow):
    with follow("docs/agreements.md") as reader:
        reader.type(NEW_LEDGER)
        reader.run("not earned")
        assert not reader.call("GET", of("acme", "benefits")).body["items"][0]["earned"]
        claim = reader.run("11 claims left")
        assert "less-10" in claim and re.search(r"^remaining +11$", claim, re.M)
        assert "discount" in reader.run("claims list")
        deadline = re.search(r"^response_deadline +(\S+)", reader.run("request-service"), re.M)[1]
        assert timedelta(hours=3.9) < datetime.fromisoformat(deadline) - datetime.now(UTC) <= timedelta(hours=4)
        document = json.loads((reader.home / "gold-terms.json").read_text())
        del document["associatedProducts"]
        path = "/crmRestApi/atcProductCatalog/11.13.18.05/v1/entitlement/gold-terms"
        reader.shows('"@type": "Error"', reader.call("PUT", path, document).body)


def test_summaries(follow):
    with follow("docs/summaries.md") as reader:
        reader.type(NEW_LEDGER)
        reader.shows('"summary"', json.loads(reader.run("summary acme")))
        assert "premier" in reader.run_from_prose("grantbook provisioning acme")
        assert reader.run("If-None-Match") == "304\n"
        assert "acme" in reader.run("summaries tier")
        assert re.search(r"^value +10$", reader.run("rules preview"), re.M)
        assert re.search(r"^max-admins +10\b", reader.run("rules results"), re.M)


def test_hierarchy(follow):
    with follow("docs/hierarchy.md") as reader:
        reader.type(NEW_LEDGER)
        assert "cisco-8841" in reader.run_from_prose("grantbook device-types list")
        assert re.search(r"^max_devices +1$", reader.run("--merge "), re.M)
        assert "gold" in reader.run("subjects profile")
        assert re.findall(r"\bu\d\b", reader.run("nodes subjects north --profile")) == ["u1", "u3"]


def test_import(follow):
    with follow("docs/import.md") as reader:
        reader.type(NEW_LEDGER)
        reader.run("export licenses")
        assert reader.type("grantbook import licenses licenses.csv").startswith("0 changed, 2 unchanged")


def test_history(follow):
    with follow("docs/history.md") as reader:
        reader.run_from_prose("grantbook serve --partitions 2 --test-clock 2027-03-01T09:00:00Z")
        assert re.search(r"^remaining +1000$", reader.run("all 1,000 remain"), re.M)
        assert json.loads(reader.run("curl"))["remaining"] == 1000
        reader.run_until("grantbook verify", lambda printed: "3 of 3 streams" in printed)
        failure = reader.sample("FAILED")
        reader.run("--heads heads.json")

        reader.stop_server()
        with closing(sqlite3.connect(reader.home / "grantbook-data/log/ledger.sqlite")) as log, log:
            [(row, record)] = log.execute("SELECT id, record FROM records WHERE stream = 1 AND place = 4")
            log.execute("UPDATE records SET record = ? WHERE id = ?", (record.replace(b"u-17", b"u-18"), row))
        assert failure in reader.type("grantbook verify # exits with 1")


def test_reference(follow):
    with follow("docs/reference.md") as reader:
        reader.type(NEW_LEDGER)
        reader.type("grantbook features put calls metered --unit calls && grantbook grant acme calls 8")
        refusal = reader.call("POST", of("acme", "consume"), {"feature": "calls", "quantity": 100})
        reader.shows("insufficient_balance", refusal.body)
