"""What the background process sends back. It has no scene."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from brainnorm import agsn
from brainnorm.agsn.model_labels import to_label
from brainnorm.batch.ledger import doubtful_first
from brainnorm.batch.output import OutputFolder
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.io.tables import Table
from brainnorm.space.image import Image

# The segments of a 1 mm head take some 15 MB.
MOST_SEGMENTATIONS = 30


@dataclass(frozen=True, eq=False)
class Scaled:
    result: agsn.Result
    """Its cohort holds only the path of each subject's own labels."""
    labels: Mapping[str, Image]
    """The label maps that the run made of scans, the most doubtful first."""
    labelled: int
    """How many it made, which may be more."""
    subjects: Table
    warnings: tuple[str, ...]


def to_be_labelled(cohort: Cohort) -> list[str]:
    return [subject.id for subject in to_label(cohort)]


def check_folder(save: Collection[str], cohort: Cohort, output: OutputFolder) -> None:
    from brainnorm.export import agsn as export

    export.claim(output, cohort, save)


def keep(result: agsn.Result) -> Scaled:
    """Label maps are read now, while the run's working files still exist."""
    made, labels = [], {}
    if labelling := result.labelling:
        made = [row["subject"] for row in doubtful_first(labelling.quality, labelling.subjects)]
        labels = {subject: labelling.labels(subject) for subject in made[:MOST_SEGMENTATIONS]}

    def slim(subject: Subject) -> Subject:
        file = subject.values.get("labels")
        is_own = isinstance(file, Path) and subject.id not in made
        return Subject(subject.id, {"labels": file if is_own else None})

    cohort = replace(result.cohort, subjects=tuple(map(slim, result.cohort)))
    light = replace(result, cohort=cohort, labelling=None)
    return Scaled(light, labels, len(made), result.subjects, result.warnings)
