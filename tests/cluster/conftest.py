"""Several nodes on one ledger."""

import subprocess
from glob import glob

import pytest
from harness import eventually, required
from harness.traffic import PARTITIONS

# librdkafka waits with cnd_timedwait, which libfaketime leaves alone, so a deadline from a clock that is a year ahead
# would be a year away. This sends such waits through the call that libfaketime does correct.
TIMED_WAIT = b"""
#include <pthread.h>
#include <threads.h>

int cnd_timedwait(cnd_t *condition, mtx_t *mutex, const struct timespec *until) {
    return pthread_cond_timedwait((void *)condition, (void *)mutex, until) ? thrd_timedout : thrd_success;
}
"""


class Cluster:
    def __init__(self, make_node, prefix):
        self._make_node, self.prefix = make_node, prefix

    def arguments(self, brokers=None):
        return ["--kafka", brokers or required("GRANTBOOK_TEST_KAFKA"), "--topic-prefix", self.prefix]

    def node(self, *arguments, brokers=None, **options):
        """A node with an empty directory, not yet started."""
        return self._make_node(*self.arguments(brokers), "--partitions", PARTITIONS, *arguments, **options)

    def start(self, count, *arguments, **options):
        """Starts nodes all at once, and waits until they have shared the partitions."""
        nodes = [self.node(*arguments, **options).launch() for _ in range(count)]
        self.settle(*nodes)
        return nodes

    @staticmethod
    def status(node):
        return node.call("GET", "/readyz").body

    def settle(self, *nodes):
        """Waits until these nodes are ready, and own all partitions between them in even shares."""

        def is_settled():
            for node in nodes:
                if node.process.poll() is not None:
                    pytest.fail(f"{node.url} has exited:\n{node.output()[-2000:]}")
            states = [self.status(node) for node in nodes]
            assert all(state["ready"] for state in states), states
            assert sorted(number for state in states for number in state["owned"]) == list(range(PARTITIONS)), states
            sizes = [len(state["owned"]) for state in states]
            assert max(sizes) - min(sizes) <= 1, states
            return True

        eventually(is_settled, 90)

    def owner(self, partition, nodes):
        return next(node for node in nodes if partition in self.status(node)["owned"])


@pytest.fixture
def cluster(nodes, prefix):
    return Cluster(nodes, prefix)


@pytest.fixture(scope="session")
def wrong_clock(tmp_path_factory):
    """Gives the environment of a process whose calendar, and no other clock, follows libfaketime's settings."""
    places = ("lib", "lib/*", "lib64", "local/lib")
    found = [path for place in places for path in glob(f"/usr/{place}/faketime/libfaketimeMT.so.1")]
    assert found, "libfaketime is not installed: run the tests with `cargo xtask test`"
    timed_wait = tmp_path_factory.mktemp("faketime") / "timed_wait.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", timed_wait, "-xc", "-"], input=TIMED_WAIT, check=True)
    return lambda **settings: {"LD_PRELOAD": f"{found[0]} {timed_wait}", "FAKETIME_DONT_FAKE_MONOTONIC": 1, **settings}
