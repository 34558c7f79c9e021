"""The command line: clients, apply, configuration, the demo and rebuild."""

import json
import re
import shlex
from pathlib import Path

import yaml
from harness import ADMIN_KEY, cli, free_port, required
from harness.load import answers

DEFINITIONS = Path(__file__).parent / "fixtures" / "definitions.yaml"


def as_json(node, *arguments, **options):
    result = node.cli(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def changes(node, *arguments, **options):
    return [item["change"] for item in as_json(node, "apply", *arguments, **options)["items"]]


def test_clients_print_tables_or_json_and_exit_by_outcome(node):
    for line, code, shown in [
        (f"apply {shlex.quote(str(DEFINITIONS))}", 0, "created"),
        ("order acme po-1 plan=2", 0, "po-1"),
        ("consume acme calls 1500 --idempotency-key k", 0, "500"),
        ("consume acme calls 1500 --idempotency-key k", 0, "500"),
        ("consume acme calls 600", 1, "500 are left"),
        ("check acme calls 600", 1, "500 are left"),
        ("check acme storage 0.25 --context-geo no/Oslo", 0, "2469"),
        ("grant acme calls 7 --priority 1 --id extra", 0, "extra"),
        ("summary acme", 0, "1.10"),
        ("events acme", 0, "consumed"),
        ("consume acme calls 1,5", 2, "quantity"),
        ("summary nobody", 2, "nobody"),
        ("whoami --key wrong", 2, "key"),
    ]:
        result = node.cli(*shlex.split(line))
        assert (result.returncode, shown in result.stdout + result.stderr) == (code, True), (line, result)
        assert not result.stdout.startswith("{")

    assert as_json(node, "balance", "acme", "calls") == node.balance("calls")
    assert json.loads(node.cli("consume", "acme", "calls", "999", "--json").stdout)["code"] == "insufficient_balance"


def test_events_lists_a_tenants_events(node):
    as_json(node, "tenants", "put", "acme")
    assert as_json(node, "events", "acme") == node.ok("GET", "/v1/tenants/acme/events")


def test_clients_take_their_options_from_the_file_too(node, tmp_path):
    file = tmp_path / "client.toml"
    file.write_text(f'server = "{node.url}"\nkey = "{ADMIN_KEY}"\njson = true\n')

    result = cli("whoami", "--config", file, env={"GRANTBOOK_ADMIN_KEY": None})

    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["role"] == "admin"


def test_a_list_is_followed_through_its_pages(node):
    node.ok("POST", "/v1/apply", {"features": [{"id": f"f{number}", "kind": "switch"} for number in range(150)]})
    assert len(as_json(node, "features", "list")["items"]) == 150
    assert len(as_json(node, "features", "list", "--limit", "5")["items"]) == 5


def test_a_server_that_is_not_there_is_named():
    address = f"127.0.0.1:{free_port()}"
    result = cli("whoami", "--server", f"http://{address}")
    assert (result.returncode, address in result.stderr) == (2, True), result.stderr


def test_apply_has_a_dry_run_and_changes_nothing_the_second_time(node):
    assert changes(node, DEFINITIONS, "--dry-run") == ["created"] * 4
    assert node.items("/v1/features") == []
    assert changes(node, DEFINITIONS) == ["created"] * 4
    assert changes(node, DEFINITIONS) == ["unchanged"] * 4

    edited = DEFINITIONS.read_text("utf-8").replace("1000", "2000")
    for flags, version in [(["--dry-run"], 1), ([], 2)]:
        assert changes(node, "-", *flags, input=edited) == ["unchanged"] * 3 + ["updated"]
        assert node.ok("GET", "/v1/products/plan")["version"] == version


def test_apply_reads_a_file_however_it_was_saved(node, tmp_path):
    changes(node, DEFINITIONS)
    plan = node.ok("GET", "/v1/products/plan")
    assert (plan["name"], plan["items"][1]["conditions"]["geo"][0], plan["items"][2]["value"]) == (
        "Größer",
        "NO",
        "1.10",
    )

    text = DEFINITIONS.read_text("utf-8")
    in_json = json.dumps(yaml.load(text, yaml.BaseLoader), indent="\t")
    in_json = re.sub(r'"(\d+)"', r"\1", in_json)
    for content in (text, in_json):
        for encoding in ("utf-8-sig", "utf-16"):
            (tmp_path / "saved").write_bytes(content.replace("\n", "\r\n").encode(encoding))
            assert changes(node, tmp_path / "saved") == ["unchanged"] * 4


def test_apply_names_what_is_wrong_with_a_file(node, tmp_path):
    text, file = DEFINITIONS.read_text("utf-8"), tmp_path / "broken.yaml"
    for content, cause in [
        (text.encode("cp1252"), "UTF-8"),
        (text.replace("decimals", "decimls").encode(), "decimls"),
        (text.replace("1234.5", "1234,5").encode(), "quantity"),
        (text.replace("    unit: GB", "    unit: GB\n    unit: MB").encode(), "unit"),
        (text.replace("[NO,", "[[NO,").encode(), "line"),
    ]:
        file.write_bytes(content)
        result = node.cli("apply", file)
        assert (result.returncode, cause in result.stderr, file.name in result.stderr) == (2, True, True), result.stderr
    assert node.items("/v1/features") == []


def test_a_flag_for_a_nested_field_keeps_the_other_fields_of_the_file(node):
    node.feature("storage", decimals=3)
    terms = {
        "reset": {"unit": "month", "every": 3, "anchor": "calendar", "rollover_max": 2.125},
        "conditions": {"path": "/a", "geo": ["DE", "FR"]},
        "description": {"en": "Gift", "de": "Gabe"},
    }
    flags = ["--reset-unit", "week", "--conditions-geo", "SE", "--description", "de=Geschenk"]

    for content in (json.dumps(terms), yaml.dump(terms)):
        granted = as_json(node, "grant", "acme", "storage", "10", "--file", "-", *flags, input=content)

        assert granted["reset"] == terms["reset"] | {"unit": "week"}
        assert granted["conditions"] == {"path": "/a", "geo": ["SE"]}
        assert granted["description"] == {"en": "Gift", "de": "Geschenk"}


def test_a_flag_beats_the_environment_which_beats_the_file(nodes, tmp_path):
    file = tmp_path / "grantbook.toml"
    file.write_text("partitions = 1\ntest_clock = 2031-01-01T00:00:00Z\n")
    variable = {"GRANTBOOK_CONFIG": file, "GRANTBOOK_TEST_CLOCK": "2032-01-01T00:00:00Z"}
    for year, node in [
        ("2031", nodes("--config", file)),
        ("2032", nodes(env=variable)),
        ("2033", nodes("--test-clock", "2033-01-01T00:00:00Z", env=variable)),
    ]:
        assert node.start().ok("GET", "/v1/clock")["now"].startswith(year)
        assert node.ok("GET", "/readyz")["stored"] == [0]


def test_a_bad_setting_is_named_before_anything_is_made(tmp_path):
    file = tmp_path / "grantbook.toml"
    for content, cause in [
        ("partitons = 1", "partitons"),
        ("partitions = 0", "partitions"),
        ('log-format = "xml"', "xml"),
        (f'\nadmin_key = "{ADMIN_KEY}', "line 2"),
        ('admin_key = "short"', "16"),
        ('role = "query"', "--kafka"),
        (f'kafka = "{required("GRANTBOOK_TEST_KAFKA")}"\ntest_clock = "2031-01-01T00:00:00Z"', "embedded"),
    ]:
        file.write_text(content)
        place = ["--data-dir", tmp_path / "data", "--listen", "127.0.0.1:0"]
        result = cli("serve", "--config", file, *place, env={"GRANTBOOK_ADMIN_KEY": None}, timeout=30)
        assert (result.returncode, cause in result.stderr, ADMIN_KEY in result.stderr) == (2, True, False), (
            result.stderr
        )
    assert not (tmp_path / "data").exists()


def test_the_demo_suggests_commands_that_work_and_fills_itself_once(nodes):
    unset = {"GRANTBOOK_ADMIN_KEY": None, "GRANTBOOK_MASTER_KEY": None}
    demo = nodes("--partitions", "2", command="demo", env=unset).start()
    suggested = [
        line for line in demo.output().splitlines() if line.startswith("  ") and required("GRANTBOOK_BIN") in line
    ]
    assert demo.url in demo.output() and len(suggested) >= 3
    for line in suggested:
        result = demo.cli(*shlex.split(line, comments=True)[1:], env=unset)
        assert result.returncode == ("# refused" in line or "Bremen" in line), (line, result)

    assistant = as_json(demo, "events", "quill-labs", env=unset)["items"]
    assert [event["data"]["cost"] for event in assistant if event["type"] == "partly_reversed"] == [18]

    events = as_json(demo, "events", "globex", env=unset)
    demo.stop()
    assert as_json(demo.start(), "events", "globex", env=unset) == events


def test_rebuild_changes_no_answer_and_the_demo_stays_out_of_a_real_ledger(node, tmp_path):
    changes(node, DEFINITIONS)
    as_json(node, "order", "acme", "po-1", "plan")
    first = node.consume("calls", 5, once="k")
    expected = answers(node)
    node.stop()

    assert "real ledger" in node.cli("demo", "--listen", "127.0.0.1:0").stderr
    assert "no ledger" in cli("rebuild", "--data-dir", tmp_path / "nothing").stderr
    assert "Rebuilt" in node.cli("rebuild").stdout

    assert node.start().consume("calls", 5, once="k").body == first.body
    assert answers(node) == expected
