"""Segment every scan of a cohort, and rank the scans by quality."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.edits import with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, doubtful_first, with_statuses
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import step
from brainnorm.batch.unlike_scans import warn_if_stripped_unlike
from brainnorm.head import Analysis
from brainnorm.head.corrections import corrected_among
from brainnorm.head.fit import MOST_BEYOND_VIEW_ML
from brainnorm.head.tissues.quality import Quality, quality_z
from brainnorm.head.tissues.segmenting import CLASSES, Tissues
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.images import ImageSource, as_image, read_image, write_image, write_volumes
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space.image import Array, Image
from brainnorm.space.robust import robust_sd
from brainnorm.tissue.cost import cost

_VOLUMES = tuple(f"{name}_ml" for name in CLASSES[:3])
_QUALITIES = tuple(own.name for own in fields(Quality))
COLUMNS = (
    "subject",
    *_VOLUMES,
    *_QUALITIES,
    "quality",
    "stripped",
    "rating",
    "doubt",
    "corrected",
    "lesion_ml",
)
_FEWEST_FOR_OUTLIERS = 8
# An outlier's doubt is its robust z-score over this. It raises no warning, so it stays below 1.
_OUTLIER_Z, _MOST_OUTLYING = 5, 0.99


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold each subject's tissue volumes and maps.

    Attributes
    ----------
    tissues, subjects : Table
        The rows of the CSV files of these names.
    cohort : Cohort
    warnings : tuple of str
    workspace : Workspace
        Where the maps wait, so that memory does not grow with the cohort.

    Examples
    --------
    >>> brainnorm.tissue.segment("scans").probabilities("01")
    """

    tissues: Table
    subjects: Table
    cohort: Cohort
    warnings: tuple[str, ...]
    workspace: Workspace
    _files: Mapping[str, Path]
    _lesions: Mapping[str, Path] = field(default_factory=dict)

    def file(self, subject: str) -> Path:
        """The NIfTI file of the subject's `probabilities`."""
        if subject not in self._files:
            raise InputError(f"'{subject}' is not among the subjects that were segmented.")
        return self._files[subject]

    def probabilities(self, subject: str) -> Image:
        """The subject's six classes along a fourth axis."""
        return read_image(self.file(subject), components=True)

    def lesion_file(self, subject: str) -> Path | None:
        """The NIfTI file of the subject's lesion, if one was given or found."""
        self.file(subject)
        return self._lesions.get(subject)

    def by_doubt(self) -> list[Mapping[str, Any]]:
        """The rows of `tissues`: those with warnings first, and then by falling `doubt`."""
        return doubtful_first(self.tissues, self.subjects)


@with_keywords()
def segment(cohort: CohortSource, *, runner: Runner | None = None) -> Result:
    """Divide each subject's T1 into six tissue classes.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs a T1 as `image`. A `brain_mask` or `mask` replaces the brain's outline.
    runner : Runner, optional
    **options
        `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`; and `jobs`, `scheduler`,
        `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.tissue.segment("scans", jobs=2).tissues.to_pandas()
    """
    runner = runner or Runner()
    with collect_warnings() as warnings:
        cohort = with_edits(read_cohort(cohort, files_are="image"), runner.checkpoints)
        cohort.require("image")
        ledger, workspace = Ledger(cohort), Workspace(runner.checkpoints)
        expect(runner, cost(), ledger.usable(cohort))
        tasks = {s.id: (s, workspace.checkpoints) for s in ledger.usable(cohort)}
        files, lesions, found = {}, {}, {}
        for subject, (written, own) in ledger.successes(
            runner.map("Finding grey and white matter", _segment, tasks)
        ):
            files[subject], found[subject] = workspace.hold(written["tissues"]), own
            if "lesion" in written:
                lesions[subject] = workspace.hold(written["lesion"])
        ledger.require_survivors()
        warn_if_stripped_unlike(
            (own["stripped"] for own in found.values()),
            "Stripping removes CSF, so do not compare their `csf_ml`.",
        )
    subjects = ledger.table()
    table = with_statuses(_table(found), subjects)
    return Result(table, subjects, cohort, tuple(warnings), workspace, files, lesions)


def segment_image(
    image: ImageSource, mask: ImageSource | None = None, *, threads: int | None = 1
) -> Tissues:
    """Divide one T1 into six tissue classes.

    Parameters
    ----------
    image : image or path
        A whole head, or a stripped brain.
    mask : image or path, optional
        On any grid. It outlines the brain in place of the automatic outline.
    threads : int, optional

    Returns
    -------
    Tissues

    Examples
    --------
    >>> brainnorm.tissue.segment_image(nibabel.load("t1.nii.gz")).probability("gm")
    """
    return Analysis(
        Subject("scan", {"image": as_image(image), "mask": mask}), threads=threads
    ).tissues


def _segment(subject: Subject, checkpoints: Checkpoints) -> tuple[dict[str, Path], Arrays]:
    return _segment_to_file(Analysis(subject, checkpoints))


@step("segment")
def _segment_to_file(head: Analysis) -> tuple[dict[str, Path], Arrays]:
    tissues, path = head.tissues, head.new_file("tissues", ".nii.gz")
    write_volumes(map(tissues.probability, CLASSES), len(CLASSES), path)
    files = {"tissues": path}
    if head.lesion is not None:
        files["lesion"] = head.new_file("tissue-lesion", ".nii.gz")
        write_image(head.lesion, files["lesion"])
    doubts = [tissues._doubt]
    if tissues.fit is not None:
        doubts += [2.0 * tissues.fit.flagged, head.beyond_view_ml / MOST_BEYOND_VIEW_ML]
    return files, {
        "lesion_ml": np.array(head.lesion_ml),
        "volumes": np.array([tissues.volume_ml(name) for name in CLASSES[:3]]),
        "quality": np.array(astuple(tissues.quality)),
        "stripped": np.array(tissues.stripped),
        "doubt": np.array(max(doubts)),
        "corrected": np.array(corrected_among(head.subject, "brain", "icv")),
    }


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
        (
            subject,
            *ml,
            *astuple(quality),
            score,
            int(own["stripped"]),
            quality.rating,
            doubt,
            str(own["corrected"]),
            float(own["lesion_ml"]),
        )
        for (subject, own), ml, quality, score, doubt in zip(*columns, strict=True)
    ]
    return Table.from_rows(COLUMNS, rows)


def _robust_z(values: Array) -> Array:
    deviations = values - np.median(values)
    return deviations / (robust_sd(deviations) or 1)
