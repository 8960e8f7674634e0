"""An image is an array and the matrix that places its voxels in the world."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from brainnorm.problems import InputError

Array: TypeAlias = NDArray[Any]

# Its own inverse: it turns RAS into LPS too.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def map_points(matrix: Array, points: Array) -> Array:
    """Send points of shape (..., 3) through a 4 × 4 matrix."""
    return np.asarray(points) @ matrix[:3, :3].T + matrix[:3, 3]


class Placed:
    """What follows from the matrix that places a grid's voxels."""

    voxel_to_world: Array

    @property
    def world_to_voxel(self) -> Array:
        return np.linalg.inv(self.voxel_to_world)

    @property
    def spacing_mm(self) -> Array:
        return np.linalg.norm(self.voxel_to_world[:3, :3], axis=0)

    @property
    def voxel_volume_mm3(self) -> float:
        return abs(float(np.linalg.det(self.voxel_to_world[:3, :3])))


@dataclass(frozen=True)
class Timing:
    """Say when the volumes of a series were taken.

    Parameters
    ----------
    step : float
        The time from one volume to the next.
    unit : str
        As NIfTI names it: 'sec', 'msec', 'usec' or 'unknown'.
    start : float
        The time of the first volume.

    Examples
    --------
    >>> brainnorm.read_image("bold.nii.gz", components=True).timing.step
    """

    step: float
    unit: str = "sec"
    start: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Image(Placed):
    """Hold an array of voxels, and the matrix that places them in the world.

    Parameters
    ----------
    data : ndarray
        The voxels, as ``data[i, j, k]``. A fourth axis holds time points, or components such as
        tissue classes. NaN means missing.
    voxel_to_world : ndarray of shape (4, 4)
        A voxel's centre lies at ``voxel_to_world @ (i, j, k, 1)``, in RAS millimetres.
    space : str
        What the coordinates belong to, such as 'MNI152NLin2009cAsym', 'template' or 'aligned'. It
        is empty for the scanner's. An image made on another's grid inherits it.
    timing : Timing, optional
        The `step`, `unit` and `start` of a series' fourth axis.

    Examples
    --------
    >>> brainnorm.Image(numpy.ones((4, 4, 4)), numpy.diag([2, 2, 2, 1])).to_nibabel()
    """

    data: Array
    voxel_to_world: Array
    space: str = ""
    timing: Timing | None = None

    def __post_init__(self) -> None:
        matrix = np.array(self.voxel_to_world, dtype=float)
        object.__setattr__(self, "data", np.asarray(self.data))
        object.__setattr__(self, "voxel_to_world", matrix)
        if self.data.ndim not in (3, 4):
            raise InputError(f"An image needs three spatial axes; this one has {self.data.ndim}.")
        if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or self.voxel_volume_mm3 == 0:
            raise InputError("An image's voxel-to-world matrix must be 4 × 4 and invertible.")

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of voxels along each spatial axis."""
        return self.data.shape[:3]

    def with_data(self, data: Array) -> "Image":
        """Other values on the same grid."""
        is_same_series = self.timing and np.shape(data)[3:] == self.data.shape[3:]
        return Image(data, self.voxel_to_world, self.space, self.timing if is_same_series else None)

    def to_nibabel(self) -> Any:
        """Convert it to a `nibabel.Nifti1Image`, which nilearn takes. The two share voxels."""
        from brainnorm.space.nifti import nifti_image

        return nifti_image(self)

    def _repr_png_(self) -> bytes:
        from brainnorm.space.thumbnail import as_png

        return as_png(self)

    def __repr__(self) -> str:
        shape = " × ".join(map(str, self.data.shape))
        spacing = " × ".join(f"{mm:.3g}" for mm in self.spacing_mm)
        space = f", in {self.space} space" if self.space else ""
        return f"<Image of {shape} {self.data.dtype} voxels of {spacing} mm{space}>"


def voxels_in(mask: Array, values: Array) -> Array:
    """`values[mask]` in the order of image files, which is far quicker for arrays in that order."""
    return values.T[mask.T]
