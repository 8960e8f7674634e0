"""A table in a module's panel."""

from collections.abc import Sequence
from typing import Any

import qt

_ROW_HEIGHT = 22


def set_up(table: Any, headings: Sequence[str]) -> None:
    """Whole rows are selected, one at a time, and nothing is typed into them."""
    table.columnCount = len(headings)
    table.setHorizontalHeaderLabels(headings)
    table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
    table.horizontalHeader().stretchLastSection = True
    table.verticalHeader().visible = False
    table.verticalHeader().defaultSectionSize = _ROW_HEIGHT
    table.setSelectionBehavior(qt.QAbstractItemView.SelectRows)
    table.setSelectionMode(qt.QAbstractItemView.SingleSelection)
    table.setEditTriggers(qt.QAbstractItemView.NoEditTriggers)


def fill(table: Any, rows: Sequence[Sequence[str]]) -> None:
    """Change only the cells that differ, which keeps the selection."""
    table.rowCount = len(rows)
    for row, cells in enumerate(rows):
        for column, text in enumerate(cells):
            if (item := table.item(row, column)) is None:
                table.setItem(row, column, qt.QTableWidgetItem(text))
            elif item.text() != text:
                item.setText(text)


def selected(table: Any) -> int | None:
    items = table.selectedItems()
    return items[0].row() if items else None
