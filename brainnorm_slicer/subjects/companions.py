"""The further nodes that the user has chosen to go along with a T1."""

from collections.abc import Iterable, Sequence
from typing import Any

from brainnorm.io.cohort import Subject
from brainnorm.problems import InputError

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


def all_of(scans: Iterable[Any], columns: Iterable[str] = CLASSES) -> set[Any]:
    return {node for scan in scans for node in _all_chosen_for(scan, columns).values()}


def t1s_among(scans: Sequence[Any]) -> list[Any]:
    """A volume that goes along with another is no subject of its own."""
    others = all_of(scans)
    return [scan for scan in scans if scan not in others]


def with_chosen(subjects: Sequence[Subject], columns: Iterable[str]) -> list[Subject]:
    """Each with what is chosen for its `image`, if it has one."""
    return [
        Subject(subject.id, {**subject.values, **_all_chosen_for(scan, columns)})
        if (scan := subject.values.get("image"))
        else subject
        for subject in subjects
    ]


def _all_chosen_for(scan: Any, columns: Iterable[str]) -> dict[str, Any]:
    return {column: node for column in columns if (node := chosen_for(scan, column))}
