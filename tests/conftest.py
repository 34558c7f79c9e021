"""Fixtures that every black-box test can use."""

import uuid

import pytest
from harness import Node, required


@pytest.fixture
def nodes(tmp_path):
    """Makes nodes, not yet started, and kills them all at the end."""
    made = []

    def make(*arguments, **options):
        made.append(Node(tmp_path / f"node-{len(made)}", *arguments, **options))
        return made[-1]

    yield make
    for node in made:
        node.kill()
        if node.process:
            print(f"--- {node.url}\n{node.output()[-4000:]}")


@pytest.fixture
def prefix():
    return f"t{uuid.uuid4().hex[:10]}"


@pytest.fixture
def on_kafka(prefix):
    """The arguments of a new ledger on the shared broker."""
    return ["--kafka", required("GRANTBOOK_TEST_KAFKA"), "--topic-prefix", prefix]


@pytest.fixture(params=["embedded", "kafka"])
def either_log(request):
    """The arguments of a new ledger, once for each log."""
    return [*(request.getfixturevalue("on_kafka") if request.param == "kafka" else []), "--partitions", "4"]


@pytest.fixture
def node(nodes):
    return nodes("--partitions", "4").start()


@pytest.fixture
def timed(nodes):
    """A node whose clock stands at 2027-01-31T10:00:00Z."""
    return nodes("--partitions", "4", "--test-clock", "2027-01-31T10:00:00Z").start()
