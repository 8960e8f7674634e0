"""Where the voxels of a large grid land, in single precision, which is much quicker."""

from collections.abc import Callable

import numpy as np

from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Affine, Transform, Warp, steps_of
from brainnorm.space.volumes.grid import Filter, Grid
from brainnorm.space.volumes.volume import turn


def quick_landing(like: Image, transform: Transform) -> Callable[[slice], Array] | None:
    """A function that takes a slab along the last axis, and gives points of shape (3, k, j, i).

    There is one for a matrix, and for a warp before it that is parallel to `like` and that comes
    to rest at its edges, as those of a registration do.
    """
    *warps, last = steps_of(transform)
    if not isinstance(last, Affine) or warps[1:]:
        return None
    grid = Grid(like.shape[::-1], like.voxel_to_world[:, [2, 1, 0, 3]])
    to_points = last.matrix @ grid.voxel_to_world
    if not warps:
        return lambda slab: grid.coordinates(to_points, slab)
    if not isinstance(warp := warps[0], Warp) or (order := _axes_along(warp, grid)) is None:
        return None
    field = warp.displacement_mm
    shifts = turn(last.matrix, field.data.transpose(3, *order))
    spread = Filter.between(Grid(shifts.shape[1:], field.voxel_to_world[:, [*order, 3]]), grid)
    slices = spread.across_slices(np.ascontiguousarray(shifts))

    def landing(slab: slice) -> Array:
        points = spread.within_slices(slices[:, slab])
        points += grid.coordinates(to_points, slab)
        return points

    return landing


def _axes_along(warp: Warp, grid: Grid) -> list[int] | None:
    """The warp's axis along each of the grid's, if it is parallel and at rest at its edges."""
    field = warp.displacement_mm
    steps = np.abs((field.world_to_voxel @ grid.voxel_to_world)[:3, :3])
    order = steps.argmax(axis=0).tolist()
    if len(set(order)) < 3 or np.count_nonzero(steps > 1e-7) > 3:
        return None
    faces = (field.data.swapaxes(0, axis)[[0, -1]] for axis in range(3))
    return None if any(face.any() for face in faces) else order
