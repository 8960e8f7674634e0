"""Cohorts whose subjects are in the scene."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import slicer

from brainnorm.io.cohort import Cohort, CohortSource, Request, Subject
from brainnorm.problems import InputError, listing
from brainnorm_slicer.nodes.markups import points_from_node
from brainnorm_slicer.nodes.models import mesh_from_node
from brainnorm_slicer.nodes.segmentations import labels_from_node, structures_from_node
from brainnorm_slicer.nodes.volumes import image_from_node

SceneCohort: TypeAlias = CohortSource | Iterable[Any]
"""Any cohort, or a node, or a list of nodes, or `Subject`s that have nodes among their values."""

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
    return isinstance(cohort, str | os.PathLike | Request)


def from_node(node: Any) -> Any:
    """The image, segmentation, surface or points that a node holds."""
    for kind, read in _READERS.items():
        if is_node(node) and node.IsA(kind):
            return read(node)
    name = node.GetName() if is_node(node) else node
    raise InputError(f"'{name}' is not a volume, segmentation or model. Choose one of those.")


def as_subjects(cohort: Any, column: str | Callable[[list[Any]], str]) -> CohortSource:
    """Make each bare node a subject of its name, in `column` or the one it gives for them."""
    if is_files(cohort) or isinstance(cohort, Cohort):
        return cohort
    items: list[Any] = [cohort] if is_node(cohort) else list(cohort)
    name = column if isinstance(column, str) else column(list(filter(is_node, items)))
    subjects = [Subject(n.GetName(), {name: n}) if is_node(n) else n for n in items]
    ids = Counter(subject.id for subject in subjects if isinstance(subject, Subject))
    if repeated := [subject for subject, count in ids.items() if count > 1]:
        raise InputError(f"Several subjects are named {listing(repeated)}. Rename their nodes.")
    return subjects


def read_nodes(subject: Subject) -> Subject:
    values = {key: from_node(v) if is_node(v) else v for key, v in subject.values.items()}
    return Subject(subject.id, values)


def without_nodes(cohort: Any) -> CohortSource:
    """Replace each node by its contents, so that a study can run without the scene."""
    if is_files(cohort):
        return cohort
    if isinstance(cohort, Cohort):
        return Cohort(tuple(map(read_nodes, cohort)), cohort.source)
    return [read_nodes(item) if isinstance(item, Subject) else item for item in cohort]
