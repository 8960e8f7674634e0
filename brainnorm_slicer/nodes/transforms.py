"""Transform nodes, and the parent transforms of other nodes."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from brainnorm.space.image import Array, map_points
from brainnorm.space.transform import Affine, Chain, Transform, Warp
from brainnorm_slicer.nodes.names import add_node


def node_to_world(parent: Any) -> Any:
    """The VTK transform that places whatever lies under `parent`, a transform node or None."""
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(parent, None, transform)
    return transform


def matrix_of(transform: Any) -> Array | None:
    """A VTK transform's 4 × 4 matrix, or None if it is not linear."""
    linear = vtk.vtkTransform()
    if slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(transform, linear):
        return slicer.util.arrayFromVTKMatrix(linear.GetMatrix())
    return None


def moved_points(transform: Any, points: Array) -> Array:
    """Send points of shape (n, 3) through a VTK transform, in double precision."""
    given, moved = vtk.vtkPoints(), vtk.vtkPoints()
    given.SetData(numpy_to_vtk(np.ascontiguousarray(points, float), deep=True))
    moved.SetDataTypeToDouble()
    transform.TransformPoints(given, moved)
    return vtk_to_numpy(moved.GetData()).copy()


def add_transform(scene: Any, name: str, parent_to_child: Transform) -> Any:
    """Add a transform node from its resampling direction, since a warp has no exact inverse."""
    linear = isinstance(parent_to_child, Affine)
    kind = "vtkMRMLLinearTransformNode" if linear else "vtkMRMLTransformNode"
    node = add_node(scene, kind, name)
    if isinstance(parent_to_child, Affine):
        matrix = slicer.util.vtkMatrixFromArray(parent_to_child.inverse().matrix)
        node.SetMatrixTransformToParent(matrix)
        return node
    chain = vtk.vtkGeneralTransform()
    chain.PostMultiply()
    for step in parent_to_child.steps if isinstance(parent_to_child, Chain) else [parent_to_child]:
        chain.Concatenate(vtk_affine(step.matrix) if isinstance(step, Affine) else _vtk_warp(step))
    node.SetAndObserveTransformFromParent(chain)
    return node


def move_by(node: Any, transform: Any) -> None:
    """Put a transform node above all that places `node` now, and move no other node."""
    scene, child, parent = node.GetScene(), node, node.GetParentTransformNode()
    while parent:
        copy = add_node(scene, parent.GetClassName(), parent.GetName())
        copy.CopyContent(parent)
        child.SetAndObserveTransformNodeID(copy.GetID())
        child, parent = copy, parent.GetParentTransformNode()
    child.SetAndObserveTransformNodeID(transform.GetID())


def vtk_affine(matrix: Array) -> Any:
    transform = vtk.vtkTransform()
    transform.SetMatrix(slicer.util.vtkMatrixFromArray(matrix))
    return transform


def vtk_voxels(data: Array) -> Any:
    """A vtkImageData in voxel coordinates, from `data[i, j, k]` or `data[i, j, k, component]`."""
    voxels = vtk.vtkImageData()
    voxels.SetDimensions(data.shape[:3])
    rows = np.swapaxes(data, 0, 2).reshape(-1, *data.shape[3:])
    voxels.GetPointData().SetScalars(numpy_to_vtk(rows, deep=True))
    return voxels


def _vtk_warp(warp: Warp) -> Any:
    field = warp.displacement_mm
    # VTK repeats the outermost vectors for ever, so a border of zeros ends the warp at its grid.
    voxels = vtk_voxels(np.pad(field.data.astype(float), [(1, 1)] * 3 + [(0, 0)]))
    voxels.SetOrigin(map_points(field.voxel_to_world, np.full(3, -1)))
    voxels.SetSpacing(field.spacing_mm)
    directions = np.eye(4)
    directions[:3, :3] = field.voxel_to_world[:3, :3] / field.spacing_mm
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(voxels)
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(directions))
    transform.SetInterpolationModeToLinear()
    return transform
