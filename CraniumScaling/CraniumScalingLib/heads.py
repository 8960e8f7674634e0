"""One subject's results as nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.cranium.result import Head
from brainnorm.space.image import Array, Image
from brainnorm.space.mesh import Mesh
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.models import add_model
from brainnorm_slicer.nodes.segmentations import add_segmentation
from brainnorm_slicer.nodes.transforms import add_transform
from brainnorm_slicer.subjects import edits
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.subjects.owners import Owners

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


def add_head(owners: Owners, subject: str, head: Head) -> HeadNodes:
    scene, masks = owners.scene, head.masks
    in_t1: dict[str, Image] = {name: masks[name] for name in ("icv", "brain") if name in masks}
    node = owners.lay(_add_masks(scene, f"{subject} masks", in_t1), subject, Kind.MASKS)
    transform = add_transform(scene, f"{subject} to reference", head.subject_to_reference.inverse())
    others = {"to_reference": owners.mark(transform, subject)}
    if "icv_t2" in masks:
        in_t2 = _add_masks(scene, f"{subject} T2 mask", {"icv_t2": masks["icv_t2"]})
        others["t2_segmentation"] = owners.lay(in_t2, subject, Kind.MASKS, "t2")
    if head.skull.names:
        beads = _add_beads(scene, f"{subject} skull points", head.skull.positions_mm)
        others["skull"] = owners.lay(beads, subject, Kind.PREVIEW)
    for role, other in others.items():
        node.SetNodeReferenceID(role, other.GetID())
    return HeadNodes.of(node)


def _add_masks(scene: Any, title: str, masks: dict[str, Image]) -> Any:
    labels = dict(enumerate(masks, start=1))
    layers = tuple(masks[name].with_data(masks[name].data * n) for n, name in labels.items())
    names = {n: _SEGMENTS[name][0] for n, name in labels.items()}
    colours = {n: _SEGMENTS[name][1] for n, name in labels.items()}
    node = add_segmentation(scene, title, Segmentation(layers, names), colours)
    for name in masks:
        segment = node.GetSegmentation().GetSegmentIdBySegmentName(_SEGMENTS[name][0])
        edits.name_segment(node, name, segment)
    node.GetDisplayNode().SetOpacity2DFill(0.1)
    node.SetDisplayVisibility(False)
    return node


def _add_beads(scene: Any, name: str, points_mm: Array) -> Any:
    corners_mm = _POINT_RADIUS_MM * np.vstack([np.eye(3), -np.eye(3)])
    faces = _OCTAHEDRON + len(corners_mm) * np.arange(len(points_mm))[:, None, None]
    beads = Mesh((points_mm[:, None] + corners_mm).reshape(-1, 3), faces.reshape(-1, 3))
    node = add_model(scene, name, beads)
    display = node.GetDisplayNode()
    display.SetColor(_SKULL_COLOUR)
    display.SetVisibility2D(True)
    display.SetSliceIntersectionThickness(2)
    display.SetVisibility(False)
    return node
