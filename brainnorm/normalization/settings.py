"""What a normalization is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from brainnorm import registration
from brainnorm.io.images import is_foreign, read_voxels
from brainnorm.io.tables import column_key
from brainnorm.normalization.grids import OutputGrid
from brainnorm.problems import InputError
from brainnorm.space.image import Image

_VOXEL_SIZES_MM = (0.4, 10)
_WIDEST_FWHM_MM = 50


@dataclass(frozen=True)
class Settings:
    """Say how `normalize` warps the scans, and what it writes.

    Parameters
    ----------
    transform : str
        One of `registration.KINDS`.
    tissues : bool
        Whether to add maps of grey and white matter, and the log Jacobian.
    smooth_fwhm_mm : float
        Adds a smoothed copy of each of those.
    voxel_size_mm : float, optional
        Of the outputs. The default is the target's.
    already_aligned : tuple of str
        The image columns that need no alignment to the T1.
    grid : 'res-2', image or path, optional
        The outputs' grid: TemplateFlow's of 2 mm, or that of a mask or atlas in the target's space.
    follows : mapping of str to str
        For a column, the column of the image that it belongs to, as in ``{"z": "bold"}``.

    Examples
    --------
    >>> brainnorm.normalization.Settings(tissues=True, grid="res-2")
    """

    transform: str = "diffeomorphic"
    tissues: bool = False
    smooth_fwhm_mm: float = 0.0
    voxel_size_mm: float | None = None
    already_aligned: tuple[str, ...] = ()
    grid: Any = None
    follows: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        registration.Settings(self.transform)
        if not 0 <= self.smooth_fwhm_mm <= _WIDEST_FWHM_MM:
            raise InputError(
                f"The smoothing is {self.smooth_fwhm_mm:g} mm. Give a FWHM from 0 to "
                f"{_WIDEST_FWHM_MM} mm, such as 8."
            )
        if self.smooth_fwhm_mm and not self.tissues:
            raise InputError("Only tissue maps are smoothed. Ask for the tissues too (--tissues).")
        if self.grid is not None and self.voxel_size_mm is not None:
            raise InputError("A grid has its own voxel size. Give only one of the two.")
        if isinstance(self.grid, Image) or is_foreign(self.grid):
            object.__setattr__(self, "grid", OutputGrid.of(read_voxels(self.grid)))
        object.__setattr__(self, "follows", {column_key(k): v for k, v in self.follows.items()})
        least, most = _VOXEL_SIZES_MM
        if self.voxel_size_mm is not None and not least <= self.voxel_size_mm <= most:
            raise InputError(
                f"The voxel size is {self.voxel_size_mm:g} mm. Give one from {least} to {most} mm."
            )
