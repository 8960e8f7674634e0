"""Label every scan of a cohort, and measure each structure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch import unlike_scans
from brainnorm.batch.checkpoints import Checkpoints
from brainnorm.batch.edits import LABELLED_BY, with_edits
from brainnorm.batch.keywords import with_keywords
from brainnorm.batch.ledger import Ledger, Statuses, with_statuses, with_verdicts
from brainnorm.batch.runner import Runner, expect
from brainnorm.batch.step_files import Workspace
from brainnorm.batch.steps import step
from brainnorm.head import Analysis, corrections
from brainnorm.head.structures.checks import Quality
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.images import ImageSource, as_image, read_image, write_image
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.labelling.cost import cost
from brainnorm.problems import InputError, collect_warnings
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.image import Image

VOLUME_COLUMNS = ("subject", "label", "name", "volume_mm3")
GROUP_COLUMNS = ("subject", "name", "volume_mm3")
MEAN_COLUMNS = ("name", "n", "mean_mm3", "sd_mm3")
QUALITY_COLUMNS = (
    "subject",
    "confidence",
    "agreement",
    "contrast",
    "asymmetry",
    "stripped",
    "doubt",
    "noise",
    "lesion_ml",
    "corrected",
    "dark_white_matter",
)
# Another tool's labels and volumes must not be taken for ours, nor an earlier run's measures.
_REPLACED = ("labels", "stats", corrections.COLUMNS["labels"], *unlike_scans.COLUMNS)


@dataclass(frozen=True, eq=False)
class _Labelled:
    """`files` has the 'labels', and any 'lesion'."""

    files: Mapping[str, Path]
    volumes_mm3: Mapping[int, float]
    quality: Quality
    stripped: bool
    voxel_mm3: float
    lesion_ml: float
    corrected: str

    def scan_columns(self) -> dict[str, float | None]:
        contrast, noise = self.quality.contrast, self.quality.noise
        values = int(self.stripped), self.voxel_mm3, contrast, noise, self.lesion_ml or None
        return dict(zip(unlike_scans.COLUMNS, values, strict=True))


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold each subject's label map, and the volumes of its structures.

    Attributes
    ----------
    volumes, groups, means, quality, subjects : Table
        The rows of the CSV files of these names.
    cohort : Cohort
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.labelling.label("scans").labels("01")
    """

    volumes: Table
    groups: Table
    means: Table
    quality: Table
    subjects: Statuses
    cohort: Cohort
    warnings: tuple[str, ...]
    _found: Mapping[str, _Labelled]

    def files(self, subject: str) -> Mapping[str, Path]:
        """By name: its 'labels', and its 'lesion' if it has one."""
        if subject not in self._found:
            raise InputError(f"'{subject}' is not among the subjects that were labelled.")
        return self._found[subject].files

    def labels(self, subject: str) -> Image:
        """The subject's label map, on its scan's grid."""
        return read_image(self.files(subject)["labels"])

    @property
    def labelled(self) -> Cohort:
        """Those who were labelled, with their `labels` and their warnings, for other studies."""
        return with_verdicts(_with_labels(self.cohort, self._found), self.subjects)


@with_keywords()
def label(cohort: CohortSource, *, runner: Runner | None = None) -> Result:
    """Name and measure the structures in each subject's T1.

    Parameters
    ----------
    cohort : path, data frame, list or Cohort
        Each subject needs an `image`: a whole head, or a stripped brain. Its `corrected_labels` are
        used in place of those that are found.
    runner : Runner, optional
    **options
        `join`, `columns`, `subjects` and `exclude`, as in `read_cohort`; and `jobs`, `scheduler`,
        `progress` and `checkpoints`, as in `Runner`.

    Returns
    -------
    Result

    Examples
    --------
    >>> brainnorm.labelling.label("scans", jobs=2).volumes.to_pandas()
    """
    runner = runner or Runner()
    with collect_warnings() as warnings:
        cohort = with_edits(read_cohort(cohort, files_are="image"), runner.checkpoints)
        cohort.require("image")
        ledger, workspace = Ledger(cohort), Workspace(runner.checkpoints)
        expect(runner, cost(), ledger.usable(cohort))
        tasks = {s.id: (s, workspace.checkpoints) for s in ledger.usable(cohort)}
        found = {
            subject: replace(own, files=workspace.hold_all(own.files))
            for subject, own in ledger.successes(runner.map("Naming the structures", _label, tasks))
        }
        ledger.require_survivors()
        unlike_scans.warn_if_unlike(_with_labels(cohort, found))

    volumes, groups, quality = [], [], []
    for subject, own in found.items():
        sizes = own.volumes_mm3
        volumes += [(subject, n, NAMES[n], size) for n, size in sizes.items()]
        totals = {name: sum(sizes.get(n, 0) for n in members) for name, members in GROUPS.items()}
        groups += [(subject, name, total) for name, total in totals.items() if total]
        beside = {"stripped": int(own.stripped), "doubt": own.quality.doubt}
        marks = {"lesion_ml": own.lesion_ml, "corrected": own.corrected}
        quality.append({"subject": subject, **asdict(own.quality), **beside, **marks})
    subjects = ledger.table()
    return Result(
        Table.from_rows(VOLUME_COLUMNS, volumes),
        Table.from_rows(GROUP_COLUMNS, groups),
        _means([*volumes, *groups]),
        with_statuses(Table(QUALITY_COLUMNS, quality), subjects),
        subjects,
        cohort,
        tuple(warnings),
        found,
    )


def label_image(image: ImageSource, *, threads: int | None = 1) -> Image:
    """Label the structures in one T1.

    Parameters
    ----------
    image : image or path
    threads : int, optional

    Returns
    -------
    Image
        On the scan's grid. NAMES says what each number is.

    Examples
    --------
    >>> brainnorm.labelling.label_image(nibabel.load("t1.nii.gz")).to_nibabel()
    """
    labels = Analysis(as_image(image), threads=threads).structures.labels
    return labels.with_data(labels.data.copy("K"))


def _label(subject: Subject, checkpoints: Checkpoints) -> _Labelled:
    return _label_to_files(Analysis(subject, checkpoints))


@step("label")
def _label_to_files(head: Analysis) -> _Labelled:
    structures, lesion, files = head.structures, head.lesion, {}
    for name, image in {"labels": structures.labels, "lesion": lesion}.items():
        if image is not None:
            files[name] = head.new_file(name, ".nii.gz")
            write_image(image, files[name])
    return _Labelled(
        files,
        structures.volumes_mm3,
        structures.quality,
        head.stripped,
        structures.labels.voxel_volume_mm3,
        head.lesion_ml,
        corrections.corrected_among(head.subject, "brain", "icv", "labels"),
    )


def _with_labels(cohort: Cohort, found: Mapping[str, _Labelled]) -> Cohort:
    subjects = []
    for subject in cohort:
        if own := found.get(subject.id):
            values = {k: v for k, v in subject.values.items() if k not in _REPLACED}
            ours = {"labels": own.files["labels"], "labelled_by": LABELLED_BY}
            subjects.append(Subject(subject.id, values | ours | own.scan_columns()))
    return replace(cohort, subjects=tuple(subjects), source=None)


def _means(rows: Iterable[tuple[Any, ...]]) -> Table:
    """Rows end with a name and a volume. A mean is over the subjects who have the structure."""
    sizes = defaultdict(list)
    for *_, name, volume_mm3 in rows:
        sizes[name].append(volume_mm3)
    means = [
        (name, len(own), float(np.mean(own)), float(np.std(own, ddof=1)) if own[1:] else None)
        for name in (*NAMES.values(), *GROUPS)
        if (own := sizes[name])
    ]
    return Table.from_rows(MEAN_COLUMNS, means)
