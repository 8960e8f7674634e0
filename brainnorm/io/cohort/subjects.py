"""A cohort: subjects, each with the files and covariates that a study may ask for."""

import functools
import math
import os
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from brainnorm.io.cohort import verdicts
from brainnorm.io.filenames import folded
from brainnorm.io.images import image_ending, path_or_image, read_image
from brainnorm.io.labels import as_mask, as_weights
from brainnorm.io.limits import SUBJECTS
from brainnorm.io.points import read_points
from brainnorm.io.tables import Table, TableSource, column_key, in_memory
from brainnorm.io.text import number_advice
from brainnorm.io.transforms.chains import TransformFile, chain_in_cell
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Image

FILE_COLUMN = re.compile(
    r"image|t2|(corrected_)?labels|mask|points|landmarks|surfaces|curves|gm|wm|csf|stats"
    r"|(mesh|transform|sites)(_.+)?|sphere_.+|.+_mask"
)
TRANSFORM_COLUMN = re.compile(r"transform(_.+)?")
_POINTS_COLUMN = re.compile(r"points|landmarks|sites(_.+)?")
_PLAIN = frozenset({str, float, int, type(Path())})
_holds_files = functools.lru_cache(maxsize=4096)(FILE_COLUMN.fullmatch)


@dataclass(frozen=True)
class Subject:
    """Describe one row of a cohort.

    Parameters
    ----------
    id : str
    values : mapping
        For each column, a path, an object in memory, or a covariate. Images may be those of
        nibabel or SimpleITK, and points a data frame. Missing values are left out.

    Examples
    --------
    >>> brainnorm.Subject("01", {"image": nibabel.load("01.nii.gz"), "age": 34})
    """

    id: str
    values: Mapping[str, Any] = field(default_factory=dict)
    _rows: tuple[tuple[str, Collection[str]], ...] = field(
        default=(), kw_only=True, compare=False, repr=False, metadata={"fingerprint": False}
    )
    """Each row that describes it, as 'cohort.csv, line 5', with that table's columns."""

    def __post_init__(self) -> None:
        values = {
            column_key(key): value if type(value) in _PLAIN else _as_ours(key, value)
            for key, value in self.values.items()
            if value is not None
        }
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


def _as_ours(column: str, value: Any) -> Any:
    if in_memory(value) and _POINTS_COLUMN.fullmatch(column_key(column)):
        return read_points(value)
    return path_or_image(value)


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


@dataclass(frozen=True, repr=False)
class Cohort:
    """Hold subjects with distinct ids. `read_cohort` makes one.

    Parameters
    ----------
    subjects : tuple of Subject
    source : Path, optional
        The table or folder that listed them.

    Examples
    --------
    >>> brainnorm.read_cohort("scans").to_pandas()
    """

    subjects: tuple[Subject, ...]
    source: Path | None = None
    _headings: Mapping[str, str] = field(
        default_factory=dict, kw_only=True, compare=False, repr=False
    )
    """How the `source` spells each column, if it is a table with one row a subject."""
    _ties: Mapping[str, Sequence[Path]] = field(
        default_factory=dict, kw_only=True, compare=False, metadata={"fingerprint": False}
    )
    """For each subject whose T1 could not be chosen, the scans that it could be."""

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

    def to_table(self) -> Table:
        """Give a row for each subject. `read_cohort` takes it back."""
        columns = list(dict.fromkeys(["subject", *self.columns]))
        rows = [{"subject": subject.id, **subject.values} for subject in self]
        for column in filter(TRANSFORM_COLUMN.fullmatch, columns):
            for row in rows:
                if isinstance(row.get(column), tuple):
                    row[column] = "|".join(map(str, row[column]))
        if verdicts.COLUMN in columns:
            is_taken = not {*columns}.isdisjoint(verdicts.HEADINGS)
            status, reason = verdicts.SPARE_HEADINGS if is_taken else verdicts.HEADINGS
            columns = [*(c for c in columns if c != verdicts.COLUMN), status, reason]
            for row in rows:
                verdict = row.pop(verdicts.COLUMN, verdicts.Verdict())
                row |= {status: verdict.status, reason: verdict.reason}
        return Table(tuple(columns), rows)

    def to_pandas(self) -> Any:
        """Give that table as a `pandas.DataFrame`."""
        return self.to_table().to_pandas()

    def __repr__(self) -> str:
        count = f"{len(self):,} subject{'s' if len(self) > 1 else ''}"
        return f"<Cohort of {count} ({listing(self.ids, 4)}) with {listing(self.columns, 12)}>"

    def _repr_html_(self) -> str:
        return self.to_table()._repr_html_()

    def join(self, table: TableSource) -> "Cohort":
        """Add another table's columns, pairing rows by id. Its values replace the cohort's."""
        from brainnorm.io.cohort import read_cohort

        return read_cohort(self, join=table)
