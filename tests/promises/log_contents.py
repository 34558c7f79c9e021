"""Decodes an embedded log with today's protos, to tell which kinds of thing it really holds."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from blake3 import blake3
from schema_image import message

HASH_TAG = bytes([15 << 3 | 2, 32])
TRAILER_BYTES = len(HASH_TAG) + 32


def framed(record: bytes) -> bytes:
    return record + HASH_TAG + blake3(record).digest()


def column(database: Path, query: str) -> list:
    """Reads a database that nothing has open, and leaves no file beside it."""
    with closing(sqlite3.connect(f"{database.resolve().as_uri()}?immutable=1", uri=True)) as connection:
        return [value for (value,) in connection.execute(query)]


def records(log: Path) -> Iterator:
    """Those whose hash is right."""
    for stored in column(log / "ledger.sqlite", "SELECT record FROM records ORDER BY id"):
        if framed(stored[:-TRAILER_BYTES]) == stored:
            yield message("stored.v1.Record").FromString(stored[:-TRAILER_BYTES])


def kinds_held(log: Path) -> Iterator[str]:
    for record in records(log):
        kind = record.DESCRIPTOR.fields_by_name["kind"].enum_type.values_by_number[record.kind].name
        yield kind
        if kind == "RECORD_KIND_DATA":
            for decision in message("stored.v1.Batch").FromString(record.body).decisions:
                events = message("stored.v1.Decision").FromString(decision).events
                yield from (f"event {event.WhichOneof('kind')}" for event in events)
    for value in column(log / "keys.sqlite", "SELECT value FROM keys"):
        yield f"key {message('stored.v1.ErasableKey').FromString(value).WhichOneof('kind') or 'erased'}"


def kinds_defined() -> Iterator[str]:
    def cases(name: str) -> list[str]:
        return [field.name for field in message(name).DESCRIPTOR.oneofs_by_name["kind"].fields]

    yield from (
        kind.name for kind in message("stored.v1.Record").DESCRIPTOR.fields_by_name["kind"].enum_type.values[1:]
    )
    yield from (f"event {name}" for name in cases("v1.Event"))
    yield from (f"key {name}" for name in [*cases("stored.v1.ErasableKey"), "erased"])


def kinds_missing(logs: Iterable[Path]) -> list[str]:
    """The kinds of record, event and erasable key that today's protos define and that none of these logs holds."""
    return sorted(set(kinds_defined()) - {kind for log in logs for kind in kinds_held(log)})
