"""Kafka with TLS, SASL and ACLs, the settings that are refused, and TLS for the API."""

import http.client
import re
import ssl
import subprocess
from importlib.metadata import files

import pytest
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType
from harness import Node, cli, eventually, free_port, of
from harness.brokers import Brokers
from harness.topics import ROOT, Topics, done, examples, follow_the_manual
from harness.traffic import TENANTS

PASSWORD = "change-me"
WRONG_PASSWORD = "not-the-password"
MECHANISMS = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    """A folder with ca.pem, server.pem for 127.0.0.1 that it has signed, the unrelated other.pem, and their keys."""
    folder = tmp_path_factory.mktemp("pems")
    signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    authority = "-addext keyUsage=keyCertSign"
    for name, extra in [("ca", authority), ("other", authority), ("server", signed)]:
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout {name}.key"
        command = f"openssl req -x509 {key} -out {name}.pem -subj /CN={name} -days 2 {extra}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "store.pem").write_text((folder / "server.key").read_text() + (folder / "server.pem").read_text())
    return folder


@pytest.fixture(scope="module")
def broker(tmp_path_factory, pems):
    """Takes clients over SASL and TLS, and allows them nothing until an ACL does."""
    module, listener = "org.apache.kafka.common.security", "listener.name.client"
    plain = f'{module}.plain.PlainLoginModule required user_grantbook="{PASSWORD}";'
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": pems / "store.pem",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        f"{listener}.sasl.enabled.mechanisms": ",".join(MECHANISMS),
        f"{listener}.plain.sasl.jaas.config": plain,
        f"{listener}.scram-sha-256.sasl.jaas.config": f"{module}.scram.ScramLoginModule required;",
        f"{listener}.scram-sha-512.sasl.jaas.config": f"{module}.scram.ScramLoginModule required;",
    }
    users = [("SCRAM-SHA-256", "grantbook"), ("SCRAM-SHA-512", "grantbook"), ("SCRAM-SHA-512", "billing")]
    credentials = [f"--add-scram={mechanism}=[name={name},password={PASSWORD}]" for mechanism, name in users]
    with Brokers(tmp_path_factory.mktemp("kafka"), 1, settings, credentials, "SASL_SSL") as started:
        yield started


def allow_as_documented(topics):
    """Creates the ACLs of the table in docs/operations.md, and no others."""
    row = r"^\| `(\w+)` \| (Topic|Group) \| (prefixed|literal) \| (.+?) \| (.+?) \|$"
    bindings = [
        AclBinding(
            ResourceType[kind.upper()],
            name.replace("grantbook", topics.prefix).replace("billing-reader", f"billing-{topics.prefix}"),
            ResourcePatternType[pattern.upper()],
            f"User:{user}",
            "*",
            AclOperation[re.sub(r"\B([A-Z])", r"_\1", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for user, kind, pattern, names, operations in re.findall(row, (ROOT / "docs/operations.md").read_text(), re.M)
        for name in re.findall(r"`(.+?)`", names)
        for operation in operations.split(", ")
    ]
    done(topics.admin.create_acls(bindings))


def flags(broker, prefix, pems, changes):
    settings = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": pems / "ca.pem",
        "sasl.mechanism": "SCRAM-SHA-512",
        "sasl.username": "grantbook",
        "sasl.password": PASSWORD,
        **changes,
    }
    given = [f"--kafka-setting={name}={value}" for name, value in settings.items() if value]
    return ["--kafka", broker.address, "--topic-prefix", prefix, *given]


def test_the_manuals_work_over_scram_with_tls_and_their_acls(broker, pems, prefix, nodes, tmp_path):
    allow_as_documented(Topics(prefix, broker.internal_address))
    config = examples("operations.md")["grantbook.toml"].replace("/etc/grantbook/kafka-ca.pem", str(pems / "ca.pem"))
    (tmp_path / "grantbook.toml").write_text(config)
    arguments = ["--config", tmp_path / "grantbook.toml", "--kafka", broker.address, "--topic-prefix", prefix]
    node = nodes(*arguments, "--partitions", 4).start()

    properties = examples("kafka.md")["kafka.properties, for SCRAM over TLS"]
    properties = properties.replace("localhost:9092", broker.address).replace("ca.pem", str(pems / "ca.pem"))
    # A distribution's kcat can have a librdkafka that is too old for SCRAM, so it borrows that of confluent-kafka.
    [library] = (file.locate() for file in files("confluent-kafka") if file.match("librdkafka*.so*"))
    follow_the_manual(node, prefix, tmp_path, properties, {"LD_PRELOAD": str(library)})
    listed = cli("dead-letters", "list", *arguments)
    assert listed.returncode == 0, listed.stderr
    node.stop()
    assert PASSWORD not in node.output()
    assert "uthoriz" not in node.output()


@pytest.mark.parametrize("mechanism", MECHANISMS[:2])
def test_other_mechanisms_and_an_inline_certificate(broker, pems, prefix, nodes, mechanism):
    with Topics(prefix, broker.internal_address) as topics:
        allow_as_documented(topics)
        inline = (pems / "ca.pem").read_text().replace("\n", "\\n")
        changes = {"sasl.mechanism": mechanism, "ssl.ca.location": None, "ssl.ca.pem": inline}
        nodes(*flags(broker, prefix, pems, changes), "--partitions", 4).start().feature("calls")
        [result] = topics.ask("commands", {"value": {"tenant": "acme", "grant": {"feature": "calls", "quantity": 1}}})
        assert result["status"] == 200
        eventually(lambda: topics.events("acme"))


def test_a_node_that_cannot_connect_says_why(broker, pems, prefix, nodes):
    cases = [
        ({"sasl.password": WRONG_PASSWORD}, "Authentication failed"),
        ({"sasl.password": WRONG_PASSWORD, "sasl.mechanism": "PLAIN"}, "Authentication failed"),
        ({"ssl.ca.location": pems / "other.pem"}, "certificate"),
        ({"ssl.ca.location": pems / "absent.pem"}, "ssl.ca.location"),
        ({"security.protocol": "PLAINTEXT"}, "security.protocol"),
        ({}, "authorization failed"),
    ]
    failing = [nodes(*flags(broker, prefix, pems, changes)).launch() for changes, _ in cases]
    for node, (changes, cause) in zip(failing, cases, strict=True):
        assert node.process.wait(90) == 2, changes
        assert cause in node.output().splitlines()[-1], changes
        assert PASSWORD not in node.output() and WRONG_PASSWORD not in node.output()


@pytest.mark.parametrize(
    "setting",
    [
        "acks=1",
        "request.required.acks=0",
        "topic.acks=1",
        " acks = 1",
        "enable.idempotence=false",
        "max.in.flight=100",
        "retries=0",
        "transactional.id=x",
        "message.timeout.ms=1",
        "auto.offset.reset=latest",
        "enable.auto.commit=true",
        "check.crcs=false",
        "allow.auto.create.topics=true",
        "partitioner=random",
        "group.id=x",
        "test.mock.num.brokers=1",
        "no.such.setting=1",
        "compression.type=rar",
    ],
)
def test_a_setting_that_breaks_safety_is_refused(setting, on_kafka, tmp_path):
    place = ["--data-dir", tmp_path / "data", "--listen", f"127.0.0.1:{free_port()}"]
    refused = cli("serve", *place, *on_kafka, f"--kafka-setting={setting}", timeout=60)
    assert refused.returncode == 2
    assert f"the Kafka setting {setting.split('=')[0].strip()} " in refused.stderr
    assert not (tmp_path / "data").exists()


def with_tls(node, pems):
    context = ssl.create_default_context(cafile=pems / "ca.pem")
    node.arguments += ["--tls-cert", pems / "server.pem", "--tls-key", pems / "server.key"]
    node.connect = lambda: http.client.HTTPSConnection("127.0.0.1", node.port, timeout=40, context=context)
    return node


def test_the_api_over_tls(nodes, pems):
    node = with_tls(nodes("--partitions", 4), pems).start()
    node.feature("calls")
    with pytest.raises((OSError, http.client.HTTPException)):
        plain = Node.connect(node)
        plain.request("GET", "/healthz")
        plain.getresponse()
    curl = ["curl", "-sS", "--noproxy", "*", "--cacert", pems / "ca.pem", "-w", " %{http_version}"]
    for option, version in [("--http1.1", "1.1"), ("--http2", "2")]:
        shown = subprocess.check_output([*curl, option, f"https://127.0.0.1:{node.port}/healthz"], text=True)
        assert shown == f'{{"status":"ok"}} {version}'

    assert "calls" in node.cli("features", "list", "--tls-ca", pems / "ca.pem").stdout
    distrustful = node.cli("features", "list", "--tls-ca", pems / "other.pem")
    assert distrustful.returncode == 2 and "certificate" in distrustful.stderr


@pytest.mark.parametrize(
    ("certificate", "key", "cause"),
    [
        ("server.pem", None, "need each other"),
        ("server.pem", "other.key", "cannot be used together"),
        ("server.key", "server.key", "no PEM certificate"),
        ("server.pem", "server.pem", "no unencrypted PEM key"),
        ("absent.pem", "server.key", "absent.pem"),
    ],
)
def test_a_wrong_certificate_is_explained(nodes, pems, certificate, key, cause):
    node = nodes("--tls-cert", pems / certificate, *(["--tls-key", pems / key] if key else [])).launch()
    assert node.process.wait(60) == 2
    assert cause in node.output()


def test_nodes_forward_over_tls_to_those_they_trust(cluster, pems):
    trusting, wary = (with_tls(cluster.node("--tls-ca", pems / name), pems) for name in ("ca.pem", "other.pem"))
    cluster.settle(trusting.start(), wary.start())
    trusting.feature("calls")
    for tenant in TENANTS:
        trusting.grant("calls", tenant, quantity=5)
        assert trusting.consume("calls", 2, tenant).body["remaining"] == 3

    tenant = TENANTS[cluster.status(trusting)["owned"][0]]
    refused = wary.consume("calls", 1, tenant)
    assert (refused.status, refused.body["code"]) == (503, "unavailable")
    assert "certificate" in refused.body["detail"]
    assert trusting.ok("GET", of(tenant, "balances", "calls"))["used"] == 2
