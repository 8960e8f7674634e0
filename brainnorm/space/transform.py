"""Maps from points to points, in RAS millimetres.

A transform has no direction of its own, so the variable that holds one says which way it maps
points: `fixed_to_moving`, `subject_to_template`.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from brainnorm.space.image import Array, Image, map_points


@dataclass(frozen=True, eq=False)
class Affine:
    """A 4 × 4 matrix. Calling it maps points of shape (..., 3)."""

    matrix: Array

    def __call__(self, points: Array) -> Array:
        return map_points(self.matrix, points)

    def inverse(self) -> "Affine":
        return Affine(np.linalg.inv(self.matrix))


@dataclass(frozen=True, eq=False)
class Warp:
    """p ↦ p + u(p), with u interpolated linearly from an (i, j, k, 3) image of RAS millimetres.

    As in ITK, u is zero beyond the outer faces of the grid's voxels.
    """

    displacement_mm: Image

    def __call__(self, points: Array) -> Array:
        from scipy import ndimage

        field = self.displacement_mm
        flat = np.reshape(points, (-1, 3))
        voxels = map_points(field.world_to_voxel, flat)
        inside = ((voxels >= -0.5) & (voxels < np.array(field.shape) - 0.5)).all(axis=1)
        shifts = [
            ndimage.map_coordinates(field.data[..., axis], voxels.T, order=1, mode="nearest")
            for axis in range(3)
        ]
        return (flat + np.stack(shifts, axis=1) * inside[:, None]).reshape(np.shape(points))


@dataclass(frozen=True, eq=False)
class Chain:
    """Transforms that a point passes through, first to last."""

    steps: tuple[Affine | Warp, ...]

    def __call__(self, points: Array) -> Array:
        for step in self.steps:
            points = step(points)
        return points


Transform: TypeAlias = Affine | Warp | Chain
