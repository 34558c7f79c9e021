"""Someone who follows a page from top to bottom, and types what it shows."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

from harness import Node, eventually, free_port, required
from pages import ROOT, Step, prose, steps
from terminal import WAIT_SECONDS, Terminal

SERVER = re.compile(r"grantbook (serve|demo)\b")
INTERPRETERS = {".py": "python", ".sh": "sh"}
ADDRESS = r"(?:[a-z][\w.-]*|[\d.]{7,}):"


class Reader:
    """Works in what looks like a checkout, with none of Grantbook's variables but the address and the prefix.

    A test names the steps that it has something to add to, by any part of their text. All others are taken on the way
    there, or when the `with` block ends. A server keeps its terminal, so the next step gets a new one.
    """

    def __init__(self, page, home, prefix):
        self.page, self.left, self.prefix = page, steps(page), prefix
        self.home, self.transcripts = home / "checkout", home / "transcripts"
        self.api, self.spare_port = Node(self.transcripts), free_port()
        self.terminals, self.server = [], None

        programs = home / "bin"
        programs.mkdir()
        (programs / "grantbook").symlink_to(Path(required("GRANTBOOK_BIN")).resolve())
        for folder in ("docs/examples", "proto", "crates/grantbook/samples"):
            shutil.copytree(ROOT / folder, self.home / folder, ignore=shutil.ignore_patterns("grantbook*data"))
        self.variables = {
            **{name: value for name, value in os.environ.items() if not re.search("(?i)^GRANTBOOK_|_proxy$", name)},
            "PATH": os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONUNBUFFERED": "1",
            "GRANTBOOK_LISTEN": f"127.0.0.1:{self.api.port}",
            "GRANTBOOK_TOPIC_PREFIX": prefix,
        }

    def __enter__(self):
        self.open_terminal()
        return self

    def __exit__(self, failure, *_):
        try:
            while self.left and not failure:
                self._take(self.left.pop(0))
        finally:
            for terminal in self.terminals:
                terminal.close()

    def open_terminal(self, folder="", **variables):
        (self.home / folder).mkdir(exist_ok=True)
        self.terminal = Terminal(self.home / folder, self.variables | variables, self.transcripts)
        self.terminals.append(self.terminal)

    def before(self, text):
        """Takes every step before the next one that holds `text`."""
        assert any(text in step.text for step in self.left), f"{self.page} has no further step with {text!r}"
        while text not in self.left[0].text:
            self._take(self.left.pop(0))

    def _next(self, text):
        self.before(text)
        return self.left.pop(0)

    def run(self, text):
        """Takes that step too, and returns what it printed."""
        return self._take(self._next(text))

    def run_until(self, text, condition):
        """Takes it again and again, as one does while something is still on its way."""
        step = self._next(text)
        eventually(lambda: condition(self._take(step)), WAIT_SECONDS)

    def start(self, text):
        """Leaves that step running."""
        step = self._next(text)
        return self.terminal.start(self._save(step) if step.kind == "file" else self._local(step.text))

    def sample(self, text):
        """That step's text, for the test to check."""
        return self._next(text).text

    def shows(self, text, actual, varying=()):
        """That step is this JSON, but for strings that end in `...`, and the values of the `varying` fields."""
        shown = json.loads(self.sample(text).replace('"grantbook.commands"', f'"{self.prefix}.commands"'))
        assert _as_shown(actual, shown, varying) == shown

    def run_from_prose(self, command):
        """Runs a command that the page gives in a sentence."""
        assert f"`{command}`" in prose(self.page).replace("\n", " "), f"{self.page} does not say to run {command}"
        return self.type(command)

    def type(self, command):
        """Runs a command of the test's own."""
        return self._take(Step("the test", "command", command))

    def call(self, method, path, body=None):
        """The reply of the server, to the key that it made in this directory."""
        key = Path(self.terminal.folder(), "grantbook-data/admin-key").read_text().strip()
        return self.api.call(method, path, body, key=key)

    def stop_server(self):
        assert self.server.interrupt() == 0, self.server.output()

    def _local(self, text):
        """With this test's ports, broker and topics in place of the page's."""
        ports = {"7420": self.api.port, "8080": self.spare_port}

        def local(address):
            if address[1] == "9092":
                return required("GRANTBOOK_TEST_KAFKA")
            assert address[1] in ports, f"nothing here stands in for {address[0]}"
            return f"127.0.0.1:{ports[address[1]]}"

        text = re.sub(rf"(?<![\w.:-]){ADDRESS}(\d{{4,5}})\b", local, text)
        assert not re.search(r"https?://(?!127\.0\.0\.1:)", text), f"this would leave the machine: {text}"
        text = text.replace('"127.0.0.1", 8080', f'"127.0.0.1", {self.spare_port}')
        text = re.sub(r"\bgrantbook(?=\.(commands|checkouts|provisioning|results|events)\b)", self.prefix, text)
        return re.sub(r'(?<=--topic-prefix )|(?<="group.id": ")', f"{self.prefix}-", text)

    def _save(self, step):
        """Returns the command that runs the file, if it is a script."""
        path = Path(self.terminal.folder(), step.name)
        path.write_text(self._local(step.text))
        return f"{INTERPRETERS[path.suffix]} {step.name}" if path.suffix in INTERPRETERS else "true"

    def _take(self, step):
        assert step.kind != "sample", f"{step.place}: nothing runs this block. See tests/manual/pages.py\n{step.text}"
        if step.kind == "text":
            return ""
        command = self._save(step) if step.kind == "file" else self._local(step.text)
        if SERVER.match(command):
            return self._serve(command)
        status, printed = self.terminal.run(command)
        print(f"$ {command}\n{printed}")
        refusal, other = re.search(r"# refused: (\w+)", command), re.search(r"# .*\bexits with (\d)", command)
        assert status == (1 if refusal else int(other[1]) if other else 0), f"{step.place}: {command}\n{printed}"
        assert not refusal or refusal[1] in printed, f"{step.place}: {command}\n{printed}"
        assert step.shown is None or _unhashed(printed) == _unhashed(step.shown), f"{step.place}: {command}"
        return printed

    def _serve(self, command):
        server = self.server = self.terminal.start(command)
        eventually(lambda: not server.is_running() or self.api.is_ready(), WAIT_SECONDS)
        assert server.is_running(), f"{command}\n{server.output()}"
        if "demo" in command:
            eventually(lambda: "In another terminal" in server.output(), WAIT_SECONDS)
        self.open_terminal(self.terminal.folder())
        return server.output()


def _unhashed(text):
    return re.sub(r"\b[0-9a-f]{32,}\b", lambda found: "#" * len(found[0]), text).strip("\n")


def _as_shown(actual, shown, varying):
    """`actual`, with whatever may differ taken from `shown`."""
    if isinstance(shown, dict) and isinstance(actual, dict):
        return {
            name: shown.get(name) if name in varying else _as_shown(value, shown.get(name), varying)
            for name, value in actual.items()
        }
    if isinstance(shown, list) and isinstance(actual, list) and len(shown) == len(actual):
        return [_as_shown(*pair, varying) for pair in zip(actual, shown, strict=True)]
    is_elided = isinstance(shown, str) and shown.endswith("...") and str(actual).startswith(shown[:-3])
    return shown if is_elided else actual
