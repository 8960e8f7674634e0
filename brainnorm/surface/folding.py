"""Sulcal depth, convexity and curvature from a mesh alone. All three are greater in sulci."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brainnorm.space.image import Array
from brainnorm.space.mesh import Mesh
from brainnorm.space.volumes.distance import distances_mm
from brainnorm.surface.geometry import (
    Derivatives,
    dot,
    length,
    smoothed,
    vertex_areas,
    vertex_normals,
)

_BALL_RADIUS_MM = 12.0
_VOXEL_MM = 1.25
_CURVATURE_SIGMA_MM = 1.5
# Total blur after each step of the inflation.
_INFLATION_SIGMAS_MM = (0, 2, 3.5, 5, 7, 9, 11)


@dataclass(frozen=True, eq=False)
class Hull:
    """The envelope that a ball traces, rolling over the gyri."""

    _depth_mm: Array
    _corner_mm: Array

    @staticmethod
    def of(mesh: Mesh) -> "Hull":
        margin = _BALL_RADIUS_MM + 2 * _VOXEL_MM
        low = mesh.vertices_mm.min(axis=0) - margin
        voxels = (mesh.vertices_mm - low) / _VOXEL_MM
        empty = np.ones(np.ceil(voxels.max(axis=0) + margin / _VOXEL_MM).astype(int) + 1, bool)
        corners = voxels[mesh.faces]
        # Large facets are filled in, or the ball would sink between their corners.
        longest = np.percentile(length(corners[:, 0] - corners[:, 1]), 99)
        parts = int(np.clip(longest / 3, 0, 15)) + 1
        for i in range(parts + 1):
            for j in range(parts + 1 - i):
                samples = np.array([i, j, parts - i - j]) / parts @ corners
                empty[tuple(np.rint(samples).astype(int).T)] = False
        apart_mm = distances_mm(~empty, np.full(3, _VOXEL_MM), _BALL_RADIUS_MM + _VOXEL_MM)
        free = ndimage.label(apart_mm > _BALL_RADIUS_MM)[0]
        from_ball = ndimage.distance_transform_edt(free != free[0, 0, 0]) * _VOXEL_MM
        # The crowns touch the hull, which fixes the offset that voxels leave uncertain.
        crowns = np.percentile(ndimage.map_coordinates(from_ball, voxels.T, order=1), 5)
        return Hull((from_ball - crowns).astype(np.float32), low)

    def depth_mm(self, points_mm: Array) -> Array:
        """Below the hull. Above it this is negative, and stops at about the ball's radius."""
        voxels = (np.nan_to_num(points_mm) - self._corner_mm).T / _VOXEL_MM
        found = ndimage.map_coordinates(self._depth_mm, voxels, float, order=1, mode="nearest")
        return np.where(np.isfinite(points_mm).all(axis=1), found, np.nan)


def sulcal_depth_mm(mesh: Mesh) -> Array:
    """Each vertex's straight distance below the hull."""
    return np.maximum(Hull.of(mesh).depth_mm(mesh.vertices_mm), 0)


def mean_curvature(mesh: Mesh) -> Array:
    """In 1/mm, with FreeSurfer's sign: −1/r on a ball."""
    slopes = Derivatives.of(mesh)
    pull = slopes.gather(slopes.along @ mesh.vertices_mm, slopes.across @ mesh.vertices_mm)
    parts = np.column_stack([-dot(pull, vertex_normals(mesh)) / 2, vertex_areas(mesh)])
    bending, area = smoothed(mesh, parts, _CURVATURE_SIGMA_MM).T
    return bending / np.maximum(area, 1e-12)


def convexity_mm(mesh: Mesh) -> Array:
    """How far each vertex moves outwards as the folds are smoothed away (Fischl et al. 1999)."""
    total = np.zeros(len(mesh.vertices_mm))
    shape = mesh
    for sigma_mm in np.sqrt(np.diff(np.square(_INFLATION_SIGMAS_MM))):
        moved = smoothed(mesh, shape.vertices_mm, sigma_mm)
        halfway = Mesh((moved + shape.vertices_mm) / 2, mesh.faces)
        total += dot(moved - shape.vertices_mm, vertex_normals(halfway))
        shape = Mesh(moved, mesh.faces)
    return total - np.average(total, weights=vertex_areas(mesh))
