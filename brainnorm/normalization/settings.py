"""What a normalization is asked to do."""

from dataclasses import dataclass

from brainnorm import registration
from brainnorm.problems import InputError

_VOXEL_SIZES_MM = (0.4, 10)
_WIDEST_FWHM_MM = 50


@dataclass(frozen=True)
class Settings:
    """`transform` is one of `registration.KINDS`.

    `tissues` adds maps of grey and white matter and the log Jacobian, and `smooth_fwhm_mm` a
    smoothed copy of each. `voxel_size_mm` is that of the outputs; by default it is the target's.
    `already_aligned` names the image columns that need no alignment to the T1.
    """

    transform: str = "diffeomorphic"
    tissues: bool = False
    smooth_fwhm_mm: float = 0.0
    voxel_size_mm: float | None = None
    already_aligned: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        registration.Settings(self.transform)
        if not 0 <= self.smooth_fwhm_mm <= _WIDEST_FWHM_MM:
            raise InputError(
                f"The smoothing is {self.smooth_fwhm_mm:g} mm. Give a FWHM from 0 to "
                f"{_WIDEST_FWHM_MM} mm, such as 8."
            )
        if self.smooth_fwhm_mm and not self.tissues:
            raise InputError("Only tissue maps are smoothed. Ask for the tissues too (--tissues).")
        least, most = _VOXEL_SIZES_MM
        if self.voxel_size_mm is not None and not least <= self.voxel_size_mm <= most:
            raise InputError(
                f"The voxel size is {self.voxel_size_mm:g} mm. Give one from {least} to {most} mm."
            )
