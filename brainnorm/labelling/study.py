"""Label every scan of a cohort, and measure each structure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainnorm.batch.checkpoints import Arrays, Checkpoints
from brainnorm.batch.ledger import Ledger
from brainnorm.batch.runner import Runner
from brainnorm.batch.scratch import Scratch, on_disk
from brainnorm.head import Analysis
from brainnorm.head.structures.checks import Quality
from brainnorm.io.cohort import Cohort, CohortSource, Subject, read_cohort
from brainnorm.io.images import read_image, write_image
from brainnorm.io.tables import Table
from brainnorm.problems import InputError, collect_warnings, warn
from brainnorm.reference.structures import GROUPS, NAMES
from brainnorm.space.image import Image

LABELLED_BY = "BrainNorm"
"""What the column `labelled_by` holds for a subject whose `labels` are ours."""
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
)
# Another tool's labels and volumes, which must not be taken for ours.
_REPLACED = ("labels", "stats")
_UNLIKE_VOXELS = 2.0


@dataclass(frozen=True, eq=False)
class Result:
    volumes: Table
    groups: Table
    means: Table
    quality: Table
    subjects: Table
    """The rows of the CSV files of these names."""
    cohort: Cohort
    warnings: tuple[str, ...]
    _files: Mapping[str, Path]
    _scratch: Scratch | None
    """Holds the files if the runner keeps no checkpoints."""

    def labels(self, subject: str) -> Image:
        """The subject's label map, on its scan's grid."""
        if subject not in self._files:
            raise InputError(f"'{subject}' is not among the subjects that were labelled.")
        return read_image(self._files[subject])

    @property
    def labelled(self) -> Cohort:
        """Those who were labelled, with their `labels`. Keep this result for as long as that."""
        subjects = []
        for subject in self.cohort:
            if subject.id in self._files:
                values = {k: v for k, v in subject.values.items() if k not in _REPLACED}
                ours = {"labels": self._files[subject.id], "labelled_by": LABELLED_BY}
                subjects.append(Subject(subject.id, values | ours))
        return replace(self.cohort, subjects=tuple(subjects), source=None)


def label(cohort: CohortSource, *, runner: Runner | None = None) -> Result:
    """Label each subject's `image`: a T1 of a whole head or of a stripped brain."""
    runner = runner or Runner()
    with collect_warnings() as warnings:
        cohort = read_cohort(cohort, files_are="image")
        cohort.require("image")
        ledger = Ledger(cohort.ids)
        store, scratch = on_disk(runner.checkpoints)
        files = {subject.id: store.file("labels", subject.id, ".nii.gz") for subject in cohort}
        tasks = {s.id: (s, files[s.id], runner.checkpoints) for s in cohort}
        found = dict(ledger.successes(runner.map("Labelling", _label_to_file, tasks)))
        ledger.require_survivors()
        _warn_if_unlike(found)

    volumes, groups, quality = [], [], []
    for subject, own in found.items():
        sizes = dict(zip(own["labels"].tolist(), own["volumes_mm3"].tolist(), strict=True))
        volumes += [(subject, n, NAMES[n], size) for n, size in sizes.items()]
        totals = {name: sum(sizes.get(n, 0) for n in members) for name, members in GROUPS.items()}
        groups += [(subject, name, total) for name, total in totals.items() if total]
        measures = Quality(*own["quality"].tolist())
        beside = {"subject": subject, "stripped": int(own["stripped"]), "doubt": measures.doubt}
        quality.append(asdict(measures) | beside)
    return Result(
        Table.from_rows(VOLUME_COLUMNS, volumes),
        Table.from_rows(GROUP_COLUMNS, groups),
        _means([*volumes, *groups]),
        Table(QUALITY_COLUMNS, quality),
        ledger.table(),
        cohort,
        tuple(warnings),
        {subject: files[subject] for subject in found},
        scratch,
    )


def label_image(image: Image, *, threads: int | None = 1) -> Image:
    """The label map of one T1, on its grid. NAMES says what each number is."""
    labels = Analysis(image, threads=threads).structures.labels
    return labels.with_data(labels.data.copy("K"))


def _label_to_file(subject: Subject, path: Path, checkpoints: Checkpoints) -> Arrays:
    head = Analysis(subject, checkpoints)

    def compute() -> Arrays:
        structures = head.structures
        path.parent.mkdir(parents=True, exist_ok=True)
        write_image(structures.labels, path)
        volumes_mm3 = structures.volumes_mm3
        return {
            "labels": np.array(list(volumes_mm3)),
            "volumes_mm3": np.array(list(volumes_mm3.values())),
            "quality": np.array(astuple(structures.quality)),
            "stripped": np.array(head.stripped),
            "voxel_mm3": np.array(structures.labels.voxel_volume_mm3),
        }

    return checkpoints.cached("label", subject.id, head.key, compute, files=[path])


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


def _warn_if_unlike(found: Mapping[str, Arrays]) -> None:
    if len({bool(own["stripped"]) for own in found.values()}) > 1:
        warn(
            "Some scans are skull-stripped and some are not. Stripping can change a structure's "
            "volume by several percent, so compare volumes only within each kind."
        )
    sizes = [float(own["voxel_mm3"]) for own in found.values()]
    if max(sizes) > _UNLIKE_VOXELS * min(sizes):
        warn(
            f"The scans' voxels range from {min(sizes):.2g} to {max(sizes):.2g} mm³. Resolution "
            "changes volumes slightly, so check that it does not differ between your groups."
        )
