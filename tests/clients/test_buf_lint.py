"""The protos pass buf's standard rules, but for the exceptions in proto/buf.yaml."""

import subprocess
import sysconfig
from pathlib import Path

from harness.topics import ROOT


def test_the_protos_pass_buf_lint():
    buf = Path(sysconfig.get_path("scripts")) / "buf"
    ran = subprocess.run([buf, "lint"], cwd=ROOT / "proto", capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stdout + ran.stderr) == (0, "")
