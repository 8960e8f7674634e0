"""Whether one image was made on the voxels of another."""

from enum import IntEnum

import numpy as np

from brainnorm.space.grids import box_corners
from brainnorm.space.image import Image, map_points

# Headers are rounded, and programs round them again.
_WITHIN_VOXELS = 0.02


class Kinship(IntEnum):
    NONE = 0
    BOX = 1
    """The same field of view, in voxels of another size."""
    LATTICE = 2
    """The same voxels, cropped or padded."""
    GRID = 3
    """The same voxels, in any order."""


def kinship(one: Image, other: Image) -> Kinship:
    to_other = other.world_to_voxel @ one.voxel_to_world
    steps = np.abs(to_other[:3, :3])
    scales = steps.max(axis=0)
    if ((steps.sum(axis=0) - scales) * one.shape).max() > 5 * _WITHIN_VOXELS:
        return Kinship.NONE  # Their axes are not parallel.
    corners = map_points(to_other, box_corners(np.zeros(3), np.array(one.shape) - 1))
    low, high, last = corners.min(axis=0), corners.max(axis=0), np.array(other.shape) - 1
    overhang = np.abs([low, high - last]).max()
    if np.allclose(scales, 1, atol=1e-3):
        is_on = np.abs(corners - np.rint(corners)).max() < _WITHIN_VOXELS
        if not is_on or (high < 0).any() or (low > last).any():
            return Kinship.NONE
        return Kinship.GRID if overhang < 0.5 else Kinship.LATTICE
    return Kinship.BOX if overhang <= max(scales.max(), 1) else Kinship.NONE
