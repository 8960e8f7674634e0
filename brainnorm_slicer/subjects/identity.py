"""What a node is, and whose. Every module writes and reads these marks through this file.

| Mark                | Holds                                                                 |
| ------------------- | --------------------------------------------------------------------- |
| `BrainNorm.Version` | VERSION. `saved` gives it to the nodes of earlier releases.           |
| `BrainNorm.Kind`    | A `Kind`. The user's own nodes have none.                             |
| `BrainNorm.Subject` | The subject that a result was made for, or that the user typed        |
| `BrainNorm.Group`, `.Person`, `.Time` | The same, for those columns                         |
| `BrainNorm.Doubts`  | The warnings of the study that made it                                |
| The reference `scan`, or `BrainNorm.Scan` | The volume or the file that it was found in     |
"""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import Any

from brainnorm.problems import InputError
from brainnorm_slicer.nodes.names import savable
from brainnorm_slicer.subjects import dicom

VERSION = 2
SUBJECT, GROUP, PERSON, TIME, DOUBTS, SCAN_FILE = (
    f"BrainNorm.{name}" for name in ("Subject", "Group", "Person", "Time", "Doubts", "Scan")
)
_VERSION, _KIND, _SCAN = "BrainNorm.Version", "BrainNorm.Kind", "scan"


class Kind(StrEnum):
    SCAN = "scan"
    """A scalar volume of the user's."""
    OWN = "own"
    """Any other node of the user's, such as a segmentation, label map or model."""
    STRUCTURES = "structures"
    MASKS = "masks"
    LESION = "lesion"
    TISSUES = "tissues"
    REGIONS = "regions"
    SITES = "sites"
    """The point list that stands for a patient."""
    ALIGNED = "aligned"
    """A copy of a subject's node, moved rigidly."""
    RESIZED = "resized"
    """A copy of a subject's node, brought to the size of a template or of another head."""
    TEMPLATE = "template"
    RESULT = "result"
    """Any other result, such as a map, table or transform. It is no one's scan or labels."""
    PREVIEW = "preview"
    """It is only there to be looked at, and goes with the result that refers to it."""


def mark(node: Any, kind: Kind, subject: str | None = None, scan: Any = None) -> Any:
    """Say what a new node is. `scan` is a node or a file; one in memory leaves no trace."""
    node.SetAttribute(_VERSION, str(VERSION))
    node.SetAttribute(_KIND, kind.value)
    if subject is not None:
        write(node, SUBJECT, subject)
    if isinstance(scan, str | Path):
        write(node, SCAN_FILE, str(scan))
    elif hasattr(scan, "GetID"):
        node.SetNodeReferenceID(_SCAN, scan.GetID())
        write(node, SCAN_FILE, _file_shown_by(scan))
    return node


def mark_as_of(node: Any, kind: Kind, source: Any) -> Any:
    """Say that a new node was made from `source`, and so is the same subject's."""
    write(node, GROUP, read(source, GROUP))
    write(node, PERSON, person_of(source))
    is_present = source.GetScene() and source.GetScene().IsNodePresent(source)
    return mark(node, kind, subject_of(source), source if is_present else None)


def as_preview(node: Any) -> Any:
    return mark(node, Kind.PREVIEW)


def is_marked(node: Any) -> bool:
    return node.GetAttribute(_KIND) is not None


def kind_of(node: Any) -> Kind:
    if not is_marked(node):
        return Kind.SCAN if node.GetClassName() == "vtkMRMLScalarVolumeNode" else Kind.OWN
    return Kind.RESULT if _is_newer(node) else Kind(node.GetAttribute(_KIND))


def require_readable(node: Any) -> None:
    if _is_newer(node):
        raise InputError(f"'{node.GetName()}' was made by a newer BrainNorm. Update the extension.")


def _is_newer(node: Any) -> bool:
    return int(node.GetAttribute(_VERSION) or 0) > VERSION


def read(node: Any, attribute: str) -> str:
    return node.GetAttribute(attribute) or ""


def write(node: Any, attribute: str, text: str | None) -> None:
    node.SetAttribute(attribute, savable(text) if text else None)


def assign(node: Any, attribute: str, text: str) -> None:
    """Set a subject, group, person or time. What was found in a scan takes the scan's."""
    write(node, attribute, text)
    for other in list(node.GetScene().GetNodes()):
        if is_marked(other) and node in _scans_behind(other):
            write(other, attribute, text or (subject_of(node) if attribute == SUBJECT else ""))


def subject_of(node: Any) -> str:
    """The one that it carries, or else its DICOM patient, or else its name."""
    return read(node, SUBJECT) or dicom.subject_of(node) or node.GetName()


def person_of(node: Any) -> str:
    """Empty unless the node or its DICOM patient says."""
    return read(node, PERSON) or dicom.patient_of(node)


def time_of(node: Any) -> str:
    """A date or a number of years. Empty unless the node or its DICOM study says."""
    return read(node, TIME) or dicom.date_of(node)


def scan_of(node: Any) -> Any:
    """The volume that a result was found in, if that is in the scene."""
    return node.GetNodeReference(_SCAN)


def set_scan(node: Any, scan: Any) -> None:
    node.SetNodeReferenceID(_SCAN, scan.GetID())


def key_of_scan(scan: Any) -> str:
    """What stands for a volume or a file in a mapping. Empty for an image in memory."""
    if isinstance(scan, str | Path):
        return str(scan)
    if not hasattr(scan, "GetID"):
        return ""
    return _file_shown_by(scan) or scan.GetID()


def _file_shown_by(scan: Any) -> str:
    return read(scan, SCAN_FILE) if kind_of(scan) is Kind.PREVIEW else ""


def key_of_source(node: Any) -> str:
    """The `key_of_scan` of the scan that a result was found in."""
    return read(node, SCAN_FILE) or key_of_scan(scan_of(node))


def head_of(node: Any) -> str:
    """The same for a scan, its copies and all that was found in them, however they are named."""
    first = [node, *_scans_behind(node)][-1]
    if not is_marked(first):
        return first.GetID()
    return read(first, SCAN_FILE) or f"subject {subject_of(first)}"


def _scans_behind(node: Any) -> list[Any]:
    scans: list[Any] = []
    while (node := scan_of(node)) and node not in scans:
        scans.append(node)
    return scans


class BySubject(dict[str, Any]):
    """Results by subject. The name of any of a subject's nodes finds them too."""

    def __init__(self, scene: Any, items: Mapping[str, Any] | Iterable[tuple[str, Any]]) -> None:
        super().__init__(items)
        self._scene = scene

    @classmethod
    def of(cls, scene: Any, nodes: Iterable[Any]) -> "BySubject":
        return cls(scene, {subject_of(node): node for node in nodes})

    def subject(self, name: Any) -> Any:
        """The key that this name stands for."""
        if super().__contains__(name) or not isinstance(name, str):
            return name
        node = self._scene.GetFirstNodeByName(name)
        return subject_of(node) if node else savable(name)

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(self.subject(name))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self.subject(name))

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(self.subject(name), default)
