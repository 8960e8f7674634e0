"""Tables in, as people save them, and tables out, as UTF-8 CSV."""

import csv
import functools
import io
import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from brainnorm.io.atomic import atomic_path
from brainnorm.io.files import check_archive, read_start, reading
from brainnorm.io.limits import CELLS, COLUMNS
from brainnorm.io.text import decimal_marks, is_missing, number_advice, parse_number, read_text
from brainnorm.problems import InputError, listing, warn

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@]")
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|median|sd|std|stdev):?", re.IGNORECASE)
_ROWS_AT_ONCE = 2000
# Most columns hold only such numbers, which need none of `parse_number`'s care.
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]+)?")
_NO_GROUP_OF_THREE = re.compile(r"\.(?![0-9]{3}$)")


@dataclass(frozen=True)
class Table:
    """Named columns, and one dictionary a row. None is a missing value.

    `table["sx"]` is a column, and `pandas.DataFrame(table.rows)` is a data frame.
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


@dataclass(frozen=True)
class TextTable(Table):
    """A table as read: every cell is text, and column names are folded by `column_key`."""

    path: Path
    headings: Mapping[str, str]
    """Each column's name as the file spells it."""
    lines: Sequence[int]
    delimiter: str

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
            all(map(_PLAIN.fullmatch, cells)) and any(map(_NO_GROUP_OF_THREE.search, cells))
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
    return "row" if path.suffix.lower().startswith(".xls") else "line"


@functools.lru_cache(maxsize=4096)
def column_key(heading: str) -> str:
    """Fold a heading's case and spacing: 'Field Strength' is `field_strength`."""
    return re.sub(r"[\s\-]+", "_", unicodedata.normalize("NFKC", heading).strip()).lower()


def read_table(
    path: str | Path,
    expected: Collection[str] = (),
    keys_of: Callable[[Sequence[str]], list[str]] | None = None,
) -> TextTable:
    """Read delimited text or `.xlsx`.

    The header is the first row that holds an `expected` column, or else the first that is as wide
    as the rest, so titles above it are skipped. `keys_of` turns the headings into column names,
    where `column_key` will not do.
    """
    path = Path(path)
    rows, delimiter = read_rows(path)
    start = _header_row(rows, expected)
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
    )


def _sums_up(cells: Sequence[str]) -> bool:
    """Whether a row holds a word such as 'Total', and otherwise only numbers."""
    figures = (parse_number(cell) is not None for cell in cells[1:] if cell)
    return _SUMMARY.fullmatch(cells[0]) is not None and all(figures)


def read_rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """Each row that is not empty or a comment, with its line number; and the delimiter."""
    with reading(path, "a table"):
        start = read_start(path, 4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    raw, delimiter = (_sheet_rows(path), ",") if start == b"PK\3\4" else _text_rows(path)
    cleaned = ((line, [_clean(cell) for cell in cells]) for line, cells in raw)
    rows = [
        (line, cells)
        for line, cells in cleaned
        if any(cells) and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    if not rows:
        raise InputError(f"{path} is empty. It needs a header and at least one row.")
    return rows, delimiter


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ")
    if not (cell := cell.strip()).startswith(("=", "'")):
        return cell
    if guarded := re.fullmatch(r'="(.*)"', cell):  # How exports keep the zeros of 007.
        return guarded[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _text_rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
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


def _sheet_rows(path: Path) -> list[tuple[int, list[str]]]:
    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        # openpyxl remarks on every style and extension that it passes over.
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        filled = (sheet for sheet in visible if len(_filled_rows(sheet, path, most=2)) > 1)
        if not (sheets := list(filled)):
            return []
        if len(sheets) > 1:
            warn(f"{path} has {len(sheets)} sheets. Only the first, '{sheets[0].title}', is read.")
        rows = _filled_rows(sheets[0], path)
    # A note beside the table stands in a column with no name, as it would in a CSV export.
    width = max(len(cells) for _, cells in rows)
    CELLS.check(width * len(rows), path)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _filled_rows(sheet: Any, path: Path, most: int | None = None) -> list[tuple[int, list[str]]]:
    # One formatted cell in a far corner makes a sheet claim billions of cells.
    sheet.reset_dimensions()
    rows, count = [], 0
    for line, row in enumerate(sheet.iter_rows(), start=1):
        count += max(len(row), 1)
        CELLS.check(count, path, f"over {CELLS.most:,}")
        if any(cells := [_shown(cell) for cell in row]):
            while not cells[-1]:
                cells.pop()
            rows.append((line, cells))
        if len(rows) == most:
            break
    return rows


def _shown(cell: Any) -> str:
    """A spreadsheet cell as text, with the zeros that its format shows, as in 007."""
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def _header_row(rows: Sequence[tuple[int, list[str]]], expected: Collection[str]) -> int:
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
