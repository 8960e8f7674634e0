"""Stop each long command at several moments, fill its disk, and check that it recovers.

    python -m benchmarks.faults [COMMAND ...] [--small-disk DIR]

Testing/faults runs the same checks on the quickest commands. Without a small disk, a limit on the
size of files stands in for a full one. On Linux, `mount -t tmpfs -o size=400m tmpfs DIR` makes one.
"""

import argparse
import os
import shutil
import sys
import tempfile
import traceback
from functools import partial
from pathlib import Path

from brainnorm.batch.room import OVERRULE

sys.path.append(str(Path(__file__).resolve().parents[1] / "Testing"))

from helpers.recovery_checks import Ordeals
from helpers.small_runs import CASES

_LARGEST_SMALL_DISK_BYTES = 2 << 30
_EARLY = ["kill@start", "interrupt@start", "FULL@start"]
_WORKING = ["interrupt@spawn", "interrupt@work", "worker@work kill@work#2"]
_LATE = ["FULL@stage", "kill@report", "interrupt@report", "kill@publish#2", "interrupt@publish#2"]
_SERIES = {
    "register": [*_EARLY, *_LATE],
    "register-surface": [*_EARLY, "interrupt@work", "FULL@stage", "kill@report", "kill@publish#2"],
    # Each of its steps is one of the commands above.
    "demo": ["kill@publish#2", "FULL@stage", "interrupt@work#12", "kill@report#4"],
}


def sweep(command: str, folder: Path, full: str) -> bool:
    ordeals = Ordeals(command, folder)
    series = [m.replace("FULL", full) for m in _SERIES.get(command, [*_EARLY, *_WORKING, *_LATE])]
    checks = {f"survives {len(series)} stopped runs": partial(ordeals.survives, series)}
    if ordeals.case.setting:
        checks["follows a changed setting"] = ordeals.follows_a_changed_setting
    if ordeals.case.column:
        checks["follows a changed cohort"] = ordeals.follows_a_changed_cohort
    checks["refuses a folder in use"] = ordeals.refuses_a_folder_in_use
    if command != "demo":
        checks["spares a user's files"] = ordeals.spares_a_users_files
    passed = True
    for name, check in checks.items():
        try:
            check()
            print(f"{command} {name}: yes", flush=True)
        except AssertionError:
            print(f"{command} {name}: NO\n{traceback.format_exc(limit=-1)}", flush=True)
            passed = False
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commands", metavar="COMMAND", nargs="*", help=", ".join(CASES))
    parser.add_argument("--small-disk", metavar="DIR", type=Path, help="it will be filled")
    arguments = parser.parse_args()
    disk = arguments.small_disk
    if disk and shutil.disk_usage(disk).total > _LARGEST_SMALL_DISK_BYTES:
        parser.error(f"{disk} is not on a small disk of its own.")
    os.environ[OVERRULE] = "1"  # The small disk is meant to fill.
    passed = True
    for command in arguments.commands or CASES:
        with tempfile.TemporaryDirectory(dir=disk) as folder:
            passed &= sweep(command, Path(folder).resolve(), "fill" if disk else "limit")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
