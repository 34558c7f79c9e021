"""The pages for those who connect their systems."""

import json

from harness import eventually, of
from harness.topics import WAIT_SECONDS, Topics
from pages import ROOT, steps


def wait_for_results(topics, count):
    eventually(lambda: len(topics.read("results")) >= count, WAIT_SECONDS)
    return [json.loads(message.value()) for message in topics.read("results")]


def test_kafka(follow, prefix):
    with follow("docs/kafka.md") as reader, Topics(prefix) as topics:

        def used():
            return reader.call("GET", of("acme", "balances", "api-calls")).body["used"]

        reader.run("# publish.py")
        reader.type("python publish.py")
        results = wait_for_results(topics, 4)
        assert used() == 25
        listener = reader.start("# read.py")

        reader.run_until("-t grantbook.results", lambda printed: printed.count('"status":200') == 6)
        reader.run_until("-t grantbook.events", lambda printed: printed.count('"grantbook.consumed"') == 2)
        eventually(lambda: listener.output().count("result acme 200") == 5, WAIT_SECONDS)
        eventually(lambda: listener.output().count(" grantbook.consumed\n") == 2, WAIT_SECONDS)
        reader.shows('"dead_letter"', results[1], varying=["partition", "offset"])

        reader.run_until("dead-letters list", lambda printed: "0:0" in printed and "amount" in printed)
        reader.run("dead-letters resend")
        eventually(lambda: used() == 37, WAIT_SECONDS)
        consumed = next(event for event in topics.events("acme") if event["type"] == "grantbook.consumed")
        reader.shows('"specversion"', consumed, varying=["time"])


def test_integration(follow, prefix):
    with follow("docs/integration.md") as reader, Topics(prefix) as topics:

        def use_key(role):
            key = reader.call("POST", "/v1/keys", {"role": role}).body["key"]
            reader.type(f"export GRANTBOOK_KEY={key}")

        reader.run("# checkout.py")
        reader.type("python provision.py && python checkout.py")
        assert {result["status"] for result in wait_for_results(topics, 4)} == {200}
        summary = reader.call("GET", of("acme", "summary")).body
        assert (summary["tier"]["quantity"], summary["api-calls"]["quantity"]) == (250, 2000)

        use_key("writer")
        printed = reader.run("# over_grpc.py")
        assert printed.startswith("295 left\n1 ") and printed.endswith(" consumed\n")
        use_key("reader")
        assert eventually(reader.start("# follow.sh").output).startswith("id: 3\ndata: {")

        use_key("admin")
        receiver = reader.start("# receive.py")
        reader.run_until("webhooks deliveries", lambda printed: "delivered" in printed)
        assert "acme grantbook.threshold_passed {'feature': 'api-calls', 'percent': 100" in receiver.output()
        assert "delivered" in reader.run("webhooks resend")
        assert receiver.output().count("acme grantbook.") == 2
        assert "api-calls" in reader.run_from_prose("grantbook attention")


def test_the_integration_page_shows_the_example_files_as_they_are():
    scripts = [path for path in (ROOT / "docs/examples").iterdir() if path.suffix in (".py", ".sh")]
    shown = {step.name: step.text for step in steps("docs/integration.md") if step.kind == "file"}
    assert shown == {path.name: f"# {path.name}\n{path.read_text()}" for path in scripts}
