"""Dilations of masks and grey values, several times quicker than scipy's."""

from collections.abc import Iterable

import numpy as np

from brainnorm.space.image import Array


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
