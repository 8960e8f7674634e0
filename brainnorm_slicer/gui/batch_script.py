"""What the modules' batch scripts share."""

import inspect
import sys
import traceback
from collections.abc import Callable
from typing import Any

import slicer

from brainnorm.problems import InputError
from brainnorm_slicer.gui import packages
from brainnorm_slicer.nodes.tables import column_from_node


def main(usage: str | None, run: Callable[..., Any]) -> None:
    """Call `run` with the script's arguments, print its outputs' summary, and end Slicer.

    The exit codes are the command's: 0 done, 2 bad input, 3 some subjects failed; 1 any other
    error.
    """
    code = 1
    try:
        code = _exit_code(usage, run, sys.argv[1:])
    except InputError as error:
        print(error, file=sys.stderr)
        code = 2
    except Exception:
        traceback.print_exc()
    # Without this, Slicer would stay open with no window.
    slicer.util.exit(code)


def _exit_code(usage: str | None, run: Callable[..., Any], arguments: list[str]) -> int:
    try:
        inspect.signature(run).bind(*arguments)
    except TypeError:
        raise InputError(usage) from None
    if missing := packages.missing():
        remedy = f"import {packages.__name__} as p; p.offer_to_install()"
        raise InputError(f"Missing: {', '.join(missing)}. In Slicer's console, run: {remedy}")
    outputs = run(*arguments)
    print(outputs.summary)
    return 3 if "failed" in column_from_node(outputs.tables["subjects"], "status") else 0
