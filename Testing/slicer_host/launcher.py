"""The stand-in as a program, with the options of Slicer's that `run.py test-slicer` uses."""

import argparse
import sys
import tempfile
from pathlib import Path

from slicer_host.application import Host


def main():
    parser = argparse.ArgumentParser()
    for flag in ("--no-splash", "--testing", "--no-main-window"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--additional-module-paths", nargs="+", type=Path)
    parser.add_argument("--python-script", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Host(Path(scratch), main_window=not options.no_main_window) as host,
    ):
        host.testing = options.testing
        for folder in options.additional_module_paths:
            for path in folder.glob("*.py"):
                host.load_module(path)
        return host.run_script(*options.python_script)


if __name__ == "__main__":
    sys.exit(main())
