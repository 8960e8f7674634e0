"""A cohort: subjects, each with the files and covariates that a study may ask for."""

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from brainnorm.io.cohort import demographics, folders
from brainnorm.io.images import image_ending, read_image
from brainnorm.io.labels import as_mask, as_weights
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.tables import TextTable, column_key, read_table
from brainnorm.io.text import is_missing, number_advice, parse_number
from brainnorm.problems import InputError, listing, warn
from brainnorm.space.image import Image

ID_COLUMNS = ("subject", "participant_id", "subject_id", "subjectid", "participant", "id")
_FILE_COLUMN = re.compile(
    r"image|t2|labels|mask|landmarks|surfaces|curves|gm|wm|csf|stats"
    r"|(mesh|transform|sites)(_.+)?|sphere_.+|.+_mask"
)
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".tab")


@dataclass(frozen=True)
class Subject:
    """One row of a cohort. `values` maps a column to a path, an object in memory, or a covariate.

    Missing values are left out.
    """

    id: str
    values: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values = {column_key(key): value for key, value in self.values.items() if value is not None}
        for key, value in values.items():
            if isinstance(value, str | os.PathLike) and _FILE_COLUMN.fullmatch(key):
                values[key] = Path(value).absolute()
        object.__setattr__(self, "id", str(self.id))
        object.__setattr__(self, "values", values)

    def require(self, column: str) -> Any:
        if column not in self.values:
            raise InputError(f"It has no `{column}`. Fill that in, or leave the subject out.")
        return self.values[column]

    def image(self, column: str = "image") -> Image:
        value = self._file(column)
        return value if isinstance(value, Image) else read_image(value)

    def mask(self, column: str = "mask") -> Image:
        """As `as_mask` reads it."""
        return as_mask(self._file(column), f"Its `{column}`")

    def weights(self, column: str = "mask") -> Image | None:
        """As `as_weights` reads it, if the subject has one."""
        return as_weights(self._file(column), f"Its `{column}`") if column in self.values else None

    def _file(self, column: str) -> Any:
        if isinstance(value := self.require(column), int | float):
            raise InputError(f"Its `{column}` is the number {value:g}. Give the path of a file.")
        return value

    def number(self, column: str) -> float:
        value = self.require(column)
        if isinstance(value, str | Path) or not math.isfinite(value):
            raise InputError(
                f"Its `{column}` is '{value}', which is not a plain number. "
                + number_advice(str(value))
            )
        return float(value)

    def text(self, column: str) -> str | None:
        value = self.values.get(column)
        return None if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def repeats(ids: Collection[str]) -> list[str]:
    """In any letter case, since ids name files, and Windows and macOS ignore their case."""
    counts = Counter(subject.casefold() for subject in ids)
    return sorted({subject for subject in ids if counts[subject.casefold()] > 1})


@dataclass(frozen=True)
class Cohort:
    """Subjects with distinct ids, and the table or folder that listed them, if there was one."""

    subjects: tuple[Subject, ...]
    source: Path | None = None

    def __post_init__(self) -> None:
        where = self.source or "The cohort"
        if not self.subjects:
            raise InputError(f"{where} lists no subjects.")
        SUBJECTS.check(len(self.subjects), where)
        if repeated := repeats(self.ids):
            raise InputError(
                f"{where} repeats the subject {listing(repeated)}. Give each row its own id, "
                "differing by more than letter case."
            )

    def __iter__(self) -> Iterator[Subject]:
        return iter(self.subjects)

    def __len__(self) -> int:
        return len(self.subjects)

    @property
    def ids(self) -> list[str]:
        return [subject.id for subject in self.subjects]

    @property
    def columns(self) -> list[str]:
        """The columns in which at least one subject has a value."""
        return list(dict.fromkeys(column for subject in self for column in subject.values))

    def require(self, column: str) -> None:
        if column not in self.columns:
            raise InputError(
                f"{self.source or 'The cohort'} has no `{column}` for any subject. "
                f"It has: {listing(['subject', *self.columns], 12)}."
            )

    def join(self, table: str | Path) -> "Cohort":
        """Add another table's columns, pairing rows by id. Its values replace the cohort's."""
        others = {s.id: s.values for s in cohort_from_table(read_table(table, ID_COLUMNS))}
        # A BIDS session takes its subject's row.
        rows = {s.id: others.get(s.id, others.get(s.id.partition("_ses-")[0])) for s in self}
        lacking = [subject for subject, row in rows.items() if row is None]
        if len(lacking) == len(self):
            raise InputError(
                f"{table} shares no subject with the cohort: its ids look like "
                f"'{next(iter(others))}', and the cohort's like '{lacking[0]}'. Make them match."
            )
        if lacking:
            warn(f"{table} has no row for {listing(lacking)}.")
        joined = (Subject(s.id, {**s.values, **(rows[s.id] or {})}) for s in self)
        return replace(self, subjects=tuple(joined))


CohortSource: TypeAlias = Cohort | str | Path | Iterable[Subject | str | Path]


def read_cohort(source: CohortSource, files_are: str = "image") -> Cohort:
    """Read a table, a BIDS or FreeSurfer folder, a folder of images, or a list of files.

    `files_are` is the column that bare files fill.
    """
    if isinstance(source, Cohort):
        return source
    items = [source] if isinstance(source, str | os.PathLike) else list(source)
    if all(isinstance(item, Subject) for item in items):
        return Cohort(tuple(item for item in items if isinstance(item, Subject)))
    if not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("A cohort is a path, a list of paths, or a list of `Subject`s.")
    paths = [match for item in items for match in _expand(Path(str(item)))]
    if len(paths) == 1 and is_table(paths[0]):
        return cohort_from_table(read_table(paths[0], ID_COLUMNS))
    if tables := [path for path in paths if is_table(path)]:
        raise InputError(f"{tables[0]} is a table. Give one table, or only image files.")
    if len(paths) > 1 or paths[0].is_file():
        return Cohort(_subjects(folders.from_files(paths, files_are)))
    cohort = Cohort(_subjects(folders.from_folder(paths[0], files_are)), paths[0])
    participants = paths[0] / "participants.tsv"
    return cohort.join(participants) if participants.is_file() else cohort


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


def _subjects(found: Sequence[tuple[str, Mapping[str, Path]]]) -> tuple[Subject, ...]:
    return tuple(Subject(name, files) for name, files in found)


def id_column(table: TextTable) -> str:
    column = table.find(*ID_COLUMNS)
    if column is None:
        raise InputError(
            f"{table.path} has no `subject` column. Its header reads: "
            f"{listing(list(table.headings.values()))}. Name the column of ids `subject`."
        )
    return column


def cohort_from_table(table: TextTable) -> Cohort:
    SUBJECTS.check(len(table), table.path)
    ids = id_column(table)
    for line, row in zip(table.lines, table, strict=True):
        if not row[ids]:
            raise InputError(
                f"{table.path}, line {line} has no subject. Add one or remove the row."
            )
    columns = {name: _column_values(table, name, ids) for name in table.columns if name != ids}
    subjects = (
        Subject(subject, {name: values[n] for name, values in columns.items()})
        for n, subject in enumerate(table[ids])
    )
    return Cohort(tuple(subjects), table.path)


def _column_values(table: TextTable, column: str, ids: str) -> list[Any]:
    cells = [None if is_missing(cell) else cell for cell in table[column]]
    if column == "age":
        return demographics.ages_years(table[ids], cells, table.decimal_mark(column))
    if column == "sex":
        return demographics.sexes(cells)
    if column == "group":
        return _groups(table, cells)
    mark = table.decimal_mark(column)
    numbers = [parse_number(cell, mark) if cell else None for cell in cells]
    if _FILE_COLUMN.fullmatch(column):
        # A folder may be called 007, and a column `gm` may hold volumes.
        paths = [_resolve(table, cell) if cell else None for cell in cells]
        named = [path for path, n in zip(paths, numbers, strict=True) if path and n is not None]
        are_numbers = 2 * len(named) > sum(map(bool, cells)) and not any(map(os.path.exists, named))
        if not are_numbers:
            return paths

    def text(cell: str) -> str | Path:
        return _resolve(table, cell) if image_ending(Path(cell.strip('"'))) else cell

    return [
        cell and (text(cell) if n is None else n) for cell, n in zip(cells, numbers, strict=True)
    ]


def _groups(table: TextTable, cells: list[str | None]) -> list[str | None]:
    """Groups are scaled and compared apart, so 'Control' must not be another than 'control'."""
    spellings: dict[str, str] = {}
    groups = [cell and spellings.setdefault(cell.casefold(), cell) for cell in cells]
    if changed := {f"'{a}' as '{b}'" for a, b in zip(cells, groups, strict=True) if a != b}:
        warn(f"{table.path} spells a group in two ways, and takes {listing(sorted(changed))}.")
    return groups


def _resolve(table: TextTable, cell: str) -> Path:
    written = cell.strip('"').replace("\\", "/")
    home = Path.home() / written[2:] if written.startswith("~/") else None
    return home or table.path.absolute().parent / written
