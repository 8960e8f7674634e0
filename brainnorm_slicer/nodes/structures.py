"""BrainNorm's own labels, as a segmentation."""

from typing import Any

import numpy as np
import slicer

from brainnorm.problems import InputError
from brainnorm.reference.structures import COLOURS, GROUPS, NAMES
from brainnorm.space.image import Image
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes import terminology
from brainnorm_slicer.nodes.segmentations import SURFACE, add_segmentation

LABELLED_BY_ATTRIBUTE = "BrainNorm.LabelledBy"
_IN_3D = "BrainNorm.In3D"

# Faint, so that the outlines can be checked against the anatomy.
_FILL_OPACITY = 0.15
_COLOURS = {label: [part / 255 for part in colour] for label, colour in COLOURS.items()}
# A later entry is the more exact.
_PART_OF = {
    **dict.fromkeys(GROUPS["Brain"], "Brain"),
    **dict.fromkeys((label for label, name in NAMES.items() if "CSF" in name), "CSF"),
    **dict.fromkeys(GROUPS["Cerebral cortex"], terminology.CORTEX),
    **dict.fromkeys(GROUPS["Cerebral white matter"], "Cerebral white matter"),
    **dict.fromkeys(GROUPS["Cerebellum"], "Cerebellum"),
    **dict.fromkeys(GROUPS["Ventricles"], "Ventricles"),
}


def add_structures(scene: Any, name: str, labels: Image) -> Any:
    """Each structure is a segment, with its name, colour and standard code."""
    present = {label: NAMES[label] for label in np.unique(labels.data).tolist() if label}
    node = add_segmentation(scene, name, Segmentation((labels,), present), _COLOURS, _PART_OF)
    node.SetAttribute(LABELLED_BY_ATTRIBUTE, "BrainNorm")
    node.SetDescription("Model-labelled by BrainNorm.")
    node.GetDisplayNode().SetOpacity2DFill(_FILL_OPACITY)
    return node


def show_in_3d(node: Any, part: str | None) -> None:
    """Show as surfaces only a structure or a group of them, by name, or for None nothing."""
    segmentation, display = node.GetSegmentation(), node.GetDisplayNode()
    names = {key: segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()}
    wanted = {NAMES[label] for label in GROUPS.get(part or "", ())} or {part or ""}
    if part is not None and wanted.isdisjoint(names.values()):
        raise InputError(
            f"'{node.GetName()}' has no '{part}'. Name a structure, or a group of them."
        )
    node.SetAttribute(_IN_3D, part)
    with slicer.util.NodeModify(display):
        for key, name in names.items():
            display.SetSegmentVisibility3D(key, part is None or name in wanted)
    if part is None:  # Surfaces slow down every stroke in Segment Editor.
        node.RemoveClosedSurfaceRepresentation()
    else:
        node.CreateClosedSurfaceRepresentation()


def part_in_3d(node: Any) -> str:
    has_surfaces = node.GetSegmentation().ContainsRepresentation(SURFACE)
    return node.GetAttribute(_IN_3D) or "" if has_surfaces else ""
