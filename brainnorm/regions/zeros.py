"""Which of an image's zeros are padding, as resampling and a short field of view leave it."""

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array, Image
from brainnorm.space.resample import resample
from brainnorm.space.transform import Affine

_LEAST_FILLED_ML = 100
_MOST_HOLES = 0.05
_RIM_MM = 12
_LEAST_CUT_ML = 2
_LEAST_BEYOND = 0.6
_COARSE_MM = 3
_BLENDED_BELOW = 0.9


def padding(image: Image, cranium: Image, t1_to_image: Affine) -> Array | None:
    """The blank border, if it is padding.

    The zeros of a map, such as one of grey matter, are values, and lie among its other voxels too.
    So may be those around an image that was cut to the brain. `cranium` is on the T1's grid.
    """
    filled = np.nan_to_num(image.data) != 0
    if not (blank := (image.data == 0) & ~_between(filled)).any():
        return None
    step = np.maximum(np.rint(_COARSE_MM / cranium.spacing_mm), 1).astype(int)
    within = np.pad(cranium.data[:: step[0], :: step[1], :: step[2]] > 0, 4)
    shift = np.eye(4)
    shift[:3, 3] = -4
    grid = Image(within, cranium.voxel_to_world @ np.diag([*step, 1]) @ shift)
    codes = np.where(filled, np.uint8(1), np.where(blank, np.uint8(2), 3 * (image.data == 0)))
    kinds = resample(
        image.with_data(codes.astype(np.uint8)), grid, t1_to_image, "nearest", threads=1
    ).data
    _, filled_ml, blank_ml, holes_ml = (
        np.bincount(kinds[within], minlength=4) * grid.voxel_volume_mm3 / 1000
    )
    if not blank_ml or filled_ml < _LEAST_FILLED_ML or holes_ml > _MOST_HOLES * filled_ml:
        return None
    depth_mm, height_mm = (
        ndimage.distance_transform_edt(side, grid.spacing_mm) for side in (within, ~within)
    )
    cut_ml = np.count_nonzero(kinds[depth_mm > _RIM_MM] == 2) * grid.voxel_volume_mm3 / 1000
    skull = kinds[(height_mm > _RIM_MM / 2) & (height_mm <= _RIM_MM) & (kinds > 0)]
    shows_the_skull = skull.size and np.mean(skull == 1) > _LEAST_BEYOND
    return _with_its_edge(image.data, blank) if cut_ml > _LEAST_CUT_ML or shows_the_skull else None


def _with_its_edge(data: Array, blank: Array) -> Array:
    """With the voxels next to it too, if an interpolation has blended those with its zeros."""
    wider = ndimage.binary_dilation(blank)
    layers = wider & ~blank, ndimage.binary_dilation(wider) & ~wider
    edge, within = (np.abs(np.nan_to_num(data[own])).sum() / max(own.sum(), 1) for own in layers)
    return wider if edge < _BLENDED_BELOW * within else blank


def _between(filled: Array) -> Array:
    """Where there is a filled voxel to both sides, along some axis."""
    found = np.zeros(filled.shape, bool)
    for axis in range(3):
        after = np.flip(np.logical_or.accumulate(np.flip(filled, axis), axis), axis)
        found |= np.logical_or.accumulate(filled, axis) & after
    return found
