"""The rows of an `.xlsx` workbook, from the sheet that holds the table."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

from brainnorm.io.files import check_archive, reading
from brainnorm.io.limits import CELLS
from brainnorm.problems import listing, warn

Rows: TypeAlias = list[tuple[int, list[str]]]
"""Each row's number in its file, and its cells."""

_ROWS_JUDGED = 60
_FEWEST_WORDS_OF_PROSE = 4


def sheet_rows(path: Path, has_header: Callable[[Rows], bool]) -> tuple[Rows, list[str]]:
    """The rows of the first sheet that is most like the table; and its name, then the others'."""
    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        # openpyxl remarks on every style and extension that it passes over.
        warnings.filterwarnings("ignore", module="openpyxl")
        check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        starts = {sheet.title: _filled_rows(sheet, path, _ROWS_JUDGED) for sheet in visible}
        if not (names := [name for name, start in starts.items() if len(start) > 1]):
            return [], []
        chosen = max(names, key=lambda name: _likeness(starts[name], has_header))
        rows = _filled_rows(book[chosen], path)
    if others := [name for name in names if name != chosen]:
        warn(
            f"{path} has {len(names)} sheets. Only '{chosen}' is read, and not "
            f"{listing([repr(name) for name in others])}. To use another, save it on its own."
        )
    # A note beside the table stands in a column with no name, as it would in a CSV export.
    width = max(len(cells) for _, cells in rows)
    CELLS.check(width * len(rows), path)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows], [chosen, *others]


def _likeness(start: Rows, has_header: Callable[[Rows], bool]) -> tuple[bool, ...]:
    """Notes are sentences, or one cell wide. A key to the columns names them, but has no digit."""
    cells = [cell for _, row in start[1:] for cell in row if cell]
    sentences = sum(len(cell.split()) >= _FEWEST_WORDS_OF_PROSE for cell in cells)
    with_digits = sum(any(map(str.isdigit, "".join(row))) for _, row in start[1:])
    is_wide = 2 * sum(sum(map(bool, row)) > 1 for _, row in start) > len(start)
    return has_header(start), is_wide, 2 * with_digits >= len(start), 3 * sentences < len(cells)


def _filled_rows(sheet: Any, path: Path, most: int | None = None) -> Rows:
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
