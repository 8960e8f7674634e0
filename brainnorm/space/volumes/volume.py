"""Float32 values on a grid: the form in which the engine holds every image and weight."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from brainnorm.space.image import Array, Image
from brainnorm.space.volumes.grid import Filter, Grid, blur
from brainnorm.space.volumes.sampling import inside, sample

# A level is blurred until its resolution, as a Gaussian SD, is this fraction of its spacing.
_SD_PER_SPACING = 0.45


@dataclass(frozen=True, eq=False)
class Volume:
    data: Array
    grid: Grid

    @staticmethod
    def of(image: Image) -> "Volume":
        """A copy whose axes run as nearly as they can along +z, +y and +x.

        Every voxel order of a scan thus gives the same array, and NIfTI's usual order is copied
        without transposing.
        """
        directions = (image.voxel_to_world[:3, :3] / image.spacing_mm)[::-1]
        order = max(permutations(range(3)), key=lambda p: np.abs(directions[:, p]).trace())
        signs = np.where(directions[:, order].diagonal() < 0, -1, 1)
        data = image.data.transpose(order)[:: signs[0], :: signs[1], :: signs[2]]
        grid = Grid(data.shape, image.voxel_to_world[:, [*order, 3]])
        grid = grid.box((signs < 0) * (np.array(data.shape) - 1), np.array(data.shape), signs)
        return Volume(np.array(data, np.float32, order="C"), grid)

    def with_data(self, data: Array) -> "Volume":
        return Volume(np.ascontiguousarray(data, np.float32), self.grid)

    def blurred(self, sd_mm: float) -> "Volume":
        return self.with_data(blur(self.data, self.grid, sd_mm))

    def coarsened(self, spacing_mm: float) -> "Volume":
        """At about this spacing. An axis that is already near it keeps its voxels."""
        own_mm = self.grid.spacing_mm
        keep = np.abs(np.log(own_mm / spacing_mm)) < 0.25
        if keep.all():
            return self
        new_mm = np.where(keep, own_mm, spacing_mm)
        grid = self.grid.respaced(new_mm)
        sd_mm = _SD_PER_SPACING * np.sqrt(np.maximum(new_mm**2 - own_mm**2, 0))
        return Volume(Filter.between(self.grid, grid, sd_mm)(self.data), grid)

    def at(self, points_mm: Array) -> Array:
        """Values at world points of shape (3, ...)."""
        return sample(self.data, move(self.grid.world_to_voxel, points_mm))

    def weight_at(self, points_mm: Array) -> Array:
        """As `at`, but zero beyond the field of view."""
        voxels = move(self.grid.world_to_voxel, points_mm)
        return sample(self.data, voxels) * inside(self.grid.shape, voxels)

    def points_mm(self) -> Array:
        """The voxel centres, of shape (3, i, j, k)."""
        return self.grid.coordinates(self.grid.voxel_to_world)

    def total_ml(self) -> float:
        return float(self.data.sum() * self.grid.voxel_volume_mm3 / 1000)

    def centre_mm(self) -> Array:
        """The centre of mass."""
        mass = self.data.astype(float)
        return (self.points_mm() * mass).sum(axis=(1, 2, 3)) / mass.sum()


def move(matrix: Array, points: Array) -> Array:
    """Send points of shape (3, ...) through a 4 × 4 matrix, in float32."""
    moved = turn(matrix, points)
    moved += matrix[:3, 3].astype(np.float32).reshape(3, *[1] * (points.ndim - 1))
    return moved


def turn(matrix: Array, vectors: Array) -> Array:
    """Send vectors of shape (3, ...) through a matrix, without its translation."""
    return np.einsum(
        "ab,b...->a...", matrix[:3, :3].astype(np.float32), vectors.astype(np.float32, copy=False)
    )
