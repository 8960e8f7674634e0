"""The official BIDS validator, which the package bids-validator-deno holds whole."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def errors_in(dataset):
    if not os.environ.get("CI"):
        pytest.importorskip("bids_validator_deno")
    program = Path(sys.executable).with_name("bids-validator-deno")
    command = [program, dataset, "--format", "json"]
    offline = os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=offline, check=False)
    report = json.loads(done.stdout or done.stderr)
    assert report["summary"]["subjects"]
    issues = report["issues"]["issues"]
    return [(own["code"], own.get("location")) for own in issues if own["severity"] == "error"]
