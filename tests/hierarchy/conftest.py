"""One node for a whole file. Each test works in a tree of its own."""

import pytest
from harness import Node
from sample_tree import Tree


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    node = Node(tmp_path_factory.mktemp("hierarchy"), "--partitions", "4")
    try:
        yield node.start()
    finally:
        node.kill()


@pytest.fixture
def tree(ledger, prefix):
    return Tree(ledger, prefix)
