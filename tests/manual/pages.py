"""Reads the manual's pages as a list of steps. A fence's language says what a block is.

| Language | Is |
|---|---|
| `sh` | Commands. Each must exit with 0, unless its comment says `refused: CODE` or `exits with N` |
| `console` | The same after `$ `, each with all that it prints |
| Any, opening with `# NAME.EXTENSION` | A file to save. A script is run, and prints what its `print`s' comments say |
| `text` | A diagram or a format, which needs no test |
| Any other | A sample, which the page's test must take and check |
"""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)(```+|~~~+)(.*)\n((?:.*\n)*?)\1\2$", re.M)

# Steps that no reader takes, by how they start, with the reason.
NOT_RUN = {
    "cargo xtask": "These tests are run by it, and the benchmarks and simulations take minutes",
    "cargo install": "It builds the binary, which is given. `cargo xtask installs` tries the ways to install",
    "target/venv/bin/python tests/promises/record.py": "It writes a baseline, which tests/promises reads",
    "# grantbook.toml": "Needs a broker with TLS and SASL, so tests/cluster/test_security.py runs it",
    "# kafka.properties, for SCRAM over TLS": "The same",
}


@dataclass
class Step:
    place: str
    kind: str  # "command", "file", "sample" or "text"
    text: str
    shown: str | None = None
    name: str | None = None


def prose(page):
    return FENCE.sub("", (ROOT / page).read_text())


def steps(page):
    source, found = (ROOT / page).read_text(), []
    for fence in FENCE.finditer(source):
        line = source.count("\n", 0, fence.start()) + 1
        body = re.sub(f"^{fence[1]}", "", fence[4], flags=re.M)
        found += _steps_of(f"{page}:{line}", fence[3].strip(), body)
    return [step for step in found if not step.text.startswith(tuple(NOT_RUN))]


def _steps_of(place, language, body):
    if named := re.match(r"# (\w+\.\w+)\n", body):
        printed = re.findall(r"^print\(.*\)  # (.*\n)", body, re.M)
        return [Step(place, "file", body, "".join(printed) or None, named[1])]
    if language == "sh":
        return [Step(place, "command", command) for command in _commands(body)]
    if language == "console":
        before, *exchanges = re.split(r"^\$ ", body, flags=re.M)
        assert not before, f"{place}: output with no command"
        return [Step(place, "command", *exchange.split("\n", 1)) for exchange in exchanges]
    return [Step(place, "text" if language == "text" else "sample", body)]


def _commands(script):
    """Cuts a script wherever bash would show its first prompt again."""
    typed = ""
    for line in script.splitlines(keepends=True):
        if not typed and re.match(r"\s*(#|$)", line):
            continue
        typed += line
        parsed = subprocess.run(["bash", "-n"], input=typed, capture_output=True, text=True)
        if not parsed.stderr and not line.endswith("\\\n"):
            yield typed.rstrip("\n")
            typed = ""
    assert not typed, f"bash cannot parse {typed}"
