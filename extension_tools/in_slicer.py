"""The part of `test-slicer` that runs in Slicer: `--python-script in_slicer.py ANSWER FUNCTION ...`

It calls one of its functions with the further arguments, and writes what that returns as JSON.
"""

import importlib
import json
import platform
import sys
import traceback
from pathlib import Path
from typing import Any

import slicer


def describe(*modules: str) -> dict[str, Any]:
    for name in modules:
        if not hasattr(slicer.modules, name.lower()):
            raise RuntimeError(f"Slicer did not load the module {name}.")
    from brainnorm_slicer.gui import packages

    names = ["brainnorm", "brainnorm_slicer", *modules, *(f"{name}Lib" for name in modules)]
    return {
        "slicer": slicer.app.applicationVersion,
        "python": platform.python_version(),
        "system": platform.platform(),
        "files": [importlib.import_module(name).__file__ for name in names],
        "missing": packages.missing(),
    }


def install_packages() -> None:
    """Nothing is asked in testing mode, so `check_slicer.py` has asked before."""
    from brainnorm_slicer.gui import packages

    if not packages.offer_to_install():
        raise RuntimeError(f"Still missing: {', '.join(packages.missing())}")


def self_test(module: str) -> None:
    """Do what Reload and Test does."""
    slicer.util.selectModule(module)
    getattr(importlib.import_module(module), f"{module}Test")().runTest()


def write_cohort(module: str, folder: str) -> int:
    """Write a small simulated cohort for a module's batch script, and return its size."""
    from brainnorm.cli.demo_cohorts import write_subjects
    from brainnorm.csm import simulate
    from brainnorm.simulation import heads, label_maps

    def place(name: str) -> Path:
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    if module == "CSMEvaluation":
        patients = simulate.simulated_cohort(2)
        simulate.write_cohort(patients, place)
        return len(patients)
    if module == "AGSN":
        subjects = label_maps.simulated_cohort(6)
    elif module == "TemplateBuilder":
        subjects = heads.simulated_cohort(3, spacing_mm=4)
    else:
        subjects = heads.scaled_heads(1)
    return len(write_subjects(subjects, place))


def main(answer: str, function: str, *arguments: str) -> int:
    try:
        Path(answer).write_text(json.dumps(globals()[function](*arguments)), "utf-8")
    except Exception:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    slicer.util.exit(main(*sys.argv[1:]))
