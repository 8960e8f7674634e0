"""Paints over what a mask leaves out.

Weights alone are not enough, since the coarse levels blur a lesion into the voxels around it.
"""

import numpy as np

from brainnorm.space.image import Image
from brainnorm.space.resample import resample
from brainnorm.space.volumes.grid import Grid, blur

NEARLY_ALL = 0.8
"""A mask that fills this much of its grid is there to leave something out."""
_NEAR_SD_MM, _FAR_SD_MM = 4, 20


def without_lesions(image: Image, mask: Image | None) -> Image:
    """Only for a mask of nearly everything. The holes in a brain's mask may be its ventricles."""
    if mask is None or not mask.data.ndim == image.data.ndim == 3:
        return image
    left_out = ~(mask.data > 0)
    if not 0 < left_out.mean() < 1 - NEARLY_ALL:
        return image
    lesions = resample(mask.with_data(left_out.astype(np.uint8)), image, interpolation="nearest")
    return painted_over(image, image.with_data(lesions.data == 0))


def painted_over(image: Image, healthy: Image) -> Image:
    """With the lesion replaced by a smooth continuation of the tissue around it."""
    values, grid = np.nan_to_num(image.data).astype(np.float32), Grid.of(image)
    known = (healthy.data > 0) & (values != 0)
    total, share = (
        blur(part, grid, _NEAR_SD_MM) + 1e-3 * blur(part, grid, _FAR_SD_MM)
        for part in (values * known, known)
    )
    return image.with_data(np.where(healthy.data > 0, image.data, total / np.maximum(share, 1e-9)))
