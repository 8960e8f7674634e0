"""Surface models."""

from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy

from brainnorm.problems import InputError
from brainnorm.space.mesh import Mesh
from brainnorm_slicer.nodes.names import add_node
from brainnorm_slicer.nodes.transforms import matrix_of, moved_points, node_to_world


def mesh_from_node(node: Any) -> Mesh:
    surface = node.GetPolyData()
    if surface is None or surface.GetNumberOfPolys() + surface.GetNumberOfStrips() == 0:
        raise InputError(f"'{node.GetName()}' holds no surface. Load it again, or leave it out.")
    return mesh_as_seen(surface, node)


def mesh_as_seen(surface: Any, node: Any) -> Mesh:
    """The triangles of a vtkPolyData, through the node's parent transforms."""
    mesh = mesh_from_vtk(surface)
    to_world = node_to_world(node.GetParentTransformNode())
    matrix = matrix_of(to_world)
    mirrored = matrix is not None and np.linalg.det(matrix) < 0
    faces = mesh.faces[:, ::-1] if mirrored else mesh.faces
    return Mesh(moved_points(to_world, mesh.vertices_mm), faces)


def mesh_from_vtk(surface: Any) -> Mesh:
    triangles = vtk.vtkTriangleFilter()
    triangles.SetInputData(surface)
    triangles.Update()
    output = triangles.GetOutput()
    faces = vtk_to_numpy(output.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    return Mesh(vtk_to_numpy(output.GetPoints().GetData()).astype(float), faces.copy())


def vtk_surface(mesh: Mesh) -> Any:
    points, cells, surface = vtk.vtkPoints(), vtk.vtkCellArray(), vtk.vtkPolyData()
    points.SetData(numpy_to_vtk(np.ascontiguousarray(mesh.vertices_mm, float), deep=True))
    cells.SetData(3, numpy_to_vtkIdTypeArray(mesh.faces.astype(np.int64).ravel(), deep=True))
    surface.SetPoints(points)
    surface.SetPolys(cells)
    normals = vtk.vtkPolyDataNormals()
    normals.SetInputData(surface)
    normals.SplittingOff()
    normals.ConsistencyOff()
    normals.Update()
    return normals.GetOutput()


def add_model(scene: Any, name: str, mesh: Mesh) -> Any:
    node = add_node(scene, "vtkMRMLModelNode", name)
    node.SetAndObservePolyData(vtk_surface(mesh))
    node.CreateDefaultDisplayNodes()
    return node
