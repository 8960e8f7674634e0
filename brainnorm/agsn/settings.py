"""What a user can choose."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from brainnorm.comparison.covariates import column_names
from brainnorm.problems import InputError

METHODS = ("shape-preserving", "shape-standardizing", "converted")


@dataclass(frozen=True)
class Settings:
    """Say how `normalize` controls for size, and what it compares.

    Parameters
    ----------
    reference : str, optional
        Labels, ranges or names ('21-122,161'), or a cohort column of sizes or of mask files. None
        means every label together.
    method : str
        One of METHODS.
    exact : bool
        Apply one further constant for each group, structure and size, so that means are exact.
    own_axes : bool
        Standardize shape along the reference's own axes instead of the world's.
    isotropic : bool
        Replace the three factors by the cube root of their product.
    unions : mapping of str to str
        Further structures to measure: a name, and its labels written like `reference`.
    group_by : str
        The cohort column whose levels are normalized separately.
    invert_transforms : bool
        For `converted`: the cohort's transforms or factors take the template to the subject.
    covariates : tuple of str
        Cohort columns, such as ('age', 'sex'), that the comparison of groups holds equal.
    structures : str, optional
        The only ones to test, such as 'Left hippocampus,Amygdala,Temporal lobe'. A group of
        structures, or a name without its side, is tested as one sum. None means each.
    controls : str, optional
        A group. Everyone outside it is compared with it singly, in `individuals`.

    Examples
    --------
    >>> brainnorm.agsn.Settings(reference="icv_ml", covariates=("age", "sex"))
    """

    reference: str | None = None
    method: str = METHODS[0]
    exact: bool = False
    own_axes: bool = False
    isotropic: bool = False
    unions: Mapping[str, str] = field(default_factory=dict)
    group_by: str = "group"
    invert_transforms: bool = False
    covariates: tuple[str, ...] = ()
    structures: str | None = None
    controls: str | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no method '{self.method}'. Choose {', '.join(METHODS)}.")
        if self.own_axes and self.method != "shape-standardizing":
            raise InputError("Scaling along the reference's own axes needs `shape-standardizing`.")
        if self.invert_transforms and self.method != "converted":
            raise InputError("Inverting the transforms needs the method `converted`.")
        if isinstance(self.structures, Collection) and not isinstance(self.structures, str):
            object.__setattr__(self, "structures", ",".join(map(str, self.structures)))
        for name in ("reference", "structures", "controls"):
            text = "" if (value := getattr(self, name)) is None else str(value).strip()
            object.__setattr__(self, name, text or None)
        object.__setattr__(self, "covariates", column_names(self.covariates))
