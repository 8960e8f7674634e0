"""Segment every scan of a cohort, and rank the scans by quality."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints, file_digest
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch
from brainnorm.head import Analysis
from brainnorm.head.tissues.quality import Quality, quality_z
from brainnorm.head.tissues.segmenting import CLASSES, Tissues
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.filenames import file_name_for
from brainnorm.io.images import read_image, write_image
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.resample import resample
from brainnorm.space.transform import affine_of

_VOLUMES = tuple(f"{name}_ml" for name in CLASSES[:3])
_QUALITIES = tuple(field.name for field in fields(Quality))
COLUMNS = ("subject", *_VOLUMES, *_QUALITIES, "quality", "stripped")
_VIEW_PIXELS, _VIEW_MM = 176, 220
# Each view's axes across, up and through, and how far it lies from the white matter's centre.
_VIEWS = (((1, 2, 0), 10), ((0, 2, 1), -5), ((0, 1, 2), 0))


class _Folder:
    """Where the maps wait, so that memory does not grow with the cohort."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        if checkpoints.folder:
            self.path = checkpoints.folder / "tissues"
            self.path.mkdir(parents=True, exist_ok=True)
        else:
            self._scratch = Scratch()
            self.path = self._scratch.path

    def file(self, subject: str) -> Path:
        return self.path / f"{file_name_for(subject)}.nii.gz"


@dataclass(frozen=True, eq=False)
class Result:
    tissues: Table
    subjects: Table
    """The rows of the CSV files of these names."""
    cohort: Cohort
    warnings: tuple[str, ...]
    _folder: _Folder
    _views: Mapping[str, Array]

    def probabilities(self, subject: str) -> Image:
        """The subject's six classes along a fourth axis."""
        if subject not in self._views:
            raise InputError(f"'{subject}' is not among the subjects that were segmented.")
        return read_image(self._folder.file(subject), components=True)


def segment(cohort: CohortSource, *, runner: Runner | None = None) -> Result:
    """Segment each subject's `image`. A `mask` replaces the automatic outline of the brain."""
    runner = runner or Runner()
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        cohort.require("image")
        ledger, folder = Ledger(cohort.ids), _Folder(runner.checkpoints)
        tasks = {s.id: (s, folder.file(s.id), runner.checkpoints) for s in cohort}
        found = dict(ledger.successes(runner.map("Segmenting", _segment_to_file, tasks)))
        ledger.require_survivors()
        if len({bool(own["stripped"]) for own in found.values()}) > 1:
            warn(
                "Some scans are skull-stripped and some are not. Stripping removes CSF, so their "
                "`csf_ml` cannot be compared."
            )
    scores = quality_z([Quality(*own["quality"]) for own in found.values()]).tolist()
    rows = [
        (subject, *own["volumes"].tolist(), *own["quality"].tolist(), z, int(own["stripped"]))
        for (subject, own), z in zip(found.items(), scores, strict=True)
    ]
    views = {subject: own["views"] for subject, own in found.items()}
    tissues = Table.from_rows(COLUMNS, rows)
    return Result(tissues, ledger.table(), cohort, tuple(warnings), folder, views)


def segment_image(image: Image, mask: Image | None = None, *, threads: int | None = 1) -> Tissues:
    """Segment a T1 scan of a whole head or a stripped brain.

    `mask`, on any grid, outlines the brain in place of the automatic outline.
    """
    return Analysis(Subject("scan", {"image": image, "mask": mask}), threads=threads).tissues


def scan_files(subject: Subject) -> tuple[object, object]:
    """All that a subject's segmentation depends on."""
    return subject.require("image"), subject.values.get("mask")


def segment_subject(subject: Subject, image: Image) -> Tissues:
    return segment_image(image, subject.mask() if "mask" in subject.values else None)


def _segment_to_file(subject: Subject, path: Path, checkpoints: Checkpoints) -> Arrays:
    def compute() -> Arrays:
        tissues = segment_subject(subject, subject.image())
        write_image(tissues.probabilities, path)
        return {
            "volumes": np.array([tissues.volume_ml(name) for name in CLASSES[:3]]),
            "quality": np.array(astuple(tissues.quality)),
            "stripped": np.array(tissues.stripped),
            "views": _views(tissues),
            "digest": np.array(file_digest(path)),
        }

    def intact(kept: Arrays) -> bool:
        return path.is_file() and file_digest(path) == str(kept["digest"])

    return checkpoints.cached("segment", subject.id, scan_files(subject), compute, intact)


def _views(tissues: Tissues) -> Array:
    """Three slices, each as grey levels and as the largest class: bytes of shape (3, 2, n, n)."""
    white = tissues.probability("wm")
    centre_mm = map_points(white.voxel_to_world, np.argwhere(white.data > 0.5).mean(axis=0))
    views = []
    for axes, through_mm in _VIEWS:
        directions = np.eye(3)[:, axes]
        corner_mm = centre_mm + directions @ (-_VIEW_MM / 2, -_VIEW_MM / 2, through_mm)
        placed = affine_of(directions * _VIEW_MM / _VIEW_PIXELS, corner_mm)
        plane = empty_grid((_VIEW_PIXELS, _VIEW_PIXELS, 1), placed.matrix)
        grey = resample(tissues.corrected, plane, threads=1).data[:, :, 0]
        shares = resample(tissues.probabilities, plane, threads=1).data[:, :, 0]
        shares[..., -1] = 1 - shares[..., :-1].sum(axis=-1)
        views.append([(grey * 215).clip(0, 255), shares.argmax(axis=-1)])
    return np.array(views).astype(np.uint8)
