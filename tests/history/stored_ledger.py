"""Reads and alters what a ledger keeps on disk, and runs the commands that work on it directly."""

import sqlite3
from contextlib import closing

from harness import cli

NO_SECRETS = {"GRANTBOOK_MASTER_KEY": None, "GRANTBOOK_ADMIN_KEY": None}


def offline(*arguments, code=0, env=NO_SECRETS):
    """All that a command prints. It must exit with `code`."""
    ran = cli(*arguments, env=env)
    assert ran.returncode == code, ran.stdout + ran.stderr
    return ran.stdout + ran.stderr


def place_of(node):
    """The flags that lead to a node's ledger."""
    return ["--data-dir", node.data, *(node.arguments[:4] if "--kafka" in node.arguments else [])]


def verify(node, *arguments, code=0):
    return offline("verify", *place_of(node), *arguments, code=code)


def edit_records(node, script):
    """Stream 0 is the definitions. The index is made to agree, as a careful forger would have it."""
    with closing(sqlite3.connect(node.data / "log" / "ledger.sqlite")) as database:
        database.executescript(script)
        assert database.total_changes > 0
        database.executescript("DELETE FROM places; UPDATE placed SET through = 0;")


def embedded_keys(directory):
    with closing(sqlite3.connect(directory / "log" / "keys.sqlite")) as database:
        return dict(database.execute("SELECT id, value FROM keys"))


def topic_keys(topics):
    """What compaction will leave of the keys topic."""
    return {message.key(): message.value() for message in topics.read("keys")}


def files(directory):
    """The bytes of every file below a directory, by path."""
    return {str(path.relative_to(directory)): path.read_bytes() for path in directory.rglob("*") if path.is_file()}


def refusal_to_serve(node):
    assert node.launch().process.wait(30) == 2
    return node.output().splitlines()[-1]
