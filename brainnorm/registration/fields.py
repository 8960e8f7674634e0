"""Displacement fields: composing, keeping them from folding, inverting, and their Jacobians."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from brainnorm.registration.grid import Filter, Grid, blur
from brainnorm.registration.sampling import inside, sample
from brainnorm.registration.threads import each, slabs
from brainnorm.registration.volume import turn
from brainnorm.space.image import Array, Image
from brainnorm.space.transform import Warp

_LEAST_DETERMINANT = 0.05
_INVERSE_TOLERANCE_MM = 0.01


@dataclass(frozen=True, eq=False)
class Field:
    """Displacements of shape (3, i, j, k), in the voxels of their own grid."""

    shifts: Array
    grid: Grid

    @staticmethod
    def zero(grid: Grid) -> "Field":
        return Field(np.zeros((3, *grid.shape), np.float32), grid)

    @staticmethod
    def of(warp: Warp) -> "Field":
        image = warp.displacement_mm
        shifts = turn(image.world_to_voxel, np.moveaxis(image.data, -1, 0))
        return Field(np.ascontiguousarray(shifts), Grid.of(image))

    def as_warp(self) -> Warp:
        shifts_mm = turn(self.grid.voxel_to_world, self.shifts)
        return Warp(Image(np.moveaxis(shifts_mm, 0, -1), self.grid.voxel_to_world))

    def on(self, grid: Grid) -> "Field":
        """The same displacements on a parallel grid."""
        shifts = Filter.between(self.grid, grid)(self.shifts)
        shifts *= (self.grid.spacing_mm / grid.spacing_mm).astype(np.float32)[:, None, None, None]
        return Field(shifts, grid)

    def after(self, step: Array) -> "Field":
        """The map that takes a small step first and then this field."""
        shifts = np.empty_like(self.shifts)

        def fill(slab: slice) -> None:
            voxels = self.grid.coordinates(np.eye(4), slab) + step[:, slab]
            np.add(sample(self.shifts, voxels), step[:, slab], out=shifts[:, slab])

        each(fill, slabs(self.grid.shape))
        return Field(shifts, self.grid)

    def jacobian_columns(self) -> list[Array]:
        """The map's derivatives along each axis at the nodes, by central differences."""
        columns = [np.gradient(self.shifts, axis=axis + 1) for axis in range(3)]
        for axis in range(3):
            columns[axis][axis] += 1
        return columns

    def gradient_by_shifts(self, by_step: Array) -> Array:
        """Turn a gradient by a step taken before the field into one by the field's own shifts."""
        a, b, c = self.jacobian_columns()
        duals = _cross(b, c), _cross(c, a), _cross(a, b)
        total = duals[0] * by_step[0] + duals[1] * by_step[1] + duals[2] * by_step[2]
        return total / np.maximum((a * duals[0]).sum(axis=0), _LEAST_DETERMINANT)

    def pinned(self) -> "Field":
        """With its outermost voxels still, so that it joins the identity beyond its grid."""
        shifts = np.zeros_like(self.shifts)
        shifts[:, 1:-1, 1:-1, 1:-1] = self.shifts[:, 1:-1, 1:-1, 1:-1]
        return Field(shifts, self.grid)

    def unfolded(self) -> "Field":
        """Smoothed wherever a cell is crushed, until none is."""
        field = self.pinned()
        spacing_mm = float(self.grid.spacing_mm.mean())
        for attempt in range(200):
            crushed = field._least_determinants() < _LEAST_DETERMINANT
            if not crushed.any():
                break
            # The patch widens slowly, in case the fold is a large one.
            width_mm = spacing_mm * (1 + attempt / 8)
            corners = np.pad(crushed, (0, 1)) | np.pad(crushed, (1, 0))
            share = np.minimum(12 * blur(corners, self.grid, width_mm), 1)
            smooth = blur(field.shifts, self.grid, width_mm)
            field = Field(field.shifts + share * (smooth - field.shifts), self.grid).pinned()
        return field

    def _least_determinants(self) -> Array:
        """For each cell, the least Jacobian determinant of the eight at its corners."""
        cells = tuple(size - 1 for size in self.grid.shape)
        least = np.full(cells, np.inf, np.float32)
        ends = (slice(None, -1), slice(1, None))

        def fill(slab: slice) -> None:
            shifts = self.shifts[:, slab.start : slab.stop + 1]
            edges = [np.diff(shifts, axis=axis + 1) for axis in range(3)]
            for axis in range(3):
                edges[axis][axis] += 1
            for i, j, k in product(ends, repeat=3):
                corner = _determinant(edges[0][:, :, j, k], edges[1][:, i, :, k], edges[2][:, i, j])
                np.minimum(least[slab], corner, out=least[slab])

        each(fill, slabs(cells))
        return least


def invert(warp: Warp) -> Warp:
    """The inverse of a warp that is still at its edges, on a grid of its own."""
    field = Field.of(warp)
    grid = field.grid
    shifts = np.empty((3, *grid.shape), np.float32)
    to_field = field.grid.world_to_voxel @ grid.voxel_to_world
    tolerance = _INVERSE_TOLERANCE_MM / field.grid.spacing_mm.max()

    def fill(slab: slice) -> None:
        goals = grid.coordinates(to_field, slab)
        found = _origins(field, goals.reshape(3, -1), tolerance).reshape(goals.shape)
        shifts[:, slab] = turn(np.linalg.inv(to_field), found - goals)

    each(fill, slabs(grid.shape))
    return Field(shifts, grid).as_warp()


def _origins(field: Field, goals: Array, tolerance: float) -> Array:
    """The points that the field sends to `goals`, by damped fixed-point iteration."""
    found = goals - sample(field.shifts, goals)
    active, points = np.arange(goals.shape[1]), found
    for attempt in range(100):
        miss = points + sample(field.shifts, points) - goals
        points = points - miss * np.float32(0.7 if attempt < 8 else 0.35)
        found[:, active] = points
        unsettled = np.flatnonzero(np.abs(miss).max(axis=0) > tolerance)
        if not unsettled.size:
            break
        active, points, goals = active[unsettled], points[:, unsettled], goals[:, unsettled]
    return found


def jacobian_determinant(warp: Warp, like: Image) -> Array:
    """The warp's local change of volume at the voxels of an image."""
    field, grid = Field.of(warp), Grid.of(like)
    changes = _determinant(*field.jacobian_columns()) - 1
    result = np.empty(grid.shape, np.float32)
    for slab in slabs(grid.shape):
        voxels = grid.coordinates(field.grid.world_to_voxel @ grid.voxel_to_world, slab)
        result[slab] = 1 + sample(changes, voxels) * inside(changes.shape, voxels)
    return result


def _cross(a: Array, b: Array) -> Array:
    product = np.empty(a.shape, np.float32)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[j] * b[k], a[k] * b[j], out=product[i])
    return product


def _determinant(a: Array, b: Array, c: Array) -> Array:
    return np.einsum("a...,a...->...", a, _cross(b, c))
