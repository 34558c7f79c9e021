"""Real Kafka brokers of a test's own, for tests that kill a broker or need special settings."""

import os
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

CLUSTER_ID = "Z3JhbnRib29rLXRlc3RzIQ"
START_TIMEOUT = 240
JAVA_OPTIONS = ["-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]


def _free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in sockets]


class Broker:
    """One process that is both broker and controller."""

    def __init__(self, home, node_id, ports):
        self.home = home
        self.node_id = node_id
        self.port, self.internal_port, self.controller_port = ports
        self.log = home / "broker.log"
        self.process = None

    def run(self, *arguments):
        classes = Path(os.environ["GRANTBOOK_TEST_KAFKA_LIBS"]) / "*"
        with self.log.open("w") as output:
            self.process = subprocess.Popen(
                ["java", *JAVA_OPTIONS, "-cp", str(classes), *arguments],
                cwd=self.home,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def wait_until_started(self):
        deadline = time.monotonic() + START_TIMEOUT
        while "Kafka Server started" not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"broker {self.node_id} did not start:\n{self.log.read_text()[-4000:]}")
            time.sleep(0.2)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Brokers:
    """A started cluster of `count` brokers, whose ids count from 1.

    Each has two listeners. `address` leads to the one named CLIENT, which speaks `protocol`, and
    `internal_address` to a plaintext one that the brokers also use among themselves. `settings`
    override broker properties, and `format_arguments` go to the storage tool, such as `--add-scram`.
    With `advertised_port`, a lone broker sends its clients to that port, where a proxy can pass
    them on to `port`.
    """

    def __init__(self, home, count=1, settings=None, format_arguments=(), protocol="PLAINTEXT", advertised_port=None):
        assert count == 1 or advertised_port is None, "only a lone broker can advertise another port"
        ports = _free_ports(3 * count)
        self.brokers = {
            n + 1: Broker(Path(home) / f"broker-{n + 1}", n + 1, ports[3 * n : 3 * n + 3]) for n in range(count)
        }
        brokers = self.brokers.values()
        self.port = self.brokers[1].port
        self.address = ",".join(f"127.0.0.1:{advertised_port or broker.port}" for broker in brokers)
        self.internal_address = ",".join(f"127.0.0.1:{broker.internal_port}" for broker in brokers)
        try:
            for broker in brokers:
                properties = self._properties(broker, protocol, advertised_port) | (settings or {})
                broker.home.mkdir(parents=True)
                (broker.home / "broker.properties").write_text("".join(f"{k}={v}\n" for k, v in properties.items()))
                broker.run(
                    "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", "broker.properties", *format_arguments
                )
            for broker in brokers:
                if broker.process.wait(START_TIMEOUT) != 0:
                    raise RuntimeError(f"broker {broker.node_id} was not formatted:\n{broker.log.read_text()}")
            self.restart(*self.brokers)
        except BaseException:
            self.close()
            raise

    def _properties(self, broker, protocol, advertised_port):
        internal = f"INTERNAL://127.0.0.1:{broker.internal_port}"
        voters = (f"{each.node_id}@127.0.0.1:{each.controller_port}" for each in self.brokers.values())
        return {
            "process.roles": "broker,controller",
            "node.id": broker.node_id,
            "controller.quorum.voters": ",".join(voters),
            "listeners": f"CLIENT://127.0.0.1:{broker.port},{internal},CONTROLLER://127.0.0.1:{broker.controller_port}",
            "advertised.listeners": f"CLIENT://127.0.0.1:{advertised_port or broker.port},{internal}",
            "listener.security.protocol.map": f"CLIENT:{protocol},INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "inter.broker.listener.name": "INTERNAL",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": "data",
            "log.index.size.max.bytes": 1048576,
            "log.cleaner.dedupe.buffer.size": 8388608,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": min(len(self.brokers), 3),
            "offsets.topic.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
        }

    def kill(self, node_id=1):
        """Ends one broker with SIGKILL, keeping its data."""
        self.brokers[node_id].kill()

    def restart(self, *node_ids):
        """Starts the given brokers (the first, if none is given) again on their data and ports."""
        chosen = [self.brokers[node_id] for node_id in node_ids or [1]]
        for broker in chosen:
            broker.kill()
            broker.run("kafka.Kafka", "broker.properties")
        for broker in chosen:
            broker.wait_until_started()

    def close(self):
        for broker in self.brokers.values():
            broker.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
