"""The `brainnorm` command. Each subcommand is a module here, with `add_arguments` and `run`."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brainnorm.batch.disk import is_full
from brainnorm.batch.memory import keep_freed_memory
from brainnorm.io.atomic import FileInUse
from brainnorm.problems import BrainNormWarning, InputError
from brainnorm.studies import STUDIES, module_of
from brainnorm.version import __version__

_EXIT_CODES = """exit codes:
  0 done, 1 stopped by the system (such as a full disk), 2 bad input,
  3 done but some subjects or studies failed, 130 interrupted"""


def program() -> int:
    """`main`, in a process that ends with it."""
    keep_freed_memory()
    code = main()
    gc.freeze()  # At exit, Python would spend 0.2 s searching the libraries' objects for garbage.
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, given without the word `brainnorm`, and return its exit code."""
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        # Windows would otherwise write a redirected table, or the help, in its own code page.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        parser = parser_for(argv)
        if not argv:
            parser.print_help(sys.stderr)
            return 2
        arguments = parser.parse_args(argv)
        from brainnorm.report.provenance import started_by

        with started_by(argv):
            return _run(arguments)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. Run the same command to continue.", file=sys.stderr)
        return 130


def parser_for(argv: Sequence[str]) -> argparse.ArgumentParser:
    """It lists every command, and knows the arguments of the one that `argv` starts with."""
    parser = argparse.ArgumentParser(
        prog="brainnorm",
        description="Brain spatial normalization. Start with `brainnorm demo`.\n"
        "`brainnorm COMMAND --help` explains a command.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"brainnorm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for study in STUDIES:
        command = add_command(commands, study.name, study.purpose)
        if study.name in argv[:1]:  # Only the one that is asked for gets imported.
            module = module_of(study.name, "cli")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def add_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    sentence = f"{purpose[0].upper()}{purpose[1:]}."
    # An abbreviation that works today would break when a later flag shares its start.
    command = commands.add_parser(
        name, help=purpose, description=sentence, allow_abbrev=False, add_help=False
    )
    command.add_argument(
        "-h",
        "--help",
        action=_Help,
        nargs=0,
        default=argparse.SUPPRESS,
        help="show the flags; --help adds the finer rules, if there are any",
    )
    return command


class _Help(argparse.Action):
    """`--help` ends with the command's file in `notes`, such as `lifespan-fit.txt`."""

    def __call__(
        self, parser: argparse.ArgumentParser, _: Any, __: Any, option_string: str | None = None
    ) -> None:
        parser.print_help()
        notes = Path(__file__).with_name("notes") / f"{'-'.join(parser.prog.split()[1:])}.txt"
        if option_string == "--help" and notes.is_file():
            print(f"\n{notes.read_text('utf-8')}", end="")
        parser.exit()


def _run(arguments: argparse.Namespace) -> int:
    def show(message: Warning | str, *_: Any) -> None:
        print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", BrainNormWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return arguments.run(arguments)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except BrokenPipeError:
            raise
        except (OSError, MemoryError) as error:
            print(f"Error: {_stopped_by(error, arguments)}", file=sys.stderr)
            return 1


def _stopped_by(error: OSError | MemoryError, arguments: argparse.Namespace) -> str:
    if isinstance(error, FileInUse):
        return f"{error} Then run the same command again."
    if isinstance(error, ConnectionError):
        return (
            f"{error}. Finished work is kept. Start it again, and run the same command to continue."
        )
    if isinstance(error, OSError) and is_full(error):
        place = getattr(arguments, "output", "the output")
        return (
            f"There is no room on the disk for {place} ({os.strerror(error.errno or 0)}). "
            "Free some space, and run the same command to continue."
        )
    cause = str(error).rstrip(".") or "Out of memory"
    return f"{cause}. Put that right, and run the same command to continue."
