"""What a user can choose."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from brainnorm.io.tables import column_key
from brainnorm.problems import InputError

METHODS = ("shape-preserving", "shape-standardizing", "converted")


@dataclass(frozen=True)
class Settings:
    reference: str | None = None
    """Labels, ranges or names ('21-122,161'), or a cohort column of sizes or of mask files.

    None means every label together.
    """
    method: str = METHODS[0]
    exact: bool = False
    """Apply one further constant for each group, structure and size, so that means are exact."""
    own_axes: bool = False
    """Standardize shape along the reference's own axes instead of the world's."""
    isotropic: bool = False
    """Replace the three factors by the cube root of their product."""
    unions: Mapping[str, str] = field(default_factory=dict)
    """Further structures to measure: a name, and its labels written like `reference`."""
    group_by: str = "group"
    """The cohort column whose levels are normalized separately."""
    invert_transforms: bool = False
    """For `converted`: the cohort's transforms or factors take the template to the subject."""
    covariates: tuple[str, ...] = ()
    """Cohort columns, such as ('age', 'sex'), that the comparison of groups holds equal."""

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no method '{self.method}'. Choose {', '.join(METHODS)}.")
        if self.own_axes and self.method != "shape-standardizing":
            raise InputError("Scaling along the reference's own axes needs `shape-standardizing`.")
        if self.invert_transforms and self.method != "converted":
            raise InputError("Inverting the transforms needs the method `converted`.")
        reference = "" if self.reference is None else str(self.reference).strip()
        object.__setattr__(self, "reference", reference or None)
        given = self.covariates or ()
        names = given.replace(";", ",").split(",") if isinstance(given, str) else given
        keys = (column_key(name) for name in names if name.strip())
        object.__setattr__(self, "covariates", tuple(dict.fromkeys(keys)))
