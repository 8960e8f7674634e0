"""The further nodes of a subject, which are normalized along with its T1."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from brainnorm.io.cohort import Cohort, CohortSource, Subject
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.cohorts import is_files, is_node, read_nodes
from brainnorm_slicer.nodes.segmentations import segmentation_from_node

_VOLUME = ("vtkMRMLScalarVolumeNode",)
_OUTLINE = ("vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode")
CLASSES = {
    "t2": _VOLUME,
    "other_image": _VOLUME,
    "labels": _OUTLINE,
    "lesion_mask": _OUTLINE,
    "points": ("vtkMRMLMarkupsFiducialNode",),
    "mesh": ("vtkMRMLModelNode",),
}
"""The nodes that the panel offers for each cohort column."""
# The choice is kept on the T1, so that it cannot pass to another head when the ticks change.
_ROLE = "BrainNormWith_"


def chosen_for(scan: Any, column: str) -> Any:
    return scan.GetNodeReference(_ROLE + column)


def choose(scan: Any, column: str, node: Any) -> None:
    if node is scan:
        raise InputError(f"'{scan.GetName()}' is the T1 itself. Choose another volume, or None.")
    scan.SetNodeReferenceID(_ROLE + column, node and node.GetID())


def t1s_among(scans: Sequence[Any]) -> list[Any]:
    """A volume that goes along with another is no subject of its own."""
    others = {node for scan in scans for node in _all_chosen_for(scan).values()}
    return [scan for scan in scans if scan not in others]


def with_chosen(subjects: Sequence[Subject], columns: Iterable[str] = CLASSES) -> list[Subject]:
    """Subjects whose `image` is a node, with what the panel has chosen for each."""
    t1s = t1s_among([subject.values["image"] for subject in subjects])
    return [
        Subject(subject.id, {**subject.values, **_all_chosen_for(scan, columns)})
        for subject in subjects
        if (scan := subject.values["image"]) in t1s
    ]


def _all_chosen_for(scan: Any, columns: Iterable[str] = CLASSES) -> dict[str, Any]:
    return {column: node for column in columns if (node := chosen_for(scan, column))}


def read(cohort: Any) -> CohortSource:
    """Replace each node by its contents, with every segmentation as voxels."""
    if is_files(cohort):
        return cohort
    if isinstance(cohort, Cohort):
        return replace(cohort, subjects=tuple(map(_read_subject, cohort)))
    return [_read_subject(item) if isinstance(item, Subject) else item for item in cohort]


def _read_subject(subject: Subject) -> Subject:
    drawn = {
        column: segmentation_from_node(node)
        for column, node in subject.values.items()
        if is_node(node) and node.IsA("vtkMRMLSegmentationNode")
    }
    values = dict(read_nodes(Subject(subject.id, {**subject.values, **drawn})).values)
    images = (values.get(column) for column in ("image", *values))
    scans = [image for image in images if isinstance(image, Image)]
    values |= {column: _uncropped(segments, scans) for column, segments in drawn.items()}
    return replace(subject, values=values)


def _uncropped(segments: Segmentation, scans: Sequence[Image]) -> Segmentation:
    """On the whole grid of the first scan whose voxels it shares.

    Slicer crops a segmentation, but the study tells by the grid which scan it was drawn on.
    """
    for scan in scans:
        to_scan = scan.world_to_voxel @ segments.layers[0].voxel_to_world
        shift = np.eye(4)
        shift[:3, 3] = np.rint(to_scan[:3, 3])
        if np.allclose(to_scan, shift, atol=1e-3):
            layers = tuple(resample(layer, scan, None, "nearest") for layer in segments.layers)
            pairs = zip(layers, segments.layers, strict=True)
            if all(np.count_nonzero(new.data) == np.count_nonzero(old.data) for new, old in pairs):
                return replace(segments, layers=layers)
    return segments
