"""Operations on masks and arrays that several steps share."""

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array, Image
from brainnorm.space.volumes.volume import Volume

Box = tuple[slice, ...]


def box_round(mask: Array, margin: int = 0) -> Box:
    """The smallest box that holds all that is not zero, and a margin where there is room."""
    mask = mask.astype(bool, copy=False)
    plane = np.asarray(mask.any(axis=0))
    used = map(np.flatnonzero, (mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0)))
    return tuple(
        slice(max(at[0] - margin, 0), min(at[-1] + 1 + margin, size)) if at.size else slice(0, 0)
        for at, size in zip(used, mask.shape, strict=True)
    )


def cropped(volume: Volume, box: Box) -> Volume:
    part = np.ascontiguousarray(volume.data[box])
    first = np.array([side.start for side in box])
    return Volume(part, volume.grid.box(first, np.array(part.shape)))


def in_order_of(image: Image, volume: Volume, data: Array) -> Array:
    """Undo the reordering of axes that made `volume` from `image`."""
    steps = np.rint(volume.grid.world_to_voxel @ image.voxel_to_world)[:3, :3].astype(int)
    signs = steps.sum(axis=0)
    return data.transpose(np.abs(steps).argmax(axis=0))[:: signs[0], :: signs[1], :: signs[2]]


def largest_piece(mask: Array) -> Array:
    pieces, count = ndimage.label(mask)
    return pieces == 1 + np.bincount(pieces[mask])[1:].argmax() if count else mask


def filled(mask: Array) -> Array:
    """With the holes that it encloses."""
    gaps, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0]


def is_blank(stripped: Array) -> Array:
    """The voxels that stripping removed: those that are missing or have the commonest value."""
    values, counts = np.unique(stripped[::3, ::3, ::3], return_counts=True)
    return ~np.isfinite(stripped) | (stripped == values[counts.argmax()])
