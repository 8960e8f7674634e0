"""What `measure` gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from brainnorm.batch.ledger import Statuses
from brainnorm.io.cohort import Cohort
from brainnorm.io.images import read_voxels
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table, column_key
from brainnorm.problems import InputError
from brainnorm.reference.structures import Colour
from brainnorm.regions.atlas import Atlas
from brainnorm.regions.catalogue import Regions
from brainnorm.regions.settings import Settings
from brainnorm.regions.subject import Found, Measured
from brainnorm.regions.tables import series_table
from brainnorm.space.image import Image
from brainnorm.space.transform import Affine


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold each subject's regions, their volumes, and the images' values in them.

    Attributes
    ----------
    regions, measures, means, comparisons, quality, subjects : Table
        The rows of the CSV files of these names.
    space : str or None
        The one that the atlas was taken to be in.
    settings : Settings
    cohort : Cohort
    warnings : tuple of str

    Examples
    --------
    >>> brainnorm.regions.measure("cohort.csv", images=["pet"]).regions.to_pandas()
    """

    regions: Table
    measures: Statuses
    means: Table
    comparisons: Table
    quality: Statuses
    subjects: Statuses
    space: str | None
    settings: Settings
    cohort: Cohort
    warnings: tuple[str, ...]
    _found: Mapping[str, Found]
    _regions: Regions
    _atlas: Atlas | None
    _makeup: Mapping[str, Mapping[str, str]]
    _held_equal: Mapping[str, tuple[str, ...]]
    """For each measure that was compared, in words."""
    _reused: Path | None = None

    @property
    def names(self) -> dict[int, str]:
        """Each label's name."""
        return {own.label: own.name for own in self._regions.every if own.label is not None}

    @property
    def colours(self) -> Mapping[int, Colour]:
        """Each label's red, green and blue, from 0 to 255."""
        return self._regions.colours

    def labels(self, subject: str) -> Image:
        """The subject's regions, on its T1's grid. A lesion has no label."""
        return read_voxels(self._of(subject).outlined.files["labels"])

    def transform(self, subject: str, column: str) -> Affine:
        """The map from the points of the subject's T1 to those of one of its measured images."""
        return self._measured(subject, column).alignment.t1_to_image

    def series(self, subject: str, column: str) -> Table:
        """Of a 4D image: a row for each volume, with each region's mean under its name."""
        if (means := self._measured(subject, column).values.series) is None:
            raise InputError(f"The `{column}` of '{subject}' is one volume, and no series.")
        return series_table(means, self._regions)

    def _of(self, subject: str) -> Found:
        if subject not in self._found:
            raise InputError(f"'{subject}' is not among the subjects that were measured.")
        return self._found[subject]

    def _measured(self, subject: str, column: str) -> Measured:
        if (measured := self._of(subject).images.get(column_key(column))) is None:
            raise InputError(f"No `{column}` of '{subject}' was measured.")
        return measured
