"""What an opened scene needs: its tables' digits, its observers, and marks on older nodes."""

from collections import defaultdict
from typing import Any

import numpy as np

from brainnorm_slicer import editing
from brainnorm_slicer.nodes.segmentations import segmentation_from_node
from brainnorm_slicer.nodes.tables import restore_digits, table_from_node
from brainnorm_slicer.subjects import edits, identity, placement
from brainnorm_slicer.subjects.identity import Kind

_KEY, _RESULT = "BrainNorm.Key", "BrainNorm.Result"
_BY_KEY = {
    **dict.fromkeys(("mean", "fixed", "sharpened"), Kind.TEMPLATE),
    **{f"volumes/{name}": Kind.TEMPLATE for name in ("target", "mean", "template_mean")},
    **dict.fromkeys(("warped", "normalized/image"), Kind.RESIZED),
    "aligned": Kind.ALIGNED,
    "segmentations": Kind.STRUCTURES,
    "lesions": Kind.LESION,
}
_ON_THE_SCAN = (Kind.STRUCTURES, Kind.MASKS, Kind.LESION, Kind.TISSUES)


def watch(scene: Any) -> None:
    """Restore the scene now, and whenever another is opened in it."""
    if not getattr(scene, "brainnorm_is_observed", False):
        scene.brainnorm_is_observed = True
        scene.AddObserver(scene.EndImportEvent, lambda caller, event: _restore(caller))
        _restore(scene)


def _restore(scene: Any) -> None:
    restore_digits(scene)
    _mark_older_nodes(scene)
    placement.resume(scene)
    editing.resume(scene)


def _mark_older_nodes(scene: Any) -> None:
    """Releases before the second version of the marks said only part, each module in its way."""
    unmarked = [node for node in scene.GetNodes() if not identity.is_marked(node)]
    kinds = {node: kind for node in unmarked if (kind := _older_kind(node))}
    for node in [node for node, kind in kinds.items() if kind is Kind.MASKS]:
        for role in ("skull", "to_reference", "t2_segmentation"):
            if other := node.GetNodeReference(role):
                kinds.setdefault(other, Kind.RESULT)
                identity.write(other, identity.SUBJECT, identity.subject_of(node))
                file = identity.read(node, identity.SCAN_FILE)
                identity.mark(other, kinds[other], scan=file or identity.scan_of(node))
    scans = defaultdict(list)
    for node in unmarked:
        if node not in kinds and identity.kind_of(node) is Kind.SCAN:
            scans[node.GetName()].append(node)
    for node, kind in kinds.items():
        subject = _older_subject(node, kind)
        identity.mark(node, kind, subject)
        if not identity.key_of_source(node) and len(scans.get(subject or "", ())) == 1:
            identity.set_scan(node, scans[subject or ""][0])
        if kind in _ON_THE_SCAN and (scan := identity.scan_of(node)):
            placement.attach(node, scan)
        if kind is Kind.TISSUES or (kind is Kind.STRUCTURES and _has_its_tables_volumes(node)):
            edits.parts_of(node)[0].accept()


def _older_kind(node: Any) -> Kind | None:
    key, is_segmentation = identity.read(node, _KEY), node.IsA("vtkMRMLSegmentationNode")
    if node.GetAttribute("BrainNorm.Preview"):
        return Kind.PREVIEW
    if edits.has_masks(node):
        return Kind.MASKS
    if node.GetAttribute("BrainNorm.Columns") is not None:
        return Kind.SITES
    if key.startswith("normalized/moved/"):
        return Kind.RESIZED
    if node.GetAttribute("BrainNorm.LabelledBy"):
        return Kind.STRUCTURES
    if key in _BY_KEY and not node.IsA("vtkMRMLTransformNode"):
        return _BY_KEY[key]
    if key:  # TemplateBuilder's key of a segmentation is its subject.
        return Kind.TISSUES if is_segmentation else Kind.RESULT
    if node.GetAttribute(_RESULT) == "true":  # The first release's word for a preview.
        return Kind.PREVIEW
    return (
        Kind.RESULT if node.GetAttribute(_RESULT) or node.GetAttribute("BrainNorm.Cortex") else None
    )


def _older_subject(node: Any, kind: Kind) -> str | None:
    if subject := identity.read(node, identity.SUBJECT):
        return subject
    if kind is Kind.TISSUES:
        return identity.read(node, _KEY)
    # A registered copy was named 'MOVING to FIXED, warped'.
    return (
        node.GetName().rpartition(" to ")[0] or None
        if kind in (Kind.ALIGNED, Kind.RESIZED)
        else None
    )


def _has_its_tables_volumes(node: Any) -> bool:
    """Structures kept no digest, so a table of the same run tells whether they were edited."""
    hierarchy, subject = node.GetScene().GetSubjectHierarchyNode(), identity.subject_of(node)

    def folder(member: Any) -> int:
        item = hierarchy.GetItemByDataNode(member)
        return hierarchy.GetItemParent(item) if item else 0

    listed = {
        row["name"]: row["volume_mm3"]
        for table in node.GetScene().GetNodes()
        if table.IsA("vtkMRMLTableNode") and folder(table) == folder(node)
        if min(map(table.GetColumnIndex, ("subject", "label", "name", "volume_mm3"))) >= 0
        for row in table_from_node(table)
        if row["subject"] == subject and row["volume_mm3"]
    }
    whole = segmentation_from_node(node, as_seen=False)
    counts: Any = sum(
        np.bincount(own.data.ravel("K"), minlength=max(whole.names, default=0) + 1)
        for own in whole.layers
    )
    voxel_mm3 = whole.layers[0].voxel_volume_mm3
    return bool(listed) and all(
        abs(counts[label] * voxel_mm3 - listed.get(name, 0))
        < voxel_mm3 / 2 + 2e-6 * listed.get(name, 0)
        for label, name in whole.names.items()
    )
