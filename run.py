"""Run BrainNorm from a checkout, on a machine that has only Python.

    python run.py demo [ARGUMENTS]     simulate a cohort and run the studies on it
    python run.py test [ARGUMENTS]     run the quick tests; arguments go to pytest
    python run.py test-slow [...]      run the rest, which analyse many more heads
    python run.py install [EXTRAS]     only prepare .venv, with these extras of pyproject.toml

Each installs what it needs into .venv beside this file, and again when pyproject.toml changes.
These two need no .venv, and have a --help:

    python run.py test-slicer PATH           check the extension in an installed 3D Slicer
    python run.py export-extension FOLDER    write a repository for Slicer's Extensions Index
"""

import hashlib
import importlib
import json
import os
import subprocess
import sys
import venv
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PROJECT = ROOT / "pyproject.toml"
# What has been installed, and for which Python, folder and pyproject.toml.
RECORD = VENV / "brainnorm-installed.json"
OLDEST_PYTHON = (3, 11)
TIERS = {"test": "not slow", "test-slow": "slow"}
EXTENSION_TOOLS = {"test-slicer": "check_slicer", "export-extension": "export"}


def pip_install(*arguments: str) -> bool:
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    return subprocess.call([*command, *arguments]) == 0


def requirements(extras: Sequence[str]) -> list[str]:
    """The packages of these extras, following an extra that names other extras."""
    import tomllib  # Here, so that an old Python gets as far as the message about its age.

    table = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["optional-dependencies"]
    found: list[str] = []
    for extra in extras:
        if extra not in table:
            sys.exit(f"There is no extra '{extra}'. Choose from: {', '.join(table)}.")
        for requirement in table[extra]:
            name, _, inner = requirement.partition("[")
            if name == "brainnorm":
                found += requirements(inner.rstrip("]").replace(" ", "").split(","))
            else:
                found.append(requirement)
    return found


def install_optional(wanted: Sequence[str]) -> None:
    """Install those that have a wheel for this platform; compiling the others takes hours."""
    # The project is named again so that no extra can move a package out of its allowed range.
    wheels_beside_project = ("--only-binary", ":all:", "--editable", str(ROOT))
    if pip_install(*wheels_beside_project, *wanted):
        return
    if os.environ.get("CI"):
        sys.exit("CI needs every package; see pip's message above.")
    print("Trying the packages one at a time.", flush=True)
    installed: list[str] = []
    for requirement in wanted:
        if pip_install(*wheels_beside_project, *installed, requirement):
            installed.append(requirement)
        else:
            print(f"Going on without {requirement}; the tests that need it skip.", flush=True)
    if not installed:
        sys.exit("No package could be installed. Check the network connection and run this again.")


def install(extras: Sequence[str]) -> None:
    """Bring .venv up to date with pyproject.toml. Does nothing when it already is."""
    wanted = requirements(extras)
    state = {
        "python": sys.version,
        "folder": str(ROOT),
        "project": hashlib.sha256(PROJECT.read_bytes()).hexdigest(),
    }
    try:
        record = json.loads(RECORD.read_text("utf-8"))
    except (OSError, ValueError):
        record = {}
    same_python = PYTHON.exists() and all(record.get(k) == state[k] for k in ("python", "folder"))
    up_to_date = same_python and record.get("project") == state["project"]
    done = record.get("extras", []) if up_to_date else []
    if up_to_date and set(extras) <= set(done):
        return

    print(f"Installing BrainNorm into {VENV}. This takes a few minutes, once.", flush=True)
    if not same_python:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt", clear=bool(record))
    if wanted:
        install_optional(wanted)
    elif not pip_install("--prefer-binary", "--editable", str(ROOT)):
        sys.exit("BrainNorm could not be installed; see pip's message above.")
    RECORD.write_text(json.dumps({**state, "extras": sorted({*done, *extras})}), "utf-8")


def main(arguments: Sequence[str]) -> int:
    if sys.version_info[:2] < OLDEST_PYTHON:
        sys.exit("BrainNorm needs Python {}.{} or newer.".format(*OLDEST_PYTHON))
    command, *rest = arguments or [""]
    if command == "demo":
        install([])
        return subprocess.call([str(PYTHON), "-m", "brainnorm", "demo", *rest])
    if command in TIERS:
        install(["test"])
        # Tests of one file share its fixtures, so each file stays with one worker.
        options = ["-m", TIERS[command], "-n", "auto", "--maxprocesses=4", "--dist=loadfile"]
        options.append("--no-loadscope-reorder")  # conftest.py puts the longest files first.
        return subprocess.call([str(PYTHON), "-m", "pytest", *options, *rest], cwd=ROOT)
    if command == "install":
        install(rest)
        return 0
    if command in EXTENSION_TOOLS:
        return importlib.import_module(f"extension_tools.{EXTENSION_TOOLS[command]}").main(rest)
    print(__doc__)
    return 0 if command in ("-h", "--help") else 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
