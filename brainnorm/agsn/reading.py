"""Reading a cohort whose files may be label maps or scans."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from brainnorm.io.cohort import Cohort, CohortSource, read_cohort, read_measured_cohort
from brainnorm.problems import InputError, collect_warnings
from brainnorm.space.image import Image
from brainnorm.space.segmentation import as_label_map

_VOTERS = 3
_MOST_FLAT = 0.5


def read_labels_or_scans(source: CohortSource) -> Cohort:
    """Files that no table gives a column to are `labels`, unless the first few are all scans."""
    source = list(source) if isinstance(source, Iterator) else source
    cohort = read_measured_cohort(source)
    in_table = cohort.source is not None and cohort.source.is_file()
    if isinstance(source, Cohort) or in_table or "image" in cohort.columns:
        return cohort
    votes = map(is_scan, itertools.islice(_readable(cohort), _VOTERS))
    return read_cohort(source, "image") if next(votes, False) and all(votes) else cohort


def is_scan(image: Image) -> bool:
    """Whether it holds intensities, and not labels, interpolated labels or probabilities."""
    with suppress(InputError), collect_warnings():
        as_label_map(image)
        return False
    data = np.nan_to_num(image.data[::3, ::3])
    if data.ndim != 3 or not data[..., 1:].max(initial=0) > 1.5:
        return False
    return bool(np.mean(np.diff(data)[data[..., 1:] != 0] == 0) < _MOST_FLAT)


def _readable(cohort: Cohort) -> Iterator[Image]:
    """Faults are passed over here, and reported when each subject is read in earnest."""
    for subject in cohort:
        image = None
        if isinstance(subject.values.get("labels"), Path):
            with suppress(InputError), collect_warnings():
                image = subject.image("labels")
        if image is not None:
            yield image
