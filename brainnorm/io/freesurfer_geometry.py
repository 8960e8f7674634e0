"""The description of a volume that FreeSurfer puts in its transforms and surfaces."""

import re

import numpy as np

from brainnorm.space.grids import empty_grid
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, affine_of

CONFORMED_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
"""The columns are the voxel axes of a conformed volume, and of any volume in surface RAS."""


def read_volume_info(text: str) -> Image | None:
    """The grid that the text describes, or None if it has no valid one."""

    def triple(key: str) -> Array:
        (line, *_) = re.findall(rf"^{key}[ \t]*=([^#\n]*)", text, re.MULTILINE)
        return np.array(line.split(), float).reshape(3)

    if not re.search(r"valid[ \t]*=[ \t]*1", text):
        return None
    axes = np.column_stack([triple(f"{axis}ras") for axis in "xyz"]) * triple("voxelsize")
    shape = triple("volume")
    voxel_to_world = affine_of(axes, triple("c_?ras") - axes @ shape / 2).matrix
    if shape.min() < 1 or not np.isfinite(voxel_to_world).all() or np.linalg.det(axes) == 0:
        raise ValueError("a volume of no size")
    return empty_grid(shape, voxel_to_world)


def volume_info(volume: Image) -> str:
    """The text that `read_volume_info` reads."""
    directions, center_mm = placement(volume)
    triples = {
        "volume": volume.shape,
        "voxelsize": volume.spacing_mm,
        **dict(zip(("xras", "yras", "zras"), directions.T, strict=True)),
        "cras": center_mm,
    }
    lines = [f"{key:6} = {x:.10g} {y:.10g} {z:.10g}" for key, (x, y, z) in triples.items()]
    return "\n".join(["valid = 1  # volume info valid", "filename = unknown", *lines, ""])


def placement(volume: Image) -> tuple[Array, Array]:
    """The directions of the voxel axes, as columns, and the centre that FreeSurfer calls c_ras."""
    directions = volume.voxel_to_world[:3, :3] / volume.spacing_mm
    return directions, Affine(volume.voxel_to_world)(np.array(volume.shape) / 2)


def surface_to_world(directions: Array, center_mm: Array) -> Affine:
    """From surface RAS to scanner RAS. For a conformed volume it is a shift by c_ras."""
    return affine_of(directions @ CONFORMED_AXES.T, center_mm)
