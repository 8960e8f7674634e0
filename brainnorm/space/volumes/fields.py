"""Displacement fields: composing them, and keeping them from folding."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from brainnorm.space.image import Array, Image
from brainnorm.space.threads import each, slabs
from brainnorm.space.transform import Warp
from brainnorm.space.volumes.grid import Filter, Grid, blur
from brainnorm.space.volumes.sampling import sample
from brainnorm.space.volumes.volume import turn

LEAST_DETERMINANT = 0.05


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

    def determinants(self) -> Array:
        """The Jacobian determinant at each node."""
        a, b, c = self.jacobian_columns()
        return dot(a, cross(b, c))

    def gradient_by_shifts(self, by_step: Array) -> Array:
        """Turn a gradient by a step taken before the field into one by the field's own shifts."""
        a, b, c = self.jacobian_columns()
        duals = cross(b, c), cross(c, a), cross(a, b)
        total = duals[0] * by_step[0] + duals[1] * by_step[1] + duals[2] * by_step[2]
        return total / np.maximum(dot(a, duals[0]), LEAST_DETERMINANT)

    def pinned(self) -> "Field":
        """With its outermost voxels still, so that it joins the identity beyond its grid."""
        shifts = np.zeros_like(self.shifts)
        shifts[:, 1:-1, 1:-1, 1:-1] = self.shifts[:, 1:-1, 1:-1, 1:-1]
        return Field(shifts, self.grid)

    def unfolded(self) -> "Field":
        """Smoothed wherever a cell is crushed, until none is."""
        field = self.pinned()
        spacing_mm = float(self.grid.spacing_mm.mean())
        relax = Filter.between(self.grid, self.grid, 0.7 * spacing_mm)
        attempts = 0
        while (crushed := field._least_determinants() < LEAST_DETERMINANT).any():
            attempts += 1
            corners = np.pad(crushed, (0, 1)) | np.pad(crushed, (1, 0))
            # The patch widens, in case the fold is a large one.
            width = min(0.6 + attempts / 10, 3)
            share = np.minimum(6 * width**2 * blur(corners, self.grid, width * spacing_mm), 1)
            shifts = field.shifts + share * (relax(field.shifts) - field.shifts)
            # Shrinking the whole field is the last resort, and must end at one that does not fold.
            field = Field(shifts if attempts < 60 else 0.9 * shifts, self.grid).pinned()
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
                corner = dot(edges[0][:, :, j, k], cross(edges[1][:, i, :, k], edges[2][:, i, j]))
                np.minimum(least[slab], corner, out=least[slab])

        each(fill, slabs(cells))
        return least


def cross(a: Array, b: Array) -> Array:
    """Of vectors along the first axis, where numpy's own is slow."""
    product = np.empty(a.shape, np.float32)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[j] * b[k], a[k] * b[j], out=product[i])
    return product


def dot(a: Array, b: Array) -> Array:
    return np.einsum("a...,a...->...", a, b)
