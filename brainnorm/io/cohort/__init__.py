"""Reading a cohort from a table, a BIDS or FreeSurfer folder, or a list of files."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from brainnorm.io.cohort import folders, headings, joining, people
from brainnorm.io.cohort.headings import ID_COLUMNS, Renaming
from brainnorm.io.cohort.people import Names
from brainnorm.io.cohort.rows import cohort_from_table, numbered
from brainnorm.io.cohort.subjects import Cohort, Subject, repeats
from brainnorm.io.cohort.volumes import from_any_table, is_wide, with_measurements
from brainnorm.problems import InputError

__all__ = [
    "ID_COLUMNS",
    "Cohort",
    "CohortSource",
    "Request",
    "Subject",
    "cohort_from_table",
    "covariates",
    "is_table",
    "is_wide",
    "read_cohort",
    "read_measured_cohort",
    "read_people",
    "repeats",
]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".tab", ".dat")

Tables: TypeAlias = str | Path | Iterable[str | Path]


@dataclass(frozen=True)
class Request:
    """A source with the options of `read_cohort`, for a reader that only chooses `files_are`."""

    source: "CohortSource"
    join: Tables = ()
    columns: Mapping[str, str] | None = None
    subjects: Names | None = None
    exclude: Names | None = None


CohortSource: TypeAlias = Cohort | Request | str | Path | Iterable[Subject | str | Path]


def read_cohort(
    source: CohortSource,
    files_are: str = "image",
    *,
    join: Tables = (),
    columns: Mapping[str, str] | None = None,
    subjects: Names | None = None,
    exclude: Names | None = None,
) -> Cohort:
    """Read a table, a BIDS or FreeSurfer folder, a folder of images, or a list of files.

    `files_are` is the column that bare files fill. `join` adds the columns of further tables.
    `columns` says which heading holds a column, as in `{"age": "Alter"}`. `subjects` keeps only
    those ids, and `exclude` leaves some out.
    """
    if not isinstance(source, Request):
        source = Request(source, join, columns, subjects, exclude)
    return _fulfil(source, files_are, needs_ids=True)


def read_people(source: CohortSource) -> Cohort:
    """A cohort of which only covariates are needed. A table without ids has its rows numbered."""
    request = source if isinstance(source, Request) else Request(source)
    return _fulfil(request, "image", needs_ids=False)


def read_measured_cohort(source: CohortSource) -> Cohort:
    """Read any cohort of label maps. A table of sizes fills the column `measurements` instead."""
    return with_measurements(read_cohort(source, "labels"))


def _fulfil(request: Request, files_are: str, needs_ids: bool) -> Cohort:
    source, join, renaming = request.source, request.join, Renaming(request.columns)
    cohort = source if isinstance(source, Cohort) else _read(source, files_are, renaming, needs_ids)
    tables = [renaming.read(t) for t in ([join] if isinstance(join, str | Path) else join)]
    renaming.require_all_met()
    cohort = people.chosen(cohort, request.subjects, request.exclude)
    for table in tables:
        cohort = joining.join(cohort, cohort_from_table(table))
    if not isinstance(source, Cohort):
        if needs_ids:
            people.warn_of_repeats(cohort)
        people.warn_of_shared_ages(cohort)
    return cohort


def _read(source: Any, files_are: str, renaming: Renaming, needs_ids: bool) -> Cohort:
    items: list[Any] = [source] if isinstance(source, str | os.PathLike) else list(source)
    if all(isinstance(item, Subject) for item in items):
        return Cohort(tuple(items))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("A cohort is a path, a list of paths, or a list of `Subject`s.")
    paths = [match for item in items for match in _expand(Path(item))]
    if len(paths) == 1 and is_table(paths[0]):
        if needs_ids:
            return from_any_table(renaming.read(paths[0]))
        return cohort_from_table(numbered(renaming.read(paths[0], "age")))
    if tables := [path for path in paths if is_table(path)]:
        raise InputError(
            f"{tables[0]} is a table, and other files were given with it. Give one table, or only "
            "images. To add a table's columns to images, use --join."
        )
    return folders.from_paths(paths, files_are, renaming)


def covariates(cohort: Cohort) -> list[str]:
    """The columns of numbers and words, without other spellings of ours, such as `gender`."""
    plain: dict[str, bool] = {}
    for subject in cohort:
        for column, value in subject.values.items():
            plain[column] = plain.get(column, True) and isinstance(value, str | int | float)
    ours = {column: headings.meaning(column) for column in plain}
    return [c for c in plain if plain[c] and (ours[c] == c or ours[c] not in plain)]


def is_table(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in _TABLE_ENDINGS


def _expand(path: Path) -> list[Path]:
    """Match wildcards, which Windows leaves to the program."""
    if path.exists():
        return [path.absolute()]
    path = path.absolute()
    with suppress(ValueError):  # Not a valid pattern.
        if matches := sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor)))):
            return matches
    raise InputError(f"{path} does not exist. Check the path.")
