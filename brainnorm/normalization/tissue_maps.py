"""Maps for voxel-based morphometry: grey and white matter in the target, and the log Jacobian."""

from collections.abc import Iterator

import numpy as np

from brainnorm.head.tissues.segmenting import Tissues
from brainnorm.space.image import Image
from brainnorm.space.jacobian import jacobian_determinant
from brainnorm.space.resample import resample
from brainnorm.space.transform import Transform
from brainnorm.space.volumes.fields import LEAST_DETERMINANT
from brainnorm.space.volumes.grid import Filter, Grid

MAPS = ("gm", "gm_modulated", "wm", "wm_modulated", "log_jacobian")
_SD_PER_FWHM = 1 / np.sqrt(8 * np.log(2))


def tissue_maps(tissues: Tissues, grid: Image, grid_to_scan: Transform) -> Iterator[Image]:
    """Each of MAPS in turn. Multiplied by the Jacobian, a map keeps the scan's own volume."""
    jacobian = jacobian_determinant(grid_to_scan, grid, threads=1).data
    for name in ("gm", "wm"):
        own = tissues.probability(name)
        # Output voxels larger than the scan's must take in the voxels between them.
        excess_mm = np.sqrt(np.maximum(grid.voxel_volume_mm3 ** (2 / 3) - own.spacing_mm**2, 0))
        if (excess_mm > own.spacing_mm).any():
            own = smoothed(own, excess_mm)
        moved = resample(own, grid, grid_to_scan, threads=1)
        yield moved
        yield moved.with_data(moved.data * jacobian)
    yield grid.with_data(np.log(np.maximum(jacobian, LEAST_DETERMINANT * np.median(jacobian) / 10)))


def smoothed(image: Image, fwhm_mm: float | np.ndarray) -> Image:
    grid = Grid.of(image)
    values = np.ascontiguousarray(image.data, np.float32)
    return image.with_data(Filter.between(grid, grid, fwhm_mm * _SD_PER_FWHM)(values))
