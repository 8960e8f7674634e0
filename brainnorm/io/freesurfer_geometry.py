"""The description of a volume that FreeSurfer puts in its transforms and surfaces."""

import re

import numpy as np

from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, affine_of

_SURFACE_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])


def read_volume_info(text: str) -> Image | None:
    """The grid that the text describes, or None if it has no valid one."""

    def numbers(key: str) -> Array:
        line = re.search(rf"^{key}\s*=([^#\n]*)", text, re.MULTILINE)
        return np.array(line[1].split() if line else [], float)

    if not re.search(r"valid\s*=\s*1", text):
        return None
    axes = np.column_stack([numbers(f"{axis}ras") for axis in "xyz"]) * numbers("voxelsize")
    shape = numbers("volume")
    return empty_grid(shape, affine_of(axes, numbers("c_?ras") - axes @ shape / 2).matrix)


def center_mm(volume: Image) -> Array:
    """FreeSurfer's c_ras."""
    return Affine(volume.voxel_to_world)(np.array(volume.shape) / 2)


def surface_to_world(volume: Image) -> Affine:
    """From surface RAS to scanner RAS. For a conformed volume it is a shift by c_ras."""
    directions = volume.voxel_to_world[:3, :3] / volume.spacing_mm
    return affine_of(directions @ _SURFACE_AXES.T, center_mm(volume))
