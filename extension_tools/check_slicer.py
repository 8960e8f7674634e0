"""`python run.py test-slicer`: run the self-tests and batch scripts in an installed Slicer.

Each check gets a Slicer of its own, so that a crash or a hang is laid at the right door.
"""

import argparse
import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
BATCH_SCRIPTS = {
    "ScanNormalization": "scans_batch.py label COHORT OUTPUT",
    "AGSN": "agsn_batch.py COHORT OUTPUT",
    "TemplateBuilder": "template_batch.py COHORT OUTPUT affine",
    "CSMEvaluation": "csm_batch.py COHORT OUTPUT affine",
    "CraniumScaling": "cranium_batch.py COHORT OUTPUT",
}
"""By module. `in_slicer.py` writes each one's cohort."""

_IN_SLICER = Path(__file__).with_name("in_slicer.py")
_PROGRAMS = ("Slicer.exe", "Slicer", "Contents/MacOS/Slicer")
_TRACEBACK = "Traceback (most recent call last)"
_LAST_LINES = 12


class Failed(Exception):
    """Why a check did not pass."""


@dataclass(frozen=True)
class Slicer:
    """An installed Slicer, the modules' folders to load, and a folder for logs and results."""

    program: Path
    module_folders: Sequence[Path]
    folder: Path
    timeout_s: float

    def log(self, check: str) -> Path:
        return self.folder / f"{check}.log"

    def run(self, check: str, script: Path, *arguments: object, window: bool = False) -> None:
        """Run a script. Testing mode keeps the user's settings and start-up script out of it."""
        command = [
            self.program,
            "--no-splash",
            "--testing",
            *([] if window else ["--no-main-window"]),
        ]
        command += ["--additional-module-paths", *self.module_folders, "--python-script", script]
        with self.log(check).open("ab") as log:
            process = subprocess.Popen(
                [*map(str, command), *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            code = process.wait(self.timeout_s)
        except subprocess.TimeoutExpired:
            raise Failed(f"Slicer had not ended after {self.timeout_s:g} s.") from None
        finally:
            _end(process)
        if code:
            raise Failed(f"Slicer ended with the code {code}.")

    def ask(self, check: str, *question: object, window: bool = False) -> Any:
        """Call a function of `in_slicer.py`, and return its answer."""
        answer = self.folder / "answer.json"
        answer.unlink(missing_ok=True)
        self.run(check, _IN_SLICER, answer, *question, window=window)
        if not answer.exists():
            raise Failed("Slicer ended without running the script.")
        return json.loads(answer.read_text("utf-8"))

    def require_no_traceback(self, check: str) -> None:
        """Slicer only prints an exception in a slot or an observer, and goes on."""
        if _TRACEBACK in self.log(check).read_text("utf-8", "replace"):
            raise Failed("Slicer printed a Python error.")


def _end(process: subprocess.Popen[bytes]) -> None:
    """The program is a launcher, whose child would outlive it."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def find_program(path: Path) -> Path | None:
    """Slicer's launcher, given itself, its folder, or `Slicer.app`."""
    candidates = (path, *(path / name for name in _PROGRAMS))
    return next((found.absolute() for found in candidates if found.is_file()), None)


def self_test(slicer: Slicer, module: str, check: str) -> None:
    slicer.ask(check, "self_test", module, window=True)


def batch_script(slicer: Slicer, module: str, module_folder: Path, check: str) -> None:
    # Many users' folders have a space in their name.
    cohort, output = slicer.folder / module / "the cohort", slicer.folder / module / "the results"
    count = slicer.ask(check, "write_cohort", module, cohort)
    script, *words = BATCH_SCRIPTS[module].split()
    paths = {"COHORT": cohort / "cohort.csv", "OUTPUT": output}
    arguments = [paths.get(word, word) for word in words]
    slicer.run(check, module_folder / "Resources" / "Scripts" / script, *arguments)
    for name in ("report.html", "subjects.csv"):
        if not (output / name).is_file():
            raise Failed(f"The script wrote no {name}.")
    with (output / "subjects.csv").open(encoding="utf-8") as file:
        done = sum(row["status"] != "failed" for row in csv.DictReader(file))
    if done != count:
        raise Failed(f"Only {done} of {count} subjects were done.")


def _start(slicer: Slicer, extension: Path, modules: Sequence[str], may_install: bool) -> None:
    """Raise unless this Slicer starts, loads this copy of the modules, and has the packages."""
    found = slicer.ask("start", "describe", *modules)
    print(f"Slicer {found['slicer']}, Python {found['python']}, {found['system']}", flush=True)
    for file in found["files"]:
        if not Path(file).resolve().is_relative_to(extension):
            raise Failed(f"Slicer loads another copy of BrainNorm, {file}. Uninstall that first.")
    if missing := ", ".join(found["missing"]):
        question = f"This Slicer lacks {missing}. Download them into its Python? [y/N] "
        if not (may_install or (sys.stdin.isatty() and input(question).lower().startswith("y"))):
            raise Failed(f"This Slicer lacks {missing}. To install them, add --install-packages.")
        print(f"Installing {missing}", flush=True)
        slicer.ask("start", "install_packages")


def _print_failure(slicer: Slicer, check: str, failure: Exception) -> None:
    lines = slicer.log(check).read_text("utf-8", "replace").strip().splitlines()[-_LAST_LINES:]
    print(f"    {failure}")
    for line in lines:
        print("    | " + line.encode("ascii", "replace").decode())  # Any console can show it.
    print(f"    The whole log: {slicer.log(check)}", flush=True)


def _passes(slicer: Slicer, check: str, run: Callable[[str], None]) -> bool:
    print(f"{check:<34}", end="", flush=True)
    started = time.monotonic()
    try:
        run(check)
        slicer.require_no_traceback(check)
    except Failed as failure:
        print("FAILED")
        _print_failure(slicer, check, failure)
        return False
    print(f"passed in {time.monotonic() - started:.0f} s", flush=True)
    return True


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python run.py test-slicer",
        description="Run each module's self-test and batch script in an installed 3D Slicer, on "
        "simulated heads. Slicer's window opens and closes, and its settings are not changed.",
        epilog="Exit codes: 0 every check passed; 1 some failed; 2 none could be run.",
    )
    add = parser.add_argument
    add("path", type=Path, metavar="PATH", help="Slicer's program, its folder, or Slicer.app")
    add(
        "--modules",
        nargs="+",
        choices=BATCH_SCRIPTS,
        default=list(BATCH_SCRIPTS),
        metavar="NAME",
        help="check only some of: %(choices)s",
    )
    add("--no-batch", action="store_true", help="run only the self-tests")
    add(
        "--install-packages",
        action="store_true",
        help="download the Python packages that Slicer lacks into it, without asking",
    )
    add(
        "--extension",
        type=Path,
        default=ROOT,
        metavar="FOLDER",
        help="check an installed extension's qt-scripted-modules folder, and not this checkout",
    )
    add(
        "--timeout",
        type=float,
        default=1800,
        metavar="SECONDS",
        help="end a Slicer that runs for longer (default: %(default)s)",
    )
    return parser


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if not (program := find_program(options.path)):
        parser.error(f"There is no Slicer at {options.path}. Give its program, folder or app.")
    extension = options.extension.resolve()
    folders = {}
    for name in options.modules:
        folders[name] = extension / name if (extension / name).is_dir() else extension
        if not (folders[name] / f"{name}.py").is_file():
            parser.error(f"{extension} has no {name}.py. Give the folder that holds the modules.")

    scratch = Path(tempfile.mkdtemp(prefix="brainnorm-test-slicer-"))
    slicer = Slicer(program, sorted(set(folders.values())), scratch, options.timeout)
    try:
        _start(slicer, extension, list(folders), options.install_packages)
    except (Failed, OSError) as failure:
        print("No check could be run.")
        _print_failure(slicer, "start", failure)
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            print("Slicer needs a display. On a server, put `xvfb-run -a` before this command.")
        return 2

    checks: dict[str, Callable[[str], None]] = {}
    for name, folder in folders.items():
        checks[f"{name} self-test"] = partial(self_test, slicer, name)
        if not options.no_batch:
            checks[f"{name} batch script"] = partial(batch_script, slicer, name, folder)
    failed = [check for check, run in checks.items() if not _passes(slicer, check, run)]
    if failed:
        print(f"{len(failed)} of {len(checks)} checks FAILED: {', '.join(failed)}.")
        print(f"To report this, send the lines above and the logs in {scratch}")
        return 1
    shutil.rmtree(scratch, ignore_errors=True)
    print(f"{len(checks)} of {len(checks)} checks passed.")
    return 0
