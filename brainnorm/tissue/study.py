"""Segment every scan of a cohort, and rank the scans by quality."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger, doubtful_first
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch, on_disk
from brainnorm.head import Analysis
from brainnorm.head.fit import MOST_BEYOND_VIEW_ML
from brainnorm.head.tissues.intensities import robust_sd
from brainnorm.head.tissues.quality import Quality, quality_z
from brainnorm.head.tissues.segmenting import CLASSES, Tissues
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.images import read_image, write_volumes
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.space.image import Array, Image

_VOLUMES = tuple(f"{name}_ml" for name in CLASSES[:3])
_QUALITIES = tuple(field.name for field in fields(Quality))
COLUMNS = ("subject", *_VOLUMES, *_QUALITIES, "quality", "stripped", "rating", "doubt")
_FEWEST_FOR_OUTLIERS = 8
# An outlier's doubt is its robust z-score over this. It raises no warning, so it stays below 1.
_OUTLIER_Z, _MOST_OUTLYING = 5, 0.99


@dataclass(frozen=True, eq=False)
class Result:
    tissues: Table
    subjects: Table
    """The rows of the CSV files of these names."""
    cohort: Cohort
    warnings: tuple[str, ...]
    _store: Checkpoints
    """Where the maps wait, so that memory does not grow with the cohort."""
    _scratch: Scratch | None
    """Holds the store if the runner keeps no checkpoints."""

    def probabilities(self, subject: str) -> Image:
        """The subject's six classes along a fourth axis."""
        if subject not in self.tissues["subject"]:
            raise InputError(f"'{subject}' is not among the subjects that were segmented.")
        return read_image(maps_file(self._store, subject), components=True)

    def by_doubt(self) -> list[Mapping[str, Any]]:
        """The rows of `tissues`: those with warnings first, and then by falling `doubt`."""
        return doubtful_first(self.tissues, self.subjects)


def segment(cohort: CohortSource, *, runner: Runner | None = None) -> Result:
    """Segment each subject's `image`. A `mask` replaces the automatic outline of the brain."""
    runner = runner or Runner()
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        cohort.require("image")
        ledger = Ledger(cohort.ids)
        store, scratch = on_disk(runner.checkpoints)
        tasks = {subject.id: (subject, store) for subject in cohort}
        found = dict(ledger.successes(runner.map("Segmenting", _segment_to_file, tasks)))
        ledger.require_survivors()
        if len({bool(own["stripped"]) for own in found.values()}) > 1:
            warn(
                "Some scans are skull-stripped and some are not. Stripping removes CSF, so do not "
                "compare their `csf_ml`."
            )
    return Result(_table(found), ledger.table(), cohort, tuple(warnings), store, scratch)


def segment_image(image: Image, mask: Image | None = None, *, threads: int | None = 1) -> Tissues:
    """Segment a T1 scan of a whole head or a stripped brain.

    `mask`, on any grid, outlines the brain in place of the automatic outline.
    """
    return Analysis(Subject("scan", {"image": image, "mask": mask}), threads=threads).tissues


def maps_file(store: Checkpoints, subject: str) -> Path:
    return store.file("tissues", subject, ".nii.gz")


def _segment_to_file(subject: Subject, store: Checkpoints) -> Arrays:
    head, path = Analysis(subject, store), maps_file(store, subject.id)

    def compute() -> Arrays:
        tissues = head.tissues
        path.parent.mkdir(parents=True, exist_ok=True)
        write_volumes(map(tissues.probability, CLASSES), len(CLASSES), path)
        doubts = [tissues._doubt]
        if tissues.fit is not None:
            doubts += [2.0 * tissues.fit.flagged, head.beyond_view_ml / MOST_BEYOND_VIEW_ML]
        return {
            "volumes": np.array([tissues.volume_ml(name) for name in CLASSES[:3]]),
            "quality": np.array(astuple(tissues.quality)),
            "stripped": np.array(tissues.stripped),
            "doubt": np.array(max(doubts)),
        }

    inputs = head.key, subject.values.get("mask")
    return store.cached("segment", subject.id, inputs, compute, files=[path])


def _table(found: Mapping[str, Arrays]) -> Table:
    volumes = np.array([own["volumes"] for own in found.values()])
    qualities = [Quality(*own["quality"].tolist()) for own in found.values()]
    scores = quality_z(qualities)
    doubts = np.array([own["doubt"] for own in found.values()])
    if len(found) >= _FEWEST_FOR_OUTLIERS:
        gm_shares = volumes[:, 0] / volumes[:, :2].sum(axis=1)
        z = np.maximum(np.abs(_robust_z(gm_shares)), -_robust_z(scores))
        doubts = np.maximum(doubts, np.minimum(z / _OUTLIER_Z, _MOST_OUTLYING))
    columns = found.items(), volumes.tolist(), qualities, scores.tolist(), doubts.tolist()
    rows = [
        (subject, *ml, *astuple(quality), score, int(own["stripped"]), quality.rating, doubt)
        for (subject, own), ml, quality, score, doubt in zip(*columns, strict=True)
    ]
    return Table.from_rows(COLUMNS, rows)


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return deviations / (robust_sd(deviations) or 1)
