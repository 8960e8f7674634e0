"""VTK, VTP, STL, PLY and OBJ surfaces, whose coordinate system Slicer notes as SPACE=LPS or RAS."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.io.files import read_bytes, read_start, reading
from brainnorm.io.limits import FILE_BYTES, VERTICES
from brainnorm.io.surfaces.endings import is_whole_ply, is_whole_stl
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
_IS_WHOLE = {".ply": is_whole_ply, ".stl": is_whole_stl}
_VERTEX_COUNT = re.compile(rb'(?:\nPOINTS |NumberOfPoints="|\nelement vertex )([0-9]+)')
_NOTE = "BrainNorm output. SPACE=LPS"


def read(path: Path) -> Mesh:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkTriangleFilter

    surface = read_poly_data(path)
    if path.suffix.lower() == ".obj" and not _ends_its_line(path):
        warn(f"{path} ends within a line, so it may be truncated. Check that it is whole.")
    triangles = vtkTriangleFilter()
    triangles.SetInputData(surface)
    triangles.Update()
    faces = vtk_to_numpy(triangles.GetOutput().GetPolys().GetConnectivityArray())
    vertices = vtk_to_numpy(surface.GetPoints().GetData()).astype(float)
    if _space(path, surface) == "LPS":
        vertices = map_points(LPS_TO_RAS, vertices)
    return Mesh(vertices, faces.reshape(-1, 3).astype(np.int64))


def read_poly_data(path: Path) -> Any:
    ending = path.suffix.lower()
    with reading(path, "a surface"):
        FILE_BYTES.check(path.stat().st_size, path)
        for claimed in _VERTEX_COUNT.findall(read_start(path, 1 << 16)):
            VERTICES.check(int(claimed), path)
        if ending in _IS_WHOLE and not _IS_WHOLE[ending](read_bytes(path, "a surface")):
            raise EOFError
        reader, errors = _make(path, "Reader")
        if ending == ".vtk":
            reader.ReadAllScalarsOn()
        with _console() as console:
            reader.Update()
        # A cut .vtk file is filled up with whatever was in memory, and only the console is told.
        if errors or "Error reading" in console.GetOutput():
            raise EOFError
    surface = reader.GetOutput()
    if not surface.GetNumberOfPolys() + surface.GetNumberOfStrips():
        raise InputError(f"{path} is damaged or holds no surface. Save it again as a model.")
    return surface


@contextmanager
def _console() -> Iterator[Any]:
    from vtkmodules.vtkCommonCore import vtkObject, vtkOutputWindow, vtkStringOutputWindow

    usual, was_on = vtkOutputWindow.GetInstance(), vtkObject.GetGlobalWarningDisplay()
    vtkOutputWindow.SetInstance(console := vtkStringOutputWindow())
    vtkObject.GlobalWarningDisplayOn()
    try:
        yield console
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkObject.SetGlobalWarningDisplay(was_on)


def _ends_its_line(path: Path) -> bool:
    return path.read_bytes().endswith((b"\n", b"\r"))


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
    if errors or writer.GetErrorCode() or not _is_whole(path, len(mesh.faces)):
        raise OSError(f"{path} could not be written. The disk may be full.")
    if ending == ".obj":
        path.write_bytes(f"# {_NOTE}\n".encode() + path.read_bytes())


def _is_whole(path: Path, face_count: int) -> bool:
    """VTK's writers do not all notice a full disk."""
    try:
        found = read_poly_data(path).GetNumberOfPolys()
    except InputError:
        return False
    # Only OBJ does not say how long it is.
    return path.suffix.lower() != ".obj" or (found == face_count and _ends_its_line(path))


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
