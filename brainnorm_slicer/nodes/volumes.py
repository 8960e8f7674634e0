"""Scalar volumes and label maps."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image, map_points
from brainnorm_slicer.nodes.names import add_node
from brainnorm_slicer.nodes.transforms import (
    matrix_of,
    moved_points,
    node_to_world,
    vtk_affine,
    vtk_voxels,
)

_LATTICE_POINTS = 25
_MOST_REFINED_VOXELS = 8_000_000

_DIVERGING, _CLEAR_SHARE = "Loss and gain", 0.1


def image_from_node(node: Any) -> Image:
    voxels = node.GetImageData()
    if voxels is None or voxels.GetNumberOfPoints() == 0:
        raise InputError(f"'{node.GetName()}' holds no voxels. Load it again, or leave it out.")
    matrix = vtk.vtkMatrix4x4()
    node.GetIJKToRASMatrix(matrix)
    labels = bool(node.IsA("vtkMRMLLabelMapVolumeNode"))
    return as_seen(image_from_vtk(voxels, matrix), node, labels)


def image_from_vtk(voxels: Any, index_to_world: Any) -> Image:
    """A copy of a vtkImageData, whose extent need not start at zero."""
    values = vtk_to_numpy(voxels.GetPointData().GetScalars())
    data = values.reshape(*voxels.GetDimensions()[::-1], *values.shape[1:]).copy()
    matrix = slicer.util.arrayFromVTKMatrix(index_to_world)
    matrix[:3, 3] = map_points(matrix, np.array(voxels.GetExtent()[::2]))
    return Image(np.swapaxes(data, 0, 2), matrix)


def as_seen(image: Image, node: Any, labels: bool) -> Image:
    """Apply the node's parent transforms. Only one that is not linear resamples the voxels."""
    to_world = node_to_world(node.GetParentTransformNode())
    if (matrix := matrix_of(to_world)) is not None:
        return Image(image.data, matrix @ image.voxel_to_world)

    return resliced(image, *_grid_around(image, to_world, labels), to_world.GetInverse(), labels)


def resliced(image: Image, shape: Any, grid_to_world: Array, to_image: Any, labels: bool) -> Image:
    """On another grid. `to_image` is a VTK transform from that grid's world to the image's."""
    grid_to_voxel = vtk.vtkGeneralTransform()
    grid_to_voxel.PostMultiply()
    grid_to_voxel.Concatenate(vtk_affine(grid_to_world))
    grid_to_voxel.Concatenate(to_image)
    grid_to_voxel.Concatenate(vtk_affine(image.world_to_voxel))
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(vtk_voxels(image.data))
    reslice.SetResliceTransform(grid_to_voxel)
    reslice.SetOutputOrigin(0, 0, 0)
    reslice.SetOutputSpacing(1, 1, 1)
    reslice.SetOutputExtent([end for length in shape for end in (0, int(length) - 1)])
    if not labels:
        reslice.SetInterpolationModeToCubic()
        reslice.SetOutputScalarType(vtk.VTK_FLOAT)
        reslice.SetBackgroundLevel(np.nan)
    reslice.Update()
    return image_from_vtk(reslice.GetOutput(), slicer.util.vtkMatrixFromArray(grid_to_world))


def _grid_around(image: Image, to_world: Any, labels: bool) -> tuple[Array, Array]:
    """The shape and matrix of a grid along the image's axes that holds all of it, once warped."""
    # A warp may push the middle further than the corners, so points throughout are followed.
    lines = [np.linspace(-0.5, length - 0.5, _LATTICE_POINTS) for length in image.shape]
    lattice = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
    seen = moved_points(to_world, map_points(image.voxel_to_world, lattice))
    reached = map_points(image.world_to_voxel, seen)
    margin = np.array(image.shape) / _LATTICE_POINTS
    low, high = np.floor(reached.min(axis=0) - margin), np.ceil(reached.max(axis=0) + margin)
    # Labels cannot be interpolated, so finer voxels keep the sizes of small structures.
    room = (_MOST_REFINED_VOXELS / np.prod(high - low + 1)) ** (1 / 3)
    parts = int(np.clip(room, 1, 3)) if labels else 1
    grid_to_voxel = np.diag([1 / parts] * 3 + [1])
    grid_to_voxel[:3, 3] = low - 0.5 + 0.5 / parts
    return (high - low + 1) * parts, image.voxel_to_world @ grid_to_voxel


def add_volume(scene: Any, name: str, image: Image, labels: bool = False) -> Any:
    kind = "vtkMRMLLabelMapVolumeNode" if labels else "vtkMRMLScalarVolumeNode"
    node = add_node(scene, kind, name)
    set_image(node, image)
    node.CreateDefaultDisplayNodes()
    return node


def set_image(node: Any, image: Image) -> None:
    data = image.data.view(np.uint8) if image.data.dtype.kind == "b" else image.data
    with slicer.util.NodeModify(node):
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(image.voxel_to_world))
        node.SetAndObserveImageData(vtk_voxels(data))


def set_window(node: Any, low: float, high: float, colours: str | None = None) -> None:
    """Fix a volume's contrast. With the id of a colour node, what is below `low` is left out."""
    display = node.GetDisplayNode()
    with slicer.util.NodeModify(display):
        display.SetAutoWindowLevel(False)
        display.SetWindowLevelMinMax(low, high)
        if colours:
            display.SetAndObserveColorNodeID(colours)
            display.SetThreshold(low, max(high, node.GetImageData().GetScalarRange()[1]))
            display.SetApplyThreshold(True)


def set_diverging(node: Any, middle: float, reach: float) -> None:
    """Colour what is below `middle` blue and what is above it red, and leave the middle clear."""
    set_window(node, middle - reach, middle + reach)
    node.GetDisplayNode().SetAndObserveColorNodeID(_diverging_colours(node.GetScene()).GetID())


def _diverging_colours(scene: Any) -> Any:
    """None of Slicer's own tables is clear in the middle, so no change would look like a loss."""
    if found := scene.GetFirstNode(_DIVERGING, "vtkMRMLColorTableNode"):
        return found
    colours = slicer.vtkMRMLColorTableNode()
    colours.SetName(_DIVERGING)
    colours.SetTypeToUser()
    colours.SetNumberOfColors(255)
    for n, share in enumerate(np.linspace(-1, 1, 255).tolist()):
        end = (1.0, 0.1, 0.0) if share > 0 else (0.0, 0.3, 1.0)
        colour = (0.8 + abs(share) ** 0.6 * (part - 0.8) for part in end)
        # Slice views draw a voxel either in full or not at all.
        colours.SetColor(n, f"{share:.3f}", *colour, float(abs(share) > _CLEAR_SHARE))
    return scene.AddNode(colours)


def set_legend(node: Any, title: str, number_format: str = "%.3g") -> Any:
    """Give a volume or model a colour legend, which the views show while they show the node."""
    if not node.GetScene().IsNodeClassRegistered("vtkMRMLColorLegendDisplayNode"):
        node.GetScene().RegisterNodeClass(slicer.vtkMRMLColorLegendDisplayNode())
    legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(node)
    with slicer.util.NodeModify(legend):
        legend.SetTitleText(title)
        legend.SetLabelFormat(number_format)
        legend.SetSize(0.1, 0.45)
        legend.SetPosition(0.98, 0.5)
    return legend
