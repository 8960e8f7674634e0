"""What a registration is asked to do."""

from dataclasses import dataclass

from brainnorm.problems import InputError

LINEAR_KINDS = ("rigid", "similarity", "scaled", "affine")
KINDS = (*LINEAR_KINDS, "smooth", "diffeomorphic")
METHODS = ("local", "evans")


@dataclass(frozen=True)
class Settings:
    """Say what kind of transform `register` fits, and how.

    Parameters
    ----------
    transform : str
        One of KINDS.
    method : str
        What the linear fit matches. 'local' is correlation in small patches. 'evans' is the
        correlation of intensity and gradient magnitude at Gaussian SDs of 16, 8 and 4 mm (Evans
        1993, section III).
    coarsest_mm, finest_mm : float
        The levels are 8, 4, 2 and 1 mm, down to the scans' own resolution. These keep only some:
        those of the warp for the nonlinear kinds, and else those of the linear fit.

    Examples
    --------
    >>> brainnorm.registration.Settings("diffeomorphic", finest_mm=2)
    """

    transform: str = "affine"
    method: str = "local"
    coarsest_mm: float = 8.0
    finest_mm: float = 1.0

    def __post_init__(self) -> None:
        if self.transform not in KINDS:
            raise InputError(f"'{self.transform}' is no transform. Use one of {', '.join(KINDS)}.")
        if self.method not in METHODS:
            raise InputError(f"'{self.method}' is no method. Use one of {', '.join(METHODS)}.")
        if not 0 < self.finest_mm <= self.coarsest_mm:
            raise InputError("The finest level must be above 0 mm and no larger than the coarsest.")
