"""The inverse of a fitted warp, on a grid just fine enough to undo it."""

import numpy as np

from brainnorm.registration.poses import spread_evenly
from brainnorm.space.image import Array
from brainnorm.space.rounding import rounded
from brainnorm.space.threads import SLAB_VOXELS, each, slabs
from brainnorm.space.transform import Warp
from brainnorm.space.volumes.fields import LEAST_DETERMINANT, Field, cross, dot
from brainnorm.space.volumes.grid import Filter
from brainnorm.space.volumes.sampling import sample, sample_with_gradient
from brainnorm.space.volumes.volume import move

_ROUND_TRIP_MM = 0.08
_STEP_MM = 1 / 16
_FINEST_FRACTION = 0.5
# Newton's error after a step this short is of the order of its square.
_SETTLED_VOXELS = 0.05
# Where centring moves a node by less, as outside the head, interpolation is good enough.
_STRAIGHT_VOXELS = 0.006


def invert(warp: Warp, round_trip_mm: float = _ROUND_TRIP_MM) -> Warp:
    """The warp must not fold, and must be still at the edges of its grid."""
    field = Field.of(warp)
    grid = field.grid
    rough = _solved(field, Field(-field.shifts, grid).on(grid.respaced(2 * grid.spacing_mm)))
    exact_at_nodes = _solved(field, rough.on(grid))
    inverse = _centred(exact_at_nodes)
    error_mm = _round_trip_mm(field, inverse)
    if error_mm > round_trip_mm:
        # An inverse bends between nodes. The error falls a little faster than their spacing.
        fraction = max(0.95 * (round_trip_mm / error_mm) ** 0.75, _FINEST_FRACTION)
        finer = grid.respaced(fraction * grid.spacing_mm)
        bends = inverse.shifts - exact_at_nodes.shifts
        is_bent = Filter.between(grid, finer)(np.sqrt(dot(bends, bends))) > _STRAIGHT_VOXELS
        inverse = _centred(_solved(field, exact_at_nodes.on(finer), is_bent))
    return Warp(rounded(inverse.as_warp().displacement_mm, _STEP_MM))


def _centred(field: Field) -> Field:
    """Linear interpolation cuts every curve on its inner side. This centres that error on zero."""
    _, j, k = field.grid.shape
    old = np.ascontiguousarray(field.shifts).ravel()
    new, plane = np.empty_like(old), j * k

    def fill(first: int) -> None:
        stop = min(first + SLAB_VOXELS, len(old) - plane)
        here = np.multiply(old[first:stop], np.float32(-18), out=new[first:stop])
        for stride in (plane, k, 1, -1, -k, -plane):
            here += old[first + stride : stop + stride]
        here *= np.float32(-1 / 12)

    each(fill, range(plane, len(old) - plane, SLAB_VOXELS))
    return Field(new.reshape(field.shifts.shape), field.grid).pinned()


def _round_trip_mm(field: Field, inverse: Field) -> float:
    """The mean error over the middle of their common grid, where the brain is."""
    start = ((0.25 + spread_evenly(5000) / 2) * field.grid.shape).T.astype(np.float32)
    there = start + sample(field.shifts, start)
    back = there + sample(inverse.shifts, there)
    to_world = field.grid.voxel_to_world
    return float(np.linalg.norm(move(to_world, back) - move(to_world, start), axis=0).mean())


def _solved(field: Field, guess: Field, doubted: Array | None = None) -> Field:
    """The inverse at the nodes of a guess, which is kept wherever it is not `doubted`."""
    grid = guess.grid
    shifts = guess.shifts.copy()
    to_field = field.grid.world_to_voxel @ grid.voxel_to_world
    step = np.float32(to_field[0, 0])

    def fill(slab: slice) -> None:
        goals, own = grid.coordinates(to_field, slab).reshape(3, -1), shifts[:, slab].reshape(3, -1)
        chosen = np.arange(own.shape[1]) if doubted is None else np.flatnonzero(doubted[slab])
        goals = goals.take(chosen, axis=1)
        found = (_origins(field, goals, goals + step * own.take(chosen, axis=1)) - goals) / step
        for row, values in zip(own, found, strict=True):
            row[chosen] = values

    each(fill, slabs(grid.shape, SLAB_VOXELS // 2))
    return Field(shifts, grid)


def _origins(field: Field, goals: Array, points: Array) -> Array:
    """The points that the field sends to `goals`, by Newton's method from `points`."""
    found, active = np.empty_like(points), np.arange(goals.shape[1])
    for attempt in range(40):
        shifts, (a, b, c) = sample_with_gradient(field.shifts, points)
        miss = goals - points - shifts
        a[0] += 1
        b[1] += 1
        c[2] += 1
        # Cramer's rule.
        across, twist = cross(b, c), cross(a, miss)
        step = np.stack([dot(miss, across), dot(c, twist), -dot(b, twist)])
        step /= np.maximum(dot(a, across), LEAST_DETERMINANT)
        # Ever shorter steps cannot hop for good between two cells.
        length, longest = np.sqrt(dot(step, step)), np.float32(0.9**attempt)
        points = points + step * (longest / np.maximum(length, longest))
        unsettled = np.flatnonzero(length > _SETTLED_VOXELS)
        found[:, active if attempt else slice(None)] = points
        if not unsettled.size:
            break
        active = active[unsettled]
        points, goals = points.take(unsettled, axis=1), goals.take(unsettled, axis=1)
    return found
