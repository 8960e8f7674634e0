"""Arguments, progress and the closing lines that the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Runner, default_jobs
from brainnorm.cli import add_command
from brainnorm.cli.progress import progress_display
from brainnorm.io.cohort import Cohort, Request, read_cohort
from brainnorm.io.cohort.lesion_search import without_search
from brainnorm.io.tables import Table
from brainnorm.problems import collect_warnings
from brainnorm.report.page import Page

_MOST_WARNED_SHOWN = 10

Step = tuple[
    str, str, Callable[[argparse.ArgumentParser], None], Callable[[argparse.Namespace], int]
]
"""Its name, its purpose, what adds its arguments, and what runs it."""


def add_steps(parser: argparse.ArgumentParser, steps: Iterable[Step]) -> None:
    """For a command such as `lifespan`, whose `run` then calls `arguments.step`."""
    choices = parser.add_subparsers(title="steps", metavar="STEP", required=True)
    for name, purpose, add_arguments, run in steps:
        step = add_command(choices, name, purpose)
        add_arguments(step)
        step.set_defaults(step=run)


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=default is None,
        default=default,
        help="folder for the results and report.html"
        + (" (default: %(default)s)" if default else ""),
    )


def add_cohort(parser: argparse.ArgumentParser) -> None:
    """COHORT, -o, and the options of every cohort command."""
    parser.add_argument(
        "cohort",
        metavar="COHORT",
        nargs="+",
        help="a table with a row for each subject, a BIDS or FreeSurfer folder, or image files",
    )
    add_output(parser)
    add_choosing(parser).add_argument(
        "--join",
        metavar="TABLE",
        action="append",
        default=[],
        help="add this table's columns to the cohort, matching rows by subject; may be repeated",
    )
    parser.add_argument(
        "--no-lesion-search",
        action="store_true",
        help="do not search T1 scans for lesions; a `lesion_mask` is still used",
    )
    add_workers(parser)


def add_choosing(parser: argparse.ArgumentParser) -> Any:
    """--subjects, --exclude and --column, which `choices` gathers. Returns their group."""
    group = parser.add_argument_group("choosing subjects and columns")
    group.add_argument(
        "--subjects",
        metavar="LIST",
        action="append",
        help="use only these subjects: ids joined by commas, or a text file with one id per line",
    )
    group.add_argument(
        "--exclude",
        metavar="LIST",
        action="append",
        help="leave out these subjects, listed in the same way",
    )
    group.add_argument(
        "--column",
        metavar="NAME=HEADING",
        type=_named_heading,
        action="append",
        default=[],
        help="use your column HEADING as the column NAME, as in group=Diagnosis; may be repeated",
    )
    return group


def _named_heading(text: str) -> tuple[str, str]:
    name, _, heading = map(str.strip, text.partition("="))
    if not (name and heading):
        raise argparse.ArgumentTypeError(f"write it like group=Diagnosis, not '{text}'")
    return name, heading


def choices(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments `columns`, `subjects` and `exclude` of a reader."""
    return {
        "columns": dict(arguments.column),
        "subjects": arguments.subjects,
        "exclude": arguments.exclude,
    }


def add_workers(parser: argparse.ArgumentParser) -> None:
    running = parser.add_argument_group("running")
    running.add_argument(
        "--jobs",
        metavar="N",
        type=int,
        default=default_jobs(),
        help="how many subjects to process at once (default on this machine: %(default)s)",
    )
    running.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on a Dask cluster, given by its scheduler, as in tcp://127.0.0.1:8786",
    )
    add_progress(running)


def add_progress(parser: Any) -> None:
    parser.add_argument(
        "--progress",
        choices=("bar", "json", "none"),
        default="bar",
        help="show progress as a bar (the default; plain lines if stderr is no terminal), not at "
        "all, or as lines of JSON on stdout, with the step as `stage`, its `done` and `total`, and "
        "the whole run's `fraction` and `seconds_left`",
    )


@dataclass(frozen=True)
class CohortRun:
    """What a cohort command hands to its study and its export."""

    cohort: Cohort
    warnings: tuple[str, ...]
    """From reading the cohort and its joined tables."""
    output: OutputFolder
    runner: Runner

    def with_warnings(self, result: Any) -> Any:
        return replace(result, warnings=self.warnings + result.warnings)

    def conclude(self, page: Page) -> int:
        return conclude(self.output, page.warnings, page.subjects)


@contextmanager
def cohort_run(
    arguments: argparse.Namespace, export: ModuleType, read: Callable[[Any], Cohort] = read_cohort
) -> Iterator[CohortRun]:
    """Read the cohort, take the output folder, and keep the workers for the block."""
    with collect_warnings() as warnings:
        cohort = read(Request(arguments.cohort, arguments.join, **choices(arguments)))
    if arguments.no_lesion_search:
        cohort = without_search(cohort)
    with output_folder(arguments, export) as output, workers(arguments, output) as runner:
        yield CohortRun(cohort, tuple(warnings), output, runner)


@contextmanager
def workers(arguments: argparse.Namespace, output: OutputFolder) -> Iterator[Runner]:
    """As `add_workers` describes them, with their checkpoints in the output folder."""
    with (
        progress_display(arguments.progress) as progress,
        Runner(
            arguments.jobs,
            scheduler=arguments.scheduler,
            progress=progress,
            checkpoints=output.checkpoints,
        ) as runner,
    ):
        yield runner


def output_folder(arguments: argparse.Namespace, export: ModuleType) -> OutputFolder:
    """`export` is the command's module in `brainnorm.export`."""
    return OutputFolder(arguments.output, export.COMMAND, export.FILES)


def conclude(output: OutputFolder, warnings: Sequence[str], subjects: Table | None = None) -> int:
    """Name each problem on stderr and the report on stdout, and give the exit code."""
    rows = list(subjects or ())
    warned = [f"{row['subject']}: {row['reason']}" for row in rows if row["status"] == "warning"]
    failed = [f"{row['subject']}: {row['reason']}" for row in rows if row["status"] == "failed"]
    if (more := len(warned) - _MOST_WARNED_SHOWN) > 0:
        warned[_MOST_WARNED_SHOWN:] = [f"{more} more subjects have warnings; see subjects.csv."]
    lines = [f"Warning: {line}" for line in (*warnings, *warned)]
    lines += [f"Failed: {line}" for line in failed]
    if rows:
        lines.append(f"Used {len(rows) - len(failed)} of {len(rows)} subjects.")
    for line in lines:
        print(line, file=sys.stderr)
    print(output.path / "report.html")
    return 3 if failed else 0
