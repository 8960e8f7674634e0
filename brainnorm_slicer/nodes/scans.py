"""The scan that a segmentation was found in, which may be a node or a file."""

from pathlib import Path
from typing import Any

from brainnorm.io.images import read_image
from brainnorm_slicer.nodes.cohorts import is_node
from brainnorm_slicer.nodes.volumes import add_volume
from brainnorm_slicer.results import as_preview

_ROLE, _FILE = "scan", "BrainNorm.Scan"


def remember(segmentation: Any, scan: Any) -> None:
    """`scan` is a cohort's value. One that is only in memory leaves no trace."""
    segmentation.SetAttribute(_FILE, _file_of(scan))
    _refer(segmentation, scan if is_node(scan) else None)


def was_found_in(segmentation: Any, scan: Any) -> bool:
    if is_node(scan):
        return segmentation.GetNodeReference(_ROLE) is scan
    return (segmentation.GetAttribute(_FILE) or "") == _file_of(scan)


def under(segmentation: Any, name: str) -> Any:
    """The scan's node, or None. A file is loaded now, as a preview of this name."""
    scan = segmentation.GetNodeReference(_ROLE)
    if not scan and (file := segmentation.GetAttribute(_FILE)):
        scan = as_preview(add_volume(segmentation.GetScene(), name, read_image(file)))
    _refer(segmentation, scan)
    return scan


def _refer(segmentation: Any, scan: Any) -> None:
    # Segment Editor takes the second as its source volume.
    for role in (_ROLE, segmentation.GetReferenceImageGeometryReferenceRole()):
        segmentation.SetNodeReferenceID(role, scan and scan.GetID())


def _file_of(scan: Any) -> str:
    return str(scan) if isinstance(scan, str | Path) else ""
