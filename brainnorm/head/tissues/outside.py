"""Bone, soft tissue and air outside the cranial cavity.

A T1 shows bone and air alike as dark, so what is dark counts as bone near the cavity and as air
elsewhere. These classes keep a later segmentation from taking scalp for brain; they are no model
of the skull.
"""

import numpy as np

from brainnorm.head.voxels import Box, box_round, cropped, largest_piece
from brainnorm.space.image import Array
from brainnorm.space.volumes.dilation import closed
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import Volume, move

_COARSE_MM = 2.0
# As shares of white matter's intensity: all dark, and all soft tissue.
_DARK, _SOFT = 0.12, 0.36
# The cavity blurred by this much falls to this level about 12 mm outside it.
_SKULL_SD_MM, _SKULL_LEVEL = 8.0, 0.05


def bone_and_soft(relative: Volume, cavity: Array) -> tuple[Array, Array, Box]:
    """Their shares of each voxel in the box round the head, and that box.

    `relative` holds intensities as fractions of white matter's.
    """
    coarse = relative.coarsened(_COARSE_MM)
    inside = relative.with_data(cavity).coarsened(_COARSE_MM)
    head = coarse.with_data(_filled((coarse.blurred(1.5).data > _DARK) | (inside.data > 0.5)))
    near = (inside.blurred(_SKULL_SD_MM).data > _SKULL_LEVEL) & (head.blurred(3).data > 0.9)
    # Closing takes in the marrow, which is bright, between the skull's two dark tables.
    skull = closed(np.maximum((1 - _softness(coarse.data)) * near, inside.data))
    box = _box_on(relative.grid, head)
    relative, cavity = cropped(relative, box), cavity[box]
    to_scan = Filter.between(coarse.grid, relative.grid)
    bone = to_scan(skull * near).clip(0, 1) * ~cavity
    soft = np.minimum(_softness(relative.data), 1 - bone)
    soft = np.maximum(soft, to_scan(near.astype(np.float32)) - bone)
    return bone, soft * (to_scan(head.data) > 0.25) * ~cavity, box


def _box_on(grid: Grid, mask: Volume) -> Box:
    """The voxels of a parallel grid that hold the mask, and a margin."""
    ends = np.array([(side.start - 2, side.stop + 1) for side in box_round(mask.data)])
    first, last = move(grid.world_to_voxel @ mask.grid.voxel_to_world, ends).T
    return tuple(map(slice, np.floor(first).clip(0).astype(int), np.ceil(last).astype(int) + 1))


def _softness(relative: Array) -> Array:
    return ((relative - _DARK) / (_SOFT - _DARK)).clip(0, 1)


def _filled(tissue: Array) -> Array:
    """The largest piece, with what it surrounds in any slice, since airways are open in 3D."""
    from scipy import ndimage

    whole = largest_piece(tissue)
    box = box_round(whole)
    head = whole[box]
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        in_plane.swapaxes(0, axis)[::2] = False
        rim = [(int(other != axis),) * 2 for other in range(3)]
        gaps, _ = ndimage.label(np.pad(~head, rim, constant_values=True), in_plane)
        outside = gaps == gaps[tuple(slice(1 if n else None) for n, _ in rim)]
        head = ~outside[tuple(slice(n, -n or None) for n, _ in rim)]
    whole[box] = head
    return whole
