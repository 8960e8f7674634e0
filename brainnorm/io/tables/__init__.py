"""Tables in, as people save them, and tables out, as UTF-8 CSV."""

import csv
import functools
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO, TypeAlias

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import read_start, reading
from brainnorm.io.limits import CELLS, COLUMNS
from brainnorm.io.tables import frames, preview
from brainnorm.io.tables.frames import IN_MEMORY
from brainnorm.io.tables.workbooks import Rows, sheet_rows
from brainnorm.io.text import decimal_marks, is_missing, number_advice, parse_number, read_text
from brainnorm.problems import InputError, listing, warn

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|median|sd|std|stdev):?", re.IGNORECASE)
_ROWS_AT_ONCE = 2000
# Most columns hold only such numbers, which need none of `parse_number`'s care.
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]+)?")
_NO_GROUP_OF_THREE = re.compile(r"\.(?![0-9]{3}$)")


@dataclass(frozen=True, repr=False)
class Table:
    """Hold named columns, as one dictionary for each row.

    ``table["sx"]`` is a column, and iterating gives the rows.

    Parameters
    ----------
    columns : tuple of str
    rows : sequence of mappings
        None is a missing value.

    Examples
    --------
    >>> brainnorm.Table(("subject", "age"), [{"subject": "01", "age": 34}]).to_pandas()
    """

    columns: tuple[str, ...]
    rows: Sequence[Mapping[str, Any]]

    @staticmethod
    def from_rows(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> "Table":
        """From rows of values in the columns' order. NaN becomes None."""
        return Table(tuple(columns), [_row(columns, values) for values in rows])

    @staticmethod
    def from_columns(columns: Mapping[str, Any]) -> "Table":
        """From arrays or lists of one length. Rows are made on demand, which saves memory."""
        return Table(tuple(columns), _RowsOfColumns(columns))

    def __getitem__(self, column: str) -> list[Any]:
        if column not in self.columns:
            raise KeyError(f"No column '{column}'. There are: {', '.join(self.columns)}.")
        return [row.get(column) for row in self.rows]

    def __iter__(self) -> Iterator[Mapping[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_pandas(self) -> Any:
        """Convert it to a `pandas.DataFrame`, in which a missing number is NaN."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("A data frame needs pandas. Run: pip install pandas") from error
        parts = _column_parts(self, slice(None))
        # A column with no value at all would otherwise hold objects.
        parts = [p if any(v is not None for v in p) else np.full(len(p), np.nan) for p in parts]
        return pandas.DataFrame(dict(zip(self.columns, parts, strict=True)))

    def __repr__(self) -> str:
        return preview.as_text(self.columns, self.rows)

    def _repr_html_(self) -> str:
        return preview.as_html(self.columns, self.rows)


TableSource: TypeAlias = str | Path | Table | Any
"""Any stands for a data frame, since pandas is not imported for its type."""


def in_memory(source: object) -> bool:
    """Whether it is a table of ours or a data frame, and not a file."""
    return isinstance(source, Table) or frames.is_frame(source)


def columns_in(source: TableSource) -> list[tuple[str, list[Any]]]:
    """Each heading of a table in memory, and its values."""
    if isinstance(source, Table):
        return [(column, source[column]) for column in source.columns]
    return frames.columns_of(source)


def as_table(source: TableSource) -> Table:
    """A table in memory as a plain one of ours, which settings and `summary.json` can hold."""
    headings, columns = zip(*columns_in(source), strict=True)
    return Table.from_rows(headings, zip(*columns, strict=True))


def name_of(source: TableSource) -> Path:
    """What a message calls it."""
    return IN_MEMORY if isinstance(source, Table) or frames.is_frame(source) else Path(source)


def _row(columns: Iterable[str], values: Iterable[Any]) -> dict[str, Any]:
    return {c: None if v != v else v for c, v in zip(columns, values, strict=True)}


class _RowsOfColumns(Sequence[Mapping[str, Any]]):
    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, which: Any) -> Any:
        if not isinstance(which, slice):
            start = range(len(self))[which]
            return self[start : start + 1][0]
        parts = (column[which] for column in self.columns.values())
        lists = (part.tolist() if hasattr(part, "tolist") else part for part in parts)
        return [_row(self.columns, values) for values in zip(*lists, strict=True)]

    def __iter__(self) -> Iterator[Mapping[str, Any]]:
        for start in range(0, len(self), _ROWS_AT_ONCE):
            yield from self[start : start + _ROWS_AT_ONCE]


@dataclass(frozen=True, repr=False)
class TextTable(Table):
    """A table as read: every cell is text, and column names are folded by `column_key`."""

    path: Path
    headings: Mapping[str, str]
    """Each column's name as the file spells it."""
    lines: Sequence[int]
    delimiter: str
    sheets: Sequence[str] = ()
    """Of a workbook: the one that was read, and then the others."""

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has."""
        return next((name for name in names if name in self.columns), None)

    def with_columns(
        self, columns: Mapping[str, Sequence[str]], lines: Sequence[int]
    ) -> "TextTable":
        """Other cells that stand for these lines of the same file."""
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        headings = {**{column: column for column in columns}, **self.headings}
        return replace(self, columns=tuple(columns), rows=rows, lines=lines, headings=headings)

    def place(self, rows: Sequence[int], with_path: bool = True) -> str:
        """Where the user finds these rows, as in 'cohort.csv, lines 3, 9'."""
        word = _row_word(self.path) + "s" * (len(rows) > 1)
        return f"{self.path}, " * with_path + f"{word} {listing([self.lines[n] for n in rows])}"

    def places(self) -> list[str]:
        """Where each row is, as in 'line 3'."""
        word = _row_word(self.path)
        return [f"{word} {line}" for line in self.lines]

    @functools.cached_property
    def _proven_marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.values())

    def decimal_mark(self, column: str) -> str | None:
        """As the column's numbers show, else the table's, else its delimiter. None if in doubt."""
        cells = [cell for cell in self[column] if "." in cell or "," in cell]
        if not cells or (
            all(map(_PLAIN.fullmatch, cells))
            and (self.path == IN_MEMORY or any(map(_NO_GROUP_OF_THREE.search, cells)))
        ):
            return "."
        if len(own := decimal_marks(cells)) == 1:
            return own.pop()
        implied, other = (",", ".") if self.delimiter == ";" else (".", ",")
        if not own and len(self._proven_marks) == 1:
            (mark,) = self._proven_marks
            # A remark such as '1,2' in another column must not turn 12.345 into 12345.
            return None if mark == other and any(implied in cell for cell in cells) else mark
        return None if self.delimiter != "," and any(other in cell for cell in cells) else implied

    def parsed(self, column: str) -> list[float | None]:
        """Each cell's number, or None if it holds none."""
        cells, mark = self[column], self.decimal_mark(column)
        values = {
            cell: float(cell)
            if mark == "." and _PLAIN.fullmatch(cell)
            else parse_number(cell, mark)
            for cell in set(cells)
        }
        return [values[cell] for cell in cells]

    def numbers(self, column: str) -> list[float]:
        """A column's values, with NaN for missing ones. Anything else is refused by its line."""
        values = self.parsed(column)
        for n, value in enumerate(values):
            if value is None and not is_missing(cell := self.rows[n][column]):
                raise InputError(
                    f"{self.place([n])}: '{cell}' under {self.headings[column]} is not a "
                    f"plain number. {number_advice(cell)}"
                )
        return [math.nan if value is None else value for value in values]


def _row_word(path: Path) -> str:
    return "row" if path == IN_MEMORY or path.suffix.lower().startswith(".xls") else "line"


@functools.lru_cache(maxsize=4096)
def column_key(heading: str) -> str:
    """Fold a heading's case and spacing: 'Field Strength' is `field_strength`."""
    return re.sub(r"[\s\-]+", "_", unicodedata.normalize("NFKC", heading).strip()).lower()


def read_table(
    source: TableSource,
    expected: Collection[str] = (),
    keys_of: Callable[[Sequence[str]], list[str]] | None = None,
) -> TextTable:
    """Read delimited text, `.xlsx`, or a table in memory.

    The header is the first row that holds an `expected` column, or else the first that is as wide
    as the rest, so titles above it are skipped. `keys_of` turns the headings into column names,
    where `column_key` will not do.
    """
    path = name_of(source)
    rows, delimiter, sheets = read_rows(source, expected)
    start = 0 if in_memory(source) else _header_row(rows, expected)
    header = rows[start][1]
    COLUMNS.check(len(header), path)
    CELLS.check(len(header) * len(rows), path)
    keys = keys_of(header) if keys_of else [column_key(heading) for heading in header]
    if repeated := [key for key, count in Counter(keys).items() if key and count > 1]:
        raise InputError(f"{path} has the column {listing(repeated)} twice. Rename or remove one.")

    body = [(line, cells) for line, cells in rows[start + 1 :] if cells != header]
    while body and _sums_up(body[-1][1]):
        line, cells = body.pop()
        warn(f"{path}, {_row_word(path)} {line}: '{cells[0]}' is a summary row, and is left out.")
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line} has more cells than the header has names. "
                f"Put quotes around any cell that holds a '{delimiter}'."
            )
    return TextTable(
        columns=tuple(key for key in keys if key),
        rows=[
            {key: cells[n] if n < len(cells) else "" for n, key in enumerate(keys) if key}
            for _, cells in body
        ],
        path=path,
        headings=dict(zip(keys, header, strict=True)),
        lines=[line for line, _ in body],
        delimiter=delimiter,
        sheets=sheets,
    )


def _sums_up(cells: Sequence[str]) -> bool:
    """Whether a row holds a word such as 'Total', and otherwise only numbers."""
    figures = (parse_number(cell) is not None for cell in cells[1:] if cell)
    return _SUMMARY.fullmatch(cells[0]) is not None and all(figures)


def read_rows(source: TableSource, expected: Collection[str] = ()) -> tuple[Rows, str, list[str]]:
    """Each row that is not empty or a comment; the delimiter; and a workbook's sheets.

    The rows of a table in memory are numbered from 0, as `iloc` has them.
    """
    path, delimiter = name_of(source), ","
    sheets: list[str] = []
    if in_memory(source):
        cells = [[name, *map(frames.as_text, values)] for name, values in columns_in(source)]
        raw = [(n, list(row)) for n, row in enumerate(zip(*cells, strict=True), start=-1)]
    else:
        with reading(path, "a table"):
            start = read_start(path, 4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        if start == b"PK\3\4":
            raw, sheets = sheet_rows(path, functools.partial(_has_header, expected))
        else:
            raw, delimiter = _text_rows(path)
    cleaned = ((line, [_clean(cell) for cell in cells]) for line, cells in raw)
    rows = [
        (line, cells)
        for line, cells in cleaned
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    if not rows:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    return rows, delimiter, sheets


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ")
    if not (cell := cell.strip()).startswith(("=", "'")):
        return cell
    if guarded := re.fullmatch(r'="(.*)"', cell):  # How exports keep the zeros of 007.
        return guarded[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _text_rows(path: Path) -> tuple[Rows, str]:
    text = read_text(path)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _likeliest_delimiter(text)
    if delimiter == " ":
        return [(n + 1, line.split()) for n, line in enumerate(text.splitlines())], delimiter
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error
    if text.count('"') % 2 and any("\n" in cell for _, cells in rows[-1:] for cell in cells):
        raise InputError(f"{path} has a quote that is never closed. Close or remove it.")
    return rows, delimiter


def _likeliest_delimiter(text: str) -> str:
    """The delimiter that splits the most lines alike. csv.Sniffer takes decimal commas for one."""
    unquoted = re.sub(r'"[^"]*"', "x", text[: 1 << 18])
    lines = [line for line in unquoted.splitlines()[:200] if line.strip()]

    def agreement(delimiter: str) -> tuple[int, int]:
        counts = [line.count(delimiter) for line in lines]
        return sum(map(bool, counts)), max(Counter(filter(None, counts)).values(), default=0)

    best = max("\t;,|", key=agreement)
    if agreement(best)[0] * 2 < len(lines) and len({len(line.split()) for line in lines}) == 1:
        return " "
    return best if agreement(best)[0] else ","


def _has_header(expected: Collection[str], rows: Rows) -> bool:
    """Whether an expected heading stands in the first row that is as wide as the rest."""
    header = rows[_header_row(rows, ())][1]
    return any(column_key(cell) in expected for cell in header)


def _header_row(rows: Rows, expected: Collection[str]) -> int:
    widths = [sum(map(bool, cells)) for _, cells in rows[:200]]
    usual = sorted(widths)[len(widths) // 2]
    for n, (_, cells) in enumerate(rows[:50]):
        if widths[n] >= min(usual, 2) and any(column_key(cell) in expected for cell in cells):
            return n
    first = next(n for n, width in enumerate(widths) if width >= usual)
    # R and pandas give the column of row names no heading.
    above = rows[first - 1][1]
    is_header = first > 0 and widths[first - 1] == usual - 1 == len(above) - 1 and not above[0]
    return first - 1 if is_header and rows[first][1][0] else first


def write_table(table: Table, path: str | Path) -> None:
    with (
        atomic_path(Path(path)) as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
    ):
        write_csv(table, file)


def write_csv(table: Table, file: TextIO) -> None:
    """Missing values are empty, and text that a spreadsheet would run gets an apostrophe."""
    file.write(",".join(map(_cell, table.columns)) + "\n")
    for start in range(0, len(table), _ROWS_AT_ONCE):
        cells = [_cells(part) for part in _column_parts(table, slice(start, start + _ROWS_AT_ONCE))]
        file.writelines((",".join(row) or '""') + "\n" for row in zip(*cells, strict=True))


def _column_parts(table: Table, which: slice) -> list[Any]:
    if isinstance(table.rows, _RowsOfColumns):
        return [column[which] for column in table.rows.columns.values()]
    rows = table.rows[which]
    return [[row.get(column) for row in rows] for column in table.columns]


def _cells(values: Any) -> list[str]:
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        # One call for a whole column is three times as fast as a call for each number.
        text = "%.10g," * len(values) % tuple(values.tolist())
        return text.replace("nan", "").split(",")[:-1]
    return list(map(_cell, values))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else f"{value:.10g}"
    return "" if value is None else str(value)


@functools.lru_cache(maxsize=4096)
def _text_cell(text: str) -> str:
    if _FORMULA.match(text) and parse_number(text) is None:
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text
