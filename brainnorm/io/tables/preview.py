"""The corner of a table that a prompt or a notebook shows."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 10, 8, 24
_MORE = "…"


def as_text(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> str:
    cells = _corner(columns, rows, _MOST_ROWS)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in cells]
    return "\n".join([*lines, f"[{size_of(columns, rows)}]"])


def as_html(
    columns: Sequence[str], rows: Sequence[Mapping[str, Any]], most_rows: int = _MOST_ROWS
) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *body = _corner(columns, rows, most_rows)
    return (
        f"<table><thead>{line(header, 'th')}</thead><tbody>"
        + "".join(line(row, "td") for row in body)
        + f"</tbody></table><p>{size_of(columns, rows)}</p>"
    )


def size_of(columns: Sequence[str], rows: Sequence[Any]) -> str:
    counts = {"row": len(rows), "column": len(columns)}
    return " × ".join(f"{n:,} {word}{'' if n == 1 else 's'}" for word, n in counts.items())


def _corner(
    columns: Sequence[str], rows: Sequence[Mapping[str, Any]], most_rows: int
) -> list[list[str]]:
    """The header and the first rows, with a mark wherever more follows."""
    shown = columns[:_MOST_COLUMNS]
    cells = [list(map(_cell, shown))]
    cells += [[_cell(row.get(column)) for column in shown] for row in rows[:most_rows]]
    if len(rows) > most_rows:
        cells.append([_MORE] * len(shown))
    return [[*row, _MORE] for row in cells] if len(columns) > _MOST_COLUMNS else cells


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}" if abs(value) < 1e5 else f"{value:.0f}"
    text = "" if value is None else " ".join(str(value).split())
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + _MORE
