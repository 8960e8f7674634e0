"""Maps from points to points, in RAS millimetres.

A transform has no direction of its own, so the variable that holds one says which way it maps
points: `fixed_to_moving`, `subject_to_template`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from brainnorm.space.image import Array, Image, map_points
from brainnorm.space.interpolation import Voxels, inside


def map_columns(matrix: Array, columns: Array) -> Array:
    """Send points of shape (3, n) through a 4 × 4 matrix, without waking BLAS's threads."""
    return np.einsum("ij,jn->in", matrix[:3, :3], np.ascontiguousarray(columns)) + matrix[:3, 3:]


@dataclass(frozen=True, eq=False)
class Affine:
    """Map points by a 4 × 4 matrix. Call it on an array of shape (..., 3).

    Parameters
    ----------
    matrix : ndarray of shape (4, 4)
        Between two spaces of RAS millimetres.

    Examples
    --------
    >>> brainnorm.Affine(numpy.diag([2, 2, 2, 1]))([1, 0, 0])
    """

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
        flat = np.reshape(points, (-1, 3))
        return (flat + self.shifts_mm(flat.T).T).reshape(np.shape(points))

    def shifts_mm(self, columns_mm: Array, *, extended: bool = False) -> Array:
        """u at points of shape (3, n). If `extended`, the grid's edge continues beyond it."""
        field = self.displacement_mm
        voxels = np.nan_to_num(map_columns(field.world_to_voxel, columns_mm), copy=False, nan=-1)
        shifts = self._voxels.linear(voxels)
        return shifts if extended else shifts * inside(field.shape, voxels)

    @cached_property
    def _voxels(self) -> Voxels:
        return Voxels(self.displacement_mm.data)


@dataclass(frozen=True, eq=False)
class Chain:
    """Transforms that a point passes through, first to last."""

    steps: tuple[Affine | Warp, ...]

    def __call__(self, points: Array) -> Array:
        for step in self.steps:
            points = step(points)
        return points


Transform: TypeAlias = Affine | Warp | Chain


def steps_of(transform: Transform) -> tuple[Affine | Warp, ...]:
    return transform.steps if isinstance(transform, Chain) else (transform,)


def chain(*transforms: Transform) -> Transform:
    """The transforms one after another, with neighbouring matrices multiplied together."""
    steps: list[Affine | Warp] = []
    for step in (step for transform in transforms for step in steps_of(transform)):
        if isinstance(step, Affine) and steps and isinstance(steps[-1], Affine):
            steps[-1] = Affine(step.matrix @ steps[-1].matrix)
        else:
            steps.append(step)
    return Chain(tuple(steps)) if len(steps) > 1 else steps[0] if steps else Affine(np.eye(4))


def linear_part(transform: Transform) -> Affine:
    """The product of a transform's matrices, without its warps."""
    matrix = np.eye(4)
    for step in steps_of(transform):
        if isinstance(step, Affine):
            matrix = step.matrix @ matrix
    return Affine(matrix)


def affine_of(linear: Array, offset_mm: Array) -> Affine:
    """p ↦ linear · p + offset."""
    return Affine(np.vstack([np.column_stack([linear, offset_mm]), [0.0, 0, 0, 1]]))


def rotation_of(linear: Array) -> Array:
    """The orthogonal matrix nearest to this one: all that it does besides stretching."""
    left, _, right = np.linalg.svd(linear)
    return left @ right


def turn_degrees(linear: Array) -> float:
    """The angle of its rotation."""
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation_of(linear)) - 1) / 2, -1, 1))))


def fit_affine(source_mm: Array, target_mm: Array) -> Affine:
    """The least-squares map between two sets of points of shape (n, 3)."""
    source_center, target_center = source_mm.mean(axis=0), target_mm.mean(axis=0)
    linear = np.linalg.lstsq(source_mm - source_center, target_mm - target_center)[0].T
    return affine_of(linear, target_center - linear @ source_center)
