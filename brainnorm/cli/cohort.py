"""`brainnorm cohort`."""

import argparse
import io
import os
import sys
from pathlib import Path
from typing import Any

from brainnorm.cli import common
from brainnorm.io.cohort import Cohort, Request, passed_over, refuse_ties, survey
from brainnorm.io.cohort.subjects import TRANSFORM_COLUMN
from brainnorm.io.files import require_fetched
from brainnorm.io.tables import Table, write_csv, write_table
from brainnorm.io.transforms.chains import TransformFile, files_in
from brainnorm.problems import InputError, listing, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cohort", metavar="COHORT", nargs="+", help="a folder, a table, or image files")
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        help="also write the subjects as a .csv table, to edit and give to other commands",
    )
    add(
        "--files",
        choices=("image", "labels", "gm"),
        default="image",
        help="what to look for: T1 scans (the default), label maps as `agsn` does, or tissue maps "
        "as `lifespan fit` does",
    )
    common.add_choosing(parser).add_argument(
        "--join",
        metavar="TABLE",
        action="append",
        default=[],
        help="add this table's columns to the cohort, matching rows by subject; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    request = Request(arguments.cohort, arguments.join, **common.choices(arguments))
    cohort, unused = survey(request, arguments.files)
    folder = cohort.source or Path.cwd()
    folder = folder if folder.is_dir() else folder.parent
    _print_table(_table(cohort, folder))
    print(f"\nFound {len(cohort):,} subject{'s' if len(cohort) > 1 else ''}.")
    lists = {
        f"Passed over ({why})": own for why, own in passed_over.by_reason(unused, folder).items()
    }
    for subject in cohort:
        if subject.id in cohort._ties and "image" not in subject.values:
            scans = [passed_over.shown(path, folder) for path in cohort._ties[subject.id]]
            lists[f"Could each be the T1 of {subject.id}"] = scans
    for title, names in lists.items():
        print(f"\n{title}: {len(names):,}", *(f"  {name}" for name in names), sep="\n")
    sys.stdout.flush()
    _warn_of_missing_files(cohort, arguments.files)
    if arguments.output:
        _write(cohort, arguments.output)
        print(f"\n{arguments.output}")
    refuse_ties(cohort)
    return 0


def _table(cohort: Cohort, folder: Path) -> Table:
    """With paths that start at the folder."""
    whole = cohort.to_table()
    first = ["subject", "image"] if cohort._ties or "image" in whole.columns else []
    rows = [
        {key: _cell(subject.values.get(key, value), folder) for key, value in row.items()}
        for subject, row in zip(cohort, whole, strict=True)
    ]
    return Table(tuple(dict.fromkeys([*first, *whole.columns])), rows)


def _cell(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return _relative(value, folder)
    if isinstance(value, tuple) and all(isinstance(item, TransformFile) for item in value):
        names = ((_relative(path, folder), inverted) for path, inverted in value)
        return "|".join(f"[{name},1]" if inverted else name for name, inverted in names)
    return f"{len(value)} structures" if isinstance(value, tuple) else value


def _relative(path: Path, folder: Path) -> str:
    if path.is_relative_to(folder):
        return path.relative_to(folder).as_posix()
    try:
        # `..` leads out of where a linked folder really is.
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.as_posix()


def _print_table(table: Table) -> None:
    def text(value: Any) -> str:
        return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)

    cells = [list(table.columns), *([text(row.get(c)) for c in table.columns] for row in table)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _warn_of_missing_files(cohort: Cohort, files_are: str) -> None:
    """What would make a subject fail, as far as that shows without reading an image."""
    problems = []
    for subject in cohort:
        for column, value in subject.values.items():
            is_chain = isinstance(value, tuple) and TRANSFORM_COLUMN.fullmatch(column)
            for path in [file.path for file in files_in(value)] if is_chain else [value]:
                if isinstance(path, Path):
                    try:
                        subject.require(column)
                        require_fetched(path)
                    except InputError as error:
                        problems.append(f"{subject.id}: {error}")
    for problem in problems:
        warn(problem)
    lacking = [s.id for s in cohort if files_are not in s.values and s.id not in cohort._ties]
    if lacking and files_are in cohort.columns:
        warn(f"No `{files_are}` was found for {listing(lacking, 20)}.")


def _write(cohort: Cohort, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the table's name must end in .csv.")
    if "measurements" in cohort.columns:
        raise InputError(f"{path} was not written: a table of volumes lists no files to choose.")
    table = _table(cohort, path.absolute().parent)
    if path.exists():
        text = io.StringIO()
        write_csv(table, text)
        if path.is_dir() or path.read_bytes() != text.getvalue().encode():
            raise InputError(
                f"{path} exists, and may hold your edits. Remove it, or choose another name."
            )
    write_table(table, path)
