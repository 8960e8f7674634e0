"""What the application asks of a module's file and of its nodes. Needs no Qt."""

import ast

import vtk

# Slicer's own, which a table view shows in their proper places.
_COLUMN_PROPERTIES = {"title", "unitLabel", "description", "type", "componentNames", "nullValue"}


def is_found_when_dropped(path):
    """Drag-and-drop and the Extension Wizard read the file, in any encoding, and do not run it."""
    source = path.read_bytes()
    return source.isascii() and any(
        all(isinstance(base, ast.Name) for base in node.bases)
        and "ScriptedLoadableModule" in [base.id for base in node.bases]
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef) and node.name == path.stem
    )


def stray_tooltip_texts(scene):
    """The other properties of a table's columns, which all appear in their cells' tooltips."""
    found = []
    for table in [node for node in scene.GetNodes() if node.IsA("vtkMRMLTableNode")]:
        table.GetAllColumnPropertyNames(names := vtk.vtkStringArray())
        others = set(map(names.GetValue, range(names.GetNumberOfValues()))) - _COLUMN_PROPERTIES
        for column in map(table.GetColumnName, range(table.GetNumberOfColumns())):
            found += [
                f"{table.GetName()}, {column}: {name}"
                for name in others - {"", "columnName"}
                if table.GetColumnProperty(column, name)
            ]
    return found
