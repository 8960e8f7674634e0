"""Table nodes."""

import base64
from collections.abc import Collection
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from brainnorm.io.tables import Table
from brainnorm_slicer.nodes.columns import about
from brainnorm_slicer.nodes.names import add_node
from brainnorm_slicer.wording import for_the_panel

# Slicer saves six digits of a number, so the schema also holds each column's little-endian doubles.
# They are in a row of their own: a column's properties are all shown in its cells' tooltips.
_EXACT, _EXACT_ROW = "brainNormExactValues1", "<exact>{}"
# Its tab-separated files can hold none of these. After a #, the rest of the row would be lost.
_NUMBER_SIGN = "\N{FULLWIDTH NUMBER SIGN}"
_UNSAVABLE = str.maketrans({"\n": " ", "\r": " ", "\t": " ", '"': "'", "#": _NUMBER_SIGN})


def add_table(scene: Any, name: str, table: Table) -> Any:
    """Columns of numbers stay numbers, with NaN for a missing one. Others become text."""
    node = add_node(scene, "vtkMRMLTableNode", name)
    set_table(node, table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def set_table(node: Any, table: Table) -> None:
    rows = list(table)
    columns = vtk.vtkTable()
    for column in table.columns:
        values = [row.get(column) for row in rows]
        if column == "reason":
            values = [value and for_the_panel(str(value)) for value in values]
        array = _vtk_column(values)
        array.SetName(_heading(column))
        columns.AddColumn(array)
    # A table view draws itself again after every change.
    with slicer.util.NodeModify(node):
        node.SetAndObserveTable(columns)
        for column in map(_heading, table.columns):
            _describe(node, column, table.columns)
            if (array := columns.GetColumnByName(column)).IsA("vtkDoubleArray"):
                exact = base64.b64encode(vtk_to_numpy(array).astype("<f8").tobytes())
                node.SetColumnProperty(_EXACT_ROW.format(column), _EXACT, exact.decode())


def _heading(column: str) -> str:
    return column.translate(_UNSAVABLE)


def _describe(node: Any, column: str, beside: Collection[str] = ()) -> None:
    title, unit, description = about(column, beside)
    node.SetColumnTitle(column, title)
    node.SetColumnUnitLabel(column, unit)
    node.SetColumnDescription(column, description)


def _vtk_column(values: list[Any]) -> Any:
    if all(isinstance(value, int) for value in values):
        return numpy_to_vtk(np.array(values, np.int64), deep=True)
    if all(value is None or isinstance(value, int | float) for value in values):
        return numpy_to_vtk(np.array(values, float), deep=True)
    texts = vtk.vtkStringArray()
    for value in values:
        texts.InsertNextValue("" if value is None else str(value).translate(_UNSAVABLE))
    return texts


def restore_digits(scene: Any) -> None:
    """Give back to our tables the digits that saving the scene cut off. Edited cells stay."""
    for node in [node for node in scene.GetNodes() if node.IsA("vtkMRMLTableNode")]:
        _migrate(node)
        for column in _columns(node):
            stored = node.GetColumnProperty(_EXACT_ROW.format(column), _EXACT)
            exact = np.frombuffer(base64.b64decode(stored), "<f8")
            array = node.GetTable().GetColumnByName(column)
            if exact.size == array.GetNumberOfValues() > 0 and array.IsA("vtkDoubleArray"):
                shown = vtk_to_numpy(array)
                rounded = np.array([float(f"{value:.6g}") for value in exact.tolist()])
                np.copyto(shown, exact, where=shown == rounded)
                array.Modified()


def _migrate(node: Any) -> None:
    """BrainNorm 0.1 kept the exact values in the column's own row, and gave it no title."""
    held = {column: node.GetColumnProperty(column, _EXACT) for column in _columns(node)}
    if not any(held.values()):
        return
    with slicer.util.NodeModify(node):
        for column, exact in held.items():
            if exact:
                node.SetColumnProperty(_EXACT_ROW.format(column), _EXACT, exact)
                node.SetColumnProperty(column, _EXACT, "")
            if not node.GetColumnTitle(column):
                _describe(node, column)


def _columns(node: Any) -> list[str]:
    return list(map(node.GetColumnName, range(node.GetNumberOfColumns())))


def table_from_node(node: Any) -> Table:
    return Table.from_columns({name: column_from_node(node, name) for name in _columns(node)})


def column_from_node(node: Any, name: str) -> list[Any]:
    """One column, or nothing if there is none of this name."""
    array = node.GetTable().GetColumnByName(name)
    if array is None:
        return []
    if array.IsNumeric() and not array.IsA("vtkBitArray"):
        return vtk_to_numpy(array).tolist()
    values = map(array.GetValue, range(array.GetNumberOfValues()))
    return [v.replace(_NUMBER_SIGN, "#") if isinstance(v, str) else v for v in values]
