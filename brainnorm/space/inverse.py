"""The inverse of any transform: exact for matrices, and found by iteration for warps."""

import numpy as np

from brainnorm.problems import InputError, warn
from brainnorm.space.grids import (
    Block,
    block_points,
    covering,
    fill_block,
    for_blocks,
    lattice_mm,
    regrid,
)
from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import inside
from brainnorm.space.transform import (
    Affine,
    Transform,
    Warp,
    chain,
    fit_affine,
    steps_of,
)

_GRID_TOLERANCE_MM = 0.005
_POINT_TOLERANCE_MM = 1e-4
_FAILED_ABOVE_MM = 0.1
# If a tenth of round trips are worse than this, a small grid is made twice as fine.
_COARSE_ABOVE_MM = 0.05
_MOST_NODES_TO_REFINE = 1_000_000
_FLAT_BELOW = 0.05
_WIDEST_GAP_MM = 10
_PLAIN_STEPS = 6
_NEWTON_STEPS = 60


def invert(transform: Transform, threads: int | None = None) -> Transform:
    """Find the map that undoes a transform.

    Parameters
    ----------
    transform : transform
    threads : int, optional

    Returns
    -------
    transform
        That of a warp is sampled on a grid. A warp that folds gives a warning.

    Examples
    --------
    >>> brainnorm.invert(brainnorm.read_transform("y_t1.nii"))
    """
    steps = reversed(steps_of(transform))
    return chain(*(s.inverse() if isinstance(s, Affine) else _invert(s, threads) for s in steps))


def inverse_points(transform: Transform, points_mm: Array, *, approximate: bool = False) -> Array:
    """The points, of shape (n, 3), that `transform` sends to these.

    A row is NaN if it was, or, with a warning, if no point is sent there. If `approximate`, it is
    then the point that lands nearest.
    """
    found = np.array(points_mm, float)
    for step in reversed(steps_of(transform)):
        if isinstance(step, Affine):
            found = step.inverse()(found)
            continue
        known = np.isfinite(found).all(axis=1)
        goals = found[known]
        undo_trend, bends = _without_trend(step)
        columns, misses_mm = _solve(bends, undo_trend(goals).T, _POINT_TOLERANCE_MM)
        origins = columns.T
        # Beyond its grid a warp moves nothing, so such a point may be its own origin.
        missed = np.linalg.norm(step(origins) - goals, axis=1) > _FAILED_ABOVE_MM
        still = missed & (np.linalg.norm(step(goals) - goals, axis=1) <= _FAILED_ABOVE_MM)
        origins[still] = goals[still]
        _warn_of_failures(int((missed & ~still).sum()), len(goals), "points")
        # A warp that ends abruptly leaves a narrow gap, which continuing its edge closes.
        field = step.displacement_mm
        in_gap = ~inside(field.shape, map_points(field.world_to_voxel, origins).T)
        in_gap &= misses_mm <= _FAILED_ABOVE_MM
        in_gap &= np.linalg.norm(origins - goals, axis=1) < _WIDEST_GAP_MM
        if not approximate:
            origins[missed & ~still & ~in_gap] = np.nan
        found[known] = origins
    return found


def _invert(warp: Warp, threads: int | None) -> Transform:
    undo_trend, bends = _without_trend(warp)
    nodes = lattice_mm(bends.displacement_mm, 23)
    grid = covering(bends.displacement_mm, bends(nodes))
    inverse, failures = _sampled_inverse(bends, grid, threads)
    moving = nodes[np.linalg.norm(bends(nodes) - nodes, axis=1) > _COARSE_ABOVE_MM]
    misses_mm = np.linalg.norm(inverse(bends(moving)) - moving, axis=1)
    is_coarse = np.count_nonzero(misses_mm > _COARSE_ABOVE_MM) > 0.1 * len(moving)
    if is_coarse and not failures and grid.data.size <= _MOST_NODES_TO_REFINE:
        grid = regrid(grid, np.zeros(3), 2 * np.array(grid.shape) - 1, np.full(3, 0.5))
        inverse, failures = _sampled_inverse(bends, grid, threads)
    _warn_of_failures(failures, grid.data.size, "voxels")
    return inverse if bends is warp else chain(undo_trend, inverse)


def _sampled_inverse(warp: Warp, grid: Image, threads: int | None) -> tuple[Warp, int]:
    """The inverse on a grid, and the number of nodes where none was found."""
    shifts = np.empty((*grid.shape, 3), np.float32, "F")
    failures = []

    def work(block: Block) -> None:
        goals = block_points(grid, block, chain())
        origins, misses_mm = _solve(warp, goals, _GRID_TOLERANCE_MM)
        fill_block(shifts, block, origins - goals)
        failures.append(np.count_nonzero(misses_mm > _FAILED_ABOVE_MM))

    for_blocks(work, (0, 0, 0), grid.shape, threads)
    return Warp(grid.with_data(shifts)), int(sum(failures))


def _without_trend(warp: Warp) -> tuple[Affine, Warp]:
    """A field may hold a whole affine. Gives the matrix that undoes it, and the warp then left."""
    field = warp.displacement_mm
    corners = lattice_mm(field, 2)
    if np.abs(warp(corners) - corners).max() < field.spacing_mm.min():
        return Affine(np.eye(4)), warp
    nodes = lattice_mm(field, 8)
    stretches = np.linalg.svdvals(fit_affine(nodes, warp(nodes)).matrix[:3, :3])
    if min(field.shape) > 1 and stretches.min() < _FLAT_BELOW:
        raise InputError(
            "The warp flattens the head, so it cannot be inverted. Check that it is a "
            "displacement field, or register the scans again."
        )
    undo_trend = fit_affine(warp(nodes), nodes)
    shifts = np.empty((*field.shape, 3), np.float32, "F")

    def work(block: Block) -> None:
        landed = block_points(field, block, chain(warp, undo_trend))
        fill_block(shifts, block, landed - block_points(field, block, chain()))

    for_blocks(work, (0, 0, 0), field.shape, threads=1)
    return undo_trend, Warp(field.with_data(shifts))


def _solve(warp: Warp, goals: Array, tolerance_mm: float) -> tuple[Array, Array]:
    """Origins of shape (3, n), and how far each lands from its goal.

    Cheap fixed-point steps settle most points, and Newton's steps the rest. A step that does not
    help is halved.
    """

    def land(points: Array) -> Array:
        return points + warp.shifts_mm(points, extended=True)

    points = np.array(goals, order="C")
    errors = land(points) - goals
    misses = np.linalg.norm(errors, axis=0)
    shares = np.ones(len(misses))
    nudge_mm = 0.05 * warp.displacement_mm.spacing_mm.min()
    for attempt in range(_PLAIN_STEPS + _NEWTON_STEPS):
        if not (active := np.flatnonzero(misses > tolerance_mm)).size:
            break
        here, error, goal = (a.take(active, axis=1) for a in (points, errors, goals))
        if attempt < _PLAIN_STEPS:
            step = error
        else:
            slopes = [land(here + nudge_mm * axis[:, None]) - goal - error for axis in np.eye(3)]
            jacobians = np.transpose(slopes, (2, 1, 0)) / nudge_mm
            jacobians[np.abs(np.linalg.det(jacobians)) < 1e-6] = np.eye(3)
            step = np.linalg.solve(jacobians, error.T[..., None])[..., 0].T
        tried = here - shares[active] * step
        error = land(tried) - goal
        miss = np.linalg.norm(error, axis=0)
        better = miss < misses[active]
        shares[active] = np.where(better, np.minimum(2 * shares[active], 1), shares[active] / 2)
        kept = active[better]
        points[:, kept], errors[:, kept] = tried[:, better], error[:, better]
        misses[kept] = miss[better]
    return points, misses


def _warn_of_failures(failed: int, total: int, things: str) -> None:
    if failed:
        warn(
            f"The warp could not be inverted at {failed:,} of {total:,} {things}, where it folds "
            "or ends. Check the result there, or use the registration's own inverse warp."
        )
