"""What a user can choose."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from brainnorm.comparison.covariates import column_names
from brainnorm.io.tables import column_key
from brainnorm.problems import InputError

ZEROS = ("auto", "missing", "values")


@dataclass(frozen=True)
class Settings:
    """Say which regions `measure` uses, and what it measures and compares in them.

    Parameters
    ----------
    images : tuple of str
        The cohort's columns of images to measure. Without any, only volumes are measured.
    atlas : path, image or Segmentation, optional
        Labels in a standard space, or a 4D image of probabilities. None means BrainNorm's own
        structures and their groups.
    atlas_names : path, table or mapping of int to str, optional
        The default is a table beside the atlas that has the same name.
    atlas_space : str, path or image, optional
        Any target of `normalize`, such as 'mni6'. The default follows the atlas's header, name or
        grid.
    reference_region : str, optional
        Labels, ranges or names, such as 'Cerebellar cortex'. Each mean is also divided by theirs.
    zeros : {'auto', 'missing', 'values'}
        What a voxel of exactly 0 is. With 'auto', only a blank border that cuts the brain is
        missing.
    already_aligned : tuple of str
        The images that need no alignment to the T1.
    follows : mapping of str to str
        For a column, the column of the image that it belongs to, as in ``{"fa": "b0"}``.
    covariates : tuple of str
        Cohort columns that the comparison of groups holds equal.
    group_by : str
        The cohort column whose levels are compared.
    structures : str, optional
        The only regions to compare, written like `reference_region`.

    Examples
    --------
    >>> brainnorm.regions.Settings(images=("pet",), reference_region="Cerebellar cortex")
    """

    images: tuple[str, ...] = ()
    atlas: Any = None
    atlas_names: Any = None
    atlas_space: Any = None
    reference_region: str | None = None
    zeros: str = ZEROS[0]
    already_aligned: tuple[str, ...] = ()
    follows: Mapping[str, str] = field(default_factory=dict, hash=False)
    covariates: tuple[str, ...] = ()
    group_by: str = "group"
    structures: str | None = None

    def __post_init__(self) -> None:
        for name in ("images", "already_aligned", "covariates"):
            object.__setattr__(self, name, column_names(getattr(self, name)))
        for name in ("reference_region", "structures"):
            object.__setattr__(self, name, _spec(getattr(self, name)))
        object.__setattr__(self, "follows", {column_key(k): v for k, v in self.follows.items()})
        if self.zeros not in ZEROS:
            raise InputError(f"Zeros cannot be '{self.zeros}'. Choose {', '.join(ZEROS)}.")
        if self.atlas is None and not (self.atlas_names is None and self.atlas_space is None):
            raise InputError("The names or the space of an atlas were given, but no --atlas.")
        if not self.images and (self.reference_region or self.zeros != ZEROS[0]):
            option = "A reference region" if self.reference_region else "The choice of zeros"
            raise InputError(f"{option} applies to images. Name their columns with --images.")


def _spec(given: Any) -> str | None:
    if isinstance(given, Collection) and not isinstance(given, str):
        given = ",".join(map(str, given))
    return None if given is None else str(given).strip() or None
