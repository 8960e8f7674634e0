"""Operations on masks and arrays that several steps share."""

from collections.abc import Iterable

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


def spread(values: Array, axes: Iterable[int] = range(3)) -> Array:
    """The largest of each voxel and its nearest neighbours along the axes. It dilates a mask."""
    if values.flags.f_contiguous and not values.flags.c_contiguous:
        return spread(values.T, [values.ndim - 1 - axis for axis in axes]).T
    values = np.ascontiguousarray(values)
    result, axes = values.copy(), set(axes)

    def widen(source: Array, target: Array) -> None:
        np.maximum(target[1:], source[:-1], out=target[1:])
        np.maximum(target[:-1], source[1:], out=target[:-1])

    if values.ndim - 1 in axes and values.shape[-1] > 1:
        # One long row is several times quicker than many short ones, whose ends are then mended.
        widen(values.ravel(), result.ravel())
        for end, beside in ((0, 1), (-1, -2)):
            result[..., end] = np.maximum(values[..., end], values[..., beside])
    for axis in axes - {values.ndim - 1}:
        widen(values.swapaxes(0, axis), result.swapaxes(0, axis))
    return result


def closed(values: Array) -> Array:
    """A grey closing by a cube of three voxels."""
    for _ in range(2):
        for axis in range(3):
            values = spread(values, (axis,))
        values = -values
    return values


def steps_to(reach_mm: float, spacing_mm: Array) -> list[Array]:
    """The axes of each `spread` that is needed to reach about this far along all three."""
    counts = np.floor(reach_mm / spacing_mm + 0.49).astype(int)
    return [np.flatnonzero(counts > step) for step in range(counts.max())]


def dilated(values: Array, reach_mm: float, spacing_mm: Array) -> Array:
    for axes in steps_to(reach_mm, spacing_mm):
        values = spread(values, axes)
    return values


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
