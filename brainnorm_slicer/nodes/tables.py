"""Table nodes."""

import base64
from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from brainnorm.io.tables import Table

# Slicer saves six digits of a number, so each column's schema also holds its little-endian doubles.
_EXACT = "brainNormExactValues1"
# Its tab-separated files can hold none of these.
_UNSAVABLE = str.maketrans({"\n": " ", "\r": " ", "\t": " ", '"': "'"})


def add_table(scene: Any, name: str, table: Table) -> Any:
    """Columns of numbers stay numbers, with NaN for a missing one. Others become text."""
    node = scene.AddNewNodeByClass("vtkMRMLTableNode", scene.GenerateUniqueName(name))
    set_table(node, table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def set_table(node: Any, table: Table) -> None:
    rows = list(table)
    columns = vtk.vtkTable()
    for column in table.columns:
        array = _vtk_column([row.get(column) for row in rows])
        array.SetName(column)
        columns.AddColumn(array)
    node.SetAndObserveTable(columns)
    for column in table.columns:
        if (array := columns.GetColumnByName(column)).IsA("vtkDoubleArray"):
            exact = base64.b64encode(vtk_to_numpy(array).astype("<f8").tobytes())
            node.SetColumnProperty(column, _EXACT, exact.decode())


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
        for column in map(node.GetColumnName, range(node.GetNumberOfColumns())):
            exact = np.frombuffer(base64.b64decode(node.GetColumnProperty(column, _EXACT)), "<f8")
            array = node.GetTable().GetColumnByName(column)
            if exact.size == array.GetNumberOfValues() > 0 and array.IsA("vtkDoubleArray"):
                shown = vtk_to_numpy(array)
                rounded = np.array([float(f"{value:.6g}") for value in exact.tolist()])
                np.copyto(shown, exact, where=shown == rounded)
                array.Modified()


def table_from_node(node: Any) -> Table:
    names = map(node.GetColumnName, range(node.GetNumberOfColumns()))
    return Table.from_columns({name: column_from_node(node, name) for name in names})


def column_from_node(node: Any, name: str) -> list[Any]:
    """One column, or nothing if there is none of this name."""
    array = node.GetTable().GetColumnByName(name)
    if array is None:
        return []
    if array.IsNumeric():
        return vtk_to_numpy(array).tolist()
    return [array.GetValue(n) for n in range(array.GetNumberOfValues())]
