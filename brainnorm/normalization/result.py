"""What a normalization gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from brainnorm.io.cohort import Cohort
from brainnorm.io.images import read_voxels
from brainnorm.io.tables import Table
from brainnorm.io.transforms import read_transform
from brainnorm.normalization.settings import Settings
from brainnorm.normalization.subject import Normalized
from brainnorm.normalization.targets import Target
from brainnorm.problems import InputError, listing
from brainnorm.space.image import Image
from brainnorm.space.transform import Transform


@dataclass(frozen=True, eq=False)
class Result:
    """Each subject's files wait on disk, so that memory does not grow with the cohort."""

    fits: Table
    points: Table
    subjects: Table
    """The rows of the CSV files of these names."""
    mean: Image
    sd: Image | None
    """Of the normalized T1s, each scaled so that its brain has a mean of 100."""
    cohort: Cohort
    warnings: tuple[str, ...]
    settings: Settings
    target: Target
    """Its `description`, and its T1, masks and labels as `anatomy`."""
    shared_files: Mapping[str, Path]
    """By name: 'mean', 'sd', and the target's images on their grid, such as 'target/t1'."""
    _found: Mapping[str, Normalized]

    @property
    def space(self) -> str:
        """The name of the target's space, such as 'MNI152NLin2009cAsym'."""
        return self.target.space

    def files(self, subject: str) -> Mapping[str, Path]:
        """By name: 'image', 'transform', 'inverse', maps such as 'gm', and 'moved/COLUMN'."""
        if subject not in self._found:
            raise InputError(f"'{subject}' is not among the subjects that were normalized.")
        return self._found[subject].files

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
