"""What is found in one visit alone, before it meets the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.digests import Digested, content_digest
from brainnorm.batch.steps import step
from brainnorm.head import Analysis, corrections
from brainnorm.io.cohort import Subject
from brainnorm.io.images import write_image
from brainnorm.problems import collect_warnings
from brainnorm.space.image import Array

UNCORRECTED = 255
"""In a visit's file of corrections, where its labels stand as they were found."""
_LABELS = corrections.COLUMNS["labels"]


@dataclass(frozen=True, eq=False)
class Scan:
    digest: str
    """Of its voxels. Visits are worked on in this order, so their times have no say in it."""
    reference_to_scan: Array
    stripped: bool
    spacing_mm: Array
    """From left to right, back to front and bottom to top, as nearly as its axes run so."""
    wall_mm: Array | None
    """The intracranial surface, at the vault's vertices."""
    lesion_ml: float
    files: Mapping[str, Path]
    """Its 'lesion', if it has one."""


@dataclass(frozen=True, eq=False)
class Visit:
    as_read: Digested[Subject]
    """With only the columns that `scan` and the alignment depend on."""
    scan: Scan
    corrected: str
    corrections: Path | None

    @property
    def id(self) -> str:
        return self.as_read.value.id


def inspect(subject: Subject, checkpoints: Checkpoints) -> Visit:
    head = Analysis(subject, checkpoints)
    scan, as_read = _scan(head), head.as_read()
    corrected = corrections.corrected_among(head.subject, "brain", "icv", "labels")
    return Visit(as_read, scan, corrected, _corrections(head) if corrected else None)


@step("change-visit")
def _scan(head: Analysis) -> Scan:
    head.check_kind(refuse=True)
    image, wall, files = head.image, head.wall, {}
    _ = head.intracranial  # The alignment reads it, and so depends on its correction.
    if head.lesion is not None:
        files["lesion"] = head.new_file("change-lesion", ".nii.gz")
        write_image(head.lesion, files["lesion"])
    return Scan(
        content_digest((image.data[::3, ::3, ::3], image.voxel_to_world)),
        head.affine.linear.matrix,
        head.stripped,
        head.scan.native.grid.spacing_mm[::-1],
        None if wall is None else wall.rays.points_mm(wall.depths_mm),
        head.lesion_ml,
        files,
    )


@step("change-corrections")
def _corrections(head: Analysis) -> Path:
    """Only what the user changed. The rest of a visit's labels would favour that visit."""
    image = head.image
    kept = head.within_corrected_masks(image.with_data(np.full(image.shape, 2, np.uint8)))
    changed = np.where(kept.data == 2, np.uint8(UNCORRECTED), np.uint8(0))
    if _LABELS in head.subject.values:
        labels, subject = head.structures.labels.data, head.subject
        values = {column: value for column, value in subject.values.items() if column != _LABELS}
        with collect_warnings():
            found = Analysis(Subject(subject.id, values), head.checkpoints).structures.labels.data
        changed = np.where(labels == found, changed, labels)
    file = head.new_file("change-corrections", ".nii.gz")
    write_image(image.with_data(changed), file)
    return file
