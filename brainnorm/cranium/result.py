"""What the study returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from brainnorm.batch.ledger import doubtful_first
from brainnorm.cranium.settings import Settings
from brainnorm.cranium.validation import TABLES, Validation
from brainnorm.head.packing import unpacked_mask
from brainnorm.io.cohort import Cohort
from brainnorm.io.printing import printable
from brainnorm.io.tables import Table
from brainnorm.space.image import Array, Image
from brainnorm.space.points import Points
from brainnorm.space.transform import Affine

MASKS = ("brain", "icv", "icv_t2")
MEASURES = (
    "v_scaling",
    "cranium_scaling",
    "icv_ml",
    "icv_t2_ml",
    "brain_ml",
    "normalized_brain_ml",
    "brain_fraction",
    "icv_beyond_view_ml",
    "registration_quality",
    "skull_coverage",
    "skull_distance_mm",
    "skull_unevenness_mm",
    "doubt",
)


@printable
@dataclass(frozen=True, eq=False)
class Head:
    """Hold one subject's masks, skull and transform.

    Masks stay compressed until they are asked for.

    Examples
    --------
    >>> brainnorm.cranium.measure("scans").heads["01"].masks
    """

    _arrays: Mapping[str, Array]

    @property
    def masks(self) -> dict[str, Image]:
        """'brain' and, unless it is stripped, 'icv' on the T1's grid; 'icv_t2' on the T2's."""
        return {name: self._mask(name) for name in MASKS if f"{name}_bits" in self._arrays}

    @property
    def skull(self) -> Points:
        """The outer skull in the T1. A stripped scan has no points."""
        points_mm = self._arrays["skull_mm"]
        return Points(tuple(str(n + 1) for n in range(len(points_mm))), points_mm)

    @property
    def subject_to_reference(self) -> Affine:
        """Its determinant is `v_scaling`. For a stripped scan it is the brain's registration."""
        return Affine(self._arrays["subject_to_reference"])

    @property
    def t1_to_t2(self) -> Affine:
        """How the head moved between the two scans. Without a T2 it is the identity."""
        return Affine(self._arrays["t1_to_t2"])

    def _mask(self, name: str) -> Image:
        mask = unpacked_mask(name, self._arrays)
        return mask.with_data(mask.data.view(np.uint8))


@printable
@dataclass(frozen=True, eq=False)
class Result:
    """Hold each subject's head size and volumes.

    Attributes
    ----------
    cranium, subjects : Table
        The rows of the CSV files of these names.
    heads : mapping of str to Head
    validation : Validation or None
        None unless enough subjects have a T2 or a known volume.
    warnings : tuple of str
        About the cohort as a whole. Each subject's own are in `subjects`.
    settings : Settings
    cohort : Cohort

    Examples
    --------
    >>> brainnorm.cranium.measure("scans").cranium.to_pandas()
    """

    cranium: Table
    subjects: Table
    heads: Mapping[str, Head]
    validation: Validation | None
    warnings: tuple[str, ...]
    settings: Settings
    cohort: Cohort

    def tables(self) -> dict[str, Table]:
        """`cranium` and the validation's tables, by the names of their CSV files."""
        names = TABLES if self.validation else ()
        of_validation = {f"validation_{name}": getattr(self.validation, name) for name in names}
        return {"cranium": self.cranium, **of_validation}

    def by_doubt(self) -> list[Mapping[str, Any]]:
        """The rows of `cranium`: those with warnings first, and then by falling `doubt`."""
        return doubtful_first(self.cranium, self.subjects)
