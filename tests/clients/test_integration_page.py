"""Follows docs/integration.md from top to bottom."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from harness import ADMIN_KEY, eventually, free_port, of, required
from harness.node import environment
from harness.topics import ROOT, Topics, examples

EXAMPLES = ROOT / "docs/examples"
PAGE = (ROOT / "docs/integration.md").read_text()


def test_the_page_shows_the_example_files_as_they_are():
    files = {path.name: path.read_text() for path in EXAMPLES.iterdir() if path.suffix in (".py", ".sh")}
    assert examples("integration.md") == files


class Shell:
    """Works in a copy of docs/examples, with the variables that the page names."""

    def __init__(self, home, **variables):
        self.folder = shutil.copytree(EXAMPLES, home / "docs/examples")
        (home / "proto").symlink_to(ROOT / "proto")
        programs = [str(Path(program).parent) for program in (required("GRANTBOOK_BIN"), sys.executable)]
        self.variables = {**variables, "PATH": os.pathsep.join([*programs, os.environ["PATH"]])}

    def options(self, more):
        return {"cwd": self.folder, "env": environment({"GRANTBOOK_ADMIN_KEY": None, **self.variables, **more})}

    def run(self, line, **more):
        ran = subprocess.run(["sh", "-ec", line], capture_output=True, text=True, timeout=90, **self.options(more))
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def run_as_shown(self, start):
        [line] = re.findall(f"^{re.escape(start)}.*$", PAGE, re.M)
        return self.run(line)

    @contextmanager
    def running(self, *command, **more):
        """Gives a function that reads what the command has printed."""
        printed = self.folder / "printed"
        with printed.open("w") as output:
            process = subprocess.Popen(command, stdout=output, start_new_session=True, **self.options(more))
        try:
            yield printed.read_text
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def test_every_example_does_what_the_page_says(nodes, on_kafka, prefix, tmp_path):
    node = nodes(*on_kafka, "--partitions", "1", "--allow-private-webhooks").start()
    shell = Shell(
        tmp_path,
        GRANTBOOK_SERVER=node.url,
        GRANTBOOK_KEY=ADMIN_KEY,
        GRANTBOOK_KAFKA=required("GRANTBOOK_TEST_KAFKA"),
        GRANTBOOK_TOPIC_PREFIX=prefix,
        PORT=free_port(),
    )
    reader, writer = (node.ok("POST", "/v1/keys", {"role": role})["key"] for role in ("reader", "writer"))
    shell.run_as_shown("grantbook apply")
    shell.run("python provision.py; python checkout.py; python provision.py; python checkout.py")
    with Topics(prefix) as topics:
        eventually(lambda: len(topics.read("results")) >= 4, 90)
        assert {json.loads(message.value())["status"] for message in topics.read("results")} == {200}
    summary = node.ok("GET", of("acme", "summary"))
    assert (summary["tier"]["quantity"], summary["api-calls"]["quantity"]) == (250, 2000)

    assert shell.run("python service.py", GRANTBOOK_KEY=writer) == "admitted: 300 left\nrefused: insufficient_balance\n"
    shell.run_as_shown("python -m grpc_tools.protoc")
    printed = shell.run("python over_grpc.py", GRANTBOOK_KEY=writer)
    assert printed.startswith("295 left\n1 ") and printed.endswith(" consumed\n")
    assert shell.run("python flags.py", GRANTBOOK_KEY=reader) == "True\npremier\n"
    with shell.running("sh", "follow.sh", GRANTBOOK_KEY=reader) as read:
        assert eventually(read).startswith("id: 3\ndata: {")

    secret = json.loads(shell.run_as_shown("grantbook webhooks put"))["secret"]
    with shell.running("python", "receive.py", WEBHOOK_SECRET=secret) as read:
        node.consume("api-calls", 295)
        eventually(lambda: "acme grantbook.threshold_passed {'feature': 'api-calls', 'percent': 100" in read())
        eventually(lambda: "delivered" in shell.run_as_shown("grantbook webhooks deliveries"))
        assert "delivered" in shell.run_as_shown("grantbook webhooks resend")
        assert len(read().splitlines()) == 2
        node.kill()
