"""Giving a run's new nodes to their subjects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brainnorm.io.images import read_image
from brainnorm.report.lesions import COLOUR
from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.nodes.segmentations import add_segmentation, segmentation_from_node
from brainnorm_slicer.nodes.structures import add_structures
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.source import Member
from brainnorm_slicer.subjects import edits, identity, placement
from brainnorm_slicer.subjects.identity import Kind
from brainnorm_slicer.subjects.inputs import Inputs

_LESION, _LESION_COLOUR = "Lesion", [part / 255 for part in COLOUR]


class Owners:
    """The subjects of a finished run."""

    def __init__(self, inputs: Inputs, members: Mapping[str, Member]) -> None:
        self.scene, self.inputs, self._members = inputs.scene, inputs, members

    def nodes(self, subject: str) -> dict[str, Any]:
        """Those that it was given, by column. One may have been deleted during the run."""
        values = self.inputs.given[subject].values if subject in self.inputs.given else {}
        return {c: v for c, v in values.items() if is_node(v) and self.scene.IsNodePresent(v)}

    def scan(self, subject: str) -> Any:
        """Its node, or else its file, or None."""
        return self.nodes(subject).get("image") or self._members[subject].scan_file or None

    def mark(self, node: Any, subject: str, kind: Kind = Kind.RESULT) -> Any:
        member, scan = self._members[subject], self.scan(subject)
        group = member.group or (identity.read(scan, identity.GROUP) if is_node(scan) else None)
        identity.write(node, identity.GROUP, group)
        identity.write(node, identity.PERSON, member.person)
        return identity.mark(node, kind, subject, scan)

    def lay(self, node: Any, subject: str, kind: Kind, column: str = "image") -> Any:
        """Mark a result that lies on the subject's volume in this column, and keep it there."""
        self.mark(node, subject, kind)
        if volume := self.nodes(subject).get(column):
            self.inputs.placements[volume].lay(node)
            _draw_on(node, volume)
        for part in edits.parts_of(node):
            if kind is Kind.MASKS:
                part.take_over()
            else:
                part.accept()
        return node

    def structures(self, subject: str, labels: Image) -> Any:
        """Hidden, since heads lie on top of each other. An edited node is its own result."""
        if (node := self.edited(subject, "labels")) is None:
            node = add_structures(self.scene, f"{subject} structures", labels)
            self.lay(node, subject, Kind.STRUCTURES)
        # The next study judges the transforms for itself.
        doubts = self._members[subject].reason
        for warning in self.inputs.size_warnings.get(subject, ()):
            doubts = doubts.replace(warning, "")
        identity.write(node, identity.DOUBTS, doubts.strip())
        key = identity.key_of_scan(self.scan(subject))
        identity.write(node, edits.OUTLINES_USED, self.inputs.outlines_used.get(key))
        node.SetDisplayVisibility(False)
        return node

    def lesions(self) -> dict[str, Any]:
        """By subject, and hidden. An edited one is its own result, even if it was erased."""
        nodes = {}
        for subject, member in self._members.items():
            node = self.edited(subject, "lesion") or self._same_lesion(subject, member.lesion)
            if node is None and member.lesion is not None:
                node = add_lesion(self.scene, f"{subject} lesion", member.lesion)
                self.lay(node, subject, Kind.LESION)
            if node:
                node.SetDisplayVisibility(False)
                nodes[subject] = node
        return nodes

    def _same_lesion(self, subject: str, mask: Image | None) -> Any:
        """An earlier run's node that shows this one, so that a scan has one lesion to edit."""
        key = identity.key_of_scan(self.scan(subject))
        for node in _lesions_of(self.scene, key) if key else ():
            if mask is not None and not edits.is_edited(node):
                shown = resample(segmentation_from_node(node).layers[0], mask, None, "nearest")
                if np.array_equal(shown.data > 0, mask.data > 0):
                    return self.mark(node, subject, Kind.LESION)
        return None

    def edited(self, subject: str, part: str) -> Any:
        """The node whose edits were the subject's correction of this part, or None."""
        key = identity.key_of_scan(self.scan(subject))
        node = self.inputs.used.get((key, edits.COLUMNS[part]))
        return self.mark(node, subject, identity.kind_of(node)) if self._is_there(node) else None

    def _is_there(self, node: Any) -> bool:
        return node is not None and bool(self.scene.IsNodePresent(node))


def add_lesion(scene: Any, name: str, mask: Image) -> Any:
    """A node of its own, so that it is measured as no structure."""
    segments = Segmentation((mask.with_data((mask.data > 0).astype(np.uint8)),), {1: _LESION})
    node = add_segmentation(scene, name, segments, {1: _LESION_COLOUR})
    node.GetDisplayNode().SetOpacity2DFill(0.15)
    return node


def lesion_on(scan: Any, subject: str) -> Any:
    """The scan's lesion, to edit. If it has none, an empty one, which is no correction yet."""
    scene = scan.GetScene()
    if own := _lesions_of(scene, identity.key_of_scan(scan)):
        return next(filter(edits.is_edited, own), own[0])
    node = add_lesion(scene, f"{subject} lesion", Image(np.zeros((1, 1, 1), np.uint8), np.eye(4)))
    node.GetSegmentation().AddEmptySegment("", _LESION, _LESION_COLOUR)
    node.SetAndObserveTransformNodeID(scan.GetTransformNodeID())
    node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    identity.mark(node, Kind.LESION, subject, scan)
    placement.attach(node, scan)
    edits.parts_of(node)[0].accept()
    return node


def _lesions_of(scene: Any, key: str) -> list[Any]:
    """Of the scan with this key, the newest first."""
    lesions = [node for node in scene.GetNodes() if identity.kind_of(node) is Kind.LESION]
    return [node for node in lesions[::-1] if identity.key_of_source(node) == key]


def scan_under(result: Any) -> Any:
    """The volume that a result was found in, or None. A file is loaded now, as a preview."""
    scan, file = identity.scan_of(result), identity.read(result, identity.SCAN_FILE)
    if not scan and file:
        subject = identity.subject_of(result)
        volume = add_volume(result.GetScene(), subject, read_image(file))
        identity.set_scan(result, scan := identity.mark(volume, Kind.PREVIEW, subject, file))
        if edits.parts_of(result):
            placement.attach(result, scan)
    if scan:
        _draw_on(result, scan)
    return scan


def _draw_on(node: Any, volume: Any) -> None:
    """Segment Editor takes this as a segmentation's source volume."""
    if node.IsA("vtkMRMLSegmentationNode"):
        node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), volume.GetID())
