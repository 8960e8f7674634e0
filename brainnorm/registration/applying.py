"""Move an image, label map, point list or surface from one space to the other."""

from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from brainnorm.io.images import read_image
from brainnorm.io.labels import read_labels
from brainnorm.io.limits import check_image_size
from brainnorm.io.points import is_points_file, read_points
from brainnorm.io.surfaces import is_mesh_file, read_mesh
from brainnorm.io.transforms import StoredTransform, read_stored_transform
from brainnorm.io.transforms.chains import TransformFiles, files_in
from brainnorm.problems import InputError, warn
from brainnorm.space.grids import covering, lattice_mm
from brainnorm.space.image import Array, Image
from brainnorm.space.inverse import inverse_points, invert
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED
from brainnorm.space.points import Points, check_placement
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation, as_label_map
from brainnorm.space.transform import Affine, Chain, Transform, Warp, linear_part, steps_of

Movable: TypeAlias = Image | Segmentation | Points | Mesh

_SAME_WITHIN_MM = 0.1


def apply(
    transform: Transform | TransformFiles,
    source: Movable | str | Path,
    *,
    like: Image | str | Path | None = None,
    labels: bool = False,
    inverse: bool = False,
    interpolation: str | None = None,
    fixed: Image | str | Path | None = None,
    moving: Image | str | Path | None = None,
    threads: int | None = None,
) -> Movable:
    """Move `source` from the moving space to the fixed space, or with `inverse` the other way.

    `transform` is a file, a list of files in the order of `antsApplyTransforms`, or a map from
    fixed to moving points. An image lands on the grid of `like`; else on that of the
    registration's other image, if known; else on one that holds it all.
    `fixed` and `moving` are the registered images, which an FSL matrix needs.
    """
    thing = _read_source(source, labels)
    like, fixed, moving = (_image(given) for given in (like, fixed, moving))
    start, end = (fixed, moving) if inverse else (moving, fixed)
    if not isinstance(transform, Affine | Warp | Chain):
        own = thing.layers[0] if isinstance(thing, Segmentation) else thing
        pair = (start or (own if isinstance(own, Image) else None), end or like)
        stored = read_stored_transform(transform, *(pair if inverse else pair[::-1]))
        if stored.needed_images and not (start and end):
            warn(
                f"{files_in(transform)[0]} depends on its images' grids, which were taken from the "
                "input and --like. If it was made from other grids, give --fixed and --moving."
            )
    else:
        stored = StoredTransform(transform)
    start = start or (stored.fixed_grid if inverse else stored.moving_grid)
    end = like or end or (stored.moving_grid if inverse else stored.fixed_grid)
    end_space = _best_name(stored.moving_space if inverse else stored.fixed_space, end)
    name = str(source) if isinstance(source, str | Path) else "The input"

    if isinstance(thing, Points):
        return _move_points(thing, stored, inverse, start, name)
    if isinstance(thing, Mesh):
        mirrors = np.linalg.det(linear_part(stored.fixed_to_moving).matrix) < 0
        vertices_mm = _move(thing.vertices_mm, stored.fixed_to_moving, inverse)
        return Mesh(vertices_mm, thing.faces[:, ::-1] if mirrors else thing.faces)

    end_to_start = stored.fixed_to_moving
    if inverse:
        end_to_start = _saved_inverse(transform, end_to_start) or invert(end_to_start, threads)
    layers = thing.layers if isinstance(thing, Segmentation) else (thing,)
    interpolation = _interpolation(thing, interpolation, name)
    grid = end or _grid_holding(layers[0], end_to_start)
    grid = replace(grid, space=end_space or ("" if end else ALIGNED))
    moved = [
        resample(layer, grid, end_to_start, interpolation, threads=threads) for layer in layers
    ]
    if not any(layer.data.any() for layer in moved):
        warn(f"{name} lands wholly outside the output grid. Check the direction (--inverse).")
    return replace(thing, layers=tuple(moved)) if isinstance(thing, Segmentation) else moved[0]


def _best_name(recorded: str, grid: Image | None) -> str:
    """The space that the transform leads to. Where its file names none, the output grid's."""
    return recorded if recorded not in ("", ALIGNED) or grid is None else grid.space


def _image(given: Image | str | Path | None) -> Image | None:
    return read_image(given, components=True) if isinstance(given, str | Path) else given


def _read_source(source: Movable | str | Path, labels: bool) -> Movable:
    if not isinstance(source, str | Path):
        return source if not labels or not isinstance(source, Image) else _labelled(source)
    if is_points_file(source):
        return read_points(source)
    if is_mesh_file(source):
        return read_mesh(source)
    if labels or str(source).lower().endswith((".seg.nrrd", ".seg.nhdr")):
        return read_labels(source)
    return read_image(source, components=True)


def _labelled(image: Image) -> Segmentation:
    return Segmentation((as_label_map(image, "The input"),))


def _interpolation(thing: Image | Segmentation, asked: str | None, name: str) -> str:
    if isinstance(thing, Segmentation):
        if asked in ("linear", "cubic"):
            raise InputError(f"Labels cannot be blended by {asked} interpolation. Leave it out.")
        return asked or "labels"
    if asked is None and _looks_labelled(thing.data):
        warn(f"{name} looks like a label map, and its values were blended. If it is, use --labels.")
    return asked or "linear"


def _looks_labelled(data: Array) -> bool:
    """Whether it holds whole numbers that mostly equal their neighbours."""
    here, beside = data[:-1:3, ::3, ::3], data[1::3, ::3, ::3]
    values = here[here != 0]
    if not values.size or (values != np.round(values)).any():
        return False
    return bool(np.mean(values == beside[here != 0]) > 0.6)


def _move(points_mm: Array, fixed_to_moving: Transform, inverse: bool) -> Array:
    """Points go against the direction in which an image is resampled."""
    return fixed_to_moving(points_mm) if inverse else inverse_points(fixed_to_moving, points_mm)


def _move_points(
    points: Points, stored: StoredTransform, inverse: bool, start: Image | None, name: str
) -> Points:
    if inverse:
        points = points.in_space(stored.fixed_space)
    if start is not None:
        check_placement(points, start, name)
    positions_mm = _move(points.positions_mm, stored.fixed_to_moving, inverse)
    return replace(points, positions_mm=positions_mm, space="" if inverse else stored.fixed_space)


def _saved_inverse(path: Transform | TransformFiles, forward: Transform) -> Transform | None:
    """The other file of `brainnorm register`, if it undoes this one."""
    warps = [step for step in steps_of(forward) if isinstance(step, Warp)]
    if not warps or not isinstance(path, str | Path):
        return None
    name = "transform.h5" if Path(path).name == "inverse.h5" else "inverse.h5"
    try:
        back = read_stored_transform(Path(path).with_name(name)).fixed_to_moving
    except InputError:
        return None
    points_mm = lattice_mm(warps[0].displacement_mm, 29)
    if isinstance(first := steps_of(forward)[0], Affine):
        points_mm = first.inverse()(points_mm)
    misses_mm = np.linalg.norm(back(forward(points_mm)) - points_mm, axis=1)
    is_inverse = misses_mm.mean() < _SAME_WITHIN_MM and misses_mm.max() < 20 * _SAME_WITHIN_MM
    return back if is_inverse else None


def _grid_holding(image: Image, end_to_start: Transform) -> Image:
    """The image's own voxel size and axes, over wherever it lands."""
    grid = covering(image, inverse_points(end_to_start, lattice_mm(image, 9)))
    check_image_size(Path("The moved image"), grid.shape)
    return grid
