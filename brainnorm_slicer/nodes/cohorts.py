"""Subjects whose values are nodes."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import slicer

from brainnorm.io.cohort import CohortSource, Request, Subject
from brainnorm.problems import InputError
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.models import mesh_from_node
from brainnorm_slicer.nodes.segmentations import (
    labels_from_node,
    segmentation_from_node,
    structures_from_node,
)
from brainnorm_slicer.nodes.tables import table_from_node
from brainnorm_slicer.nodes.volumes import image_from_node

SceneCohort: TypeAlias = CohortSource | Iterable[Any]
"""Any cohort, a table node, a node, a list of nodes, or `Subject`s with nodes for values."""

# A label map is a scalar volume too, so it comes first.
_READERS = {
    "vtkMRMLLabelMapVolumeNode": labels_from_node,
    "vtkMRMLScalarVolumeNode": image_from_node,
    "vtkMRMLSegmentationNode": structures_from_node,
    "vtkMRMLModelNode": mesh_from_node,
    "vtkMRMLMarkupsFiducialNode": points_from_node,
}


def is_node(value: Any) -> bool:
    return isinstance(value, slicer.vtkMRMLNode)


def is_files(cohort: Any) -> bool:
    """Whether a cohort is a table or folder that is yet to be read."""
    return is_files(cohort.source) if isinstance(cohort, Request) else _is_path(cohort)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def from_node(node: Any) -> Any:
    """The image, segmentation, surface or points that a node holds."""
    for kind, read in _READERS.items():
        if is_node(node) and node.IsA(kind):
            return read(node)
    name = node.GetName() if is_node(node) else node
    raise InputError(f"'{name}' is not a volume, segmentation or model. Choose one of those.")


def plain_table(value: Any) -> Any:
    """The contents of a table node. Anything else stays as it is."""
    if not (is_node(value) and value.IsA("vtkMRMLTableNode")):
        return value
    if not value.GetNumberOfRows():
        raise InputError(f"The table '{value.GetName()}' has no rows. Fill it, or choose another.")
    return table_from_node(value)


def read_nodes(subject: Subject, as_made: bool = False) -> Subject:
    """With each node's contents. Segmentations become voxels, but for `labels` if `as_made`."""
    drawn = {
        column: segmentation_from_node(node)
        for column, node in subject.values.items()
        if is_node(node) and node.IsA("vtkMRMLSegmentationNode")
        if not (as_made and column == "labels")
    }
    values = {c: from_node(v) if is_node(v) else v for c, v in {**subject.values, **drawn}.items()}
    plain = replace(subject, values=values)
    return replace(plain, values=values | {c: uncropped(own, plain) for c, own in drawn.items()})


def uncropped(segments: Image | Segmentation, subject: Subject) -> Image | Segmentation:
    """On the whole grid of the subject's first image whose voxels it shares.

    Slicer crops a segmentation, but the study tells by the grid which scan it was drawn on.
    """
    if isinstance(segments, Image):
        whole = uncropped(Segmentation((segments,)), subject)
        return whole if isinstance(whole, Image) else whole.layers[0]
    images = (subject.values.get(column) for column in ("image", *subject.values))
    is_empty = not any(layer.data.any() for layer in segments.layers)
    for scan in (image for image in images if isinstance(image, Image)):
        to_scan = scan.world_to_voxel @ segments.layers[0].voxel_to_world
        shift = np.eye(4)
        shift[:3, 3] = np.rint(to_scan[:3, 3])
        if is_empty or np.allclose(to_scan, shift, atol=1e-3):
            layers = tuple(resample(layer, scan, None, "nearest") for layer in segments.layers)
            pairs = zip(layers, segments.layers, strict=True)
            if all(np.count_nonzero(new.data) == np.count_nonzero(old.data) for new, old in pairs):
                return replace(segments, layers=layers)
    return segments
