"""Move an image, label map, point list or surface from one space to the other."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from brainnorm.io.images import ImageSource, as_image, read_image, read_voxels
from brainnorm.io.labels import read_labels
from brainnorm.io.limits import check_image_size
from brainnorm.io.points import is_points_file, points_on_scan
from brainnorm.io.surfaces import is_mesh_file, read_mesh
from brainnorm.io.tables import TableSource, in_memory
from brainnorm.io.transforms import StoredTransform, read_stored_transform
from brainnorm.io.transforms.chains import TransformFiles, files_in
from brainnorm.io.transforms.joining import unmarked_field
from brainnorm.problems import InputError, listing, warn
from brainnorm.space import jacobian
from brainnorm.space.directions import warn_if_directions
from brainnorm.space.grids import covering, lattice_mm
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.inverse import inverse_points, invert
from brainnorm.space.mesh import Mesh
from brainnorm.space.names import ALIGNED, mni_conversion, mni_family
from brainnorm.space.points import Points, check_placement
from brainnorm.space.resample import resample
from brainnorm.space.segmentation import Segmentation, as_label_map, looks_labelled
from brainnorm.space.transform import Affine, Chain, Transform, Warp, chain, linear_part, steps_of

Movable: TypeAlias = Image | Segmentation | Points | Mesh

_SAME_WITHIN_MM = 0.1
_OTHER_FOLDER = {"transforms": "inverses", "inverses": "transforms"}
_USE_ITS_INVERSE = "Give the registration's own inverse warp instead, and add --inverse."


def apply(
    transform: Transform | TransformFiles,
    source: Movable | ImageSource | TableSource,
    *,
    like: ImageSource | None = None,
    labels: bool = False,
    inverse: bool = False,
    interpolation: str | None = None,
    fixed: ImageSource | None = None,
    moving: ImageSource | None = None,
    threads: int | None = None,
) -> Movable:
    """Move an image, label map, point list or surface from the moving space to the fixed one.

    Parameters
    ----------
    transform : transform, path or list of paths
        A map from fixed to moving points. Files go in the order of `antsApplyTransforms`.
    source : image, Segmentation, Points, table, Mesh or path
    like : image or path, optional
        The grid on which an image lands. By default it is that of the registration's other image,
        if that is known, or else one that holds it all.
    labels : bool
        Whether the image is a label map, whose values must not be blended.
    inverse : bool
        Whether to move the other way.
    interpolation : {'nearest', 'linear', 'cubic'}, optional
    fixed, moving : image or path, optional
        The registered images, which FSL's files and `register.dat` need.
    threads : int, optional

    Returns
    -------
    Image, Segmentation, Points or Mesh
        A series keeps its time step.

    Examples
    --------
    >>> brainnorm.apply("fit/transform.h5", "pet.nii.gz").to_nibabel()
    """
    like, fixed, moving = (
        given if given is None else as_image(given, components=True)
        for given in (like, fixed, moving)
    )
    start, end = (fixed, moving) if inverse else (moving, fixed)
    is_file = isinstance(source, str | Path)
    name = str(source) if is_file else "The input"
    if isinstance(source, Points) or in_memory(source) or (is_file and is_points_file(str(source))):
        return _move_points(source, _route(transform, inverse, start, end, like), name)

    thing = _read_source(source, labels)
    if isinstance(thing, Mesh):
        return _move_mesh(thing, _route(transform, inverse, start, end, like), name)

    layers = thing.layers if isinstance(thing, Segmentation) else (thing,)
    route = _route(transform, inverse, start, end, like, layers[0])
    interpolation = _interpolation(thing, interpolation, name)
    end_to_start = route.fixed_to_moving
    if inverse:
        end_to_start = _saved_inverse(transform, end_to_start) or invert(end_to_start, threads)
    route.check_direction(layers[0].space, name)
    if to_start := mni_conversion(layers[0].space, route.start_space, "Voxels"):
        end_to_start = chain(end_to_start, to_start.inverse())
    if route.to_like:
        end_to_start = chain(route.to_like.inverse(), end_to_start)
    grid = route.end or _grid_holding(layers[0], end_to_start)
    grid = replace(grid, space=route.end_space or ("" if route.end else ALIGNED))
    moved = [
        resample(layer, grid, end_to_start, interpolation, threads=threads) for layer in layers
    ]
    if isinstance(thing, Image):
        warn_if_directions(thing, end_to_start, name)
    if not any(layer.data.any() for layer in moved):
        warn(f"{name} lands wholly outside the output grid. Check the direction (--inverse).")
    return replace(thing, layers=tuple(moved)) if isinstance(thing, Segmentation) else moved[0]


def jacobian_determinant(
    transform: Transform, like: ImageSource, threads: int | None = None
) -> Image:
    """Compute how much a transform changes volume, at each voxel.

    Parameters
    ----------
    transform : transform
    like : image or path
        The grid, in the space from which the transform maps points.
    threads : int, optional

    Returns
    -------
    Image
        The volume after the transform, divided by the volume before it.

    Examples
    --------
    >>> brainnorm.jacobian_determinant(brainnorm.read_transform("y_t1.nii"), "template.nii")
    """
    return jacobian.jacobian_determinant(transform, read_voxels(like), threads)


@dataclass(frozen=True, eq=False)
class _Route:
    """A transform, with the grids and spaces in which the input starts and ends."""

    fixed_to_moving: Transform
    inverse: bool
    name: str
    start: Image | None
    end: Image | None
    start_space: str
    end_space: str
    to_like: Affine | None
    """From the MNI space that the transform reaches to that of the output's grid."""

    def check_direction(self, space: str, name: str) -> None:
        if mni_family(space) and mni_family(self.end_space) and not mni_family(self.start_space):
            warn(
                f"{name} is already in {space}, and {self.name} leads to {self.end_space}. To move "
                f"it to the subject, {'leave out' if self.inverse else 'add'} --inverse."
            )

    def move(self, points_mm: Array) -> Array:
        """Points go against the direction in which an image is resampled."""
        if self.inverse:
            moved = self.fixed_to_moving(points_mm)
        else:
            try:
                moved = inverse_points(self.fixed_to_moving, points_mm)
            except InputError as error:
                raise InputError(f"{self.name}: {error}") from error
        if beyond := _count_beyond(self.fixed_to_moving, points_mm if self.inverse else moved):
            warn(
                f"{beyond:,} of {len(moved):,} points lie beyond the grid of the warp in "
                f"{self.name}, where only its linear part moves them. Check the direction."
            )
        return self.to_like(moved) if self.to_like else moved


def _route(
    transform: Transform | TransformFiles,
    inverse: bool,
    start: Image | None,
    end: Image | None,
    like: Image | None,
    own: Image | None = None,
) -> _Route:
    """The input's `own` grid and `like` stand in for registered images that are not given."""
    sides = ("fixed", "moving") if inverse else ("moving", "fixed")
    if isinstance(transform, Affine | Warp | Chain):
        stored, name = StoredTransform(transform), "the transform"
    else:
        pair, name = (start or own, end or like), str(files_in(transform)[0])
        stored = read_stored_transform(transform, *(pair if inverse else pair[::-1]))
        lacking = {side for side, given in zip(sides, (start, end), strict=True) if not given}
        if stored.is_unmarked and "moving" in lacking:
            raise unmarked_field(Path(name))
        if stored.images_used & lacking:
            warn(
                f"{name} depends on the grids of the two registered images. The input and --like "
                "were assumed to have those grids. If they do not, give --fixed and --moving."
            )
    recorded = {
        "fixed": (stored.fixed_grid, stored.fixed_space),
        "moving": (stored.moving_grid, stored.moving_space),
    }
    (start_grid, start_space), (end_grid, end_space) = (recorded[side] for side in sides)
    start, end = start or start_grid, like or end or end_grid
    start_space, end_space = _best_name(start_space, start), _best_name(end_space, end)
    if like and (to_like := mni_conversion(end_space, like.space, "The results")):
        end_space = like.space
    else:
        to_like = None
    return _Route(
        stored.fixed_to_moving, inverse, name, start, end, start_space, end_space, to_like
    )


def _best_name(recorded: str, grid: Image | None) -> str:
    """The space that a transform's file names, unless the grid at that end tells more."""
    if grid is None:
        return recorded
    is_vaguer = recorded in ("", ALIGNED) or recorded == mni_family(grid.space)
    return grid.space if is_vaguer else recorded


def _move_points(source: Points | TableSource, route: _Route, name: str) -> Points:
    own_scan = None if mni_family(route.start_space) else route.start
    flag = "--fixed" if route.inverse else "--moving"
    points = points_on_scan(source, own_scan, f"Give that T1 as {flag}.")
    route.check_direction(points.space, name)
    points = points.in_space(route.start_space)
    if route.start:
        check_placement(points, route.start, name)
    space = "" if route.end_space == ALIGNED else route.end_space
    moved = replace(points, positions_mm=route.move(points.positions_mm), space=space)
    if lost := np.array(points.names)[points.placed & ~moved.placed].tolist():
        said = f"{route.name} cannot be inverted at {listing(lost)} of {name}"
        if not moved.placed.any():
            raise InputError(f"{said}. {_USE_ITS_INVERSE}")
        warn(f"{said}, so those points are left without coordinates.")
    return moved


def _move_mesh(mesh: Mesh, route: _Route, name: str) -> Mesh:
    vertices_mm = route.move(mesh.vertices_mm)
    if np.isnan(vertices_mm).any():
        raise InputError(
            f"{route.name} cannot be inverted at some vertices of {name}. {_USE_ITS_INVERSE}"
        )
    mirrors = np.linalg.det(linear_part(route.fixed_to_moving).matrix) < 0
    return Mesh(vertices_mm, mesh.faces[:, ::-1] if mirrors else mesh.faces)


def _count_beyond(transform: Transform, points_mm: Array) -> int:
    """How many points miss the grid of a warp on their way."""
    points_mm = points_mm[np.isfinite(points_mm).all(axis=1)]
    within = np.ones(len(points_mm), bool)
    for step in steps_of(transform):
        if isinstance(step, Warp):
            field = step.displacement_mm
            within &= inside(field.shape, map_points(field.world_to_voxel, points_mm).T)
        points_mm = step(points_mm)
    return int(np.count_nonzero(~within))


def _read_source(
    source: ImageSource | Segmentation | Mesh, labels: bool
) -> Image | Segmentation | Mesh:
    if isinstance(source, Segmentation | Mesh):
        return source
    if not isinstance(source, str | Path):
        image = as_image(source, components=True)
        return _labelled(image) if labels else image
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
            raise InputError(
                f"Labels cannot be blended by {asked} interpolation. Leave out --interpolation."
            )
        return asked or "labels"
    if asked is None and looks_labelled(thing.data):
        warn(f"{name} looks like a label map, but was interpolated. If it is one, use --labels.")
    return asked or "linear"


def _saved_inverse(path: Transform | TransformFiles, forward: Transform) -> Transform | None:
    """The file that `register` or `normalize` saved with this one, if it undoes it."""
    warps = [step for step in steps_of(forward) if isinstance(step, Warp)]
    if not warps or not isinstance(path, str | Path) or Path(path).suffix != ".h5":
        return None
    path = Path(path).absolute()
    other = path.with_name("transform.h5" if path.name == "inverse.h5" else "inverse.h5")
    if path.parent.name in _OTHER_FOLDER:
        other = path.parent.with_name(_OTHER_FOLDER[path.parent.name]) / path.name
    try:
        back = read_stored_transform(other).fixed_to_moving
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
    grid = covering(image, inverse_points(end_to_start, lattice_mm(image, 9), approximate=True))
    check_image_size(Path("The moved image"), grid.shape)
    return grid
