"""Voxel grids, and separable filters that blur a volume and carry it to a parallel grid."""

from dataclasses import dataclass

import numpy as np

from brainnorm.space.image import Array, Image, Placed
from brainnorm.space.threads import each, slabs

# Products this small skip the band's zeros, and BLAS runs them without threads of its own.
_BLOCK_ROWS = 16


@dataclass(frozen=True, eq=False)
class Grid(Placed):
    """An image without values."""

    shape: tuple[int, ...]
    voxel_to_world: Array

    @staticmethod
    def of(image: Image) -> "Grid":
        return Grid(image.shape, image.voxel_to_world)

    def box(self, first: Array, shape: Array, step: Array | float = 1.0) -> "Grid":
        """A parallel grid, whose first voxel and step are given in this grid's voxels."""
        to_parent = np.diag([*np.broadcast_to(step, 3), 1.0])
        to_parent[:3, 3] = first
        return Grid(tuple(int(size) for size in shape), self.voxel_to_world @ to_parent)

    def respaced(self, spacing_mm: Array | float, margin_mm: float = 0.0) -> "Grid":
        """A parallel grid with the same centre, that covers this one and a margin."""
        shape, step = np.array(self.shape), spacing_mm / self.spacing_mm
        extent = shape + 2 * margin_mm / self.spacing_mm
        new_shape = np.maximum(np.ceil(extent / step - 1e-3), 2)
        return self.box((shape - 1 - (new_shape - 1) * step) / 2, new_shape, step)

    def coordinates(self, voxel_to_target: Array, slab: slice = slice(None)) -> Array:
        """Where a matrix sends the voxels of a slab, as float32 of shape (3, i, j, k)."""
        i, j, k = (np.arange(size, dtype=np.float32) for size in self.shape)
        columns = voxel_to_target[:3].T.astype(np.float32)[..., None, None, None]
        plane = columns[1] * j[:, None] + columns[2] * k
        return plane + (columns[0] * i[slab, None, None] + columns[3])


class Filter:
    """A Gaussian blur followed by linear interpolation onto a parallel grid.

    Each axis is a banded matrix, so the work is done by BLAS. Arrays are float32 of shape
    (..., i, j, k). Beyond the source grid, its edge values continue.
    """

    def __init__(self, matrices: list[Array]) -> None:
        self.matrices = matrices
        self._blocks = [_band_blocks(matrix) for matrix in matrices]
        self._last_transposed = [np.ascontiguousarray(block.T) for *_, block in self._blocks[2]]

    @staticmethod
    def between(source: Grid, target: Grid, sd_mm: Array | float = 0.0) -> "Filter":
        to_source = source.world_to_voxel @ target.voxel_to_world
        sd_voxels = sd_mm / source.spacing_mm
        matrices = []
        for axis, size in enumerate(source.shape):
            at = to_source[axis, axis] * np.arange(target.shape[axis]) + to_source[axis, 3]
            matrices.append(_axis_matrix(size, at, sd_voxels[axis]))
        return Filter(matrices)

    def transposed(self) -> "Filter":
        """The adjoint, which carries derivatives back from the target grid to the source."""
        return Filter([matrix.T for matrix in self.matrices])

    def __call__(self, data: Array) -> Array:
        rows, columns = self.matrices[0].shape
        if rows > columns:
            return self._within_slabs(self.across_slices(data))
        return self.across_slices(self._within_slabs(data))

    def across_slices(self, data: Array) -> Array:
        """Filter along i alone."""
        out = _empty_with(data, -3, len(self.matrices[0]))
        source, target = data.swapaxes(-3, -2), out.swapaxes(-3, -2)

        def multiply(band: tuple[slice, slice, Array]) -> None:
            rows, columns, block = band
            np.matmul(block, source[..., columns, :], out=target[..., rows, :])

        each(multiply, self._blocks[0])
        return out

    def within_slices(self, data: Array) -> Array:
        """Filter along j and k alone."""
        rows, columns = self.matrices[1].shape
        if rows > columns:
            return self._along_j(self._along_k(data))
        return self._along_k(self._along_j(data))

    def _within_slabs(self, data: Array) -> Array:
        sizes = [len(matrix) for matrix in self.matrices[1:]]
        out = np.empty((*data.shape[:-2], *sizes), np.float32)

        def fill(slab: slice) -> None:
            out[..., slab, :, :] = self.within_slices(data[..., slab, :, :])

        each(fill, slabs(max(data.shape[-3:], out.shape[-3:]), 200_000))
        return out

    def _along_j(self, data: Array) -> Array:
        out = _empty_with(data, -2, len(self.matrices[1]))
        for rows, columns, block in self._blocks[1]:
            np.matmul(block, data[..., columns, :], out=out[..., rows, :])
        return out

    def _along_k(self, data: Array) -> Array:
        out = _empty_with(data, -1, len(self.matrices[2]))
        for (rows, columns, _), block in zip(self._blocks[2], self._last_transposed, strict=True):
            np.matmul(data[..., columns], block, out=out[..., rows])
        return out


def blur(data: Array, grid: Grid, sd_mm: float) -> Array:
    return Filter.between(grid, grid, sd_mm)(np.asarray(data, np.float32))


def _axis_matrix(size: int, at: Array, sd_voxels: float) -> Array:
    voxels = np.arange(size)
    at = np.clip(np.round(at, 6), 0, size - 1)
    gaps = (voxels[:, None] - voxels) / max(sd_voxels, 1e-3)
    gaussian = np.exp(-0.5 * np.minimum(gaps**2, 16)) * (np.abs(gaps) < 3.3)
    gaussian /= gaussian.sum(axis=1, keepdims=True)
    below = at.astype(int)
    fraction = (at - below)[:, None]
    return gaussian[below] * (1 - fraction) + gaussian[np.minimum(below + 1, size - 1)] * fraction


def _band_blocks(matrix: Array) -> list[tuple[slice, slice, Array]]:
    blocks = []
    for first in range(0, len(matrix), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        columns = slice(used[0], used[-1] + 1) if used.size else slice(0, 1)
        blocks.append((rows, columns, np.ascontiguousarray(matrix[rows, columns], np.float32)))
    return blocks


def _empty_with(data: Array, axis: int, size: int) -> Array:
    shape = list(data.shape)
    shape[axis] = size
    return np.empty(shape, np.float32)
