"""VTK, VTP, STL, PLY and OBJ surfaces, whose coordinate system Slicer notes as SPACE=LPS or RAS."""

import importlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_start
from brainnorm.io.limits import FILE_BYTES, VERTICES
from brainnorm.problems import InputError, warn
from brainnorm.space.image import LPS_TO_RAS, map_points
from brainnorm.space.mesh import Mesh

# The VTK module for each ending, and the stem of its reader's and writer's names.
FORMATS = {
    ".vtk": ("vtkIOLegacy", "vtkPolyData"),
    ".vtp": ("vtkIOXML", "vtkXMLPolyData"),
    ".stl": ("vtkIOGeometry", "vtkSTL"),
    ".ply": ("vtkIOPLY", "vtkPLY"),
    ".obj": ("vtkIOGeometry", "vtkOBJ"),
}
_VERTEX_COUNT = re.compile(rb'(?:\nPOINTS |NumberOfPoints="|\nelement vertex )([0-9]+)')
_NOTE = "BrainNorm output. SPACE=LPS"


def read(path: Path) -> Mesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter

    surface = read_poly_data(path)
    triangles = vtkTriangleFilter()
    triangles.SetInputData(surface)
    triangles.Update()
    faces = vtk_to_numpy(triangles.GetOutput().GetPolys().GetConnectivityArray())
    vertices = vtk_to_numpy(surface.GetPoints().GetData()).astype(float)
    if _space(path, surface) == "LPS":
        vertices = map_points(LPS_TO_RAS, vertices)
    return Mesh(vertices, faces.reshape(-1, 3).astype(np.int64))


def read_poly_data(path: Path) -> Any:
    FILE_BYTES.check(path.stat().st_size, path)
    for claimed in _VERTEX_COUNT.findall(read_start(path, 1 << 16)):
        VERTICES.check(int(claimed), path)
    reader, errors = _make(path, "Reader")
    if path.suffix.lower() == ".vtk":
        reader.ReadAllScalarsOn()
    reader.Update()
    surface = reader.GetOutput()
    if errors or not surface.GetNumberOfPolys() + surface.GetNumberOfStrips():
        raise InputError(f"{path} is damaged or holds no surface. Save it again as a model.")
    return surface


def write(mesh: Mesh, path: Path) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

    points, cells, surface = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(map_points(LPS_TO_RAS, mesh.vertices_mm), deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(mesh.faces.astype(np.int64).ravel(), deep=True))
    surface.SetPoints(points)
    surface.SetPolys(cells)
    writer, errors = _make(path, "Writer")
    ending = path.suffix.lower()
    if ending in (".vtk", ".stl"):
        writer.SetHeader(_NOTE)
        writer.SetFileTypeToBinary()
    elif ending == ".ply":
        writer.AddComment(_NOTE)
    elif ending == ".vtp":
        space = vtkStringArray()
        space.SetName("SPACE")
        space.InsertNextValue("LPS")
        surface.GetFieldData().AddArray(space)
    writer.SetInputData(surface)
    writer.Write()
    if errors or writer.GetErrorCode():
        raise OSError(f"{path} could not be written")
    if ending == ".obj":
        path.write_bytes(f"# {_NOTE}\n".encode() + path.read_bytes())


def _make(path: Path, role: str) -> tuple[Any, list[str]]:
    """A reader or writer, and the list that gathers its complaints."""
    module, stem = FORMATS[path.suffix.lower()]
    made = getattr(importlib.import_module(f"vtkmodules.{module}"), stem + role)()
    errors: list[str] = []
    for source in (made, made.GetExecutive()):
        source.AddObserver("ErrorEvent", lambda _, event: errors.append(event))
    made.SetFileName(str(path))
    return made, errors


def _space(path: Path, surface: Any) -> str:
    if (field := surface.GetFieldData().GetAbstractArray("SPACE")) is not None:
        return field.GetValue(0)
    if noted := re.search(rb"SPACE=(LPS|RAS)", read_start(path, 2048)):
        return noted[1].decode()
    warn(
        f"{path} names no coordinate system, so it is taken as LPS, as Slicer does. If it is RAS, "
        "load it in Slicer as RAS and save it again."
    )
    return "LPS"
