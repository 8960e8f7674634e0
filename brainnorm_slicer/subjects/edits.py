"""What the user has changed in our segmentations. Each keeps a digest of what was found."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from vtk.util.numpy_support import vtk_to_numpy

from brainnorm.head import corrections
from brainnorm.space.image import Array, Image
from brainnorm.space.segmentation import Segmentation
from brainnorm_slicer.nodes.segmentations import VOXELS, segmentation_from_node, segments_of
from brainnorm_slicer.subjects import identity
from brainnorm_slicer.subjects.identity import Kind

COLUMNS = {**corrections.COLUMNS, "lesion": corrections.LESION}
"""The cohort column that each part fills once it is edited. Other parts correct nothing."""
OUTLINES_USED = "BrainNorm.OutlinesUsed"
"""On structures: the `digest_of_outlines` that they were found with."""
_FOUND, _SEGMENT = "BrainNorm.Found.", "BrainNorm.Segment."
_CORRECTED = "never"  # No digest equals it.
# The name of the part, where that is the whole node. Masks have a part for each segment.
_WHOLE = {
    Kind.STRUCTURES: "labels",
    Kind.LESION: "lesion",
    Kind.TISSUES: "tissues",
    Kind.REGIONS: "regions",
}


@dataclass(frozen=True)
class Part:
    """A segmentation, or one of its segments, that may be edited."""

    node: Any
    name: str

    @property
    def is_edited(self) -> bool:
        return self._digest() != self.node.GetAttribute(_FOUND + self.name)

    def accept(self) -> None:
        """Take it as it is now for what was found."""
        self.node.SetAttribute(_FOUND + self.name, self._digest())

    def take_over(self) -> None:
        """Accept a new part. If it repeats a correction, it is that correction from now on."""
        self.accept()
        scan, digest = identity.key_of_source(self.node), self._digest()
        for earlier in _parts_by_scan(self.node.GetScene()).get(scan, ()):
            if earlier.name == self.name and earlier._digest() == digest and earlier.is_edited:
                earlier.accept()
                self.node.SetAttribute(_FOUND + self.name, _CORRECTED)

    def contents(self) -> Image | Segmentation:
        """As it is seen."""
        whole = segmentation_from_node(self.node)
        if not self._segment:
            return whole
        labels = dict(zip(self.node.GetSegmentation().GetSegmentIDs(), whole.names, strict=True))
        voxels = np.any([layer.data == labels[self._segment] for layer in whole.layers], axis=0)
        return whole.layers[0].with_data(voxels.astype(np.uint8))

    @property
    def _segment(self) -> str | None:
        return self.node.GetAttribute(_SEGMENT + self.name)

    def _digest(self) -> str:
        """Of shapes alone, since saving a scene may crop or pad the voxels, or renumber them."""
        segmentation = self.node.GetSegmentation()
        if self._segment:
            segment = segmentation.GetSegment(self._segment)
            held = _cropped(_voxels(segment) == segment.GetLabelValue())
            return hashlib.sha256(np.packbits(held).tobytes()).hexdigest() if held.size else ""
        layers = defaultdict(list)
        for segment in segments_of(segmentation):
            layers[segment.GetRepresentation(VOXELS)].append(segment)
        digests = sorted(map(_digest_of_layer, layers.values()))
        return hashlib.sha256("".join(digests).encode()).hexdigest()


def name_segment(node: Any, name: str, segment: str) -> None:
    """Say which segment of a node of masks is the part of this name."""
    node.SetAttribute(_SEGMENT + name, segment)


def has_masks(node: Any) -> bool:
    return any(node.GetAttribute(_SEGMENT + name) for name in corrections.COLUMNS)


def parts_of(node: Any) -> list[Part]:
    """A mask whose segment was deleted is no part, and so the automatic one comes back."""
    if not node.IsA("vtkMRMLSegmentationNode"):
        return []
    if name := _WHOLE.get(kind := identity.kind_of(node)):
        return [Part(node, name)]
    present = node.GetSegmentation().GetSegmentIDs() if kind is Kind.MASKS else ()
    return [Part(node, name) for name in COLUMNS if node.GetAttribute(_SEGMENT + name) in present]


def is_edited(node: Any) -> bool:
    return any(part.is_edited for part in parts_of(node))


def edited_by_scan(scene: Any, scans: Callable[[str], bool]) -> dict[str, list[Part]]:
    """For each `identity.key_of_scan` that `scans` accepts, its edited parts, the newest first."""
    found = {
        key: [part for part in parts[::-1] if part.is_edited]
        for key, parts in _parts_by_scan(scene).items()
        if scans(key)
    }
    return {key: parts for key, parts in found.items() if parts}


def digest_of_outlines(edited: Iterable[Part]) -> str:
    """Of the edited masks and lesions among these, which the structures depend on."""
    outlines = (part for part in edited if part.name in ("brain", "icv", "lesion"))
    return " ".join(sorted({part._digest()[:16] for part in outlines}))


def is_out_of_date(node: Any) -> bool:
    """Whether a mask or the lesion was edited after these structures were found."""
    if identity.kind_of(node) is not Kind.STRUCTURES:
        return False
    key = identity.key_of_source(node)
    parts = _parts_by_scan(node.GetScene()).get(key, ())
    now = digest_of_outlines(part for part in parts if part.name != "labels" and part.is_edited)
    return now != identity.read(node, OUTLINES_USED)


@contextmanager
def not_an_edit(node: Any) -> Iterator[None]:
    """For a block that resamples the node."""
    unedited = [part for part in parts_of(node) if not part.is_edited]
    yield
    for part in unedited:
        part.accept()


def _parts_by_scan(scene: Any) -> dict[str, list[Part]]:
    parts: dict[str, list[Part]] = defaultdict(list)
    for node in scene.GetNodes():
        if (own := parts_of(node)) and (key := identity.key_of_source(node)):
            parts[key] += own
    return parts


def _voxels(segment: Any) -> Array:
    """The layer that holds it, indexed k, j, i. It is no copy."""
    layer = segment.GetRepresentation(VOXELS)
    if not layer or layer.IsEmpty() or not layer.GetPointData().GetScalars():
        return np.zeros((0, 0, 0), np.uint8)
    return vtk_to_numpy(layer.GetPointData().GetScalars()).reshape(layer.GetDimensions()[::-1])


def _cropped(voxels: Array) -> Array:
    """Indexed i, j, k."""
    spans = [np.flatnonzero(voxels.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    return voxels[tuple(slice(s[0], s[-1] + 1) if s.size else slice(0) for s in spans)].T


def _digest_of_layer(segments: list[Any]) -> str:
    voxels = _cropped(_voxels(segments[0]))
    segments = sorted(segments, key=lambda segment: segment.GetName())
    values = [segment.GetLabelValue() for segment in segments]
    places = np.zeros(max(*values, int(voxels.max(initial=0))) + 1, "<u2")
    places[values] = np.arange(1, len(values) + 1)
    if not (held := _cropped(places[voxels.T])).size:
        return ""
    about = str([held.shape, [segment.GetName() for segment in segments]])
    return hashlib.sha256(about.encode() + held.T.tobytes()).hexdigest()
