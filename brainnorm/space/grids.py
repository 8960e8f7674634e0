"""Grids of voxels, and where a transform sends them, a block at a time."""

import itertools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.threads import each, using_threads
from brainnorm.space.transform import Affine, Transform, Warp, affine_of, map_columns, steps_of

Block: TypeAlias = tuple[slice, ...]

# A block's temporary arrays stay in the processor's cache.
_BLOCK_VOXELS = 32_768


def empty_grid(shape: Sequence[int] | Array, voxel_to_world: Array, space: str = "") -> Image:
    """An image of zeros that takes no memory, for where only the grid matters."""
    return Image(np.broadcast_to(np.uint8(0), tuple(int(n) for n in shape)), voxel_to_world, space)


def regrid(grid: Image, first: Array, shape: Sequence[int] | Array, step: Array | int = 1) -> Image:
    """A parallel grid that starts at voxel `first` and has a node every `step` voxels."""
    voxel_to_world = grid.voxel_to_world @ affine_of(np.eye(3) * step, first).matrix
    return empty_grid(shape, voxel_to_world, grid.space)


def box_corners(low: Array, high: Array) -> Array:
    return np.array(list(itertools.product(*zip(low, high, strict=True))), float)


def lattice_mm(grid: Image, count: int) -> Array:
    """count³ points spread evenly between the grid's first and last voxels."""
    axes = np.meshgrid(*(np.linspace(0, size - 1, count) for size in grid.shape))
    return map_points(grid.voxel_to_world, np.stack(axes, axis=-1).reshape(-1, 3))


def covering(grid: Image, points_mm: Array) -> Image:
    """The grid, cropped or extended so that it just holds the points."""
    voxels = map_points(grid.world_to_voxel, points_mm)
    low, high = np.floor(voxels.min(axis=0) + 1e-3), np.ceil(voxels.max(axis=0) - 1e-3)
    return regrid(grid, low, high - low + 1)


def for_blocks(
    work: Callable[[Block], None], low: Sequence[int], high: Sequence[int], threads: int | None
) -> None:
    """Do work on each block of a box of voxels. The blocks do not depend on `threads`."""
    width, height = high[0] - low[0], high[1] - low[1]
    if min(width, height) <= 0:
        return
    rows = max(1, _BLOCK_VOXELS // width)
    planes = max(1, rows // height)
    blocks = [
        (
            slice(low[0], high[0]),
            slice(j, min(j + rows, high[1])),
            slice(k, min(k + planes, high[2])),
        )
        for k in range(low[2], high[2], planes)
        for j in range(low[1], high[1], rows)
    ]
    with using_threads(threads):
        each(work, blocks)


def block_points(grid: Image, block: Block, transform: Transform) -> Array:
    """Where a block's voxels land, with shape (3, n) and the first voxel axis changing fastest."""
    indices = [np.arange(part.start, part.stop, dtype=float) for part in block]
    steps, matrix = list(steps_of(transform)), grid.voxel_to_world
    if isinstance(steps[0], Affine):
        matrix = steps[0].matrix @ matrix
        del steps[0]
    i, j, k = (matrix[:3, axis, None] * indices[axis] for axis in range(3))
    rows = j[:, None, :] + k[:, :, None] + matrix[:3, 3, None, None]
    points = (rows[..., None] + i[:, None, None, :]).reshape(3, -1)
    for number, step in enumerate(steps):
        if isinstance(step, Affine):
            points = map_columns(step.matrix, points)
        else:
            shifts = _parallel_shifts(step, matrix, indices) if number == 0 else None
            points += step.shifts_mm(points) if shifts is None else shifts
    return points


def fill_block(array: Array, block: Block, values: Array) -> None:
    """Store values of shape (n,) or (components, n), in the order of `block_points`."""
    target = array[block].T
    target[...] = values.reshape(target.shape)


def _parallel_shifts(warp: Warp, voxel_to_world: Array, indices: list[Array]) -> Array | None:
    """Interpolate one axis at a time, which is much faster, if the two grids are parallel."""
    field = warp.displacement_mm
    to_field = field.world_to_voxel @ voxel_to_world
    field_axes = np.abs(to_field[:3, :3]).argmax(axis=0)
    if len(set(field_axes)) < 3 or np.count_nonzero(np.abs(to_field[:3, :3]) > 1e-7) > 3:
        return None
    shifts = field.data.transpose(3, *field_axes[::-1])
    for axis in (2, 1, 0):
        own = field_axes[axis]
        at, size = to_field[own, axis] * indices[axis] + to_field[own, 3], field.shape[own]
        within = (at >= -0.5) & (at < size - 0.5)
        at = np.clip(at, 0, size - 1)
        first = at.astype(np.intp)
        before, spread = (slice(None),) * (3 - axis), (-1, *[1] * axis)
        weights = ((1 - at + first) * within, (at - first) * within)
        low, high = (w.astype(np.promote_types(shifts.dtype, "f")).reshape(spread) for w in weights)
        second = np.minimum(first + 1, size - 1)
        shifts = shifts[(*before, first)] * low + shifts[(*before, second)] * high
    return shifts.reshape(3, -1)
