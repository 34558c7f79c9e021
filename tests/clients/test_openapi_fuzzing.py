"""Schemathesis on /openapi.json. FUZZ_EXAMPLES, FUZZ_PHASES and FUZZ_SEED make a deeper run, or another."""

import os
import subprocess
import sysconfig
from pathlib import Path

from harness import ADMIN_KEY

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
# A saved webhook would make the server contact a generated host, and revoking a key could end the one in use.
LEFT_OUT = r"^/v1/(webhooks|keys)/"
# Things that the demo has, by the routes that take them, so that requests get past not_found.
KNOWN = {
    "^/v1/tenants/": {"tenant": "forge-works", "feature": "storage", "subject": "design-lead"},
    "^/v1/tenants/.*/licenses/": {"id": "simulation-seats", "license": "simulation-seats"},
    "^/v1/tenants/.*/orders/": {"id": "po-2040"},
    "^/v1/tenants/.*/subjects/": {"id": "design-lead", "service": "voice"},
    "^/v1/tenants/.*/entitlements/": {"id": "design"},
    "^/v1/nodes/": {"id": "harbor-hotels", "node": "harbor-hotels"},
    "^/v1/products/": {"id": "business"},
    "^/v1/agreements/": {"id": "top-up-discount"},
}


def settings():
    for routes, known in KNOWN.items():
        yield f'[[operations]]\ninclude-path-regex = "{routes}"\n[operations.parameters]\n'
        yield from (f'"path.{name}" = "{value}"\n' for name, value in known.items())


def test_generated_requests_cause_no_fault_and_answers_fit_the_schema(nodes, tmp_path):
    node = nodes("--partitions", "2", command="demo").start()
    (tmp_path / "schemathesis.toml").write_text("".join(settings()))
    options = {
        "--header": f"Authorization: Bearer {ADMIN_KEY}",
        "--checks": ",".join(CHECKS),
        "--exclude-path-regex": LEFT_OUT,
        "--phases": os.environ.get("FUZZ_PHASES", "fuzzing"),
        "--max-examples": os.environ.get("FUZZ_EXAMPLES", "4"),
        "--seed": os.environ.get("FUZZ_SEED", "1"),
        "--max-redirects": "0",
        "--generation-database": "none",
        "--suppress-health-check": "all",
    }
    command = [Path(sysconfig.get_path("scripts")) / "schemathesis", "run", f"{node.url}/openapi.json", "--no-shrink"]
    command += [f"{name}={value}" for name, value in options.items()]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    print(ran.stdout, ran.stderr)
    assert ran.returncode == 0
    assert node.items("/v1/webhooks") == [], "the key still works, and no webhook was saved"
    assert "panicked" not in node.output()
