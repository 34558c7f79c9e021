"""A node for each module, and a tenant for each test."""

import uuid

import pytest
from harness import Node


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    """A node whose clock stands at Wednesday 2027-02-10T10:00:00Z. Tests that move a clock start their own."""
    node = Node(tmp_path_factory.mktemp("ledger"), "--partitions", "4", "--test-clock", "2027-02-10T10:00:00Z")
    try:
        yield node.start()
    finally:
        node.kill()


@pytest.fixture
def tenant():
    return f"t{uuid.uuid4().hex[:10]}"
