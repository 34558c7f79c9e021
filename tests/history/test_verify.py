"""`grantbook verify` names what was changed, and passes what was not."""

import json
import re
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest
from confluent_kafka.admin import NewTopic
from harness import Node, of
from harness.load import Load
from harness.topics import Topics, done
from stored_ledger import edit_records, embedded_keys, files, offline, verify

# Stream 1 is the only partition: an opening, a claim, a grant, a subject, and six consumptions.
LAST = 9


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("original"), "--partitions", 1).start()
    try:
        node.feature("calls")
        node.grant("calls", quantity=100)
        node.ok("PUT", of("acme", "subjects", "u1"), {"name": "marker", "groups": ["group-one"]})
        for _ in range(6):
            assert node.consume("calls", 1).status == 200
        node.stop()
    finally:
        node.kill()
    verify(node, "--save-heads", node.home / "heads.json")
    return node


@pytest.fixture
def heads(original):
    return original.home / "heads.json"


@pytest.fixture
def copy(original, nodes):
    node = nodes()
    shutil.copytree(original.data, node.data)
    return node


@pytest.fixture
def bare(copy):
    """Without read models, which would give a change away by themselves."""
    shutil.rmtree(copy.data / "read-models")
    return copy


def flipped(place, stream=1):
    record = (
        "CAST(substr(record, 1, 20) || iif(substr(record, 21, 1) = x'01', x'02', x'01') || substr(record, 22) AS BLOB)"
    )
    return f"UPDATE records SET record = {record} WHERE stream = {stream} AND place = {place};"


def removed(place):
    return f"DELETE FROM records WHERE stream = 1 AND place = {place};"


def closed_up(place):
    return removed(place) + f"UPDATE records SET place = place - 1 WHERE stream = 1 AND place > {place};"


def swapped(one, other):
    pair = f"stream = 1 AND place IN ({one}, {other})"
    return f"""CREATE TEMP TABLE pair AS SELECT place, record FROM records WHERE {pair};
        UPDATE records SET record = (SELECT record FROM pair WHERE pair.place != records.place) WHERE {pair};"""


def test_a_whole_ledger_passes_with_no_secret_and_is_left_alone(copy, heads):
    before = files(copy.data)
    said = verify(copy, "--heads", heads)
    assert "holds its saved head" in said and "2 of 2 streams equal a fresh replay" in said
    assert re.findall(r"\b[0-9a-f]{64}\b", said) == [head["hash"] for head in json.loads(heads.read_text())["streams"]]
    assert {name: data for name, data in files(copy.data).items() if name in before} == before


EDITS = {
    "changed": (flipped(5), "partition 0", 5),
    "changed last": (flipped(LAST), "partition 0", LAST),
    "changed claim": (flipped(1), "partition 0", 1),
    "changed definition": (flipped(3, stream=0), "definitions", 3),
    "removed": (removed(5), "partition 0", 5),
    "removed, gap closed": (closed_up(5), "partition 0", 5),
    "removed before the last, gap closed": (closed_up(LAST - 1), "partition 0", LAST - 1),
    "removed claim, gap closed": (closed_up(1), "partition 0", 1),
    "swapped": (swapped(5, 6), "partition 0", 5),
    "swapped last": (swapped(LAST - 1, LAST), "partition 0", LAST - 1),
    "swapped with the claim": (swapped(1, 2), "partition 0", 1),
}


@pytest.mark.parametrize(("script", "stream", "offset"), EDITS.values(), ids=EDITS)
def test_an_altered_record_is_named(bare, tmp_path, script, stream, offset):
    edit_records(bare, script)
    said = verify(bare, "--save-heads", tmp_path / "new.json", code=1)
    assert re.search(rf"FAILED: .*{stream}.* offset {offset}\b", said), said
    assert not (tmp_path / "new.json").exists()


def test_a_removed_tail_shows_against_saved_heads(bare, heads):
    edit_records(bare, removed(LAST) + removed(LAST - 1))
    verify(bare)
    assert re.search(r"partition 0, records \d+ to \d+ are missing", verify(bare, "--heads", heads, code=1))

    bare.start()
    for _ in range(3):
        bare.consume("calls", 2)
    assert "is not the one of the saved head" in verify(bare, "--heads", heads, code=1)


def test_a_removed_tail_shows_against_the_read_models(copy):
    edit_records(copy, removed(LAST))
    assert f"seen a record at offset {LAST}" in verify(copy, code=1)


def test_old_heads_and_lagging_read_models_are_no_fault(copy, original, heads):
    copy.start().consume("calls", 1)
    copy.stop()
    shutil.rmtree(copy.data / "read-models")
    shutil.copytree(original.data / "read-models", copy.data / "read-models")
    assert "equal a fresh replay" in verify(copy, "--heads", heads)


def forge(path, old, new):
    """Replaces a text in sled's file, and mends the checksum of each message that holds it."""
    data = bytearray(path.read_bytes())

    def varint(at):
        first = data[at]
        if first <= 240:
            return first, at + 1
        if first <= 248:
            return 240 + 256 * (first - 241) + data[at + 1], at + 2
        if first == 249:
            return 2288 + 256 * data[at + 1] + data[at + 2], at + 3
        return int.from_bytes(data[at + 1 : at + first - 246], "little"), at + first - 246

    def checksum(start):
        """A message is a checksum, a kind, a length, a segment, a page and a body."""
        length, after = varint(start + 5)
        body = varint(varint(after)[1])[1]
        return (zlib.crc32(data[body : body + length] + data[start + 4 : body]) ^ 0xFFFFFFFF).to_bytes(4, "little")

    places = [found.start() for found in re.finditer(old, bytes(data))]
    assert places
    for place in places:
        start = next(start for start in range(place, 0, -1) if checksum(start) == data[start : start + 4])
        data[place : place + len(old)] = new
        data[start : start + 4] = checksum(start)
    path.write_bytes(data)


def test_forged_read_models_fail_until_they_are_rebuilt(copy):
    [path] = (copy.data / "read-models").rglob("db")
    forge(path, b"group-one", b"group-two")
    said = verify(copy, code=1)
    assert "read models" in said and "grantbook rebuild" in said
    assert copy.cli("rebuild").returncode == 0
    assert "equal a fresh replay" in verify(copy)


def test_a_repair_passes_and_stays_in_sight(bare):
    edit_records(bare, flipped(5))
    offline("repair", "--data-dir", bare.data, "--yes")
    assert re.search(r"^partition 0 +\d+ +\d+ +1 +[0-9a-f]{64}", verify(bare), re.M)
    assert bare.start().consume("calls", 1).body["remaining"] == 94
    bare.stop()
    assert "equal a fresh replay" in verify(bare)


@pytest.mark.parametrize("script", [flipped(5), removed(5)], ids=["changed", "removed"])
def test_a_repair_does_not_hide_a_loss_from_heads_saved_before_it(bare, heads, script):
    edit_records(bare, script)
    offline("repair", "--data-dir", bare.data, "--yes")
    assert "saved head" in verify(bare, "--heads", heads, code=1)


def test_lost_erasable_keys_fail(bare):
    (bare.data / "log" / "keys.sqlite").unlink()
    assert "erasable keys are missing" in verify(bare, code=1)


def test_an_erasable_key_that_would_stop_a_node_fails(bare):
    with closing(sqlite3.connect(bare.data / "log" / "keys.sqlite")) as database, database:
        database.execute("UPDATE keys SET value = substr(value, 1, 30) WHERE length(value) > 60")
    assert "erasable key" in verify(bare, code=1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda saved: saved.update(ledger="00" * 16), "another"),
        (lambda saved: saved["streams"].pop(), "every stream"),
        (lambda saved: saved["streams"][1].update(hash="xyz"), "hexadecimal"),
        (lambda saved: saved.update(format=99), "newer"),
    ],
    ids=["another ledger", "a stream short", "not a hash", "newer"],
)
def test_unfit_heads_are_an_error_and_no_verdict(bare, heads, tmp_path, change, cause):
    saved = json.loads(heads.read_text())
    change(saved)
    (tmp_path / "heads.json").write_text(json.dumps(saved))
    assert cause in verify(bare, "--heads", tmp_path / "heads.json", code=2)


def test_it_passes_beside_a_busy_server(node, tmp_path):
    node.feature("calls")
    node.grant("calls", unlimited=True)
    with Load(lambda number: node.consume("calls", 1, once=f"k{number}"), threads=2) as load:
        load.wait_for(50)
        verify(node, "--save-heads", tmp_path / "heads.json")
        assert "holds its saved head" in verify(node, "--heads", tmp_path / "heads.json")
    assert len(load.acknowledged()) == len(load.replies)


@pytest.mark.parametrize("edit", ["changed", "removed", "swapped", "tail removed"])
def test_an_altered_topic_is_named(original, heads, prefix, tmp_path, edit):
    """Kafka cannot edit a message, so the records are published to new topics, with one alteration."""
    with closing(sqlite3.connect(original.data / "log" / "ledger.sqlite")) as database:
        rows = database.execute("SELECT stream, record FROM records ORDER BY stream, place").fetchall()
    definitions, log = ([record for stream, record in rows if stream == wanted] for wanted in (0, 1))
    altered, named = {
        "changed": ([*log[:5], log[5].replace(b"calls", b"calms"), *log[6:]], "offset 5"),
        "removed": (log[:5] + log[6:], "offset 5"),
        "swapped": ([*log[:5], log[6], log[5], *log[7:]], "offset 5"),
        "tail removed": (log[:-1], "missing from its end"),
    }[edit]
    with Topics(prefix) as topics:
        publish_ledger(topics, original, definitions, altered)
        said = offline("verify", "--data-dir", tmp_path / "none", *topics.arguments, "--heads", heads, code=1)
    [failure] = re.findall("FAILED: .*", said)
    assert "partition 0" in failure and named in failure


def publish_ledger(topics, original, definitions, log):
    kept = {"retention.ms": "-1"}
    settings = {
        "definitions": kept,
        "log": kept,
        "keys": {"cleanup.policy": "compact"},
        "clock": {"message.timestamp.type": "LogAppendTime"},
    }
    done(topics.admin.create_topics([NewTopic(topics.name(name), 1, 1, config=one) for name, one in settings.items()]))
    keys = embedded_keys(original.data).items()
    topics.publish("keys", [{"key": id.to_bytes(8, "big", signed=True), "value": value} for id, value in keys])
    topics.publish("definitions", [{"value": record} for record in definitions])
    topics.publish("log", [{"value": record} for record in log])
