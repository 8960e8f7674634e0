"""What the modules' batch scripts share. They take their flags from the command's own parser."""

import argparse
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import slicer

from brainnorm.cli import parser_for
from brainnorm.cli.progress import progress_display
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError
from brainnorm_slicer.gui import packages
from brainnorm_slicer.nodes.tables import column_from_node
from brainnorm_slicer.options import Options

# Where a Logic method's keyword is not the flag's own name.
_KEYWORDS = {
    "output": "output_folder",
    "column": "columns",
    "union": "unions",
    "to": "target",
    "smooth": "smooth_fwhm_mm",
    "voxel_size": "voxel_size_mm",
    "rf_angle": "rf_angle_degrees",
    "farthest": "farthest_mm",
    "no_lesion_search": "find_lesions",
}
_VALUES: Mapping[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("columns", "unions", "follows"), dict),
    "images": ",".join,
    "already_aligned": lambda text: tuple(filter(None, map(column_key, text.split(",")))),
}


@dataclass(frozen=True)
class Command:
    """A Logic method, by name, that does what a command does."""

    method: str
    third: str | None = None
    """The flag that a word after COHORT and OUTPUT_FOLDER stands for."""


def main(usage: str | None, logic: Callable[[], Any], commands: Mapping[str, Command]) -> None:
    """Run the command that the arguments start with, or else the first, and end Slicer.

    The exit codes are the command's: 0 done, 2 bad input, 3 some subjects failed; 1 any other
    error.
    """
    code = 1
    try:
        code = _exit_code(usage, logic, commands, [word for word in sys.argv[1:] if word != "--"])
    except InputError as error:
        print(error, file=sys.stderr)
        code = 2
    except SystemExit as ending:  # The parser has printed its help, or what is wrong.
        code = 2 if ending.code else 0
    except Exception:
        traceback.print_exc()
    # Without this, Slicer would stay open with no window.
    slicer.util.exit(code)


def _exit_code(
    usage: str | None, logic: Callable[[], Any], commands: Mapping[str, Command], words: list[str]
) -> int:
    named = [name for name in commands if name.split() == words[: len(name.split())]]
    # A cohort's folder may be named as a command is.
    if named and (len(commands) == 1 or _count_of_leading(words) == len(named[0].split()) + 1):
        named = named if {"-o", "--output"} & {*words} else []
    name = named[0] if named else next(iter(commands))
    words = words[len(name.split()) :] if named else words
    if len(words) < 2 and not {"-h", "--help"} & {*words}:
        raise InputError(usage)
    if missing := packages.missing():
        remedy = f"import {packages.__name__} as p; p.offer_to_install()"
        raise InputError(f"Missing: {', '.join(missing)}. In Slicer's console, run: {remedy}")
    keywords = _keywords(name, _as_the_command_takes(words, commands[name].third, usage))
    with progress_display(keywords.pop("progress")) as progress:
        outputs = getattr(logic(), commands[name].method)(**keywords, progress=progress)
    print(outputs.summary)
    steps = outputs.tables.get("steps")
    columns = map(steps.GetColumnName, range(steps.GetNumberOfColumns())) if steps else ()
    is_whole = not any("skipped" in column_from_node(steps, column) for column in columns)
    return (
        0
        if is_whole and "failed" not in column_from_node(outputs.tables["subjects"], "status")
        else 3
    )


def _as_the_command_takes(words: list[str], third: str | None, usage: str | None) -> list[str]:
    """COHORT OUTPUT_FOLDER [THIRD] as flags, unless the folder is given by its flag."""
    if {"-o", "--output", "-h", "--help"} & {word.partition("=")[0] for word in words}:
        return words
    if (count := _count_of_leading(words)) not in ((2, 3) if third else (2,)):
        raise InputError(usage)
    further = [f"{third}={words[2]}"] if count == 3 else []
    return [words[0], "--output", words[1], *further, *words[count:]]


def _count_of_leading(words: list[str]) -> int:
    """Of the words before the first flag."""
    return next((n for n, word in enumerate(words) if word.startswith("--")), len(words))


def keyword_for(name: str) -> str:
    """The Logic method's for the parser's name of a flag."""
    return _KEYWORDS.get(name, name.removeprefix("no_"))


def _keywords(command: str, words: list[str]) -> dict[str, Any]:
    """The Logic method's arguments for a command's. What is at its default is left out."""

    def parsed(arguments: list[str]) -> argparse.Namespace:
        return parser_for(command.split()).parse_args([*command.split(), *arguments])

    given, defaults = parsed(words), vars(parsed(["", "--output", "."]))
    keywords = {
        "cohort": given.cohort[0] if len(given.cohort) == 1 else given.cohort,
        "output_folder": given.output,
        "jobs": given.jobs,
        "progress": given.progress,
    }
    for name, value in vars(given).items():
        # Some defaults are of a type of their own, since giving the same number means more.
        is_given = value != defaults[name] or type(value) is not type(defaults[name])
        if (keyword := keyword_for(name)) not in keywords and is_given:
            value = not value if name.startswith("no_") else value
            keywords[keyword] = _VALUES[keyword](value) if keyword in _VALUES else value
    if command != "run":
        return keywords
    from brainnorm.cli.run import settings_of  # It knows which of its studies each flag is for.

    others = {"cohort", "output_folder", "target", *(field.name for field in fields(Options))}
    return {name: keywords[name] for name in others & {*keywords}} | {
        "settings": settings_of(given)
    }
