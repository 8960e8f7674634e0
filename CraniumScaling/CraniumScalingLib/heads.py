"""One subject's results as nodes, and the user's edits to them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk
from scipy import ndimage

from brainnorm.cranium.result import Head
from brainnorm.head import corrections
from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError
from brainnorm.space.image import Array, Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.logic import SUBJECT_ATTRIBUTE
from brainnorm_slicer.nodes import scans
from brainnorm_slicer.nodes.models import add_model
from brainnorm_slicer.nodes.segmentations import add_segmentation, segmentation_from_node
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.nodes.volumes import image_from_vtk
from brainnorm_slicer.results import as_preview

_SEGMENTS = {
    "icv": ("Intracranial", (0.27, 0.75, 1.0)),
    "brain": ("Brain", (1.0, 0.27, 0.2)),
    "icv_t2": ("Intracranial in T2", (0.2, 0.9, 0.5)),
}
_SKULL_COLOUR = (1.0, 0.92, 0.0)
_POINT_RADIUS_MM = 1.0
_OCTAHEDRON = np.array(
    [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]]
)


@dataclass(frozen=True)
class HeadNodes:
    """A node that does not apply, or that the user has deleted, is None."""

    segmentation: Any
    """The segments 'Intracranial' and 'Brain', on the T1's grid."""
    t2_segmentation: Any
    skull: Any
    """A model with a small bead at each point, since thousands of markups would be slow."""
    transform: Any
    """Takes the subject to the reference, at MNI152's size."""

    @staticmethod
    def of(segmentation: Any) -> "HeadNodes":
        # Not "transform", which is the role of a parent transform and would move the masks.
        roles = ("t2_segmentation", "skull", "to_reference")
        return HeadNodes(segmentation, *map(segmentation.GetNodeReference, roles))

    def set_visible(self, visible: bool) -> None:
        for node in filter(None, (self.segmentation, self.skull)):
            node.SetDisplayVisibility(visible)


def add_head(scene: Any, subject: Subject, head: Head) -> HeadNodes:
    """`subject` may have nodes among its values."""
    masks, image = head.masks, subject.values["image"]
    in_t1: dict[str, Image] = {name: masks[name] for name in ("icv", "brain") if name in masks}
    node = _add_masks(scene, f"{subject.id} masks", in_t1, subject)
    node.SetAttribute(SUBJECT_ATTRIBUTE, subject.id)
    scans.remember(node, image)
    others = {
        "to_reference": add_transform(
            scene, f"{subject.id} to reference", head.subject_to_reference.inverse()
        ),
    }
    if "icv_t2" in masks:
        in_t2 = {"icv_t2": masks["icv_t2"]}
        others["t2_segmentation"] = _add_masks(scene, f"{subject.id} T2 mask", in_t2, subject)
    if head.skull.names:
        others["skull"] = _add_beads(scene, f"{subject.id} skull points", head.skull.positions_mm)
    for role, other in others.items():
        node.SetNodeReferenceID(role, other and other.GetID())
    return HeadNodes.of(node)


def edits_of(nodes: HeadNodes, subject: Subject) -> dict[str, Image]:
    """The masks that differ from what was found for this same scan, by their cohort column."""
    if not scans.was_found_in(nodes.segmentation, subject.values.get("image")):
        return {}
    return {
        corrections.COLUMNS[name]: mask
        for node in filter(None, (nodes.segmentation, nodes.t2_segmentation))
        for name, mask in _masks_in(node).items()
        if _digest(node, name) != node.GetAttribute(f"BrainNorm.Found.{name}")
    }


def _add_masks(scene: Any, title: str, masks: dict[str, Image], subject: Subject) -> Any:
    labels = dict(enumerate(masks, start=1))
    layers = tuple(masks[name].with_data(masks[name].data * n) for n, name in labels.items())
    names = {n: _SEGMENTS[name][0] for n, name in labels.items()}
    colours = {n: _SEGMENTS[name][1] for n, name in labels.items()}
    node = add_segmentation(scene, title, Segmentation(layers, names), colours)
    segmentation = node.GetSegmentation()
    for name in masks:
        segment = segmentation.GetSegmentIdBySegmentName(_SEGMENTS[name][0])
        node.SetAttribute(f"BrainNorm.Segment.{name}", segment)
        # A mask that was corrected once stays a correction in every later round.
        corrected = corrections.COLUMNS[name] in subject.values
        node.SetAttribute(f"BrainNorm.Found.{name}", "never" if corrected else _digest(node, name))
    node.GetDisplayNode().SetOpacity2DFill(0.1)
    node.SetDisplayVisibility(False)
    return node


def _masks_in(node: Any) -> dict[str, Image]:
    whole, masks = segmentation_from_node(node), {}
    labels = dict(zip(node.GetSegmentation().GetSegmentIDs(), whole.names, strict=True))
    for name, (title, _) in _SEGMENTS.items():
        if segment := node.GetAttribute(f"BrainNorm.Segment.{name}"):
            if segment not in labels:
                raise InputError(f"'{node.GetName()}' has lost its segment '{title}'. Press Apply.")
            voxels = np.any([layer.data == labels[segment] for layer in whole.layers], axis=0)
            masks[name] = whole.layers[0].with_data(voxels.astype(np.uint8))
    return masks


def _digest(node: Any, name: str) -> str:
    """Of a segment's shape alone, since saving a scene may crop or pad its voxels."""
    voxels = slicer.vtkOrientedImageData()
    node.GetBinaryLabelmapRepresentation(node.GetAttribute(f"BrainNorm.Segment.{name}"), voxels)
    if voxels.IsEmpty():
        return ""
    held = image_from_vtk(voxels, vtk.vtkMatrix4x4()).data > 0
    box = ndimage.find_objects(held.view(np.uint8))
    return hashlib.sha256(np.packbits(held[box[0]]).tobytes()).hexdigest() if box else ""


def _add_beads(scene: Any, name: str, points_mm: Array) -> Any:
    corners_mm = _POINT_RADIUS_MM * np.vstack([np.eye(3), -np.eye(3)])
    faces = _OCTAHEDRON + len(corners_mm) * np.arange(len(points_mm))[:, None, None]
    beads = Mesh((points_mm[:, None] + corners_mm).reshape(-1, 3), faces.reshape(-1, 3))
    node = as_preview(add_model(scene, name, beads))
    display = node.GetDisplayNode()
    display.SetColor(_SKULL_COLOUR)
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    display.SetVisibility(False)
    return node
