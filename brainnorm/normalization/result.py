"""What a normalization gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.cohort import Cohort
from brainnorm.io.images import read_voxels
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.io.transforms import read_transform
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.subject import Normalized
from brainnorm.normalization.targets import Target
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform

ALIGNMENT_COLUMNS = ("subject", "column", "follows", "quality")


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold a cohort in its target's space.

    Each subject's files wait on disk, so that memory does not grow with the cohort.

    Attributes
    ----------
    fits, points, alignments, subjects : Table
        The rows of the CSV files of these names.
    mean, sd : Image
        Of the normalized T1s, each scaled so that its brain has a mean of 100. One subject has no
        SD.
    cohort : Cohort
    warnings : tuple of str
    settings : Settings
    target : Target
        Its `description`, and its T1, masks and labels as `anatomy`.
    shared_files : mapping of str to Path
        By name: 'mean', 'sd', and the target's images on their grid, such as 'target/t1'.

    Examples
    --------
    >>> brainnorm.normalization.normalize("scans").image("01").to_nibabel()
    """

    fits: Table
    points: Table
    subjects: Table
    mean: Image
    sd: Image | None
    cohort: Cohort
    warnings: tuple[str, ...]
    settings: Settings
    target: Target
    shared_files: Mapping[str, Path]
    _found: Mapping[str, Normalized]
    alignments: Table

    @property
    def space(self) -> str:
        """The name of the target's space, such as 'MNI152NLin2009cAsym'."""
        return self.target.space

    def files(self, subject: str) -> Mapping[str, Path]:
        """By name: 'image', 'transform', 'inverse', maps such as 'gm', and 'moved/COLUMN'."""
        return self._of(subject).files

    def alignment_files(self, subject: str) -> Mapping[str, Path]:
        """By column, the transform with which `apply` moves that image's data to the T1."""
        return {column: own.file for column, own in self._of(subject).alignments.items()}

    def image(self, subject: str, name: str = "image") -> Image:
        """The normalized T1, or another of the subject's `files`."""
        if name not in (files := self.files(subject)):
            raise InputError(f"'{subject}' has no '{name}'. It has {listing(list(files), 20)}.")
        return read_voxels(files[name])

    def target_to_subject(self, subject: str) -> Transform:
        """Maps points, and so resamples the subject's images into the target."""
        return read_transform(self.files(subject)["transform"])

    def subject_to_target(self, subject: str) -> Transform:
        return read_transform(self.files(subject)["inverse"])

    def _of(self, subject: str) -> Normalized:
        if subject not in self._found:
            raise InputError(f"'{subject}' is not among the subjects that were normalized.")
        return self._found[subject]
