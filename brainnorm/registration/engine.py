"""Register one scan to another: search for the pose, fit it linearly, then warp."""

from dataclasses import replace

import numpy as np

from brainnorm.batch.keywords import with_keywords
from brainnorm.io.images import ImageSource, as_image
from brainnorm.io.labels import as_weights
from brainnorm.problems import InputError, warn
from brainnorm.registration import quality
from brainnorm.registration.diffeomorphic import fit_diffeomorphic
from brainnorm.registration.forces import domain
from brainnorm.registration.lesions import without_lesions
from brainnorm.registration.linear import fit_evans, fit_patches
from brainnorm.registration.pair import Pair
from brainnorm.registration.patches import scatter
from brainnorm.registration.result import Registration
from brainnorm.registration.scan import LEVELS_MM, Scan
from brainnorm.registration.search import find_pose
from brainnorm.registration.settings import LINEAR_KINDS, Settings
from brainnorm.registration.smooth import fit_smooth
from brainnorm.space.image import Array, Image
from brainnorm.space.threads import each, using_threads
from brainnorm.space.transform import (
    Affine,
    Transform,
    Warp,
    fit_affine,
    linear_part,
    steps_of,
    turn_degrees,
)
from brainnorm.space.volumes.fields import Field
from brainnorm.space.volumes.grid import Grid
from brainnorm.space.volumes.volume import move, turn

# Room round the head in which a warp comes to rest. Its coarse levels need more.
_FIELD_MARGIN_MM, _GUIDED_MARGIN_MM = 16, 10
_SAME_POSE_DEGREES = 10


@with_keywords(Settings)
def register(
    fixed: ImageSource,
    moving: ImageSource,
    settings: Settings | None = None,
    *,
    fixed_mask: ImageSource | None = None,
    moving_mask: ImageSource | None = None,
    initial: Transform | None = None,
    threads: int | None = None,
) -> Registration:
    """Find where each point of one scan lies in another.

    Parameters
    ----------
    fixed, moving : image or path
    settings : Settings, optional
    fixed_mask, moving_mask : image or path, optional
        Weights from 0 to 1, on any grid, that say which voxels count.
    initial : transform, optional
        Maps fixed to moving points, and replaces the search for a pose. If it holds a warp, a
        nonlinear kind keeps its linear part and continues from that warp.
    threads : int, optional
        The result does not depend on it.
    **options
        Any field of `Settings`, such as `transform`.

    Returns
    -------
    Registration

    Examples
    --------
    >>> brainnorm.register("t1.nii.gz", "t2.nii.gz", transform="rigid").fixed_to_moving
    """
    fixed, moving = as_image(fixed), as_image(moving)
    fixed_mask, moving_mask = (
        mask if mask is None or isinstance(mask, Image) else as_weights(mask)
        for mask in (fixed_mask, moving_mask)
    )
    with using_threads(threads):
        inputs = [
            (without_lesions(fixed, fixed_mask), fixed_mask, "fixed"),
            (without_lesions(moving, moving_mask), moving_mask, "moving"),
        ]
        fixed_scan, moving_scan = each(lambda given: Scan(*given), inputs)
    found = register_scans(fixed_scan, moving_scan, settings, initial=initial, threads=threads)
    return replace(found, fixed_space=fixed.space)


def register_scans(
    fixed_scan: Scan,
    moving_scan: Scan,
    settings: Settings | None = None,
    *,
    initial: Transform | None = None,
    guide: Transform | None = None,
    threads: int | None = None,
) -> Registration:
    """As `register`, for scans that are prepared once and matched several times.

    A `guide` is a nonlinear match that is known already. A diffeomorphic warp starts from it, and
    needs only its finest level. The linear part is fitted as if there were none.
    """
    settings = settings or Settings()
    with using_threads(threads):
        # A mask may be too small to find a pose by, or to judge one.
        whole = Pair.of(fixed_scan.unmasked(), moving_scan.unmasked())
        is_linear = settings.transform in LINEAR_KINDS

        linear = find_pose(whole) if initial is None else _linear_part(initial, fixed_scan)
        if is_linear or not _holds_warp(initial):
            pair = Pair.of(fixed_scan, moving_scan)
            linear = _fit_linear(pair, linear, settings, searched=initial is None)
        match = quality.measure(whole, linear)
        doubts = tuple(quality.doubts(_freed(whole, linear, match, settings), linear))
        warp = None
        if not is_linear:
            warp = _fit_warp(fixed_scan, moving_scan, linear, initial, guide, settings)

    for doubt in doubts:
        warn(doubt)
    i, j, k = fixed_scan.grid.shape
    return Registration(
        settings,
        Affine(linear),
        warp,
        match.correlation,
        doubts,
        (i, j, k),
        fixed_scan.grid.voxel_to_world,
        threads,
        None if warp is None else quality.roughness(warp, fixed_scan.brain),
    )


def _fit_linear(pair: Pair, start: Array, settings: Settings, searched: bool) -> Array:
    is_linear = settings.transform in LINEAR_KINDS
    kind = settings.transform if is_linear else "affine"
    if settings.method == "evans":
        return fit_evans(pair, start, kind)
    finest_mm = max(pair.source.resolution_mm, pair.target.resolution_mm, 2)
    levels_mm = _levels(settings if is_linear else Settings(), finest_mm)
    # The search has done what the coarsest level would.
    return fit_patches(pair, start, kind, levels_mm[-2:] if searched else levels_mm)


def _freed(
    pair: Pair, linear: Array, match: quality.Quality, settings: Settings
) -> quality.Quality:
    """The quality to judge by. A right pose matches poorly if it may not change size or shape."""
    if settings.transform not in LINEAR_KINDS[:-1] or match.merit > quality.SURE_ABOVE:
        return match
    affine = fit_patches(pair, linear, "affine", [8.0, 4.0])
    same_pose = turn_degrees(np.linalg.solve(linear, affine)[:3, :3]) < _SAME_POSE_DEGREES
    return quality.measure(pair, affine) if same_pose else match


def _fit_warp(
    fixed: Scan,
    moving: Scan,
    linear: Array,
    initial: Transform | None,
    guide: Transform | None,
    settings: Settings,
) -> Warp:
    is_smooth = settings.transform == "smooth"
    finest_mm = max(fixed.resolution_mm, moving.resolution_mm, 2 if is_smooth else 1)
    levels_mm = _levels(settings, finest_mm)
    node_mm = min(2 * levels_mm[0], 4)
    # Nothing beyond the mask drives a warp, but one that is continued must be kept whole.
    reach = domain(fixed, 4, masked=not _holds_warp(initial))
    is_guided = guide is not None and not is_smooth
    margin_mm = _GUIDED_MARGIN_MM if is_guided else _FIELD_MARGIN_MM
    field = Field.zero(reach.grid.respaced(node_mm, margin_mm))
    if initial is not None and _holds_warp(initial):
        field = _field_of(initial, linear, field.grid)
    if is_smooth:
        return fit_smooth(fixed, moving, linear, field, levels_mm).as_warp()
    if guide is not None:
        field = _field_of(guide, linear, field.grid).faded(margin_mm)
        levels_mm = levels_mm[-1:]
    return fit_diffeomorphic(fixed, moving, linear, field, levels_mm).as_warp()


def _field_of(transform: Transform, linear: Array, grid: Grid) -> Field:
    """The field that gives `transform` when `linear` follows it."""
    points_mm = grid.coordinates(grid.voxel_to_world)
    landed_mm = np.moveaxis(transform(np.moveaxis(points_mm, 0, -1)), -1, 0)
    shifts_mm = move(np.linalg.inv(linear), landed_mm) - points_mm
    return Field(np.ascontiguousarray(turn(grid.world_to_voxel, shifts_mm)), grid)


def _levels(settings: Settings, finest_useful_mm: float) -> list[float]:
    """The levels that were asked for and that are of use, or else the nearest one."""
    useful = [mm for mm in LEVELS_MM if mm >= finest_useful_mm]
    asked = [mm for mm in useful if settings.finest_mm <= mm <= settings.coarsest_mm]
    return asked or [min(useful, key=lambda mm: abs(mm - settings.finest_mm))]


def _holds_warp(transform: Transform | None) -> bool:
    return transform is not None and any(isinstance(step, Warp) for step in steps_of(transform))


def _linear_part(transform: Transform, fixed: Scan) -> Array:
    """The product of a transform's matrices, or for a bare warp the matrix nearest to it."""
    if any(isinstance(step, Affine) for step in steps_of(transform)):
        matrix = linear_part(transform).matrix
    else:
        points_mm = scatter(fixed.brain, 2000).T.astype(float)
        matrix = fit_affine(points_mm, transform(points_mm)).matrix
    if not np.isfinite(matrix).all() or abs(np.linalg.det(matrix)) < 1e-6:
        raise InputError("The starting transform cannot be inverted. Check it, or leave it out.")
    return matrix
