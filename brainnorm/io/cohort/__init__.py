"""Reading a cohort from a table, a BIDS or FreeSurfer folder, or a list of files."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from brainnorm.io.cohort import (
    folders,
    headings,
    joining,
    memory,
    outputs,
    passed_over,
    people,
    segment_statistics,
    subfolders,
)
from brainnorm.io.cohort.headings import ID_COLUMNS, Renaming
from brainnorm.io.cohort.people import Names
from brainnorm.io.cohort.rows import cohort_from_table, numbered
from brainnorm.io.cohort.subjects import Cohort, Subject, repeats
from brainnorm.io.cohort.volumes import from_any_table, is_wide, with_measurements
from brainnorm.io.files import is_listed
from brainnorm.io.images import ImageSource
from brainnorm.io.tables import TableSource, in_memory
from brainnorm.problems import InputError, listing, warn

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
    "refuse_ties",
    "repeats",
    "survey",
]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".tab", ".dat")

Tables: TypeAlias = TableSource | Iterable[TableSource]


@dataclass(frozen=True)
class Request:
    """A source with the options of `read_cohort`, for a reader that only chooses `files_are`."""

    source: "CohortSource"
    join: Tables = ()
    columns: Mapping[str, str] | None = None
    subjects: Names | None = None
    exclude: Names | None = None


CohortSource: TypeAlias = Cohort | Request | TableSource | Iterable[Subject | ImageSource]


def read_cohort(
    source: CohortSource,
    files_are: str = "image",
    *,
    join: Tables = (),
    columns: Mapping[str, str] | None = None,
    subjects: Names | None = None,
    exclude: Names | None = None,
) -> Cohort:
    """Find the subjects in a table, a folder, or a list of images.

    Parameters
    ----------
    source : path, data frame, Table or list
        A table with a row for each subject; a folder of scans, of subfolders, of BIDS or of
        FreeSurfer; a pattern; or a list of files, images or `Subject`s. Paths in a data frame start
        at the working folder.
    files_are : str
        The column that bare files and images fill.
    join : table or list of tables, optional
        Their columns are added, by matching ids.
    columns : mapping, optional
        Which heading holds a column, as in ``{"age": "Alter"}``.
    subjects, exclude : list of str, optional
        The ids to keep, and those to leave out.

    Returns
    -------
    Cohort
        Warnings name the scans and rows that were passed over.

    Examples
    --------
    >>> brainnorm.read_cohort("scans", join="ages.xlsx", exclude=["07"]).ids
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


def survey(request: Request, files_are: str) -> tuple[Cohort, list[passed_over.Unused]]:
    """The cohort, also if some T1 cannot be chosen, and all that was passed over."""
    with passed_over.gathering() as unused:
        cohort = _gathered(request, files_are, needs_ids=True)
    return cohort, _still_unused(unused, cohort)


def _still_unused(unused: list[passed_over.Unused], cohort: Cohort) -> list[passed_over.Unused]:
    """A joined table may name a file that the search passed over."""
    names = {thing.what.name for thing in unused if isinstance(thing.what, Path)}
    values = (value for subject in cohort for value in subject.values.values()) if names else ()
    used = {os.path.normpath(v) for v in values if isinstance(v, Path) and v.name in names}
    return [t for t in unused if t.is_expected or os.path.normpath(t.what) not in used]


def refuse_ties(cohort: Cohort) -> None:
    """Unless the subject was left out, or a joined table names its T1."""
    if not (tied := [s.id for s in cohort if s.id in cohort._ties and "image" not in s.values]):
        return
    scans = [passed_over.shown(path, cohort.source) for path in cohort._ties[tied[0]]]
    also = f" The same holds for {listing(tied[1:])}." if tied[1:] else ""
    raise InputError(
        f"The T1 of {tied[0]} cannot be chosen: it could be any of {listing(scans)}.{also} Write "
        "a table with `brainnorm cohort FOLDER -o cohort.csv`, and fill in its `image`; or use "
        "--exclude. If these are different people, give a pattern such as FOLDER/*/*."
    )


def _fulfil(request: Request, files_are: str, needs_ids: bool) -> Cohort:
    with passed_over.gathering() as unused:
        try:
            cohort = _gathered(request, files_are, needs_ids)
        except InputError as error:
            # What was passed over may be why nothing was found.
            raise InputError(" ".join([str(error), *passed_over.remarks(unused, None)])) from error
    if needs_ids:
        refuse_ties(cohort)
    for remark in passed_over.remarks(_still_unused(unused, cohort), cohort.source):
        warn(remark)
    return cohort


def _gathered(request: Request, files_are: str, needs_ids: bool) -> Cohort:
    source, join, renaming = request.source, request.join, Renaming(request.columns)
    if isinstance(source, Request):
        source = _gathered(source, files_are, needs_ids)
    everyone = (
        source if isinstance(source, Cohort) else _read(source, files_are, renaming, needs_ids)
    )
    is_one = isinstance(join, str | os.PathLike) or in_memory(join)
    sources: Any = [join] if is_one else join
    tables = [(given, renaming.read(given)) for given in sources]
    renaming.require_all_met()
    cohort = people.chosen(everyone, request.subjects, request.exclude)
    kept = set(cohort.ids)
    left_out = [subject for subject in everyone if subject.id not in kept]
    for given, table in tables:
        rows = memory.with_objects(cohort_from_table(table), given, table)
        cohort = joining.join(cohort, rows, left_out)
    if not isinstance(source, Cohort):
        if needs_ids:
            people.warn_of_repeats(cohort)
            people.warn_of_copies(cohort)
        people.warn_of_shared_ages(cohort)
    return cohort


def _read(source: Any, files_are: str, renaming: Renaming, needs_ids: bool) -> Cohort:
    if in_memory(source):
        return _from_table(source, renaming, needs_ids)
    if isinstance(source, Mapping) and all(map(memory.is_image, source.values())):
        return Cohort(tuple(Subject(name, {files_are: image}) for name, image in source.items()))
    is_one = isinstance(source, str | os.PathLike | Subject) or memory.is_image(source)
    items: list[Any] = [source] if is_one or not isinstance(source, Iterable) else list(source)
    if all(isinstance(item, Subject) for item in items):
        return Cohort(tuple(items))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return memory.from_images(items, files_are)
    paths = outputs.without_outputs([match for item in items for match in _expand(Path(item))])
    if len(paths) == 1 and is_table(paths[0]):
        return _from_table(paths[0], renaming, needs_ids)
    if tables := [path for path in paths if is_table(path)]:
        if tables == paths and (cohort := _from_segment_statistics(paths, renaming)):
            return cohort
        raise InputError(
            f"{tables[0]} is a table, and other files were given with it. Give one table, or only "
            "images. To add a table's columns to images, use --join."
        )
    return folders.from_paths(paths, files_are, renaming)


def _from_table(source: TableSource, renaming: Renaming, needs_ids: bool) -> Cohort:
    if not needs_ids:
        return cohort_from_table(numbered(renaming.read(source, "age")))
    table = renaming.read(source)
    return memory.with_objects(from_any_table(table), source, table)


def _from_segment_statistics(paths: list[Path], renaming: Renaming) -> Cohort | None:
    """Slicer saves a table for each subject."""
    tables = [renaming.read(path) for path in paths]
    if not all(map(segment_statistics.is_table, tables)):
        return None
    named = map(segment_statistics.with_one_volume, tables, subfolders.names_for(paths))
    return Cohort(tuple(subject for table in named for subject in from_any_table(table)))


def covariates(cohort: Cohort) -> list[str]:
    """The columns of numbers and words, without other spellings of ours, such as `gender`."""
    plain: dict[str, bool] = {}
    for subject in cohort:
        for column, value in subject.values.items():
            plain[column] = plain.get(column, True) and isinstance(value, str | int | float)
    ours = {column: headings.meaning(column) for column in plain}
    return [c for c in plain if plain[c] and (ours[c] == c or ours[c] not in plain)]


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_ENDINGS and is_listed(path)


def _expand(path: Path) -> list[Path]:
    """Match wildcards, which Windows leaves to the program."""
    if os.path.lexists(path):
        return [path.absolute()]
    path = path.absolute()
    with suppress(ValueError):  # Not a valid pattern.
        found = Path(path.anchor).glob(str(path.relative_to(path.anchor)))
        # As in a shell, only a pattern that starts with a dot matches hidden files.
        if matches := sorted(f for f in found if f.name[0] != "." or path.name[0] == "."):
            return matches
    raise InputError(f"{path} does not exist. Check the path.")
