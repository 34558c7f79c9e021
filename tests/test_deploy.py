"""What deploy/ and the operations page name exists in the binary."""

import re
from pathlib import Path

import pytest
import yaml
from harness import ADMIN_KEY, MASTER_KEY, cli

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
OPERATIONS = ROOT / "docs/operations.md"
FILES = [*sorted(DEPLOY.iterdir()), OPERATIONS, ROOT / "docs/kafka.md"]


def options_of(*command):
    shown = cli(*command, "--help")
    assert shown.returncode == 0, shown.stderr
    return set(re.findall(r"^ +(?:-\w, )?(--[a-z-]+)", shown.stdout, re.M))


def named(pattern):
    found = {match for path in FILES for match in re.findall(pattern, path.read_text(), re.M)}
    assert found, pattern
    return found


def compose_nodes():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    return {name: service for name, service in services.items() if "build" in service}


def container():
    manifests = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    [stateful_set] = (manifest for manifest in manifests if manifest["kind"] == "StatefulSet")
    return stateful_set["spec"]["template"]["spec"]["containers"][0]


def test_every_variable_is_an_option_of_the_server():
    variables = named(r"\bGRANTBOOK_([A-Z_]+)")
    assert {f"--{name.lower().replace('_', '-')}" for name in variables} <= options_of("serve")


def test_every_command_exists_with_its_flags():
    for command, rest in named(r"(?:^|`|/bin/)grantbook ((?:dead-letters )?[a-z]+)([^`#\n]*)"):
        assert set(re.findall(r"--[a-z-]+", rest)) <= options_of(*command.split()), command


def test_the_operations_page_lists_every_option_of_the_server():
    listed = set(re.findall(r"^\| `(--[a-z-]+)", OPERATIONS.read_text(), re.M))
    assert listed == options_of("serve") - {"--help"}


def test_metrics_are_those_of_the_alerts_and_the_operations_page(node):
    pattern = r"\bgrantbook_[a-z_]+"
    kinds = re.findall(r"^# TYPE (\w+) (\w+)", node.ok("GET", "/metrics").decode(), re.M)
    served = {name + ("_total" if kind == "counter" else "") for name, kind in kinds}
    assert set(re.findall(pattern, OPERATIONS.read_text())) == served
    [group] = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"]
    for rule in group["rules"]:
        assert set() < set(re.findall(pattern, rule["expr"])) <= served, rule["alert"]


@pytest.mark.parametrize("kind", ["compose", "kubernetes"])
def test_a_node_starts_with_the_environment_and_passes_its_probes(kind, nodes, on_kafka):
    if kind == "compose":
        service = compose_nodes()["node-1"]
        variables, paths = service["environment"], [service["healthcheck"]["test"][-1].split(":7420")[1]]
    else:
        variables = {each["name"]: each.get("value", "") for each in container()["env"]}
        paths = [container()[probe]["httpGet"]["path"] for probe in ("startupProbe", "livenessProbe", "readinessProbe")]
    node = nodes(*on_kafka, "--partitions", 4)
    node.env = variables | {
        "GRANTBOOK_ADVERTISE": node.url,
        "GRANTBOOK_ADMIN_KEY": ADMIN_KEY,
        "GRANTBOOK_MASTER_KEY": MASTER_KEY,
    }
    node.start()
    assert {node.call("GET", path, key=None).status for path in paths} == {200}
    assert paths[-1] == "/readyz?partial=true"


def test_nodes_are_reached_and_keep_their_data_where_the_image_says():
    image = dict(re.findall(r"(GRANTBOOK_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    port, directory = int(image["GRANTBOOK_LISTEN"].split(":")[1]), image["GRANTBOOK_DATA_DIR"]
    assert len(compose_nodes()) == 2
    for name, service in compose_nodes().items():
        assert service["environment"]["GRANTBOOK_ADVERTISE"] == f"http://{name}:{port}"
        assert service["volumes"] == [f"{name}:{directory}"]
        assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
    assert (container()["ports"][0]["containerPort"], container()["volumeMounts"][0]["mountPath"]) == (port, directory)
