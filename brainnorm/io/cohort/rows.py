"""Subjects from the rows of a table."""

import functools
import math
import os
from collections import defaultdict
from pathlib import Path
from typing import Any
from unicodedata import normalize

from brainnorm.io.cohort import demographics, headings, sidecars, verdicts
from brainnorm.io.cohort.headings import ID_COLUMNS, SESSION_COLUMNS
from brainnorm.io.cohort.subjects import (
    FILE_COLUMN,
    TRANSFORM_COLUMN,
    Cohort,
    Subject,
    refuse_repeats,
    repeats,
)
from brainnorm.io.images import image_ending
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.tables import TextTable, column_key
from brainnorm.io.tables.frames import IN_MEMORY
from brainnorm.io.tables.words import MM3_IN, YEARS_IN, words_of
from brainnorm.io.text import is_missing
from brainnorm.io.transforms.chains import chain_in_cell
from brainnorm.problems import InputError, listing, warn


def id_column(table: TextTable) -> str:
    column = table.find(*ID_COLUMNS)
    if column is None:
        sheets = listing([repr(name) for name in table.sheets], 12)
        where = (
            f" in any of its sheets {sheets}. The header of the first"
            if table.sheets[1:]
            else ". Its header"
        )
        raise InputError(
            f"{table.path} has no `subject` column{where} reads: "
            f"{listing(list(table.headings.values()))}. Name the column of ids `subject`, or say "
            "which it is with --column subject=HEADING."
        )
    return column


def numbered(table: TextTable) -> TextTable:
    """With each row's place as its id, unless the table has ids."""
    if table.find(*ID_COLUMNS):
        return table
    cells = {column: table[column] for column in table.columns}
    return table.with_columns({"subject": table.places(), **cells}, table.lines)


def row_ids(table: TextTable) -> list[str]:
    """Each row's subject. A person with several sessions is named as in a BIDS folder."""
    ids = table[id_column(table)]
    if "" in ids:
        raise InputError(
            f"{table.place([ids.index('')])} has no subject. Add one or remove the row."
        )
    if (column := table.find(*SESSION_COLUMNS)) is None:
        return ids
    rows = list(zip(ids, table[column], strict=True))
    sessions = defaultdict(set)
    for person, session in rows:
        sessions[person].add(session)
    return [
        f"{person}_ses-{session.removeprefix('ses-')}"
        if len(sessions[person]) > 1 and not is_missing(session)
        else person
        for person, session in rows
    ]


def cohort_from_table(table: TextTable) -> Cohort:
    """A covariate in another spelling, such as `Gender`, is kept, and also fills our own, `sex`.

    Files are kept only under our name, or each would be used twice.
    """
    SUBJECTS.check(len(table), table.path)
    ids, own = row_ids(table), id_column(table)
    if repeated := set(repeats(ids)):
        rows = [n for n, subject in enumerate(ids) if subject in repeated]
        refuse_repeats(ids, table.path, f" in {table.place(rows, with_path=False)}")
    of_verdicts = verdicts.headings_in(table) or ()
    sources = {column: column for column in table.columns if column not in (own, *of_verdicts)}
    sources |= {
        name: column for name, column in headings.recognized(table).items() if column != own
    }
    columns = {name: _values(table, name, column, ids) for name, column in sources.items()}
    for column in _renamed_files(table, sources, columns):
        del columns[column]
    if of_verdicts:
        cells = zip(*(table[column] for column in of_verdicts), strict=True)
        columns[verdicts.COLUMN] = [
            None if status == "ok" else verdicts.Verdict.of_cells(status, reason)
            for status, reason in cells
        ]
    names, file = frozenset(columns), table.path.name
    subjects = (
        Subject(
            subject,
            {name: values[n] for name, values in columns.items()},
            _rows=((f"{file}, {place}", names),),
        )
        for n, (subject, place) in enumerate(zip(ids, table.places(), strict=True))
    )
    spelt = {name: table.headings[name] for name in table.columns if name in columns}
    return Cohort(tuple(subjects), source_of(table), _headings=spelt)


def source_of(table: TextTable) -> Path | None:
    return None if table.path == IN_MEMORY else table.path


def _renamed_files(
    table: TextTable, sources: dict[str, str], columns: dict[str, list[Any]]
) -> list[str]:
    """The columns of files that are also there under a name of ours, or of the user's."""
    renamed = set()
    for name, column in sources.items():
        heading = column_key(table.headings[column])
        if heading != name and any(isinstance(value, Path | tuple) for value in columns[name]):
            renamed.add(heading)
    return [column for column in renamed & columns.keys() if not FILE_COLUMN.fullmatch(column)]


def _values(table: TextTable, name: str, column: str, ids: list[str]) -> list[Any]:
    """The cells of `column`, read as the cohort's column `name`."""
    cells = [None if is_missing(cell) else cell for cell in table[column]]
    if name == "age":
        return _ages(table, column, ids, cells)
    if name == "sex":
        levels = sidecars.description(table, column).get("levels")
        codes = demographics.sex_codes(table.headings[column])
        for code, level in levels.items() if isinstance(levels, dict) else ():
            codes[code] = str(level.get("Description") if isinstance(level, dict) else level)
        return demographics.sexes(cells, codes)
    if name == "group":
        return _groups(table, cells)
    if name in ("person", "session_id") or (name in SESSION_COLUMNS and _has_leading_zeros(cells)):
        return cells
    numbers = table.parsed(column)
    if name in ("icv_ml", "volume_mm3"):
        wanted = 1e3 if name == "icv_ml" else 1.0
        ratio = wanted / (headings.unit_of(table, column, MM3_IN) or wanted)
        numbers = [n and (n / ratio if math.isfinite(n / ratio) else None) for n in numbers]
    resolve = functools.partial(_resolve, table.path.absolute().parent)
    if FILE_COLUMN.fullmatch(name):
        # A folder may be called 007, and a column `gm` may hold volumes.
        named = [resolve(c) for c, n in zip(cells, numbers, strict=True) if c and n is not None]
        if 2 * len(named) <= sum(map(bool, cells)) or any(map(os.path.exists, named)):
            is_chain = TRANSFORM_COLUMN.fullmatch(name)
            return [c and (chain_in_cell(c, resolve) if is_chain else resolve(c)) for c in cells]

    @functools.cache
    def text(cell: str) -> str | Path:
        is_dicom = name == "flair" and os.path.isdir(resolve(cell))  # noqa: PTH112 (any length)
        return resolve(cell) if is_dicom or image_ending(Path(cell.strip('"'))) else cell

    return [
        cell and (text(cell) if n is None else n) for cell, n in zip(cells, numbers, strict=True)
    ]


def _has_leading_zeros(cells: list[str | None]) -> bool:
    return any(cell and cell.isdigit() and cell != cell.lstrip("0") != "" for cell in cells)


def _ages(table: TextTable, column: str, ids: list[str], cells: list[str | None]) -> list[Any]:
    unit = headings.unit_of(table, column, YEARS_IN) or sidecars.age_unit(table, column)
    if unit is None and words_of(table.headings[column]) == "interview age":
        unit = YEARS_IN["months"]  # As the NIMH Data Archive defines it.
    # The developing Human Connectome Project gives newborns' ages so, and states no unit.
    if unit is None and column == "scan_age" and _could_be_weeks_of_gestation(table, column):
        warn(
            f"In {table.path}, `scan_age` may be newborns' weeks of gestation, so no age is used. "
            "If it is in years, add --column age=scan_age."
        )
        return [None] * len(cells)
    if isinstance(unit, str):
        warn(
            f"The sidecar of {table.path} gives ages in '{unit}', which cannot be turned into "
            "years since birth, so no age is used. Add a table of ages in years with --join."
        )
        return [None] * len(cells)
    return demographics.ages_years(ids, cells, table.decimal_mark(column), unit, table.place)


def _could_be_weeks_of_gestation(table: TextTable, column: str) -> bool:
    ages = [age for age in table.parsed(column) if age is not None]
    return bool(ages) and min(ages) >= 20 and max(ages) <= 46


def _groups(table: TextTable, cells: list[str | None]) -> list[str | None]:
    """Groups are scaled and compared apart, so 'Control' must not be another than 'control'."""
    spellings: dict[str, str] = {}
    groups = [
        cell and spellings.setdefault(normalize("NFKC", cell).rstrip(".").casefold(), cell)
        for cell in cells
    ]
    if rows := [n for n, cell in enumerate(cells) if cell != groups[n]]:
        changed = sorted({f"'{cells[n]}' as '{groups[n]}'" for n in rows})
        warn(f"{table.place(rows)}: a group is spelt in two ways. Taking {listing(changed)}.")
    return groups


def _resolve(folder: Path, cell: str) -> Path:
    written = cell.strip('"').replace("\\", "/")
    return Path.home() / written[2:] if written.startswith("~/") else folder / written
