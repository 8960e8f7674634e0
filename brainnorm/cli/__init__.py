"""The `brainnorm` command. Each subcommand is a module here, with `add_arguments` and `run`."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from brainnorm.problems import BrainNormWarning, InputError
from brainnorm.version import __version__

# Only the one that is asked for gets imported.
_COMMANDS = {
    "demo": "run the studies on a simulated cohort",
    "axes": "print the volume and principal axes of every label",
    "agsn": "control for brain size while keeping each group's mean sizes",
    "cranium": "measure head size and intracranial volume from a T1",
    "template": "average a cohort's scans, with their variance",
    "segment": "divide T1 scans into six tissue classes, and rate their quality",
    "lifespan": "model tissue maps over age, and generate priors matched to age and sex",
    "csm": "judge normalization methods by where they take stimulation sites",
    "register-surface": "match two cortices by their folds, on the sphere",
    "register": "align one scan with another, by their images or by landmarks",
    "apply": "move an image, label map, point list or surface through a transform",
}
_EXIT_CODES = """exit codes:
  0 done, 1 stopped by the system (such as a full disk), 2 bad input,
  3 done but some subjects failed, 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="brainnorm",
        description="Brain spatial normalization. `brainnorm COMMAND --help` explains a command.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"brainnorm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        # An abbreviation that works today would break when a later flag shares its start.
        command = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        if argv[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    return _run(parser.parse_args(argv))


def _run(arguments: argparse.Namespace) -> int:
    def show(message: Warning | str, *_: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        # Windows would otherwise write a redirected table in its own code page.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", BrainNormWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return arguments.run(arguments)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("\nInterrupted. Run the same command to continue.", file=sys.stderr)
            return 130
        except BrokenPipeError:  # The reader, such as `head`, has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (OSError, MemoryError) as error:
            cause = str(error) or "Out of memory"
            print(f"Error: {cause}. Put that right and run the same command.", file=sys.stderr)
            return 1
