"""An image's values on another grid."""

import math
from dataclasses import replace

import numpy as np

from brainnorm.problems import InputError
from brainnorm.space.cubic import cubic_on_grid
from brainnorm.space.grids import Block, block_points, box_corners, fill_block, for_blocks, regrid
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside, sampler
from brainnorm.space.landing import quick_landing
from brainnorm.space.rounding import is_large
from brainnorm.space.threads import each, slabs, using_threads
from brainnorm.space.transform import Affine, Transform, chain, steps_of

# How many voxels away a value still has an effect. A cubic spline's falls by 3.7 a voxel.
_REACH = {"nearest": 1, "linear": 1, "cubic": 12, "labels": 1}
INTERPOLATIONS = tuple(_REACH)
_SLAB_VOXELS = 32_768


def resample(
    image: Image,
    like: Image,
    like_to_image: Transform | None = None,
    interpolation: str = "linear",
    fill: float = 0.0,
    threads: int | None = None,
) -> Image:
    """`image` on the grid of `like`, with `fill` outside its field of view.

    'linear' and 'cubic' give floats. 'nearest' and 'labels' keep the data type if it can hold
    `fill`; 'labels' takes the neighbouring label with the most linear weight. A voxel is NaN if the
    nearest one of `image` is. The result does not depend on `threads`.
    """
    if interpolation not in INTERPOLATIONS:
        raise InputError(f"'{interpolation}' is not one of {', '.join(INTERPOLATIONS)}.")
    kind = _result_type(image.data.dtype, interpolation, fill)
    shape = (*like.shape, *image.data.shape[3:])
    result = np.zeros(shape, kind, "F") if fill == 0 else np.full(shape, fill, kind, "F")
    part = _cropped(image, fill, _REACH[interpolation])
    moved = replace(like, data=result, timing=image.timing)
    if part is None:
        return moved

    like_to_image = like_to_image or chain()
    like_to_voxels = chain(like_to_image, Affine(part.world_to_voxel))
    if interpolation == "cubic" and isinstance(like_to_voxels, Affine) and _suits_vtk(part, moved):
        to_voxels = like_to_voxels.matrix @ like.voxel_to_world
        values, within = cubic_on_grid(part.data.astype(kind, copy=False), like.shape, to_voxels)
        np.copyto(result, values, where=within)
        return moved
    volumes = np.moveaxis(part.data, 3, 0) if len(shape) == 4 else [part.data]
    samplers = [sampler(volume, interpolation) for volume in volumes]
    targets = np.moveaxis(result, 3, 0) if len(shape) == 4 else [result]
    outside = kind.type(fill)

    def work(block: Block) -> None:
        voxels = block_points(like, block, like_to_voxels)
        within = inside(part.shape, voxels)
        if within.any():
            for sample, target in zip(samplers, targets, strict=True):
                fill_block(target, block, np.where(within, sample(voxels), outside))

    low, high = _reached(part, like, like_to_image)
    box, size = tuple(map(slice, low, high)), np.subtract(high, low)
    # Single precision could settle a tie between two nearest voxels the other way.
    is_quick = interpolation == "linear" and is_large(moved) and size.min() > 0
    landing = quick_landing(regrid(like, np.array(low), size), like_to_voxels) if is_quick else None
    if landing is None:
        for_blocks(work, low, high, threads)
        return moved

    def work_on_slab(slab: slice) -> None:
        within = inside(part.shape, voxels := landing(slab))
        for sample, target in zip(samplers, targets, strict=True) if within.any() else ():
            np.copyto(target[box].T[slab], sample(voxels), where=within)

    with using_threads(threads):
        each(work_on_slab, slabs(size[::-1].tolist(), _SLAB_VOXELS))
    return moved


def _suits_vtk(image: Image, result: Image) -> bool:
    """Only a large result is worth the import."""
    is_plain = image.data.ndim == 3 and result.data.dtype == np.float32 and min(image.shape) > 1
    return is_plain and is_large(result) and bool(np.isfinite(image.data).all())


def _result_type(given: np.dtype, interpolation: str, fill: float) -> np.dtype:
    if interpolation in ("nearest", "labels"):
        if given.kind == "f":
            return given
        if math.isfinite(fill) and np.array(int(fill)).astype(given) == fill:
            return given
        if interpolation == "labels":
            raise InputError(f"Labels of type {given} cannot be filled with {fill}.")
    return np.promote_types(given, np.float32)


def _cropped(image: Image, fill: float, margin: int) -> Image | None:
    """Without the borders that hold only `fill`, which are most of a stripped scan."""
    if math.isnan(fill):
        return image
    differs = image.data != (int(fill) if float(fill).is_integer() else fill)
    differs = differs.any(axis=3) if differs.ndim == 4 else differs
    plane = differs.any(axis=2)
    if not plane.any():
        return None
    used = [np.flatnonzero(a) for a in (plane.any(1), plane.any(0), differs.any(axis=(0, 1)))]
    first = np.array([max(indices[0] - margin, 0) for indices in used])
    data = image.data[tuple(slice(a, u[-1] + margin + 1) for a, u in zip(first, used, strict=True))]
    return regrid(image, first, data.shape[:3]).with_data(data)


def _reached(image: Image, like: Image, like_to_image: Transform) -> tuple[list[int], list[int]]:
    """A box of `like` that holds every voxel which lands in the image."""
    corners: Array = box_corners(np.full(3, -0.5), np.array(image.shape) - 0.5)
    corners = map_points(image.voxel_to_world, corners)
    for step in reversed(steps_of(like_to_image)):
        if not isinstance(step, Affine):
            shifts = step.displacement_mm.data
            longest_mm = max(shifts.max(), -shifts.min())
            corners = box_corners(corners.min(0) - longest_mm, corners.max(0) + longest_mm)
        elif np.linalg.det(step.matrix) == 0:
            return [0, 0, 0], list(like.shape)
        else:
            corners = step.inverse()(corners)
    voxels = map_points(like.world_to_voxel, corners)
    ends = np.clip([np.floor(voxels.min(axis=0)), np.ceil(voxels.max(axis=0)) + 1], 0, like.shape)
    low, high = ends.astype(int).tolist()
    return low, high
