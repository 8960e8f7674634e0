"""What the background process sends back. It has no scene."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from brainnorm import agsn
from brainnorm.batch.ledger import doubtful_first
from brainnorm.io.cohort import Subject
from brainnorm.io.tables import Table
from brainnorm.space.image import Image

# The segments of a 1 mm head take some 15 MB.
MOST_SEGMENTATIONS = 30


@dataclass(frozen=True, eq=False)
class Scaled:
    result: agsn.Result
    """Its cohort holds only each subject's group, and the path of its own scan or labels."""
    labels: Mapping[str, Image]
    """The label maps that the run made of scans, the most doubtful first."""
    labelled: int
    """How many it made, which may be more."""
    subjects: Table
    warnings: tuple[str, ...]


def keep(result: agsn.Result) -> Scaled:
    """Label maps are read now, while the run's working files still exist."""
    made, labels = [], {}
    if labelling := result.labelling:
        made = [row["subject"] for row in doubtful_first(labelling.quality, labelling.subjects)]
        labels = {subject: labelling.labels(subject) for subject in made[:MOST_SEGMENTATIONS]}

    def slim(subject: Subject) -> Subject:
        column = "image" if subject.id in made else "labels"
        file = subject.values.get(column)
        files = {column: file} if isinstance(file, Path) else {}
        return Subject(subject.id, {**files, "group": subject.text("group")})

    cohort = replace(result.cohort, subjects=tuple(map(slim, result.cohort)))
    light = replace(result, cohort=cohort, labelling=None)
    return Scaled(light, labels, len(made), result.subjects, result.warnings)
