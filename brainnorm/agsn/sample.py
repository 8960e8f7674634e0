"""The subjects of a test as arrays, across groups."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from brainnorm.agsn.analysis import Group
from brainnorm.agsn.anatomy import Label
from brainnorm.io.cohort import Cohort, Subject
from brainnorm.space.image import Array


@dataclass(frozen=True, eq=False)
class Sample:
    subjects: Sequence[Subject]
    groups: Array
    """Each subject's group, numbered from 0."""
    reference_sizes: Array
    volumes: Array
    """Unscaled, as (subjects, structures) with NaN for missing."""
    labels: Sequence[Label]
    names: Sequence[str]

    @staticmethod
    def of(groups: Sequence[Group], cohort: Cohort) -> "Sample":
        by_id = {subject.id: subject for subject in cohort}
        return Sample(
            [by_id[subject] for group in groups for subject in group.subjects],
            np.repeat(np.arange(len(groups)), [len(group.subjects) for group in groups]),
            np.concatenate([group.reference_sizes for group in groups]),
            np.concatenate([group.volumes for group in groups]),
            groups[0].labels,
            groups[0].names,
        )

    @property
    def ids(self) -> list[str]:
        return [subject.id for subject in self.subjects]

    def only(self, kept: Array) -> "Sample":
        """The subjects for whom `kept` is true."""
        return replace(
            self,
            subjects=list(itertools.compress(self.subjects, kept)),
            groups=self.groups[kept],
            reference_sizes=self.reference_sizes[kept],
            volumes=self.volumes[kept],
        )

    def places(self, labels: Sequence[Label]) -> list[int]:
        """The columns of `volumes` that hold these structures."""
        place = {label: n for n, label in enumerate(self.labels)}
        return [place[label] for label in labels]
