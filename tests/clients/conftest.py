"""A node that a file's tests share, webhook endpoints, and generated gRPC stubs."""

import subprocess
import sys
import uuid

import pytest
from harness import Node
from harness.topics import ROOT
from receiver import Receiver


@pytest.fixture(scope="session")
def receiver():
    """It outlives every node, so that no webhook ever points at a port that something else has taken."""
    receiver = Receiver()
    yield receiver
    receiver.close()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Has the metered feature `calls`. Each test keeps to tenants of its own."""
    node = Node(tmp_path_factory.mktemp("shared"), "--partitions", "4", "--allow-private-webhooks")
    try:
        node.start().feature("calls")
        yield node
    finally:
        node.kill()


@pytest.fixture
def tenant():
    return f"tenant-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def generated(tmp_path_factory):
    """The folder in which protoc has put Python stubs for proto/."""
    folder = tmp_path_factory.mktemp("generated")
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}"]
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    subprocess.run([*protoc, *outputs, *(ROOT / "proto/grantbook/v1").glob("*.proto")], check=True)
    return folder
