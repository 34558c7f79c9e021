"""A program that was written against a release keeps working in every later one."""

import subprocess
import sys
import uuid
from functools import cache
from pathlib import Path

import pytest
from baselines import RELEASES, read
from command_line import cli_changes, commands
from harness import Node, required
from harness.topics import Topics
from history.stored_ledger import files
from openapi_changes import openapi_changes
from public_names import name_changes, public_names
from schema_image import image, pool, proto_changes

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
FIRST = RELEASES[0]
commands_today = cache(commands)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    home = tmp_path_factory.mktemp("interfaces")
    (home / "protos.binpb").write_bytes(image())
    with Topics(f"t{uuid.uuid4().hex[:10]}") as topics:
        node = Node(home, *topics.arguments, "--partitions", 1)
        try:
            openapi, names = node.start().ok("GET", "/openapi.json"), public_names(node, topics)
        finally:
            node.kill()
    return {"protos": home / "protos.binpb", "openapi": openapi, "names": names}


@every_release
def test_no_change_to_the_protos_breaks_it(today, release):
    assert proto_changes(release / "protos.binpb", today["protos"]) == []


@every_release
def test_no_change_to_the_openapi_document_breaks_it(today, release):
    assert openapi_changes(read(release / "openapi.json"), today["openapi"]) == []


@every_release
def test_no_change_to_the_command_line_breaks_it(release):
    assert cli_changes(read(release / "cli.json"), commands_today()) == []


@every_release
def test_every_error_code_metric_column_topic_and_group_is_still_there(today, release):
    assert name_changes(read(release / "names.json"), today["names"]) == []


def test_the_openapi_document_promises_nothing_of_the_steps_between_nodes(today):
    steps = pool().FindServiceByName("grantbook.steps.v1.StepService")
    private = {method.name for method in steps.methods} | set(steps.file.message_types_by_name)
    operations = {one["operationId"] for methods in today["openapi"]["paths"].values() for one in methods.values()}
    public = {name.replace("_", "").lower() for name in [*operations, *today["openapi"]["components"]["schemas"]]}
    assert "consume" in public
    assert [name for name in private if name.lower() in public] == []


def test_the_recorder_does_not_replace_a_baseline(tmp_path):
    binary = tmp_path / "grantbook"
    binary.write_text(f"#!/bin/sh\necho grantbook {FIRST.name}\n")
    binary.chmod(0o755)
    before = files(FIRST)
    recorder = [
        sys.executable,
        Path(__file__).with_name("record.py"),
        binary,
        "--kafka",
        required("GRANTBOOK_TEST_KAFKA"),
    ]
    ran = subprocess.run(recorder, capture_output=True, text=True, timeout=60)
    assert ran.returncode == 2 and "--force" in ran.stderr
    assert files(FIRST) == before
