"""A cohort: subjects, each with the files and covariates that a study may ask for."""

import functools
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brainnorm.io.filenames import folded
from brainnorm.io.images import image_ending, read_image
from brainnorm.io.labels import as_mask, as_weights
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.tables import column_key
from brainnorm.io.text import number_advice
from brainnorm.io.transforms.chains import TransformFile, chain_in_cell
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Image

FILE_COLUMN = re.compile(
    r"image|t2|labels|mask|points|landmarks|surfaces|curves|gm|wm|csf|stats"
    r"|(mesh|transform|sites)(_.+)?|sphere_.+|.+_mask"
)
TRANSFORM_COLUMN = re.compile(r"transform(_.+)?")
_holds_files = functools.lru_cache(maxsize=4096)(FILE_COLUMN.fullmatch)


@dataclass(frozen=True)
class Subject:
    """One row of a cohort. `values` maps a column to a path, an object in memory, or a covariate.

    Missing values are left out.
    """

    id: str
    values: Mapping[str, Any] = field(default_factory=dict)
    _rows: tuple[tuple[str, Collection[str]], ...] = field(
        default=(), kw_only=True, compare=False, repr=False, metadata={"fingerprint": False}
    )
    """Each row that describes it, as 'cohort.csv, line 5', with that table's columns."""

    def __post_init__(self) -> None:
        values = {column_key(key): value for key, value in self.values.items() if value is not None}
        for key, value in values.items():
            if not (_holds_files(key) or key == "flair"):
                continue
            if isinstance(value, Path):
                values[key] = value.absolute()
            elif isinstance(value, str) and TRANSFORM_COLUMN.fullmatch(key):
                values[key] = chain_in_cell(value, lambda name: Path(name).absolute())
            # A `flair` may also say only yes or no.
            elif isinstance(value, str | os.PathLike) and (
                key != "flair" or image_ending(Path(value))
            ):
                values[key] = Path(value).absolute()
        object.__setattr__(self, "id", str(self.id))
        object.__setattr__(self, "values", values)

    def require(self, column: str) -> Any:
        row = self._row_of(column)
        if column not in self.values:
            raise InputError(f"It has no `{column}`{row}. Fill that in, or leave the subject out.")
        value = self.values[column]
        chain = value if isinstance(value, tuple) else [value]
        for file in (item.path if isinstance(item, TransformFile) else item for item in chain):
            if row and isinstance(file, Path) and not os.path.lexists(file):
                raise InputError(f"{file} does not exist. Check the path under `{column}`{row}.")
        return value

    def _row_of(self, column: str) -> str:
        return next((f" ({row})" for row, columns in self._rows[::-1] if column in columns), "")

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
            raise InputError(
                f"Its `{column}` is the number {value:g}{self._row_of(column)}. "
                "Give the path of a file."
            )
        return value

    def number(self, column: str) -> float:
        value = self.require(column)
        if isinstance(value, str | Path) or not math.isfinite(value):
            raise InputError(
                f"Its `{column}` is '{value}', which is not a plain number{self._row_of(column)}. "
                + number_advice(str(value))
            )
        return float(value)

    def text(self, column: str) -> str | None:
        value = self.values.get(column)
        # Enough digits that codes such as 1000001 and 1000002 stay apart.
        return (
            f"{value:.15g}" if isinstance(value, float) else None if value is None else str(value)
        )


def repeats(ids: Collection[str]) -> list[str]:
    """In any letter case, since ids name files, and Windows and macOS ignore their case."""
    counts = Counter(map(folded, ids))
    return sorted({subject for subject in ids if counts[folded(subject)] > 1})


def refuse_repeats(ids: Collection[str], where: object, lines: str = "") -> None:
    if repeated := repeats(ids):
        raise InputError(
            f"{where} repeats the subject {listing(repeated)}{lines}. Give each row an id that "
            "differs by more than letter case. For one person's visits, add a column `session`."
        )


@dataclass(frozen=True)
class Cohort:
    """Subjects with distinct ids, and the table or folder that listed them, if there was one."""

    subjects: tuple[Subject, ...]
    source: Path | None = None
    _headings: Mapping[str, str] = field(
        default_factory=dict, kw_only=True, compare=False, repr=False
    )
    """How the `source` spells each column, if it is a table with one row a subject."""

    def __post_init__(self) -> None:
        where = self.source or "The cohort"
        if not self.subjects:
            raise InputError(f"{where} lists no subjects.")
        SUBJECTS.check(len(self.subjects), where)
        refuse_repeats(self.ids, where)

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
                f"It has: {listing(['subject', *self.columns], 12)}. If one of those is meant, "
                f"say so with --column {column}=HEADING."
            )

    def join(self, table: str | Path) -> "Cohort":
        """Add another table's columns, pairing rows by id. Its values replace the cohort's."""
        from brainnorm.io.cohort import read_cohort

        return read_cohort(self, join=table)
