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
_MOST_SMOOTHINGS = 60
_CELLS_AT_ONCE = 16_384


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

    def within(self, box: tuple[slice, ...]) -> "Field":
        """The part in a box of nodes, which shares this field's array."""
        shifts, first = self.shifts[:, *box], np.array([side.start for side in box])
        return Field(shifts, self.grid.box(first, np.array(shifts.shape[1:])))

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
        shifts = self.shifts.copy()
        shifts[:, [0, -1]] = shifts[:, :, [0, -1]] = shifts[..., [0, -1]] = 0
        return Field(shifts, self.grid)

    def faded(self, width_mm: float) -> "Field":
        """Coming to rest over this distance from the edges of its grid."""
        i, j, k = (
            np.minimum(np.minimum(nodes, nodes[::-1]) * mm / width_mm, 1).astype(np.float32)
            for nodes, mm in zip(map(np.arange, self.grid.shape), self.grid.spacing_mm, strict=True)
        )
        return Field(self.shifts * (i[:, None, None] * j[:, None] * k), self.grid)

    def unfolded(self) -> "Field":
        """Smoothed wherever a cell is crushed, until none is."""
        field = self.pinned()
        spacing_mm = float(self.grid.spacing_mm.mean())
        crushed, attempts = field._least_determinants() < LEAST_DETERMINANT, 0
        while crushed.any():
            attempts += 1
            # The patch widens, in case the fold is a large one.
            width = min(0.6 + attempts / 10, 3)
            if attempts < _MOST_SMOOTHINGS:
                for box in _boxes_round(crushed, int(3.3 * width) + 3):
                    cells = tuple(slice(side.start, side.stop - 1) for side in box)
                    part = field.within(box)
                    part._relax(crushed[cells], width * spacing_mm, 0.7 * spacing_mm)
                    crushed[cells] = part._least_determinants() < LEAST_DETERMINANT
            else:  # Shrinking the whole field is the last resort, and must end at no fold.
                field = Field(0.9 * field.shifts, self.grid)
                crushed = field._least_determinants() < LEAST_DETERMINANT
        return field

    def _relax(self, crushed: Array, width_mm: float, sd_mm: float) -> None:
        """Smooth in place round these cells. The outermost nodes stay as they are."""
        corners = np.pad(crushed, (0, 1)) | np.pad(crushed, (1, 0))
        strength = 6 * (width_mm / self.grid.spacing_mm.mean()) ** 2
        share = np.minimum(np.float32(strength) * blur(corners, self.grid, width_mm), 1)
        change = share * (blur(self.shifts, self.grid, sd_mm) - self.shifts)
        self.shifts[:, 1:-1, 1:-1, 1:-1] += change[:, 1:-1, 1:-1, 1:-1]

    def _least_determinants(self) -> Array:
        """For each cell, the least Jacobian determinant of the eight at its corners."""
        shape = self.grid.shape
        flat = np.ascontiguousarray(self.shifts).reshape(3, -1)
        strides = (shape[1] * shape[2], shape[2], 1)
        least, reach = np.full(flat.shape[1], np.inf, np.float32), sum(strides)

        def fill(first: int) -> None:
            count = min(_CELLS_AT_ONCE, len(least) - reach - first)
            nodes, own = flat[:, first : first + count + reach], least[first : first + count]
            edges = [nodes[:, stride:] - nodes[:, :-stride] for stride in strides]
            for axis in range(3):
                edges[axis][axis] += 1
            for i, j, k in product(*((0, stride) for stride in strides)):
                a, b, c = (
                    edges[n][:, at:][:, :count] for n, at in enumerate((j + k, i + k, i + j))
                )
                np.minimum(own, dot(a, cross(b, c)), out=own)

        each(fill, range(0, len(least) - reach, _CELLS_AT_ONCE))
        return least.reshape(shape)[:-1, :-1, :-1]


def _boxes_round(cells: Array, margin: int) -> list[tuple[slice, ...]]:
    """Boxes of nodes that hold these cells and a margin. Many cells get one box for them all."""
    found = np.argwhere(cells)
    blocks, which = np.unique(found // (4 * margin), axis=0, return_inverse=True)
    is_many = len(blocks) * (3 * margin) ** 3 > cells.size
    groups = [found] if is_many else [found[which.ravel() == n] for n in range(len(blocks))]
    ends = [(own.min(axis=0) - margin, own.max(axis=0) + margin + 2) for own in groups]
    nodes = np.array(cells.shape) + 1
    return [tuple(map(slice, np.maximum(low, 0), np.minimum(high, nodes))) for low, high in ends]


def cross(a: Array, b: Array) -> Array:
    """Of vectors along the first axis, where numpy's own is slow."""
    product = np.empty(a.shape, np.float32)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        np.subtract(a[j] * b[k], a[k] * b[j], out=product[i])
    return product


def dot(a: Array, b: Array) -> Array:
    return np.einsum("a...,a...->...", a, b)
