"""Arguments, progress and the closing lines that the commands share."""

import argparse
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from brainnorm.batch.output import OutputFolder
from brainnorm.batch.runner import Progress, Runner, default_jobs
from brainnorm.io.cohort import Cohort
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings

_MOST_WARNED_SHOWN = 10


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=default is None,
        default=default,
        help="folder for the results" + (" (default: %(default)s)" if default else ""),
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
    parser.add_argument(
        "--join",
        metavar="TABLE",
        action="append",
        default=[],
        help="add this table's columns to the cohort, paired by subject; may be repeated",
    )
    add_workers(parser)


def add_workers(parser: argparse.ArgumentParser) -> None:
    running = parser.add_argument_group("running")
    running.add_argument(
        "--jobs",
        metavar="N",
        type=int,
        default=default_jobs(),
        help="worker processes (default here: %(default)s)",
    )
    running.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead"
    )
    add_progress(running)


def add_progress(parser: Any) -> None:
    parser.add_argument(
        "--progress",
        choices=("bar", "json", "none"),
        default="bar",
        help="a bar on a terminal (default), a line of JSON a step on stdout, or nothing",
    )


def joined_cohort(
    arguments: argparse.Namespace, read: Callable[[Any], Cohort]
) -> tuple[Cohort, tuple[str, ...]]:
    """The cohort with its joined tables, and the warnings that reading them gave."""
    with collect_warnings() as warnings:
        cohort = read(arguments.cohort)
        for table in arguments.join:
            cohort = cohort.join(table)
    return cohort, tuple(warnings)


@contextmanager
def output_folder(path: Path, command: str, patterns: Iterable[str]) -> Iterator[OutputFolder]:
    output = OutputFolder(path, command, patterns)
    try:
        yield output
    except InputError:
        output.discard_if_unused()
        raise


@contextmanager
def runner_for(arguments: argparse.Namespace, output: OutputFolder) -> Iterator[Runner]:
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


@contextmanager
def progress_display(style: str) -> Iterator[Progress]:
    bars: list[Any] = []

    def show(stage: str, done: int, total: int) -> None:
        if style == "json":
            print(json.dumps({"stage": stage, "done": done, "total": total}), flush=True)
        elif style == "bar" and sys.stderr.isatty():
            from tqdm import tqdm

            if not bars or bars[-1].desc != stage or done < bars[-1].n:
                close()
                bars.append(tqdm(desc=stage, total=total, unit=""))
            bars[-1].update(done - bars[-1].n)
            if done == total:
                close()

    def close() -> None:
        while bars:
            bars.pop().close()

    try:
        yield show
    finally:
        close()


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
