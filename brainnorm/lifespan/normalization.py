"""What segmenting and normalizing raw scans measured (Wilke 2017, Indicators of Deformation)."""

from collections.abc import Mapping, Sequence

import numpy as np

from brainnorm.batch.checkpoints import Arrays
from brainnorm.batch.runner import Runner
from brainnorm.head.tissues.quality import Quality, quality_z
from brainnorm.io.cohort import Subject
from brainnorm.io.tables import Table
from brainnorm.lifespan import voxels
from brainnorm.lifespan.scans import COMPARED_CLASSES, RawScans
from brainnorm.lifespan.store import Store
from brainnorm.problems import warn
from brainnorm.registration.settings import KINDS

COLUMNS = (
    "subject",
    "age",
    "quality",
    "transform",
    "affine_determinant",
    "deformation_ml",
    *(f"{name}_dissimilarity_ml" for name in COMPARED_CLASSES),
)


def with_quality(subjects: Sequence[Subject], measured: Mapping[str, Arrays]) -> list[Subject]:
    scores = quality_z([Quality(*measured[subject.id]["quality"]) for subject in subjects])
    pairs = zip(subjects, scores.tolist(), strict=True)
    return [Subject(subject.id, {**subject.values, "quality": z}) for subject, z in pairs]


def for_their_age(subjects: Sequence[Subject]) -> list[Subject]:
    """With `quality` as the distance from what is usual at each one's age.

    The contrast of grey and white matter fades with age. Left in, that would count as poor quality,
    and priors at the best quality would lose part of the effect of age.
    """
    ages, scores = np.array([(s.number("age"), s.number("quality")) for s in subjects]).T
    relative = scores - np.polynomial.Polynomial.fit(ages, scores, 1)(ages)
    pairs = zip(subjects, relative.tolist(), strict=True)
    return [Subject(subject.id, {**subject.values, "quality": z}) for subject, z in pairs]


def describe(
    scans: RawScans | None,
    store: Store,
    subjects: Sequence[Subject],
    measured: Mapping[str, Arrays],
    runner: Runner,
) -> Table:
    """A row for each subject and kind of transform; none for maps that came normalized."""
    if scans is None:
        return Table(COLUMNS, [])
    stripped = sum(bool(measured[subject.id]["stripped"]) for subject in subjects)
    if stripped:
        warn(
            f"{stripped} of the {len(subjects)} scans are skull-stripped. The model takes what "
            "was stripped for background, so its CSF, bone and soft tissue do not suit whole "
            "heads. For those, fit unstripped scans."
        )
    voxel_ml = store.grid.voxel_volume_mm3 / 1000
    rows = []
    for kind in sorted(scans.kinds, key=KINDS.index):
        surveys = [voxels.survey(store, scans.name_of(n, kind), runner) for n in COMPARED_CLASSES]
        for n, subject in enumerate(subjects):
            own = measured[subject.id]
            person = subject.id, subject.number("age"), subject.values.get("quality")
            moved = own["determinant"], own["deformation_ml"][scans.kinds.index(kind)]
            apart = (survey.dissimilarity[n] * voxel_ml for survey in surveys)
            rows.append((*person, kind, *map(float, (*moved, *apart))))
    return Table.from_rows(COLUMNS, rows)
