"""What a user can choose, and the rounds that follow from it."""

from dataclasses import dataclass

from brainnorm import registration
from brainnorm.problems import InputError

_WARP_ROUNDS = 3
_MOST_ROUNDS = 50


@dataclass(frozen=True)
class Settings:
    """Say how `build` registers and averages the scans.

    Parameters
    ----------
    transform : str
        One of `brainnorm.registration.KINDS`.
    method : str
        What the linear fits match: one of `brainnorm.registration.METHODS`.
    rounds : int, optional
        Registrations to the mean: by default 1 for a linear kind, or else 3 warps.
    voxel_size_mm : float, optional
        By default the target's grid, or else the cohort's usual voxel size.
    bias_correction : bool
        Correct each scan's own intensity bias first.
    rf_correction : bool
        Whether to remove the RF field that the scans share.
    rf_angle_degrees : float, optional
        The RF band's angle from the x axis, if it is known.

    Examples
    --------
    >>> brainnorm.template.Settings("diffeomorphic", voxel_size_mm=1)
    """

    transform: str = "scaled"
    method: str = registration.Settings.method
    rounds: int | None = None
    voxel_size_mm: float | None = None
    bias_correction: bool = False
    rf_correction: bool = True
    rf_angle_degrees: float | None = None

    def __post_init__(self) -> None:
        registration.Settings(self.transform, self.method)
        if self.rounds is not None and not 1 <= self.rounds <= _MOST_ROUNDS:
            raise InputError(f"Rounds must number 1 to {_MOST_ROUNDS}, not {self.rounds}.")
        if self.voxel_size_mm is not None and not 0.4 <= self.voxel_size_mm <= 6:
            raise InputError(f"The voxel size must be 0.4 to 6 mm, not {self.voxel_size_mm}.")
        if self.rf_angle_degrees is not None and not 5 <= self.rf_angle_degrees % 90 <= 85:
            raise InputError(
                "An RF band within 5° of an axis is left/right symmetric, so the ratio cannot "
                "see it. Leave the angle out."
            )

    @property
    def is_linear(self) -> bool:
        return self.transform in registration.LINEAR_KINDS

    def schedule(self) -> list[registration.Settings]:
        """Each round's registration. Warps follow one affine round, and go from coarse to fine."""
        if self.is_linear:
            return [registration.Settings(self.transform, self.method)] * (self.rounds or 1)
        count = self.rounds or _WARP_ROUNDS
        levels_mm = [(8.0, 4.0), (4.0, 4.0)][: count - 1]
        levels_mm += [(2.0, 1.0)] * (count - len(levels_mm))
        if count < 3:
            levels_mm[-1] = (8.0 / count, 1.0)
        warps = (registration.Settings(self.transform, self.method, *mm) for mm in levels_mm)
        return [registration.Settings("affine", self.method), *warps]
