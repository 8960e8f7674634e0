"""What a user can choose."""

from dataclasses import dataclass

from brainnorm.comparison.covariates import column_names


@dataclass(frozen=True)
class Settings:
    """Say how `measure` treats a scanner's scale, and how it compares groups.

    Parameters
    ----------
    covariates : tuple of str
        Cohort columns that the comparison of rates holds equal. Each is taken at a person's first
        visit.
    group_by : str
        The cohort column whose levels are compared.
    skull_scaling : bool
        Whether a change in the size of the skull is taken for the scanner's drift, and removed.
        That is never done for anyone whose `age` is under 18, or in stripped scans.

    Examples
    --------
    >>> brainnorm.change.Settings(covariates=("age", "sex"))
    """

    covariates: tuple[str, ...] = ()
    group_by: str = "group"
    skull_scaling: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", column_names(self.covariates))
