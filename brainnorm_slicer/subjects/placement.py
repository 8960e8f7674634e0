"""Parent transforms: results stay on their volume, and a change of size is reported."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk

from brainnorm.space.image import Array
from brainnorm_slicer.nodes.segmentations import VOXELS, segments_of
from brainnorm_slicer.nodes.transforms import matrix_of, moved_points, node_to_world, vtk_voxels
from brainnorm_slicer.nodes.volumes import image_from_node, image_from_vtk, resliced, set_image
from brainnorm_slicer.subjects import edits, identity
from brainnorm_slicer.subjects.identity import Kind

_LIES_ON = "BrainNormLiesOn"
_LEAST_CHANGE = 0.001
_STEP_MM = 2.0
# A warp is judged in the ellipsoid that spans this much of the node's box, where its brain is.
_MIDDLE = 0.7


class Placement:
    """Where a volume was seen as a run began. Its results are found in that position."""

    def __init__(self, volume: Any) -> None:
        self._volume, parent = volume, volume.GetParentTransformNode()
        self._to_world = parent and node_to_world(parent)
        self._matrix = matrix_of(self._to_world) if parent else None

    def lay(self, result: Any) -> None:
        """Put a new node on the volume, wherever that is now or goes later."""
        if self._matrix is not None:
            result.ApplyTransformMatrix(slicer.util.vtkMatrixFromArray(np.linalg.inv(self._matrix)))
        elif self._to_world:
            self._unwarp(result)
        result.SetAndObserveTransformNodeID(self._volume.GetTransformNodeID())
        if result.IsA("vtkMRMLSegmentationNode") and self._to_world:
            result.SetReferenceImageGeometryParameterFromVolumeNode(self._volume)
        attach(result, self._volume)

    def _unwarp(self, result: Any) -> None:
        """Voxels go onto the volume's own grid. Slicer's resampling would crop oblique ones."""
        self._volume.GetIJKToRASMatrix(index_to_own := vtk.vtkMatrix4x4())
        shape = self._volume.GetImageData().GetDimensions()
        grid = shape, slicer.util.arrayFromVTKMatrix(index_to_own), self._to_world
        if result.IsA("vtkMRMLVolumeNode"):
            set_image(result, resliced(image_from_node(result), *grid, labels=False))
        elif result.IsA("vtkMRMLSegmentationNode"):
            for layer in {
                s.GetRepresentation(VOXELS) for s in segments_of(result.GetSegmentation())
            }:
                layer.GetImageToWorldMatrix(matrix := vtk.vtkMatrix4x4())
                own = resliced(image_from_vtk(layer, matrix), *grid, labels=True)
                layer.ShallowCopy(vtk_voxels(own.data))
                layer.SetImageToWorldMatrix(index_to_own)
        else:
            result.ApplyTransform(self._to_world.GetInverse())


def attach(result: Any, volume: Any) -> None:
    """From now on, the result gets each parent transform that the volume gets."""
    result.SetNodeReferenceID(_LIES_ON, volume.GetID())
    _observe(volume)


def resume(scene: Any) -> None:
    """Observers are not saved with a scene."""
    for volume in {node.GetNodeReference(_LIES_ON) for node in scene.GetNodes()} - {None}:
        _observe(volume)


@dataclass(frozen=True)
class _State:
    parent: str | None
    to_parent: Array | None
    index_to_own: Array
    voxels_changed: int

    @staticmethod
    def of(volume: Any) -> "_State":
        volume.GetIJKToRASMatrix(matrix := vtk.vtkMatrix4x4())
        return _State(
            volume.GetTransformNodeID(),
            matrix_of(node_to_world(volume.GetParentTransformNode())),
            slicer.util.arrayFromVTKMatrix(matrix),
            volume.GetImageData().GetMTime() if volume.GetImageData() else 0,
        )

    def was_hardened(self, now: "_State") -> bool:
        """Slicer has no event for it: the volume takes the transform in, and loses its parent."""
        if now.parent or not self.parent:
            return False
        if self.to_parent is None:
            return now.voxels_changed != self.voxels_changed
        return np.allclose(now.index_to_own, self.to_parent @ self.index_to_own, atol=1e-4)


def _observe(volume: Any) -> None:
    if getattr(volume, "brainnorm_is_observed", False):
        return
    before = _State.of(volume)

    def follow(volume: Any, event: str) -> None:
        nonlocal before
        earlier, before, scene = before, _State.of(volume), volume.GetScene()
        if before.parent == earlier.parent or not scene or scene.IsClosing():
            return
        for node in [n for n in scene.GetNodes() if n.GetNodeReference(_LIES_ON) is volume]:
            if node.GetTransformNodeID() != earlier.parent:
                continue  # The user has placed it on its own.
            if earlier.was_hardened(before):
                with edits.not_an_edit(node):
                    node.HardenTransform()
            else:
                node.SetAndObserveTransformNodeID(before.parent)

    volume.AddObserver(volume.TransformModifiedEvent, follow)
    volume.brainnorm_is_observed = True


def size_warning(node: Any) -> str:
    """Why the node's sizes, as it is seen, are not a person's own. Empty if they are."""
    name, kind = f"'{node.GetName()}'", identity.kind_of(node)
    if kind is Kind.TEMPLATE:
        return f"{name} is a template, and no person’s scan."
    if kind is Kind.RESIZED:
        return (
            f"{name} is a copy that was resized to fit a template or another head, so its sizes "
            "are not the person’s. Use the original."
        )
    if (parent := node.GetParentTransformNode()) is None:
        return ""
    jacobians = _jacobians(node)
    volume = float(np.abs(np.linalg.det(jacobians)).mean()) - 1
    lengths = float(np.abs(np.linalg.svd(jacobians, compute_uv=False) - 1).max(axis=1).mean())
    about = "" if parent.IsTransformToWorldLinear() else "about "
    if abs(volume) >= _LEAST_CHANGE:
        change = (
            f"makes its volume {about}{abs(volume):.1%} {'larger' if volume > 0 else 'smaller'}"
        )
    elif lengths >= _LEAST_CHANGE:
        change = f"changes its lengths by {about}{lengths:.1%} along one axis"
    else:
        return ""
    return (
        f"{name} lies under the transform '{parent.GetName()}', which {change}. It is measured as "
        "you see it. For its own size, take it out of that transform in the Data module."
    )


def _jacobians(node: Any) -> Array:
    """Of its parent transforms, at points throughout its middle."""
    node.GetBounds(bounds := np.zeros(6))
    low, high = bounds.reshape(3, 2).T if bounds[0] <= bounds[1] else np.zeros((2, 3))
    cube = np.stack(np.meshgrid(*[np.linspace(-1, 1, 13)] * 3), axis=-1).reshape(-1, 3)
    ball = cube[np.linalg.norm(cube, axis=1) <= 1]
    points_mm = (low + high) / 2 + _MIDDLE * ball * (high - low) / 2
    to_world = node_to_world(node.GetParentTransformNode())
    columns = [
        moved_points(to_world, points_mm + step) - moved_points(to_world, points_mm - step)
        for step in _STEP_MM * np.eye(3)
    ]
    return np.stack(columns, axis=-1) / (2 * _STEP_MM)
